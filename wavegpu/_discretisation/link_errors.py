"""The error that links leave where a floor meets the ground, and the links' time that keeps it small.

Links soften the tip of a wedge, the more so the steeper it is. Beside rock that is only a little faster than the fill,
the rock's time step is a large part of a period, and links of that time would make the tip ring within the band.
"""

import math

import numpy as np
import scipy.ndimage

from wavegpu._medium.layers import Layer
from wavegpu._numerics.quantising import quantise
from wavegpu._numerics.surface import MAX_SLOPE, Surface
from wavegpu._problem.problem import Problem

# The misfit over (omega t)^2 (slope^2 + LEVEL_TIP), for the rms frequency. These are fitted to converged runs of 106
# random basins and beaches.
OF_P_AND_SV, OF_SH, OF_A_FLUID, LEVEL_TIP = 8.5, 2.6, 0.2, 0.1
TIP_CELLS = 3.0  # a wedge's tip is where it is thinner than so many

TOLERANCE_SHARE = 0.4  # that the links may take
SHORTEST = 0.25  # of the rock's time step. Below that, other errors of the tip are the larger


def misfit_per_squared_second(problem: Problem, layer: Layer, ground: Surface, floor: Surface, cell: float) -> float:
    """Return the misfit that is expected from the links of a top layer, over the square of their time."""
    thickness = floor.z - ground.z
    is_tip = scipy.ndimage.maximum_filter(thickness, 3) > 0.1 * cell
    is_tip &= scipy.ndimage.minimum_filter(thickness, 3) < TIP_CELLS * cell
    if not is_tip.any():
        return 0.0
    slope = min(float(np.maximum(floor.steepness, ground.steepness)[is_tip].max()), MAX_SLOPE)
    of_solid = OF_P_AND_SV if len(problem.equation.velocity_axes) > 1 else OF_SH
    factor = of_solid if layer.face(high=True).vs.any() else OF_A_FLUID
    return factor * (slope**2 + LEVEL_TIP) * (2 * np.pi * problem.spectrum.rms_frequency) ** 2


def accurate_link_time(step: float, misfit_rate: float, tolerance: float) -> float:
    """Return the time step that the rock allows, or as much less as keeps the links within their share."""
    excess = misfit_rate * step**2 / (TOLERANCE_SHARE * tolerance)
    return step if excess <= 1 else step * max(quantise(excess**-0.5, 0.1, math.floor), SHORTEST)
