"""Boxes of cells, and arrays that are known only within some."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wavegpu._basics.communicator import SINGLE_PROCESS, Communicator
from wavegpu._basics.types import Array

Box = tuple[range, ...]


def box_of(shape: Sequence[int]) -> Box:
    return tuple(map(range, shape))


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(map(len, box))


def cells_in(box: Box) -> int:
    return math.prod(map(len, box))


def overlap(first: Box, second: Box) -> Box:
    return tuple(range(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True))


def bounding_box(boxes: Iterable[Box]) -> Box:
    """The least that holds them."""
    return tuple(range(min(s.start for s in own), max(s.stop for s in own)) for own in zip(*boxes, strict=True))


def with_span(box: Box, axis: int, span: range) -> Box:
    return (*box[:axis], span, *box[axis + 1 :])


def relative_to(outer: Box, box: Box) -> Box:
    return tuple(range(a.start - b.start, a.stop - b.start) for a, b in zip(box, outer, strict=True))


def slices(box: Box, outer: Box | None = None) -> tuple[slice, ...]:
    """Into an array of the `outer` box, which by default starts at 0."""
    return tuple(slice(span.start, span.stop) for span in (relative_to(outer, box) if outer else box))


class Patch(NamedTuple):
    box: Box
    values: Array

    @classmethod
    def whole(cls, values: Array) -> "Patch":
        return cls(box_of(values.shape), values)

    def within(self, box: Box) -> "Patch":
        """Cropped, or filled up with zeros."""
        return self if box == self.box else sum_patches([self], box)


def sum_patches(patches: Sequence[Patch], box: Box | None = None) -> Patch:
    """By default within the least box that holds them."""
    box = box or bounding_box(patch.box for patch in patches)
    if all(patch.box == box for patch in patches):
        return Patch(box, sum((patch.values for patch in patches[1:]), patches[0].values))
    total = np.zeros(shape_of(box), patches[0].values.dtype)
    for patch in patches:
        if cells_in(common := overlap(patch.box, box)):
            total[slices(common, box)] += patch.values[slices(common, patch.box)]
    return Patch(box, total)


def exchange_patches(communicator: Communicator, patch: Patch, box: Box) -> Patch:
    """The sum of all ranks' patches, within the box that this one asks for."""
    commons = (overlap(patch.box, asked) for asked in communicator.allgather("a box", box))
    parts = [Patch(own, patch.values[slices(own, patch.box)].copy()) if cells_in(own) else None for own in commons]
    found = [own for own in communicator.alltoall("a box", parts) if own]
    return sum_patches(found, box) if found else Patch(box, np.zeros(shape_of(box), patch.values.dtype))


@dataclass(frozen=True)
class Patches:
    """An array that is the sum of the patches of all ranks. These are this rank's."""

    shape: tuple[int, ...]
    local_patches: tuple[Patch, ...]
    communicator: Communicator = SINGLE_PROCESS

    @classmethod
    def of(cls, values: "Array | Patches") -> "Patches":
        return values if isinstance(values, Patches) else cls(values.shape, (Patch.whole(values),))

    def map_values(self, change: Callable[[Array], Array]) -> "Patches":
        return self._with(Patch(patch.box, change(patch.values)) for patch in self.local_patches)

    def cropped(self, box: Box) -> "Patches":
        """With zeros outside a box."""
        inside = ((patch, overlap(patch.box, box)) for patch in self.local_patches)
        return self._with(Patch(own, patch.values[slices(own, patch.box)]) for patch, own in inside if cells_in(own))

    def __mul__(self, factor: float) -> "Patches":
        return self.map_values(lambda values: values * factor)

    def __add__(self, other: "Patches") -> "Patches":
        return self._with(map(sum_patches, zip(self.local_patches, other.local_patches, strict=True)))

    def _with(self, own: Iterable[Patch]) -> "Patches":
        return replace(self, local_patches=tuple(own))

    def touches(self, box: Box) -> bool:
        return any(cells_in(overlap(patch.box, box)) for patch in self.local_patches)

    def part(self, box: Box) -> Array:
        """This rank's share of a box that it touches."""
        if len(self.local_patches) == 1 and overlap(self.local_patches[0].box, box) == box:
            return self.local_patches[0].values[slices(box, self.local_patches[0].box)]
        return sum_patches(self.local_patches, box).values

    def whole(self) -> Array:
        every = [patch for own in self.communicator.allgather("a whole field", self.local_patches) for patch in own]
        return sum_patches(every, box_of(self.shape)).values
