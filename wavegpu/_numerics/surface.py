"""Topography or a horizon as a smooth function of the horizontal position."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
import scipy.ndimage
from scipy.sparse import csr_array

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model

MAX_SLOPE = math.tan(math.radians(60))  # that rows can follow. Steeper ground is a cliff
_RINGING_COLUMNS = 6  # from a cliff, within which a spline rings by more than a thousandth of its height
_PADDING = 12  # columns added by point reflection, so that the spline keeps its slope up to the last column
# The cells to which a layer thins where it ends, and far from there. The first keeps a stencil that spans the end from
# ringing, but slows ground roll by 1% in 5 wavelengths. It holds for so many cells, and then falls by e in so many.
_SKIN, _FAR_SKIN = 0.01, 0.001
_SKIN_REACH, _SKIN_DECAY = 5.0, 4.0
_THINNING = 4.0  # the most by which it thins in half a cell. A light column rings fast if a heavy one pulls on it
_PINCHING = 1.5  # the same where it thickens to both sides, so that heavy columns pull from both


@dataclass(frozen=True, eq=False)
class Surface:
    """A cubic spline through depths on evenly spaced columns, in metres. Beyond the last column it continues level."""

    z: Array  # (x,) or (y, x)
    origin: tuple[float, ...]  # of the first column, along the same axes
    spacing: tuple[float, ...]

    @classmethod
    def of(cls, model: Model, z: Array | float) -> Self:
        """Return the surface that has depths `z` on a model's columns."""
        return cls(np.broadcast_to(np.asarray(z, float), model.shape[1:]), model.origin[1:], model.spacing[1:])

    def with_z(self, z: Array | float) -> "Surface":
        """Return the surface that has other depths on the same columns."""
        return replace(self, z=np.broadcast_to(z, self.z.shape))

    @cached_property
    def is_level(self) -> bool:
        return bool(np.ptp(self.z) <= 1e-6 * min(self.spacing))

    @cached_property
    def _spline_coefficients(self) -> Array:
        return scipy.ndimage.spline_filter(np.pad(self.z, _PADDING, "reflect", reflect_type="odd"), 3, mode="mirror")

    def __call__(self, across: Sequence[Array]) -> Array:
        """Return the depth at horizontal positions, given as [x] or [y, x]. The coordinates broadcast."""
        if self.is_level:
            return np.full(np.broadcast_shapes(*map(np.shape, across)), self.z.flat[0])
        axes = zip(across, self.origin, self.spacing, self.z.shape, strict=True)
        indices = [_PADDING + np.clip((x - start) / h, 0, count - 1) for x, start, h, count in axes]
        if len(indices) == 2 and np.shape(indices[0])[1:] == np.shape(indices[1])[:-1] == (1,):  # a grid's columns
            along_y = _spline_at(self._spline_coefficients, indices[0][:, 0])
            return np.ascontiguousarray(_spline_at(along_y.T, indices[1][0]).T)
        return scipy.ndimage.map_coordinates(
            self._spline_coefficients, np.broadcast_arrays(*indices), order=3, mode="mirror", prefilter=False
        )

    @cached_property
    def steepness(self) -> Array:
        """The tangent of the dip at each column, from the steeper of the slopes to its two neighbours on each axis."""
        squared: Array | float = 0.0
        for axis, h in enumerate(self.spacing):
            backward = np.abs(np.diff(self.z, axis=axis, prepend=self.z.take([0], axis))) / h
            forward = np.roll(backward, -1, axis)
            squared = squared + np.maximum(backward, forward) ** 2
        return np.sqrt(squared)

    def gaussian_blur(self, metres: float) -> Array:
        """Return the depths after smoothing by a Gaussian of this standard deviation. A plane stays as it is."""
        z = self.z
        for axis, h in enumerate(self.spacing):
            padding = int(4 * metres / h) + 1
            widths = [(padding, padding) if other == axis else (0, 0) for other in range(z.ndim)]
            padded = np.pad(z, widths, "reflect", reflect_type="odd")
            z = scipy.ndimage.gaussian_filter1d(padded, metres / h, axis).take(padding + np.arange(z.shape[axis]), axis)
        return z

    def low_pass(self, metres: float) -> "Surface":
        """Return the surface without undulations of a wavelength below `metres`. Those of twice that are kept to 1%."""
        if self.is_level:
            return self
        z = np.zeros(self.z.shape)
        for _ in range(12):  # adding the blurred remainder again and again sharpens the Gaussian's cutoff
            z = z + self.with_z(self.z - z).gaussian_blur(0.42 * metres)
        return self.with_z(z)

    def describe_column(self, column: int) -> str:
        """Return the position of a column for a message, such as "x = 120 m, y = 40 m", given its flat index."""
        index = np.unravel_index(column, self.z.shape)
        axes = zip("yx"[-self.z.ndim :], self.origin, self.spacing, index, strict=True)
        coordinates = [f"{name} = {start + h * i:g} m" for name, start, h, i in axes]
        return ", ".join(reversed(coordinates))


def _spline_at(coefficients: Array, indices: Array) -> Array:
    """Return the cubic B-spline down each column of some coefficients, at some fractional rows.

    On a grid, two such passes take a tenth of the time of a spline in two dimensions.
    """
    rows = np.floor(indices).astype(int)[:, None] + np.arange(-1, 3)
    distances = np.abs(indices[:, None] - rows)
    weights = ((2 - distances) ** 3 - 4 * np.maximum(1 - distances, 0) ** 3) / 6
    starts = np.arange(0, rows.size + 1, 4)
    return np.asarray(csr_array((weights.ravel(), rows.ravel(), starts), (len(rows), len(coefficients))) @ coefficients)


@dataclass(frozen=True, eq=False)
class Ground(Surface):
    """A surface that may have cliffs. Near those it is linear, and it jumps midway between two columns."""

    def with_z(self, z: Array | float) -> Surface:
        return Surface(self.z, self.origin, self.spacing).with_z(z)

    @cached_property
    def is_near_a_cliff(self) -> Array:
        """Whether each column lies where a spline would ring."""
        return np.asarray(scipy.ndimage.maximum_filter(self.steepness > MAX_SLOPE, 2 * _RINGING_COLUMNS + 1))

    def __call__(self, across: Sequence[Array]) -> Array:
        spline = super().__call__(across)
        if self.is_level or not self.is_near_a_cliff.any():
            return spline
        axes = zip(np.broadcast_arrays(*across), self.origin, self.spacing, self.z.shape, strict=True)
        places = np.array([np.clip((x - start) / h, 0, count - 1) for x, start, h, count in axes])
        nearest = tuple(np.rint(places).astype(int))
        total = weight = np.zeros(spline.shape)
        for corner in product(*((np.floor(place), np.floor(place) + 1) for place in places)):
            z = self.z.flat[np.ravel_multi_index(np.array(corner, int), self.z.shape, "clip")]
            is_on_its_side = np.abs(z - self.z[nearest]) <= MAX_SLOPE * math.hypot(*self.spacing)
            share = np.prod(1 - np.abs(places - corner), axis=0) * is_on_its_side
            total, weight = total + share * z, weight + share
        return np.where(self.is_near_a_cliff[nearest], total / weight, spline)

    def highest_around(self, across: Sequence[Array]) -> Array:
        """Return the least z within a column of some positions near a cliff, which may be on its face, and else inf."""
        axes = zip(across, self.origin, self.spacing, self.z.shape, strict=True)
        nearest = tuple(np.clip(np.rint((x - start) / h).astype(int), 0, count - 1) for x, start, h, count in axes)
        return np.where(self.is_near_a_cliff[nearest], self._highest_around[nearest], np.inf)

    @cached_property
    def _highest_around(self) -> Array:
        return np.asarray(scipy.ndimage.minimum_filter(self.z, 3))


@dataclass(frozen=True, eq=False)
class SkinnedSurface(Surface):
    """The top of a layer that thins to a skin where its floor meets the ground, on a grid with these `cells`."""

    ground: Surface
    floor: Surface
    cells: tuple[float, ...]  # the grid's spacing along each horizontal axis

    @classmethod
    def over(cls, floor: Surface, ground: Surface, cells: tuple[float, ...]) -> "SkinnedSurface":
        z = np.minimum(ground.z, floor.z - _FAR_SKIN * min(cells))
        return cls(z, ground.origin, ground.spacing, ground, floor, cells)

    def with_z(self, z: Array | float) -> Surface:
        return self.ground.with_z(z)

    @cached_property
    def is_level(self) -> bool:
        return False

    def is_skin(self, across: Sequence[Array]) -> Array:
        """Return whether the layer stands for nothing at some horizontal positions."""
        return self.floor(across) - self.ground(across) < _SKIN * min(self.cells)

    @cached_property
    def _cells_from_the_layer(self) -> Surface:
        """The distance from the columns in which the layer is more than a skin. It wraps, as periodic sides do."""
        is_skin = self.floor.z - self.ground.z < _SKIN * min(self.cells)
        steps = np.divide(self.spacing, self.cells)
        halves = [count // 2 for count in is_skin.shape]
        distances = scipy.ndimage.distance_transform_edt(np.pad(is_skin, np.c_[halves, halves], "wrap"), steps)
        within = tuple(slice(half, half + count) for half, count in zip(halves, is_skin.shape, strict=True))
        return self.ground.with_z(distances[within] - steps.max())

    def _least_thickness(self, across: Sequence[Array]) -> Array:
        beyond = np.maximum(self._cells_from_the_layer(across) - _SKIN_REACH, 0)
        return np.asarray((_FAR_SKIN + (_SKIN - _FAR_SKIN) * np.exp(-beyond / _SKIN_DECAY)) * min(self.cells))

    def __call__(self, across: Sequence[Array]) -> Array:
        floor = self.floor(across)
        thickness = np.maximum(floor - self.ground(across), self._least_thickness(across))
        for (axis, cell), half_cells in product(enumerate(self.cells), (1, 2, 3)):
            sides = (
                [x + side * half_cells * cell / 2 * (other == axis) for other, x in enumerate(across)]
                for side in (-1, 1)
            )
            before, after = (self.floor(beside) - self.ground(beside) for beside in sides)
            thickness = np.maximum(thickness, np.maximum(before, after) / _THINNING**half_cells * (half_cells < 3))
            thickness = np.maximum(thickness, np.minimum(before, after) / _PINCHING**half_cells)
        return np.asarray(floor - thickness)
