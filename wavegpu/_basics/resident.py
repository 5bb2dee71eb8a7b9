"""Resident arrays: arrays that stay on a GPU and answer NumPy's calls.

The code that prepares a run is written once, for NumPy, and takes either kind of array. Where it makes a large array,
it names a `place` for it. A place is any resident array, which stands for that array's GPU. Anything else, such as
None, stands for the host.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy.sparse import csr_array

from wavegpu._basics.types import Array

F = TypeVar("F", bound=Callable[..., Any])


class Resident(NDArrayOperatorsMixin, ABC):
    """An array on a GPU that NumPy's functions and operators accept.

    `np.asarray` copies it to the host, and so does any call that it does not implement. A result without axes comes
    back as a NumPy scalar.
    """

    @abstractmethod
    def adopt(self, values: Any) -> Array:
        """Return `values` as a resident array on this array's GPU.

        An array of another library comes by DLPack. It is copied after the work on its owner's current stream, and
        its memory may be reused as soon as this returns.
        """

    @abstractmethod
    def times_sparse(self, matrix: csr_array, axis: int) -> Array:
        """Do what `sparse_product` does."""


def is_resident(values: Any) -> bool:
    return isinstance(values, Resident)


def as_array(values: Any, dtype: Any = None) -> Array:
    """Return `np.asarray(values, dtype)`, except that a resident array stays on its GPU."""
    return values.astype(dtype or values.dtype, copy=False) if is_resident(values) else np.asarray(values, dtype)


def place_of(*arrays: Any) -> Any:
    """Return the place of the first resident array, or None for the host. The place keeps none of the arrays alive."""
    for array in arrays:
        if is_resident(array):
            return np.zeros(0, like=array)
    return None


def array_on(place: Any, values: Any) -> Array:
    """Return `values` as an array in a place, moving them there if they are elsewhere."""
    return place.adopt(values) if is_resident(place) else np.asarray(values)


def zeros_on(place: Any, shape: Any, dtype: Any = float) -> Array:
    """Return a new array of zeros in a place."""
    return np.zeros(shape, dtype, like=place) if is_resident(place) else np.zeros(shape, dtype)


def with_dispatch(function: F) -> F:
    """Wrap a function that NumPy does not dispatch, such as SciPy's, so that a resident argument can answer it."""

    @wraps(function)
    def dispatch(*arguments: Any, **keywords: Any) -> Any:
        for argument in arguments:
            if is_resident(argument):
                return argument.__array_function__(function, (type(argument),), arguments, keywords)
        return function(*arguments, **keywords)

    return dispatch  # type: ignore[return-value]


def sparse_product(matrix: csr_array, values: Array, axis: int = 0) -> Array:
    """Multiply each line of an array along `axis` by a sparse matrix."""
    if isinstance(values, Resident):
        return values.times_sparse(matrix, axis)
    moved = np.moveaxis(values, axis, 0)
    product = matrix @ moved.reshape(len(moved), -1)
    return np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis)
