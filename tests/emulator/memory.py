"""Device memory. It comes from one arena, so that races.h finds a word's shadow by its offset."""

import ctypes
import mmap
import os
import threading
from ctypes import c_size_t, c_void_p

SANITIZED = "asan" in os.environ.get("LD_PRELOAD", "")  # then each allocation is a heap block, and no race is sought
BYTES, SHARED, UNIT = 1 << 32, 1 << 20, 512

libc = ctypes.CDLL(None)
libc.mmap.restype = c_void_p


def _reserved(size):
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | getattr(mmap, "MAP_NORESERVE", 0x4000)
    start = libc.mmap(None, c_size_t(size), mmap.PROT_READ | mmap.PROT_WRITE, flags, -1, c_size_t(0))
    assert start != c_void_p(-1).value, f"The emulator cannot reserve {size >> 30} GB of addresses: see ulimit -v."
    return start


class Arena(ctypes.Structure):
    _fields_ = [("start", c_void_p), ("bytes", c_size_t), ("shadows", c_void_p), ("phase", ctypes.c_uint64)]

    def __init__(self):
        super().__init__(*() if SANITIZED else (_reserved(BYTES), BYTES, _reserved(6 * BYTES)))
        self.taken, self.lock = {0: SHARED, BYTES: BYTES}, threading.RLock()

    def allocate(self, size):
        """Filled with NaN."""
        if SANITIZED:
            libc.posix_memalign(ctypes.byref(block := c_void_p()), c_size_t(UNIT), c_size_t(size))
            address = block.value
        else:
            with self.lock:
                starts = sorted(self.taken)
                ends = (self.taken[start] for start in starts)
                offset = next(end for end, start in zip(ends, starts[1:], strict=False) if end + size < start)
                self.taken[offset] = offset + (size // UNIT + 1) * UNIT
            address = self.start + offset
        ctypes.memset(address, 0xFF, min(size, 1 << 28))
        return address

    def free(self, address, size):
        if SANITIZED:
            libc.free(c_void_p(address))
        else:
            ctypes.memset(address, 0xFF, min(size, 1 << 28))
            with self.lock:
                del self.taken[address - self.start]


ARENA = Arena()
