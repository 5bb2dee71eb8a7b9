"""A box of a scheme's grid, which a back end runs as it would a whole one.

Its arrays cover a window: the cells that it owns, and the halo that those read. Only its own are updated. After each
pass the halo is filled from the pieces that own it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.types import Array
from wavegpu._equations.equation import Update
from wavegpu._numerics.boxes import Box, cells_in, overlap, relative_to, shape_of, slices, with_span
from wavegpu._numerics.mirrors import ZERO, Symmetry
from wavegpu._scheme.curvilinear import FittedScheme, Joint
from wavegpu._scheme.cuts import ALIGN, read_by
from wavegpu._scheme.schedule import Stage
from wavegpu._scheme.scheme import Scheme

Axes = tuple[int, ...]


def piece_of(whole: Scheme, boxes: Sequence[Box], number: int) -> "Piece":
    kind: type[Piece] = FittedPiece if isinstance(whole, FittedScheme) else Piece
    given = {own.name: getattr(whole, own.name) for own in fields(whole)}
    return kind(**given, whole=whole, boxes=tuple(boxes), number=number)


@dataclass(frozen=True, eq=False)
class Piece(Scheme):
    """Its tables are the whole's, cut to the window. Points and the medium in cells are asked of the whole."""

    whole: Scheme = field(kw_only=True)
    boxes: tuple[Box, ...] = field(kw_only=True)  # that each piece owns
    number: int = field(kw_only=True)

    @property
    def owned(self) -> Box:
        return self.boxes[self.number]

    @cached_property
    def window(self) -> Box:
        *others, across = self._read(self.owned, tuple(range(self.ndim)))
        return (*others, range(across.start // ALIGN * ALIGN, across.stop))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.window)

    def local(self, box: Box) -> Box:
        return relative_to(self.window, box)

    @cached_method(256)
    def _read_by(self, axis: int, cells: range) -> range:
        return read_by(self.whole, axis, cells)

    def _read(self, box: Box, axes: Axes) -> Box:
        return tuple(self._read_by(axis, span) if axis in axes else span for axis, span in enumerate(box))

    def read_along(self, name: str) -> Axes:
        """The axes along which any pass reads the neighbours in an array."""
        updates, strained = self.schedule.updates, self.equation.passes[1]
        axes = {axis for own in updates for read, axis in (*own.derivatives, *own.interpolations) if read == name}
        if name[0] == "v":
            axes |= {*self.whole.layered_axes}
        if self.rows == 2 and any(name in own.inputs for own in strained if own.derivatives):
            axes.add(0)
        return tuple(sorted(axis for axis in axes if axis < self.ndim))

    @cached_property
    def written(self) -> list[list[tuple[Any, Axes]]]:
        """By each of the kernels' passes in a cycle: a field and its copy, or a slope's number; and how it is read."""
        found: list[list[tuple[Any, Axes]]] = []
        for stage in self.schedule.stages:
            if self.slope_arrays and stage.update.derivatives:
                found.append(
                    [(n, tuple(range(1, self.ndim)) if stage.half else (0,)) for n in range(self.slope_arrays)]
                )
            names = (*stage.update.outputs, *stage.update.leaves)
            found.append([((name, stage.write), self.read_along(name)) for name in names])
        return found

    @cached_method(16)
    def halos(self, axes: Axes, inward: bool) -> dict[int, Box]:
        """Of an array that is read along some axes: what comes from each other piece, or goes to it."""
        pairs = {n: (box, self.owned) if inward else (self.owned, box) for n, box in enumerate(self.boxes)}
        found = {n: overlap(owner, self._read(reader, axes)) for n, (owner, reader) in pairs.items()}
        return {n: self.local(box) for n, box in found.items() if n != self.number and cells_in(box)}

    @cached_property
    def interior(self) -> Box | None:
        """The cells that no other piece reads."""
        found = []
        for axis, (span, size) in enumerate(zip(self.owned, self.whole.shape, strict=True)):
            low = self._read_by(axis, range(span.start)).stop if span.start else 0
            high = self._read_by(axis, range(span.stop, size)).start if span.stop < size else size
            if axis == self.ndim - 1:
                low, high = -(-low // ALIGN) * ALIGN, high // ALIGN * ALIGN if high < size else size
            if axis == 0 and isinstance(self.whole, FittedScheme):  # a seam's two rows are updated together
                low, high = low + (low - 1 in self.whole.interface_tops), high - (high - 1 in self.whole.interface_tops)
            found.append(range(low, high))
        return self.local(tuple(found)) if min(map(len, found)) > self.reach else None

    @cached_property
    def edges(self) -> list[Box]:
        """The rest of its own cells."""
        left, found = self.local(self.owned), []
        for axis, span in enumerate(self.interior or ()):
            sides = range(left[axis].start, span.start), range(span.stop, left[axis].stop)
            found += [with_span(left, axis, side) for side in sides if side]
            left = with_span(left, axis, span)
        return found if self.interior else [left]

    def _cut(self, table: Array, axis: int) -> Array:
        return table[..., slices(self.window)[axis]]

    def symmetry(self, field: str, axis: int) -> Symmetry:
        """A line operator needs mirrors at a cut too. They are too far from its own cells to be felt there."""
        own, span = self.whole.symmetry(field, axis), self.window[axis]
        if not self.inline_radius:
            return own
        return replace(
            own, low=ZERO if span.start else own.low, high=ZERO if span.stop < self.whole.shape[axis] else own.high
        )

    def metric(self, axis: int, half: bool) -> Array:
        return self._cut(self.whole.metric(axis, half), axis)

    def dissipation(self, axis: int, half: bool) -> Array:
        return self._cut(self.whole.dissipation(axis, half), axis)

    def taper(self, field: str, axis: int, time: float) -> Array:
        return self._cut(self.whole.taper(field, axis, time), axis)

    def memory_weights(self, stage: Stage, axis: int) -> Array:
        return self._cut(self.whole.memory_weights(stage, axis), axis)

    def _between(self, slab: Callable[[int], tuple[int, int]], axis: int) -> tuple[int, int]:
        low, high = np.clip(np.subtract(slab(axis), self.window[axis].start), 0, self.shape[axis]).tolist()
        return (low, high) if low < high else (self.shape[axis],) * 2

    def pml_slab(self, axis: int) -> tuple[int, int]:
        return self._between(self.whole.pml_slab, axis)

    def layer_slab(self, axis: int) -> tuple[int, int]:
        return self._between(self.whole.layer_slab, axis)

    @cached_property
    def layered_axes(self) -> list[int]:
        return [axis for axis in self.whole.layered_axes if self.layer_slab(axis) != (0, self.shape[axis])]

    def fill_materials(self, arrays: Sequence[Array], margins: tuple[int, ...]) -> None:
        shifted = tuple(margin - span.start for margin, span in zip(margins, self.window, strict=True))
        self.whole.with_medium_in(self.window).fill_materials(arrays, shifted)


@dataclass(frozen=True, eq=False)
class FittedPiece(Piece, FittedScheme):
    whole: FittedScheme = field(kw_only=True)

    @cached_property
    def downward(self) -> list[list[scipy.sparse.csr_array]]:
        rows = slices(self.window)[0]
        return [[matrix[rows, rows] for matrix in matrices] for matrices in self.whole.downward]

    @property
    def block_of(self) -> Array:
        return self._cut(self.whole.block_of, 0)

    def depth_shares(self, half: bool) -> Array:
        return self._cut(self.whole.depth_shares(half), 0)

    @property
    def interface_tops(self) -> list[int]:
        return [row - self.window[0].start for row in self.whole.interface_tops if row in self.owned[0]]

    def planes(self, margin: int) -> Array:
        columns = (slice(span.start, span.stop + 2 * margin) for span in self.window[1:])
        return self.whole.planes(margin)[:, :, :, *columns]

    def joints(self, update: Update) -> list[Joint]:
        own = (joint for joint in self.whole.joints(update) if joint.row in self.owned[0])
        return [Joint(j.field, j.row - self.window[0].start, j.share[slices(self.window[1:])]) for j in own]
