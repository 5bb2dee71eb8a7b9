"""The mesh: all the cells that a run updates."""

from dataclasses import dataclass

from wavegpu._grid.block import Block
from wavegpu._numerics.boxes import Box, box_of, cells_in, with_span


@dataclass(frozen=True, eq=False)
class Mesh:
    """The rows that cover a model, in tiers from the top down. A tier is a run of rows with columns of its own.

    Each tier has a block, with all the rows and with that tier's columns. So all tiers number their rows alike, and
    share their operators along z. A tier stores and updates only its own rows of its block.
    """

    blocks: tuple[Block, ...]
    cuts: tuple[int, ...] = ()  # the first row of each tier but the top one, counted without the absorber above

    def rows_of(self, tier: int) -> range:
        """Return a tier's rows, as indices of its block."""
        down = self.blocks[tier].axes[0]
        starts = [0, *(down.padding[0] + cut for cut in self.cuts), down.size]
        return range(starts[tier], starts[tier + 1])

    def cells_of(self, tier: int) -> Box:
        """Return a tier's cells, as a box of its block."""
        return with_span(box_of(self.blocks[tier].shape), 0, self.rows_of(tier))

    def neighbours_of(self, tier: int) -> list[int]:
        """Return the numbers of the tiers above and below one."""
        return [other for other in (tier - 1, tier + 1) if 0 <= other < len(self.blocks)]

    @property
    def cell_count(self) -> int:
        """The number of cells in all the tiers, with their absorbers."""
        return sum(cells_in(self.cells_of(tier)) for tier in range(len(self.blocks)))
