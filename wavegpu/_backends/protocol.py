"""What a back end and its solvers offer. They execute a program, and decide nothing."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import AbstractContextManager
from enum import Enum, auto
from typing import Any, BinaryIO, NamedTuple, Protocol

from wavegpu._basics.communicator import Communicator
from wavegpu._basics.types import Array
from wavegpu._numerics.boxes import Box
from wavegpu._scheme.program import Program
from wavegpu._scheme.scheme import Scheme


class Unavailable(ValueError, RuntimeError):
    """A back end cannot run here. The message says why, and what to do."""


class SolverArrays(Enum):
    """The groups of arrays that a product can name, besides those that were reserved under a key."""

    SAVED_WAVEFIELD = auto()  # the one that `combine` is given
    HOOKS = auto()  # the values of the solver's Born hooks
    MEMORIES = auto()  # the memory variables of attenuation, by strain and then by mechanism
    PRESSURES = auto()  # the scalar equation's pressure: 0 is the present one, and 1 that of a step before
    FIELDS = auto()  # the fields as they are now, by name. They can be read, but not written


# One array: its group, and its number or name there. The group is one of `SolverArrays`, or the key of a sum.
Operand = tuple[Hashable, Any]


class Product(NamedTuple):
    """An operation on whole arrays, cell by cell: out = out + weight a b, or out = max(out, weight a b).

    A shift reads an operand so many cells further along each horizontal axis, as in a(x + h) b(x - h) of an extended
    image. It is (x,) in 2-D and (y, x) in 3-D. Where it leads off the grid, even a periodic one, the product is zero.
    """

    out: Operand
    a: Operand
    b: Operand | None = None  # None stands for ones
    weight: float = 1.0
    adds: bool = True  # or else `out` starts from zero
    maximum: bool = False  # whether `out` keeps the larger value, in the place of the sum
    a_shift: tuple[int, ...] = ()
    b_shift: tuple[int, ...] = ()


class Wavefields(Protocol):
    """A solver's arrays of the grid's size: its fields, by name, and sums that a caller keeps there under any key."""

    def field(self, name: str) -> Array:
        """Return a field as it is now. The array may change with the next step."""

    def reserve(self, keys: Sequence[Hashable], arrays: int = 1) -> None:
        """Start a sum from zero under each key, or a group of so many arrays, such as a saved wavefield."""

    def keep(self, key: Hashable, values: Array) -> None:
        """Start a sum from an array over this process's cells. In a product it is the operand (key, 0)."""

    def keep_owned(self, key: Hashable, values_in: Callable[[Box], Array]) -> None:
        """Start a sum from a function that returns its values in a box of the grid. It is zero in any halos."""

    def accumulate(self, field: str, weights: Mapping[Hashable, float]) -> None:
        """Add a field, times a weight, to each sum in `weights`. A sum that is new starts from zero."""

    def combine(self, products: tuple[Product, ...], frame: Hashable = None, ahead: bool = False) -> None:
        """Apply products, in their order.

        Their sums must have stayed reserved since the first call with these products in this program.

        Args:
            products: What to compute. A shift is refused if it is longer than the halo width, runs along an axis on
                which the grid is cut into subdomains, or reads an array that any of the products writes.
            frame: The key of the saved wavefield, if any product names `SolverArrays.SAVED_WAVEFIELD`.
            ahead: Whether to work in the cells that the next sample will update, and not in those of the last.
        """

    def sum_products(self, terms: Sequence[tuple[Hashable, ...]]) -> float:
        """Return the total, over the terms and the grid, of the product of a term's three sums or fields."""

    def save_hooks_in(self, frame: Hashable) -> None:
        """Have the following samples save the values of their Born hooks in the arrays under this key."""

    def collect(self, key: Hashable, place: Any = None) -> Array:
        """Return a sum, and forget it. A GPU leaves it beside `place`, if that is a resident array."""

    def forget(self, key: Hashable) -> None:
        """Free a sum."""


class Checkpoints(Protocol):
    """Saving a solver's state, which is all that a step changes, and going back to it."""

    def save(self, number: int) -> None:
        """Keep the state in the solver's memory, as the checkpoint of this number."""

    def restore(self, number: int | None) -> None:
        """Go back to a checkpoint, or with None to the start."""

    def spill(self, file: BinaryIO) -> None:
        """Write the state to a file, which only this solver can read."""

    def resume(self, file: BinaryIO) -> None:
        """Go back to the state that `spill` wrote."""


class Solver(Wavefields, Checkpoints, Protocol):
    """The time stepping and recording of one run. What it returns is in units of the program's scale."""

    def load(self, program: Program) -> None:
        """Start again, with another program of the same scheme and as many shots."""

    def advance(self, samples: int) -> None:
        """Take `clock.stride` steps and then record the receivers, so many times."""

    def sweep(self, name: Hashable, slots: range, work: Callable[[range], None]) -> None:
        """Call `work` on these slots, all at once or a part at a time. A GPU can then replay it from a graph.

        The slots are the keys of saved wavefields that were reserved together. For each, `work` advances a sample and
        changes sums. Work that has one name must do the same for every slot.
        """

    def magnitude(self) -> float:
        """Return roughly the sum of the squares of the first update's fields. It is not finite after a blow-up."""

    def recorded(self, place: Any = None) -> list[Array]:
        """Return each recording as (sample, receiver). A GPU leaves it beside `place`, if that is a resident array."""

    def forget_all(self) -> None:
        """Free all sums and checkpoints."""

    def close(self, more: bool = False) -> None:
        """Free everything. With `more`, another solver is about to take over the memory."""


class Cuts(Protocol):
    """What joins the solvers of a mesh's tiers that run in one place. Each of them is a `SubdomainSolver`."""

    def load(self) -> None:
        """Follow the solvers to the programs that they have just loaded."""

    def advance(self, samples: int) -> None:
        """Do what `Solver.advance` does, for all the tiers together, if they are not divided among places."""

    def sweep(self, name: Hashable, slots: range, work: Callable[[range], None]) -> None:
        """Do what `Solver.sweep` does, likewise."""

    def cross(self, pass_number: int) -> None:
        """Fill all ghost rows after this pass of the cycle, if the tiers are divided and are stepped one by one."""

    def close(self) -> None: ...


class Backend(Protocol):
    """One way to run programs: NumPy, compiled CPU kernels or CUDA."""

    name: str

    def describe(self) -> str:
        """Return what it runs on. Raise `Unavailable` if it cannot run."""

    def memory_bytes(self, scheme: Scheme) -> int:
        """Return the memory of a solver, without its sums, sources and receivers."""

    def sum_bytes(self, scheme: Scheme) -> int:
        """Return the memory of one array of the grid's size."""

    def free_bytes(self) -> int | None:
        """Return the free memory of the current GPU, or None for a back end that runs on the host."""

    def copy_bandwidth(self) -> float:
        """Measure the bytes a second, read plus written, of a copy that is far larger than any cache."""

    def batch_size(self, tiers: Sequence[Scheme], bytes_each: int) -> int:
        """Return how many shots it pays to put in one program."""

    def devices(self, least_bytes: int) -> Sequence[AbstractContextManager[object]]:
        """Return a context for each GPU with that much free, within which solvers run on it. The host has none."""

    def solver(self, program: Program, threads: int | None, beside: Any = None, above: Any = None) -> Solver:
        """Return a new solver with the program loaded. That of a subdomain is a `SubdomainSolver`.

        One that is made `beside` another of the same grid shares its sums, runs in order with it, and is closed first.
        So does one that is made under the solver of the tier `above`, but for the sums.
        """

    def cuts(self, solvers: Sequence[Any], threads: int | None) -> Cuts:
        """Return what joins the solvers of a mesh's tiers, from the top down, which run in one place."""

    def link(self, communicator: Communicator, solvers: Mapping[int, Any]) -> Any:
        """Return the `Link` that moves the halos of this process's subdomains."""

    def mark(self, name: str) -> AbstractContextManager[object]:
        """Return a context that profilers show as a named range."""
