"""The extreme models within a fixed plan's bounds, and the check that a model lies within those bounds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._descriptions.anisotropy import ROUNDING, STIFFNESSES, STRENGTHS
from wavegpu._descriptions.fixed_plan import FixedPlan
from wavegpu._descriptions.model import PROPERTIES, QUALITIES, Model
from wavegpu._medium.medium import LOSSES, UNDERSHOOT
from wavegpu._numerics.arrays import compact
from wavegpu._problem.effective_model import cavities_of, samples_above
from wavegpu._problem.flooded_cavities import flooded_cavities_of

OVERSHOOT = 1.05  # the factor by which resampling can raise a model's highest speeds
MAX_VS_OVER_VP = 0.865  # just below sqrt(3) / 2, at which the bulk modulus vanishes

Ranges = Mapping[str, tuple[Array, Array]]  # the lowest and the highest values of parameters, by name


def frozen_cells(model: Model, name: str) -> Array:
    """Return the cells in which a parameter means nothing or has to stay: in voids, and for shear in fluids."""
    is_frozen = np.zeros((1,) * model.ndim, bool)
    if above := samples_above(model):
        is_frozen = above.mask(model)
    if (cavities := cavities_of(model)) is not None:
        is_frozen = is_frozen | cavities
    if flooded := flooded_cavities_of(model):
        is_frozen = is_frozen | flooded.samples
    if model.vs is not None and name in ("vs", "qs", *STRENGTHS, *STIFFNESSES):
        is_frozen = is_frozen | (model.vs == 0)
    return np.broadcast_to(is_frozen, model.shape)


@dataclass(frozen=True, eq=False)
class PlanBounds:
    """The set of models that a fixed plan has to suit."""

    model: Model  # the one that is planned for
    bounds: Ranges
    slowest: Model  # with the highest Q
    fastest: Model  # with the lowest Q, and with room to spare
    holds_wavelet: bool  # whether the plan has a wavelet, whose band then limits all others

    @classmethod
    def of(cls, plan: FixedPlan) -> "PlanBounds":
        model = plan.model._with_active_anisotropy(plan.bounds)
        holds_wavelet = plan.wavelet is not None
        ranges = {name: _range_in_each_cell(model, name, *bounds) for name, bounds in plan.bounds.items()}
        if not ranges:
            return cls(model, {}, model, model, holds_wavelet)
        slowest = _extreme_model(model, ranges, fastest=False)
        fastest = _extreme_model(model, ranges, fastest=True)

        density = np.ones(1) if model.rho is None else model.rho
        lightest, densest = ranges.get("rho", (density, density))
        floors = {"softness": 1 / float((densest * fastest.vp**2).max()), "rho": _least_positive(lightest)}
        floors["compliance"] = 1 if fastest.vs is None else 1 / (float((densest * fastest.vs**2).max()) or 1)
        for name, values in model._qualities.items():  # a loss has the floor of the Q that it stands for
            lowest_q = ranges[name][0] if name in ranges else values
            floors[LOSSES[name]] = _least_positive(compact(lowest_q))
        model = model._replace_unchecked(_floors={name: UNDERSHOOT * floor for name, floor in floors.items()})

        # A dense cell may come to pull a light one, and the two then ring faster than either.
        density_ratio = float(np.max(densest / np.where(lightest > 0, lightest, np.inf)))
        fastest = _sped_up(fastest, OVERSHOOT * math.sqrt(max(density_ratio, 1)))
        return cls(model, plan.bounds, slowest, fastest, holds_wavelet)

    def checked_model(self, model: Model) -> Model:
        """Refuse a model that the plan does not suit. Return any other, set to be resampled as the planned one is."""
        planned = self.model
        _require_same_layout(planned, model)
        unbounded = model._active_anisotropy - planned._active_anisotropy - {*planned._anisotropy}
        if unbounded:
            raise ValueError(f"The plan is fixed without bounds for {min(unbounded)}. Give wg.FixedPlan some.")
        for name, values in model._arrays.items():
            self._check_array(name, values, planned._arrays[name])
        return model._replace_unchecked(
            _active_anisotropy=planned._active_anisotropy | {*planned._anisotropy}, _floors=planned._floors
        )

    def _check_array(self, name: str, values: Array, planned: Array) -> None:
        """Refuse values that leave their bounds, or that differ from the planned ones where they have to stay."""
        follows_from_stiffness = self.model.stiffness and name in ("vp", "vs")
        if values is planned or follows_from_stiffness:
            return
        if name in self.bounds:
            must_stay = frozen_cells(self.model, name)
            _require_within(name, values, *self.bounds[name], must_stay)
            if name in ("qs", *STRENGTHS):  # a fluid ignores these
                return
            cause = "Air, vacuum and fluids must stay so"
        else:
            must_stay = np.ones((), bool)
            cause = f"It has no bounds for {name}"

        absolute_tolerance = ROUNDING if name in STRENGTHS else 0.0
        has_moved = must_stay & ~np.isclose(compact(values), compact(planned), ROUNDING, absolute_tolerance)
        if self.model.topography is not None:  # the samples above it may hold anything
            has_moved = has_moved & ~frozen_cells(self.model, "vp")
        if has_moved.any():
            first = checks.first_where(name, values, np.broadcast_to(has_moved, values.shape))
            raise ValueError(f"{first}, unlike the model that the plan is fixed for. {cause}.")


def _require_same_layout(planned: Model, model: Model) -> None:
    """Refuse a model whose grid, set of arrays, reference frequency or surfaces are not those of the planned one."""
    for quantity, expected, actual in (
        ("shape", planned.shape, model.shape),
        ("spacing", planned.spacing, model.spacing),
        ("origin", planned.origin, model.origin),
        ("arrays", _names_of_arrays(planned), _names_of_arrays(model)),
        ("q_frequency", planned.q_frequency, model.q_frequency),
    ):
        if expected != actual:
            raise ValueError(f"The plan is fixed for a model with {quantity} {expected}, and this one has {actual}.")
    planned_surfaces = [planned.topography, *planned.horizons]
    surfaces = [model.topography, *model.horizons]
    if len(surfaces) != len(planned_surfaces) or not all(map(np.array_equal, planned_surfaces, surfaces)):  # type: ignore[arg-type]
        raise ValueError("The plan is fixed for a model with other topography or horizons. Make a new wg.FixedPlan.")


def _names_of_arrays(model: Model) -> str:
    return ", ".join(name for name in PROPERTIES if name in model._arrays)


def _range_in_each_cell(model: Model, name: str, low: Array, high: Array) -> tuple[Array, Array]:
    """Return the lowest and the highest values that a parameter can take: its bounds, except in frozen cells."""
    values = model._arrays[name]
    is_frozen = frozen_cells(model, name)
    _require_within(name, values, low, high, is_frozen)
    lowest = np.where(is_frozen, values, low).astype(values.dtype)
    highest = np.where(is_frozen, values, high).astype(values.dtype)
    if name not in (*STRENGTHS, *STIFFNESSES):
        is_invalid = (lowest <= 0) & ~is_frozen
        if is_invalid.any():
            raise ValueError(f"The lower bound of {checks.first_where(name, lowest, is_invalid)}. It must be positive.")
    return lowest, highest


def _require_within(name: str, values: Array, low: Array, high: Array, is_frozen: Array) -> None:
    """Refuse values that lie outside their bounds by more than rounding, except in frozen cells."""
    least_scale = 1.0 if name in STRENGTHS else 0.0
    lowest = low - ROUNDING * np.maximum(np.abs(low), least_scale)
    highest = high + ROUNDING * np.maximum(np.abs(high), least_scale)
    is_outside = ((values < lowest) | (values > highest)) & ~is_frozen
    if is_outside.any():
        low_there, high_there = (np.broadcast_to(bound, is_outside.shape)[is_outside][0] for bound in (low, high))
        raise ValueError(
            f"{checks.first_where(name, values, is_outside)}, outside the bounds of {low_there:g} to {high_there:g} "
            "that the plan is fixed for. Keep the model within them, or widen them."
        )


def _least_positive(values: Array) -> float:
    return float(np.min(values, where=values > 0, initial=np.inf))


def _extreme_model(model: Model, ranges: Ranges, *, fastest: bool) -> Model:
    """Return the fastest or the slowest model within the ranges.

    The stiffnesses off the diagonal stay as they are. So does the density, unless it sets the speeds, as it does in a
    model that is given by its stiffnesses.
    """
    arrays = {}
    for name, (low, high) in ranges.items():
        is_off_diagonal = name in STIFFNESSES and name[1] != name[2]
        if is_off_diagonal or (name == "rho" and not model.stiffness):
            continue
        if name in (*QUALITIES, "rho"):  # a low Q raises the unrelaxed speeds
            arrays[name] = low if fastest else high
        else:
            arrays[name] = high if fastest else low
    model = model._replace_arrays_unchecked(arrays)
    if model.vs is None or model.stiffness:
        return model
    return model._replace_unchecked(vs=np.minimum(model.vs, MAX_VS_OVER_VP * model.vp))


def _sped_up(model: Model, factor: float) -> Model:
    """Return the model with all its speeds multiplied by a factor."""
    if model.stiffness:
        arrays = {name: model._arrays[name] * factor**2 for name in model.stiffness}
    else:
        arrays = {name: model._arrays[name] * factor for name in ("vp", "vs") if name in model._arrays}
    return model._replace_arrays_unchecked(arrays)
