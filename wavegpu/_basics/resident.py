"""Arrays that stay on a GPU and answer NumPy's calls, so that the code around the solver is written only once.

That code takes either kind. Where it makes a large array, it says beside which other one that belongs.
"""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from wavegpu._basics.types import Array

F = TypeVar("F", bound=Callable[..., Any])


class Resident(NDArrayOperatorsMixin, ABC):
    """`np.asarray` copies it to the host, and so does a call that it does not know. One number is NumPy's scalar."""

    @abstractmethod
    def adopt(self, values: Any) -> Array:
        """On its GPU. An array that comes by DLPack is copied after its owner's current stream, and is then free."""

    @abstractmethod
    def export(self) -> Any:
        """What hands it over by DLPack: contiguous, and on the current device."""


def is_resident(values: Any) -> bool:
    return isinstance(values, Resident)


def as_array(values: Any, dtype: Any = None) -> Array:
    """`np.asarray` that leaves it where it is."""
    return values.astype(dtype or values.dtype, copy=False) if is_resident(values) else np.asarray(values, dtype)


def array_on(like: Any, values: Any) -> Array:
    return like.adopt(values) if is_resident(like) else np.asarray(values)


def place_of(*arrays: Any) -> Any:
    """Something to put arrays beside, which keeps none of these alive. None is the host."""
    return next((np.zeros(0, like=own) for own in arrays if is_resident(own)), None)


def zeros_on(like: Any, shape: Any, dtype: Any = float) -> Array:
    return np.zeros(shape, dtype, like=like) if is_resident(like) else np.zeros(shape, dtype)


def with_dispatch(function: F) -> F:
    """A function that NumPy does not dispatch, such as SciPy's. A resident argument supplies its own."""

    @wraps(function)
    def dispatched(*arguments: Any, **keywords: Any) -> Any:
        if (own := next(filter(is_resident, arguments), None)) is None:
            return function(*arguments, **keywords)
        return own.__array_function__(function, (type(own),), arguments, keywords)

    return dispatched  # type: ignore[return-value]


matmul = with_dispatch(operator.matmul)  # a sparse matrix would take its operand to the host
