"""Estimating the sources' wavelet by a matching filter."""

import math
from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
import scipy.fft

from wavegpu._basics import checks
from wavegpu._basics.mpi import with_communicator
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.wavelets import Wavelet, fade
from wavegpu._imaging.budget import Budget
from wavegpu._imaging.calls import prepared
from wavegpu._imaging.conditioning import end_of
from wavegpu._imaging.linearised_survey import LinearisedSurvey
from wavegpu._imaging.misfits import WATER_LEVEL, padded_length
from wavegpu._problem.keywords import SolverKeywords, shows_keywords


@with_communicator
@shows_keywords()
def estimate_wavelet(
    model: Model,
    shots: Shot | Iterable[Shot],
    data: Any,
    sample_interval: float,
    *,
    length: float | None = None,
    weights: Any = None,
    mute: float | None = None,
    client: Any = None,
    **keywords: Unpack[SolverKeywords],
) -> Wavelet:
    """The one wavelet with which the shots best fit their data in this model, within the band of that which they have.

    It starts at t = 0, or as early as theirs, and has faded out after `length` seconds: by default twice as late as
    theirs ends. The other arguments are those of `gradient`.
    """
    stack = LinearisedSurvey("estimate_wavelet", model, shots, (), client, keywords)
    gathers = prepared(stack, data, weights, sample_interval, False, mute, Budget(), for_a_misfit=True)
    if len(stack.wavelets) > 1:
        raise ValueError(
            f"estimate_wavelet needs sources that share one wavelet, and these have {len(stack.wavelets)}."
        )
    given, interval = stack.wavelets[0], stack.interval
    end = 2 * end_of(given._series(stack.duration)) if length is None else checks.positive("length", length)
    early = math.ceil(max(0.0, -given._onset) / interval - 1e-6)
    time = interval * np.arange(-early, max(2, min(math.ceil(end / interval) + 1, stack.samples)))

    count, cross, power = padded_length(stack.samples + early), np.zeros(()), np.zeros(())
    with stack.simulated() as simulated:
        for number, (traces, muting) in enumerate(simulated):
            gather = gathers[number]
            for name, values in gather.data.items():
                ours, theirs = (
                    scipy.fft.rfft(muting * gather.weights[name] * a, count) for a in (traces[name], values)
                )
                cross, power = cross + (ours.conj() * theirs).sum(axis=0), power + (np.abs(ours) ** 2).sum(axis=0)
    if not power.any():
        raise ValueError(
            "No wave reaches a receiver within the record, the weights and the mute, so nothing can be matched."
        )
    spectrum = scipy.fft.rfft(given(interval * (np.arange(stack.samples + early) - early)), count)
    samples = scipy.fft.irfft(spectrum * cross / (power + WATER_LEVEL * power.mean()), count)[: len(time)]
    return Wavelet(samples * fade(4 * time / time[-1] - 3, 2.0), interval, start=time[0])
