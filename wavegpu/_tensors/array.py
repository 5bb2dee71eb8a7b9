"""A wrapper that makes a PyTorch tensor behave as a NumPy array."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from wavegpu._basics.resident import Resident
from wavegpu._basics.traced import is_traced
from wavegpu._basics.types import Array
from wavegpu._tensors.functions import (
    FUNCTIONS,
    IN_PLACE_FUNCTIONS,
    UFUNCS,
    get_item,
    numpy_dtype,
    torch,
    torch_dtype,
    upload,
)

# The methods that are answered by NumPy's function of the same name.
_METHODS = {"all", "any", "argmin", "clip", "conj", "copy", "max", "min", "ravel", "sum", "take"}


class TensorArray(Resident):
    """A tensor that answers NumPy's calls on its device, with NumPy's rules for types and shapes.

    A call that `functions.py` does not list is answered by NumPy itself, from a copy on the host.
    """

    def __init__(self, tensor: torch.Tensor) -> None:
        self.tensor = tensor
        self.shape = tuple(tensor.shape)
        self.ndim = tensor.ndim
        self.size = tensor.numel()
        self.dtype = numpy_dtype(tensor)
        self.nbytes = self.size * self.dtype.itemsize
        self.strides = tuple(self.dtype.itemsize * step for step in tensor.stride())

    def adopt(self, values: Any) -> Any:
        if isinstance(values, np.ndarray | np.generic | TensorArray):
            return _wrap(self._unwrap(values).to(self.tensor.device)) if values.ndim else values
        source = torch.from_dlpack(values)
        copy = source.to(self.tensor.device, copy=True)
        if source.is_cuda:  # the owner may reuse the memory as soon as this returns
            torch.cuda.current_stream(source.device).synchronize()
        return _wrap(copy)

    def export(self) -> torch.Tensor:
        return (self.tensor.cuda() if self.tensor.is_cuda else self.tensor).contiguous()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.tensor.cpu().numpy(), dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        """It is pickled as a NumPy array."""
        return np.asarray, (np.asarray(self),)

    def _unwrap(self, argument: Any) -> Any:
        """Turn the arrays in an argument, even in nested lists and tuples, into tensors. NumPy's go to this device."""
        if isinstance(argument, TensorArray):
            return argument.tensor
        if isinstance(argument, np.ndarray) and argument.ndim:
            return upload(argument, self.tensor.device)
        if isinstance(argument, list | tuple):
            return type(argument)(map(self._unwrap, argument))
        return argument

    def _as_tensor(self, operand: Any, dtype: np.dtype) -> torch.Tensor:
        """Return an array or a number as a tensor of `dtype`."""
        if np.ndim(operand):
            return self._unwrap(operand).to(torch_dtype(dtype))
        return self.tensor.new_full((), dtype.type(operand).item(), dtype=torch_dtype(dtype))

    def __array_ufunc__(self, ufunc: Any, method: str, *arguments: Any, out: Any = (), **keywords: Any) -> Any:
        if any(map(is_traced, arguments)):  # the traced array answers, and calls this again with its values
            return NotImplemented
        if method == "at" and ufunc is not np.add and isinstance(arguments[0], TensorArray):
            raise TypeError(f"{ufunc.__name__}.at cannot write into a tensor.")
        if method != "__call__":
            return self.__array_function__(getattr(ufunc, method), (), arguments, keywords)
        writes_to_host = bool(out) and not isinstance(out[0], TensorArray)
        if ufunc not in UFUNCS or keywords or writes_to_host:
            return _call_on_host(ufunc, arguments, keywords | {"out": out} if out else keywords)

        # PyTorch promotes types by other rules, so NumPy is asked for the types that it would compute in.
        *operand_dtypes, result_dtype = ufunc.resolve_dtypes((*map(_promotion_type, arguments), None))
        tensors = map(self._as_tensor, arguments, operand_dtypes)
        result = UFUNCS[ufunc](*tensors).to(torch_dtype(result_dtype))
        return _wrap(out[0].tensor.copy_(result) if out else result)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        if not all(issubclass(array_type, TensorArray | np.ndarray) for array_type in types):
            return NotImplemented
        if function is np.zeros:  # asked for with like=
            dtype = arguments[1] if len(arguments) > 1 else keywords.get("dtype", float)
            return _wrap(self.tensor.new_zeros(arguments[0], dtype=torch_dtype(dtype)))
        writes_to_host = function in IN_PLACE_FUNCTIONS and not isinstance(arguments[0], TensorArray)
        if function in FUNCTIONS and not writes_to_host:
            tensor_keywords = {name: self._unwrap(argument) for name, argument in keywords.items()}
            with suppress(TypeError, NotImplementedError):  # the tensors' version does not cover these arguments
                return _wrap(FUNCTIONS[function](*self._unwrap(arguments), **tensor_keywords))
        return _call_on_host(function, arguments, keywords)

    def __getattr__(self, name: str) -> Any:
        if name not in _METHODS:
            raise AttributeError(name)
        return lambda *arguments, **keywords: getattr(np, name)(self, *arguments, **keywords)

    def __getitem__(self, index: Any) -> Any:
        return _wrap(get_item(self.tensor, self._unwrap(index)))

    def __setitem__(self, index: Any, values: Any) -> None:
        self.tensor[self._unwrap(index)] = self._as_tensor(values, self.dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return map(_wrap, self.tensor)

    def __bool__(self) -> bool:
        return bool(self.tensor)

    def item(self) -> Any:
        return self.tensor.item()

    def reshape(self, *shape: Any) -> Any:
        return _wrap(self.tensor.reshape(*shape))

    def astype(self, dtype: Any, order: str = "K", copy: bool = True) -> Any:
        converted = self.tensor.to(torch_dtype(dtype), copy=copy)
        return _wrap(converted.contiguous() if order == "C" else converted)

    @property
    def T(self) -> Any:
        return _wrap(self.tensor.permute(*range(self.ndim)[::-1]))

    @property
    def real(self) -> Any:
        return _wrap(self.tensor.real)

    @property
    def flat(self) -> Any:
        """The elements along one axis. A broadcast constant gives only one, so that `flat[0]` does not expand it."""
        return (self if any(self.strides) else self[(slice(1),) * self.ndim]).reshape(-1)


def _promotion_type(operand: Any) -> Any:
    """Return an operand's type for `ufunc.resolve_dtypes`. A Python number adapts to the arrays that it meets."""
    return type(operand) if type(operand) in (int, float, complex) else np.result_type(operand)


def _wrap(result: Any) -> Any:
    """Return a tensor as a `TensorArray`, or as a NumPy scalar if it has no axes. Anything else stays as it is."""
    if not isinstance(result, torch.Tensor):
        return result
    return TensorArray(result) if result.ndim else numpy_dtype(result).type(result.item())


def _call_on_host(function: Callable[..., Any], arguments: Any, keywords: Any) -> Any:
    return function(*_to_host(arguments), **{name: _to_host(argument) for name, argument in keywords.items()})


def _to_host(argument: Any) -> Any:
    """Replace the tensors in an argument by copies on the host. They are read-only, since a write would be lost."""
    if isinstance(argument, TensorArray):
        copy = np.asarray(argument)
        copy.flags.writeable = False
        return copy
    if isinstance(argument, list | tuple):
        return type(argument)(map(_to_host, argument))
    return argument
