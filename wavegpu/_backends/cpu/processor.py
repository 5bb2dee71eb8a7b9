"""What the host's processor is and has."""

import os
import platform
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def _cpuinfo() -> dict[str, str]:
    """Return what Linux says of the first core, and elsewhere nothing."""
    with suppress(OSError):
        lines = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
        return {key.strip(): setting.strip() for key, _, setting in (line.partition(":") for line in lines)}
    return {}


def name() -> str:
    return _cpuinfo().get("model name") or platform.processor() or platform.machine()


def identity() -> str:
    """Return a text that differs between processors that cannot share code built with -march=native."""
    features = _cpuinfo().get("flags") or _cpuinfo().get("Features") or platform.node()
    return f"{platform.system()} {platform.machine()} {name()} {features} {forced_architecture()}"


def forced_architecture() -> str:
    """Return the user's value for -march, such as x86-64-v3 for AVX2. It is empty to build for this processor."""
    return os.environ.get("WAVEGPU_ARCH", "").strip()


def vector_bytes() -> int:
    """Return the size of the widest vectors that the kernels may use."""
    wide = "avx512f" in _cpuinfo().get("flags", "").split() and forced_architecture() in ("", "x86-64-v4")
    return 64 if wide else 32


def default_threads(sharers: int = 1) -> int:
    """Return the threads for one of so many processes on the same cores, unless the environment sets them."""
    for variable in ("WAVEGPU_THREADS", "OMP_NUM_THREADS"):
        setting = os.environ.get(variable, "").split(",")[0].strip()
        if setting.isdecimal() and int(setting) > 0:
            return int(setting)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # a container's quota
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, max(1, round(quota / period)))
    return max(1, cores // sharers)


def cache_bytes() -> int:
    """Return the size of one core's second-level cache."""
    kilobytes = os.environ.get("WAVEGPU_L2_KB", "").strip()
    if kilobytes and not (kilobytes.isdecimal() and int(kilobytes)):
        raise ValueError(f"WAVEGPU_L2_KB={kilobytes!r} must be a whole number of kilobytes, such as 256.")
    return 1024 * int(kilobytes) if kilobytes else _detected_cache_bytes()


@cache
def _detected_cache_bytes() -> int:
    with suppress(OSError, ValueError):
        return 1024 * int(Path("/sys/devices/system/cpu/cpu0/cache/index2/size").read_text().strip().rstrip("K"))
    return 1 << 20
