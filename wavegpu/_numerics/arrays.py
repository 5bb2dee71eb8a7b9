"""Helpers for large arrays, many of which are broadcast constants."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.sparse

from wavegpu._basics.resident import matmul
from wavegpu._basics.traced import linear
from wavegpu._basics.types import Array


def is_constant(array: Array) -> bool:
    return not any(array.strides)


def compact(array: Array) -> Array:
    """One element of a broadcast constant; any other array as it is."""
    return array[(slice(1),) * array.ndim] if is_constant(array) else array


def elementwise(function: Callable[..., Array], *arrays: Array) -> Array:
    """Cell by cell. Of broadcast constants it is one too."""
    return np.broadcast_to(function(*map(compact, arrays)), arrays[0].shape)


def row_blocks(shape: tuple[int, ...], cells: int = 1 << 17) -> Iterator[slice]:
    """Slices along z that keep temporaries small."""
    rows = max(1, cells // int(np.prod(shape[1:])))
    return (slice(start, min(start + rows, shape[0])) for start in range(0, shape[0], rows))


def along(values: Array, axis: int, ndim: int) -> Array:
    """A 1-D array shaped to broadcast along one axis."""
    return values.reshape([-1 if a == axis else 1 for a in range(ndim)])


def apply_along(matrix: scipy.sparse.csr_array, array: Array, axis: int) -> Array:
    return linear(partial(_product, matrix, axis), lambda values: _product(matrix.T.tocsr(), axis, values), array)


def _product(matrix: scipy.sparse.csr_array, axis: int, array: Array) -> Array:
    moved = np.moveaxis(array, axis, 0)
    product = matmul(matrix.astype(array.dtype), moved.reshape(len(moved), -1))
    return np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis)
