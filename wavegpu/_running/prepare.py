"""From the user's arguments to a plan, and to what running it needs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike, DTypeLike

from wavegpu import _backends
from wavegpu._basics.files import PathLike
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.boundary import Boundary
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.stretch import Stretch
from wavegpu._discretisation.resample import medium_on
from wavegpu._discretisation.scheme import Scheme
from wavegpu._numerics.operators.operator import Operator
from wavegpu._planning.plan import Plan
from wavegpu._planning.planner import Offer, make_plan
from wavegpu._planning.settings import Callback, Settings


@dataclass(frozen=True, eq=False)
class Job:
    """What a plan needs in order to be run."""

    model: Model
    shot: Shot
    settings: Settings
    scheme: Scheme
    snapshot_fields: tuple[str, ...]
    host_bytes: int  # what is needed beside the back end's own arrays


def offer(name: str) -> Offer:
    backend, why = _backends.select(name)
    return Offer(backend.name, why, medium_on, lambda method: backend.memory_bytes(Scheme.of(method)))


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
    return job_for(model, shot, Settings(streamed=output is not None, **keywords))


def job_for(model: Model, shot: Shot, settings: Settings) -> tuple[Plan, Job]:
    plan, method, fields, host_bytes = make_plan(model, shot, settings, offer(settings.backend))
    return plan, Job(model, shot, settings, Scheme.of(method), fields, host_bytes)
