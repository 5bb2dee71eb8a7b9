"""The solver of a whole mesh, which has one for each tier."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, BinaryIO

from wavegpu._backends.decomposition import Decomposition
from wavegpu._backends.protocol import Backend, Cuts, Product
from wavegpu._backends.split import SplitSolver
from wavegpu._basics.resident import zeros_on
from wavegpu._basics.types import Array
from wavegpu._numerics.boxes import Patches
from wavegpu._scheme.program import Program


class MeshSolver:
    """Steps the `Solver`s of a mesh's tiers together, and does in all of them what is the same for each.

    Its methods are those of a `Solver`. An array of the grid's size goes to one of the `tiers` directly, and comes back
    as the `Patches` of each.
    """

    def __init__(
        self,
        backend: Backend,
        decomposition: Decomposition | None,
        programs: Sequence[Program],
        threads: int | None,
        beside: "MeshSolver | None" = None,
    ) -> None:
        self.programs = programs
        self.is_divided = bool(decomposition and decomposition.is_split)
        self.tiers: list[Any] = []
        self.cuts: list[Cuts] = []  # in each place where this process runs tiers
        partners = beside.tiers if beside else [None] * len(programs)
        if len(programs) == 1 and not self.is_divided:
            self.tiers.append(backend.solver(programs[0], threads, partners[0]))
            return
        with ExitStack() as on_failure:
            on_failure.callback(self.close)
            for program, partner in zip(programs, partners, strict=True):
                self.tiers.append(SplitSolver(backend, decomposition, program, threads, partner, *self.tiers[-1:]))
            top = self.tiers[0]
            for number in top.solvers if len(programs) > 1 else ():
                with top.entered(number):
                    solvers = [tier.solvers[number] for tier in self.tiers]
                    self.cuts.append(backend.cuts(solvers, threads or top.threads_at(number)))
            on_failure.pop_all()

    # Stepping and recording.

    def load(self, programs: Sequence[Program]) -> None:
        self.programs = programs
        for tier, program in zip(self.tiers, programs, strict=True):
            tier.load(program)
        for cuts in self.cuts:
            cuts.load()

    @property
    def _time_loop(self) -> Any:
        """What advances all of a mesh that has one tier, or that runs in one place."""
        return self.cuts[0] if self.cuts and not self.is_divided else self.tiers[0]

    def advance(self, samples: int) -> None:
        if not (self.cuts and self.is_divided):
            self._time_loop.advance(samples)
            return
        for pass_number, *_ in zip(*(tier.passes(samples) for tier in self.tiers), strict=True):
            for cuts in self.cuts:
                cuts.cross(pass_number)

    def sweep(self, name: Hashable, slots: range, work: Callable[[range], None]) -> None:
        self._time_loop.sweep(name, slots, work)

    def magnitude(self) -> float:
        """Return the sum of the tiers' magnitudes, each times the area of its columns over that of the top tier's."""
        areas = [math.prod(axis.spacing for axis in program.scheme.block.axes[1:]) for program in self.programs]
        return float(sum(area / areas[0] * tier.magnitude() for area, tier in zip(areas, self.tiers, strict=True)))

    def recorded(self, place: Any = None) -> list[Array]:
        """Return what the receivers have recorded in all tiers together."""
        if len(self.tiers) == 1:
            return list(self.tiers[0].recorded(place))
        top = self.programs[0]
        totals = [zeros_on(place, (top.samples, top.points), top.scheme.dtype) for _ in top.recordings]
        for tier, program in zip(self.tiers, self.programs, strict=True):
            for total, recording, traces in zip(totals, program.recordings, tier.recorded(place), strict=True):
                total[:, recording.points] += traces
        return totals

    def close(self, more: bool = False) -> None:
        while self.cuts:
            self.cuts.pop().close()
        while self.tiers:
            self.tiers.pop().close(more)

    # Wavefields.

    def field(self, name: str) -> list[Patches]:
        return [Patches.of(tier.field(name)) for tier in self.tiers]

    def collect(self, key: Hashable, place: Any = None) -> list[Patches]:
        return [Patches.of(tier.collect(key, place)) for tier in self.tiers]

    def sum_products(self, terms: Sequence[tuple[Hashable, ...]]) -> float:
        return float(sum(tier.sum_products(terms) for tier in self.tiers))

    def reserve(self, keys: Sequence[Hashable], arrays: int = 1) -> None:
        for tier in self.tiers:
            tier.reserve(keys, arrays)

    def accumulate(self, field: str, weights: Mapping[Hashable, float]) -> None:
        for tier in self.tiers:
            tier.accumulate(field, weights)

    def combine(self, products: tuple[Product, ...], frame: Hashable = None, ahead: bool = False) -> None:
        for tier in self.tiers:
            tier.combine(products, frame, ahead)

    def save_hooks_in(self, frame: Hashable) -> None:
        for tier in self.tiers:
            tier.save_hooks_in(frame)

    def forget(self, key: Hashable) -> None:
        for tier in self.tiers:
            tier.forget(key)

    def forget_all(self) -> None:
        for tier in self.tiers:
            tier.forget_all()

    # Checkpoints.

    def save(self, number: int) -> None:
        for tier in self.tiers:
            tier.save(number)

    def restore(self, number: int | None) -> None:
        for tier in self.tiers:
            tier.restore(number)

    def spill(self, file: BinaryIO) -> None:
        for tier in self.tiers:
            tier.spill(file)

    def resume(self, file: BinaryIO) -> None:
        for tier in self.tiers:
            tier.resume(file)
