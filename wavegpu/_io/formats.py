"""Which format a file is in, and errors that name the file."""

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
SIGNATURES = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", b"\x89HDF\r\n": "hdf5"}
SIGNATURES |= {b"MATLAB 5.0 MAT": "mat", b"MATLAB 7.3 MAT": "mat"}

_file: ContextVar[Path | None] = ContextVar("file", default=None)


def by_suffix(path: Path) -> str | None:
    return next((name for name, suffixes in SUFFIXES.items() if path.suffix.lower() in suffixes), None)


def format_of(path: Path, given: str | None, options: Iterable[str], otherwise: str | None = None) -> str:
    """By the keyword or the suffix, checked against the first bytes. It is `otherwise` if those name none."""
    options = list(options)
    refuse_unread_format(path)
    with path.open("rb") as file:
        head = file.read(2048)
    signed = next((name for signature, name in SIGNATURES.items() if head.startswith(signature)), None)
    name = by_suffix(path) or signed if given is None else checks.choice("format", given, options)
    if name is None and "raw" in options:
        name = "text" if _is_text(head) else "raw"
    if otherwise and name not in options and signed is None:
        name = otherwise
    if signed not in (None, name):
        raise ValueError(f"Its name says {name}, but its contents are {signed}. Rename it, or pass format={signed!r}.")
    if name not in options:
        raise ValueError(f"Its name does not give a format that holds this. Pass format=, one of {', '.join(options)}.")
    return str(name)


def _is_text(head: bytes) -> bool:
    """Digits and blanks above all, in any encoding. A title may have letters beyond ASCII."""
    wide = head[2:400:2].count(0) > 0.45 * len(head[2:400]) or head[3:400:2].count(0) > 0.45 * len(head[3:400])
    bare = head.replace(b"\0", b"") if wide else head
    odd = bare.translate(None, bytes(range(32, 127)) + b"\t\n\r\f\x1a")
    if head.startswith((b"\xff\xfe", b"\xfe\xff", b"\xef\xbb")) or not (odd or wide):
        return True
    sensible = len(odd) < len(bare) / 8 or "\ufffd" not in bare.decode(errors="replace")[:-1]
    return min(odd, default=255) > 127 and sensible and b"\n" in bare.replace(b"\r", b"\n")


@contextmanager
def reading(path: PathLike) -> Iterator[Path]:
    """The path of a file that is there. Errors and notes within get its name in front."""
    try:
        found = Path(path)
    except TypeError:
        raise ValueError(f"{checks.brief(path)} is not the name of a file.") from None
    if not found.is_file():
        near = checks.suggestion(found.name, (p.name for p in found.parent.glob("*") if p != found))
        raise FileNotFoundError(f"{found} {'is not a file' if found.exists() else 'does not exist'}.{near}")
    outer = _file.set(found)
    try:
        if not found.stat().st_size:
            raise ValueError("The file is empty.")
        yield found
    except ValueError as error:
        raise ValueError(f"{found}: {error}") from None
    finally:
        _file.reset(outer)


def note(words: str) -> None:
    """Warn of a choice that was made in reading a file, and could be the wrong one."""
    checks.warn(f"{_file.get()}: {words}" if _file.get() else words, UserWarning)


def require_room(size: int) -> None:
    free = memory.free_on_host()
    if free is not None and size > free:
        raise memory.DoesNotFit(f"Its samples need {format_bytes(size)} of memory, and {format_bytes(free)} is free.")
