"""Taylor and minimax finite differences."""

from dataclasses import dataclass

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._numerics.operators.derivative import WAVENUMBERS, Derivative, Kind, offsets
from wavegpu._numerics.operators.operator import MAX_RADIUS, Operator, check_band, check_points, widest_fit
from wavegpu._numerics.operators.remez import NOISE, Target, remez

_DEFAULT_TOLERANCE = 1e-3  # the phase error of a minimax stencil that has no wavelet to be fitted to
_MAX_FITTED_RADIUS = 32  # the pairs of a longer minimax stencil have zero weight beyond this


def taylor_pairs(kind: Kind, radius: int) -> Array:
    """Return the weights of the central difference of order 2 `radius`, nearest pair of samples first.

    Each pair gives a second-order difference by itself. Richardson extrapolation takes those to zero width.
    """
    x = offsets(kind, radius)
    extrapolation = np.empty(radius)
    for j in range(radius):
        others = np.delete(x, j)
        extrapolation[j] = np.prod(others**2 / (others**2 - x[j] ** 2))
    return extrapolation / (x**2 if kind == "second" else 2 * x)


@dataclass(frozen=True)
class Taylor(Operator):
    """Classical central differences of an even `order`."""

    order: int = 8

    def __post_init__(self) -> None:
        order = checks.whole_number("order", self.order, least=2)
        if order % 2 == 1 or order > 2 * MAX_RADIUS:
            raise ValueError(f"order={self.order} must be even and at most {2 * MAX_RADIUS}, such as 8.")

    @property
    def name(self) -> str:
        return f"taylor-{self.order}"

    def _design(self, kind: Kind, target: Target | None) -> Derivative:
        return Derivative._from_pairs(kind, taylor_pairs(kind, self.order // 2))


@dataclass(frozen=True)
class Minimax(Operator):
    """The explicit stencil of `points` samples whose largest error is least, fitted by Remez exchange.

    It is fitted up to `band`, a fraction of Nyquist, or over the widest band in which its phase error stays within
    `tolerance`. With neither, a simulation fits it to its wavelet. Outside a simulation the tolerance is then 0.1%.
    """

    points: int = 13
    band: float | None = None
    tolerance: float | None = None

    def __post_init__(self) -> None:
        check_points(self.points)
        check_band(self.band, self.tolerance)

    @property
    def name(self) -> str:
        return f"minimax-{self.points}"

    def _design(self, kind: Kind, target: Target | None) -> Derivative:
        if self.band is not None:
            return self._fit(kind, Target.flat(self.band))
        if self.tolerance is None and target is not None:
            return self._fit(kind, target)
        return widest_fit(lambda flat: self._fit(kind, flat), self.tolerance or _DEFAULT_TOLERANCE)

    def _fit(self, kind: Kind, target: Target) -> Derivative:
        """Return the longest Remez fit that behaves up to Nyquist, or Taylor's weights where those are as good.

        A stencil that is far longer than its band needs is ill-determined, and may do anything outside the band. Fewer
        pairs then reach the level of rounding just as well, and the others get zero weight.
        """
        radius = self.points // 2
        taylor = Derivative._from_pairs(kind, taylor_pairs(kind, radius))
        taylor_error = target.error(taylor)
        if taylor_error < NOISE:
            return taylor
        for pairs in range(min(radius, _MAX_FITTED_RADIUS), 0, -1):
            fitted = remez(kind, pairs, poles=0, target=target)
            error = target.error(fitted)
            response = fitted._ratio(WAVENUMBERS[:-1])
            if response.min() > 0 and response.max() < 1.05 + 4 * error:
                if error < taylor_error:
                    return Derivative._from_pairs(kind, np.pad(fitted._pairs, (0, radius - pairs)))
                break
        return taylor
