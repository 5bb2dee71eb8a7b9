"""What the planner and the back ends need to know about an equation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cache, cached_property, reduce
from typing import ClassVar, Literal, Protocol

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._equations.born_hooks import STRAIN
from wavegpu._equations.law import Coefficient, Materials, Modulus
from wavegpu._equations.relaxation import Relaxation
from wavegpu._equations.sources import Forcing, SourceTable
from wavegpu._grid.super_grid import DISSIPATION_RADIUS
from wavegpu._medium.medium import LOSS, Medium
from wavegpu._numerics.operators.derivative import Kind

Wall = Literal["free", "rigid"]
Material = Callable[[Medium], Array]


class Law(IntEnum):
    """The symmetry of a material law. The kernels are compiled for one kind, and know it by its number (WG_LAW)."""

    ISOTROPIC = 0
    ALIGNED = 1  # anisotropic, with its axes of symmetry along the grid's
    TILTED = 2


class UpdateState(Materials, Protocol):
    """The state that an update reads. Derivatives come with walls and absorbers applied."""

    def value(self, field: str) -> Array: ...

    def derivative(self, field: str, axis: int) -> Array: ...

    def second_derivative(self, field: str, axis: int) -> Array: ...

    def midway(self, field: str, axis: int) -> Array:
        """Interpolated to the nodes; or from them by the transpose, which `thickness` completes at either end."""

    def thickness(self, a: int, b: int) -> Array | float:
        """How far apart the rows are where stress (a, b) lies, over that where their layer is thickest."""

    def relax(self, slot: int, strain: Array) -> list[Array]:
        """Each mechanism's memory of a strain, which moves on a stage."""

    def saved(self, hook: int, values: Array) -> Array:
        """They pass unchanged."""

    def injected(self, hook: int, values: Array) -> Array: ...

    def hooked_strain(self, slot: int, strain: Array) -> Array:
        """Through its port, and with any source that it has."""

    def measure_dissipation(self, velocity: str) -> None:
        """Work out how the stable layers damp a velocity as it is now."""

    def less_dissipation(self, velocity: str, acceleration: Array) -> Array:
        """Apply what was last worked out."""


@dataclass(frozen=True)
class FieldUpdate:
    """One pass over the grid: the rates of `outputs`, from `inputs`.

    `kernel` is the struct in kernels/physics that does the same, with its arrays in the same order. After the rates,
    `rates` returns the values that the pass `leaves` for later ones of its half.
    """

    kernel: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    materials: tuple[str, ...]
    derivatives: tuple[tuple[str, int], ...]  # (input, axis)
    rates: Callable[[UpdateState], Sequence[Array]]
    relaxed_strains: int = 0  # how many strains each mechanism remembers
    scratch_outputs: tuple[str, ...] = ()
    pointwise_inputs: tuple[str, ...] = ()  # what it reads beside its inputs, in each cell alone
    interpolations: tuple[tuple[str, int], ...] = ()  # (input, axis)

    def slot(self, field: str, axis: int, ndim: int) -> int:
        """Where the kernels keep what belongs to one derivative."""
        return self.inputs.index(field) * ndim + axis


def scratch_index(name: str) -> int | None:
    """What one pass leaves for another has a name that ends in the number of its array. None for a field."""
    return int(digits) if (digits := "".join(filter(str.isdecimal, name))) else None


def drift(rate: str, field: str) -> FieldUpdate:
    """field' = rate."""
    return FieldUpdate("Drift", (rate,), (field,), (), (), lambda f: [f.value(rate)])


@dataclass(frozen=True)
class Observable:
    """A recorded component: a weighted sum of fields, and of that the `order`-th derivative in time."""

    weights: Mapping[str, float]
    order: int = 0
    along: tuple[int, ...] = ()  # the axis along which each field is differentiated first


@dataclass(frozen=True)
class EnergyTerm:
    """A share in the energy density: weight times two fields that lie at the same points."""

    first: str
    second: str
    weight: Material


@dataclass(frozen=True)
class Equation(ABC):
    ndim: int
    relaxation: Relaxation | None = field(default=None, kw_only=True)

    name: ClassVar[str]
    has_dissipation: ClassVar[bool] = False  # whether it can have stable layers on a regular grid
    stress_sign: ClassVar[int] = -1  # the sign of a stress under it, which for a pressure is negative
    spatial_order: ClassVar[int] = 1  # of its derivatives; each order has a CPML memory variable of its own
    wall_behind_absorbers: ClassVar[Wall] = "rigid"  # for the operators that need a mirror at every end
    strained_vectors: ClassVar[int] = 1  # how many vectors have their strains taken

    @property
    def law(self) -> Law:
        return Law.ISOTROPIC

    @property
    def is_second_order(self) -> bool:
        """Whether it is one equation of second order for the pressure, and not a system of first order."""
        return self.spatial_order == 2

    @property
    def absorber_radius(self) -> int:
        """How many cells to either side an update may read within an absorber, whatever its stencil."""
        return DISSIPATION_RADIUS if self.has_dissipation else 1

    def field_at(self, hook: int) -> str:
        """Return a field that lies where the values of a Born hook do."""
        if hook >= STRAIN:
            return self.slots[hook - STRAIN]
        return self.final_passes[0].outputs[self.velocity_axes.index(hook % 3)]

    @property
    def is_tilted(self) -> bool:
        return self.law is Law.TILTED

    @property
    def velocity_axes(self) -> tuple[int, ...]:
        """The components of the velocity. In 2-D, number 2 is that along y."""
        return tuple(range(self.ndim))

    @property
    def mechanisms(self) -> int:
        return len(self.relaxation.rates) if self.relaxation else 0

    def unrelaxed(self, medium: Medium) -> Medium:
        return self.relaxation.unrelaxed(medium) if self.relaxation else medium

    def inertia(self, field: str, medium: Medium) -> Array:
        """The density of a velocity, or the compliance of a pressure."""
        return medium.rho if field[0] == "v" else 1 / medium.modulus

    @property
    @abstractmethod
    def moduli(self) -> tuple[Modulus, ...]: ...

    @property
    def slots(self) -> tuple[str, ...]:
        """For each slot of the law, a field that lies where it does. A stress's own is the last with its name."""
        return self.stresses

    def responses(self, f: UpdateState, strains: Sequence[Array], first: int = 0) -> list[Array]:
        """The material law, for the slots from `first` on."""
        given = {slot: f.hooked_strain(slot, strain) for slot, strain in enumerate(strains, first)}
        memories = {slot: f.relax(slot, strain) for slot, strain in given.items() if self.relaxation}

        @cache
        def cause(slots: tuple[int, ...], loss: Coefficient) -> Array:
            strain = reduce(np.add, (given[slot] for slot in slots))
            if not self.relaxation:
                return strain
            summed = [reduce(np.add, own) for own in zip(*(memories[slot] for slot in slots), strict=True)]
            return strain + self.relaxation.mixed(loss(f), summed)

        rates: dict[int, Array] = {}
        for modulus in (own for own in self.moduli if own.pairs[0][0] in given):
            value = modulus.value(f)
            for stress, slots in modulus.causes.items():
                part = value * cause(slots, modulus.loss)
                rates[stress] = rates[stress] + part if stress in rates else part
        return [f.injected(STRAIN + slot, rates[slot]) for slot in given]

    @property
    def _loss(self) -> Mapping[str, Material]:
        return {LOSS: lambda medium: medium.extra(LOSS)} if self.relaxation else {}

    @property
    @abstractmethod
    def derivative_kind(self) -> Kind: ...

    @property
    @abstractmethod
    def passes(self) -> tuple[tuple[FieldUpdate, ...], tuple[FieldUpdate, ...]]:
        """Those that update the velocities, and those that update the stresses."""

    @cached_property
    def final_passes(self) -> tuple[FieldUpdate, FieldUpdate]:
        """The last pass of each."""
        return self.passes[0][-1], self.passes[1][-1]

    @cached_property
    def stresses(self) -> tuple[str, ...]:
        own = (update for update in self.passes[1] if update.kernel != "Drift" or len(self.passes[1]) == 1)
        return tuple(name for update in own for name in update.outputs)

    @property
    def displacement_updates(self) -> tuple[FieldUpdate, ...]:
        """Updates that go along with the stresses', and that nothing depends on."""
        return ()

    @property
    def energy(self) -> list[EnergyTerm]:
        return []

    @property
    @abstractmethod
    def source_kinds(self) -> tuple[str, ...]:
        """Of the sources that it has."""

    @property
    @abstractmethod
    def materials(self) -> Mapping[str, Material]: ...

    @property
    @abstractmethod
    def observables(self) -> Mapping[str, Observable]: ...

    @abstractmethod
    def is_half(self, field: str, axis: int) -> bool:
        """Whether the field lies between nodes along `axis`."""

    @abstractmethod
    def parity(self, field: str, axis: int, wall: Wall, fluid: bool) -> int:
        """How the field continues beyond a wall across `axis`. With `fluid`, the wall holds no shear stress."""

    @abstractmethod
    def forcings(self, sources: SourceTable, local: Medium) -> list[Forcing]:
        """Return what some sources of one kind do. `local` is the medium at each one's position."""
