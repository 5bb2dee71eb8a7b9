"""Derivatives of whole arrays, in plain NumPy and SciPy."""

import numpy as np
import scipy.fft
from scipy.linalg import solve_banded

from wavegpu._basics.types import Array
from wavegpu._numerics.arrays import row_blocks
from wavegpu._numerics.mirrors import Symmetry
from wavegpu._numerics.operators.derivative import Kind
from wavegpu._scheme.lines import LineOperator

FFT_BLOCK_CELLS = 1 << 15


class Differentiator:
    """A function that takes an operator's derivative along one axis, be it explicit, recursive or Fourier."""

    def __init__(self, line: LineOperator, axis: int) -> None:
        self.line = line
        self.axis = axis
        derivative = line.derivative
        if derivative._spectral:
            self.mirrored_indices, signs = line.symmetry.fold(np.arange(line.period), line.size)
            self.signs = signs.astype(line.dtype)
            self.symbol = line.symbol
        else:
            self.weights = derivative._grid_weights(line.spacing, line.dtype)
            self.bands = [
                banded(beta, line.result_symmetry, line.size, line.dtype) for beta in derivative._factors.betas
            ]

    def __call__(self, field: Array) -> Array:
        line = self.line
        axis = self.axis
        if line.derivative._spectral:
            return self._by_fft(field)
        numerator = stencil(field, axis, self.weights, line.derivative.kind, line.symmetry)
        if not self.bands:
            return numerator
        # A recursive operator's denominator is a product of tridiagonal factors, which are solved in turn.
        moved = np.moveaxis(numerator, axis, 0)
        columns = line.derivative._factors.gain * moved.reshape(line.size, -1)
        for band in self.bands:
            columns = solve_banded((1, 1), band, columns, check_finite=False)
        return np.moveaxis(columns.reshape(moved.shape), 0, axis)

    def _by_fft(self, field: Array) -> Array:
        """Return the Fourier derivative. A few lines at a time, their mirror images and spectra stay in cache."""
        line = self.line
        derivative = np.empty(field.shape, field.dtype)
        lines = np.moveaxis(field, self.axis, -1)
        out = np.moveaxis(derivative, self.axis, -1)
        for block in row_blocks(lines.shape, FFT_BLOCK_CELLS):
            spectrum = scipy.fft.rfft(lines[block].take(self.mirrored_indices, -1) * self.signs, overwrite_x=True)
            spectrum *= self.symbol
            out[block] = scipy.fft.irfft(spectrum, line.period, overwrite_x=True)[..., : line.size]
        return derivative


def stencil(
    field: Array, axis: int, weights: Array, kind: Kind, symmetry: Symmetry, *, interpolating: bool = False
) -> Array:
    """Return a stencil applied along an axis. `weights` are those of the centre, and then of each pair around it.

    A staggered stencil goes from nodes to half points, or back. An `interpolating` one adds each pair's two samples.
    """
    radius = len(weights) - 1
    size = field.shape[axis]
    extended = symmetry.extend(field, axis, radius, radius)

    def shifted(k: int) -> Array:
        return extended[(slice(None),) * axis + (slice(radius + k, radius + k + size),)]

    ahead = -1 if kind == "staggered" and symmetry.half else 0
    behind = 1 if kind == "staggered" and not symmetry.half else 0
    combine = np.add if kind == "second" or interpolating else np.subtract
    total = weights[0] * field
    pair = np.empty_like(field)
    for k in range(1, radius + 1):
        combine(shifted(k + ahead), shifted(behind - k), out=pair)
        pair *= weights[k]
        total += pair
    return total


def midway(field: Array, axis: int, pairs: Array, symmetry: Symmetry) -> Array:
    """Return a field interpolated from nodes to half points along an axis, or back."""
    return stencil(field, axis, np.r_[0, pairs].astype(field.dtype), "staggered", symmetry, interpolating=True)


def banded(beta: float, symmetry: Symmetry, size: int, dtype: np.dtype) -> Array:
    """Return the tridiagonal matrix (beta, 1, beta) in LAPACK's banded storage.

    A neighbour beyond a wall is the sample that it is the mirror image of.
    """
    rows = np.arange(size)
    band = np.zeros((3, size))
    band[1] = 1
    unknowns = rows[:-1] if symmetry.half else rows  # the last half point is a mirror image, and is left as it comes
    for step in (-1, 1):
        columns, signs = symmetry.fold(unknowns + step, size)
        np.add.at(band, (1 + unknowns - columns, columns), beta * signs)
    return band.astype(dtype)
