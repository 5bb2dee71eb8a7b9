"""What the tests' processes compile, kept on disk so that each thing is compiled once."""

import hashlib
import os
import pickle
import tempfile
from pathlib import Path

from filelock import FileLock


def folder():
    """Return this user's cache folder, and make it if need be."""
    path = Path(tempfile.gettempdir(), f"wavegpu-emulator-{os.getuid()}")
    path.mkdir(mode=0o700, exist_ok=True)
    assert path.stat().st_uid == os.getuid(), f"{path} is another user's"
    return path


def path_of(key):
    """Return the file for a key, which is any value with a stable `repr`."""
    return folder() / hashlib.sha256(repr(key).encode()).hexdigest()


def cached(key, make):
    """Return the value that is stored for a key. The first process to ask calls `make`, and the others wait."""
    path = path_of(key)
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            unfinished = path.with_suffix(".part")
            unfinished.write_bytes(pickle.dumps(make()))
            unfinished.replace(path)
        return pickle.loads(path.read_bytes())
