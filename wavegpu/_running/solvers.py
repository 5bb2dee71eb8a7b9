"""Solvers that are kept from one shot to the next, with their kernels, materials, buffers and graphs."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager, nullcontext

from wavegpu._backends import BACKENDS
from wavegpu._backends.protocol import Solver
from wavegpu._backends.split import SplitSolver
from wavegpu._basics import mapped, memory
from wavegpu._planning import band
from wavegpu._planning.job import Job
from wavegpu._scheme.program import Program


def require_memory(job: Job, needed: int = 0) -> None:
    """By default, the plan's."""
    plan = job.plan
    on_device, needed = plan.backend == "cuda", needed or plan.memory_bytes
    with band.explaining(job.refinement):
        if job.decomposition:
            job.decomposition.require(needed)
        elif on_device:
            memory.require(needed, BACKENDS["cuda"].free_bytes(), "GPU", plan.shape)
        if on_device or not job.decomposition:
            memory.require(job.host_bytes if on_device else needed, memory.free_on_host(), "host", plan.shape)


class Solvers:
    """For one shot at a time. They are kept for as long as the shots have the same scheme."""

    def __init__(self) -> None:
        self.kept: dict[Hashable, Solver] = {}
        self.job: Job | None = None
        self.checked = 0  # the bytes that were found to be free for them

    @contextmanager
    def for_shot(self, job: Job, needed: int = 0) -> Iterator[None]:
        """It refuses a shot unless the bytes that it needs are free, which by default are the plan's."""
        plan = job.plan
        alike = self.job and job.scheme is self.job.scheme and job.decomposition is self.job.decomposition
        if not (alike and plan.memory_bytes <= 1.1 * self.checked):
            self.close(more=True)
            require_memory(job, needed)
            self.checked = plan.memory_bytes
        self.backend, self.job = BACKENDS[plan.backend], job
        self.decomposition = job.decomposition
        try:
            with (
                job.decomposition.places[job.decomposition.local_numbers[0]].entered()
                if job.decomposition
                else nullcontext()
            ):
                yield
        except BaseException:
            self.close()
            raise
        for solver in self.kept.values():
            solver.forget_all()

    def start(self, program: Program, threads: int | None, beside: Solver | None = None) -> Solver:
        key = (program.scheme, program.shots, beside is None)
        if key in self.kept:
            self.kept[key].load(program)
        else:
            if beside is None:
                self.close(more=True)
            if self.decomposition and self.decomposition.is_split:
                self.kept[key] = SplitSolver(self.backend, self.decomposition, program, threads, beside)
            else:
                self.kept[key] = self.backend.solver(program, threads, beside)
            for array in self.job.model._arrays.values() if self.job else ():
                mapped.release(array)
        return self.kept[key]

    def close(self, more: bool = False) -> None:
        while self.kept:
            self.kept.popitem()[1].close(more)
