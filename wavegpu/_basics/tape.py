"""Linear maps that are recorded as a graph, and applied along it or transposed against it."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavegpu._basics.resident import array_on, as_array, is_resident, zeros_on
from wavegpu._basics.types import Array


@dataclass(frozen=True)
class Piece:
    """An array that is zero but for `values` at `index`. Where an index repeats, they add up."""

    index: tuple[Any, ...]
    values: Array

    def add_to(self, whole: Array) -> None:
        first, *others = self.index or (...,)
        arrays = [own for own in self.index if isinstance(own, np.ndarray | list) or is_resident(own)]
        if not arrays:
            whole[self.index] += self.values
        elif is_resident(whole):
            np.add.at(whole, self.index, self.values)
        elif len(arrays) == len(self.index) == whole.ndim:  # only a flat index is fast
            flat = np.broadcast_to(np.ravel_multi_index(self.index, whole.shape, "wrap"), self.values.shape)
            np.add.at(whole.reshape(-1), flat.ravel(), self.values.ravel())
        elif not others and np.ndim(first) == 1:
            for row, values in zip(first, self.values, strict=True):
                whole[row] += values
        else:
            np.add.at(whole, self.index, self.values)


Map = Callable[[Array], Array | Piece]


class Node:
    """An array's place in the graph. Each link is a parent, the derivative by it, and the transpose of that."""

    _numbers = itertools.count()

    def __init__(self, shape: tuple[int, ...], links: Sequence[tuple["Node", Map, Map]], place: Any) -> None:
        self.shape, self.links, self.place, self.number = shape, links, place, next(self._numbers)


class Sums:
    """For each node, a sum in float64. An array that was handed in is never changed."""

    def __init__(self) -> None:
        self.arrays: dict[Node, Array] = {}
        self.owned: set[Node] = set()

    def add(self, node: Node, term: Array | Piece) -> None:
        if node not in self.arrays and not isinstance(term, Piece):
            self.arrays[node] = np.broadcast_to(array_on(node.place, as_array(term, float)), node.shape)
            return
        if node not in self.owned:
            self.arrays[node] = self.arrays[node].copy() if node in self.arrays else zeros_on(node.place, node.shape)
            self.owned.add(node)
        if isinstance(term, Piece):
            term.add_to(self.arrays[node])
        else:
            self.arrays[node] += term

    def pop(self, node: Node) -> Array | None:
        self.owned.discard(node)
        return self.arrays.pop(node, None)


def _ancestry(nodes: Iterable[Node]) -> list[Node]:
    """Parents first."""
    found, waiting = set[Node](), list(nodes)
    while waiting:
        if (node := waiting.pop()) not in found:
            found.add(node)
            waiting += [parent for parent, _, _ in node.links]
    return sorted(found, key=lambda node: node.number)


def push(changes: Mapping[Node, Array], wanted: Sequence[Node]) -> list[Array]:
    """From changes of the nodes without parents to those of some others."""
    order, sums = _ancestry(wanted), Sums()
    uses = Counter([*wanted, *(parent for node in order for parent, _, _ in node.links)])
    for node in order:
        if node in changes:
            sums.add(node, changes[node])
        for parent, derivative, _ in node.links:
            if parent in sums.arrays:
                sums.add(node, derivative(sums.arrays[parent]))
            uses[parent] -= 1
            if not uses[parent]:
                sums.pop(parent)
    return [sums.arrays[node] if node in sums.arrays else np.zeros(node.shape) for node in wanted]


def pull(slopes: Iterable[tuple[Node, Array]], sums: Sums) -> None:
    """The transpose. It adds to the sums of the nodes without parents."""
    ends = []
    for node, slope in slopes:
        sums.add(node, slope)
        ends.append(node)
    for node in reversed(_ancestry(ends)):
        if node.links and (own := sums.pop(node)) is not None:
            for parent, _, transpose in node.links:
                sums.add(parent, transpose(own))
