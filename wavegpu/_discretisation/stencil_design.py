"""Fitting an operator's stencils to the wavelet, and choosing the shortest one that is accurate enough."""

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._numerics import sbp
from wavegpu._numerics.operators.derivative import MAX_INLINE_RADIUS, Derivative, Kind
from wavegpu._numerics.operators.explicit import Minimax
from wavegpu._numerics.operators.operator import Operator
from wavegpu._problem.worst_path import WorstPath

# "auto" takes the shortest minimax stencil of these that keeps the predicted misfit below AUTO_MISFIT, or below a
# fifth of the tolerance if that is less.
AUTO_POINTS = (9, 11, 13, 15, 17)
AUTO_MISFIT = 2e-3

SURFACE_WAVE_ROOM = 1.25  # times the body waves' highest wavenumber, up to which an interpolation is fitted


def fit_derivatives(
    operator: Operator, kind: Kind, worst_path: WorstPath, spacing: tuple[float, ...]
) -> tuple[Derivative, ...]:
    """Return the operator's derivative for each axis, fitted to the worst path at that axis's spacing."""
    designs = {h: operator._design(kind, worst_path.target(h, kind)) for h in set(spacing)}
    return tuple(designs[h] for h in spacing)


def automatic_operator(kind: Kind, worst_path: WorstPath, spacing: float, fewest_nodes: int, goal: float) -> Operator:
    """Return the shortest minimax operator whose misfit is below a goal, or else the longest that the grid holds."""
    target = worst_path.target(spacing, kind)
    operator = Minimax(AUTO_POINTS[0])
    for points in AUTO_POINTS[1:]:
        if points > fewest_nodes or worst_path.grid_misfit(operator._design(kind, target), spacing) < goal:
            break
        operator = Minimax(points)
    return operator


def midpoint_pairs(worst_path: WorstPath, derivative: Derivative, spacing: float) -> Array:
    """Return the weights, one for each pair of points, that interpolate to midpoints beside a derivative.

    Their number is kInterpolationRadius in the kernels.
    """
    if derivative._spectral or len(derivative.denominator):
        radius = MAX_INLINE_RADIUS
    else:
        radius = max(min(derivative._radius, MAX_INLINE_RADIUS), sbp.RADIUS)
    kh = round(SURFACE_WAVE_ROOM * 2 * np.pi * worst_path.spectrum.top_frequency * spacing / worst_path.speed, 2)
    return sbp.midpoint_pairs(radius, kh)
