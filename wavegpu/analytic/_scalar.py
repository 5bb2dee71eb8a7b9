"""The scalar Green's function."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import kv

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu.analytic._synthesis import separations, synthesise


def scalar(shot: Shot, time: ArrayLike, *, vp: float, free_surface: bool = False) -> Array:
    """Pressure, (receiver, time), from pressure sources in a uniform fluid, in 2-D or 3-D.

    With `free_surface`, the fluid fills z > 0 only.
    """
    vp = checks.positive("vp", vp)
    total = np.zeros(1)
    for source in shot.sources:
        checks.choice("kind", source.kind, ["pressure"])
        for mirrored in (False, True) if free_surface else (False,):
            offsets = separations(source, shot.receivers, mirrored)

            def response(s: Array, offsets: Array = offsets) -> Array:
                distance = np.linalg.norm(offsets, axis=0)
                delay = np.outer(s, distance / vp)
                return kv(0, delay) / (2 * np.pi) if len(offsets) == 2 else np.exp(-delay) / (4 * np.pi * distance)

            total = total + (-1 if mirrored else 1) * synthesise(source.wavelet, time, response)
    return total
