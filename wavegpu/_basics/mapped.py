"""Arrays that are read-only maps of files. They are used where they lie, so all ranks of a machine share one copy."""

import mmap
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from wavegpu._basics.types import Array

_STAMPS: "WeakKeyDictionary[mmap.mmap, tuple[int, ...]]" = WeakKeyDictionary()  # of each file, when it was checked


def _whole_map(array: Any) -> Any:
    """The `np.memmap` that it is a view of, if any."""
    while isinstance(array, np.ndarray) and not isinstance(array.base, mmap.mmap):
        array = array.base
    return array if isinstance(array, np.memmap) and array.filename else None


def _stamp(whole: Any) -> tuple[int, ...]:
    with suppress(OSError):
        status = Path(whole.filename).stat()
        return status.st_ino, status.st_size, status.st_mtime_ns
    return ()


def _has_changed(whole: Any) -> bool:
    """A file that was replaced under its name stays mapped as it was. One that was written over does not."""
    before = _STAMPS.get(whole.base)
    return before is not None and (now := _stamp(whole)) != before and now[:1] == before[:1]


def can_use_in_place(array: Any) -> bool:
    """Whether a model may keep it without a copy. A map whose file has changed stays marked, for the models before."""
    if (whole := _whole_map(array)) is None or isinstance(array, np.ma.MaskedArray) or _has_changed(whole):
        return False
    return whole.mode == "r" and array.dtype in (np.float32, np.float64) and array.flags.aligned and bool(_stamp(whole))


def adopt(array: Array, writable: bool) -> Array:
    """A writable one is a map of its own, which copies only the pages that are written."""
    whole = _whole_map(array)
    if writable:
        again = np.memmap(whole.filename, np.uint8, "c", whole.offset, whole.nbytes)
        array = np.ndarray(array.shape, array.dtype, again, array.ctypes.data - whole.ctypes.data, array.strides)
    _STAMPS.setdefault(_whole_map(array).base, _stamp(whole))
    return array.view(np.ndarray)


def require_unchanged(name: str, array: Array) -> None:
    """Refuse an array of a model if it is a map of a file that has been written since the model was made."""
    if (whole := _whole_map(array)) is not None and _has_changed(whole):
        raise ValueError(
            f"The model's {name} is a map of {whole.filename}, which has been written since. Make the model again, "
            "or from np.array(...) for a copy."
        )


def require_all_unchanged(arrays: Mapping[str, Array]) -> None:
    for name, array in arrays.items():
        require_unchanged(name, array)


def release(array: Array) -> None:
    """Its pages no longer count as this process's. They are read again if they are needed."""
    if (whole := _whole_map(array)) is not None and whole.mode == "r" and hasattr(mmap, "MADV_DONTNEED"):
        whole.base.madvise(mmap.MADV_DONTNEED)
