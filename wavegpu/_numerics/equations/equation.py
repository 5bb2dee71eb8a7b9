"""What the planner and the back ends need to know about an equation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal, Protocol

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Source
from wavegpu._numerics.medium import LOSS, Medium
from wavegpu._numerics.operators.derivative import Kind
from wavegpu._numerics.relaxation import Relaxation, SourceFilter

Wall = Literal["free", "rigid"]
Material = Callable[[Medium], Array]


class Fields(Protocol):
    """The state that an update reads. Derivatives come with walls and absorbers applied."""

    def value(self, field: str) -> Array: ...

    def material(self, name: str, *axes: int) -> Array:
        """On a staggered grid, averaged to half a cell further along each of `axes`."""

    def first(self, field: str, axis: int) -> Array: ...

    def second(self, field: str, axis: int) -> Array: ...

    def relax(self, slot: int, strain: Array) -> list[Array]:
        """Each mechanism's memory of a strain, which moves on a stage."""

    def measure_friction(self, velocity: str) -> None:
        """Work out how the stable layers damp a velocity as it is now."""

    def less_friction(self, velocity: str, acceleration: Array) -> Array:
        """Apply what was last worked out."""


@dataclass(frozen=True)
class Update:
    """One pass over the grid: the rates of `outputs`, from `inputs`.

    `kernel` is the struct in kernels/physics that does the same, with its arrays in the same order.
    """

    kernel: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    materials: tuple[str, ...]
    derivatives: tuple[tuple[str, int], ...]  # (input, axis)
    rates: Callable[[Fields], Sequence[Array]]
    correlates: bool = False  # whether it also applies the imaging condition
    relaxes: int = 0  # how many strains each mechanism remembers

    def slot(self, field: str, axis: int, ndim: int) -> int:
        """Where the kernels keep what belongs to one derivative."""
        return self.inputs.index(field) * ndim + axis


def drift(rate: str, field: str) -> Update:
    """field' = rate."""
    return Update("Drift", (rate,), (field,), (), (), lambda f: [f.value(rate)])


@dataclass(frozen=True)
class Forcing:
    """A source's share in one field's rate: factor(x) delta(x - xs) times the `order`-th derivative of w(t)."""

    field: str
    factor: Callable[[Medium], Array | float]
    order: int = 0
    spread_like: str | None = None  # a field whose images the delta function has, if not the forced one's
    filtered: SourceFilter | None = None


@dataclass(frozen=True)
class Reading:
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
    has_friction: ClassVar[bool] = False  # whether it can have stable layers on a regular grid

    @property
    def motions(self) -> tuple[int, ...]:
        """The components of the velocity. In 2-D, number 2 is that along y."""
        return tuple(range(self.ndim))

    @property
    def mechanisms(self) -> int:
        return len(self.relaxation.rates) if self.relaxation else 0

    def unrelaxed(self, medium: Medium) -> Medium:
        return self.relaxation.unrelaxed(medium) if self.relaxation else medium

    def relaxed(self, f: Fields, strain: Array) -> Array:
        """What the modulus of a fluid acts on."""
        return strain + self.relaxation.mixed(f.material(LOSS), f.relax(0, strain)) if self.relaxation else strain

    @property
    def _loss(self) -> Mapping[str, Material]:
        return {LOSS: lambda medium: medium.extra(LOSS)} if self.relaxation else {}

    @property
    @abstractmethod
    def derivative_kind(self) -> Kind: ...

    @property
    @abstractmethod
    def halves(self) -> tuple[Update, Update]:
        """The updates of the velocities and of the stresses."""

    @property
    def passengers(self) -> tuple[Update, ...]:
        """Updates that go along with the stresses', and that nothing depends on."""
        return ()

    @property
    def energy(self) -> list[EnergyTerm]:
        return []

    @property
    @abstractmethod
    def kinds(self) -> tuple[str, ...]:
        """Of the sources that it has."""

    @property
    @abstractmethod
    def materials(self) -> Mapping[str, Material]: ...

    @property
    @abstractmethod
    def readings(self) -> Mapping[str, Reading]: ...

    @abstractmethod
    def is_half(self, field: str, axis: int) -> bool:
        """Whether the field lies between nodes along `axis`."""

    @abstractmethod
    def parity(self, field: str, axis: int, wall: Wall, fluid: bool) -> int:
        """How the field continues beyond a wall across `axis`. With `fluid`, the wall holds no shear stress."""

    @abstractmethod
    def forcings(self, source: Source, local: Medium) -> list[Forcing]:
        """What a source does. `local` is the medium at its position."""
