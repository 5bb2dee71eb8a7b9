"""A recursive operator's denominator as a product of tridiagonal factors (Kosloff et al. 2010, Appendix A).

Throughout, Dj f = f[j] + f[-j]. A factor is 1 + beta D1, and is called a pole.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev

from wavegpu._basics.types import Array

MAX_POLES = 3

# The kernels cut lines into tiles that overlap by as far as the factors couple cells. This is the most cells that fit.
MAX_COUPLING = 1100


class BadDesign(ValueError):
    """An operator cannot be made as it was asked for. `too_narrow` says that a wider band would help."""

    def __init__(self, message: str, too_narrow: bool = False) -> None:
        super().__init__(message)
        self.too_narrow = too_narrow


@dataclass(frozen=True, eq=False)
class PartialFractions:
    """An operator as in eq. 2 of Kosloff et al. (2010): c0 + c1 D1 + c2 D2 + ... + the sum of d / (1 + beta D1).

    Here Dj f = f[j] + f[-j]. For a first derivative, this acts on the difference of the nearest pair of samples.
    """

    c: Array
    d: Array
    beta: Array


def cosine_polynomial(centre: float, pairs: Array) -> Chebyshev:
    """Return the response of centre + pairs[0] D1 + pairs[1] D2 + ... to a plane wave, as a polynomial in cos(kh)."""
    return Chebyshev(np.r_[centre, 2 * pairs])


@dataclass(frozen=True, eq=False)
class Factors:
    """The inverse of a denominator: 1 / (1 + b1 D1 + b2 D2 + ...) = `gain` times the product of 1 / (1 + beta D1)."""

    gain: float
    betas: Array

    @classmethod
    def of(cls, denominator: Array) -> "Factors":
        """Factorise the denominator whose weights are (b1, b2, ...)."""
        polynomial = cosine_polynomial(1, denominator)
        roots: Array = np.real_if_close(polynomial.roots())  # from NumPy 2.5 on, real roots too have a complex type
        return cls(gain=1 / float(polynomial(0)), betas=-0.5 / roots)

    def check(self) -> None:
        """Raise `BadDesign` unless every beta is real, and far enough below 1/2 in size for the kernels."""
        listed = ", ".join(f"{beta:.4g}" for beta in self.betas)
        if np.iscomplexobj(self.betas):
            raise BadDesign(f"its poles are complex (beta = {listed}), so it has no tridiagonal form. Try a larger n.")
        if np.abs(self.betas).max() >= 0.5:
            raise BadDesign(f"it has a pole at a real wavenumber (beta = {listed}, not below 1/2). Narrow the band.")
        _, levels = self.reduction(np.dtype(float))
        if sum(stride for stride, _ in levels) > MAX_COUPLING:
            raise BadDesign(f"a pole is so near 1/2 (beta = {listed}) that it couples whole lines. Narrow the band.")

    def recursions(self) -> tuple[float, Array]:
        """Return the overall gain, and a ratio r for each factor, to solve the factors by recursion.

        A factor is solved by y[i] = x[i] + r y[i - 1] along a line, and then by the same backwards.
        """
        ratios = -2 * self.betas / (1 + np.sqrt(1 - 4 * self.betas**2))
        return self.gain * float(np.prod(1 + ratios**2)), ratios

    def overlap(self, dtype: np.dtype) -> int:
        """Return the number of cells after which the `recursions` have forgotten their start, to `dtype`'s rounding."""
        _, ratios = self.recursions()
        if len(ratios) == 0:
            return 0
        slowest_decay = np.log(np.maximum(np.abs(ratios), 1e-9)).max()
        return math.ceil(np.log(np.finfo(dtype).eps) / slowest_decay) + 2 * (len(ratios) - 1)

    def reduction(self, dtype: np.dtype) -> tuple[float, list[tuple[int, float]]]:
        """Return the overall gain, and a (stride, beta) for each level, to solve the factors by cyclic reduction.

        A level is x[i] -= beta (x[i - stride] + x[i + stride]). It doubles the distance of the coupling and about
        squares its size. The levels end where the rounding of `dtype` hides the coupling.
        """
        gain = self.gain
        levels = []
        for beta in map(float, self.betas):
            stride = 1
            while abs(beta) > np.finfo(dtype).eps:
                levels.append((stride, beta))
                diagonal = 1 - 2 * beta**2
                gain /= diagonal
                beta = -(beta**2) / diagonal
                stride *= 2
        return gain, levels
