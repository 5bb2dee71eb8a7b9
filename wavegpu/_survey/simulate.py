"""The call that simulates a survey."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import groupby, islice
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

Batch = list[tuple[int, Shot]]
Writer = Callable[[int], AbstractContextManager[Any]]  # of a shot's file
NO_MODEL: Any = None


@dataclass(frozen=True)
class BatchRunner:
    planner: Planner
    writer: Writer | None  # where the work is done in this process, it writes its own shots

    def __call__(self, batch: Batch, worker: Worker) -> list[tuple[int, Result | None]]:
        """Results go without their model and their fixed plan, which whoever asked already has."""
        numbers, shots = zip(*batch, strict=True)
        job = self.planner.plan(shots[0])
        job = replace(job, options=replace(job.options, threads=worker.threads))
        if len(batch) == 1 and self.writer:
            with self.writer(numbers[0]) as writer:
                streaming.stream(job, writer, numbers[0], worker.report, worker.solvers)
            return [(numbers[0], None)]
        if len(batch) == 1:
            computed = [run(job, report=worker.report, solvers=worker.solvers)]
        else:
            gathers = run_batch(job, shots, worker.report, worker.solvers)
            computed = [result_of(self.planner.plan(shot), traces) for shot, traces in zip(shots, gathers, strict=True)]
        return [(number, _without_models(result)) for number, result in zip(numbers, computed, strict=True)]


def _without_models(result: Result) -> Result:
    settings = {name: value for name, value in result.settings.items() if name != "plan"}
    return replace(result, model=NO_MODEL, settings=settings)


class Survey:
    """One call of `simulate_survey`. Making it checks and plans the call, and changes nothing on the disk."""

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
        self.shots, self.client, self.communicator = placed_shots(model, shots), client, options.comm
        self.overwrite, self.is_earlier = checks.flag("overwrite", overwrite), False
        self.stated_options = options  # which the survey's identity is made from
        if output is not None:
            from wavegpu._survey.matching import began_in_an_earlier_release  # h5py is slow to import

            # Such a survey goes on with what its options meant then.
            earlier = options if "spacing" in keywords else replace(options, spacing="model")
            look = partial(began_in_an_earlier_release, output, overwrite, model, self.shots, earlier)
            self.is_earlier = self.communicator.run_on_root("the stored survey's release", look)
            if self.is_earlier:
                surfaces = earlier_surfaces(model, earlier.operator, earlier.stretch, earlier.surfaces)
                self.stated_options, options = earlier, replace(earlier, surfaces=surfaces)
        planner, self.warnings = Planner(model, options), WarningLog()
        check_shots(planner, self.shots)
        local_planner = planner.for_this_machine(runs_remotely=client is not None)
        self.warnings.warn_ahead(local_planner, self.shots)
        job = plan_largest(local_planner, self.shots)
        planner, self.job = planner.spread(job, job.plan.memory_bytes, may_move=False)
        self.plan = self.job.plan
        self.planner = planner.with_options(sample_interval=self.plan.sample_interval)  # the same for every wavelet
        self.computed = 0

    def _batches(self, numbers: Iterable[int], size: int) -> Iterator[Batch]:
        """A batch shares a scheme, which shots have in common only if they get the same grid and absorbers."""

        def scheme(number: int) -> object:
            return self.client is None and self.planner.plan(self.shots[number]).scheme

        for _, alike in groupby(numbers, scheme):
            pairs = ((number, self.shots[number]) for number in alike)
            while batch := list(islice(pairs, size)):
                yield batch

    def compute(self, numbers: Sequence[int], writer: Writer | None, keep: Callable[[int, Result], None]) -> None:
        settings, remote = self.job.options, self.client is not None
        needed = self.plan.memory_bytes
        workers = local_workers(self.job, len(numbers), needed, needed)
        alone = remote or self.job.decomposition or len(settings.snapshots) or settings.energy
        size = 1 if alone else -(-len(numbers) // len(workers))
        for worker in workers:
            with worker.device:
                size = min(size, BACKENDS[self.plan.backend].batch_size(self.job.scheme, needed))
        work = BatchRunner(self.planner, None if remote else writer)
        progress, done = Progress("Shots", len(self.shots), settings.progress), len(self.shots) - len(numbers)
        batches = self._batches(numbers, size)
        with self.warnings.outcomes(
            self.planner, work, batches, workers, self.client, progress, ordered=False, done=done, size=len
        ) as outcomes:
            for number, result in (pair for outcome in outcomes for pair in outcome):
                if result is not None:
                    mapped.require_all_unchanged(self.job.model._arrays)
                    used = result.settings | ({"plan": settings.plan} if settings.plan else {})
                    keep(number, replace(result, model=self.job.model, shot=self.shots[number], settings=used))
                self.computed += 1

    def run_in_memory(self) -> list[Result]:
        found: dict[int, Result] = {}
        self.compute(range(len(self.shots)), None, found.__setitem__)
        return [found[number] for number in range(len(self.shots))]

    def destination(self, output: PathLike) -> "tuple[SurveyStore, Any]":
        """The store, and its layout if it is SEG-Y. Whatever the output cannot hold is refused here."""
        from wavegpu._survey.store import SurveyStore

        store = SurveyStore(output, self.overwrite, self.job, self.stated_options, self.shots, self.is_earlier)
        return store, streaming.segy_layout(self.job, self.shots) if store.kind == "segy" else None

    def run_to_disk(self, output: PathLike) -> Sequence[Result]:
        """Rank 0 alone writes, and says which shots are missing. The others need not see the disk."""
        if self.communicator.rank:
            if missing := self.communicator.allgather("the missing shots", [])[0]:
                self.compute(missing, lambda number: nullcontext(), lambda number, result: None)
            counts = self.communicator.allgather("the output", None)[0]
            read = cache(partial(self._read_back, Path(output).absolute(), counts))
            return results.Results(lambda number: read()[number], range(len(self.shots)))
        store, layout = self.destination(output)

        def keep(number: int, result: Result) -> None:
            with store.shot(number) as writer:
                writer.write_result(number, result)

        with store.locked():
            finished = store.is_finished(layout)
            missing = [] if finished else store.missing()
            if self.communicator.allgather("the missing shots", missing)[0]:
                self.compute(missing, store.shot, keep)
            if not finished:
                store.join(layout)
            store.remove_parts()
        return self._read_back(store.output, self.communicator.allgather("the output", layout and layout.counts)[0])

    def _read_back(self, output: Path, counts: list[int] | None) -> Sequence[Result]:
        """`counts` are the traces of each shot in SEG-Y."""
        if counts is None:
            return results.open_results(output, self.job.model)
        file, ends = segy.open_segy(output), np.cumsum([0, *counts])
        unplanned = self.client or self.communicator.size > 1  # a shot's own plan takes the others

        require_same_survey = results.guard(output, segy.text_header)

        def read(number: int) -> Result:
            require_same_survey()
            shot = self.shots[number]
            traces = np.split(file[ends[number] : ends[number + 1]], len(shot.receivers.record))
            job = replace(self.job, shot=shot) if unplanned else self.planner.plan(shot)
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
        model: the medium.
        shots: each with its own sources and receivers.
        duration: of each record, in seconds.
        output: a .sgy or .h5 file, or a folder for one .h5 file a shot. Shots are written as they finish, a rerun
            computes only those that are missing, and results are read back as they are indexed. Without it they
            are all kept in memory.
        overwrite: replace an output that was made with other settings.
        client: a Dask distributed client. By default the shots run here, on every core or GPU.
    """
    survey = Survey(model, shots, duration, keywords, output, overwrite, client)
    return survey.run_in_memory() if output is None else survey.run_to_disk(output)
