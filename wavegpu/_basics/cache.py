"""Where compiled kernels and downloaded models are kept."""

import atexit
import os
import shutil
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path


def cache_folder(name: str) -> Path:
    """A folder under WAVEGPU_CACHE or the user's cache; a temporary one if neither can be written."""
    with suppress(RuntimeError):  # there may be no home at all
        root = os.environ.get("WAVEGPU_CACHE") or Path(
            os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "wavegpu"
        )
        if is_usable(Path(root, name)):
            return Path(root, name)
    return _temporary(name)


def is_usable(folder: Path) -> bool:
    """Whether it is there or can be made, and can be written in."""
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        return os.access(folder, os.W_OK)
    return False


@cache
def _temporary(name: str) -> Path:
    folder = tempfile.mkdtemp(prefix=f"wavegpu-{name}-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
