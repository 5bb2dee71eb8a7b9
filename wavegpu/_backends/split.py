"""The solver of a tier, or of a whole grid, whose arrays cover only subdomains of its block."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from typing import Any, BinaryIO

import numpy as np

from wavegpu._backends.decomposition import Decomposition, local_parts
from wavegpu._backends.halos import Link, SubdomainSolver
from wavegpu._backends.protocol import Backend, Product
from wavegpu._basics.communicator import SINGLE_PROCESS, Disagreement
from wavegpu._basics.resident import zeros_on
from wavegpu._basics.types import Array
from wavegpu._numerics.boxes import Box, Patch, Patches, slices
from wavegpu._scheme.program import Program
from wavegpu._scheme.subdomain_program import RecordedPoints, fingerprint, program_of_subdomain

# The ranks' fingerprints of a program may differ by this much, relatively, since their processors may round otherwise.
FINGERPRINT_TOLERANCE = 1e-4


class SplitSolver:
    """A `Solver` that drives the solvers of this process's subdomains, and answers for the whole grid.

    Arrays of the grid's size come back as `Patches`.
    """

    def __init__(
        self,
        backend: Backend,
        decomposition: Decomposition | None,
        program: Program,
        threads: int | None,
        beside: Any = None,
        above: Any = None,
    ) -> None:
        """Make the solvers. `beside` and `above` are others of this class, as `Backend.solver` describes them."""
        self.decomposition = decomposition
        self.communicator = decomposition.communicator if decomposition else SINGLE_PROCESS
        self.cells = decomposition.cells_of(program.scheme.tier) if decomposition else program.scheme.cells
        self.schemes = local_parts(program.scheme, decomposition)
        self.solvers: dict[int, SubdomainSolver] = {}
        self.recorded_points: dict[int, RecordedPoints] = {}
        self.link: Link | None = None
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            for number, local_program in self._share_out(program):
                others = (other.solvers[number] if other else None for other in (beside, above))
                with self.entered(number):
                    solver: Any = backend.solver(local_program, threads or self.threads_at(number), *others)
                self.solvers[number] = solver
            if decomposition and decomposition.is_split:
                self.link = backend.link(self.communicator, self.solvers)
            on_failure.pop_all()

    def entered(self, number: int) -> AbstractContextManager[object]:
        """Return a context within which a subdomain's GPU, if one was chosen for it, is the current one."""
        return self.decomposition.places[number].entered() if self.decomposition else nullcontext()

    def threads_at(self, number: int) -> int | None:
        """Return the threads that a subdomain has, if it shares a machine with others."""
        return self.decomposition.places[number].threads if self.decomposition else None

    def _share_out(self, program: Program) -> Iterator[tuple[int, Program]]:
        """Adopt a program, and yield the number of each local subdomain with its part of it."""
        self._require_same_on_all_ranks(program)
        self.program = program
        for number, scheme in self.schemes.items():
            local_program, self.recorded_points[number] = program_of_subdomain(scheme, program)
            yield number, local_program

    def _require_same_on_all_ranks(self, program: Program) -> None:
        local = fingerprint(program) if self.communicator.size > 1 else np.zeros(0)
        first, *others = self.communicator.allgather("the shot", local)
        for rank, other in enumerate(others, 1):
            if other.shape != first.shape or (np.abs(other - first) > FINGERPRINT_TOLERANCE * first[:, 1:]).any():
                raise Disagreement(f"Rank {rank} has other sources, receivers or data than rank 0")

    def load(self, program: Program) -> None:
        for number, local_program in self._share_out(program):
            with self.entered(number):
                self.solvers[number].load(local_program)

    def advance(self, samples: int) -> None:
        for _ in self.passes(samples):
            pass

    def passes(self, samples: int) -> Iterator[int]:
        """Advance subdomains that exchange halos, and after each pass yield its number in the cycle."""
        assert self.link
        pauses = zip(*(solver.stepping(samples) for solver in self.solvers.values()), strict=True)
        for buffers in pauses:  # all have updated and packed their edges
            self.link.start(dict(zip(self.solvers, buffers, strict=True)))
            next(pauses)  # all update their interiors
            self.link.finish()
            pass_number, *_ = next(pauses)  # all unpack their halos
            yield pass_number

    def sweep(self, name: Hashable, slots: range, work: Callable[[range], None]) -> None:
        work(slots)

    def magnitude(self) -> float:
        local_total = sum(solver.magnitude() for solver in self.solvers.values())
        return sum(self.communicator.allgather("the field's size", local_total))

    def sum_products(self, terms: Sequence[tuple[Hashable, ...]]) -> float:
        """Return the total over all ranks. One factor of each term must be zero in the halos, as a kept sum is."""
        local_total = sum(solver.sum_products(terms) for solver in self.solvers.values())
        return sum(self.communicator.allgather("the energy", local_total))

    def recorded(self, place: Any = None) -> list[Array]:
        program = self.program
        place = None if self.link else place
        totals = [zeros_on(place, (program.samples, each.count), program.scheme.dtype) for each in program.recordings]
        for number, solver in self.solvers.items():
            for (recording, points), traces in zip(self.recorded_points[number], solver.recorded(place), strict=True):
                totals[recording][:, points] += traces
        return [self.communicator.allreduce_sum("the traces", traces) for traces in totals]

    def _patches(self, fetch: Callable[[SubdomainSolver], Array]) -> Any:
        """Return the owned cells of the array that `fetch` takes from each solver."""
        patches = []
        for number, solver in self.solvers.items():
            subdomain = self.schemes[number].subdomain
            patches.append(Patch(subdomain.owned, fetch(solver)[slices(subdomain.owned, subdomain.window)]))
        return Patches(self.program.scheme.shape, tuple(patches), self.communicator)

    def field(self, name: str) -> Any:
        return self._patches(lambda solver: solver.field(name))

    def collect(self, key: Hashable, place: Any = None) -> Any:
        return self._patches(lambda solver: solver.collect(key, None if self.link else place))

    def keep(self, key: Hashable, values: Array) -> None:
        self.keep_owned(key, lambda box: values[slices(box, self.cells)])

    def keep_owned(self, key: Hashable, values_in: Callable[[Box], Array]) -> None:
        for number, solver in self.solvers.items():
            subdomain = self.schemes[number].subdomain
            solver.keep(key, Patch(subdomain.owned, values_in(subdomain.owned)).within(subdomain.window).values)

    def forget_all(self) -> None:
        for solver in self.solvers.values():
            solver.forget_all()

    def accumulate(self, field: str, weights: Mapping[Hashable, float]) -> None:
        for solver in self.solvers.values():
            solver.accumulate(field, weights)

    def reserve(self, keys: Sequence[Hashable], arrays: int = 1) -> None:
        for solver in self.solvers.values():
            solver.reserve(keys, arrays)

    def forget(self, key: Hashable) -> None:
        for solver in self.solvers.values():
            solver.forget(key)

    def save_hooks_in(self, frame: Hashable) -> None:
        for solver in self.solvers.values():
            solver.save_hooks_in(frame)

    def combine(self, products: tuple[Product, ...], frame: Hashable = None, ahead: bool = False) -> None:
        for solver in self.solvers.values():
            solver.combine(products, frame, ahead)

    def save(self, number: int) -> None:
        for solver in self.solvers.values():
            solver.save(number)

    def restore(self, number: int | None) -> None:
        for solver in self.solvers.values():
            solver.restore(number)

    def spill(self, file: BinaryIO) -> None:
        for solver in self.solvers.values():
            solver.spill(file)

    def resume(self, file: BinaryIO) -> None:
        for solver in self.solvers.values():
            solver.resume(file)

    def close(self, more: bool = False) -> None:
        if self.link:
            self.link.close()
        while self.solvers:
            _, solver = self.solvers.popitem()
            solver.close(more)
