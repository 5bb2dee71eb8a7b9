"""The share of each cell that holds matter, on every lattice of a staggered grid.

A strain's energy and a velocity's mass count by these shares. The matter in a cut cell lies off its centre, so some of
its share is handed to the neighbour on that side, until the sums over the cells have the true first moments. That
halves the misfit around a cavity, and makes the speed of Rayleigh waves along a flat wall three times as accurate.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import Absorber
from wavegpu._grid.axis import Axis, Grid
from wavegpu._grid.layering import Layering
from wavegpu._grid.voids import Voids
from wavegpu._numerics import sbp
from wavegpu._numerics.arrays import along
from wavegpu._numerics.boxes import Box, bounding_box, shape_of, slices
from wavegpu._numerics.gated_stencils import cell_edges
from wavegpu._numerics.mirrors import EVEN, Symmetry

Lattice = tuple[bool, ...]  # whether it lies between the nodes of each axis

CROWDED_MASS = 0.5  # the least of `least_masses` where rows crowd towards a surface, and have no step to spare
# A sliver's velocity may be drawn into the means of fuller cells. So it is this many times heavier, up to this share.
SLIVER_FACTOR, SLIVER_MASS = 4.0, 0.02
AT_A_FREE_END = 0.8  # the share of the squared frequency that the boundary operator of a free end accounts for
CLOSEST = 0.3  # spacings, that two samples of a velocity lie apart at least
MOST_HANDED_ON = 0.75  # of a cell's share, for the first moments
NEAR_CELLS = 7  # from a cut cell, within which a point's stencil may reach it
SLIVER = 1e-3  # a share that is nearer than this to 0 or to 1 is rounded
_PAD = 4  # the cells beyond each end of an axis that have shares of their own
_TILE_CELLS = 1 << 12  # about so many are worked on at a time


class Place(NamedTuple):
    """Where some values lie, and which of the shares there weigh them."""

    lattice: Lattice
    moves: bool = False  # whether their shares are masses with a floor: a solid's velocities, or a flood's pressure
    mean_along: int | None = None  # the axis along which they are a mean of two values, and have the mean of two shares
    in_flood: bool = False  # whether they belong to the fluid in flooded cavities

    def shifted(self, axis: int) -> "Place":
        """Return the plain place that lies half a cell away along an axis."""
        return Place(
            tuple(half != (number == axis) for number, half in enumerate(self.lattice)), in_flood=self.in_flood
        )


class _Tile(NamedTuple):
    """Some cells of one layer, by their indices among the padded ones, and the edges of their half cells."""

    cells: Box
    layer: int
    edges: list[Array]  # along each axis: positions in the layer, or else metres


@dataclass(frozen=True, eq=False)
class CellFractions:
    """The shares of matter in the cells of a block. Indices count from the model's first node, and may lie anywhere."""

    voids: Voids
    layering: Layering  # without absorbers
    grid: Grid
    # A velocity's mass has a floor, so that no cut cell shortens the time step. This has, for each axis, the factors on
    # the shares of the cells beside it with a normal strain and with a shear strain. They make that floor.
    least_masses: tuple[tuple[float, float], ...]
    # Whether the shares are those of a fluid that fills the voids. They are plain, so that no volume is lost.
    is_flood: bool = False

    def at(self, place: Place, nodes: Sequence[Array]) -> Array:
        """Return the shares at some indices, which broadcast."""
        if (axis := place.mean_along) is not None:
            steps = (0, 1) if place.lattice[axis] else (-1, 0)
            beside = ([*nodes[:axis], nodes[axis] + step, *nodes[axis + 1 :]] for step in steps)
            return np.asarray(sum(self.at(place.shifted(axis), each) for each in beside)) / 2
        return self._shares[place._replace(in_flood=False)][self._stored_indices(place.lattice, nodes)].astype(float)

    def is_cut(self, nodes: Sequence[Array]) -> Array:
        """Return whether any of the cells that have some indices may have a share other than 1."""
        return np.asarray(self._is_cut[self._stored_indices((False,) * len(nodes), nodes)])

    def is_near_a_cut(self, nodes: Sequence[Array]) -> Array:
        """Return whether such a cell lies within `NEAR_CELLS` of some indices, along every axis."""
        return np.asarray(self._is_near_a_cut[self._stored_indices((False,) * len(nodes), nodes)])

    @property
    def stored_bytes(self) -> int:
        """The memory that the shares take on the host."""
        return sum(shares.nbytes for shares in self._shares.values())

    def _stored_indices(self, lattice: Lattice, nodes: Sequence[Array]) -> tuple[Array, ...]:
        indices = []
        for number, (axis, half, index, stored) in enumerate(zip(self.grid, lattice, nodes, self._box, strict=True)):
            if axis.periodic:
                index = index % axis.nodes
            elif number and not (axis.crowded or isinstance(axis.ends[0], Absorber)):
                index, _ = Symmetry(half, EVEN, EVEN).fold(index, axis.nodes)
            indices.append(np.clip(index + _PAD - stored.start, 0, len(stored) - 1))
        return tuple(indices)

    # The cells' extents.

    @cached_property
    def _norms(self) -> list[dict[bool, Array]]:
        """The lengths of the padded cells along each axis, in spacings, on the nodes and between them."""
        lengths = [{half: self.layering.norms(half) for half in (False, True)}]
        lengths += [{half: axis.norms(half) for half in (False, True)} for axis in self.grid[1:]]
        has_walls = [[end != "open" for end in (self.layering.layers[0].ends[0], self.layering.layers[-1].ends[1])]]
        has_walls += [[axis.crowded] * 2 for axis in self.grid[1:]]
        return [
            {half: np.pad(norms, _PAD, constant_values=np.logical_not(walls)) for half, norms in of_axis.items()}
            for of_axis, walls in zip(lengths, has_walls, strict=True)
        ]

    def _tiles(self) -> Iterator[_Tile]:
        side = round(_TILE_CELLS ** (1 / len(self.grid)))
        starts = [0, *(self.layering.starts[1:-1] + _PAD), self.layering.size + 2 * _PAD]
        across = [_half_cell_edges_of(axis) for axis in self.grid[1:]]
        for number, layer in enumerate(self.layering.layers):
            if layer.thin:  # no void is near one
                continue
            down = _half_cell_edges(layer.rows())[2 * _PAD * (number > 0) :]
            spans = [range(starts[number], starts[number + 1]), *(range(a.nodes + 2 * _PAD) for a in self.grid[1:])]
            for corner in product(*(range(0, len(span), side) for span in spans)):
                cells = tuple(span[first : first + side] for span, first in zip(spans, corner, strict=True))
                edges = zip((down, *across), corner, cells, strict=True)
                yield _Tile(cells, number, [e[2 * first : 2 * (first + len(span)) + 2] for e, first, span in edges])

    def _depths(self, layer: int, edges: Sequence[Array]) -> Array:
        """Return the z of the points whose positions and horizontal coordinates are given by axis."""
        rows = self.layering.layers[layer]
        return rows.depths(np.clip(edges[0], 0, rows.length), np.ix_(*edges[1:]))

    @cached_property
    def _tiles_with_voids(self) -> list[tuple[_Tile, bool]]:
        """Each tile that is not all matter, and whether it has any."""
        kinds = ((t, self.voids.kind_between(self._depths(t.layer, t.edges), t.edges[1:])) for t in self._tiles())
        return [(tile, kind is None) for tile, kind in kinds if not kind]

    @cached_property
    def _box(self) -> Box:
        """The padded cells that are stored. All others are like the nearest of those."""
        cut = bounding_box([tile.cells for tile, _ in self._tiles_with_voids] or [(range(1),) * len(self.grid)])
        margins = (axis.nodes + 2 * _PAD if axis.periodic else NEAR_CELLS + _PAD for axis in self.grid)
        return tuple(
            range(max(span.start - margin, 0), min(span.stop + margin, axis.nodes + 2 * _PAD))
            for span, axis, margin in zip(cut, self.grid, margins, strict=True)
        )

    # The shares.

    @cached_property
    def _shares(self) -> dict[Place, Array]:
        ndim = len(self.grid)
        lattices = [lattice for lattice in product((False, True), repeat=ndim) if sum(lattice) < 3]
        shares = {Place(lattice): np.ones(shape_of(self._box), np.float32) for lattice in lattices}
        for tile, has_matter in self._tiles_with_voids:
            matter = self._matter_in(tile) if has_matter else None
            for (lattice, *_), array in shares.items():
                if matter:
                    self._add_cut_cells(array, lattice, tile, *matter)
                else:
                    array[slices(tile.cells, self._box)] -= 1
        for place, array in shares.items():
            for _, far_end, absorber in self._absorbers(place.lattice):
                array[absorber] = array[far_end]
            if self.is_flood:
                array[...] = 1 - array
            array[array < SLIVER] = 0
            array[np.abs(array - 1) < SLIVER] = 1
        moving = [lattice for lattice in lattices if sum(lattice) == 1 or (ndim == 2 and not any(lattice))]
        moving = lattices[:1] if self.is_flood else moving
        return shares | {Place(lattice, moves=True): self._masses(Place(lattice), shares) for lattice in moving}

    @cached_property
    def _is_cut(self) -> Array:
        is_partial = reduce(np.logical_or, (shares != 1 for shares in self._shares.values()))
        return np.asarray(scipy.ndimage.maximum_filter(is_partial, 3))  # for the means of two shares

    @cached_property
    def _is_near_a_cut(self) -> Array:
        modes = ["wrap" if axis.periodic else "nearest" for axis in self.grid]
        return np.asarray(scipy.ndimage.maximum_filter(self._is_cut, 2 * NEAR_CELLS + 1, mode=modes))

    def _matter_in(self, tile: _Tile) -> tuple[Array, list[int]]:
        """Return the shares of matter in the small boxes of a tile, and how many make half a cell along each axis."""
        layer = self.layering.layers[tile.layer]
        cells = [layer.spacing * layer.relative_spacing(tile.edges[0]).max(), *(axis.spacing for axis in self.grid[1:])]
        counts = [max(math.ceil(cell / sample / 2), 2) for cell, sample in zip(cells, self.voids.spacing, strict=True)]
        corners = [
            np.interp(np.arange(count * (len(edges) - 1) + 1) / count, np.arange(len(edges)), edges)
            for edges, count in zip(tile.edges, counts, strict=True)
        ]
        centres, *rises = _means_and_differences(self.voids.level(self._depths(tile.layer, corners), corners[1:]))
        return np.clip(0.5 + centres / np.sqrt(sum(rise**2 for rise in rises) + 1e-12), 0, 1), counts

    def _add_cut_cells(self, shares: Array, lattice: Lattice, tile: _Tile, matter: Array, counts: list[int]) -> None:
        """Take a tile's voids out of the shares of one lattice, and hand on what makes their first moments right."""
        lacking, moments = 1 - matter, list[Array]()
        for axis, (edges, count, half) in enumerate(zip(tile.edges, counts, lattice, strict=True)):
            mean, moment = _cell_weights(edges, count, half)
            moments = [*(_applied(mean, each, axis) for each in moments), -_applied(moment, lacking, axis)]
            lacking = _applied(mean, lacking, axis)
        shares[slices(tile.cells, self._box)] -= lacking
        if self.is_flood:
            return

        scale = np.minimum(MOST_HANDED_ON * (1 - lacking) / (sum(map(np.abs, moments)) + 1e-12), 1)
        for (axis, moment), step in product(enumerate(moments), (-1, 1)):
            amounts = scale * np.maximum(step * moment, 0)
            self._hand_on(shares, lattice, tile.cells, amounts, axis, step)

    def _hand_on(self, shares: Array, lattice: Lattice, cells: Box, amounts: Array, axis: int, step: int) -> None:
        """Move amounts from some cells to the next ones along an axis. They are shares of the smaller of the two."""
        givers, stored = np.array(cells[axis]), self._box[axis]
        takers = np.clip(givers + step, stored.start, stored.stop - 1)
        norms = self._norms[axis][lattice[axis]]
        least = np.minimum(norms[givers], norms[takers]) * (takers != givers)
        index: list[slice | Array] = list(slices(cells, self._box))
        for ends, sign in ((givers, -1), (takers, 1)):
            has_any = least > 0
            index[axis] = ends[has_any] - stored.start
            factors = along(sign * least[has_any] / norms[ends[has_any]], axis, len(cells))
            shares[tuple(index)] += factors * amounts.compress(has_any, axis)

    def _loads(self, axis: int, half: bool) -> dict[int, Array]:
        """Return how hard the strained cells some steps along an axis pull on each stored velocity, for its size.

        Among evenly spaced cells the two beside it have 1/2 each. Towards a wall the cells shrink, and pull harder.
        """
        own, strained = (self._norms[axis][on_half] for on_half in (half, not half))
        loads = {}
        for step in (0, 1) if half else (-1, 0):
            norms = _next(strained, 0, step)
            load = np.divide(norms > 0, 2 * own * np.maximum(norms, CLOSEST), out=np.zeros(len(own)), where=own > 0)
            loads[step] = load[slices(self._box)[axis]].astype(np.float32)
        return loads

    def _masses(self, place: Place, shares: dict[Place, Array]) -> Array:
        """Return the shares of a velocity's place, raised to their floor. Fuller neighbours make up for that."""
        own, axes = shares[place], range(len(self.grid))
        floor, fullest = np.zeros_like(own), np.zeros_like(own)
        for axis, (half, (for_normal, for_shear)) in enumerate(zip(place.lattice, self.least_masses, strict=True)):
            factor = np.full((1,) * own.ndim, for_normal if half else for_shear, own.dtype)
            for other in {*axes} - {axis} if half else ():
                is_crowded = np.abs(self._norms[other][False][slices(self._box)[other]] - 1) > 0.3
                factor = np.maximum(factor, along(np.float32(CROWDED_MASS) * is_crowded, other, own.ndim))
            loads = self._loads(axis, half)
            beside = [_next(shares[place.shifted(axis)], axis, step) for step in loads]
            pull = sum(along(load, axis, own.ndim) * each for load, each in zip(loads.values(), beside, strict=True))
            most = 1.0 if "rigid" in self.grid[axis].ends else AT_A_FREE_END
            floor += np.minimum(factor * pull, np.maximum(np.float32(most), factor) * np.maximum(*beside))
            fullest = np.maximum(fullest, np.maximum(*beside))
        floor = np.minimum(floor, fullest)
        floor = np.maximum(floor, np.minimum(SLIVER_FACTOR * floor, SLIVER_MASS))
        rises = [(_next(own, axis, 1) - _next(own, axis, -1)) / 2 for axis in axes]
        lacking = np.maximum(floor - own, 0) / (sum(map(np.abs, rises)) + np.float32(1e-12))
        masses = own.copy()
        for axis, step in product(axes, (-1, 1)):
            taken = lacking * np.maximum(step * rises[axis], 0)
            self._hand_on(masses, place.lattice, self._box, -taken, axis, step)
        masses = np.maximum(masses, floor)
        for axis, _, absorber in self._absorbers(place.lattice):
            masses[absorber] = masses[absorber].max(axis, keepdims=True)
        return masses

    def _absorbers(self, lattice: Lattice) -> Iterator[tuple[int, tuple[slice, ...], tuple[slice, ...]]]:
        """Yield the axis of each absorber, and the indices of a slice far in it and of all its stored cells.

        The shares must not change along that axis, or the filter of a super-grid layer would not be symmetric.
        """
        for number, (axis, stored) in enumerate(zip(self.grid, self._box, strict=True)):
            before = (slice(None),) * number
            low, high = _PAD - stored.start, _PAD + axis.nodes - lattice[number] - stored.start
            if isinstance(axis.ends[0], Absorber) and low > 0:
                yield number, (*before, slice(max(low - 3, 0), max(low - 2, 1))), (*before, slice(low))
            if isinstance(axis.ends[1], Absorber) and high < len(stored):
                far = min(high + 2, len(stored) - 1)
                yield number, (*before, slice(far, far + 1)), (*before, slice(high, None))


def _half_cell_edges(line: sbp.SbpOperators) -> Array:
    """Return the edges of a line's padded cells in turn: that before a node, the node, that after it, and so on."""
    around_nodes, at_nodes = cell_edges(line, half=False), cell_edges(line, half=True)
    inner = np.column_stack([around_nodes[:-1], at_nodes[: len(line.nodes)]]).ravel()
    assert line.on_surface
    before, after = (np.arange(1, 2 * _PAD + 3) / 2 * (not is_wall) for is_wall in line.on_surface)
    return np.r_[inner[0] - before[: 2 * _PAD][::-1], inner, inner[-1] + after]


def _half_cell_edges_of(axis: Axis) -> Array:
    """Return the same for a horizontal axis, in metres."""
    if not axis.crowded:
        return axis.position(np.arange(-2 * _PAD - 1, 2 * (axis.nodes + _PAD) + 1) / 2)
    return axis.position(sbp.SHIFT + _half_cell_edges(axis.sbp_operators))


def _cell_weights(edges: Array, count: int, half: bool) -> tuple[Array, Array]:
    """Return the matrices, (cell, box), that give each cell's mean and its first moment in units of its own length.

    Each half cell between two `edges` has `count` boxes.
    """
    lengths = np.repeat(np.diff(edges), count) + 1e-9 * (np.ptp(edges) or 1)
    cells = np.arange(len(edges) // 2 - 1)[:, None]
    boxes = count * (2 * cells + half) + np.arange(2 * count)
    weights = lengths[boxes] / lengths[boxes].sum(axis=1, keepdims=True)
    matrices = np.zeros((2, len(cells), len(lengths)), np.float32)
    matrices[:, cells, boxes] = weights, weights * (np.cumsum(weights, axis=1) - weights / 2 - 0.5)
    return matrices[0], matrices[1]


def _applied(matrix: Array, values: Array, axis: int) -> Array:
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)


def _means_and_differences(at_corners: Array) -> list[Array]:
    """Return the mean of each box's corners, and then the mean difference across it along each axis."""
    results = [at_corners]
    for axis in range(at_corners.ndim):
        before, after = ((slice(None),) * axis + (part,) for part in (slice(-1), slice(1, None)))
        results = [*((each[before] + each[after]) / 2 for each in results), results[0][after] - results[0][before]]
    return results


def _next(values: Array, axis: int, step: int) -> Array:
    return values.take(np.arange(values.shape[axis]) + step, axis, mode="clip")
