"""Where the model jumps from one sample to the next, as seen along a few of its lines."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._medium.medium import Medium
from wavegpu._numerics.arrays import compact, is_constant

LINES = {2: 24, 3: 7}  # along each of the other axes

# A jump counts if it is this many times the median one, and twice one of its neighbours. What does not stand out is
# a gradient, or texture.
STANDS_OUT = 4.0
STRONG_CONTRAST = 0.15  # a contrast from which on a flat jump is kept sharp


def contrast(a: Array, b: Array) -> Array:
    """From 0 for equal values to 1 for values that are far apart."""
    return np.abs(a - b) / np.maximum(a + b, 1e-300)


@dataclass(frozen=True, eq=False)
class Jumps:
    """Those across one axis, one entry each."""

    lines: Medium  # (line, sample)
    line_positions: Array  # (line, other axis): where each line runs, in metres
    line: Array
    sample: Array  # the last one before the jump
    position: Array  # along the axis, in metres
    is_followed: Array | bool = False  # (line, sample): where the grid follows a surface

    @classmethod
    def across(cls, model: Model, axis: int) -> "Jumps":
        others = [a for a in range(model.ndim) if a != axis]
        picks = [np.unique(np.linspace(0, model.shape[a] - 1, LINES[model.ndim]).round().astype(int)) for a in others]
        indices = [index.ravel() for index in np.meshgrid(*picks, indexing="ij")]
        lines = Medium.lossless(model).map(lambda a: np.moveaxis(a, axis, -1))[tuple(indices)].in_float64()
        size = _strength(lines[:, :-1], lines[:, 1:])
        padded = np.pad(size, [(0, 0), (1, 1)])
        usual = np.maximum(STANDS_OUT * np.median(size), 2 * np.minimum(padded[:, :-2], padded[:, 2:]))
        line, sample = np.nonzero((size > usual + 1e-3) | np.diff(lines.vs > 0))
        line_positions = np.column_stack(
            [model.origin[a] + model.spacing[a] * i for a, i in zip(others, indices, strict=True)]
        )
        return cls(lines, line_positions, line, sample, model.origin[axis] + model.spacing[axis] * (sample + 0.5))

    def within(self, layers: Array) -> "Jumps":
        """Those that remain inside layers. `layers` is (line, sample), and negative above the ground."""
        followed = (np.diff(layers) != 0) | (layers[:, 1:] < 0)
        kept = ~followed[self.line, self.sample] & (self.abrupt | (self.strength > STRONG_CONTRAST))
        return replace(
            self, line=self.line[kept], sample=self.sample[kept], position=self.position[kept], is_followed=followed
        )

    @cached_property
    def sides(self) -> tuple[Medium, Medium]:
        return self.lines[self.line, self.sample], self.lines[self.line, self.sample + 1]

    @cached_property
    def strength(self) -> Array:
        return _strength(*self.sides)

    @cached_property
    def abrupt(self) -> Array:
        """Whether the jump is no part of a gradient, which is three like changes in a row."""
        lines = self.lines
        steps = np.diff(
            np.log([lines.vp, lines.vs + 0.05 * lines.vp.max(), lines.rho, *np.sqrt(lines.anisotropic_moduli)])
        )
        around = np.pad(steps, [(0, 0), (0, 0), (2, 2)])[:, self.line[:, None], self.sample[:, None] + np.arange(5)]
        own = around[..., 2:3]
        alike = (around * own).sum(axis=0) > (own**2).sum(axis=0) / 3
        return ~np.any([alike[:, k : k + 3].all(axis=1) for k in range(3)], axis=0)

    @cached_property
    def is_contact(self) -> Array:
        """Whether a fluid meets a solid."""
        return (self.sides[0].vs > 0) != (self.sides[1].vs > 0)

    @cached_property
    def is_flat(self) -> Array:
        """Whether the jump is strong on every line."""
        strong = self.strength > STRONG_CONTRAST
        return (
            strong & (np.bincount(self.sample, strong, self.lines.vp.shape[1]) == len(self.line_positions))[self.sample]
        )

    @cached_property
    def texture(self) -> tuple[float, float]:
        """The rms contrast of a sample with the mean of its neighbours, away from jumps: in speed^2 and density."""
        lines, jumped = self.lines, np.zeros(self.lines.vp.shape, bool)
        jumped[:, :-1] = self.is_followed
        jumped[self.line, self.sample] = True
        smooth = ~(jumped[:, :-2] | jumped[:, 1:-1])

        def rms(a: Array) -> float:
            rough = smooth * contrast(2 * a[:, 1:-1], a[:, :-2] + a[:, 2:])
            return float(np.sqrt(np.sum(rough**2) / max(rough.size, 1)))

        names = _varying(lines, lines)
        moduli = (lines.vp**2, *[lines.mu] * ("mu" in names), *(own / lines.rho for own in lines.anisotropic_moduli))
        return max(map(rms, moduli)), rms(lines.rho) if "rho" in names else 0

    @property
    def main(self) -> float | None:
        """The position of the flat jump that matters most: a sea floor, else the strongest."""
        rank = self.is_flat * (self.strength + self.is_contact)
        return float(self.position[np.argmax(rank)]) if rank.any() else None


def _strength(a: Medium, b: Medium) -> Array:
    plain = (contrast(getattr(a, name), getattr(b, name)) for name in _varying(a, b))
    return reduce(np.maximum, (*plain, *map(contrast, a.anisotropic_moduli, b.anisotropic_moduli)))


def _varying(a: Medium, b: Medium) -> list[str]:
    solid = compact(a.vs).any() or compact(b.vs).any()
    return ["modulus", *["mu"] * bool(solid), *["rho"] * (not is_constant(a.rho))]
