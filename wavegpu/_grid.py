"""The solver's grid: the model's nodes, or resampled ones, with the absorbers around them."""

from dataclasses import dataclass

import numpy as np

from wavegpu._boundaries.description import Absorber, Side
from wavegpu._types import Array


@dataclass(frozen=True)
class Axis:
    """One axis. Indices count from the outer edge of the low absorber."""

    nodes: int  # those that cover the model
    spacing: float
    origin: float  # position of the first of them
    ends: tuple[Side, Side]

    @property
    def padding(self) -> tuple[int, int]:
        low, high = (end.width if isinstance(end, Absorber) else 0 for end in self.ends)
        return low, high

    @property
    def size(self) -> int:
        return self.nodes + sum(self.padding)

    def position(self, index: Array) -> Array:
        return self.origin + self.spacing * (index - self.padding[0])

    def index(self, position: Array) -> Array:
        return (position - self.origin) / self.spacing + self.padding[0]

    def cell_size(self, index: Array) -> Array:
        return np.full(np.shape(index), self.spacing)

    def model_node(self, index: Array) -> Array:
        """The node whose material a cell has: the model continues outward through the absorbers."""
        return np.clip(index - self.padding[0], 0, self.nodes - 1)


Grid = tuple[Axis, ...]


def shape_of(grid: Grid) -> tuple[int, ...]:
    return tuple(axis.size for axis in grid)


def along(values: Array, axis: int, ndim: int) -> Array:
    """A 1-D array shaped to broadcast along one axis."""
    return values.reshape([-1 if a == axis else 1 for a in range(ndim)])
