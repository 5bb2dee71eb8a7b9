"""The model on another grid. Compliance and density are low-passed; samples are never picked."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import scipy.ndimage
import scipy.sparse

from wavegpu._basics.communicator import Communicator
from wavegpu._basics.resident import as_array, with_dispatch
from wavegpu._basics.traced import linear, plain
from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import Absorber
from wavegpu._descriptions.model import Model
from wavegpu._grid.axis import Axis, Grid
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._medium.medium import LOSS, LOSSES, SHEAR_LOSS, UNDERSHOOT, Medium
from wavegpu._medium.strips import Strip
from wavegpu._numerics import anisotropy
from wavegpu._numerics.arrays import apply_along, is_constant, row_blocks
from wavegpu._numerics.quantising import quantise
from wavegpu._numerics.sinc import Sinc

# In cells of the coarser of the two grids. Detail just past its Nyquist wavenumber reflects the waves too,
# and is better aliased than lost, so the cut lies a little above it.
COARSEN = Sinc(radius=8, beta=4.0, cutoff=1.1)
REFINE = Sinc(radius=6, beta=4.0)

# Moduli differ a hundredfold across a sea floor, so they are also held to this share of their lowest value nearby.
LOCAL_UNDERSHOOT = 0.5

Filters = list[scipy.sparse.csr_array | None]


def medium_on(
    model: Model, grid: Grid, sharp_depths: Sequence[float], vacuum_depths: Array | None, communicator: Communicator
) -> BlockMedium:
    """Return the medium of a model on a Cartesian grid. Each rank of the communicator makes a strip of it.

    Nothing is filtered across `sharp_depths`. `vacuum_depths` says for each of the model's columns how many samples lie
    above a staircase on which a scalar field is held at zero.
    """
    strip = Strip.of(communicator, grid)
    vacuum = None if vacuum_depths is None else _rows_in_vacuum(model, vacuum_depths, grid)
    crop = strip and strip.crop(model, grid)
    model = with_floors(model._select_columns(crop.samples, crop.start), communicator) if crop else model
    even = resample(model, crop.grid if crop else grid, sharp_depths)
    cap = _stretched_rows(even, grid[0], model) if grid[0].stretch else None
    if not (strip and crop):
        return BlockMedium(grid, even, cap, vacuum)
    vacuum = None if vacuum is None else vacuum[strip.nodes.start : strip.nodes.stop]
    return strip.holding(BlockMedium(grid, even[:, crop.kept], cap and cap[:, crop.kept], vacuum))


def with_floors(part: Model, communicator: Communicator) -> Model:
    """A rank's part of a model, which is then resampled with the floors of the whole."""
    medium, least = Medium.of(*map(plain, (part.vp, part.vs, part.rho))), np.full(3, np.inf)
    for block in (medium[rows] for rows in row_blocks(part.shape)):
        least = np.minimum(least, [(1 / block.modulus).min(), block.rho.min(), block.compliance.min()])
    lows = zip(
        ("softness", "rho", "compliance"), -communicator.allreduce_max("the medium's range", -least), strict=True
    )
    return part._replace_unchecked(
        _floors={name: floor_of(part, name, np.array(low)) for name, low in lows if np.isfinite(low)}
    )


def _rows_in_vacuum(model: Model, depths: Array, grid: Grid) -> Array:
    """For each column of the grid."""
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
        softness = 1 / np.square(medium.vp)
        softness = _raised_to(floor_of(model, "softness", softness), _applied(softness, filters))
        return _with_extras(Medium.of(softness**-0.5), medium, boxes)
    return _with_extras(_averaged(medium, filters, boxes, model), medium, boxes)


def linear_interpolation(model: Model, grid: Grid) -> list[scipy.sparse.csr_array]:
    """Per axis, from the grid's nodes to the model's. It does not ring, so what is positive stays positive."""
    found = []
    for n, start, h, axis in zip(model.shape, model.origin, model.spacing, grid, strict=True):
        places = axis.index(np.maximum(start + h * np.arange(n), axis.origin)) - axis.padding[0]
        nodes = np.floor(places).astype(int)[:, None] + np.arange(2)
        found.append(_banded(1 - np.abs(places[:, None] - nodes), nodes, axis.nodes + axis.added))
    return found


def _stretched_rows(medium: Medium, axis: Axis, model: Model) -> Medium:
    """The rows of a stretched mesh. Each is the mean over its own cell of layers that are a node thick."""
    assert axis.stretch
    edges = axis.stretch._depth_and_cell_size(np.arange(axis.stretch.points + 1) - 0.5)[0]
    top = medium[: axis.stretch._cells + 1].in_float64()
    boxes: Filters = [_boxes(len(top.vp), edges)]
    return _with_extras(_averaged(top, boxes, boxes, model), top, boxes)


def _with_extras(resampled: Medium, medium: Medium, boxes: Filters) -> Medium:
    """Complex compliances add up, so each cell's loss counts as its compliance does."""

    def mean(name: str, loss: Array) -> Array:
        if is_constant(loss):
            return np.broadcast_to(loss.flat[0], resampled.vp.shape)
        weight = 1 / medium.modulus if name == LOSS else np.where(medium.vs > 0, medium.compliance, 0)
        total = _applied(weight, boxes)
        return _applied(weight * loss, boxes) / np.where(total > 0, total, 1)

    def boxed(values: Array) -> Array:
        return np.broadcast_to(values.flat[0], resampled.vp.shape) if is_constant(values) else _applied(values, boxes)

    losses = {name: mean(name, loss) for name, loss in medium.extras.items() if name in LOSSES.values()}
    resampled = replace(resampled, extras=losses | anisotropy.average_parameters(medium.extras, boxed))
    if SHEAR_LOSS not in losses or is_constant(medium.vs):
        return resampled
    return without_gain(resampled, _applied((medium.vs == 0).astype(np.float32), boxes) > 0)


def without_gain(medium: Medium, with_fluid: Array) -> Medium:
    """Return the medium with enough loss of the P modulus in the cells that are means of a solid and a fluid.

    Such a cell has the solid's shear loss and much of the fluid's P loss, so compression would create energy there.
    Twice the P loss that rules that out in an isotropic solid does so in an anisotropic one too.
    """
    if LOSS not in medium.extras or not np.any(with_fluid):
        return medium
    share = np.minimum(2 * (1 - medium.bulk(medium.vp.ndim) / medium.modulus), 1)
    loss = np.maximum(medium.extra(LOSS), with_fluid * share * medium.extra(SHEAR_LOSS))
    return replace(medium, extras={**medium.extras, LOSS: loss})


def _averaged(medium: Medium, filters: Filters, boxes: Filters, model: Model) -> Medium:
    """A cell is a fluid if most of it was. Only the solid's own compliance enters that of the others."""

    def mean(name: str, values: Array) -> Array:
        floor = np.maximum(LOCAL_UNDERSHOOT * _least_around(_applied(values, boxes)), floor_of(model, name, values))
        return _raised_to(floor, _applied(values, filters))

    rho, modulus, fluid = mean("rho", medium.rho), 1 / mean("softness", 1 / medium.modulus), medium.vs == 0
    if fluid.all():
        return Medium.of(np.sqrt(modulus / rho), rho=rho)
    compliance = medium.compliance
    if fluid.any():
        compliance = compliance[tuple(scipy.ndimage.distance_transform_edt(fluid, None, False, True))]
    compliance = np.maximum(mean("compliance", compliance), 4 / 3 / 0.999 / modulus)  # the bulk modulus stays positive
    compliance = np.where(_applied(fluid.astype(np.float32), boxes) > 0.5, np.inf, compliance)
    return Medium.from_moduli(modulus, compliance, rho)


def _boxes(nodes: int, edges: Array, periodic: bool = False) -> scipy.sparse.csr_array:
    """Means between consecutive `edges`, given in cells, of values that hold half a cell to either side of a node."""
    if periodic:
        thrice = _boxes(3 * nodes, edges + nodes)
        return thrice[:, :nodes] + thrice[:, nodes : 2 * nodes] + thrice[:, 2 * nodes :]
    own = np.r_[-np.inf, np.arange(nodes - 1) + 0.5, np.inf]
    first = np.searchsorted(own, edges, "right") - 1
    columns = first[:-1, None] + np.arange(np.diff(first).max() + 1)
    lows, highs = (own.take(columns + side, mode="clip") for side in (0, 1))
    overlaps = np.minimum(edges[1:, None], highs) - np.maximum(edges[:-1, None], lows)
    return _banded(overlaps / np.diff(edges)[:, None], columns, nodes)


def _banded(weights: Array, columns: Array, width: int) -> scipy.sparse.csr_array:
    """Of each row's positive weights. A dense matrix for a long axis would be larger than the model."""
    kept = (weights > 0) & (columns >= 0) & (columns < width)
    return scipy.sparse.csr_array((weights[kept], (np.nonzero(kept)[0], columns[kept])), (len(weights), width))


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
    reach = math.ceil(sinc.radius * scale)
    # The filter ends in a step, so rounding must not decide whether a sample lies within it.
    samples = np.floor(centres).astype(int)[:, None] + np.arange(1 - reach, 1 + reach)
    offsets = (samples - centres[:, None]) / scale
    weights = sinc(np.where(np.abs(np.abs(offsets) - sinc.radius) < 1e-9, np.rint(offsets), offsets))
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
    return linear(lambda own: own.astype(own.dtype, "C", copy=False), as_array, values)


def floor_of(model: Model, name: str, values: Array) -> float:
    return model._floors.get(name) or quantise(UNDERSHOOT * float(plain(values).min()), direction=round)


def _raised_to(floor: Array | float, values: Array) -> Array:
    """Lift what rings below `floor` at a strong contrast, and take as much from the cells around.

    Clipping alone would add slowness at every such contrast, and delay each wave that crosses it.
    """
    if (values >= floor).all():
        return values
    room = np.maximum(values - floor, 0)
    share = np.maximum(floor - values, 0) / np.maximum(_around(room), 1e-3 * floor)
    return floor + room * (1 - np.minimum(_around(share), 1))


def _around(values: Array) -> Array:
    mean = partial(with_dispatch(scipy.ndimage.uniform_filter), size=3)
    return linear(mean, mean, values)


def _least_around(values: Array) -> Array:
    for axis, size in enumerate(values.shape):
        before, after = (values.take(np.clip(np.arange(size) + step, 0, size - 1), axis) for step in (-1, 1))
        values = np.minimum(values, np.minimum(before, after))
    return values
