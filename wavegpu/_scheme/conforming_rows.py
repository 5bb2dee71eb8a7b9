"""The tables that the kernels read on rows that follow surfaces."""

from dataclasses import dataclass
from functools import cached_property

from wavegpu._basics.types import Array
from wavegpu._discretisation.conforming_grid import ConformingGrid
from wavegpu._grid.curvilinear import CurvilinearBlock, Matrices
from wavegpu._grid.layering import Layering
from wavegpu._grid.subdomain import Subdomain
from wavegpu._numerics.boxes import slices


@dataclass(frozen=True, eq=False)
class ConformingRows:
    """The rows of a curvilinear block, cut to a subdomain's window."""

    conforming: ConformingGrid
    block: CurvilinearBlock
    subdomain: Subdomain
    is_tilted: bool  # whether the medium is, so that values are also interpolated along z

    @property
    def layering(self) -> Layering:
        """The layers of the whole block, with their absorbers."""
        return self.block.layering

    @property
    def layer_of_row(self) -> Array:
        return self.subdomain.cut_table(self.layering.layer_of_row, 0)

    def depth_shares(self, half: bool) -> Array:
        """Return how far down its layer each row, or each half row, lies: from 0 at the top to 1 at the bottom."""
        return self.subdomain.cut_table(self.layering.shares(half), 0)

    @cached_property
    def vertical_operators(self) -> list[Matrices]:
        """The matrices along z for the velocities' update, and for the stresses'.

        Each list has the four derivatives of `CurvilinearBlock.vertical_derivatives`. In a tilted medium there follow
        the interpolations to the nodes and from them.
        """
        interpolations = self.block.vertical_interpolations if self.is_tilted else []
        operators = [derivatives + interpolations for derivatives in self.block.vertical_derivatives]
        if self.subdomain.is_whole:
            return operators
        rows = slices(self.subdomain.window)[0]
        return [[matrix[rows, rows] for matrix in matrices] for matrices in operators]

    def metric_planes(self, margin: int) -> Array:
        """Return `CurvilinearBlock.metric_planes` for the window's columns, and `margin` more on either side."""
        columns = (slice(span.start, span.stop + 2 * margin) for span in self.subdomain.window[1:])
        return self.block.metric_planes(margin)[:, :, :, *columns]
