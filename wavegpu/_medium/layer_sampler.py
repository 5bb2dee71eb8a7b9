"""The medium of one layer at the depths of its rows on a conforming grid."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from wavegpu._basics.communicator import SINGLE_PROCESS, Communicator
from wavegpu._basics.resident import array_on, place_of
from wavegpu._basics.traced import is_traced, plain
from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import PML
from wavegpu._descriptions.model import BASICS, Model
from wavegpu._grid.axis import Axis, Grid, cut_axis, stagger
from wavegpu._grid.grading import RowLimits
from wavegpu._grid.layering import LayerRows
from wavegpu._medium.filters import COARSEN
from wavegpu._medium.floors import LEAST_MODULUS_OVER_MU, floor_of, nearest_outside, with_floors
from wavegpu._medium.lattices import NODES, CartesianAverager, Lattice
from wavegpu._medium.layered_cells import LayeredCells
from wavegpu._medium.layers import Layer
from wavegpu._medium.medium import LOSSES, Medium, loss_of
from wavegpu._medium.resample import resample, without_gain
from wavegpu._medium.row_averager import TAPS, RowAverager, RowTaps
from wavegpu._medium.strips import Crop, RankStrips
from wavegpu._numerics import anisotropy
from wavegpu._numerics.arrays import along, compact, is_constant, row_blocks
from wavegpu._numerics.quantising import quantise

TREND_SAMPLES = 2  # a layer's gradient is continued for so many samples beyond its last one
# In a mirror image it is turned round instead, which fades over so many samples between a sample and its image. A
# sudden end would ring in the band-limited function through the samples.
TREND_FADE = 6.0
SMALL_STEP = 0.01  # relative steps well below this are continued as they are, so that the result is smooth
LARGEST_STEP = 0.2  # the relative step from one sample to the next that is continued at most
LARGEST_VS_OVER_VP = 0.866  # which keeps the bulk modulus of continued samples positive
LEEWAY = 1.01  # by which a value may pass its bound. A uniform layer would lie on it, where there is no derivative
COARSE_ROWS = 1.3  # rows that are more samples apart than this need a low-pass along z
FINEST_ROWS = 1 / 8  # in samples, of the level rows from which layered cells are made


class _Donors(NamedTuple):
    """For each column of the model, the nearest column that has samples in a layer. Most are their own."""

    column: tuple[Array, ...]  # its index along each horizontal axis
    first: Array  # the row of its first sample in the layer
    last: Array  # the row of its last one


@dataclass(frozen=True, eq=False)
class LayerSampler:
    """Takes one layer's samples to its rows.

    The samples are continued beyond the layer's surfaces to fill a rectangle. That is resampled as any model is, and
    then interpolated to the rows' depths.
    """

    layer: Layer
    rows: LayerRows
    wanted: range  # those of the rows that it makes
    columns: Grid  # the horizontal axes of the whole grid
    strips: RankStrips | None
    cells: LayeredCells | None

    @property
    def communicator(self) -> Communicator:
        return self.strips.communicator if self.strips else SINGLE_PROCESS

    @cached_property
    def across(self) -> Grid:
        """The horizontal axes of the columns that this rank makes."""
        if not self.strips:
            return self.columns
        return (cut_axis(self.columns[0], self.strips.nodes), *self.columns[1:])

    @property
    def _place(self) -> Any:
        return place_of(plain(self.layer.model.vp))

    @property
    def is_uniform(self) -> bool:
        """Whether one value stands for the whole layer. In a traced model none does: each sample has a derivative."""
        return not any(map(is_traced, self.layer.model._arrays.values())) and self.layer.is_uniform

    def row_chunks(self, half: bool) -> Iterator[tuple[slice, Medium]]:
        """Yield runs of the wanted nodes or half rows, each with its medium, whose arrays broadcast over them."""
        shape = (len(self.wanted), *(axis.nodes for axis in self.across))
        if self.is_uniform:
            yield slice(0, shape[0]), self._uniform_medium()
            return
        resampled = self._resampled
        model = self.layer.model
        softness = 1 / resampled.modulus
        compliance = resampled.compliance
        softness_floor = floor_of(model, "softness", self._least(softness))
        rho_floor = floor_of(model, "rho", self._least(resampled.rho))
        losses = {
            name: loss for name, loss in resampled.extras.items() if name in LOSSES.values() and not is_constant(loss)
        }
        ceilings = {name: self._ceiling(name, loss) for name, loss in losses.items()}
        has_solid = resampled.vs.any()

        for rows in row_blocks(shape, place=softness):
            taps = RowTaps.at(self._places(rows, (0,) if half else NODES), len(softness))
            at_rows = taps.interpolate
            modulus = 1 / np.maximum(at_rows(softness), softness_floor)
            if is_constant(resampled.rho):
                rho = resampled.rho[(0,) * model.ndim]
            else:
                rho = np.maximum(at_rows(resampled.rho), rho_floor)
            if has_solid:
                row_compliance = np.maximum(at_rows(compliance), LEAST_MODULUS_OVER_MU / modulus)
            else:
                row_compliance = np.array(np.inf)
            extras = {name: np.minimum(at_rows(loss), ceilings[name]) for name, loss in losses.items()}
            extras |= anisotropy.average_parameters(resampled.extras, taps.interpolate_linearly)
            medium = replace(Medium.from_moduli(modulus, row_compliance, rho), extras=extras)
            if has_solid and losses:
                tap_is_fluid = (np.take_along_axis(plain(resampled.vs), tap, 0) == 0 for tap in taps.taps)
                medium = without_gain(medium, reduce(np.logical_or, tap_is_fluid))
            yield rows, medium

    def layered(self, isotropic: Medium) -> Medium:
        """Return the layered cells of the wanted rows, given the medium that `row_chunks` has on their nodes."""
        assert self.cells
        if self.is_uniform:
            return self.cells.of_uniform(isotropic)
        on_level_rows = CartesianAverager(self._rectangle, self._crop.grid, self.cells.sinc)
        averager = RowAverager(on_level_rows, self._crop.kept, isotropic.vp.shape, self._places)
        return self.cells.medium(self._rectangle, averager, isotropic)

    def _uniform_medium(self) -> Medium:
        vp, vs, rho = (np.array(span.low) for span in self.layer.ranges)
        losses = {LOSSES[name]: loss_of(np.array(span.low)) for name, span in self.layer.qualities.items()}
        anisotropic = {name: np.array(span.low) for name, span in self.layer.anisotropy.items()}
        return Medium(vp, vs, rho, extras=losses | anisotropic)

    # The rectangle.

    @cached_property
    def _donors(self) -> _Donors:
        column = nearest_outside(~self.layer.present)
        return _Donors(column, self.layer.first[column], self.layer.end[column] - 1)

    @property
    def _continues_gradients(self) -> bool:
        """A surface wave feels the gradient right at its surface. A scalar field, which is zero there, does not."""
        return self.layer.model.rho is not None

    @cached_property
    def _rectangle_rows(self) -> Array:
        """The rows of the model that the rectangle spans. They may reach beyond the model."""
        model = self.layer.model
        above = below = TREND_SAMPLES + 1 if self._continues_gradients else 1
        if self.cells:
            rows_felt = self.cells.sinc.radius + TAPS // 2
            above, below = (
                math.ceil(rows_felt * max(self.rows.spacing_at(high) / model.spacing[0], 1)) for high in (False, True)
            )
        rows = np.arange(self._donors.first.min() - above, self._donors.last.max() + 1 + below)
        reach = COARSEN.radius + TAPS // 2  # in the layer's rows or in samples, whichever are further apart
        positions = np.array([self.wanted.start - reach, self.wanted.stop + reach], float)
        shallowest, deepest = self._depth_range(positions)
        top, bottom = (np.array([shallowest[0], deepest[1]]) - model.origin[0]) / model.spacing[0] - rows[0]
        first = np.clip(math.floor(top) - reach, 0, len(rows) - 2) if positions[0] > 0 else 0
        return rows[first : max(math.ceil(bottom) + reach, first + 2) if positions[1] < self.rows.length else None]

    def _depth_range(self, positions: Array) -> tuple[Array, Array]:
        """Return the least and the largest z that the rows at some positions have in any of the model's columns."""
        top = compact(self.rows.top.z)
        thickness = compact(self.rows.bottom.z) - top
        shares = self.rows.in_mean_spacings(positions) / self.rows.length
        by_row = (top + share * thickness for share in shares)
        shallowest, deepest = np.array([(z.min(), z.max()) for z in by_row]).T
        return shallowest, deepest

    def _rectangle_axis(self) -> Axis:
        """Return the level rows to which the rectangle is resampled.

        They are as fine as any of the layer's rows that pass through their depth, but no finer than the samples
        unless the layer jumps between those.
        """
        model = self.layer.model
        sample_spacing = model.spacing[0]
        depths = sample_spacing * np.arange(len(self._rectangle_rows))
        origin = model.origin[0] + self._rectangle_rows[0] * sample_spacing
        spacings = np.full(len(depths), self.rows.spacing)
        if self.rows.grading:
            edges = np.arange(self.rows.cells + 2) - 0.5
            shallowest, deepest = self._depth_range(edges)
            z = np.clip(origin + depths, shallowest[0], deepest[-1])[:, None]
            by_row = self.rows.spacing * self.rows.relative_spacing(edges[:-1] + 0.5)
            spacings = np.where((shallowest[:-1] <= z) & (z <= deepest[1:]), by_row, np.inf).min(axis=1)
        follows_rows = (spacings > COARSE_ROWS * sample_spacing) | bool(self.cells)
        spacings = np.maximum(spacings, FINEST_ROWS * sample_spacing)
        spacings = np.where(follows_rows & (not self.rows.thin), spacings, sample_spacing)
        if not np.ptp(spacings):
            return Axis(math.ceil(depths[-1] / spacings[0] - 1e-6) + 1, float(spacings[0]), origin, (PML(), PML()))
        limits = RowLimits.below(depths, spacings)
        grading = limits.grading(limits.rows, sample_spacing)
        return Axis(math.ceil(limits.rows) + 1, sample_spacing, origin, (PML(), PML()), grading=grading)

    @cached_property
    def _crop(self) -> Crop:
        """The columns of the rectangle that this rank needs, and the Cartesian grid to which they are resampled."""
        model = self.layer.model
        grid = (self._rectangle_axis(), *self.columns)
        return self.strips.crop(model, grid) if self.strips else Crop(slice(None), 0, grid, slice(None))

    @cached_property
    def _rectangle(self) -> Model:
        """The layer's samples, continued above and below it."""
        model = self.layer.model
        samples = self._crop.samples
        column = tuple(index[samples] for index in self._donors.column)
        first = self._donors.first[samples]
        last = self._donors.last[samples]
        rows = array_on(self._place, along(self._rectangle_rows, 0, model.ndim))
        nearest_rows = np.clip(self._mirrored(rows, column, first, last) if self.cells else rows, first, last)

        # Layered cells mirror the layer in a surface, and leave it as it is in an absorber.
        ends = zip((first, last), (1, -1), self.rows.ends, strict=True)
        sloping_ends = [(end, inward) for end, inward, kind in ends if not (self.cells and kind == "open")]

        def continued(name: str, values: Array) -> Array:
            if is_constant(values):
                return np.broadcast_to(values.flat[0], nearest_rows.shape)
            rectangle = values[(nearest_rows, *column)]
            for end, inward in sloping_ends if self._continues_gradients and name in BASICS else ():
                outer, middle, inner = (values[(np.clip(end + k * inward, first, last), *column)] for k in range(3))
                step = _limited_step(outer, middle, inner)
                if self.cells:
                    to_image = np.maximum((nearest_rows - rows) * inward, 0) * ((end - rows) * inward > 0)
                    to_image = to_image.astype(outer.dtype)
                    rectangle = rectangle * np.exp(step * to_image * np.exp(-0.5 * np.square(to_image / TREND_FADE)))
                else:
                    samples_beyond = np.clip((end - rows) * inward, 0, TREND_SAMPLES).astype(outer.dtype)
                    rectangle = rectangle * (1 + step * samples_beyond)
            return rectangle

        arrays = {name: continued(name, values) for name, values in model._arrays.items()}
        if "vs" in arrays:
            arrays["vs"] = np.minimum(arrays["vs"], LARGEST_VS_OVER_VP * arrays["vp"])
        rectangle = model._submodel(arrays, self._rectangle_rows[0], self._crop.start)
        return with_floors(rectangle, self.communicator) if self.strips else rectangle

    def _mirrored(self, rows: Array, column: tuple[Array, ...], first: Array, last: Array) -> Array:
        """Return the samples whose mirror images in the layer's surfaces are some rows, or else the rows themselves.

        The means of a mirrored medium keep the amount of each material. Were the outermost samples continued, a bed at
        the surface would count as if it were half a cell thick.
        """
        model = self.layer.model
        for surface, end, outermost, outwards in zip(
            (self.rows.top, self.rows.bottom), self.rows.ends, (first, last), (-1, 1), strict=True
        ):
            if end != "open":
                beyond = outwards * ((surface.z[column] - model.origin[0]) / model.spacing[0] - outermost)
                twice_the_surface = 2 * outermost + outwards * np.rint(2 * np.clip(beyond, 0, 1)).astype(int)
                rows = np.where(outwards * (rows - outermost) > 0, twice_the_surface - rows, rows)
        return rows

    @cached_property
    def _resampled(self) -> Medium:
        """The rectangle's medium on level rows, in this rank's columns of the grid."""
        return resample(self._rectangle, self._crop.grid)[:, self._crop.kept]

    # From the rectangle to the rows.

    def _least(self, values: Array) -> Array:
        """Return the least of an array's values on all ranks."""
        local_least = float(compact(plain(values)).min())
        return np.array(-self.communicator.allreduce_max("the medium's range", -local_least))

    def _ceiling(self, name: str, loss: Array) -> float:
        """Return the most that interpolation may make of a loss.

        Like a floor, it does not follow small changes of the model, so no one cell answers for all that ring.
        """
        least_quality = self.layer.model._floors.get(name)
        if least_quality:
            return float(loss_of(np.array(least_quality)))
        highest = -float(self._least(-plain(loss)))
        return highest and quantise(LEEWAY * highest, direction=math.ceil)

    def _places(self, rows: slice, lattice: Lattice) -> Array:
        """Return where some of the wanted rows of a lattice lie among the level rows, as (row, column...)."""
        down = self._crop.grid[0]
        is_level = self.rows.top.is_level and self.rows.bottom.is_level  # then one column stands for all
        columns = []
        for number, axis in enumerate(self.across):
            nodes = np.arange(1 if is_level else axis.nodes) + stagger(number + 1 in lattice)
            columns.append(along(axis.origin + axis.spacing * nodes, number, len(self.across)))
        operators = self.rows.rows()
        # The unused half row after the last node is sampled on that node.
        positions = np.r_[operators.halves, operators.nodes[-1]] if 0 in lattice else operators.nodes
        if self.cells:  # an absorber continues the outermost samples, and not their mean with those further in
            outwards = np.zeros(len(positions))
            outwards[[0, -1]] = [
                self.cells.sinc.radius * sign * (end == "open")
                for sign, end in zip((-1, 1), self.rows.ends, strict=True)
            ]
            positions = positions + outwards
        depths = self.rows.depths(positions[self.wanted.start :][rows], columns, self._place)
        return down.index(depths) - down.padding[0]


def _limited_step(outer: Array, middle: Array, inner: Array) -> Array:
    """Return the relative step by which a property goes on beyond a layer, from its last three samples in each column.

    It is the step from `middle` to `outer`, as far as that from `inner` to `middle` bears it out. This is the slope
    limiter of van Albada et al. (1982).
    """
    last_step = (outer - middle) / np.where(outer > 0, outer, np.inf)
    step_before = (middle - inner) / np.where(outer > 0, outer, np.inf)
    last_weight = step_before**2 + SMALL_STEP**2
    weight_before = last_step**2 + SMALL_STEP**2
    mean_step = (last_weight * last_step + weight_before * step_before) / (last_weight + weight_before)
    return np.clip(mean_step, -LARGEST_STEP, LARGEST_STEP)
