"""The keywords that the public calls share: their types for editors and type checkers, and their text for help()."""

import inspect
import textwrap
from collections.abc import Callable, Collection, Sequence
from functools import cache
from typing import Any, Literal, TypedDict, TypeVar, get_args

from numpy.typing import ArrayLike, DTypeLike

from wavegpu._basics.files import PathLike
from wavegpu._descriptions.boundary import Boundary
from wavegpu._descriptions.fixed_plan import FixedPlan
from wavegpu._descriptions.stretch import Stretch
from wavegpu._numerics.operators.operator import Operator
from wavegpu._problem.options import DEFAULTS, Callback

Function = TypeVar("Function", bound=Callable[..., Any])


class SolverKeywords(TypedDict, total=False):
    """The numerics and the resources, which every call that runs the solver takes."""

    operator: str | Operator
    integrator: str
    boundary: Boundary
    spacing: float | Sequence[float] | Literal["auto", "model"]
    max_frequency: float | None
    tolerance: float
    stretch: Stretch | Literal["auto"] | None
    surfaces: str
    staggered: bool
    dt: float | None
    dispersion_correction: bool
    dtype: DTypeLike
    plan: FixedPlan | None
    backend: str
    threads: int | None
    devices: Sequence[int] | None
    comm: Any
    progress: bool | None


class SurveyKeywords(SolverKeywords, total=False):
    """The solver's keywords, and those for what each shot of a survey keeps."""

    sample_interval: float | None
    snapshots: ArrayLike | None
    snapshot_fields: str | Sequence[str] | None
    energy: bool


class SimulateKeywords(SurveyKeywords, total=False):
    """All the keywords of `simulate`."""

    callback: Callback | None
    callback_interval: float | None
    output: PathLike | None


DESCRIPTIONS = {
    "operator": """The spatial derivative: "auto" for a minimax stencil that is fitted to the wavelet, a name such as
        "taylor-8", or an object from `wg.operators`.""",
    "integrator": 'The time integrator: "auto" (leapfrog), "leapfrog", "symplectic3" or "rk4".',
    "boundary": "A `wg.Boundary`. By default there are absorbers all around, as wide as the waves need.",
    "spacing": """The grid: "auto" for the cheapest one that meets `tolerance`, "model" for the model's own, or the
        metres to resample to.""",
    "max_frequency": """In Hz. Every wavelet is low-passed with zero phase: it is unchanged up to 0.7 times this, and
        zero from this on. The grid then has to hold only that band.""",
    "tolerance": """The misfit that the automatic choices aim for. A run warns if it is expected to miss that with
        spacing="auto", or twice that on any other grid.""",
    "stretch": """Finer rows under a free surface that is a mirror. "auto" adds them over a solid, and None never does.
        A `wg.Stretch` sets them, and so needs a rectangular grid.""",
    "surfaces": """What the grid follows. "auto" is the free surface of a solid, the model's topography and horizons,
        and the surfaces that its arrays show. "given" leaves out the last. With "image" it follows none: the grid is
        rectangular, and a free surface is a mirror.""",
    "staggered": "False puts the acoustic and the elastic fields on one regular grid.",
    "dt": "The time step in seconds. By default it lies just below the CFL limit.",
    "dispersion_correction": "Whether to remove the time-stepping error from the traces and the snapshots.",
    "dtype": 'The precision: "float32" or "float64".',
    "plan": "A `wg.FixedPlan`, which keeps every decision as it is while the model changes.",
    "backend": '"auto", "cuda", "cpu" or "numpy".',
    "threads": 'The number of threads for "cpu". By default it is WAVEGPU_THREADS, OMP_NUM_THREADS or every core.',
    "devices": """The GPUs to cut the grid over, such as [0, 1]. By default a shot runs on the current one, or on all
        that are present if it does not fit there.""",
    "comm": """An mpi4py communicator, such as MPI.COMM_WORLD, to cut the grid over its ranks. Each rank makes the same
        call and gets the result, and rank 0 writes any output. A machine's ranks take its GPUs, or `devices`, in
        turn.""",
    "progress": "Whether to show progress. By default a bar appears on long runs in a terminal or a notebook.",
    "sample_interval": """The interval of the traces in seconds. By default it is a round number that gives at least
        four samples a period at the top frequency.""",
    "snapshots": "The times in seconds at which to keep the whole wavefield.",
    "snapshot_fields": """The components that snapshots keep, by default those that the receivers record. A model with
        density also has the "divergence" and the "curl" of the velocity ("curl_x", "curl_y" and "curl_z" in 3-D).""",
    "energy": "Whether to record the total energy within the model, as `result.energy`. It needs density.",
    "callback": """A function that is called as callback(time, fields) while the run goes on. `fields` maps a component
        to its array on the model's grid. Return True or raise StopIteration to end the record there.""",
    "callback_interval": "The seconds between two calls of the callback, by default a hundredth of the duration.",
    "output": """A .h5 or .sgy file to save the result in. It replaces an earlier result, but no other file. Snapshots
        stream to HDF5, so they need not fit in memory.""",
}


def shows_keywords(without: Collection[str] = ()) -> Callable[[Function], Function]:
    """Make help() list the keywords of a function's `**keywords: Unpack[...]`, with their defaults and meanings.

    Type checkers and editors read that annotation by themselves. The function refuses the keywords in `without`.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        *parameters, packed = signature.parameters.values()
        (keywords,) = get_args(packed.annotation)
        types = {name: kind for name, kind in keywords.__annotations__.items() if name not in without}
        for name, kind in types.items():
            default = DEFAULTS.get(name)
            parameters.append(inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind))
        function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        entries = [_entry(name) for name in types if name in DESCRIPTIONS]
        function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", "Keyword Args:", *entries])
        return function

    return decorate


@cache
def _entry(name: str) -> str:
    text = " ".join([f"{name}:", *DESCRIPTIONS[name].split()])
    return textwrap.fill(text, 112, initial_indent=" " * 4, subsequent_indent=" " * 8)
