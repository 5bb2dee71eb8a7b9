"""The medium in every cell of a block. Only the model's nodes are stored, and the absorbers' cells follow from them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from wavegpu._basics.communicator import SINGLE_PROCESS, Communicator
from wavegpu._basics.resident import place_of
from wavegpu._basics.traced import plain
from wavegpu._basics.types import Array
from wavegpu._grid.axis import Grid
from wavegpu._medium.medium import Medium, density_name
from wavegpu._medium.supplements import CartesianTop, HalfRows, Supplement, medium_at
from wavegpu._numerics.arrays import along, compact, row_blocks
from wavegpu._numerics.boxes import Box, box_of, slices

CONTRAST_RADIUS = 6  # cells over which a density contrast is felt by the limit of the time step
_CHUNK_CELLS = 1 << 17  # about so many cells are worked on at a time, which keeps temporaries small


@dataclass(frozen=True, eq=False)
class BlockMedium:
    """The medium of a block, or of a box of its nodes.

    A "node" is an index of the block that does not count the absorbers. Along z it counts the rows of a stretch, of
    which there are more than `on_nodes` has evenly spaced ones.
    """

    grid: Grid
    on_nodes: Medium  # on the evenly spaced nodes of a Cartesian block, or on the rows of a curvilinear one
    supplement: Supplement | None = None  # what this kind of block needs beside those, if anything
    stored_nodes: Box | None = None  # the nodes that the arrays hold, if they are not all
    communicator: Communicator = field(default=SINGLE_PROCESS, kw_only=True)  # the ranks that it is spread over

    @property
    def row_count(self) -> int:
        """The block's rows, without the absorbers."""
        return self.grid[0].nodes + self.grid[0].added

    @property
    def nodes(self) -> Box:
        """The nodes that the arrays hold."""
        return self.stored_nodes or box_of([self.row_count, *(axis.nodes for axis in self.grid[1:])])

    @property
    def place(self) -> Any:
        """The device that holds the arrays, as `place_of` gives it. None stands for the host."""
        return place_of(plain(self.on_nodes.vp))

    # What differs where the medium is spread over ranks. All ranks must call these methods together.

    @property
    def owned(self) -> slice:
        """The part of the arrays, along axis 1, that this rank answers for."""
        return slice(None)

    def max_over_ranks(self, values: Any) -> Any:
        """Return the largest of the values that the ranks worked out, each from its arrays."""
        return self.communicator.allreduce_max("the medium's range", values)

    def gather_strips(self, values: Array) -> Array:
        """Return the arrays that the ranks made, each from the nodes that it owns, side by side along axis 1."""
        return values

    def range_of(self, values: Array) -> tuple[float, float]:
        """Return the least and the largest value, over all ranks, of one of the medium's arrays."""
        owned_values = compact(plain(values)[:, self.owned])
        minus_least, largest = self.max_over_ranks((-owned_values.min(), owned_values.max()))
        return -minus_least, largest

    def face(self, axis: int, high: bool) -> Medium:
        """Return the medium on the first or the last nodes along an axis."""
        return face_of(self.on_nodes, axis, high)

    def is_fluid(self, axis: int, high: bool) -> bool:
        """Return whether one face of the model is fluid throughout."""
        return not compact(self.face(axis, high).vs).any()

    def part(self, nodes: Box) -> "BlockMedium":
        """Return the medium of a box of nodes. It shares the arrays."""
        rows = slice(self._stored_rows(nodes[0].start), self._stored_rows(nodes[0].stop - 1) + 1)
        across = slices(nodes[1:], self.nodes[1:])
        supplement = self.supplement and self.supplement.part(rows, across)
        return BlockMedium(self.grid, self.on_nodes[(rows, *across)], supplement, nodes)

    def within(self, cells: Box) -> "BlockMedium":
        """Return the part whose nodes give a box of the block's cells their material. A periodic axis is kept whole."""
        nodes = []
        for axis, span in zip(self.grid, cells, strict=True):
            first, last = axis.model_node(np.array([span.start, span.stop - 1]))
            nodes.append(range(axis.nodes) if axis.periodic else range(first, last + 1))
        return self.part(tuple(nodes))

    # Reading the medium.

    def _stored_rows(self, rows: Any) -> Any:
        """Return the rows of `on_nodes` for some rows of nodes. Within a stretch they are only placeholders.

        Beyond the rows that are stored, as those of a tier are, the nearest stands in.
        """
        stored = np.maximum(rows - self.grid[0].added, 0) - self._first_stored_row
        return np.clip(stored, 0, len(self.on_nodes.vp) - 1)

    @property
    def _first_stored_row(self) -> int:
        """The row of the whole block's `on_nodes` at which this medium's begins."""
        return max(self.nodes[0].start - self.grid[0].added, 0)

    def __getitem__(self, nodes: tuple[Array, ...]) -> Medium:
        """Return the medium in double precision, on whole rows of nodes or at single ones, with `on_surface` set.

        `nodes` is one array of rows, or one equally long array for each axis. Single nodes are copied to the host.
        """
        down = self.grid[0]
        rows = nodes[0]
        across = [index - span.start for index, span in zip(nodes[1:], self.nodes[1:], strict=False)]
        medium = medium_at(self.on_nodes, self._stored_rows(rows), across).in_float64()
        if isinstance(self.supplement, CartesianTop):
            medium = self.supplement.laid_over(medium, down.stretch, rows, across)
        top, bottom = (end == "free" for end in down.ends)
        on_surface = along((rows == 0) & top | (rows == self.row_count - 1) & bottom, 0, medium.vp.ndim)
        for number, axis in enumerate(self.grid):
            if axis.crowded:
                columns = nodes[number] if across else along(np.array(self.nodes[number]), number, len(self.grid))
                on_surface = on_surface | (columns == 0) | (columns == axis.nodes - 1)
        if down.end_spacings:  # with SBP boundary operators, only a fluid's surface needs a condition
            on_surface = on_surface & (medium.vs == 0)
        return replace(medium, on_surface=on_surface)

    def at(self, indices: Sequence[Array], halves: Sequence[bool]) -> Medium:
        """Return the medium at the block's cells `indices`, or half a cell further along the axes in `halves`.

        Between nodes, the P modulus, the shear compliance and the density are averaged, as the kernels do it.
        Layered cells have a density of their own there.
        """
        corners = []
        for steps in product(*((0, 1) if half else (0,) for half in halves)):
            nodes = (axis.model_node(i + step) for axis, i, step in zip(self.grid, indices, steps, strict=True))
            corners.append(self[tuple(nodes)])
        if len(corners) == 1:
            return corners[0]

        def mean(values: Iterable[Array]) -> Array:
            return reduce(np.add, values) / len(corners)

        own_density = corners[0].extras.get(density_name(list(halves).index(True))) if len(corners) == 2 else None
        return Medium.from_moduli(
            mean(corner.modulus for corner in corners),
            mean(corner.compliance for corner in corners),
            mean(corner.rho for corner in corners) if own_density is None else own_density,
        )

    def row_chunks(self, halo: int = 0) -> Iterator[tuple[slice, Medium]]:
        """Yield runs of rows, each with its medium and that of `halo` more rows on either side.

        At a wall the halo is mirrored, as the waves are.
        """
        stored = self.nodes[0]
        last = self.row_count - 1
        top_is_wall, bottom_is_wall = (end in ("free", "rigid") for end in self.grid[0].ends)
        cells = _CHUNK_CELLS if self.place is not None else max(_CHUNK_CELLS, 4 * halo * self.on_nodes.vp[0].size)
        for chunk in row_blocks((len(stored), *self.on_nodes.vp.shape[1:]), cells, self.place):
            rows = slice(stored.start + chunk.start, stored.start + chunk.stop)
            index = np.arange(rows.start - halo, rows.stop + halo)
            if top_is_wall:
                index = np.abs(index)
            if bottom_is_wall:
                index = last - np.abs(last - index)
            yield rows, self[(np.clip(index, stored.start, stored.stop - 1),)]

    def cell_sizes(self, rows: slice) -> list[Array]:
        """Return the sizes of the cells in a run of rows, in metres along each axis. The arrays broadcast."""
        down = self.grid[0]
        heights = down.cell_size(down.padding[0] + np.arange(rows.start, rows.stop))
        return [along(heights, 0, len(self.grid)), *(np.array(axis.spacing) for axis in self.grid[1:])]

    def fill(self, materials: Sequence[tuple[Callable[[Medium], Array], Array]], margins: tuple[int, ...]) -> None:
        """Write materials into their arrays. Each is given as a function of the medium, and the array to fill.

        The block's cell 0 is at the index `margins` of each array. The medium continues outward to the array's ends.
        """
        if not materials:
            return
        mode: Any = "wrap" if self.grid[-1].periodic else "edge"
        for rows, medium in self.row_chunks():
            for material, out in materials:
                (top, _), *pads_across = self._pads(out.shape, margins)
                first = top + rows.start - self.nodes[0].start
                values = material(medium).astype(out.dtype)
                out[first : first + rows.stop - rows.start] = np.pad(values, [(0, 0), *pads_across], mode)
        for _, out in materials:
            top, _ = self._pads(out.shape, margins)[0]
            end = top + len(self.nodes[0])
            out[:top] = out[top]
            out[end:] = out[end - 1]

    def _pads(self, shape: tuple[int, ...], margins: tuple[int, ...]) -> list[tuple[int, int]]:
        """Return how many cells of an array lie before the stored nodes, and how many after, along each axis.

        An array that lies wholly in an absorber has one node, and it does not matter where that is put.
        """
        pads = []
        for axis, span, size, margin in zip(self.grid, self.nodes, shape, margins, strict=True):
            before = min(max(axis.padding[0] + margin + span.start, 0), size - len(span))
            pads.append((before, size - before - len(span)))
        return pads

    # Variants of the medium.

    def map(self, function: Callable[[Medium], Medium]) -> "BlockMedium":
        """Return the block's medium with a function applied to that on the nodes, and then to its supplement's."""
        on_nodes = function(self.on_nodes)
        return replace(self, on_nodes=on_nodes, supplement=self.supplement and self.supplement.map(function))

    @property
    def bounds(self) -> "BlockMedium":
        """The isotropic medium whose speeds bound those of this one, as `Medium.bounds` gives it."""
        return self.map(lambda medium: medium.bounds) if self.on_nodes.is_anisotropic else self

    def on_half_rows(self) -> "BlockMedium":
        """Return the medium that was sampled half a row under each node, or this one if none was."""
        return replace(self, on_nodes=self.supplement.medium) if isinstance(self.supplement, HalfRows) else self

    # The medium as a flat list of arrays, by which derivatives are taken.

    @property
    def arrays(self) -> list[Array]:
        """vp, vs, the density and the extras on the nodes, and then those of the supplement."""
        arrays = _arrays_of(self.on_nodes)
        if self.supplement and self.supplement.medium:
            arrays += _arrays_of(self.supplement.medium)
        return arrays

    @property
    def boxes(self) -> list[Box]:
        """Where each of `arrays` lies in the same array of the whole block's medium."""

        def boxes_of(medium: Medium, first_row: int) -> list[Box]:
            return [(range(first_row, first_row + len(medium.vp)), *self.nodes[1:])] * len(_arrays_of(medium))

        boxes = boxes_of(self.on_nodes, self._first_stored_row)
        if self.supplement and self.supplement.medium:
            boxes += boxes_of(self.supplement.medium, self.supplement.first_row(self._first_stored_row))
        return boxes

    def with_arrays(self, arrays: Iterable[Array]) -> "BlockMedium":
        """Return the medium with other `arrays`, in the same order."""
        remaining = iter(arrays)
        return self.map(lambda medium: medium.map(lambda _: next(remaining)))


def face_of(medium: Medium, axis: int, high: bool) -> Medium:
    """Return the first or the last slice of a medium along an axis."""
    return medium[(slice(None),) * axis + (-1 if high else 0,)]


def _arrays_of(medium: Medium) -> list[Array]:
    return [*medium.arrays, *medium.extras.values()]
