"""Whether the data were made with the source that the shots describe.

A wrong model changes a trace's amplitude, time, phase and frequency too, and an inversion needs those differences. But
they grow along the wave's path, while a wrong source changes every trace alike. So each is measured trace by trace and
extrapolated to zero travel time. What is left there, beyond the traces' scatter, is the source's.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import QUALITIES
from wavegpu._descriptions.wavelets import fade
from wavegpu._imaging.input import Gather
from wavegpu._imaging.misfits import SourceFit, Traces, kind_of, padded
from wavegpu._imaging.stack import Stack
from wavegpu._inversion.bands import Band

TRACES = 200  # of each shot and component, at most, are compared
REVERSED = -0.5  # the correlation below which the polarity is taken to be the opposite
ALIGNMENTS = 5  # refinements of a shot's delay and phase
WRONG_WAVELETS = 0.25  # the share of the shots from which on all get a matching filter


@dataclass(frozen=True)
class Allowance:
    """What a starting model may get wrong in one attribute of a shot's traces, as standard deviations."""

    along_path: float  # at the traces' mean travel time
    everywhere: float  # even at zero travel time
    deviations: float = 3.0  # how many of them make a mismatch of the source


# They are of the phase in radians, the delay over the mean travel time, and the logarithms of the amplitude and of the
# frequency. A gain that is fitted needlessly costs an inversion for speeds next to nothing, and one that is missed by
# 10% ruins it. But to an inversion for Q or density, amplitude and frequency are the signal.
PHASE, DELAY = Allowance(0.1, 0.02), Allowance(0.07, 0.002)
AMPLITUDE, FREQUENCY = Allowance(0.02, 0.005, deviations=1.0), Allowance(0.007, 0.004)
AMPLITUDE_AS_SIGNAL, FREQUENCY_AS_SIGNAL = Allowance(0.15, 0.01), Allowance(0.05, 0.004)


@dataclass(frozen=True)
class Calibration:
    """What has to be fitted in each evaluation of a band's misfit, and what is taken out of its data beforehand."""

    fit: SourceFit
    gains: Sequence[Mapping[str, float]] = ()  # for each shot, by component: the data over the traces, with its sign
    shifts: Sequence[Sequence[float]] = ()  # for each shot: the data's delay in seconds, and their phase in radians

    def applied_to(self, band: Band) -> Band:
        return replace(band, gains=self.gains, shifts=dict(enumerate(self.shifts)))


@dataclass(frozen=True)
class Comparison:
    """Simulated traces against their data, each at the lag at which the envelope of their cross-correlation peaks.

    That lag separates a delay from a change of phase, so the polarity is found even where the start skips cycles.
    """

    correlation: Array  # the analytic cross-correlation there. Its angle is the change of phase
    energy: Array  # of each simulated trace
    data_energy: Array
    delay: Array  # of the data, in seconds
    frequency_ratio: Array  # of the data's mean frequency to the trace's, within the trace's band
    travel_time: Array  # in seconds

    @classmethod
    def of(cls, traces: Array, data: Array, interval: float, firing_time: float) -> "Comparison | None":
        """From weighted (receiver, time) arrays. It is None if no trace has both data and an arrival."""
        live = np.flatnonzero(traces.any(axis=1) & data.any(axis=1))
        if not len(live):
            return None
        rows = live[np.unique(np.linspace(0, len(live) - 1, TRACES).round().astype(int))]
        traces, data, length = traces[rows], data[rows], padded(traces.shape[1])
        time, frequency = interval * np.arange(traces.shape[1]), scipy.fft.rfftfreq(length, interval)
        delay = np.zeros(len(rows))
        for _ in range(ALIGNMENTS):  # the record's end must cut both at the same point of the wave
            spectra, data_spectra = (
                scipy.fft.rfft(values * _until(time, time[-1] - np.maximum(lead, 0)), length)
                for values, lead in ((traces, delay), (data, -delay))
            )
            cross = spectra.conj() * data_spectra
            delay = interval * _peak_lags(np.abs(scipy.fft.ifft(cross, length)))
        aligned, power = cross * np.exp(2j * np.pi * frequency * delay[:, None]), np.abs(spectra) ** 2
        if not (heard := aligned.sum(axis=1) != 0).any():
            return None
        aligned, power, energies = aligned[heard], power[heard], np.square(traces[heard])
        correlation = aligned.sum(axis=1)
        return cls(
            correlation=correlation,
            energy=power.sum(axis=1),
            data_energy=(np.abs(data_spectra[heard]) ** 2).sum(axis=1),
            delay=delay[heard],
            frequency_ratio=np.abs(aligned @ frequency / correlation) / (power @ frequency / power.sum(axis=1)),
            travel_time=np.maximum(energies @ time / energies.sum(axis=1) - firing_time, interval),
        )

    @classmethod
    def joined(cls, parts: Sequence["Comparison"]) -> "Comparison":
        return cls(*(np.concatenate(arrays) for arrays in zip(*(vars(part).values() for part in parts), strict=True)))

    @property
    def polarity(self) -> float:
        """From 1 for data that have the traces' shape and sign, to -1 for those with the opposite sign."""
        return float(self.correlation.real.sum() / np.sqrt(self.energy * self.data_energy).sum())

    @property
    def gain(self) -> float:
        """The size of the data over that of the traces. Noise that does not correlate adds nothing to it."""
        return float(np.abs(self.correlation).sum() / self.energy.sum())

    @property
    def shift(self) -> Array:
        """The data's mean delay and phase. Traces count by how much of them correlates."""
        return np.array([np.average(self.delay, weights=np.abs(self.correlation)), np.angle(self.correlation.sum())])

    def has_other_gain(self, allowance: Allowance) -> bool:
        return self._left_at_source(np.log(np.abs(self.correlation) / self.energy), allowance)

    def has_other_wavelet(self, sign: float, frequency: Allowance) -> bool:
        """Whether the data, times that sign, differ from the traces by more than a gain."""
        return (
            self._left_at_source(self.delay / np.average(self.travel_time, weights=self.energy), DELAY)
            or self._left_at_source(np.angle(sign * self.correlation), PHASE)
            or self._left_at_source(np.log(self.frequency_ratio), frequency)
        )

    def _left_at_source(self, differences: Array, allowance: Allowance) -> bool:
        """Whether a straight line through the differences, by travel time, clearly misses zero at zero time.

        Traces count by their energy, as in the misfit. Their scatter is the model's doing and does not average out.
        Where their travel times are too alike to give a slope, the allowance along the path bounds it.
        """
        weights = self.energy / self.energy.sum()
        times, mean = self.travel_time / (weights @ self.travel_time) - 1, weights @ differences
        spread, trend = weights @ times**2, weights @ (times * differences)
        unexplained = weights @ (differences - mean) ** 2 - trend**2 / (spread + 1e-12)
        few = min(1.0, 2 * weights @ weights) ** 2  # a line passes through any two traces, whatever their scatter
        scatter = max(unexplained, 0) + allowance.everywhere**2 + few * allowance.along_path**2
        slope_variance = 1 / (spread / scatter + 1 / allowance.along_path**2)
        at_source = mean - slope_variance * trend / scatter
        return bool(at_source**2 > allowance.deviations**2 * (scatter + slope_variance))


def _until(time: Array, ends: Array) -> Array:
    """A window for each end, as (trace, time): it fades out before that end, over a tenth of the record."""
    return fade((time - ends[:, None]) / (0.1 * time[-1]) + 1, 2.0)


def _peak_lags(envelopes: Array) -> Array:
    """Where each periodic row peaks, in samples from -length / 2 on, refined by a parabola."""
    length, peaks = envelopes.shape[1], envelopes.argmax(axis=1)
    before, top, after = np.take_along_axis(envelopes, (peaks[:, None] + [-1, 0, 1]) % length, axis=1).T
    curvature = 2 * top - before - after
    shift = np.divide(after - before, 2 * curvature, out=np.zeros(len(top)), where=curvature > 0)
    return (peaks + shift + length / 2) % length - length / 2


def _firing_time(shot: Shot, duration: float) -> float:
    """The mean time of the energy of a shot's first wavelet, in seconds."""
    series = shot.sources[0].wavelet._series(duration)
    return series.start + series.interval * float(np.average(np.arange(len(series.samples)), weights=series.samples**2))


def _compared(stack: Stack, number: int, gather: Gather, traces: Traces, mute: Array | float) -> dict[str, Comparison]:
    """Of a shot's components that have something to compare."""
    firing_time, comparisons = _firing_time(stack.shots[number], stack.work.duration), {}
    for name, data in gather.data.items():
        weights = mute * gather.weights[name]
        if comparison := Comparison.of(weights * traces[name], weights * data, stack.interval, firing_time):
            comparisons[name] = comparison
    return comparisons


def _strongest(comparisons: Mapping[str, Comparison]) -> str:
    """The component with the most energy, which has the least noise."""
    return max(comparisons, key=lambda name: comparisons[name].energy.sum())


def calibration_of(stack: Stack, band: Band, least: SourceFit) -> Calibration:
    """Simulate the stack's shots, compare them with the band's data, and decide what to fit beyond `least`."""
    with stack.simulated() as simulated:
        shots = [_compared(stack, number, band[number], *outcome) for number, outcome in enumerate(simulated)]
    is_signal = bool({"rho", *QUALITIES} & {*stack.parameters})
    amplitude, frequency = (AMPLITUDE_AS_SIGNAL, FREQUENCY_AS_SIGNAL) if is_signal else (AMPLITUDE, FREQUENCY)
    components = {name for shot in shots for name in shot}
    polarities = {name: np.mean([shot[name].polarity for shot in shots if name in shot]) for name in components}

    gains: list[dict[str, float]] = []
    other_gain, other_wavelets = False, []
    for shot in shots:
        signs = {name: _sign(comparison.polarity, polarities[name]) for name, comparison in shot.items()}
        kinds = {
            kind: Comparison.joined([shot[name] for name in shot if kind_of(name) == kind])
            for kind in map(kind_of, shot)
        }
        gains.append({name: sign * kinds[kind_of(name)].gain for name, sign in signs.items()})
        other_gain |= -1 in signs.values() or any(kind.has_other_gain(amplitude) for kind in kinds.values())
        if shot:
            other_wavelets.append(shot[_strongest(shot)].has_other_wavelet(signs[_strongest(shot)], frequency))
    if least is SourceFit.FILTER or (other_wavelets and np.mean(other_wavelets) >= WRONG_WAVELETS):
        return Calibration(SourceFit.FILTER, gains)
    return Calibration(SourceFit.GAIN, gains) if other_gain else Calibration(SourceFit.NOTHING)


def aligned(stack: Stack, band: Band, calibration: Calibration) -> Calibration:
    """The calibration with each shot's delay and phase. It simulates the shots once more.

    A matching filter is biased where the record ends within an arrival, as a low band's often does, unless it has
    little left to shift. The measured shift is biased in the same way, so it is refined on the shifted data.
    """
    band, shifts = calibration.applied_to(band), []
    with stack.simulated() as simulated:
        for number, outcome in enumerate(simulated):
            shift = np.zeros(2)
            for _ in range(ALIGNMENTS):
                gather = replace(band, scales={}, shifts={number: shift.tolist()})[number]
                if comparisons := _compared(stack, number, gather, *outcome):
                    shift += comparisons[_strongest(comparisons)].shift
            shifts.append(shift.tolist())
    return replace(calibration, shifts=shifts)


def _sign(of_shot: float, of_survey: float) -> float:
    """A shot has the polarity of the survey, unless its own is clear."""
    if abs(of_shot) > -REVERSED:
        return float(np.sign(of_shot))
    return -1.0 if of_survey < REVERSED / 2 else 1.0
