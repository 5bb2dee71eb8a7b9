"""What a back end is. It executes a program and decides nothing."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import AbstractContextManager
from enum import Enum, auto
from typing import Any, BinaryIO, NamedTuple, Protocol

from wavegpu._basics.communicator import Communicator
from wavegpu._basics.types import Array
from wavegpu._scheme.program import Program
from wavegpu._scheme.scheme import Scheme


class Unavailable(ValueError, RuntimeError):
    """A back end cannot run here. The message says why, and what to do."""


class SolverArrays(Enum):
    """Rows of arrays, beside those that were reserved under a name."""

    SAVED_WAVEFIELD = auto()  # the one that `combine` is given
    HOOKS = auto()  # the solver's own
    MEMORIES = auto()  # by slot, and then by mechanism
    PRESSURES = auto()  # of the scalar equation: as it is now, and a step before


Operand = tuple[Hashable, int]  # a row of arrays, and a place in it


class Product(NamedTuple):
    """Cell by cell, `out` gains weight a b. Unless it `adds`, it starts from zero."""

    out: Operand
    a: Operand
    b: Operand | None = None
    weight: float = 1.0
    adds: bool = True


class Solver(Protocol):
    """The fields of one run. Arrays that it returns are NumPy arrays in units of the program's scale."""

    def load(self, program: Program) -> None:
        """Start again, with another program of the same scheme and as many shots."""

    def forget_all(self) -> None:
        """Forget all sums and checkpoints."""

    def advance(self, samples: int) -> None:
        """Take `stride` steps and record, so many times."""

    def sweep(self, name: Hashable, slots: range, work: Callable[[range], None]) -> None:
        """Call `work` on these slots, in one run or in several.

        The slots are frames that were reserved together. For each, `work` advances a sample and changes sums, and
        what has one name must do the same for every slot.
        """

    def magnitude(self) -> float:
        """The sum of the squares of the first update's fields, roughly. It is not finite after a blow-up."""

    def recorded(self, place: Any = None) -> list[Array]:
        """(sample, receiver) for each recording. A GPU leaves it beside `place`, if that is a resident array."""

    def accumulate(self, field: str, weights: Mapping[Hashable, float]) -> None:
        """Add to each of some sums its weight times a field."""

    def collect(self, key: Hashable, place: Any = None) -> Array:
        """Hand over a sum, and forget it."""

    def keep(self, key: Hashable, values: Array) -> None:
        """Start a sum from an array over this process's cells. In a product, it is a row of one."""

    def reserve(self, keys: Sequence[Hashable], arrays: int = 1) -> None:
        """Start many sums from zero, or rows of so many."""

    def forget(self, key: Hashable) -> None: ...

    def save_hooks_in(self, frame: Hashable) -> None:
        """Have the following samples note their ports in this row."""

    def combine(self, products: tuple[Product, ...], frame: Hashable, ahead: bool) -> None:
        """In their order, in the cells that the last sample updated; or if `ahead`, that the next will.

        Their rows must have been there since the first such call of this program.
        """

    def save(self, number: int) -> None:
        """Keep the state as a checkpoint."""

    def restore(self, number: int | None) -> None:
        """Go back to a checkpoint, or with None to the start."""

    def spill(self, file: BinaryIO) -> None:
        """Write the state, for this solver alone to read."""

    def resume(self, file: BinaryIO) -> None: ...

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
        """One made `beside` another of the same grid shares its sums, runs in order with it, and is closed first.

        That of a `Piece` is a `PieceSolver`.
        """

    def link(self, communicator: Communicator, solvers: Mapping[int, Any]) -> Any:
        """What moves the halos of this process's pieces."""

    def mark(self, name: str) -> AbstractContextManager[object]:
        """A named range for profilers."""
