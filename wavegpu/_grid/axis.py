"""The axes of the solver's grid: the model's nodes, or resampled ones, with the absorbers around them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import PML, Absorber, Side
from wavegpu._descriptions.stretch import Stretch
from wavegpu._grid.grading import Grading
from wavegpu._grid.super_grid import SuperGrid
from wavegpu._numerics import sbp
from wavegpu._numerics.mirrors import Symmetry


def stagger(half: bool) -> float:
    """Return how many cells beyond its node a sample lies: 0.5 if it is between the nodes, and else 0."""
    return 0.5 if half else 0.0


@dataclass(frozen=True)
class Axis:
    """One axis of a block. Indices count from the outer edge of the low absorber, and lengths are in metres."""

    nodes: int  # how many nodes cover the model. They are evenly spaced, unless there is a grading
    spacing: float
    origin: float  # the position of the first of them
    ends: tuple[Side, Side]  # low and high
    stretch: Stretch | None = None  # only below a free surface, where no absorber comes first
    end_spacings: tuple[float, float] | None = None  # of rows that follow surfaces, whose `spacing` is only a mean
    grading: Grading | None = None  # of the rows of a Cartesian block, in units of the spacing
    coarsest: "Axis | None" = None  # that of the coarsest tier, whose PML or sponge a finer tier has too
    # Whether it ends on the free sides of a solid, with SBP boundary operators. Its outermost nodes then crowd towards
    # those sides, and lie inward of where `origin` and `position` have them.
    crowded: bool = False

    def spacing_at(self, high: bool) -> float:
        """Return the spacing at the low or the high end."""
        if self.end_spacings:
            return self.end_spacings[1 if high else 0]
        return self.spacing * self.grading.sizes[-1 if high else 0] if self.grading else self.spacing

    def position(self, node: Array | float) -> Array:
        """Return where some fractional nodes lie, as if there were no stretch and no absorbers."""
        return self.origin + self.spacing * (self.grading.depth(node) if self.grading else np.asarray(node))

    @property
    def length(self) -> float:
        """The metres from the first node to the last."""
        return self.spacing * float(self.grading.depth(self.nodes - 1) if self.grading else self.nodes - 1)

    @cached_property
    def positions_with_absorbers(self) -> tuple[Array, Array]:
        """A fine table of indices and of the positions that they stand for, out to beyond the absorbers' far ends."""
        steps = 8  # for each cell
        indices = np.arange(-2 * steps, (self.size + 2) * steps + 1) / steps
        lengths = self.cell_size(indices[1:] - 0.5 / steps) / steps
        first_node = (2 + self.padding[0]) * steps
        before, after = np.cumsum(lengths[:first_node][::-1])[::-1], np.cumsum(lengths[first_node:])
        return indices, self.origin + np.r_[-before, 0, after]

    @property
    def sbp_operators(self) -> sbp.SbpOperators:
        """The nodes and the operators of a crowded axis."""
        return sbp.finite_difference_layer(self.nodes - 1, True, True)

    def norms(self, half: bool) -> Array:
        """Return the spacings that each node, or each half point, stands for. Only crowded ones differ from 1."""
        if not self.crowded:
            return np.ones(self.nodes)
        return np.r_[self.sbp_operators.Q, 0] if half else self.sbp_operators.P

    def cell_norms(self, symmetry: Symmetry) -> Array:
        """Return the share of a regular cell that each index stands for. A node on a mirror has half of one."""
        return self.norms(symmetry.half) if self.crowded else symmetry.cell_fractions(self.size)

    def crowded_indices(self, half: bool) -> Array:
        """Return the fractional indices at which the nodes, or the half points, of a crowded axis really lie."""
        return sbp.SHIFT + (self.sbp_operators.halves if half else self.sbp_operators.nodes)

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
        if self.grading:
            cells = self.grading.position(cells)
        return self.stretch._index_at(cells) if self.stretch else cells + self.padding[0]

    def cell_size(self, index: Array) -> Array:
        """Return the metres per index at each fractional index. A stretch shrinks cells; a super-grid grows them."""
        relative_sizes = self.stretch._depth_and_cell_size(index)[1] if self.stretch else np.ones(np.shape(index))
        if self.grading:
            relative_sizes = self.grading.size(index - self.padding[0])
        return self.spacing * relative_sizes / self.compression_in_absorbers(index)

    def compression_in_absorbers(self, index: Array) -> Array:
        """Return the size of the model's outermost cell over that at each index. It is 1 outside super-grid layers."""
        compression = np.ones(np.shape(index))
        for end, depth in zip(self.ends, self.depths(index), strict=True):
            if isinstance(end, SuperGrid):
                compression *= end.compression(depth)
        return compression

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


def cut_axis(axis: Axis, nodes: range) -> Axis:
    """Return the axis of a range of nodes. At a cut the model continues as into an absorber, unless the axis wraps."""
    low, high = axis.ends
    cut = low if axis.periodic else PML()
    ends = (cut if nodes.start > 0 else low, cut if nodes.stop < axis.nodes else high)
    grading = axis.grading and axis.grading.starting_at(nodes.start)
    return replace(
        axis, nodes=len(nodes), origin=float(axis.position(nodes.start)), ends=ends, grading=grading, crowded=False
    )


def shape_of(grid: Grid) -> tuple[int, ...]:
    """Return the shape of a grid's arrays, with its absorbers."""
    return tuple(axis.size for axis in grid)
