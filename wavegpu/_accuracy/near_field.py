"""The error at receivers within a few cells of a source, where a grid cannot hold the source's singular field.

Sources and receivers are spread over their neighbours by windowed sincs. The error falls as a Gaussian of the distance
over the radius of those sincs. Most runs add what the grid misses to their traces, and then have none of this error.
"""

import numpy as np

from wavegpu._accuracy import constants
from wavegpu._accuracy.shots import distance_to_nearest, is_force, positions_of, records_only_pressure
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import MomentTensor, PlaneWave, Shot, Source
from wavegpu._descriptions.components import Quantity
from wavegpu._descriptions.fibre import sampling_points
from wavegpu._discretisation.gridding import spacing_of
from wavegpu._grid.axis import Grid
from wavegpu._numerics.anisotropy import ANELLIPTIC
from wavegpu._numerics.sinc import Sinc
from wavegpu._problem.effective_model import EffectiveModel
from wavegpu._problem.jumps import STRONG_CONTRAST
from wavegpu._problem.near_receivers import MOST_SOURCES, has_near_field
from wavegpu._problem.problem import Problem

# Within so many cells of a source, these spoil the exact near field that a run adds to its traces. They are thresholds,
# which scale no misfit and are not fitted.
WALL_CELLS = 12
CONTACT_CELLS = 8
JUMP_CELLS = 3
STEEPEST = 0.7  # the tangent of the slope of followed surfaces up to which that field holds

# A soft layer that is too thin to set the spacing still yields to a source in it, far more than the rock does. The
# error grows with this power of the ratio of their speeds. The fit has only uniform media, and holds it fixed.
SOFT_LAYER_POWER = 1.5


def near_field_misfit(problem: Problem, grid: Grid, reference: Grid, shot: Shot) -> float:
    """Return the most by which the misfit of any receiver's trace is larger on `grid` than on `reference`."""
    if spacing_of(grid) == spacing_of(reference) or has_exact_near_field(problem, grid, shot):
        return 0.0
    excess = misfits_at_receivers(problem, grid, shot) - misfits_at_receivers(problem, reference, shot)
    return float(np.maximum(excess, 0).max())


def has_exact_near_field(problem: Problem, grid: Grid, shot: Shot) -> bool:
    """Return whether the run adds to its traces all that the grid misses near the sources.

    That is known for point sources in layers that the grid follows, unless they carry a false shear wave. `problem` has
    only the jumps that the grid does not follow.
    """
    effective, sources = problem.effective, shot.sources
    lines = problem.jumps[0].lines
    if (
        len(sources) > MOST_SOURCES
        or isinstance(sources[0], PlaneWave)
        or not has_near_field(problem.equation, effective)
    ):
        return False
    if lines.extra(ANELLIPTIC).any() or effective.steepness > STEEPEST:
        return False
    if not lines.vs.all() and any(isinstance(source.kind, MomentTensor) for source in sources):
        return False
    positions = positions_of(sources, len(grid))
    cell = max(axis.spacing for axis in grid)
    has_inexact_mirrors = lines.vs.any() or problem.equation.is_tilted
    if has_inexact_mirrors and not effective.is_conforming and _is_near_a_wall(grid, positions, WALL_CELLS * cell):
        return False
    if grid[-1].crowded and _is_near_a_wall(grid[1:], positions[1:], WALL_CELLS * cell):
        return False
    if effective.cavities is not None and _is_near_a_cavity(effective, positions, WALL_CELLS * cell):
        return False
    return not _is_near_a_jump(problem, positions, cell)


def _is_near_a_cavity(effective: EffectiveModel, positions: Array, distance: float) -> bool:
    assert effective.cavities is not None
    first, last = (np.transpose(effective.model._nearest_node(list(positions + by))) for by in (-distance, distance))
    return any(
        effective.cavities[tuple(map(slice, low, high + 1))].any() for low, high in zip(first, last, strict=True)
    )


def _is_near_a_wall(grid: Grid, positions: Array, distance: float) -> bool:
    """Return whether a free or a rigid edge lies within `distance` of any of the positions, (axis, point)."""
    for axis, along in zip(grid, positions, strict=True):
        edges = (axis.origin, axis.origin + (axis.nodes - 1) * axis.spacing)
        for end, edge in zip(axis.ends, edges, strict=True):
            if end in ("free", "rigid") and np.abs(along - edge).min() < distance:
                return True
    return False


def _is_near_a_jump(problem: Problem, positions: Array, cell: float) -> bool:
    """Return whether a strong jump lies near any of the positions, (axis, point), on the line nearest to that point."""
    for axis, jumps in enumerate(problem.jumps):
        to_lines = np.linalg.norm(np.delete(positions, axis, 0).T[:, None] - jumps.line_positions, axis=-1)
        is_on_the_line = to_lines.argmin(axis=1)[:, None] == jumps.line  # (point, jump)
        cells = np.where(jumps.is_contact, CONTACT_CELLS, np.where(jumps.strength > STRONG_CONTRAST, JUMP_CELLS, 0))
        is_near = np.abs(positions[axis][:, None] - jumps.position) < cell * cells
        if (is_on_the_line & is_near).any():
            return True
    return False


def misfits_at_receivers(problem: Problem, grid: Grid, shot: Shot) -> Array:
    """Return the misfit at each point where the receivers sense the field, in a run that adds no exact near field."""
    if problem.equation.derivative_kind == "regular":
        sincs = [Sinc.for_regular_grid() for _ in grid]
    else:
        wavenumber = 2 * np.pi * problem.spectrum.top_frequency / problem.worst_path.speed
        sincs = [Sinc.for_band(wavenumber * axis.spacing) for axis in grid]
    radius = max(sinc.radius * axis.spacing for sinc, axis in zip(sincs, grid, strict=True))
    sources = positions_of(shot.sources, len(grid)).T
    receivers = positions_of([sampling_points(shot.receivers)], len(grid)).T
    if isinstance(shot.sources[0], PlaneWave):  # only depth sets a receiver apart from it
        sources, receivers = sources[:, :1], receivers[:, :1]
    distance = distance_to_nearest(sources, receivers)
    return _amplitude(problem, shot) * np.exp(-constants.NEAR_FIELD_DECAY * (distance / radius) ** 2)


def _amplitude(problem: Problem, shot: Shot) -> float:
    """Return the misfit that a receiver right at a source would have."""
    lines = problem.jumps[0].lines
    is_solid = lines.vs > 0
    sources = {source.kind: source for source in shot.sources}.values()  # one of each kind
    amplitude = max(map(_amplitude_in_2d, sources))

    # Each derivative in space, at the source or at the receivers, makes the field more singular.
    if is_solid.all():
        is_gradient = [not all(Quantity.of(name).is_motion for name in shot.receivers.record)]
    else:
        is_gradient = [not records_only_pressure(shot), any(map(is_force, sources))]
    amplitude *= constants.NEAR_FIELD_OF_A_GRADIENT ** is_gradient.count(True)
    if problem.effective.model.ndim == 3 and not isinstance(shot.sources[0], PlaneWave):
        amplitude *= constants.NEAR_FIELD_IN_3D
    if problem.effective.boundary.top == "free" and not is_solid[:, 0].all():
        amplitude *= constants.NEAR_FIELD_UNDER_A_GHOST
    return float(amplitude * max(problem.slowest / lines.slowest(), 1) ** SOFT_LAYER_POWER)


def _amplitude_in_2d(source: Source) -> float:
    amplitudes = constants.NEAR_FIELD_AMPLITUDES
    if source.kind == "pressure":
        return amplitudes["pressure"]
    return amplitudes["force"] if is_force(source) else amplitudes["moment"]
