"""Launching `reduce_lines` on a bare array, and the same derivative from matrices."""

import itertools
import math

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from wavegpu._backends import structs
from wavegpu._backends.cuda import lines
from wavegpu._backends.cuda.module import BLOCK, Module
from wavegpu._backends.cuda.variant import CudaVariant
from wavegpu._backends.layout import strides_of
from wavegpu._numerics.mirrors import EVEN, ODD, Symmetry
from wavegpu._scheme.lines import LineOperator
from wavegpu.operators import Recursive

CASES = [
    *(((n, 5), 0) for n in (1, 2, 3, 17, 129)),
    *(((3, n), 1) for n in (1, 2, 64, 1025)),
    *(((7, 9, 19), axis) for axis in range(3)),
]
OPERATORS = [Recursive(3, 1, band=0.83), Recursive(3, 2, band=0.8)]


def by_matrices(values, axis, line):
    """Return a derivative by a direct solve. On one period of the mirrored line, its matrices are circulant."""
    symmetry, derivative, size = line.symmetry, line.derivative, line.size
    inside = np.moveaxis(values, axis, 0).reshape(size, -1).astype(float)
    if size == 1:  # all of its images are the one cell, so the line is constant
        return np.zeros_like(values)
    onward = np.r_[inside[:-1], symmetry.high * (inside[-2::-1] if symmetry.half else inside[:0:-1])]
    periodic = np.r_[onward, symmetry.low * symmetry.high * onward]
    rows = np.arange(len(periodic))

    def circulant(weights, first):
        shifts = (
            scipy.sparse.csc_array((np.ones(len(rows)), (rows, (rows + first + t) % len(rows))))
            for t in range(len(weights))
        )
        return sum(float(weight) * shift for weight, shift in zip(weights, shifts, strict=True))

    denominator = circulant(
        np.r_[derivative.denominator[::-1], 1, derivative.denominator], -len(derivative.denominator)
    )
    numerator = circulant(line.taps, line.first) @ periodic
    solved = (
        np.linalg.solve(denominator.toarray(), numerator)
        if size < 300
        else scipy.sparse.linalg.splu(denominator).solve(numerator)
    )
    return np.moveaxis(solved[:size].reshape(np.moveaxis(values, axis, 0).shape), 0, axis)


def by_kernel(module, values, axis, line):
    import cupy

    source, out = cupy.asarray(values), cupy.empty(values.shape, values.dtype)
    strides, symmetry = strides_of(values.shape), line.symmetry
    tile = lines.Tile.of(line, axis == values.ndim - 1)
    geometry = (strides[axis], values.size // line.size, 0, axis, line.size, line.first, len(line.taps))
    job = structs.Line(
        source.data.ptr,
        out.data.ptr,
        *geometry,
        symmetry.half,
        symmetry.low,
        symmetry.high,
        tile.length,
        tile.lane_bits,
    )
    table = cupy.asarray(structs.as_bytes(job))
    module.set_constant("device_filters", structs.array_of([lines.filter_of(line)] * 3))
    grid = structs.Grid(size=values.shape, stride=strides)
    module.launch("reduce_lines", (lines.blocks_of(job),), (BLOCK,), grid, table.data.ptr, shared=tile.shared_bytes)
    return out.get()


def largest_error(shape, axis, dtype, operators=OPERATORS):
    """Return the worst error over all derivatives, staggerings and walls, relative to the largest possible result."""
    import cupy

    module = Module(CudaVariant(("Scalar", "Drift"), len(shape), 0, False, dtype), cupy.cuda.Stream.null)
    kinds = [("second", False), ("regular", False), ("staggered", False), ("staggered", True)]
    walls = list(itertools.product((EVEN, ODD), repeat=2))
    cases = list(itertools.product(operators, kinds, walls))[:: 1 if math.prod(shape) < 1000 else 5]
    errors = []
    for operator, (kind, half), (low, high) in cases:
        line = LineOperator(operator._design(kind, None), 1.0, Symmetry(half, low, high), shape[axis], np.dtype(dtype))
        values = np.random.default_rng(1).uniform(-1, 1, shape).astype(dtype)
        np.moveaxis(values, axis, -1)[...] *= line.symmetry.free_samples(line.size)
        difference = by_kernel(module, values, axis, line) - by_matrices(values, axis, line)
        errors.append(np.abs(difference).max() / line.derivative.max_wavenumber ** (1 + (kind == "second")))
    module.release()
    return np.max(errors)
