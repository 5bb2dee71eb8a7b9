"""A folder that one run at a time writes its work into."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from wavegpu._basics.files import PARTIAL_PREFIX, resolve_links
from wavegpu._basics.signals import exit_on_signals

LOCK = ".lock"


@contextmanager
def lock_folder(folder: Path, output: Path, index: str, whose: str) -> Iterator[None]:
    """Keep other runs out of a folder, and remove the files that a killed run left half-written in it.

    The system releases the lock when a process dies. A new folder that nothing was written in is removed again.

    Args:
        folder: it must be new, be empty or have the file `index`.
        output: what the user named, for messages.
        index: the name of the file that marks this kind of folder.
        whose: the kind of folder, for messages, such as "a survey's".
    """
    is_new = not folder.exists()
    resolve_links(folder).mkdir(exist_ok=True)
    names = [path.name for path in folder.iterdir() if path.name != LOCK and not path.name.startswith(PARTIAL_PREFIX)]
    if names and not (folder / index).exists():
        raise FileExistsError(f"{folder} holds {names[0]}, and is not {whose} folder. Name a new one.")
    lock = FileLock(folder / LOCK, timeout=0)
    with exit_on_signals():
        try:
            lock.acquire()
        except Timeout:
            raise BlockingIOError(f"Another run is writing {output}. Wait for it, or name another output.") from None
        try:
            for leftover in folder.glob(f"{PARTIAL_PREFIX}*"):
                leftover.unlink()
            yield
        finally:
            # The lock's file goes while the lock is held, so that no other run can have locked that file.
            with suppress(OSError):
                (folder / LOCK).unlink()
            lock.release()
            if is_new:
                with suppress(OSError):  # it is not empty
                    resolve_links(folder).rmdir()
