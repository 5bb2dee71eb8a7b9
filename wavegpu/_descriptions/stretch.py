"""A finer mesh under a free surface (Kosloff et al. 2010, eq. 9)."""

from dataclasses import dataclass

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array


@dataclass(frozen=True)
class Stretch:
    """The first `points` cells below the surface grow smoothly from `factor` times the spacing to all of it.

    The time step shrinks by about `factor` too.
    """

    points: int = 50
    factor: float = 0.1

    def __post_init__(self) -> None:
        checks.whole_number("points", self.points, 4)
        if not 0 < checks.finite("factor", self.factor) <= 1:
            raise ValueError(f"factor={self.factor} must lie above 0 and be at most 1: it shrinks the top cell.")

    @property
    def _cells(self) -> int:
        """The depth of the stretched points, in whole cells, so that deeper nodes are the model's own."""
        return round((1 + self.factor) / 2 * self.points)

    def _depth_and_cell_size(self, index: Array) -> tuple[Array, Array]:
        """Depth, and its derivative, in cells. A smooth bump added to eq. 9 makes the depth whole."""
        alpha, angle = self.factor, np.pi * np.clip(index / self.points, 0, 1)
        bump = self._cells / self.points - (1 + alpha) / 2
        depth = (1 + alpha) / 2 * angle - (1 - alpha) / 2 * np.sin(angle)
        depth += bump * (angle - 2 / 3 * np.sin(2 * angle) + np.sin(4 * angle) / 12)
        slope = (1 + alpha) / 2 - (1 - alpha) / 2 * np.cos(angle) + bump * 8 / 3 * np.sin(angle) ** 4
        return depth * self.points / np.pi + slope * (index - angle * self.points / np.pi), slope

    def _index_at(self, depth: Array) -> Array:
        table = np.linspace(0, self.points, 8 * self.points + 1)
        index = np.interp(depth, self._depth_and_cell_size(table)[0], table)
        for _ in range(3):  # Newton's method
            reached, slope = self._depth_and_cell_size(index)
            index = index + (depth - reached) / slope
        return index
