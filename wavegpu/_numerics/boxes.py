"""Rectangular boxes of cells, and arrays that are stored only within some boxes."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wavegpu._basics.communicator import SINGLE_PROCESS, Communicator
from wavegpu._basics.resident import zeros_on
from wavegpu._basics.types import Array

Box = tuple[range, ...]  # the indices along each array axis


def box_of(shape: Sequence[int]) -> Box:
    """Return the box that covers a whole array."""
    return tuple(map(range, shape))


def shape_of(box: Box) -> tuple[int, ...]:
    return tuple(map(len, box))


def cells_in(box: Box) -> int:
    return math.prod(map(len, box))


def overlap(first: Box, second: Box) -> Box:
    """Return the cells that two boxes share. If there are none, some range of the result is empty."""
    return tuple(range(max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(first, second, strict=True))


def bounding_box(boxes: Iterable[Box]) -> Box:
    """Return the smallest box that holds all the boxes."""
    return tuple(
        range(min(span.start for span in spans), max(span.stop for span in spans)) for spans in zip(*boxes, strict=True)
    )


def with_span(box: Box, axis: int, span: range) -> Box:
    """Return the box with its range along one axis replaced."""
    return (*box[:axis], span, *box[axis + 1 :])


def relative_to(outer: Box, box: Box) -> Box:
    """Return `box` with its indices counted from the first cell of `outer`."""
    return tuple(range(a.start - b.start, a.stop - b.start) for a, b in zip(box, outer, strict=True))


def slices(box: Box, outer: Box | None = None) -> tuple[slice, ...]:
    """Return the index that picks `box` from an array which covers `outer`, or by default starts at the origin."""
    if outer:
        box = relative_to(outer, box)
    return tuple(slice(span.start, span.stop) for span in box)


class Patch(NamedTuple):
    """An array that has `values` within `box`, and is zero elsewhere."""

    box: Box
    values: Array

    @classmethod
    def whole(cls, values: Array) -> "Patch":
        """Return the patch that covers a whole array."""
        return cls(box_of(values.shape), values)

    def within(self, box: Box) -> "Patch":
        """Return the same array on another box, cropped or filled up with zeros."""
        return self if box == self.box else sum_patches([self], box)

    def view(self, box: Box) -> "Patch":
        """Return the part in a box that lies inside this patch, without a copy."""
        return Patch(box, self.values[slices(box, self.box)])


def sum_patches(patches: Sequence[Patch], box: Box | None = None) -> Patch:
    """Return the sum of patches within `box`, which by default is the smallest that holds them all."""
    box = box or bounding_box(patch.box for patch in patches)
    if all(patch.box == box for patch in patches):
        return Patch(box, sum((patch.values for patch in patches[1:]), patches[0].values))
    total = zeros_on(patches[0].values, shape_of(box), patches[0].values.dtype)
    for patch in patches:
        common = overlap(patch.box, box)
        if cells_in(common):
            total[slices(common, box)] += patch.view(common).values
    return Patch(box, total)


def exchange_patches(communicator: Communicator, patch: Patch, box: Box) -> Patch:
    """Return the sum of all ranks' patches within the `box` that this rank asks for. Every rank must call it."""
    outgoing = []
    for requested in communicator.allgather("a box", box):
        common = overlap(patch.box, requested)
        outgoing.append(Patch(common, patch.view(common).values.copy()) if cells_in(common) else None)
    received = [part for part in communicator.alltoall("a box", outgoing) if part is not None]
    if not received:
        return Patch(box, np.zeros(shape_of(box), patch.values.dtype))
    return sum_patches(received, box)


@dataclass(frozen=True)
class Patches:
    """An array of `shape` that is spread over subdomains: it is the sum of the patches of all ranks."""

    shape: tuple[int, ...]
    local_patches: tuple[Patch, ...]  # those that this rank holds
    communicator: Communicator = SINGLE_PROCESS

    @classmethod
    def of(cls, values: "Array | Patches") -> "Patches":
        """Return an array as one patch on a single process, and `Patches` as they are."""
        return values if isinstance(values, Patches) else cls(values.shape, (Patch.whole(values),))

    def map_values(self, function: Callable[[Array], Array]) -> "Patches":
        """Return the result of applying a function to the values of each patch."""
        return self._with_patches(Patch(patch.box, function(patch.values)) for patch in self.local_patches)

    def cropped(self, box: Box) -> "Patches":
        """Return the array that is the same within a box, and zero outside it."""
        parts = []
        for patch in self.local_patches:
            common = overlap(patch.box, box)
            if cells_in(common):
                parts.append(patch.view(common))
        return self._with_patches(parts)

    def __mul__(self, factor: float) -> "Patches":
        return self.map_values(lambda values: values * factor)

    def __add__(self, other: "Patches") -> "Patches":
        pairs = zip(self.local_patches, other.local_patches, strict=True)
        return self._with_patches(sum_patches(pair) for pair in pairs)

    def _with_patches(self, patches: Iterable[Patch]) -> "Patches":
        return replace(self, local_patches=tuple(patches))

    def touches(self, box: Box) -> bool:
        """Return whether any of this rank's patches has cells in a box."""
        return any(cells_in(overlap(patch.box, box)) for patch in self.local_patches)

    def part(self, box: Box) -> Array:
        """Return the sum of this rank's patches within a box that it `touches`. The result may be a view."""
        first = self.local_patches[0]
        if len(self.local_patches) == 1 and overlap(first.box, box) == box:
            return first.view(box).values
        return sum_patches(self.local_patches, box).values

    def whole(self) -> Array:
        """Return the whole array on every rank. Every rank must call it."""
        by_rank = self.communicator.allgather("a whole field", self.local_patches)
        return sum_patches([patch for patches in by_rank for patch in patches], box_of(self.shape)).values
