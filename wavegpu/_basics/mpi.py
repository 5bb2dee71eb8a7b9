"""A team of MPI ranks. When one fails, all stop, with that one's error."""

import ctypes
import os
import pickle
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, wraps
from typing import Any, TypeVar, cast

from wavegpu._basics.communicator import SINGLE_PROCESS, Communicator, Disagreement
from wavegpu._basics.files import exit_on_signals

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

OBJECTS, BUFFERS, NOTICE = range(3)  # tags
EAGER, NAP = 0.02, 2e-4  # seconds for which a rank polls without sleeping, and of each sleep after that
ECHO = "_wavegpu_echo"  # marks an error that another rank reports


class _Told(BaseException):
    """Another rank has failed."""


class Ranks(Communicator):
    """It never waits within MPI, where it could see neither a signal nor that another rank has failed."""

    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI
        from mpi4py.util import pkl5

        super().__init__()
        self.mpi, self.comm = MPI, comm.Dup()
        self.objects, self.rank, self.size = pkl5.Intracomm(self.comm), comm.Get_rank(), comm.Get_size()
        self.others = [rank for rank in range(self.size) if rank != self.rank]
        self.sends: list[Any] = []  # requests, which keep their buffers alive
        self.receives: list[Any] = []

    def alltoall(self, what: str, values: Sequence[T]) -> list[T]:
        for rank in self.others:
            self.sends += self.objects.isend((what, values[rank]), rank, OBJECTS)
        found = {self.rank: values[self.rank]}

        def all_there() -> bool:
            for rank in self.others:
                if rank not in found and (message := self.objects.improbe(rank, OBJECTS)):
                    theirs, found[rank] = message.recv()
                    if theirs != what:
                        raise Disagreement(f"Rank {self.rank} has come to {what}, and rank {rank} to {theirs}")
            return len(found) == self.size

        self._until(all_there)
        self.wait()
        return [found[rank] for rank in range(self.size)]

    def post(self, outgoing: Mapping[int, Any], incoming: Mapping[int, Any]) -> None:
        self.receives += (self.comm.Irecv(buffer, rank, BUFFERS) for rank, buffer in incoming.items())
        self.sends += (self.comm.Isend(buffer, rank, BUFFERS) for rank, buffer in outgoing.items())

    def wait(self) -> None:
        self._until(self._all_done)

    def _all_done(self) -> bool:
        if done := self.mpi.Request.Testall(self.sends + self.receives):
            self.sends, self.receives = [], []
        return bool(done)

    def _until(self, done: Callable[[], bool], heeding: bool = True) -> None:
        start = time.monotonic()
        while not done():
            if heeding and self.comm.Iprobe(tag=NOTICE):
                raise _Told
            if time.monotonic() - start < EAGER and hasattr(os, "sched_yield"):
                os.sched_yield()  # there may be more ranks than cores
            else:
                time.sleep(NAP)

    @cached_property
    def takes_device_memory(self) -> bool:
        """Open MPI and MPICH can be asked. Cray's and MVAPICH are switched on by a variable."""
        for name in ("WAVEGPU_CUDA_AWARE_MPI", "MPICH_GPU_SUPPORT_ENABLED", "MV2_USE_CUDA"):
            if said := os.environ.get(name, "").strip():
                return said == "1"
        with suppress(OSError, AttributeError):
            return bool(ctypes.CDLL(self.mpi.__file__).MPIX_Query_cuda_support() == 1)
        return False

    def close(self, error: BaseException | None) -> BaseException | None:
        """Every rank comes here, however it ended. Returns what this one is to raise."""
        self.cache.clear()
        error = None if isinstance(error, _Told) else error
        if error is not None:
            self.sends += (self.comm.Isend(b"", rank, NOTICE) for rank in self.others)
        for request in filter(None, self.receives):
            request.Cancel()
        self._draining(self._all_done)
        self._draining(self.comm.Ibarrier().Test)
        reports = self.comm.allgather(None if error is None else _packed(error))
        failed = [rank for rank, report in enumerate(reports) if report]
        if not failed:
            self.comm.Free()  # after a failure it is not: a stray message could reach the next that took its place
            return None
        error = _unpacked(*reports[failed[0]]) if error is None else error
        if len(failed) < self.size:
            rank = self.rank if self.rank in failed else failed[0]
            error.add_note(f"This happened on rank {rank} of {self.size}, and stopped them all.")
        if self.rank != failed[0]:
            _silence(error)
        return error

    def _draining(self, done: Callable[[], bool]) -> None:
        """What others have sent is taken and dropped, or they could never finish."""

        def drained() -> bool:
            status = self.mpi.Status()
            while message := self.comm.Improbe(status=status):
                message.Recv(bytearray(status.Get_count(self.mpi.BYTE)))
            return done()

        self._until(drained, heeding=False)


def _packed(error: BaseException) -> tuple[bytes, str]:
    words = f"{type(error).__name__}: {error}"
    with suppress(Exception):
        return pickle.dumps(error), words
    return b"", words


def _unpacked(pickled: bytes, words: str) -> BaseException:
    with suppress(Exception):
        return cast(BaseException, pickle.loads(pickled))
    return RuntimeError(words)


def is_reported_by_another_rank(error: BaseException) -> bool:
    return hasattr(error, ECHO)


def _silence(error: BaseException) -> None:
    """It can be caught as any other. If it is not, it ends this rank without a second copy of the message."""
    setattr(error, ECHO, True)
    if not hasattr(earlier := sys.excepthook, ECHO):

        def hook(kind: type[BaseException], value: BaseException, traceback: Any) -> None:
            if not is_reported_by_another_rank(value):
                earlier(kind, value, traceback)

        setattr(hook, ECHO, True)
        sys.excepthook = hook


@contextmanager
def open_communicator(comm: Any) -> Iterator[Communicator]:
    """`comm` is mpi4py's, None, or a team that is at work already."""
    if comm is None or isinstance(comm, Communicator):
        yield comm or SINGLE_PROCESS
        return
    if not (mpi := sys.modules.get("mpi4py.MPI")) or not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
        raise ValueError(f"comm must be a communicator of mpi4py, such as MPI.COMM_WORLD, not {type(comm).__name__}.")
    with exit_on_signals():
        ranks = Ranks(comm)
        try:
            yield ranks
            ranks.allgather("the end of the call", None)
        except BaseException as error:
            if (found := ranks.close(error)) is error or found is None:
                raise
            raise found from None
        if found := ranks.close(None):
            raise found


def with_communicator(call: F) -> F:
    """For a call that takes `comm`. Within it, that is a team."""

    @wraps(call)
    def in_a_team(*arguments: Any, **keywords: Any) -> Any:
        if keywords.get("comm") is None:
            return call(*arguments, **keywords)
        with open_communicator(keywords["comm"]) as communicator:
            return call(*arguments, **keywords | {"comm": communicator})

    return cast(F, in_a_team)
