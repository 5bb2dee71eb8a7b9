"""Work on a Dask cluster."""

import asyncio
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

from distributed import SchedulerPlugin, WorkerPlugin, get_worker

from wavegpu._many.workers import Worker

RECOUNT = 5.0  # seconds between asking how large the cluster is
GONE = (OSError, RuntimeError, KeyError, ValueError)  # raised if the cluster, a worker or the plugin is not there


class Shared(WorkerPlugin):  # type: ignore[misc]
    """The work, with its model. The scheduler keeps it, and hands it once to each worker that joins or restarts."""

    def __init__(self, work: Callable[[Any, Worker], Any]) -> None:
        self.work, self.gone = work, False
        self.idle: list[Worker] = []

    def run(self, piece: Any, threads: int) -> Any:
        """Each of a worker's threads runs a shot of its own."""
        seat = self._take() or Worker(threads=1, sharers=threads)
        try:
            return self.work(piece, seat)
        finally:
            self.idle.append(seat)
            if self.gone:
                self.teardown(None)

    def teardown(self, worker: Any) -> None:
        self.gone = True
        while seat := self._take():
            seat.solvers.close()

    def _take(self) -> Worker | None:
        with suppress(IndexError):
            return self.idle.pop()
        return None


class Cleaner(SchedulerPlugin):  # type: ignore[misc]
    """Takes the work of the same name off the cluster if its client is closed or killed before it could do so."""

    def __init__(self, name: str, client: str) -> None:
        self.name, self.client = name, client

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self.client:
            self.task = asyncio.ensure_future(self._clean(scheduler))  # the loop keeps only a weak reference

    async def _clean(self, scheduler: Any) -> None:
        with suppress(*GONE):
            await scheduler.unregister_worker_plugin(None, self.name)
        with suppress(*GONE):
            scheduler.remove_plugin(self.name)


def _run(name: str, piece: Any) -> Any:
    worker = get_worker()
    return worker.plugins[name].run(piece, worker.state.nthreads)


@contextmanager
def on_cluster(work: Callable[[Any, Worker], Any], client: Any) -> Iterator[tuple[Any, Callable[[], int]]]:
    @lru_cache(1)
    def threads(period: float) -> int:
        return max(1, sum(client.nthreads().values()))

    name, executor = f"wavegpu-{secrets.token_hex(8)}", client.get_executor(pure=False)
    try:
        client.register_plugin(Cleaner(name, client.id), name=name)
        client.register_plugin(Shared(work), name=name)  # the scheduler keeps it even if a worker refuses it
        # The spare places show an adaptive cluster that there is more to do.
        yield lambda piece: executor.submit(_run, name, piece), lambda: 1 + threads(time.monotonic() // RECOUNT)
    finally:
        with suppress(*GONE):
            executor.shutdown(wait=False)  # cancels its tasks, which a kept traceback would hold on to
        with suppress(*GONE):
            client.unregister_worker_plugin(name)
        with suppress(*GONE):
            client.unregister_scheduler_plugin(name)
