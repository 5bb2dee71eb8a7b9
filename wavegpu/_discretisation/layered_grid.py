"""What limits the time step on a grid that follows surfaces: its worst columns, and its fastest rows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from wavegpu._basics.traced import on_host
from wavegpu._basics.types import Array
from wavegpu._discretisation.stability import coupled_speed_squared
from wavegpu._grid.layering import Layering
from wavegpu._grid.metric import Metric
from wavegpu._medium.block_medium import CONTRAST_RADIUS, BlockMedium
from wavegpu._numerics import sbp
from wavegpu._numerics.arrays import row_blocks
from wavegpu._numerics.operators.derivative import Derivative
from wavegpu._numerics.surface import SkinnedSurface, Surface

SKIN_MARGIN = 1.6  # on the square of the frequency at a skin's edge, for what the slopes of the rows add to it
# Through which linked rows can ring in their links' time, before the stencils along them add to that. In a solid the
# fastest mode lies in the top row at a skin's edge, and its figure comes from the eigenvalues of random basins.
LINKED_RADIANS_OF_A_FLUID, LINKED_RADIANS_OF_A_SOLID = 2.6, 3.5
# Where the edge lies on a hillside, a solid's figure grows by the ground's slope times the first of these, and by the
# product of that slope and the floor's times the second.
ON_A_HILLSIDE = 0.35, 0.55
EDGE_COLUMNS, EDGE_THINNING = 7, 3.0  # an edge is where the layer thins by that factor within so many columns

LINKED_THINNING = 0.5  # the share of a linked layer's thickness below which a thinner column rings little faster


class GridPart(NamedTuple):
    """A part of the grid. In an absorber the surfaces are level, and its far end has no derivative along its axis."""

    level_along: int | None = None  # the axis along which the surfaces have no slope
    constant_along: int | None = None  # the axis along which there is no derivative


class Response(NamedTuple):
    """What the stencils along a horizontal axis multiply waves by."""

    derivative: Array  # in 1/m, without its factor i
    interpolation: Array


class LayeredGrid:
    """The worst geometry in each column of a conforming grid, and the highest speed in each row that rings."""

    def __init__(
        self,
        layering: Layering,
        medium: BlockMedium,
        ringing: range,
        derivatives: Sequence[Derivative],
        midpoints: Sequence[Array],
    ) -> None:
        self.layering = layering
        self.ringing = ringing
        self.stored = medium.nodes[0]
        self.derivatives = derivatives
        self.midpoints = midpoints
        self.medium = replace(medium, supplement=None)
        self.bounds = replace(medium, on_nodes=medium.on_nodes.bounds, supplement=None)  # isotropic, and no softer
        self.across = medium.grid[1:]
        self.relative_spacings = layering.relative_spacings(half=False)
        self.speeds_squared = {  # of each layer that has ringing rows
            number: self._speeds_squared(number)
            for number in np.unique(layering.layer_of_row[ringing.start : ringing.stop]).tolist()
        }

        # Each column gets the worst values of its node and of the staggered points beside it.
        metric = Metric(self.across, derivatives[1:])
        axes = range(len(self.across))
        on_nodes = [False] * len(axes)
        staggered_along = [[other == axis for other in axes] for axis in axes]
        within_model = tuple(slice(axis.padding[0], axis.padding[0] + axis.nodes) for axis in self.across)

        def by_column(values: Array) -> Array:
            return values[within_model].ravel()

        jacobians = []
        for layer in layering.layers:
            at_points = [by_column(metric.jacobian(layer, points)) for points in (on_nodes, *staggered_along)]
            jacobians.append(np.min(at_points, axis=0))
        self.jacobians = np.array(jacobians)  # (layer, column): its thickness there, over its greatest

        is_linked = bool(layering.layers[0].link_time)
        self.gains_at_a_skin = [self._gain_at_a_skin(metric, axis) for axis in axes if is_linked]
        self.has_linked_solid = is_linked and bool(self.bounds.range_of(self.bounds.on_nodes[:1].vs)[1])

        def steeper_slope(surface: Surface, axis: int) -> Array:
            at_node = by_column(metric.slope(surface, axis, on_nodes))
            between = by_column(metric.slope(surface, axis, staggered_along[axis]))
            return np.where(np.abs(between) > np.abs(at_node), between, at_node)

        # (surface, horizontal axis, column)
        self.slopes = np.array([[steeper_slope(surface, axis) for axis in axes] for surface in layering.surfaces])
        top = layering.surfaces[0]
        ground = top.ground if isinstance(top, SkinnedSurface) else top
        self.ground_slopes = np.array([steeper_slope(ground, axis) for axis in axes])

    @cached_property
    def linked_radians(self) -> float:
        """The angle through which the top layer's linked rows can ring in their links' time."""
        if not self.has_linked_solid:
            return LINKED_RADIANS_OF_A_FLUID

        def largest_nearby(values: Array) -> Array:
            by_column = values.reshape([axis.nodes for axis in self.across])
            return np.asarray(scipy.ndimage.maximum_filter(by_column, EDGE_COLUMNS, mode="nearest"))

        is_edge = largest_nearby(self.jacobians[0]) * largest_nearby(1 / self.jacobians[0]) > EDGE_THINNING
        ground, floor = (
            largest_nearby(np.linalg.norm(slopes, axis=0))[is_edge] for slopes in (self.ground_slopes, self.slopes[1])
        )
        of_ground, of_both = ON_A_HILLSIDE
        return LINKED_RADIANS_OF_A_SOLID * (1 + float((ground * (of_ground + of_both * floor)).max(initial=0)))

    def _gain_at_a_skin(self, metric: Metric, axis: int) -> float:
        """Return by how much the top layer's thinning may raise the square of the derivative along a horizontal axis.

        A stencil joins the thick columns to the light ones of the skin. This is Gershgorin's bound.
        """
        pairs = np.abs(self.derivatives[axis + 1]._pairs)
        spread = partial(scipy.ndimage.correlate1d, weights=np.r_[pairs[::-1], pairs] / (2 * pairs.sum()), axis=axis)
        between = [other == axis for other in range(len(self.across))]
        on_nodes, on_halves = (metric.jacobian(self.layering.layers[0], at) for at in ([False] * len(between), between))
        of_nodes = spread(on_halves * spread(on_nodes**-0.5, origin=-1)) * on_nodes**-0.5
        of_halves = spread(on_nodes * spread(on_halves**-0.5), origin=-1) * on_halves**-0.5
        return SKIN_MARGIN * float(max(of_nodes.max(), of_halves.max()))

    def _rows_of(self, number: int, within: range) -> range:
        """Return those of some rows that lie in a layer."""
        starts = self.layering.starts
        return range(max(starts[number], within.start), min(starts[number + 1], within.stop))

    def _speeds_squared(self, number: int) -> Array:
        """Return the highest squared speed in each ringing row of a layer, with what contrasts of density add."""
        ringing = self._rows_of(number, self.ringing)
        wanted = self._rows_of(number, range(ringing.start, min(ringing.stop + 1, self.stored.stop)))
        stored = self._rows_of(number, self.stored)
        layer = self.bounds.on_nodes[stored.start - self.stored.start : stored.stop - self.stored.start]
        above = wanted.start - stored.start
        across = tuple(range(1, layer.vp.ndim))
        highest = layer.vp[above : above + len(wanted), self.bounds.owned].max(axis=across)
        highest = np.array(on_host(highest), float) ** 2
        if np.ptp(self.bounds.range_of(layer.rho)):
            for rows in row_blocks((len(wanted), *layer.vp.shape[1:]), 1 << 22):
                start, stop = above + rows.start, above + min(rows.stop, len(wanted))
                first = max(start - CONTRAST_RADIUS, 0)
                with_halo = layer[first : stop + CONTRAST_RADIUS]
                root_modulus = np.sqrt(with_halo.modulus).astype(np.float32)
                rho = with_halo.rho.astype(np.float32)
                inner = slice(start - first, stop - first)
                for axis, derivative in enumerate(self.derivatives):
                    read, kept = (inner, slice(None)) if axis else (slice(None), inner)  # only z needs the halo
                    coupled = coupled_speed_squared(root_modulus[read], rho[read], derivative, axis)
                    highest[rows] = np.maximum(
                        highest[rows], on_host(coupled[kept, self.bounds.owned].max(axis=across))
                    )
        highest = self.bounds.max_over_ranks(highest)
        highest[:-1] = np.maximum(highest[:-1], highest[1:])  # a half row may be as stiff as the node under it
        return np.asarray(highest[: len(ringing)])

    def response(self, axis: int, kh: Array) -> Response:
        """Return the stencils' responses at these wavenumbers times the spacing, along axis 1 or 2 of the grid."""
        derivative = kh * self.derivatives[axis].phase_velocity(kh) / self.across[axis - 1].spacing
        return Response(derivative, sbp.midpoint_response(self.midpoints[axis - 1], kh))

    def interior_frequency_squared(self, case: GridPart) -> float:
        """Return the square of the highest frequency away from the surfaces."""
        kh = np.linspace(np.pi / 2, np.pi, 25)
        # The responses along z: of the staggered derivative, and of the centred one that a slope multiplies.
        staggered = kh * self.derivatives[0].phase_velocity(kh)
        centred = 2 * np.sin(np.outer(kh, np.arange(sbp.RADIUS) + 1)) @ sbp.derivative_pairs(False)
        highest = 0.0
        for number, speeds_squared in self.speeds_squared.items():
            layer = self.layering.layers[number]
            rows_per_metre = 1 / (layer.spacing * self.jacobians[number])
            if case.constant_along == 0 or layer.thin or layer.link_time:  # an element has no interior
                rows_per_metre = np.zeros_like(rows_per_metre)
            # Only a row that is faster than all thinner ones can be the one that rings fastest.
            spacings = self.relative_spacings[self._rows_of(number, self.ringing)]
            order = np.lexsort((-speeds_squared, spacings))
            records = order[np.diff(np.maximum.accumulate(speeds_squared[order]), prepend=0) > 0]
            crowding = 1 / spacings[records, None]
            wavenumber_squared = (staggered * rows_per_metre.max() * crowding) ** 2  # (row, wavenumber along z)
            for axis in range(1, len(self.across) + 1):
                if axis == case.constant_along:
                    continue
                slopes = np.abs(self.slopes[number : number + 2, axis - 1])
                rows_crossed = 0.0 if axis == case.level_along else (slopes * rows_per_metre).max()  # in a metre
                response = self.response(axis, kh)
                of_slope = rows_crossed * crowding[..., None] * np.outer(centred, response.interpolation)
                gain = self.gains_at_a_skin[axis - 1] if layer.link_time and axis != case.level_along else 1
                wavenumber_squared += gain * ((response.derivative + of_slope) ** 2).max(axis=-1)
            of_links = (self.linked_radians / layer.link_time) ** 2 if layer.link_time else 0
            highest = max(highest, of_links + float((speeds_squared[records] * wavenumber_squared.max(axis=1)).max()))
        return highest

    def demanding_columns(self, surface: int) -> set[int]:
        """Return the flat indices of the columns in which the surface with this number may ring fastest."""
        starts = self.layering.starts
        all_columns = [range(axis.nodes) for axis in self.across]
        beside = {}  # the five nearest rows of the layers above and below it
        for number in (surface - 1, surface):
            if 0 <= number < len(self.layering.layers):
                nearest = range(max(starts[surface] - 5, self.stored.start), min(starts[surface] + 5, self.stored.stop))
                if rows := self._rows_of(number, nearest):
                    beside[number] = self.bounds.part((rows, *all_columns)).on_nodes.map(on_host)
        lightest = np.min([medium.rho.min(axis=0) for medium in beside.values()], axis=0).ravel()
        steepness = np.linalg.norm(self.slopes[surface], axis=0)

        columns = set()
        for number, medium in beside.items():
            speeds_squared = [medium.vp.max(axis=0).ravel() ** 2, medium.modulus.max(axis=0).ravel() / lightest]
            # The rows at the very surface are the thinnest, so in a rough medium their materials count most.
            outermost = medium[:2] if number == surface else medium[-2:]
            for moduli in (outermost.modulus, outermost.mu):
                if moduli.any():
                    speeds_squared.append(moduli.mean(axis=0).ravel() / outermost.rho.mean(axis=0).ravel())
            layer = self.layering.layers[number]
            # Links hold thin columns back, so those must not hide a thick one with stiffer rock.
            jacobians = np.maximum(self.jacobians[number], LINKED_THINNING if layer.link_time else 0)
            rows_per_metre = 1 / (layer.spacing_at(number < surface) * jacobians)
            for speed_squared, slope_weight in product(speeds_squared, (0.3, 1.2)):
                vertical = rows_per_metre * (1 + slope_weight * steepness)
                demand = speed_squared * (vertical**2 + self.across[-1].spacing ** -2)
                columns.add(int(np.argmax(demand >= 0.9999 * demand.max())))
        if surface < 2 and self.layering.layers[0].link_time:  # with links, any thickness may be the worst
            octaves = np.rint(np.log(self.jacobians[0]) / np.log(3))
            columns |= {int(np.argmax(np.where(octaves == octave, steepness, -1))) for octave in np.unique(octaves)}
        return columns
