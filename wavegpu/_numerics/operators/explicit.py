"""Taylor and minimax finite differences."""

from dataclasses import dataclass

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._numerics.operators.derivative import WAVENUMBERS, Derivative, Kind, offsets
from wavegpu._numerics.operators.operator import MAX_RADIUS, Operator, check_band, odd_length, widest_fit
from wavegpu._numerics.operators.remez import NOISE, Target, remez


def taylor_pairs(kind: Kind, radius: int) -> Array:
    """Richardson extrapolation of each pair's own second-order difference to zero width."""
    x = offsets(kind, radius)
    lagrange = np.array([np.prod(np.delete(x, j) ** 2 / (np.delete(x, j) ** 2 - x[j] ** 2)) for j in range(radius)])
    return lagrange / (x**2 if kind == "second" else 2 * x)


@dataclass(frozen=True)
class Taylor(Operator):
    """Classical central differences of an even `order`."""

    order: int = 8

    def __post_init__(self) -> None:
        if checks.whole_number("order", self.order, 2) % 2 or self.order > 2 * MAX_RADIUS:
            raise ValueError(f"order={self.order} must be even and at most {2 * MAX_RADIUS}, such as 8.")

    @property
    def name(self) -> str:
        return f"taylor-{self.order}"

    def _design(self, kind: Kind, target: Target | None) -> Derivative:
        return Derivative._from_pairs(kind, taylor_pairs(kind, self.order // 2))


@dataclass(frozen=True)
class Minimax(Operator):
    """The explicit stencil of `points` samples with the smallest largest error (a Remez fit).

    It is fitted up to `band`, a fraction of Nyquist, or over the widest band whose phase error stays within
    `tolerance`. With neither, a simulation fits it to its wavelet, and on its own it takes 0.1%.
    """

    points: int = 13
    band: float | None = None
    tolerance: float | None = None

    def __post_init__(self) -> None:
        odd_length(self.points)
        check_band(self.band, self.tolerance)

    @property
    def name(self) -> str:
        return f"minimax-{self.points}"

    def _design(self, kind: Kind, target: Target | None) -> Derivative:
        if self.band is not None:
            return self._fit(kind, Target.flat(self.band))
        if self.tolerance is None and target is not None:
            return self._fit(kind, target)
        return widest_fit(lambda flat: self._fit(kind, flat), self.tolerance or 1e-3)

    def _fit(self, kind: Kind, target: Target) -> Derivative:
        # A stencil far longer than its band needs is ill-determined, and may do anything outside the band.
        # Fewer pairs then reach rounding level just as well.
        radius = self.points // 2
        best = Derivative._from_pairs(kind, taylor_pairs(kind, radius))
        for used in range(min(radius, 32), 0, -1):
            if target.error(best) < NOISE:
                break
            fitted = remez(kind, used, 0, target)
            ratio = fitted._ratio(WAVENUMBERS[:-1])
            if ratio.min() > 0 and ratio.max() < 1.05 + 4 * target.error(fitted):
                if target.error(fitted) < target.error(best):
                    best = Derivative._from_pairs(kind, np.pad(fitted._pairs, (0, radius - used)))
                break
        return best
