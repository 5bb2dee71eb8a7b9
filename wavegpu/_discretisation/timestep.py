"""Choosing the time step, or checking the one that the user gave."""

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

SAFETY = 0.987  # the largest share of the CFL limit that an automatic step takes

# The dispersion correction cannot give back the amplitude that Runge-Kutta loses. This much misfit is allowed.
MAX_LOSS = 1e-3

TRIAL_WIDTH = 30  # cells of the super-grid layer that a step is judged by, whatever width a shot then needs


class Unstable(ValueError):
    """The time step that the user gave, or that a fixed plan has, is beyond the CFL limit."""


def time_step(
    given_dt: float | None, stability: Stability, worst_path: WorstPath, medium: BlockMedium, faces: list[EdgeMedium]
) -> float:
    """Return the user's time step if it is stable. Without one, return the longest that lets the absorbers work."""
    if given_dt is None:
        dt = automatic_step(stability.integrator, stability.cfl_dt, worst_path)
        while not all(_lets_absorber_work(dt, stability, medium, face) for face in faces):
            dt *= 0.985
        return dt
    if given_dt > stability.cfl_dt:
        down, *across = medium.grid
        row_spacings = down.end_spacings or down.cell_size(np.array(down.padding[:1]))
        finest = min(*row_spacings, *(axis.spacing for axis in across))
        _, fastest = medium.range_of(medium.on_nodes.bounds.vp)
        raise Unstable(
            f"dt={given_dt:g} s is unstable: the limit is {stability.cfl_dt:.4g} s for vp up to "
            f"{fastest:g} m/s on a {finest:g} m grid. Leave dt unset to have it chosen."
        )
    return given_dt


def automatic_step(integrator: Integrator, cfl_dt: float, worst_path: WorstPath) -> float:
    """Return the longest time step below the CFL limit that resolves the band, and loses little of its amplitude."""
    dt = min(quantise(SAFETY * cfl_dt), integrator.max_angle / (2 * np.pi * worst_path.spectrum.top_frequency))
    while worst_path.lost_amplitude(integrator, dt) > MAX_LOSS:
        dt *= 0.95
    return dt


def _lets_absorber_work(dt: float, stability: Stability, medium: BlockMedium, face: EdgeMedium) -> bool:
    """Return whether a face's PML or artificial dissipation can have nearly its full strength at this time step."""
    end = face.end_of(medium.grid)
    if isinstance(end, PML):
        return stability.damping(dt) >= stability.integrator.max_damping
    if not isinstance(end, SuperGrid):
        return True
    layer = replace(end, width=TRIAL_WIDTH)
    depth = np.arange(float(TRIAL_WIDTH))
    wanted = 0.9 * face.fastest / medium.grid[face.axis].spacing_at(face.high) * layer.rate(depth)
    return bool((wanted <= stability.dissipation(face.axis, dt, layer.compression(depth))).all())
