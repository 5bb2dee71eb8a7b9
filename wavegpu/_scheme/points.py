"""Sources and receivers between the nodes: the weights with which each is spread over the cells around it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.components import Quantity
from wavegpu._discretisation.discretisation import Discretisation
from wavegpu._equations.fields import directions_of, quantity_of
from wavegpu._grid.block import Block, RowKind
from wavegpu._grid.stencils import Stencils, spread
from wavegpu._medium.medium import Medium
from wavegpu._numerics import sbp
from wavegpu._numerics.mirrors import EVEN, Symmetry
from wavegpu._numerics.sinc import Sinc
from wavegpu._scheme.conforming_rows import ConformingRows
from wavegpu._scheme.contacts import OneSidedStencils, receivers_in_solid, sources_in_solid
from wavegpu._scheme.materials import BlockMaterials
from wavegpu._scheme.walls import Walls

SHIFT = 0.01  # a derivative at a point is the difference of the field this many cells to either side

Positions = list[Array]  # the coordinates of some points along each axis, in metres
PointStencils = tuple[Stencils, ...]  # their weights along each axis


@dataclass(frozen=True, eq=False)
class PointWeights(ABC):
    """Interpolation from a block's cells to points, and its transpose, which puts a source into the cells."""

    discretisation: Discretisation
    block: Block
    walls: Walls
    materials: BlockMaterials

    def filters(self, sharp: bool = False) -> list[Sinc]:
        """Return the interpolating filter of each axis. Values that are to be subtracted need the `sharp` ones."""
        return [sinc.sharper if sharp else sinc for sinc in self.block.sincs]

    def near_tier(self, positions: Positions) -> Array:
        """Return the numbers of the points that are near enough to the tier to have weights in it."""
        tiers = self.discretisation.tiers
        if len(tiers) == 1:
            return np.arange(len(positions[0]))
        rows, own = tiers.rows_at(positions), tiers.rows_of(self.discretisation.tier)
        return np.flatnonzero((rows >= own.start - sbp.MIN_CELLS) & (rows < own.stop + sbp.MIN_CELLS))

    def sinc_stencils(self, symmetries: list[Symmetry], positions: Positions, sharp: bool = False) -> PointStencils:
        """Return the weights that interpolate a field on regular rows, without regard to any contact."""
        axes = self.block.axes
        down, *across = map(Stencils.at, positions, axes, symmetries, self.filters(sharp))
        if axes[0].stretch and symmetries[0].low == EVEN and not self.discretisation.fluid_faces[0][0]:
            down = down.with_slope(positions[0], axes[0], symmetries[0])
        return (down, *across)

    @abstractmethod
    def source_stencils(self, field: str, positions: Positions) -> PointStencils:
        """Return the weights of sources in a field. One on a fluid-solid contact lies in the medium under it."""

    @abstractmethod
    def receiver_stencils(self, field: str, positions: Positions, sharp: bool = False) -> PointStencils:
        """Return the weights of receivers. On a contact they record the solid's motion and the fluid's pressure."""

    @abstractmethod
    def shifted_stencils(self, field: str, positions: Positions, axis: int, shift: Array) -> PointStencils:
        """Return the weights of receivers that are moved by `shift` metres along an axis, to take a derivative."""

    @abstractmethod
    def delta_functions(self, field: str, positions: Positions) -> tuple[Array, Array, Array]:
        """Return a delta function at each position, as the point, the flat cell index and the weight of each entry.

        It is the transpose of interpolation over the cells' volumes, which makes sources and receivers reciprocal.
        """

    @abstractmethod
    def medium_around(self, positions: Positions) -> Medium:
        """Return the medium at the node nearest to each source, on the source's own side of any surface."""

    def is_beside_a_wall(self, positions: Positions) -> Array:
        """Return whether each point lies where a void or a solid's free side changes the stencils."""
        is_beside = np.zeros(len(positions[0]), bool)
        for axis, x in zip(self.block.axes, positions, strict=True):
            if axis.crowded:
                is_beside |= np.minimum(axis.index(x), axis.size - 1 - axis.index(x)) < sbp.BOUNDARY_ROWS
        return is_beside

    def shifts(self, positions: Positions, axis: int) -> tuple[Array, Array]:
        """Return the metres back and ahead along an axis between which each point's derivative is taken.

        No shift leads through a mirror.
        """
        line = self.discretisation.regular_grid[axis]  # which is as long as that of any tier
        x = positions[axis]
        down = self.block.axes[0]
        cell = down.cell_size(down.index(x)) if axis == 0 and down.stretch else np.full_like(x, line.spacing)
        has_mirrors = axis > 0 or self.block.row_kind == RowKind.REGULAR
        rooms = (x - line.origin, line.origin + line.length - x)
        back, ahead = (
            np.minimum(SHIFT * cell, room) if has_mirrors and end in ("free", "rigid") else SHIFT * cell
            for room, end in zip(rooms, line.ends, strict=True)
        )
        return -back, ahead


@dataclass(frozen=True, eq=False)
class CartesianPoints(PointWeights):
    """Points on a Cartesian block, which are windowed sinc functions along every axis."""

    def source_stencils(self, field: str, positions: Positions) -> PointStencils:
        stencils = self.sinc_stencils(self.walls.symmetries(field), positions)
        if not self.discretisation.has_contact:
            return stencils
        is_solid = sources_in_solid(self.discretisation.effective.model, positions)
        return self._one_sided(field).replace_near_contacts(stencils, positions, is_solid)

    def receiver_stencils(self, field: str, positions: Positions, sharp: bool = False) -> PointStencils:
        stencils = self.sinc_stencils(self.walls.symmetries(field), positions, sharp)
        if not self.discretisation.has_contact:
            return stencils
        is_solid = receivers_in_solid(self.discretisation.effective.model, positions, quantity_of(field).is_motion)
        return self._one_sided(field).replace_near_contacts(stencils, positions, is_solid)

    def _one_sided(self, field: str) -> OneSidedStencils:
        return OneSidedStencils(
            self.discretisation, self.block, self.walls.symmetries(field), quantity_of(field).is_motion
        )

    def shifted_stencils(self, field: str, positions: Positions, axis: int, shift: Array) -> PointStencils:
        return self.sinc_stencils(self.walls.symmetries(field), shifted(positions, axis, shift), sharp=True)

    def delta_functions(self, field: str, positions: Positions) -> tuple[Array, Array, Array]:
        stencils = self.source_stencils(field, positions)
        per_metre = map(Stencils.as_delta, stencils, self.block.axes, self.walls.symmetries(field))
        return spread(tuple(per_metre), self.block.shape)

    def medium_around(self, positions: Positions) -> Medium:
        if self.discretisation.has_contact:
            on_nodes = OneSidedStencils(
                self.discretisation, self.block, [Symmetry(False, EVEN, EVEN)] * self.block.ndim
            )
            nodes = on_nodes.nearest_on_side(
                positions, sources_in_solid(self.discretisation.effective.model, positions)
            )
        else:
            indices = (axis.index(x) for axis, x in zip(self.block.axes, positions, strict=True))
            nodes = [np.floor(index + 0.5 + 1e-6).astype(int) for index in indices]
        return self.materials.at(np.ravel_multi_index(nodes, self.block.shape, "clip"))


@dataclass(frozen=True, eq=False)
class CurvilinearPoints(PointWeights):
    """Points on rows that follow surfaces. Along z each is a polynomial through the rows of its own layer."""

    rows: ConformingRows

    def source_stencils(self, field: str, positions: Positions) -> PointStencils:
        layers, levels = self.rows.conforming.locate(positions)
        return self._stencils(field, layers, levels, positions[1:], sharp=False)

    def receiver_stencils(self, field: str, positions: Positions, sharp: bool = False) -> PointStencils:
        layers, levels = self.rows.conforming.locate_receivers(field, positions)
        return self._stencils(field, layers, levels, positions[1:], sharp)

    def shifted_stencils(self, field: str, positions: Positions, axis: int, shift: Array) -> PointStencils:
        """Return the weights of shifted receivers. Each one's own layer is continued to where it is shifted."""
        layering = self.rows.layering
        size = self.block.shape[0]
        layers, levels, moves = self.rows.conforming.locate_shifted(positions, axis, shift)
        down, *across = self._stencils(field, layers, levels + moves, shifted(positions, axis, shift)[1:], sharp=True)
        thin = np.flatnonzero(np.array([layer.thin for layer in layering.layers])[layers])
        if self.discretisation.equation.is_half(field, 0) and len(thin):
            # A thin layer has too few rows of the vertical motion to give its strain, so the solver's own is used.
            unshifted = Stencils(*layering.weights(layers[thin], levels[thin], half=True)).matrix(size).toarray()
            strains = layering.vertical_strain_weights(layers[thin], levels[thin])
            down = down.with_points(thin, Stencils.trimmed(unshifted + moves[thin][:, None] * strains), size)
        return (down, *across)

    def _stencils(self, field: str, layers: Array, levels: Array, across: Positions, sharp: bool) -> PointStencils:
        """Return the weights of points that lie `levels` regular spacings below the tops of their `layers`."""
        symmetries = self.walls.symmetries(field)
        directions = directions_of(field)
        is_normal_stress = len(directions) == 2 and directions[0] == directions[1]
        down = Stencils(*self.rows.layering.weights(layers, levels, symmetries[0].half, stress=is_normal_stress))
        down = Stencils(down.start, down.weights * symmetries[0].free_samples(self.block.shape[0])[down.samples])
        return (down, *map(Stencils.at, across, self.block.axes[1:], symmetries[1:], self.filters(sharp)[1:]))

    def delta_functions(self, field: str, positions: Positions) -> tuple[Array, Array, Array]:
        block = self.block
        symmetries = self.walls.symmetries(field)
        down, *across = self.source_stencils(field, positions)
        per_metre = map(Stencils.as_delta, across, block.axes[1:], symmetries[1:])
        points, cells, weights = spread((down, *per_metre), block.shape)
        weights = weights / block.thicknesses(symmetries, np.unravel_index(cells, block.shape))
        if quantity_of(field) is not Quantity.VELOCITY:  # a fluid's pressure stays zero on a free surface
            weights = weights * ~np.asarray(self.materials.at(cells).on_surface)
        return points, cells, weights

    def medium_around(self, positions: Positions) -> Medium:
        equation = self.discretisation.equation
        field = equation.stresses[0] if 0 in equation.velocity_axes else "vy"
        points, cells, weights = spread(self.source_stencils(field, positions), self.block.shape)
        heaviest_first = np.lexsort((-weights, points))
        first_entries = np.searchsorted(points, np.arange(len(positions[0])))
        return self.materials.at(cells[heaviest_first[first_entries]])


def shifted(positions: Positions, axis: int, shift: Array) -> Positions:
    """Return some points moved along one axis."""
    return [x + shift if number == axis else x for number, x in enumerate(positions)]
