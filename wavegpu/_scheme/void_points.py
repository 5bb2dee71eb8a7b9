"""Sources and receivers beside a void. Each is a polynomial through a box of cells that hold enough matter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._equations.fields import is_in_flood, quantity_of
from wavegpu._grid.axis import stagger
from wavegpu._grid.curvilinear import CurvilinearBlock
from wavegpu._grid.fractions import Place
from wavegpu._grid.layering import POINT_ROWS
from wavegpu._grid.stencils import Stencils
from wavegpu._medium.medium import Medium
from wavegpu._numerics import sbp
from wavegpu._numerics.arrays import row_blocks
from wavegpu._problem.empty_samples import samples_around
from wavegpu._scheme.points import CurvilinearPoints, PointStencils, Positions, shifted
from wavegpu._scheme.wall_operators import WallOperators

# A polynomial takes at most so many samples more on one side than on the other. More would amplify the wall's errors.
MOST_ONE_SIDED = 3
# The least share of matter in a cell whose velocity, or whose stress, is read.
SOUND_MASS, SOUND_STRESS = 0.1, 0.3


def sound_share(place: Place) -> float:
    """Return the least share of matter in a cell whose value says something of the wave."""
    return SOUND_MASS if place.moves else SOUND_STRESS


@dataclass(frozen=True, eq=False)
class PointsBesideVoids(CurvilinearPoints):
    """Points on a block that has voids. Those whose regular weights would reach into one get others."""

    block: CurvilinearBlock
    operators: WallOperators

    def source_stencils(self, field: str, positions: Positions) -> PointStencils:
        places = self._places(positions, *self.rows.conforming.locate(positions))
        regular = _only(super().source_stencils(field, positions), self._has(field, self.sources_in_flood(positions)))
        return self._kept_to_matter(field, regular, places, places, sharp=False)

    def receiver_stencils(self, field: str, positions: Positions, sharp: bool = False) -> PointStencils:
        places = self._places(positions, *self.rows.conforming.locate_receivers(field, positions))
        is_recorded = self._has(field, self.receivers_in_flood(positions, quantity_of(field).is_motion))
        regular = _only(super().receiver_stencils(field, positions, sharp), is_recorded)
        return self._kept_to_matter(field, regular, places, places, sharp)

    def shifted_stencils(self, field: str, positions: Positions, axis: int, shift: Array) -> PointStencils:
        layers, levels, moves = self.rows.conforming.locate_shifted(positions, axis, shift)
        before = self._places(positions, layers, levels)
        after = self._places(shifted(positions, axis, shift), layers, levels + moves)
        is_recorded = self._has(field, self.receivers_in_flood(positions, motion=True))
        regular = _only(super().shifted_stencils(field, positions, axis, shift), is_recorded)
        return self._kept_to_matter(field, regular, before, after, sharp=True)

    def sources_in_flood(self, positions: Positions) -> Array:
        """Return whether each source lies in a cavity's fluid, as its nearest sample does."""
        effective = self.discretisation.effective
        if not (effective.flooded and self.operators.equation.flood):
            return np.zeros(len(positions[0]), bool)
        return np.asarray(effective.flooded.samples[effective.model._nearest_node(positions)])

    def receivers_in_flood(self, positions: Positions, motion: bool) -> Array:
        """Return whether each receiver does. On a wall it records the solid's motion and the fluid's pressure."""
        effective = self.discretisation.effective
        if not (effective.flooded and self.operators.equation.flood):
            return np.zeros(len(positions[0]), bool)
        is_fluid = samples_around(effective.flooded.samples, effective.model, positions)
        return np.asarray(is_fluid.all(axis=0) if motion else is_fluid.any(axis=0))

    @staticmethod
    def _has(field: str, in_flood: Array) -> Array:
        """Return whether each point lies in the medium that a field belongs to."""
        return np.asarray(in_flood == is_in_flood(field))

    def medium_around(self, positions: Positions) -> Medium:
        """Return the solid's medium, which is continued through the voids."""
        parts = (self.discretisation, self.block, self.walls, self.materials, self.rows)
        return CurvilinearPoints(*parts).medium_around(positions)

    def delta_functions(self, field: str, positions: Positions) -> tuple[Array, Array, Array]:
        points, cells, weights = super().delta_functions(field, positions)
        shares = self.block.matter(self.operators.place_of(field), np.unravel_index(cells, self.block.shape))
        return points, cells, weights / np.where(shares > 0, shares, np.inf)

    def is_beside_a_wall(self, positions: Positions) -> Array:
        if not self.block.fractions:
            return super().is_beside_a_wall(positions)
        field = self.operators.equation.stresses[0]
        places = self._places(positions, *self.rows.conforming.locate(positions))
        is_near = self.block.fractions.is_near_a_cut(self.block.nodes_at(self._samples_after(field, places)))
        return np.asarray(is_near | super().is_beside_a_wall(positions))

    def _sample_places(self, field: str) -> list[Array]:
        """Return where a field's samples lie along each axis, in cells. Along z each layer starts at its first row."""
        layering = self.rows.layering
        down, *across = self.walls.symmetries(field)
        rows = [
            start + layering.positions(n, down.half) + (n == 0) * layering.padding[0]
            for n, start in enumerate(layering.starts[:-1])
        ]
        by_row = [
            np.r_[of_layer, start + count - 0.5][:count]
            for of_layer, start, count in zip(rows, layering.starts, np.diff(layering.starts), strict=False)
        ]
        columns = (
            axis.crowded_indices(symmetry.half) if axis.crowded else axis.sample_indices(symmetry.half)
            for axis, symmetry in zip(self.block.axes[1:], across, strict=True)
        )
        return [np.concatenate(by_row), *columns]

    def _places(self, positions: Positions, layers: Array, levels: Array) -> list[Array]:
        """Return where some points lie, in the same terms."""
        layering = self.rows.layering
        down = layering.starts[layers] + levels + (layers == 0) * layering.padding[0]
        return [down, *(axis.index(x) for axis, x in zip(self.block.axes[1:], positions[1:], strict=True))]

    def _samples_after(self, field: str, places: Sequence[Array]) -> list[Array]:
        return [
            np.searchsorted(samples, x + 1e-9) for samples, x in zip(self._sample_places(field), places, strict=True)
        ]

    def _kept_to_matter(
        self, field: str, regular: PointStencils, anchors: Sequence[Array], places: Sequence[Array], sharp: bool
    ) -> PointStencils:
        """Return stencils at some `places` that keep to the cells which suit their `anchors`, a hair's breadth away."""
        fractions = self.block.fractions_for(self.operators.place_of(field))
        if not fractions:
            return regular
        after = self._samples_after(field, anchors)
        near = np.flatnonzero(fractions.is_near_a_cut(self.block.nodes_at(after)) & regular[0].weights.any(axis=1))
        radii = [POINT_ROWS // 2 + 2, *(max(sinc.radius, POINT_ROWS // 2) for sinc in self.filters(sharp)[1:])]
        stencils = list(regular)
        for chunk in row_blocks((len(near), math.prod(radii) * 2 ** len(radii)), 1 << 21):
            points = near[chunk]
            windows = [
                first[points, None] + np.arange(-radius, radius) for first, radius in zip(after, radii, strict=True)
            ]
            has_void, is_usable, samples = self._look_around(field, windows)
            if not has_void.any():
                continue
            points, samples = points[has_void], [each[has_void] for each in samples]
            boxes = _largest_boxes(
                is_usable[has_void], [s - x[points, None] for s, x in zip(samples, anchors, strict=True)]
            )
            for number, (axis, symmetry) in enumerate(zip(self.block.axes, self.walls.symmetries(field), strict=True)):
                taps = _polynomial_weights(samples[number], places[number][points], *boxes[:, number])
                folded = Stencils.folded(windows[number][has_void], taps, axis, symmetry)
                stencils[number] = stencils[number].with_points(points, folded, axis.size)
        return tuple(stencils)

    def _look_around(self, field: str, windows: Sequence[Array]) -> tuple[Array, Array, list[Array]]:
        """Return whether each point's window has a void, which of its cells can be used, and their places by axis.

        The `windows` have the indices along each axis, as (point, tap).
        """
        ndim = len(windows)

        def spread(values: Array, axis: int) -> Array:
            return np.expand_dims(values, [other + 1 for other in range(ndim) if other != axis])

        place = self.operators.place_of(field)
        shares = self.block.matter(place, [spread(w, a) for a, w in enumerate(windows)])
        cells = tuple(range(1, ndim + 1))
        is_usable = shares >= sound_share(place) * shares.max(axis=cells, keepdims=True).clip(max=1)
        has_void = ~is_usable.all(axis=cells)
        samples = []
        for number, (window, of_axis) in enumerate(zip(windows, self._sample_places(field), strict=True)):
            half = self.walls.symmetry(field, number).half
            inside = np.clip(window, 0, len(of_axis) - 1)
            samples.append(np.where(window == inside, of_axis[inside], window + stagger(half)))
            if number == 0:
                is_usable &= spread((window == inside) & (self.rows.layering.norms(half)[inside] > 0), number)
            elif self.block.axes[number].crowded:
                is_usable &= spread(window == inside, number)
        return has_void, is_usable, samples


def _only(stencils: PointStencils, is_kept: Array) -> PointStencils:
    """Return stencils without the weights of the points that are not kept."""
    down, *across = stencils
    return (Stencils(down.start, down.weights * is_kept[:, None]), *across)


def _largest_boxes(is_usable: Array, offsets: Sequence[Array]) -> Array:
    """Return boxes of usable cells, as (first and end, axis, point), that grow outward from each point's nearest one.

    `offsets` has, for each axis, how far each tap lies beyond its point. Half of the taps lie before it.
    """
    count, *shape = is_usable.shape
    points, axes = np.arange(count), range(len(shape))
    distances = sum(np.expand_dims(offsets[a] ** 2, [b + 1 for b in axes if b != a]) for a in axes)
    nearest = np.unravel_index(np.where(is_usable, distances, np.inf).reshape(count, -1).argmin(axis=1), shape)
    boxes = np.array([nearest, np.add(nearest, 1)])
    unusable_before = np.pad(~is_usable, [(0, 0), *[(1, 0)] * len(shape)]).astype(np.int16)
    for axis in axes:
        unusable_before = unusable_before.cumsum(axis + 1, np.int16)

    for _, axis in product(range(POINT_ROWS), axes):
        middle = shape[axis] // 2
        first_side = (middle - boxes[0, axis] > boxes[1, axis] - middle).astype(int)  # the one with fewer samples
        for side in (first_side, 1 - first_side):
            grown = boxes.copy()
            grown[side, axis, points] = np.clip(grown[side, axis, points] + 2 * side - 1, 0, shape[axis])
            counts = np.maximum([middle - grown[0, axis], grown[1, axis] - middle], 0)
            is_even = counts[side, points] <= np.minimum(counts[1 - side, points] + MOST_ONE_SIDED, POINT_ROWS // 2)
            corners = product((0, 1), repeat=len(shape))
            unusable = sum((-1) ** sum(c) * unusable_before[points, *grown[c, axes]] for c in corners)
            boxes = np.where(is_even & (unusable == 0), grown, boxes)
    return boxes


def _polynomial_weights(samples: Array, places: Array, first: Array, end: Array) -> Array:
    """Return the weights, (point, tap), of a polynomial through each point's taps from `first` up to `end`."""
    weights = np.zeros(samples.shape)
    for count in np.unique(end - first):
        points = np.flatnonzero(end - first == count)[:, None]
        taps = first[points] + np.arange(count)
        weights[points, taps] = sbp.lagrange(samples[points, taps], places[points[:, 0]])
    return weights
