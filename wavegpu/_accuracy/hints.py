"""Input that is allowed, and is probably not what was meant."""

from collections.abc import Iterator

import numpy as np

from wavegpu import causes
from wavegpu._descriptions.acquisition import PlaneWave, Shot, coordinates
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.surfaces import ON_SURFACE
from wavegpu._numerics.arrays import compact
from wavegpu._problem.effective_model import EffectiveModel
from wavegpu.causes import Cause


def about_model(model: Model) -> Iterator[tuple[Cause, str]]:
    fastest = float(model.vp.max())
    if fastest < 20:
        yield (
            causes.UnitsWarning,
            f"vp is at most {fastest:g}, which looks like km/s. Speeds are in m/s: multiply vp and vs by 1000.",
        )
    elif model.vs is not None and 0 < (shear := float(compact(model.vs).max())) < min(8, fastest / 200):
        yield (
            causes.UnitsWarning,
            f"vs is at most {shear:g} and vp {fastest:g}, so vs looks like km/s. It is in m/s: multiply it by 1000.",
        )
    densest = 0.0 if model.rho is None else float(compact(model.rho).max())
    if 0.5 < densest < 25 and not 20 <= fastest < 600:  # gases are that light, and slow
        yield (
            causes.UnitsWarning,
            f"rho is at most {densest:g}, which looks like g/cm3. Density is in kg/m^3: multiply it by 1000.",
        )
    top = model.vp[0]
    if model.rho is None and fastest > 1400 and top.min() == top.max() and 325 < top.min() < 350:
        yield (
            causes.AirWarning,
            (
                f"The top of the model has vp={top.min():g}, like air. The scalar equation has no density, so that is "
                "only a slow layer, and reflects too little. For a free surface, give the air as zeros or pass rho=."
            ),
        )


def about_shot(effective: EffectiveModel, shot: Shot) -> Iterator[tuple[Cause, str]]:
    """(cause, words)"""
    yield from _in_kilometres(effective.model, shot)
    yield from _on_the_surface(effective, shot)
    yield from _open_ends(effective)


def _open_ends(effective: EffectiveModel) -> Iterator[tuple[Cause, str]]:
    for horizon in (
        filter(None, (effective.surface, *effective.horizons)) if effective.boundary.sides == "periodic" else ()
    ):
        z = horizon.surface.z
        for axis in range(z.ndim):
            step = np.abs(z.take(0, axis) - z.take(-1, axis)).max()
            if step > 1.5 * np.abs(np.diff(z, axis=axis)).max() + 0.1 * effective.model.spacing[0]:
                words = f"The sides are periodic, and {horizon.name} ends {step:.3g} m from the level where it starts."
                yield causes.PeriodicStepWarning, f"{words} Waves meet a cliff there, which the grid cannot follow."


def _in_kilometres(model: Model, shot: Shot) -> Iterator[tuple[Cause, str]]:
    across = np.array(coordinates([*shot.sources[:100], shot.receivers], model.ndim))[1:]
    span, (low, high) = np.ptp(across, axis=1).max(), np.transpose(list(model.extent.values())[1:])[..., None]
    fitting = (low <= 1e3 * across).all() and (1e3 * across <= high).all()
    if (
        len(shot.receivers) > 1
        and not isinstance(shot.sources[0], PlaneWave)
        and 0 < span < 4 * model.spacing[-1]
        and fitting
    ):
        words = f"The sources and receivers all lie within {span:g} m, so their positions look like km."
        yield (
            causes.UnitsWarning,
            f"{words} They are in metres: multiply them by 1000, or give the table's columns their unit.",
        )


def _on_the_surface(effective: EffectiveModel, shot: Shot) -> Iterator[tuple[Cause, str]]:
    """A fluid's pressure is zero on a free surface."""
    model = effective.model
    if effective.boundary.top != "free":
        return
    fired = [source for source in shot.sources if source.kind in ("pressure", "explosion")]
    heard = [shot.receivers] * ("pressure" in shot.receivers.record)
    for role, points, verb in (("source", fired, "radiates"), ("receiver", heard, "records")):
        if not points:
            continue
        z, *across = coordinates(points, model.ndim)
        silent = z - effective.top_at(across) < ON_SURFACE * model.spacing[0]
        if model.vs is not None:
            nodes = (
                np.rint((x - o) / h).astype(int)
                for x, o, h in zip(across, model.origin[1:], model.spacing[1:], strict=True)
            )
            silent &= model.vs[0][tuple(nodes)] == 0
        if silent.any():
            which = f"A pressure {role} lies" if silent.sum() == 1 else f"{silent.sum()} pressure {role}s lie"
            yield (
                causes.SilentSourceWarning if role == "source" else causes.DeafReceiverWarning,
                (
                    f"{which} on the free surface, at z={z[silent][0]:g} m, where the pressure is zero. There a {role} "
                    f"{verb} nothing: give it its true depth under the surface."
                ),
            )
