"""What a subdomain sends and receives after each pass. Each neighbour has one buffer each way, with all its strips."""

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
    """The buffers of one subdomain, by the number of its neighbour."""

    outgoing: dict[int, Buffer]
    incoming: dict[int, Buffer]


class HaloStrip(NamedTuple):
    """The cells of one array that go to a neighbour, or come from it."""

    array: Any
    cells: Box
    neighbour: int
    start: int  # in that neighbour's buffer


class PassStrips(NamedTuple):
    """The strips that are exchanged after one pass."""

    outgoing: list[HaloStrip]
    incoming: list[HaloStrip]


class SubdomainSolver(Solver, Protocol):
    """The solver of one subdomain, which pauses for its halos to be exchanged."""

    halos: "Halos"

    def stepping(self, samples: int) -> Iterator[Any]:
        """Advance, and pause three times in each pass.

        It yields its `HaloBuffers` when its edges are packed, and again when it needs its neighbours'. At the end it
        yields the pass's number in the cycle.
        """


class Link(Protocol):
    """The means by which the halo buffers of this process's subdomains travel."""

    def start(self, buffers: dict[int, HaloBuffers]) -> None:
        """Begin to exchange the buffers of each subdomain."""

    def finish(self) -> None:
        """See to it that the incoming buffers are full before they are unpacked."""

    def close(self) -> None: ...


class Halos:
    """A subdomain's strips for each pass of a cycle, and the buffers that they travel in. All passes share those."""

    def __init__(self, scheme: Scheme, passes: Sequence[Written], zeros: Callable[[int], Buffer]) -> None:
        self.strips = [
            PassStrips(_strips(scheme, written, inward=False), _strips(scheme, written, inward=True))
            for written in passes
        ]
        most_outgoing: Counter[int] = Counter()
        most_incoming: Counter[int] = Counter()
        for strips in self.strips:  # the union of two counters has the larger of each count
            most_outgoing |= _cells_by_neighbour(strips.outgoing)
            most_incoming |= _cells_by_neighbour(strips.incoming)
        self.buffers = HaloBuffers(
            {neighbour: zeros(count) for neighbour, count in most_outgoing.items()},
            {neighbour: zeros(count) for neighbour, count in most_incoming.items()},
        )

    @cached_method(256)
    def buffers_of(self, pass_number: int) -> HaloBuffers:
        """Return the parts of the buffers that one pass fills."""
        strips = self.strips[pass_number]
        return HaloBuffers(
            _filled_parts(self.buffers.outgoing, strips.outgoing), _filled_parts(self.buffers.incoming, strips.incoming)
        )

    def packed(self, strip: HaloStrip, *, inward: bool) -> Buffer:
        """Return a strip's part of its buffer."""
        buffers = self.buffers.incoming if inward else self.buffers.outgoing
        return buffers[strip.neighbour][strip.start :][: cells_in(strip.cells)]

    def pack(self, pass_number: int, cells_of: Callable[[Any], Array]) -> HaloBuffers:
        """Fill the outgoing buffers on the host. `cells_of` returns a strip's array in the window's shape."""
        for strip in self.strips[pass_number].outgoing:
            packed = self.packed(strip, inward=False).reshape(shape_of(strip.cells))
            packed[...] = cells_of(strip.array)[slices(strip.cells)]
        return self.buffers_of(pass_number)

    def unpack(self, pass_number: int, cells_of: Callable[[Any], Array]) -> None:
        """Copy the incoming buffers into the halos, on the host."""
        for strip in self.strips[pass_number].incoming:
            packed = self.packed(strip, inward=True).reshape(shape_of(strip.cells))
            cells_of(strip.array)[slices(strip.cells)] = packed


def _strips(scheme: Scheme, written: Written, *, inward: bool) -> list[HaloStrip]:
    """Return the strips of one pass in one direction, each after the last in its neighbour's buffer."""
    strips = []
    filled: Counter[int] = Counter()
    for array, axes in written:
        for neighbour, cells in scheme.halo_plan.strips(axes, inward):
            strips.append(HaloStrip(array, cells, neighbour, filled[neighbour]))
            filled[neighbour] += cells_in(cells)
    return strips


def _cells_by_neighbour(strips: list[HaloStrip]) -> Counter[int]:
    """Return where each neighbour's last strip ends."""
    return Counter({strip.neighbour: strip.start + cells_in(strip.cells) for strip in strips})


def _filled_parts(buffers: dict[int, Buffer], strips: list[HaloStrip]) -> dict[int, Buffer]:
    return {neighbour: buffers[neighbour][:count] for neighbour, count in _cells_by_neighbour(strips).items()}


def bytes_sent(scheme: Scheme) -> int:
    """Return the bytes that a subdomain sends in one step, on the compiled back ends."""
    strips = (strip for written in scheme.halo_plan.written for strip in _strips(scheme, written, inward=False))
    return scheme.dtype.itemsize * sum(cells_in(strip.cells) for strip in strips) // len(scheme.schedule.cycle)


class HostLink:
    """The link between ranks that each have one subdomain in the host's memory."""

    def __init__(self, communicator: Communicator) -> None:
        self.communicator = communicator

    def start(self, buffers: dict[int, HaloBuffers]) -> None:
        self.communicator.post(*buffers[self.communicator.rank])

    def finish(self) -> None:
        self.communicator.wait()

    def close(self) -> None: ...
