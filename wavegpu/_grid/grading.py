"""Rows whose spacing changes smoothly with depth."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.ndimage
from numpy.lib.stride_tricks import sliding_window_view

from wavegpu._basics.resident import array_on, as_array
from wavegpu._basics.types import Array

GROWTH = 0.15  # the most by which a row is thicker than its neighbour, as a share of that
SMOOTHING_ROWS = 1.5  # over which a change of that growth is spread
EVEN_ROWS = 2  # at each end, which are evenly spaced as a PML needs them
_MARGIN = 2  # the rows beyond the last coefficient from which on the spacing is constant
_STEPS_PER_ROW = 4  # in the tables from which a grading is made


def envelope(depths: Array, limits: Array, slope: float) -> Array:
    """Return the largest function of depth that stays below `limits` and is nowhere steeper than `slope`."""
    ramp = slope * depths
    from_above = np.minimum.accumulate(limits - ramp) + ramp
    from_below = np.minimum.accumulate((limits + ramp)[::-1])[::-1] - ramp
    return np.minimum(from_above, from_below)


@dataclass(frozen=True, eq=False)
class RowLimits:
    """The spacing that rows may have at some depths, made so smooth that rows can follow it. All is in metres."""

    depths: Array  # rising from 0 to the thickness that the rows fill
    spacings: Array

    @classmethod
    def below(cls, depths: Array, spacings: Array) -> "RowLimits":
        """Return smooth limits that stay below any others."""
        steep = cls(depths, envelope(depths, spacings, GROWTH))
        rows = np.linspace(0, steep.rows, 2 + int(_STEPS_PER_ROW * steep.rows))
        depths = steep.depth_at(rows)
        logs = np.log(np.interp(depths, steep.depths, steep.spacings))
        width = SMOOTHING_ROWS * _STEPS_PER_ROW
        logs = scipy.ndimage.minimum_filter1d(logs, int(2 * width + 1), mode="mirror")
        return cls(depths, np.exp(scipy.ndimage.gaussian_filter1d(logs, width, mode="mirror")))

    @cached_property
    def _rows_above(self) -> Array:
        return np.r_[0, np.cumsum(2 * np.diff(self.depths) / (self.spacings[1:] + self.spacings[:-1]))]

    @property
    def rows(self) -> float:
        """How many rows of these spacings fill the thickness."""
        return float(self._rows_above[-1])

    def depth_at(self, rows: Array) -> Array:
        """Return the depth that so many rows reach."""
        return np.interp(rows, self._rows_above, self.depths)

    def grading(self, length: float, unit: float) -> "Grading":
        """Return the grading in which `length` rows fill the thickness, with its sizes in a `unit` of metres."""
        last = math.ceil(length)
        positions = np.clip(np.arange(last + 1), min(EVEN_ROWS, last / 2), max(last - EVEN_ROWS, last / 2))
        sizes = np.interp(self.depth_at(positions * self.rows / length), self.depths, self.spacings)
        scale = self.depths[-1] / unit / Grading(tuple(sizes)).depth(length)
        return Grading(tuple((scale * sizes).tolist()))


@dataclass(frozen=True)
class Grading:
    """A smooth map from a position, which counts rows, to a depth. The size of a row is its derivative.

    The size is a cubic B-spline with one coefficient for each row, and is constant beyond the first and the last.
    """

    sizes: tuple[float, ...]
    first: int = 0  # the coefficient at position 0, where the depth is 0

    def starting_at(self, position: int) -> "Grading":
        """Return the same map, with positions and depths counted from one of its rows."""
        return replace(self, first=self.first + position)

    def size(self, position: Array | float) -> Array:
        t, (_, a, b, c, d) = self._piece_at(position)
        return np.asarray(a + t * (2 * b + t * (3 * c + t * 4 * d)))

    def depth(self, position: Array | float) -> Array:
        t, (top, a, b, c, d) = self._piece_at(position)
        return np.asarray(top + t * (a + t * (b + t * (c + t * d))))

    def position(self, depth: Array) -> Array:
        """Return the position at each depth."""
        piece = np.maximum(np.searchsorted(self._pieces[0], depth, "right") - 1, 0)
        top, a, b, c, d = array_on(depth, self._pieces)[:, piece]
        t = (depth - top) / (a + b)
        for _ in range(3):  # Newton's method
            t -= (top - depth + t * (a + t * (b + t * (c + t * d)))) / (a + t * (2 * b + t * (3 * c + t * 4 * d)))
        return as_array(piece - _MARGIN - self.first + t)

    @cached_property
    def _pieces(self) -> Array:
        """The depth under each row as a polynomial, (power, row). The first and the last are straight lines."""
        a, b, c, d = sliding_window_view(np.pad(self.sizes, (_MARGIN + 1, _MARGIN + 1), "edge"), 4).T
        terms = np.array([(a + 4 * b + c) / 6, (c - a) / 4, (a - 2 * b + c) / 6, (d - a + 3 * (b - c)) / 24])
        tops = np.r_[0, np.cumsum(terms.sum(axis=0))[:-1]]
        origin = np.clip(_MARGIN + self.first, 0, len(tops) - 1)
        return np.vstack([tops - tops[origin] - (_MARGIN + self.first - origin) * terms[0, origin], terms])

    def _piece_at(self, position: Array | float) -> tuple[Array, Array]:
        """Return how far each position is into its piece, and the coefficients of that."""
        index = np.asarray(position, float) + (_MARGIN + self.first)
        piece = np.clip(index, 0, self._pieces.shape[1] - 1).astype(int)
        return index - piece, self._pieces[:, piece]
