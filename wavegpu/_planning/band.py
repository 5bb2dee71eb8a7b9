"""Refusing a wavelet whose band would make spacing="auto" take far more than the model's own grid does."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from wavegpu._accuracy import hints
from wavegpu._basics.memory import DoesNotFit
from wavegpu._discretisation import gridding
from wavegpu._grid.axis import Grid
from wavegpu._problem.problem import Problem


def require_affordable(problem: Problem) -> None:
    """Refuse a band that takes more than 64 times the work of the model's own grid, as a raw air-gun signature does."""
    model, needed = problem.effective.model, gridding.band_spacing(problem)
    spacing = (needed,) * model.ndim
    if gridding.relative_work(problem, spacing) <= gridding.AUTO_WORK:
        return
    cost = (
        f"{_cost(problem, spacing)} That is {gridding.cell_count(problem, spacing):.2g} cells, and spacing='auto' "
        f"stops at {gridding.AUTO_WORK} times the work."
    )
    if in_km := [words for _, words in hints.about_model(model) if "km/s" in words]:
        raise ValueError(f"{cost} {in_km[0]}")
    raise ValueError(
        f"{cost} {_way_out(problem)} To simulate the whole band at that cost, pass spacing={_round_down(needed):g}."
    )


def refinement(problem: Problem, grid: Grid) -> str:
    """Words for why "auto" took a costlier grid than the model's own and for how to avoid it. Empty if it did not."""
    spacing = gridding.spacing_of(grid)
    if not problem.options.chooses_spacing or gridding.relative_work(problem, spacing) < 1.2:
        return ""
    if gridding.band_spacing(problem) < max(problem.effective.model.spacing):
        return f"{_cost(problem, spacing)} {_way_out(problem)}"
    return f"{_cost(problem, spacing)} spacing='model' holds that band too, with a larger error."


@contextmanager
def explaining(words: str) -> Iterator[None]:
    """Add the words of `refinement` to a refusal for lack of memory."""
    try:
        yield
    except DoesNotFit as error:
        if words:
            error.args = (f"{error} {words}",)
        raise


def _cost(problem: Problem, spacing: tuple[float, ...]) -> str:
    own = problem.effective.model.spacing
    times = float(f"{gridding.relative_work(problem, spacing):.2g}")
    return (
        f"The wavelet reaches {problem.spectrum.top_frequency:g} Hz, which at {problem.slowest:.4g} m/s takes a grid of "
        f"{max(spacing):.3g} m: {times:,.{int(times < 10)}f} times the work of the model's own, of "
        f"{' x '.join(f'{h:g}' for h in own)} m."
    )


def _way_out(problem: Problem) -> str:
    held = problem.spectrum.top_frequency * gridding.band_spacing(problem) / max(problem.effective.model.spacing)
    return (
        f"Set max_frequency, which low-passes the wavelet: max_frequency={_round_down(held):g} suits the model's grid."
    )


def _round_down(value: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.floor(value / unit) * unit
