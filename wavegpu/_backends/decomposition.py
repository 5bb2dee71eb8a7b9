"""Which box of the grid each GPU or rank runs."""

from dataclasses import dataclass

import numpy as np

from wavegpu._backends.placement import Placement
from wavegpu._basics import memory
from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.communicator import Communicator
from wavegpu._basics.types import Array
from wavegpu._numerics.boxes import Box, bounding_box, cells_in, shape_of
from wavegpu._scheme.scheme import Scheme


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The subdomains of a grid, by number. A run on one named GPU has a decomposition with a single subdomain.

    The methods that look at free memory are collective: all ranks must call them.
    """

    communicator: Communicator
    places: tuple[Placement, ...]  # where each runs
    boxes: tuple[tuple[Box, ...], ...]  # for each tier: the cells of it that each owns
    sizes: tuple[int, ...]  # the bytes that each needs, in all tiers together

    @property
    def is_split(self) -> bool:
        """Whether there are several subdomains."""
        return len(self.places) > 1

    @property
    def local_numbers(self) -> list[int]:
        """The numbers of the subdomains that this process runs."""
        return [number for number, place in enumerate(self.places) if place.rank == self.communicator.rank]

    def cells_of(self, tier: int) -> Box:
        """Return the cells of a tier that this process runs: a rank's subdomain, or else them all."""
        return bounding_box(self.boxes[tier][number] for number in self.local_numbers)

    @property
    def sharers(self) -> int:
        """The most subdomains that share the memory of one GPU or host."""
        return max(place.sharers for place in self.places)

    @cached_method(512)
    def subdomain_scheme(self, scheme: Scheme, number: int) -> Scheme:
        """Return the scheme of one subdomain, from that of its whole tier."""
        return scheme.on_subdomain(self.boxes, number) if self.is_split else scheme.undivided

    def largest(self, scheme: Scheme) -> Scheme:
        """Return the scheme of the subdomain that takes the most memory."""
        return self.subdomain_scheme(scheme, int(np.argmax(self.sizes)))

    def free(self) -> Array:
        """Return the bytes that are free for each subdomain."""
        # This first exchange makes all ranks look at the same time, when none is taking or returning memory.
        self.communicator.allgather("the free memory", None)
        free_here = [self.places[number].free_bytes() for number in self.local_numbers]
        return np.concatenate(self.communicator.allgather("the free memory", free_here))

    def room(self) -> int:
        """Return the most bytes that the largest subdomain may take, if all take the same multiple of their sizes."""
        multiple = (self.free() / self.sizes).min()
        return int(min(multiple * max(self.sizes), 1 << 62))

    def least(self, free: int) -> int:
        """Return the smallest share that any subdomain has of its machine's bytes. This machine has `free`."""
        subdomains_here = self.places[self.local_numbers[0]].neighbours
        return -int(self.communicator.allreduce_max("the free memory", -free // subdomains_here))

    def require(self, needed: int) -> None:
        """Raise a MemoryError unless all subdomains fit, when the largest needs so many bytes."""
        free = self.free()
        tightest = int(np.argmin(free / self.sizes))
        place = self.places[tightest]
        share = self.sizes[tightest] / max(self.sizes)
        where = f"rank {place.rank}'s {place}" if self.communicator.size > 1 else str(place)
        memory.require(
            round(needed * share),
            int(free[tightest]),
            where,
            shape_of(max((boxes[tightest] for boxes in self.boxes), key=cells_in)),
        )


def largest_part(scheme: Scheme, decomposition: Decomposition | None) -> Scheme:
    """Return the scheme that a tier's solver runs in the place that needs the most memory."""
    return decomposition.largest(scheme) if decomposition else scheme.undivided


def local_parts(scheme: Scheme, decomposition: Decomposition | None) -> dict[int, Scheme]:
    """Return the schemes that this process's solvers of a tier run, by the numbers of their subdomains."""
    if not decomposition:
        return {0: scheme.undivided}
    return {number: decomposition.subdomain_scheme(scheme, number) for number in decomposition.local_numbers}
