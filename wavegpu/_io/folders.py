"""A folder that one run at a time writes its work into."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from wavegpu._basics.files import PARTIAL, followed, unwinding_on_signals

LOCK = ".lock"


@contextmanager
def locked(folder: Path, output: Path, index: str, whose: str) -> Iterator[None]:
    """It must be new, empty, or have the file `index`. The system releases the lock when a process dies."""
    followed(folder).mkdir(exist_ok=True)
    strangers = [p.name for p in folder.iterdir() if p.name != LOCK and not p.name.startswith(PARTIAL)]
    if strangers and not (folder / index).exists():
        raise FileExistsError(f"{folder} holds {strangers[0]}, and is not {whose} folder. Name a new one.")
    lock = FileLock(folder / LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise BlockingIOError(f"Another run is writing {output}. Wait for it, or name another output.") from None
    try:
        for leftover in folder.glob(f"{PARTIAL}*"):
            leftover.unlink()
        with unwinding_on_signals():
            yield
    finally:
        lock.release()
