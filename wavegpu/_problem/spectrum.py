"""What frequencies the sources hold."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import scipy.fft
from scipy.ndimage import uniform_filter1d

from wavegpu._basics.types import Array
from wavegpu._descriptions.wavelets import Series, fade
from wavegpu._numerics.low_pass import RINGING_PERIODS, low_pass_gain

# The share of a Ricker wavelet's energy above 2.5 times its peak frequency, and its amplitude there.
TAIL_ENERGY, TAIL_AMPLITUDE = 1.393e-4, 0.033

# Noise, or a jump in a wavelet, gives its spectrum a long tail. That is kept up to where the slowest wave has this
# many points per wavelength and a period this many steps, and is faded out by this many times that frequency.
KEPT_SAMPLING, KEPT_STEPS, FADED = 3.4, 3.4, 1.4
NOISE_FLOOR = 3e-3  # of the spectrum's peak, from which on it counts

# A run starts early enough to miss at most this share, in the L2 norm, of a wavelet that max_frequency has filtered.
MISSED_PRECURSOR = 2e-4


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The envelope of the wavelets' amplitude spectra, each scaled to a peak of 1."""

    frequency: Array  # Hz, from 0
    amplitude: Array
    top_frequency: float  # what counts as the highest frequency when counting points per wavelength
    band_limit: float  # above this, nothing is left that the precision could show
    tails: tuple[tuple[Array, Array], ...] = ()  # the whole spectra of the wavelets that have a long tail
    fade_start: float = math.inf  # the frequency from which on those are faded out
    max_frequency: float = math.inf  # of the user's low-pass filter, which all of the above have passed
    precursor: float = 0.0  # the seconds by which that filter makes the first wavelet start earlier

    @property
    def is_noisy(self) -> bool:
        """Whether a wavelet's tail is a level floor of noise, which reaches up to its Nyquist frequency."""
        return any(np.median(given[len(given) // 2 :]) > NOISE_FLOOR * given.max() for _, given in self.tails)

    @property
    def peak_frequency(self) -> float:
        return float(max(self.frequency[np.argmax(self.amplitude)], self.top_frequency / 20))

    @property
    def rms_frequency(self) -> float:
        """The rms frequency."""
        return float(np.sqrt(np.average(self.frequency**2, weights=self.amplitude**2)))

    @property
    def cpml_shift(self) -> float:
        """The PML's alpha. It makes the layer act as a thicker one, and waves far below it pass unabsorbed."""
        energy = np.cumsum(self.amplitude**2)
        lowest = float(np.interp(1e-3 * energy[-1], energy, self.frequency))  # 0.3 times a Ricker wavelet's peak
        return 2 * np.pi * float(f"{max(1.3 * lowest, self.top_frequency / 30):.2g}")

    @classmethod
    def of(cls, signals: Iterable[Series], negligible: float, max_frequency: float | None = None) -> "Spectrum":
        max_frequency = max_frequency or math.inf
        bands = [_Band.without_offset(signal, max_frequency) for signal in signals if signal.samples.any()]
        if not bands:
            raise ValueError("wavelet is zero throughout the run, so there is nothing to simulate.")
        top_frequency = max(band.top_frequency for band in bands)
        band_limit = max(
            top_frequency, *(band.frequency[np.flatnonzero(band.whole > negligible)[-1]] for band in bands)
        )
        frequency = np.linspace(0, 1.6 * top_frequency, 321)
        amplitude = np.max([np.interp(frequency, band.frequency, band.signal, right=0) for band in bands], axis=0)
        tails = tuple((band.frequency, band.given) for band in bands if band.has_tail)
        return cls(
            frequency, amplitude / amplitude.max(), top_frequency, float(band_limit), tails, max_frequency=max_frequency
        )

    def carried_by_grid(self, cells_a_second: float, dt: float | None) -> "Spectrum":
        """With as much of the tails as a grid can carry, whose slowest wave crosses so many cells a second."""
        carried = min(cells_a_second / KEPT_SAMPLING, 1 / (KEPT_STEPS * dt) if dt else math.inf)
        fade_start = float(f"{max(1.2 * self.top_frequency, carried):.3g}")
        return (
            replace(self, fade_start=fade_start, band_limit=FADED * fade_start)
            if self.tails and fade_start < self.band_limit / FADED
            else self
        )

    def __str__(self) -> str:
        if math.isinf(self.fade_start):
            below = f" below max_frequency={self.max_frequency:g}" * math.isfinite(self.max_frequency)
            return f"all of the wavelet{below}, whose signal reaches {self.top_frequency:g} Hz"
        return f"0 to {self.fade_start:g} Hz kept, fading out by {self.band_limit:.3g} Hz; the signal reaches {self.top_frequency:g} Hz"

    def passband_gain(self, frequency: Array) -> Array:
        """The gain by which the run multiplies each wavelet's spectrum."""
        return self._carried(frequency) * low_pass_gain(frequency, self.max_frequency)

    def _carried(self, frequency: Array) -> Array:
        return fade((frequency / self.fade_start - 1) / (FADED - 1), 2.0)

    def tail_misfit(self, power: float, duration: float, phase_error: Callable[[Array], Array]) -> float:
        """The misfit from the tails, in traces whose spectrum is the wavelet's times frequency^power.

        It counts what is faded out, and the `phase_error` of what is kept above the band of `frequency`.
        """
        misfits = [0.0]
        lowest = (
            min(self.top_frequency / 20, 0.25 / duration) if power < 0 else self.top_frequency / 20
        )  # that a record can show
        for frequency, given in self.tails:
            amplitude, carried = given * np.maximum(frequency, lowest) ** power, self._carried(frequency)
            beyond = np.linspace(self.frequency[-1], max(self.band_limit, self.frequency[-1]), 65)
            phase = np.interp(frequency, beyond, np.minimum(np.abs(phase_error(beyond)), np.sqrt(2)), left=0)
            wrong = np.hypot(1 - carried, carried * phase)
            misfits.append(float(np.linalg.norm(amplitude * wrong) / np.linalg.norm(amplitude)))
        return max(misfits)

    def radiated(self, power: float) -> "Spectrum":
        amplitude = self.amplitude * np.maximum(self.frequency, self.top_frequency / 20) ** power
        return replace(self, amplitude=amplitude / amplitude.max())


def low_passed_onset(signals: Iterable[Series], max_frequency: float) -> float:
    """The time at which the first of the signals starts, once the zero-phase low-pass has spread it."""
    onsets = []
    for signal in (signal for signal in signals if signal.samples.any()):
        padding = _samples_in(2 * RINGING_PERIODS, max_frequency, signal)
        count = scipy.fft.next_fast_len(len(signal.samples) + 2 * padding, real=True)
        frequency = scipy.fft.rfftfreq(count, signal.interval)
        spectrum = scipy.fft.rfft(np.pad(signal.samples / np.abs(signal.samples).max(), (padding, 0)), count)
        # The derivative is what radiates, and that of a step has a finite energy.
        rate = scipy.fft.irfft(1j * frequency * spectrum * low_pass_gain(frequency, max_frequency), count)
        energy = np.cumsum(rate**2)
        first = int(np.searchsorted(energy, MISSED_PRECURSOR**2 * energy[-1]))
        onsets.append(signal.start + max((first - padding) * signal.interval, -RINGING_PERIODS / max_frequency))
    return min(onsets)


def _samples_in(periods: float, max_frequency: float, signal: Series) -> int:
    """How many of a signal's samples span so many periods of `max_frequency`."""
    if (count := math.ceil(periods / max_frequency / signal.interval)) > 1e7:
        raise ValueError(
            f"max_frequency={max_frequency:g} leaves nothing of a wavelet sampled every {signal.interval:.3g} s. "
            "It is in Hz."
        )
    return count


@dataclass(frozen=True, eq=False)
class _Band:
    """One wavelet's spectrum."""

    frequency: Array
    given: Array
    whole: Array  # as it is radiated
    signal: Array  # that without its long tail
    top_frequency: float
    has_tail: bool

    @classmethod
    def without_offset(cls, series: Series, max_frequency: float) -> "_Band":
        """A constant offset jumps at both ends. If those jumps set the top frequency, they count as a tail."""
        band, centred = cls.of(series, max_frequency), series.samples - np.median(series.samples)
        if not band.has_tail or not centred.any():
            return band
        if (
            top_frequency := cls.of(replace(series, samples=centred), max_frequency).top_frequency
        ) >= band.top_frequency:
            return band
        return replace(
            band, top_frequency=top_frequency, signal=band.signal * fade(4 * (band.frequency / top_frequency - 1), 2.0)
        )

    @classmethod
    def of(cls, series: Series, max_frequency: float) -> "_Band":
        least = max(4 * len(series.samples), 4096, _samples_in(64, max_frequency, series))
        count = scipy.fft.next_fast_len(least, real=True)
        frequency = scipy.fft.rfftfreq(count, series.interval)
        whole = given = np.abs(scipy.fft.rfft(series.samples / np.abs(series.samples).max(), count))
        width = math.ceil(3 * count / len(series.samples))  # three independent frequencies
        signal = given * _above_noise(given, width)
        # A step or a one-sided pulse peaks at 0 Hz, but what it radiates is its derivative.
        length = len(series.samples) * series.interval
        for _ in range(2):
            if frequency[np.argmax(signal)] * length < 1.5 and signal[0] > 0.5 * signal.max():
                signal, whole = signal * frequency, whole * frequency
        gain = low_pass_gain(frequency, max_frequency)
        given, signal, whole = given * gain, signal * gain, whole * gain
        signal, whole = signal / signal.max(), whole / signal.max()

        top_frequency = _below(frequency, whole, 1 - TAIL_ENERGY)
        strong = frequency[np.flatnonzero(signal >= TAIL_AMPLITUDE)[-1]]
        edge = min(1.05 * strong, 2.5 * _below(frequency, signal, 0.9))
        if top_frequency <= 1.2 * edge:
            faint = bool((whole[frequency > 2 * top_frequency] > 1e-4).any())
            return cls(frequency, given, whole, whole, float(f"{top_frequency:.3g}"), faint)
        return cls(frequency, given, whole, signal * fade(4 * (frequency / edge - 1), 2.0), float(f"{edge:.3g}"), True)


def _above_noise(amplitude: Array, width: int) -> Array:
    """1 up to where the spectrum sinks into a level floor, if it has one, and then falling to 0."""
    power = np.maximum(uniform_filter1d(amplitude**2, width, mode="mirror"), 0)
    *_, third, fourth = (float(np.mean(part)) for part in np.array_split(power, 4))
    floor = max(third, fourth)
    if not 0 < floor < min(power.max() / 40, 10 * min(third, fourth)):
        return np.ones(len(power))
    last = np.flatnonzero(power > 8 * floor)[-1] + 1
    return fade(4 * (np.arange(len(power)) / last - 1), 2.0)


def _below(frequency: Array, amplitude: Array, share: float) -> float:
    """The frequency below which that share of the energy lies."""
    power = amplitude**2
    energy = np.cumsum(power) - power / 2
    return float(np.interp(share * energy[-1], energy, frequency))
