"""A finer mesh under a free surface (Kosloff et al. 2010, eq. 9)."""

from dataclasses import dataclass

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array


@dataclass(frozen=True)
class Stretch:
    """Thinner rows under a free surface, which grow smoothly to the grid's spacing. Pass it as `stretch=`.

    Args:
        points: how many rows are thinner; at least 4.
        factor: the thickness of the top row, as a share of the spacing. The time step shrinks by about as much.
    """

    points: int = 50
    factor: float = 0.1

    def __post_init__(self) -> None:
        checks.whole_number("points", self.points, 4)
        if not 0 < checks.finite("factor", self.factor) <= 1:
            raise ValueError(f"factor={self.factor} must lie above 0 and be at most 1: it shrinks the top cell.")

    @property
    def _cells(self) -> int:
        """The depth of the stretched rows in unstretched cells. It is whole, so that deeper nodes stay in place."""
        return round((1 + self.factor) / 2 * self.points)

    def _depth_and_cell_size(self, index: Array) -> tuple[Array, Array]:
        """Return the depth of each row index and its derivative by the index, both in unstretched cells.

        A smooth bump is added to eq. 9, so that the stretched rows end at a whole number of cells.
        """
        alpha = self.factor
        angle = np.pi * np.clip(index / self.points, 0, 1)
        bump = self._cells / self.points - (1 + alpha) / 2
        depth = (1 + alpha) / 2 * angle - (1 - alpha) / 2 * np.sin(angle)
        depth += bump * (angle - 2 / 3 * np.sin(2 * angle) + np.sin(4 * angle) / 12)
        cell_size = (1 + alpha) / 2 - (1 - alpha) / 2 * np.cos(angle) + bump * 8 / 3 * np.sin(angle) ** 4
        rows_outside = index - angle * self.points / np.pi  # there the mapping goes on in a straight line
        return depth * self.points / np.pi + cell_size * rows_outside, cell_size

    def _index_at(self, depth: Array) -> Array:
        """Return the fractional row index at each depth, which is in unstretched cells."""
        table_indices = np.linspace(0, self.points, 8 * self.points + 1)
        table_depths, _ = self._depth_and_cell_size(table_indices)
        index = np.interp(depth, table_depths, table_indices)
        for _step in range(3):  # Newton's method
            depth_at_index, cell_size = self._depth_and_cell_size(index)
            index = index + (depth - depth_at_index) / cell_size
        return index
