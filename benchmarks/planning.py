"""The seconds and the memory that `wg.plan` takes for large jobs, beside those of the runs that it describes.

Each job is planned in a process of its own. The memory is its peak beyond the model's arrays.
"""

import multiprocessing
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np

import wavegpu as wg
from benchmarks.graded_cases import FREE, MOTION, basin_model
from benchmarks.harness import header, row

Arguments = tuple[wg.Model, wg.Shot, float, dict[str, Any]]


def basin() -> Arguments:
    """Return 60 x 60 x 30 km of the graded basin with Q, at 200 m, and a shot that reaches 1 Hz."""
    source = wg.Source(x=30e3, y=30e3, z=5000, wavelet=wg.Ricker(0.4), kind=wg.MomentTensor(xz=1e15))
    shot = wg.Shot(source, wg.Receivers(x=np.arange(2e3, 60e3, 2e3), y=20e3, z=0, record=MOTION))
    return basin_model((30e3, 60e3, 60e3), 200, attenuates=True), shot, 60, {}


def salt() -> Arguments:
    """Return a dome of salt in sediments under water, with the 210 x 676 x 676 samples of the SEG/EAGE model."""
    z, y, x = np.ogrid[:4200:20, :13520:20, :13520:20]
    sediments = np.where(z < 200, 1500, 1650 + 0.6 * z).astype(np.float32)
    top = (1200 + 4e-5 * ((x - 7000) ** 2 + (y - 6000) ** 2)).astype(np.float32)
    model = wg.Model(np.where((z > top) & (z < 2800), np.float32(4480), sediments), 20)
    receivers = wg.Receivers(x=np.arange(1000, 12000, 50), y=6000, z=10)
    return model, wg.Shot(wg.Source(x=900, y=6000, z=10, wavelet=wg.Ricker(7)), receivers), 5, {}


def layers(count: int = 40) -> Arguments:
    """Return a profile with so many folded horizons."""
    z, x = np.ogrid[:4000:5, :8000:5]
    horizons = [90 * number + 20 * np.sin(x[0] / 700) for number in range(1, count + 1)]
    vs = 900 + 30.0 * np.sum([z >= horizon for horizon in horizons], axis=0)
    shot = wg.Shot(wg.Source(x=400, z=20, wavelet=wg.Ricker(10)), wg.Receivers(x=7000, z=0, record=MOTION))
    return wg.Model(1.9 * vs, 5, vs=vs, rho=2200, horizons=horizons), shot, 4, {}


def late_snapshots() -> Arguments:
    """Return a small model with a snapshot every five seconds for five minutes."""
    shot = wg.Shot(wg.Source(x=400, z=200, wavelet=wg.Ricker(15)), wg.Receivers(x=700, z=20))
    return wg.Model(np.full((100, 100), 2000.0), 10), shot, 300, {"snapshots": np.arange(5, 300, 5)}


JOBS: dict[str, Callable[[], Arguments]] = {job.__name__: job for job in (basin, salt, layers, late_snapshots)}


def planned(name: str) -> list[str]:
    warnings.simplefilter("ignore", wg.AccuracyWarning)
    model, shot, duration, options = JOBS[name]()
    tracemalloc.start()
    start = time.perf_counter()
    plan = wg.plan(model, shot, duration, boundary=FREE, backend="cpu", **options)
    seconds = time.perf_counter() - start
    _, peak = tracemalloc.get_traced_memory()
    return [name, f"{seconds:.2g}", f"{peak / 1e9:.2g}", f"{plan.seconds:.2g}", f"{plan.memory_bytes / 1e9:.2g}"]


def main() -> None:
    header("Job", "Planning, s", "Planning, GB", "The run by its plan, s", "The run by its plan, GB")
    for name in sys.argv[1:] or JOBS:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            row(pool.submit(planned, name).result())


if __name__ == "__main__":
    main()
