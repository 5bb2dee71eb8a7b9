"""Which box of the grid each GPU or rank runs."""

from dataclasses import dataclass

import numpy as np

from wavegpu._backends.placement import Placement
from wavegpu._basics import memory
from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.communicator import Communicator
from wavegpu._basics.types import Array
from wavegpu._numerics.boxes import Box, bounding_box, shape_of
from wavegpu._scheme.scheme import Scheme


@dataclass(frozen=True, eq=False)
class Decomposition:
    communicator: Communicator
    places: tuple[Placement, ...]
    boxes: tuple[Box, ...]
    sizes: tuple[int, ...]  # the bytes that each needs

    @property
    def is_split(self) -> bool:
        return len(self.places) > 1

    @property
    def local_numbers(self) -> list[int]:
        return [number for number, place in enumerate(self.places) if place.rank == self.communicator.rank]

    @property
    def cells(self) -> Box:
        """Of this process: a rank's piece, or all."""
        return bounding_box(self.boxes[number] for number in self.local_numbers)

    @property
    def sharers(self) -> int:
        return max(place.sharers for place in self.places)

    @cached_method(64)
    def subdomain_scheme(self, scheme: Scheme, number: int) -> Scheme:
        return scheme.on_subdomain(self.boxes, number)

    def largest(self, scheme: Scheme) -> Scheme:
        """The piece that takes most memory."""
        return self.subdomain_scheme(scheme, int(np.argmax(self.sizes))) if self.is_split else scheme

    def free(self) -> Array:
        """For each piece. All ranks look at the same time, when none is taking or returning memory."""
        self.communicator.allgather("the free memory", None)
        own = [self.places[number].free_bytes() for number in self.local_numbers]
        return np.concatenate(self.communicator.allgather("the free memory", own))

    def room(self) -> int:
        """The most that the largest piece may take, if all take the same multiple of their sizes."""
        return int(min((self.free() / self.sizes).min() * max(self.sizes), 1 << 62))

    def least(self, free: int) -> int:
        """Of what each machine has for all of its pieces, the least share."""
        return -int(
            self.communicator.allreduce_max("the free memory", -free // self.places[self.local_numbers[0]].neighbours)
        )

    def require(self, needed: int) -> None:
        """`needed` is the largest piece's."""
        free = self.free()
        number = int(np.argmin(free / self.sizes))
        place, share = self.places[number], self.sizes[number] / max(self.sizes)
        where = f"rank {place.rank}'s {place}" if self.communicator.size > 1 else str(place)
        memory.require(round(needed * share), int(free[number]), where, shape_of(self.boxes[number]))
