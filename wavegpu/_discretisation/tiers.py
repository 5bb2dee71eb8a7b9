"""A grid whose spacing follows the wavelength down the model: graded rows, in tiers that have their own columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._discretisation.conforming_grid import ConformingGrid
from wavegpu._grid.axis import Axis, Grid
from wavegpu._grid.grading import RowLimits
from wavegpu._grid.layering import LayerRows
from wavegpu._medium.layers import Layer
from wavegpu._numerics import sbp

FEWEST_CELLS = 24  # that a tier keeps along a horizontal axis, if the finest tier has so many
# A stencil reaches at most so many rows, so a tier of this thickness is the only one that its neighbours read.
FEWEST_ROWS = 8
# Between a cut and a surface. A layer's motion on a surface is extrapolated from so many of its rows.
ROWS_FROM_A_SURFACE = sbp.EXTRAPOLATION_ROWS
ROWS_FROM_AN_END = 10  # between a cut and a mirror or an absorber
MEDIUM_MARGIN = FEWEST_ROWS + 1  # the rows beyond a cut on which a tier has the medium too


class RowProfile(NamedTuple):
    """The spacing that the rows of one layer may have."""

    shares: tuple[float, ...]  # of the way down the layer, from 0 to 1
    factors: tuple[float, ...]  # at those, over the spacing that the layer has on a grid without tiers


class Cut(NamedTuple):
    """Where one tier ends and the next begins."""

    layer: int
    share: float  # of the way down that layer


@dataclass(frozen=True)
class Coarsening:
    """How much coarser than a grid's spacing each depth is. It holds no metres, so it suits a finer grid as well."""

    profiles: tuple[RowProfile | None, ...]  # of each layer, unless that keeps its rows. A Cartesian grid has one layer
    cuts: tuple[Cut, ...] = ()
    factors: tuple[float, ...] = (1.0,)  # of each tier's horizontal spacing


@dataclass(frozen=True, eq=False)
class Tiers:
    """The rows and the columns of a mesh, without its absorbers. Rows are counted from the model's top."""

    regular_grid: Grid  # the one spacing that the slowest wave needs
    grids: tuple[Grid, ...]  # of each tier: all the rows, with that tier's columns
    conforming: ConformingGrid | None  # the rows that take the place of those, with the regular grid's columns
    cuts: tuple[int, ...] = ()  # the first row of each tier but the top one
    coarsening: Coarsening | None = None  # that they were made by
    plain: ConformingGrid | None = None  # the conforming rows before that

    @classmethod
    def one(cls, grid: Grid, conforming: ConformingGrid | None) -> "Tiers":
        """Return the single tier of a grid that has one spacing."""
        return cls(grid, (grid,), conforming)

    def coarsened(self, coarsening: Coarsening) -> "Tiers | None":
        """Return what a coarsening makes of a single tier, or None if it was made for other layers."""
        down, *across = self.regular_grid
        conforming = self.conforming
        if len(coarsening.profiles) != (len(conforming.layers) if conforming else 1):
            return None
        if conforming:
            layers = tuple(map(_graded_layer, conforming.layering.layers, coarsening.profiles))
            conforming = replace(conforming, layering=replace(conforming.layering, layers=layers))
        else:
            down = _graded_axis(down, coarsening.profiles[0])
        grids = tuple((down, *(coarser_columns(axis, factor) for axis in across)) for factor in coarsening.factors)
        tiers = Tiers(self.regular_grid, grids, conforming, (), coarsening, self.conforming)
        cuts = [tiers._row_at(cut) for cut in coarsening.cuts]
        is_sound = tiers.may_start_a_tier()[cuts].all() and (np.diff(cuts) >= FEWEST_ROWS).all()
        return replace(tiers, cuts=tuple(cuts)) if is_sound else None

    def __len__(self) -> int:
        return len(self.grids)

    @property
    def factors(self) -> tuple[float, ...]:
        """About how many times the regular grid's horizontal spacing each tier has."""
        return self.coarsening.factors if self.coarsening else (1.0,)

    @property
    def coarsest(self) -> int:
        """The number of the tier with the widest columns."""
        return int(np.argmax(self.factors))

    @property
    def cell_count(self) -> int:
        return sum(
            len(self.rows_of(n)) * math.prod(axis.nodes for axis in grid[1:]) for n, grid in enumerate(self.grids)
        )

    @property
    def relative_work(self) -> float:
        """The cells over the finest horizontal spacing, with which the number of steps goes at most."""
        return self.cell_count / self.regular_grid[-1].spacing

    @property
    def layers(self) -> tuple[Layer, ...]:
        """The model's samples between the surfaces that the rows follow. A Cartesian grid has none."""
        return self.conforming.layers if self.conforming else ()

    def conforming_of(self, tier: int) -> ConformingGrid | None:
        """Return the rows that follow surfaces, with one tier's columns."""
        return self.conforming and replace(self.conforming, regular_grid=self.grids[tier])

    # The rows.

    @property
    def row_count(self) -> int:
        down = self.grids[0][0]
        return self.conforming.layering.size if self.conforming else down.nodes + down.added

    def rows_of(self, tier: int) -> range:
        starts = (0, *self.cuts, self.row_count)
        return range(starts[tier], starts[tier + 1])

    def stored_rows(self, tier: int) -> range:
        """Return the rows on which a tier has the medium."""
        rows = self.rows_of(tier)
        return range(max(rows.start - MEDIUM_MARGIN, 0), min(rows.stop + MEDIUM_MARGIN, self.row_count))

    def ringing_rows(self, tier: int) -> range:
        """Return the rows that move with a tier's shortest waves: its own, and the nearest ones of any finer tier."""
        rows, stored, factors = self.rows_of(tier), self.stored_rows(tier), self.factors
        is_finer_above = tier > 0 and factors[tier - 1] < factors[tier]
        is_finer_below = tier + 1 < len(self) and factors[tier + 1] < factors[tier]
        return range(stored.start if is_finer_above else rows.start, stored.stop if is_finer_below else rows.stop)

    def row_places(self) -> tuple[Array, Array]:
        """Return the layer of each row, and the share of the way down that layer at which it lies."""
        if self.conforming:
            return self.conforming.layering.layer_of_row, self.conforming.layering.shares(half=False)
        down = self.grids[0][0]
        return np.zeros(down.nodes, int), (down.position(np.arange(down.nodes)) - down.origin) / down.length

    def row_depths(self) -> Array:
        """Return the mean z of each row."""
        layers, shares = self.row_places()
        down = self.grids[0][0]
        levels = np.array([down.origin, down.origin + down.length])
        if self.conforming:
            levels = np.array([surface.z.mean() for surface in self.conforming.layering.surfaces])
        return np.asarray(levels[layers] + shares * np.diff(levels)[layers])

    def row_spacings(self) -> Array:
        """Return the metres between the regular rows at each row, where its layer is thickest."""
        if self.conforming:
            layering = self.conforming.layering
            return layering.heights(half=False) / layering.norms(half=False)
        down = self.grids[0][0]
        return down.cell_size(down.padding[0] + np.arange(self.row_count))

    def _row_at(self, cut: Cut) -> int:
        layers, shares = self.row_places()
        return int(np.argmin(np.where(layers == cut.layer, np.abs(shares - cut.share), np.inf)))

    def may_start_a_tier(self) -> Array:
        """Return whether a cut may lie just above each row."""
        layers, _ = self.row_places()
        rows = np.arange(len(layers))
        above = rows - np.searchsorted(layers, layers)  # the rows of the same layer
        below = np.searchsorted(layers, layers, "right") - rows
        allowed = (np.minimum(above, below) >= ROWS_FROM_A_SURFACE) & (
            np.minimum(rows, len(rows) - rows) >= FEWEST_ROWS
        )
        has_a_surface_on_top = self.conforming and self.conforming.layering.layers[0].ends[0] != "open"
        if not has_a_surface_on_top:
            allowed[:ROWS_FROM_AN_END] = False
        allowed[-ROWS_FROM_AN_END:] = False
        if self.conforming:
            layering = self.conforming.layering
            allowed &= ~np.array([layer.thin for layer in layering.layers])[layers]
            if layering.layers[0].link_time:  # no other tier may touch the rows of a skin, since it lacks their links
                allowed[: layering.starts[1] + MEDIUM_MARGIN + 1] = False
        return np.asarray(allowed)

    # Points in the mesh.

    def rows_at(self, positions: Sequence[Array]) -> Array:
        """Return the row nearest to each point, whose coordinates along each axis are in metres."""
        if self.conforming:
            layers, levels = self.conforming.locate(positions)
            layering = self.conforming.layering
            cells = np.array([layer.cells for layer in layering.layers])
            rows = layering.starts[layers] + levels * (cells / layering.lengths)[layers]
        else:
            down = self.grids[0][0]
            rows = down.index(positions[0]) - down.padding[0]
        return np.clip(np.rint(rows).astype(int), 0, self.row_count - 1)

    def tiers_at(self, positions: Sequence[Array]) -> Array:
        """Return the number of the tier in which each point lies."""
        return np.searchsorted(self.cuts, self.rows_at(positions), "right")

    def factors_at(self, axis: int, positions: Sequence[Array]) -> Array:
        """Return the spacing along an axis at each point, over that which it would have on a grid without tiers."""
        if not self.coarsening:
            return np.ones(np.shape(positions[0]))
        if axis > 0:
            spacings = np.array([grid[axis].spacing for grid in self.grids])
            return spacings[self.tiers_at(positions)] / self.regular_grid[axis].spacing
        layers, _ = self.row_places()
        plain = (
            [layer.spacing for layer in self.plain.layering.layers] if self.plain else [self.regular_grid[0].spacing]
        )
        return (self.row_spacings() / np.array(plain)[layers])[self.rows_at(positions)]

    def spacings_at(self, axis: int, positions: Sequence[Array]) -> Array:
        """Return the spacing along an axis at each point, in metres."""
        if axis == 0:
            return self.row_spacings()[self.rows_at(positions)]
        return self.regular_grid[axis].spacing * self.factors_at(axis, positions)

    def grid_around(self, positions: Sequence[Array]) -> Grid:
        """Return the regular grid with the widest spacing, along each axis, that any of some points has."""
        if not self.coarsening:
            return self.regular_grid
        factors = (max(self.factors_at(number, positions).max(), 1) for number in range(len(positions)))
        return tuple(
            replace(axis, nodes=1 + math.ceil((axis.nodes - 1) / factor), spacing=float(factor) * axis.spacing)
            for axis, factor in zip(self.regular_grid, factors, strict=True)
        )


def coarser_columns(axis: Axis, factor: float) -> Axis:
    """Return a horizontal axis of the same length, with at most `factor` times the spacing."""
    cells = axis.nodes if axis.periodic else axis.nodes - 1
    fewer = max(math.ceil(cells / factor - 1e-9), min(cells, FEWEST_CELLS))
    return (
        axis
        if fewer == cells
        else replace(axis, nodes=axis.nodes - cells + fewer, spacing=axis.spacing * cells / fewer)
    )


def _limits(profile: RowProfile, thickness: float, spacing: float) -> RowLimits:
    return RowLimits.below(thickness * np.array(profile.shares), spacing * np.array(profile.factors))


def _graded_axis(down: Axis, profile: RowProfile | None) -> Axis:
    if not profile:
        return down
    limits = _limits(profile, down.length, down.spacing)
    cells = max(math.ceil(limits.rows), min(down.nodes - 1, FEWEST_CELLS))
    return replace(down, nodes=cells + 1, grading=limits.grading(cells, down.spacing))


def _graded_layer(layer: LayerRows, profile: RowProfile | None) -> LayerRows:
    if not profile or layer.thin:
        return layer
    thickness = layer.spacing * layer.length
    limits = _limits(profile, thickness, layer.spacing)
    cells = math.ceil(limits.rows + layer.cells - layer.length - 1e-9)  # rows crowd towards a surface
    if cells <= sbp.MIN_CELLS or np.ptp(limits.spacings) < 0.01 * limits.spacings.min():
        even = math.ceil(thickness / limits.spacings.min() + layer.cells - layer.length - 1e-9)
        return replace(layer, cells=min(max(even, sbp.MIN_CELLS), layer.cells))
    layer = replace(layer, cells=cells)
    return replace(layer, grading=limits.grading(layer.length, layer.spacing))
