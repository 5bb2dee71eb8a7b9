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
    with suppress(OSError, RuntimeError):
        default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wavegpu"
        folder = Path(os.environ.get("WAVEGPU_CACHE") or default) / name
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    return _temporary(name)


@cache
def _temporary(name: str) -> Path:
    folder = tempfile.mkdtemp(prefix=f"wavegpu-{name}-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
