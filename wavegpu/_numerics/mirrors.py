"""The image method: beyond a wall, a field continues as its own mirror image."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wavegpu._basics.types import Array

EVEN, ODD, ZERO, PERIODIC = 1, -1, 0, 2


@dataclass(frozen=True)
class Symmetry:
    """How one field lies along one axis.

    Sample i is at i + 1/2 if `half`, else at node i. The walls are on the first and the last node. Beyond
    each, the field is EVEN, ODD or ZERO. Or there are no walls, and it is PERIODIC.
    """

    half: bool
    low: int
    high: int

    def fold(self, indices: Array, size: int) -> tuple[Array, Array]:
        """For any indices, the stored samples that they are images of, and the signs of those images."""
        if self.low == PERIODIC:
            return np.asarray(indices) % size, np.ones(np.shape(indices))
        span = 2 * (size - 1)
        twice = 2 * np.asarray(indices) + self.half
        signs = np.ones(twice.shape)
        if span == 0:
            return np.zeros_like(twice), signs * (not self.half and min(self.low, self.high) == EVEN)
        last = span + (self.half and self.high == ZERO)  # without a wall, the last half point is real
        while ((twice < 0) | (twice > last)).any():
            below, above = twice < 0, twice > last
            signs = signs * np.where(below, self.low, np.where(above, self.high, 1))
            twice = np.where(below, -twice, np.where(above, 2 * span - twice, twice))
        return twice // 2, signs

    def free_samples(self, size: int) -> Array:
        """1 where a stored sample is an unknown; 0 on the wall of an odd field, and past the last wall."""
        free = np.ones(size)
        if self.half:
            free[-1] = self.high in (ZERO, PERIODIC)
        else:
            free[0] *= self.low != ODD
            free[-1] *= self.high != ODD
        return free

    def cell_fractions(self, size: int) -> Array:
        """The part of each sample's cell that lies inside the walls."""
        fractions = np.ones(size)
        if not self.half:
            fractions[0] = 1 if self.low in (ZERO, PERIODIC) else 0.5
            fractions[-1] = 1 if self.high in (ZERO, PERIODIC) else 0.5
        return fractions

    def extend(self, field: Array, axis: int, before: int, after: int) -> Array:
        """`field` with so many images on either side."""
        indices, changed, signs = _images(self, field.shape[axis], before, after, field.dtype)
        extended = field.take(indices, axis)
        extended.swapaxes(axis, -1)[..., changed] *= signs
        return extended

    def differentiated(self, staggered: bool) -> "Symmetry":
        """The symmetry of the field's first derivative."""
        sign = 1 if self.low == PERIODIC else -1
        return Symmetry(self.half != staggered, sign * self.low, sign * self.high)


@lru_cache(256)
def _images(symmetry: Symmetry, size: int, before: int, after: int, dtype: np.dtype) -> tuple[Array, Array, Array]:
    """The stored sample for each place, the places whose sign is not 1, and those signs."""
    indices, signs = symmetry.fold(np.arange(-before, size + after), size)
    changed = np.flatnonzero(signs != 1)
    return indices, changed, signs[changed].astype(dtype)
