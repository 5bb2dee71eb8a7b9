"""Remez exchange for explicit and rational derivatives (Kosloff et al. 2010, "Operator design")."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._numerics.operators.derivative import Derivative, Kind, denominator_responses, pair_responses

# Errors below this are rounding noise, whose extrema would lead the exchange astray.
NOISE = 1e-11


@dataclass(frozen=True, eq=False)
class Target:
    """What a design minimises: the largest of `weight` times the relative error, over `kh`.

    A family with too few parameters to level its error minimises `residuals` instead, if given: what a
    derivative does to a wavelet.
    """

    kh: Array
    weight: Array
    residuals: Callable[[Derivative], Array] | None = None

    @classmethod
    def flat(cls, band: float) -> "Target":
        return cls(np.linspace(0, band * np.pi, 1201), np.ones(1201))

    def error(self, derivative: Derivative) -> float:
        return float(np.abs(self.weight * (derivative.phase_velocity(self.kh) - 1)).max())


def remez(kind: Kind, radius: int, poles: int, target: Target) -> Derivative:
    """The derivative with `radius` pairs and `poles` denominator terms whose weighted error equioscillates.

    The error is that of the response relative to the exact one, N / (k^q B) - 1. It is linear in the
    weights once the B that multiplies the ripple is taken from the iteration before.
    """
    above = pair_responses(kind, radius, target.kh)
    below = denominator_responses(poles, target.kh)
    columns = np.hstack([above, -below])
    count = radius + poles + 1
    signs = (-1.0) ** np.arange(count)

    # Weighted least squares is close to the answer, and gives the first set of extrema.
    weights = np.linalg.lstsq(columns * target.weight[:, None], target.weight, rcond=None)[0]
    best, least = weights, np.inf
    for _ in range(40):
        denominator = 1 + below @ weights[radius:]
        error = target.weight * (above @ weights[:radius] / denominator - 1)
        largest = np.abs(error).max()
        if largest < least:
            best, least = weights, largest
        points = _alternating_extrema(error, count)
        if len(points) < count or least < NOISE or largest < (1 + 1e-6) * np.abs(error[points]).min():
            break
        ripple = signs * denominator[points] / target.weight[points]
        weights = np.linalg.solve(np.column_stack([columns[points], ripple]), np.ones(count))[:-1]
    return Derivative._from_pairs(kind, best[:radius], best[radius:])


def _alternating_extrema(error: Array, count: int) -> list[int]:
    """Up to `count` extrema of alternating sign, the largest among them."""
    size = np.abs(error)
    bounds = np.r_[0, np.flatnonzero(np.diff(error > 0)) + 1, len(error)]
    points = [int(a + np.argmax(size[a:b])) for a, b in pairwise(bounds)]
    while len(points) > count:
        points.pop(0 if size[points[0]] < size[points[-1]] else -1)
    return points
