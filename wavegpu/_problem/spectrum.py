"""The frequencies that the sources hold: the band of their signal, and the long tails of noise and of jumps."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from wavegpu._basics.types import Array
from wavegpu._descriptions.wavelets import Series, fade
from wavegpu._numerics.low_pass import RINGING_PERIODS, low_pass_gain

# The share of a Ricker wavelet's energy above 2.5 times its peak frequency, and its amplitude there. They define the
# top frequency of any wavelet.
TAIL_ENERGY, TAIL_AMPLITUDE = 1.393e-4, 0.033

# Noise, or a jump in a wavelet, gives its spectrum a long tail. That is kept up to where the slowest wave has this
# many points per wavelength and a period this many steps, and is faded out by this many times that frequency.
KEPT_POINTS_PER_WAVELENGTH = 3.4
KEPT_STEPS_PER_PERIOD = 3.4
FADE_RATIO = 1.4
NOISE_FLOOR = 3e-3  # of the spectrum's peak, from which on a floor of noise counts

# A run starts early enough to miss at most this share, in the L2 norm, of a wavelet that max_frequency has filtered.
MISSED_PRECURSOR = 2e-4


class TailedSpectrum(NamedTuple):
    """The whole amplitude spectrum of a wavelet that has a long tail."""

    frequency: Array  # Hz, from 0 to its Nyquist frequency
    amplitude: Array


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The envelope of the wavelets' amplitude spectra, each scaled to a peak of 1. Frequencies are in Hz."""

    frequency: Array  # from 0 to 1.6 times the top frequency
    amplitude: Array
    top_frequency: float  # what counts as the highest one when counting points per wavelength
    band_limit: float  # above this, nothing is left that the precision could show
    tails: tuple[TailedSpectrum, ...] = ()
    fade_start: float = math.inf  # the frequency from which on the tails are faded out
    max_frequency: float = math.inf  # of the user's low-pass filter, which all of the above have passed
    precursor: float = 0.0  # the seconds by which that filter makes the first wavelet start earlier

    @classmethod
    def of(cls, signals: Iterable[Series], negligible: float, max_frequency: float | None = None) -> "Spectrum":
        """Return the spectrum of some wavelets. Amplitudes below the share `negligible` of a peak do not count."""
        max_frequency = max_frequency or math.inf
        bands = [_WaveletBand.without_offset(signal, max_frequency) for signal in signals if signal.samples.any()]
        if not bands:
            raise ValueError("wavelet is zero throughout the run, so there is nothing to simulate.")
        top = max(band.top_frequency for band in bands)
        limit = max(top, *(band.frequency[np.flatnonzero(band.radiated > negligible)[-1]] for band in bands))
        frequency = np.linspace(0, 1.6 * top, 321)
        amplitude = np.max([np.interp(frequency, band.frequency, band.signal, right=0) for band in bands], axis=0)
        tails = tuple(TailedSpectrum(band.frequency, band.amplitude) for band in bands if band.has_tail)
        return cls(frequency, amplitude / amplitude.max(), top, float(limit), tails, max_frequency=max_frequency)

    @property
    def is_noisy(self) -> bool:
        """Whether a wavelet's tail is a level floor of noise, which reaches up to its Nyquist frequency."""
        amplitudes = (tail.amplitude for tail in self.tails)
        return any(np.median(a[len(a) // 2 :]) > NOISE_FLOOR * a.max() for a in amplitudes)

    @property
    def peak_frequency(self) -> float:
        return float(max(self.frequency[np.argmax(self.amplitude)], self._lowest_frequency))

    @property
    def rms_frequency(self) -> float:
        return float(np.sqrt(np.average(self.frequency**2, weights=self.amplitude**2)))

    @property
    def _lowest_frequency(self) -> float:
        """The frequency that stands in for lower ones where 0 Hz would not do."""
        return self.top_frequency / 20

    @property
    def cpml_shift(self) -> float:
        """The CPML's alpha in 1/s. It makes the layer act as a thicker one, and waves far below it pass unabsorbed."""
        energy = np.cumsum(self.amplitude**2)
        lowest = float(np.interp(1e-3 * energy[-1], energy, self.frequency))  # 0.3 times a Ricker wavelet's peak
        return 2 * np.pi * float(f"{max(1.3 * lowest, self.top_frequency / 30):.2g}")

    def carried_by_grid(self, cells_a_second: float, dt: float | None) -> "Spectrum":
        """Return the spectrum with as much of its tails as a grid and a time step can carry.

        The grid's slowest wave crosses `cells_a_second` cells in a second.
        """
        carried = cells_a_second / KEPT_POINTS_PER_WAVELENGTH
        if dt:
            carried = min(carried, 1 / (KEPT_STEPS_PER_PERIOD * dt))
        fade_start = float(f"{max(1.2 * self.top_frequency, carried):.3g}")
        if self.tails and fade_start < self.band_limit / FADE_RATIO:
            return replace(self, fade_start=fade_start, band_limit=FADE_RATIO * fade_start)
        return self

    def __str__(self) -> str:
        reaches = f"signal reaches {self.top_frequency:g} Hz"
        if math.isfinite(self.fade_start):
            return f"0 to {self.fade_start:g} Hz kept, fading out by {self.band_limit:.3g} Hz; the {reaches}"
        if math.isfinite(self.max_frequency):
            return f"all of the wavelet below max_frequency={self.max_frequency:g}, whose {reaches}"
        return f"all of the wavelet, whose {reaches}"

    def passband_gain(self, frequency: Array) -> Array:
        """Return the gain by which the run multiplies each wavelet's spectrum."""
        return self._tail_gain(frequency) * low_pass_gain(frequency, self.max_frequency)

    def _tail_gain(self, frequency: Array) -> Array:
        return fade((frequency / self.fade_start - 1) / (FADE_RATIO - 1), 2.0)

    def tail_misfit(self, power: float, duration: float, phase_error: Callable[[Array], Array]) -> float:
        """Return the misfit from the tails, in traces whose spectrum is the wavelet's times frequency^power.

        It counts what is faded out, and the `phase_error` in radians of what is kept above the band of `frequency`.
        """
        lowest = self._lowest_frequency
        if power < 0:
            lowest = min(lowest, 0.25 / duration)  # the lowest frequency that the record can show
        misfits = [0.0]
        for tail in self.tails:
            amplitude = tail.amplitude * np.maximum(tail.frequency, lowest) ** power
            above_band = np.linspace(self.frequency[-1], max(self.band_limit, self.frequency[-1]), 65)
            # A wave that is wholly out of phase has a misfit of sqrt(2) on average.
            phase_misfit = np.minimum(np.abs(phase_error(above_band)), np.sqrt(2))
            gain = self._tail_gain(tail.frequency)
            error = np.hypot(1 - gain, gain * np.interp(tail.frequency, above_band, phase_misfit, left=0))
            misfits.append(float(np.linalg.norm(amplitude * error) / np.linalg.norm(amplitude)))
        return max(misfits)

    def radiated(self, power: float) -> "Spectrum":
        """Return the spectrum times frequency^power, as a kind of source and of record shape it."""
        amplitude = self.amplitude * np.maximum(self.frequency, self._lowest_frequency) ** power
        return replace(self, amplitude=amplitude / amplitude.max())


def low_passed_onset(signals: Iterable[Series], max_frequency: float) -> float:
    """Return the time at which the first of the signals starts, once the zero-phase low-pass has spread it."""
    onsets = []
    for signal in signals:
        if not signal.samples.any():
            continue
        padding = _samples_in(2 * RINGING_PERIODS, max_frequency, signal)
        count = scipy.fft.next_fast_len(len(signal.samples) + 2 * padding, real=True)
        frequency = scipy.fft.rfftfreq(count, signal.interval)
        transform = scipy.fft.rfft(np.pad(signal.samples / np.abs(signal.samples).max(), (padding, 0)), count)
        # The derivative is what radiates, and that of a step has a finite energy.
        rate = scipy.fft.irfft(1j * frequency * transform * low_pass_gain(frequency, max_frequency), count)
        energy = np.cumsum(rate**2)
        first = int(np.searchsorted(energy, MISSED_PRECURSOR**2 * energy[-1]))
        onsets.append(signal.start + max((first - padding) * signal.interval, -RINGING_PERIODS / max_frequency))
    return min(onsets)


def _samples_in(periods: float, max_frequency: float, signal: Series) -> int:
    """Return how many of a signal's samples span so many periods of `max_frequency`."""
    count = math.ceil(periods / max_frequency / signal.interval)
    if count > 1e7:
        raise ValueError(
            f"max_frequency={max_frequency:g} leaves nothing of a wavelet sampled every {signal.interval:.3g} s. "
            "It is in Hz."
        )
    return count


@dataclass(frozen=True, eq=False)
class _WaveletBand:
    """The amplitude spectrum of one wavelet, after the user's low-pass filter."""

    frequency: Array
    amplitude: Array  # of the wavelet as it is given
    radiated: Array  # of the wavelet, or of its first derivative that oscillates, with a peak near 1
    signal: Array  # `radiated` without its long tail
    top_frequency: float
    has_tail: bool

    @classmethod
    def without_offset(cls, series: Series, max_frequency: float) -> "_WaveletBand":
        """Return a wavelet's band, with a top frequency that no constant offset has raised.

        Such an offset jumps at both ends. If those jumps would set the top frequency, they count as a tail.
        """
        band = cls.of(series, max_frequency)
        centred = series.samples - np.median(series.samples)
        if not band.has_tail or not centred.any():
            return band
        top = cls.of(replace(series, samples=centred), max_frequency).top_frequency
        if top >= band.top_frequency:
            return band
        return replace(band, top_frequency=top, signal=band.signal * _cut_off(band.frequency, top))

    @classmethod
    def of(cls, series: Series, max_frequency: float) -> "_WaveletBand":
        least_count = max(4 * len(series.samples), 4096, _samples_in(64, max_frequency, series))
        count = scipy.fft.next_fast_len(least_count, real=True)
        frequency = scipy.fft.rfftfreq(count, series.interval)
        amplitude = np.abs(scipy.fft.rfft(series.samples / np.abs(series.samples).max(), count))
        smoothing = math.ceil(3 * count / len(series.samples))  # three independent frequencies
        signal = amplitude * _above_noise(amplitude, smoothing)

        # A step or a one-sided pulse peaks at 0 Hz, but what it radiates is its derivative.
        radiated = amplitude
        length = len(series.samples) * series.interval
        for _ in range(2):
            if frequency[np.argmax(signal)] * length < 1.5 and signal[0] > 0.5 * signal.max():
                signal = signal * frequency
                radiated = radiated * frequency

        gain = low_pass_gain(frequency, max_frequency)
        amplitude = amplitude * gain
        peak = (signal * gain).max()
        signal = signal * gain / peak
        radiated = radiated * gain / peak

        # The band ends where a Ricker wavelet's would: by the energy, unless a tail puts that far beyond the signal.
        top_by_energy = _frequency_at_energy(frequency, radiated, 1 - TAIL_ENERGY)
        last_strong = frequency[np.flatnonzero(signal >= TAIL_AMPLITUDE)[-1]]
        top_of_signal = min(1.05 * last_strong, 2.5 * _frequency_at_energy(frequency, signal, 0.9))
        if top_by_energy <= 1.2 * top_of_signal:
            has_faint_tail = bool((radiated[frequency > 2 * top_by_energy] > 1e-4).any())
            return cls(frequency, amplitude, radiated, radiated, float(f"{top_by_energy:.3g}"), has_faint_tail)
        signal = signal * _cut_off(frequency, top_of_signal)
        return cls(frequency, amplitude, radiated, signal, float(f"{top_of_signal:.3g}"), has_tail=True)


def _cut_off(frequency: Array, corner: float) -> Array:
    """Return a gain that is 1 up to a corner frequency, and falls to 0 by 1.25 times that."""
    return fade(4 * (frequency / corner - 1), 2.0)


def _above_noise(amplitude: Array, smoothing: int) -> Array:
    """Return a gain that cuts a spectrum off where it sinks into a level floor, if it has one.

    The floor is measured in the upper half of the spectrum, after a running mean over `smoothing` frequencies.
    """
    power = np.maximum(uniform_filter1d(amplitude**2, smoothing, mode="mirror"), 0)
    *_, third_quarter, fourth_quarter = (float(np.mean(part)) for part in np.array_split(power, 4))
    floor = max(third_quarter, fourth_quarter)
    is_level = floor < 10 * min(third_quarter, fourth_quarter)
    if not (is_level and 0 < floor < power.max() / 40):
        return np.ones(len(power))
    end_of_signal = np.flatnonzero(power > 8 * floor)[-1] + 1
    return _cut_off(np.arange(len(power)), end_of_signal)


def _frequency_at_energy(frequency: Array, amplitude: Array, share: float) -> float:
    """Return the frequency below which that share of the energy lies."""
    power = amplitude**2
    energy = np.cumsum(power) - power / 2
    return float(np.interp(share * energy[-1], energy, frequency))
