"""The same model on a finer grid, with every interface where it was."""

import math

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import Absorber
from wavegpu._descriptions.model import Model
from wavegpu._numerics.grid import Grid, along
from wavegpu._numerics.medium import is_constant

# Interfaces are mostly level and converge slowly, so rows are refined most.
FINER_DOWN, FINER_ACROSS = 3, 2


def finer(model: Model, grid: Grid) -> tuple[Model, tuple[float, ...]]:
    """The model to run and the spacing to run it at, to measure the error of `grid`."""
    spacing = []
    for a, axis in enumerate(grid):
        wanted, own = axis.spacing / (FINER_ACROSS if a else FINER_DOWN), model.spacing[a]
        if wanted < 0.75 * own:
            walled = not all(isinstance(end, Absorber) for end in axis.ends)
            model = _split(model, a, math.ceil(0.9 * own / wanted) | walled)
        spacing.append(wanted if wanted > 1.3 * own else model.spacing[a])
    return model, tuple(spacing)


def _split(model: Model, axis: int, parts: int) -> Model:
    """Each cell in so many. With an odd number the outermost nodes stay where they are, as a wall must."""
    offsets, dropped = (np.arange(parts) + 0.5) / parts - 0.5, (parts - 1) // 2

    def split(values: Array | None) -> Array | None:
        if values is None or is_constant(values):
            return values if values is None else values.flat[0]
        shifts = np.tile(offsets, values.shape[axis]).astype(values.dtype)
        shifts[: parts // 2] = shifts[-(parts // 2) :] = 0  # beyond its outermost nodes the model is constant
        fine = values.repeat(parts, axis) + along(shifts, axis, values.ndim) * _slope(values, axis).repeat(parts, axis)
        return fine[(slice(None),) * axis + (slice(dropped, -dropped or None),)]

    vp, vs, rho = split(np.array(model.vp)), split(model.vs), split(model.rho)
    assert vp is not None
    spacing, origin = list(model.spacing), list(model.origin)
    origin[axis] += offsets[dropped] * spacing[axis]
    spacing[axis] /= parts
    return Model(vp, spacing, vs=vs if vs is None else np.minimum(vs, 0.866 * vp), rho=rho, origin=origin)


def _slope(values: Array, axis: int) -> Array:
    """The least of the four differences around each sample, if they agree in sign. Steps stay steps."""
    padded = np.pad(np.diff(values, axis=axis), [(2, 2) if a == axis else (0, 0) for a in range(values.ndim)], "edge")
    around = np.lib.stride_tricks.sliding_window_view(padded, 4, axis)
    return np.maximum(around.min(axis=-1), 0) + np.minimum(around.max(axis=-1), 0)
