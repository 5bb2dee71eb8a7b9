"""The error that comes of resampling a model to a coarser grid, which drops its fine detail.

The detail is what a low-pass at the grid's Nyquist wavenumber removes from the logarithms of the moduli and the
density, along the lines on which `Jumps` looks at the model. It matters in three places. At a source or a receiver it
changes the coupling. At an absorbing edge it changes the half-space that continues the model. Everywhere else it
scatters, and makes the medium anisotropic.
"""

import math

import numpy as np
import scipy.fft
from cachetools import LRUCache

from wavegpu._accuracy import constants
from wavegpu._accuracy.shots import involves_motion, positions_of
from wavegpu._basics.derived import derived
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.boundary import Absorber
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.wavelets import fade
from wavegpu._discretisation.cells import has_layered_cells
from wavegpu._discretisation.tiers import Tiers
from wavegpu._medium.jump_steps import jump_shares
from wavegpu._numerics.arrays import is_constant, row_blocks
from wavegpu._problem.problem import Problem
from wavegpu._problem.worst_path import WorstPath

MOST_SOURCES = 100  # that are looked at, of those that a shot fires together
KEPT_DETAILS = 48  # for the three axes of the candidate grids, and of their tiers
DETAIL_RATIO = 1.25  # between the spacings at which the detail is worked out, where the spacing varies

# Two thresholds, which say what counts as detail. They are held fixed when the constants are fitted.
SHORT_UNDULATION_COLUMNS = 7  # a followed surface's undulations are detail if they are shorter than this
STRONG_RATIO = 1.12  # of the speeds or the densities of two neighbouring samples, from which on they make a jump


def detail_misfit(problem: Problem, tiers: Tiers, shot: Shot, worst_path: WorstPath) -> float:
    """Return the misfit from the detail that a grid drops, along the axes on which it is coarser than the model."""
    effective = problem.effective
    model = effective.model
    sensitivity = _sensitivity(problem, shot)
    grid = tiers.regular_grid
    coarsened = [axis for axis in range(model.ndim) if grid[axis].spacing > 1.01 * model.spacing[axis]]
    sources = shot.sources[:: math.ceil(len(shot.sources) / MOST_SOURCES)]
    points = positions_of([*sources, shot.receivers], model.ndim)
    wavelength = worst_path.speed / worst_path.spectrum.rms_frequency

    squares = []
    for axis in range(model.ndim) if tiers.coarsening else coarsened:
        by_place = _mean_square_detail(problem, tiers, axis, points, wavelength)
        squares.append(np.square([sensitivity[place] for place in by_place]) @ np.array(list(by_place.values())))
    if any(axis > 0 for axis in coarsened):
        shortest = SHORT_UNDULATION_COLUMNS * max(axis.spacing for axis in grid[1:])
        for horizon in filter(None, (effective.surface, *effective.horizons)):
            height = np.std(horizon.surface.z - horizon.surface.low_pass(shortest).z)
            squares.append((sensitivity["of surfaces"] * horizon.strength * 2 * np.pi / wavelength * height) ** 2)
    return math.sqrt(sum(squares))


def _sensitivity(problem: Problem, shot: Shot) -> dict[str, float]:
    """Return the constants for this kind of waves: the misfit over the size of the detail, by where that lies."""
    if problem.effective.model.rho is None:
        return constants.DETAIL_SCALAR
    if problem.jumps[0].lines.vs.any():
        return constants.DETAIL_SOLID
    return constants.DETAIL_FLUID_MOTION if involves_motion(shot) else constants.DETAIL_FLUID_PRESSURE


def _mean_square_detail(
    problem: Problem, tiers: Tiers, axis: int, points: Array, wavelength: float
) -> dict[str, float]:
    """Return the mean square of the detail along one axis, by where it lies. Far from the points it counts less.

    `points` are the sources and the receivers, as (axis, point) in metres.
    """
    model = problem.effective.model
    jumps = problem.jumps[axis]
    grid = tiers.regular_grid
    positions = model.origin[axis] + model.spacing[axis] * np.arange(model.shape[axis])
    squares, level_squares = _local_detail(problem, tiers, axis, positions)

    # Distances from the box around the points: of each line, of each sample along a line, and of both together.
    across = np.delete(points, axis, 0)
    outside = np.maximum(across.min(axis=1) - jumps.line_positions, jumps.line_positions - across.max(axis=1)).clip(0)
    line_distance = np.linalg.norm(outside, axis=1)
    line_distance -= line_distance.min()
    sample_distance = np.maximum(points[axis].min() - positions, positions - points[axis].max()).clip(0)
    distance = np.hypot(line_distance[:, None], sample_distance)
    is_heard = 2 * distance < jumps.lines.bounds.vp.max() * problem.options.duration
    nearness = is_heard / (1 + distance / wavelength)

    point_samples = model._nearest_node(list(points))[axis]
    absorbing_ends = [end for end in (0, -1) if isinstance(grid[axis].ends[end], Absorber)]
    level_ends = absorbing_ends if axis == 0 else []
    return {
        "at points": squares[line_distance <= wavelength].mean(axis=0)[point_samples].mean(),
        "at edges": sum(np.mean(squares[:, end] * nearness[:, end] ** 2) for end in absorbing_ends),
        "along edges": sum(level_squares[end] * nearness[:, end].max() for end in level_ends),
        "inside": np.average(squares, weights=nearness**2 + 1e-30),
    }


def _local_detail(problem: Problem, tiers: Tiers, axis: int, positions: Array) -> tuple[Array, Array]:
    """Return what `_squared_detail` does, with each sample's from about the spacing that a mesh has there."""
    spacing, is_layered = tiers.regular_grid[axis].spacing, has_layered_cells(problem, tiers)
    if not tiers.coarsening:
        return _squared_detail(problem, axis, spacing, is_layered)
    coordinates = list(problem.jumps[axis].line_positions.T[:, :, None])
    coordinates.insert(axis, positions)
    factors = tiers.factors_at(axis, np.broadcast_arrays(*coordinates))
    rungs = np.rint(np.log(factors) / math.log(DETAIL_RATIO))
    squares, level_squares = np.zeros(factors.shape), np.zeros(len(positions))
    for rung in np.unique(rungs):
        if (local := spacing * DETAIL_RATIO**rung) > 1.01 * problem.effective.model.spacing[axis]:
            of_lines, of_mean = _squared_detail(problem, axis, local, is_layered)
            squares += of_lines * (rungs == rung)
            level_squares += of_mean * (rungs == rung).mean(axis=0)
    return squares, level_squares


@derived
def _known_details(problem: Problem) -> LRUCache[tuple[int, float, bool], tuple[Array, Array]]:
    """Return the last answers of `_squared_detail`. They do not depend on the shot, so a survey shares them."""
    return LRUCache(KEPT_DETAILS)


def _squared_detail(problem: Problem, axis: int, spacing: float, is_layered: bool) -> tuple[Array, Array]:
    """Return the square of the dropped detail as (line, sample), and that of its mean over the lines, by sample.

    Each is that of the property with the most detail.
    """
    known = _known_details(problem)
    key = (axis, spacing, is_layered)
    if key not in known:
        detail = _dropped_detail(problem, *key)
        known[key] = np.square(detail).max(axis=0), np.square(detail.mean(axis=1)).max(axis=0)
    return known[key]


def _dropped_detail(problem: Problem, axis: int, spacing: float, is_layered: bool) -> Array:
    """Return the relative changes of the moduli and the density that a grid drops, as (property, line, sample).

    A jump is no detail if the grid follows it, keeps it sharp or has layered cells. Properties may be left out.
    """
    jumps = problem.jumps[axis]
    lines = jumps.lines
    steps = np.diff(np.log(np.maximum([lines.mu, lines.rho, lines.modulus, *lines.anisotropic_moduli], 1e-30)))
    steps[0] *= (lines.vs[:, 1:] > 0) & (lines.vs[:, :-1] > 0)  # a fluid's shear modulus has no logarithm
    if is_layered and steps.size and (shares := jump_shares(steps, 2, periodic=False)) is not None:
        steps *= 1 - shares
    steps *= np.logical_not(jumps.is_followed)
    if axis == 0:
        is_sharp = np.isin(jumps.position, problem.sharp_depths(spacing))
        steps[:, jumps.line[is_sharp], jumps.sample[is_sharp]] = 0
    profiles = np.pad(steps.cumsum(axis=-1), [(0, 0), (0, 0), (1, 0)])
    if not steps.any():
        return profiles
    # The cosine transform mirrors the ends, so a gradient that meets the ground or an edge counts as a kink.
    over_nyquist = np.linspace(0, spacing / problem.effective.model.spacing[axis], profiles.shape[-1])
    high_pass = np.tile(1 - fade(over_nyquist - 0.5, 2.0), (len(profiles), 1, 1))
    if not is_layered:  # the shear modulus and the density are also averaged between the nodes
        high_pass[:2] = np.maximum(high_pass[:2], 1 - np.cos(np.pi / 2 * np.minimum(over_nyquist, 1)))
    varying = steps.any(axis=(1, 2))
    return scipy.fft.idct(scipy.fft.dct(profiles[varying], type=1) * high_pass[varying], type=1)


def has_unseen_body(model: Model, places: Array) -> bool:
    """Return whether a column has more strong jumps than any of those at `places`, which are all that estimates see.

    `places` is (column, horizontal axis), in metres. A scalar model has no such body: a low-pass keeps its echoes.
    """
    if model.rho is None:
        return False
    varying = [values for values in (model.vp, model.vs, model.rho) if values is not None and not is_constant(values)]
    if not varying:
        return False
    jump_counts = np.zeros(model.shape[1:], int)
    for rows in row_blocks((model.shape[0] - 1, *model.shape[1:])):
        pairs = [(values[rows], values[rows.start + 1 : rows.stop + 1]) for values in varying]
        is_jump = np.any([np.maximum(a, b) > STRONG_RATIO * np.minimum(a, b) for a, b in pairs], axis=0)
        jump_counts += is_jump.sum(axis=0)
    seen_columns = model._nearest_node(list(places.T), first_axis=1)
    return bool(jump_counts.max() > jump_counts[seen_columns].max())
