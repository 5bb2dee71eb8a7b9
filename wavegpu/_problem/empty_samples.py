"""The samples of a model that are vacuum or air, and the medium that the solver has in their place."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from wavegpu._basics.traced import on_host
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.surfaces import ON_SURFACE
from wavegpu._medium.floors import nearest_outside
from wavegpu._numerics.arrays import compact, is_constant, row_blocks

# Air is a fluid whose speed lies between these, in m/s, and which is this many times lighter than the rock around.
MIN_AIR_SPEED, MAX_AIR_SPEED = 280.0, 380.0
AIR_DENSITY_RATIO = 100.0


def looks_like_air(model: Model, rows: int | slice, rock_density: Array | float) -> Array:
    """Return whether each sample of some rows is a fluid with the speed of sound, and far lighter than the rock."""
    assert model.rho is not None
    is_light = model.rho[rows] * AIR_DENSITY_RATIO < rock_density
    is_fluid = True if model.vs is None else model.vs[rows] == 0
    return (model.vp[rows] > MIN_AIR_SPEED) & (model.vp[rows] < MAX_AIR_SPEED) & is_light & is_fluid


def empty_samples(model: Model, with_air: bool) -> Array | None:
    """Return whether each sample is vacuum, or else air if that is asked for. Return None if none is."""
    slowest = float(compact(model.vp).min())
    densest = 0.0 if model.rho is None else float(compact(model.rho).max())
    may_hold_air = with_air and model.rho is not None and AIR_DENSITY_RATIO * float(compact(model.rho).min()) < densest
    if slowest > 0 and not (may_hold_air and slowest < MAX_AIR_SPEED):
        return None
    is_empty = np.empty(model.shape, bool)
    for rows in row_blocks(model.shape):
        is_empty[rows] = on_host((model.vp[rows] == 0) | (may_hold_air and looks_like_air(model, rows, densest)))
    return is_empty if is_empty.any() else None


def samples_around(mask: Array, model: Model, positions: Sequence[Array]) -> Array:
    """Return a mask at the samples around some points, as (corner, point). A point on a wall has both of its sides."""
    places = [(x - origin) / h for x, origin, h in zip(positions, model.origin, model.spacing, strict=True)]
    around = ((np.floor(place - ON_SURFACE), np.ceil(place + ON_SURFACE)) for place in places)
    corners = (np.ravel_multi_index(np.array(corner, int), model.shape, "clip") for corner in product(*around))
    return np.array([mask.flat[corner] for corner in corners])


class Filling:
    """A step that gives each of some samples the values of the nearest other one, so that no mean sees a void."""

    def __init__(self, is_empty: Array) -> None:
        self.donors = np.ravel_multi_index(nearest_outside(is_empty), is_empty.shape).astype(
            np.min_scalar_type(-is_empty.size)
        )

    def __call__(self, model: Model) -> Model:
        varying = {name: values for name, values in model._arrays.items() if not is_constant(values)}
        return model._replace_unchecked(**{name: values.reshape(-1)[self.donors] for name, values in varying.items()})
