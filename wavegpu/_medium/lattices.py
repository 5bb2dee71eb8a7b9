"""Band-limited means of a model's samples on each lattice of a staggered grid, and the direction of its layers.

A lattice is known by the axes along which it lies half a cell beyond the nodes.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Protocol

import numpy as np
import scipy.sparse

from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import Absorber
from wavegpu._descriptions.model import Model
from wavegpu._grid.axis import Grid, stagger
from wavegpu._medium.filters import (
    COARSEN,
    Filter,
    LowPass,
    apply_filter,
    apply_filters,
    cell_means,
    in_c_order,
    low_pass,
)
from wavegpu._medium.floors import least_around, raised_to
from wavegpu._medium.jump_steps import shifted
from wavegpu._numerics.arrays import along, apply_along, is_constant
from wavegpu._numerics.sinc import Sinc

Lattice = tuple[int, ...]
NODES: Lattice = ()
AxisPairs = dict[tuple[int, int], Array]  # the entries (a, b) of a symmetric tensor, with a <= b

# A mean may ring down to this share of the least plain mean nearby. Lower floors shorten the time step, and higher
# ones blur a wall.
LEAST_SHARE = 0.6

# The layers' direction is that of the structure tensor, the mean of g g^T for the gradient g of a logarithm. The
# widths of the Gaussians are in cells. A faint and wide one reaches the cells in which the means ring.
GRADIENT_WIDTH, TENSOR_WIDTH = 0.8, 0.5
WIDE, WIDE_SHARE = 3.0, 0.02
SAMPLES_SHARE = 0.5  # of the gradient between samples, which alone shows beds that are thinner than the cells


class Averager(Protocol):
    """Takes arrays of samples to the cells of a grid."""

    def means(self, values: Array, lattices: Collection[Lattice], least: float = 0.0) -> dict[Lattice, Array]:
        """Return the band-limited means of positive samples on some lattices. None of them is below `least`."""

    def structure_tensor(self, values: Array) -> AxisPairs:
        """Return, on the nodes, a tensor whose principal axis is the normal of the layers in some positive samples."""


@dataclass(frozen=True, eq=False)
class CartesianAverager:
    """The `Averager` of a Cartesian grid. Nothing is filtered across `sharp_depths`."""

    model: Model
    grid: Grid
    sinc: Sinc
    sharp_depths: Sequence[float] = ()

    def _places(self, number: int, half: bool) -> Array:
        """Return the fractional nodes along an axis at which the means are taken.

        An absorber continues the outermost cell, which therefore has the model's outermost samples alone.
        """
        axis = self.grid[number]
        places = np.arange(axis.nodes) + stagger(half)
        places[[0, -1]] += [
            sign * self.sinc.radius * isinstance(end, Absorber) for sign, end in zip((-1, 1), axis.ends, strict=True)
        ]
        return places

    @cached_method(6)
    def _low_pass(self, number: int, half: bool) -> LowPass:
        return low_pass(self.model, number, self.grid[number], self.sharp_depths, self._places(number, half), self.sinc)

    @cached_method(6)
    def _cell_means(self, number: int, half: bool) -> Filter:
        return cell_means(self.model, number, self.grid[number], self._places(number, half))

    def means(self, values: Array, lattices: Collection[Lattice], least: float = 0.0) -> dict[Lattice, Array]:
        if is_constant(values):
            return dict.fromkeys(lattices, np.broadcast_to(values.flat[0], [axis.nodes for axis in self.grid]))
        filtered, plain_means = (_on_lattices(values, lattices, by) for by in (self._low_pass, self._cell_means))
        return {
            lattice: raised_to(np.maximum(LEAST_SHARE * least_around(plain_means.pop(lattice)), least), means)
            for lattice, means in filtered.items()
        }

    @cached_property
    def _cell_sizes(self) -> list[Array | float]:
        """The size of the nodes' cells along each axis, over that along the last."""
        down, *across = self.grid
        rows = down.spacing * (down.grading.size(np.arange(down.nodes)) if down.grading else np.ones(1))
        unit = across[-1].spacing
        return [along(rows / unit, 0, len(self.grid)).astype(np.float32), *(axis.spacing / unit for axis in across)]

    def structure_tensor(self, values: Array) -> AxisPairs:
        axes = range(values.ndim)
        to_nodes = [self._low_pass(number, False) for number in axes]
        logs = np.log(values)
        # The logarithm of the low-passed values would ring far more.
        on_nodes = apply_filters(logs, [matrix.of_samples for matrix in to_nodes])
        gradient = [_gaussian(on_nodes, GRADIENT_WIDTH, a) / size for a, size in enumerate(self._cell_sizes)]
        tensor = _outer(gradient)
        if self.grid[-1].spacing > COARSEN.cutoff * self.model.spacing[-1]:
            finest = min(self.model.spacing)
            steps = [
                (shifted(logs, a, 1) - shifted(logs, a, -1)) * (finest / (2 * h))
                for a, h in enumerate(self.model.spacing)
            ]
            in_cells = [self._cell_means(number, False) for number in axes]
            for a, b in tensor:
                tensor[a, b] = tensor[a, b] + SAMPLES_SHARE * apply_filters(steps[a] * steps[b], in_cells)
        return {
            pair: _gaussian(entry, TENSOR_WIDTH) + WIDE_SHARE * _gaussian(entry, WIDE) for pair, entry in tensor.items()
        }


def _on_lattices(
    values: Array, lattices: Collection[Lattice], filter_of: Callable[[int, bool], Filter], axis: int = 0
) -> dict[Lattice, Array]:
    """Return an array filtered to each of some lattices, from `axis` on. Lattices share the passes that they can."""
    if axis == values.ndim:
        return dict.fromkeys(lattices, in_c_order(values))
    filtered: dict[Lattice, Array] = {}
    for half in (False, True):
        if alike := [lattice for lattice in lattices if (axis in lattice) == half]:
            filtered |= _on_lattices(apply_filter(filter_of(axis, half), values, axis), alike, filter_of, axis + 1)
    return filtered


def _outer(vector: Sequence[Array]) -> AxisPairs:
    return {(a, b): vector[a] * vector[b] for a, b in combinations_with_replacement(range(len(vector)), 2)}


def _gaussian(values: Array, width: float, differentiated: int | None = None) -> Array:
    """Return an array blurred by a Gaussian of `width` cells, and differentiated along one axis if that is given."""
    offsets = np.arange(-int(3 * width + 0.5), int(3 * width + 0.5) + 1)
    bell = np.exp(-0.5 * (offsets / width) ** 2)
    for axis, count in enumerate(values.shape):
        taps = offsets * bell / (offsets**2 @ bell) if axis == differentiated else bell / bell.sum()
        rows = np.repeat(np.arange(count), len(offsets))
        columns = np.clip(rows + np.tile(offsets, count), 0, count - 1)
        values = apply_along(scipy.sparse.csr_array((np.tile(taps, count), (rows, columns))), values, axis)
    return in_c_order(values)
