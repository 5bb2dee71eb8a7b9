"""Surveys: two single-thread Dask workers against one, and peak memory at 20 and 200 shots. Linux only."""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster

import wavegpu as wg
from benchmarks.harness import THREADS, header, row
from benchmarks.memory import resident

SHOTS = 16
DURATION = 4.0


def seconds(count: int, duration: float, client: Client | None = None) -> float:
    """Return the time that a survey of `count` shots takes, with its output to SEG-Y."""
    wavelet = wg.Ricker(12)
    receivers = wg.Receivers(x=np.arange(0, 6000, 50), z=12)
    shots = [wg.Shot(wg.Source(x=x, z=10, wavelet=wavelet), receivers) for x in np.linspace(500, 5500, count)]
    with tempfile.TemporaryDirectory() as folder:
        options = {
            "sample_interval": 0.004,
            "spacing": "model",
            "output": Path(folder, "shots.sgy"),
            "client": client,
            "progress": False,
            "threads": THREADS,  # a LocalCluster sets OMP_NUM_THREADS in this process too
        }
        start = time.perf_counter()
        wg.simulate_survey(wg.datasets.faulted_layers(), shots, duration, **options)
        return time.perf_counter() - start


def peak(count: int) -> int:
    """Return this process's peak memory in bytes after a survey of `count` shots."""
    seconds(count, 1.0)
    return resident("VmHWM")


def on_workers(workers: int) -> float:
    """Return the survey's seconds on a new cluster. Only one runs at a time, as an idle one takes CPU time too."""
    options = {"host": "127.0.0.1", "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
        seconds(4, 0.2, client)  # imports and builds
        return seconds(SHOTS, DURATION, client)


if __name__ == "__main__":
    header("Comparison", "Ratio")
    rounds = [(on_workers(1), on_workers(2), seconds(SHOTS, DURATION)) for _ in range(3)]
    one_worker, two_workers, this_process = np.transpose(rounds)
    row(["Speed of two single-thread workers over one", f"{np.median(one_worker / two_workers):.2f}"])
    row(["Speed in this process over one such worker", f"{np.median(one_worker / this_process):.2f}"])
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        few, many = pool.map(peak, (20, 200))
    row(["Peak memory at 200 shots over 20", f"{many / few:.2f}"])
