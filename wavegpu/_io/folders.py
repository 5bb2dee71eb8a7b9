"""A folder that one run at a time writes its work into."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from wavegpu._basics.files import PARTIAL_PREFIX, resolve_links
from wavegpu._basics.signals import exit_on_signals

LOCK = ".lock"


@contextmanager
def locked(folder: Path, output: Path, index: str, whose: str) -> Iterator[None]:
    """Hold a folder that is new, is empty or has the file `index`, and remove what a killed run left half-written.

    The system releases the lock when a process dies. A new folder that nothing was written in is removed again.
    """
    is_new = not folder.exists()
    resolve_links(folder).mkdir(exist_ok=True)
    strangers = [p.name for p in folder.iterdir() if p.name != LOCK and not p.name.startswith(PARTIAL_PREFIX)]
    if strangers and not (folder / index).exists():
        raise FileExistsError(f"{folder} holds {strangers[0]}, and is not {whose} folder. Name a new one.")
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
            with suppress(OSError):  # while it is held, so that no other run can have locked the file that goes
                (folder / LOCK).unlink()
            lock.release()
            with suppress(OSError):
                if is_new:
                    resolve_links(folder).rmdir()
