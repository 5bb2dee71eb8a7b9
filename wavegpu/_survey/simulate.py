"""The call that simulates a survey."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from wavegpu._backends import BACKENDS
from wavegpu._basics import checks, mapped
from wavegpu._basics.files import PathLike
from wavegpu._basics.mpi import with_communicator
from wavegpu._basics.progress import Progress
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._io import results, segy, streaming
from wavegpu._io.migrations import earlier_surfaces
from wavegpu._many import pool
from wavegpu._many.shots import WarningLog, check_shots, placed_shots, plan_largest
from wavegpu._many.workers import Worker, local_workers
from wavegpu._planning.planner import Planner
from wavegpu._problem.keywords import SurveyKeywords, shows_keywords
from wavegpu._problem.options import Options
from wavegpu._running.result import Result
from wavegpu._running.run import result_of, run, run_batch

if TYPE_CHECKING:
    from wavegpu._survey.store import SurveyStore

FILLING_BATCHES = 8  # the planner keeps the schemes of twice as many

Batch = list[tuple[int, Shot]]  # shots that run as one program, with their numbers in the survey
OpenWriter = Callable[[int], AbstractContextManager[Any]]  # opens the file of the shot with that number
NO_MODEL: Any = None


@dataclass(frozen=True)
class BatchRunner:
    """The work that a worker does for each batch. A cluster gets one copy of it, with the planner's model."""

    planner: Planner
    open_writer: OpenWriter | None  # where the work is done in this process, single shots go straight to their files

    def __call__(self, batch: Batch, worker: Worker) -> list[tuple[int, Result | None]]:
        """Return each shot's number and its result, or None in the place of one that is written already."""
        numbers, shots = zip(*batch, strict=True)
        job = self.planner.plan(shots[0])
        job = replace(job, options=replace(job.options, threads=worker.threads))
        if len(batch) == 1 and self.open_writer:
            with self.open_writer(numbers[0]) as writer:
                streaming.stream(job, writer, numbers[0], worker.report, worker.solvers)
            return [(numbers[0], None)]
        if len(batch) == 1:
            computed = [run(job, report=worker.report, solvers=worker.solvers)]
        else:
            gathers = run_batch(job, shots, worker.report, worker.solvers)
            computed = [result_of(self.planner.plan(shot), traces) for shot, traces in zip(shots, gathers, strict=True)]
        return [(number, _without_models(result)) for number, result in zip(numbers, computed, strict=True)]


def _without_models(result: Result) -> Result:
    """Return a result without its model and its fixed plan, which are large and which the caller has already."""
    settings = {name: value for name, value in result.settings.items() if name != "plan"}
    return replace(result, model=NO_MODEL, settings=settings)


class Survey:
    """One call of `simulate_survey`. Making it checks and plans the call, and changes nothing on the disk.

    Attributes:
        job: That of the shot with the most receivers. `plan` is its plan.
        computed: The number of shots that this call has run so far.
    """

    def __init__(
        self,
        model: Model,
        shots: Any,
        duration: float,
        keywords: Mapping[str, Any],
        output: PathLike | None = None,
        overwrite: bool = False,
        client: Any = None,
    ) -> None:
        options = Options.of_call("simulate_survey", duration, keywords, refused=("callback", "callback_interval"))
        options = replace(options, streams_snapshots=output is not None and client is None)
        pool.check_client(client, keywords)
        self.shots = placed_shots(model, shots)
        self.client = client
        self.communicator = options.comm
        self.overwrite = checks.flag("overwrite", overwrite)
        self.computed = 0

        # A survey that an earlier release began goes on with what its options meant then.
        earlier = options if "spacing" in keywords else replace(options, spacing="model")
        self.is_earlier = output is not None and self._began_in_an_earlier_release(output, model, earlier)
        self.identity_options = earlier if self.is_earlier else options
        if self.is_earlier:
            surfaces = earlier_surfaces(model, earlier.operator, earlier.stretch, earlier.surfaces)
            options = replace(earlier, surfaces=surfaces)

        planner = Planner(model, options)
        check_shots(planner, self.shots)
        local_planner = planner.for_this_machine(runs_remotely=client is not None)
        self.warnings = WarningLog()
        self.warnings.warn_ahead(local_planner, self.shots)
        job = plan_largest(local_planner, self.shots)
        planner, self.job = planner.spread(job, job.plan.memory_bytes, may_move=False)
        self.plan = self.job.plan
        self.planner = planner.with_options(sample_interval=self.plan.sample_interval)  # the same for every wavelet

    def _began_in_an_earlier_release(self, output: PathLike, model: Model, options: Options) -> bool:
        from wavegpu._survey.matching import began_in_an_earlier_release  # h5py is slow to import

        look = partial(began_in_an_earlier_release, output, self.overwrite, model, self.shots, options)
        return bool(self.communicator.run_on_root("the stored survey's release", look))

    def run_in_memory(self) -> list[Result]:
        """Run all the shots, and return their results."""
        by_number: dict[int, Result] = {}
        self._compute(range(len(self.shots)), by_number.__setitem__)
        return [by_number[number] for number in range(len(self.shots))]

    def destination(self, output: PathLike) -> "SurveyStore":
        """Return the store for an output, and refuse whatever that cannot hold. The disk is left as it is."""
        from wavegpu._survey.store import SurveyStore  # h5py is slow to import

        return SurveyStore(
            output, self.job, self.identity_options, self.shots, overwrite=self.overwrite, is_earlier=self.is_earlier
        )

    def run_to_disk(self, output: PathLike) -> Sequence[Result]:
        """Run the shots that the output lacks, and return all results, which are read as they are indexed."""
        if self.communicator.rank > 0:
            return self._assist_root(Path(output).absolute())
        store = self.destination(output)
        with store.locked():
            is_finished = store.is_finished()
            missing = [] if is_finished else store.missing_shots()
            self.communicator.allgather("the missing shots", missing)
            if missing:
                self._compute(missing, store.write_result, store.shot_writer)
            if not is_finished:
                store.join()
            store.remove_parts()
        trace_counts = None if store.segy_layout is None else store.segy_layout.counts
        self.communicator.allgather("the output", trace_counts)
        return self._open_output(store.output, trace_counts)

    def _assist_root(self, output: Path) -> Sequence[Result]:
        """Run this rank's subdomain of the shots that rank 0 says are missing.

        Rank 0 alone writes. The others need not see the disk, so they open the output only if a result is asked for.
        """
        missing: list[int] = self.communicator.allgather("the missing shots", [])[0]
        if missing:
            self._compute(missing, lambda number, result: None, lambda number: nullcontext())
        trace_counts = self.communicator.allgather("the output", None)[0]
        open_output = cache(partial(self._open_output, output, trace_counts))
        return results.Results(lambda number: open_output()[number], range(len(self.shots)))

    def _compute(
        self, numbers: Sequence[int], keep: Callable[[int, Result], None], open_writer: OpenWriter | None = None
    ) -> None:
        """Run the shots with these numbers. Each goes straight to a writer if it can, and otherwise to `keep`."""
        workers = local_workers(self.job, len(numbers), self.plan.memory_bytes, self.plan.memory_bytes)
        runner = BatchRunner(self.planner, open_writer if self.client is None else None)
        batches = self._batches(numbers, self._batch_size(len(numbers), workers))
        progress = Progress("Shots", len(self.shots), self.job.options.progress)
        done = len(self.shots) - len(numbers)
        with self.warnings.outcomes(
            self.planner, runner, batches, workers, self.client, progress, ordered=False, done=done, size=len
        ) as finished_batches:
            for number, result in chain.from_iterable(finished_batches):
                if result is not None:
                    keep(number, self._with_models(result, number))
                self.computed += 1

    def _batch_size(self, shot_count: int, workers: Sequence[Worker]) -> int:
        """Return how many shots run as one program: an even share for each worker, as far as the back end gains."""
        options = self.job.options
        if self.client is not None or self.job.decomposition or len(options.snapshots) or options.energy:
            return 1
        size = math.ceil(shot_count / len(workers))
        for worker in workers:
            with worker.device:
                size = min(size, BACKENDS[self.plan.backend].batch_size(self.job.tiers, self.plan.memory_bytes))
        return size

    def _batches(self, numbers: Iterable[int], size: int) -> Iterator[Batch]:
        """Yield batches of shots that share a scheme, as they do only if they get the same grid and absorbers.

        Neighbouring shots may get two grids in turn, so a few batches are filled at once.
        """
        filling: dict[object, Batch] = {}
        for number in numbers:
            # A cluster's workers plan their shots themselves, one at a time.
            scheme = None if self.client is not None else self.planner.plan(self.shots[number]).scheme
            filling.setdefault(scheme, []).append((number, self.shots[number]))
            if len(filling[scheme]) == size:
                yield filling.pop(scheme)
            elif len(filling) > FILLING_BATCHES:
                yield filling.pop(next(iter(filling)))
        yield from filling.values()

    def _with_models(self, result: Result, number: int) -> Result:
        """Return a worker's result with the caller's model, shot and fixed plan in it."""
        mapped.require_all_unchanged(self.job.model._arrays)
        settings = dict(result.settings)
        if self.job.options.plan:
            settings["plan"] = self.job.options.plan
        return replace(result, model=self.job.model, shot=self.shots[number], settings=settings)

    def _open_output(self, output: Path, trace_counts: list[int] | None) -> Sequence[Result]:
        """Return the results in a finished output. `trace_counts` has each shot's traces if that is SEG-Y."""
        if trace_counts is None:
            return results.open_results(output, self.job.model)
        file = segy.open_segy(output)
        first_traces = np.cumsum([0, *trace_counts])
        require_same_survey = results.replacement_check(output, segy.text_header)
        # SEG-Y holds no plans. To make a shot's again would take the cluster or the other ranks, if there are any.
        can_plan_here = self.client is None and self.communicator.size == 1

        def read(number: int) -> Result:
            require_same_survey()
            shot = self.shots[number]
            traces = np.split(file[first_traces[number] : first_traces[number + 1]], len(shot.receivers.record))
            job = self.planner.plan(shot) if can_plan_here else replace(self.job, shot=shot)
            return result_of(job, dict(zip(shot.receivers.record, traces, strict=True)))

        return results.Results(read, range(len(self.shots)))


@with_communicator
@shows_keywords()
def simulate_survey(
    model: Model,
    shots: Shot | Iterable[Shot],
    duration: float,
    *,
    output: PathLike | None = None,
    overwrite: bool = False,
    client: Any = None,
    **keywords: Unpack[SurveyKeywords],
) -> Sequence[Result]:
    """Simulate many shots, and return a result for each. With `devices` or `comm`, each shot in turn is cut up.

    Args:
        model: The medium.
        shots: Each has its sources and its receivers.
        duration: The length of each record in seconds.
        output: A .sgy or .h5 file, or a folder for one .h5 file a shot. Shots are written as they finish, a rerun
            computes only those that are missing, and results are read back as they are indexed. Without it they
            are all kept in memory.
        overwrite: Whether to replace an output that was made with other settings.
        client: A Dask distributed client. By default the shots run here, on every core or GPU.
    """
    survey = Survey(model, shots, duration, keywords, output, overwrite, client)
    return survey.run_in_memory() if output is None else survey.run_to_disk(output)
