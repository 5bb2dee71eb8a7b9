"""The graph behind automatic differentiation: linear maps between arrays, applied forwards or transposed.

`traced.py` records the graph. `forward_sweep` applies its Jacobian, and `reverse_sweep` the transpose of that.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from wavegpu._basics.resident import array_on, as_array, is_resident, zeros_on
from wavegpu._basics.types import Array


@dataclass(frozen=True)
class Scatter:
    """An array that is zero but for `values` at `index`: the transpose of indexing. Repeated indices add up."""

    index: tuple[Any, ...]
    values: Array

    def add_to(self, total: Array) -> None:
        """Add it to an array in place, by the quickest way that its kind of index allows."""
        index_arrays = sum(isinstance(part, np.ndarray | list) or is_resident(part) for part in self.index)
        if index_arrays == 0:  # no element can repeat
            total[self.index] += self.values
        elif is_resident(total):
            np.add.at(total, self.index, self.values)
        elif index_arrays == len(self.index) == total.ndim:  # np.add.at is fast only with a flat index
            flat = np.broadcast_to(np.ravel_multi_index(self.index, total.shape, "wrap"), self.values.shape)
            np.add.at(total.reshape(-1), flat.ravel(), self.values.ravel())
        elif len(self.index) == 1 and np.ndim(self.index[0]) == 1:
            for row, values in zip(self.index[0], self.values, strict=True):
                total[row] += values
        else:
            np.add.at(total, self.index, self.values)


LinearMap = Callable[[Array], Array | Scatter]


class Edge(NamedTuple):
    """How an array depends on one of the arrays that it was computed from."""

    parent: "Node"
    derivative: LinearMap  # from a change of the parent to the change of the array
    transpose: LinearMap  # from a gradient by the array to the gradient by the parent


class Node:
    """One array in the graph. It holds the array's shape and place, but not its values. An input has no edges."""

    _numbers = itertools.count()

    def __init__(self, shape: tuple[int, ...], edges: Sequence[Edge], place: Any) -> None:
        self.shape = shape
        self.edges = edges
        self.place = place
        self.number = next(self._numbers)  # a node is made after its parents, so this sorts the graph


class NodeSums:
    """A running sum in float64 for each node.

    A node's first term is kept as it came. It is copied only when a second arrives, and so is never changed.
    """

    def __init__(self) -> None:
        self.arrays: dict[Node, Array] = {}
        self._writable: set[Node] = set()  # the nodes whose arrays were allocated here

    def add(self, node: Node, term: Array | Scatter) -> None:
        if node not in self.arrays and not isinstance(term, Scatter):
            self.arrays[node] = np.broadcast_to(array_on(node.place, as_array(term, float)), node.shape)
            return
        if node not in self._writable:
            self.arrays[node] = self.arrays[node].copy() if node in self.arrays else zeros_on(node.place, node.shape)
            self._writable.add(node)
        if isinstance(term, Scatter):
            term.add_to(self.arrays[node])
        else:
            self.arrays[node] += term

    def pop(self, node: Node) -> Array | None:
        """Remove and return a node's sum, or None if nothing was added to it."""
        self._writable.discard(node)
        return self.arrays.pop(node, None)


def forward_sweep(input_changes: Mapping[Node, Array], outputs: Sequence[Node]) -> list[Array]:
    """Return the first-order change of each output for given changes of the inputs."""
    nodes = _with_ancestors(outputs)
    changes = NodeSums()
    # A node's change is freed once its last child has read it. An output has one use more, and so is kept.
    uses_left = Counter(edge.parent for node in nodes for edge in node.edges)
    uses_left.update(outputs)
    for node in nodes:
        if node in input_changes:
            changes.add(node, input_changes[node])
        for edge in node.edges:
            if edge.parent in changes.arrays:
                changes.add(node, edge.derivative(changes.arrays[edge.parent]))
            uses_left[edge.parent] -= 1
            if uses_left[edge.parent] == 0:
                changes.pop(edge.parent)
    return [changes.arrays[node] if node in changes.arrays else np.zeros(node.shape) for node in outputs]


def reverse_sweep(output_gradients: Iterable[tuple[Node, Array]], gradients: NodeSums) -> None:
    """Carry gradients by some outputs back to the inputs, and add them to the inputs' sums in `gradients`."""
    outputs = []
    for node, output_gradient in output_gradients:
        gradients.add(node, output_gradient)
        outputs.append(node)
    for node in reversed(_with_ancestors(outputs)):
        if not node.edges:
            continue
        gradient = gradients.pop(node)
        if gradient is not None:
            for edge in node.edges:
                gradients.add(edge.parent, edge.transpose(gradient))


def _with_ancestors(nodes: Iterable[Node]) -> list[Node]:
    """Return the nodes and all that they depend on, with parents before their children."""
    visited: set[Node] = set()
    waiting = list(nodes)
    while waiting:
        node = waiting.pop()
        if node not in visited:
            visited.add(node)
            waiting += [edge.parent for edge in node.edges]
    return sorted(visited, key=lambda node: node.number)
