"""What a run costs for any way to cut its rows into tiers, and the cheapest of those ways."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import Absorber
from wavegpu._discretisation.tiers import FEWEST_CELLS, FEWEST_ROWS
from wavegpu._grid.axis import Grid

# What a mesh costs, in the cells that a step updates.
SIDE_CELLS, END_ROWS = 24, 24  # of an absorber at a side, and at the top or the bottom
CUT_ROWS = {2: 5, 3: 3}  # by the number of dimensions: a cut costs as much as so many rows of each of its two tiers
TIER_CELLS = 3000  # for planning and setting up each tier

FACTOR_GAP = 0.03  # between the logarithms of the horizontal spacings that tiers may have
TRIED_STEPS = 4  # how many time steps are tried, from that of the cheapest cells to the longest that any tiers allow


class Partition(NamedTuple):
    """Rows that are cut into tiers."""

    cost: float  # the cells, times a frequency that the number of steps goes with
    starts: tuple[int, ...]  # the first row of each tier but the top one
    factors: tuple[float, ...]  # on each tier's horizontal spacing


@dataclass(frozen=True, eq=False)
class RowCosts:
    """The rows of a mesh, as far as they bear on its cost."""

    grid: Grid  # the regular one
    along_z: Array  # for each row: its fastest speed over its spacing
    across: Array  # the same over the regular grid's horizontal spacing

    def cells_in_a_row(self, factor: Array) -> Array:
        """Return the cells in a row, with its absorbers, if the horizontal spacing is `factor` times the grid's."""
        cells = np.ones(np.shape(factor))
        for axis in self.grid[1:]:
            absorbers = 2 * SIDE_CELLS * isinstance(axis.ends[0], Absorber)
            cells *= np.maximum(axis.nodes / factor, min(axis.nodes, FEWEST_CELLS)) + absorbers
        return cells

    @property
    def _absorber_rows(self) -> list[int]:
        return [END_ROWS * isinstance(end, Absorber) for end in self.grid[0].ends]

    @property
    def plain_cells(self) -> float:
        """The cells of a single tier that has the regular grid's columns."""
        return (len(self.across) + sum(self._absorber_rows)) * float(self.cells_in_a_row(np.ones(())))

    @property
    def plain_cost(self) -> float:
        """The cost of that tier."""
        return (self.plain_cells + TIER_CELLS) * float(self._frequencies(self.along_z, self.across).max())

    def _frequencies(self, along_z: Array, across: Array) -> Array:
        return np.asarray(np.sqrt(along_z**2 + (len(self.grid) - 1) * across**2))

    def cheapest(self, widest: Array, may_start: Array) -> Partition:
        """Return the cheapest tiers, given the largest factor that each row allows and the rows that may begin one."""
        widest = np.exp(FACTOR_GAP * np.floor(np.log(widest) / FACTOR_GAP + 1e-9))
        starts = self._candidates(widest, may_start)
        ends = np.r_[starts[1:], len(widest)]
        count = len(starts)

        # These arrays are (first, last): of a tier that reaches from one run of rows between candidates to another.
        is_within = np.triu(np.ones((count, count), bool))
        factors = np.minimum.accumulate(np.where(is_within, np.minimum.reduceat(widest, starts), np.inf), axis=1)
        along_z, across = (np.maximum.reduceat(rates, starts) for rates in (self.along_z, self.across))
        frequencies = np.zeros((count, count))
        for run in range(count):
            holding = (slice(run + 1), slice(run, None))
            in_run = self._frequencies(along_z[run], across[run] / factors[holding])
            frequencies[holding] = np.maximum(frequencies[holding], in_run)
        above, below = np.full((2, count), float(CUT_ROWS[len(self.grid)]))
        above[0], below[-1] = self._absorber_rows
        rows = ends - starts[:, None]
        cells = (rows + above[:, None] + below) * self.cells_in_a_row(factors) + TIER_CELLS
        cells[rows < min(FEWEST_ROWS, len(widest))] = np.inf

        partitions: list[Partition] = []
        limit = np.inf  # on the frequency
        while len(partitions) < TRIED_STEPS and (tiers := _fewest_cells(np.where(frequencies < limit, cells, np.inf))):
            first, last = np.array(tiers).T
            limit = 0.93 * frequencies[first, last].max()
            cost = cells[first, last].sum() * frequencies[first, last].max()
            partitions.append(Partition(cost, tuple(starts[first[1:]].tolist()), tuple(factors[first, last].tolist())))
        return min(partitions)

    @staticmethod
    def _candidates(widest: Array, may_start: Array) -> Array:
        """Return row 0 and the rows worth a cut: on each side, the nearest allowed one to a change of the factor."""
        allowed = np.flatnonzero(may_start)
        changes = 1 + np.flatnonzero(np.diff(widest))
        wanted = np.r_[changes, changes + FEWEST_ROWS // 2]
        nearest = np.r_[np.searchsorted(allowed, wanted), np.searchsorted(allowed, changes, "right") - 1]
        return np.unique(np.r_[0, allowed[nearest[(nearest >= 0) & (nearest < len(allowed))]]])


def _fewest_cells(cells: Array) -> list[tuple[int, int]]:
    """Return the first and the last run of each tier, such that the tiers' `cells` add up to the least.

    There are none if every way has infinitely many.
    """
    least = np.zeros(len(cells) + 1)  # for the rows above each run
    firsts = []
    for last in range(len(cells)):
        totals = least[: last + 1] + cells[: last + 1, last]
        firsts.append(int(totals.argmin()))
        least[last + 1] = totals[firsts[-1]]
    tiers = []
    end = len(cells) if np.isfinite(least[-1]) else 0
    while end:
        tiers.append((firsts[end - 1], end - 1))
        end = firsts[end - 1]
    return tiers[::-1]
