"""What a piece sends and receives after each pass: to and from each neighbour, one buffer with all of its strips."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from wavegpu._backends.protocol import Solver
from wavegpu._backends.store import Buffer
from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.communicator import Communicator
from wavegpu._basics.types import Array
from wavegpu._numerics.boxes import Box, cells_in, shape_of, slices
from wavegpu._scheme.halo_plan import Axes
from wavegpu._scheme.scheme import Scheme

Written = Sequence[tuple[Any, Axes]]  # the arrays of a pass, with the axes along which later ones read them


class HaloBuffers(NamedTuple):
    """By the other piece's number."""

    outgoing: dict[int, Buffer]
    incoming: dict[int, Buffer]


class Strip(NamedTuple):
    array: Any
    cells: Box
    other: int
    start: int  # in the buffer


class PieceSolver(Solver, Protocol):
    halos: "Halos"

    def stepping(self, samples: int) -> Iterator[HaloBuffers]:
        """`advance`, with two pauses in each pass: when its edges are packed, and when it needs those of the others."""


class Link(Protocol):
    """It moves the mail of this process's pieces."""

    def start(self, mails: dict[int, HaloBuffers]) -> None: ...

    def finish(self) -> None: ...

    def close(self) -> None: ...


class Halos:
    """`strips` are by pass, and then outward and inward. All passes share the buffers."""

    def __init__(self, piece: Scheme, passes: Sequence[Written], zeros: Callable[[int], Buffer]) -> None:
        self.strips = [[list(_strips(piece, written, inward)) for inward in (False, True)] for written in passes]
        most = [Counter[int](), Counter[int]()]
        for both in self.strips:
            most = [largest | _counts(strips) for largest, strips in zip(most, both, strict=True)]
        self.buffers = HaloBuffers(*({other: zeros(count) for other, count in own.items()} for own in most))

    @cached_method(256)
    def mail(self, number: int) -> HaloBuffers:
        pairs = zip(self.buffers, map(_counts, self.strips[number]), strict=True)
        return HaloBuffers(
            *({other: buffers[other][:count] for other, count in counts.items()} for buffers, counts in pairs)
        )

    def packed(self, strip: Strip, inward: bool) -> Buffer:
        return self.buffers[inward][strip.other][strip.start :][: cells_in(strip.cells)]

    def pack(self, number: int, cells_of: Callable[[Any], Array]) -> HaloBuffers:
        """On the host."""
        for strip in self.strips[number][False]:
            self.packed(strip, False).reshape(shape_of(strip.cells))[...] = cells_of(strip.array)[slices(strip.cells)]
        return self.mail(number)

    def unpack(self, number: int, cells_of: Callable[[Any], Array]) -> None:
        for strip in self.strips[number][True]:
            cells_of(strip.array)[slices(strip.cells)] = self.packed(strip, True).reshape(shape_of(strip.cells))


def _strips(piece: Scheme, written: Written, inward: bool) -> Iterator[Strip]:
    filled = Counter[int]()
    for array, axes in written:
        for other, cells in piece.halo_plan.strips(axes, inward).items():
            yield Strip(array, cells, other, filled[other])
            filled[other] += cells_in(cells)


def _counts(strips: list[Strip]) -> Counter[int]:
    return Counter({strip.other: strip.start + cells_in(strip.cells) for strip in strips})


def bytes_sent(piece: Scheme) -> int:
    """By the kernels in one step."""
    strips = (strip for written in piece.halo_plan.written for strip in _strips(piece, written, False))
    return piece.dtype.itemsize * sum(cells_in(strip.cells) for strip in strips) // len(piece.schedule.cycle)


def buffer_bytes(piece: Scheme) -> int:
    counts = Halos(piece, piece.halo_plan.written, lambda count: count).buffers
    return piece.dtype.itemsize * sum(count for own in counts for count in own.values())


class HostLink:
    """Between ranks, each with one piece in its own memory."""

    def __init__(self, communicator: Communicator) -> None:
        self.communicator = communicator

    def start(self, mails: dict[int, HaloBuffers]) -> None:
        self.communicator.post(*mails[self.communicator.rank])

    def finish(self) -> None:
        self.communicator.wait()

    def close(self) -> None: ...
