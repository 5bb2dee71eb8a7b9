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
Setup = Callable[[], Callable[[], Any]]  # prepares a solver, and returns what runs it once

_prepared: list[Callable[[], Any]] = []  # in a solver's process: what runs it


def _prepare(setup: Setup) -> None:
    os.environ.update(OMP_NUM_THREADS=str(THREADS), DEVITO_LANGUAGE="openmp", DEVITO_LOGGING="ERROR")
    warnings.showwarning = lambda *_, **__: None  # the peers warn of their deprecations
    _prepared.append(setup())
    _prepared[0]()  # compiles, tunes and touches every page


def _run() -> Any:
    return _prepared[0]()


def in_turns(setups: Mapping[Any, Setup], rounds: int) -> dict[Any, list[Any]]:
    """Return what each solver returns in each round.

    Each runs in a separate process, and they take turns, so that all of them meet the same load on the machine.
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


def parse_case(case: str) -> tuple[str, tuple[int, ...]]:
    """Return the name and the shape of a case such as "scalar-480x1680"."""
    name, _, size = case.partition("-")
    return name, tuple(map(int, size.split("x")))


def row(cells: Iterable[object]) -> None:
    """Print one row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*titles: str) -> None:
    """Print the head of a Markdown table."""
    row(titles)
    print("|" + "---|" * len(titles))


def draw_misfits(points: dict[tuple[str, str], tuple[float, float]], title: str, file: str) -> None:
    """Draw the misfit against the seconds, which `points` has for each solver and grid, into a file in OUTPUT."""
    figure = Figure(figsize=(7, 4.4), layout="constrained")
    axes = figure.subplots()
    for solver in dict.fromkeys(name for name, _ in points):
        runs = sorted((point, grid) for (name, grid), point in points.items() if name == solver)
        axes.loglog(*np.transpose([(seconds, 100 * misfit) for (seconds, misfit), _ in runs]), "o-", label=solver)
        for (seconds, misfit), grid in runs:
            axes.annotate(grid, (seconds, 100 * misfit), (4, 4), textcoords="offset points", fontsize=8)
    axes.axhline(100 * GOAL, color="grey", ls=":")
    axes.set(xlabel="time (s)", ylabel="misfit (%)", title=title)
    axes.margins(x=0.12)
    axes.legend()
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / file, dpi=100)
