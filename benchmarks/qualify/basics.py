"""The first stage: what the machine is, how fast it copies and launches, and whether one shot is right."""

import hashlib
import os
import platform
import time
from functools import partial
from importlib import metadata
from typing import Any

import numpy as np

import wavegpu as wg
from benchmarks.qualify.device import seconds_on_the_gpu
from benchmarks.qualify.session import ROOT, Session
from wavegpu._backends.cuda import device, graphs, rates, staging
from wavegpu._cli import checks

PACKAGES = ("numpy", "scipy", "torch", "deepwave", "mpi4py", "mpich")


def basics(session: Session) -> None:
    session.record("machine", **machine())
    session.attempt("a shot against the exact solution", shot)
    session.attempt("copies", partial(copies, session.sized(1 << 28, 1 << 16)))
    session.attempt("launches", partial(launches, session.sized(1000, 10)))


def machine() -> dict[str, Any]:
    """Return what the hardware and the software are. The sources' digest identifies the code where there is no git."""
    cuda = device.cupy().cuda
    sources = hashlib.sha256()
    for path in sorted([*ROOT.glob("wavegpu/**/*.py"), *ROOT.glob("kernels/*/*")]):
        sources.update(path.read_bytes())
    return {
        "date": time.strftime("%Y-%m-%d"),
        "card": device.describe(),
        "cards": cuda.runtime.getDeviceCount(),
        "card_bytes": cuda.runtime.memGetInfo()[1],
        "resident_threads": device.resident_threads(),
        "driver": cuda.runtime.driverGetVersion(),
        "cores": os.cpu_count(),
        "python": platform.python_version(),
        "wavegpu": wg.__version__,
        "sources": sources.hexdigest()[:16],
        **{name: package.version for name in PACKAGES for package in metadata.distributions(name=name)},
    }


def shot() -> dict[str, Any]:
    """Return the misfit of one shot against the exact solution."""
    misfit = checks.EXACT["scalar waves under a free surface"](backend="cuda")
    return {"passed": misfit < 0.01, "misfit": misfit}


def copies(size: int) -> dict[str, Any]:
    """Return the rates of copies in bytes a second. On the device, the bytes read and those written both count."""
    cp = device.cupy()
    stream = cp.cuda.Stream(non_blocking=True)
    memory = cp.cuda.alloc(size)
    measured = {"device": rates.on_the_device(), "spill": rates.of_a_spill(), "steps_a_spill": rates.spill_steps()}
    for kind, host in (("pinned", staging.pinned(size)), ("pageable", np.ones(size, np.uint8))):
        for way, copy in (("upload", memory.copy_from_host_async), ("download", memory.copy_to_host_async)):
            seconds = seconds_on_the_gpu(stream, partial(copy, host.ctypes.data, size, stream), repeats=3)
            measured[f"{kind}_{way}"] = size / seconds
    return measured


def launches(count: int) -> dict[str, Any]:
    """Return the seconds that a kernel which does nothing takes, launched by itself and as a node of a graph."""
    cp = device.cupy()
    kernel = cp.RawModule(code='extern "C" __global__ void idle(int) {}').get_function("idle")
    stream = cp.cuda.Stream(non_blocking=True)

    def launch_all() -> None:
        for _ in range(count):
            kernel((1,), (1,), (np.int32(0),), stream=stream)

    graph = graphs.captured(stream, launch_all)
    return {
        "seconds_a_launch": seconds_on_the_gpu(stream, launch_all, repeats=3) / count,
        "seconds_a_graph_node": seconds_on_the_gpu(stream, partial(graph.launch, stream), repeats=3) / count,
    }
