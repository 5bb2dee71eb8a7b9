"""What the estimates need to know of a shot: how far its waves go, their spectrum, and what its points act on."""

from collections.abc import Iterable

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import PlaneWave, Receivers, Shot, Source, coordinates
from wavegpu._descriptions.components import Quantity
from wavegpu._discretisation.edges import largest_offsets
from wavegpu._discretisation.tiers import Tiers
from wavegpu._grid.axis import Grid
from wavegpu._problem.problem import Problem
from wavegpu._problem.worst_path import WorstPath

NEAR_CELLS = 2.5  # from a source, within which the grid cannot hold its singular field


def positions_of(points: Iterable[Source | Receivers], ndim: int) -> Array:
    """Return the positions of sources or receivers in metres, as (axis, point)."""
    return np.array(coordinates(points, ndim))


def is_force(source: Source) -> bool:
    return isinstance(source.kind, str) and source.kind.startswith("force")


def records_only_pressure(shot: Shot) -> bool:
    return shot.receivers.record == ("pressure",)


def involves_motion(shot: Shot) -> bool:
    """Return whether a shot has a force, or records more than pressure. In a fluid, both feel the local density."""
    return not records_only_pressure(shot) or any(map(is_force, shot.sources))


def radiation_power(shot: Shot, ndim: int) -> float:
    """Return the power n for which the traces' spectrum, far from the source, is the wavelet's times frequency^n."""
    receiver_power = max(Quantity.of(name).time_derivatives for name in shot.receivers.record)
    first = shot.sources[0]
    if isinstance(first, PlaneWave):
        return receiver_power - Quantity.of(first.component).time_derivatives
    source_power = max(map(_source_power, shot.sources))
    return source_power + receiver_power - (3 - ndim) / 2  # a line source adds half an integration


def _source_power(source: Source) -> int:
    """Return the number of time derivatives between a source's wavelet and the velocity or pressure far from it."""
    if source.kind == "pressure":
        return 0
    return 1 if is_force(source) else 2


def worst_path_of(problem: Problem, shot: Shot) -> WorstPath:
    """Return the slowest wave's path to a shot's farthest receiver, by way of the bottom if anything reflects."""
    effective = problem.effective
    model = effective.model
    sources = positions_of(shot.sources, model.ndim)
    receivers = positions_of([shot.receivers], model.ndim)
    spans = largest_offsets(sources, receivers)
    if effective.boundary.top == "free":  # the ghost goes further than the direct wave
        spans[0] = sources[0].max() + receivers[0].max() - 2 * effective.top
    length = float(np.linalg.norm(spans))
    if "rigid" in effective.boundary._by_edge.values() or any(len(jumps.line) for jumps in problem.jumps):
        length += 2 * np.ptp(model.extent["z"])
    length = problem.longest_path if effective.boundary.sides == "periodic" else min(length, problem.longest_path)
    spectrum = problem.spectrum.radiated(radiation_power(shot, model.ndim))
    return WorstPath(spectrum, problem.slowest, min(problem.options.duration, length / problem.slowest))


def distance_to_nearest(sources: Array, receivers: Array) -> Array:
    """Return the distance from each receiver to the nearest source. Both are (point, axis)."""
    if len(sources) == 1:
        return np.linalg.norm(receivers - sources, axis=1)
    from scipy.spatial import KDTree  # slow to import

    distances, _ = KDTree(sources).query(receivers)
    return distances


def receivers_near_a_source(grid: Grid, shot: Shot) -> Array:
    """Return, for each receiver, whether it lies within `NEAR_CELLS` cells of a source."""
    spacing = np.array([axis.spacing for axis in grid])
    sources = positions_of(shot.sources, len(grid)).T / spacing
    receivers = positions_of([shot.receivers], len(grid)).T / spacing
    return distance_to_nearest(sources, receivers) < NEAR_CELLS


def grid_at_sources(tiers: Tiers, shot: Shot) -> Grid:
    """Return the regular grid with the widest spacings that a mesh has at any of a shot's sources."""
    return tiers.grid_around(coordinates(shot.sources, len(tiers.regular_grid)))
