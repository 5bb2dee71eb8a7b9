"""P waves in a transversely isotropic medium that has no shear stiffness (Alkhalifah 2000), in a self-adjoint form.

    rho v' = -A grad(p) - N grad(r)        p' = -K div(A v)        r' = -L div(N v)

N = I - n n^T is the projection across the axis of symmetry n. A = I + excess N, with excess = sqrt(1 + 2 delta) - 1,
and L = 2 (epsilon - delta) K. The energy is (rho v^2 + p^2 / K + r^2 / L) / 2, however the medium varies. Where it is
elliptic, r drops out. A factor of L that stood outside the derivatives would hold N v at zero on a sea floor, and turn
much of a P wave into false shear waves.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._equations.acoustic import Acoustic, divergence
from wavegpu._equations.born_hooks import ACROSS, GRADIENT
from wavegpu._equations.equation import EnergyTerm, FieldUpdate, Law, Material, Observable, UpdateState
from wavegpu._equations.fields import SECOND_PRESSURE, directions_of
from wavegpu._equations.first_order import scratch_name
from wavegpu._equations.law import Modulus, StoredMaterial
from wavegpu._medium.medium import LOSS, Medium
from wavegpu._numerics.anisotropy import ANELLIPTIC, EXCESS, symmetry_axis

LEAST_ANELLIPTICITY = 1e-6  # added to L / K, so that the energy has a finite weight


def _second_modulus(modulus: Array, medium: Medium) -> Array:
    """Return L, given K."""
    return modulus * (medium.extra(ANELLIPTIC) + LEAST_ANELLIPTICITY)


@dataclass(frozen=True)
class PseudoAcoustic(Acoustic):
    """The pseudo-acoustic system, with the two pressures p and r.

    With g = excess grad(p) + grad(r), the force is n n^T g - (grad(p) + g). The passes hand on three vectors in scratch
    arrays. The first two are g and grad(p) + g in the velocities' half of a step, and A v and N v in the pressures'.
    The third is n n^T times a vector, on the nodes.
    """

    tilted: bool = False
    has_density: bool = True  # whether the model has one, without which the velocities mean nothing

    name = "pseudo-acoustic"
    has_dissipation = True
    strained_vectors = 2

    @property
    def law(self) -> Law:
        return Law.TILTED if self.tilted else Law.ALIGNED

    @property
    def _projects_on_nodes(self) -> bool:
        """Whether n n^T mixes components that lie at different points, and so takes a pass of its own on the nodes."""
        return self.tilted and self.staggered

    @property
    def _first_vector(self) -> tuple[str, ...]:
        return tuple(scratch_name(velocity, index) for index, velocity in enumerate(self.velocities))

    @property
    def _second_vector(self) -> tuple[str, ...]:
        return tuple(scratch_name(velocity, index) for index, velocity in enumerate(self.velocities, self.ndim))

    @property
    def _nodal_vector(self) -> tuple[str, ...]:
        return tuple(
            scratch_name(velocity, index, on_nodes=directions_of(velocity))
            for index, velocity in enumerate(self.velocities, 2 * self.ndim)
        )

    def _gradients(self, state: UpdateState) -> list[Array]:
        """Return the components of g = excess grad(p) + grad(r), and then those of grad(p) + g."""
        axes = range(self.ndim)
        grad_p = [state.saved(GRADIENT + a, state.derivative("p", a)) for a in axes]
        g = [
            state.injected(GRADIENT + a, state.material(EXCESS, a) * grad_p[a] + state.derivative(SECOND_PRESSURE, a))
            for a in axes
        ]
        return g + [grad_p[a] + g[a] for a in axes]

    def _axial_part_on_nodes(self, vector: tuple[str, ...], state: UpdateState) -> list[Array]:
        """Return n n^T times the vector with these names, on the nodes and weighted for its way back from them."""
        along_n = reduce(np.add, (state.material(f"n{a}") * state.midway(name, a) for a, name in enumerate(vector)))
        return [state.material(f"n{a}") * (state.thickness(0, 0) * along_n) for a in range(self.ndim)]

    def _axial_part(self, state: UpdateState, vector: list[Array]) -> list[Array]:
        """Return n n^T times a vector, where the velocities lie. The pass before may have made it on the nodes."""
        if self._projects_on_nodes:
            return [state.midway(name, a) / state.thickness(a, 0) for a, name in enumerate(self._nodal_vector)]
        axes = range(self.ndim)
        products = [state.material(f"n{a}", a) * vector[a] for a in axes]
        if self.tilted:
            along_n = reduce(np.add, products)
            return [state.material(f"n{a}", a) * along_n for a in axes]
        return [state.material(f"n{a}", a) * products[a] for a in axes]

    def acceleration(self, state: UpdateState) -> list[Array]:
        """Return v' = (n n^T g - (grad(p) + g)) / rho."""
        if self._projects_on_nodes:
            g: list[Array] = []  # earlier passes have projected it
            total = [state.value(name) for name in self._second_vector]
        else:
            gradients = self._gradients(state)
            g, total = gradients[: self.ndim], gradients[self.ndim :]
        axial = self._axial_part(state, g)
        return [
            state.less_dissipation(velocity, self.buoyancy(state, a) * (axial[a] - total[a]))
            for a, velocity in enumerate(self.velocities)
        ]

    def _fluxes(self, state: UpdateState) -> list[Array]:
        """Return the components of A v, and then those of N v."""
        for velocity in self.velocities:
            state.measure_dissipation(velocity)
        v = [state.value(velocity) for velocity in self.velocities]
        n_v = [state.saved(ACROSS + a, v[a] - axial) for a, axial in enumerate(self._axial_part(state, v))]
        a_v = [state.injected(ACROSS + a, v[a] + state.material(EXCESS, a) * n_v[a]) for a in range(self.ndim)]
        return a_v + n_v

    def pressure_rate(self, state: UpdateState) -> list[Array]:
        """Return p' = -K div(A v) and r' = -L div(N v)."""
        return self.apply_law(state, [divergence(state, self._first_vector), divergence(state, self._second_vector)])

    @cached_property
    def moduli(self) -> tuple[Modulus, ...]:
        return (
            Modulus(((0, 0),), StoredMaterial("modulus", factor=-1), StoredMaterial(LOSS)),
            Modulus(((1, 1),), StoredMaterial("second modulus", factor=-1), StoredMaterial(LOSS)),
        )

    @property
    def passes(self) -> tuple[tuple[FieldUpdate, ...], tuple[FieldUpdate, ...]]:
        pressures = ("p", SECOND_PRESSURE)
        materials = tuple(self.materials)
        both_vectors = self._first_vector + self._second_vector
        velocity_pass = FieldUpdate(
            "PseudoVelocity",
            inputs=pressures,
            outputs=self.velocities,
            materials=materials,
            derivatives=tuple((name, axis) for name in pressures for axis in range(self.ndim)),
            rates=self.acceleration,
        )
        flux_pass = FieldUpdate(
            "PseudoFluxes",
            inputs=self.velocities,
            outputs=(),
            materials=materials,
            derivatives=(),
            rates=self._fluxes,
            scratch_outputs=both_vectors,
        )
        pressure_pass = FieldUpdate(
            "PseudoPressure",
            inputs=both_vectors,
            outputs=pressures,
            materials=materials,
            derivatives=_with_axes(self._first_vector) + _with_axes(self._second_vector),
            rates=self.pressure_rate,
            relaxed_strains=2,
        )
        if not self._projects_on_nodes:
            return (velocity_pass,), (flux_pass, pressure_pass)

        gradient_pass = replace(
            velocity_pass, kernel="PseudoGradients", outputs=(), rates=self._gradients, scratch_outputs=both_vectors
        )
        velocity_passes = (
            gradient_pass,
            self._projection_pass("AxialForce", self._first_vector),
            self._after_projection(velocity_pass, pointwise_inputs=self._second_vector),
        )
        pressure_passes = (
            self._projection_pass("AxialVelocity", self.velocities),
            self._after_projection(flux_pass, pointwise_inputs=self.velocities),
            pressure_pass,
        )
        return velocity_passes, pressure_passes

    def _projection_pass(self, kernel: str, vector: tuple[str, ...]) -> FieldUpdate:
        """Return the pass that takes a vector to the nodes, and leaves n n^T times it there."""
        return FieldUpdate(
            kernel,
            inputs=vector,
            outputs=(),
            materials=tuple(self.materials),
            derivatives=(),
            rates=partial(self._axial_part_on_nodes, vector),
            scratch_outputs=self._nodal_vector,
            interpolations=_with_axes(vector),
        )

    def _after_projection(self, update: FieldUpdate, pointwise_inputs: tuple[str, ...]) -> FieldUpdate:
        """Return a pass changed to take no derivatives, and to bring a projection pass's vector back from the nodes."""
        return replace(
            update,
            inputs=self._nodal_vector,
            derivatives=(),
            interpolations=_with_axes(self._nodal_vector),
            pointwise_inputs=pointwise_inputs,
        )

    @property
    def materials(self) -> Mapping[str, Material]:
        return {
            **self._densities,
            EXCESS: lambda medium: medium.extra(EXCESS),
            "second modulus": lambda medium: _second_modulus(self._bulk_modulus(medium), medium),
            **{f"n{a}": partial(self._axis_component, self.axes[a]) for a in range(self.ndim)},
            "modulus": self._bulk_modulus,
            **self._loss_material,
        }

    def _axis_component(self, direction: str, medium: Medium) -> Array:
        """Return one component of n. If n lies along a grid axis its sign is dropped, so that it can be averaged."""
        component = symmetry_axis(medium.extras)[direction] + np.zeros(medium.vp.shape)
        return component if self.tilted else np.abs(component)

    def inertia(self, field: str, medium: Medium) -> Array:
        if field == SECOND_PRESSURE:
            return 1 / _second_modulus(medium.modulus, medium)
        return super().inertia(field, medium)

    @property
    def source_kinds(self) -> tuple[str, ...]:
        return super().source_kinds if self.has_density else ("pressure", "explosion")

    @property
    def observables(self) -> Mapping[str, Observable]:
        return super().observables if self.has_density else {"pressure": self.pressure}

    @property
    def energy(self) -> list[EnergyTerm]:
        return [*super().energy, self._energy_of(SECOND_PRESSURE)]


def _with_axes(vector: tuple[str, ...]) -> tuple[tuple[str, int], ...]:
    """Return the name of each component of a vector together with its axis."""
    return tuple((name, axis) for axis, name in enumerate(vector))
