"""A medium that is spread over ranks, so that none resamples or holds all of it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.traced import Assembly, is_traced, plain
from wavegpu._basics.types import Array
from wavegpu._medium.block_medium import BlockMedium, face_of
from wavegpu._medium.medium import Medium
from wavegpu._numerics.arrays import compact
from wavegpu._numerics.boxes import Box, Patch, cells_in, exchange_patches, overlap, with_span


@dataclass(frozen=True, eq=False)
class DistributedMedium(BlockMedium):
    """A block's medium of which each rank holds a strip of the nodes along axis 1, and a rim around that strip.

    Whole rows are those of this rank's strip and rim. All else is fetched from the ranks, which must all ask at once.
    Where the arrays are traced, a single node has a derivative only on the rank that owns it.
    """

    strips: tuple[range, ...] = field(kw_only=True)  # the nodes that each rank owns

    @property
    def _strip(self) -> range:
        return self.strips[self.communicator.rank]

    @property
    def owned(self) -> slice:
        """This rank's strip within its arrays. For an empty strip it is the next node, which changes no extreme."""
        strip = self._strip
        first_stored = self.nodes[1].start
        return slice(strip.start - first_stored, max(strip.stop, strip.start + 1) - first_stored)

    def _from_each_strip(self, what: str, message: Any) -> list[Any]:
        """Return the message of each rank whose strip is not empty. `what` names the exchange in errors."""
        messages = self.communicator.allgather(what, message)
        return [message for message, strip in zip(messages, self.strips, strict=True) if strip]

    def gather_strips(self, values: Array) -> Array:
        return np.concatenate(self._from_each_strip("the medium's speeds", values), 1)

    def __getitem__(self, nodes: tuple[Array, ...]) -> Medium:
        if len(nodes) == 1:
            return super().__getitem__(nodes)
        owners = np.searchsorted([strip.stop for strip in self.strips], nodes[1], "right")
        owned_points = np.flatnonzero(owners == self.communicator.rank)

        # A dummy point in this strip comes last, so that no rank reads an empty medium.
        indices = [index[np.r_[owned_points, 0]] for index in nodes]
        indices[1] = np.append(indices[1][:-1], self._strip.start)
        local = super().__getitem__(tuple(indices))
        message = (_pack(local[:-1]), np.asarray(local.on_surface)[:-1])
        media, on_surface = zip(*self.communicator.allgather("the medium at points", message), strict=True)

        as_asked = np.argsort(np.argsort(owners, kind="stable"))
        medium = _concatenate(media, axis=0)[as_asked].map(partial(_with_local_derivatives, owned_points), local)
        return replace(medium, on_surface=np.concatenate(on_surface)[as_asked])

    @cached_method(6)
    def face(self, axis: int, high: bool) -> Medium:
        local = face_of(self.on_nodes.map(plain)[:, self.owned], axis, high)
        if axis == 1:  # the face lies in one strip
            node = self.grid[1].nodes - 1 if high else 0
            messages = self.communicator.allgather("a face", _pack(local) if node in self._strip else None)
            return _concatenate([message for message in messages if message], axis=0)
        axis_of_strips = 0 if axis == 0 else 1  # in the face, which has one axis less
        return _concatenate(self._from_each_strip("a face", _pack(local)), axis_of_strips)

    def part(self, nodes: Box) -> BlockMedium:
        """Return the medium of a box of nodes, which is not traced. Each rank may ask for another box."""
        owned_nodes = self._without_rim(self.nodes)
        untraced = self.map(lambda medium: medium.map(plain))

        def message_for(box: Box) -> Any:
            shared = overlap(box, owned_nodes)
            if not cells_in(shared):
                return None
            packed = BlockMedium.part(untraced, shared).map(_pack)
            return packed.on_nodes, packed.supplement

        boxes = self.communicator.allgather("a part of the medium", nodes)
        messages = self.communicator.alltoall("a part of the medium", [message_for(box) for box in boxes])
        media, supplements = zip(*filter(None, messages), strict=True)
        join = partial(_concatenate, axis=1)
        supplement = self.supplement and self.supplement.side_by_side(supplements, join)
        return BlockMedium(self.grid, join(media), supplement, nodes)

    def _without_rim(self, box: Box) -> Box:
        return with_span(box, 1, self._strip)

    def to_part(self, part: BlockMedium, number: int, values: Array) -> Array:
        """Return `values`, which are laid out as `self.arrays[number]`, in the layout of `part.arrays[number]`."""
        owned = Patch(self._without_rim(self.boxes[number]), values[:, self.owned])
        return exchange_patches(self.communicator, owned, part.boxes[number]).values

    def from_part(self, part: BlockMedium, number: int, values: Array) -> Array:
        """Return the transpose of `to_part`: the sum of all ranks' `values` on this rank's strip, and 0 in its rim."""
        box = self.boxes[number]
        owned = exchange_patches(self.communicator, Patch(part.boxes[number], values), self._without_rim(box))
        return owned.within(box).values


def _with_local_derivatives(owned_points: Array, gathered: Array, local: Any) -> Array:
    """Return the values of all ranks, traced at the points that this rank owns. `local` begins with those."""
    if not is_traced(local):
        return gathered
    assembly = Assembly(gathered.shape, local.dtype)
    assembly[:] = gathered
    assembly[owned_points] = local[: len(owned_points)]
    return assembly.whole()


@dataclass(frozen=True, eq=False)
class _PackedMedium(Medium):
    """A medium in the form in which it is sent to other ranks: not traced, and with one value for each constant."""

    shape: tuple[int, ...] = field(kw_only=True)  # of the arrays before they were packed


def _pack(medium: Medium) -> _PackedMedium:
    packed = medium.map(plain).map(lambda values: np.ascontiguousarray(compact(values) if values.size else values))
    return _PackedMedium(*packed.arrays, extras=packed.extras, shape=medium.vp.shape)


def _concatenate(media: Sequence[_PackedMedium], axis: int) -> Medium:
    """Return packed media joined along an axis. A property with one value in all of them stays a broadcast constant."""
    media = [medium for medium in media if all(medium.shape)]
    first, *others = media
    shapes = [medium.shape for medium in media]
    joined_shape = (*first.shape[:axis], sum(shape[axis] for shape in shapes), *first.shape[axis + 1 :])

    def join(*arrays: Array) -> Array:
        if all(values.size == 1 and values.flat[0] == arrays[0].flat[0] for values in arrays):
            return np.broadcast_to(arrays[0].flat[0], joined_shape)
        return np.concatenate(list(map(np.broadcast_to, arrays, shapes)), axis)

    return first.map(join, *others)
