"""The metric terms of a conforming grid: how its layers thin out and slope from column to column."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import Absorber
from wavegpu._grid.axis import Axis
from wavegpu._grid.layering import LayerRows
from wavegpu._numerics import sbp
from wavegpu._numerics.arrays import along
from wavegpu._numerics.operators.derivative import Derivative
from wavegpu._numerics.surface import Surface

# A spline may dip between columns, so a layer is held to this share of its least thickness on the surfaces' samples.
_THINNEST_SHARE = 0.8
_NUDGE = 0.05  # cells to either side of a crowded column, between which its slope is taken


@dataclass(frozen=True)
class Metric:
    """The metric terms in each of the grid's columns, and in `margin` more on every side.

    In its methods, `halves` says for each horizontal axis whether the term lies between the columns.
    """

    axes: Sequence[Axis]  # the horizontal ones
    derivatives: Sequence[Derivative]  # the solver's, along those
    margin: int = 0

    def jacobian(self, layer: LayerRows, halves: Sequence[bool]) -> Array:
        """Return the spacing of a layer's rows over their spacing where the layer is thickest."""
        shifts = np.divide(halves, 2)
        thickness = self._depths(layer.bottom, shifts) - self._depths(layer.top, shifts)
        least = _THINNEST_SHARE * (layer.bottom.z - layer.top.z).min()
        return np.maximum(thickness, least) / (layer.length * layer.spacing)

    def slope(self, surface: Surface, axis: int, halves: Sequence[bool]) -> Array:
        """Return the slope of a surface along one of the horizontal axes.

        It is taken with the solver's staggered derivative, so that a rotation of the whole grid strains nothing.
        """
        shifts = np.divide(halves, 2)
        if surface.is_level:
            return 0 * self._depths(surface, shifts)
        if self.axes[axis].crowded:  # its columns are not evenly spaced
            ahead, behind = (self._depths(surface, shifts, (axis, step)) for step in (_NUDGE, -_NUDGE))
            return (ahead - behind) / (2 * _NUDGE * self.axes[axis].spacing)
        pairs = self.derivatives[axis]._pairs / self.axes[axis].spacing
        radius = len(pairs)
        shifts[axis] -= 0.5
        z = Metric(self.axes, self.derivatives, self.margin + radius)._depths(surface, shifts)

        def depths_at(offset: int) -> Array:
            """Return the surface `offset` - 1/2 columns further along the axis."""
            window = [slice(radius, size - radius) for size in z.shape]
            window[axis] = slice(radius + offset, z.shape[axis] - radius + offset)
            return z[tuple(window)]

        return np.sum([weight * (depths_at(k) - depths_at(1 - k)) for k, weight in enumerate(pairs, 1)], axis=0)

    def _depths(self, surface: Surface, shifts: Array, nudge: tuple[int, float] = (0, 0.0)) -> Array:
        """Return a surface's z in columns that are shifted by so many cells along each axis.

        Crowded columns can be moved further along one axis, by the cells in `nudge`, but not beyond the sides.
        """
        terms = []
        places = (self._places(surface, n, shift, nudge[1] * (n == nudge[0])) for n, shift in enumerate(shifts))
        for corner in product(*places):
            across, weights = zip(*corner, strict=True)
            terms.append(surface(across) * math.prod(weights))
        return np.sum(terms, axis=0)

    def _places(self, surface: Surface, number: int, shift: float, nudge: float) -> list[tuple[Array, Array | int]]:
        """Return the coordinates along one axis at which a surface is read for each column, and their weights.

        The surface is level in an absorber and mirrored at a wall. Along a periodic axis it runs straight from its last
        sample to its first, which takes a second place.
        """
        axis = self.axes[number]
        last = axis.nodes - 1
        index = np.arange(-self.margin, axis.size + self.margin) + shift - axis.padding[0]
        if axis.periodic:
            index = index % axis.nodes
        elif axis.crowded:
            columns = axis.crowded_indices(half=bool(shift % 1))
            inset = sbp.SHIFT + abs(nudge)
            index = np.clip(columns.take(np.floor(index).astype(int), mode="clip"), inset, last - inset) + nudge
        elif isinstance(axis.ends[0], Absorber):
            index = np.clip(index, 0, last)
        else:
            index = last - abs(last - abs(index))
        x = along(axis.origin + axis.spacing * index, number, len(self.axes))
        if not axis.periodic:
            return [(x, 1)]
        beyond_last = np.maximum((x - axis.origin) / surface.spacing[number] - (surface.z.shape[number] - 1), 0)
        return [(x, 1 - beyond_last), (np.full_like(x, axis.origin), beyond_last)]
