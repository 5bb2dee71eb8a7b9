"""The base class of the families of operators, and the checks and the search that they share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from wavegpu._basics import checks
from wavegpu._numerics.operators.derivative import Derivative, Kind
from wavegpu._numerics.operators.remez import Target
from wavegpu._numerics.operators.tridiagonal import BadDesign

# The radius of the longest numerator that the kernels hold (kMaxTaps in kernels/physics/program.h).
MAX_RADIUS = 256


class Operator(ABC):
    """A recipe for spatial derivatives, which `operator=` accepts."""

    @property
    @abstractmethod
    def name(self) -> str:
        """The name that `operator=` takes for this family and size."""

    @abstractmethod
    def _design(self, kind: Kind, target: Target | None) -> Derivative:
        """Return a derivative whose free parameters are fitted to `target`, or with None to the family's default."""

    def _best_sampling(self, kind: Kind, error: float) -> float:
        """Return the fewest points per wavelength for a phase error, with the free parameters fitted for just that."""
        try:
            return widest_fit(lambda flat: self._design(kind, flat), error, bisections=9).points_per_wavelength(error)
        except BadDesign:
            return math.inf

    def second_derivative(self) -> Derivative:
        """Return the second derivative on a grid of unit spacing."""
        return self._design("second", None)

    def first_derivative(self, staggered: bool = True) -> Derivative:
        """Return the first derivative on a grid of unit spacing: midway between samples if `staggered`, or on them."""
        return self._design("staggered" if staggered else "regular", None)


def check_points(points: int) -> None:
    """Refuse a stencil's length unless it is odd and within what the kernels hold."""
    points = checks.whole_number("points", points, least=3)
    if points % 2 == 0 or points > 2 * MAX_RADIUS + 1:
        raise ValueError(f"points={points} must be odd and at most {2 * MAX_RADIUS + 1}, such as 9.")


def check_band(band: float | None, tolerance: float | None = None) -> None:
    """Refuse a band or a tolerance that is out of range, or the two together."""
    if band is not None and not 0 < checks.finite("band", band) < 1:
        raise ValueError(f"band={band} must lie between 0 and 1: it is the fitted fraction of Nyquist.")
    if tolerance is not None and not 1e-9 <= checks.finite("tolerance", tolerance) <= 0.2:
        raise ValueError(f"tolerance={tolerance} must lie between 1e-9 and 0.2: 0.005 is a 0.5% phase error.")
    if band is not None and tolerance is not None:
        raise ValueError(f"band={band} and tolerance={tolerance} each fix the other. Give one of them.")


def widest_fit(fit: Callable[[Target], Derivative], tolerance: float, bisections: int = 14) -> Derivative:
    """Return the fit over the widest flat band in which its phase error stays within `tolerance`, by bisection."""
    narrow, wide = 0.0, 1.0
    best = None
    failure = BadDesign(f"tolerance={tolerance:g} is out of reach in any band. Use a longer operator.")
    for _ in range(bisections):
        band = (narrow + wide) / 2
        target = Target.flat(band)
        try:
            derivative = fit(target)
        except BadDesign as reason:
            failure = reason
            widen = reason.too_narrow
        else:
            widen = target.error(derivative) <= tolerance
            if widen:
                best = derivative
        if widen:
            narrow = band
        else:
            wide = band
    if best is None:
        raise failure
    return best
