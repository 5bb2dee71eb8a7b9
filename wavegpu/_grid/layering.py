"""The rows of a conforming grid. Each layer has its own rows between two surfaces, and columns stay vertical.

The layers are stacked in one array. A horizon has a row of nodes in each of its two layers, and the half row between
those is unused. Only the strains are written down. The forces are minus their transpose, so energy is conserved
whatever the geometry, and the free surface of a solid needs no condition.

A "position" counts a layer's regular rows from its top. Unless those are graded, it is a depth in units of their
spacing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
import scipy.sparse
from scipy.sparse import csr_array

from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.resident import array_on
from wavegpu._basics.types import Array
from wavegpu._grid.grading import Grading
from wavegpu._numerics import sbp
from wavegpu._numerics.sbp import SbpOperators
from wavegpu._numerics.surface import Surface

# How a layer ends. An "open" end runs on into an absorber. At a horizon, one layer "leads" with its own vertical
# motion, and a softer solid is "welded" to it or a fluid "slips" along it. Between two fluids, each is "joined" to the
# other by a shared pressure.
End = Literal["open", "free", "rigid", "leads", "welded", "slips", "joined"]

_ENDS_THAT_MOVE_THEMSELVES = ("free", "leads")  # their vertical motion is extrapolated from their own layer's rows

POINT_ROWS = 8  # the rows from which a source or a receiver is interpolated


@dataclass(frozen=True, eq=False)
class LayerRows:
    """The rows of one layer, at z = top + s (bottom - top), where each row has one s from 0 to 1."""

    top: Surface
    bottom: Surface
    ends: tuple[End, End]  # at the top and at the bottom
    solid: tuple[bool, bool]  # whether there is any solid at each of those
    cells: int
    thin: bool  # whether it is one spectral element
    grading: Grading | None = None  # in units of the mean spacing
    link_time: float = 0.0  # in seconds, if it thins to a skin and so has its rows linked (see `column_links`)

    def rows(self, absorber_rows: int = 0) -> SbpOperators:
        """Return the positions of the rows and their SBP operators, with so many more rows beyond the open ends."""
        if self.thin:
            return sbp.spectral_element(self.cells)
        top, bottom = (end != "open" for end in self.ends)
        return sbp.finite_difference_layer(self.cells + absorber_rows, top, bottom)

    @cached_property
    def length(self) -> float:
        """The layer's thickness in regular spacings, which is the position of its bottom."""
        return float(self.rows().nodes[-1])

    @cached_property
    def spacing(self) -> float:
        """The mean of the metres between its regular rows, where the layer is thickest."""
        return float((self.bottom.z - self.top.z).max()) / self.length

    @property
    def is_parallel(self) -> bool:
        """Whether the layer is equally thick in every column."""
        return bool(np.ptp(self.bottom.z - self.top.z) < 1e-12 * self.spacing * self.length)

    def relative_spacing(self, positions: Array) -> Array:
        """Return the spacing of the regular rows at some positions, over its mean."""
        return self.grading.size(positions) if self.grading else np.ones(np.shape(positions))

    def spacing_at(self, high: bool) -> float:
        """Return the metres between the regular rows at its top or its bottom, where the layer is thickest."""
        return self.spacing * float(self.relative_spacing(np.array(high * self.length)))

    def in_mean_spacings(self, positions: Array) -> Array:
        """Return how many mean spacings below the layer's top some positions lie."""
        return self.grading.depth(positions) if self.grading else positions

    def depths(self, positions: Array, across: Sequence[Array], place: Any = None) -> Array:
        """Return the z of rows at some positions, as (row, column...), in the columns at the coordinates `across`.

        They are left beside `place`, if that is a resident array.
        """
        top = self.top(across)
        thickness = self.bottom(across) - top
        shares = array_on(place, self.in_mean_spacings(positions) / self.length)
        return top + shares[(..., *[None] * np.ndim(thickness))] * thickness


@dataclass(frozen=True)
class Interface:
    """A horizon's two rows of nodes, which hold one value of the horizontal velocity or else of the pressure."""

    row: int  # the upper of the two
    layer: int  # the number of the layer above it
    fluids: bool  # whether it lies between two fluids, so that it is the pressure that the rows share


class Differences(NamedTuple):
    """The matrices that give d/dz of the velocities, times the heights of the rows on which the result lies.

    The horizontal velocity lies on the nodes, and the vertical one on the half rows. The first two are the staggered
    derivatives. The others stay on their velocity's rows, and act only through the slopes of the rows.
    """

    horizontal_to_halves: csr_array
    vertical_to_nodes: csr_array
    horizontal_on_nodes: csr_array
    vertical_on_halves: csr_array


class _MatrixSum:
    """A square sparse matrix that is summed from smaller ones."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._entries: list[tuple[Array, Array, Array]] = []

    def add(self, part: "Array | csr_array", row: int, column: int) -> None:
        """Add a matrix whose first entry goes to this row and column."""
        entries = scipy.sparse.coo_array(part)
        self._entries.append((entries.data, row + entries.row, column + entries.col))

    def matrix(self) -> csr_array:
        values, rows, columns = map(np.concatenate, zip(*self._entries, strict=True))
        return csr_array((values, (rows, columns)), shape=(self._size, self._size))


@dataclass(frozen=True, eq=False)
class Layering:
    """A stack of layers from the top down, and the operators along z of all their rows together."""

    layers: tuple[LayerRows, ...]
    padding: tuple[int, int] = (0, 0)  # the rows of absorber above the first layer, and below the last

    @cached_property
    def operators(self) -> list[SbpOperators]:
        """Each layer's rows and SBP operators. Those of the first and the last layer run on through the absorbers."""
        absorber_rows = [0] * len(self.layers)
        absorber_rows[0] += self.padding[0]
        absorber_rows[-1] += self.padding[1]
        return [layer.rows(count) for layer, count in zip(self.layers, absorber_rows, strict=True)]

    @cached_property
    def starts(self) -> Array:
        """Each layer's first row, and after those the number of all rows."""
        return np.cumsum([0, *(len(operators.nodes) for operators in self.operators)])

    @property
    def size(self) -> int:
        """The number of all rows."""
        return int(self.starts[-1])

    @property
    def surfaces(self) -> list[Surface]:
        """The top of the first layer, and the bottom of each."""
        return [self.layers[0].top, *(layer.bottom for layer in self.layers)]

    @property
    def lengths(self) -> Array:
        """Each layer's thickness in its regular spacings."""
        return np.array([layer.length for layer in self.layers])

    @cached_property
    def is_curved(self) -> bool:
        """Whether any surface slopes."""
        return not all(surface.is_level for surface in self.surfaces)

    @cached_property
    def layer_of_row(self) -> Array:
        """The number of the layer that each row belongs to."""
        return np.repeat(np.arange(len(self.layers)), np.diff(self.starts))

    def _stacked(self, by_layer: list[Array]) -> Array:
        """Return the layers' values in one array over all rows, with zero for each unused half row."""
        pairs = zip(by_layer, np.diff(self.starts), strict=True)
        return np.concatenate([np.pad(values, (0, row_count - len(values))) for values, row_count in pairs])

    def positions(self, number: int, half: bool) -> Array:
        """Return the positions of one layer's nodes or half rows. They are negative in an absorber above it."""
        operators = self.operators[number]
        rows_above = self.padding[0] if number == 0 else 0
        return (operators.halves if half else operators.nodes) - rows_above

    @cached_method(2)
    def shares(self, half: bool) -> Array:
        """Return how far down its layer each row, or each half row, lies: from 0 at the top to 1 at the bottom."""
        layers = enumerate(self.layers)
        return self._stacked([layer.in_mean_spacings(self.positions(n, half)) / layer.length for n, layer in layers])

    @property
    def is_graded(self) -> bool:
        """Whether the spacing of the regular rows changes within any layer."""
        return any(layer.grading for layer in self.layers)

    @cached_method(2)
    def relative_spacings(self, half: bool) -> Array:
        """Return the spacing at each row, or each half row, over the mean spacing of its layer."""
        layers = enumerate(self.layers)
        spacings = self._stacked([layer.relative_spacing(self.positions(n, half)) for n, layer in layers])
        return np.where(spacings > 0, spacings, 1)

    @cached_method(2)
    def norms(self, half: bool) -> Array:
        """Return how many regular rows each row, or each half row, stands for."""
        return self._stacked([operators.Q if half else operators.P for operators in self.operators])

    @cached_method(2)
    def heights(self, half: bool) -> Array:
        """Return the metres that each row, or each half row, stands for where its layer is thickest."""
        mean_spacings = np.array([layer.spacing for layer in self.layers])[self.layer_of_row]
        return mean_spacings * self.norms(half) * self.relative_spacings(half)

    @cached_property
    def interfaces(self) -> list[Interface]:
        """The horizons whose two rows share a value. Those along which a fluid slips on a solid share none."""
        interfaces = []
        for number, (upper, lower) in enumerate(pairwise(self.layers)):
            ends = (upper.ends[1], lower.ends[0])
            if "slips" not in ends:
                interfaces.append(Interface(int(self.starts[number + 1]) - 1, number, fluids="joined" in ends))
        return interfaces

    @cached_property
    def differences(self) -> Differences:
        """The derivatives along z over all rows, with the conditions at each end of each layer."""
        sums = [_MatrixSum(self.size) for _ in Differences._fields]
        horizontal_to_halves, vertical_to_nodes, horizontal_on_nodes, vertical_on_halves = sums
        for number, (layer, operators) in enumerate(zip(self.layers, self.operators, strict=True)):
            start = self.starts[number]
            horizontal_to_halves.add(operators.S, start, start)
            vertical_to_nodes.add(-operators.S.T, start, start)
            horizontal_on_nodes.add(operators.N, start, start)
            vertical_on_halves.add(operators.H, start, start)

            # `outward` is the direction of z out of the layer, and also the step to the next layer and the next row.
            last = self.starts[number + 1] - 1
            for side, (outward, end_row) in enumerate([(-1, start), (1, last)]):
                end = layer.ends[side]
                extrapolation = operators.ends[side]  # of the vertical velocity, from the half rows to this end
                if end in _ENDS_THAT_MOVE_THEMSELVES:
                    vertical_to_nodes.add(outward * extrapolation[None], end_row, start)
                if end in ("welded", "rigid"):  # the vertical motion there is not this layer's
                    vertical_on_halves.add(-outward * np.outer(extrapolation, extrapolation), start, start)
                if end in ("welded", "slips"):  # it is that of the layer that leads
                    leader_start = self.starts[number + outward]
                    leader_extrapolation = self.operators[number + outward].ends[1 - side]
                    vertical_to_nodes.add(outward * leader_extrapolation[None], end_row, leader_start)
                    if end == "welded":
                        vertical_on_halves.add(
                            outward * np.outer(extrapolation, leader_extrapolation), start, leader_start
                        )
                if end in ("slips", "joined"):  # only the motion across the horizon, vz - slope vx, is continuous
                    horizontal_on_nodes.add(np.array([[-outward]]), end_row, end_row)
                if end == "slips":
                    horizontal_on_nodes.add(np.array([[outward]]), end_row, end_row + outward)
        return Differences(*(total.matrix() for total in sums))

    @cached_property
    def interpolation(self) -> csr_array:
        """The matrix that interpolates from the half rows to the nodes of their layer, times the nodes' `norms`."""
        matrices = [operators.M.copy() for operators in self.operators]
        for matrix in matrices:
            matrix.resize(matrix.shape[0], matrix.shape[0])  # a column for the unused half row
        return csr_array(scipy.sparse.block_diag(matrices))

    def locate(self, z: Array, across: Sequence[Array], layers: Array) -> Array:
        """Return the position of each point in its layer, whose number is in `layers`."""
        levels = np.array([np.broadcast_to(surface(across), z.shape) for surface in self.surfaces])
        top = np.take_along_axis(levels, layers[None], 0)[0]
        bottom = np.take_along_axis(levels, layers[None] + 1, 0)[0]
        positions = np.asarray((z - top) / (bottom - top) * self.lengths[layers])
        for number, layer in enumerate(self.layers):
            if layer.grading:
                positions[layers == number] = layer.grading.position(positions[layers == number])
        return positions

    def in_mean_spacings(self, layers: Array, positions: Array) -> Array:
        """Return how many of its layer's mean spacings below that layer's top each point lies."""
        depths = np.array(positions, float)
        for number in np.unique(layers):
            depths[layers == number] = self.layers[number].in_mean_spacings(positions[layers == number])
        return depths

    def weights(self, layers: Array, positions: Array, half: bool, stress: bool = False) -> tuple[Array, Array]:
        """Return the first row, (point,), and the weights, (point, row), that interpolate to points along z.

        The weights are those of a polynomial through the nodes or the half rows of each point's layer. For a normal
        `stress` of a solid they ignore the patterns that no vertical force holds in check. Those grow as (vp / vs)^2,
        and would matter in soft soil.
        """
        element_rows = [layer.cells + 1 for layer in self.layers if layer.thin]
        width = min(sbp.MIN_CELLS if stress else max([POINT_ROWS, *element_rows]), self.size)
        starts = np.zeros(len(layers), int)
        weights = np.zeros((len(layers), width))
        for number in np.unique(layers):
            points = np.flatnonzero(layers == number)
            first_rows, layer_weights = self._polynomial_weights(number, positions[points], half, width)
            if stress:
                self._remove_null_stresses(number, first_rows, layer_weights)
            first_rows = self.starts[number] + first_rows
            starts[points] = np.minimum(first_rows, self.size - width)
            taps = (first_rows - starts[points])[:, None] + np.arange(layer_weights.shape[1])
            weights[points[:, None], taps] = layer_weights
        return starts, weights

    def _polynomial_weights(self, number: int, positions: Array, half: bool, width: int) -> tuple[Array, Array]:
        """Return the first row within one layer, and the weights, of Lagrange interpolation to some positions.

        A spectral element uses all its rows. Other layers use POINT_ROWS, padded with zeros to at most `width`.
        """
        rows = self.positions(number, half)
        if self.layers[number].thin:
            count = width = len(rows)
        else:
            count = POINT_ROWS
            width = min(width, len(rows))
        first_used = np.clip(np.searchsorted(rows, positions) - count // 2, 0, len(rows) - count)
        first_rows = np.clip(first_used - (width - count) // 2, 0, len(rows) - width)
        used = first_used[:, None] + np.arange(count)
        weights = np.zeros((len(positions), width))
        np.put_along_axis(weights, used - first_rows[:, None], sbp.lagrange(rows[used], positions), 1)
        return first_rows, weights

    def _remove_null_stresses(self, number: int, first_rows: Array, weights: Array) -> None:
        """Change weights within one layer, in place, so that they read nothing of `sbp.null_stresses`."""
        layer = self.layers[number]
        at_top, at_bottom = (
            end in _ENDS_THAT_MOVE_THEMSELVES and is_solid
            for end, is_solid in zip(layer.ends, layer.solid, strict=True)
        )
        if layer.thin:
            weights[:] = weights @ sbp.null_stress_filter(layer.cells, at_top, at_bottom)
            return
        norm = self.operators[number].P
        width = weights.shape[1]
        top_pattern = sbp.null_stresses(None, top=True, bottom=False)[:width, 0]
        ends = ((at_top, 0, top_pattern), (at_bottom, len(norm) - width, top_pattern[::-1]))
        for has_pattern, first_row, pattern in ends:
            near = has_pattern & (first_rows == first_row)
            weights[near] -= np.outer(weights[near] @ pattern, norm[first_row : first_row + width] * pattern)

    def vertical_strain_weights(self, layers: Array, positions: Array) -> Array:
        """Return the weights, (point, half row), that give the derivative of vz by the position in a thin layer.

        Such a layer has too few rows of vz to say how that strain varies down it. The solver's derivative also takes
        the motion of the layers beside it, and is read here as a normal stress is.
        """
        starts, weights = self.weights(layers, positions, half=False, stress=True)
        rows = starts[:, None] + np.arange(weights.shape[1])
        spacings = np.array([layer.spacing for layer in self.layers])[layers, None]
        on_nodes = np.zeros((len(layers), self.size))
        np.put_along_axis(on_nodes, rows, weights * spacings / self.heights(half=False)[rows], 1)
        return on_nodes @ self.differences.vertical_to_nodes
