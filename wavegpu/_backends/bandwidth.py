"""How fast memory copies, which is the limit for a solver that streams its arrays."""

import timeit
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

COPY_BYTES = 1 << 28


def shortest_time(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=5))


def host_bandwidth(threads: int) -> float:
    sources, targets = (np.array_split(np.ones(COPY_BYTES, np.uint8), threads) for _ in range(2))
    with ThreadPoolExecutor(threads) as pool:
        return 2 * COPY_BYTES / shortest_time(lambda: list(pool.map(np.copyto, targets, sources)))
