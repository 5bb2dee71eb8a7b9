"""A material law as data: a list of moduli, each of which leads from some strain rates to some stress rates.

A strain and the stress that does work on it share a number, their slot. `Equation.slots` says where each lies.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from wavegpu._basics.types import Array


class MaterialLookup(Protocol):
    """An equation's materials in some cells of the grid."""

    def material(self, name: str, *axes: int) -> Array:
        """Return one of `Equation.materials`. On a staggered grid it is averaged half a cell on along `axes`."""


Coefficient = Callable[[MaterialLookup], Array]  # a factor in an update, as a function of the materials


@dataclass(frozen=True)
class StoredMaterial:
    """The coefficient that is one material times `factor`, half a cell further along each of `axes`."""

    name: str
    axes: tuple[int, ...] = ()
    factor: float = 1.0

    def __call__(self, materials: MaterialLookup) -> Array:
        material = materials.material(self.name, *self.axes)
        return material if self.factor == 1 else self.factor * material


@dataclass(frozen=True)
class Modulus:
    """One modulus of a law. For each pair of slots (i, j), it adds `value` times strain rate j to the rate of stress i.

    In an attenuating medium it relaxes with `loss`, which is arctan(1 / Q) / pi.
    """

    pairs: tuple[tuple[int, int], ...]
    value: Coefficient
    loss: Coefficient

    @cached_property
    def strains_by_stress(self) -> dict[int, tuple[int, ...]]:
        """For the slot of each stress, the slots of the strains whose sum the modulus multiplies."""
        return {stress: tuple(j for i, j in self.pairs if i == stress) for stress, _ in self.pairs}
