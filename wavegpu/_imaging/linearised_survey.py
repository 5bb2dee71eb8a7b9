"""A linearised survey: it plans its shots, spreads them over the workers, and sums their images."""

from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from wavegpu._basics import checks
from wavegpu._basics.progress import Progress
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._imaging.budget import Budget, describe_storage
from wavegpu._imaging.gradient_sum import GradientSum, SurveyGradient
from wavegpu._imaging.input import CheckedGathers, Gather, check_linearisable
from wavegpu._imaging.misfits import Objective, Traces
from wavegpu._imaging.observed import Observed, constant_traces
from wavegpu._imaging.parameters import Perturbation, SampledWavelets, sampled_wavelet
from wavegpu._imaging.shot_tasks import BornTask, ShotTasks
from wavegpu._imaging.steady_spacing import with_steady_spacing
from wavegpu._imaging.terms import WAVELET
from wavegpu._many import pool
from wavegpu._many.shots import WarningLog, check_shots, placed_shots, plan_largest
from wavegpu._many.workers import Worker, local_workers
from wavegpu._outputs.output import sample_times
from wavegpu._planning import agreement
from wavegpu._planning.job import Job
from wavegpu._planning.plan import Plan
from wavegpu._planning.planner import Planner
from wavegpu._problem.options import Options

ShotInput = TypeVar("ShotInput")
ShotOutput = TypeVar("ShotOutput")


class LinearisedSurvey:
    """Some shots in a model, for Born modelling, migration or a gradient by some parameters.

    Call `prepare` or `prepare_for_data` first. After that, `simulated`, `born` and `transposed` may each be called any
    number of times.

    Args:
        caller: the name of the public call, for messages.
        model: in which the shots run.
        shots: as the user gave them.
        parameters: the names of those that derivatives are by.
        client: a Dask client on whose workers the shots run, or None.
        keywords: the solver's.
        warnings: the log of a call that makes many such surveys, so that it warns of each cause once.
    """

    # These are set by `prepare`.
    samples: int  # in each trace
    interval: float  # between those samples, in seconds
    local_planner: Planner  # plans a shot in this process, wherever it runs
    job: Job  # of the shot with the most receivers
    _tasks: ShotTasks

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
        self.shots = placed_shots(model, shots)
        check_linearisable(caller, keywords)
        pool.check_client(client, keywords)
        self.model = model._with_active_anisotropy(parameters)
        self.parameters = parameters
        self.client = client
        self.keywords = dict(keywords)
        self.warnings = warnings or WarningLog()
        self._planner: Planner | None = None

    @property
    def _runs_remotely(self) -> bool:
        return self.client is not None

    @property
    def duration(self) -> float:
        """The time of the traces' last sample, in seconds."""
        return self._tasks.planner.options.duration

    @property
    def plan(self) -> Plan:
        """The plan of the shot with the most receivers."""
        return self.job.plan

    @property
    def wavelets(self) -> list[Ricker | Wavelet]:
        """The sources' distinct wavelets, in the order of their first use."""
        return list(dict.fromkeys(source.wavelet for shot in self.shots for source in shot.sources))

    @property
    def sampled_wavelets(self) -> SampledWavelets:
        """The wavelets that derivatives are by, which are none unless "wavelet" is a parameter."""
        if WAVELET not in self.parameters:
            return {}
        return {wavelet: sampled_wavelet(wavelet, self.duration, self.interval) for wavelet in self.wavelets}

    def mute_weights(self, job: Job) -> Array | float:
        """Return the (receiver, time) weights of a shot's mute, or 1 without one."""
        return self._tasks.mute_weights(job)

    # Planning

    def _planner_for(self, duration: float, interval: float | None) -> Planner:
        """Return a planner for records of this length, which goes on with the last one's work if that had it too."""
        if self._planner and self._planner.options.duration == duration:
            self._planner = self._planner.with_options(sample_interval=interval)
        else:
            keywords: dict[str, Any] = self.keywords | {"sample_interval": interval}
            self._planner = Planner(self.model, Options(duration=duration, **keywords))
        return self._planner

    def samples_in(self, duration: float, interval: float | None) -> tuple[int, float]:
        """Return the number of samples in a record, and their interval, which the planner chooses if it is None."""
        # The planner is also the one to refuse an interval that is longer than the record.
        if interval is None or checks.positive("sample_interval", interval) > checks.positive("duration", duration):
            planner = self._planner_for(duration, interval)
            check_shots(planner, self.shots)
            interval = plan_largest(planner.for_this_machine(self._runs_remotely), self.shots).plan.sample_interval
        return len(sample_times(duration, interval)), float(interval)

    def keep_spacing_steady(self, duration: float) -> None:
        """Replace "auto" by the spacing that earlier calls for this survey had. Call it before `prepare`."""
        planner = self._planner_for(duration, self.keywords.get("sample_interval"))
        wavelets_change = WAVELET in self.parameters
        self._planner = with_steady_spacing(planner, self.shots, self._runs_remotely, wavelets_change)
        self.keywords |= {"spacing": self._planner.options.spacing, "stretch": self._planner.options.stretch}

    def prepare(self, samples: int, interval: float, exact: bool, mute: float | None, budget: Budget) -> None:
        """Plan for records of so many samples. They end on the last, so that both directions get the very same plan."""
        self.samples = samples
        self.interval = interval
        exact = checks.flag("exact", exact)
        if mute is not None:
            mute = checks.positive("mute", mute)
        planner = self._planner_for((samples - 1) * interval, interval)
        self._tasks = ShotTasks(planner, self.parameters, exact, mute, budget)
        check_shots(planner, self.shots)
        self.local_planner = planner.for_this_machine(self._runs_remotely)
        self.warnings.warn_ahead(self.local_planner, self.shots)
        self.job = plan_largest(self.local_planner, self.shots)
        choices = {"set of parameters": {*self.parameters}, "exact": exact, "mute": mute, "memory": budget}
        agreement.require_same_imaging(self.job.options.comm, choices, {})
        if self.plan.backend == "cuda" and not self.job.decomposition:
            # A shot whose forward run fits on one GPU may need several for its backward pass.
            least_bytes = self._tasks.linearised(self.job).needs.least if self.parameters else self.plan.memory_bytes
            self.local_planner, self.job = planner.spread(self.job, least_bytes, may_move=False)
            self._tasks = replace(self._tasks, planner=self.local_planner)

    def prepare_for_data(
        self,
        data: Any,
        weights: Any,
        interval: float,
        *,
        exact: bool,
        mute: float | None,
        budget: Budget,
        for_a_misfit: bool,
    ) -> Observed:
        """Check a user's data and weights, plan for their length, and return them ready for use.

        `for_a_misfit` leaves dead traces out, and keeps the grid that earlier calls had. Migration is linear in its
        data, and is no part of an optimiser's loop, so it does neither.
        """
        interval = checks.positive("sample_interval", interval)
        gathers = CheckedGathers(data, weights, self.shots, interval, self.model.spacing)
        if for_a_misfit:
            self.keep_spacing_steady((gathers.samples - 1) * interval)
        self.prepare(gathers.samples, interval, exact, mute, budget)
        return Observed(gathers, interval, self.job.options.max_frequency, constant_traces if for_a_misfit else None)

    def plan_with_storage(self) -> Plan:
        """Return the plan with its row "gradient", which says how a backward pass keeps the forward run."""
        budget = self._tasks.budget
        sharers = self.job.decomposition.sharers if self.job.decomposition else 1
        sweeps = self._tasks.linearised(self.job).sweeps(budget, sharers)
        largest = max(sweeps, key=lambda sweep: sweep.needs.least)
        storage = budget.storage(self.plan, largest.needs, largest.samples, sharers)
        description = describe_storage(storage, largest.needs, largest.stride, len(sweeps))
        return replace(self.plan, notes=self.plan.notes | {"gradient": description})

    # Running

    def _local_workers(self, saves_wavefields: bool) -> list[Worker]:
        """Return this machine's workers, each of which runs one shot at a time."""
        linearised = self._tasks.linearised(self.job)
        least_bytes = linearised.needs.least
        ample_bytes = least_bytes  # with which nothing is recomputed
        if saves_wavefields:
            ample_bytes += linearised.samples * linearised.needs.wavefield
        total = self._tasks.budget.total
        if not total:
            return local_workers(self.job, len(self.shots), ample_bytes, least_bytes)
        workers = local_workers(self.job, len(self.shots), least_bytes, least_bytes)
        share_memory = len(workers) > 1 and workers[0].sharers > 1
        if share_memory and total < len(workers) * ample_bytes:  # one shot at a time recomputes least
            return [replace(workers[0], threads=self.job.options.threads, sharers=1)]
        return workers

    def _run_shots(
        self,
        label: str,
        task: Callable[[ShotInput, Worker], ShotOutput],
        inputs: Iterable[ShotInput],
        saves_wavefields: bool = False,
    ) -> closing[Generator[ShotOutput, None, None]]:
        """Return a context that yields what a task makes of each shot's input, in the shots' order."""
        workers = self._local_workers(saves_wavefields)
        progress = Progress(label, len(self.shots), self.job.options.progress)
        return self.warnings.outcomes(self._tasks.planner, task, inputs, workers, self.client, progress, ordered=True)

    def simulated(self, place: Any = None) -> closing[Generator[tuple[Traces, Array | float], None, None]]:
        """Return a context that yields each shot's traces with its mute's weights.

        A GPU leaves the traces beside `place`, if that is a resident array.
        """
        return self._run_shots("Simulating", partial(self._tasks.simulated, place), self.shots)

    def born(self, perturbation: Perturbation) -> list[Traces]:
        """Return the change of each shot's traces."""
        agreement.require_same_imaging(self.job.options.comm, {"change": perturbation.unit}, perturbation.arrays)
        task = BornTask(self._tasks, replace(perturbation, wavelets={}))  # each shot is sent only its own wavelets
        inputs = ((shot, perturbation.wavelets_of(shot)) for shot in self.shots)
        with self._run_shots("Scattering", task, inputs) as traces:
            return list(traces)

    def transposed(
        self,
        gathers: Sequence[Gather],
        objective: Objective | None,
        illuminates: bool = False,
        crops_absorbers: bool = False,
    ) -> SurveyGradient:
        """Return an objective's misfit and gradient; or without one, the transpose of `born` applied to the gathers.

        With `illuminates` it has the illumination too. With `crops_absorbers` it leaves out the absorbers' images.
        """
        jobs: list[Job] = []  # of the shots that are under way

        def inputs() -> Iterator[tuple[Shot, Gather]]:
            for number, shot in enumerate(self.shots):  # each is planned here while the shots before it run
                jobs.append(self.local_planner.plan(shot))
                yield shot, gathers[number]

        gradient_sum = GradientSum(self.job.model, self.parameters, crops_absorbers, self.job.options.comm)
        task = partial(self._tasks.transposed, objective, illuminates)
        with self._run_shots("Imaging", task, inputs(), saves_wavefields=True) as shot_gradients:
            for misfit, images in shot_gradients:
                gradient_sum.add(jobs.pop(0), misfit, images)
                del images  # or they would be held while the next shot runs
        return gradient_sum.total()
