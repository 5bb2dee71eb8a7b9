"""The stencils of the cells beside a void or a free side, which kernels/physics/wall_stencils.h applies.

Only the strains' stencils are designed. Those of the forces are their transposes, weighed by the cells' volumes, so
energy is conserved and a wall needs no condition. The materials know nothing of it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import scipy.ndimage
import scipy.sparse

from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.types import Array
from wavegpu._grid.fractions import Place
from wavegpu._numerics import sbp
from wavegpu._numerics.arrays import along
from wavegpu._numerics.boxes import Box, shape_of
from wavegpu._numerics.gated_stencils import LONGEST, REACH, TAPS, GatedStencil, Operation

if TYPE_CHECKING:
    from wavegpu._grid.curvilinear import CurvilinearBlock

RUN = 16  # the cells along x that share an entry of a table (kWallRun in the kernels)
REGULAR, EMPTY = 0, 1  # the numbers of the runs that take the regular stencil, and of those whose weights are all zero
_RUNS_AT_A_TIME = 1 << 11

_shared = lru_cache(64)(GatedStencil)  # each keeps its terms


class WallOperator(NamedTuple):
    """A stencil along an axis that leads from the velocities towards the strains, or else its transpose."""

    operation: Operation
    axis: int
    source: Place
    target: Place
    transposed: bool = False  # if so, it leads from the target to the source
    factor: Literal["jacobian", "slope", None] = None  # the metric term by which a transpose multiplies its samples


@dataclass(frozen=True, eq=False)
class WallTable:
    """One operator's weights in a window. Runs that have equal weights share them."""

    axis: int
    numbers: Array  # (z, ..., run): the number of each run's band
    bands: Array  # (number, 3): the offset of its first tap, the count of its taps, and its first row of `weights`
    weights: Array  # (tap, cell of the run)

    def matrix(self, shape: tuple[int, ...]) -> tuple[Array, scipy.sparse.csr_array]:
        """Return the flat indices of the cells that have weights, and those as a matrix.

        Its columns are the cells of the window, with `REACH` more at each end of the axis.
        """
        *rows, runs = np.nonzero(self.numbers)
        run_of_cell, lanes = np.nonzero(RUN * runs[:, None] + np.arange(RUN) < shape[-1])
        indices = [*(index[run_of_cell] for index in rows), RUN * runs[run_of_cell] + lanes]
        cells = np.ravel_multi_index(indices, shape)
        first, counts, starts = self.bands[self.numbers[*rows, runs][run_of_cell]].T
        row_starts = np.r_[0, np.cumsum(counts)]
        taps = np.arange(row_starts[-1]) - np.repeat(row_starts[:-1], counts)
        indices[self.axis] = indices[self.axis] + REACH + first
        extended = [size + 2 * REACH * (axis == self.axis) for axis, size in enumerate(shape)]
        columns = np.repeat(np.ravel_multi_index(indices, extended), counts) + taps * math.prod(
            extended[self.axis + 1 :]
        )
        weights = self.weights[np.repeat(starts, counts) + taps, np.repeat(lanes, counts)]
        return cells, scipy.sparse.csr_array((weights, columns, row_starts), (len(cells), math.prod(extended)))


@dataclass(frozen=True, eq=False)
class WallStencils:
    """Makes the tables of a window on a block, in one precision."""

    block: "CurvilinearBlock"
    window: Box
    dtype: np.dtype

    @cached_method(64)
    def table(self, operator: WallOperator) -> WallTable:
        is_near = self._is_near_a_wall(operator.axis, operator.source.in_flood)
        numbers = np.zeros(is_near.shape, np.int32)
        bands, weights, row_count = [np.array([[0, 0, 0], [0, 1, 0]])], [np.zeros((1, RUN), self.dtype)], 1
        candidates = np.flatnonzero(is_near)
        for start in range(0, len(candidates), _RUNS_AT_A_TIME):
            runs = candidates[start : start + _RUNS_AT_A_TIME]
            of_runs, is_irregular = self._weights_of_runs(operator, np.unravel_index(runs, numbers.shape))
            numbers.flat[runs[is_irregular]] = EMPTY
            has_weights = is_irregular & of_runs.any(axis=(1, 2))
            if has_weights.any():
                of_batch, rows, band_numbers = _distinct_bands(of_runs[has_weights])
                numbers.flat[runs[has_weights]] = sum(map(len, bands)) + band_numbers
                bands.append(of_batch + np.array([0, 0, row_count]))
                weights.append(rows)
                row_count += len(rows)
        return WallTable(operator.axis, numbers, np.concatenate(bands).astype(np.int32), np.concatenate(weights))

    @cached_method(6)
    def _is_near_a_wall(self, axis: int, in_flood: bool) -> Array:
        """Return whether each run has a cell whose stencils along an axis may be irregular."""
        block, shape = self.block, shape_of(self.window)
        indices = np.array(self.window[axis])
        is_near = np.broadcast_to(along(self._is_at_a_free_side(axis, indices), axis, len(shape)), shape)
        if fractions := block.flood_fractions if in_flood else block.fractions:
            reach = max(len(block.derivatives[axis]._pairs), len(block.midpoints[axis])) + 1
            spans = [
                np.arange(s.start - REACH * (a == axis), s.stop + REACH * (a == axis))
                for a, s in enumerate(self.window)
            ]
            is_cut = fractions.is_cut(block.nodes_at(np.ix_(*spans)))
            within = (slice(None),) * axis + (slice(REACH, -REACH),)
            near, far = (scipy.ndimage.maximum_filter1d(is_cut, 2 * r + 1, axis)[within] for r in (reach, REACH + 1))
            is_at_an_end = np.minimum(indices, block.shape[axis] - 1 - indices) <= REACH + 1
            is_near = is_near | np.where(along(is_at_an_end, axis, len(shape)), far, near)
        return np.asarray(np.logical_or.reduceat(is_near, np.arange(0, shape[-1], RUN), -1))

    def _is_at_a_free_side(self, axis: int, indices: Array) -> Array:
        line = self.block.axes[axis]
        reach = sbp.BOUNDARY_ROWS + sbp.RADIUS  # a transpose is irregular as far as the boundary rows' stencils reach
        return np.asarray(line.crowded & (np.minimum(indices, line.size - 2 - indices) < reach))

    def _weights_of_runs(self, operator: WallOperator, runs: Sequence[Array]) -> tuple[Array, Array]:
        """Return the weights of some runs, as (run, tap, cell), and whether each run differs from the regular one."""
        *rows, along_x = runs
        lanes = RUN * along_x[:, None] + np.arange(RUN)
        local = [*(np.repeat(index, RUN) for index in rows), np.minimum(lanes, len(self.window[-1]) - 1).ravel()]
        indices = [index + span.start for index, span in zip(local, self.window, strict=True)]
        axis = operator.axis
        own = operator.source if operator.transposed else operator.target
        shares = self.block.matter(own, indices)
        sizes = shares * self._lengths(operator, own.lattice[axis])[indices[axis]]
        is_irregular = (shares != 1) | self._is_at_a_free_side(axis, indices[axis])

        weights = np.zeros((len(shares), len(TAPS)))
        live = np.flatnonzero((sizes > 0) & (lanes < len(self.window[-1])).ravel())
        of_live = [index[live] for index in indices]
        if operator.operation is Operation.FLOODED_WALL:
            weights[live] = self._flooded_wall_weights(operator, of_live)
            is_irregular = np.asarray(weights.any(axis=1))
        else:
            weights[live], is_gated = self._gated_weights(operator, of_live)
            is_irregular[live] |= is_gated
        sign = -1 if operator.transposed and operator.operation is not Operation.INTERPOLATION else 1
        weights[live] *= (sign / sizes[live])[:, None] * self._metric_factors(operator, of_live)
        beyond_ends = (
            np.abs(local[axis][:, None] + TAPS - (len(self.window[axis]) - 1) / 2) - len(self.window[axis]) / 2
        )
        weights[
            (beyond_ends > self.block.halo_width(1))
            | (np.abs(weights) < 1e-9 * np.abs(weights).max(axis=1, keepdims=True))
        ] = 0
        return weights.reshape(-1, RUN, len(TAPS)).swapaxes(1, 2).astype(self.dtype), is_irregular.reshape(-1, RUN).any(
            axis=1
        )

    def _gated_weights(self, operator: WallOperator, indices: Sequence[Array]) -> tuple[Array, Array]:
        """Return the weighted matrix's rows for some cells, as (cell, tap), and whether any gate acts on each."""
        axis, stencil = operator.axis, self._stencil(operator)
        parts = operator.source if operator.operation is Operation.INTERPOLATION else operator.source.shifted(axis)
        weights = self._regular_weights(operator)[indices[axis]]
        is_gated = np.zeros(len(weights), bool)
        rows = stencil.rows_for(indices[axis], self.block.shape[axis])
        for row in np.unique(rows).tolist() if self.block.fractions else ():
            terms, cells = stencil.row(row, operator.transposed), np.flatnonzero(rows == row)
            around = [index[cells] + terms.span[:, None] * (number == axis) for number, index in enumerate(indices)]
            of_cells = self.block.matter(operator.target, around)
            closing = (
                terms.gates(of_cells, of_cells if parts == operator.target else self.block.matter(parts, around)) - 1
            )
            weights[cells] += closing.T @ terms.weights
            is_gated[cells] = (np.abs(closing) > 1e-9).any(axis=0)
        return weights, is_gated

    def _flooded_wall_weights(self, operator: WallOperator, indices: Sequence[Array]) -> Array:
        """Return the rows of the fluid's swelling. A face counts by the solid's share there, less that at its node."""
        nodes = Place(operator.target.lattice, in_flood=True)
        places = (nodes.shifted(operator.axis), nodes) if operator.transposed else (nodes, nodes.shifted(operator.axis))
        weights = np.zeros((len(indices[0]), len(TAPS)))
        for step, sign in ((0, 1), (1 if operator.transposed else -1, -1)):
            beside = [index + step * (axis == operator.axis) for axis, index in enumerate(indices)]
            gain = self.block.matter(places[0], indices) - self.block.matter(places[1], beside)
            weights[:, REACH + step] = sign * (-gain if operator.transposed else gain)
        return weights

    def _stencil(self, operator: WallOperator) -> GatedStencil:
        block, axis, operation = self.block, operator.axis, operator.operation
        if operation is Operation.INTERPOLATION:
            pairs = block.midpoints[axis]
        else:
            pairs = block.derivatives[axis]._pairs if operation is Operation.DERIVATIVE else sbp.derivative_pairs(False)
        line = block.axes[axis]
        low, high = (end if isinstance(end, str) and (axis == 0 or line.crowded) else "open" for end in line.ends)
        cells = LONGEST if "open" in (low, high) else min(max(line.size - 1, sbp.MIN_CELLS), LONGEST)
        return _shared(operation, operator.target.lattice[axis], tuple(pairs), (low, high), cells)

    @cached_method(8)
    def _regular_weights(self, operator: WallOperator) -> Array:
        """Return the weighted matrix's rows without any void, as (index along the axis, tap)."""
        size = self.block.shape[operator.axis]
        if operator.axis:
            stencil = self._stencil(operator)
            rows, of_index = np.unique(stencil.rows_for(np.arange(size), size), return_inverse=True)
            return np.array([stencil.row(row, operator.transposed).weights.sum(axis=0) for row in rows.tolist()])[
                of_index
            ]
        layering = self.block.layering
        if operator.operation is Operation.INTERPOLATION:
            matrix = layering.interpolation
        else:
            matrix = layering.differences[
                2 * (operator.operation is not Operation.DERIVATIVE) + operator.source.lattice[0]
            ]
        entries = scipy.sparse.coo_array(matrix.T if operator.transposed else matrix)
        offsets = entries.col - entries.row
        within = np.abs(offsets) <= REACH  # only a thin layer's rows reach further, and those lie near no wall
        weights = np.zeros((size, len(TAPS)))
        np.add.at(weights, (entries.row[within], REACH + offsets[within]), entries.data[within])
        return weights

    def _lengths(self, operator: WallOperator, half: bool) -> Array:
        """Return what a row of the weighted matrix is divided by: its norm, in metres if it is a derivative's."""
        block, is_derivative = self.block, operator.operation is not Operation.INTERPOLATION
        if operator.axis == 0:
            return block.row_heights(half) if is_derivative else block.layering.norms(half)
        line = block.axes[operator.axis]
        if operator.operation is Operation.FLOODED_WALL:  # the kernels apply an absorber's stretch only to the others
            return line.cell_size(line.sample_indices(half)) * np.pad(line.norms(half), line.padding, "edge")
        return np.pad(line.norms(half), line.padding, "edge") * (line.spacing if is_derivative else 1)

    @cached_property
    def _metric_planes(self) -> Array:
        return self.block.metric_planes(REACH)

    def _metric_factors(self, operator: WallOperator, indices: Sequence[Array]) -> Array | float:
        """Return the operator's factor at each tap of some cells."""
        if not operator.factor:
            return 1.0
        rows, *columns = (
            index[:, None] + (number > 0) * REACH + (number == operator.axis) * TAPS
            for number, index in enumerate(indices)
        )
        on_half_rows, *halves = operator.target.lattice
        layering = self.block.layering

        def plane(kind: int) -> Array:
            staggering = self.block.staggerings.index(tuple(halves))
            return np.asarray(self._metric_planes[layering.layer_of_row[rows], kind, staggering, *columns])

        if operator.factor == "jacobian":
            return plane(0)
        return np.asarray(plane(2 * operator.axis) + layering.shares(on_half_rows)[rows] * plane(2 * operator.axis + 1))


def _distinct_bands(weights: Array) -> tuple[Array, Array, Array]:
    """Return the distinct bands among some runs' weights, their rows without the zeros around them, and each run's."""
    flat = np.ascontiguousarray(weights).reshape(len(weights), -1)
    _, firsts, numbers = np.unique(flat.view(f"V{flat[0].nbytes}").ravel(), return_index=True, return_inverse=True)
    distinct = weights[firsts]
    is_used = np.asarray(distinct.any(axis=2))
    is_kept = np.logical_or.accumulate(is_used, axis=1) & np.logical_or.accumulate(is_used[:, ::-1], axis=1)[:, ::-1]
    counts = is_kept.sum(axis=1)
    return (
        np.column_stack([TAPS[is_used.argmax(axis=1)], counts, np.cumsum(counts) - counts]),
        distinct[is_kept],
        numbers,
    )
