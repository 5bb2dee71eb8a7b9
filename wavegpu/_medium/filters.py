"""The sparse matrices that take values between a model's samples and a grid's nodes, along one axis at a time."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array

from wavegpu._basics.resident import as_array
from wavegpu._basics.traced import linear
from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import Absorber
from wavegpu._descriptions.model import Model
from wavegpu._grid.axis import Axis, Grid
from wavegpu._grid.grading import Grading
from wavegpu._numerics.arrays import apply_along
from wavegpu._numerics.sinc import Sinc

# The low-passes, in cells of the coarser of the two grids. Detail just past its Nyquist wavenumber reflects the waves
# too, and is better aliased than lost, so the cut lies a little above it.
COARSEN = Sinc(radius=8, beta=4.0, cutoff=1.1)
REFINE = Sinc(radius=6, beta=4.0)
# On graded rows they are exact for polynomials of this degree, by a change that spreads over about so many cells.
TREND_DEGREE, TREND_WIDTH = 5, 2.5

Filters = list[csr_array | None]  # a matrix, (node, sample), for each axis. None leaves that axis as it is


def apply_filters(values: Array, filters: Filters) -> Array:
    """Return an array filtered along each axis, in C order.

    Along z no transposition is needed, so that axis is done where the array is largest: first if it shrinks, and last
    if it grows.
    """
    steps = [(axis, matrix) for axis, matrix in enumerate(filters) if matrix is not None]
    if steps:
        nodes, samples = steps[0][1].shape
        if nodes > samples:
            steps.reverse()
    for axis, matrix in steps:
        values = apply_along(matrix, values, axis)
    return linear(lambda array: array.astype(array.dtype, "C", copy=False), as_array, values)


def low_passes(model: Model, grid: Grid, sharp_depths: Sequence[float]) -> Filters:
    """Return the windowed sinc filters from a model's samples to a grid's nodes. None reaches across `sharp_depths`."""
    return [_low_pass(model, number, axis, sharp_depths if number == 0 else ()) for number, axis in enumerate(grid)]


def _low_pass(model: Model, number: int, axis: Axis, sharp_positions: Sequence[float]) -> csr_array | None:
    """Return the filter along one axis, or None if the nodes are the samples. Lengths within it are in samples."""
    count, origin, spacing = model.shape[number], model.origin[number], model.spacing[number]
    if (axis.spacing, axis.origin, axis.grading) == (spacing, origin, None):
        return None
    cell = axis.spacing / spacing
    first_node = (axis.origin - origin) / spacing  # under air, it lies half a sample above the first
    nodes = np.arange(axis.nodes)
    if axis.grading:
        centres, starts, ends = (first_node + cell * axis.grading.depth(nodes + shift) for shift in (0, -0.5, 0.5))
        samples, weights = _graded_taps(axis.grading, axis.nodes, first_node, cell)
    else:
        centres = first_node + nodes * cell
        starts, ends = centres - cell / 2, centres + cell / 2
        samples, weights = _sinc_taps(centres, scale=max(cell, 1.0))
    taps = samples.shape[1]
    shape = (axis.nodes, count)
    if axis.periodic:
        return csr_array((weights.ravel(), (np.arange(axis.nodes).repeat(taps), samples.ravel() % count)), shape)

    # The model is mirrored at a wall, as the waves are, and continues outward into an absorber.
    low_is_wall, high_is_wall = (not isinstance(end, Absorber) for end in axis.ends)
    if low_is_wall:
        samples = np.maximum(samples, round(2 * first_node) - samples)
    if high_is_wall:
        samples = count - 1 - np.abs(count - 1 - samples)

    # Each stretch between sharp positions is filtered by itself, and counts by its share of each node's cell.
    starts = np.maximum(starts, first_node if low_is_wall else -np.inf)
    row_starts = np.arange(axis.nodes + 1) * taps
    cuts = [(position - origin) / spacing for position in sharp_positions]
    parts = []
    for top, bottom in pairwise([-np.inf, *cuts, np.inf]):
        overlaps = np.maximum(np.minimum(ends, bottom) - np.maximum(starts, top), 0)
        shares = overlaps / (ends - starts)
        columns = np.clip(samples, round(max(top + 0.5, 0)), round(min(bottom - 0.5, count - 1)))
        parts.append(csr_array(((shares[:, None] * weights).ravel(), columns.ravel(), row_starts), shape))
    return sum(parts[1:], parts[0])


def _sinc_taps(centres: Array, scale: float) -> tuple[Array, Array]:
    """Return the samples and the weights, both (centre, tap), of a low-pass for cells that are `scale` samples long."""
    sinc = COARSEN if scale > COARSEN.cutoff else REFINE
    radius = math.ceil(sinc.radius * scale)
    samples = np.floor(centres).astype(int)[:, None] + np.arange(1 - radius, 1 + radius)
    offsets = (samples - centres[:, None]) / scale
    # The filter ends in a step, so rounding must not decide whether a sample lies within it.
    is_at_end = np.abs(np.abs(offsets) - sinc.radius) < 1e-9
    weights = sinc(np.where(is_at_end, np.rint(offsets), offsets))
    weights /= weights.sum(axis=1, keepdims=True)
    return samples, weights


def _graded_taps(grading: Grading, count: int, first_node: float, cell: float) -> tuple[Array, Array]:
    """Return the same for `count` graded rows, whose unit is `cell` samples long.

    The sinc runs along a coordinate that counts rows where those are further apart than the samples, and elsewhere
    samples. So each sample has the same weight in all the rows together, however their spacing changes.
    """
    beyond = COARSEN.radius + 1
    margin = beyond * max(cell * max(grading.sizes), 1)
    centres = first_node + cell * grading.depth(np.arange(count))
    around = np.arange(math.floor(centres[0] - margin), math.ceil(centres[-1] + margin) + 1)
    in_rows = grading.position((around - first_node) / cell)
    densities = 1 / np.maximum(cell * grading.size(in_rows), 1)
    coordinates = np.cumsum(densities) - densities / 2
    at_nodes = np.interp(centres, around, coordinates)

    first, end = (np.searchsorted(coordinates, at_nodes + side * COARSEN.radius) for side in (-1, 1))
    taps = np.minimum(first[:, None] + np.arange((end - first).max()), len(around) - 1)
    offsets = coordinates[taps] - at_nodes[:, None]
    is_coarse = cell * grading.size(np.arange(count)) > COARSEN.cutoff
    weights = np.where(is_coarse[:, None], COARSEN(offsets), REFINE(offsets)) * densities[taps]
    bells = np.exp(-0.5 * (offsets / TREND_WIDTH) ** 2) * densities[taps]
    return around[taps], _exact_for_trends(weights, in_rows[taps] - np.arange(count)[:, None], bells)


def _exact_for_trends(weights: Array, offsets: Array, bells: Array) -> Array:
    """Return a filter's weights, (node, tap), changed a little so that it keeps polynomials in the taps' `offsets`.

    The speed changes by a tenth from one graded row to the next. The sinc's ripple would turn that into an error of
    0.03%, which is 2% of a surface wave after ten wavelengths. The change is a polynomial times the `bells`.
    """
    offsets = offsets / np.sqrt(np.average(offsets**2, 1, bells))[:, None]
    powers = offsets[:, None] ** np.arange(TREND_DEGREE + 1)[:, None]  # (node, power, tap)
    lacking = np.eye(TREND_DEGREE + 1, 1) - powers @ weights[..., None]
    changes = powers * bells[:, None]
    return np.asarray(weights + (np.linalg.solve(changes @ powers.swapaxes(1, 2), lacking) * changes).sum(axis=1))


def cell_means(model: Model, number: int, axis: Axis) -> csr_array:
    """Return the matrix that averages a model's samples over the cell of each node, along the axis of this number."""
    count = model.shape[number]
    edges = np.arange(axis.nodes + 1) - 0.5
    edge_offsets = axis.spacing * (axis.grading.depth(edges) if axis.grading else edges)
    edges = (axis.origin - model.origin[number] + edge_offsets) / model.spacing[number]
    if not axis.periodic:
        return means_between(edges, count)
    three_periods = means_between(edges + count, 3 * count)
    return three_periods[:, :count] + three_periods[:, count : 2 * count] + three_periods[:, 2 * count :]


def means_between(edges: Array, count: int) -> csr_array:
    """Return the matrix that averages `count` samples between consecutive `edges`, which are in samples.

    Each sample holds for half a spacing to either side. The first and the last hold all the way outward.
    """
    sample_edges = np.r_[-np.inf, np.arange(count - 1) + 0.5, np.inf]
    sample_at_edge = np.searchsorted(sample_edges, edges, "right") - 1
    samples = sample_at_edge[:-1, None] + np.arange(np.diff(sample_at_edge).max() + 1)
    starts = sample_edges.take(samples, mode="clip")
    ends = sample_edges.take(samples + 1, mode="clip")
    overlaps = np.minimum(edges[1:, None], ends) - np.maximum(edges[:-1, None], starts)
    return _banded(overlaps / np.diff(edges)[:, None], samples, count)


def linear_interpolation(model: Model, grid: Grid) -> list[csr_array]:
    """Return a matrix for each axis that interpolates linearly from a grid's nodes to the model's samples.

    It does not ring, so what is positive stays positive.
    """
    matrices = []
    for count, origin, spacing, axis in zip(model.shape, model.origin, model.spacing, grid, strict=True):
        places = axis.index(np.maximum(origin + spacing * np.arange(count), axis.origin)) - axis.padding[0]
        nodes = np.floor(places).astype(int)[:, None] + np.arange(2)
        matrices.append(_banded(1 - np.abs(places[:, None] - nodes), nodes, axis.nodes + axis.added))
    return matrices


def _banded(weights: Array, columns: Array, width: int) -> csr_array:
    """Return the sparse matrix of the positive `weights` at `columns`, which are both (row, tap).

    A dense matrix for a long axis would be larger than the model.
    """
    kept = (weights > 0) & (columns >= 0) & (columns < width)
    rows, _ = np.nonzero(kept)
    return csr_array((weights[kept], (rows, columns[kept])), (len(weights), width))
