"""A derivative as data, and what follows from its weights."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._numerics.integrators import INTEGRATORS
from wavegpu._numerics.operators.tridiagonal import Factors, PartialFractions, in_cosines

Kind = Literal["second", "staggered", "regular"]

KINDS = ("second", "staggered", "regular")

MAX_INLINE_RADIUS = 8  # explicit stencils up to this are compiled into the update (kMaxRadius in the kernels)
WAVENUMBERS = np.linspace(0, np.pi, 2049)


def offsets(kind: Kind, radius: int) -> Array:
    """Distances, in cells, from the output point to each pair of samples."""
    return np.arange(1, radius + 1) - (0.5 if kind == "staggered" else 0.0)


def order_of(kind: Kind) -> int:
    return 2 if kind == "second" else 1


def pair_responses(kind: Kind, radius: int, kh: Array) -> Array:
    """Each pair's response to a plane wave, relative to the exact derivative's: shape (kh, pair).

    The second derivative's pairs are f[j] + f[-j] - 2 f[0], so any weights leave a constant field alone.
    """
    x = offsets(kind, radius)
    cycles = np.multiply.outer(kh, x) / np.pi
    return (x * np.sinc(cycles / 2)) ** 2 if kind == "second" else 2 * x * np.sinc(cycles)


def denominator_responses(count: int, kh: Array) -> Array:
    return 2 * np.cos(np.multiply.outer(kh, np.arange(1, count + 1)))


@dataclass(frozen=True, eq=False)
class Derivative:
    """One derivative on a grid of unit spacing: N f / (1 + b1 D1 + b2 D2 + ...), Dj f = f[j] + f[-j].

    For a second derivative `numerator` is (a0, a1, ...) and N = a0 + a1 D1 + .... For a first derivative
    it holds the weights of the differences across the output point, nearest pair first. `denominator`
    is (b1, ...). The Fourier derivative has neither.
    """

    kind: Kind
    numerator: Array
    denominator: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def _from_pairs(cls, kind: Kind, pairs: Array, denominator: ArrayLike = ()) -> "Derivative":
        numerator = np.r_[-2 * pairs.sum(), pairs] if kind == "second" else np.array(pairs)
        lower = np.array(denominator, dtype=float)
        numerator.flags.writeable = lower.flags.writeable = False
        return cls(kind, numerator, lower)

    @property
    def _pairs(self) -> Array:
        return self.numerator[1:] if self.kind == "second" else self.numerator

    @property
    def _radius(self) -> int:
        return len(self._pairs)

    @property
    def _spectral(self) -> bool:
        return len(self.numerator) == 0

    @cached_property
    def _factors(self) -> Factors:
        return Factors.of(self.denominator)

    def partial_fractions(self) -> PartialFractions:
        """The same operator as an explicit part `c` and tridiagonal terms `d` / (1 + `beta` D1)."""
        if self._spectral:
            raise ValueError("The Fourier derivative has no weights, and so no partial fractions.")
        if self.kind == "second":
            above = in_cosines(self.numerator[0], self._pairs)
        else:  # every pair's difference is a multiple of the nearest pair's
            x = offsets(self.kind, self._radius)
            above = Chebyshev.interpolate(
                lambda y: np.sin(np.outer(np.arccos(y), x)) @ self._pairs / np.sin(np.arccos(y) * x[0]), len(x) - 1
            )
        below, betas = in_cosines(1, self.denominator), self._factors.betas
        whole, roots = (above // below).coef.astype(float), -0.5 / betas
        return PartialFractions(np.r_[whole[0], whole[1:] / 2], 2 * betas * above(roots) / below.deriv()(roots), betas)

    def _ratio(self, kh: Array) -> Array:
        """The response to exp(i k x), relative to the exact one."""
        if self._spectral:
            return np.ones_like(kh)
        below = 1 + denominator_responses(len(self.denominator), kh) @ self.denominator
        return pair_responses(self.kind, self._radius, kh) @ self._pairs / below

    def phase_velocity(self, kh: ArrayLike) -> Array:
        """Numerical over true phase velocity, at wavenumber times spacing (Nyquist is pi)."""
        ratio = self._ratio(np.asarray(kh, dtype=float))
        return np.sqrt(np.maximum(ratio, 0)) if self.kind == "second" else ratio

    def group_velocity(self, kh: ArrayLike) -> Array:
        """Numerical over true group velocity."""
        kh, step = np.asarray(kh, dtype=float), 1e-5
        slope = (self.phase_velocity(kh + step) - self.phase_velocity(kh - step)) / (2 * step)
        return self.phase_velocity(kh) + kh * slope

    def points_per_wavelength(self, error: float) -> float:
        """The coarsest sampling at which this and every longer wave keep their phase velocity to `error`."""
        error = checks.positive("error", error)
        kh = np.linspace(0, np.pi, 20001)
        bad = np.abs(self.phase_velocity(kh) - 1) > error
        if not bad.any():
            return 2.0
        first = int(np.argmax(bad))
        return float(2 * np.pi / kh[first - 1]) if first > 1 else np.inf

    @cached_property
    def max_wavenumber(self) -> float:
        """The largest numerical wavenumber times spacing, which sets the stable time step."""
        return float(np.abs(WAVENUMBERS * self.phase_velocity(WAVENUMBERS)).max())

    def stability_limit(self, ndim: int = 2, integrator: str = "leapfrog") -> float:
        """The largest stable Courant number v dt / h in a uniform medium with equal spacings."""
        limit = INTEGRATORS[checks.choice("integrator", integrator, INTEGRATORS)].stability_limit
        return float(limit / (self.max_wavenumber * np.sqrt(checks.whole_number("ndim", ndim))))

    def _grid_weights(self, spacing: float, dtype: np.dtype) -> Array:
        """Weights for `spacing` as (centre, pairs...), exactly representable in `dtype`.

        They are multiples of one quantum, so the centre is exactly -2 times the sum of the others. With
        any remainder a constant field would grow exponentially.
        """
        pairs = self._pairs / spacing ** order_of(self.kind)
        if self.kind != "second":
            return np.r_[0, pairs].astype(dtype)
        quantum = float(np.spacing(dtype.type(1.001 * max(abs(pairs.sum()), np.abs(pairs).max()))))
        pairs = np.round(pairs / quantum) * quantum
        return np.r_[-2 * pairs.sum(), pairs].astype(dtype)
