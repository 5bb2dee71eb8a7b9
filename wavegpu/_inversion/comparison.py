"""Compares a shot's traces with its data, and tells what is wrong with the source from what is wrong with the model.

A wrong model changes a trace's amplitude, time, phase and frequency too, and an inversion needs those differences. But
they grow along the wave's path, while a wrong source changes every trace alike. So each is measured trace by trace and
extrapolated to zero travel time. What is left there, beyond the traces' scatter, is the source's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np
import scipy.fft

from wavegpu._basics.types import Array
from wavegpu._descriptions.wavelets import fade
from wavegpu._imaging.misfits import padded_length

MAX_TRACES = 200  # that are compared, of each shot and component
DELAY_REFINEMENTS = 5
SAME_EVENT_PERIODS = 1.5  # an arrival in the data that is further than this from the trace's is taken to be another one


@dataclass(frozen=True)
class Allowance:
    """What a starting model may get wrong in one attribute of a shot's traces, as standard deviations."""

    along_path: float  # at the traces' mean travel time
    everywhere: float  # even at zero travel time
    deviations: float = 3.0  # how many of them make a mismatch of the source


PHASE = Allowance(along_path=0.1, everywhere=0.02)  # in radians
DELAY = Allowance(along_path=0.07, everywhere=0.002)  # as a share of the mean travel time
# The others are of logarithms. A gain that is fitted needlessly costs an inversion for speeds next to nothing, and one
# that is missed by 10% ruins it.
AMPLITUDE = Allowance(along_path=0.02, everywhere=0.005, deviations=1.0)
FREQUENCY = Allowance(along_path=0.007, everywhere=0.004)
# To an inversion for Q or density, amplitude and frequency are the signal.
AMPLITUDE_AS_SIGNAL = Allowance(along_path=0.15, everywhere=0.01)
FREQUENCY_AS_SIGNAL = Allowance(along_path=0.05, everywhere=0.004)


@dataclass(frozen=True)
class Comparison:
    """Simulated traces against their data, each at the lag at which the envelope of their cross-correlation peaks.

    That lag separates a delay from a change of phase, so the polarity is right even where the start skips cycles.
    Every field has one value for each trace.
    """

    correlation: Array  # the analytic cross-correlation at that lag. Its angle is the change of phase
    energy: Array  # of the simulated trace
    data_energy: Array
    delay: Array  # of the data, in seconds
    frequency: Array  # the mean of the simulated trace, in Hz
    frequency_ratio: Array  # of the data's mean frequency to the trace's, within the trace's band
    travel_time: Array  # in seconds

    @classmethod
    def of(cls, traces: Array, data: Array, interval: float, firing_time: float) -> "Comparison | None":
        """Compare weighted (receiver, time) arrays. Return None if no trace has both data and an arrival."""
        live = np.flatnonzero(traces.any(axis=1) & data.any(axis=1))
        if not len(live):
            return None
        rows = live[np.unique(np.linspace(0, len(live) - 1, MAX_TRACES).round().astype(int))]
        traces = traces[rows]
        data = data[rows]
        length = padded_length(traces.shape[1])
        time = interval * np.arange(traces.shape[1])
        frequency = scipy.fft.rfftfreq(length, interval)

        # The record's end must cut both at the same point of the wave, so the one that is ahead is cut sooner.
        delay = np.zeros(len(rows))
        for _ in range(DELAY_REFINEMENTS):
            spectra = scipy.fft.rfft(traces * _end_taper(time, time[-1] - np.maximum(delay, 0)), length)
            data_spectra = scipy.fft.rfft(data * _end_taper(time, time[-1] - np.maximum(-delay, 0)), length)
            cross_spectra = spectra.conj() * data_spectra
            delay = interval * _peak_lags(np.abs(scipy.fft.ifft(cross_spectra, length)))

        aligned = cross_spectra * np.exp(2j * np.pi * frequency * delay[:, None])
        correlates = aligned.sum(axis=1) != 0
        if not correlates.any():
            return None
        aligned = aligned[correlates]
        power = (np.abs(spectra) ** 2)[correlates]
        squares = np.square(traces[correlates])
        correlation = aligned.sum(axis=1)
        mean_frequency = power @ frequency / power.sum(axis=1)
        return cls(
            correlation=correlation,
            energy=power.sum(axis=1),
            data_energy=(np.abs(data_spectra[correlates]) ** 2).sum(axis=1),
            delay=delay[correlates],
            frequency=mean_frequency,
            frequency_ratio=np.abs(aligned @ frequency / correlation) / mean_frequency,
            travel_time=np.maximum(squares @ time / squares.sum(axis=1) - firing_time, interval),
        )

    @classmethod
    def concatenate(cls, parts: Sequence["Comparison"]) -> "Comparison":
        """Return one comparison that has the traces of all the parts."""
        arrays = {}
        for field in fields(cls):
            arrays[field.name] = np.concatenate([getattr(part, field.name) for part in parts])
        return cls(**arrays)

    @property
    def polarity(self) -> float:
        """A number from 1, for data that have the traces' shape and sign, to -1 for those with the opposite sign."""
        return float(self.correlation.real.sum() / np.sqrt(self.energy * self.data_energy).sum())

    @property
    def gain(self) -> float:
        """The size of the data over that of the traces. Noise that does not correlate adds nothing to it."""
        return float(np.abs(self.correlation).sum() / self.energy.sum())

    @property
    def shift(self) -> Array:
        """The data's mean delay in seconds and phase in radians. Traces count by how much of them correlates."""
        return np.array([np.average(self.delay, weights=np.abs(self.correlation)), np.angle(self.correlation.sum())])

    @property
    def has_the_same_arrivals(self) -> bool:
        """Whether most of the traces' energy is in arrivals that the data have too, at about the same time."""
        is_alike = np.abs(self.correlation) > 0.5 * np.sqrt(self.energy * self.data_energy)
        is_on_time = np.abs(self.delay) * self.frequency < SAME_EVENT_PERIODS
        return bool(np.average(is_alike & is_on_time, weights=self.energy) > 0.5)

    def has_other_gain(self, allowance: Allowance) -> bool:
        """Return whether the data's size is off at zero travel time, or on the whole by more than a model explains."""
        if abs(np.log(self.gain)) > 4 * allowance.along_path:
            return True
        return self._differs_at_source(np.log(np.abs(self.correlation) / self.energy), allowance)

    def has_other_wavelet(self, sign: float, frequency: Allowance) -> bool:
        """Return whether the data, times that sign, differ from the traces by more than a gain."""
        return (
            self._differs_at_source(self.delay / np.average(self.travel_time, weights=self.energy), DELAY)
            or self._differs_at_source(np.angle(sign * self.correlation), PHASE)
            or self._differs_at_source(np.log(self.frequency_ratio), frequency)
        )

    def _differs_at_source(self, differences: Array, allowance: Allowance) -> bool:
        """Return whether a straight line through the differences, against travel time, clearly misses the origin.

        Traces count by their energy, as in the misfit. Their scatter is the model's doing and does not average out.
        Where their travel times are too alike to give a slope, the allowance along the path bounds it.
        """
        weights = self.energy / self.energy.sum()
        times = self.travel_time / (weights @ self.travel_time) - 1  # -1 at the source, and 0 on average
        mean = weights @ differences
        time_variance = weights @ times**2
        covariance = weights @ (times * differences)
        residual_variance = weights @ (differences - mean) ** 2 - covariance**2 / (time_variance + 1e-12)
        # A line passes through any two traces, whatever their scatter. This is 1 for two or fewer, and falls with more.
        scarcity = min(1.0, 2 * weights @ weights) ** 2
        scatter = max(residual_variance, 0) + allowance.everywhere**2 + scarcity * allowance.along_path**2
        slope_variance = 1 / (time_variance / scatter + 1 / allowance.along_path**2)
        at_source = mean - slope_variance * covariance / scatter
        return bool(at_source**2 > allowance.deviations**2 * (scatter + slope_variance))


def _end_taper(time: Array, ends: Array) -> Array:
    """Return a (trace, time) window that fades out before each trace's end, over a tenth of the record."""
    return fade((time - ends[:, None]) / (0.1 * time[-1]) + 1, 2.0)


def _peak_lags(envelopes: Array) -> Array:
    """Return where each periodic row peaks, in samples from -length / 2 on, refined by a parabola."""
    length = envelopes.shape[1]
    peaks = envelopes.argmax(axis=1)
    before, top, after = np.take_along_axis(envelopes, (peaks[:, None] + [-1, 0, 1]) % length, axis=1).T
    curvature = 2 * top - before - after
    shift = np.divide(after - before, 2 * curvature, out=np.zeros(len(top)), where=curvature > 0)
    return (peaks + shift + length / 2) % length - length / 2
