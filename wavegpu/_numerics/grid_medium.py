"""The medium in every cell of the solver's grid, without ever holding all of it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import product
from typing import Any

import numpy as np

from wavegpu._basics.resident import place_of
from wavegpu._basics.traced import on_host, plain
from wavegpu._basics.types import Array
from wavegpu._numerics.grid import Grid, along
from wavegpu._numerics.medium import Medium, compact, row_blocks


@dataclass(frozen=True, eq=False)
class GridMedium:
    grid: Grid
    even: Medium  # on the evenly spaced nodes
    cap: Medium | None  # the rows within a stretch
    vacuum: Array | None = None  # rows at the top of each column in which a scalar field is held at zero
    below: Medium | None = None  # on rows that follow surfaces: with the shear modulus of the half row under each node

    @property
    def depth(self) -> int:
        """Rows, without the absorbers."""
        return self.grid[0].nodes + self.grid[0].added

    @property
    def place(self) -> Any:
        return place_of(plain(self.even.vp))

    def __getitem__(self, nodes: tuple[Array, ...]) -> Medium:
        """At an array of rows, and any equally long arrays across. Nodes do not count the absorbers.

        Single points come to the host.
        """
        axis, (rows, *across) = self.grid[0], nodes

        def taken(part: Medium, rows: Array) -> Medium:
            return part[(rows, *across)].changed(on_host) if across else part[(rows,)]

        medium = taken(self.even, np.maximum(rows - axis.added, 0)).in_float64()
        shape = (-1, *[1] * (medium.vp.ndim - 1))
        if axis.stretch and self.cap and rows.min() < axis.stretch.points:
            inside, cap = rows < axis.stretch.points, taken(self.cap, np.minimum(rows, axis.stretch.points - 1))
            chosen: Callable[..., Any] = np.where
            medium = cap.changed(partial(chosen, inside.reshape(shape)), medium)
        if self.vacuum is not None:
            medium = replace(medium, vp=medium.vp * (rows.reshape(shape) >= self.vacuum[tuple(across)]))
        on_surface = ((rows == 0) & (axis.ends[0] == "free")).reshape(shape)
        if axis.end_spacings:  # with closures, only a fluid's surface needs a condition
            on_surface = on_surface & (medium.vs == 0)
        return replace(medium, on_surface=on_surface)

    @property
    def arrays(self) -> list[Array]:
        parts = (own for own in (self.even, self.cap, self.below) if own)
        return [values for own in parts for values in (*own.arrays, *own.extras.values())]

    def changed(self, change: Callable[[Medium], Medium]) -> "GridMedium":
        cap, below = (own and change(own) for own in (self.cap, self.below))
        return replace(self, even=change(self.even), cap=cap, below=below)

    @property
    def bounds(self) -> "GridMedium":
        """As `Medium.bounds`."""
        return self.changed(lambda medium: medium.bounds) if self.even.is_anisotropic else self

    def blocks(self, halo: int = 0) -> Iterator[tuple[slice, Medium]]:
        """Runs of rows, each with `halo` more on either side."""
        shape = (self.depth, *self.even.vp.shape[1:])
        for rows in row_blocks(shape, max(1 << 17, 4 * halo * self.even.vp[0].size)):
            yield rows, self[(np.clip(np.arange(rows.start - halo, rows.stop + halo), 0, self.depth - 1),)]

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
        top, *starts = (axis.padding[0] + margin for axis, margin in zip(self.grid, margins, strict=True))
        for rows, medium in self.blocks() if materials else ():
            for material, out in materials:
                pads = [
                    (a, n - a - axis.nodes) for a, n, axis in zip(starts, out.shape[1:], self.grid[1:], strict=True)
                ]
                values = material(medium).astype(out.dtype)
                out[top + rows.start : top + rows.stop] = np.pad(
                    values, [(0, 0), *pads], "wrap" if self.grid[-1].periodic else "edge"
                )
        for _, out in materials:
            out[:top], out[top + self.depth :] = out[top], out[top + self.depth - 1]

    def face(self, axis: int, high: bool) -> Medium:
        return self.even[(slice(None),) * axis + (-1 if high else 0,)]

    def is_fluid(self, axis: int, high: bool) -> bool:
        return not compact(self.face(axis, high).vs).any()

    def cell_sizes(self, rows: slice) -> list[Array]:
        """Along each axis, for a run of rows."""
        down = self.grid[0].cell_size(self.grid[0].padding[0] + np.arange(rows.start, rows.stop))
        return [along(down, 0, len(self.grid)), *(np.array(axis.spacing) for axis in self.grid[1:])]
