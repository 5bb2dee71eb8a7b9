"""Acoustics with a variable density, for a bulk modulus K, a force f and a rate of injected volume q.

rho v' = -grad(p) + f        p' = -K div(v) + K q
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._equations.equation import EnergyTerm, FieldUpdate, Material, Observable, UpdateState, Wall
from wavegpu._equations.first_order import FirstOrder
from wavegpu._equations.law import Modulus, StoredMaterial
from wavegpu._equations.relaxation import SourceFilter
from wavegpu._equations.sources import Forcing, SourceTable
from wavegpu._medium.medium import LOSS, Medium


def divergence(state: UpdateState, vector: Sequence[str]) -> Array:
    """Return the divergence of a vector, given the name of its component along each axis."""
    return reduce(np.add, (state.derivative(component, axis) for axis, component in enumerate(vector)))


@dataclass(frozen=True)
class Acoustic(FirstOrder):
    """The velocity-pressure system. On a staggered grid the pressure lies on the nodes."""

    name = "acoustic"

    def acceleration(self, state: UpdateState) -> list[Array]:
        """Return v' = -grad(p) / rho."""
        return [
            state.less_dissipation(velocity, -self.buoyancy(state, axis) * state.derivative("p", axis))
            for axis, velocity in enumerate(self.velocities)
        ]

    def pressure_rate(self, state: UpdateState) -> list[Array]:
        """Return p' = -K div(v)."""
        for velocity in self.velocities:
            state.measure_dissipation(velocity)
        return self.apply_law(state, [divergence(state, self.velocities)])

    @cached_property
    def moduli(self) -> tuple[Modulus, ...]:
        return (Modulus(((0, 0),), StoredMaterial("modulus", factor=-1), StoredMaterial(LOSS)),)

    @property
    def passes(self) -> tuple[tuple[FieldUpdate, ...], tuple[FieldUpdate, ...]]:
        velocity_pass = FieldUpdate(
            "AcousticVelocity",
            inputs=("p",),
            outputs=self.velocities,
            materials=tuple(self._densities),
            derivatives=tuple(("p", axis) for axis in range(self.ndim)),
            rates=self.acceleration,
        )
        pressure_pass = FieldUpdate(
            "AcousticPressure",
            inputs=self.velocities,
            outputs=("p",),
            materials=("modulus", *self._loss_material),
            derivatives=tuple((velocity, axis) for axis, velocity in enumerate(self.velocities)),
            rates=self.pressure_rate,
            relaxed_strains=1,
        )
        return (velocity_pass,), (pressure_pass,)

    @property
    def materials(self) -> Mapping[str, Material]:
        return {**self._densities, "modulus": self._bulk_modulus, **self._loss_material}

    def _bulk_modulus(self, medium: Medium) -> Array:
        """Return the unrelaxed K. It is zero on a free surface, which keeps the pressure there at zero."""
        return self.unrelaxed(medium).modulus * (1 - medium.on_surface)

    @property
    def pressure(self) -> Observable:
        return Observable({"p": 1.0})

    @property
    def source_kinds(self) -> tuple[str, ...]:
        return ("pressure", "explosion", *self.forces)

    def parity(self, field: str, axis: int, wall: Wall, fluid: bool) -> int:
        return self._mirror_parity(field, axis, wall)

    def _stress_forcings(self, sources: SourceTable, local: Medium) -> list[Forcing]:
        if sources.kind == "explosion":
            return [Forcing("p", lambda medium, rows: 1.0, order=1)]
        filters = SourceFilter.of_each(self.relaxation, local, self.ndim)
        return [Forcing("p", lambda medium, rows: medium.modulus / local.rho[rows], order=-1, filters=filters)]

    @property
    def energy(self) -> list[EnergyTerm]:
        return [*self.kinetic_energy, self._energy_of("p")]


@dataclass(frozen=True)
class ScalarSystem(Acoustic):
    """The scalar equation on a grid that conforms to surfaces. With a density of 1, this system has its pressure."""

    name = "scalar"

    @property
    def observables(self) -> Mapping[str, Observable]:
        return {"pressure": self.pressure}
