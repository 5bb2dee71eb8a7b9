"""Choosing the time step."""

import numpy as np

from wavegpu._numerics.integrators import Integrator
from wavegpu._numerics.ladder import rung
from wavegpu._planning.fitting import Journey

SAFETY = 0.987  # of the stability limit, at most

# The dispersion correction cannot give back the amplitude that Runge-Kutta loses. This much misfit is allowed.
MAX_LOSS = 1e-3


def automatic_step(integrator: Integrator, limit: float, journey: Journey) -> float:
    dt = min(rung(SAFETY * limit), integrator.max_turn / (2 * np.pi * journey.spectrum.top))
    while journey.lost_amplitude(integrator, dt) > MAX_LOSS:
        dt *= 0.95
    return dt
