"""What the host's processor is and has."""

import os
import platform
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def _cpuinfo() -> dict[str, str]:
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
        return {key.strip(): value.strip() for key, _, value in (line.partition(":") for line in lines)}
    return {}


def name() -> str:
    return _cpuinfo().get("model name") or platform.processor() or platform.machine()


def identity() -> str:
    """Differs between processors that cannot share code built with -march=native."""
    features = _cpuinfo().get("flags") or _cpuinfo().get("Features") or platform.node()
    return f"{platform.system()} {platform.machine()} {name()} {features}"


def default_threads() -> int:
    for variable in ("WAVEGPU_THREADS", "OMP_NUM_THREADS"):
        value = os.environ.get(variable, "").split(",")[0].strip()
        if value.isdecimal() and int(value) > 0:
            return int(value)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # a container's quota
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, max(1, round(quota / period)))
    return cores


@cache
def cache_bytes() -> int:
    """One core's second-level cache."""
    with suppress(OSError, ValueError):
        return 1024 * int(Path("/sys/devices/system/cpu/cpu0/cache/index2/size").read_text().strip().rstrip("K"))
    return 1 << 20
