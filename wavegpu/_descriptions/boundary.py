"""What users say about the edges."""

from dataclasses import dataclass

from wavegpu._basics import checks


@dataclass(frozen=True)
class Absorber:
    width: int

    def __post_init__(self) -> None:
        checks.whole("width", self.width)


@dataclass(frozen=True)
class PML(Absorber):
    """A perfectly matched layer of `width` cells outside the model."""

    width: int = 16


@dataclass(frozen=True)
class Sponge(Absorber):
    """The damping layer of Kosloff and Kosloff (1986), `width` cells outside the model."""

    width: int = 40


@dataclass(frozen=True)
class Cerjan(Absorber):
    """The Gaussian taper of Cerjan et al. (1985), `width` cells outside the model."""

    width: int = 40


# A mirror is "free" or "rigid".
Side = str | Absorber

ABSORBERS = {"pml": PML(), "sponge": Sponge(), "cerjan": Cerjan()}


@dataclass(frozen=True, kw_only=True)
class Boundary:
    """What happens at the top, the sides and the bottom of the model.

    Each is "pml", "sponge", "cerjan" or "rigid", or `PML(width)`, `Sponge(width)` or `Cerjan(width)`. The top
    may be "free". Absorbers lie outside the model; a free surface or rigid wall lies on its outermost nodes.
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
                checks.choice(name, side, [*ABSORBERS, "rigid", *(["free"] if name == "top" else [])])

    def _ends(self, axis: int) -> tuple[Side, Side]:
        """The low and the high end of an array axis, with names of absorbers resolved."""
        low, high = (self.top, self.bottom) if axis == 0 else (self.sides, self.sides)
        return _resolved(low), _resolved(high)

    def __str__(self) -> str:
        sides = {"top": self.top, "sides": self.sides, "bottom": self.bottom}
        return ", ".join(f"{name} {_words(_resolved(side))}" for name, side in sides.items())


def _resolved(side: Side) -> Side:
    return ABSORBERS.get(side, side) if isinstance(side, str) else side


def _words(side: Side) -> str:
    return side if isinstance(side, str) else f"{type(side).__name__}({side.width})"
