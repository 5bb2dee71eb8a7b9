"""What spacing="auto" chooses: the cheapest grid that meets the tolerance, and none worse than the model's own."""

import math
from collections.abc import Callable

from wavegpu import causes
from wavegpu._accuracy.estimate import Estimate
from wavegpu._discretisation import edges, gridding
from wavegpu._grid.axis import Grid
from wavegpu._problem.problem import Problem
from wavegpu.causes import Cause

# The causes of error whose estimates come from theory, or close to it. Those of the others lean far to the high side.
RELIABLE = (causes.DispersionWarning, causes.MirroredSurfaceWarning, causes.SurfacesWarning, causes.WaveletBandWarning)

# Where the tolerance cannot be met, a grid may be worse than the model's own by this share of it, in the causes that do
# not exceed it.
WORSE_BY = 0.5

# What all the absorbers together may reflect, over the goal for each. It is not known until the grid is chosen.
ABSORBERS_SHARE = 2.0

# Noise in a wavelet has a level spectrum, so that a much finer grid carries little more of it. A grid may lack this
# many times what the model's own does.
NOISE_LEEWAY = 1.2

ErrorSizes = dict[Cause, float]  # the misfit that each cause is expected to leave


def automatic_grid(problem: Problem, estimate_on: Callable[[Grid], Estimate | None]) -> Grid:
    """Return the first of the candidate grids, which come cheapest first, that is expected to meet the tolerance.

    If none is, it is the first that is no worse than the model's own grid by any cause, and that meets the tolerance by
    each reliable cause for which some grid does. `estimate_on` gives None for a grid that the options rule out.
    """
    tolerance = problem.options.tolerance
    reference = gridding.reference_grid(problem)
    tried: dict[Grid, ErrorSizes] = {}
    for grid in gridding.automatic_grids(problem):
        estimate = estimate_on(grid)
        if estimate is None:
            continue
        if gridding.is_coarser(grid, reference) and any(error.always_warns for error in estimate.errors):
            continue  # an error that has no estimate may be any amount larger there
        if math.hypot(estimate.misfit, ABSORBERS_SHARE * edges.reflection_goal(tolerance)) <= tolerance:
            return grid
        tried[grid] = estimate.by_cause
    if reference not in tried:
        return _grid_for_a_long_step(problem, estimate_on)
    if math.hypot(*tried[reference].values()) <= tolerance:  # it may well do, if its absorbers reflect little
        return reference
    return _cheapest_no_worse(problem, tried, reference)


def _cheapest_no_worse(problem: Problem, tried: dict[Grid, ErrorSizes], reference: Grid) -> Grid:
    """Return the first of the grids that is about as good as `reference`, where none meets the tolerance."""
    tolerance = problem.options.tolerance
    allowed = dict(tried[reference])
    if problem.spectrum.is_noisy:
        allowed[causes.WaveletBandWarning] *= NOISE_LEEWAY
    curable = [cause for cause in RELIABLE if any(sizes.get(cause, 0) <= tolerance for sizes in tried.values())]
    for grid, sizes in tried.items():
        # An estimate stops at 100%, and then no longer tells two grids apart.
        if grid != reference and sizes[causes.InterfacesWarning] >= 1:
            continue
        if any(size > max(tolerance, 1.01 * allowed.get(cause, 0)) for cause, size in sizes.items()):
            continue
        excess = math.hypot(*(max(size - allowed.get(cause, 0), 0) for cause, size in sizes.items()))
        if excess <= WORSE_BY * tolerance and all(sizes.get(cause, 0) <= tolerance for cause in curable):
            return grid
    return reference


def _grid_for_a_long_step(problem: Problem, estimate_on: Callable[[Grid], Estimate | None]) -> Grid:
    """Return the grid for a user's time step that is too long for the grid that the wavelet asks for.

    The model's own grid is taken if its dispersion is bearable. Otherwise the run is refused on the finer one.
    """
    model_grid = gridding.model_grid(problem)
    estimate = estimate_on(model_grid)
    if estimate and estimate.by_cause[causes.DispersionWarning] <= 2 * problem.options.tolerance:
        return model_grid
    return gridding.reference_grid(problem)
