"""Isotropic elasticity as a velocity-stress system, for a force f and a moment density M.

rho v' = div(s) + f        s' = lambda div(v) I + mu (grad(v) + grad(v)^T) - M'
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import combinations, permutations, product

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import MOMENT_TENSOR
from wavegpu._descriptions.components import Quantity
from wavegpu._equations.equation import EnergyTerm, FieldUpdate, Material, Observable, UpdateState, Wall
from wavegpu._equations.fields import FLOOD_PRESSURE, directions_of, is_in_flood, quantity_of
from wavegpu._equations.first_order import FirstOrder
from wavegpu._equations.flood import FloodSystem
from wavegpu._equations.law import MaterialLookup, Modulus, StoredMaterial
from wavegpu._equations.relaxation import SourceFilter
from wavegpu._equations.sources import Forcing, SourceRows, SourceTable
from wavegpu._medium.medium import LOSS, SHEAR_LOSS, Medium
from wavegpu._numerics.mirrors import EVEN, ODD

ON_HALF_ROWS = " on half rows"  # ends the name of a material that is sampled midway between the rows of nodes
Z = 0  # the number of the vertical axis
Y_IN_2D = 2  # the number of the axis across a 2-D model


def surface_lambda(medium: Medium) -> Array:
    """Return lambda, reduced on a free surface.

    There szz = 0, which takes the share lambda / (lambda + 2 mu) of any other cause of szz out of sxx and syy.
    """
    return medium.lam * (1 - medium.on_surface * medium.lam / medium.modulus)


def p_loss(medium: Medium) -> Array:
    """Return the loss of the P modulus. On a free surface it is that of what remains of the modulus, to first order."""
    loss = medium.extra(LOSS)
    rigidity = medium.mu / medium.modulus
    return loss + medium.on_surface * (1 - 2 * rigidity) / (1 - rigidity) * (medium.extra(SHEAR_LOSS) - loss)


def solid_compliance(medium: Medium) -> Array:
    """Return 1 / mu in a solid, and 0 in a fluid, which holds no shear stress."""
    return np.where(medium.vs > 0, medium.compliance, 0)


def shear_loss(medium: Medium) -> Array:
    """Return the loss of the shear modulus times the compliance, in which form it can be averaged."""
    return medium.extra(SHEAR_LOSS) * solid_compliance(medium)


def pressure_source_moment(medium: Medium, local: Medium, rows: SourceRows, ndim: int) -> Array:
    """Return the isotropic moment, per twice-integrated wavelet, whose pressure solves the scalar equation.

    `medium` is that of some cells, `local` that of the sources, and `rows` says which source acts on each cell.
    """
    return medium.bulk(ndim) / local.rho[rows] * ((local.modulus / local.bulk(ndim)) ** 2)[rows]


def _shear_modulus(
    pairs: tuple[tuple[int, int], ...], factor: int, compliance: StoredMaterial, loss: StoredMaterial
) -> Modulus:
    """Return `factor` times mu as a modulus, from the stored 1 / mu and the stored loss / mu."""
    return Modulus(
        pairs,
        value=lambda materials: factor / compliance(materials),
        loss=lambda materials: loss(materials) / compliance(materials),
    )


def _p_modulus(materials: MaterialLookup) -> Array:
    """Return lambda + 2 mu on the nodes."""
    return materials.material("lambda") + 2 / materials.material("compliance")


@dataclass(frozen=True)
class Elastic(FirstOrder):
    """The velocity-stress system. On a staggered grid the normal stresses lie on the nodes.

    Axes are numbered as in `axes`, and a stress is known by its two.
    """

    # Whether half rows have a shear modulus of their own. The nodes' mean costs a steep gradient several percent.
    sampled_between: bool = False
    in_plane: bool = True  # in 2-D: whether it has P and SV waves
    across: bool = False  # in 2-D: whether it has SH waves, which move along y
    flooded_by: tuple[float, float, float] | None = None  # the vp, the density and the loss of a fluid in its cavities

    name = "elastic"
    has_dissipation = True
    stress_sign = 1

    @property
    def flood(self) -> FloodSystem | None:
        return FloodSystem(self, *self.flooded_by) if self.flooded_by and self.in_plane else None

    @property
    def normals(self) -> range:
        """The axis of each normal stress."""
        return range(self.ndim if self.in_plane else 0)

    @property
    def velocity_axes(self) -> tuple[int, ...]:
        return (*self.normals, Y_IN_2D) if self.across else tuple(self.normals)

    @property
    def shears(self) -> list[tuple[int, int]]:
        """The two axes of each shear stress."""
        pairs = [(a, b) for a, b in combinations(range(3), 2) if b in self.velocity_axes]
        return pairs if self.in_plane else [(a, b) for a, b in pairs if b == Y_IN_2D]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The two axes of each stress, in the kernels' order: the normal stresses, and then the shear stresses."""
        return [(a, a) for a in self.normals] + self.shears

    def stress(self, a: int, b: int) -> str:
        """Return the name of the stress along two axes, such as "szx"."""
        return f"s{self.axes[min(a, b)]}{self.axes[max(a, b)]}"

    def velocity(self, a: int) -> str:
        """Return the name of the velocity along an axis, such as "vz"."""
        return f"v{self.axes[a]}"

    def acceleration(self, state: UpdateState) -> list[Array]:
        """Return v' = div(s) / rho, which is Newton's law."""

        def force(a: int) -> Array | int:
            divergence = sum(state.derivative(self.stress(a, b), b) for b in range(self.ndim))
            return (
                divergence - state.across_flooded_wall(FLOOD_PRESSURE, a)
                if self.flood and a < self.ndim
                else divergence
            )

        return [
            state.less_dissipation(self.velocity(a), self.buoyancy(state, a) * force(a)) for a in self.velocity_axes
        ]

    def strain_rate(self, state: UpdateState, a: int, b: int) -> Array:
        """Return dv_a/da, or for a < b the engineering shear strain rate, dv_a/db + dv_b/da."""
        along_a = state.derivative(self.velocity(b), a)
        if a == b or b >= self.ndim:  # in 2-D nothing varies along y
            return along_a
        return state.derivative(self.velocity(a), b) + along_a

    def _strain_rates(self, state: UpdateState) -> list[Array]:
        """Return the strain rate of each of `pairs`. This pass also measures the velocities' dissipation."""
        for velocity in self.velocities:
            state.measure_dissipation(velocity)
        return [self.strain_rate(state, a, b) for a, b in self.pairs]

    def stress_rate(self, state: UpdateState) -> list[Array]:
        """Return s', which is Hooke's law."""
        return self.apply_law(state, self._strain_rates(state))

    def _at_shear_stress(self, name: str, a: int, b: int) -> StoredMaterial:
        """Return a material where the shear stress (a, b) lies."""
        if self.sampled_between and a == Z:
            return StoredMaterial(name + ON_HALF_ROWS, (b,))
        return StoredMaterial(name, (a, b))

    @cached_property
    def moduli(self) -> tuple[Modulus, ...]:
        """Hooke's law. A normal stress is the P modulus times the dilatation, less 2 mu times the other normal strains.

        Between nodes mu is the harmonic mean, so it is zero beside a fluid.
        """
        moduli = []
        if self.in_plane:
            all_normals = tuple(product(self.normals, self.normals))
            other_normals = tuple(permutations(self.normals, 2))
            moduli.append(Modulus(all_normals, _p_modulus, StoredMaterial(LOSS)))
            moduli.append(_shear_modulus(other_normals, -2, StoredMaterial("compliance"), StoredMaterial(SHEAR_LOSS)))
        for slot, (a, b) in enumerate(self.shears, len(self.normals)):
            compliance = self._at_shear_stress("compliance", a, b)
            loss = self._at_shear_stress(SHEAR_LOSS, a, b)
            moduli.append(_shear_modulus(((slot, slot),), 1, compliance, loss))
        return tuple(moduli)

    @property
    def passes(self) -> tuple[tuple[FieldUpdate, ...], tuple[FieldUpdate, ...]]:
        (velocity_pass,), stress_passes = self._solid_passes
        if not self.flood:
            return (velocity_pass,), stress_passes
        walls = tuple((FLOOD_PRESSURE, axis) for axis in range(self.ndim))
        velocity_pass = replace(velocity_pass, pointwise_inputs=(FLOOD_PRESSURE,), across_flooded_walls=walls)
        of_velocities, of_pressure = self.flood.passes
        return (of_velocities, velocity_pass), (of_pressure, *stress_passes)

    @property
    def _solid_passes(self) -> tuple[tuple[FieldUpdate, ...], tuple[FieldUpdate, ...]]:
        stresses = tuple(self.stress(a, b) for a, b in self.pairs)
        gradient_axes = list(product(self.velocity_axes, range(self.ndim)))
        velocity_pass = FieldUpdate(
            "ElasticVelocity",
            inputs=stresses,
            outputs=self.velocities,
            materials=tuple(self._densities),
            derivatives=tuple((self.stress(a, b), b) for a, b in gradient_axes),
            rates=self.acceleration,
        )
        stress_pass = FieldUpdate(
            "ElasticStress",
            inputs=self.velocities,
            outputs=stresses,
            materials=tuple(name for name in self.materials if name not in self._densities),
            derivatives=tuple((self.velocity(a), b) for a, b in gradient_axes),
            rates=self.stress_rate,
            relaxed_strains=len(stresses),
        )
        return (velocity_pass,), (stress_pass,)

    @property
    def materials(self) -> Mapping[str, Material]:
        suffixes = ("", ON_HALF_ROWS) if self.sampled_between else ("",)
        moduli: dict[str, Material] = {"lambda": surface_lambda}
        moduli |= {"compliance" + suffix: lambda medium: medium.compliance for suffix in suffixes}
        if self.relaxation:
            moduli[LOSS] = p_loss
            moduli |= {SHEAR_LOSS + suffix: shear_loss for suffix in suffixes}
        return self._densities | {name: partial(self._of_unrelaxed, material) for name, material in moduli.items()}

    def _of_unrelaxed(self, material: Material, medium: Medium) -> Array:
        return material(self.unrelaxed(medium))

    @property
    def pressure(self) -> Observable:
        return Observable({self.stress(a, a): -1 / self.ndim for a in range(self.ndim)})

    @property
    def observables(self) -> Mapping[str, Observable]:
        return self.flood.with_own_fields(super().observables) if self.flood else super().observables

    def forcings(self, sources: SourceTable, local: Medium) -> list[Forcing]:
        return super().forcings(sources, local) + (self.flood.forcings(sources) if self.flood else [])

    @property
    def source_kinds(self) -> tuple[str, ...]:
        return ("pressure", "explosion", *self.forces, MOMENT_TENSOR)

    def parity(self, field: str, axis: int, wall: Wall, fluid: bool) -> int:
        """Return EVEN or ODD. A stress and the velocity that it drives differ in this, which conserves energy."""
        if fluid or is_in_flood(field):
            return self._mirror_parity(field, axis, wall)
        is_stress = quantity_of(field) is Quantity.STRESS
        if wall == "rigid":
            return EVEN if is_stress else ODD
        is_traction = is_stress and self.axes[axis] in directions_of(field)
        return ODD if is_traction else EVEN

    def _stress_forcings(self, sources: SourceTable, local: Medium) -> list[Forcing]:
        is_pressure = sources.kind == "pressure"
        filters = SourceFilter.of_each(self.relaxation, local, self.ndim) if is_pressure else None
        forcing = partial(Forcing, order=-1 if is_pressure else 1, filters=filters)

        def normal_glut(moment: Array, vertical_moment: Array, medium: Medium, rows: SourceRows) -> Array:
            """Return a normal stress's factor: that of `moment`, plus that of `vertical_moment` as a strain."""
            size = pressure_source_moment(medium, local, rows, self.ndim) if is_pressure else 1.0
            return -size * (moment[rows] + vertical_moment[rows] * medium.lam / medium.modulus)

        def shear_glut(moment: Array, medium: Medium, rows: SourceRows) -> Array:
            return -moment[rows] * (medium.vs > 0)  # nothing would ever take it out of a fluid again

        # Mzz is split into a strain along z alone, which is spread as szz is and so fades at a free surface, and a
        # rest in the horizontal stresses. Away from walls the two parts add up to what they were.
        mzz = sources.moment("z", "z")
        zeros = np.zeros(len(sources))
        forcings = []
        for a, b in self.pairs:
            field = self.stress(a, b)
            moment = sources.moment(self.axes[a], self.axes[b])
            if a != b:
                forcings.append(forcing(field, partial(shear_glut, moment), acts=moment != 0))
            elif a == Z:
                forcings.append(forcing(field, partial(normal_glut, moment, zeros)))
            else:
                forcings.append(forcing(field, partial(normal_glut, moment, -mzz)))
                of_vertical_strain = partial(normal_glut, zeros, mzz)
                forcings.append(forcing(field, of_vertical_strain, spread_like=self.stress(Z, Z), acts=mzz != 0))
        return forcings

    @property
    def energy(self) -> list[EnergyTerm]:
        """The kinetic energy, plus p^2 / (2 K) for the bulk modulus K, plus the squared deviatoric stress / (4 mu)."""

        def shear_weight(medium: Medium) -> Array:
            return solid_compliance(medium) / 2

        def normal_weight(kronecker: int, medium: Medium) -> Array:
            of_pressure = 0.5 / (self.ndim**2 * medium.bulk(self.ndim))
            return of_pressure + (kronecker - 1 / self.ndim) * shear_weight(medium) / 2

        terms = self.kinetic_energy
        for a, b in product(self.normals, repeat=2):
            terms.append(EnergyTerm(self.stress(a, a), self.stress(b, b), partial(normal_weight, 1 if a == b else 0)))
        for a, b in self.shears:
            terms.append(EnergyTerm(self.stress(a, b), self.stress(a, b), shear_weight))
        return terms + (self.flood.energy if self.flood else [])
