"""The sparse matrices that take values between a model's samples and a grid's nodes, along one axis at a time."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from wavegpu._basics.resident import as_array
from wavegpu._basics.traced import linear
from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import Absorber
from wavegpu._descriptions.model import Model
from wavegpu._grid.axis import Axis, Grid
from wavegpu._grid.grading import Grading
from wavegpu._medium.jump_steps import jump_steps
from wavegpu._numerics.arrays import apply_along, row_blocks
from wavegpu._numerics.sinc import Sinc

# The low-passes, in cells of the coarser of the two grids. Detail just past its Nyquist wavenumber reflects the waves
# too, and is better aliased than lost, so the cut lies a little above it.
COARSEN = Sinc(radius=8, beta=4.0, cutoff=1.1)
REFINE = Sinc(radius=6, beta=4.0)
# Layered cells take means of moduli and of their inverses, which a gentler cut lets ring less. That halves
# the misfit around a soft body.
GENTLE = Sinc(radius=3, beta=7.0)
# On graded and on refined rows they are exact for polynomials of this degree, by a change that spreads over about so
# many cells.
TREND_DEGREE, TREND_WIDTH = 5, 2.5

# Cells of this many samples cannot tell a jump from a step that is as steep as the samples allow.
BLIND_TO_JUMPS = 3

CACHED_CELLS = 1 << 16  # that the host filters at a time


class LowPass(NamedTuple):
    """The low-pass of the medium that `jump_steps` defines, along one axis. The matrices are (node, sample)."""

    of_samples: csr_array  # that of the band-limited function through the samples
    of_jumps: csr_array | None  # what a jump after a sample adds to that, where it takes the place of a smooth step
    periodic: bool


Filter: TypeAlias = csr_array | LowPass | None  # a matrix is (node, sample). None leaves the values as they are
Filters = Sequence[Filter]  # one for each axis


def apply_filter(matrix: Filter, values: Array, axis: int) -> Array:
    """Return an array filtered along one axis."""
    if not isinstance(matrix, LowPass):
        return values if matrix is None else apply_along(matrix, values, axis)
    if matrix.of_jumps is None or not isinstance(values, np.ndarray) or values.size <= CACHED_CELLS:
        return _low_passed(matrix, values, axis)

    # Looking for jumps takes many passes. A few lines at a time stay in the cache, and most have no jump at all.
    typed = LowPass(matrix.of_samples.astype(values.dtype), matrix.of_jumps.astype(values.dtype), matrix.periodic)
    filtered = np.empty((*values.shape[:axis], typed.of_samples.shape[0], *values.shape[axis + 1 :]), values.dtype)
    lines, filtered_lines = np.moveaxis(values, axis, 0), np.moveaxis(filtered, axis, 0)
    for some in row_blocks(lines.swapaxes(0, 1).shape, CACHED_CELLS):
        filtered_lines[:, some] = _low_passed(typed, np.ascontiguousarray(lines[:, some]), 0)
    return filtered


def _low_passed(matrix: LowPass, values: Array, axis: int) -> Array:
    filtered = apply_along(matrix.of_samples, values, axis)
    if matrix.of_jumps is None or (jumps := jump_steps(values, axis, matrix.periodic)) is None:
        return filtered
    return filtered + apply_along(matrix.of_jumps, jumps, axis)


def apply_filters(values: Array, filters: Filters) -> Array:
    """Return an array filtered along each axis, in C order.

    Along z no transposition is needed, so that axis is done where the array is largest: first if it shrinks, and last
    if it grows.
    """
    axes = list(range(len(filters)))
    down = filters[0].of_samples if isinstance(filters[0], LowPass) else filters[0]
    if down is not None and down.shape[0] > down.shape[1]:
        axes = [*axes[1:], 0]
    for axis in axes:
        values = apply_filter(filters[axis], values, axis)
    return in_c_order(values)


def in_c_order(values: Array) -> Array:
    return linear(lambda array: array.astype(array.dtype, "C", copy=False), as_array, values)


def low_passes(model: Model, grid: Grid, sharp_depths: Sequence[float]) -> Filters:
    """Return the filters from a model's samples to a grid's nodes, with None along an axis where those are the same."""
    filters: list[Filter] = []
    for number, axis in enumerate(grid):
        is_the_models = (axis.spacing, axis.origin, axis.grading) == (model.spacing[number], model.origin[number], None)
        filters.append(
            None if is_the_models else low_pass(model, number, axis, sharp_depths, np.arange(axis.nodes), COARSEN)
        )
    return filters


def low_pass(model: Model, number: int, axis: Axis, sharp_depths: Sequence[float], nodes: Array, sinc: Sinc) -> LowPass:
    """Return the windowed sinc along one axis, to a fractional node for each of its nodes.

    It does not reach across `sharp_depths`. Lengths within this function are in samples.
    """
    count, origin, spacing = model.shape[number], model.origin[number], model.spacing[number]
    cell = axis.spacing / spacing
    first_node = (axis.origin - origin) / spacing  # under air, it lies half a sample above the first
    centres, starts, ends = (
        first_node + cell * (axis.grading.depth(nodes + shift) if axis.grading else nodes + shift)
        for shift in (0, -0.5, 0.5)
    )
    if axis.grading:
        samples, weights = _graded_taps(sinc, axis.grading, nodes, first_node, cell)
    else:
        samples, weights = _sinc_taps(sinc if cell > COARSEN.cutoff else REFINE, centres, max(cell, 1.0))
        if number == 0 and cell < 1:  # a surface wave feels the ripple in a gradient with depth
            offsets = samples - centres[:, None]
            weights = _exact_for_trends(weights, offsets, np.exp(-0.5 * (offsets / TREND_WIDTH) ** 2))

    margin = COARSEN.radius + 1 - REFINE.radius
    gaps = samples[:, :1] + np.arange(-margin - 1, samples.shape[1] + margin)  # each is known by the sample before it
    in_cells = (gaps + 0.5 - first_node) / cell
    offsets = (axis.grading.position(in_cells) if axis.grading else in_cells) - nodes[:, None]
    of_smooth_steps = 1 - np.cumsum(np.pad(weights, [(0, 0), (margin + 1, margin)]), axis=1)
    sees_jumps = ends - starts < BLIND_TO_JUMPS
    jump_weights = (_step_response(sinc, offsets) - of_smooth_steps) * sees_jumps[:, None]

    if axis.periodic:
        of_jumps = _banded(jump_weights, gaps % count, count) if sees_jumps.any() else None
        return LowPass(_banded(weights, samples % count, count), of_jumps, periodic=True)

    # The model is mirrored at a wall, as the waves are, and continues outward into an absorber.
    low_is_wall, high_is_wall = (not isinstance(end, Absorber) for end in axis.ends)
    for is_wall, twice_the_wall, inner in (
        (low_is_wall, round(2 * first_node), np.maximum),
        (high_is_wall, 2 * count - 2, np.minimum),
    ):
        if is_wall:
            samples = inner(samples, twice_the_wall - samples)
            mirrored = inner(gaps, twice_the_wall - 1 - gaps)
            gaps, jump_weights = mirrored, np.where(mirrored == gaps, jump_weights, -jump_weights)

    # Each stretch between sharp depths is filtered by itself, and counts by its share of each node's cell.
    starts = np.maximum(starts, first_node if low_is_wall else -np.inf)
    cuts = [(depth - origin) / spacing for depth in sharp_depths if number == 0]
    of_samples = of_jumps = csr_array((axis.nodes, count))
    for top, bottom in pairwise([-np.inf, *cuts, np.inf]):
        shares = (np.maximum(np.minimum(ends, bottom) - np.maximum(starts, top), 0) / (ends - starts))[:, None]
        first, last = round(max(top + 0.5, 0)), round(min(bottom - 0.5, count - 1))
        of_samples = of_samples + _banded(shares * weights, np.clip(samples, first, last), count)
        of_jumps = of_jumps + _banded(shares * jump_weights * ((first <= gaps) & (gaps < last)), gaps, count)
    return LowPass(of_samples, of_jumps if sees_jumps.any() else None, periodic=False)


def _step_response(sinc: Sinc, offsets: Array) -> Array:
    """Return what a low-pass makes, at a node, of a jump from 0 to 1 that lies so many cells beyond that node."""
    edges = np.linspace(-sinc.radius, sinc.radius, 1025)
    integrals = np.r_[0, np.cumsum(sinc((edges[1:] + edges[:-1]) / 2))]
    return np.interp(offsets, edges, 1 - integrals / integrals[-1])


def _sinc_taps(sinc: Sinc, centres: Array, scale: float) -> tuple[Array, Array]:
    """Return the samples and the weights, both (centre, tap), of a low-pass for cells that are `scale` samples long."""
    radius = math.ceil(sinc.radius * scale)
    samples = np.floor(centres).astype(int)[:, None] + np.arange(1 - radius, 1 + radius)
    offsets = (samples - centres[:, None]) / scale
    # The filter ends in a step, so rounding must not decide whether a sample lies within it.
    is_at_end = np.abs(np.abs(offsets) - sinc.radius) < 1e-9
    weights = sinc(np.where(is_at_end, np.rint(offsets), offsets))
    weights /= weights.sum(axis=1, keepdims=True)
    return samples, weights


def _graded_taps(sinc: Sinc, grading: Grading, rows: Array, first_node: float, cell: float) -> tuple[Array, Array]:
    """Return the same for some graded rows, whose unit is `cell` samples long.

    The sinc runs along a coordinate that counts rows where those are further apart than the samples, and elsewhere
    samples. So each sample has the same weight in all the rows together, however their spacing changes.
    """
    beyond = COARSEN.radius + 1
    margin = beyond * max(cell * max(grading.sizes), 1)
    centres = first_node + cell * grading.depth(rows)
    around = np.arange(math.floor(centres[0] - margin), math.ceil(centres[-1] + margin) + 1)
    in_rows = grading.position((around - first_node) / cell)
    densities = 1 / np.maximum(cell * grading.size(in_rows), 1)
    coordinates = np.cumsum(densities) - densities / 2
    at_nodes = np.interp(centres, around, coordinates)

    first, end = (np.searchsorted(coordinates, at_nodes + side * COARSEN.radius) for side in (-1, 1))
    taps = np.minimum(first[:, None] + np.arange((end - first).max()), len(around) - 1)
    offsets = coordinates[taps] - at_nodes[:, None]
    is_coarse = cell * grading.size(rows) > COARSEN.cutoff
    weights = np.where(is_coarse[:, None], sinc(offsets), REFINE(offsets)) * densities[taps]
    bells = np.exp(-0.5 * (offsets / TREND_WIDTH) ** 2) * densities[taps]
    return around[taps], _exact_for_trends(weights, in_rows[taps] - rows[:, None], bells)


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


def cell_means(model: Model, number: int, axis: Axis, nodes: Array) -> csr_array:
    """Return the matrix that averages a model's samples along an axis, over the cells around some fractional nodes."""
    count = model.shape[number]
    edges = nodes + np.array([[-0.5], [0.5]])
    edge_offsets = axis.spacing * (axis.grading.depth(edges) if axis.grading else edges)
    starts, ends = (axis.origin - model.origin[number] + edge_offsets) / model.spacing[number]
    if not axis.periodic:
        return means_between(starts, ends, count)
    three_periods = means_between(starts + count, ends + count, 3 * count)
    return three_periods[:, :count] + three_periods[:, count : 2 * count] + three_periods[:, 2 * count :]


def means_between(starts: Array, ends: Array, count: int) -> csr_array:
    """Return the matrix that averages `count` samples over some intervals, which are given in samples.

    Each sample holds for half a spacing to either side. The first and the last hold all the way outward.
    """
    sample_edges = np.r_[-np.inf, np.arange(count - 1) + 0.5, np.inf]
    first, last = np.searchsorted(sample_edges, [starts, ends], "right") - 1
    samples = first[:, None] + np.arange((last - first).max() + 1)
    lower = np.maximum(starts[:, None], sample_edges.take(samples, mode="clip"))
    upper = np.minimum(ends[:, None], sample_edges.take(samples + 1, mode="clip"))
    return _banded(np.maximum(upper - lower, 0) / (ends - starts)[:, None], samples, count)


def linear_interpolation(model: Model, grid: Grid) -> list[csr_array]:
    """Return a matrix for each axis that interpolates linearly from a grid's nodes to the model's samples.

    It does not ring, so what is positive stays positive.
    """
    matrices = []
    for count, origin, spacing, axis in zip(model.shape, model.origin, model.spacing, grid, strict=True):
        places = axis.index(np.maximum(origin + spacing * np.arange(count), axis.origin)) - axis.padding[0]
        nodes = np.floor(places).astype(int)[:, None] + np.arange(2)
        matrices.append(_banded(np.maximum(1 - np.abs(places[:, None] - nodes), 0), nodes, axis.nodes + axis.added))
    return matrices


def _banded(weights: Array, columns: Array, width: int) -> csr_array:
    """Return the sparse matrix of the `weights` at `columns`, which are both (row, tap). Those outside are left out.

    A dense matrix for a long axis would be larger than the model.
    """
    kept = (weights != 0) & (columns >= 0) & (columns < width)
    rows, _ = np.nonzero(kept)
    return csr_array((weights[kept], (rows, columns[kept])), (len(weights), width))
