"""What frequencies the sources hold."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import scipy.fft

from wavegpu._basics.types import Array
from wavegpu._descriptions.wavelets import Series

# The share of a Ricker wavelet's energy above 2.5 times its peak frequency.
TAIL_ENERGY = 1.393e-4


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The envelope of the wavelets' amplitude spectra, each scaled to a peak of 1."""

    frequency: Array  # Hz, from 0
    amplitude: Array
    top: float  # what counts as the highest frequency when counting points per wavelength
    limit: float  # above this, nothing is left that the precision could show

    @property
    def peak(self) -> float:
        return float(max(self.frequency[np.argmax(self.amplitude)], self.top / 20))

    @classmethod
    def of(cls, signals: Iterable[Series], negligible: float) -> "Spectrum":
        spectra = [_amplitudes(signal) for signal in signals if signal.samples.any()]
        if not spectra:
            raise ValueError("wavelet is zero throughout the run, so there is nothing to simulate.")
        top = max(_top(f, a) for f, a in spectra)
        limit = max(top, *(f[np.flatnonzero(a > negligible)[-1]] for f, a in spectra))
        frequency = np.linspace(0, 1.6 * top, 321)
        amplitude = np.max([np.interp(frequency, f, a, right=0) for f, a in spectra], axis=0)
        return cls(frequency, amplitude / amplitude.max(), top, float(limit))


def _amplitudes(signal: Series) -> tuple[Array, Array]:
    count = scipy.fft.next_fast_len(max(4 * len(signal.samples), 4096), real=True)
    frequency = scipy.fft.rfftfreq(count, signal.interval)
    amplitude = np.abs(scipy.fft.rfft(signal.samples / np.abs(signal.samples).max(), count))
    # A step or a one-sided pulse peaks at 0 Hz, but what it radiates is its derivative.
    length = len(signal.samples) * signal.interval
    for _ in range(2):
        if frequency[np.argmax(amplitude)] * length < 1.5 and amplitude[0] > 0.5 * amplitude.max():
            amplitude = amplitude * frequency
    return frequency, amplitude / amplitude.max()


def _top(frequency: Array, amplitude: Array) -> float:
    power = amplitude**2
    energy = np.cumsum(power) - power / 2
    return float(f"{np.interp((1 - TAIL_ENERGY) * energy[-1], energy, frequency):.3g}")
