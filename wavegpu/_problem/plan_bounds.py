"""What a fixed plan is made for: the extremes within its bounds. And whether a model may take it."""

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
from wavegpu._numerics.arrays import along, compact
from wavegpu._problem.effective_model import samples_above

RINGING = 1.05  # of the highest speeds, in a resampled model


def frozen_cells(model: Model, name: str) -> Array:
    """The cells in which a parameter means nothing, or has to stay: above the ground, and for shear in fluids."""
    found = np.zeros((1,) * model.ndim, bool)
    if above := samples_above(model):
        found = along(np.arange(model.shape[0]), 0, model.ndim) < above[0]
    if model.vs is not None and name in ("vs", "qs", *STRENGTHS, *STIFFNESSES):
        found = found | (model.vs == 0)
    return np.broadcast_to(found, model.shape)


@dataclass(frozen=True, eq=False)
class PlanBounds:
    model: Model  # the one that is planned for
    bounds: Mapping[str, tuple[Array, Array]]
    slowest: Model  # with the highest Q
    fastest: Model  # with the lowest Q, and with room to spare
    holds_wavelet: bool

    @classmethod
    def of(cls, plan: FixedPlan) -> "PlanBounds":
        model, ranges = plan.model._with_active_anisotropy(plan.bounds), {}
        for name, pair in plan.bounds.items():
            own, kept = model._arrays[name], frozen_cells(model, name)
            _require_within(name, own, *pair, kept)
            ranges[name] = tuple(np.where(kept, own, bound).astype(own.dtype) for bound in pair)
            if name not in (*STRENGTHS, *STIFFNESSES) and (bad := (ranges[name][0] <= 0) & ~kept).any():
                raise ValueError(
                    f"The lower bound of {checks.first_where(name, ranges[name][0], bad)}. It must be positive."
                )
        if not ranges:
            return cls(model, {}, model, model, plan.wavelet is not None)
        slow, fast = (_extreme(model, ranges, high) for high in (False, True))
        low, high = ranges.get("rho") or (np.ones(1) if model.rho is None else model.rho,) * 2
        lightest = float(np.min(low, where=low > 0, initial=np.inf))
        floors = {"softness": 1 / float((high * fast.vp**2).max()), "rho": lightest}
        floors["compliance"] = 1 / (float((high * fast.vs**2).max()) or 1) if fast.vs is not None else 1
        for name, values in model._qualities.items():  # of the Q that each loss stands for
            least = compact(ranges.get(name, (values,))[0])
            floors[LOSSES[name]] = float(np.min(least, where=least > 0, initial=np.inf))
        spread = float(np.max(high / np.where(low > 0, low, np.inf)))
        fast = _faster(fast, RINGING * math.sqrt(max(spread, 1)))  # a dense cell may come to pull a light one
        model = model._replace_unchecked(_floors={name: UNDERSHOOT * value for name, value in floors.items()})
        return cls(model, plan.bounds, slow, fast, plan.wavelet is not None)

    def checked_model(self, model: Model) -> Model:
        """As it has to be resampled."""
        planned = self.model
        for what, ours, theirs in (
            ("shape", planned.shape, model.shape),
            ("spacing", planned.spacing, model.spacing),
            ("origin", planned.origin, model.origin),
            ("arrays", *(", ".join(filter(own._arrays.__contains__, PROPERTIES)) for own in (planned, model))),
            ("q_frequency", planned.q_frequency, model.q_frequency),
        ):
            if ours != theirs:
                raise ValueError(f"The plan is fixed for a model with {what} {ours}, and this one has {theirs}.")
        surfaces = [[own.topography, *own.horizons] for own in (planned, model)]
        if len(surfaces[0]) != len(surfaces[1]) or not all(map(np.array_equal, *surfaces)):
            raise ValueError(
                "The plan is fixed for a model with other topography or horizons. Make a new wg.FixedPlan."
            )
        if unbounded := model._active_anisotropy - planned._active_anisotropy - {*planned._anisotropy}:
            raise ValueError(f"The plan is fixed without bounds for {min(unbounded)}. Give wg.FixedPlan some.")
        for name, values in model._arrays.items():
            self._check(name, values, planned._arrays[name])
        return model._replace_unchecked(
            _active_anisotropy=planned._active_anisotropy | {*planned._anisotropy}, _floors=planned._floors
        )

    def _check(self, name: str, values: Array, planned: Array) -> None:
        if values is planned or (self.model.stiffness and name in ("vp", "vs")):
            return
        kept = frozen_cells(self.model, name) if name in self.bounds else np.ones((), bool)
        if name in self.bounds:
            _require_within(name, values, *self.bounds[name], kept)
        if name in ("qs", *STRENGTHS) and name in self.bounds:  # which a fluid ignores
            return
        moved = kept & ~np.isclose(compact(values), compact(planned), ROUNDING, ROUNDING * (name in STRENGTHS))
        if self.model.topography is not None:
            moved = moved & ~frozen_cells(self.model, "vp")
        if moved.any():
            cause = "Air, vacuum and fluids must stay so" if name in self.bounds else f"It has no bounds for {name}"
            raise ValueError(
                f"{checks.first_where(name, values, np.broadcast_to(moved, values.shape))}, unlike the model that the "
                f"plan is fixed for. {cause}."
            )


def _require_within(name: str, values: Array, low: Array, high: Array, kept: Array) -> None:
    least = 1.0 if name in STRENGTHS else 0.0
    below, above = (
        bound + sign * ROUNDING * np.maximum(np.abs(bound), least) for bound, sign in ((low, -1), (high, 1))
    )
    if (bad := ((values < below) | (values > above)) & ~kept).any():
        ends = (np.broadcast_to(bound, bad.shape)[bad][0] for bound in (low, high))
        raise ValueError(
            "{}, outside the bounds of {:g} to {:g} that the plan is fixed for. Keep the model within them, or widen "
            "them.".format(checks.first_where(name, values, bad), *ends)
        )


def _extreme(model: Model, ranges: Mapping[str, tuple[Array, ...]], fast: bool) -> Model:
    """Density and the stiffnesses off the diagonal stay, as far as they do not set a speed."""
    arrays = {
        name: pair[fast != (name in (*QUALITIES, "rho"))]
        for name, pair in ranges.items()
        if (name != "rho" or model.stiffness) and not (name in STIFFNESSES and name[1] != name[2])
    }
    model = model._replace_arrays_unchecked(arrays)
    return (
        model
        if model.vs is None or model.stiffness
        else model._replace_unchecked(vs=np.minimum(model.vs, 0.865 * model.vp))
    )


def _faster(model: Model, factor: float) -> Model:
    names, power = (model.stiffness, 2) if model.stiffness else ({"vp", "vs"} & {*model._arrays}, 1)
    return model._replace_arrays_unchecked({name: model._arrays[name] * factor**power for name in names})
