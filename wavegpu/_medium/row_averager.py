"""Means on the lattices of a layer's rows, which are interpolated from those on level rows."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from wavegpu._basics.resident import place_of
from wavegpu._basics.traced import Assembly, plain
from wavegpu._basics.types import Array
from wavegpu._medium.floors import LOCAL_UNDERSHOOT
from wavegpu._medium.lattices import NODES, AxisPairs, CartesianAverager, Lattice
from wavegpu._numerics.arrays import is_constant, row_blocks

TAPS = 6  # of the polynomial that takes level rows to a layer's row
_TAP_OFFSETS = range(1 - TAPS // 2, 1 + TAPS // 2)  # from the level row just above it
_TAP_ABOVE = TAPS // 2 - 1
_TAP_BELOW = TAPS // 2


@dataclass(frozen=True, eq=False)
class RowTaps:
    """The level rows that make some of a layer's rows. The arrays are (row, column...)."""

    taps: list[Array]
    shares: Array  # how far each row lies below the level row above it, from 0 to 1

    @classmethod
    def at(cls, places: Array, count: int) -> "RowTaps":
        """Return those for rows at some fractional places among `count` level rows."""
        places = np.clip(places, 0, count - 1)
        above = np.floor(places).astype(int)
        return cls([np.clip(above + offset, 0, count - 1) for offset in _TAP_OFFSETS], places - above)

    @cached_property
    def _weights(self) -> list[Array]:
        """Each tap's weight in Lagrange's polynomial."""
        distances = {offset: self.shares - offset for offset in _TAP_OFFSETS}
        return [
            reduce(np.multiply, (distances[other] / (offset - other) for other in _TAP_OFFSETS if other != offset))
            for offset in _TAP_OFFSETS
        ]

    def interpolate(self, values: Array) -> Array:
        """Return the polynomial through an array's level rows. It may ring down to a share of their lowest value.

        Where any of them is infinite, as a fluid's compliance is, the nearest is taken.
        """
        samples = [np.take_along_axis(values, tap, 0) for tap in self.taps]
        with np.errstate(invalid="ignore"):
            polynomial = reduce(np.add, map(np.multiply, self._weights, samples))
            polynomial = np.maximum(polynomial, LOCAL_UNDERSHOOT * reduce(np.minimum, samples))
        if np.isfinite(plain(polynomial)).all():
            return polynomial
        nearest = np.where(self.shares > 0.5, samples[_TAP_BELOW], samples[_TAP_ABOVE])
        return np.where(np.isfinite(plain(polynomial)), polynomial, nearest)

    def interpolate_linearly(self, values: Array) -> Array:
        """Return an array between the two nearest of its level rows."""
        above = np.take_along_axis(values, self.taps[_TAP_ABOVE], 0)
        below = np.take_along_axis(values, self.taps[_TAP_BELOW], 0)
        return above + self.shares * (below - above)


@dataclass(frozen=True, eq=False)
class RowAverager:
    """The `Averager` of a layer's rows. Means on level rows are taken twice as densely as they are band-limited."""

    on_level_rows: CartesianAverager
    kept: slice  # those of its columns along axis 1 that the rows have
    shape: tuple[int, ...]  # of the rows
    places: Callable[[slice, Lattice], Array]  # returns where some of the rows of a lattice lie among the level rows

    def means(self, values: Array, lattices: Collection[Lattice], least: float = 0.0) -> dict[Lattice, Array]:
        if is_constant(values):
            return dict.fromkeys(lattices, np.broadcast_to(values.flat[0], self.shape))
        means = {}
        for across in dict.fromkeys(map(_horizontal, lattices)):
            on_level_rows = self.on_level_rows.means(values, [across, (0, *across)], least)
            count = len(on_level_rows[across])
            in_turns = np.arange(2 * count).reshape(2, count).T.ravel()
            dense = np.concatenate([level[:, self.kept] for level in on_level_rows.values()]).take(in_turns, 0)
            for lattice in (lattice for lattice in lattices if _horizontal(lattice) == across):
                means[lattice] = np.maximum(self._at_rows(RowTaps.interpolate, dense, lattice, density=2), least)
        return means

    def structure_tensor(self, values: Array) -> AxisPairs:
        return {
            pair: self._at_rows(RowTaps.interpolate_linearly, entry[:, self.kept], NODES, density=1)
            for pair, entry in self.on_level_rows.structure_tensor(values).items()
        }

    def _at_rows(
        self, interpolate: Callable[[RowTaps, Array], Array], values: Array, lattice: Lattice, density: int
    ) -> Array:
        """Return an array at the rows of a lattice. It has `density` rows for each level row."""
        assembly = Assembly(self.shape, values.dtype, place_of(plain(values)))
        for rows in row_blocks(self.shape, place=values):
            assembly[rows] = interpolate(RowTaps.at(density * self.places(rows, lattice), len(values)), values)
        return assembly.whole()


def _horizontal(lattice: Lattice) -> Lattice:
    return tuple(axis for axis in lattice if axis)
