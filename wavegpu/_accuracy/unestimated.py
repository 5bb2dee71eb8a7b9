"""The errors that do not fall with the spacing, and so have no estimate. The plan lists them in its row "left out"."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from wavegpu import causes
from wavegpu._accuracy.estimate import PredictedError
from wavegpu._accuracy.near_field import has_exact_near_field
from wavegpu._accuracy.shots import NEAR_CELLS, receivers_near_a_source, records_only_pressure
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot, coordinates
from wavegpu._descriptions.components import Quantity
from wavegpu._descriptions.fibre import Fibre, sampling_points
from wavegpu._descriptions.model import Model
from wavegpu._grid.axis import Grid
from wavegpu._medium.medium import Medium
from wavegpu._numerics.anisotropy import is_tilted
from wavegpu._numerics.arrays import is_constant
from wavegpu._problem.problem import Problem
from wavegpu._problem.surfaces import rectangular_grid_reason
from wavegpu.causes import Cause

# The cells from a fluid-solid contact within which a point feels its steps, and a receiver of strain its slip.
STEP_CELLS = 3
SLIP_CELLS = 4


def errors_without_estimate(problem: Problem, grid: Grid, shot: Shot) -> Iterator[PredictedError]:
    """Yield the errors of a shot whose size cannot be told. All but that of the near field are always warned of."""
    near_count = receivers_near_a_source(grid, shot).sum()
    if near_count and not has_exact_near_field(problem, grid, shot):  # most gathers have some, so it is not warned of
        receivers = "1 receiver" if near_count == 1 else f"{near_count} receivers"
        label = f"{receivers} within {NEAR_CELLS:g} cells of a source"
        yield PredictedError(causes.NearFieldWarning, None, "", label=label)
    if not problem.effective.is_conforming:
        for cause, message in _faults_of_a_rectangular_grid(problem, grid, shot):
            yield PredictedError(cause, None, message, always_warns=True)


def _faults_of_a_rectangular_grid(problem: Problem, grid: Grid, shot: Shot) -> Iterator[tuple[Cause, str]]:
    """Yield the cause and the message of each error that a grid which followed the surfaces would not have."""
    effective = problem.effective
    model = effective.model
    if model.horizons:
        message = (
            f"With {rectangular_grid_reason(model, problem.options)} the grid is rectangular, and does not follow the "
            "horizons. Each is taken to lie midway between two samples, which may be half a cell off."
        )
        yield causes.UnfollowedSurfaceWarning, message
    if effective.boundary.top == "free" and model.vs is not None and model.vs[0].any():
        yield from _faults_of_a_mirrored_solid(problem, grid, shot)
    records_strain = any(Quantity.of(name).is_strain for name in shot.receivers.record)
    if records_strain and _has_receiver_near_a_contact(model, grid, shot):
        message = (
            "Strain is recorded beside a fluid-solid contact that the grid does not follow. The motion jumps there, "
            "so the strain is wrong by an amount that cannot be estimated. Give the contact with horizons=."
        )
        yield causes.UnfollowedSurfaceWarning, message

    if effective.is_staircase:
        message = (
            f"The edge of the {effective.cover} is not flat, and the grid makes a staircase of it. Waves that touch "
            "that free surface are wrong by an amount that cannot be estimated, and surface waves most of all."
        )
        yield causes.RoughGroundWarning, message
    elif effective.cover and not effective.is_flat:
        message = (
            "A source or a receiver is in the air, so the air is simulated and is not a free surface. The grid does "
            "not resolve so strong a contrast. Put every point on or under the surface if the air does not matter."
        )
        yield causes.AirWarning, message
    elif point := _point_beside_a_dipping_contact(model, grid, shot):
        message = (
            f"{point} lies beside a dipping sea floor, or another fluid-solid interface that the grid makes a "
            "staircase of. Motion there does not converge as the spacing falls, so neither the plan nor wg.verify can "
            "tell its error."
        )
        yield causes.DippingSeaFloorWarning, message


def _faults_of_a_mirrored_solid(problem: Problem, grid: Grid, shot: Shot) -> Iterator[tuple[Cause, str]]:
    """Yield the faults of the image method. It makes each strain across a free surface zero, unlike a real solid."""
    advice = "Leave operator, stretch and surfaces unset, so that the grid follows the surface."
    depth = sampling_points(shot.receivers).z.min() - problem.effective.top
    if _records_vertical_strain(shot) and 0 in problem.equation.velocity_axes and depth < 2 * grid[0].spacing:
        fault = "Vertical strain is recorded within two cells of a mirrored free surface, and may be 15% wrong there."
        yield causes.StrainAtAMirrorWarning, f"{fault} {advice}"
    top_row = Medium.lossless(problem.effective.model)[0]
    if is_tilted(top_row.extras):
        fault = (
            "A mirror is no exact free surface for a tilted solid, so waves that touch it are wrong by some percent."
        )
        yield causes.TiltAtAMirrorWarning, f"{fault} {advice}"


def _records_vertical_strain(shot: Shot) -> bool:
    receivers = shot.receivers
    if isinstance(receivers, Fibre) and np.ptp(receivers.path.z) == 0:
        return False
    return any(Quantity.of(name).is_strain and name not in ("exx", "eyy", "exy") for name in receivers.record)


def _has_receiver_near_a_contact(model: Model, grid: Grid, shot: Shot) -> bool:
    """Return whether any receiver has both a fluid and a solid within `SLIP_CELLS` cells, along an axis."""
    if model.vs is None:
        return False
    points = coordinates([sampling_points(shot.receivers)], model.ndim)
    cells = np.linspace(-SLIP_CELLS, SLIP_CELLS, 4 * SLIP_CELLS + 1)[:, None]
    for number, axis in enumerate(grid):
        shifted = list(points)
        shifted[number] = points[number] + cells * axis.spacing
        is_solid = model.vs[model._nearest_node(shifted)] > 0  # (shift, receiver)
        if (is_solid != is_solid[0]).any():
            return True
    return False


def _point_beside_a_dipping_contact(model: Model, grid: Grid, shot: Shot) -> str | None:
    """Return a message's name for a kind of point that lies beside the steps of a fluid-solid contact, if any does.

    Pressure is continuous there, so its sources and receivers do not count.
    """
    if model.vs is None or is_constant(model.vs):
        return None
    if not records_only_pressure(shot) and _is_beside_steps(model, grid, coordinates([shot.receivers], model.ndim)):
        return "A receiver of motion"
    sources = [source for source in shot.sources if source.kind != "pressure"]
    if sources and _is_beside_steps(model, grid, coordinates(sources, model.ndim)):
        return "A source"
    return None


def _is_beside_steps(model: Model, grid: Grid, positions: list[Array]) -> bool:
    """Return whether any point is near a contact, which lines through it and beside it meet at different samples."""
    vs = model.vs
    assert vs is not None
    nodes = model._nearest_node(positions)
    radii = [round(STEP_CELLS * max(axis.spacing / h, 1)) for axis, h in zip(grid, model.spacing, strict=True)]

    def is_solid_along(axis: int, line: Sequence[int]) -> Array:
        """Return, as (sample, point), where a short line along an axis is solid. `line` shifts it from each point."""
        shifts: list[int | Array] = list(line)
        shifts[axis] = np.arange(-radii[axis], radii[axis] + 1)[:, None]
        axes = zip(nodes, shifts, model.shape, strict=True)
        return vs[tuple(np.clip(node + shift, 0, size - 1) for node, shift, size in axes)] > 0

    for axis in range(model.ndim):
        sideways = [[0, -8 * radius, -radius, radius, 8 * radius] for radius in radii]
        sideways[axis] = [0]
        through, *beside = (is_solid_along(axis, line) for line in product(*sideways))
        meets_a_contact = (through != through[0]).any(axis=0)
        differs_sideways = (np.array(beside) != through).any(axis=(0, 1))
        if (meets_a_contact & differs_sideways).any():
            return True
    return False
