"""What following surfaces costs: a curved step beside a flat one, and Lamb's problem beside the stretched mesh."""

import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import wavegpu as wg
from benchmarks.harness import THREADS, header, in_turns, row
from wavegpu._running.timing import Trial

SOLID = {"vp": 2000.0, "vs": 1155.0, "rho": 2000.0}
SHAPES = {(480, 1680): 60, (2048, 2048): 16, (160, 160, 160): 6}  # and the steps to time
LAYER = wg.PML(20)


def rate(equation: str, shape: tuple[int, ...], relief: float | None, steps: int) -> Callable[[], float]:
    return partial(Trial(equation, shape, LAYER, relief, threads=THREADS, backend="cpu").rate, steps)


def lamb(**options: Any) -> Callable[[], tuple[float, float]]:
    """Kosloff's, at 6 points per shortest wavelength. The call returns its seconds and its misfit."""
    model = wg.Model(np.full((104, 235), SOLID["vp"]), SOLID["vs"] / 150, vs=SOLID["vs"], rho=SOLID["rho"])
    source = wg.Source(x=200, z=2, wavelet=wg.Ricker(10), kind="force_z")
    shot = wg.Shot(source, wg.Receivers(x=1600, z=2, record=("vx", "vz")))
    options = {"boundary": wg.Boundary(top="free"), "sample_interval": 0.004, "threads": THREADS, **options}
    exact = wg.analytic.lamb(shot, 0.004 * np.arange(501), **SOLID)

    def run() -> tuple[float, float]:
        start = time.perf_counter()
        traces = wg.simulate(model, shot, 2.0, **options).traces
        seconds = time.perf_counter() - start
        return seconds, max(float(np.linalg.norm(traces[c] - exact[c]) / np.linalg.norm(exact[c])) for c in exact)

    return run


if __name__ == "__main__":
    warnings.simplefilter("ignore", wg.AccuracyWarning)
    header("Cells", "Rectangular, billion a second", "Time of a cell: level closure", "Curved")
    for equation in ("elastic", "acoustic"):
        for shape, steps in SHAPES.items():
            setups = {relief: partial(rate, equation, shape, relief, steps) for relief in (None, 0.0, 30.0)}
            plain, *others = (statistics.median(rates) for rates in in_turns(setups, 3).values())
            name = f"{equation}, {' x '.join(map(str, shape))}"
            row([name, f"{plain / 1e9:.3f}", *(f"{plain / other:.2f}" for other in others)])

    print()
    header("Lamb's problem", "Seconds", "Misfit")
    setups = {"Closure": lamb, "Stretched mesh": partial(lamb, surfaces="image")}
    for name, runs in in_turns(setups, 7).items():
        row([name, f"{statistics.median(seconds for seconds, _ in runs):.3f}", f"{runs[0][1]:.2%}"])
