"""The call that simulates a survey."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice
from typing import TYPE_CHECKING, Any

import numpy as np

from wavegpu._backends import BACKENDS
from wavegpu._basics import checks
from wavegpu._basics.files import PathLike
from wavegpu._basics.progress import Progress
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._io import results, segy
from wavegpu._many import pool
from wavegpu._many.planner import Planner, check_options, listed
from wavegpu._many.seats import Seat, local_seats
from wavegpu._running.result import Result
from wavegpu._running.run import result_of, run, run_batch

if TYPE_CHECKING:
    from wavegpu._survey.store import Store

Batch = list[tuple[int, Shot]]
NO_MODEL: Any = None


@dataclass(frozen=True)
class Work:
    planner: Planner
    duration: float
    store: "Store | None"  # where the work is done in this process, it writes its own shots

    def __call__(self, batch: Batch, seat: Seat) -> list[tuple[int, Result | None]]:
        """Results go without their model, which whoever asked already has."""
        numbers, shots = zip(*batch, strict=True)
        plan, job = self.planner(shots[0], self.duration)
        job = replace(job, settings=replace(job.settings, threads=seat.threads))
        if len(batch) == 1 and self.store:
            with self.store.shot(numbers[0]) as writer:
                results.stream(plan, job, writer, numbers[0], seat.report, seat.solvers)
            return [(numbers[0], None)]
        if len(batch) == 1:
            found = [run(plan, job, report=seat.report, kept=seat.solvers)]
        else:
            traces = run_batch(plan, job, shots, seat.report, seat.solvers)
            found = [result_of(*self.planner(s, self.duration), own) for s, own in zip(shots, traces, strict=True)]
        return [(number, replace(result, model=NO_MODEL)) for number, result in zip(numbers, found, strict=True)]


class Survey:
    def __init__(
        self, model: Model, shots: Any, duration: float, client: Any, streamed: bool, options: dict[str, Any]
    ) -> None:
        check_options("simulate_survey", options, ("callback", "callback_interval"))
        pool.check_client(client)
        self.shots, self.client = listed(model, shots), client
        planner = Planner(model, options, streamed and client is None)
        self.plan, self.job = planner.check(self.shots, duration, remote=client is not None)
        self.planner = planner.sampled_every(self.plan.sample_interval)  # the same for every wavelet
        self.computed = 0

    def _batches(self, numbers: Iterable[int], size: int) -> Iterator[Batch]:
        """A batch shares a scheme, which shots have in common only if they get the same grid and absorbers."""

        def scheme(number: int) -> object:
            return self.client is None and self.planner(self.shots[number], self.plan.duration)[1].scheme

        for _, alike in groupby(numbers, scheme):
            pairs = ((number, self.shots[number]) for number in alike)
            while batch := list(islice(pairs, size)):
                yield batch

    def compute(self, numbers: Sequence[int], store: "Store | None", keep: Callable[[int, Result], None]) -> None:
        settings, remote = self.job.settings, self.client is not None
        needed = self.plan.memory_bytes
        seats = local_seats(self.plan, settings.threads, len(numbers), needed, needed)
        size = 1 if remote or len(settings.snapshots) or settings.energy else -(-len(numbers) // len(seats))
        for seat in seats:
            with seat.device:
                size = min(size, BACKENDS[self.plan.backend].batch_size(self.job.scheme, needed))
        work = Work(self.planner, self.plan.duration, None if remote else store)
        progress, done = Progress("Shots", len(self.shots), settings.progress), len(self.shots) - len(numbers)
        batches = self._batches(numbers, size)
        with self.planner.outcomes(
            work, batches, seats, self.client, progress, ordered=False, done=done, size=len
        ) as outcomes:
            for number, result in (pair for outcome in outcomes for pair in outcome):
                if result is not None:
                    keep(number, replace(result, model=self.job.model, shot=self.shots[number]))
                self.computed += 1

    def in_memory(self) -> list[Result]:
        found: dict[int, Result] = {}
        self.compute(range(len(self.shots)), None, found.__setitem__)
        return [found[number] for number in range(len(self.shots))]

    def destination(self, output: PathLike) -> "tuple[Store, Any]":
        """The store, and its layout if it is SEG-Y. Whatever the output cannot hold is refused here."""
        from wavegpu._survey.store import Store

        store = Store.at(output, self.job, self.shots)
        return store, results.check_segy(self.job, self.plan, self.shots) if store.kind == "segy" else None

    def on_disk(self, output: PathLike, overwrite: bool) -> Sequence[Result]:
        store, layout = self.destination(output)

        def keep(number: int, result: Result) -> None:
            with store.shot(number) as writer:
                writer.result(number, result)

        with store.locked():
            if not store.is_finished(overwrite, layout):
                if missing := store.missing(self.job, overwrite):
                    self.compute(missing, store, keep)
                store.join(self.job, layout)
            if store.kind != "folder" and store.belongs_here():
                store.clear()
        return self._from_segy(store, layout.counts) if layout else results.stored(store.output, self.job.model)

    def _from_segy(self, store: "Store", counts: list[int]) -> Sequence[Result]:
        file, ends = segy.open_segy(store.output), np.cumsum([0, *counts])

        def read(number: int) -> Result:
            shot = self.shots[number]
            traces = np.split(file[ends[number] : ends[number + 1]], len(shot.receivers.record))
            plan, job = (
                (self.plan, replace(self.job, shot=shot)) if self.client else self.planner(shot, self.plan.duration)
            )
            return result_of(plan, job, dict(zip(shot.receivers.record, traces, strict=True)))

        return results.Results(read, range(len(self.shots)))


def simulate_survey(
    model: Model,
    shots: Shot | Iterable[Shot],
    duration: float,
    *,
    output: PathLike | None = None,
    overwrite: bool = False,
    client: Any = None,
    **options: Any,
) -> Sequence[Result]:
    """Simulate many shots, and return a result for each.

    Args:
        model: the medium.
        shots: each with its own sources and receivers.
        duration: of each record, in seconds.
        output: a .sgy or .h5 file, or a folder for one .h5 file a shot. Shots are written as they finish, a rerun
            computes only those that are missing, and results are read back as they are indexed. Without it they
            are all kept in memory.
        overwrite: replace an output that was made with other settings.
        client: a Dask distributed client. By default the shots run here, on every core or GPU.
        options: keywords of `simulate`, but for the callback.
    """
    survey = Survey(model, shots, duration, client, output is not None, options)
    return survey.in_memory() if output is None else survey.on_disk(output, checks.flag("overwrite", overwrite))
