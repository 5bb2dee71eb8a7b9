"""Splitting a model's cells, so that it has more samples and every interface stays where it was."""

import math

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import BASICS, Model
from wavegpu._numerics.arrays import along, is_constant

LARGEST_SPEED_RATIO = 0.866  # vs / vp, just below sqrt(3) / 2, at which the bulk modulus is zero


def split_to_spacing(model: Model, axis: int, spacing: float, *, keeps_ends: bool, periodic: bool) -> Model:
    """Return the model with about this spacing or less along an axis. If it has not much more, it is left as it is.

    With `keeps_ends`, the outermost nodes stay where they are, as those on a wall must.
    """
    if spacing >= 0.75 * model.spacing[axis]:
        return model
    parts = math.ceil(0.9 * model.spacing[axis] / spacing - 1e-9)
    if keeps_ends and parts % 2 == 0:
        parts += 1
    return split_cells(model, axis, parts, periodic=periodic)


def split_cells(model: Model, axis: int, parts: int, *, periodic: bool = False) -> Model:
    """Return the model with each cell split into so many parts along an axis.

    The speeds and the density keep their gradients within a cell, and the other properties are constant in it. With an
    odd number of parts, the outermost nodes stay where they are.
    """
    offsets = (np.arange(parts) + 0.5) / parts - 0.5  # of the parts from their cell's node, in cells
    trimmed = 0 if periodic else (parts - 1) // 2  # parts that lie beyond each of the outermost nodes

    def split(values: Array | None, keeps_gradients: bool) -> Array | None:
        if values is None:
            return None
        if is_constant(values):
            return values.flat[0]
        fine = values.repeat(parts, axis)
        if keeps_gradients:
            shifts = np.tile(offsets, values.shape[axis]).astype(values.dtype)
            shifts[: parts // 2] = shifts[-(parts // 2) :] = 0  # beyond its outermost nodes the model is constant
            fine += along(shifts, axis, values.ndim) * _limited_slope(values, axis).repeat(parts, axis)
        return fine[(slice(None),) * axis + (slice(trimmed, -trimmed or None),)]

    vp = split(np.array(model.vp), keeps_gradients=True)  # the copy is never a constant, so vp gives the shape
    assert vp is not None
    vs = split(model.vs, keeps_gradients=True)
    if vs is not None:
        vs = np.minimum(vs, LARGEST_SPEED_RATIO * vp)
    rho = split(model.rho, keeps_gradients=not model.stiffness)  # a stiffness has none, so its speeds must have none
    if model.stiffness and rho is not None:
        rho = np.broadcast_to(rho, vp.shape)
    others = {name: split(array, keeps_gradients=False) for name, array in model._arrays.items() if name not in BASICS}

    spacing = list(model.spacing)
    origin = list(model.origin)
    origin[axis] += offsets[trimmed] * spacing[axis]
    spacing[axis] /= parts
    arrays = others | {"vp": vp, "vs": vs, "rho": rho}
    return Model._from_arrays(arrays, spacing=spacing, origin=origin, q_frequency=model.q_frequency)


def _limited_slope(values: Array, axis: int) -> Array:
    """Return the least of the four differences around each sample, or 0 if their signs differ. Steps stay steps."""
    padding = [(0, 0)] * values.ndim
    padding[axis] = (2, 2)
    differences = np.pad(np.diff(values, axis=axis), padding, "edge")
    around = np.lib.stride_tricks.sliding_window_view(differences, 4, axis)
    return np.maximum(around.min(axis=-1), 0) + np.minimum(around.max(axis=-1), 0)
