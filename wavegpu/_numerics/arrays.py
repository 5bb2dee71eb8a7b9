"""Helpers for large arrays.

Many of those are broadcast constants: one number with strides of zero, which takes no memory whatever its shape.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from wavegpu._basics.resident import is_resident, sparse_product, zeros_on
from wavegpu._basics.traced import GradientAccumulator, Traced, is_traced, linear, plain
from wavegpu._basics.types import Array

GPU_BLOCKS = 16  # how many times larger a block of rows is on a GPU


def is_constant(array: Array) -> bool:
    """Return whether an array is a broadcast constant. Its values are not looked at."""
    return not any(array.strides)


def compact(array: Array) -> Array:
    """Return a broadcast constant cut to one element, with all its axes, and any other array as it is."""
    return array[(slice(1),) * array.ndim] if is_constant(array) else array


def without_repeats(array: Any) -> Any:
    """Return an array cut to one element along each axis along which it is broadcast. It may be resident."""
    return array[tuple(slice(None if stride else 1) for stride in array.strides)]


def elementwise(function: Callable[..., Array], *arrays: Array) -> Array:
    """Apply a function cell by cell to arrays of one shape. If all are broadcast constants, so is the result."""
    return np.broadcast_to(function(*map(compact, arrays)), arrays[0].shape)


def row_blocks(shape: tuple[int, ...], cells: int = 1 << 17, place: Any = None) -> Iterator[slice]:
    """Yield slices along z that cut an array into blocks of about `cells` cells, so that temporaries stay small.

    They are larger if the work is done beside a resident array, `place`, since each call then launches a kernel.
    """
    cells *= GPU_BLOCKS if is_resident(plain(place)) else 1
    rows = max(1, cells // int(np.prod(shape[1:])))
    return (slice(start, min(start + rows, shape[0])) for start in range(0, shape[0], rows))


def along(values: Array, axis: int, ndim: int) -> Array:
    """Reshape a 1-D array so that it varies along one of `ndim` axes, and broadcasts along the others."""
    return values.reshape([-1 if a == axis else 1 for a in range(ndim)])


def apply_along(matrix: scipy.sparse.csr_array, array: Array, axis: int) -> Array:
    """Multiply each line of an array along `axis` by a sparse matrix. The array may be traced or resident."""
    return linear(partial(_product, matrix, axis), lambda values: _product(matrix.T.tocsr(), axis, values), array)


def _product(matrix: scipy.sparse.csr_array, axis: int, array: Array) -> Array:
    return sparse_product(matrix.astype(array.dtype, copy=False), array, axis)


def cell_by_cell(function: Callable[..., Array], arrays: Mapping[str, Array]) -> Array:
    """Return a costly function of some named arrays, which works on each cell alone. The first has the full shape.

    It is applied to a few rows at a time. If arrays are traced, it keeps one derivative for each and no more.
    """
    like = next(iter(arrays.values()))
    traced = {name: values for name, values in arrays.items() if is_traced(values)}
    result, *derivatives = (zeros_on(plain(like), like.shape, like.dtype) for _ in range(1 + len(traced)))
    for rows in row_blocks(like.shape, 1 << 15, like):
        chunk = {name: plain(values)[rows] if len(values) > 1 else plain(values) for name, values in arrays.items()}
        chunk |= {name: Traced(chunk[name]) for name in traced}
        part = function(**chunk)
        result[rows] = plain(part)
        gradients = GradientAccumulator()
        gradients.add([(part, 0 * result[rows] + 1)])
        for name, derivative in zip(traced, derivatives, strict=True):
            derivative[rows] = gradients.pop(chunk[name])
    for values, derivative in zip(traced.values(), derivatives, strict=True):
        result = result + derivative * (values - plain(values))
    return result
