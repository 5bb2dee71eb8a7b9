"""The stand-in's device memory. It comes from one arena, so that races.h finds a word's shadow by its offset."""

import ctypes
import mmap
import os
import threading
from ctypes import c_size_t, c_void_p
from itertools import pairwise

# Under AddressSanitizer there is no arena: each allocation is a heap block, and no race is sought.
SANITIZED = "asan" in os.environ.get("LD_PRELOAD", "")
ARENA_BYTES = 1 << 32
SHARED_BYTES = 1 << 20  # the arena starts with the blocks' shared memory; kSharedBytes in races.h
SHADOW_BYTES = 6 * ARENA_BYTES  # a word of 4 bytes has a shadow of 24
ALIGNMENT = 512
MAX_NAN_BYTES = 1 << 28  # only so much of an allocation is filled with NaN

libc = ctypes.CDLL(None)
libc.mmap.restype = c_void_p


def _reserve(size):
    """Return the start of a range of addresses, which takes memory only where it is touched."""
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | getattr(mmap, "MAP_NORESERVE", 0x4000)
    start = libc.mmap(None, c_size_t(size), mmap.PROT_READ | mmap.PROT_WRITE, flags, -1, c_size_t(0))
    assert start != c_void_p(-1).value, f"The emulator cannot reserve {size >> 30} GB of addresses: see ulimit -v."
    return start


def _fill_with_nan(address, size):
    ctypes.memset(address, 0xFF, min(size, MAX_NAN_BYTES))


class Arena(ctypes.Structure):
    """The allocator of device memory. Its fields are those of the struct Arena in races.h."""

    _fields_ = [("start", c_void_p), ("bytes", c_size_t), ("shadows", c_void_p), ("phase", ctypes.c_uint64)]

    def __init__(self):
        super().__init__()
        if not SANITIZED:
            self.start = _reserve(ARENA_BYTES)
            self.bytes = ARENA_BYTES
            self.shadows = _reserve(SHADOW_BYTES)
        # The end of each block by its start, as offsets. An empty block marks the arena's end.
        self.blocks = {0: SHARED_BYTES, ARENA_BYTES: ARENA_BYTES}
        self.lock = threading.RLock()

    def allocate(self, size):
        """Return the address of `size` new bytes, which are filled with NaN."""
        if SANITIZED:
            block = c_void_p()
            libc.posix_memalign(ctypes.byref(block), c_size_t(ALIGNMENT), c_size_t(size))
            address = block.value
        else:
            with self.lock:
                offset = self._first_gap(size)
                self.blocks[offset] = offset + (size // ALIGNMENT + 1) * ALIGNMENT
            address = self.start + offset
        _fill_with_nan(address, size)
        return address

    def _first_gap(self, size):
        """Return the offset of the first gap between blocks that has more than `size` bytes."""
        for start, next_start in pairwise(sorted(self.blocks)):
            end = self.blocks[start]
            if end + size < next_start:
                return end
        raise MemoryError(f"The emulator's arena has no room for {size} bytes.")

    def free(self, address, size):
        """Free a block. It turns to NaN, so that a use after this shows."""
        if SANITIZED:
            libc.free(c_void_p(address))
        else:
            _fill_with_nan(address, size)
            with self.lock:
                del self.blocks[address - self.start]


ARENA = Arena()
