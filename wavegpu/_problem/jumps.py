"""Where the model jumps from one sample to the next, as seen along a few of its lines."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._medium.medium import Medium
from wavegpu._numerics.arrays import compact, is_constant

LINES = {2: 24, 3: 7}  # how many are looked at along each of the other axes, in 2-D and in 3-D

# A change counts as a jump if it is this many times the median change, and twice that to one side of it. What does not
# stand out is a gradient, or texture.
STANDS_OUT = 4.0
STRONG_CONTRAST = 0.15  # from which on a flat jump is kept sharp
SHEAR_FLOOR = 0.05  # of vp. It is added to vs before a logarithm is taken, as a fluid has none


def contrast(a: Array, b: Array) -> Array:
    """Return |a - b| / (a + b), which runs from 0 for equal values to 1 for values that are far apart."""
    return np.abs(a - b) / np.maximum(a + b, 1e-300)


def roughness(values: Array) -> Array:
    """Return the contrast of each inner sample with the mean of its two neighbours. `values` is (line, sample)."""
    return contrast(2 * values[:, 1:-1], values[:, :-2] + values[:, 2:])


@dataclass(frozen=True, eq=False)
class Jumps:
    """The jumps that lines along one axis meet. `line`, `sample` and `position` have one entry for each jump."""

    lines: Medium  # (line, sample)
    line_positions: Array  # (line, other axis): where each line runs, in metres
    line: Array  # the line that it lies on
    sample: Array  # the last sample before it
    position: Array  # along the axis, in metres
    is_followed: Array | bool = False  # (line, sample): whether the grid follows a surface right after that sample

    @classmethod
    def across(cls, model: Model, axis: int) -> "Jumps":
        """Return the jumps across an axis, on lines that are spread evenly over the model."""
        other_axes = [other for other in range(model.ndim) if other != axis]
        spread = [np.linspace(0, model.shape[other] - 1, LINES[model.ndim]) for other in other_axes]
        chosen = [np.unique(index.round().astype(int)) for index in spread]
        indices = [index.ravel() for index in np.meshgrid(*chosen, indexing="ij")]
        lines = Medium.lossless(model).map(lambda a: np.moveaxis(a, axis, -1))[tuple(indices)].in_float64()
        line_positions = np.column_stack(
            [model.origin[a] + model.spacing[a] * index for a, index in zip(other_axes, indices, strict=True)]
        )

        changes = _strength(lines[:, :-1], lines[:, 1:])
        padded = np.pad(changes, [(0, 0), (1, 1)], "edge") if changes.size else changes
        lesser_neighbour = np.minimum(padded[:, :-2], padded[:, 2:])
        threshold = np.maximum(STANDS_OUT * np.median(changes), 2 * lesser_neighbour)
        is_contact = np.diff(lines.vs > 0)
        line, sample = np.nonzero((changes > threshold + 1e-3) | is_contact)
        return cls(lines, line_positions, line, sample, model.origin[axis] + model.spacing[axis] * (sample + 0.5))

    def within(self, layers: Array) -> "Jumps":
        """Return the jumps that remain inside the layers of a conforming grid.

        `layers` is (line, sample). It holds the layer that each sample lies in, and is negative above the ground.
        """
        is_followed = (np.diff(layers) != 0) | (layers[:, 1:] < 0)
        remains = ~is_followed[self.line, self.sample] & (self.is_abrupt | (self.strength > STRONG_CONTRAST))
        return replace(self.only(remains), is_followed=is_followed)

    def only(self, is_kept: Array) -> "Jumps":
        """Return some of the jumps."""
        return replace(self, line=self.line[is_kept], sample=self.sample[is_kept], position=self.position[is_kept])

    @cached_property
    def sides(self) -> tuple[Medium, Medium]:
        """The media before and after each jump."""
        return self.lines[self.line, self.sample], self.lines[self.line, self.sample + 1]

    @cached_property
    def strength(self) -> Array:
        """The largest contrast of any modulus, or of the density, across each jump."""
        return _strength(*self.sides)

    @cached_property
    def is_abrupt(self) -> Array:
        """Whether each jump is no part of a gradient, which is three like changes in a row."""
        lines = self.lines
        properties = [lines.vp, lines.vs + SHEAR_FLOOR * lines.vp.max(), lines.rho, *np.sqrt(lines.anisotropic_moduli)]
        changes = np.pad(np.diff(np.log(properties)), [(0, 0), (0, 0), (2, 2)])
        nearby = changes[:, self.line[:, None], self.sample[:, None] + np.arange(5)]  # (property, jump, 5 changes)
        at_jump = nearby[..., 2:3]
        is_alike = (nearby * at_jump).sum(axis=0) > (at_jump**2).sum(axis=0) / 3
        return ~np.any([is_alike[:, first : first + 3].all(axis=1) for first in range(3)], axis=0)

    @cached_property
    def is_contact(self) -> Array:
        """Whether a fluid meets a solid at each jump."""
        before, after = self.sides
        return (before.vs > 0) != (after.vs > 0)

    @cached_property
    def is_flat(self) -> Array:
        """Whether each jump is strong, and every line has a strong one at the same sample."""
        is_strong = self.strength > STRONG_CONTRAST
        count_at_each_sample = np.bincount(self.sample, is_strong, self.lines.vp.shape[1])
        return is_strong & (count_at_each_sample == len(self.line_positions))[self.sample]

    @cached_property
    def texture(self) -> tuple[float, float]:
        """The rms `roughness` away from jumps: of the squared speed that is roughest, and of the density."""
        lines = self.lines
        is_jump = np.zeros(lines.vp.shape, bool)
        is_jump[:, :-1] = self.is_followed
        is_jump[self.line, self.sample] = True
        is_away_from_jumps = ~(is_jump[:, :-2] | is_jump[:, 1:-1])

        def rms_roughness(values: Array) -> float:
            contrasts = is_away_from_jumps * roughness(values)
            return float(np.sqrt(np.sum(contrasts**2) / max(contrasts.size, 1)))

        varying = _properties_to_compare(lines, lines)
        moduli = [lines.vp**2]
        if "mu" in varying:
            moduli.append(lines.mu)
        moduli += [feature / lines.rho for feature in lines.anisotropic_moduli]
        of_density = rms_roughness(lines.rho) if "rho" in varying else 0
        return max(map(rms_roughness, moduli)), of_density

    @property
    def main_position(self) -> float | None:
        """The position of the flat jump that matters most: a sea floor, or else the strongest. None if none is flat."""
        rank = self.is_flat * (self.strength + self.is_contact)
        return float(self.position[np.argmax(rank)]) if rank.any() else None


def _strength(a: Medium, b: Medium) -> Array:
    """Return the largest contrast between two media in any property, sample by sample."""
    isotropic = (contrast(getattr(a, name), getattr(b, name)) for name in _properties_to_compare(a, b))
    return reduce(np.maximum, (*isotropic, *map(contrast, a.anisotropic_moduli, b.anisotropic_moduli)))


def _properties_to_compare(a: Medium, b: Medium) -> list[str]:
    """Return the names of the isotropic properties that can differ between two parts of one medium."""
    names = ["modulus"]
    if compact(a.vs).any() or compact(b.vs).any():
        names.append("mu")
    if not is_constant(a.rho):
        names.append("rho")
    return names
