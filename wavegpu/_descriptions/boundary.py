"""What users say about the edges."""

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
    """A perfectly matched layer outside the model: `width` cells, or by default as many as the waves need."""

    _least_width = 16


@dataclass(frozen=True)
class Sponge(Absorber):
    """The damping layer of Kosloff and Kosloff (1986): `width` cells, or by default as many as the waves need."""

    _least_width = 40


@dataclass(frozen=True)
class Cerjan(Absorber):
    """The Gaussian taper of Cerjan et al. (1985): `width` cells, or by default as many as the waves need."""

    _least_width = 40


# A mirror is "free" or "rigid". Sides may also be "periodic".
Side = str | Absorber

ABSORBERS = {"pml": PML(), "sponge": Sponge(), "cerjan": Cerjan()}


@dataclass(frozen=True, kw_only=True)
class Boundary:
    """What happens at the top, the sides and the bottom of the model.

    Each is "pml", "sponge", "cerjan" or "rigid", or `PML(width)`, `Sponge(width)` or `Cerjan(width)`. The top
    may be "free". Absorbers lie outside the model; a free surface or rigid wall lies on its outermost nodes.
    The sides may be "periodic": after the last column comes the first, one spacing on.
    Where a PML could grow, a layer that cannot takes its place.
    """

    top: Side = "pml"
    sides: Side = "pml"
    bottom: Side = "pml"

    def __post_init__(self) -> None:
        for name in ("top", "sides", "bottom"):
            side = getattr(self, name)
            if name != "top" and isinstance(side, str) and side == "free":
                raise ValueError(f"{name}='free' is not supported: only the top can be a free surface.")
            if not isinstance(side, Absorber):
                checks.choice(
                    name, side, [*ABSORBERS, "rigid", *{"top": ["free"], "sides": ["periodic"]}.get(name, [])]
                )

    def _ends(self, axis: int) -> tuple[Side, Side]:
        """The low and the high end of an array axis, with names of absorbers resolved."""
        low, high = (self.top, self.bottom) if axis == 0 else (self.sides, self.sides)
        return _resolved(low), _resolved(high)

    def __str__(self) -> str:
        sides = {"top": self.top, "sides": self.sides, "bottom": self.bottom}
        return ", ".join(f"{name} {_resolved(side)}" for name, side in sides.items())


def _resolved(side: Side) -> Side:
    return ABSORBERS.get(side, side) if isinstance(side, str) else side
