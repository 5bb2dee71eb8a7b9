"""Accuracy against cost for each operator, on the back end that "auto" takes.

Cost is the time of one step on 480 x 1680 cells with a sponge, over that of taylor-8. Misfit is against the exact
solution after 30 dominant wavelengths, along an axis and a diagonal, at 3, 4 and 6 points per shortest wavelength.
"""

import statistics
import warnings

import numpy as np

import wavegpu as wg
from benchmarks.harness import header, row
from wavegpu._running.timing import Trial

OPERATORS = "taylor-8 taylor-4 cgopd-9 dsc-9 minimax-9 minimax-13 minimax-17 recursive-3-1 recursive-4-2 fourier"
SAMPLINGS = (3, 4, 6)


def misfit_after_30_wavelengths(operator: str, sampling: float) -> float:
    """Return the misfit against the exact solution, at `sampling` points per shortest wavelength."""
    spacing = 80 / sampling
    shot = wg.Shot(wg.Source(x=611, z=907, wavelet=wg.Ricker(10)), wg.Receivers(x=[6611, 4853], z=[907, 5150]))
    model = wg.Model(np.full((round(5800 / spacing), round(7000 / spacing)), 2000.0), spacing)
    with warnings.catch_warnings(action="ignore", category=wg.AccuracyWarning):
        result = wg.simulate(model, shot, 3.4, operator=operator, spacing="model", progress=False)
    exact = wg.analytic.scalar(shot, result.time, vp=2000)
    return float(np.linalg.norm(result.traces["pressure"] - exact) / np.linalg.norm(exact))


def main() -> None:
    trials = {name: Trial("scalar", (480, 1680), wg.Sponge(40), operator=name) for name in OPERATORS.split()}
    rounds = [{name: trial.rate(8 if name == "fourier" else 120) for name, trial in trials.items()} for _ in range(9)]
    header("Operator", "Cost of a step", *(f"Misfit at {sampling} points" for sampling in SAMPLINGS))
    for name in trials:
        cost = statistics.median(rates["taylor-8"] / rates[name] for rates in rounds)
        row([name, f"{cost:.2f}", *(f"{misfit_after_30_wavelengths(name, n):.2%}" for n in SAMPLINGS)])


if __name__ == "__main__":
    main()
