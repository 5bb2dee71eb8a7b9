"""The derivative of a time step by its coefficients, as a list of terms.

A change of a term's coefficient adds a Born source at some hooks: that change times a quantity which the forward run
saves. The transpose is the term's image: each saved quantity times the adjoint run's value for that hook, summed over
time. The solver does all of this cell by cell, as lists of `Product`s, which are made here.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property, partial
from typing import NamedTuple

from wavegpu._backends.protocol import Operand, Product, SolverArrays
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import QUALITIES
from wavegpu._equations.born_hooks import ACCELERATION, ACROSS, GRADIENT, STRAIN, BornHooks
from wavegpu._equations.law import Coefficient, Modulus, StoredMaterial
from wavegpu._medium.medium import LOSSES
from wavegpu._numerics.anisotropy import EXCESS
from wavegpu._numerics.arrays import is_constant
from wavegpu._scheme.scheme import Scheme

WAVELET = "wavelet"  # the one parameter that is no array of the model

# The names of arrays that a solver keeps for imaging.
HOOK_VALUES = "hook values"  # what the forward hooks save, where that is relaxed before it joins a saved wavefield
TAPER = "taper"  # the sponge's factor in one step
ILLUMINATION = "illumination"  # the sum of the squares of the saved wavefields


@dataclass(frozen=True)
class SavedQuantity:
    """One array of a saved wavefield: the sum of the forward run's values at some hooks."""

    hooks: tuple[int, ...]
    loss: Coefficient | None = None  # with which that sum is relaxed, in an attenuating medium
    by_loss: bool = False  # whether it is the relaxed sum's derivative by the loss instead


class RelaxationFactor(NamedTuple):
    """The name of a solver's array that holds entry `number` of `Relaxation.strain_factors`."""

    loss: Coefficient
    by_loss: bool
    number: int  # 0 for the strain rate, and then one for each mechanism's memory variable


class BornSource(NamedTuple):
    """A hook of the scattered run, and the saved quantity that drives it."""

    hook: int
    saved: SavedQuantity


@dataclass(frozen=True)
class BornTerm:
    """The Born sources of one coefficient. Each is a saved quantity times `factor` times the coefficient's change."""

    sources: tuple[BornSource, ...]
    coefficient: Coefficient
    factor: Coefficient | None = None

    @property
    def hook(self) -> int:
        """A hook that lies where all of the term's do. On a free surface it is the last to be held at zero."""
        return self.sources[-1].hook

    @property
    def scales_whole_rate(self) -> bool:
        """Whether a field's rate is proportional to the coefficient, as it is not to a loss or to the excess."""
        return not self.sources[0].saved.by_loss and not GRADIENT <= self.hook < STRAIN


class TermGroup(Enum):
    """Terms that are imaged together, if memory does not allow all at once."""

    VELOCITIES = auto()
    NODES = auto()
    SHEAR_STRESSES = auto()


class SampleProducts(NamedTuple):
    """The products that a solver forms before it advances by a sample, and those that it forms afterwards."""

    before: tuple[Product, ...]
    after: tuple[Product, ...]


class BornTerms:
    """The terms that some parameters act through, and the products that save, inject and image them.

    Args:
        tiers: the scheme of each tier of the forward run. They all have the same terms.
        parameters: the names of those that the derivative is by.
        illuminates: whether the illumination is wanted too.
        group: the only group of terms to keep, or None for all.
    """

    def __init__(
        self,
        tiers: Sequence[Scheme],
        parameters: Collection[str],
        illuminates: bool = False,
        group: TermGroup | None = None,
    ) -> None:
        self.tiers = tiers
        self.equation = tiers[0].equation
        all_terms = list(self._terms_of({*parameters} - {WAVELET}, illuminates))
        self.groups = list(dict.fromkeys(self.group_of(term.hook) for term in all_terms))
        self.terms = [term for term in all_terms if group is None or self.group_of(term.hook) is group]
        self.illuminates = illuminates and any(term.hook >= STRAIN for term in self.terms)
        self.saves_pressure_change = self.illuminates and self.equation.illuminates_by_pressure

    def group_of(self, hook: int) -> TermGroup:
        if hook < STRAIN:
            return TermGroup.VELOCITIES
        field = self.equation.field_at(hook)
        is_between_nodes = any(self.equation.is_half(field, axis) for axis in range(self.equation.ndim))
        return TermGroup.SHEAR_STRESSES if is_between_nodes else TermGroup.NODES

    def _terms_of(self, parameters: set[str], illuminates: bool) -> Iterator[BornTerm]:
        """Yield the terms of the density, of Thomsen's delta in the pseudo-acoustic equation, and of the moduli."""
        if "rho" in parameters:
            for axis in self.equation.velocity_axes:
                # The saved acceleration times rho is the force, which the change of 1 / rho multiplies.
                sources = (_driven_by_itself(ACCELERATION + axis),)
                yield BornTerm(
                    sources, partial(self.equation.buoyancy, axis=axis), factor=self.equation.density_at(axis)
                )
        if "delta" in parameters and EXCESS in self.equation.materials:
            for axis in range(self.equation.ndim):
                sources_of_excess = (_driven_by_itself(GRADIENT + axis), _driven_by_itself(ACROSS + axis))
                yield BornTerm(sources_of_excess, StoredMaterial(EXCESS, (axis,)))
        if parameters or illuminates:
            losses_change = bool(self.equation.relaxation) and self._losses_change_with(parameters)
            for modulus in self.equation.moduli:
                yield from self._terms_of_modulus(modulus, losses_change)

    def _losses_change_with(self, parameters: set[str]) -> bool:
        """Return whether a change of the parameters can change the losses in the solver's cells.

        Any can, since means of a loss are weighted by the moduli, and on a mirrored surface it depends on them.
        """
        top = self.tiers[0]
        losses = ([tier.medium.on_nodes.extra(name) for tier in self.tiers] for name in LOSSES.values())
        if parameters & {*QUALITIES} or not all(map(_is_one_value, losses)):
            return True
        has_mirrored_surface = top.block.axes[0].ends[0] == "free" and not top.rows
        return has_mirrored_surface and bool(top.medium.max_over_ranks(top.medium.on_nodes.vs.any()))

    def _terms_of_modulus(self, modulus: Modulus, losses_change: bool) -> Iterator[BornTerm]:
        """Yield the term of a modulus, and then that of its loss if that changes."""
        strain_hooks = {
            STRAIN + stress: tuple(STRAIN + strain for strain in strains)
            for stress, strains in modulus.strains_by_stress.items()
        }
        if not self.equation.relaxation:  # then each strain is saved by itself, and all moduli share it
            sources = (
                BornSource(hook, SavedQuantity((strain,)))
                for hook, strains in strain_hooks.items()
                for strain in strains
            )
            yield BornTerm(tuple(sources), modulus.value)
            return

        def relaxed_sources(by_loss: bool) -> tuple[BornSource, ...]:
            return tuple(
                BornSource(hook, SavedQuantity(strains, modulus.loss, by_loss))
                for hook, strains in strain_hooks.items()
            )

        yield BornTerm(relaxed_sources(by_loss=False), modulus.value)
        if losses_change:
            yield BornTerm(relaxed_sources(by_loss=True), modulus.loss, factor=modulus.value)

    # The saved wavefield

    @cached_property
    def saved_quantities(self) -> list[SavedQuantity]:
        """The arrays of a saved wavefield, in their order. The pressure's change comes after them, if it is saved."""
        return list(dict.fromkeys(source.saved for term in self.terms for source in term.sources))

    @property
    def saved_array_count(self) -> int:
        """The number of arrays in a saved wavefield, which is at least one."""
        count = len(self.saved_quantities)
        return count + 1 if self.saves_pressure_change else max(1, count)

    @cached_property
    def relaxations(self) -> list[tuple[Coefficient, bool]]:
        """The distinct (loss, by_loss) of the saved quantities. The solver keeps the `RelaxationFactor`s of each."""
        return list(dict.fromkeys((saved.loss, saved.by_loss) for saved in self.saved_quantities if saved.loss))

    def _operand_of(self, saved: SavedQuantity) -> Operand:
        return SolverArrays.SAVED_WAVEFIELD, self.saved_quantities.index(saved)

    @property
    def _pressure_change(self) -> Operand:
        return SolverArrays.SAVED_WAVEFIELD, len(self.saved_quantities)

    # The hooks of the three runs

    @cached_property
    def forward_hooks(self) -> BornHooks:
        """The forward run's hooks. Without relaxation their values are the saved wavefield itself."""
        hooks = dict.fromkeys(hook for saved in self.saved_quantities for hook in saved.hooks)
        return BornHooks(saved=tuple(hooks), in_saved_wavefield=True)

    @cached_property
    def scattered_hooks(self) -> BornHooks:
        hooks = dict.fromkeys(source.hook for term in self.terms for source in term.sources)
        return BornHooks(injected=tuple(hooks))

    def adjoint_hooks(self, source_hooks: Collection[int], strain_sources: int) -> BornHooks:
        """Return the adjoint run's hooks.

        The shot's sources act on `source_hooks`, and the receivers give `strain_sources` slots an adjoint source.
        """
        hooks = self.equation.adjoint_hooks((*self.scattered_hooks.injected, *source_hooks))
        return BornHooks(
            saved=tuple(hook for hook in hooks if hook < STRAIN),
            integrated=tuple(hook for hook in hooks if hook >= STRAIN),
            imposed=strain_sources,
        )

    # The products of the three runs

    @cached_property
    def saving(self) -> SampleProducts:
        """The products that complete a saved wavefield, around a sample of the forward run."""
        before: list[Product] = []
        after: list[Product] = []
        if self.relaxations:
            for saved in self.saved_quantities:
                products = self._saving_with_relaxation(saved)
                before += products.before
                after += products.after
        if self.saves_pressure_change:  # the pressure now, less the pressure a step before as the sponge left it
            after.append(Product(self._pressure_change, (SolverArrays.PRESSURES, 0), adds=False))
            after.append(Product(self._pressure_change, (SolverArrays.PRESSURES, 1), (TAPER, 0), weight=-1.0))
        return SampleProducts(tuple(before), tuple(after))

    def _saving_with_relaxation(self, saved: SavedQuantity) -> SampleProducts:
        """Return the products that make a saved quantity: from the memories before a step, and the hooks after it."""
        target = self._operand_of(saved)
        hook_values = [(HOOK_VALUES, self.forward_hooks.saved.index(hook)) for hook in saved.hooks]
        if not saved.loss:
            return SampleProducts((), (Product(target, hook_values[0], adds=False),))
        mechanisms = self.equation.mechanisms
        of_strain, *of_memories = ((RelaxationFactor(saved.loss, saved.by_loss, n), 0) for n in range(1 + mechanisms))
        before: list[Product] = []
        for hook in saved.hooks:
            for mechanism, factor in enumerate(of_memories):
                memory = (SolverArrays.MEMORIES, (hook - STRAIN) * mechanisms + mechanism)
                before.append(Product(target, memory, factor, adds=bool(before)))
        return SampleProducts(tuple(before), tuple(Product(target, strain, of_strain) for strain in hook_values))

    @cached_property
    def born_sources(self) -> tuple[Product, ...]:
        """The products that set the scattered run's hooks. The array named as a term holds its coefficient's change."""
        products = []
        begun: set[int] = set()
        for term in self.terms:
            for hook, saved in term.sources:
                target = (SolverArrays.HOOKS, self.scattered_hooks.active.index(hook))
                products.append(Product(target, self._operand_of(saved), (term, 0), adds=hook in begun))
                begun.add(hook)
        return tuple(products)

    @cached_property
    def clearing(self) -> tuple[Product, ...]:
        """The products that set the scattered run's hooks to zero, for the steps between two saved wavefields."""
        arrays = [(SolverArrays.HOOKS, index) for index in range(len(self.scattered_hooks.active))]
        return tuple(Product(array, array, weight=0.0, adds=False) for array in arrays)

    def imaging_condition(self, adjoint_hooks: BornHooks) -> SampleProducts:
        """Return the products around a sample of the adjoint run. The array named as a term sums up its image."""
        before: list[Product] = []
        after: list[Product] = []
        for term in self.terms:
            for hook, saved in term.sources:
                adjoint_hook = self.equation.adjoint_hook(hook)
                adjoint_field = (SolverArrays.HOOKS, adjoint_hooks.active.index(adjoint_hook))
                products = before if adjoint_hook in adjoint_hooks.integrated else after
                products.append(Product((term, 0), self._operand_of(saved), adjoint_field))
        if self.illuminates:
            products = before or after  # one that is in use anyway, which saves a pass over the grid
            products += [Product((ILLUMINATION, 0), array, array) for array in self._illuminating_arrays()]
        return SampleProducts(tuple(before), tuple(after))

    def _illuminating_arrays(self) -> list[Operand]:
        """Return the arrays of a saved wavefield whose squares make the illumination."""
        if self.saves_pressure_change:
            return [self._pressure_change]
        strains = (saved for saved in self.saved_quantities if saved.hooks[0] >= STRAIN and not saved.by_loss)
        return [self._operand_of(saved) for saved in strains]


def _is_one_value(arrays: Sequence[Array]) -> bool:
    return all(is_constant(array) and array.flat[0] == arrays[0].flat[0] for array in arrays)


def _driven_by_itself(hook: int) -> BornSource:
    """Return a Born source whose saved quantity is the forward run's value at the same hook."""
    return BornSource(hook, SavedQuantity((hook,)))
