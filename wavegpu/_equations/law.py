"""A material law as data: moduli that lead from strains to stresses. Both are known by their slots."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from wavegpu._basics.types import Array


class Materials(Protocol):
    def material(self, name: str, *axes: int) -> Array:
        """On a staggered grid, averaged to half a cell further along each of `axes`."""


Coefficient = Callable[[Materials], Array]


@dataclass(frozen=True)
class Stored:
    """A material as a coefficient."""

    name: str
    axes: tuple[int, ...] = ()
    factor: float = 1.0

    def __call__(self, materials: Materials) -> Array:
        found = materials.material(self.name, *self.axes)
        return found if self.factor == 1 else self.factor * found


@dataclass(frozen=True)
class Modulus:
    """For each pair (i, j), the rate of stress i gains `value` times strain rate j, which `loss` relaxes."""

    pairs: tuple[tuple[int, int], ...]
    value: Coefficient
    loss: Coefficient

    @cached_property
    def causes(self) -> dict[int, tuple[int, ...]]:
        """For each stress, the strains whose sum it acts on."""
        return {stress: tuple(j for i, j in self.pairs if i == stress) for stress, _ in self.pairs}
