"""Running tasks, here or on a Dask cluster. Only a few are in flight, so memory stays flat."""

import queue
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from typing import Any, TypeVar

from wavegpu._basics.progress import Progress
from wavegpu._many.workers import TaskQueue, Worker

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def outcomes(
    work: Callable[[Task, Worker], Outcome],
    tasks: Iterable[Task],
    workers: Sequence[Worker],
    client: Any,
    progress: Progress,
    *,
    ordered: bool,
    done: int = 0,
    size: Callable[[Outcome], int] = lambda outcome: 1,
) -> Generator[Outcome, None, None]:
    """Yield what `work` returns for each task. Closing the generator cancels the tasks that are left.

    Args:
        work: A function of a task and the worker that runs it. For a cluster it must be picklable.
        tasks: They are drawn only as there is room for them.
        workers: Those of this machine, which are used unless there is a client.
        client: A Dask client, or None.
        progress: A bar, which is closed at the end.
        ordered: Whether the outcomes come in the order of the tasks, or else as they finish.
        done: Where the bar starts.
        size: A function that says how far an outcome moves the bar.
    """
    with closing(progress), closing(_run_tasks(work, tasks, workers, client, ordered=ordered)) as finished:
        progress.update(done)
        for outcome in finished:
            yield outcome
            done += size(outcome)
            progress.update(done)


def _run_tasks(
    work: Callable[[Task, Worker], Outcome],
    tasks: Iterable[Task],
    workers: Sequence[Worker],
    client: Any,
    *,
    ordered: bool,
) -> Generator[Outcome, None, None]:
    # A single GPU still gets a thread, so that the next tasks are planned while it runs.
    if client is None and len(workers) == 1 and not workers[0].is_a_gpu:
        with closing(workers[0].solvers):
            yield from (work(task, workers[0]) for task in tasks)
        return
    if client is None:
        opened_queue = _on_threads(work, workers)
    else:
        from wavegpu._many.cluster import on_cluster  # Dask is optional

        opened_queue = on_cluster(work, client)
    pending: list[Future[Outcome]] = []
    with opened_queue as task_queue:
        try:
            for task in tasks:
                pending.append(task_queue.submit(task))
                while len(pending) >= 2 * task_queue.capacity():
                    yield _take_outcome(pending, ordered=ordered)
            while pending:
                yield _take_outcome(pending, ordered=ordered)
        finally:
            for future in pending:
                future.cancel()


def _take_outcome(pending: list[Future[Outcome]], *, ordered: bool) -> Outcome:
    """Wait for the oldest of the futures, or for any, and remove it from the list."""
    future = pending[0] if ordered else wait(pending, return_when=FIRST_COMPLETED).done.pop()
    pending.remove(future)
    return future.result()


@contextmanager
def _on_threads(work: Callable[[Task, Worker], Outcome], workers: Sequence[Worker]) -> Iterator[TaskQueue]:
    """Yield a queue with a thread for each worker. At the end, running tasks are cancelled and the solvers closed."""
    idle_workers: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle_workers.put(worker)

    def run_on_an_idle_worker(task: Task) -> Outcome:
        worker = idle_workers.get()
        try:
            with worker.device:
                return work(task, worker)
        finally:
            idle_workers.put(worker)

    with ExitStack() as stack:
        for worker in workers:
            stack.callback(worker.solvers.close)
        executor = stack.enter_context(ThreadPoolExecutor(len(workers), "wavegpu"))
        try:
            yield TaskQueue(lambda task: executor.submit(run_on_an_idle_worker, task), lambda: len(workers))
        finally:
            for worker in workers:
                worker.cancelled.set()


def check_client(client: Any, keywords: Mapping[str, Any]) -> None:
    """Refuse a `client` that is not Dask's, or that comes together with `comm=` among a call's keywords."""
    if client is None:
        return
    if keywords.get("comm") is not None:
        raise ValueError("client= hands whole shots to workers, and comm= cuts each shot over ranks. Give one.")
    if not hasattr(client, "register_plugin"):
        raise ValueError(f"client must be a dask.distributed.Client, not {type(client).__name__}.")
