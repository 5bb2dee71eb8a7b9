"""Which cells an inversion may change, and how far."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._descriptions.anisotropy import STRENGTHS
from wavegpu._descriptions.fixed_plan import checked_bounds
from wavegpu._descriptions.model import BASICS, QUALITIES, Model
from wavegpu._problem.plan_bounds import frozen_cells

# How far a parameter without bounds may go beyond its range in the starting model.
RANGE_FACTOR = 1.25  # for a speed, a density or a stiffness
Q_RANGE_FACTOR = 3.0
THOMSEN_MARGIN = 0.15


class CellLimits(NamedTuple):
    """The lowest and the highest value that one parameter may take in each cell. They are equal where it is fixed."""

    low: Array
    high: Array

    @property
    def is_free(self) -> Array:
        return self.low < self.high


def limits_of(model: Model, parameters: Sequence[str], bounds: Any, fixed: Array) -> dict[str, CellLimits]:
    """Return each parameter's limits, from the keyword `bounds`. In the `fixed` cells, both are the model's value."""
    if bounds is None:
        bounds = {}
    if not isinstance(bounds, Mapping):
        raise ValueError(f"bounds={checks.brief(bounds)} must be a dict, such as {{'vp': (1400, 5000)}}.")
    if unknown := bounds.keys() - set(parameters):
        raise ValueError(
            f"bounds has {', '.join(map(repr, unknown))}, but parameters has only {', '.join(parameters)}."
        )
    limits = {}
    for name in parameters:
        values = model._arrays[name]
        stays = fixed | frozen_cells(model, name)
        if stays.all():
            raise ValueError(f"Every cell of {name} is water, air or fixed, so there is nothing to invert. See fixed=.")
        if not np.isfinite(values[~stays]).all():
            raise ValueError(f"{name} is infinite, where the misfit does not change with it. Start from a finite Q.")
        if name in bounds:
            low, high = checked_bounds(model, name, bounds[name])
        else:
            low, high = _default_bounds(model, name, free=~stays)
        outside = ((values < low.astype(values.dtype)) | (values > high.astype(values.dtype))) & ~stays
        if outside.any():
            place = checks.first_where(name, values, outside)
            raise ValueError(f"In the start, {place}, outside its bounds. Widen those.")
        limits[name] = CellLimits(np.where(stays, values, low), np.where(stays, values, high))
    return limits


def fixed_cells(model: Model, fixed: Any, find_water: Callable[[Model], Array]) -> Array:
    """Return the mask that the keyword `fixed` stands for. It broadcasts to the model's shape."""
    if fixed is None or (isinstance(fixed, str) and not fixed):
        return np.zeros((), bool)
    if isinstance(fixed, str):
        checks.choice("fixed", fixed, ["water"])
        return find_water(model)
    mask = np.asarray(fixed)
    if mask.shape != model.shape or not np.isin(mask, (0, 1)).all():
        raise ValueError(f"fixed must be 'water', None, or True and False in the model's shape, {model.shape}.")
    return mask.astype(bool)


def _default_bounds(model: Model, name: str, free: Array) -> tuple[Array, Array]:
    """Return two numbers that lie a little beyond the parameter's range in the `free` cells."""
    values = model._arrays[name][free]
    low = np.asarray(values.min(), float)
    high = np.asarray(values.max(), float)
    if name in STRENGTHS:
        return low - THOMSEN_MARGIN, high + THOMSEN_MARGIN
    if name in QUALITIES:
        return low / Q_RANGE_FACTOR, high * Q_RANGE_FACTOR
    if name in BASICS or name[1] == name[2]:  # the second is a stiffness on the diagonal, such as c11
        return low / RANGE_FACTOR, high * RANGE_FACTOR
    # A stiffness off the diagonal may be zero or negative, so no factor widens its range.
    margin = (RANGE_FACTOR - 1) * float(model._arrays["c55"].max())
    return low - margin, high + margin
