"""Telling which format a file is in, and putting its name in front of the errors and warnings of reading it."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from wavegpu._basics import checks, memory
from wavegpu._basics.amounts import format_bytes
from wavegpu._basics.files import PathLike
from wavegpu._io.unread import refuse_unread_format

SUFFIXES = {
    "segy": (".sgy", ".segy", ".seg"),
    "su": (".su",),
    "rsf": (".rsf",),
    "npy": (".npy",),
    "npz": (".npz",),
    "hdf5": (".h5", ".hdf5"),
    "mat": (),  # MATLAB saves text under its suffix too, so the signature alone tells
    "tvel": (".tvel",),
    "nd": (".nd",),
    "text": (".txt", ".csv", ".tsv", ".asc"),
    "raw": (".bin", ".raw", ".f32", ".f64"),
}
# The first bytes of the formats that have such a mark.
SIGNATURES = {
    b"\x93NUMPY": "npy",
    b"PK\x03\x04": "npz",
    b"\x89HDF\r\n": "hdf5",
    b"MATLAB 5.0 MAT": "mat",
    b"MATLAB 7.3 MAT": "mat",
}
_BYTE_ORDER_MARKS = (b"\xff\xfe", b"\xfe\xff", b"\xef\xbb")
_ASCII_TEXT = bytes(range(32, 127)) + b"\t\n\r\f\x1a"

_file_being_read: ContextVar[Path | None] = ContextVar("file_being_read", default=None)


def by_suffix(path: Path) -> str | None:
    """Return the format that a file's suffix stands for, or None."""
    return next((name for name, suffixes in SUFFIXES.items() if path.suffix.lower() in suffixes), None)


def format_of(path: Path, requested: str | None, options: Iterable[str], otherwise: str | None = None) -> str:
    """Return which of the formats in `options` a file is in, or raise.

    The user's `requested` format comes first, then the suffix, and then the first bytes, which must not contradict
    those. If none of them gives one of the options, the format is `otherwise`.
    """
    options = list(options)
    refuse_unread_format(path)
    with path.open("rb") as file:
        head = file.read(2048)
    by_signature = next((name for signature, name in SIGNATURES.items() if head.startswith(signature)), None)
    name = (by_suffix(path) or by_signature) if requested is None else checks.choice("format", requested, options)
    if name is None and "raw" in options:
        name = "text" if _looks_like_text(head) else "raw"
    if otherwise and name not in options and by_signature is None:
        name = otherwise
    if by_signature not in (None, name):
        raise ValueError(
            f"Its name says {name}, but its contents are {by_signature}. Rename it, or pass format={by_signature!r}."
        )
    if name not in options:
        raise ValueError(f"Its name does not give a format that holds this. Pass format=, one of {', '.join(options)}.")
    return str(name)


def _looks_like_text(head: bytes) -> bool:
    """Return whether the first bytes of a file are text and not raw samples. A title may have letters beyond ASCII."""
    if head.startswith(_BYTE_ORDER_MARKS):
        return True
    # Every other byte is 0 in UTF-16, but also in small integers, so the remaining bytes decide.
    has_alternate_nulls = any(head[start:400:2].count(0) > 0.45 * len(head[start:400]) for start in (2, 3))
    characters = head.replace(b"\0", b"") if has_alternate_nulls else head
    unusual = characters.translate(None, _ASCII_TEXT)
    if not unusual and not has_alternate_nulls:
        return True
    has_control_characters = min(unusual, default=255) <= 127
    has_line_end = b"\n" in characters or b"\r" in characters
    is_utf_8 = "\ufffd" not in characters.decode(errors="replace")[:-1]  # the last character may have been cut
    return has_line_end and not has_control_characters and (len(unusual) < len(characters) / 8 or is_utf_8)


@contextmanager
def reading(path: PathLike) -> Iterator[Path]:
    """Yield the path of a file that exists and is not empty. A ValueError or a `note` in the block gets its name."""
    try:
        file = Path(path)
    except TypeError:
        raise ValueError(f"{checks.brief(path)} is not the name of a file.") from None
    if not file.is_file():
        neighbours = (neighbour.name for neighbour in file.parent.glob("*") if neighbour != file)
        problem = "is not a file" if file.exists() else "does not exist"
        raise FileNotFoundError(f"{file} {problem}.{checks.suggestion(file.name, neighbours)}")
    token = _file_being_read.set(file)
    try:
        if not file.stat().st_size:
            raise ValueError("The file is empty.")
        yield file
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
    finally:
        _file_being_read.reset(token)


def note(message: str) -> None:
    """Warn of a choice that was made in reading a file, and could be the wrong one."""
    file = _file_being_read.get()
    checks.warn(f"{file}: {message}" if file else message, UserWarning)


def require_room(size: int) -> None:
    """Raise if the host has less than `size` bytes of memory free."""
    free = memory.free_on_host()
    if free is not None and size > free:
        raise memory.DoesNotFit(f"Its samples need {format_bytes(size)} of memory, and {format_bytes(free)} is free.")
