"""The scheme on a grid that follows surfaces."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import scipy.sparse

from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.types import Array
from wavegpu._discretisation.conforming_grid import ConformingGrid
from wavegpu._discretisation.discretisation import Discretisation
from wavegpu._equations.born_hooks import STRAIN
from wavegpu._equations.elastic import BELOW
from wavegpu._equations.equation import Update
from wavegpu._grid.layering import Layering
from wavegpu._grid.metric import Metric
from wavegpu._grid.stencils import Stencils, spread
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._medium.medium import Medium
from wavegpu._numerics import sbp
from wavegpu._numerics.arrays import along
from wavegpu._numerics.boxes import Box, box_of, shape_of
from wavegpu._numerics.mirrors import ODD, ZERO
from wavegpu._scheme.scheme import Scheme


def scheme_of(method: Discretisation) -> Scheme:
    return (FittedScheme if method.conforming else Scheme).of(method)


@dataclass(frozen=True, eq=False)
class Joint:
    """After an update, `row` of a field and the next both take their mean, in which the lower has `share`."""

    field: str | int  # or a port
    row: int
    share: Array  # for each column

    def apply(self, values: Array) -> None:
        pair = values[self.row : self.row + 2]
        pair[:] = pair[0] + self.share.astype(pair.dtype) * (pair[1] - pair[0])


@dataclass(frozen=True, eq=False)
class FittedScheme(Scheme):
    conforming: ConformingGrid

    @cached_property
    def layering(self) -> Layering:
        return replace(self.conforming.layering, padding=self.grid[0].padding)

    @property
    def rows(self) -> int:
        return 1 + self.layering.is_curved

    @property
    def block_of(self) -> Array:
        """For each row."""
        return self.layering.block_of

    def depth_shares(self, half: bool) -> Array:
        """How far down its block each row lies."""
        return self.layering.shares(half)

    @property
    def interface_tops(self) -> list[int]:
        """The upper of each seam's two rows."""
        return [interface.row for interface in self.layering.interfaces]

    @property
    def reach(self) -> int:
        return max(self.inline_radius, sbp.RADIUS)

    def weights(self, axis: int) -> Array:
        """Along z they are those of a unit spacing."""
        return super().weights(axis) if axis else self.derivatives[0]._grid_weights(1.0, self.dtype)

    def _parity(self, field: str, axis: int, high: bool) -> int:
        """Along z there are no images. A solid is held still on a rigid wall."""
        if axis:
            return super()._parity(field, axis, high)
        held = self.grid[0].ends[high] == "rigid" and not self._fluid_faces[0][high]
        return ODD if held and field[0] in "vu" and field[1] != "z" else ZERO

    def heights(self, half: bool) -> Array:
        """The metres that each row stands for where its block is thickest, with the stable layers' stretch."""
        down = self.grid[0]
        return self.layering.heights(half) * down.cell_size(np.arange(down.size) + half / 2) / down.spacing

    @cached_property
    def downward(self) -> list[list[scipy.sparse.csr_array]]:
        """[velocities' update, stresses'][as `Layering.differences`]: the matrices that give d/dz.

        In a tilted medium there follow those that interpolate to the nodes, and from them.
        """
        per, unstretched = (
            [np.divide(1, h, out=np.zeros(len(h)), where=h > 0) for h in map(heights, (False, True))]
            for heights in (self.heights, self.layering.heights)
        )
        differences = list(zip(self.layering.differences, (0, 1, 0, 1), (1, 0, 0, 1), strict=True))

        def scaled(matrix: scipy.sparse.csr_array, factors: Array) -> scipy.sparse.csr_array:
            data = matrix.data * factors.repeat(np.diff(matrix.indptr))
            return scipy.sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)

        both_ways = (
            [self.layering.interpolation, self.layering.interpolation.T.tocsr()] if self.equation.is_tilted else []
        )
        midway = list(map(scaled, both_ways, unstretched))
        return [
            [scaled(matrix.T.tocsr(), -per[moved]) for matrix, moved, _ in differences] + midway,
            [scaled(matrix, per[strained]) for matrix, _, strained in differences] + midway,
        ]

    def planes(self, margin: int) -> Array:
        """(block, kind, staggering, column...), as kernels/physics/curvilinear.h has them."""
        metric, axes = Metric(self.grid[1:], self.derivatives[1:], margin), range(self.ndim - 1)
        found: list[list[list[Array]]] = []
        for halves in product((False, True), repeat=self.ndim - 1):
            slopes = [[metric.slope(surface, axis, halves) for axis in axes] for surface in self.layering.surfaces]
            found.append([])
            for block, tops, bottoms in zip(self.layering.blocks, slopes, slopes[1:], strict=False):
                jacobian = metric.jacobian(block, halves)
                pairs = (plane for top, bottom in zip(tops, bottoms, strict=True) for plane in (top, bottom - top))
                found[-1].append([jacobian, 1 / jacobian, *pairs])
        return np.moveaxis(np.array(found), 0, 2)

    @cached_property
    def _jacobians(self) -> Array:
        """(block, staggering, column...)"""
        metric, staggerings = (
            Metric(self.grid[1:], self.derivatives[1:]),
            list(product((False, True), repeat=self.ndim - 1)),
        )
        return np.array([[metric.jacobian(block, halves) for halves in staggerings] for block in self.layering.blocks])

    def staggering(self, field: str) -> int:
        return sum(self.equation.is_half(field, axis) << (self.ndim - 1 - axis) for axis in range(1, self.ndim))

    def thicknesses(self, field: str, cells: Array) -> Array:
        """The metres along z that flat indices of a field stand for."""
        return self._thicknesses(field, *np.unravel_index(cells, self.shape))

    def volumes(self, field: str, indices: Sequence[Array]) -> Array:
        return super().volumes(field, indices) * self._thicknesses(field, *indices)

    def _thicknesses(self, field: str, row: Array, *across: Array) -> Array:
        jacobian = self._jacobians[(self.layering.block_of[row], self.staggering(field), *across)]
        return self.heights(self.equation.is_half(field, 0))[row] * jacobian

    @cached_method(16)
    def joints(self, update: Update) -> list[Joint]:
        """The shares are those of the two rows' masses, or compliances. The mean then conserves energy."""
        found = []
        for field, row in self.interface_rows(update):
            found.append(Joint(field, row, self.shares(field, row)[1]))
            if (
                field in self.equation.slots
                and (hook := STRAIN + self.equation.slots.index(field)) in self.hooks.integrated
            ):
                found.append(Joint(hook, row, self.shares(field, row, by_inertia=False)[1]))
        return found

    def interface_rows(self, update: Update) -> Iterator[tuple[str, int]]:
        """Each output that is joined, and the upper of its two rows."""
        for interface, field in product(self.layering.interfaces, update.outputs if update.kernel != "Drift" else ()):
            on_nodes = not any(self.equation.is_half(field, axis) for axis in range(self.ndim))
            if on_nodes if interface.fluids else field in ("vx", "vy"):
                yield field, interface.row

    def shares(self, field: str, row: int, by_inertia: bool = True, columns: Box | None = None) -> Array:
        """(2, column...): of a seam's rows."""
        box = (range(row, row + 2), *(columns or box_of(self.shape[1:])))
        cells = np.ravel_multi_index(np.ix_(*box), self.shape).ravel()
        parts = self.thicknesses(field, cells)
        parts = parts * self.equation.inertia(field, self.medium_at(cells, field)) if by_inertia else parts
        return (parts := parts.reshape(shape_of(box))) / parts.sum(0)

    def point_stencils(
        self, field: str, positions: list[Array], fired: bool, sharp: bool = False
    ) -> tuple[Stencils, ...]:
        return self._within(field, *self.rows_of(None if fired else field, positions), positions[1:], sharp)

    def rows_of(self, field: str | None, positions: list[Array]) -> tuple[Array, Array]:
        """Return the block of each receiver of a `field`, or else of each source, and its position there.

        On a contact, receivers record the solid's motion and the fluid's pressure.
        """
        return self.conforming.locate(positions, None if field is None else field[0] not in "vu")

    def shifted_rows(self, positions: list[Array], axis: int, shift: Array) -> tuple[Array, Array, Array]:
        """Return the block of each receiver of motion, its position there, and how far a shift moves that position."""
        block, position = self.conforming.locate(positions, False)
        z, *across = (x + shift * (a == axis) for a, x in enumerate(positions))
        moved = self.layering.locate(z, across, block) - self.layering.locate(positions[0], positions[1:], block)
        return block, position, moved

    def shifted_stencils(self, field: str, positions: list[Array], axis: int, shift: Array) -> tuple[Stencils, ...]:
        """Each point's own layer is continued to where it is shifted."""
        block, position, moved = self.shifted_rows(positions, axis, shift)
        across = [x + shift * (a == axis) for a, x in enumerate(positions[1:], 1)]
        down, *others = self._within(field, block, position + moved, across, True)
        in_thin = np.flatnonzero(np.array([layer.thin for layer in self.layering.blocks])[block])
        if self.equation.is_half(field, 0) and len(in_thin):
            down = down.with_rows(
                in_thin, self._shifted_in_thin(block[in_thin], position[in_thin], moved[in_thin]), self.shape[0]
            )
        return (down, *others)

    def _shifted_in_thin(self, block: Array, position: Array, moved: Array) -> Stencils:
        """Return the weights of the vertical motion at points in thin blocks, each `moved` a little from `position`."""
        weights = Stencils(*self.layering.weights(block, position, True)).matrix(self.shape[0]).toarray()
        return Stencils.trimmed(weights + moved[:, None] * self.layering.vertical_strain_weights(block, position))

    def _within(
        self, field: str, block: Array, position: Array, across: list[Array], sharp: bool
    ) -> tuple[Stencils, ...]:
        down = Stencils(
            *self.layering.weights(block, position, self.equation.is_half(field, 0), field[1:] == 2 * field[-1])
        )
        down = Stencils(down.start, down.weights * self.symmetry(field, 0).free_samples(self.shape[0])[down.samples])
        return (down, *map(Stencils.at, across, self.grid[1:], self.symmetries(field)[1:], self.filters(sharp)[1:]))

    def as_deltas(self, field: str, stencils: tuple[Stencils, ...]) -> tuple[Array, Array, Array]:
        across = map(Stencils.as_delta, stencils[1:], self.grid[1:], self.symmetries(field)[1:])
        points, cells, weights = spread((stencils[0], *across), self.shape)
        weights = weights / self.thicknesses(field, cells)
        if field[0] != "v":  # a fluid's pressure stays zero on a free surface
            weights = weights * ~np.asarray(self.medium_at(cells).on_surface)
        return points, cells, weights

    @cached_property
    def _below(self) -> BlockMedium:
        return replace(self.medium, even=self.medium.below or self.medium.even)

    def medium_for(self, material: str) -> BlockMedium:
        return self._below if material.endswith(BELOW) else self.medium

    def medium_at(self, cells: Array, field: str | None = None) -> Medium:
        if field is None or field[0] != "s" or not self.equation.is_half(field, 0):
            return super().medium_at(cells, field)
        halves = [axis > 0 and self.equation.is_half(field, axis) for axis in range(self.ndim)]
        return self._below.at(np.unravel_index(cells, self.shape), halves)

    def medium_around(self, position: list[Array]) -> Medium:
        """At the node of its own block that a source weighs most."""
        field = self.equation.stresses[0] if 0 in self.equation.motions else "vy"
        _, cells, weights = spread(self.point_stencils(field, position, True), self.shape)
        return self.medium_at(cells[[np.argmax(weights)]])

    def heights_within(self, field: str, rows: slice) -> Array:
        half, down, across = self.equation.is_half(field, 0), self.grid[0], self.grid[1:]
        count = int(np.prod(self.shape[1:]))
        cells = np.arange(rows.start * count, rows.stop * count).reshape(-1, *self.shape[1:])
        columns = [
            along(a.origin + a.spacing * (np.arange(a.size) - a.padding[0]), n, len(across))
            for n, a in enumerate(across)
        ]
        levels = np.array([surface(columns) for surface in self.layering.surfaces])
        blocks, shares = self.layering.block_of[rows], along(self.layering.shares(half)[rows], 0, self.ndim)
        z, (top, bottom) = (
            levels[blocks] + shares * (levels[blocks + 1] - levels[blocks]),
            self.ground.model.extent["z"],
        )
        slack = 1e-6 * down.spacing
        inside = ((z >= top - slack) | (down.ends[0] == "free")) & (z <= bottom + slack)
        return inside * self.thicknesses(field, cells) / down.spacing
