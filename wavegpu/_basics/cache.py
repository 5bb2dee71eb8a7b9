"""The folder in which compiled kernels and downloaded models are kept.

A kernel that is loaded from that folder runs with the user's rights, so no other user may be able to put one there.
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

_ROOT_USER = 0


def cache_folder(name: str, may_be_shared: bool = False) -> Path:
    """Return a writable folder of this name: under WAVEGPU_CACHE, or else in the user's cache, or else a temporary one.

    A folder that other users can write in is passed over with a warning. With `may_be_shared` it is accepted, and the
    caller must then check whatever it reads there.
    """
    for root in _cache_roots():
        folder = root / name
        if not _make_writable_folder(folder):
            continue
        exposed = None if may_be_shared else _exposed_folder(folder)
        if exposed is None:
            return folder
        _warn_once(exposed)
    return _temporary_folder(name)


def is_usable(folder: Path) -> bool:
    """Make the folder if it is missing, and return whether this user, and no other, can write in it."""
    return _make_writable_folder(folder) and _exposed_folder(folder) is None


def is_private(path: Path) -> bool:
    """Return whether only this user and the administrator can change a file, or add and remove files in a folder."""
    if sys.platform == "win32":  # permissions are not in the mode there, and a user's cache is private
        return True
    status = path.stat()
    if not _has_trusted_owner(status) or status.st_mode & stat.S_IWOTH:
        return False
    return not status.st_mode & stat.S_IWGRP or _is_personal_group(status.st_gid)


def _cache_roots() -> Iterator[Path]:
    """Yield the folders that may hold the cache, the preferred one first."""
    if os.environ.get("WAVEGPU_CACHE"):
        yield Path(os.environ["WAVEGPU_CACHE"])
    import platformdirs  # here, so that importing wavegpu stays quick

    # For a user without a home, platformdirs raises, or in older releases leaves the "~" in the path.
    with suppress(RuntimeError):
        user_cache = platformdirs.user_cache_path("wavegpu", appauthor=False)
        if user_cache.is_absolute():
            yield user_cache


def _make_writable_folder(folder: Path) -> bool:
    """Make the folder and its missing parents, private whatever the umask. Return whether it can be written in."""
    with suppress(OSError):
        if not folder.is_dir():
            for level in (*reversed(folder.parents), folder):
                if not level.exists():
                    level.mkdir(mode=0o700, exist_ok=True)
        return folder.is_dir() and os.access(folder, os.W_OK)
    return False


def _exposed_folder(folder: Path) -> Path | None:
    """Return the folder or the parent through which another user could change the folder's files, if there is one."""
    if not is_private(folder):
        return folder
    for parent in (*folder.resolve().parents, *folder.absolute().parents):
        if is_private(parent):
            continue
        # In a sticky folder such as /tmp, only that folder's owner can move what belongs to someone else.
        status = parent.stat()
        if not (status.st_mode & stat.S_ISVTX and _has_trusted_owner(status)):
            return parent
    return None


def _has_trusted_owner(status: os.stat_result) -> bool:
    return status.st_uid in (os.geteuid(), _ROOT_USER)


@cache
def _is_personal_group(group_id: int) -> bool:
    """Return whether a group is this user's alone.

    Many systems give each user a group of the same name, and let that group write all the user's files.
    """
    import grp
    import pwd

    with suppress(KeyError):
        user = pwd.getpwuid(os.geteuid())
        group = grp.getgrgid(group_id)
        return user.pw_gid == group_id and user.pw_name == group.gr_name and set(group.gr_mem) <= {user.pw_name}
    return False


@cache
def _warn_once(exposed: Path) -> None:
    checks.warn(
        f"Other users can write in {exposed}, so no kernels are kept there or loaded from there, and they may have to "
        "be built again in each run. Set WAVEGPU_CACHE to a folder that you alone can write in.",
        UserWarning,
    )


@cache
def _temporary_folder(name: str) -> Path:
    """Return a private folder that lasts until this process ends."""
    folder = tempfile.mkdtemp(prefix=f"wavegpu-{name}-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
