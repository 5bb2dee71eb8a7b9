"""A block is one logically rectangular array of cells, with its own axes and its own stencils."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._grid.axis import Grid, shape_of
from wavegpu._grid.layering import Interface
from wavegpu._grid.super_grid import SuperGrid
from wavegpu._numerics.arrays import along
from wavegpu._numerics.mirrors import Symmetry
from wavegpu._numerics.operators.derivative import MAX_INLINE_RADIUS, Derivative
from wavegpu._numerics.sinc import Sinc


class RowKind(IntEnum):
    """How a block's rows lie. The kernels are compiled for one kind, and know it by its number (WG_ROWS)."""

    REGULAR = 0  # a Cartesian grid, whose free surface is a mirror
    LEVEL = 1  # they follow surfaces that are all level, and end in SBP boundary operators
    SLOPING = 2  # the same under surfaces that slope, which adds metric terms to the strains


@dataclass(frozen=True, eq=False)
class Block(ABC):
    """The geometry of an array of cells, which is indexed (z, x) or (z, y, x) and includes the absorbers.

    It knows no equation. Its methods are told where a field lies by the field's `Symmetry` along each axis.
    """

    axes: Grid
    derivatives: tuple[Derivative, ...]  # the finite differences along each axis
    sincs: tuple[Sinc, ...]  # the filters that put sources and receivers between the nodes of each axis
    midpoints: tuple[Array, ...]  # for slopes and tilts: the pairs of weights that interpolate half a cell on

    def with_axes(self, axes: Grid) -> Self:
        """Return the block with other widths of its absorbers."""
        return replace(self, axes=axes)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.axes)

    @property
    def ndim(self) -> int:
        return len(self.axes)

    @property
    def is_spectral(self) -> bool:
        """Whether derivatives are taken by Fourier transforms."""
        return self.derivatives[0]._spectral

    @property
    def inline_radius(self) -> int:
        """The radius of the stencil inside the update, or 0 if derivatives are computed along lines before it."""
        derivative = self.derivatives[-1]
        is_short_and_explicit = not len(derivative.denominator) and derivative._radius <= MAX_INLINE_RADIUS
        return derivative._radius if is_short_and_explicit else 0

    @cached_property
    def super_grid_axes(self) -> list[int]:
        """The numbers of the axes that have a super-grid layer at either end."""
        return [n for n, axis in enumerate(self.axes) if any(isinstance(end, SuperGrid) for end in axis.ends)]

    @property
    @abstractmethod
    def row_kind(self) -> RowKind:
        """How the block's rows lie."""

    @property
    @abstractmethod
    def interfaces(self) -> list[Interface]:
        """The horizons at which two rows of nodes lie at one depth, and are coupled."""

    @property
    @abstractmethod
    def is_graded(self) -> bool:
        """Whether the spacing of the rows follows the wavelength."""

    @property
    def has_wall_stencils(self) -> bool:
        """Whether some cells have stencils of their own, beside a void or a free side."""
        return False

    @abstractmethod
    def halo_width(self, least: int) -> int:
        """Return how many cells to either side an update reads, for an equation whose absorbers read `least`."""

    def stencil_weights(self, axis: int, dtype: np.dtype) -> Array:
        """Return the weights of the stencil's centre and of each pair of points, divided by the spacing."""
        return self.derivatives[axis]._grid_weights(self.axes[axis].spacing, dtype)

    def compression(self, axis: int, half: bool) -> Array:
        """Return what a derivative is multiplied by at each index: the spacing over the size of the stretched cell."""
        line = self.axes[axis]
        return line.spacing / line.cell_size(line.sample_indices(half))

    def cell_lengths(self, axis: int, symmetry: Symmetry) -> Array:
        """Return the metres along an axis that each index stands for. A node on a mirror has half a cell."""
        line = self.axes[axis]
        return line.cell_size(line.sample_indices(symmetry.half)) * line.cell_norms(symmetry)

    @abstractmethod
    def thicknesses(self, symmetries: Sequence[Symmetry], indices: Sequence[Array]) -> Array:
        """Return the metres along z that the cells at `indices` stand for. The indices broadcast."""

    @abstractmethod
    def volumes(self, symmetries: Sequence[Symmetry], indices: Sequence[Array]) -> Array:
        """Return the volumes of the cells at `indices`, which broadcast. They are 0 where the field is held at zero."""

    def _times_lengths(self, axis: int, symmetry: Symmetry, index: Array, product: Array) -> Array:
        """Return `product` times the cells' lengths along one axis, or zero where the field is held at zero."""
        return product * symmetry.free_samples(self.shape[axis])[index] * self.cell_lengths(axis, symmetry)[index]

    def lengths_in_model(self, axis: int, symmetry: Symmetry) -> Array:
        """Return each cell's length along an axis, in spacings. It is 0 in the absorbers."""
        line = self.axes[axis]
        index = line.sample_indices(symmetry.half)
        low, high = line.padding
        lengths = line.cell_size(index) / line.spacing * line.cell_norms(symmetry)
        last = line.size if line.periodic else line.size - 1 - high
        return lengths * (index >= low) * (index <= last)

    @abstractmethod
    def heights_in_model(self, symmetries: Sequence[Symmetry], rows: slice, depths: tuple[float, float]) -> Array:
        """Return the height of each cell of some rows, in spacings. It is 0 outside the model's range of `depths`."""


@dataclass(frozen=True, eq=False)
class CartesianBlock(Block):
    """A block whose rows are level and whose walls are mirrors."""

    @property
    def row_kind(self) -> RowKind:
        return RowKind.REGULAR

    @property
    def interfaces(self) -> list[Interface]:
        return []

    @property
    def is_graded(self) -> bool:
        return self.axes[0].grading is not None

    def graded_second_derivative(self, symmetry: Symmetry) -> Array:
        """Return the weights of d2/dz2 on graded rows, as (tap, row). The taps run from -radius to radius.

        With rows of height h, that derivative of p is h^(-3/2) (D (p / sqrt(h)) - p D (1 / sqrt(h))), where D is the
        second derivative by the index. This form keeps the stencil's accuracy, and is symmetric under the heights.
        """
        down = self.axes[0]
        weights = self.derivatives[0]._grid_weights(1.0, np.dtype(float))
        weights = np.r_[weights[:0:-1], weights][:, None]
        rows = np.arange(down.size)
        neighbours, _ = symmetry.fold(rows + np.arange(-self.inline_radius, self.inline_radius + 1)[:, None], down.size)
        heights = down.cell_size(rows)
        taps = weights * np.sqrt(heights / heights[neighbours])
        taps[self.inline_radius] += (weights - taps).sum(axis=0)
        return taps / heights**2

    def halo_width(self, least: int) -> int:
        return max(self.inline_radius, *map(len, self.midpoints), least)

    def thicknesses(self, symmetries: Sequence[Symmetry], indices: Sequence[Array]) -> Array:
        return self.cell_lengths(0, symmetries[0])[indices[0]]

    def volumes(self, symmetries: Sequence[Symmetry], indices: Sequence[Array]) -> Array:
        volumes = np.ones(())
        for axis, (symmetry, index) in enumerate(zip(symmetries, indices, strict=True)):
            volumes = self._times_lengths(axis, symmetry, index, volumes)
        return volumes

    def heights_in_model(self, symmetries: Sequence[Symmetry], rows: slice, depths: tuple[float, float]) -> Array:
        return along(self.lengths_in_model(0, symmetries[0])[rows], 0, self.ndim)
