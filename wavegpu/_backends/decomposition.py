"""Which box of the grid each place runs. They are balanced by cost, as far as each one's memory allows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from wavegpu._backends.halos import bytes_sent
from wavegpu._backends.places import Place
from wavegpu._basics import memory
from wavegpu._basics.amounts import format_bytes
from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.communicator import Communicator
from wavegpu._basics.types import Array, axis_names
from wavegpu._numerics.boxes import Box, bounding_box, box_of, cells_in, shape_of
from wavegpu._planning.balance import bisected, within_memory
from wavegpu._scheme import cuts
from wavegpu._scheme.piece import Piece, piece_of
from wavegpu._scheme.scheme import Scheme

ROUNDS = 8  # of moving the cuts away from what does not fit


class Indivisible(ValueError):
    """A run cannot be cut into so many pieces."""


@dataclass(frozen=True, eq=False)
class Decomposition:
    communicator: Communicator
    places: tuple[Place, ...]
    boxes: tuple[Box, ...]
    sizes: tuple[int, ...]  # the bytes that each needs

    @property
    def is_split(self) -> bool:
        return len(self.places) > 1

    @property
    def mine(self) -> list[int]:
        return [number for number, place in enumerate(self.places) if place.rank == self.communicator.rank]

    @property
    def cells(self) -> Box:
        """Of this process: a rank's piece, or all."""
        return bounding_box(self.boxes[number] for number in self.mine)

    @property
    def sharers(self) -> int:
        return max(place.sharers for place in self.places)

    @cached_method(64)
    def piece(self, scheme: Scheme, number: int) -> Piece:
        return piece_of(scheme, self.boxes, number)

    def largest(self, scheme: Scheme) -> Scheme:
        """The piece that takes most memory."""
        return self.piece(scheme, int(np.argmax(self.sizes))) if self.is_split else scheme

    def free(self) -> Array:
        """For each piece. All ranks look at the same time, when none is taking or returning memory."""
        self.communicator.allgather("the free memory", None)
        own = [self.places[number].free_bytes() for number in self.mine]
        return np.concatenate(self.communicator.allgather("the free memory", own))

    def room(self) -> int:
        """The most that the largest piece may take, if all take the same multiple of their sizes."""
        return int(min((self.free() / self.sizes).min() * max(self.sizes), 1 << 62))

    def least(self, free: int) -> int:
        """Of what each machine has for all of its pieces, the least share."""
        return -int(self.communicator.allreduce_max("the free memory", -free // self.places[self.mine[0]].neighbours))

    def require(self, needed: int) -> None:
        """`needed` is the largest piece's."""
        free = self.free()
        number = int(np.argmin(free / self.sizes))
        place, share = self.places[number], self.sizes[number] / max(self.sizes)
        where = f"rank {place.rank}'s {place}" if self.communicator.size > 1 else str(place)
        memory.require(round(needed * share), int(free[number]), where, shape_of(self.boxes[number]))

    def described(self, scheme: Scheme) -> str:
        cards = [str(place.card) for place in self.places]
        if not self.is_split:
            return f"1, on GPU {cards[0]}"
        where = (
            f"{self.communicator.size} ranks"
            if self.communicator.size > 1
            else f"GPUs {', '.join(cards[:-1])} and {cards[-1]}"
        )
        axes = [a for a, *spans in zip(axis_names(len(self.boxes[0])), *self.boxes, strict=True) if len({*spans}) > 1]
        largest = " x ".join(map(str, shape_of(max(self.boxes, key=cells_in))))
        sent = max(bytes_sent(self.piece(scheme, number)) for number in self.mine)
        most = f"{largest} cells, and sends up to {format_bytes(self.communicator.allreduce_max('the halos', sent))} a step"
        return f"{len(self.boxes)}, on {where}, cut along {' and '.join(axes)}; each has up to {most}"


def divide(
    scheme: Scheme,
    communicator: Communicator,
    places: tuple[Place, ...],
    bytes_of: Callable[[Scheme], int],
    demand: float,
) -> Decomposition:
    """Each piece has to fit `demand` times."""
    whole = box_of(scheme.shape)
    if len(places) == 1:
        with places[0].entered():
            return Decomposition(communicator, places, (whole,), (bytes_of(scheme),))
    if scheme.spectral:
        raise Indivisible(
            "The Fourier operator cannot run in pieces: each derivative needs a whole line of the grid at once. "
            "Use operator='recursive-4-2', which is nearly as accurate, or leave devices= and comm= out."
        )
    cuttings, shares, tried = (
        cuts.cuttings(scheme),
        np.ones(len(places)),
        dict[tuple[Box, ...], tuple[float, Decomposition]](),
    )
    while len(tried) < ROUNDS and (boxes := tuple(bisected(whole, cuttings, shares) or ())) and boxes not in tried:
        sizes = []
        for number in (number for number, place in enumerate(places) if place.rank == communicator.rank):
            with places[number].entered():
                sizes.append(bytes_of(piece_of(scheme, boxes, number)))
        decomposition = Decomposition(
            communicator, places, boxes, tuple(n for own in communicator.allgather("the pieces", sizes) for n in own)
        )
        filled = demand * np.array(decomposition.sizes) / np.maximum(decomposition.free(), 1)
        tried[boxes] = (filled.max(), decomposition)
        if filled.max() <= 1:
            break
        shares = within_memory(shares, filled)
    if not tried:
        raise Indivisible(
            f"The grid of {' x '.join(map(str, scheme.shape))} cells is too small for {len(places)} pieces. Use fewer. "
            "Many small shots run side by side with simulate_survey: on every GPU, or with client= on a cluster."
        )
    return min(tried.values(), key=lambda pair: pair[0])[1]
