"""The error at receivers within a few cells of a source, where a grid cannot hold the source's singular field.

Sources and receivers are spread over their neighbours by windowed sincs. The error at a distance of d cells is close to
A exp(-4.5 (d / reach)^2), with the reach of those sincs. The constants are fitted to exact solutions in uniform media.
"""

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import PlaneWave, Shot, coordinates
from wavegpu._descriptions.fibre import sensing
from wavegpu._numerics.grid import Grid
from wavegpu._numerics.sinc import Sinc
from wavegpu._planning.problem import Problem

# A in 2-D, by the kind of source. Anything else is a moment tensor.
AMPLITUDES = {"pressure": 0.12, "force_x": 0.22, "force_y": 0.22, "force_z": 0.22, "explosion": 0.5}
OF_A_MOMENT = 0.9
IN_3D, OF_A_GRADIENT = 5.0, 4.0  # factors on A: in 3-D, and for strain or a fluid's motion, which are more singular


def near_field_misfit(problem: Problem, grid: Grid, reference: Grid, shot: Shot) -> float:
    """The most by which any receiver's trace is worse on `grid` than on `reference`, as a relative L2 misfit."""
    if grid == reference:
        return 0.0
    return float(np.maximum(_misfits(problem, grid, shot) - _misfits(problem, reference, shot), 0).max())


def _misfits(problem: Problem, grid: Grid, shot: Shot) -> Array:
    """For each point at which the receivers sense the field."""
    from scipy.spatial import KDTree  # slow to import

    wavenumber = 2 * np.pi * problem.spectrum.top / problem.journey.speed
    regular = problem.equation.derivative_kind == "regular"
    sincs = (Sinc.for_regular_grid() if regular else Sinc.for_band(wavenumber * axis.spacing) for axis in grid)
    reach = max(sinc.reach * axis.spacing for sinc, axis in zip(sincs, grid, strict=True))
    sources, receivers = (np.transpose(coordinates(p, len(grid))) for p in (shot.sources, [sensing(shot.receivers)]))
    plane = isinstance(shot.sources[0], PlaneWave)
    if plane:
        sources, receivers = sources[:, :1], receivers[:, :1]
    distance = np.linalg.norm(receivers - sources, axis=1) if len(sources) == 1 else KDTree(sources).query(receivers)[0]

    amplitude = max(AMPLITUDES.get(str(kind), OF_A_MOMENT) for kind in {source.kind for source in shot.sources})
    solid = problem.jumps[0].lines.vs.any()
    smoother = "vua" if solid else "p"  # the initials of the components that are least singular
    amplitude *= OF_A_GRADIENT if any(name[0] not in smoother for name in shot.receivers.record) else 1
    amplitude *= IN_3D if len(grid) == 3 and not plane else 1
    # A soft layer that is too thin to set the spacing still yields to a source in it, far more than the rock does.
    amplitude *= max(problem.slowest / problem.jumps[0].lines.slowest(), 1) ** 1.5
    return amplitude * np.exp(-4.5 * (distance / reach) ** 2)
