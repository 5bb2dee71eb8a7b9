"""The planner: from a model, a shot and the options to a job that is ready to run."""

import threading
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from wavegpu import _backends
from wavegpu._accuracy import hints
from wavegpu._backends.decomposition import Decomposition, largest_part
from wavegpu._backends.placement import Placement, places_of
from wavegpu._backends.protocol import Backend
from wavegpu._basics import checks, mapped
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._outputs import outputs_for
from wavegpu._outputs.output import OutputRequest
from wavegpu._planning import agreement, band, footprint, set_up, summary
from wavegpu._planning.decomposing import Indivisible, decompose, describe_decomposition
from wavegpu._planning.fixed_plan import RefilledStages
from wavegpu._planning.job import Job
from wavegpu._planning.run_time import expected_seconds
from wavegpu._planning.spreading import devices_for
from wavegpu._planning.stages import Stages
from wavegpu._problem import support
from wavegpu._problem.options import Devices, Options
from wavegpu._problem.placing import place_shot
from wavegpu._scheme.active_regions import bytes_of_fronts
from wavegpu._scheme.scheme import Scheme
from wavegpu.causes import Cause

# The options that no stage of planning depends on.
LATE_OPTIONS = {"sample_interval", "threads", "devices", "progress"}


class _Decomposed(NamedTuple):
    tiers: tuple[Scheme, ...]
    decomposition: Decomposition
    description: str  # the plan's row "pieces"


class Planner:
    """Plans shots in one model with one set of options. Threads may share it, and a cluster's workers get a copy.

    Shots with the same wavelets and components share every stage whose inputs are equal, so a survey resamples its
    model once. Only the stages of the last such shots are kept, so that memory does not grow with the survey.
    """

    def __init__(self, model: Model, options: Options) -> None:
        self.model = checks.instance("model", model, Model)
        self.options = options
        self.warnings: dict[Cause, str] = {}  # the first of each cause, of all the shots that were planned here
        self._lock = threading.Lock()
        self._selected_backend: tuple[Backend, str] | None = None
        self._likeness: Hashable = None  # the wavelets and components that the stages are for
        self._stages: Stages | RefilledStages | None = None
        self._may_use_gpu = True  # for resampling, if the run is on one
        self._places: tuple[Placement, ...] | None = None
        self._decomposed: _Decomposed | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Planner, (self.model, self.options)

    def with_options(self, **changes: Any) -> "Planner":
        """Return a planner with some options changed. It goes on with this one's work, if none of them bears on it."""
        other = Planner(self.model, replace(self.options, **changes))
        if changes.keys() <= LATE_OPTIONS:
            other._lock = self._lock
            other._likeness = self._likeness
            other._stages = self._stages
            other._may_use_gpu = self._may_use_gpu
            if self._selected_backend and other.options.backend in ("auto", self._selected_backend[0].name):
                other._selected_backend = self._selected_backend  # with its reason, which the plan shows
            if "devices" not in changes:
                other._places = self._places
                other._decomposed = self._decomposed
        return other

    def for_this_machine(self, runs_remotely: bool) -> "Planner":
        """Return the planner to use here. For a cluster's work, this machine needs neither a GPU nor a compiler."""
        return self._in_numpy if runs_remotely else self

    @cached_property
    def _in_numpy(self) -> "Planner":
        return self.with_options(backend="numpy", devices=None)

    @property
    def _backend(self) -> tuple[Backend, str]:
        """The back end, and the reason if it was chosen automatically."""
        if self._selected_backend is None:
            self._selected_backend = _backends.select(self.options.backend)
        return self._selected_backend

    def plan(self, shot: Shot) -> Job:
        """Return a shot's job. Its warnings are in the job, and are not issued."""
        with self._lock:
            job = self._plan(shot)
            self.warnings = job.warnings | self.warnings
        return job

    def warnings_of(self, shot: Shot) -> dict[Cause, str]:
        """Return the warnings of a shot that is placed in the model, without the rest of its plan."""
        with self._lock:
            stages = self._stages_for(shot)
            agreement.require_same_points(shot, self.options.comm)
            _, estimate = stages.decide(shot)
        return estimate.warnings(self.options)

    def spread(self, job: Job, needed_bytes: int, may_move: bool) -> tuple["Planner", Job]:
        """Return a planner and a job on several GPUs if the job needs more memory than one has, or else these two.

        If it `may_move`, a job that fits on another single GPU goes there. A survey's workers see to that themselves.
        A medium that was resampled on the GPU first makes room for a job that needs it.
        """
        if not self.options.plan and job.scheme.medium.place is not None and not set_up.has_room(needed_bytes):
            self._may_use_gpu, self._stages = False, None
            job = self.plan(job.shot)
        is_on_the_host = job.scheme.medium.place is None
        devices = devices_for(job, needed_bytes, may_move) if is_on_the_host else None
        if devices:
            planner = self.with_options(devices=devices)
            with suppress(Indivisible):  # the run then says that it does not fit
                return planner, planner.plan(job.shot)
        return self, job

    def _stages_for(self, shot: Shot) -> Stages | RefilledStages:
        """Return the stages of the shots that are like this one. New ones take the place of the last."""
        model, options = self.model, self.options
        backend, _ = self._backend
        likeness = support.plan_key(shot)
        if likeness != self._likeness:
            # The last medium is freed before the next one is resampled.
            self._likeness = self._stages = self._decomposed = None
            for name, array in model._arrays.items():
                mapped.require_unchanged(name, array)
            agreement.require_same_arguments(model, options)
            agreement.require_same_points(shot, options.comm)
        if self._places is None and (options.devices or options.comm.size > 1):
            gpus = options.devices.numbers if options.devices else None
            self._places = places_of(backend.name, options.comm, gpus)
        if self._stages is None:
            if options.plan:
                self._stages = RefilledStages(options.plan, model, shot, options)
            else:
                may_use_gpu = self._may_use_gpu and backend.name == "cuda" and not self._places
                self._stages = Stages(model, shot, options, may_use_gpu=may_use_gpu)
            self._likeness = likeness
        return self._stages

    def _plan(self, shot: Shot) -> Job:
        options = self.options
        stages = self._stages_for(shot)
        backend, backend_reason = self._backend
        shot = place_shot(options.plan.model if options.plan else self.model, shot)
        agreement.require_same_points(shot, options.comm)
        tiers, estimate = stages.decide(shot)
        scheme = tiers[0]
        discretisation = scheme.discretisation
        support.snapshot_fields(scheme.equation, shot, options)  # which refuses a component that does not exist
        interval = summary.sample_interval(scheme, options)
        outputs = outputs_for(OutputRequest(stages.model, shot, options, tiers, interval))

        output_arrays = sum(output.grid_arrays for output in outputs)
        shot_bytes = footprint.shot_bytes(tiers, shot, options.duration)

        def bytes_of(parts: Sequence[Scheme]) -> int:
            """Return the back end's memory in one place, which runs these parts of the tiers."""
            sum_bytes = output_arrays * sum(map(backend.sum_bytes, parts)) if output_arrays else 0
            return sum(footprint.solver_bytes(backend, part) for part in parts) + sum_bytes + shot_bytes.in_solver

        notes = {"back end": backend_reason} | summary.notes(self.model, options, tiers, estimate)
        decomposition = None
        if self._places:
            _, decomposition, notes["pieces"] = self._decompose(tiers, self._places, bytes_of)
        notes = {row: text for row, text in notes.items() if text}

        parts = [largest_part(tier, decomposition) for tier in tiers]
        solver_bytes = bytes_of(parts)
        host_bytes = sum(output.host_bytes for output in outputs) + shot_bytes.on_host + bytes_of_fronts(tiers)
        memory_bytes = solver_bytes
        if backend.name != "cuda":
            memory_bytes = max(solver_bytes + host_bytes, footprint.resampling_bytes(tiers))
            memory_bytes += footprint.resampled_bytes(tiers) + footprint.void_bytes(parts[0])
            memory_bytes += footprint.slack_bytes(solver_bytes)
        plan = summary.plan_of(options, tiers, estimate, interval, backend.name, memory_bytes, notes)
        needs_whole_field = any(output.needs_whole_field for output in outputs)
        plan = replace(plan, seconds=expected_seconds(plan, tiers, shot, options, decomposition, needs_whole_field))
        if decomposition:
            agreement.require_same_plan(plan, options.comm)
        return Job(
            plan=plan,
            model=stages.model,
            shot=shot,
            options=options,
            tiers=tiers,
            decomposition=decomposition,
            host_bytes=host_bytes,
            warnings=estimate.warnings(options),
            refinement=band.refinement(discretisation.problem, discretisation.regular_grid),
        )

    def _decompose(
        self, tiers: tuple[Scheme, ...], places: tuple[Placement, ...], bytes_of: Callable[[Sequence[Scheme]], int]
    ) -> _Decomposed:
        """Return the tiers' subdomains. The shots with the same schemes keep them, and so their solvers."""
        if self._decomposed is None or self._decomposed.tiers is not tiers:
            devices = self.options.devices or Devices(())
            decomposition = decompose(tiers, self.options.comm, places, bytes_of, devices.demand)
            description = describe_decomposition(decomposition, tiers)
            if devices.why:
                description += f" ({devices.why})"
            self._decomposed = _Decomposed(tiers, decomposition, description)
        return self._decomposed


def warn_of_model(model: Model) -> None:
    """Warn of values in a model that are probably not what was meant."""
    for cause, message in hints.about_model(checks.instance("model", model, Model)):
        checks.warn(message, cause)


def plan_alone(model: Model, shot: Shot, options: Options) -> Job:
    """Return the job of a shot that runs by itself, on as many GPUs as it needs, and issue its warnings."""
    warn_of_model(model)
    planner = Planner(model, options)
    job = planner.plan(checks.instance("shot", shot, Shot))
    _, job = planner.spread(job, job.plan.memory_bytes, may_move=True)
    for cause, message in job.warnings.items():
        checks.warn(message, cause)
    return job
