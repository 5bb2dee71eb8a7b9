"""The derivative of a step by its coefficients, as a list of terms.

A change of a term's coefficient makes some ports gain that change times a cause, which the forward run notes.
The transpose is the term's image: each cause times what the adjoint run offers at that port, summed over time.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

from wavegpu._backends.protocol import Operand, Product, SolverArrays
from wavegpu._descriptions.model import QUALITIES
from wavegpu._equations.born_hooks import ACCELERATION, ACROSS, GRADIENT, STRAIN, VELOCITY, BornHooks
from wavegpu._equations.first_order import buoyancy
from wavegpu._equations.law import Coefficient, Stored
from wavegpu._medium.medium import LOSSES
from wavegpu._numerics.anisotropy import EXCESS
from wavegpu._numerics.arrays import is_constant
from wavegpu._scheme.scheme import Scheme

WAVELET = "wavelet"
NOTES, TAPER, ENERGY = "notes", "taper", "energy"  # the names of a solver's sums


@dataclass(frozen=True)
class Cause:
    """The sum of some ports. With a `loss` it is relaxed, or with `slope` it is the derivative of that by the loss."""

    hooks: tuple[int, ...]
    loss: Coefficient | None = None
    slope: bool = False


@dataclass(frozen=True)
class Term:
    """Each port gains its cause, times `factor`, times the change of `value`."""

    pairs: tuple[tuple[int, Cause], ...]
    value: Coefficient
    factor: Coefficient | None = None

    @property
    def hook(self) -> int:
        """All of them lie where this one does. On a free surface it is the last to be held at zero."""
        return self.pairs[-1][0]

    @property
    def is_whole(self) -> bool:
        """Whether the rate is proportional to `value`."""
        return not self.pairs[0][1].slope and not GRADIENT <= self.hook < STRAIN


class Terms:
    """Those that some parameters act through, and the products that make their frames, gains and images.

    With a `group` they are only some: those of the velocities, of the nodes, or of the shear stresses.
    """

    def __init__(
        self, scheme: Scheme, parameters: Collection[str], illuminates: bool = False, group: int | None = None
    ) -> None:
        self.scheme, self.equation, self.illuminates = scheme, scheme.equation, illuminates
        every = list(self._terms({*parameters} - {WAVELET}))
        self.groups = list(dict.fromkeys(self.group_of(term.hook) for term in every))
        self.terms = [term for term in every if group in (None, self.group_of(term.hook))]
        self.illuminates &= any(term.hook >= STRAIN for term in self.terms)
        self.is_direct = (
            scheme.equation.is_second_order and not self.equation.relaxation
        )  # the pressure stands for its own sums

    def group_of(self, hook: int) -> int:
        field = self.scheme.equation.field_at(hook)
        return 0 if hook < STRAIN else 1 + any(self.equation.is_half(field, a) for a in range(self.scheme.ndim))

    def _terms(self, parameters: set[str]) -> Iterator[Term]:
        scheme, equation = self.scheme, self.equation
        for a in equation.velocity_axes if "rho" in parameters else ():
            yield Term(
                ((ACCELERATION + a, Cause((ACCELERATION + a,))),), partial(buoyancy, axis=a), Stored("rho", (a,))
            )
        for a in range(scheme.ndim) if "delta" in parameters and EXCESS in equation.materials else ():
            yield Term(tuple((hook + a, Cause((hook + a,))) for hook in (GRADIENT, ACROSS)), Stored(EXCESS, (a,)))

        # Means of a loss are weighed by the moduli, and on a mirrored surface it depends on them.
        medium, mirrored = scheme.medium, scheme.block.axes[0].ends[0] == "free" and not scheme.rows
        losses_vary = parameters & {*QUALITIES} or not all(
            is_constant(medium.on_nodes.extra(n)) for n in LOSSES.values()
        )
        for modulus in equation.moduli if parameters or self.illuminates else ():
            causes = [(STRAIN + i, tuple(STRAIN + j for j in own)) for i, own in modulus.causes.items()]
            if not equation.relaxation:
                yield Term(tuple((hook, Cause((own,))) for hook, hooks in causes for own in hooks), modulus.value)
                continue
            yield Term(tuple((hook, Cause(hooks, modulus.loss)) for hook, hooks in causes), modulus.value)
            if losses_vary or (mirrored and medium.max_over_ranks(medium.on_nodes.vs.any())):
                pairs = tuple((hook, Cause(hooks, modulus.loss, True)) for hook, hooks in causes)
                yield Term(pairs, modulus.loss, modulus.value)

    @cached_property
    def causes(self) -> list[Cause]:
        """In the order of a frame."""
        return list(dict.fromkeys(cause for term in self.terms for _, cause in term.pairs))

    @property
    def frame_arrays(self) -> int:
        return max(1, len(self.causes) + (self.illuminates and self.scheme.equation.is_second_order))

    @cached_property
    def relaxations(self) -> list[tuple[Coefficient, bool]]:
        """Each has a sum for the factor of the strain, and one for that of each mechanism's memory."""
        return list(dict.fromkeys((cause.loss, cause.slope) for cause in self.causes if cause.loss))

    def offered(self, hook: int) -> int:
        """The adjoint run's port for one that gains."""
        if self.is_direct:
            return VELOCITY
        return (
            hook
            if hook >= STRAIN
            else {ACCELERATION: VELOCITY, GRADIENT: ACROSS, ACROSS: GRADIENT}[hook - hook % 3] + hook % 3
        )

    @cached_property
    def forward(self) -> BornHooks:
        """Without relaxation they are the frame itself."""
        return BornHooks(
            saved=tuple(dict.fromkeys(hook for cause in self.causes for hook in cause.hooks)), in_saved_wavefield=True
        )

    @cached_property
    def scattered(self) -> BornHooks:
        return BornHooks(injected=tuple(dict.fromkeys(hook for term in self.terms for hook, _ in term.pairs)))

    def adjoint(self, fired: Collection[int], imposed: int) -> BornHooks:
        """`fired` are the ports that the sources act on."""
        offered = sorted({*map(self.offered, (*self.scattered.injected, *fired))})
        if self.scheme.equation.is_second_order and not self.is_direct:
            offered = [STRAIN, STRAIN + 1]
        saved, integrated = (tuple(hook for hook in offered if (hook >= STRAIN) == own) for own in (False, True))
        return BornHooks(saved=saved, integrated=integrated, imposed=imposed)

    def _in_frame(self, cause: Cause) -> Operand:
        return SolverArrays.SAVED_WAVEFIELD, self.causes.index(cause)

    @cached_property
    def framing(self) -> tuple[tuple[Product, ...], tuple[Product, ...]]:
        """Before a sample of the forward run, and after it."""
        before, after, count = list[Product](), list[Product](), self.equation.mechanisms
        for cause in self.causes if self.relaxations else ():
            out, notes = self._in_frame(cause), [(NOTES, self.forward.saved.index(hook)) for hook in cause.hooks]
            if not cause.loss:
                after.append(Product(out, notes[0], adds=False))
                continue
            factors = [((cause.loss, cause.slope, n), 0) for n in range(1 + count)]
            memories = [((hook - STRAIN) * count + n, factors[1 + n]) for hook in cause.hooks for n in range(count)]
            before += [Product(out, (SolverArrays.MEMORIES, m), own, adds=n > 0) for n, (m, own) in enumerate(memories)]
            after += [Product(out, note, factors[0]) for note in notes]
        if self.illuminates and self.scheme.equation.is_second_order:  # the last change of the pressure
            out = (SolverArrays.SAVED_WAVEFIELD, len(self.causes))
            after += [
                Product(out, (SolverArrays.PRESSURES, 0), adds=False),
                Product(out, (SolverArrays.PRESSURES, 1), (TAPER, 0), -1.0),
            ]
        return tuple(before), tuple(after)

    @cached_property
    def scattering(self) -> tuple[Product, ...]:
        """The sum named as a term holds the change of its coefficient."""
        found, begun = [], set[int]()
        for term in self.terms:
            for hook, cause in term.pairs:
                out = (SolverArrays.HOOKS, self.scattered.active.index(hook))
                found.append(Product(out, self._in_frame(cause), (term, 0), adds=hook in begun))
                begun.add(hook)
        return tuple(found)

    @cached_property
    def silence(self) -> tuple[Product, ...]:
        """For the steps between two frames."""
        return tuple(
            Product((SolverArrays.HOOKS, n), (SolverArrays.HOOKS, n), None, 0.0, False)
            for n in range(len(self.scattered.active))
        )

    def imaging(self, adjoint: BornHooks) -> tuple[tuple[Product, ...], tuple[Product, ...]]:
        """Before a sample of the adjoint run, and after it. The sum named as a term is its image."""
        before, after = list[Product](), list[Product]()
        for term in self.terms:
            for hook, cause in term.pairs:
                product = Product(
                    (term, 0), self._in_frame(cause), (SolverArrays.HOOKS, adjoint.active.index(self.offered(hook)))
                )
                (before if self.offered(hook) in adjoint.integrated else after).append(product)
        if self.illuminates:
            strains = (n for n, cause in enumerate(self.causes) if cause.hooks[0] >= STRAIN and not cause.slope)
            lit = [len(self.causes)] if self.scheme.equation.is_second_order else strains
            (before or after).extend(
                Product((ENERGY, 0), (SolverArrays.SAVED_WAVEFIELD, n), (SolverArrays.SAVED_WAVEFIELD, n)) for n in lit
            )
        return tuple(before), tuple(after)
