"""Matrices along z, as the kernels' rows of `Band`."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from wavegpu._basics.types import Array
from wavegpu._numerics import sbp

# The interior stencil that the regular rows of each matrix are a multiple of, by half of the step. The matrices are in
# the order of `ConformingRows.vertical_operators`.
_INTERPOLATIONS = (sbp.Stencil.INTERPOLATION_TO_NODES, sbp.Stencil.INTERPOLATION_TO_HALVES)
_OTHERS = (sbp.Stencil.DERIVATIVE_UNSTAGGERED, sbp.Stencil.DERIVATIVE_UNSTAGGERED, *_INTERPOLATIONS)
STENCILS = (
    (sbp.Stencil.DERIVATIVE_TO_NODES, sbp.Stencil.DERIVATIVE_TO_HALVES, *_OTHERS),
    (sbp.Stencil.DERIVATIVE_TO_HALVES, sbp.Stencil.DERIVATIVE_TO_NODES, *_OTHERS),
)

FIRST, COUNT, START = range(3)  # the members of a Band
ROUNDING = 1e-12  # a row that differs by no more than this from a multiple of the interior stencil is regular


@dataclass(frozen=True)
class Bands:
    """The vertical operators of a conforming grid, row by row.

    A regular row has a count of 0 and one weight, which scales the interior stencil. Any other row, such as one of an
    SBP boundary operator, has `count` weights, of which the first applies `first` rows away.
    """

    rows: Array  # (half of the step, matrix, row, member of a Band)
    weights: Array  # of all rows, each from its `start`

    @classmethod
    def of(cls, halves: list[list[scipy.sparse.csr_array]]) -> "Bands":
        """Return the bands of the square matrices of each half of a step."""
        size = halves[0][0].shape[0]
        matrix_count = len(halves[0])
        rows = np.zeros((2, matrix_count, size, 3), np.int32)
        weights: list[float] = []
        for half, number in np.ndindex(2, matrix_count):
            stencil = STENCILS[half][number]
            matrix = halves[half][number].tocoo()
            radius = int(np.abs(matrix.col - matrix.row).max(initial=0)) + sbp.RADIUS
            actual = _diagonals(matrix, radius)
            interior = _diagonals(sbp.interior_matrix(stencil, size, size).tocoo(), radius)

            scales = (actual * interior).sum(axis=1) / (interior**2).sum(axis=1)
            rows[half, number, :, START] = len(weights) + np.arange(size)
            weights += scales.tolist()

            # The kernels do not scale the regular rows of an interpolation.
            regular = interior if stencil in _INTERPOLATIONS else scales[:, None] * interior
            deviation = np.abs(actual - regular).sum(axis=1)
            for row in np.flatnonzero(deviation > ROUNDING * np.abs(scales)):
                first, last = np.flatnonzero(actual[row])[[0, -1]] if actual[row].any() else (radius, radius)
                rows[half, number, row] = first - radius, last + 1 - first, len(weights)
                weights += actual[row, first : last + 1].tolist()
        return cls(rows, np.array(weights))

    @property
    def radius(self) -> int:
        """The most rows to either side that any row reads."""
        first = self.rows[..., FIRST]
        last = first + self.rows[..., COUNT] - 1
        return int(max(sbp.RADIUS, -first.min(), last.max()))

    def irregular_rows(self, matrix_count: int) -> Array:
        """Return whether each row has weights of its own in any of the first so many matrices of either half."""
        return np.asarray(self.rows[:, :matrix_count, :, COUNT].any(axis=(0, 1)))


def _diagonals(matrix: scipy.sparse.coo_array, radius: int) -> Array:
    """Return a matrix as (row, 2 radius + 1), with its main diagonal in the middle column."""
    dense = np.zeros((matrix.shape[0], 2 * radius + 1))
    dense[matrix.row, radius + matrix.col - matrix.row] = matrix.data
    return dense
