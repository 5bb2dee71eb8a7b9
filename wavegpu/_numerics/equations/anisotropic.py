"""Hooke's law for any stiffness, on a staggered grid.

The stiffness is split in two, neither of which has a negative energy. One acts on the nodes. The other is a modulus
for each shear stress, where that lies. In a tilted medium the first also acts on the shear strains, which are
interpolated to the nodes; the stresses return by the transpose (Igel et al. 1995). So energy is conserved, at any
contrast.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import combinations_with_replacement

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._numerics.anisotropy import eigenvalues
from wavegpu._numerics.equations.elastic import BELOW, Elastic
from wavegpu._numerics.equations.equation import EnergyTerm, Fields, Material, Update, drift
from wavegpu._numerics.equations.first_order import density, passing
from wavegpu._numerics.medium import LOSS, SHEAR_LOSS, Medium


@dataclass(frozen=True)
class Anisotropic(Elastic):
    tilted: bool = False
    keeps_strains: bool = False  # for the energy. It needs the passes of a tilted medium

    name = "anisotropic elastic"

    @property
    def law(self) -> int:
        return 1 + self.tilted

    @property
    def _coupled(self) -> int:
        """How many of the strains act on the nodes."""
        return len(self.pairs if self.tilted else self.normals)

    def _compliance(self, a: int, b: int) -> str:
        return f"compliance {self.stress(a, b)}" + BELOW * (self.sampled_between and a == 0)

    def _strains(self, f: Fields) -> list[Array]:
        for velocity in self.velocities:
            f.measure_friction(velocity)
        return [self.strain(f, a, b) for a, b in self.pairs]

    def _on_nodes(self, f: Fields, strains: list[Array]) -> list[Array]:
        """All of the stiffness relaxes as the shear modulus does. The P modulus adds the difference to the pressure."""
        pressure = np.zeros((), f.material("rho").dtype)
        for slot in range(len(strains)) if self.relaxation else ():
            assert self.relaxation
            memories = f.relax(slot, strains[slot])
            part = self.relaxation.mixed(f.material(SHEAR_LOSS), memories)
            strains[slot] = strains[slot] + part
            if slot in self.normals:
                pressure = pressure + f.material("modulus") * (self.relaxation.mixed(f.material(LOSS), memories) - part)
        return [
            sum(
                (f.material(f"c{min(i, j)}{max(i, j)}") * e for j, e in enumerate(strains)),
                pressure * (i in self.normals),
            )
            for i in range(len(strains))
        ]

    def _own(self, f: Fields, number: int, strain: Array) -> Array:
        a, b = self.shears[number]
        if self.relaxation:
            memories = f.relax(self._coupled + number, strain)
            strain = strain + self.relaxation.mixed(f.material(SHEAR_LOSS, a, b), memories)
        return strain / self._mean_compliance(f, a, b)

    def _mean_compliance(self, f: Fields, a: int, b: int) -> Array:
        name = self._compliance(a, b)
        return f.material(name, *((b,) if name.endswith(BELOW) else (a, b)))

    def _within_solid(self, f: Fields, shears: list[Array]) -> list[Array]:
        """Zero beside a fluid. The slip there is no strain of the solid's."""
        return [
            own * np.isfinite(self._mean_compliance(f, *pair)) for own, pair in zip(shears, self.shears, strict=True)
        ]

    def stress_rate(self, f: Fields) -> list[Array]:
        strains, count = self._strains(f), len(self.normals)
        return self._on_nodes(f, strains[:count]) + [self._own(f, n, e) for n, e in enumerate(strains[count:])]

    @property
    def passes(self) -> tuple[tuple[Update, ...], tuple[Update, ...]]:
        velocity, whole = super().passes[0][0], replace(super().passes[1][0], kernel="AlignedStress")
        if not self.tilted:
            return (velocity,), (whole,)
        count, shears, stresses = len(self.normals), self.shears, whole.outputs
        strains = tuple(passing(name, slot) for slot, name in enumerate(stresses))

        def moved(start: int, axes: int) -> tuple[str, ...]:
            """The shears' names, on the nodes along so many of their axes."""
            pairs = enumerate(shears, start)
            return tuple(passing(self.stress(*pair), n, *(self.axes[a] for a in pair[:axes])) for n, pair in pairs)

        # The normal strains' arrays serve again for the nodes' shares, if there are enough.
        going, shares = moved(len(strains), 1), moved(0 if count >= len(shears) else len(strains) + len(shears), 2)
        returning = tuple(name + "'" for name in going)

        def along(names: tuple[str, ...], which: int) -> tuple[tuple[str, int], ...]:
            return tuple((name, pair[which]) for name, pair in zip(names, shears, strict=True))

        def midway(names: tuple[str, ...], which: int, f: Fields) -> list[Array]:
            return [f.midway(*own) for own in along(names, which)]

        def measured(f: Fields) -> list[Array]:
            found = self._strains(f)
            return found[:count] + self._within_solid(f, found[count:])

        def on_nodes(f: Fields) -> list[Array]:
            rates = self._on_nodes(f, [*map(f.value, strains[:count]), *midway(going, 1, f)])
            return rates[:count] + [f.thickness(0, 0) * rate for rate in rates[count:]]

        def shear_rates(f: Fields) -> list[Array]:
            returned = enumerate(self._within_solid(f, midway(returning, 0, f)))
            return [self._own(f, n, f.value(strains[count + n])) + own / f.thickness(*shears[n]) for n, own in returned]

        def step(kernel: str, inputs: tuple[str, ...], which: int, leaves: tuple[str, ...]) -> Update:
            update = Update(kernel, inputs, (), whole.materials, (), partial(midway, inputs, which), leaves=leaves)
            return replace(update, interpolations=along(inputs, which))

        normal = replace(step("NormalStress", going, 1, shares), rates=on_nodes, takes=strains[:count])
        shear = replace(step("ShearStress", returning, 0, ()), rates=shear_rates, takes=strains[count:])
        return (velocity,), (
            replace(whole, kernel="Strains", outputs=(), rates=measured, leaves=strains, relaxes=0),
            *(drift(rate, name + ".") for rate, name in zip(strains, stresses, strict=True) if self.keeps_strains),
            step("TowardsNodes", strains[count:], 0, going),
            replace(normal, outputs=stresses[:count], relaxes=len(strains)),
            step("FromNodes", shares, 1, returning),
            replace(shear, outputs=stresses[count:], relaxes=len(shears)),
        )

    @property
    def materials(self) -> Mapping[str, Material]:
        names = [self._compliance(*pair) for pair in self.shears]
        names += [f"c{i}{j}" for i, j in combinations_with_replacement(range(self._coupled), 2)]
        law = lru_cache(1)(self._split)
        found = {name: partial(lambda name, medium: law(medium)[name], name) for name in names}
        losses = {name: partial(lambda name, medium: medium.extra(name), name) for name in (LOSS, SHEAR_LOSS)}
        return {"rho": density, **found, **(losses | {"modulus": self._relaxing} if self.relaxation else {})}

    def _stiffening(self, medium: Medium, loss: str) -> Array:
        return self.relaxation.speedup(medium.extra(loss)) ** 2 if self.relaxation else np.ones(())

    def _relaxing(self, medium: Medium) -> Array:
        return medium.modulus * self._stiffening(medium, LOSS) * (1 - medium.on_surface)

    def _split(self, medium: Medium) -> dict[str, Array]:
        count, solid = len(self.normals), medium.vs > 0
        shear = self._stiffening(medium, SHEAR_LOSS)
        c = medium.stiffness(self.ndim).matrix([self.stress(*pair)[1:] for pair in self.pairs]) * shear[..., None, None]
        c = np.array(np.broadcast_to(c, (*solid.shape, *c.shape[-2:])))
        c[..., :count, :count] += (medium.modulus * (self._stiffening(medium, LOSS) - shear))[..., None, None]
        moduli = _unbound_shear(c, count, solid) if self.tilted else np.diagonal(c, 0, -2, -1)[..., count:].copy()
        c[..., range(count, len(self.pairs)), range(count, len(self.pairs))] -= moduli
        if count and np.any(medium.on_surface):  # where szz is zero
            c -= c[..., :1] * c[..., :1, :] / c[..., :1, :1] * np.asarray(medium.on_surface)[..., None, None]
        with np.errstate(divide="ignore"):
            found = {self._compliance(*pair): 1 / (moduli[..., n] * solid) for n, pair in enumerate(self.shears)}
        return found | {f"c{i}{j}": c[..., i, j] for i, j in combinations_with_replacement(range(self._coupled), 2)}

    @property
    def energy(self) -> list[EnergyTerm]:
        kinetic = super().energy[: len(self.motions)]
        return kinetic + [EnergyTerm(name, name + ".", lambda medium: 0 * medium.rho + 0.5) for name in self.stresses]


def _unbound_shear(c: Array, count: int, solid: Array) -> Array:
    """(cell..., shear): as much of each shear modulus as can be taken out, and leave no negative energy."""
    rest = np.where(solid[..., None, None], c, np.eye(c.shape[-1]))
    for _ in range(count):
        rest = rest[..., 1:, 1:] - rest[..., 1:, :1] * rest[..., :1, 1:] / rest[..., :1, :1]
    moduli, size = np.maximum(np.diagonal(rest, 0, -2, -1), 1e-30), rest.shape[-1]
    likeness = np.zeros((*solid.shape, 3, 3)) + np.eye(3)
    likeness[..., :size, :size] = rest / np.sqrt(moduli[..., None] * moduli[..., None, :])
    return moduli * (np.maximum(eigenvalues(likeness)[0], 1e-6) * solid)[..., None]
