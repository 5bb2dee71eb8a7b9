"""The windowed convolutional differentiators of Li et al. (2010) and Li et al. (2012)."""

import decimal
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._numerics.operators.derivative import Derivative, Kind, offsets, order_of, pair_responses
from wavegpu._numerics.operators.operator import MAX_RADIUS, Operator, check_band, odd_length
from wavegpu._numerics.operators.remez import Target

# Per free parameter: the values to start the search from, and its bounds.
Search = dict[str, tuple[list[float], tuple[float, float]]]


class Windowed(Operator):
    """A long differentiator, cut short and tapered. Parameters left as None are optimised for the band."""

    points: int
    band: float | None

    def _optimised(
        self, kind: Kind, target: Target, search: Search, pairs: Callable[..., Array]
    ) -> tuple[float, Derivative]:
        """The least error, and the derivative that has it."""
        from scipy.optimize import least_squares, minimize  # slow to import

        given = {name: getattr(self, name) for name in search if getattr(self, name) is not None}
        free = [name for name in search if name not in given]
        step = max(1, len(target.kh) // (100 + 4 * self.points))
        responses = pair_responses(kind, self.points // 2, target.kh[::-step])

        def derivative(values: Array) -> Derivative:
            return Derivative._from_pairs(kind, pairs(**given, **dict(zip(free, values, strict=True))))

        def residuals(values: Array) -> Array:
            if target.residuals:
                return target.residuals(derivative(values))
            return target.weight[::-step] * (responses @ derivative(values)._pairs - 1)

        def error(values: Array) -> float:
            return float(np.log(np.linalg.norm(residuals(values), 2 if target.residuals else np.inf) + 1e-14))

        found = sorted(map(np.array, itertools.product(*(search[name][0] for name in free))), key=error)[:3]
        if free:
            bounds = np.array([search[name][1] for name in free])
            found += [
                least_squares(residuals, x, bounds=bounds.T, x_scale="jac", gtol=None, max_nfev=40).x for x in found
            ]
            if not target.residuals:  # from the least squares to the least maximum
                found += [minimize(error, x, method="Nelder-Mead", bounds=bounds).x for x in found[-3:]]
        best = min(found, key=error)
        return error(best), derivative(best)

    def _target(self, target: Target | None, default_band: float) -> Target:
        return target if target is not None and self.band is None else Target.flat(self.band or default_band)


@cache
def polynomial_pairs(kind: Kind, radius: int, support: int) -> Array:
    """The innermost weights of the derivative at 0 of the polynomial through `support` samples.

    Sample i has the weight sum_j P_j(x_i) P_j^(q)(0) / |P_j|^2, where P_j+1 = x P_j - beta_j P_j-1 are orthogonal
    on the samples. The recurrence loses digits at high degree, so it runs in decimals with plenty.
    """
    count = support - (kind == "staggered")
    with decimal.localcontext(prec=40 + 2 * radius):
        x = np.array([decimal.Decimal(value) for value in offsets(kind, radius)])
        older, values, total = 0 * x, x**0, 0 * x
        older_at_zero, at_zero = 0 * x[:1].repeat(3), np.array([decimal.Decimal(v) for v in (1, 0, 0)])  # P, P', P''
        norm, beta = decimal.Decimal(count), decimal.Decimal(0)
        for j in range(1, count + 1):
            total = total + values * at_zero[order_of(kind)] / norm
            older, values = values, x * values - beta * older
            older_at_zero, at_zero = at_zero, np.array([0, at_zero[0], 2 * at_zero[1]]) - beta * older_at_zero
            beta = decimal.Decimal(j**2 * (count**2 - j**2)) / (16 * j**2 - 4)  # |P_j|^2 / |P_j-1|^2
            norm *= beta
        return total.astype(float)


@dataclass(frozen=True)
class CGOPD(Windowed):
    """The convolutional generalised orthogonal polynomial differentiator of Li et al. (2010).

    It is fitted over `support` samples, cut to `points`, and multiplied by the window c exp(-a n^2), n in samples.
    Without `band`, a fraction of Nyquist, a simulation optimises these for its
    wavelet; on its own the operator takes the paper's 3.5 points per wavelength.
    """

    points: int = 9
    band: float | None = None
    a: float | None = None
    c: float | None = None
    support: int | None = None

    def __post_init__(self) -> None:
        odd_length(self.points)
        check_band(self.band)
        if self.a is not None and not 0 <= checks.finite("a", self.a) <= 10:
            raise ValueError(f"a={self.a} must lie between 0 and 10: the window is c exp(-a n^2), n in samples.")
        if self.c is not None:
            checks.positive("c", self.c)
        longest = 16 * MAX_RADIUS + 1
        if self.support is not None and checks.whole_number("support", self.support) not in range(
            self.points, longest + 1, 2
        ):
            raise ValueError(f"support={self.support} must be odd, and between points={self.points} and {longest}.")

    @property
    def name(self) -> str:
        return f"cgopd-{self.points}"

    def _design(self, kind: Kind, target: Target | None) -> Derivative:
        radius = self.points // 2
        search = {"a": ([0.0, *np.geomspace(0.02 / radius**2, 0.75, 12)], (0.0, 0.75)), "c": ([1.0], (0.5, 2.0))}

        def pairs(support: int, a: float, c: float) -> Array:
            return c * polynomial_pairs(kind, radius, support) * np.exp(-a * offsets(kind, radius) ** 2)

        supports = [self.points + 2 * extra for extra in (3 * radius, radius, 2, 1, 0)]
        fits = (
            self._optimised(kind, self._target(target, 2 / 3.5), search, partial(pairs, support))
            for support in ([self.support] if self.support else supports if self.a is None else supports[:1])
        )
        return min(fits, key=lambda fit: fit[0])[1]


def shannon_pairs(kind: Kind, radius: int, sigma: float) -> Array:
    """The derivative of the regularised Shannon kernel sinc(x) exp(-x^2 / 2 sigma^2), at each pair."""
    x = offsets(kind, radius)
    sinc, slope = np.sinc(x), (np.cos(np.pi * x) - np.sinc(x)) / x
    gaussian, decay = np.exp(-(x**2) / (2 * sigma**2)), x / sigma**2
    if kind == "second":  # sinc is zero at these points
        return -2 * slope * (1 / x + decay) * gaussian
    return (decay * sinc - slope) * gaussian


@dataclass(frozen=True)
class DSC(Windowed):
    """The discrete singular convolution differentiator of Li et al. (2012), of `points` samples.

    The Shannon kernel is regularised by a Gaussian of `sigma` cells, and multiplied by the window
    (2 alpha - 1 + 2 (1 - alpha) cos^2(pi n / (2 W + 4)))^(beta / 2), W being the half length. Without `band`, a
    fraction of Nyquist, a simulation optimises them for its wavelet; on its own the operator takes the paper's
    4.81 points per wavelength.
    """

    points: int = 9
    band: float | None = None
    sigma: float | None = None
    alpha: float | None = None
    beta: float | None = None

    def __post_init__(self) -> None:
        odd_length(self.points)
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

        search = {
            "sigma": ([radius * share for share in (0.4, 0.6, 1.0, 1.6, 4.0)], (0.3, 100.0 * radius)),
            "alpha": ([0.5, 0.55, 0.7], (0.5, 1.0)),
            "beta": ([1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0], (0.0, 40.0)),
        }
        return self._optimised(kind, self._target(target, 2 / 4.81), search, pairs)[1]
