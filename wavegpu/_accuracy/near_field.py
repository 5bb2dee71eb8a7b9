"""The error at receivers within a few cells of a source, where a grid cannot hold the source's singular field.

Sources and receivers are spread over their neighbours by windowed sincs. The error at a distance of d cells is close to
A exp(-4.5 (d / reach)^2), with the reach of those sincs. The constants are fitted to exact solutions in uniform media.
Most runs add what the grid misses to their traces, and then have none of this error.
"""

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import MomentTensor, PlaneWave, Shot, coordinates
from wavegpu._descriptions.fibre import sampling_points
from wavegpu._grid.axis import Grid
from wavegpu._numerics.anisotropy import ANELLIPTIC
from wavegpu._numerics.sinc import Sinc
from wavegpu._problem.jumps import STRONG_CONTRAST
from wavegpu._problem.near_receivers import MOST_SOURCES, has_near_field
from wavegpu._problem.problem import Problem

# A in 2-D, by the kind of source. Anything else is an explosion or a moment tensor.
AMPLITUDES = {"pressure": 0.15, "force_x": 0.25, "force_y": 0.25, "force_z": 0.25}
OF_A_MOMENT = 1.0

# Factors on A.
IN_3D = 5.0
OF_A_GRADIENT = 12.0  # for a solid's strain or pressure, and for a fluid's motion or forces, which are more singular
UNDER_A_GHOST = 30.0  # a fluid's free surface all but cancels the direct wave, and not the grid's error

# Within so many cells of a source, these spoil the exact near field that a run adds to its traces.
WALL_CELLS, CONTACT_CELLS, JUMP_CELLS = 12, 8, 3
STEEPEST = 0.7  # the tangent of the slope of followed surfaces up to which that field holds


def near_field_misfit(problem: Problem, grid: Grid, reference: Grid, shot: Shot) -> float:
    """The most by which any receiver's trace is worse on `grid` than on `reference`, as a relative L2 misfit."""
    if grid == reference or has_exact_near_field(problem, grid, shot):
        return 0.0
    return float(np.maximum(_misfits(problem, grid, shot) - _misfits(problem, reference, shot), 0).max())


def has_exact_near_field(problem: Problem, grid: Grid, shot: Shot) -> bool:
    """Whether the run adds to its traces all that the grid misses near the sources.

    That is known for point sources in layers that the grid follows, unless they carry a false shear wave. `problem` has
    only the jumps that the grid does not follow.
    """
    lines, effective, sources = problem.jumps[0].lines, problem.effective, shot.sources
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
    positions, cell = np.array(coordinates(sources, len(grid))), max(axis.spacing for axis in grid)
    has_inexact_mirrors = lines.vs.any() or problem.equation.is_tilted
    if has_inexact_mirrors and not effective.is_conforming and _is_near_a_wall(grid, positions, WALL_CELLS * cell):
        return False
    return not _is_near_a_jump(problem, positions, cell)


def _is_near_a_wall(grid: Grid, positions: Array, distance: float) -> bool:
    return any(
        end in ("free", "rigid") and np.abs(along - wall).min() < distance
        for axis, along in zip(grid, positions, strict=True)
        for end, wall in zip(axis.ends, (axis.origin, axis.origin + (axis.nodes - 1) * axis.spacing), strict=True)
    )


def _is_near_a_jump(problem: Problem, positions: Array, cell: float) -> bool:
    """Whether a strong jump lies near any of the positions, (axis, point), on the line that runs nearest to that."""
    for axis, jumps in enumerate(problem.jumps):
        apart = np.linalg.norm(np.delete(positions, axis, 0).T[:, None] - jumps.line_positions, axis=-1)
        on_the_line = apart.argmin(axis=1)[:, None] == jumps.line
        reach = cell * np.where(jumps.is_contact, CONTACT_CELLS, JUMP_CELLS * (jumps.strength > STRONG_CONTRAST))
        if (on_the_line & (np.abs(positions[axis][:, None] - jumps.position) < reach)).any():
            return True
    return False


def _misfits(problem: Problem, grid: Grid, shot: Shot) -> Array:
    """For each point at which the receivers sense the field."""
    from scipy.spatial import KDTree  # slow to import

    wavenumber = 2 * np.pi * problem.spectrum.top_frequency / problem.worst_path.speed
    regular = problem.equation.derivative_kind == "regular"
    sincs = (Sinc.for_regular_grid() if regular else Sinc.for_band(wavenumber * axis.spacing) for axis in grid)
    reach = max(sinc.radius * axis.spacing for sinc, axis in zip(sincs, grid, strict=True))
    sources, receivers = (
        np.transpose(coordinates(p, len(grid))) for p in (shot.sources, [sampling_points(shot.receivers)])
    )
    if isinstance(shot.sources[0], PlaneWave):
        sources, receivers = sources[:, :1], receivers[:, :1]
    distance = np.linalg.norm(receivers - sources, axis=1) if len(sources) == 1 else KDTree(sources).query(receivers)[0]

    return _amplitude(problem, shot) * np.exp(-4.5 * (distance / reach) ** 2)


def _amplitude(problem: Problem, shot: Shot) -> float:
    lines, kinds = problem.jumps[0].lines, {str(kind) for kind in {source.kind for source in shot.sources}}
    amplitude, solid = max(AMPLITUDES.get(kind, OF_A_MOMENT) for kind in kinds), lines.vs > 0
    if solid.all():
        singular = [any(name[0] not in "vua" for name in shot.receivers.record)]
    else:
        singular = [shot.receivers.record != ("pressure",), any(kind.startswith("force") for kind in kinds)]
    amplitude *= OF_A_GRADIENT ** sum(singular)
    if problem.effective.model.ndim == 3 and not isinstance(shot.sources[0], PlaneWave):
        amplitude *= IN_3D
    if problem.effective.boundary.top == "free" and not solid[:, 0].all():
        amplitude *= UNDER_A_GHOST
    # A soft layer that is too thin to set the spacing still yields to a source in it, far more than the rock does.
    return float(amplitude * max(problem.slowest / lines.slowest(), 1) ** 1.5)
