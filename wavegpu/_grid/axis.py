"""The axes of the solver's grid: the model's nodes, or resampled ones, with the absorbers around them."""

from dataclasses import dataclass

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import Absorber, Side
from wavegpu._descriptions.stretch import Stretch
from wavegpu._grid.super_grid import SuperGrid


def stagger(half: bool) -> float:
    """Return how many cells beyond its node a sample lies: 0.5 if it is between the nodes, and else 0."""
    return 0.5 if half else 0.0


@dataclass(frozen=True)
class Axis:
    """One axis of a block. Indices count from the outer edge of the low absorber, and lengths are in metres."""

    nodes: int  # how many evenly spaced nodes cover the model
    spacing: float
    origin: float  # the position of the first of them
    ends: tuple[Side, Side]  # low and high
    stretch: Stretch | None = None  # only below a free surface, where no absorber comes first
    end_spacings: tuple[float, float] | None = None  # of rows that follow surfaces, whose `spacing` is only a mean

    def spacing_at(self, high: bool) -> float:
        """Return the spacing at the low or the high end."""
        if not self.end_spacings:
            return self.spacing
        return self.end_spacings[1 if high else 0]

    @property
    def periodic(self) -> bool:
        return self.ends[0] == "periodic"

    @property
    def padding(self) -> tuple[int, int]:
        """The cells of absorber at the low end and at the high end."""
        low, high = (end._cells if isinstance(end, Absorber) else 0 for end in self.ends)
        return low, high

    @property
    def added(self) -> int:
        """How many more nodes the stretch makes."""
        return self.stretch.points - self.stretch._cells if self.stretch else 0

    @property
    def size(self) -> int:
        """The number of indices, with the stretched rows and the absorbers."""
        return self.nodes + self.added + sum(self.padding)

    def sample_indices(self, half: bool) -> Array:
        """Return the fractional index of every sample of a field that lies on the nodes, or half a cell beyond them."""
        return np.arange(self.size) + stagger(half)

    def index(self, position: Array) -> Array:
        """Return the fractional index at each position within the model."""
        cells = (position - self.origin) / self.spacing
        return self.stretch._index_at(cells) if self.stretch else cells + self.padding[0]

    def cell_size(self, index: Array) -> Array:
        """Return the metres per index at each fractional index. A stretch shrinks cells; a super-grid grows them."""
        relative_sizes = self.stretch._depth_and_cell_size(index)[1] if self.stretch else np.ones(np.shape(index))
        sizes = self.spacing * relative_sizes
        for end, depth in zip(self.ends, self.depths(index), strict=True):
            if isinstance(end, SuperGrid):
                sizes = sizes / end.compression(depth)
        return sizes

    def depths(self, index: Array) -> tuple[Array, Array]:
        """Return how many cells each index lies beyond the low end of the model, and beyond its high end."""
        low, high = self.padding
        return low - index, index - (self.size - 1 - high)

    def model_node(self, index: Array) -> Array:
        """Return the node whose material each cell has. The model continues outward through the absorbers."""
        if self.periodic:
            return index % self.nodes
        return np.clip(index - self.padding[0], 0, self.nodes + self.added - 1)


Grid = tuple[Axis, ...]  # (z, x) or (z, y, x)


def shape_of(grid: Grid) -> tuple[int, ...]:
    """Return the shape of a grid's arrays, with its absorbers."""
    return tuple(axis.size for axis in grid)
