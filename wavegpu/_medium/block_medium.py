"""The medium in every cell of the solver's grid, without ever holding all of it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np

from wavegpu._basics.communicator import SINGLE_PROCESS, Communicator
from wavegpu._basics.resident import place_of
from wavegpu._basics.traced import on_host, plain
from wavegpu._basics.types import Array
from wavegpu._grid.axis import Grid
from wavegpu._medium.medium import Medium
from wavegpu._numerics.arrays import along, compact, row_blocks
from wavegpu._numerics.boxes import Box, box_of, slices

CONTRAST_RADIUS = 6  # cells over which a density contrast is felt by the limit of the time step


@dataclass(frozen=True, eq=False)
class BlockMedium:
    grid: Grid
    on_nodes: Medium  # on the evenly spaced nodes
    cap: Medium | None  # the rows within a stretch
    vacuum: Array | None = None  # rows at the top of each column in which a scalar field is held at zero
    supplement: Medium | None = (
        None  # on rows that follow surfaces: with the shear modulus of the half row under each node
    )
    held: Box | None = None  # the nodes, if the arrays have only some
    communicator: Communicator = field(default=SINGLE_PROCESS, kw_only=True)  # the ranks that it is spread over

    @property
    def depth(self) -> int:
        """Rows, without the absorbers."""
        return self.grid[0].nodes + self.grid[0].added

    @property
    def nodes(self) -> Box:
        return self.held or box_of([self.depth, *(axis.nodes for axis in self.grid[1:])])

    @property
    def owned(self) -> slice:
        """Along axis 1 of the arrays: what this rank answers for, where the medium is spread over several."""
        return slice(None)

    def max_over_ranks(self, values: Any) -> Any:
        """Of what each rank found in its arrays."""
        return self.communicator.allreduce_max("the medium's range", values)

    def joined(self, values: Array) -> Array:
        """What each rank made of its own nodes, side by side."""
        return values

    def range_of(self, values: Array) -> tuple[float, float]:
        """Of one of its arrays."""
        own = compact(plain(values)[:, self.owned])
        least, largest = self.max_over_ranks((-own.min(), own.max()))
        return -least, largest

    def _even_rows(self, rows: Any) -> Any:
        added = self.grid[0].added
        return np.maximum(rows - added, 0) - max(self.nodes[0].start - added, 0)

    def part(self, nodes: Box) -> "BlockMedium":
        """With only some nodes. It shares the arrays."""
        across = slices(nodes[1:], self.nodes[1:])
        rows = slice(self._even_rows(nodes[0].start), self._even_rows(nodes[0].stop - 1) + 1)
        cap, below = self.cap and self.cap[(slice(None), *across)], self.supplement and self.supplement[(rows, *across)]
        vacuum = None if self.vacuum is None else self.vacuum[across]
        return BlockMedium(self.grid, self.on_nodes[(rows, *across)], cap, vacuum, below, nodes)

    def within(self, cells: Box) -> "BlockMedium":
        """The part that some cells of the grid have. A periodic axis is kept whole."""
        ends = (
            (axis, axis.model_node(np.array([s.start, s.stop - 1]))) for axis, s in zip(self.grid, cells, strict=True)
        )
        return self.part(tuple(range(a.nodes) if a.periodic else range(low, high + 1) for a, (low, high) in ends))

    @property
    def place(self) -> Any:
        return place_of(plain(self.on_nodes.vp))

    def __getitem__(self, nodes: tuple[Array, ...]) -> Medium:
        """At an array of rows, and any equally long arrays across. Nodes do not count the absorbers.

        Single points come to the host.
        """
        axis, (rows, *across) = self.grid[0], nodes
        across = [index - span.start for index, span in zip(across, self.nodes[1:], strict=False)]

        def taken(part: Medium, rows: Array) -> Medium:
            return part[(rows, *across)].map(on_host) if across else part[(rows,)]

        medium = taken(self.on_nodes, self._even_rows(rows)).in_float64()
        shape = (-1, *[1] * (medium.vp.ndim - 1))
        if axis.stretch and self.cap and rows.min() < axis.stretch.points:
            inside, cap = rows < axis.stretch.points, taken(self.cap, np.minimum(rows, axis.stretch.points - 1))
            chosen: Callable[..., Any] = np.where
            medium = cap.map(partial(chosen, inside.reshape(shape)), medium)
        if self.vacuum is not None:
            medium = replace(medium, vp=medium.vp * (rows.reshape(shape) >= self.vacuum[tuple(across)]))
        on_surface = ((rows == 0) & (axis.ends[0] == "free")).reshape(shape)
        if axis.end_spacings:  # with closures, only a fluid's surface needs a condition
            on_surface = on_surface & (medium.vs == 0)
        return replace(medium, on_surface=on_surface)

    @property
    def arrays(self) -> list[Array]:
        parts = (own for own in (self.on_nodes, self.cap, self.supplement) if own)
        return [values for own in parts for values in (*own.arrays, *own.extras.values())]

    @property
    def boxes(self) -> list[Box]:
        """Where each of the arrays lies in that of the whole medium."""
        first = max(self.nodes[0].start - self.grid[0].added, 0)
        parts = ((own, top) for own, top in ((self.on_nodes, first), (self.cap, 0), (self.supplement, first)) if own)
        return [
            (range(top, top + len(own.vp)), *self.nodes[1:]) for own, top in parts for _ in (*own.arrays, *own.extras)
        ]

    def with_arrays(self, arrays: Iterable[Array]) -> "BlockMedium":
        each = iter(arrays)
        return self.map(lambda own: own.map(lambda _: next(each)))

    def map(self, change: Callable[[Medium], Medium]) -> "BlockMedium":
        even, (cap, below) = change(self.on_nodes), (own and change(own) for own in (self.cap, self.supplement))
        return replace(self, on_nodes=even, cap=cap, supplement=below)

    @property
    def bounds(self) -> "BlockMedium":
        """As `Medium.bounds`."""
        return self.map(lambda medium: medium.bounds) if self.on_nodes.is_anisotropic else self

    def row_chunks(self, halo: int = 0) -> Iterator[tuple[slice, Medium]]:
        """Yield runs of rows, each with `halo` more on either side. At a wall those are mirrored, as the waves are."""
        held, last = self.nodes[0], self.depth - 1
        walls = [end in ("free", "rigid") for end in self.grid[0].ends]
        for some in row_blocks(
            (len(held), *self.on_nodes.vp.shape[1:]), max(1 << 17, 4 * halo * self.on_nodes.vp[0].size)
        ):
            rows = slice(held.start + some.start, held.start + some.stop)
            index = np.arange(rows.start - halo, rows.stop + halo)
            index = np.abs(index) if walls[0] else index
            index = last - np.abs(last - index) if walls[1] else index
            yield rows, self[(np.clip(index, held.start, held.stop - 1),)]

    def at(self, indices: Sequence[Array], halves: Sequence[bool]) -> Medium:
        """At cells of the grid, or half a cell further along some axes, averaged as the kernels do it."""
        corners = [
            self[tuple(axis.model_node(i + step) for axis, i, step in zip(self.grid, indices, steps, strict=True))]
            for steps in product(*((0, 1) if half else (0,) for half in halves))
        ]
        if len(corners) == 1:
            return corners[0]
        sums = (reduce(np.add, (getattr(c, name) for c in corners)) for name in ("modulus", "compliance", "rho"))
        return Medium.from_moduli(*(total / len(corners) for total in sums))

    def fill(self, materials: Sequence[tuple[Callable[[Medium], Array], Array]], margins: tuple[int, ...]) -> None:
        """Write each material into its array, where cell 0 is at index `margins`. It continues to the array's ends."""
        for rows, medium in self.row_chunks() if materials else ():
            for material, out in materials:
                (top, _), *pads = self._pads(out.shape, margins)
                first, values = top + rows.start - self.nodes[0].start, material(medium).astype(out.dtype)
                out[first : first + rows.stop - rows.start] = np.pad(
                    values, [(0, 0), *pads], "wrap" if self.grid[-1].periodic else "edge"
                )
        for _, out in materials:
            top = self._pads(out.shape, margins)[0][0]
            end = top + len(self.nodes[0])
            out[:top], out[end:] = out[top], out[end - 1]

    def _pads(self, shape: tuple[int, ...], margins: tuple[int, ...]) -> list[tuple[int, int]]:
        """Before and after its nodes. An array that lies wholly in an absorber has one node, wherever that is put."""
        found = []
        for axis, span, size, margin in zip(self.grid, self.nodes, shape, margins, strict=True):
            before = min(max(axis.padding[0] + margin + span.start, 0), size - len(span))
            found.append((before, size - before - len(span)))
        return found

    def face(self, axis: int, high: bool) -> Medium:
        return self.on_nodes[(slice(None),) * axis + (-1 if high else 0,)]

    def is_fluid(self, axis: int, high: bool) -> bool:
        return not compact(self.face(axis, high).vs).any()

    def cell_sizes(self, rows: slice) -> list[Array]:
        """Along each axis, for a run of rows."""
        down = self.grid[0].cell_size(self.grid[0].padding[0] + np.arange(rows.start, rows.stop))
        return [along(down, 0, len(self.grid)), *(np.array(axis.spacing) for axis in self.grid[1:])]
