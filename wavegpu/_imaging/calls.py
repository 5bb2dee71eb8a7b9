"""The prestack calls that users make. Each takes the keywords of `simulate` that do not watch the field."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._imaging import conditioning
from wavegpu._imaging import input as given
from wavegpu._imaging.stack import Stack
from wavegpu._running.result import Result
from wavegpu._running.run import result_of

Shots = Shot | Iterable[Shot]


def born(
    model: Model,
    dvp: ArrayLike,
    shot: Shot,
    duration: float,
    *,
    sample_interval: float | None = None,
    mute: float | None = None,
    exact: bool = False,
    **options: Any,
) -> Result:
    """The change in a shot's traces, to first order, when `dvp` (m/s, of the model's shape) is added to vp.

    `mute`, `exact` and the other keywords are those of `migrate`.
    """
    stack = Stack("born", model, [checks.instance("shot", shot, Shot)], None, options)
    stack.prepare(*stack.samples_in(duration, sample_interval), exact, mute, None)
    return result_of(stack.plan, stack.job, {"pressure": stack.born(dvp)[0]})


def migrate(
    model: Model,
    shots: Shots,
    data: Any,
    sample_interval: float,
    *,
    mute: float | None = None,
    illumination: bool = False,
    laplacian: bool = False,
    exact: bool = False,
    memory_limit: float | None = None,
    client: Any = None,
    **options: Any,
) -> Array:
    """Reverse-time migration, on the model's grid. Without the two filters it is the exact transpose of `born`.

    Args:
        model: the migration velocity.
        shots: with pressure sources.
        data: per shot, a (receiver, time) array from t = 0 or a `Result`; or what `simulate_survey` returns.
        sample_interval: of the data, in seconds.
        mute: a speed in m/s. What arrives with a wave of that speed, or before it, is left out.
        illumination: divide by the energy that the sources bring to each point.
        laplacian: filter out the smooth smear that sharp contrasts in the model cause.
        exact: use the source's wavefield at every step, not just as often as its band needs.
        memory_limit: bytes for that wavefield; by default half of what is free. The rest is recomputed.
        client: a Dask distributed client, to run the shots on its workers.
        options: keywords of `simulate`, such as boundary, operator, spacing, backend and dtype.
    """
    illumination, laplacian = checks.flag("illumination", illumination), checks.flag("laplacian", laplacian)
    stack = Stack("migrate", model, shots, client, options)
    gathers = _prepared(stack, data, sample_interval, exact, mute, memory_limit)
    outcome = stack.transposed(gathers, illuminate=illumination, cropped=illumination or laplacian)
    image = outcome.image
    if illumination:
        image = conditioning.compensated(image, np.asarray(outcome.illumination), model.vp)
    return conditioning.laplacian_filtered(image, model.spacing) if laplacian else image


def gradient(
    model: Model,
    shots: Shots,
    data: Any,
    sample_interval: float,
    *,
    mute: float | None = None,
    exact: bool = False,
    memory_limit: float | None = None,
    client: Any = None,
    **options: Any,
) -> tuple[float, Array]:
    """Half the sum of the squared differences between simulated traces and `data`, and its derivative by vp.

    The arguments are those of `migrate`.
    """
    stack = Stack("gradient", model, shots, client, options)
    outcome = stack.transposed(_prepared(stack, data, sample_interval, exact, mute, memory_limit), subtracted=True)
    return outcome.misfit, outcome.image


def born_operator(
    model: Model,
    shots: Shots,
    duration: float,
    *,
    sample_interval: float | None = None,
    mute: float | None = None,
    exact: bool = False,
    memory_limit: float | None = None,
    client: Any = None,
    **options: Any,
) -> LinearOperator:
    """`born` and `migrate` as a SciPy LinearOperator, from a flattened dvp to every shot's flattened traces."""
    stack = Stack("born_operator", model, shots, client, options)
    samples, interval = stack.samples_in(duration, sample_interval)
    stack.prepare(samples, interval, exact, mute, memory_limit)
    ends = np.cumsum([len(shot.receivers) for shot in stack.shots])
    return LinearOperator(
        (int(ends[-1]) * samples, model.vp.size),
        lambda dvp: np.concatenate(stack.born(dvp.reshape(model.shape)), dtype=float).ravel(),
        lambda data: stack.transposed(np.split(data.reshape(-1, samples), ends[:-1])).image.ravel(),
        dtype=float,
    )


def _prepared(stack: Stack, data: Any, interval: float, *choices: Any) -> Sequence[Any]:
    interval = checks.positive("sample_interval", interval)
    gathers = given.gathers(data, stack.shots, interval, 0.02 * min(stack.planner.model.spacing))
    stack.prepare(given.gather(gathers, stack.shots, 0, interval).shape[1], interval, *choices)
    return gathers
