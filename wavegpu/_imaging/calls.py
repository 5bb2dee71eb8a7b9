"""The prestack calls that users make. Each takes the keywords of `simulate` that do not watch the field."""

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
from wavegpu._imaging import conditioning
from wavegpu._imaging.budget import Budget
from wavegpu._imaging.gradient_sum import SurveyGradient
from wavegpu._imaging.input import CheckedGathers, Gather
from wavegpu._imaging.linearised_survey import LinearisedSurvey
from wavegpu._imaging.misfits import Measure, Objective
from wavegpu._imaging.observed import Observed, constant_traces
from wavegpu._imaging.parameters import Carriers, Changes, as_given, parameter_names
from wavegpu._imaging.shot import carrier_of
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
    """The change in a shot's traces, to first order, when `dvp` (m/s, of the model's shape) is added to vp.

    It may be a dict instead, with the change of each parameter, as `migrate` returns one. `mute`, `exact` and the other
    keywords are those of `migrate`.
    """
    changes = dvp if isinstance(dvp, Mapping) else {"vp": dvp}
    stack = LinearisedSurvey(
        "born", model, [checks.instance("shot", shot, Shot)], parameter_names(model, changes), None, keywords
    )
    stack.prepare(*stack.samples_in(duration, sample_interval), exact, mute, Budget())
    return result_of(stack.job, stack.born(Changes.of(model, carriers_of(stack), changes))[0])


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
    """Reverse-time migration, on the model's grid. Without the two filters it is the exact transpose of `born`.

    Args:
        model: the migration model.
        shots: with any sources and receivers.
        data: per shot, a (receiver, time) array from t = 0, a dict of those by component, or a `Result`; or what
            `simulate_survey` returns.
        sample_interval: of the data, in seconds.
        parameters: any of "vp", "vs", "rho", "qp", "qs", "epsilon", "delta", "gamma", the model's stiffnesses and
            "wavelet". The result is then a dict of their images. By default it is that of vp alone, as an array.
        weights: of the traces: a number, an array that broadcasts to (receiver, time), or a dict of those by
            component; or a list with one for each shot.
        mute: a speed in m/s. What arrives with a wave of that speed, or before it, is left out.
        illumination: divide by the energy that the sources bring to each point. The image is then in proportion to the
            reflection coefficient.
        laplacian: filter out the smooth smear that sharp contrasts in the model cause.
        exact: use the source's wavefield at every step, not just as often as its band needs.
        memory: the most that a machine's shots may hold, or each GPU's: bytes, or a size such as "4 GB". The source's
            wavefield is recomputed from checkpoints as far as it does not fit, and those may spill to the host or disk.
        client: a Dask distributed client, to run the shots on its workers.
    """
    illumination, laplacian = checks.flag("illumination", illumination), checks.flag("laplacian", laplacian)
    stack = LinearisedSurvey("migrate", model, shots, parameter_names(model, parameters), client, keywords)
    gathers = prepared(stack, data, weights, sample_interval, exact, mute, Budget.of(memory))
    outcome = stack.transposed(gathers, None, illumination, cropped=illumination or laplacian)
    if illumination or laplacian:
        for name, image in outcome.by_parameter.items():
            outcome.by_parameter[name] = conditioning.filtered(model, name, image, outcome.illumination, laplacian)
    return _as_asked(stack, outcome, parameters)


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
    """The misfit between simulated traces and `data`, and its derivative by vp, or a dict of those by `parameters`.

    The arguments that are not listed here are those of `migrate`. Weights and the mute multiply both traces and data.
    Dead traces, which hold one value throughout, are left out. With spacing="auto", calls for the same shots keep the
    grid of the first while it stays accurate, so that the misfit does not jump as an optimiser changes the model.

    Args:
        misfit: "l2" is half the sum of the squared differences, and "envelope" that of the envelopes. "correlation" is
            the sum over the traces of 1 less their normalised correlation. Or it is a function of one shot's simulated
            traces and its data, in the form that those were given in, which returns the misfit and its derivative by
            the simulated traces.
        estimate_source: pass each shot's traces through the one filter that best matches them to its data.
    """
    stack = LinearisedSurvey("gradient", model, shots, parameter_names(model, parameters), client, keywords)
    objective = Objective.of(misfit, estimate_source)
    budget = Budget.of(memory)
    gathers = prepared(stack, data, weights, sample_interval, exact, mute, budget, for_a_misfit=True)
    outcome = stack.transposed(gathers, objective)
    return outcome.misfit, _as_asked(stack, outcome, parameters)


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
    """`born` and `migrate` as a SciPy LinearOperator.

    It leads from the flattened changes, in the order of `parameters`, to the flattened traces of every shot and, within
    that, of every component.
    """
    stack = LinearisedSurvey("born_operator", model, shots, parameter_names(model, parameters), client, keywords)
    samples, interval = stack.samples_in(duration, sample_interval)
    stack.prepare(samples, interval, exact, mute, Budget.of(memory))
    carriers, records = carriers_of(stack), [shot.receivers.record for shot in stack.shots]
    lengths = [len(own.samples) for own in carriers.values()]
    sizes = [sum(lengths) if name == WAVELET else model.vp.size for name in stack.parameters]
    counts = [len(shot.receivers) * len(shot.receivers.record) for shot in stack.shots]

    def forward(flat: Array) -> Array:
        changes = {
            name: as_given(_cut(own, lengths)) if name == WAVELET else own.reshape(model.shape)
            for name, own in zip(stack.parameters, _cut(flat.ravel(), sizes), strict=True)
        }
        traces = stack.born(Changes.of(model, carriers, changes))
        return np.concatenate([own.ravel() for shot in traces for own in shot.values()], dtype=float)

    def backward(flat: Array) -> Array:
        parts = zip(records, _cut(flat.reshape(-1, samples), counts), strict=True)
        data = (dict(zip(names, np.split(own, len(names)), strict=True)) for names, own in parts)
        outcome = stack.transposed([Gather.unweighted(own) for own in data], None)
        each = (
            outcome.by_wavelets(carriers) if name == WAVELET else [outcome.by_parameter[name]]
            for name in stack.parameters
        )
        return np.concatenate([own.ravel() for arrays in each for own in arrays])

    return LinearOperator((sum(counts) * samples, sum(sizes)), forward, backward, dtype=float)


def _cut(values: Array, sizes: Sequence[int]) -> list[Array]:
    return np.split(values, np.cumsum(sizes)[:-1])


def carriers_of(stack: LinearisedSurvey) -> Carriers:
    wavelets = stack.wavelets if WAVELET in stack.parameters else ()
    return {own: carrier_of(own, stack.duration, stack.interval) for own in wavelets}


def prepared(
    stack: LinearisedSurvey,
    data: Any,
    weights: Any,
    interval: float,
    exact: bool,
    mute: float | None,
    budget: Budget,
    for_a_misfit: bool = False,
) -> Observed:
    """Check the data, plan the stack for their length, and return them ready for use.

    `for_a_misfit` leaves dead traces out, and keeps the grid that earlier calls had. Migration is linear in its data,
    and is no part of an optimiser's loop, so it does neither.
    """
    interval = checks.positive("sample_interval", interval)
    gathers = CheckedGathers(data, weights, stack.shots, interval, stack.model.spacing)
    if for_a_misfit:
        stack.keep_spacing_steady((gathers.samples - 1) * interval)
    stack.prepare(gathers.samples, interval, exact, mute, budget)
    return Observed(gathers, interval, stack.job.options.max_frequency, constant_traces if for_a_misfit else None)


def _as_asked(stack: LinearisedSurvey, outcome: SurveyGradient, parameters: Parameters) -> Any:
    wavelets = outcome.by_wavelets(carriers_of(stack))
    found = {name: as_given(wavelets) if name == WAVELET else outcome.by_parameter[name] for name in stack.parameters}
    return found["vp"] if parameters is None else found
