"""What the planner, the back ends and imaging need to know about a wave equation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cache, cached_property, reduce
from typing import TYPE_CHECKING, ClassVar, Literal, Protocol

import numpy as np

from wavegpu._basics.traced import plain
from wavegpu._basics.types import Array
from wavegpu._descriptions.components import Quantity
from wavegpu._equations.born_hooks import ACCELERATION, ACROSS, GRADIENT, HOOKS_PER_VECTOR, STRAIN, VELOCITY
from wavegpu._equations.fields import FLOOD_PRESSURE, quantity_of
from wavegpu._equations.law import Coefficient, MaterialLookup, Modulus, StoredMaterial
from wavegpu._equations.relaxation import Relaxation
from wavegpu._equations.sources import Forcing, SourceTable
from wavegpu._grid.super_grid import DISSIPATION_RADIUS
from wavegpu._medium.medium import LOSS, Medium
from wavegpu._numerics.operators.derivative import Kind

if TYPE_CHECKING:
    from wavegpu._equations.flood import FloodSystem

Wall = Literal["free", "rigid"]
Material = Callable[[Medium], Array]  # an array that the solver stores, as a function of the medium

DRIFT = "Drift"  # the kernel that integrates one field into another
_ADJOINT_VECTORS = {ACCELERATION: VELOCITY, GRADIENT: ACROSS, ACROSS: GRADIENT}  # see `Equation.adjoint_hook`


class Law(IntEnum):
    """The symmetry of a material law. The kernels are compiled for one kind, and know it by its number (WG_LAW)."""

    ISOTROPIC = 0
    ALIGNED = 1  # anisotropic, with its axes of symmetry along the grid's
    TILTED = 2


class UpdateState(MaterialLookup, Protocol):
    """The fields and materials that an update reads, as the NumPy back end supplies them. Arrays cover the grid."""

    def value(self, field: str) -> Array:
        """Return a field, or a scratch array that an earlier pass wrote."""

    def derivative(self, field: str, axis: int) -> Array:
        """Return a field's first derivative, with the walls and the absorbers applied."""

    def second_derivative(self, field: str, axis: int) -> Array:
        """Return a field's second derivative, with the walls and the absorbers applied."""

    def midway(self, field: str, axis: int) -> Array:
        """Return a field moved by half a cell: interpolated to the nodes, or taken from them by the transpose.

        To complete the transpose, the caller multiplies by `thickness` before it, and divides by `thickness` after it.
        """

    def across_flooded_wall(self, field: str, axis: int) -> Array:
        """Return the fluid's swelling from the solid's velocity, or minus the push on the solid from its pressure."""

    def thickness(self, a: int, b: int) -> Array | float:
        """Return how far apart the rows are where stress (a, b) lies, over that where their layer is thickest."""

    def relax(self, slot: int, strain: Array) -> list[Array]:
        """Advance each mechanism's memory variable of a strain rate by one stage, and return those variables."""

    def saved(self, hook: int, values: Array) -> Array:
        """Return the values unchanged, and save them if this Born hook is active."""

    def injected(self, hook: int, values: Array) -> Array:
        """Return the values plus this hook's Born source, if it has one."""

    def hooked_strain(self, slot: int, strain: Array) -> Array:
        """Return a strain rate plus any source of strain in its slot, and pass that sum to the slot's Born hook."""

    def measure_dissipation(self, velocity: str) -> None:
        """Work out the super-grid layers' artificial dissipation of a velocity as it is now, and keep it."""

    def less_dissipation(self, velocity: str, acceleration: Array) -> Array:
        """Pass an acceleration through its Born hook, and return it less the dissipation that was last measured."""


@dataclass(frozen=True)
class FieldUpdate:
    """One pass over the grid, which computes the rates of the fields `outputs` from the fields `inputs`."""

    kernel: str  # the struct in kernels/physics that does the same, with its arrays in the same order
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    materials: tuple[str, ...]
    derivatives: tuple[tuple[str, int], ...]  # (input, axis)
    rates: Callable[[UpdateState], Sequence[Array]]  # returns those of `outputs`, and then the `scratch_outputs`
    relaxed_strains: int = 0  # how many strains have a memory variable for each relaxation mechanism
    scratch_outputs: tuple[str, ...] = ()  # what it writes for later passes in the same half of the step
    pointwise_inputs: tuple[str, ...] = ()  # what it reads beside its inputs, in each cell alone
    interpolations: tuple[tuple[str, int], ...] = ()  # (input, axis)
    across_flooded_walls: tuple[tuple[str, int], ...] = ()  # (pointwise input, axis)

    def slot(self, field: str, axis: int, ndim: int) -> int:
        """Return the index under which the kernels keep what belongs to one derivative, such as its CPML memory."""
        return self.inputs.index(field) * ndim + axis


def scratch_index(name: str) -> int | None:
    """Return the number of the scratch array that a name such as "szx3" stands for, or None for a field."""
    digits = "".join(filter(str.isdecimal, name))
    return int(digits) if digits else None


def drift(rate: str, field: str) -> FieldUpdate:
    """Return the update that integrates one field into another: field' = rate."""
    return FieldUpdate(DRIFT, (rate,), (field,), materials=(), derivatives=(), rates=lambda state: [state.value(rate)])


@dataclass(frozen=True)
class Observable:
    """A component that can be recorded: the `order`-th derivative in time of a weighted sum of fields."""

    weights: Mapping[str, float]  # by field
    order: int = 0  # -1 is the integral
    along: tuple[int, ...] = ()  # for each field, the axis along which it is differentiated first; empty if none is


@dataclass(frozen=True)
class EnergyTerm:
    """One term of the energy density: `weight` times two fields that lie at the same points."""

    first: str
    second: str
    weight: Material


@dataclass(frozen=True)
class Equation(ABC):
    """A wave equation in `ndim` dimensions: its fields, materials, updates and sources, and how to linearise it.

    A time step has two halves. The first updates the velocities, and the second the stresses, of which a pressure is
    one. The defaults here are those of a system of first order, and `Scalar` overrides them.
    """

    ndim: int
    relaxation: Relaxation | None = field(default=None, kw_only=True)  # None without attenuation
    # Whether its cells are layered. Those have a density for each velocity and a modulus for each shear stress, where
    # others take means of the nodes'.
    layered: bool = field(default=False, kw_only=True)

    name: ClassVar[str]
    has_dissipation: ClassVar[bool] = False  # whether it can have super-grid layers on a regular grid
    stress_sign: ClassVar[int] = -1  # the sign of its stresses under tension, which for a pressure is negative
    spatial_order: ClassVar[int] = 1  # of its derivatives; each order has a CPML memory variable of its own
    wall_behind_absorbers: ClassVar[Wall] = "rigid"  # for the operators that need a mirror at every end
    strained_vectors: ClassVar[int] = 1  # how many vectors have their strains taken

    # The fields and their updates

    @property
    @abstractmethod
    def passes(self) -> tuple[tuple[FieldUpdate, ...], tuple[FieldUpdate, ...]]:
        """The passes that update the velocities, and those that update the stresses, each in their order."""

    @cached_property
    def final_passes(self) -> tuple[FieldUpdate, FieldUpdate]:
        """The last pass of the velocities' half of a step, and the last of the stresses' half."""
        velocity_passes, stress_passes = self.passes
        return velocity_passes[-1], stress_passes[-1]

    @property
    def flood(self) -> "FloodSystem | None":
        """The fluid in a solid's flooded cavities, if it has any."""
        return None

    @property
    def displacement_updates(self) -> tuple[FieldUpdate, ...]:
        """The updates that integrate velocities for snapshots. They run with the stresses', and feed nothing back."""
        return ()

    @cached_property
    def stresses(self) -> tuple[str, ...]:
        """The names of the stresses. Strains that are only integrated for the energy are not among them."""
        updates = tuple(update for update in self.passes[1] if FLOOD_PRESSURE not in update.outputs)
        if len(updates) > 1:
            updates = tuple(update for update in updates if update.kernel != DRIFT)
        return tuple(name for update in updates for name in update.outputs)

    @property
    def velocity_axes(self) -> tuple[int, ...]:
        """The axis of each component of the velocity. In 2-D, number 2 is y, across the model's plane."""
        return tuple(range(self.ndim))

    @property
    def is_second_order(self) -> bool:
        """Whether it is one equation of second order for the pressure, and not a system of first order."""
        return self.spatial_order == 2

    @property
    @abstractmethod
    def derivative_kind(self) -> Kind:
        """The kind of derivative in space that its updates take."""

    @property
    def absorber_radius(self) -> int:
        """How many cells to either side an update may read within an absorber, whatever its stencil."""
        return DISSIPATION_RADIUS if self.has_dissipation else 1

    @abstractmethod
    def is_half(self, field: str, axis: int) -> bool:
        """Return whether the field lies between nodes along `axis`."""

    @abstractmethod
    def parity(self, field: str, axis: int, wall: Wall, fluid: bool) -> int:
        """Return whether the field is EVEN or ODD about a wall across `axis`. A `fluid` wall holds no shear stress."""

    # The materials and their law

    @property
    @abstractmethod
    def materials(self) -> Mapping[str, Material]:
        """The arrays that the solver stores, by name and in the kernels' order."""

    @property
    def _loss_material(self) -> Mapping[str, Material]:
        """The P modulus's loss as an entry of `materials`, or no entry without attenuation."""
        return {LOSS: lambda medium: medium.extra(LOSS)} if self.relaxation else {}

    @property
    def law(self) -> Law:
        return Law.ISOTROPIC

    @property
    def is_tilted(self) -> bool:
        return self.law is Law.TILTED

    @property
    def mechanisms(self) -> int:
        """The number of relaxation mechanisms."""
        return len(self.relaxation.rates) if self.relaxation else 0

    def unrelaxed(self, medium: Medium) -> Medium:
        """Return the medium with its speeds at infinite frequency. Without attenuation it is unchanged."""
        return self.relaxation.unrelaxed(medium) if self.relaxation else medium

    def density_at(self, axis: int) -> StoredMaterial:
        """Return the density where the velocity along an axis lies."""
        return StoredMaterial("rho", (axis,))

    def buoyancy(self, materials: MaterialLookup, axis: int) -> Array:
        """Return 1 / rho where the velocity along an axis lies."""
        return 1 / self.density_at(axis)(materials)

    def inertia(self, field: str, medium: Medium) -> Array:
        """Return what multiplies a field's rate in its equation: the density for a velocity, or else 1 / P modulus."""
        return medium.rho if quantity_of(field) is Quantity.VELOCITY else 1 / medium.modulus

    @property
    @abstractmethod
    def moduli(self) -> tuple[Modulus, ...]:
        """The material law, which is the sum of these."""

    @property
    def slots(self) -> tuple[str, ...]:
        """For each slot of the law, a field that lies where it does. If two have one name, the last is that stress."""
        return self.stresses

    def apply_law(self, state: UpdateState, strain_rates: Sequence[Array], first_slot: int = 0) -> list[Array]:
        """Return the stress rates that the moduli make of some strain rates, which fill the slots from `first_slot`."""
        strains = {slot: state.hooked_strain(slot, rate) for slot, rate in enumerate(strain_rates, first_slot)}
        memories = {slot: state.relax(slot, strain) for slot, strain in strains.items()} if self.relaxation else {}

        @cache
        def relaxed_strain(slots: tuple[int, ...], loss: Coefficient) -> Array:
            """Return e + sum of Y_l m_l, where e is the sum of the strains in `slots`."""
            strain = reduce(np.add, (strains[slot] for slot in slots))
            if not self.relaxation:
                return strain
            by_mechanism = zip(*(memories[slot] for slot in slots), strict=True)
            summed_memories = [reduce(np.add, of_mechanism) for of_mechanism in by_mechanism]
            return strain + self.relaxation.weighted_sum(loss(state), summed_memories)

        stress_rates: dict[int, Array] = {}
        for modulus in self.moduli:
            first_stress, _ = modulus.pairs[0]
            if first_stress not in strains:  # it belongs to another pass
                continue
            stiffness = modulus.value(state)
            for stress, slots in modulus.strains_by_stress.items():
                rate = stiffness * relaxed_strain(slots, modulus.loss)
                stress_rates[stress] = stress_rates[stress] + rate if stress in stress_rates else rate
        return [state.injected(STRAIN + slot, stress_rates[slot]) for slot in strains]

    # Sources and outputs

    @property
    @abstractmethod
    def source_kinds(self) -> tuple[str, ...]:
        """The kinds of source that it can have, such as "pressure" and "force_z"."""

    @abstractmethod
    def forcings(self, sources: SourceTable, local: Medium) -> list[Forcing]:
        """Return what some sources of one kind add to the rates. `local` is the medium at each one's position."""

    @property
    @abstractmethod
    def observables(self) -> Mapping[str, Observable]:
        """What receivers and snapshots can record, by the component's name."""

    @property
    def energy(self) -> list[EnergyTerm]:
        """The terms of the energy density, or none if the equation has no energy to report."""
        return []

    # Born modelling and its adjoint. _imaging/adjoint.py says why the adjoint run is the forward scheme again.

    # The steps by which an adjoint source is delayed if it is a force. A source of strain acts a step earlier.
    adjoint_force_delay: ClassVar[int] = 1
    # Whether the illumination is made of the pressure's last change, which is then saved too, and not of strain rates.
    illuminates_by_pressure: ClassVar[bool] = False

    def field_at(self, hook: int) -> str:
        """Return a field that lies where the values of a Born hook do."""
        if hook >= STRAIN:
            return self.slots[hook - STRAIN]
        velocities = self.final_passes[0].outputs
        return velocities[self.velocity_axes.index(hook % HOOKS_PER_VECTOR)]

    def source_hook(self, field: str) -> int:
        """Return the Born hook that adds to the rate of a field, as a source in that field does."""
        velocities = self.final_passes[0].outputs
        if field in velocities:
            return ACCELERATION + self.velocity_axes[velocities.index(field)]
        return STRAIN + max(slot for slot, name in enumerate(self.slots) if name == field)

    def adjoint_hook(self, hook: int) -> int:
        """Return the hook of the adjoint run whose values weight a Born source that is injected at `hook`."""
        if hook >= STRAIN:
            return hook
        axis = hook % HOOKS_PER_VECTOR
        return _ADJOINT_VECTORS[hook - axis] + axis

    def adjoint_hooks(self, hooks: Collection[int]) -> list[int]:
        """Return, in ascending order, all the hooks that the adjoint run needs for Born sources at `hooks`."""
        return sorted({self.adjoint_hook(hook) for hook in hooks})

    def adjoint_strain_sources(self, record: Sequence[str]) -> int:
        """Return how many of the first slots get a source of strain in the adjoint of recording these components."""
        return len({*self.observables["pressure"].weights} - {FLOOD_PRESSURE}) if "pressure" in record else 0

    @property
    def has_adjoint_forces(self) -> bool:
        """Whether the adjoint of recording an output of the first update is a force, and not a source of strain."""
        return True

    def response_to_force(self, medium: Medium) -> Array:
        """Return what a unit force adds to the rate of the first update's fields."""
        return 1 / medium.rho

    def hook_inertia(self, hook: int, materials: MaterialLookup) -> Array | None:
        """Return what multiplies a cell's volume in the weight of a Born source, or None for 1. It is never traced."""
        return plain(self.density_at(hook % HOOKS_PER_VECTOR)(materials)) if hook < GRADIENT else None

    def source_inertia(self, hook: int, medium_at: Callable[[str], Medium]) -> tuple[Array | float, Array | float]:
        """Return `hook_inertia` in the cells of a source, as a numerator and a denominator, which may have zeros.

        `medium_at` returns the medium where a field lies in those cells.
        """
        return (medium_at(self.field_at(hook)).rho if hook < STRAIN else 1.0), 1.0

    def illumination(self, squares: Array, dt: float, evaluate: Callable[[Coefficient], Array]) -> Array:
        """Return the integral over time of the squared rate of the pressure, or of the P modulus times the strains.

        `squares` is the sum over the steps of the squares of what is saved for it, in some cells. `evaluate` returns a
        coefficient in those cells.
        """
        modulus = evaluate(self.moduli[0].value).astype(float)
        return squares * dt * modulus**2
