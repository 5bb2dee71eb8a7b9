"""Which absorber each edge of the grid gets, and how wide it is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.fft import next_fast_len

from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.boundary import PML, Absorber, Side
from wavegpu._discretisation.reflection import Approach, reflection
from wavegpu._grid.absorber_profiles import PmlLimits
from wavegpu._grid.axis import Axis, Grid, shape_of
from wavegpu._grid.super_grid import SuperGrid
from wavegpu._grid.voids import Voids
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._medium.medium import Medium
from wavegpu._numerics.quantising import quantise
from wavegpu._problem.options import TOLERANCE_SHARE
from wavegpu._problem.spectrum import Spectrum

MAX_REFLECTION = 2e-3  # that an automatic width aims for, however large the tolerance
MAX_WIDTH = 5000  # cells, at which the search for a width ends

# Automatic widths stop before they make the grid this many times as large, or of this many cells if that is more.
MOST_GROWTH, MOST_CELLS = 3, 4e6

SPEED_GAP = 0.06  # between the logarithms of the levels that the speeds along an edge are rounded to


@dataclass(frozen=True)
class EdgeMedium:
    """The medium along one edge of the grid. Its speeds are in m/s, and are quantised."""

    axis: int
    high: bool  # whether the edge is at the high end of that axis
    fastest: float
    slowest: float
    is_solid: bool
    needs_super_grid: bool  # because it is a solid that varies or lies between two walls, or no PML is allowed at all
    has_straight_rays: bool  # whether waves are known to run straight as they come to it

    def name(self, ndim: int) -> str:
        """Return what messages call the edge, such as "bottom" or "low x side"."""
        if self.axis == 0:
            return "bottom" if self.high else "top"
        return f"{'high' if self.high else 'low'} {axis_names(ndim)[self.axis]} side"

    def end_of(self, grid: Grid) -> Side:
        """Return the boundary condition that a grid has at this edge."""
        low_end, high_end = grid[self.axis].ends
        return high_end if self.high else low_end


def reflection_goal(tolerance: float) -> float:
    """Return the reflection that an automatic width aims for, as a share of the direct wave."""
    return min(MAX_REFLECTION, TOLERANCE_SHARE * tolerance)


def largest_offsets(sources: Array, receivers: Array) -> Array:
    """Return the largest distance between a source and a receiver along each axis. Points are (axis, point)."""
    return np.maximum(receivers.max(axis=1) - sources.min(axis=1), sources.max(axis=1) - receivers.min(axis=1))


def edge_media(
    fastest: BlockMedium, slowest: BlockMedium | None, voids: Voids | None, *, forbids_pml: bool
) -> list[EdgeMedium]:
    """Return the medium at the low and then the high end of each axis.

    Under a fixed plan they stand for any medium from the `slowest` to the `fastest`, and that may come to vary.
    Otherwise there is only the `fastest`.
    """
    grid = fastest.grid
    may_come_to_vary = slowest is not None
    is_between_walls = [all(map(_may_be_felt_as_a_wall, axis.ends)) for axis in grid]
    faces = []
    for axis, high in product(range(len(grid)), (False, True)):
        along_edge = fastest.face(axis, high)
        is_solid = not fastest.is_fluid(axis, high)
        is_plate = any(is_between_walls[:axis] + is_between_walls[axis + 1 :])
        has_hole = voids is not None and voids.reaches(axis, high)
        guides_waves = is_solid and (is_plate or has_hole or may_come_to_vary or _varies(along_edge))
        # Layers bend rays towards the top and the bottom.
        bends_rays = axis == 0 and (may_come_to_vary or _varies(fastest.face(1, high=False)))
        face = EdgeMedium(
            axis=axis,
            high=high,
            fastest=quantise(float(along_edge.bounds.vp.max()), SPEED_GAP, round),
            slowest=quantise((slowest or fastest).face(axis, high).slowest(), SPEED_GAP, round),
            is_solid=is_solid,
            needs_super_grid=forbids_pml or guides_waves,
            has_straight_rays=not bends_rays,
        )
        faces.append(face)
    return faces


def shared_by_tiers(faces: Sequence[list[EdgeMedium]]) -> list[list[EdgeMedium]]:
    """Return each tier's edges, given those of its own medium. All have one top, one bottom and one kind of side."""
    has_straight_rays = all(of_tier[0].has_straight_rays for of_tier in faces)
    top, bottom = (replace(face, has_straight_rays=has_straight_rays) for face in (faces[0][0], faces[-1][1]))
    shared = [[top, bottom] for _ in faces]
    for side in list(zip(*faces, strict=True))[2:]:
        is_solid = any(face.is_solid for face in side)
        needs_super_grid = any(face.needs_super_grid for face in side)
        for of_tier, face in zip(shared, side, strict=True):
            # A super-grid layer is shaped for each tier's own waves. Other absorbers damp alike in all of them.
            fastest = face.fastest if needs_super_grid else max(other.fastest for other in side)
            of_tier.append(replace(face, fastest=fastest, is_solid=is_solid, needs_super_grid=needs_super_grid))
    return shared


def aligned_absorbers(grids: Sequence[Grid], factors: Sequence[float]) -> list[Grid]:
    """Return the tiers' grids with absorbers that end together, given each with those that it would have alone.

    `factors` are the tiers' horizontal spacings, in any unit.
    """
    coarsest_first = np.argsort(-np.array(factors), kind="stable")
    coarsest = coarser = grids[coarsest_first[0]]
    aligned = list(grids)
    for tier in coarsest_first[1:]:
        sides = map(_beside_coarser, grids[tier][1:], coarser[1:], coarsest[1:])
        aligned[tier] = coarser = (coarsest[0], *sides)
    return aligned


def _beside_coarser(axis: Axis, coarser: Axis, coarsest: Axis) -> Axis:
    """Return a tier's horizontal axis with absorbers that reach as far as those of the coarser tiers."""
    if axis.spacing == coarser.spacing:
        return coarser
    ends: list[Side] = []
    for end, of_coarser, of_coarsest in zip(axis.ends, coarser.ends, coarsest.ends, strict=True):
        if isinstance(end, SuperGrid) and isinstance(of_coarser, SuperGrid):
            end = end.merging_with(of_coarser, coarser.spacing / axis.spacing)
        elif isinstance(of_coarsest, Absorber):
            end = replace(of_coarsest, width=round(of_coarsest._cells * coarsest.spacing / axis.spacing))
        ends.append(end)
    return replace(axis, ends=(ends[0], ends[1]), coarsest=coarsest)


def _may_be_felt_as_a_wall(end: Side) -> bool:
    """Return whether an end is no absorber, or is a sponge of a given width, through which waves may feel a wall."""
    return isinstance(end, str) or (not isinstance(end, PML) and end.width is not None)


def _varies(medium: Medium) -> bool:
    return any(np.ptp(values) > 1e-3 * values.max() for values in (*medium.arrays, *medium.anisotropic_moduli))


def with_super_grid_layers(
    grid: Grid, faces: list[EdgeMedium], top_frequency: float, *, replaces_sponges: bool
) -> Grid:
    """Return the grid with a super-grid layer in the place of each PML that could grow.

    Layers of a solid guide waves whose energy and phase travel opposite ways, and any PML amplifies those. A tilted
    solid also `replaces_sponges`, because there a sponge is not reciprocal and has no exact adjoint. So do linked
    rows, whose solve does not know of a sponge's taper.
    """
    replaced = Absorber if replaces_sponges else PML
    ends: list[Side] = []
    for face in faces:
        end = face.end_of(grid)
        if face.needs_super_grid and isinstance(end, replaced):
            spacing = grid[face.axis].spacing_at(face.high)
            end = SuperGrid(
                end.width,
                shortest=face.slowest / top_frequency / spacing,
                longest=face.fastest / top_frequency / spacing,
            )
        ends.append(end)
    return _with_ends(grid, ends)


def _with_ends(grid: Grid, ends: list[Side]) -> Grid:
    """Return the grid with other ends, which are listed as the low and then the high one of each axis."""
    return tuple(replace(axis, ends=(low, high)) for axis, low, high in zip(grid, ends[::2], ends[1::2], strict=True))


@dataclass(frozen=True, eq=False)
class AbsorberSizing:
    """What is needed to choose the absorbers' widths for a shot, and to predict what they reflect."""

    grid: Grid  # with the least widths
    faces: list[EdgeMedium]
    spectrum: Spectrum
    limits: PmlLimits

    def widened_grid(self, sources: Array, goal: float, fast_lengths: bool) -> Grid:
        """Return the grid with automatic absorbers that reflect at most `goal`, as far as its size allows.

        They suit receivers anywhere, so that neither those nor the record's length change the result. `sources` is
        (axis, point). With `fast_lengths` the axes get lengths that suit the FFT.
        """
        corners = np.array(list(product(*((axis.origin, axis.origin + axis.length) for axis in self.grid)))).T
        ends = []
        for face in self.faces:
            # The echo of a super-grid layer is large enough to spoil reciprocity, if it changed with the source.
            starts = corners if face.needs_super_grid else sources
            ends.append(self._widened_end(face, self._approach(face, starts, corners, math.inf), goal))

        grid = _with_ends(self.grid, ends)
        most_cells = max(MOST_CELLS, MOST_GROWTH * math.prod(shape_of(self.grid)))
        while math.prod(shape_of(grid)) > most_cells:
            grid = _with_ends(self.grid, [self._narrowed_end(face, face.end_of(grid)) for face in self.faces])
        return _with_fast_lengths(grid) if fast_lengths else grid

    def _widened_end(self, face: EdgeMedium, approach: Approach, goal: float) -> Side:
        """Return the end at a face. If it is an absorber without a given width, it is made wide enough for a goal."""
        end = face.end_of(self.grid)
        if not isinstance(end, Absorber) or end.width is not None:
            return end
        width = end._cells
        while reflection(replace(end, width=width), approach, self.spectrum) > goal and width < MAX_WIDTH:
            width += 2 * max(1, width // 16)
        return replace(end, width=width)

    def _narrowed_end(self, face: EdgeMedium, end: Side) -> Side:
        """Return an absorber a tenth narrower, but not below its least width."""
        narrowest = face.end_of(self.grid)
        if not (isinstance(end, Absorber) and isinstance(narrowest, Absorber)):
            return end
        return replace(end, width=max(narrowest._cells, int(0.9 * end._cells)))

    def reflections(self, grid: Grid, sources: Array, receivers: Array, duration: float) -> dict[EdgeMedium, float]:
        """Return what each absorber of a grid is expected to send to the receivers, as a share of the direct wave."""
        shares = {}
        for face in self.faces:
            end = face.end_of(grid)
            if isinstance(end, Absorber):
                shares[face] = reflection(end, self._approach(face, sources, receivers, duration), self.spectrum)
        return shares

    def _approach(self, face: EdgeMedium, sources: Array, receivers: Array, duration: float) -> Approach:
        """Return the path from a source to a receiver that grazes a face most. Points are (axis, point)."""
        axis = self.grid[face.axis]
        depth = self.grid[0].length
        edge = axis.origin + axis.length if face.high else axis.origin
        away = sum(float(np.abs(points[face.axis] - edge).min()) for points in (sources, receivers))

        offsets = largest_offsets(sources, receivers)
        if not self.faces[0].has_straight_rays:  # layers send waves down and up again
            offsets[0] = 2 * depth
        for number, other in enumerate(self.grid):
            if "rigid" in other.ends or other.ends[1] in ("free", "periodic"):  # waves cross the model and come back
                offsets[number] += 2 * other.length
        along = min(float(np.linalg.norm(np.delete(offsets, face.axis))), face.fastest * duration)

        has_rayleigh_wave = face.axis == 0 and axis.ends[0] == "free" and face.is_solid
        return Approach(
            slowest=face.slowest,
            fastest=face.fastest,
            is_solid=face.is_solid,
            spacing=axis.spacing_at(face.high),
            along=along,
            away=away if face.has_straight_rays else 0.0,
            is_heard=away < max(other.fastest for other in self.faces) * duration,
            rayleigh_height=depth if has_rayleigh_wave else None,
            limits=self.limits,
        )


def _with_fast_lengths(grid: Grid) -> Grid:
    """Return the grid with absorbers widened until its lines' periods have only small prime factors, for the FFT."""
    axes = []
    for axis in grid:
        low, high = axis.ends
        if isinstance(high, Absorber):
            cells = axis.size - 1
            high = replace(high, width=high._cells + next_fast_len(cells, real=True) - cells)
        axes.append(replace(axis, ends=(low, high)))
    return tuple(axes)


def list_ends(grid: Grid) -> str:
    """Return a grid's boundary conditions as text, such as "top free, sides stable layer(32), bottom PML(16)"."""
    top, bottom = grid[0].ends
    sides = " and ".join(dict.fromkeys(str(end) for axis in grid[1:] for end in axis.ends))
    return f"top {top}, sides {sides}, bottom {bottom}"


def describe_ends(grid: Grid, anisotropic: bool) -> str:
    """Return the plan's line on the boundary conditions, with the reason for any super-grid layer."""
    if not any(isinstance(end, SuperGrid) for axis in grid for end in axis.ends):
        return list_ends(grid)
    reason = "the medium is anisotropic" if anisotropic else "a solid guides waves, or rows slope"
    return f"{list_ends(grid)} (a PML could grow where {reason})"
