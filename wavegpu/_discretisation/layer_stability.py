"""The largest stable time step on a grid that follows surfaces.

Away from the surfaces it follows from the stencils' responses. Beside each, it follows from the highest frequency of
the rows around it, as if the most demanding columns went on for ever. All frequencies are angular.
"""

import math
from collections.abc import Sequence

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._discretisation.layered_grid import GridPart, LayeredGrid
from wavegpu._discretisation.stability import Stability, super_grid_axes
from wavegpu._discretisation.surface_window import surface_windows
from wavegpu._grid.layering import End, Layering
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._numerics.integrators import Integrator
from wavegpu._numerics.operators.derivative import Derivative
from wavegpu._numerics.quantising import quantise

LEVEL_MARGIN, CURVED_MARGIN = 1.01, 1.03  # factors on the frequency, for level and for curved surfaces
# Linked water rings faster on a steep floor than in any one column. So it gets a further margin, of so many times the
# amount by which the squared slope exceeds that of a gentle floor.
SHORE_MARGIN, GENTLE_SLOPE = 0.07, 0.4
# What a pair of free sides adds to the squared frequency at most, over (vp / spacing)^2. It is reached in a corner.
FREE_SIDE, FREE_SIDE_ON_A_SLOPE = 19.0, 35.0  # the second is times the slope
# A boundary operator that a void cuts falls back to two-point differences, which ring faster by up to these factors.
CUT_END_MARGINS = {"free": 1.08, "rigid": 1.25}


def layered_stability(
    integrator: Integrator,
    layering: Layering,
    medium: BlockMedium,
    rows: range,
    derivatives: Sequence[Derivative],
    midpoints: Sequence[Array],
    cut_ends: Sequence[End],
) -> Stability:
    """Return the stability limit of some rows of a conforming grid.

    `midpoints` are those of the horizontal axes, and `cut_ends` those of the top and the bottom that a void is near.
    """
    grid = LayeredGrid(layering, medium, rows, derivatives, midpoints)
    ndim = len(medium.grid)
    cases = [GridPart(), *(GridPart(axis) for axis in range(ndim)), *(GridPart(axis, axis) for axis in range(ndim))]
    squares = np.array([grid.interior_frequency_squared(case) for case in cases])
    for window in surface_windows(grid):
        # No surface lies in the absorbers at the top and the bottom.
        at_surface = [0 if case.level_along == 0 else window.frequency_squared(case) for case in cases]
        squares = np.maximum(squares, at_surface)
    if medium.grid[-1].crowded:
        _, fastest = medium.range_of(medium.on_nodes.bounds.vp)
        for axis, slopes in zip(medium.grid[1:], np.abs(grid.slopes).max(axis=(0, 2)), strict=True):
            squares += (FREE_SIDE + FREE_SIDE_ON_A_SLOPE * slopes) * (fastest / axis.spacing) ** 2
    in_absorbers, at_far_ends = squares[1 : 1 + ndim], squares[1 + ndim :]
    highest = max(squares[0], *in_absorbers)  # links are weaker where the rows are level

    # The artificial dissipation follows from these, so they are rounded like all else that a gradient relies on.
    margin = CURVED_MARGIN if layering.is_curved else LEVEL_MARGIN
    if layering.layers[0].link_time and not grid.has_linked_solid:
        margin += SHORE_MARGIN * max(float(np.square(grid.slopes[:2]).sum(axis=1).max()) - GENTLE_SLOPE**2, 0)
    margin *= max((CUT_END_MARGINS[end] for end in cut_ends), default=1)
    return Stability(
        integrator=integrator,
        frequency=quantise(margin * float(np.sqrt(highest)), 0.005, math.ceil),
        axis_shares=tuple(np.maximum(np.floor(50 * (in_absorbers - at_far_ends) / highest) / 50, 0)),
        super_grid_axes=super_grid_axes(medium.grid),
        absorber_shares=tuple(np.ceil(50 * in_absorbers / highest - 1e-9) / 50),
    )
