"""Arrays for the compiled CPU kernels."""

import itertools
import mmap
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, BinaryIO

import numpy as np

from wavegpu._backends.store import ArrayStore
from wavegpu._basics.types import Array

HUGE_PAGE, SHIFT = 2 << 20, 64 * 327


def pitch_of(count: int, dtype: np.dtype) -> int:
    """From one of several arrays to the next. The same cell of each falls into a different cache set."""
    return (-(-count * dtype.itemsize // 65536) * 65536 + SHIFT) // dtype.itemsize


class HostStore(ArrayStore):
    def __init__(self, dtype: np.dtype, threads: int) -> None:
        super().__init__(dtype)
        self.threads, self.allocations = threads, itertools.count()

    def zeros(self, count: int) -> Array:
        """On huge pages, with each array shifted so that the same cell of two falls into different cache sets."""
        size, shift = count * self.dtype.itemsize, next(self.allocations) % 16 * 6 * SHIFT
        if size < HUGE_PAGE // 8 or not hasattr(mmap, "MADV_HUGEPAGE"):
            raw = np.zeros(size + 64, np.uint8)
            return raw[-raw.ctypes.data % 64 :][:size].view(self.dtype)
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
        found = list(self.zeros(arrays * pitch).reshape(-1, pitch)[:, :count]) if arrays else []
        if fill:
            fill(found)
        return found

    def uploaded(self, array: Array) -> Array:
        return array

    def to_host(self, buffer: Array) -> Array:
        return buffer

    def address(self, buffer: Array) -> int:
        return buffer.ctypes.data

    def touch(self, zeros: Array) -> None:
        """Within a pass, all threads would wait for the one that meets a new huge page."""
        if zeros.nbytes > 8 * HUGE_PAGE:
            with ThreadPoolExecutor(self.threads) as pool:
                list(pool.map(lambda part: part[::512].fill(0), np.array_split(zeros, self.threads)))

    def copy(self, target: Array, source: Array | None) -> None:
        target[:] = 0 if source is None else source

    def write(self, buffer: Array, array: Array) -> None:
        buffer.view(np.uint8)[: array.nbytes] = array.reshape(-1).view(np.uint8)

    def read(self, buffer: Array, file: BinaryIO) -> None:
        file.readinto(buffer.data)  # type: ignore[attr-defined]
