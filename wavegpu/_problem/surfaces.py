"""Which surfaces a run's grid is to follow, if any."""

from dataclasses import replace
from functools import partial, reduce

import numpy as np

from wavegpu._basics.traced import on_host
from wavegpu._basics.types import Array
from wavegpu._descriptions.anisotropy import ANGLES
from wavegpu._descriptions.boundary import Boundary
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.stretch import Stretch
from wavegpu._medium.medium import Medium
from wavegpu._numerics.arrays import along, compact, is_constant
from wavegpu._numerics.operators.convolutional import CGOPD, DSC
from wavegpu._numerics.operators.derivative import MAX_INLINE_RADIUS
from wavegpu._numerics.operators.explicit import Minimax, Taylor
from wavegpu._numerics.operators.operator import Operator
from wavegpu._numerics.surface import MAX_SLOPE, Surface
from wavegpu._problem import surface_detection
from wavegpu._problem.effective_model import (
    Cover,
    EffectiveModel,
    FloodedCavities,
    Horizon,
    SamplesAbove,
    has_rows_above,
    rows_above_surface,
    surface_of,
)
from wavegpu._problem.empty_samples import Filling
from wavegpu._problem.flooded_cavities import flooded_cavities_of
from wavegpu._problem.jumps import STRONG_CONTRAST, Jumps
from wavegpu._problem.options import Options

MOST_CLIFFS = 0.1  # the share of a basin's floor that may be steeper, before layered cells do better than such rows
MOST_DETECTED = 24  # horizons. Across weaker ones the materials are averaged
HAIR = 1e-5  # of a cell: enough to move a horizon past a sample, and too little to show in a trace


def rectangular_grid_reason(model: Model, options: Options) -> str:
    """Return the option that needs a rectangular grid, as the user would write it, or "" if there is none."""
    if options.surfaces == "image":
        return "surfaces='image'"
    if isinstance(options.stretch, Stretch):
        return f"stretch={options.stretch}"
    if not options.staggered and not model._is_scalar:
        return "staggered=False"
    if not isinstance(options.operator, str) and not _is_short_and_explicit(options.operator):
        return f"operator={options.operator.name!r}"
    return ""


def _is_short_and_explicit(operator: Operator) -> bool:
    if not isinstance(operator, Taylor | Minimax | CGOPD | DSC):
        return False
    order_or_points = int(operator.name.rpartition("-")[2])
    return order_or_points <= 2 * MAX_INLINE_RADIUS + 1


def can_link_rows(effective: EffectiveModel, options: Options) -> bool:
    """Return whether the top layer may thin to a skin. Links are made for one step's law, on each lattice by itself."""
    model = effective.model
    is_tilted_solid = model.vs is not None and bool({"c11", *ANGLES} & {*model._anisotropy})
    return effective.boundary.top == "free" and options.integrator in ("auto", "leapfrog") and not is_tilted_solid


def conforming_model(
    model: Model, above: SamplesAbove | None, cavities: Array | None, options: Options
) -> EffectiveModel | None:
    """Return the model with the surfaces to follow, or None where a rectangular grid does as well or is needed."""
    if rectangular_grid_reason(model, options):
        return None
    may_detect = options.surfaces == "auto"
    flooded = _flooded_cavities(model, options.boundary)
    if flooded:
        cavities = flooded.samples if cavities is None else cavities | flooded.samples
    effective = EffectiveModel(
        model, options.boundary, model.origin[0], is_conforming=True, cavities=cavities, flooded=flooded
    )
    horizons = [
        Horizon(_horizon_as_sampled(model, z), f"horizons[{number}]", is_given=True)
        for number, z in enumerate(model.horizons)
    ]

    if cavities is not None or (above and surface_of(model).is_near_a_cliff.any()):
        is_empty = [cavities, above and above.mask(model)]
        effective = effective.with_step(Filling(reduce(np.logical_or, (mask for mask in is_empty if mask is not None))))
    if above is not None:
        has_topography = above.cover is Cover.TOPOGRAPHY
        along_edge = None
        if not has_topography:  # a horizon along the edge of the air or the vacuum is the ground itself
            along_edge = next((h for h in horizons if has_rows_above(model, h.surface.z, above.rows)), None)
            horizons = [horizon for horizon in horizons if horizon is not along_edge]
        ground = Horizon(surface_of(model), "the ground", is_given=has_topography or along_edge is not None)
        if not (may_detect or ground.is_given or ground.surface.is_level or _needs_conforming_rows(effective)):
            return None
        boundary = replace(options.boundary, top="free")
        effective = replace(effective, boundary=boundary, rows_above=above.rows, cover=above.cover, surface=ground)
        if not (has_topography or effective.steps):
            rows = np.maximum(above.rows, rows_above_surface(model, ground.surface.z))
            effective = effective.with_step(partial(_continued_upwards, rows))

    if may_detect and not effective.model._is_scalar:
        horizons += _detect_horizons(effective.model, horizons)
        if can_link_rows(effective, options):
            horizons += _detect_floor(effective, horizons)
    if effective.boundary.top == "free":  # a horizon that crosses the ground runs along it from there on
        highest = effective.surface.surface.z if effective.surface else model.origin[0]
        horizons = [replace(h, surface=h.surface.with_z(np.maximum(h.surface.z, highest))) for h in horizons]
        horizons = [horizon for horizon in horizons if not _is_a_steep_floor(effective, horizon)]
    if flooded:  # their fluid needs level rows
        horizons = [horizon for horizon in horizons if horizon.surface.is_level]
    horizons.sort(key=lambda horizon: float(horizon.surface.z.mean()))
    effective = replace(effective, horizons=tuple(horizons))
    return effective if _is_worth_following(effective) else None


def _flooded_cavities(model: Model, boundary: Boundary) -> FloodedCavities | None:
    """Return the flooded cavities, unless their fluid lies open on a free side or a free bottom."""
    flooded = flooded_cavities_of(model)
    faces = [(axis, end) for axis in range(model.ndim) for end in (0, -1) if boundary._ends(axis)[end] == "free"]
    return None if flooded and any(flooded.samples.take(end, axis).any() for axis, end in faces) else flooded


def _needs_conforming_rows(effective: EffectiveModel) -> bool:
    """Return whether there are walls that no mirror stands for: a cavity's, or a solid's free sides or bottom."""
    return effective.cavities is not None or (effective.has_free_sides_or_bottom and effective.model.vs is not None)


def _is_worth_following(effective: EffectiveModel) -> bool:
    """Return whether a grid that follows these surfaces is asked for, or does better than a rectangular one."""
    model = effective.model
    has_rough_ground = effective.surface is not None and not effective.surface.surface.is_level
    if model._has_surfaces or has_rough_ground or _needs_conforming_rows(effective):
        return True
    if _has_unfollowed_contact(effective):  # points beside it do better on a rectangular grid
        return False
    has_free_solid = effective.boundary.top == "free" and model.vs is not None and bool(model.vs[0].any())
    return has_free_solid or any(horizon.strength > STRONG_CONTRAST for horizon in effective.horizons)


def _horizon_as_sampled(model: Model, z: Array) -> Surface:
    """Return a given horizon, a hair deeper if the samples that lie right on it are those of the layer above.

    Such samples belong to the layer below, as `np.where(depth < z, upper, lower)` makes them. A model that was made
    with `<=` would otherwise have a film of the upper layer, such as water, on top of the lower one.
    """
    deeper = z + HAIR * model.spacing[0]
    rows = rows_above_surface(model, z)
    has_sample_on_it = (rows_above_surface(model, deeper) > rows) & (rows > 0) & (rows < model.shape[0] - 1)
    if not has_sample_on_it.any():
        return Surface.of(model, z)
    medium = Medium.lossless(model)
    columns = np.nonzero(has_sample_on_it)
    above, on_it, below = (medium[(rows[has_sample_on_it] + step, *columns)].map(on_host) for step in (-1, 0, 1))

    def contrast_with(other: Medium) -> Array:
        pairs = zip((*on_it.arrays, *on_it.anisotropic_moduli), (*other.arrays, *other.anisotropic_moduli), strict=True)
        return np.max([np.abs(a - b) / np.maximum(a + b, 1e-30) for a, b in pairs], axis=0)

    is_like_above = contrast_with(below) > 4 * contrast_with(above) + 0.005
    return Surface.of(model, deeper if is_like_above.mean() > 0.5 else z)


def _continued_upwards(rows: Array, model: Model) -> Model:
    """Return the model with the first `rows` samples of each column replaced by the sample under them."""
    is_above = along(np.arange(model.shape[0]), 0, model.ndim) < rows
    arrays = {
        name: np.where(is_above, np.take_along_axis(values, rows[None], 0), values)
        for name, values in model._arrays.items()
        if not is_constant(values)
    }
    return model._replace_unchecked(**arrays)


def _detect_horizons(model: Model, given_horizons: list[Horizon]) -> list[Horizon]:
    """Return the strongest jumps that cross the model and are none of the given horizons. Weak ones must be level."""
    given_rows = [rows_above_surface(model, horizon.surface.z) for horizon in given_horizons]
    new_jumps = [
        jump
        for jump in surface_detection.jumps_across(model, Jumps.across(model, 0))
        if all((jump.rows == rows).mean() < 0.25 for rows in given_rows)
    ]
    horizons = []
    for jump in sorted(new_jumps, key=lambda jump: -jump.strength)[:MOST_DETECTED]:
        surface = surface_detection.between_samples(model, jump.rows)
        if surface.is_level or jump.strength > STRONG_CONTRAST:
            kind = "the fluid-solid contact" if jump.strength == 1 else "the jump"
            name = f"{kind} at z = {depth_range(surface)}"
            horizons.append(Horizon(surface, name, is_given=False, strength=jump.strength))
    return horizons


def _ground_rows(effective: EffectiveModel) -> Array:
    """Return how many samples of each column lie above the ground."""
    model = effective.model
    return (
        rows_above_surface(model, effective.surface.surface.z) if effective.surface else np.zeros(model.shape[1:], int)
    )


def _detect_floor(effective: EffectiveModel, horizons: list[Horizon]) -> list[Horizon]:
    """Return the floor of a sea or of a basin that ends against the ground, unless a horizon already does so."""
    model, ground_rows = effective.model, _ground_rows(effective)
    if any((rows_above_surface(model, horizon.surface.z) <= ground_rows).any() for horizon in horizons):
        return []
    floor = surface_detection.floor_under(model, ground_rows)
    if not floor:
        return []
    surface = surface_detection.between_samples(model, floor.rows, may_be_higher=floor.rows == ground_rows)
    name = f"the {'sea' if floor.strength == 1 else 'basin'} floor down to z = {surface.z.max():.4g} m"
    return [Horizon(surface, name, is_given=False, strength=floor.strength)]


def _is_a_steep_floor(effective: EffectiveModel, horizon: Horizon) -> bool:
    """Return whether a horizon crops out, and is better left to layered cells. Those are of no use at a sea floor."""
    model, ground_rows = effective.model, _ground_rows(effective)
    is_covered = rows_above_surface(model, horizon.surface.z) > ground_rows
    if is_covered.all() or not is_covered.any():
        return False
    is_under_water = model.vs is not None and not np.take_along_axis(model.vs, ground_rows[None], 0).all()
    return not is_under_water and bool((horizon.surface.steepness[is_covered] > MAX_SLOPE).mean() > MOST_CLIFFS)


def depth_range(surface: Surface) -> str:
    """Return a surface's z for a message, such as "120 m" or "95 to 140 m"."""
    if surface.is_level:
        return f"{surface.z.min():.4g} m"
    return f"{surface.z.min():.4g} to {surface.z.max():.4g} m"


def _has_unfollowed_contact(effective: EffectiveModel) -> bool:
    """Return whether a fluid meets a solid anywhere but at the horizons."""
    model = effective.model
    if model.vs is None or compact(model.vs).all() or not compact(model.vs).any():
        return False
    horizon_rows = [rows_above_surface(model, horizon.surface.z) for horizon in effective.horizons]
    was_solid = model.vs[0] > 0
    has_shore = any((rows <= _ground_rows(effective)).any() for rows in horizon_rows)
    if was_solid.any() != was_solid.all() and not has_shore:
        return True
    for row in range(1, model.shape[0]):
        is_solid = model.vs[row] > 0
        is_contact = is_solid != was_solid
        if is_contact.any():
            is_off_horizons = np.all([rows != row for rows in horizon_rows], axis=0)
            if (is_contact & is_off_horizons).any():
                return True
        was_solid = is_solid
    return False
