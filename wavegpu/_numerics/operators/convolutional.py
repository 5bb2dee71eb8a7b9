"""The windowed convolutional differentiators of Li et al. (2010) and Li et al. (2012)."""

import decimal
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._numerics.operators.derivative import Derivative, Kind, offsets, order_of, pair_responses
from wavegpu._numerics.operators.operator import MAX_RADIUS, Operator, check_band, check_points
from wavegpu._numerics.operators.remez import Target

# The bands, as fractions of Nyquist, of the papers' 3.5 and 4.81 points per wavelength.
_CGOPD_BAND = 2 / 3.5
_DSC_BAND = 2 / 4.81
_MAX_SUPPORT = 16 * MAX_RADIUS + 1
_REFINED_STARTS = 3  # how many of the best starting points of a search are refined


class _SearchRange(NamedTuple):
    """Where the optimum of one parameter of a window is looked for."""

    starts: list[float]
    bounds: tuple[float, float]


class _WindowFit(NamedTuple):
    log_error: float
    derivative: Derivative


class Windowed(Operator):
    """A long differentiator that is cut short and tapered by a window. Parameters left as None are optimised."""

    points: int
    band: float | None

    def _target(self, target: Target | None, default_band: float) -> Target:
        """Return the target of the user's `band`, or else the simulation's `target`, or else that of `default_band`."""
        if self.band is None and target is not None:
            return target
        return Target.flat(self.band or default_band)

    def _optimise(
        self, kind: Kind, target: Target, search: Mapping[str, _SearchRange], pairs: Callable[..., Array]
    ) -> _WindowFit:
        """Return the best derivative over those parameters in `search` that the user has left as None.

        `pairs` takes all the parameters in `search` by name, and returns the weights. Every combination of the starting
        values is tried, and the best few are refined.
        """
        from scipy.optimize import least_squares, minimize  # slow to import

        fixed = {name: getattr(self, name) for name in search if getattr(self, name) is not None}
        free = [name for name in search if name not in fixed]
        # Some of the wavenumbers are enough. They are counted from the band's edge, where the error is largest.
        stride = max(1, len(target.kh) // (100 + 4 * self.points))
        responses = pair_responses(kind, self.points // 2, target.kh[::-stride])
        is_minimax = target.residuals is None

        def derivative(parameters: Array) -> Derivative:
            return Derivative._from_pairs(kind, pairs(**fixed, **dict(zip(free, parameters, strict=True))))

        def residuals(parameters: Array) -> Array:
            if target.residuals:
                return target.residuals(derivative(parameters))
            return target.weight[::-stride] * (responses @ derivative(parameters)._pairs - 1)

        def log_error(parameters: Array) -> float:
            return float(np.log(np.linalg.norm(residuals(parameters), np.inf if is_minimax else 2) + 1e-14))

        combinations = itertools.product(*(search[name].starts for name in free))
        starts = sorted(map(np.array, combinations), key=log_error)[:_REFINED_STARTS]
        candidates = list(starts)
        if free:
            bounds = np.array([search[name].bounds for name in free])
            candidates += [
                least_squares(residuals, start, bounds=bounds.T, x_scale="jac", gtol=None, max_nfev=40).x
                for start in starts
            ]
            if is_minimax:  # go on from the least squares to the least maximum
                candidates += [
                    minimize(log_error, start, method="Nelder-Mead", bounds=bounds).x
                    for start in candidates[-_REFINED_STARTS:]
                ]
        best = min(candidates, key=log_error)
        return _WindowFit(log_error(best), derivative(best))


@cache
def polynomial_pairs(kind: Kind, radius: int, support: int) -> Array:
    """Return the innermost `radius` weights of the derivative, at 0, of the polynomial through `support` samples.

    For a derivative of order q, sample i has the weight sum_j P_j(x_i) P_j^(q)(0) / |P_j|^2. The polynomials
    P_j+1 = x P_j - beta_j P_j-1 are orthogonal on the samples. This is the working reading of eq. 6 of Li et al.
    (2010). The recurrence loses digits at a high degree, so it runs in decimals that have plenty.
    """
    count = support - 1 if kind == "staggered" else support
    with decimal.localcontext(prec=40 + 2 * radius):
        x = np.array([Decimal(offset) for offset in offsets(kind, radius)])
        weights = 0 * x
        # P_j and P_j-1 on the samples, and the values (P, P', P'') of each at zero.
        polynomial, previous = x**0, 0 * x
        at_zero = np.array([Decimal(1), Decimal(0), Decimal(0)])
        previous_at_zero = 0 * at_zero
        squared_norm = Decimal(count)
        beta = Decimal(0)
        for j in range(1, count + 1):
            weights = weights + polynomial * at_zero[order_of(kind)] / squared_norm
            polynomial, previous = x * polynomial - beta * previous, polynomial
            times_x_at_zero = np.array([0, at_zero[0], 2 * at_zero[1]])  # x P and its two derivatives
            at_zero, previous_at_zero = times_x_at_zero - beta * previous_at_zero, at_zero
            beta = Decimal(j**2 * (count**2 - j**2)) / (16 * j**2 - 4)  # |P_j|^2 / |P_j-1|^2
            squared_norm *= beta
        return weights.astype(float)


@dataclass(frozen=True)
class CGOPD(Windowed):
    """The convolutional generalised orthogonal polynomial differentiator of Li et al. (2010).

    A polynomial through `support` samples is differentiated. Its weights are cut to `points` samples, and multiplied by
    the window c exp(-a n^2), with n in samples. Whichever of `a`, `c` and `support` is None is optimised up to `band`,
    a fraction of Nyquist. Without a band, a simulation optimises them for its wavelet. Outside a simulation the band is
    then the paper's 3.5 points per wavelength.
    """

    points: int = 9
    band: float | None = None
    a: float | None = None
    c: float | None = None
    support: int | None = None

    def __post_init__(self) -> None:
        check_points(self.points)
        check_band(self.band)
        if self.a is not None and not 0 <= checks.finite("a", self.a) <= 10:
            raise ValueError(f"a={self.a} must lie between 0 and 10: the window is c exp(-a n^2), n in samples.")
        if self.c is not None:
            checks.positive("c", self.c)
        if self.support is not None:
            support = checks.whole_number("support", self.support)
            if support % 2 == 0 or not self.points <= support <= _MAX_SUPPORT:
                raise ValueError(f"support={support} must be odd, and between points={self.points} and {_MAX_SUPPORT}.")

    @property
    def name(self) -> str:
        return f"cgopd-{self.points}"

    def _design(self, kind: Kind, target: Target | None) -> Derivative:
        radius = self.points // 2
        search = {
            "a": _SearchRange([0.0, *np.geomspace(0.02 / radius**2, 0.75, 12)], bounds=(0.0, 0.75)),
            "c": _SearchRange([1.0], bounds=(0.5, 2.0)),
        }

        def pairs(support: int, a: float, c: float) -> Array:
            return c * polynomial_pairs(kind, radius, support) * np.exp(-a * offsets(kind, radius) ** 2)

        target = self._target(target, _CGOPD_BAND)
        fits = [self._optimise(kind, target, search, partial(pairs, support)) for support in self._supports()]
        return min(fits, key=lambda fit: fit.log_error).derivative

    def _supports(self) -> list[int]:
        """Return the supports to try. A window whose `a` is given tapers the longest of them."""
        if self.support is not None:
            return [self.support]
        radius = self.points // 2
        supports = [self.points + 2 * extra_pairs for extra_pairs in (3 * radius, radius, 2, 1, 0)]
        return supports if self.a is None else supports[:1]


def shannon_pairs(kind: Kind, radius: int, sigma: float) -> Array:
    """Return each pair's weight: a derivative of the regularised Shannon kernel sinc(x) exp(-x^2 / 2 sigma^2)."""
    x = offsets(kind, radius)
    sinc = np.sinc(x)
    sinc_slope = (np.cos(np.pi * x) - sinc) / x
    gaussian = np.exp(-(x**2) / (2 * sigma**2))
    decay_rate = x / sigma**2  # of the Gaussian
    if kind == "second":  # the sinc is zero at these whole offsets
        return -2 * sinc_slope * (1 / x + decay_rate) * gaussian
    return (decay_rate * sinc - sinc_slope) * gaussian


@dataclass(frozen=True)
class DSC(Windowed):
    """The discrete singular convolution differentiator of Li et al. (2012), with `points` samples.

    The Shannon kernel is regularised by a Gaussian of `sigma` cells, and multiplied by the window
    (2 alpha - 1 + 2 (1 - alpha) cos^2(pi n / (2 W + 4)))^(beta / 2), where W is the half length. Whichever of `sigma`,
    `alpha` and `beta` is None is optimised up to `band`, a fraction of Nyquist. Without a band, a simulation optimises
    them for its wavelet. Outside a simulation the band is then the paper's 4.81 points per wavelength.
    """

    points: int = 9
    band: float | None = None
    sigma: float | None = None
    alpha: float | None = None
    beta: float | None = None

    def __post_init__(self) -> None:
        check_points(self.points)
        check_band(self.band)
        if self.sigma is not None:
            checks.positive("sigma", self.sigma)
        if self.alpha is not None and not 0.5 <= checks.finite("alpha", self.alpha) <= 1:
            raise ValueError(f"alpha={self.alpha} must lie between 0.5 (Hanning's window) and 1 (no window).")
        if self.beta is not None and checks.finite("beta", self.beta) < 0:
            raise ValueError(f"beta={self.beta} must not be negative.")

    @property
    def name(self) -> str:
        return f"dsc-{self.points}"

    def _design(self, kind: Kind, target: Target | None) -> Derivative:
        radius = self.points // 2
        hanning = np.cos(np.pi * offsets(kind, radius) / (2 * radius + 4)) ** 2

        def pairs(sigma: float, alpha: float, beta: float) -> Array:
            return shannon_pairs(kind, radius, sigma) * (2 * alpha - 1 + 2 * (1 - alpha) * hanning) ** (beta / 2)

        sigmas = [radius * share for share in (0.4, 0.6, 1.0, 1.6, 4.0)]
        search = {
            "sigma": _SearchRange(sigmas, bounds=(0.3, 100.0 * radius)),
            "alpha": _SearchRange([0.5, 0.55, 0.7], bounds=(0.5, 1.0)),
            "beta": _SearchRange([1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0], bounds=(0.0, 40.0)),
        }
        return self._optimise(kind, self._target(target, _DSC_BAND), search, pairs).derivative
