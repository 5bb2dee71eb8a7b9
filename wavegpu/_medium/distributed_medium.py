"""A medium that is spread over ranks, so that none resamples or holds all of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.traced import Assembly, is_traced, plain
from wavegpu._basics.types import Array
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._medium.medium import Medium
from wavegpu._numerics.arrays import compact
from wavegpu._numerics.boxes import Box, Patch, cells_in, exchange_patches, overlap, with_span

Packed = tuple[tuple[int, ...], Medium]  # a shape, and arrays in which a constant is one value


@dataclass(frozen=True, eq=False)
class DistributedMedium(BlockMedium):
    """Each rank has a strip of the nodes along axis 1, and a rim around it.

    Runs of rows are those of the strip. All else is fetched from the ranks, which must all ask at once.
    Where its arrays are traced, points have a derivative on the rank that owns them alone.
    """

    strips: tuple[range, ...] = field(kw_only=True)

    @property
    def owned(self) -> slice:
        """For an empty strip it is the next node, which changes no extreme."""
        own, start = self.strips[self.communicator.rank], self.nodes[1].start
        return slice(own.start - start, max(own.stop, own.start + 1) - start)

    def _of_each_strip(self, what: str, value: Any) -> list[Any]:
        return [own for own, strip in zip(self.communicator.allgather(what, value), self.strips, strict=True) if strip]

    def joined(self, values: Array) -> Array:
        return np.concatenate(self._of_each_strip("the medium's speeds", values), 1)

    def __getitem__(self, nodes: tuple[Array, ...]) -> Medium:
        if len(nodes) == 1:
            return super().__getitem__(nodes)
        own, owners = (
            self.strips[self.communicator.rank],
            np.searchsorted([s.stop for s in self.strips], nodes[1], "right"),
        )
        mine = np.r_[np.flatnonzero(owners == self.communicator.rank), 0]  # never none
        points = [index[mine] for index in nodes]
        points[1] = np.append(points[1][:-1], own.start)
        found = super().__getitem__(tuple(points))
        each = self.communicator.allgather(
            "the medium at points", (_packed(found[:-1]), np.asarray(found.on_surface)[:-1])
        )
        media, surfaces = zip(*each, strict=True)
        order = np.argsort(np.argsort(owners, kind="stable"))
        every = _joined(media, 0)[order].map(partial(_with_derivative, mine[:-1]), found)
        return replace(every, on_surface=np.concatenate(surfaces)[order])

    @cached_method(6)
    def face(self, axis: int, high: bool) -> Medium:
        rows = self.on_nodes.map(plain)[:, self.owned][(slice(None),) * axis + (-1 if high else 0,)]
        if axis == 1:
            has_it = high * (self.grid[1].nodes - 1) in self.strips[self.communicator.rank]
            return _joined(
                [own for own in self.communicator.allgather("a face", _packed(rows) if has_it else None) if own], 0
            )
        return _joined(self._of_each_strip("a face", _packed(rows)), int(axis > 0))

    def part(self, nodes: Box) -> BlockMedium:
        """The ranks may ask for different ones. It is not traced."""
        own, values = self._without_rim(self.nodes), self.map(lambda medium: medium.map(plain))

        def packed(box: Box) -> Any:
            if not cells_in(box):
                return None
            found = BlockMedium.part(values, box)
            return *(
                medium and _packed(medium) for medium in (found.on_nodes, found.cap, found.supplement)
            ), found.vacuum

        asked = self.communicator.allgather("a part of the medium", nodes)
        sent = self.communicator.alltoall("a part of the medium", [packed(overlap(box, own)) for box in asked])
        evens, caps, belows, vacuums = zip(*filter(None, sent), strict=True)
        cap, below = (_joined(media, 1) if media[0] else None for media in (caps, belows))
        vacuum = None if vacuums[0] is None else np.concatenate(vacuums)
        return BlockMedium(self.grid, _joined(evens, 1), cap, vacuum, below, nodes)

    def _without_rim(self, box: Box) -> Box:
        return with_span(box, 1, self.strips[self.communicator.rank])

    def to_part(self, part: BlockMedium, number: int, values: Array) -> Array:
        """What is laid out as one of the arrays goes where `part` took that."""
        box = self.boxes[number]
        return exchange_patches(
            self.communicator, Patch(self._without_rim(box), values[:, self.owned]), part.boxes[number]
        ).values

    def from_part(self, part: BlockMedium, number: int, values: Array) -> Array:
        """The transpose of that."""
        box = self.boxes[number]
        return (
            exchange_patches(self.communicator, Patch(part.boxes[number], values), self._without_rim(box))
            .within(box)
            .values
        )


def _with_derivative(index: Array, values: Array, own: Any) -> Array:
    """Of those at an index, which `own` begins with."""
    if not is_traced(own):
        return values
    found = Assembly(values.shape, own.dtype)
    found[:], found[index] = values, own[: len(index)]
    return found.whole()


def _packed(medium: Medium) -> Packed:
    return medium.vp.shape, medium.map(plain).map(
        lambda values: np.ascontiguousarray(compact(values) if values.size else values)
    )


def _joined(parts: Sequence[Packed], axis: int) -> Medium:
    """What is one and the same value in all stays a broadcast constant."""
    shapes, media = zip(*(part for part in parts if all(part[0])), strict=True)
    shape = (*shapes[0][:axis], sum(own[axis] for own in shapes), *shapes[0][axis + 1 :])

    def joined(*arrays: Array) -> Array:
        if all(own.size == 1 and own.flat[0] == arrays[0].flat[0] for own in arrays):
            return np.broadcast_to(arrays[0].flat[0], shape)
        return np.concatenate(list(map(np.broadcast_to, arrays, shapes)), axis)

    return media[0].map(joined, *media[1:])
