"""What every family of operators offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from wavegpu._basics import checks
from wavegpu._numerics.operators.derivative import Derivative, Kind
from wavegpu._numerics.operators.remez import Target
from wavegpu._numerics.operators.tridiagonal import BadDesign

# The longest numerator that the kernels hold (kMaxTaps in kernels/physics/program.h).
MAX_RADIUS = 256


class Operator(ABC):
    """A recipe for spatial derivatives, usable as `operator=`."""

    @property
    @abstractmethod
    def name(self) -> str:
        """The name that `operator=` takes for this family and size."""

    @abstractmethod
    def _design(self, kind: Kind, target: Target | None) -> Derivative:
        """The derivative. Whatever the user left free is fitted to `target`, if there is one."""

    def _best_sampling(self, kind: Kind, error: float) -> float:
        """The fewest points per wavelength for a phase error, with the free parameters fitted for just that."""
        try:
            return widest_fit(lambda flat: self._design(kind, flat), error, 9).points_per_wavelength(error)
        except BadDesign:
            return float("inf")

    def second_derivative(self) -> Derivative:
        return self._design("second", None)

    def first_derivative(self, staggered: bool = True) -> Derivative:
        return self._design("staggered" if staggered else "regular", None)


def odd_length(points: int) -> int:
    points = checks.whole_number("points", points, 3)
    if points % 2 == 0 or points > 2 * MAX_RADIUS + 1:
        raise ValueError(f"points={points} must be odd and at most {2 * MAX_RADIUS + 1}, such as 9.")
    return points


def check_band(band: float | None, tolerance: float | None = None) -> None:
    if band is not None and not 0 < checks.finite("band", band) < 1:
        raise ValueError(f"band={band} must lie between 0 and 1: it is the fitted fraction of Nyquist.")
    if tolerance is not None and not 1e-9 <= checks.finite("tolerance", tolerance) <= 0.2:
        raise ValueError(f"tolerance={tolerance} must lie between 1e-9 and 0.2: 0.005 is a 0.5% phase error.")
    if band is not None and tolerance is not None:
        raise ValueError(f"band={band} and tolerance={tolerance} each fix the other. Give one of them.")


def widest_fit(fit: Callable[[Target], Derivative], tolerance: float, halvings: int = 14) -> Derivative:
    """The fit over the widest flat band whose phase error stays within `tolerance`."""
    narrow, wide, best = 0.0, 1.0, None
    failure = BadDesign(f"tolerance={tolerance:g} is out of reach in any band. Use a longer operator.")
    for _ in range(halvings):
        band = (narrow + wide) / 2
        try:
            derivative = fit(Target.flat(band))
            if widen := Target.flat(band).error(derivative) <= tolerance:
                best = derivative
        except BadDesign as reason:
            widen, failure = reason.too_narrow, reason
        narrow, wide = (band, wide) if widen else (narrow, band)
    if best is None:
        raise failure
    return best
