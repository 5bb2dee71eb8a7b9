"""One band's iterations of SciPy's L-BFGS-B."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._discretisation.timestep import Unstable
from wavegpu._imaging.gradient_sum import SurveyGradient
from wavegpu._inversion.journal import Journal
from wavegpu._inversion.unknowns import Unknowns

FIRST_STEP = 0.02  # the largest relative change of a slowness in the first trial
TRIALS = 8  # in a line search, at most

Evaluate = Callable[[Model, bool], SurveyGradient]  # the flag asks for the illumination


def descend(
    unknowns: Unknowns, evaluate: Evaluate, iterations: int, lit: bool, journal: Journal, report: Callable[[], None]
) -> Model:
    from scipy.optimize import Bounds, minimize  # slow to import

    def evaluated(x: Array, model: Model, lit: bool = False) -> dict[str, Any]:
        if recalled := journal.recalled(x):
            return recalled
        outcome = evaluate(model, lit)
        found: dict[str, Any] = {**outcome.by_parameter, "misfit": outcome.misfit}
        found |= {"illumination": outcome.illumination} if lit else {}
        journal.remember(x, found)
        return found

    zero = np.zeros(unknowns.ends[-1])
    first = evaluated(zero, unknowns.start, lit)
    journal.begin(float(first["misfit"]))
    if lit:
        unknowns.precondition(first["illumination"])
    # The optimiser's first trial is minus the gradient.
    unit = unknowns.largest_change(steepest := unknowns.slope(zero, first)) / FIRST_STEP
    if not unit:
        return unknowns.start

    def objective(x: Array) -> tuple[float, Array]:
        try:
            model = unknowns.model(x)
        except ValueError:  # no such medium exists, so the line search has to step back
            return _refusal(first, unit, steepest)
        try:
            found = evaluated(x, model) if x.any() else first
        except Unstable:
            return _refusal(first, unit, steepest)
        return float(found["misfit"]) / unit, unknowns.slope(x, found) / unit

    best = unknowns.start

    def iterated(intermediate_result: Any) -> None:
        nonlocal best
        best = unknowns.model(intermediate_result.x)
        journal.iterated(float(intermediate_result.fun * unit), best)
        report()

    options = {"maxiter": iterations, "maxls": TRIALS, "ftol": 0, "gtol": 0}
    minimize(
        objective,
        zero,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(*unknowns.limits),
        callback=iterated,
        options=options,
    )
    return best


def _refusal(first: dict[str, Any], unit: float, steepest: Array) -> tuple[float, Array]:
    return (float(first["misfit"]) + abs(float(first["misfit"]))) / unit + float(
        steepest @ steepest
    ) / unit**2, 0 * steepest
