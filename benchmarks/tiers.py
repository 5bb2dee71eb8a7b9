"""Whole calls on `cpu` with the tiers of spacing="auto", beside the same calls with its finest spacing everywhere.

Each misfit is against the tiers at half their spacings. In 3-D that would take too long, and the two runs are compared
with each other. Name cases of `graded_cases.py` to run only those. The two of Marmousi run only if they are named.
"""

import sys
import time
import warnings
from typing import Any

import numpy as np

import wavegpu as wg
from benchmarks.graded_cases import CASES, FREE, Case
from benchmarks.harness import header, row
from wavegpu._planning.planner import plan_alone
from wavegpu._problem.options import ChosenSpacing, Options

LONG = 20  # seconds. A run that takes longer is not repeated, as compiling and tuning are then a small part of it


def timed(case: Case, **options: Any) -> tuple[float, np.ndarray]:
    """Return the seconds of a call whose kernels are cached, and its traces."""
    for _ in range(2):
        start = time.perf_counter()
        result = case.simulate(backend="cpu", **options)
        seconds = time.perf_counter() - start
        if seconds > LONG:
            break
    return seconds, np.array(list(result.traces.values()), float)


def measure(name: str) -> list[object]:
    case = CASES[name]()
    job = plan_alone(case.model, case.shot, Options(duration=case.duration, boundary=FREE))
    chosen = job.chosen_spacing
    (with_tiers, tiered), (without, plain) = timed(case), timed(case, spacing=chosen.metres)
    reference = plain
    if case.model.ndim == 2:
        halved = ChosenSpacing(tuple(spacing / 2 for spacing in chosen.metres), chosen.coarsening)
        reference = np.array(list(case.simulate(spacing=halved, tolerance=0.002).traces.values()), float)
    misfits = (f"{np.linalg.norm(traces - reference) / np.linalg.norm(reference):.2%}" for traces in (tiered, plain))
    return [name, len(job.tiers), f"{with_tiers:.3g}", f"{without:.3g}", f"{without / with_tiers:.1f}", *misfits]


def main() -> None:
    warnings.simplefilter("ignore", wg.AccuracyWarning)
    header("Case", "Tiers", "Seconds", "With one spacing", "Gain", "Misfit", "With one spacing")
    for name in sys.argv[1:] or [name for name in CASES if not name.startswith("marmousi")]:
        row(measure(name))


if __name__ == "__main__":
    main()
