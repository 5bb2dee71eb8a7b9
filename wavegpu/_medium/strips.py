"""Sharing the resampling among ranks. Each makes a strip, with the values that it has when the whole is resampled."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wavegpu._basics.communicator import Communicator
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._grid.axis import Grid, cut_axis
from wavegpu._medium.block_medium import CONTRAST_RADIUS, BlockMedium
from wavegpu._medium.distributed_medium import DistributedMedium
from wavegpu._medium.jump_steps import REACH
from wavegpu._numerics.boxes import with_span

# The active regions take the fastest speed over tiles of this many nodes a side, so strips begin at its multiples.
SPEED_TILE = 4
RIM = CONTRAST_RADIUS + 4  # nodes around a strip that the limit of the time step looks at

# Cells of the coarser grid over which a cut is felt: by the low-pass, by the nearest solid to each fluid sample that
# it takes in, by the verdict on jumps, and by the lifting of what rings.
RESAMPLING_RADIUS = 8 * (1 + math.sqrt(3)) + REACH + 3


@dataclass(frozen=True)
class Crop:
    """What a rank resamples to get its strip and rim. Indices run along axis 1."""

    samples: slice | Array  # those of the model that it needs
    start: int  # the model's sample at whose place the first of them is put
    grid: Grid  # to which they are resampled
    kept: slice  # the nodes of that grid that are the strip and its rim


@dataclass(frozen=True)
class RankStrips:
    """The nodes along axis 1 that each rank resamples. The methods speak of this rank's strip."""

    communicator: Communicator
    strips: tuple[range, ...]  # by rank. On a narrow grid, some are empty

    @classmethod
    def of(cls, communicator: Communicator, grid: Grid) -> "RankStrips | None":
        """Return strips of about equal width, or None for a process by itself."""
        if communicator.size == 1:
            return None
        even_starts = (grid[1].nodes * rank // communicator.size for rank in range(communicator.size))
        starts = [start // SPEED_TILE * SPEED_TILE for start in even_starts]
        return cls(communicator, tuple(range(start, stop) for start, stop in pairwise([*starts, grid[1].nodes])))

    @property
    def nodes(self) -> range:
        """The nodes of this rank's strip and of its rim."""
        return self._widened(self.strips[self.communicator.rank], RIM)

    def _widened(self, nodes: range, by: int) -> range:
        return range(max(nodes.start - by, 0), min(nodes.stop + by, self.strips[-1].stop))

    def crop(self, model: Model, grid: Grid) -> Crop:
        """Return the samples of a model that this rank needs for its nodes of a grid.

        At an end of a periodic axis they include samples of the other end, put where a filter that wraps finds them.
        """
        ratios = np.divide([axis.spacing for axis in grid], model.spacing)
        samples_per_node = ratios[1]
        sample_count = model.shape[1]
        radius = RESAMPLING_RADIUS * max(*ratios, 1)  # in samples
        resampled = self._widened(self.nodes, math.ceil(radius / samples_per_node))
        is_at_start = resampled.start == 0
        is_at_end = resampled.stop == grid[1].nodes

        first = math.floor(resampled.start * samples_per_node)
        end = sample_count if is_at_end else min(math.ceil((resampled.stop - 1) * samples_per_node) + 1, sample_count)
        wrapped = math.ceil(radius) if grid[1].periodic and samples_per_node != 1 else 0
        from_start = min(wrapped, first) if is_at_end else 0
        from_end = min(wrapped, sample_count - end) if is_at_start else 0
        samples: slice | Array = slice(first, end)
        if from_start or from_end:
            samples = np.r_[:from_start, first:end, sample_count - from_end : sample_count]

        kept = slice(self.nodes.start - resampled.start, self.nodes.stop - resampled.start)
        return Crop(samples, first - from_start, (grid[0], cut_axis(grid[1], resampled), *grid[2:]), kept)

    def distributed(self, medium: BlockMedium) -> DistributedMedium:
        """Return the medium of all ranks, given one whose arrays hold only this rank's strip and rim."""
        stored_nodes = with_span(medium.nodes, 1, self.nodes)
        return DistributedMedium(
            medium.grid,
            medium.on_nodes,
            medium.supplement,
            stored_nodes,
            communicator=self.communicator,
            strips=self.strips,
        )
