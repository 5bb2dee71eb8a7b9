"""Where the pieces of a shot run: on the GPUs of this process, or one on each rank."""

import os
import platform
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from wavegpu._backends.cpu.processor import default_threads
from wavegpu._backends.cuda import device
from wavegpu._basics import memory
from wavegpu._basics.communicator import Communicator, Disagreement


@dataclass(frozen=True)
class Placement:
    rank: int
    gpu: int | None  # as its own process numbers them
    neighbours: int  # pieces on its machine
    sharers: int  # pieces in its memory
    threads: int

    def __str__(self) -> str:
        return "host" if self.gpu is None else f"GPU {self.gpu}"

    def entered(self) -> AbstractContextManager[object]:
        return nullcontext() if self.gpu is None else device.DeviceContext(self.gpu)

    def free_bytes(self) -> int:
        """Its share. Only its own process can tell."""
        with self.entered():
            free = memory.free_on_host() if self.gpu is None else device.free_bytes()
        return (1 << 62 if free is None else free) // self.sharers


def places_of(backend: str, communicator: Communicator, cards: tuple[int, ...] | None) -> tuple[Placement, ...]:
    """The ranks of a machine take its cards in turn, and share out the cores that they have in common."""
    cores = frozenset(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ())
    ranks = communicator.allgather("the back end", (backend, platform.node(), cores))
    if other := next(((rank, own[0]) for rank, own in enumerate(ranks) if own[0] != ranks[0][0]), None):
        raise Disagreement(f"Rank 0 has the back end {ranks[0][0]!r}, and rank {other[0]} has {other[1]!r}")
    host, own = platform.node(), list[int | None]([None])
    if backend == "cuda":
        own = [*device.checked(cards)]
        if communicator.size > 1:
            own = [own[sum(other[1] == host for other in ranks[: communicator.rank]) % len(own)]]
        device.DeviceContext(own[0] or 0).settle()
    threads = default_threads(ranks.count(ranks[communicator.rank]))
    found = [
        (communicator.rank, card, host, (host, None if card is None else device.bus_of(card)), threads) for card in own
    ]
    every = [piece for pieces in communicator.allgather("the places", found) for piece in pieces]
    hosts, memories = ([piece[i] for piece in every] for i in (2, 3))
    return tuple(Placement(rank, card, hosts.count(h), memories.count(m), n) for rank, card, h, m, n in every)
