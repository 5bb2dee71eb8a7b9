"""Launch shapes, from the grid and the device's properties."""

import math
from dataclasses import dataclass
from typing import Any

from wavegpu._backends.cuda.module import BLOCK, WARP, blocks_for

TILES = {2: (BLOCK // 2, 1), 3: (WARP, BLOCK // WARP)}  # kTileX and kTileY in kernels/cuda/stream.cuh

# A streamed column is at least this long, or filling its queue would cost more than streaming saves.
LEAST_DEPTH = 32

# A launch should hold this many times the threads that the device can hold, so that its last wave matters little.
WAVES = 4

# A batch of shots is at most this large, and no larger than fills the device.
MAX_BATCH = 32


def resident_threads(device: Any) -> int:
    attributes = device.attributes
    return attributes["MultiProcessorCount"] * attributes["MaxThreadsPerMultiProcessor"]


@dataclass(frozen=True)
class Shape:
    kernel: str
    blocks: tuple[int, int]
    threads: tuple[int, int]
    depth: tuple[int, ...] = ()  # the streaming kernel's last argument

    @classmethod
    def flat(cls, cells: tuple[int, ...], shots: int) -> "Shape":
        threads = (2 * WARP, BLOCK // (2 * WARP))
        return cls(
            "update",
            (blocks_for(cells[-1], threads[0]) * blocks_for(math.prod(cells[:-1]), threads[1]), shots),
            threads,
        )

    @classmethod
    def best(cls, cells: tuple[int, ...], shots: int, resident: int) -> "Shape":
        if math.prod(cells) * shots < LEAST_DEPTH * resident:
            return cls.flat(cells, shots)
        tile = TILES[len(cells)]
        tiles = math.prod(map(blocks_for, cells[:0:-1], tile))
        pieces = blocks_for(WAVES * resident, tiles * shots * math.prod(tile))
        depth = max(LEAST_DEPTH, blocks_for(cells[0], pieces))
        return cls("stream", (tiles * blocks_for(cells[0], depth), shots), tile, (depth,))


def batch_size(cells: tuple[int, ...], resident: int) -> int:
    return max(1, min(MAX_BATCH, LEAST_DEPTH * resident // math.prod(cells)))
