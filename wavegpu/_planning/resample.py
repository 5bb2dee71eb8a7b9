"""The model on another grid. Compliance and density are low-passed; samples are never picked."""

import math

import numpy as np
import scipy.ndimage
import scipy.sparse

from wavegpu._boundaries.description import Absorber
from wavegpu._grid import Axis, Grid
from wavegpu._medium import Medium, is_constant
from wavegpu._model import Model
from wavegpu._planning.points import Sinc, apply_along
from wavegpu._types import Array

# In cells of the coarser of the two grids. Detail just past its Nyquist wavenumber reflects the waves too,
# and is better aliased than lost, so the cut lies a little above it.
COARSEN = Sinc(reach=8, shape=4.0, cutoff=1.1)
REFINE = Sinc(reach=6, shape=4.0)

# Ringing may take a property this far below its lowest value in the model.
UNDERSHOOT = 0.96

Filters = list[scipy.sparse.csr_array | None]


def resample(model: Model, grid: Grid) -> Medium:
    medium = Medium.of(model.vp, model.vs, model.rho)
    filters = [_low_pass(n, h, axis) for n, h, axis in zip(model.shape, model.spacing, grid, strict=True)]
    if all(matrix is None for matrix in filters):
        return medium
    return Medium.of(_filtered(1 / np.square(medium.vp), filters) ** -0.5)


def _low_pass(nodes: int, spacing: float, axis: Axis) -> scipy.sparse.csr_array | None:
    if axis.spacing == spacing:
        return None
    scale = max(axis.spacing / spacing, 1.0)
    centres = np.arange(axis.nodes) * axis.spacing / spacing
    sinc = COARSEN if scale > COARSEN.cutoff else REFINE
    reach = math.ceil(sinc.reach * scale)
    samples = np.floor(centres).astype(int)[:, None] + np.arange(1 - reach, 1 + reach)
    weights = sinc((samples - centres[:, None]) / scale)
    weights /= weights.sum(axis=1, keepdims=True)
    # The model is mirrored at a wall, as the waves are, and continues outward into an absorber.
    if not isinstance(axis.ends[0], Absorber):
        samples = np.abs(samples)
    if not isinstance(axis.ends[1], Absorber):
        samples = nodes - 1 - np.abs(nodes - 1 - samples)
    columns, rows = np.clip(samples, 0, nodes - 1).ravel(), np.arange(axis.nodes + 1) * 2 * reach
    return scipy.sparse.csr_array((weights.ravel(), columns, rows), shape=(axis.nodes, nodes))


def _filtered(values: Array, filters: Filters) -> Array:
    if is_constant(values):
        shape = [n if matrix is None else matrix.shape[0] for n, matrix in zip(values.shape, filters, strict=True)]
        return np.broadcast_to(values.flat[0], shape)
    floor = UNDERSHOOT * values.min()
    for axis, matrix in enumerate(filters):
        if matrix is not None:
            values = apply_along(matrix, values, axis)
    return _raised_to(floor, np.ascontiguousarray(values))


def _raised_to(floor: float, values: Array) -> Array:
    """Lift what rings below `floor` at a strong contrast, and take as much from the cells around.

    Clipping alone would add slowness at every such contrast, and delay each wave that crosses it.
    """
    if values.min() >= floor:
        return values
    added, room = np.maximum(floor - values, 0), np.maximum(values - floor, 0)
    share = added / np.maximum(scipy.ndimage.uniform_filter(room, 3), 1e-3 * floor)
    return floor + room * (1 - np.minimum(scipy.ndimage.uniform_filter(share, 3), 1))
