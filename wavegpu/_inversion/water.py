"""Finds the water in a model, which an inversion leaves as it is."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import binary_dilation, label

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Receivers, Shot, Source, coordinates
from wavegpu._descriptions.model import Model
from wavegpu._numerics.arrays import along
from wavegpu._problem.plan_bounds import frozen_cells

SPEEDS = (1400.0, 1570.0)  # of sound in water, in m/s
DENSITIES = (950.0, 1100.0)  # in kg/m^3
LEVEL = 1e-3  # of a cell: the most relief that a water surface has


def water_of(model: Model, shots: Sequence[Shot] = ()) -> Array:
    """For each cell, whether it is water. An elastic model says so itself, with vs = 0.

    In any other, soil may have the speed of water too. So each body of such cells at the top is water only if it has
    water's density. Where the model does not tell that, its surface must be level, and no shot may stand on it.
    """
    layer = top_layer_at_water_speed(model)
    if model.vs is not None:
        return layer
    sky = frozen_cells(model, "vp")
    first_row = np.minimum(sky.sum(axis=0), len(sky) - 1)
    wet_columns = (layer & ~sky).any(axis=0)
    if model.rho is not None and np.ptp(model.rho[~sky]) > 0:  # one density throughout says nothing of the water's
        density = np.take_along_axis(model.rho, first_row[None], 0)[0]
        return np.asarray(layer & wet_columns & (density >= DENSITIES[0]) & (density <= DENSITIES[1]))

    surface = model.origin[0] + model.spacing[0] * first_row if model.topography is None else model.topography
    speeds = np.round(np.take_along_axis(model.vp, first_row[None], 0)[0])
    trodden = _columns_with_land_equipment(model, shots, surface)
    water = np.zeros(wet_columns.shape, bool)
    for speed in np.unique(speeds[wet_columns]):
        bodies, count = label(wet_columns & (speeds == speed))
        for body in (bodies == number for number in range(1, count + 1)):
            if _holds_water(model, surface, body) and not (trodden & body).any():
                water |= body
    return np.asarray(layer & water)


def top_layer_at_water_speed(model: Model) -> Array:
    """The cells that have the speed of water, from the top of each column down to its first horizon or change.

    In an elastic model they are the fluids. Version 1 of an inversion's folder took all of them for water.
    """
    if model.vs is not None:
        return np.asarray(model.vs == 0)
    sky, z = (
        frozen_cells(model, "vp"),
        along(model.origin[0] + model.spacing[0] * np.arange(len(model.vp)), 0, model.ndim),
    )
    wet = (model.vp >= SPEEDS[0]) & (model.vp <= SPEEDS[1])
    if model.horizons and (wet | sky | ~(above := z < np.min(model.horizons, axis=0))).all():
        return np.asarray(above)
    first = np.take_along_axis(model.vp, np.minimum(sky.sum(axis=0, keepdims=True), len(sky) - 1), 0)
    layer = np.logical_and.accumulate(sky | (wet & (np.abs(model.vp - first) < 0.5)), axis=0)
    return layer & ((layer & ~sky).sum(axis=0) > 1) & ~layer[-1].any()  # a uniform start is no sea


def _holds_water(model: Model, surface: Array, body: Array) -> bool:
    """Whether water could stand in these columns: their surface is level, and no shore lies below it."""
    slack, level = LEVEL * model.spacing[0], surface[body].min()
    if (surface[binary_dilation(body)] > level + slack).any():
        return False
    is_a_plain = model.topography is not None and np.ptp(surface) <= slack and abs(level) > slack and not model.horizons
    return not is_a_plain  # flat ground that is not at sea level, z = 0, and has no sea floor under it


def _columns_with_land_equipment(model: Model, shots: Sequence[Shot], surface: Array) -> Array:
    """The columns on whose top cell there is a force, or a geophone without a hydrophone. Neither works on water."""
    trodden = np.zeros(surface.shape, bool)
    forces = [source for shot in shots for source in shot.sources if str(source.kind).startswith("force")]
    geophones = {shot.receivers for shot in shots if "pressure" not in shot.receivers.record}
    groups: list[Sequence[Source | Receivers]] = [forces, [*geophones]]
    for points in filter(None, groups):
        z, *across = coordinates(points, model.ndim)
        axes = zip(across, model.origin[1:], model.spacing[1:], surface.shape, strict=True)
        columns = tuple(np.clip(np.round((x - start) / h).astype(int), 0, n - 1) for x, start, h, n in axes)
        on_top = z < surface[columns] + model.spacing[0]
        trodden[tuple(index[on_top] for index in columns)] = True
    return trodden
