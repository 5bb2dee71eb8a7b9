"""Checks of what the imaging functions are given."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model, vacuum_in
from wavegpu._many.planner import WATCHING, check_options
from wavegpu._running.result import Result


def check_scalar(caller: str, model: Model, options: Mapping[str, Any]) -> None:
    if checks.instance("model", model, Model).rho is not None:
        raise ValueError(
            f"{caller} covers the scalar equation only, and this model has rho. "
            "Use wg.Model(model.vp, model.spacing, origin=model.origin)."
        )
    if vacuum_in(model.vp, None) is not None:
        raise ValueError(
            f"{caller} needs the surface on the model's first row, and this model has zeros above it. Leave those "
            "rows out, and use boundary=wg.Boundary(top='free')."
        )
    check_options(caller, options, WATCHING)


def check_linearisable(caller: str, shots: Sequence[Shot], options: Mapping[str, Any]) -> None:
    if options.get("integrator") in ("symplectic3", "rk4"):
        raise ValueError(
            f"{caller} needs integrator='leapfrog', not {options['integrator']!r}. With the dispersion correction "
            "it is as accurate, and cheaper."
        )
    if any(source.kind == "explosion" for shot in shots for source in shot.sources):
        raise ValueError(
            f"{caller} needs sources of kind='pressure'. For an explosion, use the wavelet's second derivative over "
            "vp^2 at the source."
        )


def perturbation(model: Model, dvp: Any) -> Array:
    values = checks.real_array("dvp", dvp, np.float64)
    if values.shape != model.shape:
        raise ValueError(f"dvp has shape {values.shape} and the model {model.shape}. Give the same shape, in m/s.")
    return values


def gathers(data: Any, shots: Sequence[Shot], interval: float) -> Sequence[Any]:
    """`data` as a sequence with one entry per shot, each checked. They are read one at a time, and none is kept."""
    if isinstance(data, Result) or (len(shots) == 1 and getattr(data, "ndim", None) == 2):
        data = [data]
    if not isinstance(data, Iterable) or isinstance(data, str | Mapping) or getattr(data, "ndim", 3) < 1:
        raise ValueError(f"data must be one (receiver, time) array per shot, not {type(data).__name__}.")
    entries: Any = data if hasattr(data, "__len__") and hasattr(data, "__getitem__") else list(data)
    if len(entries) != len(shots):
        raise ValueError(
            f"data has {len(entries)} gathers for {len(shots)} shots. Give one (receiver, time) array per shot."
        )
    lengths = [gather(entries, shots, number, interval).shape[1] for number in range(len(shots))]
    if odd := next((number for number, length in enumerate(lengths) if length != lengths[0]), 0):
        raise ValueError(
            f"data[{odd}] has shape {(len(shots[odd].receivers), lengths[odd])}, but data[0] has {lengths[0]} samples. "
            "Every gather must have the same number."
        )
    return entries


def gather(data: Sequence[Any], shots: Sequence[Shot], number: int, interval: float) -> Array:
    entry, name, receivers = data[number], f"data[{number}]", len(shots[number].receivers)
    if isinstance(entry, Result):
        if not np.isclose(entry.plan.sample_interval, interval, rtol=1e-6, atol=0):
            raise ValueError(
                f"{name} is sampled every {entry.plan.sample_interval:g} s, not sample_interval={interval:g}."
            )
        entry = entry.traces.get("pressure")
    values = checks.real_array(name, entry)
    if values.ndim != 2 or len(values) != receivers or values.shape[1] < 2:
        turned = " Transpose it." if values.ndim == 2 and values.shape[1] == receivers else ""
        raise ValueError(
            f"{name} has shape {values.shape}, but shot {number} has {receivers} receivers. It must be "
            f"(receiver, time), with at least 2 samples.{turned}"
        )
    return values
