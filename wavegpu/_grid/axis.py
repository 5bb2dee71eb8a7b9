"""The solver's grid: the model's nodes, or resampled ones, with the absorbers around them."""

from dataclasses import dataclass

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import Absorber, Side
from wavegpu._descriptions.stretch import Stretch
from wavegpu._grid.super_grid import SuperGrid


@dataclass(frozen=True)
class Axis:
    """One axis. Indices count from the outer edge of the low absorber."""

    nodes: int  # evenly spaced ones that cover the model
    spacing: float
    origin: float  # position of the first of them
    ends: tuple[Side, Side]
    stretch: Stretch | None = None  # only below a free surface, where no absorber comes first
    end_spacings: tuple[float, float] | None = None  # of rows that follow surfaces, whose `spacing` is only a mean

    def spacing_at(self, high: bool) -> float:
        return self.end_spacings[high] if self.end_spacings else self.spacing

    @property
    def periodic(self) -> bool:
        return self.ends[0] == "periodic"

    @property
    def padding(self) -> tuple[int, int]:
        low, high = (end._cells if isinstance(end, Absorber) else 0 for end in self.ends)
        return low, high

    @property
    def added(self) -> int:
        """How many more nodes the stretch makes."""
        return self.stretch.points - self.stretch._cells if self.stretch else 0

    @property
    def size(self) -> int:
        return self.nodes + self.added + sum(self.padding)

    def index(self, position: Array) -> Array:
        cells = (position - self.origin) / self.spacing
        return self.stretch._index_at(cells) if self.stretch else cells + self.padding[0]

    def cell_size(self, index: Array) -> Array:
        sizes = self.spacing * (
            self.stretch._depth_and_cell_size(index)[1] if self.stretch else np.ones(np.shape(index))
        )
        for end, depth in zip(self.ends, self.depths(index), strict=True):
            sizes = sizes / end.compression(depth) if isinstance(end, SuperGrid) else sizes
        return sizes

    def depths(self, index: Array) -> tuple[Array, Array]:
        """How many cells each index lies beyond the low and the high end of the model."""
        low, high = self.padding
        return low - index, index - (self.size - 1 - high)

    def model_node(self, index: Array) -> Array:
        """The node whose material a cell has: the model continues outward through the absorbers."""
        if self.periodic:
            return index % self.nodes
        return np.clip(index - self.padding[0], 0, self.nodes + self.added - 1)


Grid = tuple[Axis, ...]


def shape_of(grid: Grid) -> tuple[int, ...]:
    return tuple(axis.size for axis in grid)
