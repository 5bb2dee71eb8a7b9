"""How much of a small false wave, scattered anywhere in a model, gets into one shot's traces."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavegpu._accuracy.shots import grid_at_sources, positions_of, receivers_near_a_source, worst_path_of
from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import Shot, Source
from wavegpu._discretisation.tiers import Tiers
from wavegpu._problem.problem import Problem

MOST_SOURCES, MOST_RECEIVERS = 3, 8  # that stand for all of a shot's
NEAREST_RADIANS = 2.0  # k times the least distance from a point that a scatterer counts as having. It is not fitted

Terms = dict[str, Array]  # the square of each term of an estimate without its constant, by site


@dataclass(frozen=True, eq=False)
class Scattering:
    """A few sources and receivers that stand for all of a shot's. Positions are (axis, point), in metres."""

    problem: Problem
    shot: Shot
    receivers: Array

    @classmethod
    def of(cls, problem: Problem, tiers: Tiers, shot: Shot) -> "Scattering":
        receivers = positions_of([shot.receivers], len(tiers.regular_grid))
        is_near = receivers_near_a_source(grid_at_sources(tiers, shot), shot)
        if not is_near.all():  # receivers at the source would hide the errors of all the others
            receivers = receivers[:, ~is_near]
        return cls(problem, shot, receivers[:, _spread(receivers.shape[1], MOST_RECEIVERS)])

    @cached_property
    def chosen_sources(self) -> list[Source]:
        return [self.shot.sources[number] for number in _spread(len(self.shot.sources), MOST_SOURCES)]

    @cached_property
    def sources(self) -> Array:
        return positions_of(self.chosen_sources, len(self.receivers))

    @cached_property
    def points(self) -> Array:
        """The sources, and then the receivers."""
        return np.hstack([self.sources, self.receivers])

    @cached_property
    def frequency(self) -> float:
        return worst_path_of(self.problem, self.shot).spectrum.rms_frequency

    @cached_property
    def offsets(self) -> Array:
        """The distance from each source to each receiver, as (source, receiver)."""
        distances = np.linalg.norm(self.sources[:, :, None] - self.receivers[:, None], axis=0)
        return np.maximum(distances, self.problem.slowest / self.frequency / (2 * np.pi))

    @cached_property
    def energy_shares(self) -> Array:
        """The share of each source and receiver in the energy of a direct wave, as (source, receiver)."""
        energies = self.offsets ** (1 - len(self.receivers))
        return np.asarray(energies / energies.sum())

    @property
    def shares_of_points(self) -> Array:
        """The share of that energy in which each of the `points` takes part."""
        return np.r_[self.energy_shares.sum(axis=1), self.energy_shares.sum(axis=0)]

    def energies(self, positions: Array, areas: Array, wavenumbers: Array) -> Array:
        """Return the energy that each of some pieces of a surface scatters for a unit error, over the direct wave's."""
        spreading = len(self.receivers) - 1
        nearest = np.maximum(NEAREST_RADIANS / wavenumbers, areas ** (1 / spreading) / 2)
        to_sources, to_receivers = (
            np.hypot(np.linalg.norm(positions[:, None] - points[..., None], axis=0), nearest)
            for points in (self.sources, self.receivers)
        )
        reach = float(self.problem.jumps[0].lines.vp.max()) * self.problem.options.duration
        is_heard = to_sources.min(axis=0) + to_receivers.min(axis=0) < reach + 2 * nearest
        by_source = (self.energy_shares * self.offsets**spreading) @ to_receivers**-spreading
        return np.asarray(is_heard * areas * (by_source * to_sources**-spreading).sum(axis=0))


def total_of(terms: Terms, factors: dict[str, float]) -> float:
    """Return the misfit that some terms add up to at random, given the constant of each."""
    return min(math.sqrt(sum(factor**2 * float(terms[name].sum()) for name, factor in factors.items())), 1.0)


def worst_place(terms: Terms, factors: dict[str, float], positions: Array) -> str:
    """Return the coordinates, for a message, of the site that adds most to that misfit. Without sites it is empty."""
    by_site = sum(factors[name] ** 2 * squares for name, squares in terms.items())
    if not np.size(by_site):
        return ""
    place = zip(axis_names(len(positions)), positions[:, np.argmax(by_site)], strict=True)
    return ", ".join(f"{name} = {value:.4g} m" for name, value in reversed(list(place)))


def _spread(count: int, most: int) -> Array:
    """Return the numbers of at most so many of `count` things, each in the middle of an equal share of them."""
    chosen = min(count, most)
    return ((np.arange(chosen) + 0.5) * count / chosen).astype(int)
