"""A communicator over MPI, through mpi4py. When one rank fails, all ranks stop and raise that rank's error."""

import ctypes
import os
import pickle
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, wraps
from typing import Any, NamedTuple, TypeVar, cast

from wavegpu._basics.communicator import SINGLE_PROCESS, Communicator, Disagreement
from wavegpu._basics.signals import exit_on_signals

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

_OBJECT_TAG = 0  # pickled values of collectives
_BUFFER_TAG = 1  # halo buffers
_FAILURE_TAG = 2  # an empty message, which says that its sender has failed

_BUSY_WAIT = 0.02  # seconds for which a waiting rank polls without sleeping
_SLEEP = 2e-4  # seconds between polls after that

# The attribute that marks an error which another rank prints, and the exception hook that keeps quiet about it.
_QUIET_MARK = "_wavegpu_quiet"


class _AnotherRankFailed(BaseException):
    """Unwinds a rank that is waiting for one that has failed. No `except Exception` on the way can catch it."""


class _ErrorReport(NamedTuple):
    """An error in a form that can be sent to other ranks, even if the error itself cannot be pickled."""

    pickled: bytes
    description: str

    @classmethod
    def of(cls, error: BaseException) -> "_ErrorReport":
        description = f"{type(error).__name__}: {error}"
        with suppress(Exception):
            return cls(pickle.dumps(error), description)
        return cls(b"", description)

    def to_error(self) -> BaseException:
        """Return a copy of the error, or a RuntimeError with its description if it cannot be unpickled."""
        with suppress(Exception):
            return cast(BaseException, pickle.loads(self.pickled))
        return RuntimeError(self.description)


class MpiCommunicator(Communicator):
    """The ranks of an mpi4py communicator, which is duplicated so that the user's messages stay apart from these.

    It polls instead of blocking within MPI, where a rank could see neither a signal nor that another rank has failed.
    """

    def __init__(self, comm: Any) -> None:
        from mpi4py import MPI
        from mpi4py.util import pkl5

        super().__init__()
        self.rank = comm.Get_rank()
        self.size = comm.Get_size()
        self._mpi = MPI
        self._comm = comm.Dup()
        self._object_comm = pkl5.Intracomm(self._comm)
        self._other_ranks = [rank for rank in range(self.size) if rank != self.rank]
        self._sends: list[Any] = []  # pending requests, which keep their buffers alive
        self._receives: list[Any] = []

    def alltoall(self, label: str, values: Sequence[T]) -> list[T]:
        for rank in self._other_ranks:
            self._sends += self._object_comm.isend((label, values[rank]), rank, _OBJECT_TAG)
        received = {self.rank: values[self.rank]}

        def all_received() -> bool:
            for rank in self._other_ranks:
                if rank in received:
                    continue
                message = self._object_comm.improbe(rank, _OBJECT_TAG)
                if message:
                    sender_label, received[rank] = message.recv()
                    if sender_label != label:
                        raise Disagreement(f"Rank {self.rank} has come to {label}, and rank {rank} to {sender_label}")
            return len(received) == self.size

        self._poll_until(all_received)
        self.wait()
        return [received[rank] for rank in range(self.size)]

    def post(self, outgoing: Mapping[int, Any], incoming: Mapping[int, Any]) -> None:
        for rank, buffer in incoming.items():
            self._receives.append(self._comm.Irecv(buffer, rank, _BUFFER_TAG))
        for rank, buffer in outgoing.items():
            self._sends.append(self._comm.Isend(buffer, rank, _BUFFER_TAG))

    def wait(self) -> None:
        self._poll_until(self._test_requests)

    @cached_property
    def takes_device_memory(self) -> bool:
        """Whether MPI is CUDA-aware. Open MPI and MPICH can be asked. In Cray's and MVAPICH a variable turns it on."""
        for name in ("WAVEGPU_CUDA_AWARE_MPI", "MPICH_GPU_SUPPORT_ENABLED", "MV2_USE_CUDA"):
            setting = os.environ.get(name, "").strip()
            if setting:
                return setting == "1"
        with suppress(OSError, AttributeError):
            return bool(ctypes.CDLL(self._mpi.__file__).MPIX_Query_cuda_support() == 1)
        return False

    def close(self, error: BaseException | None) -> BaseException | None:
        """End the collective work, and return the error that this rank is to raise, if any rank has failed.

        Every rank must call this, with the `error` that it ended with, or None. A rank without an error of its own
        gets that of the first rank that failed. Only that first rank prints its error if nobody catches it.
        """
        self.cache.clear()
        if isinstance(error, _AnotherRankFailed):
            error = None
        if error is not None:
            for rank in self._other_ranks:
                self._sends.append(self._comm.Isend(b"", rank, _FAILURE_TAG))
        for request in self._receives:
            if request:  # it is still pending
                request.Cancel()
        self._drain_until(self._test_requests)
        self._drain_until(self._comm.Ibarrier().Test)

        reports = self._comm.allgather(None if error is None else _ErrorReport.of(error))
        failed = [rank for rank, report in enumerate(reports) if report is not None]
        if not failed:
            # After a failure it is not freed: a stray message could reach the communicator that took its place.
            self._comm.Free()
            return None
        if error is None:
            error = reports[failed[0]].to_error()
        if len(failed) < self.size:
            rank = self.rank if self.rank in failed else failed[0]
            error.add_note(f"This happened on rank {rank} of {self.size}, and stopped them all.")
        if self.rank != failed[0]:
            _keep_quiet_about(error)
        return error

    def _test_requests(self) -> bool:
        """Return whether all pending sends and receives have finished, and forget them if so."""
        if not self._mpi.Request.Testall(self._sends + self._receives):
            return False
        self._sends = []
        self._receives = []
        return True

    def _poll_until(self, is_done: Callable[[], bool], stop_on_failure: bool = True) -> None:
        start = time.monotonic()
        while not is_done():
            if stop_on_failure and self._comm.Iprobe(tag=_FAILURE_TAG):
                raise _AnotherRankFailed
            if time.monotonic() - start < _BUSY_WAIT and hasattr(os, "sched_yield"):
                os.sched_yield()  # there may be more ranks than cores
            else:
                time.sleep(_SLEEP)

    def _drain_until(self, is_done: Callable[[], bool]) -> None:
        """Wait while receiving and dropping whatever other ranks have sent, or else their sends could never finish."""

        def drain_and_test() -> bool:
            status = self._mpi.Status()
            while message := self._comm.Improbe(status=status):
                message.Recv(bytearray(status.Get_count(self._mpi.BYTE)))
            return is_done()

        self._poll_until(drain_and_test, stop_on_failure=False)


def is_reported_by_another_rank(error: BaseException) -> bool:
    """Return whether another rank prints this error, so that this rank should not."""
    return hasattr(error, _QUIET_MARK)


def _keep_quiet_about(error: BaseException) -> None:
    """Mark an error so that it ends this rank without a second copy of its message. It can still be caught."""
    setattr(error, _QUIET_MARK, True)
    previous_hook = sys.excepthook
    if hasattr(previous_hook, _QUIET_MARK):
        return

    def hook(kind: type[BaseException], uncaught: BaseException, traceback: Any) -> None:
        if not is_reported_by_another_rank(uncaught):
            previous_hook(kind, uncaught, traceback)

    setattr(hook, _QUIET_MARK, True)
    sys.excepthook = hook


@contextmanager
def open_communicator(comm: Any) -> Iterator[Communicator]:
    """Yield a `Communicator` for a user's `comm=`. If the block fails on any rank, it raises on all.

    `comm` is a communicator of mpi4py, None for a single process, or a `Communicator` that an outer call has opened.
    """
    if comm is None or isinstance(comm, Communicator):
        yield comm or SINGLE_PROCESS
        return
    mpi = sys.modules.get("mpi4py.MPI")  # importing it here would start MPI
    if mpi is None or not isinstance(comm, mpi.Intracomm) or comm == mpi.COMM_NULL:
        raise ValueError(f"comm must be a communicator of mpi4py, such as MPI.COMM_WORLD, not {type(comm).__name__}.")
    with exit_on_signals():
        communicator = MpiCommunicator(comm)
        try:
            yield communicator
            communicator.allgather("the end of the call", None)
        except BaseException as error:
            failure = communicator.close(error)
            if failure is error or failure is None:
                raise
            raise failure from None
        failure = communicator.close(None)
        if failure is not None:
            raise failure


def with_communicator(call: F) -> F:
    """Decorate a public call so that its keyword `comm`, if it is not None, reaches it as an open `Communicator`."""

    @wraps(call)
    def call_with_communicator(*arguments: Any, **keywords: Any) -> Any:
        if keywords.get("comm") is None:
            return call(*arguments, **keywords)
        with open_communicator(keywords["comm"]) as communicator:
            return call(*arguments, **keywords | {"comm": communicator})

    return cast(F, call_with_communicator)
