"""An elastic 3-D shot, and a gradient, on two MPI ranks beside one process, with a thread each. Linux only.

The model is mapped from files, and the options are the defaults. Time is that of the whole call with its kernels
cached, and memory is the peak of the whole process. The gradient is by vp, vs and rho.

Two whole shots at once exchange nothing, so their speed is what the machine gives two busy cores.
"""

import json
import shutil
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

WIDTHS = {"shot": 260, "gradient": 130}  # of the cubic model, in cells
DURATION = 0.1
INTERVAL = 0.01
ROUNDS = 7
TWICE = "Two whole shots at once"


def measure(folder: Path, call: str, *, split: bool) -> None:
    """Make one call on the model in a folder, `split` over the ranks or whole, and print its seconds and peak."""
    comm = None
    if split:
        from mpi4py.MPI import COMM_WORLD as comm
    warnings.simplefilter("ignore", wg.AccuracyWarning)  # the record is short
    model = wg.Model(spacing=10.0, **{path.stem: np.load(path, mmap_mode="r") for path in folder.glob("*.npy")})
    shot = all_over(model.shape)
    options = {"backend": "cpu", "spacing": "model", "threads": 1, "comm": comm}
    start = time.perf_counter()
    if call == "shot":
        wg.simulate(model, shot, DURATION, **options)
    else:
        data = np.ones((len(shot.receivers), round(DURATION / INTERVAL) + 1))
        wg.gradient(model, shot, data, INTERVAL, parameters=("vp", "vs", "rho"), **options)
    seconds_and_peak = [time.perf_counter() - start, resident("VmHWM")]
    sys.stdout.write(json.dumps(seconds_and_peak) + "\n")  # one write, so that the lines of two ranks do not mix


def compare(folder: Path, call: str) -> None:
    """Write a model into a folder, and print the table's rows for the "shot" or the "gradient"."""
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
        for name, arguments in commands.items():
            lines = subprocess.check_output(arguments).splitlines()
            runs[name].append(np.max([json.loads(line) for line in lines], axis=0).tolist())
    medians = {name: np.median(rounds, axis=0) for name, rounds in runs.items()}
    seconds_alone, peak_alone = medians["One process"]
    for name, (seconds, peak) in medians.items():
        speed = (2 if name == TWICE else 1) * seconds_alone / seconds
        figures = [f"{seconds:.1f}", f"{speed:.2f}", f"{peak / 1e6:.0f}", f"{peak / peak_alone:.0%}"]
        row([call, str(WIDTHS[call]), name, *figures])


if __name__ == "__main__":
    if len(sys.argv) == 4:
        measure(Path(sys.argv[1]), sys.argv[2], split=sys.argv[3] == "split")
    else:
        print(f"Median of {ROUNDS}.\n")
        header("Call", "Cells each way", "Run", "Seconds", "Speed", "Peak of a process (MB)", "Share")
        for name in sys.argv[1:] or WIDTHS:
            with tempfile.TemporaryDirectory() as scratch:
                compare(Path(scratch), name)
