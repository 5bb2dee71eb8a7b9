"""Refusing a wavelet whose band would make spacing="auto" take far more than the model's own grid does."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from wavegpu._accuracy import hints
from wavegpu._basics.memory import DoesNotFit
from wavegpu._discretisation import gridding
from wavegpu._grid.axis import Grid
from wavegpu._problem.problem import Problem

NOTABLE_WORK = 1.2  # times that of the model's grid, from which on a refinement is explained


def require_affordable(problem: Problem) -> None:
    """Refuse a band that takes more than 64 times the work of the model's own grid, as a raw air-gun signature does."""
    model = problem.effective.model
    needed_spacing = gridding.band_spacing(problem)
    spacing = (needed_spacing,) * model.ndim
    if gridding.relative_work(problem, spacing) <= gridding.AUTO_WORK:
        return
    cost = (
        f"{_describe_cost(problem, spacing)} That is {gridding.cell_count(problem, spacing):.2g} cells, and "
        f"spacing='auto' stops at {gridding.AUTO_WORK} times the work."
    )
    for _, hint in hints.about_model(model):
        if "km/s" in hint:  # the speeds are then at fault, and not the wavelet
            raise ValueError(f"{cost} {hint}")
    raise ValueError(
        f"{cost} {_advise_low_pass(problem)} To simulate the whole band at that cost, pass "
        f"spacing={_round_down(needed_spacing):g}."
    )


def refinement(problem: Problem, grid: Grid) -> str:
    """Return why "auto" took a costlier grid than the model's own and how to avoid that, or "" if it did not."""
    spacing = gridding.spacing_of(grid)
    if not problem.options.chooses_spacing or gridding.relative_work(problem, spacing) < NOTABLE_WORK:
        return ""
    if gridding.band_spacing(problem) < max(problem.effective.model.spacing):
        return f"{_describe_cost(problem, spacing)} {_advise_low_pass(problem)}"
    return f"{_describe_cost(problem, spacing)} spacing='model' holds that band too, with a larger error."


@contextmanager
def explaining(explanation: str) -> Iterator[None]:
    """Add an explanation from `refinement` to any refusal for lack of memory that the block raises."""
    try:
        yield
    except DoesNotFit as error:
        if explanation:
            error.args = (f"{error} {explanation}",)
        raise


def _describe_cost(problem: Problem, spacing: tuple[float, ...]) -> str:
    model_spacing = " x ".join(f"{step:g}" for step in problem.effective.model.spacing)
    work = float(f"{gridding.relative_work(problem, spacing):.2g}")
    decimals = 1 if work < 10 else 0
    return (
        f"The wavelet reaches {problem.spectrum.top_frequency:g} Hz, which at {problem.slowest:.4g} m/s takes a "
        f"grid of {max(spacing):.3g} m: {work:,.{decimals}f} times the work of the model's own, of {model_spacing} m."
    )


def _advise_low_pass(problem: Problem) -> str:
    frequency = problem.spectrum.top_frequency * gridding.band_spacing(problem) / max(problem.effective.model.spacing)
    return (
        "Set max_frequency, which low-passes the wavelet: "
        f"max_frequency={_round_down(frequency):g} suits the model's grid."
    )


def _round_down(value: float) -> float:
    """Return a value rounded down to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.floor(value / unit) * unit
