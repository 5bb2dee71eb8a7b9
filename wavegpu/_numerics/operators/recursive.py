"""The recursive operators of Kosloff et al. (2010), and the Fourier operator that they approach."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from wavegpu._basics import checks
from wavegpu._numerics.operators.derivative import WAVENUMBERS, Derivative, Kind
from wavegpu._numerics.operators.explicit import Minimax
from wavegpu._numerics.operators.operator import Operator, check_band, widest_fit
from wavegpu._numerics.operators.remez import NOISE, Target, remez
from wavegpu._numerics.operators.tridiagonal import MAX_POLES, BadDesign

MAX_COEFFICIENTS = 16


@dataclass(frozen=True)
class Recursive(Operator):
    """The rational operator with `n` coefficients above and `m` below the line, fitted by Remez exchange.

    Each of the `m` costs one tridiagonal solve. It is fitted up to `band`, a fraction of Nyquist, or over the
    widest band whose phase error stays within `tolerance`. With neither, a simulation fits it to its wavelet,
    and on its own it takes the paper's 0.5%.
    """

    n: int = 3
    m: int = 1
    band: float | None = None
    tolerance: float | None = None

    def __post_init__(self) -> None:
        if checks.whole_number("n", self.n, 2) > MAX_COEFFICIENTS or checks.whole_number("m", self.m, 0) > MAX_POLES:
            raise ValueError(
                f"n={self.n}, m={self.m} is too large: the fit is ill-conditioned beyond n={MAX_COEFFICIENTS}, "
                f"m={MAX_POLES}. Try 3-1 or 4-2."
            )
        check_band(self.band, self.tolerance)

    @property
    def name(self) -> str:
        return f"recursive-{self.n}-{self.m}"

    def _design(self, kind: Kind, target: Target | None) -> Derivative:
        try:
            if self.band is not None:
                return self._fit(kind, Target.flat(self.band))
            if self.tolerance is not None or target is None:
                return widest_fit(lambda flat: self._fit(kind, flat), self.tolerance or 0.005)
            # A band so narrow that the fit is ill-determined is widened; one too wide for the poles is narrowed.
            for edge in (
                target.kh[-1],
                *sorted(np.pi * np.arange(0.1, 0.95, 0.1), key=lambda e: abs(e - target.kh[-1])),
            ):
                with suppress(BadDesign):
                    return self._fit(kind, Target(target.kh * edge / target.kh[-1], target.weight))
            return self._fit(kind, target)
        except BadDesign as reason:
            raise BadDesign(f"{self!r} has no usable {kind} derivative: {reason}") from None

    def _fit(self, kind: Kind, target: Target) -> Derivative:
        pairs = self.n - (kind == "second")
        if not self.m:
            return Minimax(2 * pairs + 1)._fit(kind, target)
        try:
            derivative = remez(kind, pairs, self.m, target)
        except np.linalg.LinAlgError:
            raise BadDesign("the exchange's equations are singular. Use a wider band or fewer coefficients.") from None
        try:
            derivative._factors.check()
            if derivative._ratio(WAVENUMBERS[:-1]).min() <= 0:
                raise BadDesign("its response changes sign, so short waves would grow. Use another band, n or m.")
        except BadDesign:
            if target.error(derivative) < 100 * NOISE:
                raise BadDesign("the band is too narrow to determine so many coefficients. Widen it.", True) from None
            raise
        return derivative


@dataclass(frozen=True)
class Fourier(Operator):
    """The pseudospectral derivative: exact up to Nyquist, by FFT of each line and its mirror images."""

    @property
    def name(self) -> str:
        return "fourier"

    def _design(self, kind: Kind, target: Target | None) -> Derivative:
        return Derivative(kind, np.zeros(0))
