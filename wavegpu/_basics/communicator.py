"""The processes that run one shot together. Each makes the same calls in the same order."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from wavegpu._basics.types import Array

T = TypeVar("T")


class Communicator:
    """By itself it is one process. `what` names a call, so that a rank which has gone another way is found out."""

    rank, size = 0, 1

    def __init__(self) -> None:
        self.cache: dict[Hashable, Any] = {}  # for as long as the ranks work together

    def alltoall(self, what: str, values: Sequence[T]) -> list[T]:
        """Each rank is sent its one of the values. Returns what each sent to this one."""
        return list(values)

    def post(self, outgoing: Mapping[int, Any], incoming: Mapping[int, Any]) -> None:
        """Start to send some ranks a buffer each, and to fill one from each. Leave them alone until `wait`."""

    def wait(self) -> None: ...

    @property
    def takes_device_memory(self) -> bool:
        return False

    def allgather(self, what: str, value: T) -> list[T]:
        return self.alltoall(what, [value] * self.size)

    def run_on_root(self, what: str, work: Callable[[], T]) -> T:
        """Rank 0 alone does it."""
        found: Any = None if self.rank else work()
        return self.allgather(what, found)[0]

    def gather_to_root(self, what: str, values: list[T]) -> Iterator[T]:
        """Rank 0 gets those of one rank after another, and the others get none."""
        for sender in range(self.size):
            yield from self.alltoall(what, [values if self.rank == sender else [], *[[]] * (self.size - 1)])[sender]

    def allreduce_max(self, what: str, values: Any) -> Any:
        return values if self.size == 1 else np.max(self.allgather(what, values), axis=0)

    def allreduce_sum(self, what: str, values: Any) -> Array:
        """Each adds up a part, so that all get the same bits and none holds every rank's array."""
        if self.size == 1:
            return values
        first, *others = self.alltoall(what, np.array_split(np.ravel(values), self.size))
        return np.concatenate(self.allgather(what, sum(others, first))).reshape(np.shape(values))


SINGLE_PROCESS = Communicator()


class Disagreement(ValueError):
    def __init__(self, words: str) -> None:
        advice = "With comm=, all ranks run one shot together, so each must make the same call with the same values."
        super().__init__(words if words.endswith(advice) else f"{words}. {advice}")
