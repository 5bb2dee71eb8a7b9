"""Wavelets into the run and traces out of it: band-limited resampling with the dispersion correction."""

import math
from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.sparse
from scipy.special import i0

from wavegpu._basics.resident import matmul, with_dispatch, zeros_on
from wavegpu._basics.types import Array
from wavegpu._descriptions.wavelets import Series, fade
from wavegpu._discretisation.clock import Clock
from wavegpu._numerics.arrays import row_blocks
from wavegpu._problem.spectrum import Spectrum

fft, rfft, irfft = map(with_dispatch, (scipy.fft.fft, scipy.fft.rfft, scipy.fft.irfft))

Filter = Callable[[Array], Array]  # its response at angular frequencies


class UnevenSpectrum:
    """X(a) = sum over n of x[n] exp(-i a n) at any angles a, in O(N log N) and to about 1e-11.

    An FFT of twice the length is interpolated with a Kaiser-Bessel kernel, whose own transform is divided
    out beforehand.
    """

    def __init__(self, count: int, angles: Array, factors: Array) -> None:
        width, shape = 12, 28.0
        self.length = scipy.fft.next_fast_len(2 * max(count, width))
        centred = np.arange(count) - count // 2
        root = np.sqrt(shape**2 - (np.pi * width * centred / self.length) ** 2)
        self.slots, self.gains = centred % self.length, root / (width * np.sinh(root))

        position = angles[:, None] * self.length / (2 * np.pi)
        bins = np.floor(position).astype(int) + np.arange(1 - width // 2, 1 + width // 2)
        kernel = i0(shape * np.sqrt(np.maximum(1 - (2 * (position - bins) / width) ** 2, 0)))
        weights = kernel * (factors * np.exp(-1j * angles * (count // 2)))[:, None]
        rows = np.arange(len(angles) + 1) * width
        self.matrix = scipy.sparse.csr_array(
            (weights.ravel(), bins.ravel() % self.length, rows), shape=(len(angles), self.length)
        )

    def __call__(self, samples: Array) -> Array:
        """`factors` times the spectrum of each column."""
        padded = zeros_on(samples, (self.length, samples.shape[1]))
        padded[self.slots] = samples * self.gains[:, None]
        return matmul(self.matrix, fft(padded, axis=0))

    def transposed(self, spectrum: Array) -> Array:
        return fft(matmul(self.matrix.T, spectrum), axis=0)[self.slots].real * self.gains[:, None]


class SourceSignal:
    """A wavelet's `order`-th derivative (-1 is its integral) as the run needs it, step by step."""

    def __init__(
        self, wavelet: Series, order: int, clock: Clock, band: Spectrum, steps: int, filtered: Filter | None
    ) -> None:
        self.clock, self.steps = clock, steps
        end = clock.start + steps * clock.dt
        silent = wavelet.start > end
        span = max(end, 0 if silent else wavelet.start + len(wavelet.samples) * wavelet.interval) - clock.start
        self.length = scipy.fft.next_fast_len(math.ceil(1.5 * span / clock.dt) + 64, real=True)
        numerical = 2 * np.pi * scipy.fft.rfftfreq(self.length, clock.dt)
        true = clock.true_frequency(numerical)
        kept = (true * wavelet.interval < np.pi) & (clock.passband_gain(numerical) > 0)
        self.numerical, true = numerical[kept], true[kept]

        scale = 0.0 if silent else wavelet.interval / clock.dt
        window = clock.passband_gain(self.numerical) * band.passband_gain(true / (2 * np.pi))
        factors = scale * window * np.exp(-1j * true * wavelet.start) * (filtered(true) if filtered else 1)
        self.transform = UnevenSpectrum(len(wavelet.samples), true * wavelet.interval, factors)
        self.true, self.order = true, order
        self.spectrum = self.transform(wavelet.samples[:, None])[:, 0]
        self.slope = self.level = 0.0
        if order < 0:  # the mean integrates to a ramp, and the whole starts from zero
            self.slope = self.spectrum[0].real / self.length
            self.spectrum = np.r_[0, self.spectrum[1:] / (1j * true[1:])]
            self.level = -self.at(-8.0)[0]
        elif order > 0:
            self.spectrum = self.spectrum * (1j * true) ** order

    def at(self, offset: float) -> Array:
        """Its value `offset` steps after the start of each step."""
        ramp = self.level + self.slope * self.clock.dt * (np.arange(self.steps) + offset)
        return scipy.fft.irfft(self.spectrum * self._shift(offset), self.length)[: self.steps] + ramp

    def _shift(self, offset: float) -> Array:
        return np.exp(1j * self.numerical * (self.clock.start + offset * self.clock.dt))

    def transposed(self, values: Array, offset: float) -> Array:
        """Of `at`, as a function of the wavelet's samples."""
        spectrum = scipy.fft.rfft(values, self.length)[: len(self.true)].conj() * self._shift(offset)
        if self.order < 0:
            spectrum = 2 * (spectrum - values.sum() * self._shift(-8.0))[1:] / (1j * self.true[1:])
            spectrum = np.r_[self.clock.dt * values @ (np.arange(self.steps) + offset + 8), spectrum]
        else:
            spectrum = spectrum * (1 + (self.true > 0)) * (1j * self.true) ** self.order
        return self.transform.transposed(spectrum[:, None] / self.length)[:, 0]


class TraceTransform:
    """From the run's samples to `count` samples `interval` apart from t = 0. It is linear.

    The recorded field is `offset` steps ahead of the clock. With `dense` it is given at every step, and what lies
    above the band of the clock's samples is dropped instead of aliased.
    """

    def __init__(
        self, clock: Clock, duration: float, interval: float, count: int, offset: float = 0.0, dense: bool = False
    ) -> None:
        samples, parts = clock.sample_count(duration), clock.stride if dense else 1
        reached, given = (np.arange(samples * parts) + 1) / parts, clock.interval / parts
        self.fade = fade((reached - samples + clock.fade_samples) / (clock.fade_samples + 1), clock.fade_steepness)
        nyquist = np.pi / clock.interval
        highest = float(clock.true_frequency(np.array([nyquist]))[0])

        # Samples further apart than the band allows are picked from a finer series, not filtered.
        self.count, self.skip = count, math.ceil(1.001 * highest * interval / np.pi)
        self.interval = interval / self.skip
        span = (
            (samples + 2 * clock.fade_samples) * clock.interval / clock.earliest_fraction(clock.max_angular_frequency)
        )
        self.length = scipy.fft.next_fast_len(math.ceil(max(span, duration + interval) / self.interval), real=True)
        self.true = np.arange(0, highest, 2 * np.pi / (self.length * self.interval))
        self.before = clock.start - clock.interval

        numerical = clock.numerical_frequency(self.true)
        window = clock.passband_gain(numerical) * fade((numerical / nyquist - 0.88) / 0.12)
        factors = window * given / self.interval * np.exp(-1j * numerical * (clock.start + given + offset * clock.dt))
        self.spectrum = UnevenSpectrum(len(reached), numerical * given, factors)

    def __call__(self, samples: Array, order: int = 0) -> Array:
        """(sample, receiver) to (receiver, time). With an `order` of 1 it is the derivative, with -1 the integral."""
        traces = zeros_on(samples, (samples.shape[1], self.count))
        for block in row_blocks((len(traces), max(self.length, self.spectrum.length))):
            spectrum = self.spectrum(samples[: len(self.fade), block] * self.fade[:, None])
            spectrum = spectrum * (1j * self.true[:, None]) if order > 0 else spectrum
            traces[block] = (self._integral(spectrum) if order < 0 else self._synthesis(spectrum)).T
        return traces

    def transposed(self, traces: Array, order: int = 0, highest: float = np.inf) -> Array:
        """(receiver, time) to (sample, receiver), leaving out angular frequencies above `highest`."""
        samples = zeros_on(traces, (len(self.fade), len(traces)))
        weights = (1 + (self.true > 0)) * (self.true <= highest) / self.length
        for block in row_blocks((len(traces), max(self.length, self.spectrum.length))):
            stuffed = zeros_on(traces, (self.length, block.stop - block.start))
            stuffed[: self.count * self.skip : self.skip] = traces[block].T
            spectrum = weights[:, None] * rfft(stuffed, axis=0)[: len(weights)].conj()
            if order < 0:
                initial = 2 / self.length * np.outer(np.exp(1j * self.true * self.before), traces[block].sum(axis=1))
                spectrum[1:] = (spectrum - initial)[1:] / (1j * self.true[1:, None])
                spectrum[0] = matmul(traces[block], self._elapsed) / self.length
            spectrum = spectrum * (1j * self.true[:, None]) if order > 0 else spectrum
            samples[:, block] = self.spectrum.transposed(spectrum) * self.fade[:, None]
        return samples

    def _synthesis(self, spectrum: Array) -> Array:
        return irfft(spectrum, self.length, axis=0)[: self.count * self.skip : self.skip]

    def _integral(self, spectrum: Array) -> Array:
        mean = spectrum[0].real / self.length
        waves = np.vstack([0 * spectrum[:1], spectrum[1:] / (1j * self.true[1:, None])])
        initial = 2 * matmul(np.exp(1j * self.true * self.before), waves).real / self.length
        return self._synthesis(waves) - initial + self._elapsed[:, None] * mean

    @property
    def _elapsed(self) -> Array:
        return np.arange(self.count) * self.skip * self.interval - self.before
