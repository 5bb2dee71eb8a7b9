"""Arrays for the compiled CPU kernels."""

import itertools
import mmap
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from wavegpu._backends.layout import round_up
from wavegpu._backends.store import ArrayStore
from wavegpu._basics.types import Array

CACHE_LINE = 64  # bytes, as are the sizes below
HUGE_PAGE = 2 << 20
CACHE_PERIOD = 1 << 16  # addresses that differ by a multiple of this fall into the same cache set
SHIFT = 327 * CACHE_LINE  # between arrays, so that the same cell of each falls into a different set
TOUCH_STRIDE = 512  # values, so that every page of 4 kB is touched


def pitch_of(count: int, dtype: np.dtype) -> int:
    """Return the distance, in values, between arrays of `count` values that share one buffer."""
    return (round_up(count * dtype.itemsize, CACHE_PERIOD) + SHIFT) // dtype.itemsize


class HostStore(ArrayStore):
    """Buffers as NumPy arrays, placed so that the caches hold them well."""

    def __init__(self, dtype: np.dtype, threads: int) -> None:
        super().__init__(dtype)
        self.threads = threads
        self.allocations = itertools.count()

    def zeros(self, count: int) -> Array:
        """Return a buffer that starts on a cache line. Large ones lie on huge pages, each with another shift."""
        size = count * self.dtype.itemsize
        shift = next(self.allocations) % 16 * 6 * SHIFT
        if size < HUGE_PAGE // 8 or not hasattr(mmap, "MADV_HUGEPAGE"):
            raw = np.zeros(size + CACHE_LINE, np.uint8)
            return raw[-raw.ctypes.data % CACHE_LINE :][:size].view(self.dtype)
        pages = mmap.mmap(-1, size + shift + 2 * HUGE_PAGE, flags=mmap.MAP_PRIVATE)
        with suppress(OSError):
            pages.madvise(mmap.MADV_HUGEPAGE)
        raw = np.frombuffer(pages, np.uint8)
        return raw[-raw.ctypes.data % HUGE_PAGE + shift :][:size].view(self.dtype)

    def pitch(self, count: int) -> int:
        return pitch_of(count, self.dtype)

    def alike(
        self, count: int, arrays: int, fill: Callable[[list[Array]], None] | None = None, place: Any = None
    ) -> list[Array]:
        pitch = self.pitch(count)
        buffers = list(self.zeros(arrays * pitch).reshape(-1, pitch)[:, :count]) if arrays else []
        if fill:
            fill(buffers)
        return buffers

    def uploaded(self, array: Array) -> Array:
        return array

    def to_host(self, buffer: Array) -> Array:
        return buffer

    def address(self, buffer: Array) -> int:
        return buffer.ctypes.data

    def touch(self, zeros: Array) -> None:
        """Take the pages now, since within a pass all threads would wait for the one that meets a new huge page."""
        if zeros.nbytes > 8 * HUGE_PAGE:
            with ThreadPoolExecutor(self.threads) as pool:
                list(pool.map(lambda part: part[::TOUCH_STRIDE].fill(0), np.array_split(zeros, self.threads)))

    def copy(self, target: Array, source: Array | None) -> None:
        target[:] = 0 if source is None else source

    def write(self, buffer: Array, array: Array) -> None:
        buffer.view(np.uint8)[: array.nbytes] = array.reshape(-1).view(np.uint8)

    def read(self, buffer: Array, file: BinaryIO) -> None:
        file.readinto(buffer.data)  # type: ignore[attr-defined]
