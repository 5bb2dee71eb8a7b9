"""Variable-density acoustics: rho v' = -grad(p) + f and p' = -K div(v) + K q."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._equations.equation import EnergyTerm, FieldUpdate, Material, Observable, UpdateState, Wall
from wavegpu._equations.first_order import FirstOrder, buoyancy, density
from wavegpu._equations.law import Modulus, Stored
from wavegpu._equations.relaxation import SourceFilter
from wavegpu._equations.sources import Forcing, SourceTable
from wavegpu._medium.medium import LOSS, Medium
from wavegpu._numerics.mirrors import EVEN, ODD


@dataclass(frozen=True)
class Acoustic(FirstOrder):
    name = "acoustic"

    def acceleration(self, f: UpdateState) -> list[Array]:
        return [f.less_dissipation(v, -buoyancy(f, a) * f.derivative("p", a)) for a, v in enumerate(self.velocities)]

    def pressure_rate(self, f: UpdateState) -> list[Array]:
        for velocity in self.velocities:
            f.measure_dissipation(velocity)
        divergence = reduce(np.add, (f.derivative(v, a) for a, v in enumerate(self.velocities)))
        return self.responses(f, [divergence])

    @cached_property
    def moduli(self) -> tuple[Modulus, ...]:
        return (Modulus(((0, 0),), Stored("modulus", factor=-1), Stored(LOSS)),)

    @property
    def passes(self) -> tuple[tuple[FieldUpdate, ...], tuple[FieldUpdate, ...]]:
        v, axes = self.velocities, range(self.ndim)
        strains = tuple((v[a], a) for a in axes)
        return (
            (FieldUpdate("AcousticVelocity", ("p",), v, ("rho",), tuple(("p", a) for a in axes), self.acceleration),),
            (
                FieldUpdate(
                    "AcousticPressure",
                    v,
                    ("p",),
                    ("modulus", *self._loss),
                    strains,
                    self.pressure_rate,
                    relaxed_strains=1,
                ),
            ),
        )

    @property
    def materials(self) -> Mapping[str, Material]:
        return {"rho": density, "modulus": lambda m: self.unrelaxed(m).modulus * (1 - m.on_surface), **self._loss}

    @property
    def pressure(self) -> Observable:
        return Observable({"p": 1.0})

    @property
    def source_kinds(self) -> tuple[str, ...]:
        return ("pressure", "explosion", *self.forces)

    def parity(self, field: str, axis: int, wall: Wall, fluid: bool) -> int:
        return ODD if self._flips(field, axis) == (wall == "rigid") else EVEN

    def _stress_forcings(self, sources: SourceTable, local: Medium) -> list[Forcing]:
        if sources.kind == "explosion":
            return [Forcing("p", lambda medium, rows: 1.0, order=1)]
        filters = SourceFilter.of_each(self.relaxation, local, self.ndim)
        return [Forcing("p", lambda medium, rows: medium.modulus / local.rho[rows], order=-1, filters=filters)]

    @property
    def energy(self) -> list[EnergyTerm]:
        return [*super().energy, self._square("p")]


@dataclass(frozen=True)
class ScalarSystem(Acoustic):
    """The scalar equation on a grid that follows surfaces. With a density of 1, this system has the same pressure."""

    name = "scalar"

    @property
    def observables(self) -> Mapping[str, Observable]:
        return {"pressure": self.pressure}
