"""Derivatives of whole arrays, in plain NumPy."""

import numpy as np

from wavegpu._boundaries.images import Symmetry
from wavegpu._types import Array
from wavegpu.operators._derivative import Kind


def stencil(field: Array, axis: int, weights: Array, kind: Kind, symmetry: Symmetry) -> Array:
    """Apply (centre, pairs...). A staggered derivative goes from nodes to half points, or back."""
    radius, size = len(weights) - 1, field.shape[axis]
    extended = symmetry.extend(field, axis, radius)

    def shifted(k: int) -> Array:
        return extended[(slice(None),) * axis + (slice(radius + k, radius + k + size),)]

    ahead = -1 if kind == "staggered" and symmetry.half else 0
    behind = 1 if kind == "staggered" and not symmetry.half else 0
    combine = np.add if kind == "second" else np.subtract
    total, pair = weights[0] * field, np.empty_like(field)
    for k in range(1, radius + 1):
        combine(shifted(k + ahead), shifted(behind - k), out=pair)
        pair *= weights[k]
        total += pair
    return total
