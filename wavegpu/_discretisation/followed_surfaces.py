"""The shapes in which a conforming grid can follow surfaces: without cliffs, and with no layer too thin."""

import math
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from wavegpu._basics.types import Array
from wavegpu._discretisation.cliffs import top_over_cliffs
from wavegpu._grid.axis import Grid
from wavegpu._grid.voids import Voids
from wavegpu._medium.layers import Layer
from wavegpu._medium.medium import Medium
from wavegpu._numerics.surface import MAX_SLOPE, Surface
from wavegpu._problem.effective_model import Horizon
from wavegpu._problem.problem import Problem
from wavegpu._problem.surfaces import can_link_rows

SLIGHT_MOVE = 0.1  # cells by which a surface may be flattened, and still count as followed

# The factor by which a layer may multiply the number of time steps where it thins out. A jump that was only detected,
# and is no fluid-solid contact, is left out if it costs more than the second.
MAX_STEP_COST, MAX_STEP_COST_OF_A_JUMP = 4.0, 1.5

# The least thickness, in cells, that a layer must have somewhere, if the horizon under it was given or was detected.
THINNEST_GIVEN, THINNEST_DETECTED = 0.02, 0.1

ROWS_FROM_A_VOID = 11  # a horizon that comes nearer is left to layered cells

LINKED_STEP_COST = 1.5  # the factor on the number of steps from which on a top layer is linked


@dataclass(frozen=True, eq=False)
class FollowedSurface:
    """A surface of the model, and its shape on the grid."""

    horizon: Horizon
    surface: Surface  # as the grid has it
    parting: Surface  # between the samples of the layers above and below it
    is_floor: bool = False  # whether the layer above it thins out against the ground, and is linked


def smoothed_for_grid(horizon: Horizon, grid: Grid, failures: list[str]) -> Surface:
    """Return a surface without what the grid's columns would alias, and with its cliffs cut back.

    A description of any such cliff is appended to `failures`.
    """
    sampled = _without_aliasing(horizon.surface, grid)
    surface = _without_cliffs(sampled)
    moved = np.abs(surface.z - sampled.z).max()
    if moved > SLIGHT_MOVE * grid[0].spacing:
        place = surface.describe_column(int(np.argmax(sampled.steepness)))
        failures.append(f"a cliff in {horizon.name} at {place}, which is moved by up to {moved:.3g} m")
    return surface


def top_for_grid(ground: Surface, grid: Grid) -> tuple[Surface, Array | None]:
    """Return the top of a grid, and if that clears any cliffs, the ground's z where it lies lower, or else -inf."""
    sampled = _without_aliasing(ground, grid)
    top = _without_cliffs(sampled)
    if np.abs(top.z - sampled.z).max() <= SLIGHT_MOVE * grid[0].spacing:
        return top, None
    top, lower_ground = top_over_cliffs(ground, sampled, max(axis.spacing for axis in grid[1:]), grid[-1].periodic)
    return _without_cliffs(_without_aliasing(top, grid)), lower_ground


def _without_aliasing(surface: Surface, grid: Grid) -> Surface:
    if any(axis.spacing > 1.05 * h for axis, h in zip(grid[1:], surface.spacing, strict=True)):
        return surface.low_pass(2 * max(axis.spacing for axis in grid[1:]))
    return surface.with_z(surface.z)


def _passes_a_void(surface: Surface, voids: Voids, grid: Grid) -> bool:
    """Return whether a void would lie among the rows of a horizon's SBP boundary operators."""
    widths = [2 * math.ceil(3 * axis.spacing / h) + 1 for axis, h in zip(grid[1:], surface.spacing, strict=True)]
    top, bottom = voids.depth_range
    clearance = ROWS_FROM_A_VOID * grid[0].spacing
    is_above = surface.z < scipy.ndimage.minimum_filter(top, widths) - clearance
    return not (is_above | (surface.z > scipy.ndimage.maximum_filter(bottom, widths) + clearance)).all()


def _without_cliffs(surface: Surface) -> Surface:
    """Return a surface that is blurred, ever more widely, around each place that is too steep."""
    width = min(surface.spacing)
    extent = np.multiply(surface.z.shape, surface.spacing).max()
    while (is_steep := surface.steepness > MAX_SLOPE).any():
        nearness = np.clip(8 * surface.with_z(is_steep.astype(float)).gaussian_blur(2 * width), 0, 1)
        surface = surface.with_z(surface.z + nearness * (surface.gaussian_blur(width) - surface.z))
        width *= 1.2
        if width > extent:  # no blur flattens a plane that is too steep
            middle = surface.z.mean()
            surface = surface.with_z(middle + (surface.z - middle) * 0.99 * MAX_SLOPE / surface.steepness.max())
    return surface


def horizons_to_follow(
    problem: Problem, grid: Grid, top: Surface | None, bottom: Surface | None, voids: Voids | None, failures: list[str]
) -> list[FollowedSurface]:
    """Return the horizons that the grid follows, each pushed down where the layer above it would be too thin.

    `top` and `bottom` are the grid's ends, or None where those absorb. A description of each horizon that is moved, or
    that matters and is left out, is appended to `failures`.
    """
    model, cell = problem.effective.model, grid[0].spacing
    followed: list[FollowedSurface] = []
    for horizon in problem.effective.horizons:
        if voids and _passes_a_void(horizon.surface, voids, grid):
            continue
        cliffs: list[str] = []
        surface = smoothed_for_grid(horizon, grid, cliffs)
        if followed and _gives_way(followed[-1], horizon, surface, cell):
            followed.pop()
        upper = followed[-1].surface if followed else top
        layer = Layer.between(model, upper, surface)
        thickness = np.full(1, np.inf) if upper is None else surface.z - upper.z

        thinnest = THINNEST_GIVEN if horizon.is_given else THINNEST_DETECTED
        if not layer.present.any() or thickness.max() < thinnest * cell:
            if horizon.is_given:
                failures.append(f"{horizon.name}, as the layer above it holds no sample or is too thin")
            continue

        is_floor = (
            upper is not None
            and not followed
            and can_link_rows(problem.effective, problem.options)
            and bool(thickness.min() < _least_thickness(problem, grid, layer, thickness, LINKED_STEP_COST))
        )
        failures += cliffs
        # Detail that the grid is too coarse for leaves no film of one layer in the other. A surface that is moved does.
        parting = surface if cliffs and not is_floor else horizon.surface
        if upper is not None and not is_floor:
            is_optional = not horizon.is_given and horizon.strength < 1
            if is_optional and thickness.min() < _least_thickness(
                problem, grid, layer, thickness, MAX_STEP_COST_OF_A_JUMP
            ):
                continue
            least = _least_thickness(problem, grid, layer, thickness)
            if thickness.min() < least:
                place = surface.describe_column(int(np.argmin(thickness)))
                failures.append(f"{horizon.name} where it nears or crosses another surface, as at {place}")
                surface = surface.with_z(upper.z + _smooth_maximum(thickness, 0.75 * least))
                parting = surface

        rest_of_model = Layer.between(model, surface, None)
        if not rest_of_model.present.any():
            failures.append(f"{horizon.name}, as no sample lies under it")
        elif bottom is not None and _is_too_thin(problem, grid, rest_of_model, bottom.z - surface.z):
            failures.append(f"{horizon.name}, which nears or crosses the rigid bottom")
        else:
            followed.append(FollowedSurface(horizon, surface, parting, is_floor))
    return followed


def _gives_way(upper: FollowedSurface, horizon: Horizon, surface: Surface, cell: float) -> bool:
    """Return whether `upper` was only detected, and all but coincides with a stronger horizon of this shape."""
    is_weaker = not upper.horizon.is_given and upper.horizon.strength < horizon.strength
    return is_weaker and bool((surface.z - upper.surface.z).max() < THINNEST_DETECTED * cell)


def _smooth_maximum(thickness: Array, least: float) -> Array:
    """Return the thickness where it exceeds twice `least`, and elsewhere a parabola that levels off at `least`."""
    return np.where(thickness > 2 * least, thickness, least + np.maximum(thickness, 0) ** 2 / (4 * least))


def _is_too_thin(problem: Problem, grid: Grid, layer: Layer, thickness: Array) -> bool:
    least = max(_least_thickness(problem, grid, layer, thickness), THINNEST_GIVEN * grid[0].spacing)
    return bool(thickness.min() <= least)


def _least_thickness(
    problem: Problem, grid: Grid, layer: Layer, thickness: Array, step_cost: float = MAX_STEP_COST
) -> float:
    """Return the metres down to which a layer may thin out, at `step_cost` times the number of time steps.

    It has the same number of rows in every column, so they close up where it is thin. A slow layer has time to spare.
    """
    fastest = float(Medium.lossless(problem.effective.model).bounds.vp.max())
    spare = fastest / layer.fastest * grid[0].spacing / grid[-1].spacing
    return thickness.max() / float(np.clip(step_cost * spare, 3, 40))
