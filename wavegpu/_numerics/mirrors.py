"""The image method: beyond a wall, such as a free surface, a field continues as its mirror image."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from wavegpu._basics.types import Array

# How a field continues beyond an end of an axis. The first three are the factors that multiply its mirror image.
EVEN = 1
ODD = -1
ZERO = 0  # there is no wall, as behind an absorber
PERIODIC = 2  # there is no wall, and the field goes on at the other end; both ends must have this


@dataclass(frozen=True)
class Symmetry:
    """Where a field's samples lie along one axis, and how the field continues beyond the ends of that axis.

    Sample i lies on node i, or at i + 1/2 if `half`. The walls lie on the first and the last node, so the last half
    sample is beyond its wall.
    """

    half: bool
    low: int  # EVEN, ODD, ZERO or PERIODIC, before the first node
    high: int  # likewise, after the last node

    def fold(self, indices: Array, size: int) -> tuple[Array, Array]:
        """Map indices, which may lie beyond the `size` stored samples, to those samples.

        Returns the stored sample that each index is an image of, and the factor (1, -1 or 0) of that image.
        """
        if self.low == PERIODIC:
            return np.asarray(indices) % size, np.ones(np.shape(indices))
        # Positions are in half cells, so that they are whole numbers.
        positions = 2 * np.asarray(indices) + (1 if self.half else 0)
        high_wall = 2 * (size - 1)
        signs = np.ones(positions.shape)
        if high_wall == 0:  # both walls lie on one node, so only a constant field fits between them
            is_constant = not self.half and min(self.low, self.high) == EVEN
            return np.zeros_like(positions), signs if is_constant else np.zeros_like(signs)
        # Where there is no wall, the last half sample is no image.
        last = high_wall + 1 if self.half and self.high == ZERO else high_wall
        while ((positions < 0) | (positions > last)).any():  # on a short axis, an image may lie beyond the other wall
            before = positions < 0
            after = positions > last
            signs = signs * np.where(before, self.low, np.where(after, self.high, 1))
            positions = np.where(before, -positions, np.where(after, 2 * high_wall - positions, positions))
        return positions // 2, signs

    def free_samples(self, size: int) -> Array:
        """Return 1 for each stored sample that is an unknown, and 0 for one on an odd field's wall or beyond a wall."""
        free = np.ones(size)
        if self.half:
            if self.high in (EVEN, ODD):
                free[-1] = 0
            return free
        if self.low == ODD:
            free[0] = 0
        if self.high == ODD:
            free[-1] = 0
        return free

    def cell_fractions(self, size: int) -> Array:
        """Return the share of each sample's cell that lies inside the walls: 1/2 for a node on a wall, and else 1."""
        fractions = np.ones(size)
        if not self.half:
            fractions[0] = 1 if self.low in (ZERO, PERIODIC) else 0.5
            fractions[-1] = 1 if self.high in (ZERO, PERIODIC) else 0.5
        return fractions

    def extend(self, field: Array, axis: int, before: int, after: int) -> Array:
        """Return a copy of a field that is continued along `axis`, by `before` and `after` samples at its two ends."""
        indices, scaled, signs = _extension(self, field.shape[axis], before, after, field.dtype)
        extended = field.take(indices, axis)
        extended.swapaxes(axis, -1)[..., scaled] *= signs
        return extended

    def differentiated(self, staggered: bool) -> "Symmetry":
        """Return the symmetry of the field's first derivative, which lies half a cell away if it is `staggered`."""
        sign = 1 if self.low == PERIODIC else -1
        return Symmetry(self.half != staggered, sign * self.low, sign * self.high)


@lru_cache(256)
def _extension(symmetry: Symmetry, size: int, before: int, after: int, dtype: np.dtype) -> tuple[Array, Array, Array]:
    """Return the stored sample for each place of an extended line, the places whose sign is not 1, and their signs."""
    indices, signs = symmetry.fold(np.arange(-before, size + after), size)
    scaled = np.flatnonzero(signs != 1)
    return indices, scaled, signs[scaled].astype(dtype)
