"""The error that comes of resampling a model to a coarser grid, which drops its fine detail.

The detail is what a low-pass at the grid's Nyquist wavenumber removes from the logarithms of the moduli and the
density, along the lines on which `Jumps` looks at the model. It matters in three places. At a source or a receiver it
changes the coupling. At an absorbing edge it changes the half-space that continues the model. Everywhere else it
scatters, and makes the medium anisotropic. The constants are fitted to the differences between coarsened runs and runs
on the models' own grids, in random media, logs, gradients and under hills. They lean to the high side.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot, coordinates
from wavegpu._descriptions.boundary import Absorber
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.wavelets import fade
from wavegpu._grid.axis import Grid
from wavegpu._numerics.arrays import is_constant, row_blocks
from wavegpu._problem.problem import Problem
from wavegpu._problem.worst_path import WorstPath


class Sensitivity(NamedTuple):
    """The misfit of the traces over the rms size of the dropped detail, by where that lies."""

    at_points: float
    at_edges: float
    along_edges: float  # of the part that is the same all along the top or bottom, and so reflects like a plane
    inside: float
    of_surfaces: float  # the size is the wavenumber times the height of a followed surface's short undulations


SCALAR = Sensitivity(0.2, 1.0, 2.5, 0.15, 0.03)
FLUID_PRESSURE = Sensitivity(0.15, 0.7, 2.0, 1.0, 0.03)
FLUID_MOTION = Sensitivity(0.7, 0.7, 2.0, 1.0, 0.03)
SOLID = Sensitivity(0.7, 0.7, 2.0, 0.6, 0.15)

SHORT_UNDULATION = 7  # columns
STRONG_RATIO = 1.12  # of the speeds or the densities of two neighbouring samples


def detail_misfit(problem: Problem, grid: Grid, shot: Shot, worst_path: WorstPath) -> float:
    """The relative L2 misfit from the detail that the grid drops, along the axes on which it is the coarser."""
    model, sensitivity = problem.effective.model, _sensitivity(problem, shot)
    coarsened = [axis for axis in range(model.ndim) if grid[axis].spacing > 1.01 * model.spacing[axis]]
    sources = shot.sources[:: math.ceil(len(shot.sources) / 100)]
    points, wavelength = (
        np.array(coordinates([*sources, shot.receivers], model.ndim)),
        worst_path.speed / worst_path.spectrum.rms_frequency,
    )
    squares = [
        np.square(sensitivity[:4]) @ _mean_squares(problem, grid, axis, points, wavelength) for axis in coarsened
    ]
    if any(coarsened):  # a horizontal axis is among them
        shortest = SHORT_UNDULATION * max(axis.spacing for axis in grid[1:])
        for horizon in filter(None, (problem.effective.surface, *problem.effective.horizons)):
            height = np.std(horizon.surface.z - horizon.surface.low_pass(shortest).z)
            squares.append((sensitivity.of_surfaces * horizon.strength * 2 * np.pi / wavelength * height) ** 2)
    return math.sqrt(sum(squares))


def _sensitivity(problem: Problem, shot: Shot) -> Sensitivity:
    if problem.effective.model.rho is None:
        return SCALAR
    if problem.jumps[0].lines.vs.any():
        return SOLID
    moves = shot.receivers.record != ("pressure",) or any(str(s.kind).startswith("force") for s in shot.sources)
    return FLUID_MOTION if moves else FLUID_PRESSURE


def _mean_squares(problem: Problem, grid: Grid, axis: int, points: Array, wavelength: float) -> Array:
    """Of the detail along one axis, in the order of `Sensitivity`. What is far from the points counts less."""
    model, jumps = problem.effective.model, problem.jumps[axis]
    dropped = _dropped(problem, axis, grid[axis].spacing)
    squares = np.square(dropped).max(axis=0)
    positions = model.origin[axis] + model.spacing[axis] * np.arange(model.shape[axis])

    across = np.delete(points, axis, 0)
    beside = np.maximum(across.min(axis=1) - jumps.line_positions, jumps.line_positions - across.max(axis=1)).clip(0)
    beside = np.linalg.norm(beside, axis=1)
    beside -= beside.min()
    beyond = np.maximum(points[axis].min() - positions, positions - points[axis].max()).clip(0)
    distance = np.hypot(beside[:, None], beyond)  # (line, sample), from the box around the points
    heard = 2 * distance < jumps.lines.bounds.vp.max() * problem.options.duration
    nearness = heard / (1 + distance / wavelength)

    samples = np.rint((points[axis] - positions[0]) / model.spacing[axis]).astype(int).clip(0, len(positions) - 1)
    at_points = squares[beside <= wavelength].mean(axis=0)[samples].mean()
    absorbing = [end for end in (0, -1) if isinstance(grid[axis].ends[end], Absorber)]
    at_edges = sum(np.mean(squares[:, end] * nearness[:, end] ** 2) for end in absorbing)
    level = absorbing if axis == 0 else []
    along_edges = sum(np.square(dropped[..., end].mean(axis=1)).max() * nearness[:, end].max() for end in level)
    return np.array([at_points, at_edges, along_edges, np.average(squares, weights=nearness**2 + 1e-30)])


def _dropped(problem: Problem, axis: int, spacing: float) -> Array:
    """(property, line, sample): the relative changes of the moduli and the density that such a grid drops.

    A jump that the grid follows, or keeps sharp, is not detail.
    """
    jumps = problem.jumps[axis]
    lines = jumps.lines
    steps = np.diff(np.log(np.maximum([lines.mu, lines.rho, lines.modulus, *lines.anisotropic_moduli], 1e-30)))
    steps[0] *= (lines.vs[:, 1:] > 0) & (lines.vs[:, :-1] > 0)
    steps *= np.logical_not(jumps.is_followed)
    if axis == 0:
        sharp = np.isin(jumps.position, problem.sharp_depths(spacing))
        steps[:, jumps.line[sharp], jumps.sample[sharp]] = 0
    profiles = np.pad(steps.cumsum(axis=-1), [(0, 0), (0, 0), (1, 0)])
    if not steps.any():
        return profiles
    # The cosine transform mirrors the ends, so a gradient that meets the ground or an edge counts as a kink.
    over_nyquist = np.linspace(0, spacing / problem.effective.model.spacing[axis], profiles.shape[-1])
    high_pass = np.tile(1 - fade(over_nyquist - 0.5, 2.0), (len(profiles), 1, 1))
    # A staggered grid also averages the shear modulus and the density between its nodes.
    high_pass[:2] = np.maximum(high_pass[:2], 1 - np.cos(np.pi / 2 * np.minimum(over_nyquist, 1)))
    return scipy.fft.idct(scipy.fft.dct(profiles, 1) * high_pass, 1)


def has_unseen_body(model: Model, places: Array) -> bool:
    """Whether some column has more strong jumps than any of those at `places`, which are all that the estimates see.

    `places` is (column, horizontal axis), in metres. A scalar model has none: a low-pass keeps its echoes.
    """
    if model.rho is None:
        return False
    varying = [values for values in (model.vp, model.vs, model.rho) if values is not None and not is_constant(values)]
    counts = np.zeros(model.shape[1:], int)
    for rows in row_blocks((model.shape[0] - 1, *model.shape[1:])) if varying else ():
        pairs = [(values[rows], values[rows.start + 1 : rows.stop + 1]) for values in varying]
        counts += np.any([np.maximum(a, b) > STRONG_RATIO * np.minimum(a, b) for a, b in pairs], axis=0).sum(axis=0)
    seen = np.rint((places - model.origin[1:]) / model.spacing[1:]).astype(int)
    return bool(counts.max() > counts[tuple(seen.T)].max())
