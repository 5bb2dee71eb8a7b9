"""The largest stable time step on a grid that follows surfaces.

Away from the surfaces it follows from the stencils' responses. Beside each, it follows from the highest frequency of
the rows around it, as if the most demanding columns went on for ever. All frequencies are angular.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from wavegpu._basics.traced import on_host
from wavegpu._basics.types import Array, axis_names
from wavegpu._discretisation.stability import Stability, coupled_speed_squared, super_grid_axes
from wavegpu._grid.layering import Layering
from wavegpu._grid.metric import Metric
from wavegpu._medium.block_medium import CONTRAST_RADIUS, BlockMedium
from wavegpu._medium.medium import Medium
from wavegpu._numerics import sbp
from wavegpu._numerics.arrays import row_blocks
from wavegpu._numerics.integrators import Integrator
from wavegpu._numerics.operators.derivative import Derivative
from wavegpu._numerics.quantising import quantise

# Beside a surface, this many rows to either side of it move, and this many are strained by that.
MOVING_ROWS, STRAINED_ROWS = 14, 38
LEVEL_MARGIN, CURVED_MARGIN = 1.01, 1.03  # factors on the frequency, for level and for curved surfaces
WAVENUMBERS = np.array([np.pi, 2.55, 2.2, 1.85])  # times the spacing. A slope's term is largest short of Nyquist


class _Case(NamedTuple):
    """A part of the grid. In an absorber the surfaces are level, and its far end has no derivative along its axis."""

    level_along: int | None = None  # the axis along which the surfaces have no slope
    constant_along: int | None = None  # the axis along which there is no derivative


class _Response(NamedTuple):
    """What the stencils along a horizontal axis multiply waves by."""

    derivative: Array  # in 1/m, without its factor i
    interpolation: Array


def layered_stability(
    integrator: Integrator,
    layering: Layering,
    medium: BlockMedium,
    rows: range,
    derivatives: Sequence[Derivative],
    midpoints: Sequence[Array],
) -> Stability:
    """Return the stability limit of some rows of a conforming grid. `midpoints` are those of the horizontal axes."""
    grid = _LayeredGrid(layering, medium, rows, derivatives, midpoints)
    ndim = len(medium.grid)
    cases = [_Case(), *(_Case(axis) for axis in range(ndim)), *(_Case(axis, axis) for axis in range(ndim))]
    squares = np.array([grid.interior_frequency_squared(case) for case in cases])
    for window in grid.windows():
        # No surface lies in the absorbers at the top and the bottom.
        at_surface = [0 if case.level_along == 0 else window.frequency_squared(case) for case in cases]
        squares = np.maximum(squares, at_surface)
    highest, in_absorbers, at_far_ends = squares[0], squares[1 : 1 + ndim], squares[1 + ndim :]

    # The artificial dissipation follows from these, so they are rounded like all else that a gradient relies on.
    margin = CURVED_MARGIN if layering.is_curved else LEVEL_MARGIN
    return Stability(
        integrator=integrator,
        frequency=quantise(margin * float(np.sqrt(highest)), 0.005, math.ceil),
        axis_shares=tuple(np.maximum(np.floor(50 * (in_absorbers - at_far_ends) / highest) / 50, 0)),
        super_grid_axes=super_grid_axes(medium.grid),
        absorber_shares=tuple(np.ceil(50 * in_absorbers / highest - 1e-9) / 50),
    )


class _LayeredGrid:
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

        def steeper_slope(surface_number: int, axis: int) -> Array:
            surface = layering.surfaces[surface_number]
            at_node = by_column(metric.slope(surface, axis, on_nodes))
            between = by_column(metric.slope(surface, axis, staggered_along[axis]))
            return np.where(np.abs(between) > np.abs(at_node), between, at_node)

        surface_numbers = range(len(layering.surfaces))
        # (surface, horizontal axis, column)
        self.slopes = np.array([[steeper_slope(number, axis) for axis in axes] for number in surface_numbers])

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

    def response(self, axis: int, kh: Array) -> _Response:
        """Return the stencils' responses at these wavenumbers times the spacing, along axis 1 or 2 of the grid."""
        derivative = kh * self.derivatives[axis].phase_velocity(kh) / self.across[axis - 1].spacing
        return _Response(derivative, sbp.midpoint_response(self.midpoints[axis - 1], kh))

    def interior_frequency_squared(self, case: _Case) -> float:
        """Return the square of the highest frequency away from the surfaces."""
        kh = np.linspace(np.pi / 2, np.pi, 25)
        # The responses along z: of the staggered derivative, and of the centred one that a slope multiplies.
        staggered = kh * self.derivatives[0].phase_velocity(kh)
        centred = 2 * np.sin(np.outer(kh, np.arange(sbp.RADIUS) + 1)) @ sbp.derivative_pairs(False)
        highest = 0.0
        for number, speeds_squared in self.speeds_squared.items():
            layer = self.layering.layers[number]
            rows_per_metre = 1 / (layer.spacing * self.jacobians[number])
            if case.constant_along == 0 or layer.thin:  # a spectral element has no interior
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
                wavenumber_squared += ((response.derivative + of_slope) ** 2).max(axis=-1)
            highest = max(highest, float((speeds_squared[records] * wavenumber_squared.max(axis=1)).max()))
        return highest

    def windows(self) -> Iterator["_SurfaceWindow"]:
        """Yield the rows around each surface, in each of its most demanding columns."""
        layering = self.layering
        for number, edge in enumerate(layering.starts):
            is_open_top = number == 0 and layering.layers[0].ends[0] == "open"
            is_open_bottom = number == len(layering.layers) and layering.layers[-1].ends[1] == "open"
            is_near = self.ringing.start - sbp.BOUNDARY_ROWS < edge < self.ringing.stop + sbp.BOUNDARY_ROWS
            if is_open_top or is_open_bottom or not (is_near and self.stored.start <= edge <= self.stored.stop):
                continue
            rows = np.arange(max(edge - STRAINED_ROWS, self.stored.start), min(edge + STRAINED_ROWS, self.stored.stop))
            moving = np.arange(max(edge - MOVING_ROWS, self.ringing.start), min(edge + MOVING_ROWS, self.ringing.stop))
            differences = [
                matrix[rows[0] : rows[-1] + 1, moving[0] : moving[-1] + 1].toarray() for matrix in layering.differences
            ]
            for column in self._demanding_columns(number):
                yield _SurfaceWindow(self, rows, moving, differences, column)

    def _demanding_columns(self, surface: int) -> set[int]:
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
            rows_per_metre = 1 / (self.layering.layers[number].spacing_at(number < surface) * self.jacobians[number])
            for speed_squared, slope_weight in product(speeds_squared, (0.3, 1.2)):
                vertical = rows_per_metre * (1 + slope_weight * steepness)
                demand = speed_squared * (vertical**2 + self.across[-1].spacing ** -2)
                columns.add(int(np.argmax(demand >= 0.9999 * demand.max())))
        return columns


class _RowSet(NamedTuple):
    """The geometry and the materials on a window's rows of nodes, or on its half rows."""

    volume: Array  # the metres of the column that each row stands for
    per_volume: Array  # (row, 1): the inverse of that, and zero on an unused row
    depth_in_layer: Array  # (row, 1): from 0 at its layer's top to 1 at its bottom
    mu: Array
    rho: Array


class _SurfaceWindow:
    """The rows around one surface in one column, whose medium and slopes are taken to go on for ever.

    For a wave along the surface, the strain energy is a Hermitian form in the velocities of the `moving` rows. With
    those scaled to unit mass, its largest eigenvalue is the square of the highest frequency. The vertical velocity lies
    on the half rows, and the horizontal ones on the nodes.
    """

    def __init__(self, grid: _LayeredGrid, rows: Array, moving: Array, differences: list[Array], column: int) -> None:
        self.grid = grid
        self.rows = rows
        self.moving = moving
        self.column = column
        self.ndim = len(grid.across) + 1
        self.layer_of_row = grid.layering.layer_of_row[rows]
        self.identity = (rows[:, None] == moving).astype(float)  # from the moving rows to all of them

        # d/dz times the rows' heights. The staggered ones lead to the other set of rows, and the centred ones do not.
        self.staggered_from_nodes, self.staggered_from_halves, self.centred_on_nodes, self.centred_on_halves = (
            differences
        )

        medium = self._worst_medium()
        self.has_solid = bool(medium.vs.any())
        self.nodes = self._row_set(medium.mu, medium.rho, half=False)
        self.halves = self._row_set(1 / _mean_with_next(medium.compliance), _mean_with_next(medium.rho), half=True)
        self.joins_fluids, self.lam_per_volume = self._dilatation_weights(medium)
        self.from_unknowns = self._unknowns_of_unit_mass()

    def _worst_medium(self) -> Medium:
        """Return an isotropic medium that is, in each row, as stiff and as light as the column and its neighbours."""
        counts = [axis.nodes for axis in self.grid.across]
        indices = map(int, np.unravel_index(self.column, counts))
        columns = [range(max(i - 1, 0), min(i + 2, count)) for i, count in zip(indices, counts, strict=True)]
        part = self.grid.medium.part((range(self.rows[0], self.rows[-1] + 1), *columns))
        nearby = part.on_nodes.map(on_host).in_float64()
        if nearby.is_anisotropic:
            nearby = _isotropic_bound(nearby)
        across = tuple(range(1, self.ndim))
        return Medium.from_moduli(
            nearby.modulus.max(axis=across), nearby.compliance.min(axis=across), nearby.rho.min(axis=across)
        )

    def _row_set(self, mu: Array, rho: Array, *, half: bool) -> _RowSet:
        layering = self.grid.layering
        volume = layering.heights(half)[self.rows] * self.grid.jacobians[self.layer_of_row, self.column]
        per_volume = np.divide(1, volume, out=np.zeros(len(volume)), where=volume > 0)[:, None]
        return _RowSet(volume, per_volume, layering.shares(half)[self.rows, None], mu, rho)

    def _dilatation_weights(self, medium: Medium) -> tuple[Array, Array]:
        """Return a matrix that adds up the volume changes of rows with one pressure, and the weights of their energy.

        Two fluids share their pressure at a horizon, and on a fluid's free surface it is zero.
        """
        layering = self.grid.layering
        has_no_pressure = (self.rows == 0) & (medium.vs == 0) & (layering.layers[0].ends[0] == "free")
        weights = np.divide(medium.lam, self.nodes.volume) * ~has_no_pressure
        joins_fluids = np.eye(len(self.rows))
        for interface in layering.interfaces:
            if interface.fluids and self.rows[0] <= interface.row < self.rows[-1]:
                upper = interface.row - self.rows[0]
                joins_fluids[upper, upper + 1] = 1
                if weights[upper]:
                    weights[upper] = 1 / (1 / weights[upper : upper + 2]).sum()
                weights[upper + 1] = 0
        return joins_fluids, weights

    def _unknowns_of_unit_mass(self) -> list[Array]:
        """Return, for each component of the velocity, the matrix from its unknowns to its moving rows.

        Welded solids share one unknown for their two rows of a horizontal velocity at a horizon.
        """
        welded = np.eye(len(self.moving))
        for interface in self.grid.layering.interfaces:
            if not interface.fluids and self.moving[0] <= interface.row < self.moving[-1]:
                upper = interface.row - self.moving[0]
                welded[upper + 1] = welded[upper]

        def scaled(to_rows: Array, row_set: _RowSet) -> Array:
            mass = (row_set.rho * row_set.volume) @ self.identity @ to_rows
            return to_rows[:, mass > 0] / np.sqrt(mass[mass > 0])

        vertical = scaled(np.eye(len(self.moving)), self.halves)
        horizontal = scaled(welded, self.nodes)
        return [vertical] + [horizontal] * (self.ndim - 1)

    def _slopes(self, row_set: _RowSet, case: _Case) -> Array:
        """Return the slopes of some rows, as (row, horizontal axis)."""
        is_sloping = np.arange(1, self.ndim) != case.level_along
        tops = self.grid.slopes[self.layer_of_row, :, self.column] * is_sloping
        bottoms = self.grid.slopes[self.layer_of_row + 1, :, self.column] * is_sloping
        return tops + row_set.depth_in_layer * (bottoms - tops)

    def _waves_along(self, axis: int, case: _Case) -> list[_Response]:
        """Return the responses to each wavenumber that is tried along a horizontal axis."""
        if axis == case.constant_along:
            return [_Response(np.zeros(()), np.zeros(()))]
        is_sloping = np.abs(self._slopes(self.nodes, case)[:, axis - 1]).max() > 0.01
        return list(map(_Response, *self.grid.response(axis, WAVENUMBERS if is_sloping else WAVENUMBERS[:1])))

    def _gradient(self, component: int, axis: int, wave: Sequence[_Response], case: _Case) -> Array:
        """Return the matrix from all unknowns to the derivative of a component of the velocity along an axis."""
        is_vertical = component == 0
        if axis == 0 and is_vertical:
            derivative = self.staggered_from_halves * self.nodes.per_volume
        elif axis == 0:
            derivative = self.staggered_from_nodes * self.halves.per_volume
        else:  # d/dx along a sloping row, minus the slope times d/dz
            row_set = self.halves if is_vertical else self.nodes
            centred = self.centred_on_halves if is_vertical else self.centred_on_nodes
            response = wave[axis - 1]
            slope = self._slopes(row_set, case)[:, axis - 1 : axis]
            of_slope = response.interpolation * slope * centred * row_set.per_volume
            derivative = 1j * response.derivative * self.identity - of_slope
        starts = np.cumsum([0, *(matrix.shape[1] for matrix in self.from_unknowns)])
        gradient = np.zeros((len(self.rows), starts[-1]), complex)
        gradient[:, starts[component] : starts[component + 1]] = derivative @ self.from_unknowns[component]
        return gradient

    def frequency_squared(self, case: _Case) -> float:
        """Return the square of the highest frequency at which these rows can ring."""
        waves = product(*(self._waves_along(axis, case) for axis in range(1, self.ndim)))
        return max(0.0, *(float(np.linalg.eigvalsh(self._strain_energy(wave, case))[-1]) for wave in waves))

    def _strain_energy(self, wave: Sequence[_Response], case: _Case) -> Array:
        """Return twice the strain energy as a Hermitian matrix, for one wavenumber along each horizontal axis."""
        normal_strains = [self._gradient(axis, axis, wave, case) for axis in range(self.ndim)]
        volume_change = self.joins_fluids @ (self.nodes.volume[:, None] * sum(normal_strains))
        energy = _quadratic_form(volume_change, self.lam_per_volume)
        if not self.has_solid:
            return energy
        for strain in normal_strains:
            energy += _quadratic_form(np.sqrt(2) * strain, self.nodes.mu * self.nodes.volume)
        for a, b in combinations(range(self.ndim), 2):
            row_set = self.halves if a == 0 else self.nodes
            shear_strain = self._gradient(a, b, wave, case) + self._gradient(b, a, wave, case)
            energy += _quadratic_form(shear_strain, row_set.mu * row_set.volume)
        return energy


def _quadratic_form(strain: Array, weights: Array) -> Array:
    return strain.conj().T @ (weights[:, None] * strain)


def _mean_with_next(values: Array) -> Array:
    """Return the mean of each row's value and the next one's. The last row keeps its value."""
    return values / 2 + np.r_[values[1:], values[-1]] / 2


def _isotropic_bound(medium: Medium) -> Medium:
    """Return an isotropic medium that holds at least as much energy as an anisotropic one, under any strain."""
    ndim = medium.vp.ndim
    modulus = mu = np.zeros(())
    if medium.vs.any():
        strains = ["".join(axes) for axes in combinations_with_replacement(axis_names(ndim), 2)]
        modulus, mu = medium.stiffness(ndim).isotropic_bound(strains)
        if ndim == 2:  # SH waves have moduli that the strains in the plane do not feel
            stiffest = np.linalg.eigvalsh(medium.stiffness(2).matrix(["zy", "xy"]))[..., -1]
            modulus, mu = np.maximum(modulus, stiffest), np.maximum(mu, stiffest)
    with np.errstate(divide="ignore"):
        compliance = 1 / (mu + np.zeros_like(medium.vs))
        return Medium.from_moduli(np.maximum(modulus, medium.bounds.modulus), compliance, medium.rho)
