"""A block whose rows follow the ground and the horizons, while its columns stay vertical."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
import scipy.sparse

from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.types import Array
from wavegpu._grid.block import Block, RowKind
from wavegpu._grid.fractions import CellFractions, Place
from wavegpu._grid.layering import Interface, Layering
from wavegpu._grid.metric import Metric
from wavegpu._grid.wall_stencils import WallStencils
from wavegpu._numerics import sbp
from wavegpu._numerics.arrays import along
from wavegpu._numerics.boxes import Box
from wavegpu._numerics.mirrors import Symmetry

Matrices = list[scipy.sparse.csr_array]

# For each matrix of `Differences`: whether the velocity that it takes, and the strain that it gives, are on half rows.
VELOCITY_ON_HALF_ROWS = (False, True, False, True)
STRAIN_ON_HALF_ROWS = (True, False, False, True)


@dataclass(frozen=True, eq=False)
class CurvilinearBlock(Block):
    """A stack of layers, each with its own rows between two surfaces. Derivatives along z are SBP operators."""

    unpadded: Layering  # the layers without the rows of the absorbers
    fractions: CellFractions | None = None  # the cells' shares of matter, if there are voids
    flood_fractions: CellFractions | None = None  # those of the fluid in any of them

    @cached_property
    def layering(self) -> Layering:
        """The layers with the rows of the absorbers above and below them."""
        return replace(self.unpadded, padding=self.axes[0].padding)

    @property
    def row_kind(self) -> RowKind:
        return RowKind.SLOPING if self.layering.is_curved else RowKind.LEVEL

    @property
    def interfaces(self) -> list[Interface]:
        return self.layering.interfaces

    @property
    def is_graded(self) -> bool:
        return self.layering.is_graded

    @property
    def has_wall_stencils(self) -> bool:
        return bool(self.fractions or self.flood_fractions) or self.axes[-1].crowded

    def nodes_at(self, indices: Sequence[Array]) -> list[Array]:
        """Return indices of the block as counted from the model's first node."""
        return [index - axis.padding[0] for index, axis in zip(indices, self.axes, strict=True)]

    def fractions_for(self, place: Place) -> CellFractions | None:
        return self.flood_fractions if place.in_flood else self.fractions

    def matter(self, place: Place, indices: Sequence[Array]) -> Array:
        """Return the share of matter in the cells at `indices`, which broadcast."""
        if fractions := self.fractions_for(place):
            return fractions.at(place, self.nodes_at(indices))
        return np.full(np.broadcast_shapes(*(index.shape for index in indices)), float(not place.in_flood))

    @cached_method(64)
    def wall_stencils(self, window: Box, dtype: np.dtype) -> WallStencils:
        """Return the stencils beside the walls in a window. They have a copy of the block, so no cycle keeps it."""
        return WallStencils(replace(self), window, dtype)

    def compression(self, axis: int, half: bool) -> Array:
        """Return the same as any block. Along z the derivatives hold it already, and only interpolations use it."""
        compression = super().compression(axis, half)
        return compression / self.layering.relative_spacings(half) if axis == 0 else compression

    def halo_width(self, least: int) -> int:
        return max(self.inline_radius, sbp.RADIUS)

    def stencil_weights(self, axis: int, dtype: np.dtype) -> Array:
        """Return the stencil's weights. Along z they are those of a unit spacing, since each layer has its own."""
        if axis == 0:
            return self.derivatives[0]._grid_weights(1.0, dtype)
        return super().stencil_weights(axis, dtype)

    def row_heights(self, half: bool) -> Array:
        """Return the metres that each row stands for where its layer is thickest, with a super-grid layer's stretch."""
        down = self.axes[0]
        return self.layering.heights(half) * down.cell_size(down.sample_indices(half)) / down.spacing

    @cached_property
    def vertical_derivatives(self) -> tuple[Matrices, Matrices]:
        """The matrices that give d/dz for the forces, and for the strains, in the order of `Differences`.

        Those of the forces are minus the transposes of the others, weighed by the rows' heights.
        """
        per_height = {half: _reciprocal(self.row_heights(half)) for half in (False, True)}
        differences = self.layering.differences
        for_forces = [
            _with_rows_scaled(matrix.T.tocsr(), -per_height[half])
            for matrix, half in zip(differences, VELOCITY_ON_HALF_ROWS, strict=True)
        ]
        for_strains = [
            _with_rows_scaled(matrix, per_height[half])
            for matrix, half in zip(differences, STRAIN_ON_HALF_ROWS, strict=True)
        ]
        return for_forces, for_strains

    @cached_property
    def vertical_interpolations(self) -> Matrices:
        """The matrices that interpolate from the half rows to the nodes, and back. A tilted medium needs them."""
        to_nodes = self.layering.interpolation
        return [
            _with_rows_scaled(to_nodes, _reciprocal(self.layering.norms(half=False))),
            _with_rows_scaled(to_nodes.T.tocsr(), _reciprocal(self.layering.norms(half=True))),
        ]

    @property
    def staggerings(self) -> list[tuple[bool, ...]]:
        """Each way to lie on or between the columns. Read as a binary number, it is its own index in this list."""
        return list(product((False, True), repeat=self.ndim - 1))

    def metric_planes(self, margin: int) -> Array:
        """Return the metric terms, (layer, kind, staggering, column...), with `margin` ghost columns on each side.

        The kinds are the Jacobian, its reciprocal, and for each horizontal axis the slope of the layer's top and its
        change down to the bottom. kernels/physics/curvilinear.h reads them in that order.
        """
        metric = Metric(self.axes[1:], self.derivatives[1:], margin)
        planes = []
        for halves in self.staggerings:
            slopes = [
                [metric.slope(surface, axis, halves) for axis in range(self.ndim - 1)]
                for surface in self.layering.surfaces
            ]
            of_layers = []
            for layer, tops, bottoms in zip(self.layering.layers, slopes, slopes[1:], strict=False):
                jacobian = metric.jacobian(layer, halves)
                kinds = [jacobian, 1 / jacobian]
                for top, bottom in zip(tops, bottoms, strict=True):
                    kinds += [top, bottom - top]
                of_layers.append(kinds)
            planes.append(of_layers)
        return np.moveaxis(np.array(planes), 0, 2)

    @cached_property
    def _jacobians(self) -> Array:
        """Each layer's thickness over its greatest one, as (layer, staggering, column...)."""
        metric = Metric(self.axes[1:], self.derivatives[1:])
        layers = self.layering.layers
        return np.array([[metric.jacobian(layer, halves) for halves in self.staggerings] for layer in layers])

    def thicknesses(self, symmetries: Sequence[Symmetry], indices: Sequence[Array]) -> Array:
        rows, *columns = indices
        staggering = self.staggerings.index(tuple(symmetry.half for symmetry in symmetries[1:]))
        jacobians = self._jacobians[(self.layering.layer_of_row[rows], staggering, *columns)]
        return self.row_heights(symmetries[0].half)[rows] * jacobians

    def volumes(self, symmetries: Sequence[Symmetry], indices: Sequence[Array]) -> Array:
        areas = np.ones(()) * symmetries[0].free_samples(self.shape[0])[indices[0]]
        for axis in range(1, self.ndim):
            areas = self._times_lengths(axis, symmetries[axis], indices[axis], areas)
        return areas * self.thicknesses(symmetries, indices)

    def heights_in_model(self, symmetries: Sequence[Symmetry], rows: slice, depths: tuple[float, float]) -> Array:
        down, *across = self.axes
        columns = [
            along(axis.origin + axis.spacing * (np.arange(axis.size) - axis.padding[0]), number, len(across))
            for number, axis in enumerate(across)
        ]
        levels = np.array([surface(columns) for surface in self.layering.surfaces])
        layers = self.layering.layer_of_row[rows]
        shares = along(self.layering.shares(symmetries[0].half)[rows], 0, self.ndim)
        z = levels[layers] + shares * (levels[layers + 1] - levels[layers])
        top, bottom = depths
        slack = 1e-6 * down.spacing
        is_inside = ((z >= top - slack) | (down.ends[0] == "free")) & (z <= bottom + slack)
        indices = np.ix_(np.arange(rows.start, rows.stop), *map(np.arange, self.shape[1:]))
        return is_inside * self.thicknesses(symmetries, indices) / down.spacing


def _reciprocal(heights: Array) -> Array:
    """Return 1 over each height, and 0 for the unused half rows between two layers, which have none."""
    return np.divide(1, heights, out=np.zeros(len(heights)), where=heights > 0)


def _with_rows_scaled(matrix: scipy.sparse.csr_array, factors: Array) -> scipy.sparse.csr_array:
    values = matrix.data * factors.repeat(np.diff(matrix.indptr))
    return scipy.sparse.csr_array((values, matrix.indices, matrix.indptr), shape=matrix.shape)
