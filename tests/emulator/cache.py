"""What the tests' processes compile, kept on disk so that each thing is compiled once."""

import hashlib
import os
import pickle
import tempfile
from pathlib import Path

from filelock import FileLock

FOLDER = Path(tempfile.gettempdir(), f"wavegpu-emulator-{os.getuid()}")


def cached(key, make):
    FOLDER.mkdir(mode=0o700, exist_ok=True)
    assert FOLDER.stat().st_uid == os.getuid(), f"{FOLDER} is another user's"
    path = FOLDER / hashlib.sha256(repr(key).encode()).hexdigest()
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            path.with_suffix(".part").write_bytes(pickle.dumps(make()))
            path.with_suffix(".part").replace(path)
        return pickle.loads(path.read_bytes())
