"""Wavelets into the run and traces out of it: band-limited resampling, with the correction of time dispersion.

Frequencies are angular. A "numerical" frequency is one in the run, and it stands for a "true" one (see `Clock`).
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.sparse
from scipy.special import i0

from wavegpu._basics.resident import sparse_product, with_dispatch, zeros_on
from wavegpu._basics.types import Array
from wavegpu._descriptions.wavelets import Series, fade
from wavegpu._discretisation.clock import Clock
from wavegpu._numerics.arrays import row_blocks
from wavegpu._problem.spectrum import Spectrum

fft, rfft, irfft = map(with_dispatch, (scipy.fft.fft, scipy.fft.rfft, scipy.fft.irfft))

Filter = Callable[[Array], Array]  # returns a filter's response at angular frequencies

# The Kaiser-Bessel kernel of the non-uniform FFT.
_KERNEL_WIDTH = 12  # in bins
_KERNEL_SHAPE = 28.0

_STEPS_BEFORE_START = 8.0  # a wavelet's integral is zero so many steps before the run starts


class NonUniformFft:
    """The spectrum X(a) = sum over n of x[n] exp(-i a n) at any angles a, in O(N log N) and to about 1e-11.

    An FFT of twice the length is interpolated with a Kaiser-Bessel kernel, whose own transform is divided out
    beforehand. The series have `count` samples, and the spectrum at each angle is multiplied by one of `factors`.
    """

    def __init__(self, count: int, angles: Array, factors: Array) -> None:
        width = _KERNEL_WIDTH
        self.length = scipy.fft.next_fast_len(2 * max(count, width))
        centred = np.arange(count) - count // 2
        root = np.sqrt(_KERNEL_SHAPE**2 - (np.pi * width * centred / self.length) ** 2)
        self._slots = centred % self.length  # where each sample goes in the padded series
        self._gains = root / (width * np.sinh(root))  # 1 over the kernel's transform there

        positions = angles[:, None] * self.length / (2 * np.pi)
        bins = np.floor(positions).astype(int) + np.arange(1 - width // 2, 1 + width // 2)
        kernel = i0(_KERNEL_SHAPE * np.sqrt(np.maximum(1 - (2 * (positions - bins) / width) ** 2, 0)))
        weights = kernel * (factors * np.exp(-1j * angles * (count // 2)))[:, None]
        row_starts = np.arange(len(angles) + 1) * width
        self._interpolation = scipy.sparse.csr_array(
            (weights.ravel(), bins.ravel() % self.length, row_starts), shape=(len(angles), self.length)
        )

    def __call__(self, samples: Array) -> Array:
        """Return the spectra, (angle, series), of real series that are given as (sample, series)."""
        padded = zeros_on(samples, (self.length, samples.shape[1]))
        padded[self._slots] = samples * self._gains[:, None]
        return sparse_product(self._interpolation, fft(padded, axis=0))

    def transposed(self, spectra: Array) -> Array:
        """Return the real part of the transpose, not conjugated: from (angle, series) to (sample, series)."""
        return fft(sparse_product(self._interpolation.T, spectra), axis=0)[self._slots].real * self._gains[:, None]


class SourceSignal:
    """A wavelet's `order`-th derivative in time at each of a run's `steps`. An order of -1 is its integral.

    It is limited to the run's `band`, passed through the filter if there is one, and moved to numerical frequencies.
    """

    def __init__(
        self, wavelet: Series, order: int, clock: Clock, band: Spectrum, steps: int, filtered: Filter | None
    ) -> None:
        self.steps = steps
        self._clock = clock
        self._order = order
        run_end = clock.start + steps * clock.dt
        is_silent = wavelet.start > run_end
        wavelet_end = 0 if is_silent else wavelet.start + len(wavelet.samples) * wavelet.interval
        span = max(run_end, wavelet_end) - clock.start
        self._length = scipy.fft.next_fast_len(math.ceil(1.5 * span / clock.dt) + 64, real=True)  # so nothing wraps

        numerical = 2 * np.pi * scipy.fft.rfftfreq(self._length, clock.dt)
        true = clock.true_frequency(numerical)
        is_in_band = (true * wavelet.interval < np.pi) & (clock.passband_gain(numerical) > 0)
        self._numerical = numerical = numerical[is_in_band]
        self._true = true = true[is_in_band]

        scale = 0.0 if is_silent else wavelet.interval / clock.dt
        window = clock.passband_gain(numerical) * band.passband_gain(true / (2 * np.pi))
        factors = scale * window * np.exp(-1j * true * wavelet.start) * (filtered(true) if filtered else 1)
        self._transform = NonUniformFft(len(wavelet.samples), true * wavelet.interval, factors)
        self._spectrum = self._transform(wavelet.samples[:, None])[:, 0]

        # The wavelet's mean integrates to a ramp, and a constant makes the whole integral start from zero.
        self._ramp_slope = 0.0
        self._ramp_level = 0.0
        if order < 0:
            self._ramp_slope = self._spectrum[0].real / self._length
            self._spectrum = np.r_[0, self._spectrum[1:] / (1j * true[1:])]
            self._ramp_level = -self.at(-_STEPS_BEFORE_START)[0]
        elif order > 0:
            self._spectrum = self._spectrum * (1j * true) ** order

    def at(self, offset: float) -> Array:
        """Return the signal `offset` steps after the start of each step, as (step,)."""
        ramp = self._ramp_level + self._ramp_slope * self._clock.dt * (np.arange(self.steps) + offset)
        return scipy.fft.irfft(self._spectrum * self._phase_shift(offset), self._length)[: self.steps] + ramp

    def _phase_shift(self, offset: float) -> Array:
        """Return the factors that bring the time `offset` steps after the run's start to the first sample of an FFT."""
        return np.exp(1j * self._numerical * (self._clock.start + offset * self._clock.dt))

    def transposed(self, values: Array, offset: float) -> Array:
        """Return the transpose of `at`, as a linear map of the wavelet: from (step,) to the wavelet's samples."""
        spectrum = scipy.fft.rfft(values, self._length)[: len(self._true)].conj() * self._phase_shift(offset)
        if self._order < 0:
            of_constant = values.sum() * self._phase_shift(-_STEPS_BEFORE_START)
            of_waves = 2 * (spectrum - of_constant)[1:] / (1j * self._true[1:])
            of_mean = self._clock.dt * values @ (np.arange(self.steps) + offset + _STEPS_BEFORE_START)
            spectrum = np.r_[of_mean, of_waves]
        else:
            spectrum = spectrum * _multiplicities(self._true) * (1j * self._true) ** self._order
        return self._transform.transposed(spectrum[:, None] / self._length)[:, 0]


class TraceTransform:
    """The linear map from what a run records to traces of `count` samples, `interval` seconds apart from t = 0.

    The recorded field is `offset` steps ahead of the clock. With `dense` it is given at every step, and what lies
    above the band of the clock's samples is dropped instead of aliased.
    """

    def __init__(
        self, clock: Clock, duration: float, interval: float, count: int, offset: float = 0.0, dense: bool = False
    ) -> None:
        samples = clock.sample_count(duration)
        inputs_per_sample = clock.stride if dense else 1
        input_interval = clock.interval / inputs_per_sample
        input_times = (np.arange(samples * inputs_per_sample) + 1) / inputs_per_sample  # in the clock's samples
        self._fade = fade((input_times - samples + clock.fade_samples) / (clock.fade_samples + 1), clock.fade_steepness)
        nyquist = np.pi / clock.interval
        highest = float(clock.true_frequency(np.array([nyquist]))[0])

        # Samples further apart than the band allows are picked from a finer series, not filtered.
        self._count = count
        self._oversampling = math.ceil(1.001 * highest * interval / np.pi)
        self._fine_interval = interval / self._oversampling
        earliest = clock.earliest_fraction(clock.max_angular_frequency)
        span = max((samples + 2 * clock.fade_samples) * clock.interval / earliest, duration + interval)
        self._length = scipy.fft.next_fast_len(math.ceil(span / self._fine_interval), real=True)
        self._true = np.arange(0, highest, 2 * np.pi / (self._length * self._fine_interval))
        self._rest_time = clock.start - clock.interval  # at which an integral of the traces is zero

        numerical = clock.numerical_frequency(self._true)
        window = clock.passband_gain(numerical) * fade((numerical / nyquist - 0.88) / 0.12)
        first_time = clock.start + input_interval + offset * clock.dt
        factors = window * input_interval / self._fine_interval * np.exp(-1j * numerical * first_time)
        self._transform = NonUniformFft(len(input_times), numerical * input_interval, factors)

    def __call__(self, samples: Array, order: int = 0) -> Array:
        """Return the traces, (receiver, time), of what was recorded as (sample, receiver).

        With an `order` of 1 they are differentiated in time, and with -1 they are integrated.
        """
        traces = zeros_on(samples, (samples.shape[1], self._count))
        for receivers in row_blocks((len(traces), max(self._length, self._transform.length)), place=samples):
            spectra = self._transform(samples[: len(self._fade), receivers] * self._fade[:, None])
            if order > 0:
                spectra = spectra * (1j * self._true[:, None])
            traces[receivers] = (self._integrals(spectra) if order < 0 else self._series(spectra)).T
        return traces

    def transposed(self, traces: Array, order: int = 0, highest: float = np.inf) -> Array:
        """Return the transpose, from (receiver, time) to (sample, receiver), without frequencies above `highest`."""
        samples = zeros_on(traces, (len(self._fade), len(traces)))
        weights = _multiplicities(self._true) * (self._true <= highest) / self._length
        for receivers in row_blocks((len(traces), max(self._length, self._transform.length)), place=traces):
            fine_series = zeros_on(traces, (self._length, receivers.stop - receivers.start))
            fine_series[self._picked] = traces[receivers].T
            spectra = weights[:, None] * rfft(fine_series, axis=0)[: len(weights)].conj()
            if order < 0:
                at_rest = np.exp(1j * self._true * self._rest_time)
                of_constant = 2 / self._length * (at_rest[:, None] * traces[receivers].sum(axis=1))
                spectra[1:] = (spectra - of_constant)[1:] / (1j * self._true[1:, None])
                spectra[0] = (traces[receivers] * self._times_since_rest).sum(axis=1) / self._length
            elif order > 0:
                spectra = spectra * (1j * self._true[:, None])
            samples[:, receivers] = self._transform.transposed(spectra) * self._fade[:, None]
        return samples

    @property
    def _picked(self) -> slice:
        """The samples of the fine series that make up a trace."""
        return slice(0, self._count * self._oversampling, self._oversampling)

    @property
    def _times_since_rest(self) -> Array:
        return np.arange(self._count) * self._oversampling * self._fine_interval - self._rest_time

    def _series(self, spectra: Array) -> Array:
        """Return the traces, (time, receiver), that have these spectra."""
        return irfft(spectra, self._length, axis=0)[self._picked]

    def _integrals(self, spectra: Array) -> Array:
        """Return the integrals in time, (time, receiver), of the traces that have these spectra."""
        mean = spectra[0].real / self._length
        waves = np.vstack([0 * spectra[:1], spectra[1:] / (1j * self._true[1:, None])])
        at_rest = 2 * (np.exp(1j * self._true * self._rest_time)[:, None] * waves).real.sum(axis=0) / self._length
        return self._series(waves) - at_rest + self._times_since_rest[:, None] * mean


def _multiplicities(frequencies: Array) -> Array:
    """Return how often each frequency counts in a real signal: twice, for its negative too, unless it is zero."""
    return np.where(frequencies > 0, 2, 1)
