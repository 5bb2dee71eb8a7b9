"""What spacing="auto" chooses: the cheapest grid that meets the tolerance, and none worse than the model's own."""

import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from wavegpu import causes
from wavegpu._accuracy.estimate import Estimate
from wavegpu._accuracy.shots import distance_to_nearest, positions_of
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.fibre import sampling_points
from wavegpu._discretisation import edges, gridding
from wavegpu._discretisation.coarsening import Coarsener
from wavegpu._discretisation.tiers import Coarsening, Tiers
from wavegpu._grid.axis import Grid
from wavegpu._problem.near_receivers import MOST_SOURCES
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
# A coarsening gives each depth this share of the spacing that its wavelength allows. The boldest is tried first.
BOLDNESS = tuple(0.8**power for power in range(8))
# Where the tolerance cannot be met, tiers may leave this many times the error of one spacing, by each cause.
TIERS_LEEWAY = 1.25
# Of the tolerance, for the detail that tiers drop. In a gradient of the density its estimate is half the truth.
DETAIL_SHARE = 0.5
NEAR_FIELD_CELLS = 9  # from a source, within which a receiver has its near field added

# At corners, and at points beside a jump, the errors of layered cells and of cut cells fall only as fast as the
# spacing. So from so many points per wavelength on, they may be so many times the tolerance. That is for 1%: a smaller
# tolerance takes more points.
AMPLE_SAMPLING: dict[Cause, float] = {causes.InterfacesWarning: 11.3, causes.WallsWarning: 19.5}
AMPLE_LEEWAY = 4.0
MOST_REFINED_CELLS = 5e7  # of one spacing, beyond which no grid is refined for layered cells

ErrorSizes = dict[Cause, float]  # the misfit that each cause is expected to leave


def automatic_grid(problem: Problem, estimate_on: Callable[[Grid], Estimate | None]) -> Grid:
    """Return the first of the candidate grids, which come cheapest first, that is expected to meet the tolerance.

    If none is, it is the first that is no worse than the model's own grid by any cause, and that meets the tolerance by
    each reliable cause for which some grid does. Layered cells do converge, so with those it is no worse than the
    finest candidate. `estimate_on` gives None for a grid that the options rule out.
    """
    tolerance = problem.options.tolerance
    reference = gridding.reference_grid(problem)
    tried: dict[Grid, ErrorSizes] = {}
    finest_layered = None
    for grid in gridding.automatic_grids(problem):
        estimate = estimate_on(grid)
        if estimate is None:
            continue
        if gridding.is_coarser(grid, reference) and any(error.always_warns for error in estimate.errors):
            continue  # an error that has no estimate may be any amount larger there
        tried[grid] = sizes = estimate.counted
        if estimate.is_of_layered_cells or estimate.has_walls:
            if (
                gridding.is_coarser(reference, grid)
                and gridding.cell_count(problem, gridding.spacing_of(grid)) > MOST_REFINED_CELLS
            ):
                continue
            finest_layered = grid
            for cause, sampling in AMPLE_SAMPLING.items():
                converges = estimate.has_walls if cause is causes.WallsWarning else estimate.is_of_layered_cells
                if converges and _is_ample(problem, grid, sampling) and sizes[cause] <= AMPLE_LEEWAY * tolerance:
                    sizes = {**sizes, cause: 0}
        if math.hypot(*sizes.values(), ABSORBERS_SHARE * edges.reflection_goal(tolerance)) <= tolerance:
            return grid
    if reference not in tried:
        return _grid_for_a_long_step(problem, estimate_on)
    if math.hypot(*tried[reference].values()) <= tolerance:  # it may well do, if its absorbers reflect little
        return reference
    if finest_layered and _is_worth_refining(tried[finest_layered], tried[reference]):
        reference = finest_layered
    return _cheapest_no_worse(problem, tried, reference)


def _is_ample(problem: Problem, grid: Grid, points: float) -> bool:
    sampling = problem.slowest / problem.spectrum.top_frequency / max(gridding.spacing_of(grid))
    return sampling >= points * math.sqrt(0.01 / problem.options.tolerance)


def _is_worth_refining(finer: ErrorSizes, coarser: ErrorSizes) -> bool:
    """Return whether a finer grid is expected to take a third off the misfit, or more."""
    return 1.5 * math.hypot(*finer.values()) < math.hypot(*coarser.values())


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


def next_finer_grid(problem: Problem, grid: Grid) -> Grid | None:
    """Return the cheapest candidate that is finer than a grid, if there is one and the time step is free to suit it."""
    finer = (other for other in gridding.automatic_grids(problem) if gridding.is_coarser(grid, other))
    return None if problem.options.dt else next(finer, None)


def proposals(coarsener: Coarsener, shot: Shot) -> Iterator[Coarsening]:
    """Yield the coarsenings of a grid that would pay for a shot, the boldest first."""
    grid = coarsener.plain.regular_grid
    sources = positions_of(shot.sources[: MOST_SOURCES + 1], len(grid))
    for boldness in BOLDNESS:
        graded = coarsener.graded(boldness)
        if not graded:
            return
        rows = graded.rows_at(list(sources))
        reach = NEAR_FIELD_CELLS * coarsener.widest_columns(boldness, graded)[rows] * max(gridding.spacing_of(grid))
        to_receivers = distance_to_nearest(positions_of([sampling_points(shot.receivers)], len(grid)).T, sources.T)
        has_near_field = (to_receivers < reach) & (len(shot.sources) <= MOST_SOURCES)
        coarsening = coarsener.proposal(boldness, tuple(np.unique(rows[has_near_field]).tolist()))
        if not coarsening:
            return
        yield coarsening


def automatic_tiers(
    problem: Problem,
    plain: Tiers,
    proposed: Iterable[Tiers],
    estimate_on: Callable[[Tiers], Estimate | None],
    has_unseen_body: Callable[[], bool],
) -> Tiers:
    """Return the first of some coarsenings of a grid that meets the tolerance, or else the grid as it is.

    If the grid itself does not meet it, that is the first which adds no more than the tolerance to its errors.
    """
    tolerance = problem.options.tolerance
    of_absorbers = ABSORBERS_SHARE * edges.reflection_goal(tolerance)
    for tiers in proposed:
        estimate, before = estimate_on(tiers), estimate_on(plain)
        if not (estimate and before):
            continue
        # An error that has no estimate may be any amount larger where the tiers are coarser than the model.
        is_unknown = any(error.always_warns for error in estimate.errors)
        if _is_coarser_than_the_model(problem, tiers) and (
            is_unknown or (before.misfit <= tolerance and has_unseen_body())
        ):
            continue
        keeps_detail = estimate.by_cause.get(causes.DetailWarning, 0) <= DETAIL_SHARE * tolerance
        if keeps_detail and math.hypot(*estimate.counted.values(), of_absorbers) <= tolerance:
            return tiers
        added = (size - TIERS_LEEWAY * before.by_cause.get(cause, 0) for cause, size in estimate.by_cause.items())
        if (
            math.hypot(*before.counted.values()) > tolerance
            and math.hypot(*(max(size, 0) for size in added)) <= tolerance
        ):
            return tiers
    return plain


def _is_coarser_than_the_model(problem: Problem, tiers: Tiers) -> bool:
    """Return whether a coarsening makes any cells larger than the model's."""
    down, *across = problem.effective.model.spacing
    has_wider_columns = any(
        axis.spacing > 1.01 * h for axis, h in zip(tiers.grids[tiers.coarsest][1:], across, strict=True)
    )
    return has_wider_columns or tiers.row_spacings().max() > 1.01 * down
