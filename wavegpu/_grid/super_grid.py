"""An absorber that cannot grow: the super-grid layer (Appelo and Colonius 2009; Petersson and Sjogreen 2014).

The cells grow geometrically, so that every wave shortens on the grid until artificial dissipation, a filter on the
velocities, removes it. Both keep the energy estimate, whatever the medium. The constants minimise the reflection of
Ricker wavelets in one dimension, at 0 and 81 degrees, from 4 to 600 points per shortest wavelength.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import Absorber

# The filter is a sixth difference (kDissipationRadius in the kernels). At grazing incidence, a fourth difference
# reflects five times as much.
DISSIPATION_RADIUS = 3
_THIRD_DIFFERENCE = np.array([-1, 3, -3, 1]) / 8
_TABLE_STEPS = 8  # for each cell, in a table of the cells' sizes
_MERGING_POWER = 4  # the higher it is, the more abruptly a finer tier's cells take on a coarser one's growth


@dataclass(frozen=True)
class SuperGrid(Absorber):
    """A super-grid layer, shaped for the waves that enter it. A `depth` is in cells beyond the model."""

    shortest: float = field(kw_only=True)  # the slowest entering wave's length at the top frequency, in cells
    longest: float = field(kw_only=True)  # the fastest entering wave's length at that frequency, in cells

    _least_width = 20

    def __str__(self) -> str:
        return f"stable layer({self._cells})"

    @property
    def _shape(self) -> tuple[float, float]:
        """By how many factors of e the cells grow, and the power of the depth with which they do."""
        e_foldings = 7.2 + 1.15 * math.log(max(self.longest, 8) / 8)
        return e_foldings, max(1.3, 1.73 - 0.14 * math.log(max(self.shortest, 4) / 4))

    def compression(self, depth: Array) -> Array:
        """Return the factor phi of a derivative at each depth, which is the spacing over the size of the cell there."""
        e_foldings, power = self._shape
        return np.exp(-e_foldings * np.clip(depth / self._cells, 0, 1) ** power)

    def sizes_by_distance(self) -> tuple[Array, Array]:
        """Return a table of distances from the model and of the cells' sizes there, both in spacings."""
        depths = np.arange(_TABLE_STEPS * self._cells + 1) / _TABLE_STEPS
        lengths = 1 / (_TABLE_STEPS * self.compression(depths[1:] - 0.5 / _TABLE_STEPS))
        return np.r_[0, np.cumsum(lengths)], 1 / self.compression(depths)

    def merging_with(self, coarser: "SuperGrid", ratio: float) -> "MergingLayer":
        """Return this layer for a tier beside one whose spacing is `ratio` times its own, and whose layer is given."""
        own_distances, own_sizes = self.sizes_by_distance()
        other_distances, other_sizes = (ratio * table for table in coarser.sizes_by_distance())
        distances = np.union1d(own_distances[own_distances < other_distances[-1]], other_distances)
        own = np.interp(distances, own_distances, own_sizes) * np.maximum(distances / own_distances[-1], 1)
        other = np.interp(distances, other_distances, other_sizes)
        # This is a smooth minimum of the two sizes, which is 1 at the model's edge.
        sizes = ((1 - ratio**-_MERGING_POWER) * own**-_MERGING_POWER + other**-_MERGING_POWER) ** (-1 / _MERGING_POWER)
        depths = np.r_[0, np.cumsum(2 * np.diff(distances) / (sizes[1:] + sizes[:-1]))]
        width = round(depths[-1])
        logs = np.interp(np.arange(_TABLE_STEPS * width + 1) / _TABLE_STEPS, depths, np.log(sizes))
        return MergingLayer(width, shortest=self.shortest, longest=self.longest, alone=self, logs=tuple(logs.tolist()))

    def rate(self, depth: Array) -> Array:
        """Return how fast the grid's shortest wave decays at each depth, in units of the top speed over the spacing."""
        inset = DISSIPATION_RADIUS / 2  # the filter touches only cells that have the edge's material
        share = np.clip((depth - inset) / max(self._cells - inset, 1), 0, 1)
        phi = self.compression(share * self._cells)
        speed_ratio = min(self.longest / self.shortest, 100)
        fitted = 43 * speed_ratio**-0.43 * share**1.52 * phi ** (1.2 - 0.068 * math.log(speed_ratio))
        return np.minimum(fitted, 1.3 * (1 - phi**2))


@dataclass(frozen=True)
class MergingLayer(SuperGrid):
    """The super-grid layer of a tier that has a coarser one beside it. It reaches as far as that tier's does.

    Its cells grow as they would `alone` until they are as large as the coarser tier's, and then grow with those. They
    are never the larger, or the two tiers would ring too fast where they meet.
    """

    alone: SuperGrid = field(kw_only=True)
    logs: tuple[float, ...] = field(kw_only=True, repr=False)  # of the cells' sizes, at _TABLE_STEPS depths in each

    def compression(self, depth: Array) -> Array:
        return np.exp(-np.interp(depth, np.arange(len(self.logs)) / _TABLE_STEPS, self.logs))

    def rate(self, depth: Array) -> Array:
        """Return the rate that the layer would have alone, where its cells have the same size."""
        e_foldings, power = self.alone._shape
        share = np.maximum(-np.log(self.compression(depth)) / e_foldings, 0) ** (1 / power)
        return self.alone.rate(share * self.alone._cells)


def dissipation_weights(masses: Array, rates: Array) -> Array:
    """Return the filter D^T (m r) D / m as (tap, index), with D as the third difference. It only ever takes energy out.

    `masses` has m for each sample. `rates` has r, in 1/s, in the middle of each four samples that D spans.
    """
    count = len(rates)
    mass_times_rate = rates * np.sqrt(masses[1 : count + 1] * masses[2 : count + 2])
    weights = np.zeros((2 * DISSIPATION_RADIUS + 1, len(masses)))
    for i, row_weight in enumerate(_THIRD_DIFFERENCE):
        for j, column_weight in enumerate(_THIRD_DIFFERENCE):
            weights[DISSIPATION_RADIUS + j - i, i : i + count] += row_weight * column_weight * mass_times_rate
    return weights / masses
