"""PyTorch versions of those functions of NumPy and SciPy that large arrays pass through.

Each covers only the arguments that this package uses. For others it raises TypeError or NotImplementedError, and
`TensorArray` then makes the call on the host.
"""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.sparse

from wavegpu._basics.types import Array

try:
    import torch
    from torch import Tensor
except ImportError:
    raise ImportError("wavegpu.torch needs PyTorch. Install wavegpu with its extra `torch`.") from None

__all__ = ["torch"]


def torch_dtype(dtype: Any) -> torch.dtype:
    return getattr(torch, np.dtype(dtype).name)


def numpy_dtype(tensor: Tensor) -> np.dtype:
    return np.dtype(str(tensor.dtype).removeprefix("torch."))


def upload(array: Array, device: torch.device) -> Tensor:
    """Return a copy of a NumPy array on a device. An axis along which it is broadcast stays broadcast."""
    distinct = array[tuple(slice(None if stride else 1) for stride in array.strides)]
    return torch.from_dlpack(np.array(distinct, order="C")).to(device).expand(array.shape)


def get_item(tensor: Tensor, index: Any) -> Tensor:
    """Return `tensor[index]`. The index may begin with `::-1`, which PyTorch refuses."""
    index = index if isinstance(index, tuple) else (index,)
    if isinstance(index[0], slice) and index[0] == slice(None, None, -1):
        return get_item(tensor.flip(0), (slice(None), *index[1:]))
    return tensor[index]


def _result_type(*operands: Any) -> np.dtype:
    return np.result_type(*(numpy_dtype(x) if isinstance(x, Tensor) else x for x in operands))


def _promote(*operands: Any) -> list[Tensor]:
    """Return tensors and numbers as tensors of the one type that NumPy would promote them to."""
    dtype = torch_dtype(_result_type(*operands))
    first_tensor = next((x for x in operands if isinstance(x, Tensor)), torch.zeros(()))
    return [
        x.to(dtype) if isinstance(x, Tensor) else first_tensor.new_full((), np.array(x).item(), dtype=dtype)
        for x in operands
    ]


def _where(condition: Any, chosen: Any, other: Any) -> Tensor:
    chosen, other = _promote(chosen, other)
    if not isinstance(condition, Tensor):
        condition = chosen.new_full((), bool(condition), dtype=torch.bool)
    return torch.where(condition.bool(), chosen.to(condition.device), other.to(condition.device))


def _reduction(function: Callable[..., Tensor]) -> Callable[..., Tensor]:
    """Give a reduction of PyTorch's, such as `amin`, the arguments that NumPy's has."""

    def reduction(
        x: Tensor, axis: Any = None, keepdims: bool = False, where: Any = True, initial: Any = None
    ) -> Tensor:
        if where is not True:
            x = _where(where, x, initial)
        if axis is None:
            axis = tuple(range(x.ndim))
        reduced = function(x, axis, keepdims)
        if initial is None:
            return reduced
        return function(torch.stack(torch.broadcast_tensors(*_promote(reduced, initial))), 0)

    return reduction


def _pad(x: Tensor, widths: Any, mode: str = "constant") -> Tensor:
    for axis, (before, after) in enumerate(np.broadcast_to(widths, (x.ndim, 2)).tolist()):
        if mode == "constant":  # PyTorch lists the widths from the last axis backwards
            x = torch.nn.functional.pad(x, [0, 0] * (x.ndim - 1 - axis) + [before, after])
        elif before or after:
            indices = np.pad(np.arange(x.shape[axis]), (before, after), mode)  # type: ignore[call-overload]
            x = x.index_select(axis, upload(indices, x.device))
    return x


def _correlate1d(x: Tensor, weights: Sequence[float], axis: int, mode: str, origin: int = 0) -> Tensor:
    """Answer `scipy.ndimage.correlate1d`. Like SciPy, this sums in float64."""
    if mode != "nearest":
        raise NotImplementedError
    before = len(weights) // 2 + origin
    widths = np.zeros((x.ndim, 2), int)
    widths[axis] = before, len(weights) - 1 - before
    padded = _pad(x, widths, "edge").double()
    terms = (weight * padded.narrow(axis, shift, x.shape[axis]) for shift, weight in enumerate(weights))
    return reduce(torch.add, terms).to(x.dtype)


def _uniform_filter(x: Tensor, size: int) -> Tensor:
    """Answer `scipy.ndimage.uniform_filter` for a size of 3, at which its reflection just repeats the edge."""
    if size != 3:
        raise NotImplementedError
    for axis in range(x.ndim):
        x = _correlate1d(x, [1 / 3] * 3, axis, "nearest")
    return x


def _maximum_reduceat(x: Tensor, starts: Tensor, axis: int) -> Tensor:
    """Answer `np.maximum.reduceat`: the maximum of each run of elements, where runs begin at the rising `starts`."""
    run_of_element = torch.searchsorted(starts, torch.arange(x.shape[axis], device=x.device), right=True) - 1
    x = x.movedim(axis, -1)
    return x[..., starts].scatter_reduce(-1, run_of_element.expand(x.shape), x, "amax").movedim(-1, axis)


def _add_at(x: Tensor, index: Any, values: Any) -> None:
    """Answer `np.add.at`. `index_put_` takes no slices, so the index is first turned into one array for each axis."""
    coordinates = torch.meshgrid(*(torch.arange(size, device=x.device) for size in x.shape), indexing="ij")  # views
    indices = tuple(coordinate[index] for coordinate in coordinates)
    x.index_put_(indices, torch.as_tensor(values, dtype=x.dtype, device=x.device), accumulate=True)


def _matmul(matrix: Any, x: Tensor) -> Tensor:
    """Return `matrix @ x`, where the matrix may be a sparse one of SciPy's.

    PyTorch's sparse product is of no use here. On a GPU it multiplies by zeros that the matrix does not store, which
    turns the infinite compliance of water into NaN. So the first entries of all rows are applied, then the second ones.
    """
    if not scipy.sparse.issparse(matrix):
        return torch.matmul(*_promote(matrix, x))
    matrix = matrix.tocsr()
    values, x = _promote(upload(matrix.data, x.device), x)
    values = values.reshape(-1, *(1,) * (x.ndim - 1))
    columns = upload(matrix.indices.astype(np.int64), x.device)
    counts = np.diff(matrix.indptr)
    product = x.new_zeros((len(counts), *x.shape[1:]))
    for turn in range(counts.max(initial=0)):
        long_enough = np.flatnonzero(counts > turn)
        rows, entries = upload(np.array([long_enough, matrix.indptr[long_enough] + turn], np.int64), x.device)
        product.index_add_(0, rows, values[entries] * x[columns[entries]])
    return product


def _joining(function: Callable[..., Tensor]) -> Callable[..., Tensor]:
    """Make a function that joins tensors, such as `torch.cat`, promote their types as NumPy does."""
    return lambda arrays, *axis: function(_promote(*arrays), *axis)


_SAME_NAMES = (
    *("add", "subtract", "multiply", "divide", "negative", "sign", "absolute", "square", "sqrt", "maximum", "minimum"),
    *("exp", "log", "logical_and", "sin", "cos", "arccos", "arctan2", "hypot", "isfinite", "isnan"),
    *("not_equal", "less", "less_equal", "greater", "greater_equal", "logical_not", "bitwise_and", "bitwise_or"),
)
UFUNCS: dict[Any, Callable[..., Tensor]] = {getattr(np, name): getattr(torch, name) for name in _SAME_NAMES} | {
    np.equal: torch.eq,
    np.invert: torch.bitwise_not,
    np.radians: torch.deg2rad,
    np.degrees: torch.rad2deg,
    np.power: torch.pow,
    np.conjugate: torch.conj_physical,
    np.ldexp: lambda x, power: x * 2.0 ** int(power),
}

_min = _reduction(torch.amin)
_max = _reduction(torch.amax)

FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.ndim: lambda x: x.ndim,
    np.shape: lambda x: tuple(x.shape),
    np.result_type: _result_type,
    np.min: _min,
    np.max: _max,
    np.ptp: lambda x: _max(x) - _min(x),
    np.sum: _reduction(torch.sum),
    np.any: _reduction(torch.any),
    np.all: _reduction(torch.all),
    np.argmin: lambda x, axis=None, keepdims=False: x.argmin(axis, keepdims),
    np.where: _where,
    np.clip: lambda x, low, high: torch.clamp(*_promote(x, low, high)),
    np.isclose: lambda a, b, rtol, atol: torch.isclose(*_promote(a, b), rtol, atol),
    np.nan_to_num: lambda x, posinf=None, neginf=None: torch.nan_to_num(x, 0, posinf, neginf),
    np.copy: lambda x, order="C": x.clone(memory_format=torch.contiguous_format),
    np.copyto: lambda x, values, where=True: x.copy_(_where(where, values, x)),
    np.ravel: torch.ravel,
    np.moveaxis: torch.movedim,
    np.expand_dims: torch.unsqueeze,
    np.broadcast_to: torch.broadcast_to,
    np.take: lambda x, indices, axis: x[(slice(None),) * axis + (indices,)],
    np.take_along_axis: torch.take_along_dim,
    np.concatenate: _joining(torch.cat),
    np.stack: _joining(torch.stack),
    np.hstack: _joining(torch.hstack),
    np.vstack: _joining(torch.vstack),
    np.outer: lambda a, b: torch.outer(*_promote(a, b)),
    np.pad: _pad,
    np.add.at: _add_at,
    np.maximum.reduceat: _maximum_reduceat,
    operator.matmul: _matmul,
    scipy.fft.fft: lambda x, axis: torch.fft.fft(x, None, axis),
    scipy.fft.rfft: lambda x, axis: torch.fft.rfft(x, None, axis),
    scipy.fft.irfft: lambda x, n, axis: torch.fft.irfft(x, n, axis),
    scipy.ndimage.correlate1d: _correlate1d,
    scipy.ndimage.uniform_filter: _uniform_filter,
}
IN_PLACE_FUNCTIONS = (np.copyto, np.add.at)  # these write into their first argument, which must not be a copy
