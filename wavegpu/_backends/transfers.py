"""The kernels' Transfers, which fill a subdomain's ghost rows from the tiers above and below it."""

import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from wavegpu._backends import structs
from wavegpu._backends.layout import Layout, round_up, strides_of
from wavegpu._backends.store import Allocator, Buffer
from wavegpu._basics.types import Array
from wavegpu._numerics.boxes import Box, shape_of
from wavegpu._scheme.absorbers import longest_inactive_range
from wavegpu._scheme.halo_plan import Crossing
from wavegpu._scheme.inflows import Inflow, Resampling


class _Cells(NamedTuple):
    """Where a box of an array lies in memory."""

    address: int  # of its first cell
    strides: tuple[int, int, int]  # along z, along y and between shots


class TransferSide(NamedTuple):
    """What a Transfer needs of the solver at one end of it."""

    arguments: Any  # its `KernelArguments`
    regions: int  # the address of its regions, or 0 if all cells are to be transferred

    def cells(self, key: int | tuple[str, int], box: Box) -> _Cells:
        """Return where a box of the block lies in one of the arrays of `HaloPlan.written`."""
        layout = self.arguments.layout
        first = [span.start for span in layout.scheme.subdomain.local(box)]
        address = self.arguments.origin(self.arguments.buffer_of(key))
        address += int(layout.offsets(first)) * layout.scheme.dtype.itemsize
        return _Cells(address, (layout.strides[0], layout.strides[-2], layout.count))


class InflowBuffers:
    """What one subdomain keeps to fill its ghost rows on one side: the tables, and arrays of the ghost rows' size."""

    def __init__(self, inflow: Inflow, layout: Layout, store: Allocator, shots: int) -> None:
        self.inflow = inflow
        self.layout = layout
        self.store = store
        self.tables: dict[tuple[int, bool], dict[str, Any]] = {}  # by axis and staggering: members of a Transfer
        # By array: the result of a step that is not the last, and each step's memory of the PML.
        self.between: dict[Hashable, Buffer] = {}
        self.memories: dict[tuple[Hashable, int], Buffer] = {}
        boxes = inflow.boxes_after_steps()
        for name, halves in {array.name: array.halves for array in _all_crossing(layout)}.items():
            for axis, box in zip(inflow.axes, boxes, strict=True):
                resampling = inflow.resampling(axis, halves[axis])
                if (axis, halves[axis]) not in self.tables:
                    self.tables[axis, halves[axis]] = self._uploaded(resampling)
                if resampling.commutator is not None:
                    self.memories[name, axis] = store.zeros(shots * math.prod(self._padded(box)))
            if len(boxes) > 1:
                self.between[name] = store.zeros(shots * math.prod(self._padded(boxes[0])))

    @property
    def state(self) -> list[Buffer]:
        """The buffers that a step changes."""
        return [*self.between.values(), *self.memories.values()]

    def _padded(self, box: Box) -> tuple[int, ...]:
        return (*shape_of(box)[:-1], round_up(len(box[-1]), self.layout.align))

    def _in_buffer(self, buffer: Buffer, box: Box) -> _Cells:
        shape = self._padded(box)
        return _Cells(self.store.address(buffer), (strides_of(shape)[0], shape[-1], math.prod(shape)))

    def _uploaded(self, resampling: Resampling) -> dict[str, Any]:
        """Upload a step's tables, and return the members of a Transfer that describe them."""
        dtype = self.store.dtype
        is_vector = resampling.axis == self.layout.scheme.ndim - 1 and self.layout.transfers_vectors
        group = self.layout.lanes if is_vector else 1
        runs = _shortest_runs(resampling.matrix, group)
        weights = _grouped(resampling.matrix, group, runs)
        members = {
            "starts": self.store.constant(runs.starts, np.int32),
            "lengths": self.store.constant(runs.lengths, np.int32),
            "weights": self.store.constant(weights, dtype),
            "axis": resampling.axis,
            "group": group,
            "taps": weights.shape[1],
            "period": resampling.matrix.shape[1],
        }
        if resampling.commutator is None or resampling.gains is None:
            return members
        commutator = _grouped(resampling.commutator, group, runs)
        return members | {
            "commutator": self.store.constant(commutator, dtype),
            "gains": self.store.constant(np.pad(resampling.gains, (0, group)), dtype),
            "without_memory": longest_inactive_range(np.diff(resampling.commutator.indptr) > 0),
        }

    def transfers(self, array: Crossing, source: TransferSide, own: TransferSide) -> Iterator[Any]:
        """Yield the kernels' Transfer for each step that brings one array across the cut."""
        inflow = self.inflow
        start = source.cells(array.key, inflow.source_cells)
        regions = [source.regions] * len(inflow.owned)
        for axis, box in zip(inflow.axes, inflow.boxes_after_steps(), strict=True):
            is_last = axis == inflow.axes[-1]
            end = own.cells(array.key, box) if is_last else self._in_buffer(self.between[array.name], box)
            regions[axis] = own.regions
            struct = structs.Transfer(
                to=end.address,
                regions=tuple(regions),
                from_stride=start.strides,
                to_stride=end.strides,
                rows=(inflow.rows.start, inflow.rows.stop),
                size=shape_of(box),
                **{"from": start.address, **self.tables[axis, array.halves[axis]]},
            )
            if (array.name, axis) in self.memories:
                struct.memory, struct.memory_stride = self._in_buffer(self.memories[array.name, axis], box)
            yield struct
            start = end


def _all_crossing(layout: Layout) -> Iterator[Crossing]:
    return (array for arrays in layout.scheme.halo_plan.crossing for array in arrays)


def transfers_by_pass(sides: Sequence[TransferSide]) -> list[list[list[Any]]]:
    """Return the Transfers between the solvers of a mesh's tiers, by pass of the cycle and then by step.

    Those of one step do not depend on each other.
    """
    by_pass = []
    for arrays in sides[0].arguments.scheme.halo_plan.crossing:
        chains = [
            buffers.transfers(array, sides[buffers.inflow.source], own)
            for own in sides
            for buffers in own.arguments.inflows
            for array in arrays
        ]
        by_pass.append([list(step) for step in zip(*chains, strict=True)])
    return by_pass


class _Runs(NamedTuple):
    """The columns that each group of a matrix's rows reads. They go on at 0 after the last, as a periodic axis does."""

    starts: Array
    lengths: Array


def _grouped(matrix: csr_array, group: int, runs: _Runs) -> Array:
    """Return the weights of a matrix whose rows come in groups of this size, as (group, tap, row of the group)."""
    groups, members = np.divmod(_row_of_each_entry(matrix), group)
    weights = np.zeros((len(runs.starts), runs.lengths.max(), group))
    weights[groups, (matrix.indices - runs.starts[groups]) % matrix.shape[1], members] = matrix.data
    return weights


def _row_of_each_entry(matrix: csr_array) -> Array:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _shortest_runs(matrix: csr_array, group: int) -> _Runs:
    """Return the runs of each group of rows. The columns lie on a circle, so a run starts after their widest gap."""
    count, period = math.ceil(matrix.shape[0] / group), matrix.shape[1]
    groups, columns = np.divmod(np.unique(_row_of_each_entry(matrix) // group * period + matrix.indices), period)
    is_last = np.diff(groups, append=count) > 0
    following = np.roll(columns, -1)
    following[is_last] = columns[np.diff(groups, prepend=-1) > 0] + period
    gaps = following - columns
    widest = np.lexsort((gaps, groups))[is_last]
    starts, lengths = np.zeros((2, count), int)
    starts[groups[widest]] = following[widest] % period
    lengths[groups[widest]] = period + 1 - gaps[widest]
    return _Runs(starts, lengths)
