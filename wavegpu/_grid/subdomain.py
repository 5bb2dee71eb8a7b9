"""The part of a block that one solver runs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._grid.block import Block
from wavegpu._numerics.boxes import Box, box_of, relative_to, shape_of, slices

IndexRange = tuple[int, int]  # the first index along an axis, and the one after the last


@dataclass(frozen=True, eq=False)
class Subdomain:
    """A window on a block: the cells that one GPU or rank updates, and the halo that those read.

    A solver's arrays cover the window. Where a run has one tier and is not cut up, that is the whole block.
    """

    block: Block
    window: Box  # in the block's indices
    boxes: tuple[Box, ...]  # the cells that each subdomain of the block owns
    number: int  # this subdomain's index in `boxes`
    # For each subdomain: the cells of this block that the tiers above and below read where that subdomain runs.
    read_across_cuts: tuple[tuple[Box, ...], ...] = ()

    @classmethod
    def whole(cls, block: Block) -> "Subdomain":
        """Return the subdomain that owns every cell of a block."""
        cells = box_of(block.shape)
        return cls(block, cells, (cells,), 0)

    @property
    def is_whole(self) -> bool:
        """Whether it owns every cell of the block, and so has no halo."""
        return self.owned == box_of(self.block.shape)

    @property
    def owned(self) -> Box:
        """The cells that it updates, in the block's indices."""
        return self.boxes[self.number]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape of the window."""
        return shape_of(self.window)

    def local(self, box: Box) -> Box:
        """Return a box of the block in the window's indices."""
        return relative_to(self.window, box)

    def cut_table(self, table: Array, axis: int) -> Array:
        """Return the window's part of a table whose last index runs along an axis of the block."""
        return table[..., slices(self.window)[axis]]

    def cut_range(self, indices: IndexRange, axis: int) -> IndexRange:
        """Return the window's part of a range of the block's indices. An empty range lies at the window's end."""
        size = self.shape[axis]
        low, high = np.clip(np.subtract(indices, self.window[axis].start), 0, size).tolist()
        return (low, high) if low < high else (size, size)
