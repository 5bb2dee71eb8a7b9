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


@dataclass(frozen=True)
class SuperGrid(Absorber):
    """A super-grid layer, shaped for the waves that enter it. A `depth` is in cells beyond the model."""

    shortest: float = field(kw_only=True)  # the slowest entering wave's length at the top frequency, in cells
    longest: float = field(kw_only=True)  # the fastest entering wave's length at that frequency, in cells

    _least_width = 20

    def __str__(self) -> str:
        return f"stable layer({self._cells})"

    def compression(self, depth: Array) -> Array:
        """Return the factor phi of a derivative at each depth, which is the spacing over the size of the cell there."""
        e_foldings = 7.2 + 1.15 * math.log(max(self.longest, 8) / 8)
        power = max(1.3, 1.73 - 0.14 * math.log(max(self.shortest, 4) / 4))
        return np.exp(-e_foldings * np.clip(depth / self._cells, 0, 1) ** power)

    def rate(self, depth: Array) -> Array:
        """Return how fast the grid's shortest wave decays at each depth, in units of the top speed over the spacing."""
        inset = DISSIPATION_RADIUS / 2  # the filter touches only cells that have the edge's material
        share = np.clip((depth - inset) / max(self._cells - inset, 1), 0, 1)
        phi = self.compression(share * self._cells)
        speed_ratio = min(self.longest / self.shortest, 100)
        fitted = 43 * speed_ratio**-0.43 * share**1.52 * phi ** (1.2 - 0.068 * math.log(speed_ratio))
        return np.minimum(fitted, 1.3 * (1 - phi**2))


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
