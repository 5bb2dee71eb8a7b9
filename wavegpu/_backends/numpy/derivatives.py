"""Derivatives of whole arrays, in plain NumPy and SciPy."""

import numpy as np
import scipy.fft
from scipy.linalg import solve_banded

from wavegpu._basics.types import Array
from wavegpu._numerics.arrays import row_blocks
from wavegpu._numerics.mirrors import Symmetry
from wavegpu._numerics.operators.derivative import Kind
from wavegpu._scheme.lines import LineOperator


class Differentiator:
    """Any operator's derivative along one axis."""

    def __init__(self, line: LineOperator, axis: int) -> None:
        self.line, self.axis = line, axis
        derivative = line.derivative
        if derivative._spectral:
            self.images, signs = line.symmetry.fold(np.arange(line.period), line.size)
            self.symbol, self.signs = line.symbol, signs.astype(line.dtype)
        else:
            self.weights = derivative._grid_weights(line.spacing, line.dtype)
            self.bands = [
                banded(beta, line.result_symmetry, line.size, line.dtype) for beta in derivative._factors.betas
            ]

    def __call__(self, field: Array) -> Array:
        line, axis = self.line, self.axis
        if line.derivative._spectral:
            return self._by_fft(field)
        result = stencil(field, axis, self.weights, line.derivative.kind, line.symmetry)
        if not self.bands:
            return result
        moved = np.moveaxis(result, axis, 0)
        columns = line.derivative._factors.gain * moved.reshape(line.size, -1)
        for band in self.bands:
            columns = solve_banded((1, 1), band, columns, check_finite=False)
        return np.moveaxis(columns.reshape(moved.shape), 0, axis)

    def _by_fft(self, field: Array) -> Array:
        """A few lines at a time, so that their images and spectra stay in cache."""
        line, result = self.line, np.empty(field.shape, field.dtype)
        lines, out = np.moveaxis(field, self.axis, -1), np.moveaxis(result, self.axis, -1)
        for block in row_blocks(lines.shape, 1 << 15):
            spectrum = scipy.fft.rfft(lines[block].take(self.images, -1) * self.signs, overwrite_x=True)
            spectrum *= self.symbol
            out[block] = scipy.fft.irfft(spectrum, line.period, overwrite_x=True)[..., : line.size]
        return result


def stencil(field: Array, axis: int, weights: Array, kind: Kind, symmetry: Symmetry, even: bool = False) -> Array:
    """Apply (centre, pairs...). A staggered one goes from nodes to half points, or back; if `even`, it interpolates."""
    radius, size = len(weights) - 1, field.shape[axis]
    extended = symmetry.extend(field, axis, radius, radius)

    def shifted(k: int) -> Array:
        return extended[(slice(None),) * axis + (slice(radius + k, radius + k + size),)]

    ahead = -1 if kind == "staggered" and symmetry.half else 0
    behind = 1 if kind == "staggered" and not symmetry.half else 0
    combine = np.add if kind == "second" or even else np.subtract
    total, pair = weights[0] * field, np.empty_like(field)
    for k in range(1, radius + 1):
        combine(shifted(k + ahead), shifted(behind - k), out=pair)
        pair *= weights[k]
        total += pair
    return total


def midway(field: Array, axis: int, pairs: Array, symmetry: Symmetry) -> Array:
    return stencil(field, axis, np.r_[0, pairs].astype(field.dtype), "staggered", symmetry, even=True)


def banded(beta: float, symmetry: Symmetry, size: int, dtype: np.dtype) -> Array:
    """1 + beta D1 in LAPACK's banded storage. A neighbour beyond a wall is the sample that it is the image of."""
    rows, band = np.arange(size), np.zeros((3, size))
    band[1] = 1
    unknowns = rows[: size - symmetry.half]  # the last half point is itself an image, and is left as it comes
    for step in (-1, 1):
        columns, signs = symmetry.fold(unknowns + step, size)
        np.add.at(band, (1 + unknowns - columns, columns), beta * signs)
    return band.astype(dtype)
