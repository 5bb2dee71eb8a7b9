"""An elastic 3-D shot, and a gradient, on two MPI ranks beside one process, with a thread each. Linux only.

The model is mapped from files, and the settings are the defaults. Time is that of the whole call with its kernels
cached, and memory is the peak of the whole process. The gradient is by vp, vs and rho.

Two whole shots at once exchange nothing, so their speed is what the machine gives two busy cores.
"""

import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import wavegpu as wg
from benchmarks.harness import header, row
from benchmarks.memory import all_over, resident

WIDTHS, DURATION, INTERVAL, ROUNDS = {"shot": 260, "gradient": 130}, 0.1, 0.01, 7
TWICE = "Two whole shots at once"


def measure(folder: Path, call: str, split: bool) -> None:
    comm = None
    if split:
        from mpi4py.MPI import COMM_WORLD as comm
    warnings.simplefilter("ignore", wg.AccuracyWarning)  # the record is short
    model = wg.Model(spacing=10.0, **{path.stem: np.load(path, mmap_mode="r") for path in folder.glob("*.npy")})
    shot, options = all_over(model.shape), {"backend": "cpu", "spacing": "model", "threads": 1, "comm": comm}
    start = time.perf_counter()
    if call == "shot":
        wg.simulate(model, shot, DURATION, **options)
    else:
        data = np.ones((len(shot.receivers), round(DURATION / INTERVAL) + 1))
        wg.gradient(model, shot, data, INTERVAL, parameters=("vp", "vs", "rho"), **options)
    found = [time.perf_counter() - start, resident("VmHWM")]
    sys.stdout.write(json.dumps(found) + "\n")  # one write, so that the lines of two ranks do not mix


def compare(folder: Path, call: str) -> None:
    vp = np.full((WIDTHS[call],) * 3, 2000, np.float32)
    for name, share in (("vp", 1), ("vs", 0.58), ("rho", 1)):
        np.save(folder / name, share * vp)
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    command = [sys.executable, "-m", "benchmarks.ranks", str(folder), call]
    commands = {"One process": [*command, "whole"], "Two ranks": [mpiexec, "-n", "2", *command, "split"]}
    if call == "shot":  # two whole gradients would take 15 GB
        commands[TWICE] = [mpiexec, "-n", "2", *command, "whole"]
    runs: dict[str, list[list[float]]] = {name: [] for name in commands}
    for _ in range(ROUNDS):
        for name, own in commands.items():
            lines = subprocess.check_output(own).splitlines()
            runs[name].append(np.max([json.loads(line) for line in lines], axis=0).tolist())
    one, *_ = medians = [[statistics.median(column) for column in zip(*own, strict=True)] for own in runs.values()]
    for name, (seconds, peak) in zip(runs, medians, strict=True):
        speed = (2 if name == TWICE else 1) * one[0] / seconds
        figures = [f"{seconds:.1f}", f"{speed:.2f}", f"{peak / 1e6:.0f}", f"{peak / one[1]:.0%}"]
        row([call, str(WIDTHS[call]), name, *figures])


if __name__ == "__main__":
    if len(sys.argv) == 4:
        measure(Path(sys.argv[1]), sys.argv[2], sys.argv[3] == "split")
    else:
        print(f"Median of {ROUNDS}.\n")
        header("Call", "Cells each way", "Run", "Seconds", "Speed", "Peak of a process (MB)", "Share")
        for name in sys.argv[1:] or WIDTHS:
            with tempfile.TemporaryDirectory() as scratch:
                compare(Path(scratch), name)
