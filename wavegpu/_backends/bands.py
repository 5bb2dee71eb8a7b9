"""Matrices along z, as the kernels' rows of `Band`."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from wavegpu._basics.types import Array
from wavegpu._numerics import sbp

# What the regular rows of each matrix are a multiple of, as in `FittedScheme.downward`.
_OTHERS = (
    sbp.Stencil.DERIVATIVE_UNSTAGGERED,
    sbp.Stencil.DERIVATIVE_UNSTAGGERED,
    sbp.Stencil.INTERPOLATION_TO_NODES,
    sbp.Stencil.INTERPOLATION_TO_HALVES,
)
KINDS = (
    (sbp.Stencil.DERIVATIVE_TO_NODES, sbp.Stencil.DERIVATIVE_TO_HALVES, *_OTHERS),
    (sbp.Stencil.DERIVATIVE_TO_HALVES, sbp.Stencil.DERIVATIVE_TO_NODES, *_OTHERS),
)


@dataclass(frozen=True)
class Bands:
    rows: Array  # (half, matrix, row, first, count and start)
    weights: Array

    @classmethod
    def of(cls, halves: list[list[scipy.sparse.csr_array]]) -> "Bands":
        size, count = halves[0][0].shape[0], len(halves[0])
        rows, weights = np.zeros((2, count, size, 3), np.int32), list[float]()
        for half, number in np.ndindex(2, count):
            matrix, regular = halves[half][number].tocoo(), sbp.interior_matrix(KINDS[half][number], size, size).tocoo()
            reach = int(np.abs(matrix.col - matrix.row).max(initial=0)) + sbp.RADIUS
            own, usual = np.zeros((2, size, 2 * reach + 1))
            for dense, entries in ((own, matrix), (usual, regular)):
                dense[entries.row, reach + entries.col - entries.row] = entries.data
            scales = (own * usual).sum(axis=1) / (usual**2).sum(axis=1)
            rest = np.abs(own - scales[:, None] * usual).sum(axis=1)
            rows[half, number, :, 2] = len(weights) + np.arange(size)
            weights += scales.tolist()
            if number > 3:  # the kernels take these regular rows as they are
                rest = np.abs(own - usual).sum(axis=1)
            for row in np.flatnonzero(rest > 1e-12 * np.abs(scales)):
                first, last = np.flatnonzero(own[row])[[0, -1]] if own[row].any() else (reach, reach)
                rows[half, number, row] = first - reach, last + 1 - first, len(weights)
                weights += own[row, first : last + 1].tolist()
        return cls(rows, np.array(weights))

    @property
    def reach(self) -> int:
        """How many rows to either side are read."""
        first, count = self.rows[..., 0], self.rows[..., 1]
        return int(max(sbp.RADIUS, -first.min(), (first + count - 1).max()))
