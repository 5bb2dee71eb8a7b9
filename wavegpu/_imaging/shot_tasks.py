"""What a worker does with one shot of a linearised survey. These objects are pickled for a cluster's workers."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._discretisation.resampler import Resampler
from wavegpu._imaging.budget import Budget
from wavegpu._imaging.conditioning import mute_weights
from wavegpu._imaging.input import Gather
from wavegpu._imaging.misfits import Objective, Traces
from wavegpu._imaging.parameters import Perturbation
from wavegpu._imaging.sensitivity import ChainRule
from wavegpu._imaging.shot import LinearisedShot, TierChanges
from wavegpu._imaging.terms import BornTerms
from wavegpu._imaging.tier_images import TierImages
from wavegpu._many.workers import Worker
from wavegpu._numerics.boxes import Box
from wavegpu._outputs.output import sample_times
from wavegpu._planning.job import Job
from wavegpu._planning.planner import Planner
from wavegpu._problem.surfaces import rectangular_grid_reason
from wavegpu._running.run import run
from wavegpu._scheme.scheme import Scheme


@dataclass(frozen=True)
class ShotTasks:
    """All that a worker needs in order to simulate or image any shot of a survey."""

    planner: Planner
    parameters: tuple[str, ...]
    exact: bool
    mute: float | None  # its speed, in m/s
    budget: Budget

    def linearised(self, job: Job, illuminates: bool = False) -> LinearisedShot:
        if job.model._has_surfaces and not job.scheme.rows:
            raise ValueError(
                f"Imaging follows a model's topography and horizons, which it cannot with "
                f"{rectangular_grid_reason(job.model, job.options)}. Leave that out, or give a model without them."
            )
        return LinearisedShot(job, self.parameters, self.exact, illuminates)

    def mute_weights(self, job: Job) -> Array | float:
        """Return the (receiver, time) weights of a shot's mute, or 1 without one."""
        time = sample_times(self.planner.options.duration, job.options.sample_interval or 0)
        return mute_weights(job, time, self.mute)

    def simulated(self, place: Any, shot: Shot, worker: Worker) -> tuple[Traces, Array | float]:
        """Return a shot's traces and its mute's weights. A GPU leaves the traces beside `place`, a resident array."""
        job = self.planner.plan(shot)
        return run(job, report=worker.report, solvers=worker.solvers, place=place).traces, self.mute_weights(job)

    def transposed(
        self, objective: Objective | None, illuminates: bool, task: tuple[Shot, Gather], worker: Worker
    ) -> tuple[float, list[TierImages]]:
        """Return a shot's misfit and the images of its gradient; or without an objective, 0 and those of its data."""
        shot, gather = task
        job = self.planner.plan(shot)
        mute = self.mute_weights(job)
        weights = {name: mute * trace_weights for name, trace_weights in gather.weights.items()}
        misfit = 0.0

        def adjoint_sources_of(simulated_traces: Callable[[], Traces]) -> Traces:
            nonlocal misfit
            if objective is None:
                return {name: weights[name] * traces for name, traces in gather.data.items()}
            misfit, adjoint_sources = objective(simulated_traces(), gather.data, weights, gather.was_array)
            return adjoint_sources

        images = self.linearised(job, illuminates).transposed(worker, adjoint_sources_of, self.budget)
        return misfit, images


class BornTask:
    """Born modelling of one perturbation, shot by shot. The shots of a scheme share its changes of the coefficients."""

    def __init__(self, tasks: ShotTasks, perturbation: Perturbation) -> None:
        self.tasks = tasks
        self.perturbation = perturbation
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle it without its lock and its caches."""
        return BornTask, (self.tasks, self.perturbation)

    @cached_method(1)
    def _medium_changes(self, model: Model, resamplers: tuple[Resampler, ...]) -> list[tuple[ChainRule, list[Array]]]:
        chain_rules = (ChainRule(model, self.perturbation.arrays, resampler) for resampler in resamplers)
        return [(chain_rule, chain_rule.medium_changes(self.perturbation.arrays)) for chain_rule in chain_rules]

    def _in_each_tier(self, model: Model, tiers: tuple[Scheme, ...]) -> list[tuple[ChainRule, list[Array]]]:
        """Return the chain rule of each tier, with the changes of its medium."""
        return self._medium_changes(model, tuple(scheme.discretisation.resampler for scheme in tiers))

    @cached_method(1)
    def _coefficient_changes(
        self, model: Model, tiers: tuple[Scheme, ...], cells: tuple[Box, ...]
    ) -> list[list[Array]]:
        terms = BornTerms(tiers, self.tasks.parameters).terms
        return [
            chain_rule.coefficient_changes(tiers[tier], cells[tier], terms, medium_changes)
            for tier, (chain_rule, medium_changes) in enumerate(self._in_each_tier(model, tiers))
        ]

    def __call__(self, task: tuple[Shot, dict[int, Array]], worker: Worker) -> Traces:
        """Return the muted change of a shot's traces. The task is the shot, and the changes of its wavelets."""
        shot, wavelet_changes = task
        job = self.tasks.planner.plan(shot)
        linearised = self.tasks.linearised(job)
        with self._lock:
            coefficients = self._coefficient_changes(job.model, job.tiers, tuple(map(job.cells_of, job.tiers)))
            changes = [
                TierChanges(coefficients[tier], chain_rule.source_changes(job.tiers[tier], job.shot, medium_changes))
                for tier, (chain_rule, medium_changes) in enumerate(self._in_each_tier(job.model, job.tiers))
            ]
        scattered = linearised.born(worker, changes, wavelet_changes, self.perturbation.unit)
        mute = self.tasks.mute_weights(job)
        return {name: (traces * mute).astype(traces.dtype) for name, traces in scattered.items()}
