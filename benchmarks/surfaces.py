"""What following surfaces costs: a curved step beside a flat one, and Lamb's problem beside the stretched mesh."""

import itertools
import statistics
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import wavegpu as wg
from benchmarks.harness import GOAL, THREADS, header, in_turns, row
from wavegpu._running.timing import Trial

SOLID = {"vp": 2000.0, "vs": 1155.0, "rho": 2000.0}
SHAPES = {(480, 1680): 60, (2048, 2048): 16, (160, 160, 160): 6}  # the steps to time on each shape
LAYER = wg.PML(20)


def rate(equation: str, shape: tuple[int, ...], relief: float | None, steps: int) -> Callable[[], float]:
    """Return a call that measures cell updates a second. With a `relief` of None, the grid is rectangular."""
    return partial(Trial(equation, shape, LAYER, relief, threads=THREADS, backend="cpu").rate, steps)


def lamb(points: float, **options: Any) -> Callable[[], tuple[float, float]]:
    """Return a call that runs Kosloff's case of Lamb's problem, and gives its seconds and its misfit.

    The grid has `points` per shortest wavelength.
    """
    warnings.simplefilter("ignore", wg.AccuracyWarning)
    spacing = SOLID["vs"] / 25 / points
    vp = np.full((round(800 / spacing), round(1810 / spacing)), SOLID["vp"])
    model = wg.Model(vp, spacing, vs=SOLID["vs"], rho=SOLID["rho"])
    source = wg.Source(x=200, z=2, wavelet=wg.Ricker(10), kind="force_z")
    shot = wg.Shot(source, wg.Receivers(x=1600, z=2, record=("vx", "vz")))
    options = {
        "boundary": wg.Boundary(top="free"),
        "sample_interval": 0.004,
        "spacing": "model",
        "threads": THREADS,
        **options,
    }
    exact = wg.analytic.lamb(shot, 0.004 * np.arange(501), **SOLID)

    def run() -> tuple[float, float]:
        start = time.perf_counter()
        traces = wg.simulate(model, shot, 2.0, **options).traces
        seconds = time.perf_counter() - start
        return seconds, max(float(np.linalg.norm(traces[c] - exact[c]) / np.linalg.norm(exact[c])) for c in exact)

    return run


def steps() -> None:
    """Print the time of a cell on level and on curved conforming rows, over that on a rectangular grid."""
    header("Cells", "Rectangular, billion a second", "Time of a cell: level closure", "Curved")
    for equation in ("elastic", "acoustic"):
        for shape, count in SHAPES.items():
            setups = {relief: partial(rate, equation, shape, relief, count) for relief in (None, 0.0, 30.0)}
            rectangular, *conforming = (statistics.median(rates) for rates in in_turns(setups, 5).values())
            name = f"{equation}, {' x '.join(map(str, shape))}"
            row([name, f"{rectangular / 1e9:.3f}", *(f"{rectangular / other:.2f}" for other in conforming)])


def time_to_the_goal() -> None:
    """Print each surface method's time and misfit at 6 points, and on its coarsest grid that reaches the goal."""
    header("Lamb's problem", "Points per wavelength", "Seconds", "Misfit")
    setups = {}
    for name, surfaces in (("Closure", "auto"), ("Stretched mesh", "image")):
        least = next(n / 4 for n in itertools.count(12) if lamb(n / 4, surfaces=surfaces)()[1] <= GOAL)
        setups |= {(name, points): partial(lamb, points, surfaces=surfaces) for points in (6.0, least)}
    for key, runs in in_turns(setups, 7).items():
        row([*key, f"{statistics.median(seconds for seconds, _ in runs):.3f}", f"{runs[0][1]:.2%}"])


if __name__ == "__main__":
    steps()
    print()
    time_to_the_goal()
