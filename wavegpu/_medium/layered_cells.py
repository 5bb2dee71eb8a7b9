"""The medium of a staggered grid whose cells are each a stack of layers (Schoenberg and Muir 1989).

A cell that an interface cuts is softer across it than along it, and in a fluid it is heavier. No isotropic mean has
that, and the error of one falls only as fast as the spacing. The density and the shear moduli are averaged where the
velocities and the shear stresses lie, and are kept as extras of the node before them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import combinations_with_replacement

import numpy as np

from wavegpu._basics.traced import plain
from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.model import Model
from wavegpu._medium.floors import LEAST_MODULUS_OVER_MU, floor_of, nearest_outside
from wavegpu._medium.jump_steps import shifted
from wavegpu._medium.lattices import NODES, Averager, AxisPairs, Lattice
from wavegpu._medium.medium import SHEAR_LOSS, Medium, density_name, shear_loss_name, shear_modulus_name
from wavegpu._numerics import anisotropy, laminates
from wavegpu._numerics.arrays import cell_by_cell, compact, is_constant
from wavegpu._numerics.shear_split import separable_shear_moduli
from wavegpu._numerics.sinc import Sinc

# In a fluid the softness may ring this much further down than `floor_of` allows. Around a body that is ten times as
# stiff as its host, that takes the misfit from 0.95% to 0.65%. A solid would gain nothing, and lose some of its step.
FLUID_UNDERSHOOT = 0.85
LEEWAY = 1.05  # by which a shear modulus may exceed those of the nodes around it, for which the time step is made
FAINT_STRUCTURE = 1e-6  # where the structure tensor is well below this, the layers count as level
SQUARINGS = 3  # of that tensor, which leave little but its principal axis

Extras = dict[str, Array]


@dataclass(frozen=True)
class LayeredCells:
    """What an equation needs of layered cells. Directions are the letters of axes, and in 2-D y is across the plane."""

    ndim: int
    sinc: Sinc  # the low-pass of the means
    motions: str  # the direction of each velocity
    strains: tuple[str, ...]  # the two directions of each of a solid's strains, the normal ones first
    dips: bool  # whether any layers are other than level
    is_tilted: bool  # whether the equation couples the shear strains to others

    @property
    def bytes_per_cell(self) -> int:
        """About the most memory that making them takes, in single precision."""
        lattices = 1 + len(self._shears)
        return 4 * (10 + 2 * len(self.motions) + (7 * lattices + 3 * self.ndim**2 * self.dips) * bool(self.strains))

    def medium(self, model: Model, averager: Averager, isotropic: Medium) -> Medium:
        """Return the layered cells of a model. The fluids, the losses and any anisotropy are those of `isotropic`.

        That is the medium which the plain means give on the same nodes.
        """
        samples = Medium.of(model.vp, model.vs, model.rho)
        has_solid = bool(compact(plain(samples.vs)).any())
        places = [self._lattice(direction) for direction in self.motions]
        rho = averager.means(samples.rho, {NODES, *places}, floor_of(model, "rho", samples.rho))
        extras = {**isotropic.extras, **self._neutral(rho[NODES])}
        extras |= {density_name(self._axis(a)): rho[self._lattice(a)] for a in self.motions if self._lattice(a)}
        if has_solid:
            modulus, compliance, of_solid = self._solid(model, samples, averager, isotropic)
            return replace(Medium.from_moduli(modulus, compliance, rho[NODES]), extras=extras | of_solid)
        softness = 1 / samples.modulus
        modulus = 1 / averager.means(softness, [NODES], FLUID_UNDERSHOOT * floor_of(model, "softness", softness))[NODES]
        if not is_constant(samples.rho):
            extras |= self._densities_of_a_fluid(samples.rho, averager, rho)
        return replace(
            Medium.of(np.sqrt(modulus / rho[NODES]), rho=rho[NODES]), extras=extras | self._shear_losses(isotropic)
        )

    def of_uniform(self, medium: Medium) -> Medium:
        """Return the layered cells of a medium that is the same everywhere."""
        extras = {**medium.extras, **self._neutral(medium.rho), **self._shear_losses(medium)}
        extras |= {density_name(self._axis(a)): medium.rho for a in self.motions if self._lattice(a)}
        layered = replace(medium, extras=extras)
        one_cell = layered.map(compact)
        for strain in self._shears:
            modulus = self._separate_modulus(strain, one_cell.modulus, one_cell.mu, **one_cell.extras)
            extras[shear_modulus_name(strain)] = np.broadcast_to(modulus.astype(medium.vp.dtype), medium.vp.shape)
        return layered

    # The lattices.

    def _axis(self, direction: str) -> int:
        return axis_names(self.ndim).ljust(3, "y").index(direction)

    def _lattice(self, directions: str) -> Lattice:
        """Return where a velocity or a shear strain of these directions lies."""
        return tuple(sorted(axis for axis in map(self._axis, directions) if axis < self.ndim))

    @property
    def _shears(self) -> list[str]:
        return [strain for strain in self.strains if strain[0] != strain[1]]

    def _neutral(self, like: Array) -> Extras:
        """Return a solid's extras for cells that have no layers and no shear stiffness, as broadcast constants."""
        if not self.strains:
            return {}
        zero, one = (np.broadcast_to(like.dtype.type(constant), like.shape) for constant in (0, 1))
        pairs = combinations_with_replacement(axis_names(self.ndim), 2)
        normals = {laminates.normal_name(a + b): one if a + b == "zz" else zero for a, b in pairs}
        return normals | dict.fromkeys([*laminates.EXCESSES, *map(shear_modulus_name, self._shears)], zero)

    def _normals(self, values: Array, averager: Averager) -> Extras:
        """Return the components of n n^T on the nodes by name, for the normal n of the layers in some samples."""
        if not self.dips or is_constant(values):
            return {}
        names = axis_names(self.ndim)
        projection = _principal_projection(averager.structure_tensor(values), self.ndim)
        return {laminates.normal_name(names[a] + names[b]): entry for (a, b), entry in projection.items()}

    # A fluid.

    def _densities_of_a_fluid(self, samples: Array, averager: Averager, means: Mapping[Lattice, Array]) -> Extras:
        """Return the density for each velocity: the plain mean across the layers, and the harmonic one along them.

        An oblique layer also lets the pressure's gradient along one axis drive the flow along another. That is left
        out, which costs no accuracy around a body with 2.5 times the density of its host.
        """
        normals = self._normals(samples, averager)
        moving = [direction for direction in self.motions if self._lattice(direction)]
        buoyancies = averager.means(1 / samples, [self._lattice(direction) for direction in moving])
        densities = {}
        for direction in moving:
            lattice = self._lattice(direction)
            name = laminates.normal_name(2 * direction)
            across = _between_nodes(normals[name], lattice) if normals else float(direction == "z")
            densities[density_name(*lattice)] = 1 / (across / means[lattice] + (1 - across) * buoyancies[lattice])
        return densities

    # A solid.

    def _solid(
        self, model: Model, samples: Medium, averager: Averager, isotropic: Medium
    ) -> tuple[Array, Array, Extras]:
        """Return the P modulus and the shear compliance across the layers, on the nodes, and the layers' extras.

        The layers are those of the solid alone, whose samples are continued through any fluid.
        """
        lattices = {NODES, *map(self._lattice, self._shears)}
        least_softness = floor_of(model, "softness", 1 / samples.modulus)
        is_fluid = samples.vs == 0
        solid = samples[nearest_outside(is_fluid)] if is_fluid.any() else samples
        modulus, mu = solid.modulus, solid.mu
        softness = averager.means(1 / modulus, lattices, least_softness)
        compliance = averager.means(1 / mu, lattices)
        compliance = {at: np.maximum(compliance[at], LEAST_MODULUS_OVER_MU * softness[at]) for at in lattices}
        others = [
            averager.means(values, lattices) for values in (mu / modulus, laminates.plate_modulus(modulus, mu), mu)
        ]
        excesses = {
            at: laminates.excesses_of(softness[at], compliance[at], *(means.pop(at) for means in others))
            for at in lattices
        }
        normals = self._normals(mu, averager)
        level = {laminates.normal_name("zz"): np.ones((1,) * self.ndim, mu.dtype)}

        def separate_modulus(strain: str, at: Lattice, own_anisotropy: Mapping[str, Array]) -> Array:
            extras = {name: _between_nodes(entry, at) for name, entry in normals.items()} or level
            arrays = {"modulus": 1 / softness[at], "mu": 1 / compliance[at], **extras, **excesses[at], **own_anisotropy}
            return cell_by_cell(partial(self._separate_modulus, strain), arrays)

        is_solid = isotropic.vs > 0
        own_anisotropy = {name: values for name, values in isotropic.extras.items() if name in anisotropy.NAMES}
        stiffest = (1 + np.maximum(excesses[NODES][laminates.ALONG], 0)) / compliance[NODES]
        extras = normals | {name: excess * is_solid for name, excess in excesses[NODES].items()}
        for strain in self._shears:
            at = self._lattice(strain)
            shear = np.minimum(separate_modulus(strain, at, {}), LEEWAY * _around(np.maximum, stiffest, at))
            if own_anisotropy:  # which is known only on the nodes
                softening = separate_modulus(strain, NODES, {}) / separate_modulus(strain, NODES, own_anisotropy)
                shear = shear / _between_nodes(softening, at)
            extras[shear_modulus_name(strain)] = shear * _around(np.logical_and, is_solid, at)

        on_nodes = (
            averager.means(1 / samples.modulus, [NODES], least_softness)[NODES] if is_fluid.any() else softness[NODES]
        )
        solid_compliance = np.maximum(compliance[NODES], LEAST_MODULUS_OVER_MU * on_nodes)
        return 1 / on_nodes, np.where(is_solid, solid_compliance, np.inf), extras | self._shear_losses(isotropic)

    def _shear_losses(self, isotropic: Medium) -> Extras:
        """Return the shear loss where each shear stress lies, as the kernels average it. It may be none."""
        if SHEAR_LOSS not in isotropic.extras:
            return {}
        loss = isotropic.extras[SHEAR_LOSS]
        return {shear_loss_name(strain): _between_nodes(loss, self._lattice(strain)) for strain in self._shears}

    def _separate_modulus(self, strain: str, modulus: Array, mu: Array, **extras: Array) -> Array:
        """Return the modulus that the equation applies to one shear strain alone."""
        stiffness = anisotropy.Stiffness(modulus, mu, extras, self.ndim)
        if not self.is_tilted:
            return stiffness[2 * strain]
        pairs = combinations_with_replacement(enumerate(self.strains), 2)
        triangle = {(i, j): stiffness[first + second] for (i, first), (j, second) in pairs}
        normal_count = len(self.strains) - len(self._shears)
        return separable_shear_moduli(triangle, normal_count, plain(mu) > 0, extras)[self.strains.index(strain)]


def _around(combine: Callable[[Array, Array], Array], on_nodes: Array, lattice: Lattice) -> Array:
    """Return the values of the nodes around each place of a lattice, combined in pairs."""
    return reduce(lambda values, axis: combine(values, shifted(values, axis, 1)), lattice, on_nodes)


def _between_nodes(on_nodes: Array, lattice: Lattice) -> Array:
    """Return the mean of the nodes around each place of a lattice."""
    return on_nodes if is_constant(on_nodes) else _around(lambda a, b: (a + b) / 2, on_nodes, lattice)


def _principal_projection(tensor: AxisPairs, ndim: int) -> AxisPairs:
    """Return n n^T for a tensor's principal axis n, or a mean of several where the tensor has no single one."""

    def with_unit_trace(entries: AxisPairs) -> AxisPairs:
        scale = 1 / reduce(np.add, (entries[a, a] for a in range(ndim)))
        return {pair: scale * entry for pair, entry in entries.items()}

    def entry_of_square(entries: AxisPairs, a: int, b: int) -> Array:
        return reduce(np.add, (entries[min(a, k), max(a, k)] * entries[min(b, k), max(b, k)] for k in range(ndim)))

    projection = with_unit_trace({**tensor, (0, 0): tensor[0, 0] + FAINT_STRUCTURE})
    for _ in range(SQUARINGS):
        projection = with_unit_trace({pair: entry_of_square(projection, *pair) for pair in projection})
    return projection
