"""Which cells an inversion may change, and how far."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._descriptions.anisotropy import STRENGTHS
from wavegpu._descriptions.fixed_plan import checked_bounds
from wavegpu._descriptions.model import BASICS, QUALITIES, Model
from wavegpu._problem.plan_bounds import frozen_cells

# Without bounds: by what factor a speed, a density or a stiffness may pass its range, and Q; and how far Thomsen's may.
FACTOR, Q_FACTOR, REACH = 1.25, 3.0, 0.15

Bounds = dict[str, tuple[Array, Array]]


def limits_of(model: Model, parameters: Sequence[str], bounds: Any, fixed: Array) -> Bounds:
    """Each parameter's lowest and highest value in each cell. In the `fixed` cells, both are the model's value."""
    if not isinstance(bounds := {} if bounds is None else bounds, Mapping):
        raise ValueError(f"bounds={checks.brief(bounds)} must be a dict, such as {{'vp': (1400, 5000)}}.")
    if odd := bounds.keys() - {*parameters}:
        raise ValueError(f"bounds has {', '.join(map(repr, odd))}, but parameters has only {', '.join(parameters)}.")
    found = {}
    for name in parameters:
        values, stays = model._arrays[name], fixed | frozen_cells(model, name)
        if stays.all():
            raise ValueError(f"Every cell of {name} is water, air or fixed, so there is nothing to invert. See fixed=.")
        if not np.isfinite(values[~stays]).all():
            raise ValueError(f"{name} is infinite, where the misfit does not change with it. Start from a finite Q.")
        low, high = checked_bounds(model, name, bounds[name]) if name in bounds else _around(model, name, ~stays)
        if (bad := ((values < low.astype(values.dtype)) | (values > high.astype(values.dtype))) & ~stays).any():
            raise ValueError(f"In the start, {checks.first_where(name, values, bad)}, outside its bounds. Widen those.")
        found[name] = (np.where(stays, values, low), np.where(stays, values, high))
    return found


def fixed_cells(model: Model, fixed: Any, water: Callable[[Model], Array]) -> Array:
    """The mask that the keyword `fixed` stands for. `water` finds the cells that "water" means."""
    if fixed is None or isinstance(fixed, str):
        return water(model) if fixed and checks.choice("fixed", fixed, ["water"]) else np.zeros((), bool)
    mask = np.asarray(fixed)
    if mask.shape != model.shape or not np.isin(mask, (0, 1)).all():
        raise ValueError(f"fixed must be 'water', None, or True and False in the model's shape, {model.shape}.")
    return mask.astype(bool)


def _around(model: Model, name: str, free: Array) -> tuple[Array, Array]:
    low, high = (np.asarray(end(model._arrays[name][free]), float) for end in (np.min, np.max))
    if name in STRENGTHS:
        return low - REACH, high + REACH
    if name in (*BASICS, *QUALITIES) or name[1] == name[2]:
        factor = Q_FACTOR if name in QUALITIES else FACTOR
        return low / factor, high * factor
    reach = (FACTOR - 1) * float(model._arrays["c55"].max())
    return low - reach, high + reach
