"""Running solvers against each other fairly, and printing the outcome."""

import multiprocessing
import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from wavegpu._backends.cpu.processor import default_threads

THREADS = default_threads()
OUTPUT = Path("output")
GOAL = 0.01  # the misfit that solvers race to
Setup = Callable[[], Callable[[], Any]]

_prepared: list[Callable[[], Any]] = []


def _prepare(setup: Setup) -> None:
    os.environ.update(OMP_NUM_THREADS=str(THREADS), DEVITO_LANGUAGE="openmp", DEVITO_LOGGING="ERROR")
    warnings.showwarning = lambda *_, **__: None  # the peers warn of their own deprecations
    _prepared.append(setup())
    _prepared[0]()  # compiles, tunes and touches every page


def _run() -> Any:
    return _prepared[0]()


def in_turns(setups: Mapping[Any, Setup], rounds: int) -> dict[Any, list[Any]]:
    """What each solver returns in each round. Each has a process of its own, and they take turns, so that
    all of them meet the same load on the machine.
    """
    with ExitStack() as stack:
        context = multiprocessing.get_context("spawn")
        pools = {name: stack.enter_context(ProcessPoolExecutor(1, context)) for name in setups}
        for name, setup in setups.items():
            pools[name].submit(_prepare, setup).result()
        results: dict[Any, list[Any]] = {name: [] for name in setups}
        for _ in range(rounds):
            for name, pool in pools.items():
                results[name].append(pool.submit(_run).result())
    return results


def row(cells: Iterable[object]) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*titles: str) -> None:
    row(titles)
    print("|" + "---|" * len(titles))


def draw_misfits(points: dict[tuple[str, str], tuple[float, float]], title: str, file: str) -> None:
    """The seconds and the misfit of each solver on each grid."""
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes = figure.subplots()
    for solver in dict.fromkeys(name for name, _ in points):
        own = sorted((point, grid) for (name, grid), point in points.items() if name == solver)
        axes.loglog(*np.transpose([(seconds, 100 * misfit) for (seconds, misfit), _ in own]), "o-", label=solver)
        for (seconds, misfit), grid in own:
            axes.annotate(grid, (seconds, 100 * misfit), (4, 4), textcoords="offset points", fontsize=8)
    axes.axhline(100 * GOAL, color="grey", ls=":")
    axes.set(xlabel="time (s)", ylabel="misfit (%)", title=title)
    axes.margins(x=0.12)
    axes.legend()
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / file, dpi=100)
