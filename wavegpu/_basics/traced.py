"""Automatic differentiation by arrays that record how they were computed.

With them, the code from a model to the solver's coefficients is written only once. Born modelling gets that code's
Jacobian from `push_forward`, and the gradient gets its transpose from `GradientAccumulator`.

A `Traced` array stands in for a NumPy array in the operations that this code uses. Any other operation is an error, and
so is turning it into a plain array, so no derivative is lost in silence. A derivative that is not finite counts as
zero: what is infinite or zero there, such as a fluid's shear compliance, stays so.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from wavegpu._basics import tape
from wavegpu._basics.resident import as_array, is_resident, place_of, zeros_on
from wavegpu._basics.tape import Edge, LinearMap, Node, Scatter
from wavegpu._basics.types import Array

# For each ufunc y = f(a) or y = f(a, b): the partial derivative by each argument that may be traced.
_PARTIAL_DERIVATIVES: dict[Any, tuple[Callable[..., Any], ...]] = {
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
    np.log: (lambda y, a: 1 / a,),
    np.absolute: (lambda y, a: np.sign(a),),
    np.arctan2: (lambda y, a, b: b / (a * a + b * b), lambda y, a, b: -a / (a * a + b * b)),
    np.maximum: (lambda y, a, b: a >= b, lambda y, a, b: a < b),
    np.minimum: (lambda y, a, b: a <= b, lambda y, a, b: a > b),
}


class Traced(NDArrayOperatorsMixin):
    """An array together with its node in the graph of derivatives. `Traced(values)` makes an input of the graph."""

    strides = (1,)  # not zero, so that it never counts as a broadcast constant

    def __init__(self, values: Any, edges: Sequence[Edge] = ()) -> None:
        self.values = as_array(values)
        self.shape = self.values.shape
        self.ndim = self.values.ndim
        self.size = self.values.size
        self.dtype = self.values.dtype
        self.node = Node(self.shape, edges, place_of(self.values))

    def __array__(self, *arguments: Any, **keywords: Any) -> Array:
        raise TypeError("A traced array would lose its derivative.")

    def __array_ufunc__(self, ufunc: Any, method: str, *arguments: Any, **keywords: Any) -> Any:
        if method != "__call__" or "out" in keywords:
            return NotImplemented
        operands = list(map(plain, arguments))
        result = ufunc(*operands, **keywords)
        if result.dtype == bool:  # a comparison has no derivative
            return result
        with np.errstate(all="ignore"):
            partials = [
                (argument, _PARTIAL_DERIVATIVES[ufunc][position](result, *operands))
                for position, argument in enumerate(arguments)
                if is_traced(argument)
            ]
        return _trace_elementwise(result, partials)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        return _FUNCTIONS[function](*arguments, **keywords) if function in _FUNCTIONS else NotImplemented

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, index: Any) -> Any:
        index = index if isinstance(index, tuple) else (index,)
        return linear(lambda values: values[index], partial(Scatter, index), self)

    def reshape(self, *shape: Any) -> Any:
        old_shape = self.shape  # the graph must not hold `self`, which would keep its values alive
        return linear(lambda values: values.reshape(*shape), lambda values: values.reshape(old_shape), self)

    def item(self) -> Any:
        """Return the only element as a traced array without axes."""
        return self.reshape(())

    def take(self, indices: Array, axis: int) -> Any:
        return self[(slice(None),) * axis + (indices,)]

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        return _trace_elementwise(self.values.astype(dtype, copy=copy), [(self, 1)])

    def sum(self, axis: int) -> Any:
        return linear(lambda values: values.sum(axis), lambda values: np.expand_dims(values, axis), self)

    def min(self, axis: int | None = None) -> Any:
        """Return the minimum, which has the derivative of the first element that attains it."""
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
    """Return the values of a traced array without their derivative, and anything else as it is."""
    return values.values if is_traced(values) else values


def linear(function: Callable[[Array], Array], transpose: LinearMap, values: Any) -> Any:
    """Apply a linear function to a plain or a traced array. The gradient of a traced one goes through `transpose`."""
    if not is_traced(values):
        return function(values)
    return Traced(function(values.values), [Edge(values.node, function, transpose)])


def on_host(values: Any) -> Any:
    """Return a small array on the host, with its derivative if it is traced. Only a resident array is copied."""
    return linear(np.asarray, as_array, values) if is_resident(plain(values)) else values


class Assembly:
    """An array of zeros that is filled part by part from plain or traced arrays. No element may be written twice."""

    def __init__(self, shape: tuple[int, ...], dtype: Any, place: Any = None) -> None:
        self.values = zeros_on(place, shape, dtype)
        self._edges: list[Edge] = []

    def __setitem__(self, index: Any, part: Any) -> None:
        index = index if isinstance(index, tuple) else (index,)
        self.values[index] = plain(part)
        if is_traced(part):
            shape = part.shape  # the graph must not hold `part`, which would keep its values alive
            self._edges.append(Edge(part.node, partial(Scatter, index), lambda values: _sum_to(shape, values[index])))

    def whole(self) -> Any:
        """Return the assembled array, which is traced if any part was."""
        return Traced(self.values, self._edges) if self._edges else self.values


def push_forward(outputs: Sequence[Any], input_changes: Iterable[tuple[Any, Array]]) -> list[Array]:
    """Return the first-order change of each output, given pairs of an input and its change.

    An output that is not traced does not depend on the inputs, so its change is zero.
    """
    nodes = [output.node for output in outputs if is_traced(output)]
    changes = iter(tape.forward_sweep(dict(_by_node(input_changes)), nodes))
    return [next(changes) if is_traced(output) else np.broadcast_to(0.0, np.shape(output)) for output in outputs]


class GradientAccumulator:
    """The gradient of one number, such as a misfit, by the inputs of the graph. It is summed over calls of `add`."""

    def __init__(self) -> None:
        self._sums = tape.NodeSums()

    def add(self, gradients: Iterable[tuple[Any, Array]]) -> None:
        """Carry gradients back to the inputs, given pairs of a computed array and the gradient by that array."""
        tape.reverse_sweep(_by_node(gradients), self._sums)

    def pop(self, array: Any) -> Array:
        """Remove and return the gradient by an input. It is zero if none has reached it, or if it is not traced."""
        gradient = self._sums.pop(array.node) if is_traced(array) else None
        return np.broadcast_to(0.0, array.shape) if gradient is None else gradient


def _by_node(pairs: Iterable[tuple[Any, Array]]) -> Iterator[tuple[Node, Array]]:
    """Replace the traced array in each pair by its node, and drop the pairs of plain arrays."""
    return ((array.node, values) for array, values in pairs if is_traced(array))


def _sum_to(shape: tuple[int, ...], values: Array) -> Array:
    """Sum an array over the axes along which `shape` was broadcast. That is the transpose of broadcasting."""
    new_axes = values.ndim - len(shape)
    axes = tuple(axis for axis, size in enumerate(values.shape) if axis < new_axes or shape[axis - new_axes] != size)
    return values.sum(axes).reshape(shape) if axes else values


def _trace_elementwise(result: Array, partials: Iterable[tuple[Traced, Any]]) -> Traced:
    """Trace the result of an elementwise operation, given pairs of an operand and the partial derivative by it."""
    edges = []
    for operand, partial_derivative in partials:
        factor = as_array(partial_derivative)
        # An operand that a choice such as `np.maximum` never picks gets no edge, which frees all that only it needs.
        if factor.dtype != bool or factor.any():
            edges.append(_scaling_edge(operand.node, factor))
    return Traced(result, edges)


def _scaling_edge(parent: Node, factor: Array) -> Edge:
    """Return the edge whose derivative multiplies each element by `factor`, or by zero where that is not finite."""
    if not np.isfinite(factor).all():
        factor = np.nan_to_num(factor, posinf=0, neginf=0)
    is_identity = factor.ndim == 0 and factor == 1
    scale: Any = (lambda values: values) if is_identity else partial(np.multiply, factor)
    return Edge(parent, scale, lambda values: _sum_to(parent.shape, scale(values)))


def _where(condition: Array, chosen: Any, other: Any) -> Any:
    operands = ((chosen, condition), (other, np.logical_not(condition)))
    partials = [(operand, mask) for operand, mask in operands if is_traced(operand)]
    return _trace_elementwise(np.where(condition, plain(chosen), plain(other)), partials)


def _broadcast_to(array: Traced, shape: tuple[int, ...]) -> Any:
    return array if array.shape == shape else _trace_elementwise(np.broadcast_to(array.values, shape), [(array, 1)])


def _take_along_axis(array: Traced, indices: Array, axis: int) -> Any:
    others = np.indices(array.shape, sparse=True)
    return array[(*others[:axis], indices, *others[axis + 1 :])]


def _concatenate(arrays: Sequence[Any]) -> Any:
    bounds = np.cumsum([0, *map(len, arrays)])
    values = list(map(plain, arrays))
    joined = Assembly((int(bounds[-1]), *arrays[0].shape[1:]), np.result_type(*values), place_of(*values))
    for (start, stop), array in zip(pairwise(bounds), arrays, strict=True):
        joined[start:stop] = array
    return joined.whole()


# The NumPy functions, other than ufuncs, that take traced arrays. Arrays are joined along their first axis only.
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.broadcast_to: _broadcast_to,
    np.take_along_axis: _take_along_axis,
    np.concatenate: _concatenate,
    np.stack: lambda arrays: _concatenate([array[None] for array in arrays]),
    np.clip: lambda array, low, high: np.minimum(np.maximum(array, low), high),
}
