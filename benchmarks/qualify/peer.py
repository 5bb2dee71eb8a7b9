"""Deepwave on the same GPU: its rate for each cell on the same grids, and its time to 1% on Marmousi."""

import math
import os
import statistics
from contextlib import closing
from functools import partial
from importlib.util import find_spec
from typing import Any

import wavegpu as wg
from benchmarks import marmousi_peers, peers
from benchmarks.harness import GOAL
from benchmarks.qualify.calls import Marmousi, marmousi_reference, misfit, timed
from benchmarks.qualify.session import Session
from wavegpu._running.timing import Trial

Case = tuple[str, tuple[int, ...]]  # an equation and the shape of its grid
GRIDS: list[Case] = [
    ("scalar", (320, 320, 320)),
    ("elastic", (200, 200, 200)),
    ("scalar", (4096, 4096)),
    ("elastic", (4096, 4096)),
]
TINY_GRIDS: list[Case] = [("scalar", (48, 48))]
PML = 16
SPACINGS = (15, 14, 13, 12, 10)  # on Marmousi, the cheapest first
RATE_TARGET, MARMOUSI_TARGET = 2, 5  # times Deepwave
NOTE = "Deepwave 0.1.1 has machine code for sm_86 and sm_89 alone. On other cards the driver compiles its PTX, untimed."


def warm_up(session: Session) -> None:
    """Run each of Deepwave's solvers once, so that the driver has compiled them before any is timed."""
    if not find_spec("deepwave"):
        return
    for equation, shape in session.sized(GRIDS, TINY_GRIDS):
        peers.deepwave_rate(equation, (48,) * len(shape), PML, 2, session.sized("cuda", "cpu"))()


def deepwave(session: Session) -> None:
    """Run the stage that compares wavegpu with Deepwave."""
    if not find_spec("deepwave"):
        session.record("Deepwave", skipped="Deepwave is not installed")
        return
    session.attempt("Marmousi to 1%", partial(_on_marmousi, session))
    for equation, shape in session.sized(GRIDS, TINY_GRIDS):
        session.attempt(f"{equation} {' x '.join(map(str, shape))}", partial(_rates, session, equation, shape))


def _rates(session: Session, equation: str, shape: tuple[int, ...]) -> dict[str, Any]:
    """Return the rates of both codes' time loops, with order 8, float32 and a PML of equal width."""
    updates = 1e10 if equation == "scalar" else 1e9
    steps = session.sized(math.ceil(updates / math.prod(shape)), 4)
    trial = Trial(equation, shape, wg.PML(PML), operator="taylor-8", backend="cuda")
    with closing(trial.solver):
        trial.rate(steps)
        wavegpu_rate = statistics.median(trial.rate(steps) for _ in range(3))
    rate = peers.deepwave_rate(equation, shape, PML, steps, session.sized("cuda", "cpu"))
    deepwave_rate = max(rate() for _ in range(2))
    return {
        "updates_a_second": wavegpu_rate,
        "deepwave": deepwave_rate,
        "ratio": wavegpu_rate / deepwave_rate,
        "target": RATE_TARGET,
        "note": NOTE,
    }


def _on_marmousi(session: Session) -> dict[str, Any]:
    """Return the seconds in which each code gets within 1% of the reference.

    wavegpu's are those of the whole call from the 4 m model. Deepwave is handed the resampled model, on its best grid.
    So wavegpu is also timed when it is handed its resampled model.
    """
    if "WAVEGPU_REFERENCE" not in os.environ:
        return {"skipped": "WAVEGPU_REFERENCE does not name the folder with the reference seismogram"}
    repeats = session.sized(3, 1)
    marmousi = Marmousi.of(session)
    _, times = timed(marmousi.traces, repeats)
    traces, resampled_times = timed(marmousi.resampled().traces, repeats)
    tried: dict[str, dict[str, float]] = {}
    outcome = {
        "seconds": times["seconds"],
        "seconds_if_resampled": resampled_times["seconds"],
        "misfit_if_resampled": misfit(traces, marmousi.reference),
        "deepwave": tried,
    }
    for spacing in session.sized(SPACINGS, SPACINGS[:1]):
        run = marmousi_peers.deepwave_shot(spacing, session.sized("cuda", "cpu"))
        _, traces = run()
        error = misfit(traces, marmousi_reference())
        seconds = statistics.median(run()[0] for _ in range(repeats))
        tried[f"{spacing} m"] = {"misfit": error, "seconds": seconds}
        if error <= GOAL:
            return outcome | {"ratio": seconds / times["seconds"], "target": MARMOUSI_TARGET, "note": NOTE}
    return outcome | {"skipped": "Deepwave did not get within 1% on any of these grids"}
