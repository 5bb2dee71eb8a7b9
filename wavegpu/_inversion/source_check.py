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
from wavegpu._inversion.bands import BandData
from wavegpu._inversion.comparison import Comparison

CLEAR_POLARITY = 0.5  # the correlation beyond which a shot decides its polarity by itself
WRONG_WAVELET_SHARE = 0.25  # if this share of the shots has another wavelet, all get a matching filter
MUTED_SHARE = 0.5  # a window that leaves less than this share of the traces' energy has muted their main arrivals


@dataclass(frozen=True)
class Calibration:
    """How a band's data differ from the model's traces, and what is taken out of them before the iterations.

    The names of the fields are keys in an inversion's folder.
    """

    fit: SourceFit  # what the difference calls for
    gains: Sequence[Mapping[str, float]] = ()  # for each shot, by component: the data over the traces, with its sign
    shifts: Sequence[Sequence[float]] = ()  # for each shot: the data's delay in seconds, and their phase in radians
    # Whether it comes from arrivals that the misfit leaves out. What is left may be reflections that the model does not
    # have yet, so the source cannot be fitted again in each evaluation.
    from_muted_arrivals: bool = False
    is_unknown: bool = False  # whether no shot's traces had an arrival in common with its data

    def applied_to(self, band: BandData) -> BandData:
        return replace(band, gains=self.gains, shifts=dict(enumerate(self.shifts)))


@dataclass(frozen=True)
class _ShotComparison:
    """One shot's traces against its data."""

    components: dict[str, Comparison]  # only those that have something to compare
    uses_muted_arrivals: bool  # whether any was compared outside the misfit's window

    @property
    def strongest(self) -> str:
        """The component with the most energy, which has the least noise."""
        return max(self.components, key=lambda name: self.components[name].energy.sum())

    def by_kind(self) -> dict[str, Comparison]:
        """Return one comparison for each kind of component, such as velocity, since its sensors share a gain."""
        groups: dict[str, list[Comparison]] = {}
        for name, compared in self.components.items():
            groups.setdefault(sensor_kind(name), []).append(compared)
        return {kind: Comparison.concatenate(group) for kind, group in groups.items()}


def calibration_of(survey: LinearisedSurvey, band: BandData, least_fit: SourceFit) -> Calibration:
    """Simulate the survey's shots, compare them with the band's data, and decide what to fit beyond `least_fit`."""
    with survey.simulated() as simulations:
        shots = [
            _compare_shot(survey, number, band[number], traces, mute)
            for number, (traces, mute) in enumerate(simulations)
        ]
    if not any(shot.components for shot in shots):
        return Calibration(SourceFit.NOTHING, is_unknown=True)
    amplitude_is_signal = any(name in ("rho", *QUALITIES) for name in survey.parameters)
    amplitude = comparison.AMPLITUDE_AS_SIGNAL if amplitude_is_signal else comparison.AMPLITUDE
    frequency = comparison.FREQUENCY_AS_SIGNAL if amplitude_is_signal else comparison.FREQUENCY
    mean_polarities = _mean_polarities(shots)

    gains = []
    has_other_gain = False
    has_other_wavelet = []  # for each shot that has something to compare
    for shot in shots:
        signs = {name: _sign(compared.polarity, mean_polarities[name]) for name, compared in shot.components.items()}
        kinds = shot.by_kind()
        gains.append({name: sign * kinds[sensor_kind(name)].gain for name, sign in signs.items()})
        if -1 in signs.values() or any(compared.has_other_gain(amplitude) for compared in kinds.values()):
            has_other_gain = True
        if shot.components:
            name = shot.strongest
            has_other_wavelet.append(shot.components[name].has_other_wavelet(signs[name], frequency))

    from_muted_arrivals = any(shot.uses_muted_arrivals for shot in shots)
    if least_fit is SourceFit.FILTER or np.mean(has_other_wavelet) >= WRONG_WAVELET_SHARE:
        return Calibration(SourceFit.FILTER, gains, from_muted_arrivals=from_muted_arrivals)
    if has_other_gain:
        return Calibration(SourceFit.GAIN, gains, from_muted_arrivals=from_muted_arrivals)
    return Calibration(SourceFit.NOTHING)


def with_shifts(survey: LinearisedSurvey, band: BandData, calibration: Calibration) -> Calibration:
    """Return the calibration with each shot's delay and phase. This simulates the shots once more.

    A matching filter is biased where the record ends within an arrival, as a low band's often does, unless it has
    little left to shift. The measured shift is biased in the same way, so it is refined on the shifted data.
    """
    band = calibration.applied_to(band)
    shifts = []
    with survey.simulated() as simulations:
        for number, (traces, mute) in enumerate(simulations):
            shift = np.zeros(2)  # the delay and the phase
            for _ in range(comparison.DELAY_REFINEMENTS):
                gather = replace(band, scales={}, shifts={number: shift.tolist()})[number]
                shot = _compare_shot(survey, number, gather, traces, mute)
                if shot.components:
                    shift += shot.components[shot.strongest].shift
            shifts.append(shift.tolist())
    return replace(calibration, shifts=shifts)


def _compare_shot(
    survey: LinearisedSurvey, number: int, gather: Gather, traces: Traces, mute: Array | float
) -> _ShotComparison:
    """Compare the simulated traces of shot `number` with its data.

    A mute or a window in the weights may take the main arrivals out of the traces. Those show the source best, so the
    whole record is compared, unless the data have lost them too.
    """
    firing_time = _firing_time(survey.shots[number], survey.duration)
    components = {}
    uses_muted_arrivals = False
    for name, data in gather.data.items():
        window = mute * gather.weights[name]
        whole_record = np.abs(window).max(axis=1, keepdims=True)
        is_muted = np.sum((window * traces[name]) ** 2) < MUTED_SHARE * np.sum((whole_record * traces[name]) ** 2)
        candidates = [whole_record, window] if is_muted else [window]
        for weights in candidates:
            compared = Comparison.of(weights * traces[name], weights * data, survey.interval, firing_time)
            if compared and (compared.has_the_same_arrivals or not is_muted):
                components[name] = compared
                uses_muted_arrivals |= weights is whole_record
                break
    return _ShotComparison(components, uses_muted_arrivals)


def _firing_time(shot: Shot, duration: float) -> float:
    """Return the mean time of the energy of a shot's first wavelet, in seconds."""
    source = shot.sources[0]
    series = source.wavelet._series(duration)
    mean_sample = float(np.average(np.arange(len(series.samples)), weights=series.samples**2))
    return source.delay + series.start + series.interval * mean_sample


def _mean_polarities(shots: Sequence[_ShotComparison]) -> dict[str, float]:
    """Return each component's polarity, from -1 to 1, averaged over the shots that have it."""
    polarities: dict[str, list[float]] = {}
    for shot in shots:
        for name, compared in shot.components.items():
            polarities.setdefault(name, []).append(compared.polarity)
    return {name: fmean(values) for name, values in polarities.items()}


def _sign(shot_polarity: float, survey_polarity: float) -> float:
    """Return 1 or -1: the shot's polarity if that is clear, and otherwise the survey's."""
    if abs(shot_polarity) > CLEAR_POLARITY:
        return float(np.sign(shot_polarity))
    return -1.0 if survey_polarity < -CLEAR_POLARITY / 2 else 1.0
