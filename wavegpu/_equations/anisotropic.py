"""Hooke's law for any stiffness, on a staggered grid.

The stiffness is split in two, neither of which has a negative energy. One acts on the nodes. The other is a modulus
for each shear stress, where that lies. In a tilted medium the first also acts on the shear strains, which are
interpolated to the nodes; the stresses return by the transpose (Igel et al. 1995). So energy is conserved, at any
contrast.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import combinations, combinations_with_replacement, product

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._equations.elastic import Elastic
from wavegpu._equations.equation import EnergyTerm, FieldUpdate, Law, Material, UpdateState, drift
from wavegpu._equations.first_order import density, passing
from wavegpu._equations.law import Materials, Modulus, Stored
from wavegpu._medium.medium import LOSS, SHEAR_LOSS, Medium


@dataclass(frozen=True)
class Anisotropic(Elastic):
    tilted: bool = False
    keeps_strains: bool = False  # for the energy. It needs the passes of a tilted medium

    name = "anisotropic elastic"

    @property
    def law(self) -> Law:
        return Law.TILTED if self.tilted else Law.ALIGNED

    @property
    def _coupled(self) -> int:
        """How many of the strains act on the nodes."""
        return len(self.pairs if self.tilted else self.normals)

    def _compliance(self, a: int, b: int) -> Stored:
        """Of a shear stress's own modulus."""
        return self._beside(f"compliance {self.stress(a, b)}", a, b)

    @cached_property
    def moduli(self) -> tuple[Modulus, ...]:
        """All of the stiffness relaxes as the shear modulus does. The P modulus adds the difference to the pressure."""
        found = [
            Modulus(tuple(dict.fromkeys([(i, j), (j, i)])), Stored(f"c{i}{j}"), Stored(SHEAR_LOSS))
            for i, j in combinations_with_replacement(range(self._coupled), 2)
        ]
        for sign, loss in ((1, LOSS), (-1, SHEAR_LOSS)) if self.relaxation and self.in_plane else ():
            found.append(
                Modulus(tuple(product(self.normals, self.normals)), Stored("modulus", factor=sign), Stored(loss))
            )
        for slot, pair in enumerate(self.shears, self._coupled):
            found.append(Modulus(((slot, slot),), partial(_inverse, self._compliance(*pair)), Stored(SHEAR_LOSS, pair)))
        return tuple(found)

    @property
    def slots(self) -> tuple[str, ...]:
        count = len(self.normals)
        on_nodes = (passing(name, 0, *self.axes) for name in self.stresses[count : self._coupled])
        return (*self.stresses[:count], *on_nodes, *self.stresses[count:])

    def _within_solid(self, f: UpdateState, shears: list[Array]) -> list[Array]:
        """Zero beside a fluid. The slip there is no strain of the solid's."""
        return [own * np.isfinite(self._compliance(*pair)(f)) for own, pair in zip(shears, self.shears, strict=True)]

    @property
    def passes(self) -> tuple[tuple[FieldUpdate, ...], tuple[FieldUpdate, ...]]:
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

        def midway(names: tuple[str, ...], which: int, f: UpdateState) -> list[Array]:
            return [f.midway(*own) for own in along(names, which)]

        def measured(f: UpdateState) -> list[Array]:
            found = self._strains(f)
            return found[:count] + self._within_solid(f, found[count:])

        def on_nodes(f: UpdateState) -> list[Array]:
            rates = self.responses(f, [*map(f.value, strains[:count]), *midway(going, 1, f)])
            return rates[:count] + [f.thickness(0, 0) * rate for rate in rates[count:]]

        def shear_rates(f: UpdateState) -> list[Array]:
            own = self.responses(f, [*map(f.value, strains[count:])], len(strains))
            returned = self._within_solid(f, midway(returning, 0, f))
            return [a + b / f.thickness(*pair) for a, b, pair in zip(own, returned, shears, strict=True)]

        def step(kernel: str, inputs: tuple[str, ...], which: int, scratch_outputs: tuple[str, ...]) -> FieldUpdate:
            update = FieldUpdate(
                kernel, inputs, (), whole.materials, (), partial(midway, inputs, which), scratch_outputs=scratch_outputs
            )
            return replace(update, interpolations=along(inputs, which))

        normal = replace(step("NormalStress", going, 1, shares), rates=on_nodes, pointwise_inputs=strains[:count])
        shear = replace(step("ShearStress", returning, 0, ()), rates=shear_rates, pointwise_inputs=strains[count:])
        return (velocity,), (
            replace(whole, kernel="Strains", outputs=(), rates=measured, scratch_outputs=strains, relaxed_strains=0),
            *(drift(rate, name + ".") for rate, name in zip(strains, stresses, strict=True) if self.keeps_strains),
            step("TowardsNodes", strains[count:], 0, going),
            replace(normal, outputs=stresses[:count], relaxed_strains=len(strains)),
            step("FromNodes", shares, 1, returning),
            replace(shear, outputs=stresses[count:], relaxed_strains=len(shears)),
        )

    @property
    def materials(self) -> Mapping[str, Material]:
        names = [self._compliance(*pair).name for pair in self.shears]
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
        count, solid, stiffness = len(self.normals), medium.vs > 0, medium.stiffness(self.ndim)
        shear, names = self._stiffening(medium, SHEAR_LOSS), [self.stress(*pair)[1:] for pair in self.pairs]
        bulk = medium.modulus * (self._stiffening(medium, LOSS) - shear) if self.relaxation else 0
        upper = [*combinations_with_replacement(range(self._coupled), 2), *((n, n) for n in range(count, len(names)))]
        c = {
            (i, j): stiffness[names[i] + names[j]] * shear + (bulk if j < count else 0) for i, j in dict.fromkeys(upper)
        }
        moduli = (
            separable_shear_moduli(c, count, solid) if self.tilted else {n: c[n, n] for n in range(count, len(names))}
        )
        c |= {(n, n): c[n, n] - own for n, own in moduli.items()}
        c = {(i, j): own for (i, j), own in c.items() if j < self._coupled}
        if count and np.any(medium.on_surface):  # where szz is zero
            c = {(i, j): own - c[0, i] * c[0, j] / c[0, 0] * medium.on_surface for (i, j), own in c.items()}
        with np.errstate(divide="ignore"):
            found = {self._compliance(*self.pairs[n]).name: 1 / (own * solid) for n, own in moduli.items()}
        found |= {f"c{i}{j}": own for (i, j), own in c.items()}
        return {name: np.broadcast_to(own, solid.shape) for name, own in found.items()}

    @property
    def energy(self) -> list[EnergyTerm]:
        kinetic = super().energy[: len(self.velocity_axes)]
        return kinetic + [EnergyTerm(name, name + ".", lambda medium: 0 * medium.rho + 0.5) for name in self.stresses]


def _inverse(compliance: Stored, materials: Materials) -> Array:
    return 1 / compliance(materials)


def separable_shear_moduli(c: Mapping[tuple[int, int], Array], count: int, solid: Array) -> dict[int, Array]:
    """As much of each shear modulus as can be taken out of an upper triangle, and leave no negative energy."""
    rest = {(i, j): np.where(solid, own, i == j) for (i, j), own in c.items()}
    for k in range(count):
        rest = {(i, j): own - rest[k, i] * rest[k, j] / rest[k, k] for (i, j), own in rest.items() if i > k}
    moduli = {i: np.maximum(own, 1e-30) for (i, j), own in rest.items() if i == j}
    # A bound on the least eigenvalue with those scaled to 1. Unlike the eigenvalue, it is smooth where two are equal.
    likeness = sum(rest[i, j] ** 2 / moduli[i] / moduli[j] for i, j in combinations(moduli, 2))
    share = 1 - np.sqrt(2 * (1 - 1 / len(moduli)) * (likeness + 1e-4))
    return {i: own * np.maximum(share, 1e-6) * solid for i, own in moduli.items()}
