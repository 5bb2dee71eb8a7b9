"""What the tests' processes compile, kept on disk so that each thing is compiled once."""

import hashlib
import os
import pickle
import tempfile
from pathlib import Path

from filelock import FileLock


def folder():
    path = Path(tempfile.gettempdir(), f"wavegpu-emulator-{os.getuid()}")
    path.mkdir(mode=0o700, exist_ok=True)
    assert path.stat().st_uid == os.getuid(), f"{path} is another user's"
    return path


def path_of(key):
    return folder() / hashlib.sha256(repr(key).encode()).hexdigest()


def cached(key, make):
    path = path_of(key)
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            path.with_suffix(".part").write_bytes(pickle.dumps(make()))
            path.with_suffix(".part").replace(path)
        return pickle.loads(path.read_bytes())
