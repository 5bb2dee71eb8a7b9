"""Running tasks on a Dask cluster. The model is sent once, and is removed when the call ends in any way."""

import asyncio
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from cachetools import TTLCache, cached
from distributed import SchedulerPlugin, WorkerPlugin, get_worker

from wavegpu._many.workers import TaskQueue, Worker

RECOUNT_SECONDS = 5.0  # between asking how large the cluster is
GONE_ERRORS = (OSError, RuntimeError, KeyError, ValueError)  # if the cluster, a worker or the plugin is not there


class WorkPlugin(WorkerPlugin):  # type: ignore[misc]
    """The work, with its model. The scheduler keeps it, and hands it once to each Dask worker that joins or restarts.

    Each thread of a Dask worker runs a shot by itself, with one of our `Worker`s, which keeps its solvers for the next.
    """

    def __init__(self, work: Callable[[Any, Worker], Any]) -> None:
        self.work = work
        self.is_torn_down = False
        self.idle_workers: list[Worker] = []

    def run(self, task: Any, dask_threads: int) -> Any:
        worker = self._take_idle_worker() or Worker(threads=1, sharers=dask_threads)
        try:
            return self.work(task, worker)
        finally:
            self.idle_workers.append(worker)
            if self.is_torn_down:  # while this task ran
                self.teardown(None)

    def teardown(self, worker: Any) -> None:
        """Close the solvers. Dask calls this when the plugin is removed."""
        self.is_torn_down = True
        while idle_worker := self._take_idle_worker():
            idle_worker.solvers.close()

    def _take_idle_worker(self) -> Worker | None:
        with suppress(IndexError):  # a test for an empty list could be outdated by another thread
            return self.idle_workers.pop()
        return None


class CleanUpPlugin(SchedulerPlugin):  # type: ignore[misc]
    """Takes the work of the same name off the cluster if its client is closed or killed before it could do so."""

    def __init__(self, name: str, client_id: str) -> None:
        self.name = name
        self.client_id = client_id

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self.client_id:
            self.task = asyncio.ensure_future(self._clean_up(scheduler))  # the loop keeps only a weak reference

    async def _clean_up(self, scheduler: Any) -> None:
        with suppress(*GONE_ERRORS):
            await scheduler.unregister_worker_plugin(None, self.name)
        with suppress(*GONE_ERRORS):
            scheduler.remove_plugin(self.name)


def _run(plugin_name: str, task: Any) -> Any:
    dask_worker = get_worker()
    return dask_worker.plugins[plugin_name].run(task, dask_worker.state.nthreads)


@contextmanager
def on_cluster(work: Callable[[Any, Worker], Any], client: Any) -> Iterator[TaskQueue]:
    """Put `work` on a client's cluster, yield a queue for its tasks, and then take both off again."""

    @cached(TTLCache(1, RECOUNT_SECONDS))
    def capacity() -> int:
        # The spare place shows an adaptive cluster that there is more to do.
        return 1 + max(1, int(sum(client.nthreads().values())))

    name = f"wavegpu-{secrets.token_hex(8)}"
    executor = client.get_executor(pure=False)
    try:
        client.register_plugin(CleanUpPlugin(name, client.id), name=name)
        client.register_plugin(WorkPlugin(work), name=name)  # the scheduler keeps it even if a worker refuses it
        yield TaskQueue(partial(executor.submit, _run, name), capacity)
    finally:
        with suppress(*GONE_ERRORS):
            executor.shutdown(wait=False)  # cancels its tasks, which a kept traceback would hold on to
        with suppress(*GONE_ERRORS):
            client.unregister_worker_plugin(name)
        with suppress(*GONE_ERRORS):
            client.unregister_scheduler_plugin(name)
