"""Warnings of input that is allowed, and is probably not what was meant."""

from collections.abc import Iterator, Sequence

import numpy as np

from wavegpu import causes
from wavegpu._accuracy.shots import positions_of
from wavegpu._descriptions.acquisition import PlaneWave, Receivers, Shot, Source, coordinates
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.surfaces import ON_SURFACE
from wavegpu._numerics.arrays import compact
from wavegpu._problem.effective_model import EffectiveModel
from wavegpu.causes import Cause

Hint = tuple[Cause, str]  # the cause of a warning, and its message

SLOWEST_VP = 20  # m/s. A model that is slower everywhere is taken to be in km/s


def about_model(model: Model) -> Iterator[Hint]:
    """Yield a hint for each property that seems to be in the wrong unit, and for air that cannot act as air."""
    largest_vp = float(model.vp.max())
    if largest_vp < SLOWEST_VP:
        message = f"vp is at most {largest_vp:g}, which looks like km/s. Speeds are in m/s: multiply vp and vs by 1000."
        yield causes.UnitsWarning, message
    elif model.vs is not None:
        largest_vs = float(compact(model.vs).max())
        if 0 < largest_vs < min(8, largest_vp / 200):
            fault = f"vs is at most {largest_vs:g} and vp {largest_vp:g}, so vs looks like km/s."
            yield causes.UnitsWarning, f"{fault} It is in m/s: multiply it by 1000."

    if model.rho is not None:
        largest_rho = float(compact(model.rho).max())
        may_be_a_gas = SLOWEST_VP <= largest_vp < 600
        if 0.5 < largest_rho < 25 and not may_be_a_gas:
            fault = f"rho is at most {largest_rho:g}, which looks like g/cm3."
            yield causes.UnitsWarning, f"{fault} Density is in kg/m^3: multiply it by 1000."
        return

    top = model.vp[0]
    has_air_on_top = top.min() == top.max() and 325 < top.min() < 350
    if has_air_on_top and largest_vp > 1400:
        message = (
            f"The top of the model has vp={top.min():g}, like air. The scalar equation has no density, so that is "
            "only a slow layer, and reflects too little. For a free surface, give the air as zeros or pass rho=."
        )
        yield causes.AirWarning, message


def about_shot(effective: EffectiveModel, shot: Shot) -> Iterator[Hint]:
    """Yield the hints that depend on a shot's points, or on the boundary."""
    yield from _positions_in_kilometres(effective.model, shot)
    if effective.boundary.top == "free" or effective.has_free_sides_or_bottom:
        yield from _pressure_on_the_surface(effective, shot)
    if effective.boundary.sides == "periodic":
        yield from _periodic_steps(effective)


def _positions_in_kilometres(model: Model, shot: Shot) -> Iterator[Hint]:
    """Yield a hint if all the points lie within a few cells, and 1000 times their positions would be in the model."""
    if len(shot.receivers) <= 1 or isinstance(shot.sources[0], PlaneWave):
        return
    horizontal = positions_of([*shot.sources[:100], shot.receivers], model.ndim)[1:]
    span = np.ptp(horizontal, axis=1).max()
    low, high = np.transpose(list(model.extent.values())[1:])[..., None]
    would_fit = (low <= 1e3 * horizontal).all() and (1e3 * horizontal <= high).all()
    if 0 < span < 4 * model.spacing[-1] and would_fit:
        message = (
            f"The sources and receivers all lie within {span:g} m, so their positions look like km. "
            "They are in metres: multiply them by 1000, or give the table's columns their unit."
        )
        yield causes.UnitsWarning, message


def _pressure_on_the_surface(effective: EffectiveModel, shot: Shot) -> Iterator[Hint]:
    """Yield hints for sources and receivers of pressure on a fluid's free surface, where the pressure is zero."""
    sources = [source for source in shot.sources if source.kind in ("pressure", "explosion")]
    if sources:
        yield from _on_a_fluid_surface(effective, sources, causes.SilentSourceWarning, role="source", verb="radiates")
    if "pressure" in shot.receivers.record:
        receivers = [shot.receivers]
        yield from _on_a_fluid_surface(
            effective, receivers, causes.DeafReceiverWarning, role="receiver", verb="records"
        )


def _on_a_fluid_surface(
    effective: EffectiveModel, points: Sequence[Source | Receivers], cause: Cause, role: str, verb: str
) -> Iterator[Hint]:
    model = effective.model
    z, *horizontal = positions = coordinates(points, model.ndim)
    is_on_it = (effective.boundary.top == "free") & (z - effective.top_at(horizontal) < ON_SURFACE * model.spacing[0])
    if model.vs is not None:
        is_on_it &= model.vs[0][model._nearest_node(horizontal, first_axis=1)] == 0
    is_in_a_fluid = model.vs is None or model.vs[model._nearest_node(positions)] == 0
    for axis, (x, ends) in enumerate(zip(positions, model.extent.values(), strict=True)):
        for side in (0, 1) if axis else (1,):
            if effective.boundary._ends(axis)[side] == "free":
                is_on_it |= is_in_a_fluid & (np.abs(x - ends[side]) < ON_SURFACE * model.spacing[axis])
    count = is_on_it.sum()
    if count:
        subject = f"A pressure {role} lies" if count == 1 else f"{count} pressure {role}s lie"
        message = (
            f"{subject} on the free surface, at z={z[is_on_it][0]:g} m, where the pressure is zero. There a {role} "
            f"{verb} nothing: give it its true depth under the surface."
        )
        yield cause, message


def _periodic_steps(effective: EffectiveModel) -> Iterator[Hint]:
    """Yield a hint for each surface whose two ends differ by more than any two of its neighbouring columns."""
    for horizon in filter(None, (effective.surface, *effective.horizons)):
        z = horizon.surface.z
        for axis in range(z.ndim):
            step = np.abs(z.take(0, axis) - z.take(-1, axis)).max()
            if step > 1.5 * np.abs(np.diff(z, axis=axis)).max() + 0.1 * effective.model.spacing[0]:
                message = (
                    f"The sides are periodic, and {horizon.name} ends {step:.3g} m from the level where it starts. "
                    "Waves meet a cliff there, which the grid cannot follow."
                )
                yield causes.PeriodicStepWarning, message
