"""Fitting an operator to the wavelet, and predicting the error that is left."""

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._numerics import sbp
from wavegpu._numerics.operators.derivative import MAX_INLINE_RADIUS, Derivative, Kind
from wavegpu._numerics.operators.explicit import Minimax
from wavegpu._numerics.operators.operator import Operator
from wavegpu._problem.worst_path import WorstPath

# "auto" takes the shortest minimax stencil of these that keeps the predicted misfit below AUTO_MISFIT, or a
# fifth of the tolerance.
AUTO_POINTS = (9, 11, 13, 15, 17)
AUTO_MISFIT = 2e-3


def fit_derivatives(
    operator: Operator, kind: Kind, worst_path: WorstPath, spacing: tuple[float, ...]
) -> tuple[Derivative, ...]:
    """One derivative per axis."""
    designs = {h: operator._design(kind, worst_path.target(h, kind)) for h in set(spacing)}
    return tuple(designs[h] for h in spacing)


def automatic(kind: Kind, worst_path: WorstPath, spacing: float, fewest_nodes: int, goal: float) -> Operator:
    target = worst_path.target(spacing, kind)
    operator = Minimax(AUTO_POINTS[0])
    for points in AUTO_POINTS[1:]:
        if points > fewest_nodes or worst_path.grid_misfit(operator._design(kind, target), spacing) < goal:
            break
        operator = Minimax(points)
    return operator


def midpoint_pairs(worst_path: WorstPath, derivative: Derivative, spacing: float) -> Array:
    """Those that interpolate beside a derivative (kInterpolationRadius in the kernels), with room for surface waves."""
    radius = MAX_INLINE_RADIUS if len(derivative.denominator) else min(derivative._radius, MAX_INLINE_RADIUS)
    kh = round(1.25 * 2 * np.pi * worst_path.spectrum.top_frequency * spacing / worst_path.speed, 2)
    return sbp.midpoint_pairs(MAX_INLINE_RADIUS if derivative._spectral else max(radius, sbp.RADIUS), kh)
