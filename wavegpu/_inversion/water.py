"""Finds the water in a model, which an inversion leaves as it is."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import binary_dilation, label

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Receivers, Shot, Source, coordinates
from wavegpu._descriptions.model import Model
from wavegpu._numerics.arrays import along
from wavegpu._problem.plan_bounds import frozen_cells

WATER_SPEEDS = (1400.0, 1570.0)  # in m/s
WATER_DENSITIES = (950.0, 1100.0)  # in kg/m^3
SAME_SPEED = 0.5  # m/s: a larger change of speed ends the layer of water
MAX_RELIEF = 1e-3  # of a water surface, in cells


def water_of(model: Model, shots: Sequence[Shot] = ()) -> Array:
    """Return for each cell whether it is water. An elastic model says so itself, with vs = 0.

    In any other, soil may have the speed of water too. So each body of such cells at the top is water only if it has
    water's density. Where the model does not tell that, its surface must be level, and no shot may stand on it.
    """
    layer = top_layer_at_water_speed(model)
    if model.vs is not None:
        return layer
    air = frozen_cells(model, "vp")
    top_row = _top_row(air)
    wet_columns = (layer & ~air).any(axis=0)
    if model.rho is not None and np.ptp(model.rho[~air]) > 0:  # one density throughout says nothing of the water's
        return np.asarray(layer & wet_columns & _is_within(_in_row(model.rho, top_row), WATER_DENSITIES))

    surface = model.origin[0] + model.spacing[0] * top_row if model.topography is None else model.topography
    top_speeds = np.round(_in_row(model.vp, top_row))
    land_columns = _columns_with_land_equipment(model, shots, surface)
    water_columns = np.zeros(wet_columns.shape, bool)
    for speed in np.unique(top_speeds[wet_columns]):
        bodies, count = label(wet_columns & (top_speeds == speed))
        for number in range(1, count + 1):
            body = bodies == number
            if _could_hold_water(model, surface, body) and not (land_columns & body).any():
                water_columns |= body
    return np.asarray(layer & water_columns)


def top_layer_at_water_speed(model: Model) -> Array:
    """Return the cells that have the speed of water, from the top of each column down to its first horizon or change.

    In an elastic model they are the fluids. Version 1 of an inversion's folder took all of them for water.
    """
    if model.vs is not None:
        return np.asarray(model.vs == 0)
    air = frozen_cells(model, "vp")
    wet = _is_within(model.vp, WATER_SPEEDS)
    if model.horizons:
        z = along(model.origin[0] + model.spacing[0] * np.arange(len(model.vp)), 0, model.ndim)
        above_horizons = z < np.min(model.horizons, axis=0)
        if (wet | air | ~above_horizons).all():
            return np.asarray(above_horizons)
    has_top_speed = np.abs(model.vp - _in_row(model.vp, _top_row(air))) < SAME_SPEED
    layer = np.logical_and.accumulate(air | (wet & has_top_speed), axis=0)
    is_thicker_than_a_row = (layer & ~air).sum(axis=0) > 1
    reaches_the_bottom = layer[-1].any()  # a uniform start is no sea
    return layer & is_thicker_than_a_row & ~reaches_the_bottom


def _is_within(values: Array, limits: tuple[float, float]) -> Array:
    low, high = limits
    return (values >= low) & (values <= high)


def _top_row(air: Array) -> Array:
    """Return for each column the index of its first row under the air."""
    return np.minimum(air.sum(axis=0), len(air) - 1)


def _in_row(values: Array, rows: Array) -> Array:
    """Return for each column its value in the row that `rows` gives for it."""
    return np.take_along_axis(values, rows[None], 0)[0]


def _could_hold_water(model: Model, surface: Array, body: Array) -> bool:
    """Return whether water could stand in the columns of `body`: their surface is level, and no shore lies below it."""
    slack = MAX_RELIEF * model.spacing[0]
    level = surface[body].min()
    if (surface[binary_dilation(body)] > level + slack).any():
        return False
    # A plain is flat ground that is not at sea level, z = 0, and has no sea floor under it.
    is_a_plain = model.topography is not None and np.ptp(surface) <= slack and abs(level) > slack and not model.horizons
    return not is_a_plain


def _columns_with_land_equipment(model: Model, shots: Sequence[Shot], surface: Array) -> Array:
    """Return the columns whose top cell has a force, or a geophone without a hydrophone. Neither works on water."""
    forces = [source for shot in shots for source in shot.sources if str(source.kind).startswith("force")]
    geophones = list({shot.receivers for shot in shots if "pressure" not in shot.receivers.record})
    groups: list[Sequence[Source | Receivers]] = [forces, geophones]
    has_equipment = np.zeros(surface.shape, bool)
    for points in groups:
        if not points:
            continue
        z, *horizontal = coordinates(points, model.ndim)
        columns = model._nearest_node(horizontal, first_axis=1)
        on_top = z < surface[columns] + model.spacing[0]
        has_equipment[tuple(index[on_top] for index in columns)] = True
    return has_equipment
