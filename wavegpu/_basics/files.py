"""Writing a file so that it is either whole or absent, and never in the place of an input."""

import errno
import hashlib
import os
import secrets
import shutil
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

PathLike = str | os.PathLike[str]
PARTIAL_PREFIX = ".partial-"  # starts the name of a file that is being written
_LOCK = "-lock"  # ends the name of the file beside that, which its writer keeps locked
_NO_LOCK = (OSError, NotImplementedError)  # another process holds it, or the file system has no locks


def resolve_links(path: PathLike) -> Path:
    """Where writing to `path` ends up, whether or not that exists yet."""
    found = Path(os.path.realpath(path))
    if found.is_symlink():
        raise OSError(errno.ELOOP, f"Cannot write {path}: its links form a circle.")
    return found


def require_writable(path: PathLike, overwrite: bool = True) -> Path:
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
    """However either is spelled or linked."""
    with suppress(OSError):
        return first.samefile(second)
    return False


def require_not_an_input(output: Path, inputs: Iterable[Path]) -> None:
    for path in inputs:
        if is_same_file(output, path):
            also = "" if output == path else f", as {path}"
            raise FileExistsError(
                f"Cannot write {output}: it is one of this command's inputs{also}. Name another output."
            )


@contextmanager
def exit_on_signals() -> Iterator[None]:
    """A request to terminate raises SystemExit, so that all is cleaned up as after Ctrl-C. A user's handler stays."""

    def leave(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_IGN)  # batch queues repeat it
        raise SystemExit(128 + number)

    def ask_again(lost: Any) -> None:
        """Python drops what is raised within a finaliser."""
        codes = {128 + number: number for number in taken}
        if lost.exc_type is SystemExit and (number := codes.get(lost.exc_value.code)):
            signal.signal(number, leave)
            threading.Timer(0.01, os.kill, (os.getpid(), number)).start()
        else:
            earlier(lost)

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    main = threading.current_thread() is threading.main_thread()
    taken = [number for number in numbers if main and signal.getsignal(number) is signal.SIG_DFL]
    earlier = sys.unraisablehook
    try:
        for number in taken:
            sys.unraisablehook = ask_again
            signal.signal(number, leave)
        yield
    finally:
        for number in taken:
            sys.unraisablehook = earlier
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def atomic_write(path: PathLike, overwrite: bool = True, scratch: Path | None = None) -> Iterator[Path]:
    """A temporary name with the same suffix, beside the file or in `scratch`. Once written, it takes its place.

    A link stays, and the file that it names is replaced. What a killed writer of the same file left is removed, but
    for `scratch`, which is a folder that the caller has locked and cleared.
    """
    path = require_writable(path, overwrite)
    target = resolve_links(path)
    with exit_on_signals(), ExitStack() as stack:
        if scratch and scratch.stat().st_dev == target.parent.stat().st_dev:
            stem = scratch.absolute() / f"{PARTIAL_PREFIX}{secrets.token_hex(6)}"
        else:
            stem = stack.enter_context(_claimed_beside(target))
        temporary = stem.with_name(stem.name + path.suffix)
        stack.callback(temporary.unlink, missing_ok=True)
        try:
            yield temporary
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
        except FileExistsError:  # a refusal, which names its own cause
            raise
        except OSError as error:
            raise OSError(error.errno or errno.EIO, f"Could not write {path}: {error.strerror or error}") from error
        require_writable(path, overwrite)
        with suppress(OSError):
            shutil.copymode(target, temporary)
        temporary.replace(target)


@contextmanager
def _claimed_beside(target: Path) -> Iterator[Path]:
    """A new hidden name for a writer of `target`, after removing the files of its writers that have died.

    The system releases a dead process's lock, which tells its files from those of a writer that is still at work.
    Only this target's are looked at, since some clusters do not show one node the locks of another.
    """
    prefix = f"{PARTIAL_PREFIX}{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]}-"
    for lock in target.parent.glob(f"{prefix}*{_LOCK}"):
        with suppress(*_NO_LOCK), FileLock(lock, timeout=0):
            for leftover in sorted(target.parent.glob(f"{lock.name.removesuffix(_LOCK)}*"), key=lock.__eq__):
                leftover.unlink(missing_ok=True)  # the lock goes last
    stem = target.with_name(prefix + secrets.token_hex(6))
    lock = stem.with_name(stem.name + _LOCK)
    with ExitStack() as stack:
        stack.callback(lock.unlink, missing_ok=True)
        with suppress(*_NO_LOCK):
            stack.enter_context(FileLock(lock, timeout=1))
        yield stem
