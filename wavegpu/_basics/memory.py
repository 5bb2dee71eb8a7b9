"""Whether a run fits."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from wavegpu._basics.amounts import format_bytes

PROC, CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
# The file with a control group's limit, and the rows of its memory.stat for private and for shared memory.
CGROUP_V1, CGROUP_V2 = ("memory.limit_in_bytes", "total_rss", "total_shmem"), ("memory.max", "anon", "shmem")
UNLIMITED = 1 << 62  # version 1 writes a number above this for no limit


class DoesNotFit(MemoryError, ValueError):
    """The run needs more memory than there is."""


def require(needed: int, free: int | None, where: str, shape: tuple[int, ...]) -> None:
    if free is not None and needed > free:
        raise DoesNotFit(
            f"The run needs {format_bytes(needed)} of {where} memory for {' x '.join(map(str, shape))} cells and its "
            f"records, and {format_bytes(free)} is free. Use a lower max_frequency, a coarser spacing, dtype='float32', "
            "a shorter record or fewer snapshots." + " backend='cpu' runs in the host's memory." * ("GPU" in where)
        )


def free_on_host() -> int | None:
    """Bytes that this process can still take, as far as the system tells."""
    limits = list(_free_in_control_groups())
    with suppress(OSError, ValueError, AttributeError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError, KeyError):
        limits.append(1024 * _table(PROC / "meminfo")["MemAvailable:"])
    return min(limits, default=None)


def _free_in_control_groups() -> Iterator[int]:
    """What is left under each memory limit of this process's control group, and of the groups above it.

    Slurm puts the limit on the job, and the process in a task some levels below. A container sees its own group as the
    root. The cache of files does not count as used, since the system gives that up first.
    """
    for folder, (limit_file, private, shared) in _control_groups():
        with suppress(OSError, ValueError):  # a group without a limit has no such file, or "max" in it
            if (limit := int((folder / limit_file).read_text())) < UNLIMITED:
                used = _table(folder / "memory.stat")
                yield max(0, limit - used.get(private, 0) - used.get(shared, 0))


def _control_groups() -> Iterator[tuple[Path, tuple[str, str, str]]]:
    """The folders of those groups, each with the names that its version of cgroups uses."""
    lines = ["0::/"]
    with suppress(OSError):
        lines = (PROC / "self/cgroup").read_text().splitlines()
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if not controllers or "memory" in controllers.split(","):
            root, names = (CGROUPS / "memory", CGROUP_V1) if controllers else (CGROUPS, CGROUP_V2)
            group = Path(path.lstrip("/"))
            yield from ((root / level, names) for level in (group, *group.parents))


def _table(path: Path) -> dict[str, int]:
    return {words[0]: int(words[1]) for words in map(str.split, path.read_text().splitlines())}
