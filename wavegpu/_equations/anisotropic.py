"""Hooke's law for any stiffness, on a staggered grid.

The stiffness is split in two parts, neither of which has a negative energy. The nodal part acts on the nodes. The
separate part is one modulus for each shear stress, where that stress lies. In a tilted medium the nodal part also acts
on the shear strains, which are interpolated to the nodes; the stresses return by the transpose (Igel et al. 1995). So
energy is conserved, at any contrast. Layered cells have a stiffness of their own where each shear stress lies, and the
separate part is taken from that.

The stiffness c[i, j] is indexed by the stresses' places in `Elastic.pairs`, and not in Voigt's order.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import combinations_with_replacement, product

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._equations.elastic import Elastic, Z
from wavegpu._equations.equation import EnergyTerm, FieldUpdate, Law, Material, UpdateState, drift
from wavegpu._equations.fields import directions_of
from wavegpu._equations.first_order import scratch_name
from wavegpu._equations.law import MaterialLookup, Modulus, StoredMaterial
from wavegpu._medium.medium import LOSS, SHEAR_LOSS, Medium, shear_loss_name, shear_modulus_name
from wavegpu._numerics.shear_split import separable_shear_moduli

Triangle = dict[tuple[int, int], Array]  # the entries (i, j) of a symmetric matrix with i <= j
Interpolations = tuple[tuple[str, int], ...]  # (input, axis)

KEPT_STRAIN = "."  # ends a stress's name to name its strain, where that is kept as a field
RETURNING = "'"  # ends the name of a scratch array when it holds a stress on its way back from the nodes


@dataclass(frozen=True)
class Anisotropic(Elastic):
    """The velocity-stress system with a general stiffness."""

    tilted: bool = False  # whether the stiffness couples a shear strain to other strains
    keeps_strains: bool = False  # whether the strains are fields, for the energy. That needs the passes of `tilted`

    name = "anisotropic elastic"

    @property
    def law(self) -> Law:
        return Law.TILTED if self.tilted else Law.ALIGNED

    @property
    def _nodal_count(self) -> int:
        """How many of the strains the nodal part acts on."""
        return len(self.pairs if self.tilted else self.normals)

    @property
    def _nodal_entries(self) -> list[tuple[int, int]]:
        """The upper triangle of the nodal part."""
        return list(combinations_with_replacement(range(self._nodal_count), 2))

    def _compliance(self, a: int, b: int) -> StoredMaterial:
        """Return the inverse of the separate modulus of the shear stress (a, b)."""
        name = f"compliance {self.stress(a, b)}"
        return StoredMaterial(name) if self.layered else self._at_shear_stress(name, a, b)

    @cached_property
    def moduli(self) -> tuple[Modulus, ...]:
        """All of the stiffness relaxes as the shear modulus does. The P modulus adds the difference to the pressure."""
        moduli = []
        for i, j in self._nodal_entries:
            pairs = ((i, j),) if i == j else ((i, j), (j, i))
            moduli.append(Modulus(pairs, StoredMaterial(f"c{i}{j}"), StoredMaterial(SHEAR_LOSS)))
        if self.relaxation and self.in_plane:
            all_normals = tuple(product(self.normals, self.normals))
            moduli.append(Modulus(all_normals, StoredMaterial("modulus"), StoredMaterial(LOSS)))
            moduli.append(Modulus(all_normals, StoredMaterial("modulus", factor=-1), StoredMaterial(SHEAR_LOSS)))
        for slot, (a, b) in enumerate(self.shears, self._nodal_count):
            separate_modulus = partial(_inverse, self._compliance(a, b))
            moduli.append(Modulus(((slot, slot),), separate_modulus, StoredMaterial(SHEAR_LOSS, (a, b))))
        return tuple(moduli)

    @property
    def slots(self) -> tuple[str, ...]:
        """The normal stresses, then in a tilted medium the shear stresses on the nodes, then the shear stresses."""
        normal_count = len(self.normals)
        nodal_shears = self.stresses[normal_count : self._nodal_count]
        on_nodes = [scratch_name(name, 0, on_nodes=self.axes) for name in nodal_shears]
        return (*self.stresses[:normal_count], *on_nodes, *self.stresses[normal_count:])

    @property
    def _solid_passes(self) -> tuple[tuple[FieldUpdate, ...], tuple[FieldUpdate, ...]]:
        velocity_passes, (stress_pass,) = super()._solid_passes
        if self.tilted:
            return velocity_passes, self._tilted_stress_passes(stress_pass)
        return velocity_passes, (replace(stress_pass, kernel="AlignedStress"),)

    def _tilted_stress_passes(self, isotropic: FieldUpdate) -> tuple[FieldUpdate, ...]:
        """Return the passes that take the place of the one isotropic pass over the stresses.

        A shear strain (a, b) moves to the nodes along a and then along b. Its stress returns along b and then along a.
        """
        normal_count = len(self.normals)
        stresses = isotropic.outputs
        strains = tuple(scratch_name(name, index) for index, name in enumerate(stresses))
        normal_strains, shear_strains = strains[:normal_count], strains[normal_count:]

        # The arrays of the normal strains serve again for the shear stresses on the nodes, if there are enough.
        first_nodal = 0 if normal_count >= len(self.shears) else len(strains) + len(self.shears)
        going = self._moved_shears(len(strains), axes_on_nodes=1)
        nodal = self._moved_shears(first_nodal, axes_on_nodes=2)
        returning = tuple(name + RETURNING for name in going)

        first_axes = [a for a, _ in self.shears]
        second_axes = [b for _, b in self.shears]

        def interpolating(kernel: str, inputs: Sequence[str], axes: Sequence[int]) -> FieldUpdate:
            """Return a pass that moves each of its inputs by half a cell along its axis."""
            moves = tuple(zip(inputs, axes, strict=True))
            rates = partial(_interpolated, moves)
            return FieldUpdate(kernel, tuple(inputs), (), isotropic.materials, (), rates, interpolations=moves)

        strain_pass = replace(
            isotropic,
            kernel="Strains",
            outputs=(),
            rates=self._solid_strain_rates,
            scratch_outputs=strains,
            relaxed_strains=0,
        )
        towards_nodes = replace(interpolating("TowardsNodes", shear_strains, first_axes), scratch_outputs=going)
        normal_pass = interpolating("NormalStress", going, second_axes)
        normal_pass = replace(
            normal_pass,
            outputs=stresses[:normal_count],
            rates=partial(self._nodal_stress_rates, normal_strains, normal_pass.interpolations),
            relaxed_strains=len(strains),
            scratch_outputs=nodal,
            pointwise_inputs=normal_strains,
        )
        from_nodes = replace(interpolating("FromNodes", nodal, second_axes), scratch_outputs=returning)
        shear_pass = interpolating("ShearStress", returning, first_axes)
        shear_pass = replace(
            shear_pass,
            outputs=stresses[normal_count:],
            rates=partial(self._shear_stress_rates, shear_strains, shear_pass.interpolations),
            relaxed_strains=len(self.shears),
            pointwise_inputs=shear_strains,
        )
        strain_drifts = []
        if self.keeps_strains:
            strain_drifts = [drift(rate, name + KEPT_STRAIN) for rate, name in zip(strains, stresses, strict=True)]
        return (strain_pass, *strain_drifts, towards_nodes, normal_pass, from_nodes, shear_pass)

    def _moved_shears(self, first_index: int, axes_on_nodes: int) -> tuple[str, ...]:
        """Return scratch names for the shears, when they are on the nodes along the first one or two of their axes."""
        names = [self.stress(a, b) for a, b in self.shears]
        return tuple(
            scratch_name(name, index, on_nodes=directions_of(name)[:axes_on_nodes])
            for index, name in enumerate(names, first_index)
        )

    def _within_solid(self, state: UpdateState, shears: list[Array]) -> list[Array]:
        """Return a value for each shear stress, set to zero beside a fluid, where slip is no strain of the solid."""
        return [
            shear * np.isfinite(self._compliance(a, b)(state))
            for shear, (a, b) in zip(shears, self.shears, strict=True)
        ]

    def _solid_strain_rates(self, state: UpdateState) -> list[Array]:
        rates = self._strain_rates(state)
        normal_count = len(self.normals)
        return rates[:normal_count] + self._within_solid(state, rates[normal_count:])

    def _nodal_stress_rates(
        self, normal_strains: Sequence[str], to_nodes: Interpolations, state: UpdateState
    ) -> list[Array]:
        """Return the stress rates of the nodal part. The shear stresses' are weighted for their way back."""
        rates = self.apply_law(state, [*map(state.value, normal_strains), *_interpolated(to_nodes, state)])
        normal_count = len(normal_strains)
        return rates[:normal_count] + [state.thickness(Z, Z) * rate for rate in rates[normal_count:]]

    def _shear_stress_rates(
        self, shear_strains: Sequence[str], from_nodes: Interpolations, state: UpdateState
    ) -> list[Array]:
        """Return each shear stress's rate: that of its separate modulus, plus that which returns from the nodes."""
        separate_rates = self.apply_law(state, [*map(state.value, shear_strains)], first_slot=self._nodal_count)
        nodal_rates = self._within_solid(state, _interpolated(from_nodes, state))
        return [
            separate + nodal / state.thickness(a, b)
            for separate, nodal, (a, b) in zip(separate_rates, nodal_rates, self.shears, strict=True)
        ]

    @property
    def materials(self) -> Mapping[str, Material]:
        split_stiffness = lru_cache(1)(self._split_stiffness)  # all its entries are asked for in a row

        def entry(name: str, medium: Medium) -> Array:
            return split_stiffness(medium)[name]

        names = [self._compliance(a, b).name for a, b in self.shears]
        names += [f"c{i}{j}" for i, j in self._nodal_entries]
        materials: dict[str, Material] = self._densities
        materials |= {name: partial(entry, name) for name in names}
        if self.relaxation:
            materials[LOSS] = lambda medium: medium.extra(LOSS)
            materials[SHEAR_LOSS] = lambda medium: medium.extra(SHEAR_LOSS)
            materials["modulus"] = self._unrelaxed_p_modulus
        return materials

    def _stiffening(self, medium: Medium, loss: str) -> Array:
        """Return a modulus at infinite frequency over that at the reference frequency, for the loss of this name."""
        return self.relaxation.speedup(medium.extra(loss)) ** 2 if self.relaxation else np.ones(())

    def _unrelaxed_p_modulus(self, medium: Medium) -> Array:
        return medium.modulus * self._stiffening(medium, LOSS) * (1 - medium.on_surface)

    def _unrelaxed_stiffness(self, medium: Medium) -> Triangle:
        """Return the stiffness at infinite frequency: the nodal part's entries, and each shear stress's diagonal."""
        normal_count = len(self.normals)
        stiffness = medium.stiffness(self.ndim)
        stiffening = self._stiffening(medium, SHEAR_LOSS)
        extra_bulk = medium.modulus * (self._stiffening(medium, LOSS) - stiffening) if self.relaxation else 0
        directions = [directions_of(self.stress(a, b)) for a, b in self.pairs]
        shear_diagonal = [(i, i) for i in range(normal_count, len(directions))]
        return {
            (i, j): stiffness[directions[i] + directions[j]] * stiffening + (extra_bulk if j < normal_count else 0)
            for i, j in dict.fromkeys(self._nodal_entries + shear_diagonal)
        }

    def _sampled_shear_modulus(self, medium: Medium, a: int, b: int) -> Array:
        """Return the separate modulus that layered cells have where a shear stress lies, at infinite frequency."""
        axes = directions_of(self.stress(a, b))
        return medium.extras[shear_modulus_name(axes)] * self._stiffening(medium, shear_loss_name(axes))

    def _split_stiffness(self, medium: Medium) -> dict[str, Array]:
        """Return the compliances of the separate part and the entries of the nodal part, by their materials' names."""
        normal_count = len(self.normals)
        solid = medium.vs > 0
        c = self._unrelaxed_stiffness(medium)
        if self.tilted:
            separate = separable_shear_moduli(c, normal_count, solid, medium.extras)
        else:
            separate = {i: c[i, i] for i in range(normal_count, len(self.pairs))}
        c |= {(i, i): c[i, i] - modulus for i, modulus in separate.items()}
        c = {(i, j): entry for (i, j), entry in c.items() if j < self._nodal_count}
        if normal_count and np.any(medium.on_surface):  # there szz = 0, which eliminates the strain along z
            c = {(i, j): entry - c[Z, i] * c[Z, j] / c[Z, Z] * medium.on_surface for (i, j), entry in c.items()}
        if self.layered:
            separate = {i: self._sampled_shear_modulus(medium, *self.pairs[i]) for i in separate}
        with np.errstate(divide="ignore"):
            materials = {
                self._compliance(*self.pairs[i]).name: 1 / (modulus * solid) for i, modulus in separate.items()
            }
        materials |= {f"c{i}{j}": entry for (i, j), entry in c.items()}
        return {name: np.broadcast_to(material, solid.shape) for name, material in materials.items()}

    @property
    def energy(self) -> list[EnergyTerm]:
        """The kinetic energy, plus half of each stress times its strain."""

        def half(medium: Medium) -> Array:
            return 0 * medium.rho + 0.5

        of_strains = [EnergyTerm(name, name + KEPT_STRAIN, half) for name in self.stresses]
        return self.kinetic_energy + of_strains + (self.flood.energy if self.flood else [])


def _inverse(compliance: StoredMaterial, materials: MaterialLookup) -> Array:
    return 1 / compliance(materials)


def _interpolated(interpolations: Interpolations, state: UpdateState) -> list[Array]:
    return [state.midway(name, axis) for name, axis in interpolations]
