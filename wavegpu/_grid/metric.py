"""How the blocks of a curved grid thin out and slope, from column to column."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import Absorber
from wavegpu._grid.axis import Axis
from wavegpu._grid.layering import LayerRows
from wavegpu._numerics.arrays import along
from wavegpu._numerics.operators.derivative import Derivative
from wavegpu._numerics.surface import Surface


@dataclass(frozen=True)
class Metric:
    """Arrays cover the grid's columns, and `margin` more on every side. `halves` is their staggering."""

    axes: Sequence[Axis]  # the horizontal ones
    derivatives: Sequence[Derivative]
    margin: int = 0

    def _sampled(self, surface: Surface, shifts: Array) -> Array:
        """It is level in an absorber, mirrored at a wall, and straight from the last periodic column to the first."""
        places = []  # along each axis: positions, and their weights
        for a, (axis, shift) in enumerate(zip(self.axes, shifts, strict=True)):
            index, last = np.arange(-self.margin, axis.size + self.margin) + shift - axis.padding[0], axis.nodes - 1
            if axis.periodic:
                index = index % axis.nodes
            else:
                index = np.clip(index, 0, last) if isinstance(axis.ends[0], Absorber) else last - abs(last - abs(index))
            x = along(axis.origin + axis.spacing * index, a, len(self.axes))
            beyond = np.maximum((x - axis.origin) / surface.spacing[a] - (surface.z.shape[a] - 1), 0)
            places.append([(x, 1 - beyond), (0 * x + axis.origin, beyond)] if axis.periodic else [(x, 1)])
        corners = (zip(*corner, strict=True) for corner in product(*places))
        return np.sum([surface(across) * math.prod(weights) for across, weights in corners], axis=0)

    def jacobian(self, block: LayerRows, halves: Sequence[bool]) -> Array:
        """The rows' spacing over that where the block is thickest."""
        top, bottom = (self._sampled(surface, np.divide(halves, 2)) for surface in (block.top, block.bottom))
        least = 0.8 * (block.bottom.z - block.top.z).min()  # a spline may dip between columns
        return np.maximum(bottom - top, least) / (block.length * block.spacing)

    def slope(self, surface: Surface, axis: int, halves: Sequence[bool]) -> Array:
        """By the solver's own derivative, so that turning the whole grid strains nothing."""
        shifts = np.divide(halves, 2)
        if surface.is_level:
            return 0 * self._sampled(surface, shifts)
        pairs = self.derivatives[axis]._pairs / self.axes[axis].spacing
        wide = Metric(self.axes, self.derivatives, self.margin + len(pairs))
        z = wide._sampled(surface, shifts - 0.5 * (np.arange(len(halves)) == axis))

        def shifted(k: int) -> Array:
            starts = (len(pairs) + k * (a == axis) for a in range(z.ndim))
            return z[tuple(slice(start, start + n - 2 * len(pairs)) for start, n in zip(starts, z.shape, strict=True))]

        return np.sum([weight * (shifted(k) - shifted(1 - k)) for k, weight in enumerate(pairs, 1)], axis=0)
