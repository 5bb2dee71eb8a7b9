"""A grid that follows surfaces. Each layer is a block of rows between two of them, and columns stay vertical.

The blocks are stacked in one array. A horizon has a row of nodes in each of its two blocks, and the half row between
those is unused. Only the strains are written down. The forces are minus their transpose, so energy is conserved
whatever the geometry, and the free surface of a solid needs no condition.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import scipy.sparse

from wavegpu._basics.types import Array
from wavegpu._numerics import sbp
from wavegpu._numerics.sbp import SbpOperators
from wavegpu._numerics.surface import Surface

# How a block ends. At a horizon, one block "leads" with its own vertical motion, and a softer solid is "welded" to it
# or a fluid "slips" along it. Between two fluids, each is "joined" to the other by a shared pressure.
End = Literal["open", "free", "rigid", "leads", "welded", "slips", "joined"]

POINT_ROWS = 8  # that a point is interpolated from


@dataclass(frozen=True, eq=False)
class LayerRows:
    top: Surface
    bottom: Surface
    ends: tuple[End, End]
    solid: tuple[bool, bool]  # at each end
    cells: int
    thin: bool  # whether it is one spectral element

    def rows(self, more: int = 0) -> SbpOperators:
        if self.thin:
            return sbp.spectral_element(self.cells)
        return sbp.finite_difference_layer(self.cells + more, self.ends[0] != "open", self.ends[1] != "open")

    @cached_property
    def length(self) -> float:
        """In regular spacings."""
        return float(self.rows().nodes[-1])

    @cached_property
    def spacing(self) -> float:
        """Of its regular rows, where it is thickest."""
        return float((self.bottom.z - self.top.z).max()) / self.length

    @property
    def is_parallel(self) -> bool:
        return bool(np.ptp(self.bottom.z - self.top.z) < 1e-12 * self.spacing * self.length)

    def depths(self, positions: Array, across: Sequence[Array]) -> Array:
        """(row, column...): the z of rows at these positions."""
        top, bottom = self.top(across), self.bottom(across)
        return top + np.multiply.outer(positions / self.length, bottom - top)


@dataclass(frozen=True)
class Interface:
    """A horizon's two rows of nodes, which hold one value of the horizontal velocity or else of the pressure."""

    row: int  # the upper
    block: int
    fluids: bool


@dataclass(frozen=True, eq=False)
class Layering:
    layers: tuple[LayerRows, ...]
    padding: tuple[int, int] = (0, 0)  # rows of absorber

    @cached_property
    def rows(self) -> list[SbpOperators]:
        more = np.zeros(len(self.layers), int)
        np.add.at(more, [0, -1], self.padding)
        return [block.rows(int(count)) for block, count in zip(self.layers, more, strict=True)]

    @cached_property
    def starts(self) -> Array:
        """Each block's first row, and the number of rows."""
        return np.cumsum([0, *(len(rows.nodes) for rows in self.rows)])

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    @property
    def surfaces(self) -> list[Surface]:
        return [self.layers[0].top, *(block.bottom for block in self.layers)]

    @property
    def lengths(self) -> Array:
        return np.array([block.length for block in self.layers])

    @cached_property
    def is_curved(self) -> bool:
        return not all(surface.is_level for surface in self.surfaces)

    @cached_property
    def layer_of_row(self) -> Array:
        """For each row."""
        return np.repeat(np.arange(len(self.layers)), np.diff(self.starts))

    def _stacked(self, parts: list[Array]) -> Array:
        """With zero for each unused half row."""
        pairs = zip(parts, np.diff(self.starts), strict=True)
        return np.concatenate([np.pad(part, (0, count - len(part))) for part, count in pairs])

    def positions(self, number: int, half: bool) -> Array:
        """Of a block's rows, in regular spacings below its top."""
        return (self.rows[number].halves if half else self.rows[number].nodes) - (0 if number else self.padding[0])

    def shares(self, half: bool) -> Array:
        """How far down its block each row lies."""
        return self._stacked([self.positions(n, half) / block.length for n, block in enumerate(self.layers)])

    def heights(self, half: bool) -> Array:
        """The metres that each row stands for, where its block is thickest."""
        pairs = zip(self.layers, self.rows, strict=True)
        return self._stacked([block.spacing * (rows.Q if half else rows.P) for block, rows in pairs])

    @cached_property
    def interfaces(self) -> list[Interface]:
        pairs = ((n, {self.layers[n].ends[1], self.layers[n + 1].ends[0]}) for n in range(len(self.layers) - 1))
        return [Interface(int(self.starts[n + 1]) - 1, n, "joined" in ends) for n, ends in pairs if "slips" not in ends]

    @cached_property
    def differences(self) -> list[scipy.sparse.csr_array]:
        """d/dz times the heights of the rows that it lies on. The first two are staggered, and the others serve slopes.

        They act on a horizontal velocity, on the vertical one, and on each of those again.
        """
        entries: list[list[tuple[Array, Array, Array]]] = [[], [], [], []]

        def add(which: int, matrix: "Array | scipy.sparse.csr_array", row: int, column: int) -> None:
            found = scipy.sparse.coo_array(matrix)
            entries[which].append((found.data, row + found.row, column + found.col))

        for n, (block, rows, start) in enumerate(zip(self.layers, self.rows, self.starts, strict=False)):
            for which, matrix in enumerate((rows.S, -rows.S.T, rows.N, rows.H)):
                add(which, matrix, start, start)
            for high, end in enumerate(block.ends):
                sign, edge, own = 2 * high - 1, start + high * (len(rows.nodes) - 1), rows.ends[high]
                if end in ("free", "leads"):
                    add(1, sign * own[None], edge, start)
                if end in ("welded", "rigid"):  # the motion there is not its own
                    add(3, -sign * np.outer(own, own), start, start)
                if end in ("welded", "slips"):
                    other = self.rows[n + sign].ends[1 - high]
                    add(1, sign * other[None], edge, self.starts[n + sign])
                if end == "welded":
                    add(3, sign * np.outer(own, other), start, self.starts[n + sign])
                if end in ("slips", "joined"):  # only the motion across the horizon, vz - slope vx, is continuous
                    add(2, np.array([[-sign]]), edge, edge)
                if end == "slips":
                    add(2, np.array([[sign]]), edge, edge + sign)
        joined = (map(np.concatenate, zip(*parts, strict=True)) for parts in entries)
        return [scipy.sparse.csr_array((data, (row, column)), shape=(self.size,) * 2) for data, row, column in joined]

    @cached_property
    def interpolation(self) -> scipy.sparse.csr_array:
        """From the half rows to the nodes of their own block, times the heights of those."""
        parts = [block.spacing * rows.M for block, rows in zip(self.layers, self.rows, strict=True)]
        for part in parts:
            part.resize(part.shape[0], part.shape[0])
        return scipy.sparse.csr_array(scipy.sparse.block_diag(parts))

    def locate(self, z: Array, across: Sequence[Array], block: Array) -> Array:
        """Where points lie in their blocks, in regular spacings below the top."""
        levels = np.array([np.broadcast_to(surface(across), z.shape) for surface in self.surfaces])
        top, bottom = (np.take_along_axis(levels, block[None] + k, 0)[0] for k in (0, 1))
        return (z - top) / (bottom - top) * self.lengths[block]

    def weights(self, block: Array, position: Array, half: bool, stress: bool = False) -> tuple[Array, Array]:
        """The first row and the weights of each point. They are those of a polynomial, through its own block's rows.

        For a normal `stress` of a solid they are blind to the patterns that no vertical force holds in check. Those
        grow as (vp / vs)^2, and would matter in soft soil.
        """
        width = sbp.MIN_CELLS if stress else max(POINT_ROWS, *(b.cells + 1 for b in self.layers if b.thin), 0)
        width = min(width, self.size)
        start, weights = np.zeros(len(block), int), np.zeros((len(block), width))
        for n in np.unique(block):
            chosen, rows, own = np.flatnonzero(block == n), self.positions(n, half), self.layers[n]
            count, wide = (len(rows),) * 2 if own.thin else (POINT_ROWS, min(width, len(rows)))
            first = np.clip(np.searchsorted(rows, position[chosen]) - count // 2, 0, len(rows) - count)
            base = np.clip(first - (wide - count) // 2, 0, len(rows) - wide)
            used, found = first[:, None] + np.arange(count), np.zeros((len(chosen), wide))
            np.put_along_axis(found, used - base[:, None], sbp.lagrange(rows[used], position[chosen]), 1)
            if stress:
                self._blind(n, base, found)
            start[chosen] = np.minimum(self.starts[n] + base, self.size - width)
            weights[chosen[:, None], (self.starts[n] + base - start[chosen])[:, None] + np.arange(wide)] = found
        return start, weights

    def vertical_strain_weights(self, block: Array, position: Array) -> Array:
        """Return the weights, (point, half row), that give the derivative of vz by the position in a thin block.

        Such a block's own rows of vz are too few to say how that strain varies down the layer. The solver's derivative
        also takes the motion of the layers beside it, and is read here as a normal stress is.
        """
        start, weights = self.weights(block, position, False, stress=True)
        rows, on_nodes = start[:, None] + np.arange(weights.shape[1]), np.zeros((len(block), self.size))
        spacings = np.array([layer.spacing for layer in self.layers])[block, None]
        np.put_along_axis(on_nodes, rows, weights * spacings / self.heights(False)[rows], 1)
        return on_nodes @ self.differences[1]

    def _blind(self, number: int, base: Array, weights: Array) -> None:
        block, norm, wide = self.layers[number], self.rows[number].P, weights.shape[1]
        top, bottom = (end in ("free", "leads") and solid for end, solid in zip(block.ends, block.solid, strict=True))
        if block.thin:
            weights[:] = weights @ sbp.null_stress_filter(block.cells, top, bottom)
            return
        pattern = sbp.null_stresses(None, True, False)[:wide, 0]
        for wanted, first, own in ((top, 0, pattern), (bottom, len(norm) - wide, pattern[::-1])):
            near = wanted & (base == first)
            weights[near] -= np.outer(weights[near] @ own, norm[first : first + wide] * own)
