"""The cost of a gradient on the Marmousi shot: against a forward run, within memory budgets, and beside Deepwave.

Deepwave is timed on wavegpu's own grid, where it is less accurate.
"""

import statistics
from functools import partial

import numpy as np

import wavegpu as wg
from benchmarks import marmousi_peers as peers
from benchmarks.harness import THREADS, header, in_turns, row
from benchmarks.marmousi import our_shot
from benchmarks.marmousi_peers import DURATION, FREE, INTERVAL, SHOT
from wavegpu import _backends


def our_gradient(**options: object) -> peers.Run:
    model = wg.datasets.marmousi()
    data = [np.zeros((len(SHOT.receivers), len(peers.TIME)))]
    options |= {"boundary": FREE, "spacing": "auto", "threads": THREADS, "progress": False}
    return peers.timed(lambda: wg.gradient(model, [SHOT], data, INTERVAL, **options)[0])


if __name__ == "__main__":
    plan = wg.plan(wg.datasets.marmousi(), SHOT, DURATION, boundary=FREE, spacing="auto")
    setups = {
        "simulate": partial(our_shot, spacing="auto"),
        "gradient": our_gradient,
        'gradient, memory="68 MB"': partial(our_gradient, memory="68 MB"),
        'gradient, memory="28 MB"': partial(our_gradient, memory="28 MB"),
        "gradient, exact=True": partial(our_gradient, exact=True),
        "Deepwave's gradient": partial(
            peers.deepwave_gradient, plan.spacing[0], "cuda" if plan.backend == "cuda" else "cpu"
        ),
    }
    seconds = {name: statistics.median(time for time, _ in runs) for name, runs in in_turns(setups, 5).items()}
    print(f"{_backends.select('auto')[0].describe()}\n")
    header("Call", "Time over that of simulate")
    for name, time in seconds.items():
        row([name, f"{time / seconds['simulate']:.1f}"])
