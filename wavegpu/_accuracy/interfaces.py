"""The error that interfaces cause on a grid that does not follow them, estimated from their contrasts.

It is a sum, in quadrature, of the terms below. Each is a product of a jump's kind, a power of k h, a measure of its
contrast and the way in which waves meet it. The errors of many jumps partly cancel, so they add up as a 4-norm.
The constants are fitted to the misfits of a thousand random stacks against exact solutions, and lean to the high side.
docs/accuracy.md says how well they do.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, product

import numpy as np

from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import Shot, coordinates
from wavegpu._descriptions.model import Model
from wavegpu._grid.axis import Grid
from wavegpu._medium.medium import Medium
from wavegpu._numerics.arrays import is_constant
from wavegpu._problem.problem import Problem
from wavegpu._problem.spectrum import Spectrum
from wavegpu._problem.worst_path import WorstPath

# (constant, power of k h, kind, contrast, and the factors of the encounter)
TERMS = (
    (0.14, 2, "fluids strength reflected"),
    (0.05, 2, "fluids strength spread cycles guided"),
    (0.14, 1, "fluids strength stress"),
    (0.02, 1, "fluids denser reflected"),
    (0.05, 0, "fluids denser spread thin"),
    (5.0, 2, "fluids denser guided cut"),
    (0.002, 1, "filtered stiffer stiffer reflected"),
    (0.07, 3, "filtered stiffer stiffer spread cycles"),
    (0.3, 1, "filtered denser spread cycles guided"),
    (0.05, 0, "filtered strength stress"),
    (0.2, 2, "filtered stiffer stress"),
    (0.2, 0, "filtered denser stress"),
    (0.23, 1, "welded strength reflected"),
    (0.05, 1, "welded stiffer guided"),
    (0.25, 2, "welded strength spread cycles guided"),
    (0.3, 1, "welded stiffer spread cut"),
    (1.6, 1, "welded strength guided thin"),
    (0.5, 0, "welded strength stress"),
    (0.08, 0, "welded strength motion"),
    (0.75, 1, "slips guided"),
    (0.01, 1, "slips stiffer stiffer guided"),
    (0.16, 1, "slips spread cycles guided"),
    (0.15, 1, "slips spread"),
    (7.0, 1, "slips guided cut"),
    (0.005, 0, "slips stiffer stiffer spread thin cycles"),
    (0.015, 0, "slips stiffer stiffer stress"),
    (0.25, 0, "slips stiffer motion"),
)

GROUPS = 8  # of receivers, by their distance from the source
SOURCES = 3  # at most, of those that a shot fires together
CLOSE = 2.5  # cells from a source, within which the grid cannot hold its singular field
BESIDE = 3  # cells from a contact, within which a point feels its steps


def misfit(problem: Problem, grid: Grid, shot: Shot, spectrum: Spectrum) -> tuple[float, str]:
    """And words for the jump that causes the most."""
    largest, words = 0.0, ""
    for met in encounters(problem, grid, shot, spectrum):
        squares = np.array([constant**2 * met.term(power, factors) for constant, power, factors in TERMS])
        if (total := float(np.linalg.norm(squares, axis=1).sum())) > largest:
            largest, words = total, met.named(int(np.argmax(squares.sum(axis=0))))
    return min(largest**0.5, 1.0), words


def texture_misfit(problem: Problem, shot: Shot, worst_path: WorstPath) -> float:
    """Of a medium that changes from each sample to the next. It is fitted to refined runs in random media."""
    model, (speed, density) = problem.effective.model, np.max([jumps.texture for jumps in problem.jumps], axis=0)
    frequency = worst_path.spectrum.rms_frequency
    kh, crossed = (
        2 * np.pi * frequency * max(model.spacing) / worst_path.speed,
        math.sqrt(1 + frequency * worst_path.time),
    )
    if model.vs is not None and problem.jumps[0].lines.vs.any():
        return float(max(speed, density) * math.hypot(0.55 * kh * crossed, 0.2))
    moves = shot.receivers.record != ("pressure",) or any(str(s.kind).startswith("force") for s in shot.sources)
    return math.hypot(0.17 * speed * kh**3 * crossed, 0.3 * density * kh * crossed, density * moves)


def near_a_source(grid: Grid, shot: Shot) -> Array:
    """For each receiver."""
    from scipy.spatial import KDTree  # slow to import

    spacing = np.array([axis.spacing for axis in grid])
    sources, receivers = (np.transpose(coordinates(p, len(grid))) / spacing for p in (shot.sources, [shot.receivers]))
    distance = np.linalg.norm(receivers - sources, axis=1) if len(sources) == 1 else KDTree(sources).query(receivers)[0]
    return distance < CLOSE


def encounters(problem: Problem, grid: Grid, shot: Shot, spectrum: Spectrum) -> Iterator["Encounter"]:
    frequency = spectrum.rms_frequency
    receivers = np.array(coordinates([shot.receivers], len(grid)))
    close = near_a_source(grid, shot)
    for number in np.unique(np.linspace(0, len(shot.sources) - 1, SOURCES).astype(int)):
        source = np.array(coordinates([shot.sources[number]], len(grid)))
        distance = np.maximum(np.linalg.norm(receivers - source, axis=0), grid[-1].spacing)
        order = np.argsort(distance)
        order = order if close.all() else order[~close[order]]  # they would hide the errors of all the others
        groups = np.array_split(order, min(GROUPS, len(order)))
        middles = [group[len(group) // 2] for group in groups]
        weights = np.array([np.sum(distance[group] ** (1 - len(grid))) for group in groups])
        stresses = (not str(shot.sources[number].kind).startswith("force"), "pressure" in shot.receivers.record)
        motions = (not stresses[0], shot.receivers.record != ("pressure",))
        for axis, jumps in enumerate(problem.jumps):
            if len(jumps.line):
                yield Encounter(
                    problem, grid, axis, frequency, source, receivers[:, middles], weights, stresses, motions
                )


@dataclass(frozen=True, eq=False)
class Encounter:
    """One source, some receivers, and the jumps across one axis. Arrays are (receiver, jump)."""

    problem: Problem
    grid: Grid
    axis: int
    frequency: float
    source: Array  # (axis, 1)
    receivers: Array  # (axis, receiver)
    weights: Array  # the receivers' shares in the energy of a direct wave
    stresses: tuple[bool, bool]  # whether the source, and whether the receivers, act on stresses
    motions: tuple[bool, bool]

    def term(self, power: int, factors: str) -> Array:
        """For each jump, its squared error as a share of the traces' energy."""
        kind, *others = factors.split()
        own = self._of_kind[kind]
        if own is None:
            return np.zeros(len(self.chosen[0]))
        error = math.prod((self.factors[name] for name in others), start=own[power])
        return self.weights @ (error * error) / (self._energy * self.chosen[1] ** 0.5)

    @cached_property
    def _of_kind(self) -> dict[str, list[Array] | None]:
        """The powers of k h, for the jumps of each kind that are heard."""
        f, found = self.factors, {}
        for kind in ("fluids", "filtered", "welded", "slips"):
            found[kind] = (
                list(accumulate([f["kh"]] * 3, np.multiply, initial=f[kind] * f["heard"])) if f[kind].any() else None
            )
        return found

    @cached_property
    def _energy(self) -> float:
        f = self.factors
        reflected = ((f["heard"] * f["reflected"] * f["strength"]) ** 2).sum(axis=1) / self.chosen[1]
        return float(self.weights @ (f["direct"][:, 0] ** 2 + np.minimum(reflected, 1)))

    @cached_property
    def chosen(self) -> tuple[Array, int]:
        """The jumps on the lines that lie about the points, and the number of those lines."""
        jumps, points = self.problem.jumps[self.axis], np.delete(np.hstack([self.source, self.receivers]), self.axis, 0)
        outside = (
            np.maximum(points.min(axis=1) - jumps.line_positions, jumps.line_positions - points.max(axis=1))
            .clip(0)
            .max(axis=1)
        )
        lines = np.flatnonzero(outside <= outside.min() + self.problem.slowest / self.frequency)
        return np.flatnonzero(np.isin(jumps.line, lines)), len(lines)

    @cached_property
    def factors(self) -> dict[str, Array]:
        problem, axis, jumps = self.problem, self.grid[self.axis], self.problem.jumps[self.axis]
        model, chosen = problem.effective.model, self.chosen[0]
        one, other = (side[chosen] for side in jumps.sides)
        position, strength, slips = jumps.position[chosen], jumps.strength[chosen], jumps.is_contact[chosen]
        k = 2 * np.pi * self.frequency / np.minimum(_slowest(one), _slowest(other))

        # A low-pass spreads a jump over the coarser of the two grids. Otherwise a cell that it cuts does.
        index, own = axis.index(position), model.spacing[self.axis]
        resampled = axis.spacing != own or axis.origin != model.origin[self.axis]
        resampled |= problem.effective.is_conforming and self.axis == 0
        sharp = jumps.is_flat[chosen] & (self.axis == 0 and bool(problem.sharp_depths(axis.spacing)))
        filtered = resampled & ~sharp
        cell = np.where(filtered, max(axis.spacing, own), axis.cell_size(index))
        welded = (one.vs > 0) & (other.vs > 0)
        fluids = ~welded & ~slips

        source, receivers = self.source[self.axis], self.receivers[self.axis][:, None]
        offset = np.linalg.norm(np.delete(self.receivers - self.source, self.axis, 0), axis=0)[:, None]
        direct = np.maximum(np.hypot(offset, receivers - source), axis.spacing)
        apart = np.abs(position - source) + np.abs(position - receivers)
        path = np.maximum(np.hypot(offset, apart), axis.spacing)
        spreading = (direct / path) ** ((len(self.grid) - 1) / 2)
        near = [np.exp(-np.abs(position - point) / (1.5 * cell)) for point in (source, receivers)]
        denser = _ratio(one.rho, other.rho)
        stiffer = np.max([_ratio(one.modulus, other.modulus), np.where(welded, _ratio(one.mu, other.mu), 1), denser], 0)
        return {
            "heard": path < jumps.lines.bounds.vp.max() * problem.options.duration,
            "direct": self._ghosted(direct),
            "kh": cell * np.hypot(k, 1 / path),
            # kinds
            "fluids": fluids & (~filtered | (axis.spacing < own)),
            "filtered": fluids & filtered,
            "welded": welded,
            "slips": slips,
            # contrasts
            "strength": np.where(slips, 1, strength),
            "stiffer": np.sqrt(stiffer) - 1,
            "denser": denser - 1,
            # how waves meet it
            "spread": spreading,
            "reflected": spreading / np.maximum(np.minimum((apart / path) ** 2 + strength, 1 + strength), strength),
            "guided": np.exp(-k * apart / 6),
            "cycles": k * offset / (2 * np.pi),
            "cut": np.where(filtered, 0.5, 2 * np.abs(index % 1 - 0.5)),
            "thin": np.exp(-self._gaps[chosen] / (2 * cell)),
            "stress": near[0] * self.stresses[0] + near[1] * self.stresses[1],
            "motion": near[0] * self.motions[0] + near[1] * self.motions[1],
        }

    @property
    def _gaps(self) -> Array:
        """From each jump to the nearest wall, or jump of half its strength or more."""
        jumps, axis = self.problem.jumps[self.axis], self.grid[self.axis]
        between = np.where(np.diff(jumps.line) == 0, np.diff(jumps.position), np.inf)
        before = np.where(jumps.strength[:-1] > jumps.strength[1:] / 2, between, np.inf)
        after = np.where(jumps.strength[1:] > jumps.strength[:-1] / 2, between, np.inf)
        wall = jumps.position - axis.origin if isinstance(axis.ends[0], str) else np.inf
        return np.minimum(np.minimum(np.r_[np.inf, before], np.r_[after, np.inf]), wall)

    def _ghosted(self, distance: Array) -> Array:
        """What is left of the direct wave under a fluid's free surface, beside waves that come from below."""
        effective = self.problem.effective
        if effective.boundary.top != "free" or (effective.model.vs is not None and effective.model.vs[0].any()):
            return np.ones(distance.shape)
        k = 2 * np.pi * self.frequency / self.problem.slowest
        depths = (self.source[0] - effective.top) * (self.receivers[0][:, None] - effective.top)
        return np.minimum(np.hypot(1 / (k * distance), 2 * k * depths / distance), 1)

    def named(self, number: int) -> str:
        jumps, jump = self.problem.jumps[self.axis], self.chosen[0][number]
        speeds = " to ".join(f"{_slowest(side)[jump]:.4g}" for side in jumps.sides)
        what = "the fluid-solid contact" if jumps.is_contact[jump] else f"the jump from {speeds} m/s"
        other = "density or anisotropy" if jumps.lines.is_anisotropic else "density"
        what = f"the jump in {other}" if len(set(speeds.split(" to "))) == 1 else what
        return f"{what} at {axis_names(len(self.grid))[self.axis]} = {jumps.position[jump]:.4g} m"


def _slowest(medium: Medium) -> Array:
    return np.where(medium.vs > 0, medium.vs, medium.vp)


def _ratio(a: Array, b: Array) -> Array:
    return np.maximum(a, b) / np.maximum(np.minimum(a, b), 1e-30)


def on_dipping_floor(model: Model, grid: Grid, shot: Shot) -> str:
    """Words for the first receiver of motion, or source in a solid's way, that lies beside a contact with steps."""
    if model.vs is None or is_constant(model.vs):
        return ""
    fired = [source for source in shot.sources if source.kind != "pressure"]
    heard = [shot.receivers] * (shot.receivers.record != ("pressure",))
    for words, points in (("A receiver of motion lies", heard), ("A source lies", fired)):
        if points and _beside_steps(model, grid, coordinates(points, model.ndim)).any():
            return words
    return ""


def _beside_steps(model: Model, grid: Grid, positions: list[Array]) -> Array:
    """A contact is near, and the lines through the point and beside it do not all meet it at the same sample."""
    assert model.vs is not None
    nodes = [np.rint((x - o) / h).astype(int) for x, o, h in zip(positions, model.origin, model.spacing, strict=True)]
    reach = [round(BESIDE * max(axis.spacing / h, 1)) for axis, h in zip(grid, model.spacing, strict=True)]

    def solid(shifts: Sequence[int]) -> Array:
        index = (np.clip(i + shift, 0, n - 1) for i, shift, n in zip(nodes, shifts, model.shape, strict=True))
        return model.vs[tuple(index)] > 0  # type: ignore[index]

    stepped = np.zeros(len(nodes[0]), bool)
    for axis in range(model.ndim):
        beside = product(*([0] if a == axis else [0, -8 * r, -r, r, 8 * r] for a, r in enumerate(reach)))
        along = range(-reach[axis], reach[axis] + 1)
        own, *others = (np.array([solid((*s[:axis], k, *s[axis + 1 :])) for k in along]) for s in beside)
        stepped |= (own != own[0]).any(axis=0) & (np.array(others) != own).any(axis=(0, 1))
    return stepped
