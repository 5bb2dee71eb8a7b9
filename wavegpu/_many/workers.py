"""Where a piece of work runs: a GPU, or a share of the cores."""

import threading
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field

from wavegpu._backends import BACKENDS
from wavegpu._backends.cpu.processor import default_threads
from wavegpu._basics import memory
from wavegpu._planning.job import Job
from wavegpu._running.solvers import Solvers


@dataclass(frozen=True)
class Worker:
    threads: int | None
    sharers: int = 1  # how many seats draw on the same memory
    device: AbstractContextManager[object] = field(default_factory=nullcontext)
    cancelled: threading.Event = field(default_factory=threading.Event)
    solvers: Solvers = field(default_factory=Solvers)

    @property
    def is_a_gpu(self) -> bool:
        return not isinstance(self.device, nullcontext)

    def report(self, done: int) -> None:
        """Called between blocks of steps, which is where a run can give up."""
        if self.cancelled.is_set():
            raise CancelledError


def local_workers(job: Job, pieces: int, bytes_each: int, least: int) -> list[Worker]:
    """A core does most with a shot of its own, so cores are grouped only where shots or memory run short.

    A GPU with less than `least` bytes free gets no seat. A shot that is cut up takes all its places at once.
    """
    threads = job.options.threads
    if job.decomposition:
        return [Worker(threads, job.decomposition.sharers)]
    if devices := BACKENDS[job.plan.backend].devices(least):
        return [Worker(threads, device=device) for device in devices[:pieces]]
    cores, free = threads or default_threads(), memory.free_on_host()
    count = max(1, min(cores, pieces, cores if free is None else free // (2 * bytes_each)))
    return [Worker((cores + number) // count, count) for number in range(count)]
