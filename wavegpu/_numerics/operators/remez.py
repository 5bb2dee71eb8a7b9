"""Minimax fits of explicit and rational derivatives, by Remez exchange (Kosloff et al. 2010, "Operator design")."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._numerics.operators.derivative import Derivative, Kind, denominator_responses, pair_responses

NOISE = 1e-11  # errors below this are rounding noise, whose extrema would lead the exchange astray
_MAX_EXCHANGES = 40
_FLAT_WAVENUMBERS = 1201


@dataclass(frozen=True, eq=False)
class Target:
    """What a design minimises: the largest of `weight` times the relative error, over the wavenumbers `kh`.

    A windowed operator has too few parameters to level its error. It minimises the norm of `residuals` instead, if
    there is such a function, which returns the error that a derivative leaves in the wavelet.
    """

    kh: Array
    weight: Array
    residuals: Callable[[Derivative], Array] | None = None

    @classmethod
    def flat(cls, band: float) -> "Target":
        """Return the target that weights all wavenumbers alike up to `band`, a fraction of Nyquist."""
        return cls(np.linspace(0, band * np.pi, _FLAT_WAVENUMBERS), np.ones(_FLAT_WAVENUMBERS))

    def error(self, derivative: Derivative) -> float:
        """Return a derivative's largest weighted error of the phase velocity."""
        return float(np.abs(self.weight * (derivative.phase_velocity(self.kh) - 1)).max())


def remez(kind: Kind, radius: int, poles: int, target: Target) -> Derivative:
    """Return the derivative with `radius` pairs and `poles` denominator terms whose weighted error equioscillates.

    The error is relative: N / (k^q B) - 1, for a numerator N, a denominator B and a derivative of order q. The paper's
    eq. 4 has the absolute error, but its Table 1 is a fit of the relative one. The equations are linear in the weights
    once the B that multiplies the ripple is taken from the iteration before.
    """
    numerator_terms = pair_responses(kind, radius, target.kh)
    denominator_terms = denominator_responses(poles, target.kh)
    matrix = np.hstack([numerator_terms, -denominator_terms])
    count = radius + poles + 1  # the unknowns are the weights and the ripple's size
    signs = (-1.0) ** np.arange(count)

    # Weighted least squares come close to the answer, and give the first set of extrema.
    weights = np.linalg.lstsq(matrix * target.weight[:, None], target.weight, rcond=None)[0]
    best_weights = weights
    best_error = np.inf
    for _ in range(_MAX_EXCHANGES):
        denominator = 1 + denominator_terms @ weights[radius:]
        error = target.weight * (numerator_terms @ weights[:radius] / denominator - 1)
        largest = np.abs(error).max()
        if largest < best_error:
            best_weights = weights
            best_error = largest
        extrema = _alternating_extrema(error, count)
        if len(extrema) < count or best_error < NOISE:
            break
        if largest < (1 + 1e-6) * np.abs(error[extrema]).min():  # the extrema are level
            break
        ripple = signs * denominator[extrema] / target.weight[extrema]
        weights = np.linalg.solve(np.column_stack([matrix[extrema], ripple]), np.ones(count))[:-1]
    return Derivative._from_pairs(kind, best_weights[:radius], best_weights[radius:])


def _alternating_extrema(error: Array, count: int) -> list[int]:
    """Return the indices of up to `count` successive extrema of alternating sign, which include the largest."""
    size = np.abs(error)
    sign_changes = np.r_[0, np.flatnonzero(np.diff(error > 0)) + 1, len(error)]
    extrema = [int(start + np.argmax(size[start:stop])) for start, stop in pairwise(sign_changes)]
    while len(extrema) > count:
        extrema.pop(0 if size[extrema[0]] < size[extrema[-1]] else -1)
    return extrema
