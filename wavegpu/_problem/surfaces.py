"""Which surfaces a run's grid is to follow, if any."""

from dataclasses import replace
from functools import partial

import numpy as np

from wavegpu._basics.traced import on_host
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.stretch import Stretch
from wavegpu._descriptions.surfaces import rows_above
from wavegpu._medium.medium import Medium
from wavegpu._numerics.arrays import along, compact, is_constant
from wavegpu._numerics.operators.convolutional import CGOPD, DSC
from wavegpu._numerics.operators.explicit import Minimax, Taylor
from wavegpu._numerics.surface import Surface
from wavegpu._problem import finding
from wavegpu._problem.effective_model import EffectiveModel, Horizon, divides_at, surface_of
from wavegpu._problem.jumps import STRONG_CONTRAST, Jumps
from wavegpu._problem.options import Options

MOST_FOUND = 24  # horizons; the weaker ones are left to the averages
HAIR = 1e-5  # of a cell: enough to move a horizon past a sample, and too little to show in a trace


def rectangular_grid_reason(model: Model, options: Options) -> str:
    """The setting that needs a rectangular grid, if there is one."""
    operator = options.operator
    explicit = isinstance(operator, str) or (
        isinstance(operator, Taylor | Minimax | CGOPD | DSC) and _is_short(operator)
    )
    reasons = {
        "surfaces='image'": options.surfaces == "image",
        f"stretch={options.stretch}": isinstance(options.stretch, Stretch),
        "staggered=False": not options.staggered and not model._is_scalar,
        f"operator={getattr(operator, 'name', '')!r}": not explicit,
    }
    return next((words for words, holds in reasons.items() if holds), "")


def _is_short(operator: Taylor | Minimax | CGOPD | DSC) -> bool:
    return int(operator.name.rpartition("-")[2]) <= 17


def conforming_model(model: Model, above: tuple[Array, str] | None, options: Options) -> EffectiveModel | None:
    """Return the model with the surfaces to follow, or None where a rectangular grid does as well or is needed."""
    if rectangular_grid_reason(model, options):
        return None
    surface, boundary, searching = None, options.boundary, options.surfaces == "auto"
    effective = EffectiveModel(
        model, boundary, model.origin[0], above[0] if above else None, above[1] if above else "", is_conforming=True
    )
    horizons = [Horizon(_as_sampled(model, z), f"horizons[{n}]", True) for n, z in enumerate(model.horizons)]
    if above is not None:
        (depths, what), boundary = above, replace(boundary, top="free")
        edges = [h for h in horizons if what != "topography" and divides_at(model, h.surface.z, depths)][:1]
        surface = Horizon(surface_of(model), "the ground", what == "topography" or bool(edges))
        if not (searching or surface.is_given or surface.surface.is_level):
            return None
        if what != "topography":
            effective = effective.then(partial(_continued, np.maximum(depths, _above(model, surface))))
            model = effective.model
            horizons = [horizon for horizon in horizons if horizon not in edges]
    horizons += _found(model, horizons) if searching and not model._is_scalar else []
    horizons.sort(key=lambda horizon: float(horizon.surface.z.mean()))

    solid_top = boundary.top == "free" and model.vs is not None and bool(model.vs[0].any())
    needed = model._has_surfaces or (surface is not None and not surface.surface.is_level)
    if not needed and (
        _has_other_contacts(model, horizons) or not (solid_top or any(h.strength > STRONG_CONTRAST for h in horizons))
    ):
        return None
    return replace(effective, boundary=boundary, surface=surface, horizons=tuple(horizons))


def _as_sampled(model: Model, z: Array) -> Surface:
    """Return a given horizon, a hair deeper if the samples that lie right on it are those of the layer above.

    Such samples belong to the layer below, as `np.where(depth < z, upper, lower)` makes them. A model that was made
    with `<=` would otherwise have a film of the upper layer, such as water, on top of the lower one.
    """
    start, spacing, count = model.origin[0], model.spacing[0], model.shape[0]
    rows = rows_above(z, start, spacing, count)
    on_it = (rows_above(z + HAIR * spacing, start, spacing, count) > rows) & (rows > 0) & (rows < count - 1)
    if not on_it.any():
        return Surface.of(model, z)
    medium = Medium.lossless(model)
    above, sample, below = (medium[(rows[on_it] + step, *np.nonzero(on_it))].map(on_host) for step in (-1, 0, 1))

    def unlike(other: Medium) -> Array:
        pairs = zip(
            (*sample.arrays, *sample.anisotropic_moduli), (*other.arrays, *other.anisotropic_moduli), strict=True
        )
        return np.max([np.abs(a - b) / np.maximum(a + b, 1e-30) for a, b in pairs], axis=0)

    from_above = unlike(below) > 4 * unlike(above) + 0.005
    return Surface.of(model, z + HAIR * spacing if from_above.mean() > 0.5 else z)


def _continued(depths: Array, model: Model) -> Model:
    """With the ground's own values in the place of the air."""
    void = along(np.arange(model.shape[0]), 0, model.ndim) < depths
    varying = ((name, values) for name, values in model._arrays.items() if not is_constant(values))
    return model._replace_unchecked(
        **{name: np.where(void, np.take_along_axis(v, depths[None], 0), v) for name, v in varying}
    )


def _above(model: Model, horizon: Horizon) -> Array:
    return rows_above(horizon.surface.z, model.origin[0], model.spacing[0], model.shape[0])


def _found(model: Model, given: list[Horizon]) -> list[Horizon]:
    known = [_above(model, horizon) for horizon in given]
    jumps = finding.jumps_across(model, Jumps.across(model, 0))
    jumps = [(rows, strength) for rows, strength in jumps if all((rows == other).mean() < 0.25 for other in known)]
    found = []
    for rows, strength in sorted(jumps, key=lambda jump: -jump[1])[:MOST_FOUND]:
        surface = finding.between_samples(model, rows)
        if surface.is_level or strength > STRONG_CONTRAST:
            what = "the fluid-solid contact" if strength == 1 else "the jump"
            found.append(Horizon(surface, f"{what} at z = {span(surface)}", False, strength))
    return found


def span(surface: Surface) -> str:
    return f"{surface.z.min():.4g}{'' if surface.is_level else f' to {surface.z.max():.4g}'} m"


def _has_other_contacts(model: Model, horizons: list[Horizon]) -> bool:
    """Points beside a fluid-solid contact that is not followed do better on a rectangular grid."""
    if model.vs is None or compact(model.vs).all() or not compact(model.vs).any():
        return False
    rows, solid = [_above(model, horizon) for horizon in horizons], model.vs[0] > 0
    if solid.any() != solid.all():
        return True
    for row in range(1, model.shape[0]):
        changed, solid = solid != (model.vs[row] > 0), model.vs[row] > 0
        if changed.any() and (changed & np.all([other != row for other in rows], axis=0)).any():
            return True
    return False
