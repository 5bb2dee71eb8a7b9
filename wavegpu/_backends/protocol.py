"""What a back end is. It executes a program and decides nothing."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

from wavegpu._basics.types import Array
from wavegpu._discretisation.program import Program
from wavegpu._discretisation.scheme import Scheme


class Unavailable(ValueError, RuntimeError):
    """A back end cannot run here. The message says why, and what to do."""


# Names of arrays, beside those of fields and sums: the scalar pressure one step back, and what a backward pass builds.
OLDER, IMAGE = "older", "image"


class Solver(Protocol):
    """The fields of one run. Arrays that it returns are NumPy arrays in units of the program's scale."""

    @property
    def sizes(self) -> tuple[int, int]:
        """Bytes of one sum, and of one checkpoint."""

    def load(self, program: Program) -> None:
        """Start again, with another program of the same scheme and as many shots."""

    def rest(self) -> None:
        """Forget all sums and checkpoints."""

    def advance(self, samples: int) -> None:
        """Take `stride` steps and record, so many times."""

    def repeat(self, name: Hashable, samples: int, work: Callable[[], None]) -> None:
        """Do `work`, which advances so many samples and changes sums. What has one name must always do the same."""

    def magnitude(self) -> float:
        """The sum of the squares of the first update's fields, roughly. It is not finite after a blow-up."""

    def recorded(self) -> list[Array]:
        """(sample, receiver) for each recording."""

    def accumulate(self, field: str, weights: Mapping[Hashable, float]) -> None:
        """Add to each of some sums its weight times a field."""

    def collect(self, key: Hashable) -> Array:
        """Hand over a sum, and forget it."""

    def keep(self, key: Hashable, values: Array) -> None:
        """Start a sum from an array of the grid's shape."""

    def reserve(self, keys: Sequence[Hashable]) -> None:
        """Start many sums from zero."""

    def forget(self, key: Hashable) -> None: ...

    def multiply_add(self, out: Hashable, base: Hashable, weights: Hashable, values: Hashable) -> None:
        """out = base + weights values, cell by cell."""

    def settle(self) -> None:
        """After the stresses were changed between two samples: renew their images, and take the last sample again."""

    def correlate(self, frame: Hashable) -> None:
        """Have the first step of each following sample add to IMAGE, from this sum. For the adjoint equation."""

    def save(self, number: int) -> None:
        """Keep the state as a checkpoint."""

    def restore(self, number: int | None) -> None:
        """Go back to a checkpoint, or with None to the start."""

    def sum_products(self, terms: Sequence[tuple[Hashable, ...]]) -> float:
        """The total, over the terms and the grid, of the product of a term's three sums or fields."""

    def field(self, name: str) -> Array:
        """A field as it is now. It may change with the next step."""

    def close(self, more: bool = False) -> None:
        """With `more`, another solver is about to take over its memory."""


class Backend(Protocol):
    name: str

    def describe(self) -> str:
        """What it runs on. Raises Unavailable if it cannot run."""

    def memory_bytes(self, scheme: Scheme) -> int:
        """Of a solver, without its sums, sources and receivers."""

    def sum_bytes(self, scheme: Scheme) -> int: ...

    def free_bytes(self) -> int | None:
        """Of a device's own memory."""

    def copy_bandwidth(self) -> float:
        """Measured bytes a second, read plus written, in a copy far larger than any cache."""

    def batch_size(self, scheme: Scheme, bytes_each: int) -> int:
        """How many shots it pays to put in one program."""

    def devices(self, least_bytes: int) -> Sequence[AbstractContextManager[object]]:
        """A context for each GPU with that much free, within which solvers run on it. Empty for the host."""

    def solver(self, program: Program, threads: int | None, beside: Any = None) -> Solver:
        """One made `beside` another of the same grid shares its sums, runs in order with it, and is closed first."""

    def mark(self, name: str) -> AbstractContextManager[object]:
        """A named range for profilers."""
