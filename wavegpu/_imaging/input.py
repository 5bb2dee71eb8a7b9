"""Checks of what the imaging functions are given."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import PlaneWave, Shot, coordinates
from wavegpu._descriptions.model import Model, vacuum_in
from wavegpu._io.stamps import described
from wavegpu._many.planner import WATCHING, check_options
from wavegpu._running.result import Result


def check_scalar(caller: str, model: Model, options: Mapping[str, Any]) -> None:
    if checks.instance("model", model, Model).rho is not None:
        raise ValueError(
            f"{caller} covers the scalar equation only, and this model has rho. "
            "Use wg.Model(model.vp, model.spacing, origin=model.origin)."
        )
    if model.qp is not None and model.qp.min() < np.inf:
        raise ValueError(f"{caller} does not cover attenuation, and this model has qp. Leave qp out of the model.")
    if model._anisotropy:
        raise ValueError(f"{caller} does not cover anisotropy. Leave epsilon and delta out of the model.")
    if vacuum_in(model.vp, None) is not None:
        raise ValueError(
            f"{caller} does not take zeros above the surface. Give its z with topography=; or leave those rows out, "
            "and use boundary=wg.Boundary(top='free')."
        )
    check_options(caller, options, WATCHING)


def check_linearisable(caller: str, shots: Sequence[Shot], options: Mapping[str, Any]) -> None:
    if options.get("integrator") in ("symplectic3", "rk4"):
        raise ValueError(
            f"{caller} needs integrator='leapfrog', not {options['integrator']!r}. With the dispersion correction "
            "it is as accurate, and cheaper."
        )
    if any(isinstance(source, PlaneWave) for shot in shots for source in shot.sources):
        raise ValueError(f"{caller} needs point sources, not a plane wave.")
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


def gathers(data: Any, shots: Sequence[Shot], interval: float, slack: float) -> Sequence[Any]:
    """`data` as a sequence with one entry per shot, each checked. They are read one at a time, and none is kept.

    Those that know their shot must have its positions, to within `slack` metres.
    """
    if isinstance(data, Result) or (len(shots) == 1 and getattr(data, "ndim", None) == 2):
        data = [data]
    if not isinstance(data, Iterable) or isinstance(data, str | Mapping) or getattr(data, "ndim", 3) < 1:
        raise ValueError(f"data must be one (receiver, time) array per shot, not {type(data).__name__}.")
    entries: Any = data if hasattr(data, "__len__") and hasattr(data, "__getitem__") else list(data)
    if len(entries) != len(shots):
        advice = getattr(entries, "_lack", "") or "Give one (receiver, time) array per shot."
        raise ValueError(f"data has {len(entries)} gathers for {len(shots)} shots. {advice}")
    lengths, others = [], {}
    for number, shot in enumerate(shots):
        entry = entries[number]
        lengths.append(_values(entry, shot, number, interval).shape[1])
        made = (
            entry.shot if isinstance(entry, Result) else entries._shots[number] if hasattr(entries, "_shots") else shot
        )
        if made is not shot and (words := difference(made, shot, slack)):
            others[number] = words
    for number, words in list(others.items())[:1]:
        more = f" So are {len(others) - 1} more." * (len(others) > 1)
        checks.warn(
            f"data[{number}] was made with {words} than shots[{number}] has, and is used as if it were not.{more}"
        )
    if odd := next((number for number, length in enumerate(lengths) if length != lengths[0]), 0):
        raise ValueError(
            f"data[{odd}] has shape {(len(shots[odd].receivers), lengths[odd])}, but data[0] has {lengths[0]} samples. "
            "Every gather must have the same number."
        )
    return entries


def gather(data: Sequence[Any], shots: Sequence[Shot], number: int, interval: float) -> Array:
    return _values(data[number], shots[number], number, interval)


def _values(entry: Any, shot: Shot, number: int, interval: float) -> Array:
    name, receivers = f"data[{number}]", len(shot.receivers)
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


def difference(made: Shot, used: Shot, slack: float, wavelets: bool = True) -> str:
    """What `made` has that `used` has not, if anything."""
    ndim = 2 if made.receivers.y is None or used.receivers.y is None else 3
    for role, ours, theirs in (
        ("sources", made.sources, used.sources),
        ("receivers", [made.receivers], [used.receivers]),
    ):
        found, expected = np.array(coordinates(ours, ndim)), np.array(coordinates(theirs, ndim))
        if found.shape != expected.shape:
            return f"another geometry ({found.shape[1]} {role} for {expected.shape[1]})"
        if (moved := np.abs(found - expected).max()) > slack:
            return f"another geometry (the positions of its {role} differ by {moved:.3g} m)"
    for first, second in zip(made.sources, used.sources, strict=True) if wavelets else ():
        if (words := described(first.wavelet, first.kind)) != described(second.wavelet, second.kind):
            return f"another wavelet ({words})"
    return ""
