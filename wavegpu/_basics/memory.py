"""The host's free memory, and the error for a run that does not fit."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from wavegpu._basics.amounts import format_bytes

PROC = Path("/proc")
CGROUPS = Path("/sys/fs/cgroup")
_UNLIMITED = 1 << 62  # version 1 of cgroups writes a number above this for no limit


class _CgroupNames(NamedTuple):
    """What one version of Linux's control groups calls a group's memory limit and its use of memory."""

    limit_file: str
    private_row: str  # in the file memory.stat
    shared_row: str


_VERSION_1 = _CgroupNames("memory.limit_in_bytes", "total_rss", "total_shmem")
_VERSION_2 = _CgroupNames("memory.max", "anon", "shmem")


class DoesNotFit(MemoryError, ValueError):
    """The run needs more memory than there is."""


def require(needed: int, free: int | None, where: str, shape: tuple[int, ...]) -> None:
    """Raise `DoesNotFit` if a run on a grid of `shape` needs more bytes than are `free`, unless that is unknown (None).

    `where` names the memory in the message, such as "host" or "GPU".
    """
    if free is None or needed <= free:
        return
    message = (
        f"The run needs {format_bytes(needed)} of {where} memory for {' x '.join(map(str, shape))} cells and its "
        f"records, and {format_bytes(free)} is free. Use a lower max_frequency, a coarser spacing, dtype='float32', "
        "a shorter record or fewer snapshots."
    )
    if "GPU" in where:
        message += " backend='cpu' runs in the host's memory."
    raise DoesNotFit(message)


def free_on_host() -> int:
    """Return the bytes that this process can still take: what is available on the machine and in its control groups."""
    import psutil  # here, so that importing wavegpu stays quick

    return min([psutil.virtual_memory().available, *_free_in_control_groups()])


def _free_in_control_groups() -> Iterator[int]:
    """Yield the bytes that are left under each memory limit of this process's control group and of the groups above it.

    psutil does not read these. Slurm puts the limit on the job, and the process in a task some levels below. A
    container sees its group as the root. The file cache does not count as used, since the system gives that up first.
    """
    for folder, names in _control_groups():
        with suppress(OSError, ValueError):  # a group without a limit has no such file, or "max" in it
            limit = int((folder / names.limit_file).read_text())
            if limit < _UNLIMITED:
                used = _read_counters(folder / "memory.stat")
                yield max(0, limit - used.get(names.private_row, 0) - used.get(names.shared_row, 0))


def _control_groups() -> Iterator[tuple[Path, _CgroupNames]]:
    """Yield the folder of this process's memory control group and of each group above it, with its version's names."""
    try:
        memberships = (PROC / "self/cgroup").read_text().splitlines()
    except OSError:
        memberships = ["0::/"]  # the root group of version 2
    for membership in memberships:
        _, controllers, path = membership.split(":", 2)
        if not controllers:
            root, names = CGROUPS, _VERSION_2
        elif "memory" in controllers.split(","):
            root, names = CGROUPS / "memory", _VERSION_1
        else:
            continue
        group = Path(path.lstrip("/"))
        for level in (group, *group.parents):
            yield root / level, names


def _read_counters(path: Path) -> dict[str, int]:
    """Read a file that has a name and a number on each line."""
    rows = (line.split() for line in path.read_text().splitlines())
    return {row[0]: int(row[1]) for row in rows}
