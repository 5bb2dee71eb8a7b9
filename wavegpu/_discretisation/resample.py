"""The model on another grid. Compliance and density are low-passed; samples are never picked."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import scipy.ndimage
import scipy.sparse
from scipy.sparse.linalg import LinearOperator

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import Absorber
from wavegpu._descriptions.model import Model
from wavegpu._discretisation.points import apply_along
from wavegpu._numerics import anisotropy
from wavegpu._numerics.grid import Axis, Grid
from wavegpu._numerics.grid_medium import GridMedium
from wavegpu._numerics.ladder import rung
from wavegpu._numerics.medium import LOSS, LOSSES, Medium, is_constant
from wavegpu._numerics.sinc import Sinc
from wavegpu._planning.ground import Ground
from wavegpu._planning.problem import Problem

# In cells of the coarser of the two grids. Detail just past its Nyquist wavenumber reflects the waves too,
# and is better aliased than lost, so the cut lies a little above it.
COARSEN = Sinc(reach=8, shape=4.0, cutoff=1.1)
REFINE = Sinc(reach=6, shape=4.0)

# Ringing may take a property this far below its lowest value in the model.
UNDERSHOOT = 0.96
# Moduli differ a hundredfold across a sea floor, so they are also held to this share of their lowest value nearby.
LOCAL_UNDERSHOOT = 0.5

Filters = list[scipy.sparse.csr_array | None]


def medium_on(problem: Problem, grid: Grid) -> GridMedium:
    ground = problem.ground
    even = resample(ground.model, grid, problem.sharp(grid[0].spacing))
    cap = _stretched_rows(even, grid[0]) if grid[0].stretch else None
    held = ground.rough and ground.model.rho is None
    return GridMedium(grid, even, cap, _rows_in_vacuum(ground, grid) if held else None)


def _rows_in_vacuum(ground: Ground, grid: Grid) -> Array:
    """For each column of the grid."""
    model, depths = ground.model, ground.depths
    assert depths is not None
    columns = (
        np.minimum(np.rint(np.arange(axis.nodes) * axis.spacing / h).astype(int), n - 1)
        for axis, h, n in zip(grid[1:], model.spacing[1:], model.shape[1:], strict=True)
    )
    return np.ceil((depths[np.ix_(*columns)] - 0.5) * model.spacing[0] / grid[0].spacing)


def resample(model: Model, grid: Grid, sharp: Sequence[float] = ()) -> Medium:
    """Nothing is filtered across the depths in `sharp`. A cell that one of them cuts has the mean of its parts."""
    medium = Medium.in_model(model)
    filters = _low_passes(model, grid, sharp)
    if all(matrix is None for matrix in filters):
        return medium
    boxes = [
        _boxes(n, (axis.origin - start + (np.arange(axis.nodes + 1) - 0.5) * axis.spacing) / h, axis.periodic)
        if matrix is not None and (model.rho is not None or medium.extras)
        else None
        for matrix, n, start, h, axis in zip(filters, model.shape, model.origin, model.spacing, grid, strict=True)
    ]
    if model.rho is None:
        return _with_extras(Medium.of(_filtered(1 / np.square(medium.vp), filters) ** -0.5), medium, boxes)
    return _with_extras(_averaged(medium, filters, boxes), medium, boxes)


def linearised(model: Model, grid: Grid) -> LinearOperator:
    """The derivative of the scalar equation's resampled 1 / v^2 with respect to the model's vp."""
    vp, filters, shape = model.vp, _low_passes(model, grid), tuple(axis.nodes for axis in grid)
    slope = _diagonal(-2 / (np.square(vp, dtype=float) * vp))
    if all(matrix is None for matrix in filters):
        return slope
    transposed = [None if matrix is None else matrix.T.tocsr() for matrix in filters]
    low_pass = LinearOperator(
        (math.prod(shape), vp.size),
        lambda values: _applied(values.reshape(vp.shape), filters),
        lambda values: _applied(values.reshape(shape), transposed),
        dtype=float,
    )
    squared = 1 / np.square(vp)
    return _raising(floor_of(squared), _applied(squared, filters).astype(float)) @ low_pass @ slope


def linear_interpolation(model: Model, grid: Grid) -> list[scipy.sparse.csr_array]:
    """Per axis, from the grid's nodes to the model's. It does not ring, so what is positive stays positive."""
    axes = zip(model.shape, model.spacing, grid, strict=True)
    distances = (np.arange(n)[:, None] * h / axis.spacing - np.arange(axis.nodes) for n, h, axis in axes)
    return [scipy.sparse.csr_array(np.maximum(1 - np.abs(distance), 0)) for distance in distances]


def _stretched_rows(medium: Medium, axis: Axis) -> Medium:
    """The rows of a stretched mesh. Each is the mean over its own cell of layers that are a node thick."""
    assert axis.stretch
    edges = axis.stretch._mapping(np.arange(axis.stretch.points + 1) - 0.5)[0]
    top = medium[: axis.stretch._cells + 1].in_float64()
    boxes: Filters = [_boxes(len(top.vp), edges)]
    return _with_extras(_averaged(top, boxes, boxes), top, boxes)


def _with_extras(resampled: Medium, medium: Medium, boxes: Filters) -> Medium:
    """Complex compliances add up, so each cell's loss counts as its compliance does."""

    def mean(name: str, loss: Array) -> Array:
        if is_constant(loss):
            return np.broadcast_to(loss.flat[0], resampled.vp.shape)
        weight = 1 / medium.modulus if name == LOSS else np.where(medium.vs > 0, medium.compliance, 0)
        total = _applied(weight, boxes)
        return _applied(weight * loss, boxes) / np.where(total > 0, total, 1)

    def plain(values: Array) -> Array:
        return np.broadcast_to(values.flat[0], resampled.vp.shape) if is_constant(values) else _applied(values, boxes)

    losses = {name: mean(name, loss) for name, loss in medium.extras.items() if name in LOSSES.values()}
    return replace(resampled, extras=losses | anisotropy.averaged(medium.extras, plain))


def _averaged(medium: Medium, filters: Filters, boxes: Filters) -> Medium:
    """A cell is a fluid if most of it was. Only the solid's own compliance enters that of the others."""

    def mean(values: Array) -> Array:
        lowest = scipy.ndimage.minimum_filter(_applied(values, boxes), 3)
        return _filtered(values, filters, LOCAL_UNDERSHOOT * lowest)

    rho, modulus, fluid = mean(medium.rho), 1 / mean(1 / medium.modulus), medium.vs == 0
    if fluid.all():
        return Medium.of(np.sqrt(modulus / rho), rho=rho)
    compliance = medium.compliance
    if fluid.any():
        compliance = compliance[tuple(scipy.ndimage.distance_transform_edt(fluid, None, False, True))]
    compliance = np.maximum(mean(compliance), 4 / 3 / 0.999 / modulus)  # the bulk modulus stays positive
    compliance[_applied(fluid.astype(np.float32), boxes) > 0.5] = np.inf
    return Medium.from_moduli(modulus, compliance, rho)


def _boxes(nodes: int, edges: Array, periodic: bool = False) -> scipy.sparse.csr_array:
    """Means between consecutive `edges`, given in cells, of values that hold half a cell to either side of a node."""
    if periodic:
        thrice = _boxes(3 * nodes, edges + nodes)
        return thrice[:, :nodes] + thrice[:, nodes : 2 * nodes] + thrice[:, 2 * nodes :]
    own = np.r_[-np.inf, np.arange(nodes - 1) + 0.5, np.inf]
    overlaps = np.minimum(edges[1:, None], own[1:]) - np.maximum(edges[:-1, None], own[:-1])
    return scipy.sparse.csr_array(np.maximum(overlaps, 0) / np.diff(edges)[:, None])


def _low_passes(model: Model, grid: Grid, sharp: Sequence[float] = ()) -> Filters:
    axes = zip(model.shape, model.origin, model.spacing, grid, strict=True)
    return [_low_pass(*axis, () if a else sharp) for a, axis in enumerate(axes)]


def _low_pass(
    nodes: int, start: float, spacing: float, axis: Axis, sharp: Sequence[float]
) -> scipy.sparse.csr_array | None:
    if axis.spacing == spacing and axis.origin == start:
        return None
    ratio = axis.spacing / spacing
    scale, wall = max(ratio, 1.0), (axis.origin - start) / spacing  # which is half a cell up, under air
    centres = wall + np.arange(axis.nodes) * ratio
    sinc = COARSEN if scale > COARSEN.cutoff else REFINE
    reach = math.ceil(sinc.reach * scale)
    samples = np.floor(centres).astype(int)[:, None] + np.arange(1 - reach, 1 + reach)
    weights = sinc((samples - centres[:, None]) / scale)
    weights /= weights.sum(axis=1, keepdims=True)
    if axis.periodic:
        rows = np.arange(axis.nodes).repeat(2 * reach)
        return scipy.sparse.csr_array((weights.ravel(), (rows, samples.ravel() % nodes)), (axis.nodes, nodes))
    # The model is mirrored at a wall, as the waves are, and continues outward into an absorber.
    if not isinstance(axis.ends[0], Absorber):
        samples = np.maximum(samples, round(2 * wall) - samples)
    if not isinstance(axis.ends[1], Absorber):
        samples = nodes - 1 - np.abs(nodes - 1 - samples)

    parts = []
    low = np.maximum(centres - ratio / 2, -np.inf if isinstance(axis.ends[0], Absorber) else wall)
    high, rows = centres + ratio / 2, np.arange(axis.nodes + 1) * 2 * reach
    for top, bottom in pairwise([-np.inf, *((depth - start) / spacing for depth in sharp), np.inf]):
        share = np.maximum(np.minimum(high, bottom) - np.maximum(low, top), 0) / (high - low)
        columns = np.clip(samples, round(max(top + 0.5, 0)), round(min(bottom - 0.5, nodes - 1)))
        entries = ((share[:, None] * weights).ravel(), columns.ravel(), rows)
        parts.append(scipy.sparse.csr_array(entries, (axis.nodes, nodes)))
    return sum(parts[1:], parts[0])


def _applied(values: Array, filters: Filters) -> Array:
    """Along z, where no transposition is needed, the array is as large as it gets."""
    steps = [(axis, matrix) for axis, matrix in enumerate(filters) if matrix is not None]
    for axis, matrix in steps[::-1] if steps and steps[0][1].shape[0] > steps[0][1].shape[1] else steps:
        values = apply_along(matrix, values, axis)
    return np.ascontiguousarray(values)


def floor_of(values: Array) -> float:
    return rung(UNDERSHOOT * float(values.min()), direction=round)


def _filtered(values: Array, filters: Filters, floor: Array | float = 0.0) -> Array:
    return _raised_to(np.maximum(floor_of(values), floor, dtype=values.dtype), _applied(values, filters))


def _raised_to(floor: Array, values: Array) -> Array:
    """Lift what rings below `floor` at a strong contrast, and take as much from the cells around.

    Clipping alone would add slowness at every such contrast, and delay each wave that crosses it.
    """
    if (values >= floor).all():
        return values
    room, _, share = _shares(floor, values)
    return floor + room * (1 - np.minimum(_around(share), 1))


def _shares(floor: Array | float, values: Array) -> tuple[Array, Array, Array]:
    """Each cell's room above the floor, the mean room around it, and the share of that which it needs."""
    room = np.maximum(values - floor, 0)
    nearby = np.maximum(_around(room), 1e-3 * floor)
    return room, nearby, np.maximum(floor - values, 0) / nearby


def _raising(floor: float, values: Array) -> LinearOperator:
    """The derivative of `_raised_to`."""

    def mean(flat: Array) -> Array:
        return _around(flat.reshape(values.shape))

    room, nearby, share = _shares(floor, values)
    around, taken = LinearOperator((values.size,) * 2, mean, mean, dtype=float), _around(share)
    d_room = _diagonal(room > 0)
    d_share = -_diagonal((room == 0) / nearby) - _diagonal(share / nearby * (nearby > 1e-3 * floor)) @ around @ d_room
    return _diagonal(1 - np.minimum(taken, 1)) @ d_room - _diagonal(room * (taken < 1)) @ around @ d_share


def _around(values: Array) -> Array:
    return scipy.ndimage.uniform_filter(values, 3)


def _diagonal(values: Array) -> LinearOperator:
    def product(flat: Array) -> Array:
        return values.ravel() * flat.ravel()

    return LinearOperator((values.size,) * 2, product, product, dtype=float)
