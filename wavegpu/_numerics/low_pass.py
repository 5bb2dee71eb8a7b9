"""The zero-phase low-pass filter that `max_frequency` stands for. It filters wavelets and data alike."""

import math

import numpy as np
import scipy.fft

from wavegpu._basics.types import Array
from wavegpu._descriptions.wavelets import fade

PASS_BAND = 0.7  # of max_frequency: up to here nothing is changed
RINGING_PERIODS = 12.0  # of max_frequency, beyond which the impulse response is below 1e-4 of its peak


def low_pass_gain(frequency: Array, max_frequency: float) -> Array:
    """Return the gain at frequencies in Hz: 1 up to 0.7 times `max_frequency`, and 0 from `max_frequency` on."""
    return fade((frequency / max_frequency - PASS_BAND) / (1 - PASS_BAND), 2.0)


def low_passed_traces(traces: Array, interval: float, max_frequency: float) -> Array:
    """Return traces filtered as the wavelets are. They are sampled every `interval` seconds along their last axis.

    They are taken to be zero before their first sample. What follows their last sample is not known, and a zero-phase
    filter looks ahead, so the last few periods of `max_frequency` are exact only if the traces have died away by
    then. The record is continued by a faded point reflection, so that its abrupt end does not ring.
    """
    count = traces.shape[-1]
    ringing = math.ceil(RINGING_PERIODS / max_frequency / interval)
    samples = np.asarray(traces, float)
    reflected = min(count - 1, ringing // 4)
    continuation = 2 * samples[..., -1:] - samples[..., ::-1][..., 1 : reflected + 1]
    taper = fade((np.arange(reflected) + 1) / (reflected + 1), 2.0)
    samples = np.concatenate([samples, continuation * taper], axis=-1)
    length = scipy.fft.next_fast_len(samples.shape[-1] + ringing, real=True)
    gain = low_pass_gain(scipy.fft.rfftfreq(length, interval), max_frequency)
    return scipy.fft.irfft(scipy.fft.rfft(samples, length) * gain, length)[..., :count]
