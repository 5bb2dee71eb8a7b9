"""The linearised survey: its shots spread over the machine, and their images summed."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from wavegpu._basics import checks
from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.progress import Progress
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._imaging import input as given
from wavegpu._imaging.budget import Budget, described
from wavegpu._imaging.conditioning import mute_weights
from wavegpu._imaging.gradient_sum import GradientSum, Outcome
from wavegpu._imaging.input import Gather
from wavegpu._imaging.misfits import Objective
from wavegpu._imaging.parameters import Changes
from wavegpu._imaging.sensitivity import Sensitivity
from wavegpu._imaging.shot import Images, Linearised, Traces
from wavegpu._imaging.steady_spacing import with_steady_spacing
from wavegpu._imaging.terms import WAVELET, Terms
from wavegpu._many import pool
from wavegpu._many.planner import Planner, listed
from wavegpu._many.workers import Worker, local_workers
from wavegpu._numerics.boxes import Box
from wavegpu._planning import agreement
from wavegpu._planning.plan import Plan
from wavegpu._planning.prepare import Job
from wavegpu._problem.surfaces import obstacle
from wavegpu._running.run import run, sample_times
from wavegpu._scheme.scheme import Scheme

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Work:
    """What a worker needs in order to do any shot."""

    planner: Planner
    duration: float
    parameters: tuple[str, ...]
    exact: bool
    mute: float | None
    budget: Budget

    def linearised(self, plan: Plan, job: Job, illuminates: bool = False) -> Linearised:
        if job.model._has_surfaces and not job.scheme.rows:
            raise ValueError(
                f"Imaging follows a model's topography and horizons, which it cannot with "
                f"{obstacle(job.model, job.settings)}. Leave that out, or give a model without them."
            )
        return Linearised(plan, job, self.parameters, self.exact, illuminates)

    def muting(self, job: Job) -> Array | float:
        return mute_weights(job, sample_times(self.duration, job.settings.sample_interval or 0), self.mute)

    def simulated(self, place: Any, shot: Shot, worker: Worker) -> tuple[Traces, Array | float]:
        plan, job = self.planner(shot, self.duration)
        return run(plan, job, report=worker.report, kept=worker.solvers, place=place).traces, self.muting(job)

    def transposed(
        self, objective: Objective | None, illuminates: bool, piece: tuple[Shot, Gather], worker: Worker
    ) -> tuple[float, Images]:
        """The image of the data, or with an objective, that of its derivative."""
        (shot, gather), misfit = piece, 0.0
        plan, job = self.planner(shot, self.duration)
        muting = self.muting(job)
        weights = {name: muting * values for name, values in gather.weights.items()}

        def slopes_of(traces: Callable[[], Traces]) -> Traces:
            nonlocal misfit
            if objective is None:
                return {name: weights[name] * values for name, values in gather.data.items()}
            misfit, slopes = objective(traces(), gather.data, weights, gather.bare)
            return slopes

        images = self.linearised(plan, job, illuminates).transposed(worker, slopes_of, self.budget)
        return misfit, images


class Scattering:
    """Born modelling of one change. The shots of a scheme share what it does to the coefficients."""

    def __init__(self, work: Work, changes: Changes) -> None:
        self.work, self.changes, self.lock = work, changes, threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Scattering, (self.work, self.changes)

    @cached_method(1)
    def _of_medium(self, model: Model, medium_of: Any) -> tuple[Sensitivity, Any]:
        sensitivity = Sensitivity(model, self.changes.arrays, medium_of)
        return sensitivity, sensitivity.of_medium(self.changes.arrays)

    @cached_method(1)
    def _of_terms(self, model: Model, scheme: Scheme, cells: Box) -> list[Array]:
        sensitivity, medium = self._of_medium(model, scheme.medium_of)
        return sensitivity.of_terms(scheme, cells, Terms(scheme, self.work.parameters).terms, medium)

    def __call__(self, piece: tuple[Shot, dict[int, Array]], worker: Worker) -> Traces:
        shot, wavelets = piece
        plan, job = self.work.planner(shot, self.work.duration)
        linear = self.work.linearised(plan, job)
        with self.lock:
            sensitivity, medium = self._of_medium(job.model, job.scheme.medium_of)
            terms = self._of_terms(job.model, job.scheme, job.cells)
            fired = sensitivity.of_sources(job.scheme, job.shot, medium)
        traces = linear.born(worker, terms, fired, wavelets, self.changes.unit)
        return {name: (own * self.work.muting(job)).astype(own.dtype) for name, own in traces.items()}


class LinearisedSurvey:
    def __init__(
        self,
        caller: str,
        model: Model,
        shots: Shot | Iterable[Shot],
        parameters: tuple[str, ...],
        client: Any,
        options: Mapping[str, Any],
        told: set[str] | None = None,
    ) -> None:
        """`told` has the causes of doubt that were warned of already, and gains the others."""
        self.told = told
        self.shots, self.client, self.parameters = listed(model, shots), client, parameters
        given.check_linearisable(caller, options)
        pool.check_client(client, options)
        self.planner = Planner(model._with_active_anisotropy(parameters), options)

    def keep_spacing_steady(self, duration: float) -> None:
        """Take the spacing that earlier calls for this survey had, in the place of "auto". Call it before `prepare`."""
        remote, wavelets_change = self.client is not None, WAVELET in self.parameters
        self.planner = with_steady_spacing(self.planner, self.shots, duration, remote, wavelets_change)

    def prepare(self, samples: int, interval: float, exact: bool, mute: float | None, budget: Budget) -> None:
        """The record ends on its last sample, so that both directions get the very same plan."""
        self.samples, self.interval = samples, interval
        self.work = Work(
            self.planner.sampled_every(interval),
            (samples - 1) * interval,
            self.parameters,
            checks.flag("exact", exact),
            None if mute is None else checks.positive("mute", mute),
            budget,
        )
        planner, remote, quiet = self.work.planner, self.client is not None, bool(self.told)
        planner.told = planner.told if self.told is None else self.told
        self.plan, self.job = planner.check(self.shots, self.work.duration, remote, quiet)
        choices = {"set of parameters": {*self.parameters}, "exact": exact, "mute": mute, "memory": budget}
        agreement.require_same_imaging(self.job.settings.comm, choices, {})
        planner.told.add("the model")
        if self.plan.backend == "cuda" and not self.job.decomposition:
            needs = self.work.linearised(self.plan, self.job).needs if self.parameters else None
            least = needs.fixed + needs.frame if needs else self.plan.memory_bytes
            spread, self.plan, self.job = planner.spread(self.plan, self.job, least)
            spread.told, self.work = planner.told, replace(self.work, planner=spread)
        self.here = self.work.planner.for_here(remote)

    def samples_in(self, duration: float, interval: float | None) -> tuple[int, float]:
        """And their interval, which the planner chooses if it is not given."""
        if interval is None or checks.positive("sample_interval", interval) > checks.positive("duration", duration):
            trial = self.planner.sampled_every(interval)
            interval = trial.check(self.shots, duration, self.client is not None, quiet=True)[0].sample_interval
        return len(sample_times(duration, interval)), float(interval)

    @property
    def wavelets(self) -> list[Ricker | Wavelet]:
        return list(dict.fromkeys(source.wavelet for shot in self.shots for source in shot.sources))

    def planned(self) -> Plan:
        """With how a backward pass keeps the source's field."""
        budget, sharers = self.work.budget, self.job.decomposition.sharers if self.job.decomposition else 1
        sweeps = self.work.linearised(self.plan, self.job).sweeps(budget, sharers)
        most = max(sweeps, key=lambda own: own.needs.fixed + own.needs.frame)
        words = described(
            budget.storage(self.plan, most.needs, most.samples, sharers), most.needs, most.stride, len(sweeps)
        )
        return replace(self.plan, notes=self.plan.notes | {"gradient": words})

    def _each(
        self, label: str, work: Callable[[T, Worker], R], pieces: Iterable[T], backward: bool
    ) -> closing[Generator[R, None, None]]:
        settings, count, budget = self.job.settings, len(self.shots), self.work.budget
        linear = self.work.linearised(self.plan, self.job)
        least, frames = linear.needs.fixed + linear.needs.frame, backward * linear.samples * linear.needs.frame
        bounded = budget.total or budget.field
        workers = local_workers(self.plan, self.job, count, least + (0 if bounded else frames), least)
        if (
            bounded
            and bounded < len(workers) * (frames + least * bool(budget.total))
            and len(workers) > 1
            and workers[0].sharers > 1
        ):
            workers = [replace(workers[0], threads=settings.threads, sharers=1)]  # one shot at a time recomputes least
        progress = Progress(label, count, settings.progress)
        return self.work.planner.outcomes(work, pieces, workers, self.client, progress, ordered=True)

    def simulated(self, place: Any = None) -> closing[Generator[tuple[Traces, Array | float], None, None]]:
        """Each shot's traces, and their mute. A GPU leaves them beside `place`, if that is a resident array."""
        return self._each("Simulating", partial(self.work.simulated, place), self.shots, False)

    def born(self, changes: Changes) -> list[Traces]:
        agreement.require_same_imaging(self.job.settings.comm, {"change": changes.unit}, changes.arrays)
        pieces = ((shot, changes.of_wavelets(shot)) for shot in self.shots)
        with self._each("Scattering", Scattering(self.work, replace(changes, wavelets={})), pieces, False) as traces:
            return list(traces)

    def transposed(
        self, gathers: Sequence[Gather], objective: Objective | None, illuminates: bool = False, cropped: bool = False
    ) -> Outcome:
        jobs: list[Job] = []

        def pieces() -> Iterator[tuple[Shot, Gather]]:
            for number, shot in enumerate(self.shots):  # planned here while the shots before them run
                jobs.append(self.here(shot, self.work.duration)[1])
                yield shot, gathers[number]

        gathering = GradientSum(self.job.model, self.parameters, cropped, self.job.settings.comm)
        with self._each("Imaging", partial(self.work.transposed, objective, illuminates), pieces(), True) as outcomes:
            for outcome in outcomes:
                gathering.add(jobs.pop(0), *outcome)
                del outcome
        return gathering.outcome()
