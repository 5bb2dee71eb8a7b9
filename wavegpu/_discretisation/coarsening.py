"""Choosing how the spacing grows away from the slowest rock: how the rows are graded, and where tiers are cut."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft

from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.types import Array
from wavegpu._discretisation.conforming_grid import COARSEST, FINEST, SMOOTH, accurate_row_spacing, coarsest_rows
from wavegpu._discretisation.depth_speeds import SPEED_GAP, LayerSpeeds, speeds_by_layer
from wavegpu._discretisation.gridding import SPACING_RATIO
from wavegpu._discretisation.tier_costs import RowCosts
from wavegpu._discretisation.tiers import FEWEST_CELLS, Coarsening, Cut, RowProfile, Tiers
from wavegpu._grid.grading import GROWTH, envelope
from wavegpu._numerics.arrays import compact
from wavegpu._numerics.operators.explicit import Minimax, Taylor
from wavegpu._numerics.quantising import quantise
from wavegpu._numerics.surface import SkinnedSurface, Surface
from wavegpu._problem.options import TOLERANCE_SHARE
from wavegpu._problem.problem import Problem
from wavegpu._problem.surfaces import rectangular_grid_reason

# A slow layer's waves reach into faster rock, and die away within a wavelength. So the horizontal spacing may grow by
# no more than this share of the distance from it.
SPREADING = 0.4
# On rows that slope, a rough medium is low-passed for the finest row at each depth. Others may be this much coarser.
MOST_ALIASING = 1.5
RESOLVED_COLUMNS = 6  # in the shortest undulation of the rows that a tier has right
SLOPE_MISFIT = 0.12  # times the mean square slope of shorter ones, as measured under ripples and under rough hills
CLEAR_CELLS = 3  # between a cut and a source that has receivers near it. Its near field is made for one spacing

LEAST_GAIN = 1.3  # the factor by which a coarsening must lower the cost, or the grid keeps its one spacing
# A run of fewer updates takes about 0.1 s on two cores, and would lose more by planning its tiers than it gained.
LEAST_WORK = 6e8
COURANT = 0.5  # the cells that the fastest wave crosses in a step, for counting those updates


def may_coarsen(problem: Problem, plain: Tiers) -> bool:
    """Return whether a grid's spacing may vary. The papers' operators, and the special cases of mirrors, keep one."""
    options, effective = problem.options, problem.effective
    if (
        not isinstance(options.operator, str | Taylor | Minimax)
        or rectangular_grid_reason(effective.model, replace(options, surfaces="auto"))
        or effective.is_staircase
        or plain.regular_grid[-1].crowded
    ):
        return False
    if plain.conforming:
        return True
    vs = effective.model.vs
    has_contact = vs is not None and compact(vs).any() and not compact(vs).all()
    return not (plain.regular_grid[0].stretch or has_contact or (effective.cover and not effective.is_flat))


@dataclass(frozen=True, eq=False)
class Coarsener:
    """Proposes coarsenings of one grid, which holds the model's slowest wave."""

    problem: Problem  # with only the jumps that the grid does not follow
    plain: Tiers

    @cached_property
    def speeds(self) -> list[LayerSpeeds]:
        return speeds_by_layer(self.problem, self.plain)

    @cached_property
    def _slowest(self) -> float:
        """The speed that the grid's own spacing is for. A thin layer may be slower, as it guides no wave."""
        return max(min(layer.slowest.min() for layer in self.speeds), quantise(self.problem.slowest, SPEED_GAP))

    @cached_property
    def _spacing(self) -> float:
        return max(axis.spacing for axis in self.plain.regular_grid[1:])

    @cached_property
    def _depths(self) -> list[Array]:
        """For each layer, the top and the bottom of each interval. The limits below are given at these depths."""
        return [np.repeat(layer.edges, 2)[1:-1] for layer in self.speeds]

    def _spread(self, factors: Sequence[Array]) -> list[Array]:
        """Return factors on the horizontal spacing, by layer and interval, as far as the slower rock nearby allows."""
        distances = [layer.thinning * depths for layer, depths in zip(self.speeds, self._depths, strict=True)]
        tops = np.cumsum([0, *(of_layer[-1] for of_layer in distances)])
        everywhere = np.concatenate([top + of_layer for top, of_layer in zip(tops, distances, strict=False)])
        limits = envelope(everywhere, np.repeat(np.concatenate(factors), 2), SPREADING / self._spacing)
        return np.split(limits, np.cumsum(list(map(len, distances)))[:-1])

    def _by_wavelength(self, boldness: float) -> list[Array]:
        return [np.maximum(boldness * layer.slowest / self._slowest, 1) for layer in self.speeds]

    @cached_property
    def _by_undulations(self) -> list[Array]:
        """The most that the columns may be coarsened in each interval, if they are to resolve the shape of its rows."""
        wavelengths = RESOLVED_COLUMNS * self._spacing * SPACING_RATIO ** np.arange(1, 50)
        allowed = TOLERANCE_SHARE * self.problem.options.tolerance / SLOPE_MISFIT
        limits = []
        for layer in self.speeds:
            squares = np.maximum(*(_short_slopes(surface, wavelengths) for surface in (layer.top, layer.bottom)))
            limits.append(np.full(len(layer.slowest), SPACING_RATIO ** (squares <= allowed).sum()))
        return limits

    @cached_property
    def _rows_per_speed(self) -> list[float]:
        """For each layer, the widest spacing of its rows over the speed of the slowest wave there."""
        down = self.plain.regular_grid[0]
        if not self.plain.conforming:
            return [down.spacing / self._slowest]
        speeds = (max(layer.slowest.min(), self._slowest) for layer in self.speeds)
        widest = down.spacing / self._slowest
        return [accurate_row_spacing(self.problem, v, widest * v, FINEST * widest * v) / v for v in speeds]

    def _profiles(self, boldness: float) -> tuple[RowProfile | None, ...]:
        """Return how each layer's rows may be spaced."""
        conforming = self.plain.conforming
        spacings = (
            [rows.spacing for rows in conforming.layering.layers]
            if conforming
            else [self.plain.regular_grid[0].spacing]
        )
        is_rough = any(len(jumps.line) or max(jumps.texture) > SMOOTH for jumps in self.problem.jumps)
        near_slow_rock = self._spread(self._by_wavelength(boldness))
        profiles = []
        for number, (layer, depths) in enumerate(zip(self.speeds, self._depths, strict=True)):
            limits = boldness * self._rows_per_speed[number] * np.repeat(layer.slowest, 2)
            coarsest = coarsest_rows(self.problem, conforming.layers[number]) if conforming else COARSEST
            limits = np.minimum(limits, coarsest * self._spacing * near_slow_rock[number])
            factors = np.maximum(limits / spacings[number], 1)
            relief = max(np.ptp(layer.top.z), np.ptp(layer.bottom.z))
            if is_rough and relief:
                at_one_depth = np.abs(depths[:, None] - depths) <= relief
                factors = np.minimum(factors, MOST_ALIASING * np.where(at_one_depth, factors, np.inf).min(axis=1))
            factors = envelope(depths, factors, GROWTH / spacings[number])  # so a finer grid is finer everywhere
            profile = RowProfile(tuple((depths / depths[-1]).tolist()), tuple(factors.tolist()))
            profiles.append(profile if factors.max() > 1.1 else None)
        return tuple(profiles)

    def _by_row(self, tiers: Tiers, values: Sequence[Array], reduce: np.ufunc) -> Array:
        """Return the least or the largest value within each row's cell, given each layer's values at `_depths`."""
        layers, shares = tiers.row_places()
        heights = tiers.row_spacings()
        by_layer = []
        for number, (depths, of_layer) in enumerate(zip(self._depths, values, strict=True)):
            rows = layers == number
            around = depths[-1] * shares[rows] + np.linspace(-0.5, 0.5, 5)[:, None] * heights[rows]
            by_layer.append(reduce.reduce(np.interp(around, depths, of_layer)))
        return np.concatenate(by_layer)

    def _costs(self, tiers: Tiers) -> RowCosts:
        fastest = self._by_row(tiers, [np.repeat(layer.fastest, 2) for layer in self.speeds], np.maximum)
        # Linked rows ring no faster where they are thin.
        by_layer = [1 if isinstance(layer.top, SkinnedSurface) else layer.thinning for layer in self.speeds]
        thinning = np.array(by_layer)[tiers.row_places()[0]]
        return RowCosts(self.plain.regular_grid, fastest / (thinning * tiers.row_spacings()), fastest / self._spacing)

    @cached_property
    def _plain_cost(self) -> float:
        return self._costs(self.plain).plain_cost

    @cached_property
    def _plain_work(self) -> float:
        """Roughly the cells times the steps of the run without tiers. A cell of a solid counts five times."""
        problem, ones = self.problem, np.ones(self.plain.row_count)
        cells = RowCosts(self.plain.regular_grid, ones, ones).plain_cells
        steps = problem.options.duration * problem.jumps[0].lines.bounds.vp.max() / (COURANT * self._spacing)
        return float(cells * steps * (1 if problem.effective.model.vs is None else 5))

    def widest_columns(self, boldness: float, tiers: Tiers) -> Array:
        """Return the most that the horizontal spacing may be coarsened in each row of a mesh."""
        limits = self._spread(list(map(np.minimum, self._by_wavelength(boldness), self._by_undulations)))
        most = max(axis.nodes for axis in self.plain.regular_grid[1:]) / FEWEST_CELLS
        return np.clip(self._by_row(tiers, limits, np.minimum), 1, max(most, 1))

    def least_sampling(self, tiers: Tiers) -> float:
        """Return the fewest points per wavelength in any row of a mesh, over those that the slowest wave has."""
        slowest = self._by_row(tiers, [np.repeat(layer.slowest, 2) for layer in self.speeds], np.minimum)
        slowest = np.maximum(slowest, self._slowest)
        factors = np.repeat(tiers.factors, [len(tiers.rows_of(tier)) for tier in range(len(tiers))])
        along_z = slowest * np.array(self._rows_per_speed)[tiers.row_places()[0]] / tiers.row_spacings()
        return min(1.0, float(along_z.min()), float((slowest / self._slowest / factors).min()))

    @cached_method(8)
    def graded(self, boldness: float) -> Tiers | None:
        """Return the grid with graded rows and one tier, or None if no coarsening of this boldness can pay.

        A row's spacing is `boldness` times what its wavelength allows, but never less than the grid's own.
        """
        if self._plain_work < LEAST_WORK:
            return None
        if max(factors.max() for factors in self._by_wavelength(boldness)) < 1.1:
            return None
        return self.plain.coarsened(Coarsening(self._profiles(boldness)))

    @cached_method(32)
    def proposal(self, boldness: float, clear_rows: tuple[int, ...]) -> Coarsening | None:
        """Return the cheapest tiers for the rows of `graded`, or None if those do not pay either.

        No cut comes near the rows `clear_rows`.
        """
        graded = self.graded(boldness)
        assert graded and graded.coarsening
        widest = self.widest_columns(boldness, graded)
        may_start = graded.may_start_a_tier()
        depths = np.cumsum(graded.row_spacings())
        for row in clear_rows:
            may_start &= np.abs(depths - depths[row]) > CLEAR_CELLS * self._spacing * widest
        cost, starts, factors = self._costs(graded).cheapest(widest, may_start)
        if LEAST_GAIN * cost > self._plain_cost:
            return None
        layers, shares = graded.row_places()
        cuts = tuple(Cut(int(layers[row]), float(shares[row])) for row in starts)
        return replace(graded.coarsening, cuts=cuts, factors=factors)


def least_sampling(problem: Problem, tiers: Tiers) -> float:
    """Return `Coarsener.least_sampling` for tiers that may have been chosen for another model."""
    if not tiers.coarsening:
        return 1.0
    plain = Tiers.one(tiers.regular_grid, tiers.plain)
    return Coarsener(tiers.plain.problem if tiers.plain else problem, plain).least_sampling(tiers)


def _short_slopes(surface: Surface, wavelengths: Array) -> Array:
    """Return the mean square slope of a surface's undulations that are shorter than each of some wavelengths."""
    if surface.is_level:
        return np.zeros(len(wavelengths))
    power = scipy.fft.dctn(surface.z, norm="ortho") ** 2 / surface.z.size
    per_metre = [
        np.arange(count) / (2 * count * step) for count, step in zip(power.shape, surface.spacing, strict=True)
    ]
    by_axis = np.array(np.meshgrid(*per_metre, indexing="ij"))
    squares = power * np.square(2 * np.pi * by_axis).sum(axis=0)
    first_longer = np.searchsorted(wavelengths, 1 / np.maximum(by_axis.max(axis=0).ravel(), 1e-30))
    return np.cumsum(np.bincount(first_longer, squares.ravel(), len(wavelengths) + 1))[:-1]
