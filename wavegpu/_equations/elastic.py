"""The velocity-stress system: rho v' = div(s) + f and s' = lambda div(v) I + mu (grad(v) + its transpose) - M'."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations, permutations, product
from types import EllipsisType

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import MOMENT_TENSOR
from wavegpu._equations.equation import EnergyTerm, FieldUpdate, Material, Observable, UpdateState, Wall
from wavegpu._equations.first_order import FirstOrder, buoyancy, density
from wavegpu._equations.law import Modulus, Stored
from wavegpu._equations.relaxation import SourceFilter
from wavegpu._equations.sources import Forcing, SourceTable
from wavegpu._medium.medium import LOSS, SHEAR_LOSS, Medium
from wavegpu._numerics.mirrors import EVEN, ODD

ON_HALF_ROWS = " on half rows"  # ends the name of a material that is sampled there


def surface_share(medium: Medium) -> Array:
    """On a free surface szz = 0, which turns this share of any other cause of szz into sxx and syy."""
    return medium.on_surface * medium.lam / medium.modulus


def p_loss(medium: Medium) -> Array:
    """On a free surface it is that of what remains of the P modulus, to first order."""
    own, rigidity = medium.extra(LOSS), medium.mu / medium.modulus
    return own + medium.on_surface * (1 - 2 * rigidity) / (1 - rigidity) * (medium.extra(SHEAR_LOSS) - own)


def shear_loss(medium: Medium) -> Array:
    """Times the compliance, in which form it can be averaged."""
    return medium.extra(SHEAR_LOSS) * np.where(medium.vs > 0, medium.compliance, 0)


def pressure_source_moment(medium: Medium, local: Medium, rows: Array | EllipsisType, ndim: int) -> Array:
    """Return the isotropic moment, per twice-integrated wavelet, whose pressure solves the scalar equation.

    `medium` is that of some cells, `local` that of the sources, and `rows` says which source acts on each cell.
    """
    return medium.bulk(ndim) / local.rho[rows] * ((local.modulus / local.bulk(ndim)) ** 2)[rows]


@dataclass(frozen=True)
class Elastic(FirstOrder):
    # Whether half rows have a shear modulus of their own. The nodes' mean costs a steep gradient several percent.
    sampled_between: bool = False
    # In 2-D: whether it has P and SV waves, and SH waves, which move along y.
    in_plane: bool = True
    across: bool = False

    name = "elastic"
    has_dissipation, stress_sign = True, 1

    @property
    def velocity_axes(self) -> tuple[int, ...]:
        return (*range(self.ndim * self.in_plane), *[2] * self.across)

    def stress(self, a: int, b: int) -> str:
        return f"s{self.axes[min(a, b)]}{self.axes[max(a, b)]}"

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The axes of each stress, in the kernels' order."""
        return [*((a, a) for a in self.normals), *self.shears]

    @property
    def normals(self) -> range:
        return range(self.ndim * self.in_plane)

    @property
    def shears(self) -> list[tuple[int, int]]:
        return [(a, b) for a, b in combinations(range(3), 2) if b in self.velocity_axes and (self.in_plane or b == 2)]

    def acceleration(self, f: UpdateState) -> list[Array]:
        """Newton's law."""
        axes = range(self.ndim)
        return [
            f.less_dissipation(v, buoyancy(f, a) * sum(f.derivative(self.stress(a, b), b) for b in axes))
            for a, v in zip(self.velocity_axes, self.velocities, strict=True)
        ]

    def strain(self, f: UpdateState, a: int, b: int) -> Array:
        """Its rate, with a <= b. A shear strain is the sum of two derivatives."""
        first = f.derivative(f"v{self.axes[b]}", a)
        return f.derivative(f"v{self.axes[a]}", b) + first if a < b < self.ndim else first

    def _strains(self, f: UpdateState) -> list[Array]:
        for velocity in self.velocities:
            f.measure_dissipation(velocity)
        return [self.strain(f, a, b) for a, b in self.pairs]

    def stress_rate(self, f: UpdateState) -> list[Array]:
        return self.responses(f, self._strains(f))

    def _beside(self, name: str, a: int, b: int) -> Stored:
        """A material where a shear stress lies."""
        return Stored(name + ON_HALF_ROWS, (b,)) if self.sampled_between and a == 0 else Stored(name, (a, b))

    @cached_property
    def moduli(self) -> tuple[Modulus, ...]:
        """Hooke's law. A normal stress is the P modulus times the dilatation, less 2 mu times the other normal strains.

        Between nodes mu is the harmonic mean, so it is zero beside a fluid.
        """

        def shear(pairs: tuple[tuple[int, int], ...], factor: int, compliance: Stored, loss: Stored) -> Modulus:
            return Modulus(pairs, lambda f: factor / compliance(f), lambda f: loss(f) / compliance(f))

        normals, nodes = self.normals, Stored("compliance")
        found = [
            Modulus(tuple(product(normals, normals)), lambda f: f.material("lambda") + 2 / nodes(f), Stored(LOSS)),
            shear(tuple(permutations(normals, 2)), -2, nodes, Stored(SHEAR_LOSS)),
        ] * self.in_plane
        for slot, (a, b) in enumerate(self.shears, len(normals)):
            found.append(shear(((slot, slot),), 1, self._beside("compliance", a, b), self._beside(SHEAR_LOSS, a, b)))
        return tuple(found)

    @property
    def passes(self) -> tuple[tuple[FieldUpdate, ...], tuple[FieldUpdate, ...]]:
        v, stresses = self.velocities, tuple(self.stress(*pair) for pair in self.pairs)
        both = list(product(self.velocity_axes, range(self.ndim)))
        of_stresses, of_velocities = (
            tuple((self.stress(a, b), b) for a, b in both),
            tuple((f"v{self.axes[a]}", b) for a, b in both),
        )
        moduli = tuple(self.materials)[1:]
        return (
            (FieldUpdate("ElasticVelocity", stresses, v, ("rho",), of_stresses, self.acceleration),),
            (
                FieldUpdate(
                    "ElasticStress", v, stresses, moduli, of_velocities, self.stress_rate, relaxed_strains=len(stresses)
                ),
            ),
        )

    @property
    def materials(self) -> Mapping[str, Material]:
        places = ("", *[ON_HALF_ROWS] * self.sampled_between)
        moduli: dict[str, Material] = {"lambda": lambda m: m.lam * (1 - surface_share(m))}
        moduli |= {"compliance" + place: lambda m: m.compliance for place in places}
        if self.relaxation:
            moduli |= {LOSS: p_loss} | {SHEAR_LOSS + place: shear_loss for place in places}
        return {"rho": density} | {name: partial(self._unrelaxed, material) for name, material in moduli.items()}

    def _unrelaxed(self, material: Material, medium: Medium) -> Array:
        return material(self.unrelaxed(medium))

    @property
    def pressure(self) -> Observable:
        return Observable({self.stress(a, a): -1 / self.ndim for a in range(self.ndim)})

    @property
    def source_kinds(self) -> tuple[str, ...]:
        return ("pressure", "explosion", *self.forces, MOMENT_TENSOR)

    def parity(self, field: str, axis: int, wall: Wall, fluid: bool) -> int:
        """A stress and the velocity that it drives have opposite parities, which is what conserves energy."""
        if fluid:  # the wall is an exact mirror
            return ODD if self._flips(field, axis) == (wall == "rigid") else EVEN
        if wall == "rigid":
            return EVEN if field[0] == "s" else ODD
        return ODD if field[0] == "s" and self.axes[axis] in field else EVEN

    def _stress_forcings(self, sources: SourceTable, local: Medium) -> list[Forcing]:
        is_pressure = sources.kind == "pressure"
        filters = SourceFilter.of_each(self.relaxation, local, self.ndim) if is_pressure else None
        forcing = partial(Forcing, order=-1 if is_pressure else 1, filters=filters)

        def glut(moment: Array, of_ratio: Array, medium: Medium, rows: Array) -> Array:
            size = pressure_source_moment(medium, local, rows, self.ndim) if is_pressure else 1.0
            return -size * (moment[rows] + of_ratio[rows] * medium.lam / medium.modulus)

        def shear(moment: Array, medium: Medium, rows: Array) -> Array:
            return -moment[rows] * (medium.vs > 0)  # nothing would ever take it out of a fluid again

        # Mzz is split into a strain along z alone, which is spread as szz is and so fades at a free surface, and a
        # rest in the horizontal stresses. Away from walls the two parts add up to what they were.
        forcings, vertical, none = [], sources.moment("z", "z"), np.zeros(len(sources))
        for a, b in self.pairs:
            field, moment = self.stress(a, b), sources.moment(self.axes[a], self.axes[b])
            if a != b:
                forcings.append(forcing(field, partial(shear, moment), acts=moment != 0))
            elif a == 0:
                forcings.append(forcing(field, partial(glut, moment, none)))
            else:
                forcings.append(forcing(field, partial(glut, moment, -vertical)))
                like_szz = partial(glut, none, vertical)
                forcings.append(forcing(field, like_szz, spread_like=self.stress(0, 0), acts=vertical != 0))
        return forcings

    @property
    def energy(self) -> list[EnergyTerm]:
        def shear(medium: Medium) -> Array:
            return np.where(medium.vs > 0, medium.compliance, 0) / 2  # a fluid holds no shear stress

        def normal(same: bool) -> Callable[[Medium], Array]:
            return lambda m: 0.5 / (self.ndim**2 * m.bulk(self.ndim)) + (same - 1 / self.ndim) * shear(m) / 2

        terms = super().energy
        for a, b in product(self.normals, repeat=2):
            terms.append(EnergyTerm(self.stress(a, a), self.stress(b, b), normal(a == b)))
        return terms + [EnergyTerm(self.stress(a, b), self.stress(a, b), shear) for a, b in self.shears]
