"""Where cells lie in memory, for the compiled back ends."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wavegpu._backends import structs
from wavegpu._backends.bands import Bands
from wavegpu._basics.derived import derived
from wavegpu._basics.types import Array
from wavegpu._grid.block import RowKind
from wavegpu._grid.subdomain import IndexRange
from wavegpu._scheme.scheme import Scheme


@derived
def _bands_of(scheme: Scheme) -> Bands | None:
    return Bands.of(scheme.rows.vertical_operators) if scheme.rows else None


def round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple


def strides_of(shape: tuple[int, ...]) -> tuple[int, ...]:
    """Return the strides, in values, of a contiguous array in C order."""
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


def _next_odd(number: int) -> int:
    return number | 1


@dataclass(frozen=True)
class Layout:
    """How a field's cells and ghost cells lie in a flat buffer. Sizes and offsets count values, not bytes.

    The gap between two rows holds the ghosts after the one and those before the next.
    """

    scheme: Scheme
    align: int  # rows start on a multiple of this
    lanes: int  # the cells in a vector. The boundary zones along x start on a multiple of this
    whole_derivatives: bool  # whether line derivatives are kept for the whole grid
    transfers_vectors: bool = False  # whether ghost rows are filled a vector at a time, and not a cell

    @cached_property
    def margins(self) -> tuple[int, ...]:
        """The ghost cells in front of cell 0, along each axis."""
        return (*[self.scheme.halo_width] * (self.scheme.ndim - 1), self.align // 2)

    @cached_property
    def padded(self) -> tuple[int, ...]:
        """The shape with the ghosts.

        Strides are odd multiples of `align`, so that the rows of a stencil fall into different cache sets.
        """
        depth, *across, width = self.scheme.shape
        ghosts = 2 * self.scheme.halo_width
        row_units = _next_odd(math.ceil(width / self.align) + 1)
        return (depth + ghosts + 1, *(_next_odd(size + ghosts) for size in across), row_units * self.align)

    @cached_property
    def strides(self) -> tuple[int, ...]:
        return strides_of(self.padded)

    @cached_property
    def origin(self) -> int:
        """The offset of cell 0."""
        ghosts = sum(margin * stride for margin, stride in zip(self.margins, self.strides, strict=True))
        return self.align // 2 + ghosts

    @cached_property
    def count(self) -> int:
        """The values in one field's buffer."""
        return self.align + math.prod(self.padded)

    @cached_property
    def extent(self) -> tuple[int, ...]:
        """The shape of the cells that are computed, which has whole vectors along x."""
        return (*self.scheme.shape[:-1], round_up(self.scheme.shape[-1], self.lanes))

    def with_ghosts(self, flat: Array) -> Array:
        """Return a view of a buffer in the shape `padded`."""
        return flat[self.align // 2 :][: math.prod(self.padded)].reshape(self.padded)

    def cells(self, flat: Array) -> Array:
        """Return a view of a buffer in the grid's shape, without the ghosts."""
        spans = zip(self.margins, self.scheme.shape, strict=True)
        return self.with_ghosts(flat)[tuple(slice(margin, margin + size) for margin, size in spans)]

    def offsets(self, indices: Any) -> Array:
        """Return the distances from cell 0 of the cells that have these indices along each axis."""
        terms = (np.asarray(index, np.int64) * stride for index, stride in zip(indices, self.strides, strict=True))
        return sum(terms)  # type: ignore[return-value]

    def boxes(self, regions: Array) -> Array:
        """Return regions, given as (sample, axis, begin and end), as the kernels' Box, with whole vectors along x."""
        boxes = np.zeros((len(regions), 3, 2), np.int32)
        boxes[:, : self.scheme.ndim] = regions
        along_x = boxes[:, self.scheme.ndim - 1]
        along_x[:] = (along_x + np.array([0, self.lanes - 1])) // self.lanes * self.lanes
        return boxes

    def _whole_vectors(self, axis: int, low: int, high: int) -> IndexRange:
        """Return the part of a range that whole vectors cover. If there is none, it lies at the row's end."""
        if axis < self.scheme.ndim - 1:
            return low, high
        low = round_up(low, self.lanes)
        high = high // self.lanes * self.lanes
        return (low, high) if low < high else (self.extent[axis], self.extent[axis])

    @cached_property
    def quiet(self) -> list[IndexRange]:
        """The range along each axis in which no boundary acts.

        A vector that runs past the last cell is left to the boundary zone, where the taper keeps its tail zero.
        """
        absorbers = self.scheme.absorbers
        return [self._whole_vectors(axis, *absorbers.quiet_range(axis)) for axis in range(self.scheme.ndim)]

    def _between_slabs(self, range_along: Callable[[int], IndexRange]) -> tuple[IndexRange, ...]:
        """Return the range between an absorber's two slabs along each axis, in whole vectors."""
        ranges = []
        for axis, size in enumerate(self.scheme.shape):
            low, high = range_along(axis)
            ranges.append(self._whole_vectors(axis, low, self.extent[axis] if high == size else high))
        return tuple(ranges)

    @cached_property
    def unstretched(self) -> tuple[IndexRange, ...]:
        """The range along each axis that lies in neither a CPML nor a super-grid layer."""
        return self._between_slabs(self.scheme.absorbers.range_without_memory)

    def memory_shape(self, axis: int) -> tuple[int, ...]:
        """Return the shape of an absorber's memory variable, which has the two slabs of its axis side by side."""
        low, high = self.unstretched[axis]
        shape = list(self.extent)
        shape[axis] -= high - low
        return tuple(shape)

    def memory_margin(self, axis: int) -> int:
        """Return the values on either side of a memory variable. The scalar CPML reads two cells past a slab."""
        return round_up(2 * strides_of(self.memory_shape(axis))[axis], self.align)  # with a weight of zero

    def memory_count(self, axis: int) -> int:
        """Return the values in the buffer of an absorber's memory variable."""
        return math.prod(self.memory_shape(axis)) + 2 * self.memory_margin(axis)

    @property
    def table_stride(self) -> int:
        """The distance between two rows of `tables`."""
        return round_up(max(self.extent), self.align) + 2 * self.align

    def tables(self, rows: list[Array]) -> Array:
        """Return 1-D profiles as the rows of one array, each with index 0 at `align` and zeros around it."""
        table = np.zeros((len(rows), self.table_stride), self.scheme.dtype)
        for target, row in zip(table, rows, strict=True):
            target[self.align : self.align + len(row)] = row
        return table

    def planes(self, values: Array) -> tuple[Array, int]:
        """Lay out horizontal planes, given with their ghosts, like the successive depths of a field.

        Return the flat array, and the offset of the first plane's cell 0.
        """
        horizontal_axes = self.scheme.ndim - 1
        values = values.reshape(-1, *values.shape[-horizontal_axes:])
        flat = np.zeros((len(values) + 1) * self.strides[0] + self.align, self.scheme.dtype)
        start = self.align + self.origin % self.strides[0]
        indices: Any = np.indices(values.shape, sparse=True)
        columns = (index - self.scheme.halo_width for index in indices[1:])
        flat[start + self.offsets([indices[0], *columns])] = values
        return flat, start

    @cached_property
    def bands(self) -> Bands | None:
        """The vertical operators of a conforming grid, or None on a regular one."""
        return _bands_of(self.scheme)

    @cached_property
    def interior_rows(self) -> Array:
        """Whether each row has only interior stencils, and no SBP boundary operator."""
        scheme = self.scheme
        if not self.bands:
            return np.ones(scheme.shape[0], bool)
        # The kernels use two staggered derivatives; on slopes two unstaggered ones; and with a tilt two interpolations.
        derivatives_used = 4 if scheme.block.row_kind == RowKind.SLOPING else 2
        return ~self.bands.irregular_rows(6 if scheme.equation.is_tilted else derivatives_used)

    @cached_property
    def parallel_rows(self) -> Array:
        """Whether each row lies in a layer that is equally thick everywhere."""
        rows = self.scheme.rows
        if not rows:
            return np.ones(self.scheme.shape[0], bool)
        return np.array([layer.is_parallel for layer in rows.layering.layers])[rows.layer_of_row]

    @property
    def interface_rows(self) -> list[int]:
        """The upper of the two rows at each interface."""
        return self.scheme.interface_rows

    def grid(self) -> Any:
        """Return the kernels' Grid."""
        axes = range(self.scheme.ndim)
        return structs.Grid(
            size=self.scheme.shape,
            table_stride=self.table_stride,
            quiet=tuple(self.quiet),
            unstretched=self.unstretched,
            without_pml=self._between_slabs(self.scheme.absorbers.range_without_pml),
            without_super_grid=self._between_slabs(self.scheme.absorbers.range_without_super_grid),
            stride=self.strides,
            memory_stride=tuple(strides_of(self.memory_shape(axis)) for axis in axes),
            shot_stride=self.count,
            memory_shot_stride=tuple(self.memory_count(axis) for axis in axes),
        )

    @property
    def derivative_arrays(self) -> int:
        """How many arrays of the grid's size hold line derivatives."""
        if not self.whole_derivatives or self.scheme.block.inline_radius:
            return 0
        return max(len(update.derivatives) for update in self.scheme.schedule.updates)
