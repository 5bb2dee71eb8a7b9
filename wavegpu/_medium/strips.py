"""Resampling a strip of the grid alone. It gets the values that it has when the whole is resampled."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from wavegpu._basics.communicator import Communicator
from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import PML
from wavegpu._descriptions.model import Model
from wavegpu._grid.axis import Axis, Grid
from wavegpu._medium.block_medium import CONTRAST_RADIUS, BlockMedium
from wavegpu._medium.distributed_medium import DistributedMedium
from wavegpu._numerics.boxes import with_span

UNIT = 4  # nodes. The fastest speeds are taken over blocks of as many
RIM = CONTRAST_RADIUS + 4  # nodes around a strip that the limit of the time step looks at

# Cells of the coarser grid over which a cut is felt: by the low-pass, by the nearest solid to each fluid sample that
# it takes in, and by the lifting of what rings.
FELT = 8 * (1 + math.sqrt(3)) + 3


def some_nodes(axis: Axis, nodes: range) -> Axis:
    """At a cut, the model continues outward as it does into an absorber; or it wraps, if the axis does."""
    low, high = axis.ends
    cut = low if axis.periodic else PML()
    ends = (cut if nodes.start else low, cut if nodes.stop < axis.nodes else high)
    return replace(axis, nodes=len(nodes), origin=axis.origin + axis.spacing * nodes.start, ends=ends)


@dataclass(frozen=True)
class Crop:
    samples: slice | Array  # of the model, along axis 1
    start: int  # the sample at whose place the first of them is put
    grid: Grid  # to resample those to
    kept: slice  # of that grid's nodes


@dataclass(frozen=True)
class Strip:
    """This rank's."""

    communicator: Communicator
    strips: tuple[range, ...]

    @classmethod
    def of(cls, communicator: Communicator, grid: Grid) -> "Strip | None":
        """None for a process by itself. On a narrow grid, some strips are empty."""
        if communicator.size == 1:
            return None
        starts = [grid[1].nodes * rank // communicator.size // UNIT * UNIT for rank in range(communicator.size)]
        return cls(communicator, tuple(range(*ends) for ends in pairwise([*starts, grid[1].nodes])))

    @property
    def nodes(self) -> range:
        """With its rim."""
        return self._widened(self.strips[self.communicator.rank], RIM)

    def _widened(self, nodes: range, by: int) -> range:
        return range(max(nodes.start - by, 0), min(nodes.stop + by, self.strips[-1].stop))

    def crop(self, model: Model, grid: Grid) -> Crop:
        """At an end of a periodic axis it also has the other end's samples, where a filter that wraps finds them."""
        ratios, count = np.divide([axis.spacing for axis in grid], model.spacing), model.shape[1]
        felt = FELT * max(*ratios, 1)
        wide = self._widened(self.nodes, math.ceil(felt / ratios[1]))
        first, at_end = math.floor(wide.start * ratios[1]), wide.stop == grid[1].nodes
        last = count if at_end else min(math.ceil((wide.stop - 1) * ratios[1]) + 1, count)
        wrapped = math.ceil(felt) * (grid[1].periodic and ratios[1] != 1)
        before, after = min(wrapped, first) * at_end, min(wrapped, count - last) * (not wide.start)
        samples = np.r_[:before, first:last, count - after : count] if before or after else slice(first, last)
        kept = slice(self.nodes.start - wide.start, self.nodes.stop - wide.start)
        return Crop(samples, first - before, (grid[0], some_nodes(grid[1], wide), *grid[2:]), kept)

    def holding(self, medium: BlockMedium) -> DistributedMedium:
        """From one whose arrays have only this strip's nodes."""
        arrays, held = (
            (medium.on_nodes, medium.cap, medium.vacuum, medium.supplement),
            with_span(medium.nodes, 1, self.nodes),
        )
        return DistributedMedium(medium.grid, *arrays, held, communicator=self.communicator, strips=self.strips)
