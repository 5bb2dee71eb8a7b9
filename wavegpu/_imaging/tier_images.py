"""What a backward pass gives in one tier, and how its sweeps and its shots add up."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import NamedTuple

from wavegpu._basics.types import Array
from wavegpu._imaging.source_derivatives import SourceDerivatives, SourceGradient
from wavegpu._numerics.boxes import Patches


@dataclass(frozen=True)
class TierImages:
    """What the backward pass of a shot gives in one tier of the solver's mesh."""

    by_term: list[Patches]  # the image of each Born term, in units of `scale`
    scale: float
    squares: Patches | None  # for the illumination: the sum over the steps of the saved squares, in SI units
    sources: SourceGradient

    def __add__(self, other: "TierImages") -> "TierImages":
        """Return the sum of two shots that share a scheme. Its `sources` are only the first's."""
        scale = max(self.scale, other.scale)
        pairs = zip(self.by_term, other.by_term, strict=True)
        by_term = [first * (self.scale / scale) + second * (other.scale / scale) for first, second in pairs]
        squares = self.squares + other.squares if self.squares and other.squares else None
        return TierImages(by_term, scale, squares, self.sources)


class SweepImages(NamedTuple):
    """The part of `TierImages` that one sweep gives."""

    by_term: list[Patches]
    scale: float
    squares: Patches | None
    by_source_rates: dict[str, Array]  # see `SourceDerivatives.by_rates`


def tier_images(
    sweeps: Sequence[SweepImages], sources: SourceDerivatives, of_near_field: tuple[list[Array], dict[int, Array]]
) -> TierImages:
    """Return a tier's images from those of its sweeps, and from the derivatives through its near field."""
    squares = [sweep.squares for sweep in sweeps if sweep.squares is not None]
    by_rates = {field: rates for sweep in sweeps for field, rates in sweep.by_source_rates.items()}
    return TierImages(
        [image for sweep in sweeps for image in sweep.by_term],
        sweeps[-1].scale,
        reduce(add, squares) if squares else None,
        sources.gradient(by_rates).with_near_field(*of_near_field),
    )
