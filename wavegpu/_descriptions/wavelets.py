"""Source time functions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import erfc

from wavegpu._basics import checks
from wavegpu._basics.types import Array


@dataclass(frozen=True, eq=False)
class Series:
    """A band-limited signal that is zero before and after its samples."""

    samples: Array
    interval: float
    start: float = 0.0


def fade(x: Array, steepness: float = 3.6) -> Array:
    """A smooth step from 1 at x <= 0 to 0 at x >= 1."""
    edge = erfc(steepness)
    return (erfc(steepness * (2 * np.clip(x, 0, 1) - 1)) - edge) / (2 - 2 * edge)


@dataclass(frozen=True, init=False)
class Ricker:
    """(1 - 2a) exp(-a), with a = (pi frequency (t - delay))^2. `delay` is 1.5 / frequency by default.

    With a shorter delay the run starts before t = 0, so that the whole wavelet is always fired.
    """

    frequency: float
    delay: float

    def __init__(self, frequency: float, delay: float | None = None) -> None:
        frequency = checks.positive("frequency", frequency)
        delay = 1.5 / frequency if delay is None else checks.finite("delay", delay)
        if delay < 0:
            raise ValueError(f"delay={delay:g} must not be negative: recording starts at t = 0.")
        self.__dict__.update(frequency=frequency, delay=delay)

    def __call__(self, time: ArrayLike) -> Array:
        a = (np.pi * self.frequency * (np.asarray(time, dtype=float) - self.delay)) ** 2
        return (1 - 2 * a) * np.exp(-a)

    @property
    def _onset(self) -> float:
        """When the wavelet rises above 1e-8 of its peak."""
        return self.delay - 1.5 / self.frequency

    def _series(self, duration: float) -> Series:
        interval = 1 / (16 * self.frequency)
        time = self.delay + interval * np.arange(-32, 33)
        return Series(self(time), interval, time[0])


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Wavelet:
    """Any time function, as `samples` taken every `sample_interval` seconds from t = `start`.

    It is interpolated as a band-limited signal, and is zero after its last sample. A function that does
    not return to zero, such as a moment that steps up, needs samples up to the end of the run. With a negative
    `start`, as a zero-phase wavelet has, the run starts that early and the record still starts at 0.
    """

    samples: Array
    sample_interval: float
    start: float

    def __init__(self, samples: ArrayLike, sample_interval: float, *, start: float = 0.0) -> None:
        array = checks.real_array("samples", samples, np.float64)
        if array.ndim != 1 or len(array) < 2:
            raise ValueError(f"samples has shape {array.shape}. It must be one row of at least 2 values.")
        interval = checks.positive("sample_interval", sample_interval)
        self.__dict__.update(samples=array, sample_interval=interval, start=checks.finite("start", start))

    def __call__(self, time: ArrayLike) -> Array:
        position = (np.asarray(time, dtype=float) - self.start) / self.sample_interval
        nodes = np.arange(len(self.samples))
        return np.reshape([np.sinc(x - nodes) @ self.samples for x in position.ravel()], position.shape)

    def __repr__(self) -> str:
        start = f", start={self.start:g}" * bool(self.start)
        return f"Wavelet({len(self.samples)} samples, sample_interval={self.sample_interval:g}{start})"

    @property
    def _onset(self) -> float:
        return self.start

    def _series(self, duration: float, samples: Array | None = None) -> Series:
        """`samples` stand in for its own."""
        samples = self.samples if samples is None else samples
        last = int(np.ceil(np.clip((duration - self.start) / self.sample_interval, 0, 1e18) - 1e-6))
        if len(samples) < last:
            return Series(samples, self.sample_interval, self.start)
        # What follows the end of the run cannot be recorded, but a jump there would widen the spectrum.
        tail = max(last // 2, 32)
        while len(samples) < last + tail:
            samples = np.concatenate([samples, 2 * samples[-1] - samples[-2::-1]])
        samples = samples[: last + tail]
        return Series(samples * fade((np.arange(len(samples)) - last) / tail), self.sample_interval, self.start)
