"""From the user's arguments to a plan, and to what running it needs."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, Literal

from numpy.typing import ArrayLike, DTypeLike

from wavegpu import _backends
from wavegpu._accuracy import hints
from wavegpu._backends.decomposition import Decomposition, Indivisible, divide
from wavegpu._backends.places import places_of
from wavegpu._basics import checks, mapped
from wavegpu._basics.files import PathLike
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.boundary import Boundary
from wavegpu._descriptions.fixed_plan import FixedPlan
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.stretch import Stretch
from wavegpu._medium.layer_medium import medium_in_layers
from wavegpu._medium.resample import medium_on
from wavegpu._numerics.boxes import Box, box_of
from wavegpu._numerics.operators.operator import Operator
from wavegpu._outputs.snapshot_schedule import SnapshotSchedule
from wavegpu._planning import agreement, band, footprint
from wavegpu._planning.fixed_plan import Held
from wavegpu._planning.plan import Plan
from wavegpu._planning.planner import Decisions, Offer, Study
from wavegpu._planning.run_time import expected_seconds
from wavegpu._planning.spreading import cards_for
from wavegpu._problem import support
from wavegpu._problem.options import TOLERANCE, Callback, Devices, Options
from wavegpu._problem.placing import place_shot
from wavegpu._scheme.curvilinear import scheme_of
from wavegpu._scheme.scheme import Scheme
from wavegpu.causes import Cause


@dataclass(frozen=True, eq=False)
class Job:
    """What a plan needs in order to be run."""

    model: Model
    shot: Shot
    settings: Options
    scheme: Scheme
    snapshot_fields: tuple[str, ...]
    snapshots: SnapshotSchedule
    host_bytes: int  # what is needed beside the back end's own arrays
    doubts: dict[Cause, str]  # what to warn of, by its cause
    decomposition: Decomposition | None = None  # with devices or ranks
    refinement: str = ""  # why "auto" took a finer grid than the model's, if it did, and how to avoid that

    @property
    def cells(self) -> Box:
        """That this process runs."""
        return self.decomposition.cells if self.decomposition else box_of(self.scheme.shape)


class Preparer:
    """For shots with the same wavelets and components. Those that get the same method share one scheme."""

    def __init__(self, model: Model, first: Shot, settings: Options) -> None:
        backend, why = _backends.select(settings.backend)
        for name, array in model._arrays.items():
            mapped.require_unchanged(name, array)
        agreement.require_same_arguments(model, settings)
        agreement.require_same_points(first, settings.comm)
        self.backend, self.scheme, self.schedule = backend, lru_cache(16)(scheme_of), lru_cache(16)(SnapshotSchedule)
        self.solver_bytes = lru_cache(16)(backend.memory_bytes)
        self._take(settings)
        communicator = settings.comm
        offer = Offer(
            backend.name,
            why,
            partial(medium_on, communicator=communicator),
            partial(medium_in_layers, communicator=communicator),
            communicator.size,
        )
        self.held = Held(settings.plan, model, first, settings, offer) if settings.plan else None
        self.study = self.held.study if self.held else Study(model, first, settings, offer)
        self.model = self.held.model if self.held else model

    def _take(self, settings: Options) -> None:
        self.settings, cards = settings, settings.devices
        spread = cards or settings.comm.size > 1
        self.places = places_of(self.backend.name, settings.comm, cards and cards.numbers) if spread else ()
        self.last: tuple[Scheme, Decomposition, str] | None = None

    def on(self, cards: Devices) -> "Preparer":
        """No decision depends on where it runs."""
        other = copy(self)
        other._take(replace(self.settings, devices=cards))
        return other

    def decide(self, shot: Shot) -> Decisions:
        agreement.require_same_points(shot, self.settings.comm)
        return self.held.decide(shot) if self.held else self.study.decide(shot)

    def sampled_every(self, interval: float | None) -> "Preparer":
        """No decision depends on the traces' interval, so the two share them all."""
        other = copy(self)
        other.settings = replace(self.settings, sample_interval=interval)
        return other

    def __call__(self, shot: Shot) -> tuple[Plan, Job]:
        study, settings, shot = self.study, self.settings, place_shot(self.study.model, shot)
        decided = self.decide(shot)
        scheme, fields = self.scheme(decided.method), support.snapshot_fields(decided.method.equation, shot, settings)
        interval = study.check_length(decided, settings.sample_interval)
        snapshots = self.schedule(scheme, tuple(settings.snapshots), fields)
        sums, sparse = (
            footprint.sums(scheme, settings, snapshots),
            footprint.sparse_bytes(scheme, shot, settings.duration),
        )

        def bytes_of(own: Scheme) -> int:
            return self.solver_bytes(own) + (sums and sums * self.backend.sum_bytes(own))

        decomposition, words = self._divided(scheme, lambda own: bytes_of(own) + sparse) if self.places else (None, "")
        needed = sparse + bytes_of(decomposition.largest(scheme) if decomposition else scheme)
        plan, host_bytes = study.plan(shot, decided, interval, needed)
        plan = replace(plan, seconds=expected_seconds(plan, scheme, shot, settings, decomposition))
        if decomposition:
            agreement.require_same_plan(plan, settings.comm)
            plan = replace(plan, notes=plan.notes | {"pieces": words})
        refinement = band.refinement(decided.problem, scheme.asked)
        return plan, Job(
            self.model, shot, settings, scheme, fields, snapshots, host_bytes, decided.doubts, decomposition, refinement
        )

    def _divided(self, scheme: Scheme, bytes_of: Callable[[Scheme], int]) -> tuple[Decomposition, str]:
        """Shots of one scheme keep their pieces, and so their solvers."""
        if not self.last or self.last[0] is not scheme:
            cards = self.settings.devices or Devices(())
            decomposition = divide(scheme, self.settings.comm, self.places, bytes_of, cards.demand)
            self.last = (scheme, decomposition, decomposition.described(scheme) + f" ({cards.why})" * bool(cards.why))
        return self.last[1:]


def warn_of_model(model: Model) -> None:
    for cause, words in hints.of_model(checks.instance("model", model, Model)):
        checks.warn(words, cause)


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
    spacing: float | Sequence[float] | Literal["auto", "model"] = "auto",
    max_frequency: float | None = None,
    tolerance: float = TOLERANCE,
    stretch: Stretch | Literal["auto"] | None = "auto",
    surfaces: str = "auto",
    staggered: bool = True,
    dt: float | None = None,
    dispersion_correction: bool = True,
    snapshots: ArrayLike | None = None,
    snapshot_fields: str | Sequence[str] | None = None,
    energy: bool = False,
    plan: FixedPlan | None = None,
    backend: str = "auto",
    dtype: DTypeLike = "float32",
    threads: int | None = None,
    devices: Sequence[int] | None = None,
    comm: Any = None,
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
        boundary: a `wg.Boundary`; by default absorbers all around, as wide as the waves need.
        spacing: "auto" for the cheapest grid that meets `tolerance`, "model" for the model's own grid, or metres to
            resample to.
        max_frequency: in Hz. Every wavelet is low-passed with zero phase: it is unchanged up to 0.7 times this, and
            zero from this on. The grid then has to hold only that band.
        tolerance: the misfit that the automatic choices aim for. A run warns if it is expected to miss that with
            spacing="auto", or twice that on any other grid.
        stretch: a finer mesh under a free surface by the image method. "auto" adds one over a solid, wherever that
            method is used. A `wg.Stretch` or None chooses that method.
        surfaces: what the grid follows. "auto" is the free surface of a solid, the model's topography and horizons,
            and those that its arrays show. "given" leaves out the last. "image" is none: the grid is rectangular,
            and a free surface is a mirror.
        staggered: False puts the acoustic and elastic fields on one regular grid.
        dt: the time step in seconds; by default just below the stability limit.
        dispersion_correction: remove the time-stepping error from traces and snapshots.
        snapshots: times in seconds at which to keep the whole field.
        snapshot_fields: the components to keep; by default those that the receivers record. With density there
            are also "divergence" and "curl" ("curl_x", "curl_y" and "curl_z" in 3-D) of the velocity.
        energy: record the total energy within the model, as `result.energy`. It needs density.
        plan: a `wg.FixedPlan`, to keep every decision as it is while the model changes.
        backend: "auto", "cuda", "cpu" or "numpy".
        dtype: "float32" or "float64".
        threads: for "cpu". By default WAVEGPU_THREADS, OMP_NUM_THREADS or every core.
        devices: GPUs to cut the grid over, such as [0, 1]. By default it runs on the current one, or if it does not
            fit there, on those present.
        comm: an mpi4py communicator, such as MPI.COMM_WORLD, to cut the grid over its ranks. Each makes the same call
            and gets the result; rank 0 writes any output. A machine's ranks take its GPUs, or `devices`, in turn.
        progress: by default a bar appears on long runs in a terminal or notebook.
        callback: called as callback(time, fields), where `fields` maps a component to its array on the
            model's grid. Return True or raise StopIteration to end the record there.
        callback_interval: seconds between calls; by default a hundredth of the duration.
        output: a .h5 or .sgy file to save the result in. It replaces an earlier result, but no other file.
            Snapshots stream to HDF5, so they need not fit in memory.
    """
    keywords = {name: value for name, value in locals().items() if name not in ("model", "shot")}
    settings = Options(streamed=output is not None, **keywords)
    warn_of_model(model)
    preparer = Preparer(model, checks.instance("shot", shot, Shot), settings)
    chosen, job = preparer(shot)
    if cards := cards_for(chosen, chosen.memory_bytes, seated=False):
        with suppress(Indivisible):  # the run then says that it does not fit
            chosen, job = preparer.on(cards)(shot)
    for cause, words in job.doubts.items():
        checks.warn(words, cause)
    return chosen, job
