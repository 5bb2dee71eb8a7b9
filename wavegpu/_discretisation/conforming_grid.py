"""A grid whose rows follow surfaces: its layers, how many rows each gets, and where points lie in it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import Absorber, Side
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.surfaces import ON_SURFACE
from wavegpu._discretisation import link_errors
from wavegpu._discretisation.cliffs import level_top
from wavegpu._discretisation.followed_surfaces import (
    ROWS_FROM_A_VOID,
    FollowedSurface,
    horizons_to_follow,
    top_for_grid,
)
from wavegpu._equations.fields import quantity_of
from wavegpu._grid.axis import Axis, Grid
from wavegpu._grid.layering import End, Layering, LayerRows
from wavegpu._grid.voids import Voids
from wavegpu._medium.layers import Layer
from wavegpu._numerics import sbp
from wavegpu._numerics.operators.derivative import Derivative
from wavegpu._numerics.quantising import quantise
from wavegpu._numerics.surface import SkinnedSurface, Surface
from wavegpu._problem.jumps import Jumps, roughness
from wavegpu._problem.options import TOLERANCE_SHARE
from wavegpu._problem.problem import Problem
from wavegpu._problem.surfaces import depth_range

# The stencil along z, away from the SBP boundary operators.
VERTICAL_DERIVATIVE = Derivative._from_pairs("staggered", sbp.derivative_pairs(True))

MIN_ROWS_PER_WAVELENGTH = 6.0  # for the shortest wave in each layer
FINEST, COARSEST = 0.4, 2.5  # the range of the rows' spacing, over that of the regular grid
COARSEST_IN_WATER = 1.7  # which carries half of a soft sea floor's Scholte wave. With 2.5 a node is 0.7% off, not 0.2%
SMOOTH = 0.003  # the roughness of a layer's samples, below which its rows may be coarser than the regular grid's
MIN_OPEN_CELLS = 12  # between a surface and an absorber


@dataclass(frozen=True, eq=False)
class ConformingGrid:
    """Layers of rows between the surfaces that a grid follows. The columns are vertical and evenly spaced."""

    regular_grid: Grid  # the rectangular grid whose columns it has
    layering: Layering  # the rows of each layer, without absorbers
    layers: tuple[Layer, ...]  # the model's samples in each layer
    free_surface: FollowedSurface | None  # unless that is the model's first row, or there is none
    horizons: tuple[FollowedSurface, ...]  # from the top down
    failures: tuple[str, ...]  # a description of each place where it does not follow the model
    problem: Problem  # with only the jumps that remain within the layers
    voids: Voids | None
    link_misfit: float  # that is expected from the links of a top layer that thins to a skin

    @property
    def grid(self) -> Grid:
        """The axes of the solver's arrays. That of z has all the layers' rows, at their mean spacing."""
        down, *across = self.regular_grid
        row_count = self.layering.size
        mean_spacing = down.spacing * (down.nodes - 1) / (row_count - 1)
        end_spacings = (self.layering.layers[0].spacing_at(high=False), self.layering.layers[-1].spacing_at(high=True))
        return (Axis(row_count, mean_spacing, down.origin, down.ends, None, end_spacings), *across)

    @property
    def layers_with_voids(self) -> list[LayerRows]:
        layers = self.layering.layers
        return [
            rows for rows in layers if self.voids and not rows.thin and _holds_voids(rows.top, rows.bottom, self.voids)
        ]

    @property
    def ends_near_voids(self) -> list[End]:
        """The conditions at the top and at the bottom, as far as a void lies among their SBP boundary operators."""
        if not self.voids:
            return []
        (highest, deepest), first, last = self.voids.depth_range, self.layering.layers[0], self.layering.layers[-1]
        gaps = (highest - first.top.z).min(), (last.bottom.z - deepest).min()
        ends = zip((first.ends[0], last.ends[1]), gaps, strict=True)
        return [end for end, gap in ends if end != "open" and gap < ROWS_FROM_A_VOID * self.regular_grid[0].spacing]

    def with_model(self, model: Model) -> "ConformingGrid":
        """Return the same rows through another model, in the place of the effective one."""
        return replace(self, layers=tuple(replace(layer, model=model) for layer in self.layers))

    def locate(self, positions: Sequence[Array], fluid: bool | None = None) -> tuple[Array, Array]:
        """Return the layer of each point, and how many regular spacings below its top it lies.

        A point on one of the model's surfaces moves with it to where the grid has that. A point on a horizon lies under
        it, unless that is a fluid-solid contact and `fluid` chooses the side.
        """
        z, *across = positions
        z = np.array(z, float)
        cell = self.problem.effective.model.spacing[0]
        if self.free_surface:
            true_z, grid_z = self.free_surface.horizon.surface(across), self.free_surface.surface(across)
            is_on_it = np.abs(z - true_z) < ON_SURFACE * cell
            if self.voids and self.voids.ground is not None:  # under a cliff the ground stays where it is
                is_on_it &= np.isinf(self.voids.ground[self.problem.effective.model._nearest_node(across, 1)])
            z = np.where(is_on_it, z + grid_z - true_z, z)

        layer = np.zeros(np.shape(z), int)
        for followed, (upper, lower) in zip(self.horizons, pairwise(self.layering.layers), strict=True):
            true_z, grid_z = followed.horizon.surface(across), followed.surface(across)
            is_on_it = (np.abs(z - true_z) < ON_SURFACE * cell) & (np.abs(grid_z - true_z) < cell)
            z = np.where(is_on_it, z + grid_z - true_z, z)
            is_fluid_above, is_fluid_below = upper.ends[1] == "slips", lower.ends[0] == "slips"
            if fluid is not None and (is_fluid_above or is_fluid_below):
                was_staircase = not (followed.horizon.is_given or followed.surface.is_level)
                if was_staircase:  # its place is known only to half a cell
                    is_on_it |= np.abs(z - grid_z) < cell / 2
                is_below = np.where(is_on_it, fluid == is_fluid_below, z >= grid_z)
            else:
                # A hundredth of a cell may be much of a thin layer, in which a source is far stronger.
                is_on_it &= grid_z - z < 2 * ON_SURFACE * (grid_z - upper.top(across))
                is_below = is_on_it | (z >= grid_z)
            if isinstance(upper.top, SkinnedSurface):
                is_below |= upper.top.is_skin(across)
            layer += is_below
        return layer, np.clip(self.layering.locate(z, across, layer), 0, self.layering.lengths[layer])

    def locate_receivers(self, field: str, positions: Sequence[Array]) -> tuple[Array, Array]:
        """Return the layer of each receiver of a field, and how many regular spacings below its top it lies.

        On a fluid-solid contact, receivers record the solid's motion and the fluid's pressure.
        """
        return self.locate(positions, fluid=not quantity_of(field).is_motion)

    def locate_shifted(self, positions: Sequence[Array], axis: int, shift: Array) -> tuple[Array, Array, Array]:
        """Return the layer of each receiver of motion, its level there, and how far a shift in metres moves that."""
        layers, levels = self.locate(positions, fluid=False)
        z, *across = (x + shift if number == axis else x for number, x in enumerate(positions))
        moves = self.layering.locate(z, across, layers) - self.layering.locate(positions[0], positions[1:], layers)
        return layers, levels, moves

    def __str__(self) -> str:
        def with_depths(followed: FollowedSurface) -> str:
            return f"{followed.horizon.name} at z = {depth_range(followed.horizon.surface)}"

        names = []
        if self.free_surface:
            names.append(with_depths(self.free_surface))
        elif self.regular_grid[0].ends[0] == "free":
            names.append("the free surface")
        for followed in self.horizons:  # the name of one that was detected has its depths already
            names.append(with_depths(followed) if followed.horizon.is_given else followed.horizon.name)
        if self.regular_grid[-1].crowded:
            names.append("the free sides")
        rows = ", ".join(f"{layer.cells} of {_spacings(layer)} m" for layer in self.layering.layers)
        cut = f"; cells are cut by {self.voids}" if self.voids else ""
        if self.problem.effective.flooded and self.problem.equation.flood:
            cut += "; the fluid in the cavities has fields of its own"
        return f"follows {', '.join(names) or 'none'}; rows: {rows}{cut}"


def _spacings(layer: LayerRows) -> str:
    sizes = layer.grading.sizes if layer.grading else (1,)
    return " to ".join(dict.fromkeys(f"{layer.spacing * size:.3g}" for size in (min(sizes), max(sizes))))


def conforming_grid_for(problem: Problem, grid: Grid) -> ConformingGrid:
    """Return the grid that follows the problem's surfaces as far as it can, with a rectangular grid's columns."""
    effective, model, down = problem.effective, problem.effective.model, grid[0]
    failures: list[str] = []
    top, bottom = (
        None if isinstance(end, Absorber) else Surface.of(model, z)
        for end, z in zip(down.ends, model.extent["z"], strict=True)
    )
    free_surface = lower_ground = voids = None
    if effective.surface:
        top, lower_ground = (level_top if effective.flooded else top_for_grid)(effective.surface.surface, grid)
        free_surface = FollowedSurface(
            effective.surface, top, effective.surface.surface if lower_ground is None else top
        )
    if effective.cavities is not None or lower_ground is not None:
        voids = Voids(model.origin, model.spacing, model.shape, grid[-1].periodic, effective.cavities, lower_ground)
    horizons = horizons_to_follow(problem, grid, top, bottom, voids, failures)
    inner_surfaces = [followed.surface for followed in horizons]

    # Where the ground was cut back or filled up, the samples are still those under the true one.
    partings = [free_surface.parting if free_surface else None, *(followed.parting for followed in horizons), None]
    layers = [Layer.between(model, upper, lower) for upper, lower in pairwise(partings)]
    if any(layer.is_mixed for layer in layers):
        failures.append("a fluid-solid contact that is neither a horizon nor the wall of an enclosed, uniform fluid")
    labels = [_layer_labels(model, jumps, axis, layers) for axis, jumps in enumerate(problem.jumps)]
    unfollowed_jumps = [jumps.within(label) for jumps, label in zip(problem.jumps, labels, strict=True)]

    ends = _ends_of_layers(down, layers)
    has_skin = bool(horizons) and horizons[0].is_floor
    if top and has_skin:
        top = SkinnedSurface.over(inner_surfaces[0], top, tuple(axis.spacing for axis in grid[1:]))
        if ends[0][1] == "leads" and ends[1][0] == "welded":  # a skin cannot lead
            ends[:2] = (ends[0][0], "welded"), ("leads", ends[1][1])
    surfaces = [top, *inner_surfaces, bottom]
    rows = []
    for number, layer in enumerate(layers):
        slowest = replace(layer, model=effective.applied_to(problem.extremes[0])) if problem.extremes else layer
        holds_voids = voids is not None and _holds_voids(surfaces[number], surfaces[number + 1], voids)
        is_smooth = slowest.ranges == layer.ranges and _is_smooth(problem.jumps[0], labels[0] == number)
        fine = _row_spacing(problem, down.spacing, slowest, may_coarsen=False)
        coarse = _row_spacing(problem, down.spacing, slowest, may_coarsen=is_smooth and not holds_voids)
        rows.append(_layer_rows(problem, layer, surfaces[number], surfaces[number + 1], ends[number], fine, coarse))
        if holds_voids and rows[-1].thin:
            rows[-1] = replace(rows[-1], cells=sbp.MIN_CELLS, thin=False)
    link_misfit = 0.0
    if top and has_skin:
        rate = link_errors.misfit_per_squared_second(problem, layers[0], top, inner_surfaces[0], grid[-1].spacing)
        link_time = link_errors.accurate_link_time(_plain_step(problem, grid, layers), rate, problem.options.tolerance)
        rows[0], link_misfit = replace(rows[0], link_time=link_time), rate * link_time**2
    return ConformingGrid(
        regular_grid=grid,
        layering=Layering(tuple(rows)),
        layers=tuple(layers),
        free_surface=free_surface,
        horizons=tuple(horizons),
        failures=tuple(dict.fromkeys(failures)),
        link_misfit=link_misfit,
        problem=replace(problem, unfollowed_jumps=unfollowed_jumps),
        voids=voids,
    )


def _holds_voids(top: Surface | None, bottom: Surface | None, voids: Voids) -> bool:
    """Return whether any void lies between two surfaces. None stands for an open end."""
    highest, deepest = voids.depth_range
    return bool(((deepest > (top.z if top else -np.inf)) & (highest < (bottom.z if bottom else np.inf))).any())


def _plain_step(problem: Problem, grid: Grid, layers: Sequence[Layer]) -> float:
    """Return the time step that the rock in and right under the top layer would allow, if it had no surfaces."""
    model = problem.effective.applied_to(problem.extremes[1]) if problem.extremes else problem.effective.model
    upper, lower = (replace(layer, model=model) for layer in layers[:2])
    fastest = quantise(max(upper.fastest, float(lower.face(high=False).bounds.vp.max())), 0.06, round)
    return 2 / (fastest * VERTICAL_DERIVATIVE.max_wavenumber * math.hypot(*(1 / axis.spacing for axis in grid)))


def _layer_labels(model: Model, jumps: Jumps, axis: int, layers: list[Layer]) -> Array:
    """Return the layer of each sample on the jumps' lines along an axis, as (line, sample). Above the ground: -1."""
    other_axes = [other for other in range(model.ndim) if other != axis]
    indices = [
        np.rint((position - model.origin[other]) / model.spacing[other]).astype(int)[:, None]
        for other, position in zip(other_axes, jumps.line_positions.T, strict=True)
    ]
    indices.insert(axis, np.arange(model.shape[axis]))
    row, *column = indices
    return np.sum([row >= layer.first[tuple(column)] for layer in layers], axis=0) - 1


def _is_smooth(jumps: Jumps, is_in_layer: Array) -> bool:
    """Return whether a layer is smooth along the jumps' lines. `is_in_layer` is (line, sample)."""
    is_inside = is_in_layer[:, :-2] & is_in_layer[:, 2:]
    properties = (*jumps.lines.arrays, *jumps.lines.anisotropic_moduli)
    return all((roughness(values)[is_inside] < SMOOTH).all() for values in properties)


def _row_spacing(problem: Problem, regular_spacing: float, layer: Layer, *, may_coarsen: bool) -> float:
    """Return the spacing of a layer's rows in metres, which is fine enough for the layer's slowest wave.

    With `may_coarsen`, a fast layer has only as many rows in a wavelength as the slowest layer has.
    """
    speed = quantise(layer.slowest)
    coarsening = min(max(speed / quantise(problem.slowest), 1), coarsest_rows(problem, layer)) if may_coarsen else 1
    return accurate_row_spacing(problem, speed, regular_spacing * coarsening, FINEST * regular_spacing)


def coarsest_rows(problem: Problem, layer: Layer) -> float:
    """Return the largest spacing that a layer's rows may have beside the slowest rock, over the regular grid's."""
    _, vs, _ = layer.ranges
    return COARSEST_IN_WATER if problem.effective.model.vs is not None and not vs.high else COARSEST


def accurate_row_spacing(problem: Problem, speed: float, most: float, least: float) -> float:
    """Return the widest spacing of conforming rows that holds waves of this speed, from `least` to `most` metres."""
    spacing = min(most, 1.02 * speed / problem.spectrum.top_frequency / MIN_ROWS_PER_WAVELENGTH)
    down_and_up = 2 * np.ptp(problem.effective.model.extent["z"]) / speed
    path = replace(problem.worst_path, speed=speed, time=min(problem.worst_path.time, down_and_up))
    goal = TOLERANCE_SHARE * problem.options.tolerance
    while spacing > least and path.grid_misfit(VERTICAL_DERIVATIVE, spacing) > goal:
        spacing *= 0.9
    return max(spacing, least)


def _ends_of_layers(down: Axis, layers: list[Layer]) -> list[tuple[End, End]]:
    """Return the conditions at the top and at the bottom of each layer."""
    ends = [_outer_end(down.ends[0])]
    for upper, lower in pairwise(layers):
        ends += _ends_at_horizon(upper, lower)
    ends.append(_outer_end(down.ends[1]))
    return list(zip(ends[::2], ends[1::2], strict=True))


def _outer_end(side: Side) -> End:
    if isinstance(side, Absorber):
        return "open"
    return "free" if side == "free" else "rigid"


def _ends_at_horizon(upper: Layer, lower: Layer) -> tuple[End, End]:
    """Return how two layers are coupled. A solid leads a fluid, and of two solids that of higher impedance leads."""
    above, below = upper.face(high=True), lower.face(high=False)
    is_fluid_above, is_fluid_below = not above.vs.any(), not below.vs.any()
    if is_fluid_above and is_fluid_below:
        return "joined", "joined"
    if is_fluid_above:
        return "slips", "leads"
    if is_fluid_below:
        return "leads", "slips"
    impedance_above, impedance_below = (float(np.mean(side.rho * (side.vp + side.vs))) for side in (above, below))
    return ("leads", "welded") if impedance_above > impedance_below else ("welded", "leads")


def _layer_rows(
    problem: Problem,
    layer: Layer,
    top: Surface | None,
    bottom: Surface | None,
    ends: tuple[End, End],
    fine_spacing: float,
    coarse_spacing: float,
) -> LayerRows:
    """Return the rows of a layer, whose spacing lies between a fine and a coarse one if its thickness allows.

    `top` or `bottom` is None at an absorber. Such an open end runs parallel to the other, and clears the model in
    every column. A layer that is too thin for two SBP boundary operators is one spectral element.
    """
    model = problem.effective.model
    first_z, last_z = model.extent["z"]
    upper = top or Surface.of(model, first_z)
    lower = bottom or Surface.of(model, last_z)
    thickness = float((lower.z - upper.z).max())
    is_solid = (bool(layer.face(high=False).vs.any()), bool(layer.face(high=True).vs.any()))
    if top and bottom:
        is_element = sbp.cells_for(thickness / fine_spacing) < sbp.MIN_CELLS
        if is_element:
            cells = _element_degree(problem, layer, thickness, fine_spacing)
        else:
            cells = max(sbp.cells_for(thickness / coarse_spacing), sbp.MIN_CELLS)
        return LayerRows(top, bottom, ends, is_solid, cells, is_element)

    shift = sbp.SHIFT if top or bottom else 0.0  # the cells' worth by which rows crowd towards a surface
    cells = max(math.ceil(thickness / coarse_spacing + shift - 1e-9), MIN_OPEN_CELLS)
    spacing = min(coarse_spacing, max(thickness / (cells - shift), fine_spacing))
    height = (cells - shift) * spacing
    if bottom:
        upper = lower.with_z(lower.z - height)
    else:
        lower = upper.with_z(upper.z + height)
    return LayerRows(upper, lower, ends, is_solid, cells, False)


def _element_degree(problem: Problem, layer: Layer, thickness: float, spacing: float) -> int:
    """Return the degree of the spectral element for a thin layer. Each degree more costs time steps.

    A solid plate needs at least 2 to stretch as it should, and 3 if it is stiff enough for its bending to matter.
    """
    cells = thickness / spacing
    degree_for_waves = math.ceil(0.8 * cells + min(2, 0.7 + 3 * cells))
    _, vs_range, *_ = layer.ranges
    relative_vs = vs_range.high / problem.slowest
    if not relative_vs:
        return degree_for_waves
    phase_across = 2 * np.pi * problem.spectrum.top_frequency * thickness / problem.slowest
    bends = relative_vs**2 * phase_across**3 > 0.01
    return max(degree_for_waves, 3 if bends else 2)
