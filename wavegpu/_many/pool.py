"""Running pieces of work, here or on a Dask cluster. Only a few are in flight, so memory stays flat."""

import queue
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from typing import Any, TypeVar

from wavegpu._basics.progress import Progress
from wavegpu._many.workers import Worker

T = TypeVar("T")
R = TypeVar("R")
Submit = Callable[[Any], Future[Any]]


def outcomes(
    work: Callable[[T, Worker], R],
    pieces: Iterable[T],
    workers: Sequence[Worker],
    client: Any,
    progress: Progress,
    *,
    ordered: bool,
    done: int = 0,
    size: Callable[[R], int] = lambda outcome: 1,
) -> Generator[R, None, None]:
    """What `work` returns for each piece: in their order, or as they finish. Close it to cancel the rest.

    The progress starts from `done`, and moves on by each outcome's `size`.
    """
    with closing(progress), closing(_outcomes(work, pieces, workers, client, ordered)) as found:
        progress.update(done)
        for outcome in found:
            yield outcome
            done += size(outcome)
            progress.update(done)


def _outcomes(
    work: Callable[[T, Worker], R], pieces: Iterable[T], workers: Sequence[Worker], client: Any, ordered: bool
) -> Generator[R, None, None]:
    # A GPU gets a thread of its own, so that the next pieces are planned while it runs.
    if client is None and len(workers) == 1 and not workers[0].is_a_gpu:
        with closing(workers[0].solvers):
            yield from (work(piece, workers[0]) for piece in pieces)
        return
    if client is None:
        place = _on_threads(work, workers)
    else:
        from wavegpu._many.cluster import on_cluster

        place = on_cluster(work, client)
    pending: list[Future[R]] = []
    with place as (submit, width):
        try:
            for piece in pieces:
                pending.append(submit(piece))
                while len(pending) >= 2 * width():
                    yield _next(pending, ordered)
            while pending:
                yield _next(pending, ordered)
        finally:
            for future in pending:
                future.cancel()


def _next(pending: list[Future[R]], ordered: bool) -> R:
    future = pending[0] if ordered else wait(pending, return_when=FIRST_COMPLETED).done.pop()
    pending.remove(future)
    return future.result()


@contextmanager
def _on_threads(
    work: Callable[[T, Worker], R], workers: Sequence[Worker]
) -> Iterator[tuple[Submit, Callable[[], int]]]:
    free: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        free.put(worker)

    def seated(piece: T) -> R:
        worker = free.get()
        try:
            with worker.device:
                return work(piece, worker)
        finally:
            free.put(worker)

    with ExitStack() as stack:
        for worker in workers:
            stack.callback(worker.solvers.close)
        executor = stack.enter_context(ThreadPoolExecutor(len(workers), "wavegpu"))
        try:
            yield lambda piece: executor.submit(seated, piece), lambda: len(workers)
        finally:
            for worker in workers:
                worker.cancelled.set()


def check_client(client: Any, options: Mapping[str, Any]) -> None:
    if client is not None and options.get("comm") is not None:
        raise ValueError("client= hands whole shots to workers, and comm= cuts each shot over ranks. Give one.")
    if client is not None and not hasattr(client, "register_plugin"):
        raise ValueError(f"client must be a dask.distributed.Client, not {type(client).__name__}.")
