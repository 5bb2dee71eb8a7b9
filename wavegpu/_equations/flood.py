"""The uniform fluid in a solid's flooded cavities, as a system of its own beside the solid's.

    rho w' = -grad(p)        p' = -K (div(w) + B v)

The fluid slips along its walls, so a cell that a wall cuts has the fluid's motion w as well as the solid's motion v.
The fluid's change of volume there is that of the whole cell less that of its solid, which is what B adds. The
transpose of B is the force with which the pressure pushes the solid, so energy is conserved.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._equations.equation import EnergyTerm, FieldUpdate, Observable, UpdateState
from wavegpu._equations.fields import FLOOD_PRESSURE, IN_FLOOD, directions_of, quantity_of
from wavegpu._equations.relaxation import SourceFilter
from wavegpu._equations.sources import Forcing, SourceTable
from wavegpu._medium.medium import LOSS, Medium

if TYPE_CHECKING:
    from wavegpu._equations.first_order import FirstOrder


@dataclass(frozen=True)
class FloodSystem:
    """The fields, the passes and the sources that a fluid adds to the equation of a `solid`."""

    solid: "FirstOrder"
    vp: float
    rho: float
    loss: float

    @property
    def velocities(self) -> tuple[str, ...]:
        return tuple(name + IN_FLOOD for name in self.solid.velocities[: self.solid.ndim])

    @property
    def modulus(self) -> float:
        """The bulk modulus at infinite frequency."""
        relaxation = self.solid.relaxation
        return self.rho * (self.vp * (float(relaxation.speedup(np.array(self.loss))) if relaxation else 1)) ** 2

    def _accelerations(self, state: UpdateState) -> list[Array]:
        return [
            state.less_dissipation(velocity, -state.derivative(FLOOD_PRESSURE, axis) / self.rho)
            for axis, velocity in enumerate(self.velocities)
        ]

    def _pressure_rate(self, state: UpdateState) -> list[Array]:
        swelling: Array | int = 0
        for axis, (own, of_solid) in enumerate(zip(self.velocities, self.solid.velocities, strict=False)):
            state.measure_dissipation(own)
            swelling = swelling + (state.derivative(own, axis) + state.across_flooded_wall(of_solid, axis))
        swelling = np.asarray(swelling)
        if relaxation := self.solid.relaxation:
            memories = state.relax(len(self.solid.slots), swelling)
            swelling = swelling + relaxation.weighted_sum(np.array(self.loss, swelling.dtype), memories)
        return [-self.modulus * swelling]

    @property
    def passes(self) -> tuple[FieldUpdate, FieldUpdate]:
        """The pass that goes before the solid's in the velocities' half of a step, and that in the stresses' half."""
        axes = range(self.solid.ndim)
        gradient, divergence = (
            tuple((FLOOD_PRESSURE, axis) for axis in axes),
            tuple(zip(self.velocities, axes, strict=True)),
        )
        return (
            FieldUpdate("FloodVelocity", (FLOOD_PRESSURE,), self.velocities, (), gradient, self._accelerations),
            FieldUpdate(
                "FloodPressure",
                inputs=self.velocities,
                outputs=(FLOOD_PRESSURE,),
                materials=(),
                derivatives=divergence,
                rates=self._pressure_rate,
                relaxed_strains=1,
                pointwise_inputs=self.solid.velocities[: len(axes)],
                across_flooded_walls=tuple(zip(self.solid.velocities, axes, strict=False)),
            ),
        )

    def with_own_fields(self, of_solid: Mapping[str, Observable]) -> dict[str, Observable]:
        """Return the solid's observables plus the same of the fluid. A point has weights in only one of the two."""
        observables = {}
        for name, observable in of_solid.items():
            weights, along = dict(observable.weights), list(observable.along)
            for number, (field, weight) in enumerate(observable.weights.items()):
                if not quantity_of(field).is_motion:
                    weights[FLOOD_PRESSURE] = 1.0
                elif f"v{directions_of(field)}{IN_FLOOD}" in self.velocities:
                    weights[field + IN_FLOOD] = weight
                    along += observable.along[number : number + 1]
            observables[name] = Observable(weights, observable.order, tuple(along))
        return observables

    def forcings(self, sources: SourceTable) -> list[Forcing]:
        """Return what sources add where they lie in the fluid. Of a moment tensor, it feels only the mean pressure."""
        if sources.kind.startswith("force_"):
            velocity = f"v{sources.kind[-1]}{IN_FLOOD}"
            return [Forcing(velocity, lambda medium, rows: 1 / self.rho)] if velocity in self.velocities else []
        if sources.kind != "pressure":
            moments = np.mean([sources.moment(axis, axis) for axis in self.solid.axes[: self.solid.ndim]], axis=0)
            return [Forcing(FLOOD_PRESSURE, lambda medium, rows: moments[rows], order=1)]
        vp, vs, rho, loss = (np.full(len(sources), value) for value in (self.vp, 0.0, self.rho, self.loss))
        filters = SourceFilter.of_each(self.solid.relaxation, Medium(vp, vs, rho, extras={LOSS: loss}), self.solid.ndim)
        return [Forcing(FLOOD_PRESSURE, lambda medium, rows: self.vp**2, order=-1, filters=filters)]

    @property
    def energy(self) -> list[EnergyTerm]:
        def half_of(inertia: float, medium: Medium) -> Array:
            return 0 * medium.rho + inertia / 2

        inertias = dict.fromkeys(self.velocities, self.rho) | {FLOOD_PRESSURE: 1 / (self.rho * self.vp**2)}
        return [EnergyTerm(field, field, partial(half_of, inertia)) for field, inertia in inertias.items()]
