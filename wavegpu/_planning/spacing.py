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


def automatic_grid(problem: Problem, estimate_on: Callable[[Grid], Estimate | None]) -> Grid:
    """The first of the candidates, which come cheapest first, that is expected to meet the tolerance.

    If none is, it is the first that is no worse than the model's own grid by any cause, and that meets the tolerance by
    each reliable cause for which some grid does. `estimate_on` gives None for a grid that the settings rule out.
    """
    tolerance, reference = problem.options.tolerance, gridding.reference_grid(problem)
    tried: dict[Grid, dict[Cause, float]] = {}
    for grid in gridding.automatic_grids(problem):
        if (estimate := estimate_on(grid)) is None:
            continue
        if gridding.is_coarser(grid, reference) and any(error.always_warns for error in estimate.errors):
            continue  # an error that has no estimate may be any amount larger there
        if math.hypot(estimate.misfit, ABSORBERS_SHARE * edges.reflection_goal(tolerance)) <= tolerance:
            return grid
        tried[grid] = estimate.by_cause
    if reference not in tried:
        return _despite_the_settings(problem, estimate_on)
    if math.hypot(*tried[reference].values()) <= tolerance:  # it may well do, if its absorbers reflect little
        return reference

    allowed = dict(tried[reference])
    allowed[causes.WaveletBandWarning] *= NOISE_LEEWAY if problem.spectrum.is_noisy else 1
    curable = [cause for cause in RELIABLE if any(sizes.get(cause, 0) <= tolerance for sizes in tried.values())]

    def is_good_enough(grid: Grid) -> bool:
        sizes = tried[grid]
        # An estimate stops at 100%, and then no longer tells two grids apart.
        if grid != reference and sizes[causes.InterfacesWarning] >= 1:
            return False
        if any(size > max(tolerance, 1.01 * allowed.get(cause, 0)) for cause, size in sizes.items()):
            return False
        excess = math.hypot(*(max(size - allowed.get(cause, 0), 0) for cause, size in sizes.items()))
        return excess <= WORSE_BY * tolerance and all(sizes.get(cause, 0) <= tolerance for cause in curable)

    return next(filter(is_good_enough, tried), reference)


def _despite_the_settings(problem: Problem, estimate_on: Callable[[Grid], Estimate | None]) -> Grid:
    """Where a given time step is too long for the grid that the wavelet asks for.

    The model's own grid is taken if its dispersion is bearable. Otherwise the run is refused on the finer one.
    """
    own = gridding.model_grid(problem)
    bearable = (estimate := estimate_on(own)) and estimate.by_cause[
        causes.DispersionWarning
    ] <= 2 * problem.options.tolerance
    return own if bearable else gridding.reference_grid(problem)
