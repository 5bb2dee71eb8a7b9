"""Arrays that are read from a file as they are used, and keep no file descriptor open.

`np.memmap` keeps one for as long as the array lives, and a process often may have only 1,024. Python's `mmap` can do
without only from version 3.13 on, so the C library is asked.
"""

import ctypes
import math
import mmap
import os
import sys
import weakref
from functools import cache
from typing import Any

import numpy as np

from wavegpu._basics.types import Array

SMALL = 1 << 16  # bytes. A smaller array is read at once, since a process may have only so many maps too


@cache
def _c_library() -> ctypes.CDLL:
    """Return the C library, with the signatures of mmap and munmap."""
    library = ctypes.CDLL(None, use_errno=True)
    library.mmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_long]
    library.mmap.restype = ctypes.c_void_p
    library.munmap.argtypes = [ctypes.c_void_p, ctypes.c_size_t]
    return library


def mapped_array(path: str, dtype: np.dtype[Any], shape: tuple[int, ...], offset: int) -> Array:
    """Return a read-only array that starts `offset` bytes into a file. It outlasts the file's being replaced."""
    size = dtype.itemsize * math.prod(shape)
    with open(path, "rb") as file:  # noqa: PTH123
        if os.fstat(file.fileno()).st_size < offset + size:
            raise ValueError("It is cut short.")
        if size < SMALL:
            file.seek(offset)
            return np.frombuffer(file.read(size), dtype).reshape(shape)
        if sys.platform == "win32":  # where a map takes a handle, of which there are millions
            return np.memmap(file, dtype, "r", offset, shape)
        padding = offset % mmap.ALLOCATIONGRANULARITY  # a map must start on a page
        length = padding + size
        address = _c_library().mmap(None, length, mmap.PROT_READ, mmap.MAP_SHARED, file.fileno(), offset - padding)
    if address == ctypes.c_void_p(-1).value:  # MAP_FAILED
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    pages = _Pages(address + padding, dtype, shape)
    weakref.finalize(pages, _c_library().munmap, address, length).atexit = False
    return np.asarray(pages)


class _Pages:
    """The mapped memory. Every array that views it keeps this object alive, and it is unmapped after the last."""

    def __init__(self, address: int, dtype: np.dtype[Any], shape: tuple[int, ...]) -> None:
        self.__array_interface__ = {"version": 3, "data": (address, True), "typestr": dtype.str, "shape": shape}
