"""One band's iterations of SciPy's L-BFGS-B."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._discretisation.timestep import Unstable
from wavegpu._inversion.journal import Journal, MisfitEvaluation
from wavegpu._inversion.unknowns import Unknowns

FIRST_STEP = 0.02  # the largest relative change of a slowness in the first trial
LINE_SEARCH_TRIALS = 8  # at most


def descend(
    unknowns: Unknowns,
    evaluate: Callable[..., MisfitEvaluation],
    iterations: int,
    journal: Journal,
    report: Callable[[], None],
    *,
    precondition: bool,
) -> Model:
    """Return the model that at most so many iterations reach from the start of `unknowns`.

    Args:
        evaluate: `evaluate(model, with_illumination=)` computes a model's misfit and its gradients.
        journal: it records each evaluation and iteration, and returns the evaluations of an interrupted run.
        report: it is called after each iteration.
        precondition: whether to scale the unknowns by the start's illumination.
    """
    from scipy.optimize import Bounds, minimize  # slow to import

    def load_or_evaluate(x: Array, model: Model, *, with_illumination: bool = False) -> MisfitEvaluation:
        evaluation = journal.load_evaluation(x)
        if evaluation is None:
            evaluation = evaluate(model, with_illumination=with_illumination)
            journal.save_evaluation(x, evaluation)
        return evaluation

    x_start = np.zeros(unknowns.count)
    at_start = load_or_evaluate(x_start, unknowns.start, with_illumination=precondition)
    journal.begin_band(at_start.misfit)
    if precondition:
        assert at_start.illumination is not None
        unknowns.precondition(at_start.illumination)

    # The optimiser's first trial is minus the gradient. With the misfit in this unit, that trial is FIRST_STEP long.
    first_gradient = unknowns.gradient(x_start, at_start.gradients)
    misfit_unit = unknowns.largest_change(first_gradient) / FIRST_STEP
    if not misfit_unit:
        return unknowns.start

    def step_back() -> tuple[float, Array]:
        """Return a misfit well above the start's and no gradient, which makes the line search take a shorter step."""
        expected_fall = float(first_gradient @ first_gradient) / misfit_unit**2
        return (at_start.misfit + abs(at_start.misfit)) / misfit_unit + expected_fall, 0 * first_gradient

    def misfit_and_gradient(x: Array) -> tuple[float, Array]:
        try:
            model = unknowns.model(x)
        except ValueError:  # no such medium exists
            return step_back()
        try:
            evaluation = load_or_evaluate(x, model) if x.any() else at_start
        except Unstable:
            return step_back()
        return evaluation.misfit / misfit_unit, unknowns.gradient(x, evaluation.gradients) / misfit_unit

    best = unknowns.start

    def after_iteration(intermediate_result: Any) -> None:  # SciPy looks for this parameter by its name
        nonlocal best
        best = unknowns.model(intermediate_result.x)
        journal.iterated(float(intermediate_result.fun * misfit_unit), best)
        report()

    minimize(
        misfit_and_gradient,
        x_start,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(*unknowns.limits),
        callback=after_iteration,
        options={"maxiter": iterations, "maxls": LINE_SEARCH_TRIALS, "ftol": 0, "gtol": 0},
    )
    return best
