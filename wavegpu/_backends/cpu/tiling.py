"""Tile sizes for kernels/cpu/tiling.h."""

import math
from ctypes import c_int
from typing import Any

from wavegpu._backends.cpu import processor
from wavegpu._backends.layout import Layout, round_up
from wavegpu._backends.structs import struct

Tiling = struct("Tiling", passes=c_int, rows=c_int, strip=c_int, reach=c_int)

# A thread with fewer cells than this would spend its time at barriers.
CELLS_PER_THREAD = 12_000


def useful_threads(layout: Layout, threads: int) -> int:
    scheme = layout.scheme
    return max(1, min(threads, math.prod(scheme.shape) // CELLS_PER_THREAD, scheme.shape[0] // 4))


def choose(layout: Layout) -> Any:
    """Tiles as deep as one core's cache can hold."""
    scheme = layout.scheme
    cell_bytes = layout.bytes_needed() / layout.count
    budget = 0.6 * processor.cache_bytes() / cell_bytes
    passes, rows = 8, 8
    height = rows + (passes + 1) * scheme.reach
    strips = math.ceil(layout.extent[1] * height / budget)
    return Tiling(passes, rows, round_up(math.ceil(layout.extent[1] / strips), layout.lanes), scheme.reach)
