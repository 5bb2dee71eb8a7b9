"""Reading Madagascar's regularly sampled format. The header is only ever parsed: `in=` names a file, never a pipe."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._io import text
from wavegpu._io.arrays import read_flat
from wavegpu._io.formats import require_room

_END_OF_HEADER = b"\x0c\x0c\x04"  # where the data follow in the same file
_LONGEST_HEADER = 1 << 22  # bytes
_DTYPES = {"float": "f4", "double": "f8", "int": "i4", "short": "i2", "uchar": "u1", "char": "i1"}
_QUOTED = r""""[^"\n]{0,4096}"|'[^'\n]{0,4096}'"""
_KEY_AND_VALUE = re.compile(rf"(?<!\S)(\w{{1,40}})(?:=|[ \t]=[ \t]*)({_QUOTED}|\S*)")
_QUOTED_VALUE_OR_COMMENT = re.compile(rf"(=(?:{_QUOTED}))|(?<!\S)#.*")


@dataclass(frozen=True)
class Cube:
    """The samples of an RSF file, and the keys of its header."""

    values: Array  # as floats, with RSF's axis 1 last
    keys: dict[str, str]

    def number(self, key: str) -> float | None:
        """Return the finite number under a key such as "d1", or None if the header lacks the key."""
        if key not in self.keys:
            return None
        try:
            number = float(self.keys[key])
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise ValueError(f"{key}={self.keys[key][:40]} in its header is not a number.")
        return number

    def word(self, key: str) -> str:
        """Return the text under a key such as "label1" in lower case, or "" if the header lacks the key."""
        return self.keys.get(key, "").strip().lower()


def read_rsf(path: Path, *, mapped: bool = False) -> Cube:
    """Return the contents of an RSF file. With `mapped`, binary floats stay on the disk."""
    keys, offset = _read_header(path)
    shape = _shape_in(keys)
    count = math.prod(shape)
    form, _, sample_type = keys.get("data_format", "native_float").lower().partition("_")
    if form not in ("native", "xdr", "ascii") or sample_type not in _DTYPES:
        raise ValueError(f"data_format={form}_{sample_type} cannot be read. It must be native, xdr or ascii, and real.")
    dtype = np.dtype((">" if form == "xdr" else "<") + _DTYPES[sample_type])

    data_path = path if offset else _find_data_file(path, keys)
    size = data_path.stat().st_size - offset
    values = None
    if form == "ascii":
        require_room(20 * size)
        try:
            values = np.array(data_path.read_bytes()[offset:].split(), float)
        except ValueError as error:
            raise ValueError(f"Its data in {data_path.name} are not all numbers: {str(error)[:80]}.") from None
    elif size == count * dtype.itemsize:
        values = read_flat(data_path, dtype, offset, mapped=mapped)
    if values is None or values.size != count:
        raise ValueError(
            f"Its header says {' x '.join(map(str, shape))} samples of {form}_{sample_type}, which "
            f"{data_path.name}'s {size} bytes of data are not. It is cut short, or the header is wrong."
        )
    with np.errstate(invalid="ignore"):
        values = values.astype(np.promote_types(values.dtype, np.float32), copy=False)
    return Cube(values.reshape(shape[::-1]), keys)


def data_file(path: Path) -> Path:
    """Return the file that holds the samples of an RSF file, which may be that file itself."""
    keys, offset = _read_header(path)
    return path if offset else _find_data_file(path, keys)


def _read_header(path: Path) -> tuple[dict[str, str], int]:
    """Return a header's keys, and the offset in bytes of the data. That is 0 if they are in another file."""
    with path.open("rb") as file:
        header, end_mark, _ = file.read(_LONGEST_HEADER).partition(_END_OF_HEADER)
    content = text.decode(header, allow_nulls=True)
    content = re.sub(r"[\u201c\u201d]", '"', content)  # a word processor's quotes
    content = _QUOTED_VALUE_OR_COMMENT.sub(r"\1", content)  # which drops the comments
    # The last of a repeated key wins, as each program appends to the header.
    keys = {key.lower(): value.strip("\"'") for key, value in _KEY_AND_VALUE.findall(content)}
    if "n1" not in keys:
        raise ValueError("It is not an RSF header: it has no n1=.")
    if end_mark and keys.get("in", "stdin") == "stdin":
        return keys, len(header) + len(end_mark)
    return keys, 0


def _shape_in(keys: dict[str, str]) -> list[int]:
    """Return n1, n2 and so on, without the last ones that are 1."""
    shape = []
    for axis in range(1, 10):
        count = keys.get(f"n{axis}", "1")
        if not re.fullmatch(r"0*[1-9][0-9]{0,18}", count):
            raise ValueError(f"n{axis}={count[:40]} in its header is not a count.")
        shape.append(int(count))
    while len(shape) > 1 and shape[-1] == 1:
        shape.pop()
    return shape


def _find_data_file(header_path: Path, keys: dict[str, str]) -> Path:
    """Return the file that `in=` names, or one of that name beside the header, in case both have been moved."""
    name = keys.get("in", "")
    for candidate in (header_path.parent / name, header_path.parent / Path(name).name):
        with suppress(OSError, ValueError):  # not a name that the system takes
            if candidate.is_file():
                return candidate
    raise ValueError(
        f"Its data should be in the file in={name[:80]!r}, which does not exist. Put that beside the header."
    )
