"""Choosing the time step."""

from dataclasses import replace

import numpy as np

from wavegpu._descriptions.boundary import PML
from wavegpu._discretisation.edges import EdgeMedium
from wavegpu._discretisation.stability import Stability
from wavegpu._grid.super_grid import SuperGrid
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._numerics.integrators import Integrator
from wavegpu._numerics.quantising import quantise
from wavegpu._problem.worst_path import WorstPath

SAFETY = 0.987  # of the stability limit, at most

# The dispersion correction cannot give back the amplitude that Runge-Kutta loses. This much misfit is allowed.
MAX_LOSS = 1e-3


class Unstable(ValueError):
    """The step that was given is too long."""


def time_step(
    given: float | None, stability: Stability, worst_path: WorstPath, medium: BlockMedium, faces: list[EdgeMedium]
) -> float:
    if given is None:
        dt = automatic_step(stability.integrator, stability.cfl_dt, worst_path)
        while not all(_carries_absorber(dt, stability, medium, face) for face in faces):
            dt *= 0.985
        return dt
    if given > stability.cfl_dt:
        down, *across = medium.grid
        finest = min(*(down.end_spacings or down.cell_size(np.array(down.padding[:1]))), *(a.spacing for a in across))
        fastest = medium.range_of(medium.on_nodes.bounds.vp)[1]
        raise Unstable(
            f"dt={given:g} s is unstable: the limit is {stability.cfl_dt:.4g} s for vp up to "
            f"{fastest:g} m/s on a {finest:g} m grid. Leave dt unset to have it chosen."
        )
    return given


def automatic_step(integrator: Integrator, limit: float, worst_path: WorstPath) -> float:
    dt = min(quantise(SAFETY * limit), integrator.max_angle / (2 * np.pi * worst_path.spectrum.top_frequency))
    while worst_path.lost_amplitude(integrator, dt) > MAX_LOSS:
        dt *= 0.95
    return dt


def _carries_absorber(dt: float, stability: Stability, medium: BlockMedium, face: EdgeMedium) -> bool:
    """Whether a PML, or a stable layer's filter, can have nearly its full strength. A longer step holds it back."""
    axis = medium.grid[face.axis]
    if isinstance(end := axis.ends[face.high], PML):
        return stability.damping(dt) >= stability.integrator.max_damping
    if not isinstance(end, SuperGrid):
        return True
    layer, depth = replace(end, width=30), np.arange(30.0)
    allowed = stability.dissipation(face.axis, dt, layer.compression(depth))
    return bool((0.9 * face.fastest / axis.spacing_at(face.high) * layer.rate(depth) <= allowed).all())
