"""A recursive operator's denominator as tridiagonal factors (Kosloff et al. 2010, Appendix A)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Chebyshev

from wavegpu._basics.types import Array

MAX_POLES = 3

# The kernels cut lines into tiles that overlap by as far as the factors couple cells. This is the most that fits.
MAX_COUPLING = 1100


class BadDesign(ValueError):
    """An operator cannot be made as it was asked for."""

    def __init__(self, message: str, too_narrow: bool = False) -> None:
        super().__init__(message)
        self.too_narrow = too_narrow


@dataclass(frozen=True, eq=False)
class PartialFractions:
    """The paper's eq. 2: c0 + c1 D1 + c2 D2 + ... + the sum of d / (1 + beta D1), where Dj f = f[j] + f[-j].

    For a first derivative, this acts on the difference of the nearest pair of samples.
    """

    c: Array
    d: Array
    beta: Array


def in_cosines(centre: float, pairs: Array) -> Chebyshev:
    """The response of centre + pairs[0] D1 + pairs[1] D2 + ..., as a polynomial in cos(kh)."""
    return Chebyshev(np.r_[centre, 2 * pairs])


@dataclass(frozen=True, eq=False)
class Factors:
    """1 / (1 + b1 D1 + b2 D2 + ...) = gain times the product of 1 / (1 + beta D1)."""

    gain: float
    betas: Array

    @classmethod
    def of(cls, denominator: Array) -> "Factors":
        below = in_cosines(1, denominator)
        roots: Array = below.roots()
        return cls(1 / float(below(0)), -0.5 / roots)

    def check(self) -> None:
        listed = ", ".join(f"{beta:.4g}" for beta in self.betas)
        if np.iscomplexobj(self.betas):
            raise BadDesign(f"its poles are complex (beta = {listed}), so it has no tridiagonal form. Try a larger n.")
        if np.abs(self.betas).max() >= 0.5:
            raise BadDesign(f"it has a pole at a real wavenumber (beta = {listed}, not below 1/2). Narrow the band.")
        if sum(stride for stride, _ in self.reduction(np.dtype(float))[1]) > MAX_COUPLING:
            raise BadDesign(f"a pole is so near 1/2 (beta = {listed}) that it couples whole lines. Narrow the band.")

    def recursions(self) -> tuple[float, Array]:
        """(gain, r) such that each factor is y[i] = x[i] + r y[i - 1], then the same backwards."""
        ratios = -2 * self.betas / (1 + np.sqrt(1 - 4 * self.betas**2))
        return self.gain * float(np.prod(1 + ratios**2)), ratios

    def overlap(self, dtype: np.dtype) -> int:
        """After this many cells, the recursions have forgotten how they started."""
        decays = np.log(np.maximum(np.abs(self.recursions()[1]), 1e-9))
        return math.ceil(np.log(np.finfo(dtype).eps) / decays.max()) + 2 * (len(decays) - 1) if len(decays) else 0

    def reduction(self, dtype: np.dtype) -> tuple[float, list[tuple[int, float]]]:
        """(gain, levels) of cyclic reduction, each level being x[i] -= beta (x[i - stride] + x[i + stride]).

        A level doubles the distance of the coupling and about squares its size, until rounding hides it.
        """
        gain, levels = self.gain, []
        for beta in map(float, self.betas):
            stride = 1
            while abs(beta) > np.finfo(dtype).eps:
                levels.append((stride, beta))
                diagonal = 1 - 2 * beta**2
                gain, beta, stride = gain / diagonal, -(beta**2) / diagonal, 2 * stride
        return gain, levels
