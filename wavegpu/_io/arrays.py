"""Arrays in raw binary and NumPy's formats."""

import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._io.formats import require_room
from wavegpu._io.segy import plausible_share

_RAW_TYPES = {2: ("i2",), 4: ("f4", "i4"), 8: ("f8", "i8")}


def flat_in(path: Path, dtype: Any, offset: int, mapped: bool) -> Array:
    """The rest of a file, in memory or as a read-only map."""
    if mapped and path.stat().st_size > offset:
        return np.asarray(np.memmap(path, dtype, "r", offset))
    require_room(path.stat().st_size - offset)
    return np.fromfile(path, dtype, offset=offset)


def read_raw(path: Path, count: int, dtype: str | None, mapped: bool = False, has_sky: bool = False) -> Array:
    """Without `dtype`, the one type and byte order in which the values look like speeds or densities.

    With `has_sky`, many of them may be NaN or a fill value, above the ground.
    """
    size = path.stat().st_size
    try:
        options = (
            [np.dtype(dtype)] if dtype else [np.dtype(o + k) for k in _RAW_TYPES.get(size // count, ()) for o in "<>"]
        )
    except TypeError:
        options = [np.dtype(object)]
    if options and options[0].kind not in "fiu":
        raise ValueError(f"dtype={dtype!r} is not a type of real numbers, such as '<f4' or '>f8'.")
    if not options or size != count * options[0].itemsize:
        raise ValueError(
            f"shape= has {count} values, and the file's {size} bytes hold {size / 4:.15g} of float32 or "
            f"{size / 8:.15g} of float64. It is cut short, has a header, or has another shape."
        )
    raw = flat_in(path, np.uint8, 0, mapped)
    samples = [raw.view(option)[:: max(1, count // 100_000)] for option in options]
    with np.errstate(invalid="ignore"):
        pairs = list(zip(options, samples, strict=True))
        likely = [(option, sample) for option, sample in pairs if dtype or _are_plausible(sample)]
        if has_sky and not likely:
            likely = [(option, sample) for option, sample in pairs if _are_plausible(_without_fill(sample))]
    if not likely or any(not np.array_equal(sample, likely[0][1], equal_nan=True) for _, sample in likely):
        raise ValueError(
            f"Its sample format cannot be told. Pass dtype=, one of {', '.join(repr(o.str) for o in options)}."
        )
    return raw.view(likely[0][0])


def _are_plausible(values: Array) -> bool:
    return values.size > 0 and plausible_share(values, 1e-3, 2e4) > 0.9 and bool(np.mean(values < 0) < 0.01)


def _without_fill(values: Array) -> Array:
    """Floats without NaN and without the commonest value, which fills the sky if anything does."""
    if values.dtype.kind != "f" or not (values := values[~np.isnan(values)]).size:
        return np.zeros(0)
    distinct, counts = np.unique(values, return_counts=True)
    return values if _are_plausible(values) else values[values != distinct[counts.argmax()]]


def read_npy(path: Path, mapped: bool = False) -> Array:
    with path.open("rb") as file:
        if not mapped:
            return _from_npy(file, path.stat().st_size)
        shape, by_columns, dtype = _header(file, path.stat().st_size)
        return flat_in(path, dtype, file.tell(), mapped).reshape(shape, order="F" if by_columns else "C")


def npz_names(path: Path) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            return [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    except (zipfile.BadZipFile, NotImplementedError, OSError) as error:
        raise ValueError(f"It is cut short or not an .npz archive: {error}.") from None


def npz_shape(path: Path, name: str) -> tuple[int, ...] | None:
    """The shape of one array in an .npz archive, or None if it holds text."""
    with _member(path, name) as (file, size):
        shape, _, dtype = _header(file, size, "fiuUS")
    return None if dtype.kind in "US" else shape


def read_npz(path: Path, name: str) -> Array:
    with _member(path, name) as (file, size):
        return _from_npy(file, size)


@contextmanager
def _member(path: Path, name: str) -> Iterator[tuple[IO[bytes], int]]:
    """One array of an .npz archive as an open file, and its size in bytes."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as file:
            yield file, archive.getinfo(f"{name}.npy").file_size
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
        raise ValueError(f"Its array {name!r} is damaged: {error}.") from None


def _from_npy(file: IO[bytes], size: int) -> Array:
    _header(file, size)
    require_room(size)
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _header(file: IO[bytes], size: int, kinds: str = "fiu") -> tuple[tuple[int, ...], bool, np.dtype]:
    try:
        first = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
        shape, by_columns, dtype = read(file)
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError):
        raise ValueError("It does not start with the header of an .npy file.") from None
    if dtype.kind not in kinds:
        raise ValueError(
            f"It holds {'pickled objects, which are never loaded' if dtype.hasobject else dtype}, not real numbers."
        )
    if file.tell() + math.prod(shape) * dtype.itemsize != size or min(shape, default=0) < 0:
        raise ValueError(
            f"Its header says {shape} of {dtype}, which its {size} bytes are not. It is cut short or damaged."
        )
    return shape, by_columns, dtype
