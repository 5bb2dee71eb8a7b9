"""Time against misfit on a Marmousi shot, beside Devito and Deepwave. Draws output/marmousi_time.png.

wavegpu's time is the whole `simulate` call from the 4 m model, with its kernels cached. The peers are handed the
resampled model for free. The reference is marmousi_shot.npy in the folder named by WAVEGPU_REFERENCE.
"""

import os
import statistics
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import wavegpu as wg
from benchmarks import marmousi_peers as peers
from benchmarks.harness import GOAL, THREADS, Setup, draw_misfits, header, in_turns, row
from benchmarks.marmousi_peers import DURATION, FREE, INTERVAL, SHOT
from wavegpu import _backends

ROUNDS = 3


def our_shot(**options: Any) -> peers.Run:
    """Prepare wavegpu's shot, and return what runs it and gives its seconds and its traces."""
    options |= {"sample_interval": INTERVAL, "boundary": FREE, "threads": THREADS, "progress": False}
    model = wg.datasets.marmousi()
    return peers.timed(lambda: wg.simulate(model, SHOT, DURATION, **options).traces["pressure"])


def setups(*, gpu: bool) -> dict[tuple[str, str], Setup]:
    """Return the runs to compare, by their solver and their grid."""
    runs: dict[tuple[str, str], Setup] = {("wavegpu", "auto"): partial(our_shot, spacing="auto")}
    for spacing in (17, 10):
        runs["wavegpu", f"{spacing} m"] = partial(our_shot, spacing=spacing)
    runs["wavegpu", "4 m, order 8"] = partial(our_shot, operator="taylor-8", spacing="model")
    for spacing in (16, 15, 14, 12, 10):
        runs["Deepwave", f"{spacing} m"] = partial(peers.deepwave_shot, spacing, "cuda" if gpu else "cpu")
    if not gpu:
        for spacing in (8, 4):
            runs["Devito", f"{spacing} m"] = partial(peers.devito_shot, spacing)
    return runs


def main() -> None:
    reference = np.load(Path(os.environ["WAVEGPU_REFERENCE"], "marmousi_shot.npy"))
    backend, _ = _backends.select("auto")
    print(f"{backend.describe()}. Median of {ROUNDS}.\n")
    header("Solver", "Grid", "Seconds", "Misfit")
    points = {}
    for key, runs in in_turns(setups(gpu=backend.name == "cuda"), ROUNDS).items():
        _, traces = runs[0]
        misfit = np.linalg.norm(traces - reference) / np.linalg.norm(reference)
        points[key] = (statistics.median(seconds for seconds, _ in runs), float(misfit))
        row([*key, f"{points[key][0]:.3g}", f"{misfit:.2%}"])
    draw_misfits(points, "One Marmousi shot", "marmousi_time.png")

    default, _ = points["wavegpu", "auto"]
    fine, _ = points["wavegpu", "4 m, order 8"]
    best = min(seconds for (name, _), (seconds, misfit) in points.items() if name == "Deepwave" and misfit <= GOAL)
    print(f"\nAgainst Deepwave's cheapest run within {GOAL:.0%}: {best / default:.1f} times.")
    if ("Devito", "4 m") in points:
        devito, _ = points["Devito", "4 m"]
        print(f"Against Devito at 4 m: {devito / default:.1f} times.")
        print(f"Of that, {devito / fine:.1f} is gained on the same grid and {fine / default:.1f} from the coarser one.")


if __name__ == "__main__":
    main()
