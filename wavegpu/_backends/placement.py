"""Where the subdomains of a shot run: on the GPUs of this process, or one on each rank."""

import os
import platform
from collections import Counter
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import NamedTuple

from wavegpu._backends.cpu.processor import default_threads
from wavegpu._backends.cuda import device
from wavegpu._basics import memory
from wavegpu._basics.communicator import Communicator, Disagreement


@dataclass(frozen=True)
class Placement:
    """Where one subdomain runs."""

    rank: int
    gpu: int | None  # as that rank numbers them; None for the host
    neighbours: int  # the subdomains on its machine, with itself
    sharers: int  # the subdomains in its GPU's or host's memory, with itself
    threads: int

    def __str__(self) -> str:
        return "host" if self.gpu is None else f"GPU {self.gpu}"

    def entered(self) -> AbstractContextManager[object]:
        """Return a context within which its GPU, if it has one, is the current one."""
        return nullcontext() if self.gpu is None else device.DeviceContext(self.gpu)

    def free_bytes(self) -> int:
        """Return its share of the free memory. Only the process that runs it can tell."""
        with self.entered():
            free = memory.free_on_host() if self.gpu is None else device.free_bytes()
        return free // self.sharers


class _Process(NamedTuple):
    """What a rank tells the others of itself."""

    backend: str
    host: str
    cores: frozenset[int]


class _Claim(NamedTuple):
    """What a rank tells the others of a subdomain that it will run."""

    rank: int
    gpu: int | None
    host: str
    memory: tuple[str, str | None]  # the host, and the GPU's bus
    threads: int


def places_of(backend: str, communicator: Communicator, gpus: tuple[int, ...] | None) -> tuple[Placement, ...]:
    """Return where each subdomain of a run goes. `gpus` are those that the user named, if any.

    The ranks of a machine take its GPUs in turn, and share out the cores that they have in common.
    """
    host = platform.node()
    cores = frozenset(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ())
    processes = communicator.allgather("the back end", _Process(backend, host, cores))
    first = processes[0]
    for rank, process in enumerate(processes):
        if process.backend != first.backend:
            raise Disagreement(f"Rank 0 has the back end {first.backend!r}, and rank {rank} has {process.backend!r}")

    local_gpus: Sequence[int | None] = [None]
    if backend == "cuda":
        usable = device.checked(gpus)
        if communicator.size > 1:
            turn = sum(process.host == host for process in processes[: communicator.rank])
            usable = (usable[turn % len(usable)],)
        device.DeviceContext(usable[0]).settle()
        local_gpus = usable

    threads = default_threads(processes.count(processes[communicator.rank]))
    local_claims = []
    for gpu in local_gpus:
        bus = None if gpu is None else device.bus_of(gpu)
        local_claims.append(_Claim(communicator.rank, gpu, host, (host, bus), threads))
    claims = [claim for of_rank in communicator.allgather("the places", local_claims) for claim in of_rank]
    by_host = Counter(claim.host for claim in claims)
    by_memory = Counter(claim.memory for claim in claims)
    return tuple(
        Placement(claim.rank, claim.gpu, by_host[claim.host], by_memory[claim.memory], claim.threads)
        for claim in claims
    )
