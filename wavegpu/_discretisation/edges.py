"""What absorbs at each edge, and how wide it is."""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.fft import next_fast_len

from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.boundary import PML, Absorber, Side
from wavegpu._discretisation.reflection import Approach, reflection
from wavegpu._grid.absorber_profiles import PmlLimits
from wavegpu._grid.axis import Grid, shape_of
from wavegpu._grid.super_grid import SuperGrid
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._medium.medium import Medium
from wavegpu._numerics.quantising import quantise
from wavegpu._problem.options import SHARE
from wavegpu._problem.spectrum import Spectrum

REFLECTION = 2e-3  # what an automatic width aims for, at most

# Automatic widths stop before they make the grid this many times as large, or of this many cells if that is more.
MOST_GROWTH, MOST_CELLS = 3, 4e6


@dataclass(frozen=True)
class EdgeMedium:
    """The medium along one edge. Its speeds are rungs of the ladder."""

    axis: int
    high: bool
    fastest: float
    slowest: float
    solid: bool
    guides: bool  # whether it is solid, and varies or lies between two walls; or has no PML for another reason
    straight: bool  # whether waves are known to run straight as they come to it

    def name(self, ndim: int) -> str:
        return (
            f"{('low', 'high')[self.high]} {axis_names(ndim)[self.axis]} side"
            if self.axis
            else ("top", "bottom")[self.high]
        )


def reflection_goal(tolerance: float) -> float:
    return min(REFLECTION, SHARE * tolerance)


def largest_offsets(sources: Array, receivers: Array) -> Array:
    """A source and a receiver, along each axis. Points are (axis, point)."""
    return np.maximum(receivers.max(axis=1) - sources.min(axis=1), sources.max(axis=1) - receivers.min(axis=1))


def faces_of(medium: BlockMedium, without_pml: bool, slow: BlockMedium | None = None) -> list[EdgeMedium]:
    """With a fixed plan they are for any medium from a `slow` one up to this, which may come to vary."""
    faces, grid = [], medium.grid
    # Behind a sponge of any given width there may be a wall that waves still feel.
    walled = [
        all(isinstance(end, str) or not (isinstance(end, PML) or end.width is None) for end in a.ends) for a in grid
    ]
    for axis, high in product(range(len(grid)), (False, True)):
        face = medium.face(axis, high)
        plate = any(walled[:axis] + walled[axis + 1 :])
        solid = not medium.is_fluid(axis, high)
        guides = without_pml or (solid and (plate or bool(slow) or _varies(face)))
        fastest, slowest = (
            quantise(speed, 0.06, round)
            for speed in (float(face.bounds.vp.max()), (slow or medium).face(axis, high).slowest())
        )
        straight = axis > 0 or not (
            slow or _varies(medium.face(1, False))
        )  # layers bend rays towards the top and the bottom
        faces.append(EdgeMedium(axis, high, fastest, slowest, solid, guides, straight))
    return faces


def _varies(face: Medium) -> bool:
    return any(np.ptp(values) > 1e-3 * values.max() for values in (*face.arrays, *face.anisotropic_moduli))


def with_stable_layers(grid: Grid, faces: list[EdgeMedium], top_frequency: float, sponges: bool) -> Grid:
    """Layers of a solid guide waves whose energy and phase travel opposite ways, and any PML amplifies those.

    With `sponges` they replace those too. In a tilted solid a sponge is not reciprocal, and has no exact adjoint.
    """
    ends: list[Side] = []
    for face in faces:
        axis = grid[face.axis]
        end = axis.ends[face.high]
        if isinstance(end, Absorber if sponges else PML) and face.guides:
            shortest, longest = (
                speed / top_frequency / axis.spacing_at(face.high) for speed in (face.slowest, face.fastest)
            )
            end = SuperGrid(end.width, shortest=shortest, longest=longest)
        ends.append(end)
    return _with_ends(grid, ends)


def _with_ends(grid: Grid, ends: list[Side]) -> Grid:
    return tuple(replace(axis, ends=(ends[2 * a], ends[2 * a + 1])) for a, axis in enumerate(grid))


@dataclass(frozen=True, eq=False)
class AbsorberSizing:
    grid: Grid  # with the least widths
    faces: list[EdgeMedium]
    spectrum: Spectrum
    limits: PmlLimits

    def widened_grid(self, sources: Array, target: float, fast_lengths: bool) -> Grid:
        """Wide enough for receivers anywhere, so that neither they nor the record's length change the result."""
        corners = np.array(list(product(*((a.origin, a.origin + a.spacing * (a.nodes - 1)) for a in self.grid)))).T
        ends = [  # a stable layer's echo is large enough to spoil reciprocity, if it changed with the source
            self._widened(face, self._approach(face, corners if face.guides else sources, corners, math.inf), target)
            for face in self.faces
        ]
        most, grid = max(MOST_CELLS, MOST_GROWTH * math.prod(shape_of(self.grid))), _with_ends(self.grid, ends)
        while math.prod(shape_of(grid)) > most:
            ends = [self._narrowed(face, end) for face, end in zip(self.faces, ends, strict=True)]
            grid = _with_ends(self.grid, ends)
        return _with_fast_lengths(grid) if fast_lengths else grid

    def _widened(self, face: EdgeMedium, approach: Approach, target: float) -> Side:
        end = self.grid[face.axis].ends[face.high]
        if not (isinstance(end, Absorber) and end.width is None):
            return end
        width = end._cells
        while reflection(end := replace(end, width=width), approach, self.spectrum) > target and width < 5000:
            width += 2 * max(1, width // 16)
        return end

    def _narrowed(self, face: EdgeMedium, end: Side) -> Side:
        least = self.grid[face.axis].ends[face.high]
        if not (isinstance(end, Absorber) and isinstance(least, Absorber)):
            return end
        return replace(end, width=max(least._cells, int(0.9 * end._cells)))

    def reflections(self, grid: Grid, sources: Array, receivers: Array, duration: float) -> dict[EdgeMedium, float]:
        """What each absorber of `grid` is expected to return to the receivers, as a share of the direct wave."""
        return {
            face: reflection(end, self._approach(face, sources, receivers, duration), self.spectrum)
            for face in self.faces
            if isinstance(end := grid[face.axis].ends[face.high], Absorber)
        }

    def _approach(self, face: EdgeMedium, sources: Array, receivers: Array, duration: float) -> Approach:
        """The path that grazes a face most. Points are (axis, point)."""
        grid, axis = self.grid, self.grid[face.axis]
        lengths = np.array([a.spacing * (a.nodes - 1) for a in grid])
        edge = axis.origin + face.high * lengths[face.axis]
        away = sum(float(np.abs(points[face.axis] - edge).min()) for points in (sources, receivers))
        spans = largest_offsets(sources, receivers)
        if not self.faces[0].straight:  # layers send waves down and up again
            spans[0] = 2 * lengths[0]
        spans += [2 * length * ("rigid" in a.ends or a.periodic) for a, length in zip(grid, lengths, strict=True)]
        along = min(float(np.linalg.norm(np.delete(spans, face.axis))), face.fastest * duration)
        heard = away < max(f.fastest for f in self.faces) * duration
        ground_roll = face.axis == 0 and axis.ends[0] == "free" and face.solid
        speeds = (face.slowest, face.fastest)
        return Approach(
            speeds,
            face.solid,
            axis.spacing_at(face.high),
            along,
            away * face.straight,
            heard,
            lengths[0] if ground_roll else None,
            self.limits,
        )


def _with_fast_lengths(grid: Grid) -> Grid:
    """For the Fourier operator: absorbers widened until the lines' periods have only small prime factors."""
    axes = []
    for axis in grid:
        low, high = axis.ends
        if isinstance(high, Absorber):
            high = replace(high, width=high._cells + next_fast_len(axis.size - 1, real=True) - (axis.size - 1))
        axes.append(replace(axis, ends=(low, high)))
    return tuple(axes)


def list_ends(grid: Grid) -> str:
    """Such as "top free, sides stable layer(32), bottom PML(16)"."""
    top, bottom = grid[0].ends
    sides = " and ".join(dict.fromkeys(str(end) for axis in grid[1:] for end in axis.ends))
    return f"top {top}, sides {sides}, bottom {bottom}"


def describe_ends(grid: Grid, anisotropic: bool) -> str:
    stable = any(isinstance(end, SuperGrid) for axis in grid for end in axis.ends)
    where = "the medium is anisotropic" if anisotropic else "a solid guides waves, or rows slope"
    return list_ends(grid) + f" (a PML could grow where {where})" * stable
