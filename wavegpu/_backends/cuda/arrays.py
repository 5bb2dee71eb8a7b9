"""CuPy's arrays as resident arrays. CuPy has NumPy's functions, but refuses operands on the host: here they go up."""

import importlib
import operator
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import scipy.fft
import scipy.ndimage
from scipy.sparse import csr_array

from wavegpu._backends.cuda.workspace import Workspace
from wavegpu._basics.resident import Resident
from wavegpu._basics.traced import is_traced
from wavegpu._basics.types import Array
from wavegpu._numerics.arrays import without_repeats

# The calls that CuPy answers besides the ufuncs, by its module. None of them needs a library but NVRTC and cuFFT.
_ON_THE_GPU = {
    (np, "cupy"): (
        "all any argmax argmin ascontiguousarray broadcast_to clip concatenate copy copyto expand_dims hstack isclose "
        "max mean min moveaxis nan_to_num ndim pad ptp ravel reshape result_type searchsorted shape stack sum take "
        "take_along_axis transpose vstack where zeros"
    ),
    (scipy.fft, "cupyx.scipy.fft"): "fft irfft rfft",
    (scipy.ndimage, "cupyx.scipy.ndimage"): "correlate1d maximum_filter1d minimum_filter1d uniform_filter",
}
_NAMES = {
    getattr(ours, name): (theirs, name) for (ours, theirs), names in _ON_THE_GPU.items() for name in names.split()
}
_METHODS = {"all", "any", "argmax", "argmin", "clip", "conj", "copy", "max", "mean", "min", "ravel", "sum", "take"}
_WRITING = (np.copyto, np.add.at)  # these write into their first argument, which must not be a copy


def in_cupy(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return CuPy's version of a function of NumPy or SciPy. Any other function takes both kinds of array."""
    if function == np.add.at:
        return importlib.import_module("cupy").add.at
    module, name = ("cupy", function.__name__) if isinstance(function, np.ufunc) else _NAMES.get(function, ("", ""))
    return getattr(importlib.import_module(module), name) if module else function


class CupyArray(Resident):
    """A CuPy array that takes part in NumPy's calls. Those that CuPy lacks are answered from a copy on the host."""

    def __init__(self, array: Any, workspace: Workspace) -> None:
        self.array = array  # first, so that it is freed before the workspace gives its blocks back
        self.workspace = workspace
        self.shape, self.ndim, self.size = array.shape, array.ndim, array.size
        self.dtype, self.nbytes, self.strides = array.dtype, array.nbytes, array.strides

    @classmethod
    def place(cls) -> Any:
        """Return a place on the current GPU."""
        workspace = Workspace.current()
        return cls(workspace.uploaded(np.zeros(0)), workspace)

    # To the GPU and back.

    def adopt(self, values: Any) -> Any:
        cuda = self.workspace.cp.cuda
        if isinstance(values, np.ndarray | np.generic | CupyArray):
            return self._wrap(self._unwrap(values))
        if isinstance(values, self.workspace.cp.ndarray):
            if values.device.id != self.workspace.device.id:
                return self.adopt(values.get())
            cuda.get_current_stream().synchronize()
        copy = self._wrap(self._call(_copy_by_dlpack, self.workspace.cp, values))
        self.workspace.stream.synchronize()  # the owner may reuse the memory as soon as this returns
        return copy

    def export(self) -> Any:
        """Return the values as a contiguous CuPy array, which is complete and may be read on any stream."""
        contiguous = self._call(np.ascontiguousarray, self)
        self.workspace.stream.synchronize()
        return contiguous

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        distinct = without_repeats(self)
        with self.workspace.entered():
            on_host = distinct.export().get().astype(dtype or self.dtype, copy=False)
        return on_host if on_host.shape == self.shape else np.array(np.broadcast_to(on_host, self.shape), copy=copy)

    def __reduce__(self) -> tuple[Any, ...]:
        """It is pickled as a NumPy array."""
        return np.asarray, (np.asarray(self),)

    def _unwrap(self, argument: Any) -> Any:
        """Turn the arrays in an argument, even in nested lists and tuples, into CuPy's on this GPU."""
        if isinstance(argument, CupyArray):
            return argument.array if argument.workspace is self.workspace else self._unwrap(np.asarray(argument))
        if isinstance(argument, np.ndarray):
            return self.workspace.uploaded(argument) if argument.ndim else argument[()]
        return type(argument)(map(self._unwrap, argument)) if isinstance(argument, list | tuple) else argument

    def _wrap(self, result: Any) -> Any:
        """Return a CuPy array as a resident one, or as a NumPy scalar if it has no axes. Anything else stays."""
        if not isinstance(result, self.workspace.cp.ndarray):
            return result
        if result.ndim:
            return CupyArray(result, self.workspace)
        with self.workspace.entered():
            return result.get()[()]

    def _call(self, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        """Return what CuPy's version of a function returns."""
        arguments, keywords = self._unwrap(arguments), {name: self._unwrap(value) for name, value in keywords.items()}
        with self.workspace.entered():
            return in_cupy(function)(*arguments, **keywords)

    # NumPy's calls.

    def __array_ufunc__(self, ufunc: Any, method: str, *arguments: Any, **keywords: Any) -> Any:
        if any(map(is_traced, arguments)):  # the traced array answers, and calls this again with its values
            return NotImplemented
        if method == "at" and ufunc is not np.add and isinstance(arguments[0], CupyArray):
            raise TypeError(f"{ufunc.__name__}.at cannot write into an array on a GPU.")
        if method != "__call__":
            return self.__array_function__(getattr(ufunc, method), (), arguments, keywords)
        out = keywords.get("out", ())
        is_plain = keywords.keys() <= {"out"} and all(isinstance(array, CupyArray) for array in out)
        if not is_plain or ufunc.signature or not hasattr(self.workspace.cp, ufunc.__name__):
            return _call_on_host(ufunc, arguments, keywords)
        if ufunc is np.power and type(arguments[1]) is int and arguments[1] == 2:  # as in NumPy, it is then exact
            ufunc, arguments = np.square, arguments[:1]
        return self._wrap(self._call(ufunc, *arguments, *out))

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        if not all(issubclass(array_type, CupyArray | np.ndarray) for array_type in types):
            return NotImplemented
        if function in (np.min, np.max) and "initial" in keywords:  # which CuPy's do not take
            return _extreme(function, *arguments, **keywords)
        if function is np.pad and "wrap" in (*arguments[2:], keywords.get("mode")):
            return _wrapped(*arguments[:2])
        is_known = isinstance(arguments[0], CupyArray) if function in _WRITING else function in _NAMES
        if is_known:
            with suppress(TypeError, NotImplementedError):  # CuPy's version does not cover these arguments
                return self._wrap(self._call(function, *arguments, **keywords))
        return _call_on_host(function, arguments, keywords)

    def times_sparse(self, matrix: csr_array, axis: int) -> Any:
        if matrix.dtype.kind == "c":
            return self.times_sparse(matrix.real, axis) + 1j * self.times_sparse(matrix.imag, axis)
        if self.dtype.kind == "c":
            return self.real.times_sparse(matrix, axis) + 1j * self.imag.times_sparse(matrix, axis)
        values = self.astype(np.result_type(self.dtype, matrix.dtype, np.float32), "C", copy=False)
        return self._wrap(self.workspace.sparse_product(csr_array(matrix), values.array, axis))

    def __getattr__(self, name: str) -> Any:
        if name in ("T", "real", "imag"):
            return self._wrap(self._call(getattr, self, name))
        if name in _METHODS:
            return partial(getattr(np, name), self)
        raise AttributeError(name)

    def __getitem__(self, index: Any) -> Any:
        return self._wrap(self._call(operator.getitem, self, index))

    def __setitem__(self, index: Any, values: Any) -> None:
        self._call(operator.setitem, self, index, values)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[number] for number in range(len(self)))

    def __bool__(self) -> bool:
        return bool(self.item())

    def item(self) -> Any:
        return self.reshape(()).item()

    def reshape(self, *shape: Any) -> Any:
        return np.reshape(self, shape[0] if len(shape) == 1 else shape)

    def astype(self, dtype: Any, order: str = "K", copy: bool = True) -> Any:
        return self._wrap(self._call(operator.methodcaller("astype", dtype, order, copy=copy), self))

    @property
    def flat(self) -> Any:
        """The elements along one axis. A broadcast constant gives only one, so that `flat[0]` does not expand it."""
        return (self if any(self.strides) else self[(slice(1),) * self.ndim]).reshape(-1)


def _copy_by_dlpack(library: Any, values: Any) -> Any:
    return library.from_dlpack(values).copy()


def _extreme(function: Any, values: Any, axis: Any = None, *, initial: Any, where: Any = True, **keywords: Any) -> Any:
    """Answer `np.min` or `np.max` with an initial value."""
    of_values = function(values if where is True else np.where(where, values, initial), axis, **keywords)
    return (np.minimum if function is np.min else np.maximum)(of_values, initial)


def _wrapped(values: Any, widths: Any) -> Any:
    """Answer `np.pad` with the mode "wrap". CuPy's goes wrong where the padding is wider than the array."""
    for axis, (before, after) in enumerate(np.broadcast_to(widths, (values.ndim, 2))):
        values = values.take(np.arange(-before, values.shape[axis] + after) % values.shape[axis], axis)
    return values


def _call_on_host(function: Callable[..., Any], arguments: Any, keywords: Any) -> Any:
    return function(*_to_host(arguments), **{name: _to_host(argument) for name, argument in keywords.items()})


def _to_host(argument: Any) -> Any:
    """Replace an argument's resident arrays by copies on the host. They are read-only, as a write would be lost."""
    if isinstance(argument, CupyArray):
        copy = np.asarray(argument)
        copy.flags.writeable = False
        return copy
    return type(argument)(map(_to_host, argument)) if isinstance(argument, list | tuple) else argument
