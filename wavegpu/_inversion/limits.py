"""Which cells an inversion may change, and how far."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._descriptions.anisotropy import STRENGTHS
from wavegpu._descriptions.fixed_plan import bounds_of
from wavegpu._descriptions.model import BASICS, QUALITIES, Model
from wavegpu._numerics.grid import along
from wavegpu._planning.holding import settled

WATER = (1400.0, 1570.0)  # m/s
# Without bounds: by what factor a speed, a density or a stiffness may pass its range, and Q; and how far Thomsen's may.
FACTOR, Q_FACTOR, REACH = 1.25, 3.0, 0.15

Bounds = dict[str, tuple[Array, Array]]


def water_of(model: Model) -> Array:
    """Without vs, it is what has the speed of water from the top of a column down to its first horizon or change."""
    if model.vs is not None:
        return np.asarray(model.vs == 0)
    sky, z = settled(model, "vp"), along(model.origin[0] + model.spacing[0] * np.arange(len(model.vp)), 0, model.ndim)
    wet = (model.vp >= WATER[0]) & (model.vp <= WATER[1])
    if model.horizons and (wet | sky | ~(above := z < np.min(model.horizons, axis=0))).all():
        return np.asarray(above)
    first = np.take_along_axis(model.vp, np.minimum(sky.sum(axis=0, keepdims=True), len(sky) - 1), 0)
    found = np.logical_and.accumulate(sky | (wet & (np.abs(model.vp - first) < 0.5)), axis=0)
    return found & ((found & ~sky).sum(axis=0) > 1) & ~found[-1].any()  # a uniform start is no sea


def limits_of(model: Model, parameters: Sequence[str], bounds: Any, fixed: Any) -> Bounds:
    """For each cell. Where a parameter is to stay, they are both its value."""
    if not isinstance(bounds := {} if bounds is None else bounds, Mapping):
        raise ValueError(f"bounds={checks.brief(bounds)} must be a dict, such as {{'vp': (1400, 5000)}}.")
    if odd := bounds.keys() - {*parameters}:
        raise ValueError(f"bounds has {', '.join(map(repr, odd))}, but parameters has only {', '.join(parameters)}.")
    found, mask = {}, _mask(model, fixed)
    for name in parameters:
        values, stays = model._arrays[name], mask | settled(model, name)
        if stays.all():
            raise ValueError(f"Every cell of {name} is water, air or fixed, so there is nothing to invert. See fixed=.")
        if not np.isfinite(values[~stays]).all():
            raise ValueError(f"{name} is infinite, where the misfit does not change with it. Start from a finite Q.")
        low, high = bounds_of(model, name, bounds[name]) if name in bounds else _around(model, name, ~stays)
        if (bad := ((values < low.astype(values.dtype)) | (values > high.astype(values.dtype))) & ~stays).any():
            raise ValueError(f"In the start, {checks.first_where(name, values, bad)}, outside its bounds. Widen those.")
        found[name] = (np.where(stays, values, low), np.where(stays, values, high))
    return found


def _mask(model: Model, fixed: Any) -> Array:
    if fixed is None or isinstance(fixed, str):
        return water_of(model) if fixed and checks.choice("fixed", fixed, ["water"]) else np.zeros((), bool)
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
