"""Which cells a subdomain must send and receive after each pass, and which it can update while they travel."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from wavegpu._basics.cached_method import cached_method
from wavegpu._descriptions.components import Quantity
from wavegpu._equations.equation import Equation
from wavegpu._equations.fields import quantity_of
from wavegpu._grid.block import Block, RowKind
from wavegpu._grid.curvilinear import Matrices
from wavegpu._grid.subdomain import Subdomain
from wavegpu._numerics import sbp
from wavegpu._numerics.boxes import Box, bounding_box, cells_in, overlap, with_span
from wavegpu._numerics.integrators import STRESSES
from wavegpu._scheme.schedule import Schedule

ALIGN = 32  # cells along x at whose multiples a block is cut: a warp, and a whole number of any processor's vectors

Axes = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class StencilFootprint:
    """The cells that a pass reads in order to update others."""

    block: Block
    halo_width: int  # of the regular stencils
    vertical_operators: Sequence[Matrices]  # of the whole block, if its rows follow surfaces
    dtype: np.dtype

    def width_along(self, axis: int) -> int:
        """Return how many cells to either side are read along an axis, away from the SBP boundary operators."""
        if axis == 0 and self.block.row_kind != RowKind.REGULAR:
            return sbp.RADIUS
        if self.block.inline_radius:
            return self.halo_width
        # A recursive operator couples cells that are further apart than its overlap by less than rounding.
        derivative = self.block.derivatives[axis]
        return max(self.halo_width, derivative._radius + derivative._factors.overlap(self.dtype))

    @cached_method(256)
    def read_by(self, axis: int, cells: range) -> range:
        """Return the indices along an axis that a pass over `cells` reads. These also read `cells` in turn."""
        low = cells.start - self.width_along(axis)
        high = cells.stop + self.width_along(axis)
        if axis == 0:
            for matrix in chain.from_iterable(self.vertical_operators):
                rows = matrix.indices[matrix.indptr[cells.start] : matrix.indptr[cells.stop]]
                low = min(low, int(rows.min(initial=low)))
                high = max(high, int(rows.max(initial=0)) + 1)
        return range(max(low, 0), min(high, self.block.shape[axis]))

    def box_read_by(self, box: Box, axes: Axes) -> Box:
        """Return the box that a pass over `box` reads, if it takes neighbours along `axes` alone."""
        return tuple(self.read_by(axis, span) if axis in axes else span for axis, span in enumerate(box))

    def subdomain(self, boxes: Sequence[Box], number: int, read_across_cuts: tuple[tuple[Box, ...], ...]) -> Subdomain:
        """Return the subdomain that owns one of the boxes, with a window that holds all that is read where it runs."""
        read = self.box_read_by(boxes[number], tuple(range(self.block.ndim)))
        *others, across = bounding_box([read, *read_across_cuts[number]])
        window = (*others, range(across.start // ALIGN * ALIGN, across.stop))
        return Subdomain(self.block, window, tuple(boxes), number, read_across_cuts)


class Crossing(NamedTuple):
    """An array that is read along z, and so has to be brought across any cut between tiers."""

    key: Any  # as in `HaloPlan.written`
    name: str | int  # the same without the copy
    halves: tuple[bool, ...]  # whether it lies between the nodes of each axis


@dataclass(frozen=True, eq=False)
class HaloPlan:
    """The halo exchanges of one subdomain. Boxes are in its window's indices."""

    subdomain: Subdomain
    footprint: StencilFootprint
    equation: Equation
    schedule: Schedule
    slope_arrays: int  # how many the kernels keep on sloping rows

    def read_along(self, name: str) -> Axes:
        """Return the axes along which any pass reads a cell's neighbours in the array of this name."""
        block = self.subdomain.block
        reads = (pair for update in self.schedule.updates for pair in (*update.derivatives, *update.interpolations))
        axes = {axis for read, axis in reads if read == name}
        if quantity_of(name) is Quantity.VELOCITY:  # the artificial dissipation filters it
            # No tier ends in a layer at the top or the bottom, and the subdomains of a tier lie side by side.
            axes.update(axis for axis in block.super_grid_axes if axis or not any(self.subdomain.read_across_cuts))
        is_strained = any(name in update.inputs for update in self.equation.passes[STRESSES] if update.derivatives)
        if is_strained and block.row_kind == RowKind.SLOPING:
            axes.add(0)
        return tuple(sorted(axis for axis in axes if axis < block.ndim))

    @cached_property
    def written(self) -> list[list[tuple[Any, Axes]]]:
        """For each of the kernels' passes in a cycle, the arrays that it writes and the axes that they are read along.

        An array is known by its field's name and its copy, or by its number among the slope arrays.
        """
        horizontal = tuple(range(1, self.subdomain.block.ndim))
        passes: list[list[tuple[Any, Axes]]] = []
        for stage in self.schedule.stages:
            if self.slope_arrays and stage.update.derivatives:
                axes = horizontal if stage.half == STRESSES else (0,)
                passes.append([(number, axes) for number in range(self.slope_arrays)])
            names = (*stage.update.outputs, *stage.update.scratch_outputs)
            passes.append([((name, stage.write), self.read_along(name)) for name in names])
        return passes

    @cached_property
    def crossing(self) -> list[list[Crossing]]:
        """Those of the `written` arrays that are read along z, for each pass."""
        velocities = self.schedule.updates[0].outputs

        def crossing(key: Any) -> Crossing:
            name, field = (key, velocities[key % len(velocities)]) if isinstance(key, int) else (key[0], key[0])
            return Crossing(key, name, tuple(self.equation.is_half(field, n) for n in range(self.subdomain.block.ndim)))

        return [[crossing(key) for key, axes in arrays if 0 in axes] for arrays in self.written]

    @cached_method(16)
    def strips(self, axes: Axes, inward: bool) -> list[tuple[int, Box]]:
        """Return the cells that come from other subdomains, or go to them, of an array that is read along `axes`.

        Each box follows the other subdomain's number.
        """
        subdomain = self.subdomain
        strips = []
        for number in range(len(subdomain.boxes)):
            owner, reader = (number, subdomain.number) if inward else (subdomain.number, number)
            read = [self.footprint.box_read_by(subdomain.boxes[reader], axes)]
            if 0 in axes:
                read += subdomain.read_across_cuts[reader]
            if number != subdomain.number:
                shared = filter(cells_in, (overlap(subdomain.boxes[owner], box) for box in read))
                strips += [(number, subdomain.local(box)) for box in _by_runs_of_rows(list(shared))]
        return strips

    @cached_property
    def interior(self) -> Box | None:
        """The cells that no other subdomain reads, or None if they are too few to be updated by themselves."""
        block = self.subdomain.block
        spans = []
        interface_rows = [interface.row for interface in block.interfaces]
        for axis, (owned, size) in enumerate(zip(self.subdomain.owned, block.shape, strict=True)):
            low = self.footprint.read_by(axis, range(owned.start)).stop if owned.start else 0
            high = self.footprint.read_by(axis, range(owned.stop, size)).start if owned.stop < size else size
            if axis == 1:  # the tiers above and below read further than a stencil does
                of_others = self.subdomain.read_across_cuts
                low = max([low, *(box[1].stop for boxes in of_others[: self.subdomain.number] for box in boxes)])
                high = min([high, *(box[1].start for boxes in of_others[self.subdomain.number + 1 :] for box in boxes)])
            if axis == block.ndim - 1:
                low = math.ceil(low / ALIGN) * ALIGN
                high = high // ALIGN * ALIGN if high < size else size
            if axis == 0:  # an interface's two rows are updated together
                if low - 1 in interface_rows:
                    low += 1
                if high - 1 in interface_rows:
                    high -= 1
            spans.append(range(low, high))
        return self.subdomain.local(tuple(spans)) if min(map(len, spans)) > self.footprint.halo_width else None

    @cached_property
    def edges(self) -> list[Box]:
        """The owned cells outside the interior. They are updated first, so that they can be sent meanwhile."""
        rest = self.subdomain.local(self.subdomain.owned)
        if not self.interior:
            return [rest]
        edges = []
        for axis, inner in enumerate(self.interior):
            sides = range(rest[axis].start, inner.start), range(inner.stop, rest[axis].stop)
            edges += [with_span(rest, axis, side) for side in sides if side]
            rest = with_span(rest, axis, inner)
        return edges


def _by_runs_of_rows(boxes: list[Box]) -> Iterator[Box]:
    """Yield boxes that cover some others and share no cell, so that no two copies write the same one."""
    for top, bottom in pairwise(sorted({row for box in boxes for row in (box[0].start, box[0].stop)})):
        if covering := [box for box in boxes if top in box[0]]:
            yield with_span(bounding_box(covering), 0, range(top, bottom))
