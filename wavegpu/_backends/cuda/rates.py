"""Measured rates of copying on the current GPU, and from it to the host."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np

from wavegpu._backends.bandwidth import COPY_BYTES, shortest_time
from wavegpu._backends.cuda import device
from wavegpu._backends.cuda.store import DeviceStore
from wavegpu._backends.store import Buffer

# A step reads each array of the state, in some passes twice, and writes it: about three times its size in all.
STATE_MOVES = 3

COPIES = 8  # in one timing


@contextmanager
def _scratch(size: int, count: int) -> Iterator[tuple[DeviceStore, list[Buffer]]]:
    """Lend a store with so many buffers of up to `size` bytes, and give their memory back to the driver."""
    store = DeviceStore(np.dtype(np.uint8), None)
    buffers = [store.zeros(max(1, min(size, device.free_bytes() // 4))) for _ in range(count)]
    try:
        yield store, buffers
    finally:
        buffers.clear()
        store.release(more=False)


def on_the_device() -> float:
    """Return the bytes a second, read plus written, of a copy that is far larger than any cache."""
    with _scratch(COPY_BYTES, 2) as (store, buffers):

        def copy() -> None:
            for _ in range(COPIES):
                store.copy(buffers[1], buffers[0])
            store.stream.synchronize()

        return 2 * COPIES * buffers[1].nbytes / shortest_time(copy)


def of_a_spill() -> float:
    """Return the bytes a second at which a checkpoint reaches the host's memory."""
    with _scratch(COPY_BYTES // 4, 1) as (store, buffers), io.BytesIO() as file:

        def spill() -> None:
            file.seek(0)
            store.spill(buffers[0], file)

        return buffers[0].nbytes / shortest_time(spill)


def spill_steps() -> float:
    """Return how many steps take as long as moving one checkpoint to the host. It is measured once for each GPU."""
    return _spill_steps(device.cupy().cuda.Device().id)


@cache
def _spill_steps(gpu: int) -> float:
    return on_the_device() / (STATE_MOVES * of_a_spill())
