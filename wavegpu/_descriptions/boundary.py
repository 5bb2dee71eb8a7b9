"""The conditions at the edges of the model."""

from dataclasses import dataclass
from typing import ClassVar

from wavegpu._basics import checks


@dataclass(frozen=True)
class Absorber:
    """A layer outside the model that absorbs waves. It is `width` cells wide, or with None as wide as they need."""

    width: int | None = None

    _least_width: ClassVar[int]  # in cells; the planner starts from this where it chooses the width

    def __post_init__(self) -> None:
        if self.width is not None:
            checks.whole_number("width", self.width)

    @property
    def _cells(self) -> int:
        """The width in cells, which is the least one for as long as none has been chosen."""
        return self._least_width if self.width is None else self.width

    def __str__(self) -> str:
        return type(self).__name__ + ("" if self.width is None else f"({self.width})")


@dataclass(frozen=True)
class PML(Absorber):
    """A convolutional perfectly matched layer (CPML) outside the model.

    Args:
        width: its width in cells. By default it is as wide as the waves need, and at least 16 cells.
    """

    _least_width = 16


@dataclass(frozen=True)
class Sponge(Absorber):
    """The damping layer of Kosloff and Kosloff (1986), outside the model.

    Args:
        width: its width in cells. By default it is as wide as the waves need, and at least 40 cells.
    """

    _least_width = 40


@dataclass(frozen=True)
class Cerjan(Absorber):
    """The Gaussian taper of Cerjan et al. (1985), outside the model.

    Args:
        width: its width in cells. By default it is as wide as the waves need, and at least 40 cells.
    """

    _least_width = 40


# The condition at one edge: an absorber or its name, a wall ("free" or "rigid"), or "periodic".
Side = str | Absorber

ABSORBERS = {"pml": PML(), "sponge": Sponge(), "cerjan": Cerjan()}
_CHOICES = {
    "top": (*ABSORBERS, "rigid", "free"),
    "sides": (*ABSORBERS, "rigid", "free", "periodic"),
    "bottom": (*ABSORBERS, "rigid", "free"),
}


@dataclass(frozen=True, kw_only=True)
class Boundary:
    """What happens at the top, the sides and the bottom of the model.

    Each is "pml", "sponge", "cerjan", "free" or "rigid", or `PML(width)`, `Sponge(width)` or `Cerjan(width)` with a
    width in cells. Absorbers lie outside the model, and a free surface or a rigid wall lies on its outermost nodes.
    Where a PML could grow without bound, a super-grid layer takes its place.

    Args:
        top: the edge at the smallest z.
        sides: both ends of x, and of y in 3-D. They may also be "periodic": after the last column comes the first, one
            spacing further on.
        bottom: the edge at the largest z.
    """

    top: Side = "pml"
    sides: Side = "pml"
    bottom: Side = "pml"

    def __post_init__(self) -> None:
        for name, side in self._by_edge.items():
            if not isinstance(side, Absorber):
                checks.choice(name, side, _CHOICES[name])

    @property
    def _by_edge(self) -> dict[str, Side]:
        return {"top": self.top, "sides": self.sides, "bottom": self.bottom}

    def _ends(self, axis: int) -> tuple[Side, Side]:
        """Return the conditions at the low and the high end of an array axis, with absorbers as objects."""
        low, high = (self.top, self.bottom) if axis == 0 else (self.sides, self.sides)
        return _as_object(low), _as_object(high)

    def __str__(self) -> str:
        return ", ".join(f"{name} {_as_object(side)}" for name, side in self._by_edge.items())


def _as_object(side: Side) -> Side:
    """Return the absorber that a name such as "pml" stands for. Any other condition stays as it is."""
    return ABSORBERS.get(side, side) if isinstance(side, str) else side
