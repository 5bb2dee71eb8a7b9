"""Which format a file is in, and errors that name the file."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from wavegpu._basics import checks
from wavegpu._basics.files import PathLike
from wavegpu._planning import memory
from wavegpu._planning.plan import in_bytes

SUFFIXES = {
    "segy": (".sgy", ".segy", ".seg"),
    "su": (".su",),
    "rsf": (".rsf",),
    "npy": (".npy",),
    "npz": (".npz",),
    "hdf5": (".h5", ".hdf5"),
    "text": (".txt", ".csv", ".tsv", ".asc"),
    "raw": (".bin", ".raw", ".f32", ".f64"),
}
SIGNATURES = {b"\x93NUMPY": "npy", b"PK\x03\x04": "npz", b"\x89HDF\r\n": "hdf5", b"\x1f\x8b\x08": "gzip"}


def by_suffix(path: Path) -> str | None:
    return next((name for name, suffixes in SUFFIXES.items() if path.suffix.lower() in suffixes), None)


def format_of(path: Path, given: str | None, options: Iterable[str]) -> str:
    """By the keyword or the suffix, checked against the first bytes."""
    options = list(options)
    with path.open("rb") as file:
        head = file.read(2048)
    signed = next((name for signature, name in SIGNATURES.items() if head.startswith(signature)), None)
    name = by_suffix(path) or signed if given is None else checks.choice("format", given, options)
    if name is None and "raw" in options:
        name = "text" if head.startswith((b"\xff\xfe", b"\xef\xbb")) or _is_ascii_text(head) else "raw"
    if signed == "gzip":
        raise ValueError("It is compressed with gzip. Unpack it first.")
    if signed not in (None, name):
        raise ValueError(f"Its name says {name}, but its contents are {signed}. Rename it, or pass format={signed!r}.")
    if name not in options:
        raise ValueError(f"Its name does not give a format that holds this. Pass format=, one of {', '.join(options)}.")
    return str(name)


def _is_ascii_text(head: bytes) -> bool:
    return head.isascii() and "".join(head.decode().split()).isprintable()


@contextmanager
def reading(path: PathLike) -> Iterator[Path]:
    """The path of a file that is there. Errors within get its name in front."""
    try:
        found = Path(path)
    except TypeError:
        raise ValueError(f"{checks.brief(path)} is not the name of a file.") from None
    if not found.is_file():
        near = checks.suggestion(found.name, (p.name for p in found.parent.glob("*") if p != found))
        raise FileNotFoundError(f"{found} {'is not a file' if found.exists() else 'does not exist'}.{near}")
    try:
        if not found.stat().st_size:
            raise ValueError("The file is empty.")
        yield found
    except ValueError as error:
        raise ValueError(f"{found}: {error}") from None


def require_room(size: int) -> None:
    free = memory.free_on_host()
    if free is not None and size > free:
        raise memory.DoesNotFit(f"Its samples need {in_bytes(size)} of memory, and {in_bytes(free)} is free.")
