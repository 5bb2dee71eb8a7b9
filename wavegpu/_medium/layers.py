"""The model's samples between two surfaces, and the range of the materials that they hold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, wraps
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from cachetools import LRUCache

from wavegpu._basics.derived import derived
from wavegpu._basics.resident import array_on
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.surfaces import rows_above
from wavegpu._medium.medium import Medium
from wavegpu._numerics.arrays import along, is_constant, row_blocks
from wavegpu._numerics.surface import Surface

T = TypeVar("T")

_THINNEST_GUIDE = 0.15  # of its slowest wavelength: a thinner solid between two solids guides no wave


@dataclass(frozen=True)
class ValueRange:
    low: float
    high: float


class MaterialRanges(NamedTuple):
    vp: ValueRange
    vs: ValueRange
    rho: ValueRange


@dataclass(frozen=True, eq=False)
class Layer:
    """The samples of a model that lie in one layer: in each column, those from the row `first` up to the row `end`."""

    model: Model
    first: Array
    end: Array

    @classmethod
    def between(cls, model: Model, top: Surface | None, bottom: Surface | None) -> "Layer":
        """Return the layer between two surfaces. None stands for the model's top or bottom."""
        row_count = model.shape[0]

        def rows_above_surface(surface: Surface | None, default: int) -> Array:
            if surface is None:
                return np.full(model.shape[1:], default)
            return rows_above(surface.z, model.origin[0], model.spacing[0], row_count)

        return cls(model, rows_above_surface(top, 0), rows_above_surface(bottom, row_count))

    @cached_property
    def present(self) -> Array:
        """Whether each column has a sample in the layer."""
        return self.end > self.first

    @cached_property
    def medium(self) -> Medium:
        """The lossless medium of the whole model."""
        return Medium.lossless(self.model)

    def _range(self, values: Array, above: float = -1.0) -> ValueRange:
        """Return the range within the layer of one of the model's arrays. Only values greater than `above` count."""
        if is_constant(values):
            constant = float(values.flat[0])
            return ValueRange(constant if constant > above else np.inf, constant)
        start = int(self.first.min())
        low = np.inf
        high = -np.inf if above == -np.inf else 0.0
        for rows in row_blocks((int(self.end.max()) - start, *values.shape[1:]), place=values):
            index = array_on(values, along(start + np.arange(rows.start, rows.stop), 0, values.ndim))
            chunk = values[start:][rows]
            counts = (index >= self.first) & (index < self.end) & (chunk > above)
            low = min(low, chunk.min(where=counts, initial=np.inf))
            high = max(high, chunk.max(where=counts, initial=high))
        return ValueRange(float(low), float(high))

    @cached_property
    def ranges(self) -> MaterialRanges:
        return MaterialRanges(*map(self._range, self.medium.arrays))

    @cached_property
    def qualities(self) -> dict[str, ValueRange]:
        """The range of each Q that the model has, by its name."""
        return {name: self._range(values) for name, values in self.model._qualities.items()}

    @cached_property
    def anisotropy(self) -> dict[str, ValueRange]:
        """The range of each of the medium's anisotropic extras, by its name."""
        return {name: self._range(values, above=-np.inf) for name, values in self.medium.extras.items()}

    @property
    def is_uniform(self) -> bool:
        ranges = (*self.ranges, *self.qualities.values(), *self.anisotropy.values())
        return all(span.low == span.high for span in ranges)

    @property
    def is_mixed(self) -> bool:
        """Whether it has both fluid and solid."""
        return self.ranges.vs.low == 0 < self.ranges.vs.high

    @property
    def fastest(self) -> float:
        """The highest speed of any body wave in the layer."""
        return self._range(self.medium.bounds.vp).high if self.medium.extras else self.ranges.vp.high

    @cached_property
    def slowest(self) -> float:
        """The lowest speed of any body wave in the layer."""
        if self.medium.extras:
            return self._range(self.medium.bounds.vs).low
        vs = self._range(self.medium.vs, above=0) if self.is_mixed else self.ranges.vs
        return min(self.ranges.vp.low, vs.low or np.inf)

    def face(self, high: bool) -> Medium:
        """Return the medium at the first sample, or the last, of each column that has any."""
        rows = self.end - 1 if high else self.first
        return self.medium[(rows[self.present], *np.nonzero(self.present))]


def slowest_wave(model: Model, top: Surface | None, horizons: Sequence[Surface], frequency: float) -> float:
    """Return the lowest speed of any wave that runs along a model's layers at `frequency` Hz.

    The waves of a thin layer are not the body waves of its material.
    """
    layers = []
    thicknesses = []  # 0 for a layer that is not bounded on both sides
    for upper, lower in pairwise([top, *horizons, None]):
        layer = Layer.between(model, upper, lower)
        if layer.present.any():
            layers.append(layer)
            thicknesses.append(0.0 if upper is None or lower is None else float((lower.z - upper.z).max()))

    speeds = []
    for number, (layer, thickness) in enumerate(zip(layers, thicknesses, strict=True)):
        neighbours = [layers[n] for n in (number - 1, number + 1) if 0 <= n < len(layers)]
        is_guide = thickness > 0 and len(neighbours) > 0
        speeds.append(slowest_guided_wave(layer, thickness, neighbours, frequency) if is_guide else layer.slowest)
    return min(speeds) if np.isfinite(speeds).any() else min(layer.slowest for layer in layers)


def slowest_guided_wave(layer: Layer, thickness: float, neighbours: Sequence[Layer], frequency: float) -> float:
    """Return the lowest speed along a layer between its neighbours, or infinity if it is too thin to guide a wave."""
    omega = 2 * np.pi * frequency
    _, vs, rho = layer.ranges
    around = [neighbour.ranges for neighbour in neighbours]
    wall_moduli = [ranges.rho.low * ranges.vs.low**2 for ranges in around if ranges.vs.low]  # of the solid ones
    is_solid = vs.low > 0
    speed = layer.slowest
    if is_solid and len(wall_moduli) == len(around) and thickness < _THINNEST_GUIDE * speed / frequency:
        return np.inf
    if is_solid and not wall_moduli:  # a plate bends, and moves the fluid beside it
        rigidity = rho.low * vs.low**2 * thickness**3 / 4
        fluid_density = sum(ranges.rho.high for ranges in around)
        in_vacuum = (omega**2 * rigidity / (rho.low * thickness)) ** 0.25
        fluid_loaded = (omega**3 * rigidity / fluid_density) ** 0.2
        speed = min(speed, in_vacuum, fluid_loaded)
    elif not vs.high and len(wall_moduli) == 2:  # Krauklis's wave, in a fluid between two solids
        speed = min(speed, (omega * thickness * min(wall_moduli) / rho.high) ** (1 / 3))
    return speed


def remembered_by_layers(function: Callable[[Model, Sequence[Layer]], T]) -> Callable[[Model, Sequence[Layer]], T]:
    """Keep a function's last results with the model. Most of a model's grids part its samples into the same layers."""
    results_of: Callable[[Model], LRUCache[tuple[int, ...], T]] = derived(lambda model: LRUCache(4))

    @wraps(function)
    def remembered(model: Model, layers: Sequence[Layer]) -> T:
        results, key = results_of(model), tuple(hash(layer.first.tobytes()) for layer in layers)
        if key not in results:
            results[key] = function(model, layers)
        return results[key]

    return remembered
