"""Collective operations among the processes (ranks) that run one shot together."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from wavegpu._basics.types import Array

T = TypeVar("T")


class Communicator:
    """The ranks that run one shot together. This base class is a single process, and `MpiCommunicator` is several.

    Every rank must make the same collective calls in the same order. Each call takes a `label`, such as "the traces",
    which is sent along with the values. Ranks that have reached different calls therefore raise a `Disagreement` that
    names both. All collectives are built on `alltoall`.
    """

    rank = 0
    size = 1

    def __init__(self) -> None:
        self.cache: dict[Hashable, Any] = {}  # for callers to keep things in for as long as the ranks work together

    def alltoall(self, label: str, values: Sequence[T]) -> list[T]:
        """Send `values[r]` to each rank r, and return what each rank sent to this one, in the order of the ranks."""
        return list(values)

    def post(self, outgoing: Mapping[int, Any], incoming: Mapping[int, Any]) -> None:
        """Start to send and to receive buffers, which are listed by the other rank. Leave them alone until `wait`."""

    def wait(self) -> None:
        """Wait until all posted buffers have been sent and received."""

    @property
    def takes_device_memory(self) -> bool:
        """Whether `post` accepts buffers on a GPU, as a CUDA-aware MPI does."""
        return False

    def allgather(self, label: str, value: T) -> list[T]:
        """Return every rank's value, in the order of the ranks."""
        return self.alltoall(label, [value] * self.size)

    def run_on_root(self, label: str, work: Callable[[], T]) -> T:
        """Call `work` on rank 0 alone, and return its result on every rank."""
        outcome: Any = work() if self.rank == 0 else None
        return self.allgather(label, outcome)[0]

    def gather_to_root(self, label: str, values: list[T]) -> Iterator[T]:
        """Yield the values of all ranks on rank 0, and nothing on the others, which must still iterate to the end.

        The ranks send in turn, so that rank 0 holds the values of only one other rank at a time.
        """
        for sender in range(self.size):
            outgoing: list[list[T]] = [[] for _ in range(self.size)]
            if self.rank == sender:
                outgoing[0] = values
            yield from self.alltoall(label, outgoing)[sender]

    def allreduce_max(self, label: str, values: Any) -> Any:
        """Return the maximum over the ranks of a number, or of each element of an array."""
        return values if self.size == 1 else np.max(self.allgather(label, values), axis=0)

    def allreduce_sum(self, label: str, values: Any) -> Array:
        """Return the sum over the ranks of an array.

        Each rank adds up one part of it, so all get the same bits, and none has to hold every rank's array.
        """
        if self.size == 1:
            return values
        first, *others = self.alltoall(label, np.array_split(np.ravel(values), self.size))
        return np.concatenate(self.allgather(label, sum(others, first))).reshape(np.shape(values))


SINGLE_PROCESS = Communicator()


class Disagreement(ValueError):
    """The ranks made different calls, or the same call with different arguments."""

    def __init__(self, message: str) -> None:
        advice = "With comm=, all ranks run one shot together, so each must make the same call with the same values."
        # Unpickling calls this again, with a message that has the advice already.
        super().__init__(message if message.endswith(advice) else f"{message}. {advice}")
