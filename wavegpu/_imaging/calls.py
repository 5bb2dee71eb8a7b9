"""The public calls of prestack imaging. Each takes the keywords of `simulate` that do not watch the field.

Users may give and get a bare array in the place of a dict or a list of one. That is converted here, and nowhere else.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from wavegpu._basics import checks
from wavegpu._basics.mpi import with_communicator
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._imaging.budget import Budget
from wavegpu._imaging.conditioning import filtered_image
from wavegpu._imaging.gradient_sum import SurveyGradient
from wavegpu._imaging.input import Gather
from wavegpu._imaging.linearised_survey import LinearisedSurvey
from wavegpu._imaging.misfits import Measure, Objective
from wavegpu._imaging.parameters import Perturbation, parameter_names
from wavegpu._imaging.terms import WAVELET
from wavegpu._problem.keywords import SolverKeywords, shows_keywords
from wavegpu._running.result import Result
from wavegpu._running.run import result_of

Shots = Shot | Iterable[Shot]
Parameters = str | Iterable[str] | None
Memory = float | str | None


@with_communicator
@shows_keywords()
def born(
    model: Model,
    dvp: ArrayLike | Mapping[str, Any],
    shot: Shot,
    duration: float,
    *,
    sample_interval: float | None = None,
    mute: float | None = None,
    exact: bool = False,
    **keywords: Unpack[SolverKeywords],
) -> Result:
    """Return the change in a shot's traces, to first order, when the model changes. This is Born modelling.

    Args:
        model: the background model.
        dvp: the change of vp in m/s, in the model's shape. Or a dict with the change of each parameter, as `migrate`
            returns one.
        shot: with any sources and receivers.
        duration: of the record, in seconds.
        sample_interval: of the traces, in seconds. By default it is chosen for the wavelet's band.
        mute: a speed in m/s. What arrives with a wave of that speed, or before it, is left out.
        exact: use the source's wavefield at every step, not just as often as its band needs.
    """
    changes: dict[str, Any] = dict(dvp) if isinstance(dvp, Mapping) else {"vp": dvp}
    shots = [checks.instance("shot", shot, Shot)]
    survey = LinearisedSurvey("born", model, shots, parameter_names(model, changes), None, keywords)
    samples, interval = survey.samples_in(duration, sample_interval)
    survey.prepare(samples, interval, exact, mute, Budget())
    wavelets = survey.sampled_wavelets
    if len(wavelets) == 1:
        changes[WAVELET] = [changes[WAVELET]]
    (traces,) = survey.born(Perturbation.of(model, wavelets, changes))
    return result_of(survey.job, traces)


@with_communicator
@shows_keywords()
def migrate(
    model: Model,
    shots: Shots,
    data: Any,
    sample_interval: float,
    *,
    parameters: Parameters = None,
    weights: Any = None,
    mute: float | None = None,
    illumination: bool = False,
    laplacian: bool = False,
    exact: bool = False,
    memory: Memory = None,
    client: Any = None,
    **keywords: Unpack[SolverKeywords],
) -> Any:
    """Return the reverse-time migration of some data, on the model's grid.

    Without the two filters, `illumination` and `laplacian`, it is the exact transpose of `born`.

    Args:
        model: the migration model.
        shots: one or several, with any sources and receivers.
        data: for each shot, a (receiver, time) array from t = 0, a dict of those by component, or a `Result`. Or what
            `simulate_survey` returns.
        sample_interval: of the data, in seconds.
        parameters: any of "vp", "vs", "rho", "qp", "qs", "epsilon", "delta", "gamma", the model's stiffnesses and
            "wavelet". The result is then a dict of their images. By default it is that of vp alone, as an array.
        weights: of the traces: a number, an array that broadcasts to (receiver, time), or a dict of those by
            component. Or a list with one of these for each shot.
        mute: a speed in m/s. What arrives with a wave of that speed, or before it, is left out.
        illumination: divide by the energy that the sources bring to each point. The image is then in proportion to the
            reflection coefficient.
        laplacian: filter out the smooth smear that sharp contrasts in the model cause.
        exact: use the source's wavefield at every step, not just as often as its band needs.
        memory: the most that a machine's shots may hold, or each GPU's: bytes, or a size such as "4 GB". The source's
            wavefield is recomputed from checkpoints as far as it does not fit, and those may spill to the host or disk.
            By default that wavefield may take half of what is free.
        client: a Dask distributed client, to run the shots on its workers.
    """
    illumination = checks.flag("illumination", illumination)
    laplacian = checks.flag("laplacian", laplacian)
    is_filtered = illumination or laplacian
    survey = LinearisedSurvey("migrate", model, shots, parameter_names(model, parameters), client, keywords)
    gathers = survey.prepare_for_data(
        data, weights, sample_interval, exact=exact, mute=mute, budget=Budget.of(memory), for_a_misfit=False
    )
    images = survey.transposed(gathers, None, illuminates=illumination, crops_absorbers=is_filtered)
    if is_filtered:
        for name, image in images.by_parameter.items():
            images.by_parameter[name] = filtered_image(model, name, image, images.illumination, laplacian)
    return _in_users_form(survey, images, parameters)


@with_communicator
@shows_keywords()
def gradient(
    model: Model,
    shots: Shots,
    data: Any,
    sample_interval: float,
    *,
    parameters: Parameters = None,
    misfit: str | Measure = "l2",
    weights: Any = None,
    estimate_source: bool = False,
    mute: float | None = None,
    exact: bool = False,
    memory: Memory = None,
    client: Any = None,
    **keywords: Unpack[SolverKeywords],
) -> tuple[float, Any]:
    """Return the misfit between simulated traces and `data`, and its gradient on the model's grid.

    Dead traces, which hold one value throughout, are left out. With spacing="auto", calls for the same shots keep the
    grid of the first while it stays accurate, so that the misfit does not jump as an optimiser changes the model.

    Args:
        model: in which the traces are simulated.
        shots: one or several, with any sources and receivers.
        data: for each shot, a (receiver, time) array from t = 0, a dict of those by component, or a `Result`. Or what
            `simulate_survey` returns.
        sample_interval: of the data, in seconds.
        parameters: any of "vp", "vs", "rho", "qp", "qs", "epsilon", "delta", "gamma", the model's stiffnesses and
            "wavelet". The gradient is then a dict with the derivative by each. By default it is that by vp alone, as an
            array.
        misfit: "l2" is half the sum of the squared differences, and "envelope" that of the envelopes. "correlation" is
            the sum over the traces of 1 less their normalised correlation. Or it is a function of one shot's simulated
            traces and its data, in the form that those were given in, which returns the misfit and its derivative by
            the simulated traces.
        weights: that multiply both the traces and the data: a number, an array that broadcasts to (receiver, time), or
            a dict of those by component. Or a list with one of these for each shot.
        estimate_source: pass each shot's traces through the one filter that best matches them to its data.
        mute: a speed in m/s. What arrives with a wave of that speed, or before it, is left out of traces and data.
        exact: use the source's wavefield at every step, not just as often as its band needs.
        memory: the most that a machine's shots may hold, or each GPU's: bytes, or a size such as "4 GB". The source's
            wavefield is recomputed from checkpoints as far as it does not fit, and those may spill to the host or disk.
            By default that wavefield may take half of what is free.
        client: a Dask distributed client, to run the shots on its workers.
    """
    survey = LinearisedSurvey("gradient", model, shots, parameter_names(model, parameters), client, keywords)
    objective = Objective.of(misfit, estimate_source)
    gathers = survey.prepare_for_data(
        data, weights, sample_interval, exact=exact, mute=mute, budget=Budget.of(memory), for_a_misfit=True
    )
    derivatives = survey.transposed(gathers, objective)
    return derivatives.misfit, _in_users_form(survey, derivatives, parameters)


@shows_keywords(without=("comm",))
def born_operator(
    model: Model,
    shots: Shots,
    duration: float,
    *,
    sample_interval: float | None = None,
    parameters: Parameters = None,
    mute: float | None = None,
    exact: bool = False,
    memory: Memory = None,
    client: Any = None,
    **keywords: Unpack[SolverKeywords],
) -> LinearOperator:
    """Return a SciPy LinearOperator that applies `born`, and whose transpose applies `migrate`.

    It leads from the flattened changes, in the order of `parameters`, to the flattened traces of every shot and, within
    that, of every component.

    Args:
        model: the background model.
        shots: one or several, with any sources and receivers.
        duration: of the record, in seconds.
        sample_interval: of the traces, in seconds. By default it is chosen for the wavelet's band.
        parameters: any of "vp", "vs", "rho", "qp", "qs", "epsilon", "delta", "gamma", the model's stiffnesses and
            "wavelet". By default it is vp alone.
        mute: a speed in m/s. What arrives with a wave of that speed, or before it, is left out.
        exact: use the source's wavefield at every step, not just as often as its band needs.
        memory: the most that a machine's shots may hold in the transpose, or each GPU's: bytes, or a size such as
            "4 GB". The source's wavefield is recomputed from checkpoints as far as it does not fit.
        client: a Dask distributed client, to run the shots on its workers.
    """
    survey = LinearisedSurvey("born_operator", model, shots, parameter_names(model, parameters), client, keywords)
    samples, interval = survey.samples_in(duration, sample_interval)
    survey.prepare(samples, interval, exact, mute, Budget.of(memory))
    wavelets = survey.sampled_wavelets
    wavelet_sizes = [len(wavelet.samples) for wavelet in wavelets.values()]
    parameter_sizes = [sum(wavelet_sizes) if name == WAVELET else model.vp.size for name in survey.parameters]
    trace_counts = [len(shot.receivers) * len(shot.receivers.record) for shot in survey.shots]

    def forward(flat_changes: Array) -> Array:
        changes = {
            name: _split(change, wavelet_sizes) if name == WAVELET else change.reshape(model.shape)
            for name, change in zip(survey.parameters, _split(flat_changes.ravel(), parameter_sizes), strict=True)
        }
        by_shot = survey.born(Perturbation.of(model, wavelets, changes))
        return np.concatenate([traces.ravel() for gather in by_shot for traces in gather.values()], dtype=float)

    def transposed(flat_traces: Array) -> Array:
        gathers = []
        for shot, traces in zip(survey.shots, _split(flat_traces.reshape(-1, samples), trace_counts), strict=True):
            components = shot.receivers.record
            gathers.append(Gather.unweighted(dict(zip(components, np.split(traces, len(components)), strict=True))))
        images = survey.transposed(gathers, None)
        parts: list[Array] = []
        for name in survey.parameters:
            parts += images.by_wavelets_in(wavelets) if name == WAVELET else [images.by_parameter[name]]
        return np.concatenate([part.ravel() for part in parts])

    return LinearOperator((sum(trace_counts) * samples, sum(parameter_sizes)), forward, transposed, dtype=float)


def _split(array: Array, sizes: Sequence[int]) -> list[Array]:
    """Return an array cut along its first axis into parts of these lengths."""
    return np.split(array, np.cumsum(sizes)[:-1])


def _in_users_form(survey: LinearisedSurvey, derivatives: SurveyGradient, parameters: Parameters) -> Any:
    """Return the derivatives as a dict by parameter, or that by vp alone if the user named no `parameters`.

    That by "wavelet" is one array if all sources share a wavelet, and else a list in the order of their first use.
    """
    if parameters is None:
        return derivatives.by_parameter["vp"]
    by_wavelet = derivatives.by_wavelets_in(survey.sampled_wavelets)
    by_name = derivatives.by_parameter | {WAVELET: by_wavelet[0] if len(by_wavelet) == 1 else by_wavelet}
    return {name: by_name[name] for name in survey.parameters}
