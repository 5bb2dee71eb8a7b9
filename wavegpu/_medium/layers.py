"""The samples of each layer, and what they hold."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.surfaces import rows_above
from wavegpu._medium.medium import Medium
from wavegpu._numerics.arrays import along, is_constant, row_blocks
from wavegpu._numerics.surface import Surface


@dataclass(frozen=True)
class Range:
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Layer:
    """The samples of each column from `first` up to `end`."""

    model: Model
    first: Array
    end: Array

    @classmethod
    def between(cls, model: Model, top: Surface | None, bottom: Surface | None) -> "Layer":
        count = model.shape[0]
        first, end = (
            np.full(model.shape[1:], other) if s is None else rows_above(s.z, model.origin[0], model.spacing[0], count)
            for s, other in ((top, 0), (bottom, count))
        )
        return cls(model, first, end)

    @cached_property
    def present(self) -> Array:
        """Which columns have a sample."""
        return self.end > self.first

    @cached_property
    def medium(self) -> Medium:
        return Medium.lossless(self.model)

    def _range(self, values: Array, least: float = -1.0) -> Range:
        """Of those above `least`."""
        if is_constant(values):
            return Range(float(values.flat[0]) if values.flat[0] > least else np.inf, float(values.flat[0]))
        start, low, high = int(self.first.min()), np.inf, -np.inf if least == -np.inf else 0.0
        for rows in row_blocks((int(self.end.max()) - start, *values.shape[1:])):
            index = along(start + np.arange(rows.start, rows.stop), 0, values.ndim)
            part = values[start:][rows]
            own = (index >= self.first) & (index < self.end) & (part > least)
            low, high = min(low, part.min(where=own, initial=np.inf)), max(high, part.max(where=own, initial=high))
        return Range(float(low), float(high))

    @cached_property
    def ranges(self) -> tuple[Range, ...]:
        """Of vp, vs and rho."""
        return tuple(map(self._range, self.medium.arrays))

    @cached_property
    def qualities(self) -> dict[str, Range]:
        return {name: self._range(values) for name, values in self.model._qualities.items()}

    @cached_property
    def anisotropy(self) -> dict[str, Range]:
        return {name: self._range(values, -np.inf) for name, values in self.medium.extras.items()}

    @property
    def is_uniform(self) -> bool:
        return all(own.low == own.high for own in (*self.ranges, *self.qualities.values(), *self.anisotropy.values()))

    @property
    def is_mixed(self) -> bool:
        """Whether it has both fluid and solid."""
        return self.ranges[1].low == 0 < self.ranges[1].high

    @property
    def fastest(self) -> float:
        return self._range(self.medium.bounds.vp).high if self.medium.extras else self.ranges[0].high

    @cached_property
    def slowest(self) -> float:
        if self.medium.extras:
            return self._range(self.medium.bounds.vs).low
        shear = self._range(self.medium.vs, 0) if self.is_mixed else self.ranges[1]
        return min(self.ranges[0].low, shear.low or np.inf)

    def face(self, high: bool) -> Medium:
        """The first or the last sample of each column that has any."""
        return self.medium[((self.end - 1 if high else self.first)[self.present], *np.nonzero(self.present))]


def slowest_wave(model: Model, top: Surface | None, horizons: Sequence[Surface], frequency: float) -> float:
    """Along the layers, at the top frequency. A thin layer's waves are not those of its own medium."""
    surfaces, omega = [top, *horizons, None], 2 * np.pi * frequency
    layers = [(Layer.between(model, *pair), *pair) for pair in pairwise(surfaces)]
    layers = [own for own in layers if own[0].present.any()]
    speeds = [layer.slowest for layer, *_ in layers]
    for n, (layer, upper, lower) in enumerate(layers):
        if upper is None or lower is None:
            continue
        thickness = float((lower.z - upper.z).max())
        around = [other.ranges for other, *_ in (*layers[max(n - 1, 0) : n], *layers[n + 1 : n + 2])]
        walls = [rho.low * vs.low**2 for _, vs, rho in around if vs.low]
        _, shear, density = layer.ranges
        if not around or thickness <= 0:
            continue
        if shear.low and len(walls) == len(around) and thickness < 0.15 * layer.slowest / frequency:
            speeds[n] = np.inf  # too thin to guide a wave
        elif shear.low and not walls:  # a plate bends, and moves the fluid beside it
            rigidity, fluid = density.low * shear.low**2 * thickness**3 / 4, sum(rho.high for *_, rho in around)
            bending = (omega**2 * rigidity / (density.low * thickness)) ** 0.25, (omega**3 * rigidity / fluid) ** 0.2
            speeds[n] = min(speeds[n], *bending)
        elif not shear.high and len(walls) == 2:  # Krauklis's wave
            speeds[n] = min(speeds[n], (omega * thickness * min(walls) / density.high) ** (1 / 3))
    return min(speeds) if np.isfinite(speeds).any() else min(layer.slowest for layer, *_ in layers)
