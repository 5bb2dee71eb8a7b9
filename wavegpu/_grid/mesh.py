"""The mesh: all the cells that a run updates."""

import math
from dataclasses import dataclass

from wavegpu._grid.block import Block
from wavegpu._grid.layering import Interface


@dataclass(frozen=True, eq=False)
class Mesh:
    """The blocks that cover a model, from the top down. Each has its own axes, and so its own spacing."""

    blocks: tuple[Block, ...]

    @property
    def cell_count(self) -> int:
        """The number of cells in all the blocks, with their absorbers."""
        return sum(math.prod(block.shape) for block in self.blocks)

    @property
    def interfaces(self) -> list[Interface]:
        """The horizons at which rows are coupled, from the top down."""
        return [interface for block in self.blocks for interface in block.interfaces]
