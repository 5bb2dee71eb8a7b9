"""Moving arrays between a GPU and the host through pinned (page-locked) memory, which the GPU reaches directly.

Two small buffers take turns, so that the GPU works on one while the host works on the other. Pinning a whole
snapshot or checkpoint would take longer than copying it, and CuPy's pool would keep that memory for good.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from wavegpu._backends.cuda import device
from wavegpu._backends.store import Buffer
from wavegpu._basics.types import Array

PART_BYTES = 4 << 20  # two of them stay in the processor's last cache


def pinned(size: int) -> Array:
    """Return so many bytes of pinned memory, from CuPy's pool."""
    return np.frombuffer(device.cupy().cuda.alloc_pinned_memory(size), np.uint8, size)


def _parts(buffer: Buffer) -> list[tuple[int, Array]]:
    """Return the offset in bytes of each part of a buffer, with the pinned memory that it passes through."""
    starts = range(0, buffer.nbytes, PART_BYTES)
    turns = [pinned(min(PART_BYTES, buffer.nbytes)) for _ in starts[:2]]
    return [(start, turns[number % 2][: buffer.nbytes - start]) for number, start in enumerate(starts)]


def downloaded(buffer: Buffer, stream: Any) -> Iterator[tuple[int, Array]]:
    """Yield the offset and the bytes of each part of a device buffer. They last until the next part is asked for."""
    parts = _parts(buffer)

    def request(number: int) -> None:
        if number < len(parts):
            start, part = parts[number]
            (buffer.data + start).copy_to_host_async(part.ctypes.data, len(part), stream)

    try:
        request(0)
        for number, arrived in enumerate(parts):
            stream.synchronize()
            request(number + 1)
            yield arrived
    finally:
        stream.synchronize()  # no copy may outlive its pinned memory


def to_upload(buffer: Buffer, stream: Any) -> Iterator[Array]:
    """Yield memory for the caller to fill with each part of a device buffer in turn, and send it there."""
    parts = _parts(buffer)
    try:
        for start, part in parts:
            yield part
            stream.synchronize()  # the part before this one has arrived, so its memory is free for the next
            (buffer.data + start).copy_from_host_async(part.ctypes.data, len(part), stream)
    finally:
        stream.synchronize()
