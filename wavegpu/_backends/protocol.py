"""What a back end is. It executes a program and decides nothing."""

from collections.abc import Hashable, Sequence
from contextlib import AbstractContextManager
from typing import Protocol

from wavegpu._planning.program import Program
from wavegpu._planning.scheme import Scheme
from wavegpu._types import Array


class Unavailable(ValueError, RuntimeError):
    """A back end cannot run here. The message says why, and what to do."""


class Solver(Protocol):
    """The fields of one run. Arrays that it returns are NumPy arrays in units of the program's scale."""

    def advance(self, samples: int) -> None:
        """Take `stride` steps and record, so many times."""

    def is_finite(self) -> bool: ...

    def recorded(self) -> list[Array]:
        """(sample, receiver) for each recording."""

    def accumulate(self, key: Hashable, field: str, weight: float) -> None:
        """Add `weight` times a field to the sum called `key`."""

    def collect(self, key: Hashable) -> Array:
        """Hand over a sum, and forget it."""

    def keep(self, key: Hashable, values: Array) -> None:
        """Start a sum from an array of the grid's shape."""

    def forget(self, key: Hashable) -> None: ...

    def sum_products(self, terms: Sequence[tuple[Hashable, ...]]) -> float:
        """The total, over the terms and the grid, of the product of a term's three sums or fields."""

    def field(self, name: str) -> Array:
        """A field as it is now. It may change with the next step."""

    def close(self) -> None: ...


class Backend(Protocol):
    name: str

    def describe(self) -> str:
        """What it runs on. Raises Unavailable if it cannot run."""

    def memory_bytes(self, scheme: Scheme) -> int: ...

    def free_bytes(self) -> int | None:
        """Of a device's own memory."""

    def copy_bandwidth(self) -> float:
        """Measured bytes a second, read plus written, in a copy far larger than any cache."""

    def batch_size(self, scheme: Scheme) -> int:
        """How many shots it pays to put in one program."""

    def solver(self, program: Program, threads: int | None) -> Solver: ...

    def mark(self, name: str) -> AbstractContextManager[object]:
        """A named range for profilers."""
