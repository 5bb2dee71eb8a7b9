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
from wavegpu._imaging.gradient_sum import GradientSum, SurveyGradient
from wavegpu._imaging.input import Gather
from wavegpu._imaging.misfits import Objective
from wavegpu._imaging.parameters import Changes
from wavegpu._imaging.sensitivity import Sensitivity
from wavegpu._imaging.shot import Images, LinearisedShot, Traces
from wavegpu._imaging.steady_spacing import with_steady_spacing
from wavegpu._imaging.terms import WAVELET, Terms
from wavegpu._many import pool
from wavegpu._many.shots import WarningLog, check_shots, placed_shots, plan_largest
from wavegpu._many.workers import Worker, local_workers
from wavegpu._numerics.boxes import Box
from wavegpu._outputs.output import sample_times
from wavegpu._planning import agreement
from wavegpu._planning.job import Job
from wavegpu._planning.plan import Plan
from wavegpu._planning.planner import Planner
from wavegpu._problem.options import Options
from wavegpu._problem.surfaces import rectangular_grid_reason
from wavegpu._running.run import run
from wavegpu._scheme.scheme import Scheme

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Work:
    """What a worker needs in order to do any shot."""

    planner: Planner
    parameters: tuple[str, ...]
    exact: bool
    mute: float | None
    budget: Budget

    @property
    def duration(self) -> float:
        return self.planner.options.duration

    def linearised(self, job: Job, illuminates: bool = False) -> LinearisedShot:
        if job.model._has_surfaces and not job.scheme.rows:
            raise ValueError(
                f"Imaging follows a model's topography and horizons, which it cannot with "
                f"{rectangular_grid_reason(job.model, job.options)}. Leave that out, or give a model without them."
            )
        return LinearisedShot(job, self.parameters, self.exact, illuminates)

    def muting(self, job: Job) -> Array | float:
        return mute_weights(job, sample_times(self.duration, job.options.sample_interval or 0), self.mute)

    def simulated(self, place: Any, shot: Shot, worker: Worker) -> tuple[Traces, Array | float]:
        job = self.planner.plan(shot)
        return run(job, report=worker.report, solvers=worker.solvers, place=place).traces, self.muting(job)

    def transposed(
        self, objective: Objective | None, illuminates: bool, piece: tuple[Shot, Gather], worker: Worker
    ) -> tuple[float, Images]:
        """The image of the data, or with an objective, that of its derivative."""
        (shot, gather), misfit = piece, 0.0
        job = self.planner.plan(shot)
        muting = self.muting(job)
        weights = {name: muting * values for name, values in gather.weights.items()}

        def slopes_of(traces: Callable[[], Traces]) -> Traces:
            nonlocal misfit
            if objective is None:
                return {name: weights[name] * values for name, values in gather.data.items()}
            misfit, slopes = objective(traces(), gather.data, weights, gather.bare)
            return slopes

        images = self.linearised(job, illuminates).transposed(worker, slopes_of, self.budget)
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
        sensitivity, medium = self._of_medium(model, scheme.discretisation.resampler)
        return sensitivity.of_terms(scheme, cells, Terms(scheme, self.work.parameters).terms, medium)

    def __call__(self, piece: tuple[Shot, dict[int, Array]], worker: Worker) -> Traces:
        shot, wavelets = piece
        job = self.work.planner.plan(shot)
        linear = self.work.linearised(job)
        with self.lock:
            sensitivity, medium = self._of_medium(job.model, job.scheme.discretisation.resampler)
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
        keywords: Mapping[str, Any],
        warnings: WarningLog | None = None,
    ) -> None:
        """`warnings` is the log of a call that makes many such surveys, so that it warns of each cause once."""
        self.warnings = warnings or WarningLog()
        self.shots, self.client, self.parameters = placed_shots(model, shots), client, parameters
        given.check_linearisable(caller, keywords)
        pool.check_client(client, keywords)
        self.model, self.keywords = model._with_active_anisotropy(parameters), dict(keywords)
        self._planner: Planner | None = None

    def _planner_for(self, duration: float, interval: float | None) -> Planner:
        """Return a planner for records of this length, which goes on with the last one's work if that had it too."""
        if self._planner and self._planner.options.duration == duration:
            self._planner = self._planner.with_options(sample_interval=interval)
        else:
            keywords: dict[str, Any] = self.keywords | {"sample_interval": interval}
            self._planner = Planner(self.model, Options(duration=duration, **keywords))
        return self._planner

    def keep_spacing_steady(self, duration: float) -> None:
        """Replace "auto" by the spacing that earlier calls for this survey had. Call it before `prepare`."""
        planner = self._planner_for(duration, self.keywords.get("sample_interval"))
        self._planner = with_steady_spacing(planner, self.shots, self.client is not None, WAVELET in self.parameters)
        self.keywords |= {"spacing": self._planner.options.spacing, "stretch": self._planner.options.stretch}

    def prepare(self, samples: int, interval: float, exact: bool, mute: float | None, budget: Budget) -> None:
        """Plan for records of so many samples. They end on the last, so that both directions get the very same plan."""
        self.samples, self.interval = samples, interval
        exact, mute = checks.flag("exact", exact), None if mute is None else checks.positive("mute", mute)
        planner = self._planner_for((samples - 1) * interval, interval)
        self.work = Work(planner, self.parameters, exact, mute, budget)
        check_shots(planner, self.shots)
        self.local_planner = planner.for_this_machine(runs_remotely=self.client is not None)
        self.warnings.warn_ahead(self.local_planner, self.shots)
        self.job = plan_largest(self.local_planner, self.shots)
        choices = {"set of parameters": {*self.parameters}, "exact": exact, "mute": mute, "memory": budget}
        agreement.require_same_imaging(self.job.options.comm, choices, {})
        if self.plan.backend == "cuda" and not self.job.decomposition:
            needs = self.work.linearised(self.job).needs if self.parameters else None
            least = needs.fixed + needs.frame if needs else self.plan.memory_bytes
            self.local_planner, self.job = planner.spread(self.job, least, may_move=False)
            self.work = replace(self.work, planner=self.local_planner)

    @property
    def duration(self) -> float:
        return self.work.planner.options.duration

    def mute_weights(self, job: Job) -> Array | float:
        return self.work.muting(job)

    @property
    def plan(self) -> Plan:
        """The plan of the shot with the most receivers."""
        return self.job.plan

    def samples_in(self, duration: float, interval: float | None) -> tuple[int, float]:
        """Return the number of samples in a record, and their interval, which the planner chooses if it is None."""
        if interval is None or checks.positive("sample_interval", interval) > checks.positive("duration", duration):
            planner = self._planner_for(duration, interval)
            check_shots(planner, self.shots)
            interval = plan_largest(planner.for_this_machine(self.client is not None), self.shots).plan.sample_interval
        return len(sample_times(duration, interval)), float(interval)

    @property
    def wavelets(self) -> list[Ricker | Wavelet]:
        return list(dict.fromkeys(source.wavelet for shot in self.shots for source in shot.sources))

    def plan_with_storage(self) -> Plan:
        """With how a backward pass keeps the source's field."""
        budget, sharers = self.work.budget, self.job.decomposition.sharers if self.job.decomposition else 1
        sweeps = self.work.linearised(self.job).sweeps(budget, sharers)
        most = max(sweeps, key=lambda own: own.needs.fixed + own.needs.frame)
        words = described(
            budget.storage(self.plan, most.needs, most.samples, sharers), most.needs, most.stride, len(sweeps)
        )
        return replace(self.plan, notes=self.plan.notes | {"gradient": words})

    def _each(
        self, label: str, work: Callable[[T, Worker], R], pieces: Iterable[T], backward: bool
    ) -> closing[Generator[R, None, None]]:
        settings, count, budget = self.job.options, len(self.shots), self.work.budget
        linear = self.work.linearised(self.job)
        least, frames = linear.needs.fixed + linear.needs.frame, backward * linear.samples * linear.needs.frame
        bounded = budget.total
        workers = local_workers(self.job, count, least + (0 if bounded else frames), least)
        if bounded and bounded < len(workers) * (frames + least) and len(workers) > 1 and workers[0].sharers > 1:
            workers = [replace(workers[0], threads=settings.threads, sharers=1)]  # one shot at a time recomputes least
        progress = Progress(label, count, settings.progress)
        return self.warnings.outcomes(self.work.planner, work, pieces, workers, self.client, progress, ordered=True)

    def simulated(self, place: Any = None) -> closing[Generator[tuple[Traces, Array | float], None, None]]:
        """Each shot's traces, and their mute. A GPU leaves them beside `place`, if that is a resident array."""
        return self._each("Simulating", partial(self.work.simulated, place), self.shots, False)

    def born(self, changes: Changes) -> list[Traces]:
        agreement.require_same_imaging(self.job.options.comm, {"change": changes.unit}, changes.arrays)
        pieces = ((shot, changes.of_wavelets(shot)) for shot in self.shots)
        with self._each("Scattering", Scattering(self.work, replace(changes, wavelets={})), pieces, False) as traces:
            return list(traces)

    def transposed(
        self, gathers: Sequence[Gather], objective: Objective | None, illuminates: bool = False, cropped: bool = False
    ) -> SurveyGradient:
        jobs: list[Job] = []

        def pieces() -> Iterator[tuple[Shot, Gather]]:
            for number, shot in enumerate(self.shots):  # planned here while the shots before them run
                jobs.append(self.local_planner.plan(shot))
                yield shot, gathers[number]

        gathering = GradientSum(self.job.model, self.parameters, cropped, self.job.options.comm)
        with self._each("Imaging", partial(self.work.transposed, objective, illuminates), pieces(), True) as outcomes:
            for outcome in outcomes:
                gathering.add(jobs.pop(0), *outcome)
                del outcome
        return gathering.outcome()
