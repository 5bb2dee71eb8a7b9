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
_PAPER_TOLERANCE = 0.005  # the phase error up to which the paper uses its operators


@dataclass(frozen=True)
class Recursive(Operator):
    """The rational operator of Kosloff et al. (2010), with `n` coefficients in its numerator and `m` below the line.

    Each of the `m` costs one tridiagonal solve. The operator is fitted by Remez exchange up to `band`, a fraction of
    Nyquist, or over the widest band in which its phase error stays within `tolerance`. With neither, a simulation fits
    it to its wavelet. Outside a simulation the tolerance is then the paper's 0.5%.
    """

    n: int = 3
    m: int = 1
    band: float | None = None
    tolerance: float | None = None

    def __post_init__(self) -> None:
        if (
            checks.whole_number("n", self.n, least=2) > MAX_COEFFICIENTS
            or checks.whole_number("m", self.m, least=0) > MAX_POLES
        ):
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
            if self.tolerance is None and target is not None:
                return self._fit_nearest_band(kind, target)
            return widest_fit(lambda flat: self._fit(kind, flat), self.tolerance or _PAPER_TOLERANCE)
        except BadDesign as reason:
            raise BadDesign(f"{self!r} has no usable {kind} derivative: {reason}") from None

    def _fit_nearest_band(self, kind: Kind, target: Target) -> Derivative:
        """Fit to a target, or if that fails, to the target stretched to the nearest band that works.

        So a band too narrow to determine the fit is widened, and one too wide for the poles is narrowed.
        """
        wanted_edge = target.kh[-1]
        other_edges = sorted(np.pi * np.arange(0.1, 0.95, 0.1), key=lambda edge: abs(edge - wanted_edge))
        for edge in (wanted_edge, *other_edges):
            with suppress(BadDesign):
                return self._fit(kind, Target(target.kh * edge / wanted_edge, target.weight))
        return self._fit(kind, target)  # to raise the reason why the wanted band fails

    def _fit(self, kind: Kind, target: Target) -> Derivative:
        """Return the Remez fit, or raise `BadDesign` if a simulation could not use it."""
        pairs = self.n - 1 if kind == "second" else self.n  # a second derivative's n counts the centre's a0 too
        if self.m == 0:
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
                message = "the band is too narrow to determine so many coefficients. Widen it."
                raise BadDesign(message, too_narrow=True) from None
            raise
        return derivative


@dataclass(frozen=True)
class Fourier(Operator):
    """The pseudospectral derivative, by an FFT of each line together with its mirror images. It is exact to Nyquist."""

    @property
    def name(self) -> str:
        return "fourier"

    def _design(self, kind: Kind, target: Target | None) -> Derivative:
        return Derivative(kind, np.zeros(0))
