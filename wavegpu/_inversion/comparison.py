"""Compares a shot's traces with its data, and tells what is wrong with the source from what is wrong with the model.

A wrong model changes a trace's amplitude, time, phase and frequency too, and an inversion needs those differences. But
they grow along the wave's path, while a wrong source changes every trace alike. So each is measured trace by trace and
extrapolated to zero travel time. What is left there, beyond the traces' scatter, is the source's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from wavegpu._basics.types import Array
from wavegpu._descriptions.wavelets import fade
from wavegpu._imaging.misfits import padded_length

TRACES = 200  # of each shot and component, at most, are compared
REFINEMENTS = 5  # of a delay
SAME_EVENT = 1.5  # periods: an arrival in the data that is further from the trace's is taken to be another one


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
class Comparison:
    """Simulated traces against their data, each at the lag at which the envelope of their cross-correlation peaks.

    That lag separates a delay from a change of phase, so the polarity is found even where the start skips cycles.
    """

    correlation: Array  # the analytic cross-correlation there. Its angle is the change of phase
    energy: Array  # of each simulated trace
    data_energy: Array
    delay: Array  # of the data, in seconds
    frequency: Array  # the mean of each simulated trace, in Hz
    frequency_ratio: Array  # of the data's mean frequency to the trace's, within the trace's band
    travel_time: Array  # in seconds

    @classmethod
    def of(cls, traces: Array, data: Array, interval: float, firing_time: float) -> "Comparison | None":
        """From weighted (receiver, time) arrays. It is None if no trace has both data and an arrival."""
        live = np.flatnonzero(traces.any(axis=1) & data.any(axis=1))
        if not len(live):
            return None
        rows = live[np.unique(np.linspace(0, len(live) - 1, TRACES).round().astype(int))]
        traces, data, length = traces[rows], data[rows], padded_length(traces.shape[1])
        time, frequency = interval * np.arange(traces.shape[1]), scipy.fft.rfftfreq(length, interval)
        delay = np.zeros(len(rows))
        for _ in range(REFINEMENTS):  # the record's end must cut both at the same point of the wave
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
        correlation, mean_frequency = aligned.sum(axis=1), power @ frequency / power.sum(axis=1)
        return cls(
            correlation=correlation,
            energy=power.sum(axis=1),
            data_energy=(np.abs(data_spectra[heard]) ** 2).sum(axis=1),
            delay=delay[heard],
            frequency=mean_frequency,
            frequency_ratio=np.abs(aligned @ frequency / correlation) / mean_frequency,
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

    @property
    def has_the_same_arrivals(self) -> bool:
        """Whether most of the traces' energy is in arrivals that the data have too, at about the same time."""
        alike = np.abs(self.correlation) > 0.5 * np.sqrt(self.energy * self.data_energy)
        return bool(np.average(alike & (np.abs(self.delay) * self.frequency < SAME_EVENT), weights=self.energy) > 0.5)

    def has_other_gain(self, allowance: Allowance) -> bool:
        """Whether the data's size is off at zero travel time, or on the whole by more than a model explains."""
        if abs(np.log(self.gain)) > 4 * allowance.along_path:
            return True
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
