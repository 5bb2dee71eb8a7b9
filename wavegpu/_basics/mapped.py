"""Arrays that are read-only memory maps of files.

A model uses such an array in place, so all ranks on a machine share one copy. The file could then change under the
model, so its state is recorded when the model is made, and compared before the model is run or saved.
"""

import mmap
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wavegpu._basics.types import Array

# The attribute of an `np.memmap` that holds its file's state at the time when a model first used it.
_FIRST_STATE = "_wavegpu_file_state"


class _FileState(NamedTuple):
    inode: int
    size: int
    modified_ns: int


def can_use_in_place(array: Any) -> bool:
    """Return whether a model may keep an array without a copy: it must be a read-only map of aligned, native floats.

    A map whose file has changed since a model first used it is not used again. Its recorded state has to stay, so that
    the earlier models are still refused.
    """
    memmap = _memmap_of(array)
    if memmap is None or isinstance(array, np.ma.MaskedArray) or _has_changed(memmap):
        return False
    has_native_floats = array.dtype in (np.float32, np.float64) and array.flags.aligned
    return memmap.mode == "r" and has_native_floats and _file_state(memmap) is not None


def adopt(array: Array, writable: bool) -> Array:
    """Return a mapped array as a plain ndarray that still lies in its file, and record the file's state.

    With `writable`, the file is mapped again as copy-on-write, so only the pages that are written take memory.
    """
    memmap = _memmap_of(array)
    if writable:
        offset = array.ctypes.data - memmap.ctypes.data
        memmap = np.memmap(memmap.filename, np.uint8, "c", memmap.offset, memmap.nbytes)
        array = np.ndarray(array.shape, array.dtype, memmap, offset, array.strides)
    if not hasattr(memmap, _FIRST_STATE):
        setattr(memmap, _FIRST_STATE, _file_state(memmap))
    return array.view(np.ndarray)


def require_unchanged(name: str, array: Array) -> None:
    """Refuse an array of a model if it is a map of a file that has been written since the model was made."""
    memmap = _memmap_of(array)
    if memmap is not None and _has_changed(memmap):
        raise ValueError(
            f"The model's {name} is a map of {memmap.filename}, which has been written since. Make the model again, "
            "or from np.array(...) for a copy."
        )


def require_all_unchanged(arrays: Mapping[str, Array]) -> None:
    for name, array in arrays.items():
        require_unchanged(name, array)


def release(array: Array) -> None:
    """Drop the pages of a read-only map from this process's memory. They are read again if they are needed."""
    memmap = _memmap_of(array)
    if memmap is not None and memmap.mode == "r" and hasattr(mmap, "MADV_DONTNEED"):
        memmap.base.madvise(mmap.MADV_DONTNEED)


def _memmap_of(array: Any) -> Any:
    """Return the `np.memmap` of a named file that an array is a view of, or None."""
    while isinstance(array, np.ndarray) and not isinstance(array.base, mmap.mmap):
        array = array.base
    return array if isinstance(array, np.memmap) and array.filename else None


def _file_state(memmap: Any) -> _FileState | None:
    """Return the state of the file that now has the map's name, or None if there is none."""
    try:
        status = Path(memmap.filename).stat()
    except OSError:
        return None
    return _FileState(status.st_ino, status.st_size, status.st_mtime_ns)


def _has_changed(memmap: Any) -> bool:
    """Return whether a map's file has been written over since its state was recorded.

    A file that was deleted, or replaced by another of the same name, stays mapped as it was. That is no change.
    """
    before = getattr(memmap, _FIRST_STATE, None)
    if before is None:
        return False
    now = _file_state(memmap)
    return now is not None and now.inode == before.inode and now != before
