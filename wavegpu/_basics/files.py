"""Writing a file so that it is either whole or absent, and never takes the place of an input."""

import errno
import hashlib
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from wavegpu._basics.signals import exit_on_signals

PathLike = str | os.PathLike[str]
PARTIAL_PREFIX = ".partial-"  # starts the name of a file that is being written
_LOCK_SUFFIX = "-lock"  # ends the name of the file beside a partial one, which its writer keeps locked
_LOCK_ERRORS = (OSError, NotImplementedError)  # another process holds the lock, or the file system has no locks


def resolve_links(path: PathLike) -> Path:
    """Return the absolute path at which writing to `path` ends up, whether or not that exists yet."""
    target = Path(os.path.realpath(path))
    if target.is_symlink():
        raise OSError(errno.ELOOP, f"Cannot write {path}: its links form a circle.")
    return target


def require_writable(path: PathLike, overwrite: bool = True) -> Path:
    """Return `path` as a Path, or raise an OSError that says why no ordinary file can be written there."""
    path = Path(path)
    folder = resolve_links(path).parent if path.is_symlink() else path.parent
    if not folder.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {folder} does not exist. Create it first.")
    if path.is_dir():
        raise IsADirectoryError(f"Cannot write {path}: it is a folder. Name a file.")
    if not overwrite and path.exists():
        raise FileExistsError(f"{path} exists. Choose another name, or replace it with overwrite=True (--overwrite).")
    if path.exists() and not path.is_file():
        raise FileExistsError(f"Cannot write {path}: it is a device or a pipe. Name an ordinary file.")
    if not os.access(folder, os.W_OK):
        raise PermissionError(f"Cannot write {path}: the folder {folder} is read-only.")
    return path


def is_same_file(first: Path, second: Path) -> bool:
    """Return whether two paths name one existing file, however they are spelt or linked."""
    with suppress(OSError):
        return first.samefile(second)
    return False


def require_not_an_input(output: Path, inputs: Iterable[Path]) -> None:
    """Raise FileExistsError if writing `output` would replace one of the `inputs`."""
    for path in inputs:
        if is_same_file(output, path):
            alias = "" if output == path else f", as {path}"
            raise FileExistsError(
                f"Cannot write {output}: it is one of this command's inputs{alias}. Name another output."
            )


@contextmanager
def atomic_write(path: PathLike, overwrite: bool = True, scratch: Path | None = None) -> Iterator[Path]:
    """Yield a temporary name with the suffix of `path`, and move that file to `path` if the block ends without error.

    If `path` is a link, the link stays and the file that it names is replaced. The temporary file lies beside the
    target, and whatever a killed writer of the same target left there is removed first.

    `scratch` is a folder that the caller has locked and cleared. If it is on the target's file system, the temporary
    file lies there instead, and nothing is removed.
    """
    path = require_writable(path, overwrite)
    target = resolve_links(path)
    with exit_on_signals(), ExitStack() as stack:
        if scratch and scratch.stat().st_dev == target.parent.stat().st_dev:
            stem = scratch.absolute() / f"{PARTIAL_PREFIX}{secrets.token_hex(6)}"
        else:
            stem = stack.enter_context(_reserve_partial_name(target))
        temporary = stem.with_name(stem.name + path.suffix)
        stack.callback(temporary.unlink, missing_ok=True)
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
        except FileExistsError:  # a refusal, whose message gives the cause already
            raise
        except OSError as error:
            raise OSError(error.errno or errno.EIO, f"Could not write {path}: {error.strerror or error}") from error
        require_writable(path, overwrite)  # the file may have appeared in the meantime
        with suppress(OSError):
            shutil.copymode(target, temporary)
        temporary.replace(target)


@contextmanager
def _reserve_partial_name(target: Path) -> Iterator[Path]:
    """Yield a new hidden name beside `target`, and hold a lock that marks it as in use."""
    prefix = f"{PARTIAL_PREFIX}{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]}-"
    _remove_leftovers(target.parent, prefix)
    stem = target.with_name(prefix + secrets.token_hex(6))
    lock = stem.with_name(stem.name + _LOCK_SUFFIX)
    with ExitStack() as stack:
        stack.callback(lock.unlink, missing_ok=True)
        with suppress(*_LOCK_ERRORS):
            stack.enter_context(FileLock(lock, timeout=1))
        yield stem


def _remove_leftovers(folder: Path, prefix: str) -> None:
    """Remove the partial files that start with `prefix` and whose writers have died.

    The system releases a dead process's lock, which tells its files from those of a writer that is still at work. The
    prefix belongs to one target. Other targets' files are left, since some clusters do not show one node the locks of
    another.
    """
    for lock in folder.glob(f"{prefix}*{_LOCK_SUFFIX}"):
        with suppress(*_LOCK_ERRORS), FileLock(lock, timeout=0):
            stem = lock.name.removesuffix(_LOCK_SUFFIX)
            for leftover in list(folder.glob(f"{stem}*")):
                if leftover != lock:
                    leftover.unlink(missing_ok=True)
            lock.unlink(missing_ok=True)  # last, so that an interrupted clean-up is taken up again
