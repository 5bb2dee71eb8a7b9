"""The weights of one spatial derivative, and its dispersion and stability."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._numerics.integrators import INTEGRATORS
from wavegpu._numerics.operators.tridiagonal import Factors, PartialFractions, cosine_polynomial

# A second derivative, a first derivative midway between samples, or a first derivative on the samples themselves.
Kind = Literal["second", "staggered", "regular"]
KINDS = ("second", "staggered", "regular")

MAX_INLINE_RADIUS = 8  # explicit stencils up to this radius are compiled into the update (kMaxRadius in the kernels)
WAVENUMBERS = np.linspace(0, np.pi, 2049)  # the values of kh at which a response is checked


def offsets(kind: Kind, radius: int) -> Array:
    """Return the distances, in cells, from the output point to each pair of samples of a stencil."""
    return np.arange(1, radius + 1) - (0.5 if kind == "staggered" else 0.0)


def order_of(kind: Kind) -> int:
    """Return how many times a derivative of this kind differentiates."""
    return 2 if kind == "second" else 1


def pair_responses(kind: Kind, radius: int, kh: Array) -> Array:
    """Return each pair's response to a plane wave over the exact derivative's, as (kh, pair).

    A first derivative's pairs are f[j] - f[-j]. A second derivative's are f[j] + f[-j] - 2 f[0], so that any weights
    leave a constant field alone.
    """
    x = offsets(kind, radius)
    half_cycles = np.multiply.outer(kh, x) / np.pi
    return (x * np.sinc(half_cycles / 2)) ** 2 if kind == "second" else 2 * x * np.sinc(half_cycles)


def denominator_responses(count: int, kh: Array) -> Array:
    """Return the response to a plane wave of f[j] + f[-j], for j from 1 to `count`, as (kh, j)."""
    return 2 * np.cos(np.multiply.outer(kh, np.arange(1, count + 1)))


@dataclass(frozen=True, eq=False)
class Derivative:
    """One derivative on a grid of unit spacing: N f / (1 + b1 D1 + b2 D2 + ...), where Dj f = f[j] + f[-j].

    That is eq. 1 or eq. 5 of Kosloff et al. (2010). An explicit stencil has no b.

    Attributes:
        kind: "second", or for a first derivative "staggered" or "regular".
        numerator: for a second derivative (a0, a1, ...), with N = a0 + a1 D1 + .... For a first derivative, the weights
            of the differences across the output point, nearest pair first. It is empty for the Fourier derivative.
        denominator: (b1, b2, ...).
    """

    kind: Kind
    numerator: Array
    denominator: Array = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def _from_pairs(cls, kind: Kind, pairs: Array, denominator: ArrayLike = ()) -> "Derivative":
        """Return the derivative with these weights for the pairs of `pair_responses`, in read-only arrays."""
        a = np.r_[-2 * pairs.sum(), pairs] if kind == "second" else np.array(pairs)
        b = np.array(denominator, dtype=float)
        a.flags.writeable = False
        b.flags.writeable = False
        return cls(kind, a, b)

    @property
    def _pairs(self) -> Array:
        """The numerator's weights for the pairs of samples, without the centre's."""
        return self.numerator[1:] if self.kind == "second" else self.numerator

    @property
    def _radius(self) -> int:
        return len(self._pairs)

    @property
    def _spectral(self) -> bool:
        """Whether this is the Fourier derivative."""
        return len(self.numerator) == 0

    @cached_property
    def _factors(self) -> Factors:
        return Factors.of(self.denominator)

    def partial_fractions(self) -> PartialFractions:
        """Return the same operator as an explicit part `c` and tridiagonal terms `d` / (1 + `beta` D1)."""
        if self._spectral:
            raise ValueError("The Fourier derivative has no weights, and so no partial fractions.")
        numerator = self._numerator_polynomial()
        denominator = cosine_polynomial(1, self.denominator)
        quotient = (numerator // denominator).coef.astype(float)
        betas = self._factors.betas
        roots = -0.5 / betas
        residues = 2 * betas * numerator(roots) / denominator.deriv()(roots)
        return PartialFractions(c=np.r_[quotient[0], quotient[1:] / 2], d=residues, beta=betas)

    def _numerator_polynomial(self) -> Chebyshev:
        """Return the numerator's response as a polynomial in cos(kh).

        For a first derivative it is divided by the response of the nearest pair, of which every pair's is a multiple.
        """
        if self.kind == "second":
            return cosine_polynomial(self.numerator[0], self._pairs)
        x = offsets(self.kind, self._radius)

        def response(cosine: Array) -> Array:
            kh = np.arccos(cosine)
            return np.sin(np.outer(kh, x)) @ self._pairs / np.sin(kh * x[0])

        return Chebyshev.interpolate(response, len(x) - 1)

    def _ratio(self, kh: Array) -> Array:
        """Return the response to the plane wave exp(i k x), over that of the exact derivative."""
        if self._spectral:
            return np.ones_like(kh)
        denominator = 1 + denominator_responses(len(self.denominator), kh) @ self.denominator
        return pair_responses(self.kind, self._radius, kh) @ self._pairs / denominator

    def phase_velocity(self, kh: ArrayLike) -> Array:
        """Return the numerical over the true phase velocity, at wavenumber times spacing `kh` (Nyquist is pi)."""
        ratio = self._ratio(np.asarray(kh, dtype=float))
        return np.sqrt(np.maximum(ratio, 0)) if self.kind == "second" else ratio

    def group_velocity(self, kh: ArrayLike) -> Array:
        """Return the numerical over the true group velocity, at wavenumber times spacing `kh` (Nyquist is pi)."""
        kh = np.asarray(kh, dtype=float)
        step = 1e-5
        slope = (self.phase_velocity(kh + step) - self.phase_velocity(kh - step)) / (2 * step)
        return self.phase_velocity(kh) + kh * slope

    def points_per_wavelength(self, error: float) -> float:
        """Return the fewest points per wavelength down to which every wave's relative phase error is within `error`."""
        error = checks.positive("error", error)
        kh = np.linspace(0, np.pi, 20001)
        too_large = np.abs(self.phase_velocity(kh) - 1) > error
        if not too_large.any():
            return 2.0
        first = int(np.argmax(too_large))
        return float(2 * np.pi / kh[first - 1]) if first > 1 else np.inf

    @cached_property
    def max_wavenumber(self) -> float:
        """The largest numerical wavenumber times spacing, which sets the stable time step."""
        return float(np.abs(WAVENUMBERS * self.phase_velocity(WAVENUMBERS)).max())

    def stability_limit(self, ndim: int = 2, integrator: str = "leapfrog") -> float:
        """Return the CFL limit: the largest stable Courant number v dt / h in a uniform medium with equal spacings."""
        limit = INTEGRATORS[checks.choice("integrator", integrator, INTEGRATORS)].stability_limit
        return float(limit / (self.max_wavenumber * np.sqrt(checks.whole_number("ndim", ndim))))

    def _grid_weights(self, spacing: float, dtype: np.dtype) -> Array:
        """Return the numerator's weights on a grid of `spacing`, as (centre, pairs...) in `dtype`.

        A second derivative's weights are rounded to multiples of one quantum, so that the centre is exactly -2 times
        the sum of the others. With any remainder, a constant field would grow exponentially.
        """
        pairs = self._pairs / spacing ** order_of(self.kind)
        if self.kind != "second":
            return np.r_[0, pairs].astype(dtype)
        largest = max(abs(pairs.sum()), np.abs(pairs).max())
        quantum = float(np.spacing(dtype.type(1.001 * largest)))
        pairs = np.round(pairs / quantum) * quantum
        return np.r_[-2 * pairs.sum(), pairs].astype(dtype)
