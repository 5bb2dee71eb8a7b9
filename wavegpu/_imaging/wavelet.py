"""Estimating the sources' wavelet by a matching filter."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Unpack

import numpy as np
import scipy.fft

from wavegpu._basics import checks
from wavegpu._basics.mpi import with_communicator
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.wavelets import Wavelet, fade
from wavegpu._imaging.budget import Budget
from wavegpu._imaging.conditioning import end_time
from wavegpu._imaging.input import Gather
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
    """Return the one wavelet with which the shots best fit their data in this model.

    The shots' present wavelet is the first guess. The estimate lies within its band, and starts at t = 0, or as early
    as it does. Dead traces, which hold one value throughout, are left out.

    Args:
        model: in which the traces are simulated.
        shots: one or several, whose sources share one wavelet.
        data: for each shot, a (receiver, time) array from t = 0, a dict of those by component, or a `Result`. Or what
            `simulate_survey` returns.
        sample_interval: of the data and of the estimate, in seconds.
        length: the time by which the estimate has faded out, in seconds. By default it is twice as late as the first
            guess ends.
        weights: that multiply both the traces and the data: a number, an array that broadcasts to (receiver, time), or
            a dict of those by component. Or a list with one of these for each shot.
        mute: a speed in m/s. What arrives with a wave of that speed, or before it, is left out of traces and data.
        client: a Dask distributed client, to run the shots on its workers.
    """
    survey = LinearisedSurvey("estimate_wavelet", model, shots, (), client, keywords)
    gathers = survey.prepare_for_data(
        data, weights, sample_interval, exact=False, mute=mute, budget=Budget(), for_a_misfit=True
    )
    if len(survey.wavelets) > 1:
        raise ValueError(
            f"estimate_wavelet needs sources that share one wavelet, and these have {len(survey.wavelets)}."
        )
    (guess,) = survey.wavelets
    interval = survey.interval
    end = 2 * end_time(guess._series(survey.duration)) if length is None else checks.positive("length", length)
    early_samples = math.ceil(max(0.0, -guess._onset) / interval - 1e-6)  # before t = 0
    late_samples = max(2, min(math.ceil(end / interval) + 1, survey.samples))
    time = interval * np.arange(-early_samples, late_samples)

    fft_length = padded_length(survey.samples + early_samples)
    cross_spectrum, power = _cross_spectrum_and_power(survey, gathers, fft_length)
    if not power.any():
        raise ValueError(
            "No wave reaches a receiver within the record, the weights and the mute, so nothing can be matched."
        )
    guess_spectrum = scipy.fft.rfft(guess(interval * np.arange(-early_samples, survey.samples)), fft_length)
    spectrum = guess_spectrum * cross_spectrum / (power + WATER_LEVEL * power.mean())
    samples = scipy.fft.irfft(spectrum, fft_length)[: len(time)]
    taper = fade(4 * time / time[-1] - 3, 2.0)  # over the last quarter
    return Wavelet(samples * taper, interval, start=time[0])


def _cross_spectrum_and_power(survey: LinearisedSurvey, gathers: Sequence[Gather], length: int) -> tuple[Array, Array]:
    """Simulate a survey, and return the weighted traces' cross-spectrum with the data and their power spectrum.

    Both are summed over all traces, and are those of FFTs of this length.
    """
    cross_spectrum = np.zeros(())
    power = np.zeros(())
    with survey.simulated() as simulated:
        for number, (traces, mute) in enumerate(simulated):
            gather = gathers[number]
            for name, data in gather.data.items():
                trace_spectra = scipy.fft.rfft(mute * gather.weights[name] * traces[name], length)
                data_spectra = scipy.fft.rfft(mute * gather.weights[name] * data, length)
                cross_spectrum = cross_spectrum + (trace_spectra.conj() * data_spectra).sum(axis=0)
                power = power + (np.abs(trace_spectra) ** 2).sum(axis=0)
    return cross_spectrum, power
