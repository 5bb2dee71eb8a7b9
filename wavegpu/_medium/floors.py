"""Floors under resampled properties. A low-pass rings at a strong contrast, and would get too stiff or too light."""

from functools import partial

import numpy as np
import scipy.ndimage

from wavegpu._basics.communicator import Communicator
from wavegpu._basics.resident import with_dispatch
from wavegpu._basics.traced import linear, plain
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._medium.medium import UNDERSHOOT, Medium
from wavegpu._numerics.arrays import row_blocks
from wavegpu._numerics.quantising import quantise

# Moduli differ a hundredfold across a sea floor, so they are also held to this share of their lowest value nearby.
LOCAL_UNDERSHOOT = 0.5

LEAST_MODULUS_OVER_MU = 4 / 3 / 0.999  # which keeps the bulk modulus positive


def nearest_outside(mask: Array) -> tuple[Array, ...]:
    """Return, for every cell, the indices of the nearest cell in which `mask` is False."""
    return tuple(scipy.ndimage.distance_transform_edt(mask, None, False, True))  # the indices without the distances


def floor_of(model: Model, name: str, values: Array) -> float:
    """Return the floor under the resampled "softness", "compliance" or "rho", whose samples are `values`.

    It is the model's fixed floor, if it has one. Otherwise it is quantised, so that small changes do not move it.
    """
    return model._floors.get(name) or quantise(UNDERSHOOT * float(plain(values).min()), direction=round)


def with_floors(part: Model, communicator: Communicator) -> Model:
    """Return a rank's part of a model with its floors fixed at those of the whole. All ranks must call it together."""
    medium = Medium.of(*map(plain, (part.vp, part.vs, part.rho)))
    names = ("softness", "rho", "compliance")
    least = np.full(len(names), np.inf)
    for rows in row_blocks(part.shape):
        chunk = medium[rows]
        least = np.minimum(least, [(1 / chunk.modulus).min(), chunk.rho.min(), chunk.compliance.min()])
    least = -communicator.allreduce_max("the medium's range", -least)
    floors = {
        name: floor_of(part, name, np.array(low)) for name, low in zip(names, least, strict=True) if np.isfinite(low)
    }
    return part._replace_unchecked(_floors=floors)


def raised_to(floor: Array | float, values: Array) -> Array:
    """Return the values with what rings below `floor` lifted to it, and as much taken from the cells around.

    Clipping alone would add slowness at every strong contrast, and delay each wave that crosses it.
    """
    if (values >= floor).all():
        return values
    excess = np.maximum(values - floor, 0)
    share_needed = np.maximum(floor - values, 0) / np.maximum(_mean_around(excess), 1e-3 * floor)
    return floor + excess * (1 - np.minimum(_mean_around(share_needed), 1))


def _mean_around(values: Array) -> Array:
    """Return the mean over each cell and its neighbours. That filter is its own transpose."""
    mean = partial(with_dispatch(scipy.ndimage.uniform_filter), size=3)
    return linear(mean, mean, values)


def least_around(values: Array) -> Array:
    """Return the least value among each cell and its neighbours."""
    for axis, size in enumerate(values.shape):
        before, after = (values.take(np.clip(np.arange(size) + step, 0, size - 1), axis) for step in (-1, 1))
        values = np.minimum(values, np.minimum(before, after))
    return values
