"""The top of a grid whose ground has cliffs. It runs smoothly above them, and what lies between is a void."""

import math

import numpy as np
import scipy.ndimage

from wavegpu._basics.types import Array
from wavegpu._grid.axis import Grid
from wavegpu._numerics.surface import MAX_SLOPE, Surface

DESCENT = 0.5  # the steepest slope at which the top comes down from a crest to the ground
HAIR = 1e-6  # of a cell: a lesser gap is none
LANDING_CELLS = 2.0  # over the last so many of its height, it bends to meet the ground without a kink


def top_over_cliffs(ground: Surface, on_grid: Surface, cell: float, periodic: bool) -> tuple[Surface, Array]:
    """Return a surface that clears the ground's cliffs, and the ground's z in the columns where it does, else -inf.

    `on_grid` is the ground without what columns that are `cell` metres apart would alias. Its steep parts are cliffs.
    """
    mode = "wrap" if periodic else "nearest"
    widths = [2 * math.ceil(2 * cell / h) + 1 for h in ground.spacing]
    is_cliff = scipy.ndimage.maximum_filter(on_grid.steepness > MAX_SLOPE, widths, mode=mode)
    height = float(np.ptp(ground.z[is_cliff]))

    # The highest of the paraboloids that hang from the cliffs' columns.
    z = np.where(is_cliff, ground.z, np.inf)
    reach = 2 * height / DESCENT
    for axis, (h, count) in enumerate(zip(ground.spacing, z.shape, strict=True)):
        columns = min(math.ceil(2 * reach / h), count)
        drops = height * (h * np.arange(-columns, columns + 1) / reach) ** 2
        structure = np.expand_dims(-drops, [other for other in range(z.ndim) if other != axis])
        z = scipy.ndimage.grey_erosion(z, structure=structure, mode=mode)
    gap = np.maximum(ground.z - z, 0)
    landed = np.minimum(gap / min(LANDING_CELLS * cell, height / 2), 1)
    top = ground.z - gap * landed * (2 - landed)

    if (ground.z[gap == 0] - ground.z.min() < HAIR * cell).all():  # level rows cost half as much
        top = np.full(top.shape, ground.z.min())
    return ground.with_z(top), np.where(ground.z - top > HAIR * cell, ground.z, -np.inf)


def level_top(ground: Surface, grid: Grid) -> tuple[Surface, Array | None]:
    """Return the same for a level surface through the ground's highest point. Level ground has no void above it."""
    is_lower = ground.z - ground.z.min() > HAIR * grid[-1].spacing
    return ground.with_z(ground.z.min()), np.where(is_lower, ground.z, -np.inf) if is_lower.any() else None
