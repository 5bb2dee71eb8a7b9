"""The two calls that users make."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, Literal, ParamSpec, TypeVar

from numpy.typing import ArrayLike, DTypeLike

from wavegpu._acquisition import Shot
from wavegpu._boundaries.description import Boundary
from wavegpu._boundaries.stretch import Stretch
from wavegpu._files import PathLike
from wavegpu._io.results import run_to_file
from wavegpu._model import Model
from wavegpu._planning.plan import Job, Plan
from wavegpu._planning.planner import make_plan
from wavegpu._planning.settings import Callback, Settings
from wavegpu._result import Result
from wavegpu._running.run import run
from wavegpu.operators import Operator

P = ParamSpec("P")
R = TypeVar("R")

ABSORBING = Boundary()


def prepare(
    model: Model,
    shot: Shot,
    duration: float,
    *,
    sample_interval: float | None = None,
    operator: str | Operator = "auto",
    integrator: str = "auto",
    boundary: Boundary = ABSORBING,
    spacing: float | Sequence[float] | Literal["auto"] | None = None,
    stretch: Stretch | Literal["auto"] | None = "auto",
    staggered: bool = True,
    dt: float | None = None,
    dispersion_correction: bool = True,
    snapshots: ArrayLike | None = None,
    snapshot_fields: str | Sequence[str] | None = None,
    energy: bool = False,
    backend: str = "auto",
    dtype: DTypeLike = "float32",
    threads: int | None = None,
    progress: bool | None = None,
    callback: Callback | None = None,
    callback_interval: float | None = None,
    output: PathLike | None = None,
) -> tuple[Plan, Job]:
    """
    Args:
        model: the medium.
        shot: the sources and receivers.
        duration: of the record, in seconds.
        sample_interval: of the traces, in seconds. By default a round number that gives at least four
            samples a period at the top frequency.
        operator: "auto" (a minimax stencil fitted to the wavelet), a name such as "taylor-8", or an object
            from `wg.operators`.
        integrator: "auto" (leapfrog), "leapfrog", "symplectic3" or "rk4".
        boundary: a `wg.Boundary`; by default a PML all around.
        spacing: None for the model's own grid, metres to resample to, or "auto" for the cheapest grid that
            stays accurate.
        stretch: a finer mesh under a free surface. "auto" adds one over a solid, for accurate Rayleigh waves.
        staggered: False puts the acoustic and elastic fields on one regular grid.
        dt: the time step in seconds; by default just below the stability limit.
        dispersion_correction: remove the time-stepping error from traces and snapshots.
        snapshots: times in seconds at which to keep the whole field.
        snapshot_fields: the components to keep; by default those that the receivers record. With density there
            are also "divergence" and "curl" ("curl_x", "curl_y" and "curl_z" in 3-D) of the velocity.
        energy: record the total energy within the model, as `result.energy`. It needs density.
        backend: "auto", "cuda", "cpu" or "numpy".
        dtype: "float32" or "float64".
        threads: for "cpu". By default WAVEGPU_THREADS, OMP_NUM_THREADS or every core.
        progress: by default a bar appears on long runs in a terminal or notebook.
        callback: called as callback(time, fields), where `fields` maps a component to its array on the
            model's grid. Return True or raise StopIteration to end the record there.
        callback_interval: seconds between calls; by default a hundredth of the duration.
        output: a .h5 or .sgy file to save the result in. Snapshots stream to HDF5, so they need not fit in memory.
    """
    keywords = {name: value for name, value in locals().items() if name not in ("model", "shot")}
    return make_plan(model, shot, Settings(**keywords))


def _takes_arguments_of(source: Callable[P, Any]) -> Callable[[Callable[..., R]], Callable[P, R]]:
    """Give a function the parameters of another, for help(), editors and type checkers."""

    def decorate(function: Callable[..., R]) -> Callable[P, R]:
        returns = function.__annotations__["return"]
        function.__signature__ = inspect.signature(source).replace(return_annotation=returns)  # type: ignore[attr-defined]
        function.__doc__ = f"{function.__doc__}\n\n{inspect.cleandoc(source.__doc__ or '')}"
        return function

    return decorate


@_takes_arguments_of(prepare)
def plan(*args: Any, **kwargs: Any) -> Plan:
    """What `simulate` would do with these arguments, without running it."""
    return prepare(*args, **kwargs)[0]


@_takes_arguments_of(prepare)
def simulate(*args: Any, **kwargs: Any) -> Result:
    """Fire a shot in a model and record it."""
    chosen, job = prepare(*args, **kwargs)
    return run(chosen, job) if job.settings.output is None else run_to_file(chosen, job, job.settings.output)
