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
from wavegpu._scheme.scheme import Scheme


@derived
def _bands_of(scheme: Scheme) -> Bands | None:
    return Bands.of(scheme.rows.vertical_operators) if scheme.rows else None


def round_up(value: int, multiple: int) -> int:
    return -(-value // multiple) * multiple


def strides_of(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


@dataclass(frozen=True)
class Layout:
    """Rows start on a multiple of `align` cells. The boundary zones along x do so on a multiple of `lanes`.

    The gap between two rows holds the ghosts after the one and before the next.
    """

    scheme: Scheme
    align: int
    lanes: int
    whole_derivatives: bool  # whether line derivatives are kept for the whole grid

    @cached_property
    def margins(self) -> tuple[int, ...]:
        """Ghost cells in front of cell 0."""
        return (*[self.scheme.halo_width] * (self.scheme.ndim - 1), self.align // 2)

    @cached_property
    def padded(self) -> tuple[int, ...]:
        """Strides are odd multiples of `align`, so that the rows of a stencil fall into different cache sets."""
        depth, *across, width = self.scheme.shape
        margin = 2 * self.scheme.halo_width
        return (depth + margin + 1, *((n + margin) | 1 for n in across), (-(-width // self.align) + 1 | 1) * self.align)

    @cached_property
    def strides(self) -> tuple[int, ...]:
        return strides_of(self.padded)

    @cached_property
    def origin(self) -> int:
        """The offset of cell 0."""
        return self.align // 2 + sum(m * s for m, s in zip(self.margins, self.strides, strict=True))

    @cached_property
    def count(self) -> int:
        return self.align + math.prod(self.padded)

    def with_ghosts(self, flat: Array) -> Array:
        return flat[self.align // 2 :][: math.prod(self.padded)].reshape(self.padded)

    def cells(self, flat: Array) -> Array:
        return self.with_ghosts(flat)[
            tuple(slice(m, m + n) for m, n in zip(self.margins, self.scheme.shape, strict=True))
        ]

    def offsets(self, indices: Any) -> Array:
        return sum(np.asarray(i, np.int64) * stride for i, stride in zip(indices, self.strides, strict=True))  # type: ignore[return-value]

    def boxes(self, regions: Array) -> Array:
        """As the kernels' Box, with whole vectors along x."""
        boxes = np.zeros((len(regions), 3, 2), np.int32)
        boxes[:, : self.scheme.ndim] = regions
        across = boxes[:, self.scheme.ndim - 1]
        across[:] = (across + np.array([0, self.lanes - 1])) // self.lanes * self.lanes
        return boxes

    def _zone(self, axis: int, low: int, high: int) -> tuple[int, int]:
        if axis < self.scheme.ndim - 1:
            return low, high
        end = round_up(self.scheme.shape[axis], self.lanes)
        low, high = round_up(low, self.lanes), high // self.lanes * self.lanes
        return (low, high) if low < high else (end, end)

    @cached_property
    def quiet(self) -> list[tuple[int, int]]:
        """A vector that runs past the last cell is in the boundary zone, where the taper keeps its tail zero."""
        return [self._zone(axis, *self.scheme.absorbers.quiet_range(axis)) for axis in range(self.scheme.ndim)]

    def _between(self, slab: Callable[[int], tuple[int, int]]) -> tuple[tuple[int, int], ...]:
        ends = enumerate(zip(map(slab, range(self.scheme.ndim)), self.scheme.shape, self.extent, strict=True))
        return tuple(self._zone(a, low, extent if high == size else high) for a, ((low, high), size, extent) in ends)

    @cached_property
    def unstretched(self) -> tuple[tuple[int, int], ...]:
        return self._between(self.scheme.absorbers.range_without_memory)

    @cached_property
    def extent(self) -> tuple[int, ...]:
        """The cells that are computed."""
        return (*self.scheme.shape[:-1], round_up(self.scheme.shape[-1], self.lanes))

    def memory_shape(self, axis: int) -> tuple[int, ...]:
        """An absorber's memory has the two slabs of its axis side by side."""
        shape = list(self.extent)
        shape[axis] -= self.unstretched[axis][1] - self.unstretched[axis][0]
        return tuple(shape)

    def memory_margin(self, axis: int) -> int:
        """The scalar PML reads two cells past a slab, with a weight of zero."""
        return round_up(2 * strides_of(self.memory_shape(axis))[axis], self.align)

    def memory_count(self, axis: int) -> int:
        return math.prod(self.memory_shape(axis)) + 2 * self.memory_margin(axis)

    @property
    def table_stride(self) -> int:
        return round_up(max(self.extent), self.align) + 2 * self.align

    def tables(self, rows: list[Array]) -> Array:
        """1-D profiles as rows of one array, each with index 0 at `align` and zeros around it."""
        table = np.zeros((len(rows), self.table_stride), self.scheme.dtype)
        for target, row in zip(table, rows, strict=True):
            target[self.align : self.align + len(row)] = row
        return table

    def planes(self, values: Array) -> tuple[Array, int]:
        """Arrays over the columns and their ghosts, each as a row of a field; and where the first has cell 0."""
        reach, count = self.scheme.halo_width, self.scheme.ndim - 1
        values = values.reshape(-1, *values.shape[-count:])
        flat, start = (
            np.zeros((len(values) + 1) * self.strides[0] + self.align, self.scheme.dtype),
            self.origin % self.strides[0],
        )
        indices: Any = np.indices(values.shape, sparse=True)
        flat[self.align + start + self.offsets([indices[0], *(i - reach for i in indices[1:])])] = values
        return flat, self.align + start

    @cached_property
    def bands(self) -> Bands | None:
        return _bands_of(self.scheme)

    @cached_property
    def regular_rows(self) -> Array:
        """Which have no closure, in a block that is equally thick everywhere."""
        scheme = self.scheme
        if not (self.bands and scheme.rows):
            return np.ones(scheme.shape[0], bool)
        parallel = np.array([block.is_parallel for block in scheme.rows.layering.layers])[scheme.rows.layer_of_row]
        return parallel & ~self.bands.rows[
            :, : 6 if scheme.equation.is_tilted else 2 * scheme.block.row_kind, :, 1
        ].any(axis=(0, 1))

    @property
    def interface_rows(self) -> list[int]:
        """The upper of each horizon's two."""
        return self.scheme.interface_rows

    def grid(self) -> Any:
        return structs.Grid(
            size=self.scheme.shape,
            table_stride=self.table_stride,
            quiet=tuple(self.quiet),
            unstretched=self.unstretched,
            without_pml=self._between(self.scheme.absorbers.range_without_pml),
            without_super_grid=self._between(self.scheme.absorbers.range_without_super_grid),
            stride=self.strides,
            memory_stride=tuple(strides_of(self.memory_shape(axis)) for axis in range(self.scheme.ndim)),
            shot_stride=self.count,
            memory_shot_stride=tuple(map(self.memory_count, range(self.scheme.ndim))),
        )

    @property
    def derivative_arrays(self) -> int:
        kept = self.whole_derivatives and not self.scheme.block.inline_radius
        return max(len(update.derivatives) for update in self.scheme.schedule.updates) if kept else 0

    @property
    def filters(self) -> list[tuple[int, int]]:
        """(port, axis) of each memory of a PML's stretch."""
        return [(hook, axis) for hook in self.scheme.hooks.filtered for axis in self.scheme.absorbers.pml_axes]

    def bytes_needed(self, transform_arrays: int) -> int:
        """`transform_arrays` is how many arrays of the grid's size a Fourier derivative works in."""
        scheme, schedule = self.scheme, self.scheme.schedule
        arrays = schedule.copies * len(schedule.fields) + len(scheme.equation.materials) + self.derivative_arrays
        arrays += transform_arrays * scheme.block.is_spectral + scheme.slope_arrays + schedule.scratch_arrays
        arrays += scheme.relaxation_copies * scheme.relaxation_arrays
        arrays += scheme.hooks.imposed + len(scheme.hooks.active) * (not scheme.hooks.in_saved_wavefield)
        memory = sum(
            self.memory_count(axis) for update in schedule.updates for _, axis in scheme.absorbers.memory_slots(update)
        )
        dissipation = len(scheme.equation.velocity_axes) * sum(map(self.memory_count, scheme.absorbers.super_grid_axes))
        filters = sum(self.memory_count(axis) for _, axis in self.filters)
        return scheme.dtype.itemsize * (arrays * self.count + schedule.copies * memory + dissipation + filters)
