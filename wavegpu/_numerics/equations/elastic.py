"""The velocity-stress system: rho v' = div(s) + f and s' = lambda div(v) I + mu (grad(v) + its transpose) - M'."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations, product

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import MOMENT_TENSOR, Source
from wavegpu._numerics.equations.equation import EnergyTerm, Fields, Forcing, Material, Reading, Update, Wall
from wavegpu._numerics.equations.first_order import FirstOrder, buoyancy, density
from wavegpu._numerics.images import EVEN, ODD
from wavegpu._numerics.medium import Medium

BELOW = "compliance on half rows"


def surface_share(medium: Medium) -> Array:
    """On a free surface szz = 0, which turns this share of any other cause of szz into sxx and syy."""
    return medium.on_surface * medium.lam / medium.modulus


def pressure_source_moment(medium: Medium, local: Medium, ndim: int) -> Array:
    """The isotropic moment, per twice-integrated wavelet, whose pressure solves the scalar equation."""
    return medium.bulk(ndim) / local.rho * (local.modulus / local.bulk(ndim)) ** 2


@dataclass(frozen=True)
class Elastic(FirstOrder):
    # Whether half rows have a shear modulus of their own. The nodes' mean costs a steep gradient several percent.
    sampled_between: bool = False

    name = "elastic"
    has_friction = True

    def stress(self, a: int, b: int) -> str:
        return f"s{self.axes[min(a, b)]}{self.axes[max(a, b)]}"

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The axes of each stress, in the kernels' order."""
        return [*((a, a) for a in range(self.ndim)), *combinations(range(self.ndim), 2)]

    def acceleration(self, f: Fields) -> list[Array]:
        """Newton's law."""
        axes = range(self.ndim)
        return [
            f.less_friction(v, buoyancy(f, a) * sum(f.first(self.stress(a, b), b) for b in axes))
            for a, v in enumerate(self.velocities)
        ]

    def stress_rate(self, f: Fields) -> list[Array]:
        """Hooke's law. Between nodes mu is the harmonic mean, so it is zero beside a fluid."""
        v = self.velocities
        for velocity in v:
            f.measure_friction(velocity)
        strains = [f.first(v[a], a) for a in range(self.ndim)]
        dilatation = f.material("lambda") * sum(strains)
        return [
            dilatation + 2 / f.material("compliance") * strains[a]
            if a == b
            else (f.first(v[a], b) + f.first(v[b], a))
            / (f.material(BELOW, b) if self.sampled_between and a == 0 else f.material("compliance", a, b))
            for a, b in self.pairs
        ]

    @property
    def halves(self) -> tuple[Update, Update]:
        v, stresses = self.velocities, tuple(self.stress(*pair) for pair in self.pairs)
        both = list(product(range(self.ndim), repeat=2))
        of_stresses, of_velocities = tuple((self.stress(a, b), b) for a, b in both), tuple((v[a], b) for a, b in both)
        return (
            Update("ElasticVelocity", stresses, v, ("rho",), of_stresses, self.acceleration),
            Update(
                "ElasticStress",
                v,
                stresses,
                ("lambda", "compliance", *[BELOW] * self.sampled_between),
                of_velocities,
                self.stress_rate,
            ),
        )

    @property
    def materials(self) -> Mapping[str, Material]:
        return {
            "rho": density,
            "lambda": lambda m: m.lam * (1 - surface_share(m)),
            **dict.fromkeys(("compliance", *[BELOW] * self.sampled_between), lambda m: m.compliance),
        }

    @property
    def pressure(self) -> Reading:
        return Reading({self.stress(a, a): -1 / self.ndim for a in range(self.ndim)})

    @property
    def kinds(self) -> tuple[str, ...]:
        return ("pressure", "explosion", *(f"force_{a}" for a in sorted(self.axes)), MOMENT_TENSOR)

    def parity(self, field: str, axis: int, wall: Wall, fluid: bool) -> int:
        """A stress and the velocity that it drives have opposite parities, which is what conserves energy."""
        if fluid:  # the wall is an exact mirror
            return ODD if self._flips(field, axis) == (wall == "rigid") else EVEN
        if wall == "rigid":
            return EVEN if field[0] == "s" else ODD
        return ODD if field[0] == "s" and self.axes[axis] in field else EVEN

    def _stress_forcings(self, source: Source, local: Medium) -> list[Forcing]:
        tensor, order = source._tensor(self.axes), -1 if source.kind == "pressure" else 1

        def glut(share: float, of_ratio: float, medium: Medium) -> Array:
            size = pressure_source_moment(medium, local, self.ndim) if source.kind == "pressure" else 1.0
            return -size * (share + of_ratio * medium.lam / medium.modulus)

        def shear(share: float, medium: Medium) -> Array:
            return -share * (medium.vs > 0)  # nothing would ever take it out of a fluid again

        # Mzz is split into a strain along z alone, which is spread as szz is and so fades at a free surface, and a
        # rest in the horizontal stresses. Away from walls the two parts add up to what they were.
        forcings, vertical = [], tensor[0, 0]
        for a, b in self.pairs:
            horizontal = a == b and a > 0
            if a != b and tensor[a, b]:
                forcings.append(Forcing(self.stress(a, b), partial(shear, tensor[a, b]), order))
            if a == b:
                forcings.append(Forcing(self.stress(a, b), partial(glut, tensor[a, b], -vertical * horizontal), order))
            if horizontal and vertical:
                forcings.append(Forcing(self.stress(a, a), partial(glut, 0, vertical), order, self.stress(0, 0)))
        return forcings

    @property
    def energy(self) -> list[EnergyTerm]:
        def shear(medium: Medium) -> Array:
            return np.where(medium.vs > 0, medium.compliance, 0) / 2  # a fluid holds no shear stress

        def normal(same: bool) -> Callable[[Medium], Array]:
            return lambda m: 0.5 / (self.ndim**2 * m.bulk(self.ndim)) + (same - 1 / self.ndim) * shear(m) / 2

        terms = super().energy
        for a, b in product(range(self.ndim), repeat=2):
            terms.append(EnergyTerm(self.stress(a, a), self.stress(b, b), normal(a == b)))
        return terms + [EnergyTerm(self.stress(a, b), self.stress(a, b), shear) for a, b in self.pairs[self.ndim :]]
