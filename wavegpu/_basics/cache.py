"""Where compiled kernels and downloaded models are kept.

A kernel that is loaded from there runs as the user, so nobody else may be able to put one there.
"""

import atexit
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from wavegpu._basics import checks


def cache_folder(name: str, may_be_shared: bool = False) -> Path:
    """A folder under WAVEGPU_CACHE, or else in the user's cache, or else a temporary one.

    One that others can write in is passed over, unless it `may_be_shared`: then whatever is read there must be checked.
    """
    for folder in (root / name for root in _roots()):
        if _is_writable(folder):
            if may_be_shared or not (opening := _open_to_others(folder)):
                return folder
            _warn_once(opening)
    return _temporary(name)


def is_usable(folder: Path) -> bool:
    """Whether it is there or can be made, and this user alone can write in it."""
    return _is_writable(folder) and not _open_to_others(folder)


def is_private(path: Path) -> bool:
    """Whether none but this user and the administrator can change this file, or the list of this folder's files."""
    if sys.platform == "win32":  # its permissions are not in the mode, and a user's cache is private
        return True
    status = path.stat()
    if status.st_uid not in (os.geteuid(), 0) or status.st_mode & stat.S_IWOTH:
        return False
    return not status.st_mode & stat.S_IWGRP or _is_personal_group(status.st_gid)


def _roots() -> Iterator[Path]:
    if named := os.environ.get("WAVEGPU_CACHE"):
        yield Path(named)
    with suppress(RuntimeError):  # there may be no home at all
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "wavegpu")


def _is_writable(folder: Path) -> bool:
    """Whether it is there or can be made, and can be written in. What is made is private, whatever the umask."""
    with suppress(OSError):
        if not folder.is_dir():
            for missing in (path for path in (*reversed(folder.parents), folder) if not path.exists()):
                missing.mkdir(mode=0o700, exist_ok=True)
        return folder.is_dir() and os.access(folder, os.W_OK)
    return False


def _open_to_others(folder: Path) -> Path | None:
    """The folder, or one on the way to it, through which another user could change what it holds."""
    if not is_private(folder):
        return folder
    for outer in (*folder.resolve().parents, *folder.absolute().parents):
        # In a sticky folder such as /tmp, only its owner can move what belongs to someone else.
        status = outer.stat()
        if not is_private(outer) and not (status.st_mode & stat.S_ISVTX and status.st_uid in (os.geteuid(), 0)):
            return outer
    return None


@cache
def _is_personal_group(number: int) -> bool:
    """Many systems give each user a group of the same name, and let that write all the user's files."""
    import grp
    import pwd

    with suppress(KeyError):
        user, group = pwd.getpwuid(os.geteuid()), grp.getgrgid(number)
        return (user.pw_gid, user.pw_name) == (number, group.gr_name) and set(group.gr_mem) <= {user.pw_name}
    return False


@cache
def _warn_once(opening: Path) -> None:
    checks.warn(
        f"Other users can write in {opening}, so no kernels are kept there or loaded from there, and they may have to "
        "be built again in each run. Set WAVEGPU_CACHE to a folder that you alone can write in.",
        UserWarning,
    )


@cache
def _temporary(name: str) -> Path:
    folder = tempfile.mkdtemp(prefix=f"wavegpu-{name}-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
