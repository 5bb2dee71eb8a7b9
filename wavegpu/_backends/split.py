"""The solver of a grid that is cut into pieces. It drives those of this process, and speaks for all."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, BinaryIO

import numpy as np

from wavegpu._backends.decomposition import Decomposition
from wavegpu._backends.halos import Link, PieceSolver
from wavegpu._backends.protocol import Backend, Product
from wavegpu._basics.communicator import Disagreement
from wavegpu._basics.types import Array
from wavegpu._numerics.boxes import Box, Patch, Patches, slices
from wavegpu._scheme.program import Program
from wavegpu._scheme.subdomain_program import RecordedPoints, fingerprint, program_of_subdomain


class SplitSolver:
    """Arrays of the grid's size come back as `Patches`."""

    def __init__(
        self, backend: Backend, decomposition: Decomposition, program: Program, threads: int | None, beside: Any = None
    ) -> None:
        self.communicator, self.places, self.cells = (
            decomposition.communicator,
            decomposition.places,
            decomposition.cells,
        )
        self.pieces = {
            number: decomposition.subdomain_scheme(program.scheme, number) for number in decomposition.local_numbers
        }
        self.solvers: dict[int, PieceSolver] = {}
        self.heard: dict[int, RecordedPoints] = {}
        self.link: Link | None = None
        with ExitStack() as failing:
            failing.callback(self.close)
            for number, own in self._programs(program):
                with (place := self.places[number]).entered():
                    solver: Any = backend.solver(own, threads or place.threads, beside and beside.solvers[number])
                self.solvers[number] = solver
            self.link = backend.link(self.communicator, self.solvers)
            failing.pop_all()

    def _programs(self, program: Program) -> Iterator[tuple[int, Program]]:
        first, *others = self.communicator.allgather(
            "the shot", fingerprint(program) if self.communicator.size > 1 else np.zeros(0)
        )
        for rank, own in enumerate(others, 1):
            if own.shape != first.shape or (np.abs(own - first) > 1e-4 * first[:, 1:]).any():
                raise Disagreement(f"Rank {rank} has other sources, receivers or data than rank 0")
        self.program = program
        for number, piece in self.pieces.items():
            own_program, self.heard[number] = program_of_subdomain(piece, program)
            yield number, own_program

    def _each(self) -> Iterator[PieceSolver]:
        return iter(self.solvers.values())

    def load(self, program: Program) -> None:
        for number, own in self._programs(program):
            with self.places[number].entered():
                self.solvers[number].load(own)

    def advance(self, samples: int) -> None:
        assert self.link
        pauses = zip(*(solver.stepping(samples) for solver in self._each()), strict=True)
        for mails in pauses:
            self.link.start(dict(zip(self.solvers, mails, strict=True)))
            next(pauses)
            self.link.finish()

    def sweep(self, name: Hashable, slots: range, work: Callable[[range], None]) -> None:
        work(slots)

    def magnitude(self) -> float:
        return sum(self.communicator.allgather("the field's size", sum(solver.magnitude() for solver in self._each())))

    def sum_products(self, terms: Sequence[tuple[Hashable, ...]]) -> float:
        """One factor of each term must be zero in the halos, as it is after `keep_owned`."""
        return sum(
            self.communicator.allgather("the energy", sum(solver.sum_products(terms) for solver in self._each()))
        )

    def recorded(self, place: Any = None) -> list[Array]:
        samples, dtype = self.program.samples, self.program.scheme.dtype
        found = [np.zeros((samples, recording.count), dtype) for recording in self.program.recordings]
        for piece, solver in self.solvers.items():
            for (number, points), values in zip(self.heard[piece], solver.recorded(), strict=True):
                found[number][:, points] += values
        return [self.communicator.allreduce_sum("the traces", own) for own in found]

    def _patches(self, fetch: Callable[[PieceSolver], Array]) -> Any:
        pairs = zip(self.pieces.values(), map(fetch, self._each()), strict=True)
        own = tuple(
            Patch(piece.subdomain.owned, values[slices(piece.subdomain.owned, piece.subdomain.window)])
            for piece, values in pairs
        )
        return Patches(self.program.scheme.shape, own, self.communicator)

    def field(self, name: str) -> Any:
        return self._patches(lambda solver: solver.field(name))

    def collect(self, key: Hashable, place: Any = None) -> Any:
        return self._patches(lambda solver: solver.collect(key))

    def keep(self, key: Hashable, values: Array) -> None:
        self.keep_owned(key, lambda box: values[slices(box, self.cells)])

    def keep_owned(self, key: Hashable, values_in: Callable[[Box], Array]) -> None:
        for piece, solver in zip(self.pieces.values(), self._each(), strict=True):
            solver.keep(
                key,
                Patch(piece.subdomain.owned, values_in(piece.subdomain.owned)).within(piece.subdomain.window).values,
            )

    def forget_all(self) -> None:
        for solver in self._each():
            solver.forget_all()

    def accumulate(self, field: str, weights: Mapping[Hashable, float]) -> None:
        for solver in self._each():
            solver.accumulate(field, weights)

    def reserve(self, keys: Sequence[Hashable], arrays: int = 1) -> None:
        for solver in self._each():
            solver.reserve(keys, arrays)

    def forget(self, key: Hashable) -> None:
        for solver in self._each():
            solver.forget(key)

    def save_hooks_in(self, frame: Hashable) -> None:
        for solver in self._each():
            solver.save_hooks_in(frame)

    def combine(self, products: tuple[Product, ...], frame: Hashable, ahead: bool) -> None:
        for solver in self._each():
            solver.combine(products, frame, ahead)

    def save(self, number: int) -> None:
        for solver in self._each():
            solver.save(number)

    def restore(self, number: int | None) -> None:
        for solver in self._each():
            solver.restore(number)

    def spill(self, file: BinaryIO) -> None:
        for solver in self._each():
            solver.spill(file)

    def resume(self, file: BinaryIO) -> None:
        for solver in self._each():
            solver.resume(file)

    def close(self, more: bool = False) -> None:
        if self.link:
            self.link.close()
        while self.solvers:
            self.solvers.popitem()[1].close(more)
