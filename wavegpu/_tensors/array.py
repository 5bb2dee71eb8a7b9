"""A tensor that behaves as NumPy's arrays do."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from wavegpu._basics.resident import Resident
from wavegpu._basics.traced import is_traced
from wavegpu._basics.types import Array
from wavegpu._tensors.functions import FUNCTIONS, UFUNCS, WRITING, dtype_of, indexed, kind_of, torch, uploaded


class TensorArray(Resident):
    def __init__(self, tensor: torch.Tensor) -> None:
        self.tensor, self.shape, self.dtype = tensor, tuple(tensor.shape), dtype_of(tensor)
        self.ndim, self.size, self.nbytes = tensor.ndim, tensor.numel(), tensor.numel() * self.dtype.itemsize
        self.strides = tuple(self.dtype.itemsize * step for step in tensor.stride())

    def adopt(self, values: Any) -> Any:
        if isinstance(values, np.ndarray | np.generic | TensorArray):
            return _wrapped(self._unwrapped(values).to(self.tensor.device)) if values.ndim else values
        source = torch.from_dlpack(values)
        found = source.to(self.tensor.device, copy=True)
        if source.is_cuda:
            torch.cuda.current_stream(source.device).synchronize()
        return _wrapped(found)

    def export(self) -> torch.Tensor:
        return (self.tensor.cuda() if self.tensor.is_cuda else self.tensor).contiguous()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.tensor.cpu().numpy(), dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (np.asarray(self),)

    def _unwrapped(self, value: Any) -> Any:
        if isinstance(value, TensorArray):
            return value.tensor
        if isinstance(value, np.ndarray) and value.ndim:
            return uploaded(value, self.tensor.device)
        if isinstance(value, list | tuple):
            return type(value)(map(self._unwrapped, value))
        return value

    def __array_ufunc__(self, ufunc: Any, method: str, *arguments: Any, out: Any = (), **keywords: Any) -> Any:
        if any(map(is_traced, arguments)):
            return NotImplemented
        if method == "at" and ufunc is not np.add and isinstance(arguments[0], TensorArray):
            raise TypeError(f"{ufunc.__name__}.at cannot write into a tensor.")
        if method != "__call__":
            return self.__array_function__(getattr(ufunc, method), (), arguments, keywords)
        if ufunc not in UFUNCS or keywords or (out and not isinstance(out[0], TensorArray)):
            return _on_host(ufunc, arguments, keywords | ({"out": out} if out else {}))
        kinds = [type(own) if type(own) in (int, float, complex) else np.result_type(own) for own in arguments]
        *inputs, result = ufunc.resolve_dtypes((*kinds, None))
        tensors = (self._operand(own, dtype) for own, dtype in zip(arguments, inputs, strict=True))
        found = UFUNCS[ufunc](*tensors).to(kind_of(result))
        return _wrapped(out[0].tensor.copy_(found) if out else found)

    def _operand(self, value: Any, dtype: np.dtype) -> torch.Tensor:
        if np.ndim(value):
            return self._unwrapped(value).to(kind_of(dtype))
        return self.tensor.new_full((), dtype.type(value).item(), dtype=kind_of(dtype))

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        if not all(issubclass(own, TensorArray | np.ndarray) for own in types):
            return NotImplemented
        if function is np.zeros:  # asked for with like=
            shape, dtype = (*arguments, keywords.get("dtype", float))[:2]
            return _wrapped(self.tensor.new_zeros(shape, dtype=kind_of(dtype)))
        if function in FUNCTIONS and (function not in WRITING or isinstance(arguments[0], TensorArray)):
            named = {name: self._unwrapped(own) for name, own in keywords.items()}
            with suppress(TypeError, NotImplementedError):  # other arguments than those that it is written for
                return _wrapped(FUNCTIONS[function](*self._unwrapped(arguments), **named))
        return _on_host(function, arguments, keywords)

    def __getattr__(self, name: str) -> Any:
        """Methods are NumPy's functions of the same name."""
        if name not in METHODS:
            raise AttributeError(name)
        return lambda *arguments, **keywords: getattr(np, name)(self, *arguments, **keywords)

    def __getitem__(self, index: Any) -> Any:
        return _wrapped(indexed(self.tensor, self._unwrapped(index)))

    def __setitem__(self, index: Any, values: Any) -> None:
        self.tensor[self._unwrapped(index)] = self._operand(values, self.dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return map(_wrapped, self.tensor)

    def __bool__(self) -> bool:
        return bool(self.tensor)

    def item(self) -> Any:
        return self.tensor.item()

    def reshape(self, *shape: Any) -> Any:
        return _wrapped(self.tensor.reshape(*shape))

    def astype(self, dtype: Any, order: str = "K", copy: bool = True) -> Any:
        found = self.tensor.to(kind_of(dtype), copy=copy)
        return _wrapped(found.contiguous() if order == "C" else found)

    @property
    def T(self) -> Any:
        return _wrapped(self.tensor.permute(*range(self.ndim)[::-1]))

    @property
    def real(self) -> Any:
        return _wrapped(self.tensor.real)

    @property
    def flat(self) -> Any:
        return (self if any(self.strides) else self[(slice(1),) * self.ndim]).reshape(-1)


METHODS = {"all", "any", "argmin", "clip", "conj", "copy", "max", "min", "ravel", "sum", "take"}


def _wrapped(value: Any) -> Any:
    if not isinstance(value, torch.Tensor):
        return value
    return TensorArray(value) if value.ndim else dtype_of(value).type(value.item())


def _on_host(function: Callable[..., Any], arguments: Any, keywords: Any) -> Any:
    """The copies are read-only, as what was written into them would be lost."""

    def fetched(value: Any) -> Any:
        if isinstance(value, TensorArray):
            (value := np.asarray(value)).flags.writeable = False
        return type(value)(map(fetched, value)) if isinstance(value, list | tuple) else value

    return function(*fetched(arguments), **{name: fetched(own) for name, own in keywords.items()})
