"""Writing a file so that it is either whole or absent."""

import errno
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]
PARTIAL = ".partial-"


def require_writable(path: PathLike, overwrite: bool = True) -> Path:
    path = Path(path)
    if not path.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {path.parent} does not exist. Create it first.")
    if path.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Name a file.")
    if not overwrite and path.exists():
        raise FileExistsError(f"{path} exists. Choose another name, or replace it with overwrite=True (--overwrite).")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"Cannot write {path}: the folder {path.parent} is read-only.")
    return path


@contextmanager
def written_whole(path: PathLike, overwrite: bool = True, scratch: Path | None = None) -> Iterator[Path]:
    """A temporary name with the same suffix, beside `path` or in `scratch`. Once written, it takes its place."""
    path = require_writable(path, overwrite)
    temporary = (scratch or path.parent).absolute() / f"{PARTIAL}{secrets.token_hex(6)}{path.suffix}"
    try:
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
        except OSError as error:
            raise OSError(error.errno or errno.EIO, f"Could not write {path}: {error.strerror or error}") from error
        temporary.replace(require_writable(path, overwrite))
    finally:
        temporary.unlink(missing_ok=True)
