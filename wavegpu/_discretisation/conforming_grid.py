"""The rows of a grid that follows surfaces: which ones it can follow, and how many rows each layer gets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import Absorber, Side
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.surfaces import ON_SURFACE
from wavegpu._equations.fields import quantity_of
from wavegpu._grid.axis import Axis, Grid
from wavegpu._grid.layering import End, Layering, LayerRows
from wavegpu._medium.layers import Layer
from wavegpu._medium.medium import Medium
from wavegpu._numerics import sbp
from wavegpu._numerics.operators.derivative import Derivative
from wavegpu._numerics.quantising import quantise
from wavegpu._numerics.surface import Surface
from wavegpu._problem.effective_model import Horizon
from wavegpu._problem.jumps import Jumps, contrast
from wavegpu._problem.options import SHARE
from wavegpu._problem.problem import Problem
from wavegpu._problem.surfaces import span

DOWN = Derivative._from_pairs("staggered", sbp.derivative_pairs(True))

MIN_ROWS_PER_WAVELENGTH = 6.0  # rows in a layer's shortest wavelength, at least
FINEST, COARSEST = 0.4, 2.5  # of the rows' spacing, over the one that was asked for
SMOOTH = 0.003  # the contrast of a sample with its neighbours' mean, below which a layer's rows may be coarser
STEEPEST = math.tan(math.radians(60))
SLOWER = 4.0  # times the steps, that a layer may cost where it thins out
THINNEST = {True: 0.02, False: 0.1}  # of a cell, for a layer under a horizon that was given, or found
OPEN_CELLS = 12  # between a surface and an absorber


@dataclass(frozen=True, eq=False)
class FollowedSurface:
    horizon: Horizon
    surface: Surface  # as the grid has it


@dataclass(frozen=True, eq=False)
class ConformingGrid:
    regular_grid: Grid  # the rectangular grid whose columns it has
    layering: Layering  # without absorbers
    layers: tuple[Layer, ...]  # the samples of each block
    free_surface: FollowedSurface | None
    horizons: tuple[FollowedSurface, ...]
    failures: tuple[str, ...]  # words for each place where it does not follow
    problem: Problem  # with only the jumps that remain

    @property
    def grid(self) -> Grid:
        down, *across = self.regular_grid
        blocks, count = self.layering.layers, self.layering.size
        mean = down.spacing * (down.nodes - 1) / (count - 1)
        return (Axis(count, mean, down.origin, down.ends, None, (blocks[0].spacing, blocks[-1].spacing)), *across)

    def of(self, model: Model) -> "ConformingGrid":
        """The same rows, through another model in the place of the ground's."""
        return replace(self, layers=tuple(replace(layer, model=model) for layer in self.layers))

    def locate(self, positions: Sequence[Array], fluid: bool | None = None) -> tuple[Array, Array]:
        """The block of each point, and its position there.

        A point on a horizon lies under it, unless that is a contact and `fluid` chooses the side.
        """
        z, *across = positions
        z, block, cell = np.array(z, float), np.zeros(np.shape(z), int), self.problem.effective.model.spacing[0]
        for number, followed in enumerate((self.free_surface, *self.horizons)):
            if followed is None:
                continue
            true, own = followed.horizon.surface(across), followed.surface(across)
            on_it = (np.abs(z - true) < ON_SURFACE * cell) & (np.abs(own - true) < (cell if number else np.inf))
            z = np.where(on_it, z + own - true, z)
            if number:
                ends = self.layering.layers[number - 1].ends[1], self.layering.layers[number].ends[0]
                if fluid is None or "slips" not in ends:
                    # A hundredth of a cell may be much of a thin layer, in which a source is far stronger.
                    on_it &= own - z < 2 * ON_SURFACE * (own - self.layering.layers[number - 1].top(across))
                    block += on_it | (z >= own)
                    continue
                vague = not (followed.horizon.is_given or followed.surface.is_level)  # it was a staircase
                on_it |= vague & (np.abs(z - own) < cell / 2)
                block += np.where(on_it, fluid == (ends[1] == "slips"), z >= own)
        return block, np.clip(self.layering.locate(z, across, block), 0, self.layering.lengths[block])

    def locate_receivers(self, field: str, positions: Sequence[Array]) -> tuple[Array, Array]:
        """Return the layer of each receiver of a field, and how many regular spacings below its top it lies.

        On a fluid-solid contact, receivers record the solid's motion and the fluid's pressure.
        """
        return self.locate(positions, fluid=not quantity_of(field).is_motion)

    def locate_shifted(self, positions: Sequence[Array], axis: int, shift: Array) -> tuple[Array, Array, Array]:
        """Return the layer of each receiver of motion, its level there, and how far a shift in metres moves that."""
        layers, levels = self.locate(positions, fluid=False)
        z, *across = (x + shift if number == axis else x for number, x in enumerate(positions))
        moves = self.layering.locate(z, across, layers) - self.layering.locate(positions[0], positions[1:], layers)
        return layers, levels, moves

    def __str__(self) -> str:
        free = ["the free surface"] * (self.regular_grid[0].ends[0] == "free" and self.free_surface is None)
        named = [
            f"{f.horizon.name} at z = {span(f.horizon.surface)}"
            if f.horizon.is_given or f is self.free_surface
            else f.horizon.name
            for f in (self.free_surface, *self.horizons)
            if f
        ]
        rows = ", ".join(f"{block.cells} of {block.spacing:.3g} m" for block in self.layering.layers)
        return f"follows {', '.join(free + named) or 'none'}; rows: {rows}"


def conforming_grid_for(problem: Problem, grid: Grid) -> ConformingGrid:
    effective, model, down = problem.effective, problem.effective.model, grid[0]
    failures: list[str] = []
    surface = (
        FollowedSurface(effective.surface, _as_the_grid_can(effective.surface, grid, failures))
        if effective.surface
        else None
    )
    levels = [Surface.of(model, z) for z in model.extent["z"]]
    top, bottom = (None if isinstance(end, Absorber) else level for end, level in zip(down.ends, levels, strict=True))
    top = surface.surface if surface else top
    horizons = _kept_apart(problem, grid, top, bottom, failures)

    # Where the ground was cut back or filled up, the samples are still those under the true one.
    tops = [effective.surface.surface if effective.surface else None, *(followed.surface for followed in horizons)]
    layers = [Layer.between(model, upper, lower) for upper, lower in pairwise([*tops, None])]
    labels = [_labels(problem, jumps, axis, layers) for axis, jumps in enumerate(problem.jumps)]
    unfollowed = [jumps.within(label) for jumps, label in zip(problem.jumps, labels, strict=True)]
    within = replace(problem, unfollowed_jumps=unfollowed)

    ends = [_outer_end(down.ends[0]), *(end for pair in pairwise(layers) for end in _inner_ends(*pair))]
    ends.append(_outer_end(down.ends[1]))
    blocks = []
    for n, (layer, pair) in enumerate(zip(layers, pairwise([top, *tops[1:], bottom]), strict=True)):
        slow = replace(layer, model=effective.applied_to(problem.extremes[0])) if problem.extremes else layer
        smooth = slow.ranges == layer.ranges and _is_smooth(problem.jumps[0], labels[0] == n)
        spacings = (_row_spacing(problem, down.spacing, slow, own) for own in (False, smooth))
        blocks.append(_block(problem, layer, pair, (ends[2 * n], ends[2 * n + 1]), *spacings))
        if layer.is_mixed:
            failures.append("a fluid-solid contact that does not cross the model as a horizon, such as a shore line")
    layering = Layering(tuple(blocks))
    return ConformingGrid(
        grid, layering, tuple(layers), surface, tuple(horizons), tuple(dict.fromkeys(failures)), within
    )


def _as_the_grid_can(horizon: Horizon, grid: Grid, failures: list[str]) -> Surface:
    """Without what its columns would alias, and with its cliffs cut back."""
    surface, widest = horizon.surface, max(axis.spacing for axis in grid[1:])
    if any(axis.spacing > 1.05 * h for axis, h in zip(grid[1:], surface.spacing, strict=True)):
        surface = surface.low_pass(2 * widest)
    steepest, width = int(np.argmax(surface.steepness)), min(surface.spacing)
    before = surface
    while (steep := surface.steepness > STEEPEST).any():
        near = np.clip(8 * surface.with_z(steep.astype(float)).gaussian_blur(2 * width), 0, 1)
        surface, width = surface.with_z(surface.z + near * (surface.gaussian_blur(width) - surface.z)), 1.2 * width
        if width > np.multiply(surface.z.shape, surface.spacing).max():  # a plane that is too steep
            middle = surface.z.mean()
            surface = surface.with_z(middle + (surface.z - middle) * 0.99 * STEEPEST / surface.steepness.max())
    if surface is not before:
        moved = np.abs(surface.z - before.z).max()
        failures.append(
            f"a cliff in {horizon.name} at {surface.describe_column(steepest)}, which is moved by up to {moved:.3g} m"
        )
    return surface


def _kept_apart(
    problem: Problem, grid: Grid, top: Surface | None, bottom: Surface | None, failures: list[str]
) -> list[FollowedSurface]:
    """Each horizon is pushed down where its layer would be too thin, or else left out."""
    model, kept = problem.effective.model, list[FollowedSurface]()
    for horizon in problem.effective.horizons:
        surface = _as_the_grid_can(horizon, grid, failures)
        weaker = kept and not kept[-1].horizon.is_given and kept[-1].horizon.strength < horizon.strength
        if weaker and (surface.z - kept[-1].surface.z).max() < THINNEST[False] * grid[0].spacing:
            kept.pop()
        upper = kept[-1].surface if kept else top
        layer = Layer.between(model, upper, surface)
        thickness = np.inf if upper is None else surface.z - upper.z
        if not layer.present.any() or np.max(thickness) < THINNEST[horizon.is_given] * grid[0].spacing:
            failures += [f"{horizon.name}, as the layer above it holds no sample or is too thin"] * horizon.is_given
            continue
        optional = not horizon.is_given and horizon.strength < 1  # a jump that was found, and is no contact
        if (
            optional
            and upper is not None
            and np.min(thickness) < np.max(thickness) / _thinning(problem, grid, layer, 1.5)
        ):
            continue
        if upper is not None and np.min(thickness) < (gap := np.max(thickness) / _thinning(problem, grid, layer)):
            place = surface.describe_column(int(np.argmin(thickness)))
            failures.append(f"{horizon.name} where it nears or crosses another surface, as at {place}")
            gap *= 0.75
            surface = surface.with_z(
                upper.z + np.where(thickness > 2 * gap, thickness, gap + np.maximum(thickness, 0) ** 2 / (4 * gap))
            )
        under = Layer.between(model, surface, None)
        left = np.ones(1) * np.inf if bottom is None else bottom.z - surface.z
        if not under.present.any():
            failures.append(f"{horizon.name}, as no sample lies under it")
        elif bottom is not None and left.min() <= max(
            left.max() / _thinning(problem, grid, under), 0.02 * grid[0].spacing
        ):
            failures.append(f"{horizon.name}, which nears or crosses the rigid bottom")
        else:
            kept.append(FollowedSurface(horizon, surface))
    return kept


def _thinning(problem: Problem, grid: Grid, layer: Layer, slower: float = SLOWER) -> float:
    """The factor by which a layer's rows may close up, at so many times the steps. A slow layer has time to spare."""
    spare = (
        float(Medium.lossless(problem.effective.model).bounds.vp.max())
        / layer.fastest
        * grid[0].spacing
        / grid[-1].spacing
    )
    return float(np.clip(slower * spare, 3, 40))


def _labels(problem: Problem, jumps: Jumps, axis: int, layers: list[Layer]) -> Array:
    """(line, sample): the layer that each lies in, or -1 above the ground."""
    model = problem.effective.model
    others = [a for a in range(model.ndim) if a != axis]
    indices = [
        np.rint((x - model.origin[a]) / model.spacing[a]).astype(int)[:, None]
        for a, x in zip(others, jumps.line_positions.T, strict=True)
    ]
    indices.insert(axis, np.arange(model.shape[axis]))
    return np.sum([indices[0] >= layer.first[tuple(indices[1:])] for layer in layers], axis=0) - 1


def _is_smooth(jumps: Jumps, own: Array) -> bool:
    inside = own[:, :-2] & own[:, 2:]
    return all(
        (contrast(2 * a[:, 1:-1], a[:, :-2] + a[:, 2:])[inside] < SMOOTH).all()
        for a in (*jumps.lines.arrays, *jumps.lines.anisotropic_moduli)
    )


def _row_spacing(problem: Problem, asked: float, layer: Layer, smooth: bool) -> float:
    """As many rows in a wavelength as the slowest layer has, if the layer's detail allows."""
    speed, worst_path = quantise(layer.slowest), problem.worst_path
    faster = min(max(speed / quantise(problem.slowest), 1), COARSEST) if smooth else 1
    spacing = min(asked * faster, 1.02 * speed / problem.spectrum.top_frequency / MIN_ROWS_PER_WAVELENGTH)
    worst_path = replace(
        worst_path, speed=speed, time=min(worst_path.time, 2 * np.ptp(problem.effective.model.extent["z"]) / speed)
    )
    while spacing > FINEST * asked and worst_path.grid_misfit(DOWN, spacing) > SHARE * problem.options.tolerance:
        spacing *= 0.9
    return max(spacing, FINEST * asked)


def _outer_end(side: Side) -> End:
    return "open" if isinstance(side, Absorber) else "free" if side == "free" else "rigid"


def _inner_ends(upper: Layer, lower: Layer) -> tuple[End, End]:
    faces = upper.face(True), lower.face(False)
    fluid = [not face.vs.any() for face in faces]
    if any(fluid):
        return ("joined", "joined") if all(fluid) else ("slips", "leads") if fluid[0] else ("leads", "slips")
    above, below = (float(np.mean(face.rho * (face.vp + face.vs))) for face in faces)
    return ("leads", "welded") if above > below else ("welded", "leads")


def _block(
    problem: Problem, layer: Layer, pair: tuple[Surface | None, ...], ends: tuple[End, End], fine: float, spacing: float
) -> LayerRows:
    """An open end runs parallel to the other, and clears the model in every column."""
    model, (top, bottom) = problem.effective.model, pair
    upper, lower = (surface or Surface.of(model, z) for surface, z in zip(pair, model.extent["z"], strict=True))
    thickness, solid = (
        float((lower.z - upper.z).max()),
        (bool(layer.face(False).vs.any()), bool(layer.face(True).vs.any())),
    )
    if top and bottom:
        if sbp.cells_for(thickness / fine) < sbp.MIN_CELLS:
            return LayerRows(top, bottom, ends, solid, _degree(problem, layer, thickness, fine), True)
        return LayerRows(top, bottom, ends, solid, max(sbp.cells_for(thickness / spacing), sbp.MIN_CELLS), False)
    shift = sbp.SHIFT * bool(top or bottom)
    cells = max(math.ceil(thickness / spacing + shift - 1e-9), OPEN_CELLS)
    reach = (cells - shift) * min(spacing, max(thickness / (cells - shift), fine))
    upper, lower = (lower.with_z(lower.z - reach), lower) if bottom else (upper, upper.with_z(upper.z + reach))
    return LayerRows(upper, lower, ends, solid, cells, False)


def _degree(problem: Problem, layer: Layer, thickness: float, spacing: float) -> int:
    """Of an element. A plate needs 2 to stretch as it should, and 3 to bend; but each costs time steps."""
    cells, shear = thickness / spacing, layer.ranges[1].high / problem.slowest
    bends = shear**2 * (2 * np.pi * problem.spectrum.top_frequency * thickness / problem.slowest) ** 3 > 0.01
    return max(math.ceil(0.8 * cells + min(2, 0.7 + 3 * cells)), (1 + bool(shear) + bends))
