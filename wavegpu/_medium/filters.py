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
from wavegpu._numerics.arrays import apply_along
from wavegpu._numerics.sinc import Sinc

# The low-passes, in cells of the coarser of the two grids. Detail just past its Nyquist wavenumber reflects the waves
# too, and is better aliased than lost, so the cut lies a little above it.
COARSEN = Sinc(radius=8, beta=4.0, cutoff=1.1)
REFINE = Sinc(radius=6, beta=4.0)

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
    if axis.spacing == spacing and axis.origin == origin:
        return None
    cell = axis.spacing / spacing
    first_node = (axis.origin - origin) / spacing  # under air, it lies half a sample above the first
    centres = first_node + np.arange(axis.nodes) * cell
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
    cell_starts = np.maximum(centres - cell / 2, first_node if low_is_wall else -np.inf)
    cell_ends = centres + cell / 2
    row_starts = np.arange(axis.nodes + 1) * taps
    cuts = [(position - origin) / spacing for position in sharp_positions]
    parts = []
    for top, bottom in pairwise([-np.inf, *cuts, np.inf]):
        overlaps = np.maximum(np.minimum(cell_ends, bottom) - np.maximum(cell_starts, top), 0)
        shares = overlaps / (cell_ends - cell_starts)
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


def cell_means(model: Model, number: int, axis: Axis) -> csr_array:
    """Return the matrix that averages a model's samples over the cell of each node, along the axis of this number."""
    count = model.shape[number]
    edge_offsets = (np.arange(axis.nodes + 1) - 0.5) * axis.spacing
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
