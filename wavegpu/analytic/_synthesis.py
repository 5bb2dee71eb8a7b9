"""What the exact solutions share: the offsets of the receivers, and traces from a response in the Laplace domain."""

import math
from collections.abc import Callable

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Receivers, Source, coordinates

_PERIOD_FACTOR = 4  # the transform's period is at least this many times the span of the wavelet and the traces
_DAMPING_PER_PERIOD = 24  # what wraps around from the next period is damped by exp(-24)
_TIMES_PER_BLOCK = 256  # samples that are summed at once, which bounds the memory


def receiver_offsets(source: Source, receivers: Receivers, mirrored: bool = False) -> Array:
    """Return the vectors in metres, (axis, receiver), from a source or, if `mirrored`, from its image in z = 0."""
    if (source.y is None) != (receivers.y is None):
        raise ValueError("The source and the receivers must all have a y, or all have none.")
    ndim = 2 if source.y is None else 3
    origin = np.array(coordinates([source], ndim))
    if mirrored:
        origin[0] *= -1
    offsets = np.array(coordinates([receivers], ndim)) - origin
    if not np.linalg.norm(offsets, axis=0).all():
        raise ValueError("A receiver lies on the source, where the exact solution is infinite. Move it.")
    return offsets


def synthesise(source: Source, time: ArrayLike, response: Callable[[Array], Array]) -> Array:
    """Return the traces, (receiver, time), of an impulse response convolved with a source's time function.

    `time` holds any times in seconds. `response` maps values of the Laplace variable s to the impulse response's
    transform, as (s, receiver). The inverse transform runs along a line to the right of the imaginary axis. That damps
    whatever would wrap around, and avoids the singularity at s = 0.
    """
    times = np.atleast_1d(checks.real_array("time", time, np.float64)) - source.delay
    series = source.wavelet._series(max(float(times.max()), 1e-30))
    wavelet_end = series.start + len(series.samples) * series.interval
    span = max(times.max(), wavelet_end) - min(series.start, times.min())
    count = scipy.fft.next_fast_len(math.ceil(_PERIOD_FACTOR * span / series.interval)) | 1  # odd, so without Nyquist
    damping = _DAMPING_PER_PERIOD / (count * series.interval)
    s = damping + 2j * np.pi * scipy.fft.rfftfreq(count, series.interval)

    damped = series.samples * np.exp(-damping * series.interval * np.arange(len(series.samples)))
    # A positive frequency stands for its negative one too.
    spectrum = scipy.fft.rfft(damped, count) / count * np.where(s.imag > 0, 2, 1)
    significant = np.abs(spectrum) > 1e-15 * np.abs(spectrum).max()
    s = s[significant]
    amplitudes = source.amplitude * spectrum[significant, None] * response(s)

    blocks = np.array_split(times - series.start, math.ceil(len(times) / _TIMES_PER_BLOCK))
    return np.vstack([(np.exp(np.outer(block, s)) @ amplitudes).real for block in blocks]).T
