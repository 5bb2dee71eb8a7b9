"""P waves in a transversely isotropic medium that has no shear stiffness (Alkhalifah 2000), in a self-adjoint form.

    rho v' = -A grad(p) - N grad(r)        p' = -K div(A v)        r' = -L div(N v)

N is the projection across the axis, A = 1 + (sqrt(1 + 2 delta) - 1) N and L = 2 (epsilon - delta) K. The energy is
(rho v^2 + p^2 / K + r^2 / L) / 2, however the medium varies. Where it is elliptic, r drops out. A factor of L that
stood outside the derivatives would hold N v at zero on a sea floor, and turn much of a P wave into false shear waves.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._equations.acoustic import Acoustic
from wavegpu._equations.born_hooks import ACROSS, GRADIENT
from wavegpu._equations.equation import EnergyTerm, FieldUpdate, Law, Material, Observable, UpdateState
from wavegpu._equations.first_order import buoyancy, passing
from wavegpu._equations.law import Modulus, Stored
from wavegpu._medium.medium import LOSS, Medium
from wavegpu._numerics.anisotropy import ANELLIPTIC, EXCESS, symmetry_axis

LEAST = 1e-6  # of L over K, so that the energy has a finite weight


def _second_modulus(modulus: Array, medium: Medium) -> Array:
    return modulus * (medium.extra(ANELLIPTIC) + LEAST)


@dataclass(frozen=True)
class PseudoAcoustic(Acoustic):
    tilted: bool = False
    has_density: bool = True  # whether the model has a density, without which the velocities mean nothing

    name = "pseudo-acoustic"
    has_dissipation = True
    strained_vectors = 2

    @property
    def law(self) -> Law:
        return Law.TILTED if self.tilted else Law.ALIGNED

    def _passing(self, group: int, on_nodes: bool = False) -> tuple[str, ...]:
        return tuple(passing(v, group * self.ndim + a, *v[1] * on_nodes) for a, v in enumerate(self.velocities))

    def _gradients(self, f: UpdateState) -> list[Array]:
        """The force if N were 1: first only what is added to grad(p), and then the whole."""
        plain = [f.saved(GRADIENT + a, f.derivative("p", a)) for a in range(self.ndim)]
        added = [
            f.injected(GRADIENT + a, f.material(EXCESS, a) * g + f.derivative("r", a)) for a, g in enumerate(plain)
        ]
        return added + [g + own for g, own in zip(plain, added, strict=True)]

    def _projected(self, names: tuple[str, ...], f: UpdateState) -> list[Array]:
        """On the nodes: the part of a vector that lies along the axis."""
        size = reduce(np.add, (f.material(f"n{a}") * f.midway(name, a) for a, name in enumerate(names)))
        return [f.material(f"n{a}") * (f.thickness(0, 0) * size) for a in range(self.ndim)]

    def _axial(self, f: UpdateState, vector: list[Array]) -> list[Array]:
        """The same where the velocities lie."""
        axes = range(self.ndim)
        if self.tilted and self.staggered:
            return [f.midway(name, a) / f.thickness(a, 0) for a, name in enumerate(self._passing(2, True))]
        parts = [f.material(f"n{a}", a) * vector[a] for a in axes]
        return [f.material(f"n{a}", a) * (reduce(np.add, parts) if self.tilted else parts[a]) for a in axes]

    def acceleration(self, f: UpdateState) -> list[Array]:
        apart = self.tilted and self.staggered
        gradients = [f.value(name) for name in self._passing(1)] if apart else self._gradients(f)
        forces = zip(self.velocities, gradients[-self.ndim :], self._axial(f, gradients), strict=True)
        return [f.less_dissipation(v, buoyancy(f, a) * (axial - whole)) for a, (v, whole, axial) in enumerate(forces)]

    def _fluxes(self, f: UpdateState) -> list[Array]:
        """A v and N v."""
        for velocity in self.velocities:
            f.measure_dissipation(velocity)
        v = [f.value(name) for name in self.velocities]
        across = [f.saved(ACROSS + a, v[a] - axial) for a, axial in enumerate(self._axial(f, v))]
        return [f.injected(ACROSS + a, own + f.material(EXCESS, a) * across[a]) for a, own in enumerate(v)] + across

    def pressure_rate(self, f: UpdateState) -> list[Array]:
        divergences = (
            reduce(np.add, (f.derivative(name, a) for a, name in enumerate(self._passing(n)))) for n in (0, 1)
        )
        return self.responses(f, list(divergences))

    @cached_property
    def moduli(self) -> tuple[Modulus, ...]:
        names = enumerate(("modulus", "second modulus"))
        return tuple(Modulus(((slot, slot),), Stored(name, factor=-1), Stored(LOSS)) for slot, name in names)

    @property
    def passes(self) -> tuple[tuple[FieldUpdate, ...], tuple[FieldUpdate, ...]]:
        v, pressures, axes, materials = self.velocities, ("p", "r"), range(self.ndim), tuple(self.materials)
        both, axial = self._passing(0) + self._passing(1), self._passing(2, True)
        gradients = tuple((name, a) for name in pressures for a in axes)
        divergences = tuple((name, n % self.ndim) for n, name in enumerate(both))
        velocity = FieldUpdate("PseudoVelocity", pressures, v, materials, gradients, self.acceleration)
        fluxes = FieldUpdate("PseudoFluxes", v, (), materials, (), self._fluxes, scratch_outputs=both)
        pressure = FieldUpdate(
            "PseudoPressure", both, pressures, materials, divergences, self.pressure_rate, relaxed_strains=2
        )
        if not (self.tilted and self.staggered):
            return (velocity,), (fluxes, pressure)

        def reading(
            update: FieldUpdate, inputs: tuple[str, ...], pointwise_inputs: tuple[str, ...] = ()
        ) -> FieldUpdate:
            along = tuple(zip(inputs, axes, strict=True))
            return replace(
                update, inputs=inputs, derivatives=(), interpolations=along, pointwise_inputs=pointwise_inputs
            )

        def projecting(kernel: str, names: tuple[str, ...]) -> FieldUpdate:
            return reading(
                FieldUpdate(kernel, (), (), materials, (), partial(self._projected, names), scratch_outputs=axial),
                names,
            )

        first = replace(velocity, kernel="PseudoGradients", outputs=(), rates=self._gradients, scratch_outputs=both)
        return (
            (first, projecting("AxialForce", self._passing(0)), reading(velocity, axial, self._passing(1))),
            (projecting("AxialVelocity", v), reading(fluxes, axial, v), pressure),
        )

    @property
    def materials(self) -> Mapping[str, Material]:
        def component(axis: str, medium: Medium) -> Array:
            own = symmetry_axis(medium.extras)[axis] + np.zeros(medium.vp.shape)
            return own if self.tilted else np.abs(own)  # which is averaged

        plain = dict(super().materials)
        return {
            "rho": plain.pop("rho"),
            EXCESS: lambda medium: medium.extra(EXCESS),
            "second modulus": lambda medium: _second_modulus(plain["modulus"](medium), medium),
            **{f"n{a}": partial(component, self.axes[a]) for a in range(self.ndim)},
            **plain,
        }

    def inertia(self, field: str, medium: Medium) -> Array:
        return 1 / _second_modulus(medium.modulus, medium) if field == "r" else super().inertia(field, medium)

    @property
    def source_kinds(self) -> tuple[str, ...]:
        return super().source_kinds[: None if self.has_density else 2]

    @property
    def observables(self) -> Mapping[str, Observable]:
        return super().observables if self.has_density else {"pressure": self.pressure}

    @property
    def energy(self) -> list[EnergyTerm]:
        return [*super().energy, self._square("r")]
