"""The error in a medium that changes from each sample to the next, so that no single jump stands out."""

import math

import numpy as np

from wavegpu._accuracy import constants
from wavegpu._accuracy.shots import involves_motion
from wavegpu._descriptions.acquisition import Shot
from wavegpu._problem.problem import Problem
from wavegpu._problem.worst_path import WorstPath


def texture_misfit(problem: Problem, shot: Shot, worst_path: WorstPath) -> float:
    """Return the misfit that the model's texture causes. It depends on the model's spacing, and not on the grid's."""
    model = problem.effective.model
    speed_contrast, density_contrast = np.max([jumps.texture for jumps in problem.jumps], axis=0)
    frequency = worst_path.spectrum.rms_frequency
    kh = 2 * np.pi * frequency * max(model.spacing) / worst_path.speed
    growth = math.sqrt(1 + frequency * worst_path.time)  # errors of scattering add up at random along the path
    if model.vs is not None and problem.jumps[0].lines.vs.any():
        factors = constants.TEXTURE_IN_SOLIDS
        per_contrast = math.hypot(factors["scattering"] * kh * growth, factors["at points"])
        return float(max(speed_contrast, density_contrast) * per_contrast)
    factors = constants.TEXTURE_IN_FLUIDS
    return math.hypot(
        factors["scattering by speed"] * speed_contrast * kh**3 * growth,
        factors["scattering by density"] * density_contrast * kh * growth,
        density_contrast if involves_motion(shot) else 0.0,  # motion is the pressure's gradient over the density
    )
