"""Decides at the start of a band what has to be fitted of the source, from the data and the model's traces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import QUALITIES
from wavegpu._imaging.input import Gather
from wavegpu._imaging.linearised_survey import LinearisedSurvey
from wavegpu._imaging.misfits import SourceFit, Traces, sensor_kind
from wavegpu._inversion import comparison
from wavegpu._inversion.bands import Band
from wavegpu._inversion.comparison import Comparison

CLEAR = 0.5  # the correlation beyond which a shot's own polarity is clear
WRONG_WAVELETS = 0.25  # the share of the shots from which on all get a matching filter


@dataclass(frozen=True)
class Calibration:
    """How a band's data differ from the model's traces, and what is taken out of them before the iterations."""

    fit: SourceFit  # what the difference calls for
    gains: Sequence[Mapping[str, float]] = ()  # for each shot, by component: the data over the traces, with its sign
    shifts: Sequence[Sequence[float]] = ()  # for each shot: the data's delay in seconds, and their phase in radians
    # Whether it comes from arrivals that the misfit leaves out. What is left may be reflections that the model does not
    # have yet, so the source cannot be fitted again in each evaluation.
    from_muted_arrivals: bool = False
    is_unknown: bool = False  # whether no shot's traces had an arrival in common with its data

    def applied_to(self, band: Band) -> Band:
        return replace(band, gains=self.gains, shifts=dict(enumerate(self.shifts)))


def _firing_time(shot: Shot, duration: float) -> float:
    """The mean time of the energy of a shot's first wavelet, in seconds."""
    series = shot.sources[0].wavelet._series(duration)
    return (
        shot.sources[0].delay
        + series.start
        + series.interval * float(np.average(np.arange(len(series.samples)), weights=series.samples**2))
    )


def _compared(
    stack: LinearisedSurvey, number: int, gather: Gather, traces: Traces, mute: Array | float
) -> tuple[dict[str, Comparison], bool]:
    """Of a shot's components that have something to compare; and whether that was done outside the misfit's window.

    A mute or a window in the weights may take the main arrivals out of the traces. Those show the source best, so the
    whole record is compared, unless the data have lost them too.
    """
    firing_time, comparisons, unmuted = _firing_time(stack.shots[number], stack.duration), {}, False
    for name, data in gather.data.items():
        window = mute * gather.weights[name]
        whole = np.abs(window).max(axis=1, keepdims=True)
        is_muted = np.sum((window * traces[name]) ** 2) < 0.5 * np.sum((whole * traces[name]) ** 2)
        for weights in (whole, window) if is_muted else (window,):
            compared = Comparison.of(weights * traces[name], weights * data, stack.interval, firing_time)
            if compared and (compared.has_the_same_arrivals or not is_muted):
                comparisons[name], unmuted = compared, unmuted or weights is whole
                break
    return comparisons, unmuted


def _strongest(comparisons: Mapping[str, Comparison]) -> str:
    """The component with the most energy, which has the least noise."""
    return max(comparisons, key=lambda name: comparisons[name].energy.sum())


def calibration_of(stack: LinearisedSurvey, band: Band, least: SourceFit) -> Calibration:
    """Simulate the stack's shots, compare them with the band's data, and decide what to fit beyond `least`."""
    with stack.simulated() as simulated:
        compared = [_compared(stack, number, band[number], *outcome) for number, outcome in enumerate(simulated)]
    shots, unmuted = [shot for shot, _ in compared], any(flag for _, flag in compared)
    if not any(shots):
        return Calibration(SourceFit.NOTHING, is_unknown=True)
    is_signal = bool({"rho", *QUALITIES} & {*stack.parameters})
    amplitude = comparison.AMPLITUDE_AS_SIGNAL if is_signal else comparison.AMPLITUDE
    frequency = comparison.FREQUENCY_AS_SIGNAL if is_signal else comparison.FREQUENCY
    components = {name for shot in shots for name in shot}
    polarities = {name: fmean(shot[name].polarity for shot in shots if name in shot) for name in components}

    gains: list[dict[str, float]] = []
    other_gain, other_wavelets = False, []
    for shot in shots:
        signs = {name: _sign(shot[name].polarity, polarities[name]) for name in shot}
        kinds = {
            kind: Comparison.joined([shot[name] for name in shot if sensor_kind(name) == kind])
            for kind in map(sensor_kind, shot)
        }
        gains.append({name: sign * kinds[sensor_kind(name)].gain for name, sign in signs.items()})
        other_gain |= -1 in signs.values() or any(kind.has_other_gain(amplitude) for kind in kinds.values())
        if shot:
            other_wavelets.append(shot[_strongest(shot)].has_other_wavelet(signs[_strongest(shot)], frequency))
    if least is SourceFit.FILTER or np.mean(other_wavelets) >= WRONG_WAVELETS:
        return Calibration(SourceFit.FILTER, gains, from_muted_arrivals=unmuted)
    if other_gain:
        return Calibration(SourceFit.GAIN, gains, from_muted_arrivals=unmuted)
    return Calibration(SourceFit.NOTHING)


def aligned(stack: LinearisedSurvey, band: Band, calibration: Calibration) -> Calibration:
    """The calibration with each shot's delay and phase. It simulates the shots once more.

    A matching filter is biased where the record ends within an arrival, as a low band's often does, unless it has
    little left to shift. The measured shift is biased in the same way, so it is refined on the shifted data.
    """
    band, shifts = calibration.applied_to(band), []
    with stack.simulated() as simulated:
        for number, outcome in enumerate(simulated):
            shift = np.zeros(2)
            for _ in range(comparison.REFINEMENTS):
                gather = replace(band, scales={}, shifts={number: shift.tolist()})[number]
                if comparisons := _compared(stack, number, gather, *outcome)[0]:
                    shift += comparisons[_strongest(comparisons)].shift
            shifts.append(shift.tolist())
    return replace(calibration, shifts=shifts)


def _sign(of_shot: float, of_survey: float) -> float:
    """A shot has the polarity of the survey, unless its own is clear."""
    if abs(of_shot) > CLEAR:
        return float(np.sign(of_shot))
    return -1.0 if of_survey < -CLEAR / 2 else 1.0
