"""The slowest and the fastest wave at each depth of a grid's layers, in any of the model's columns."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._discretisation.tiers import Tiers
from wavegpu._medium.layers import Layer, slowest_guided_wave
from wavegpu._medium.medium import Medium
from wavegpu._numerics.arrays import row_blocks
from wavegpu._numerics.quantising import quantise
from wavegpu._numerics.surface import Surface
from wavegpu._problem.problem import Problem

# A layer is divided into intervals, which grow by this share of their distance from its nearer end. Their speeds are
# rounded to levels that are this far apart, so that the grid stays as it is under most small changes of the model.
INTERVAL_GROWTH = 0.1
SPEED_GAP = 0.04

CELLS_UNDER_VOIDS = 16  # beyond the reach of their stencils, and of the rows that the next tier reads


@dataclass(frozen=True, eq=False)
class LayerSpeeds:
    """The speeds in m/s within one layer, by intervals that lie between its rows."""

    top: Surface
    bottom: Surface
    edges: Array  # of the intervals, in metres below the top where the layer is thickest
    slowest: Array  # in each interval
    fastest: Array

    @property
    def thinning(self) -> float:
        """The layer's least thickness over its greatest."""
        return float((self.bottom.z - self.top.z).min() / self.edges[-1])


def speeds_by_layer(problem: Problem, plain: Tiers) -> list[LayerSpeeds]:
    """Return the speeds in each layer of a grid without tiers. A Cartesian grid is one layer.

    Under a fixed plan they are those of the slowest and the fastest model that it allows.
    """
    effective, down = problem.effective, plain.regular_grid[0]
    models = list(map(effective.applied_to, problem.extremes)) if problem.extremes else [effective.model] * 2
    if plain.conforming:
        layers = list(plain.conforming.layers)
        surfaces = [(rows.top, rows.bottom) for rows in plain.conforming.layering.layers]
    else:
        layers = [Layer.between(effective.model, None, None)]
        surfaces = [(Surface.of(effective.model, down.origin), Surface.of(effective.model, down.origin + down.length))]

    by_layer = []
    for number, (layer, (top, bottom)) in enumerate(zip(layers, surfaces, strict=True)):
        thickness = float((bottom.z - top.z).max())
        levels = np.arange(math.ceil(thickness / effective.model.spacing[0]) + 1) * effective.model.spacing[0]
        slowest = np.concatenate([_slowest(part) for part in _at_levels(layer, models[0], top, bottom, levels)])
        fastest = np.concatenate([_fastest(part) for part in _at_levels(layer, models[1], top, bottom, levels)])
        if neighbours := layers[max(number - 1, 0) : number] + layers[number + 1 : number + 2]:
            guided = slowest_guided_wave(layer, thickness, neighbours, problem.spectrum.top_frequency)
            slowest = np.minimum(slowest, guided) if guided < layer.slowest else slowest

        if plain.conforming and plain.conforming.voids:  # down to the deepest, the grid stays as it is
            _, deepest = plain.conforming.voids.depth_range
            below_top = (deepest + CELLS_UNDER_VOIDS * down.spacing - top.z) * (thickness / (bottom.z - top.z))
            slowest = np.where(levels <= below_top.max(), np.minimum(slowest, problem.slowest), slowest)

        edges = _interval_edges(thickness, down.spacing)
        in_levels = edges / effective.model.spacing[0]
        spans = [slice(math.floor(a + 1e-6), math.ceil(b - 1e-6) + 1) for a, b in pairwise(in_levels)]
        least = np.array([quantise(slowest[span].min(), SPEED_GAP) for span in spans])
        largest = np.array([quantise(fastest[span].max(), SPEED_GAP, math.ceil) for span in spans])
        by_layer.append(LayerSpeeds(top, bottom, edges, least, largest))
    return by_layer


def _interval_edges(thickness: float, spacing: float) -> Array:
    upper = [0.0]
    while upper[-1] < thickness / 2:
        upper.append(upper[-1] + max(spacing, INTERVAL_GROWTH * upper[-1]))
    half = np.array(upper) * (thickness / 2 / upper[-1])
    return np.r_[half, thickness - half[-2::-1]]


def _at_levels(layer: Layer, model: Model, top: Surface, bottom: Surface, levels: Array) -> Iterator[Medium]:
    """Yield a model's samples in a layer that are nearest to some rows, as (row, column), a few rows at a time.

    The rows lie `levels` metres below the top where the layer is thickest.
    """
    medium = Medium.lossless(model).bounds
    origin, spacing = model.origin[0], model.spacing[0]
    is_level = top.is_level and bottom.is_level and not (np.ptp(layer.first) or np.ptp(layer.end))
    columns = np.nonzero(layer.present)
    first, last, upper, lower = (
        values.flat[0] if is_level else values[columns] for values in (layer.first, layer.end - 1, top.z, bottom.z)
    )
    for rows in row_blocks((len(levels), len(columns[0])), 1 << 20):
        shares = levels[rows, None] / np.max(lower - upper)
        samples = np.clip(np.rint((upper + shares * (lower - upper) - origin) / spacing).astype(int), first, last)
        part = medium[samples[:, 0]] if is_level else medium[(samples, *columns)]
        yield part.map(lambda values: values.reshape(len(values), -1))


def _slowest(medium: Medium) -> Array:
    vs = medium.vs
    return np.minimum(medium.vp.min(axis=1), vs.min(axis=1, where=vs > 0, initial=np.inf))


def _fastest(medium: Medium) -> Array:
    return np.asarray(medium.vp.max(axis=1))
