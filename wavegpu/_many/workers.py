"""Where a task runs: on a GPU, or on a share of the cores."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from wavegpu._backends import BACKENDS
from wavegpu._backends.cpu.processor import default_threads
from wavegpu._basics import memory
from wavegpu._planning.job import Job
from wavegpu._running.solvers import Solvers


@dataclass(frozen=True)
class Worker:
    """Runs one shot at a time, on a GPU or on some threads, and keeps its solvers from one shot to the next."""

    threads: int | None
    sharers: int = 1  # how many workers draw on the same memory
    device: AbstractContextManager[object] = field(default_factory=nullcontext)  # entering it selects its GPU
    cancelled: threading.Event = field(default_factory=threading.Event)
    solvers: Solvers = field(default_factory=Solvers)

    @property
    def is_a_gpu(self) -> bool:
        return not isinstance(self.device, nullcontext)

    def report(self, done: int) -> None:
        """End the run if it was cancelled. A run calls this between blocks of steps, in place of a progress bar."""
        if self.cancelled.is_set():
            raise CancelledError


class TaskQueue(NamedTuple):
    """The way to a set of workers, in this process or on a cluster."""

    submit: Callable[[Any], Future[Any]]  # takes a task, and returns its future outcome
    capacity: Callable[[], int]  # returns how many tasks can now run at once


def local_workers(job: Job, task_count: int, bytes_each: int, least_bytes: int) -> list[Worker]:
    """Return this machine's workers for tasks like the job, which would each like to have `bytes_each`.

    A core does most with a shot to itself, so cores are grouped only where shots or memory run short. A GPU with less
    than `least_bytes` free gets no worker. A shot that is cut into subdomains takes all its devices at once.
    """
    threads = job.options.threads
    if job.decomposition:
        return [Worker(threads, job.decomposition.sharers)]
    devices = BACKENDS[job.plan.backend].devices(least_bytes)
    if devices:
        return [Worker(threads, device=device) for device in devices[:task_count]]
    cores = threads or default_threads()
    fit_in_half_the_memory = memory.free_on_host() // (2 * bytes_each)
    count = max(1, min(cores, task_count, fit_in_half_the_memory))
    return [Worker(threads=(cores + number) // count, sharers=count) for number in range(count)]
