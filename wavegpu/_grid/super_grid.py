"""An absorber that cannot grow: the super-grid layer (Appelo and Colonius 2009; Petersson and Sjogreen 2014).

The cells grow geometrically, so that every wave shortens on the grid until a filter on the velocities removes it.
Both keep the energy estimate, whatever the medium. The constants minimise the reflection of Ricker wavelets in one
dimension, at 0 and 81 degrees, from 4 to 600 points per shortest wavelength.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import Absorber

# The filter is a sixth difference (kFrictionRadius in the kernels). A fourth reflects five times as much when grazed.
DISSIPATION_RADIUS = 3
_THIRD_DIFFERENCE = np.array([-1, 3, -3, 1]) / 8


@dataclass(frozen=True)
class SuperGrid(Absorber):
    """Depths are in cells beyond the model."""

    shortest: float = field(kw_only=True)  # wavelength at the top frequency, in cells, of the slowest wave that enters
    longest: float = field(kw_only=True)  # and of the fastest

    _least_width = 20

    def __str__(self) -> str:
        return f"stable layer({self._cells})"

    def compression(self, depth: Array) -> Array:
        """What a derivative is multiplied by."""
        total = 7.2 + 1.15 * math.log(max(self.longest, 8) / 8)
        power = max(1.3, 1.73 - 0.14 * math.log(max(self.shortest, 4) / 4))
        return np.exp(-total * np.clip(depth / self._cells, 0, 1) ** power)

    def rate(self, depth: Array) -> Array:
        """How fast the grid's shortest wave decays, in units of the fastest speed over the spacing."""
        inset = DISSIPATION_RADIUS / 2  # the filter touches only cells that have the edge's material
        share = np.clip((depth - inset) / max(self._cells - inset, 1), 0, 1)
        phi, ratio = self.compression(share * self._cells), min(self.longest / self.shortest, 100)
        shaped = 43 * ratio**-0.43 * share**1.52 * phi ** (1.2 - 0.068 * math.log(ratio))
        return np.minimum(shaped, 1.3 * (1 - phi**2))


def dissipation_weights(masses: Array, rates: Array) -> Array:
    """(tap, index) of D^T (m r) D / m, with D the third difference. It only ever takes energy out.

    `rates` are those between each four samples that D spans.
    """
    weights, count = np.zeros((2 * DISSIPATION_RADIUS + 1, len(masses))), len(rates)
    middle = rates * np.sqrt(masses[1 : count + 1] * masses[2 : count + 2])
    for i, row in enumerate(_THIRD_DIFFERENCE):
        for j, column in enumerate(_THIRD_DIFFERENCE):
            weights[DISSIPATION_RADIUS + j - i, i : i + count] += row * column * middle
    return weights / masses
