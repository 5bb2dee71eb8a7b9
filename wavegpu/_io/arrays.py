"""Reading arrays in raw binary, and in NumPy's .npy and .npz files. Pickled objects are refused."""

import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._io.formats import require_room
from wavegpu._io.segy import plausible_share

_RAW_TYPES = {2: ("i2",), 4: ("f4", "i4"), 8: ("f8", "i8")}  # that raw samples may have, by their size in bytes
_MOST_SAMPLES_JUDGED = 100_000


def read_flat(path: Path, dtype: Any, offset: int, *, mapped: bool) -> Array:
    """Return a file from `offset` bytes on as a flat array: in memory, or with `mapped` as a read-only map."""
    if mapped and path.stat().st_size > offset:
        return np.asarray(np.memmap(path, dtype, "r", offset))
    require_room(path.stat().st_size - offset)
    return np.fromfile(path, dtype, offset=offset)


def read_raw(path: Path, count: int, dtype: str | None, *, mapped: bool = False, has_topography: bool = False) -> Array:
    """Return the `count` values in a file without a header, as a flat array.

    Without `dtype`, they have the one type and byte order in which they look like speeds or densities. If the model
    `has_topography`, many of them may be NaN or a fill value, above the ground.
    """
    size = path.stat().st_size
    if dtype:
        candidates = [_real_dtype(dtype)]
    else:
        candidates = [np.dtype(order + code) for code in _RAW_TYPES.get(size // count, ()) for order in "<>"]
    if not candidates or size != count * candidates[0].itemsize:
        raise ValueError(
            f"shape= has {count} values, and the file's {size} bytes hold {size / 4:.15g} of float32 or "
            f"{size / 8:.15g} of float64. It is cut short, has a header, or has another shape."
        )
    raw = read_flat(path, np.uint8, 0, mapped=mapped)
    if dtype:
        return raw.view(candidates[0])

    stride = max(1, count // _MOST_SAMPLES_JUDGED)
    readings = [raw.view(candidate)[::stride] for candidate in candidates]
    with np.errstate(invalid="ignore"):
        plausible = [reading for reading in readings if _are_plausible(reading)]
        if has_topography and not plausible:
            plausible = [reading for reading in readings if _are_plausible(_without_fill(reading))]
    if not plausible or any(not np.array_equal(reading, plausible[0], equal_nan=True) for reading in plausible):
        listed = ", ".join(repr(candidate.str) for candidate in candidates)
        raise ValueError(f"Its sample format cannot be told. Pass dtype=, one of {listed}.")
    return raw.view(plausible[0].dtype)


def _real_dtype(name: str) -> np.dtype[Any]:
    """Return the type that the user's `dtype=` names, or raise unless it is one of real numbers."""
    with suppress(TypeError):
        if np.dtype(name).kind in "fiu":
            return np.dtype(name)
    raise ValueError(f"dtype={name!r} is not a type of real numbers, such as '<f4' or '>f8'.")


def _are_plausible(values: Array) -> bool:
    """Return whether nearly all values could be speeds or densities, in any usual unit."""
    return values.size > 0 and plausible_share(values, 1e-3, 2e4) > 0.9 and bool(np.mean(values < 0) < 0.01)


def _without_fill(values: Array) -> Array:
    """Return floats without NaN; and if that is not enough, without the commonest value, which may fill the air."""
    if values.dtype.kind != "f":
        return np.zeros(0)
    values = values[~np.isnan(values)]
    if not values.size or _are_plausible(values):
        return values
    distinct, counts = np.unique(values, return_counts=True)
    return values[values != distinct[counts.argmax()]]


def read_npy(path: Path, *, mapped: bool = False) -> Array:
    """Return the array of real numbers in an .npy file: in memory, or with `mapped` as a read-only map."""
    with path.open("rb") as file:
        if not mapped:
            return _read_array(file, path.stat().st_size)
        header = _read_header(file, path.stat().st_size)
        flat = read_flat(path, header.dtype, file.tell(), mapped=True)
        return flat.reshape(header.shape, order="F" if header.fortran_order else "C")


def npz_names(path: Path) -> list[str]:
    """Return the names of the arrays in an .npz archive."""
    try:
        with zipfile.ZipFile(path) as archive:
            return [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    except (zipfile.BadZipFile, NotImplementedError, OSError) as error:
        raise ValueError(f"It is cut short or not an .npz archive: {error}.") from None


def npz_shape(path: Path, name: str) -> tuple[int, ...] | None:
    """Return the shape of one array in an .npz archive, or None if it holds text."""
    with _open_member(path, name) as (file, size):
        header = _read_header(file, size, kinds="fiuUS")
    return None if header.dtype.kind in "US" else header.shape


def read_npz(path: Path, name: str) -> Array:
    """Return one array of real numbers from an .npz archive."""
    with _open_member(path, name) as (file, size):
        return _read_array(file, size)


@contextmanager
def _open_member(path: Path, name: str) -> Iterator[tuple[IO[bytes], int]]:
    """Yield one array of an .npz archive as an open file, and its size in bytes."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as file:
            yield file, archive.getinfo(f"{name}.npy").file_size
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
        raise ValueError(f"Its array {name!r} is damaged: {error}.") from None


def _read_array(file: IO[bytes], size: int) -> Array:
    """Return the array in an open .npy file of `size` bytes, after checking its header and the free memory."""
    _read_header(file, size)
    require_room(size)
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


class _NpyHeader(NamedTuple):
    shape: tuple[int, ...]
    fortran_order: bool
    dtype: np.dtype[Any]


def _read_header(file: IO[bytes], size: int, kinds: str = "fiu") -> _NpyHeader:
    """Return the header of an open .npy file. It must agree with the file's `size`, and its type be of `kinds`."""
    try:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, fortran_order, dtype = np.lib.format.read_array_header_2_0(file)
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError):
        raise ValueError("It does not start with the header of an .npy file.") from None
    if dtype.kind not in kinds:
        contents = "pickled objects, which are never loaded" if dtype.hasobject else dtype
        raise ValueError(f"It holds {contents}, not real numbers.")
    if file.tell() + math.prod(shape) * dtype.itemsize != size or min(shape, default=0) < 0:
        raise ValueError(
            f"Its header says {shape} of {dtype}, which its {size} bytes are not. It is cut short or damaged."
        )
    return _NpyHeader(shape, fortran_order, dtype)
