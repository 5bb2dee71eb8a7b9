"""Arrays that record their derivatives, so that the code from a model to its coefficients is written only once.

They stand in for NumPy's, with the operations that this code uses. Any other is an error, as is turning one into a
plain array, so no derivative is lost in silence. A derivative that is not finite counts as zero: what is infinite or
zero there, such as a fluid's shear compliance, stays so.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from wavegpu._basics import tape
from wavegpu._basics.resident import as_array, is_resident, place_of, zeros_on
from wavegpu._basics.tape import Map, Node, Piece
from wavegpu._basics.types import Array

# For each argument: the derivative by it, from the result and the arguments.
_SLOPES: dict[Any, tuple[Callable[..., Any], ...]] = {
    np.add: (lambda y, a, b: 1, lambda y, a, b: 1),
    np.subtract: (lambda y, a, b: 1, lambda y, a, b: -1),
    np.multiply: (lambda y, a, b: b, lambda y, a, b: a),
    np.divide: (lambda y, a, b: 1 / as_array(b, y.dtype), lambda y, a, b: -y / b),
    np.power: (lambda y, a, b: b * a ** (b - 1),),
    np.negative: (lambda y, a: -1,),
    np.sign: (lambda y, a: False,),
    np.square: (lambda y, a: 2 * a,),
    np.sqrt: (lambda y, a: 0.5 / y,),
    np.exp: (lambda y, a: y,),
    np.absolute: (lambda y, a: np.sign(a),),
    np.arctan2: (lambda y, a, b: b / (a * a + b * b), lambda y, a, b: -a / (a * a + b * b)),
    np.maximum: (lambda y, a, b: a >= b, lambda y, a, b: a < b),
    np.minimum: (lambda y, a, b: a <= b, lambda y, a, b: a > b),
}


class Traced(NDArrayOperatorsMixin):
    def __init__(self, values: Any, links: Sequence[tuple[Node, Map, Map]] = ()) -> None:
        self.values = as_array(values)
        self.shape, self.ndim, self.dtype = self.values.shape, self.values.ndim, self.values.dtype
        self.size, self.strides = self.values.size, (1,)  # it never counts as a broadcast constant
        self.node = Node(self.shape, links, place_of(self.values))

    def __array__(self, *arguments: Any, **keywords: Any) -> Array:
        raise TypeError("A traced array would lose its derivative.")

    def __array_ufunc__(self, ufunc: Any, method: str, *arguments: Any, **keywords: Any) -> Any:
        if method != "__call__" or "out" in keywords:
            return NotImplemented
        values = list(map(plain, arguments))
        if (result := ufunc(*values, **keywords)).dtype == bool:
            return result
        with np.errstate(all="ignore"):
            slopes = [(own, _SLOPES[ufunc][n](result, *values)) for n, own in enumerate(arguments) if is_traced(own)]
        return _cell_by_cell(result, slopes)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        return _FUNCTIONS[function](*arguments, **keywords) if function in _FUNCTIONS else NotImplemented

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> Any:
        index = index if isinstance(index, tuple) else (index,)
        return linear(lambda values: values[index], partial(Piece, index), self)

    def reshape(self, *shape: Any) -> Any:
        own = self.shape
        return linear(lambda values: values.reshape(*shape), lambda values: values.reshape(own), self)

    def item(self) -> Any:
        return self.reshape(())

    def take(self, indices: Array, axis: int) -> Any:
        return self[(slice(None),) * axis + (indices,)]

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        return _cell_by_cell(self.values.astype(dtype, copy=copy), [(self, 1)])

    def sum(self, axis: int) -> Any:
        return linear(lambda values: values.sum(axis), lambda values: np.expand_dims(values, axis), self)

    def min(self, axis: int | None = None) -> Any:
        if axis is None:
            return self[np.unravel_index(self.values.argmin(), self.shape)]
        return _take_along_axis(self, self.values.argmin(axis, keepdims=True), axis).sum(axis)

    def max(self) -> Any:
        return -(-self).min()

    def all(self) -> bool:
        return bool(self.values.all())

    def any(self) -> bool:
        return bool(self.values.any())


def is_traced(values: Any) -> bool:
    return isinstance(values, Traced)


def plain(values: Any) -> Any:
    """Without its derivative."""
    return values.values if is_traced(values) else values


def linear(function: Callable[[Array], Array], transpose: Map, values: Any) -> Any:
    """A linear function of a plain or a traced array."""
    if not is_traced(values):
        return function(values)
    return Traced(function(values.values), [(values.node, function, transpose)])


def on_host(values: Any) -> Any:
    """For a few values of a resident array, which may be traced."""
    return linear(np.asarray, as_array, values) if is_resident(plain(values)) else values


class Assembly:
    """An array that is written piece by piece, each once. It is traced if any piece is."""

    def __init__(self, shape: tuple[int, ...], dtype: Any, place: Any = None) -> None:
        self.values = zeros_on(place, shape, dtype)
        self.links: list[tuple[Node, Map, Map]] = []

    def __setitem__(self, index: Any, piece: Any) -> None:
        index = index if isinstance(index, tuple) else (index,)
        self.values[index] = plain(piece)
        if is_traced(piece):
            shape = piece.shape
            self.links.append((piece.node, partial(Piece, index), lambda values: _summed_to(shape, values[index])))

    def whole(self) -> Any:
        return Traced(self.values, self.links) if self.links else self.values


def push_forward(wanted: Sequence[Any], changes: Iterable[tuple[Any, Array]]) -> list[Array]:
    """From changes of the arrays that tracing began with. A plain array does not change."""
    found = iter(tape.push(dict(_nodes(changes)), [own.node for own in wanted if is_traced(own)]))
    return [next(found) if is_traced(own) else np.broadcast_to(0.0, np.shape(own)) for own in wanted]


class GradientAccumulator:
    """The derivatives of one number by the arrays that tracing began with."""

    def __init__(self) -> None:
        self.sums = tape.Sums()

    def add(self, slopes: Iterable[tuple[Any, Array]]) -> None:
        """Given those by some later arrays."""
        tape.pull(_nodes(slopes), self.sums)

    def pop(self, start: Any) -> Array:
        found = self.sums.pop(start.node) if is_traced(start) else None
        return np.broadcast_to(0.0, start.shape) if found is None else found


def _nodes(pairs: Iterable[tuple[Any, Array]]) -> Iterator[tuple[Node, Array]]:
    return ((own.node, values) for own, values in pairs if is_traced(own))


def _summed_to(shape: tuple[int, ...], values: Array) -> Array:
    """The transpose of broadcasting."""
    added = values.ndim - len(shape)
    axes = tuple(a for a, n in enumerate(values.shape) if a < added or shape[a - added] != n)
    return values.sum(axes).reshape(shape) if axes else values


def _cell_by_cell(result: Array, slopes: Iterable[tuple[Traced, Any]]) -> Traced:
    def link(parent: Node, slope: Array) -> tuple[Node, Map, Map]:
        if not np.isfinite(slope).all():
            slope = np.nan_to_num(slope, posinf=0, neginf=0)
        scaled: Any = (lambda values: values) if slope.ndim == 0 and slope == 1 else partial(np.multiply, slope)
        return parent, scaled, lambda values: _summed_to(parent.shape, scaled(values))

    arrays = ((own.node, as_array(slope)) for own, slope in slopes)
    # A choice that is never made is forgotten, with all that only it needs.
    return Traced(result, [link(node, slope) for node, slope in arrays if slope.dtype != bool or slope.any()])


def _where(condition: Array, chosen: Any, other: Any) -> Any:
    pairs = ((chosen, condition), (other, np.logical_not(condition)))
    return _cell_by_cell(np.where(condition, plain(chosen), plain(other)), [own for own in pairs if is_traced(own[0])])


def _broadcast_to(array: Traced, shape: tuple[int, ...]) -> Any:
    return array if array.shape == shape else _cell_by_cell(np.broadcast_to(array.values, shape), [(array, 1)])


def _take_along_axis(array: Traced, indices: Array, axis: int) -> Any:
    others = np.indices(array.shape, sparse=True)
    return array[(*others[:axis], indices, *others[axis + 1 :])]


def _concatenate(arrays: Sequence[Any]) -> Any:
    ends = np.cumsum([0, *map(len, arrays)])
    values = list(map(plain, arrays))
    found = Assembly((int(ends[-1]), *arrays[0].shape[1:]), np.result_type(*values), place_of(*values))
    for start, end, own in zip(ends, ends[1:], arrays, strict=False):
        found[start:end] = own
    return found.whole()


_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.broadcast_to: _broadcast_to,
    np.take_along_axis: _take_along_axis,
    np.concatenate: _concatenate,
    np.stack: lambda arrays: _concatenate([own[None] for own in arrays]),
    np.clip: lambda array, low, high: np.minimum(np.maximum(array, low), high),
}
