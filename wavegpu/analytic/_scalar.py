"""The exact solution of the scalar wave equation in a uniform fluid."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import kv

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu.analytic._synthesis import receiver_offsets, synthesise


def scalar(shot: Shot, time: ArrayLike, *, vp: float, free_surface: bool = False) -> Array:
    """Return the pressure, (receiver, time), from pressure sources in a uniform fluid, in 2-D or 3-D.

    `time` holds the times of the samples in seconds, and `vp` is in m/s. With `free_surface`, the fluid fills only
    z > 0, and each source has a ghost of the opposite sign.
    """
    vp = checks.positive("vp", vp)
    pressure = np.zeros(1)
    for source in shot.sources:
        checks.choice("kind", source.kind, ["pressure"])
        direct = receiver_offsets(source, shot.receivers)
        pressure = pressure + synthesise(source, time, partial(_greens_function, direct, vp))
        if free_surface:
            ghost = receiver_offsets(source, shot.receivers, mirrored=True)
            pressure = pressure - synthesise(source, time, partial(_greens_function, ghost, vp))
    return pressure


def _greens_function(offsets: Array, vp: float, s: Array) -> Array:
    """Return the Laplace transform of Green's function, (s, receiver), at `offsets` of shape (axis, receiver)."""
    distance = np.linalg.norm(offsets, axis=0)
    exponent = np.outer(s, distance / vp)
    if len(offsets) == 2:
        return kv(0, exponent) / (2 * np.pi)
    return np.exp(-exponent) / (4 * np.pi * distance)
