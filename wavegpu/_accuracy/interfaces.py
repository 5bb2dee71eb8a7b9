"""The error that interfaces cause on a grid that does not follow them, estimated from their contrasts.

It is a sum of terms, in quadrature. Each is the product of a fitted constant, a power of k h, a measure of a jump's
contrast, and factors for the way in which waves meet the jump. The errors of many jumps partly cancel, so they add up
as a 4-norm. docs/accuracy.md says how well the estimate does.

The three ranges below belong to the forms of the terms, and are held fixed when the constants are fitted.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavegpu._accuracy import constants
from wavegpu._accuracy.shots import (
    grid_at_sources,
    is_force,
    positions_of,
    receivers_near_a_source,
    records_only_pressure,
)
from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import Shot
from wavegpu._discretisation.tiers import Tiers
from wavegpu._medium.medium import Medium
from wavegpu._problem.problem import Problem
from wavegpu._problem.spectrum import Spectrum

RECEIVER_GROUPS = 8  # by their distance from the source; one receiver stands for each
MOST_SOURCES = 3  # that are looked at, of those that a shot fires together

# The ranges over which an effect falls by a factor of e.
POINT_CELLS = 1.5  # from a jump to a source or a receiver, whose coupling it changes
THIN_CELLS = 2  # from a jump to the next, with which it makes a thin layer
GUIDED_RADIANS = 6  # k times the way from the source to a jump and on to the receiver, for waves that run along it


def interface_misfit(encounters: Iterable["Encounter"]) -> tuple[float, str]:
    """Return the misfit of the worst encounter, and a description of the jump that causes most of it."""
    weights = np.array([constant**2 for constant in constants.INTERFACES.values()])
    largest, description = 0.0, ""
    for encounter in encounters:
        squares = weights[:, None] * encounter.squared_terms
        total = float(np.linalg.norm(squares, axis=1).sum())
        if total > largest:
            largest = total
            description = encounter.describe_jump(int(np.argmax(squares.sum(axis=0))))
    return min(largest**0.5, 1.0), description


def encounters_of(problem: Problem, tiers: Tiers, shot: Shot, spectrum: Spectrum) -> Iterator["Encounter"]:
    """Yield an encounter for a few of a shot's sources, and for each axis across which the model jumps."""
    grid = tiers.regular_grid
    receivers = positions_of([shot.receivers], len(grid))
    is_near = receivers_near_a_source(grid_at_sources(tiers, shot), shot)
    for number in np.unique(np.linspace(0, len(shot.sources) - 1, MOST_SOURCES).astype(int)):
        source = positions_of([shot.sources[number]], len(grid))
        distance = np.maximum(np.linalg.norm(receivers - source, axis=0), grid[-1].spacing)
        order = np.argsort(distance)
        if not is_near.all():  # receivers at the source would hide the errors of all the others
            order = order[~is_near[order]]
        groups = np.array_split(order, min(RECEIVER_GROUPS, len(order)))
        middles = [group[len(group) // 2] for group in groups]
        points = _Points(
            source=source,
            receivers=receivers[:, middles],
            weights=np.array([np.sum(distance[group] ** (1 - len(grid))) for group in groups]),
            source_is_force=is_force(shot.sources[number]),
            records_pressure="pressure" in shot.receivers.record,
            records_motion=not records_only_pressure(shot),
        )
        for axis, jumps in enumerate(problem.jumps):
            if len(jumps.line):
                yield Encounter(problem, tiers, axis, spectrum.rms_frequency, points)


@dataclass(frozen=True, eq=False)
class _Points:
    """One source, and the receivers that stand for all of a shot's."""

    source: Array  # (axis, 1), in metres
    receivers: Array  # (axis, receiver), in metres
    weights: Array  # the share of each receiver's group in the energy of a direct wave
    source_is_force: bool  # a force acts on the motion, and any other source on the stresses
    records_pressure: bool
    records_motion: bool


@dataclass(frozen=True, eq=False)
class _Factors:
    """The quantities that the terms are products of. Each broadcasts to (receiver, jump)."""

    is_heard: Array  # whether the jump's echo arrives within the record
    direct: Array  # (receiver, 1): the amplitude of the direct wave, over that in a full space
    kh: Array  # the wavenumber times the size of the cell at the jump

    # The kind of jump. One between fluids that is low-passed onto a finer grid is of both the first two kinds.
    in_fluids: Array  # between fluids, and sharp on the grid
    is_filtered: Array  # between fluids, and spread by a low-pass
    is_welded: Array  # between solids
    is_contact: Array  # between a fluid and a solid

    # Its contrast.
    strength: Array  # from 0 to 1, which a fluid-solid contact has
    stiffer: Array  # the root of the largest ratio of the moduli or the densities, less 1
    denser: Array  # the ratio of the densities, less 1

    # How waves meet it.
    spreading: Array  # the geometrical spreading of its echo, over that of the direct wave
    reflected: Array  # the echo's amplitude over the strength. A weak jump reflects fully at grazing incidence
    guided: Array  # 1 for points on the jump, which exchange waves that run along it
    cycles: Array  # the offset along the jump, in wavelengths
    cut: Array  # 0 for a jump midway between two nodes, and 1 for a jump on a node
    thin: Array  # 1 for a jump that touches another, or a wall
    on_stress: Array  # the nearness to it of points that act on stresses or record them
    on_motion: Array  # the nearness to it of points that act on the motion or record it

    def terms(self) -> dict[str, Array]:
        """Return the terms of `constants.INTERFACES` without their constants, for the kinds of jump that occur."""
        terms: dict[str, Array] = {}
        if self.in_fluids.any():
            terms |= self._terms_in_fluids()
        if self.is_filtered.any():
            terms |= self._filtered_terms()
        if self.is_welded.any():
            terms |= self._welded_terms()
        if self.is_contact.any():
            terms |= self._contact_terms()
        return terms

    def _powers_of_kh(self, is_of_kind: Array) -> list[Array]:
        """Return (k h)^n for n from 0 to 3, with zeros for the jumps that are of another kind or are not heard."""
        powers = [is_of_kind * self.is_heard]
        for _ in range(3):
            powers.append(powers[-1] * self.kh)
        return powers

    def _terms_in_fluids(self) -> dict[str, Array]:
        kh = self._powers_of_kh(self.in_fluids)
        return {
            "fluids: reflected": kh[2] * self.strength * self.reflected,
            "fluids: guided": kh[2] * self.strength * self.spreading * self.cycles * self.guided,
            "fluids: point on stress": kh[1] * self.strength * self.on_stress,
            "fluids: reflected by density": kh[1] * self.denser * self.reflected,
            "fluids: thin layer": kh[0] * self.denser * self.spreading * self.thin,
            "fluids: cut cell": kh[2] * self.denser * self.guided * self.cut,
        }

    def _filtered_terms(self) -> dict[str, Array]:
        kh = self._powers_of_kh(self.is_filtered)
        return {
            "filtered: reflected": kh[1] * self.stiffer * self.stiffer * self.reflected,
            "filtered: along the jump": kh[3] * self.stiffer * self.stiffer * self.spreading * self.cycles,
            "filtered: guided": kh[1] * self.denser * self.spreading * self.cycles * self.guided,
            "filtered: point on stress": kh[0] * self.strength * self.on_stress,
            "filtered: point on stress, by stiffness": kh[2] * self.stiffer * self.on_stress,
            "filtered: point on stress, by density": kh[0] * self.denser * self.on_stress,
        }

    def _welded_terms(self) -> dict[str, Array]:
        kh = self._powers_of_kh(self.is_welded)
        return {
            "welded: reflected": kh[1] * self.strength * self.reflected,
            "welded: near the jump": kh[1] * self.stiffer * self.guided,
            "welded: guided": kh[2] * self.strength * self.spreading * self.cycles * self.guided,
            "welded: cut cell": kh[1] * self.stiffer * self.spreading * self.cut,
            "welded: thin layer": kh[1] * self.strength * self.guided * self.thin,
            "welded: point on stress": kh[0] * self.strength * self.on_stress,
            "welded: point on motion": kh[0] * self.strength * self.on_motion,
        }

    def _contact_terms(self) -> dict[str, Array]:
        kh = self._powers_of_kh(self.is_contact)
        return {
            "contact: near the jump": kh[1] * self.guided,
            "contact: near the jump, by stiffness": kh[1] * self.stiffer * self.stiffer * self.guided,
            "contact: guided": kh[1] * self.spreading * self.cycles * self.guided,
            "contact: reflected": kh[1] * self.spreading,
            "contact: cut cell": kh[1] * self.guided * self.cut,
            "contact: thin layer": kh[0] * self.stiffer * self.stiffer * self.spreading * self.thin * self.cycles,
            "contact: point on stress": kh[0] * self.stiffer * self.stiffer * self.on_stress,
            "contact: point on motion": kh[0] * self.stiffer * self.on_motion,
        }


class Encounter:
    """The waves of one source, which meet the model's jumps across one axis on their way to a few receivers.

    Only the jumps on those of the model's sampled lines that run within a wavelength of the points take part.
    """

    def __init__(self, problem: Problem, tiers: Tiers, axis: int, frequency: float, points: _Points) -> None:
        self.problem = problem
        self.tiers = tiers
        self.grid = tiers.regular_grid
        self.axis = axis
        self.frequency = frequency
        self.points = points
        self.jumps = problem.jumps[axis]

        across = np.delete(np.hstack([points.source, points.receivers]), axis, 0)
        places = self.jumps.line_positions
        outside = np.maximum(across.min(axis=1) - places, places - across.max(axis=1)).clip(0).max(axis=1)
        lines = np.flatnonzero(outside <= outside.min() + problem.slowest / frequency)
        self.line_count = len(lines)
        self.chosen = np.flatnonzero(np.isin(self.jumps.line, lines))  # indices into `jumps`

    @cached_property
    def squared_terms(self) -> Array:
        """(term, jump): the squared errors over the traces' energy, in the order of `constants.INTERFACES`."""
        factors = self._factors()
        terms = factors.terms()
        squares = np.zeros((len(constants.INTERFACES), len(self.chosen)))
        energy = self._energy(factors)
        for row, name in enumerate(constants.INTERFACES):
            if name in terms:
                # Every line meets a flat jump again. In the 4-norm, this divisor makes it count once.
                squares[row] = self.points.weights @ (terms[name] * terms[name]) / (energy * self.line_count**0.5)
        return squares

    def describe_jump(self, number: int) -> str:
        """Return the words by which a message names one of the chosen jumps."""
        jumps = self.jumps
        jump = self.chosen[number]
        before, after = (f"{_slowest(side)[jump]:.4g}" for side in jumps.sides)
        if before == after:
            name = "the jump in density or anisotropy" if jumps.lines.is_anisotropic else "the jump in density"
        elif jumps.is_contact[jump]:
            name = "the fluid-solid contact"
        else:
            name = f"the jump from {before} to {after} m/s"
        return f"{name} at {axis_names(len(self.grid))[self.axis]} = {jumps.position[jump]:.4g} m"

    def _energy(self, factors: _Factors) -> float:
        """Return the traces' energy: that of the direct wave and of the echoes, which have no more than it."""
        echoes = ((factors.is_heard * factors.reflected * factors.strength) ** 2).sum(axis=1) / self.line_count
        return float(self.points.weights @ (factors.direct[:, 0] ** 2 + np.minimum(echoes, 1)))

    def _factors(self) -> _Factors:
        jumps, chosen, points = self.jumps, self.chosen, self.points
        axis = self.grid[self.axis]
        before, after = (side[chosen] for side in jumps.sides)
        position = jumps.position[chosen]
        strength = jumps.strength[chosen]
        k = 2 * np.pi * self.frequency / np.minimum(_slowest(before), _slowest(after))

        is_contact = jumps.is_contact[chosen]
        is_welded = (before.vs > 0) & (after.vs > 0)
        in_fluids = ~is_welded & ~is_contact
        density_ratio = _ratio(before.rho, after.rho)
        shear_ratio = np.where(is_welded, _ratio(before.mu, after.mu), 1)
        largest_ratio = np.max([_ratio(before.modulus, after.modulus), shear_ratio, density_ratio], 0)

        # A low-pass spreads a jump over a cell of the coarser of the two grids. Otherwise the cell that it cuts does.
        index = axis.index(position)
        model_spacing = self.problem.effective.model.spacing[self.axis]
        places = np.insert(jumps.line_positions[jumps.line[chosen]].T, self.axis, position, axis=0)
        coarsened = self.tiers.factors_at(self.axis, list(places))
        spacing = coarsened * axis.spacing
        is_filtered = self._is_filtered(coarsened != 1)
        cell = np.where(is_filtered, np.maximum(spacing, model_spacing), coarsened * axis.cell_size(index))

        # Distances in metres. `offset` is along the jumps, and `detour` across them, to a jump and back.
        offset = np.linalg.norm(np.delete(points.receivers - points.source, self.axis, 0), axis=0)[:, None]
        source = points.source[self.axis]
        receivers = points.receivers[self.axis][:, None]
        detour = np.abs(position - source) + np.abs(position - receivers)
        direct_path = np.maximum(np.hypot(offset, receivers - source), axis.spacing)
        echo_path = np.maximum(np.hypot(offset, detour), axis.spacing)

        spreading = (direct_path / echo_path) ** ((len(self.grid) - 1) / 2)
        incidence = np.maximum(np.minimum((detour / echo_path) ** 2 + strength, 1 + strength), strength)
        near_source = np.exp(-np.abs(position - source) / (POINT_CELLS * cell))
        near_receivers = np.exp(-np.abs(position - receivers) / (POINT_CELLS * cell))
        return _Factors(
            is_heard=echo_path < jumps.lines.bounds.vp.max() * self.problem.options.duration,
            direct=self._direct_amplitude(direct_path),
            kh=cell * np.hypot(k, 1 / echo_path),
            in_fluids=in_fluids & (~is_filtered | (spacing < model_spacing)),
            is_filtered=in_fluids & is_filtered,
            is_welded=is_welded,
            is_contact=is_contact,
            strength=np.where(is_contact, 1, strength),
            stiffer=np.sqrt(largest_ratio) - 1,
            denser=density_ratio - 1,
            spreading=spreading,
            reflected=spreading / incidence,
            guided=np.exp(-k * detour / GUIDED_RADIANS),
            cycles=k * offset / (2 * np.pi),
            cut=np.where(is_filtered, 0.5, 2 * np.abs(index % 1 - 0.5)),
            thin=np.exp(-self._gaps()[chosen] / (THIN_CELLS * cell)),
            on_stress=near_source * (not points.source_is_force) + near_receivers * points.records_pressure,
            on_motion=near_source * points.source_is_force + near_receivers * points.records_motion,
        )

    def _is_filtered(self, is_coarsened: Array) -> Array:
        """Return, for each chosen jump, whether resampling the model spreads it with a low-pass."""
        effective = self.problem.effective
        axis = self.grid[self.axis]
        is_vertical = self.axis == 0
        has_model_nodes = (axis.spacing, axis.origin) == (
            effective.model.spacing[self.axis],
            effective.model.origin[self.axis],
        )
        is_resampled = not has_model_nodes or (is_vertical and effective.is_conforming)
        keeps_flat_jumps_sharp = is_vertical and bool(self.problem.sharp_depths(axis.spacing))
        is_sharp = self.jumps.is_flat[self.chosen] & keeps_flat_jumps_sharp
        return (is_resampled | is_coarsened) & ~is_sharp

    def _gaps(self) -> Array:
        """Return the distance from each jump to the nearest wall, or jump of half its strength or more."""
        jumps = self.jumps
        axis = self.grid[self.axis]
        between = np.where(np.diff(jumps.line) == 0, np.diff(jumps.position), np.inf)
        before = np.where(jumps.strength[:-1] > jumps.strength[1:] / 2, between, np.inf)
        after = np.where(jumps.strength[1:] > jumps.strength[:-1] / 2, between, np.inf)
        wall = jumps.position - axis.origin if isinstance(axis.ends[0], str) else np.inf
        return np.minimum(np.minimum(np.r_[np.inf, before], np.r_[after, np.inf]), wall)

    def _direct_amplitude(self, distance: Array) -> Array:
        """Return the share of the direct wave that its ghost leaves, under a fluid's free surface, or else ones."""
        effective = self.problem.effective
        has_solid_top = effective.model.vs is not None and effective.model.vs[0].any()
        if effective.boundary.top != "free" or has_solid_top:
            return np.ones(distance.shape)
        k = 2 * np.pi * self.frequency / self.problem.slowest
        depths = (self.points.source[0] - effective.top) * (self.points.receivers[0][:, None] - effective.top)
        return np.minimum(np.hypot(1 / (k * distance), 2 * k * depths / distance), 1)


def _slowest(medium: Medium) -> Array:
    return np.where(medium.vs > 0, medium.vs, medium.vp)


def _ratio(a: Array, b: Array) -> Array:
    """Return the larger value over the smaller."""
    return np.maximum(a, b) / np.maximum(np.minimum(a, b), 1e-30)
