"""Solvers that are kept from one shot to the next, with their kernels, materials, buffers and graphs."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext

from wavegpu._backends import BACKENDS
from wavegpu._backends.tiered import MeshSolver
from wavegpu._basics import mapped, memory
from wavegpu._planning import band
from wavegpu._planning.job import Job
from wavegpu._scheme.program import Program

RECHECK_GROWTH = 1.1  # a shot that needs this many times the memory that was checked for has it checked again


def require_memory(job: Job, needed_bytes: int | None = None) -> None:
    """Refuse a job unless so many bytes are free where it runs. By default they are those of its plan."""
    plan = job.plan
    needed_bytes = needed_bytes or plan.memory_bytes
    is_on_a_gpu = plan.backend == "cuda"
    with band.explaining(job.refinement):
        if job.decomposition:
            job.decomposition.require(needed_bytes)
        elif is_on_a_gpu:
            memory.require(needed_bytes, BACKENDS["cuda"].free_bytes(), "GPU", plan.shape)
        else:
            memory.require(needed_bytes, memory.free_on_host(), "host", plan.shape)
        if is_on_a_gpu:
            memory.require(job.host_bytes, memory.free_on_host(), "host", plan.shape)


class Solvers:
    """The solvers of one worker, which runs one shot at a time. They are kept while the shots have the same scheme."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, MeshSolver] = {}
        self._job: Job | None = None  # of the shot that runs, or that ran last
        self._checked_bytes = 0  # the plan's memory when it was last checked to be free

    @contextmanager
    def for_shot(self, job: Job, needed_bytes: int | None = None) -> Iterator[None]:
        """Enter the job's device for a block that may `start` solvers, after `require_memory` has let the job in."""
        if not self._can_be_reused_for(job):
            self.close(more=True)
            require_memory(job, needed_bytes)
            self._checked_bytes = job.plan.memory_bytes
        self._job = job
        try:
            with _first_local_device(job):
                yield
        except BaseException:
            self.close()
            raise
        for solver in self._kept.values():
            solver.forget_all()

    def _can_be_reused_for(self, job: Job) -> bool:
        last = self._job
        is_alike = last is not None and job.scheme is last.scheme and job.decomposition is last.decomposition
        return is_alike and job.plan.memory_bytes <= RECHECK_GROWTH * self._checked_bytes

    def start(self, programs: Sequence[Program], threads: int | None, beside: MeshSolver | None = None) -> MeshSolver:
        """Return a solver that is loaded with each tier's program. One `beside` another shares its materials."""
        job = self._job
        assert job is not None, "Solvers are started within `for_shot`."
        key = (programs[0].scheme, programs[0].shots, beside is None)
        if key in self._kept:
            self._kept[key].load(programs)
            return self._kept[key]
        if beside is None:
            self.close(more=True)
        self._kept[key] = MeshSolver(BACKENDS[job.plan.backend], job.decomposition, programs, threads, beside)
        for array in job.model._arrays.values():  # the solver now has all that it needs of a mapped model
            mapped.release(array)
        return self._kept[key]

    def close(self, more: bool = False) -> None:
        """Close the solvers, the newest first. With `more`, others are about to be made."""
        while self._kept:
            _, solver = self._kept.popitem()
            solver.close(more)


def _first_local_device(job: Job) -> AbstractContextManager[object]:
    decomposition = job.decomposition
    return decomposition.places[decomposition.local_numbers[0]].entered() if decomposition else nullcontext()
