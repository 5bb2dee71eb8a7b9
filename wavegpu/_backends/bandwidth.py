"""How fast memory copies, which is the limit for a solver that streams its arrays."""

import timeit
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

COPY_BYTES = 1 << 28


def shortest_time(work: Callable[[], object]) -> float:
    """Return the seconds that the fastest of five calls takes."""
    return min(timeit.repeat(work, number=1, repeat=5))


def host_bandwidth(threads: int) -> float:
    """Measure the bytes a second, read plus written, that so many threads copy in the host's memory."""
    sources = np.array_split(np.ones(COPY_BYTES, np.uint8), threads)
    targets = np.array_split(np.ones(COPY_BYTES, np.uint8), threads)
    with ThreadPoolExecutor(threads) as pool:
        return 2 * COPY_BYTES / shortest_time(lambda: list(pool.map(np.copyto, targets, sources)))
