"""Source time functions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfc

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._descriptions.frozen import set_attributes

_RICKER_HALF_LENGTH = 1.5  # periods from its peak, at which a Ricker wavelet has fallen to 1e-8 of it
_RICKER_SAMPLES_PER_PERIOD = 16


@dataclass(frozen=True, eq=False)
class Series:
    """A band-limited signal that is zero before and after its samples."""

    samples: Array
    interval: float  # seconds
    start: float = 0.0  # the time of the first sample, in seconds


def fade(x: Array, steepness: float = 3.6) -> Array:
    """Return a smooth step from 1 at x <= 0 to 0 at x >= 1."""
    edge = erfc(steepness)
    return (erfc(steepness * (2 * np.clip(x, 0, 1) - 1)) - edge) / (2 - 2 * edge)


@dataclass(frozen=True, init=False)
class Ricker:
    """The Ricker wavelet (1 - 2a) exp(-a), with a = (pi frequency (t - delay))^2.

    Args:
        frequency: the peak of its spectrum, in Hz.
        delay: the time of its peak in seconds, by default 1.5 / frequency. With a shorter delay the run starts before
            t = 0, so that the whole wavelet is always fired.
    """

    frequency: float
    delay: float

    def __init__(self, frequency: float, delay: float | None = None) -> None:
        frequency = checks.positive("frequency", frequency)
        delay = _RICKER_HALF_LENGTH / frequency if delay is None else checks.finite("delay", delay)
        if delay < 0:
            raise ValueError(f"delay={delay:g} must not be negative: recording starts at t = 0.")
        set_attributes(self, frequency=frequency, delay=delay)

    def __call__(self, time: ArrayLike) -> Array:
        """Return the wavelet at these times, which are in seconds."""
        a = (np.pi * self.frequency * (np.asarray(time, dtype=float) - self.delay)) ** 2
        return (1 - 2 * a) * np.exp(-a)

    @property
    def _onset(self) -> float:
        """The time in seconds at which the wavelet rises above 1e-8 of its peak."""
        return self.delay - _RICKER_HALF_LENGTH / self.frequency

    def _series(self, duration: float) -> Series:
        """Return samples over two periods on each side of the peak, whatever the run's duration is."""
        interval = 1 / (_RICKER_SAMPLES_PER_PERIOD * self.frequency)
        each_side = 2 * _RICKER_SAMPLES_PER_PERIOD
        time = self.delay + interval * np.arange(-each_side, each_side + 1)
        return Series(self(time), interval, time[0])


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Wavelet:
    """Any time function, given by its samples.

    It is interpolated as a band-limited signal, and is zero after its last sample. A function that does not return to
    zero, such as a moment that steps up, needs samples up to the end of the run.

    Args:
        samples: at least 2 values, in the unit that the source's `kind` gives them.
        sample_interval: the time between two samples, in seconds.
        start: the time of the first sample, in seconds. If it is negative, as for a zero-phase wavelet, the run starts
            that early and the record still starts at 0.
    """

    samples: Array
    sample_interval: float
    start: float

    def __init__(self, samples: ArrayLike, sample_interval: float, *, start: float = 0.0) -> None:
        array = checks.real_array("samples", samples, np.float64)
        if array.ndim != 1 or len(array) < 2:
            raise ValueError(f"samples has shape {array.shape}. It must be one row of at least 2 values.")
        interval = checks.positive("sample_interval", sample_interval)
        set_attributes(self, samples=array, sample_interval=interval, start=checks.finite("start", start))

    def __call__(self, time: ArrayLike) -> Array:
        """Return the wavelet at these times, which are in seconds, by sinc interpolation."""
        position = (np.asarray(time, dtype=float) - self.start) / self.sample_interval
        nodes = np.arange(len(self.samples))
        return np.reshape([np.sinc(x - nodes) @ self.samples for x in position.ravel()], position.shape)

    def __repr__(self) -> str:
        start = f", start={self.start:g}" if self.start else ""
        return f"Wavelet({len(self.samples)} samples, sample_interval={self.sample_interval:g}{start})"

    @property
    def _onset(self) -> float:
        """The time in seconds at which the wavelet begins."""
        return self.start

    def _series(self, duration: float, samples: Array | None = None) -> Series:
        """Return the signal to fire in a run of `duration` seconds. `samples` may take the place of the wavelet's.

        What follows the end of the run cannot be recorded, but a jump there would widen the spectrum. So a wavelet that
        lasts to the end is continued beyond it, and faded out.
        """
        if samples is None:
            samples = self.samples
        run_length = int(np.ceil(np.clip((duration - self.start) / self.sample_interval, 0, 1e18) - 1e-6))
        if len(samples) < run_length:
            return Series(samples, self.sample_interval, self.start)
        fade_length = max(run_length // 2, 32)
        while len(samples) < run_length + fade_length:
            odd_reflection = 2 * samples[-1] - samples[-2::-1]  # it keeps the value and the slope
            samples = np.concatenate([samples, odd_reflection])
        samples = samples[: run_length + fade_length]
        taper = fade((np.arange(len(samples)) - run_length) / fade_length)
        return Series(samples * taper, self.sample_interval, self.start)
