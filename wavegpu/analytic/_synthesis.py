"""From a frequency response to a trace."""

import math
from collections.abc import Callable

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Receivers, Source, coordinates
from wavegpu._descriptions.wavelets import Ricker, Wavelet


def separations(source: Source, receivers: Receivers, mirrored: bool = False) -> Array:
    """(axis, receiver) from the source, or from its image above z = 0."""
    if (source.y is None) != (receivers.y is None):
        raise ValueError("The source and the receivers must all have a y, or all have none.")
    ndim = 2 if source.y is None else 3
    origin = np.array(coordinates([source], ndim))
    origin[0] *= -1 if mirrored else 1
    offsets = np.array(coordinates([receivers], ndim)) - origin
    if not np.linalg.norm(offsets, axis=0).all():
        raise ValueError("A receiver lies on the source, where the exact solution is infinite. Move it.")
    return offsets


def synthesise(wavelet: Ricker | Wavelet, time: ArrayLike, response: Callable[[Array], Array]) -> Array:
    """(receiver, time), given the Laplace transform of the impulse response as s -> (s, receiver).

    The inversion runs along a line right of the imaginary axis. That damps whatever would wrap around, and
    avoids the singularity at s = 0.
    """
    times = np.atleast_1d(checks.real_array("time", time, np.float64))
    series = wavelet._series(max(float(times.max()), 1e-30))
    span = max(times.max(), series.start + len(series.samples) * series.interval) - min(series.start, times.min())
    count = scipy.fft.next_fast_len(math.ceil(4 * span / series.interval)) | 1
    period = count * series.interval
    damping = 24 / period
    s = damping + 2j * np.pi * scipy.fft.rfftfreq(count, series.interval)
    damped = series.samples * np.exp(-damping * series.interval * np.arange(len(series.samples)))
    spectrum = scipy.fft.rfft(damped, count) / count * np.where(s.imag > 0, 2, 1)
    kept = np.abs(spectrum) > 1e-15 * np.abs(spectrum).max()
    weighted = spectrum[kept, None] * response(s[kept])
    blocks = np.array_split(times - series.start, math.ceil(len(times) / 256))
    return np.vstack([(np.exp(np.outer(block, s[kept])) @ weighted).real for block in blocks]).T
