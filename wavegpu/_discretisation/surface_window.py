"""The highest angular frequency at which the rows around a surface can ring."""

from collections.abc import Iterator, Sequence
from itertools import combinations, combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from wavegpu._basics.traced import on_host
from wavegpu._basics.types import Array, axis_names
from wavegpu._discretisation.layered_grid import GridPart, LayeredGrid, Response
from wavegpu._medium.medium import Medium
from wavegpu._numerics import sbp
from wavegpu._numerics.column_links import Sweeps, link_compliances, uncoupled

# Beside a surface, this many rows to either side of it move, and this many are strained by that.
MOVING_ROWS, STRAINED_ROWS = 14, 38
WAVENUMBERS = np.array([np.pi, 2.55, 2.2, 1.85])  # times the spacing. A slope's term is largest short of Nyquist


def surface_windows(grid: LayeredGrid) -> Iterator["SurfaceWindow"]:
    """Yield the rows around each surface, in each of its most demanding columns."""
    layering = grid.layering
    for number, edge in enumerate(layering.starts):
        is_open_top = number == 0 and layering.layers[0].ends[0] == "open"
        is_open_bottom = number == len(layering.layers) and layering.layers[-1].ends[1] == "open"
        is_near = grid.ringing.start - sbp.BOUNDARY_ROWS < edge < grid.ringing.stop + sbp.BOUNDARY_ROWS
        if is_open_top or is_open_bottom or not (is_near and grid.stored.start <= edge <= grid.stored.stop):
            continue
        rows = np.arange(max(edge - STRAINED_ROWS, grid.stored.start), min(edge + STRAINED_ROWS, grid.stored.stop))
        if layering.layers[0].link_time and rows[0] < layering.starts[1]:
            rows = np.arange(grid.stored.start, rows[-1] + 1)  # links share a strain among all their rows
        moving = np.arange(max(edge - MOVING_ROWS, grid.ringing.start), min(edge + MOVING_ROWS, grid.ringing.stop))
        if layering.layers[0].link_time and moving[-1] + 1 == layering.starts[1]:
            moving = moving[:-1]  # a skin's last row moves only with the rock under it
        differences = [
            matrix[rows[0] : rows[-1] + 1, moving[0] : moving[-1] + 1].toarray() for matrix in layering.differences
        ]
        for column in grid.demanding_columns(number):
            yield SurfaceWindow(grid, rows, moving, differences, column)


class _RowSet(NamedTuple):
    """The geometry and the materials on a window's rows of nodes, or on its half rows."""

    volume: Array  # the metres of the column that each row stands for
    per_volume: Array  # (row, 1): the inverse of that, and zero on an unused row
    depth_in_layer: Array  # (row, 1): from 0 at its layer's top to 1 at its bottom
    mu: Array
    rho: Array


class SurfaceWindow:
    """The rows around one surface in one column, whose medium and slopes are taken to go on for ever.

    For a wave along the surface, the strain energy is a Hermitian form in the velocities of the `moving` rows. With
    those scaled to unit mass, its largest eigenvalue is the square of the highest frequency. The vertical velocity lies
    on the half rows, and the horizontal ones on the nodes.
    """

    def __init__(self, grid: LayeredGrid, rows: Array, moving: Array, differences: list[Array], column: int) -> None:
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
        self.lam = medium.lam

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

    def _slopes(self, row_set: _RowSet, case: GridPart) -> Array:
        """Return the slopes of some rows, as (row, horizontal axis)."""
        is_sloping = np.arange(1, self.ndim) != case.level_along
        tops = self.grid.slopes[self.layer_of_row, :, self.column] * is_sloping
        bottoms = self.grid.slopes[self.layer_of_row + 1, :, self.column] * is_sloping
        return tops + row_set.depth_in_layer * (bottoms - tops)

    def _waves_along(self, axis: int, case: GridPart) -> list[Response]:
        """Return the responses to each wavenumber that is tried along a horizontal axis."""
        if axis == case.constant_along:
            return [Response(np.zeros(()), np.zeros(()))]
        is_sloping = np.abs(self._slopes(self.nodes, case)[:, axis - 1]).max() > 0.01
        return list(map(Response, *self.grid.response(axis, WAVENUMBERS if is_sloping else WAVENUMBERS[:1])))

    def _gradient(self, component: int, axis: int, wave: Sequence[Response], case: GridPart) -> Array:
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

    def frequency_squared(self, case: GridPart) -> float:
        """Return the square of the highest frequency at which these rows can ring."""
        waves = product(*(self._waves_along(axis, case) for axis in range(1, self.ndim)))
        return max(0.0, *(float(np.linalg.eigvalsh(self._strain_energy(wave, case))[-1]) for wave in waves))

    def _strain_energy(self, wave: Sequence[Response], case: GridPart) -> Array:
        """Return twice the strain energy as a Hermitian matrix, for one wavenumber along each horizontal axis."""
        normal_strains = [self._gradient(axis, axis, wave, case) for axis in range(self.ndim)]
        volume_change = self.joins_fluids @ (self.nodes.volume[:, None] * sum(normal_strains))
        energy = _quadratic_form(volume_change, self.lam_per_volume)
        is_linked = bool(self.grid.layering.layers[0].link_time) and self.layer_of_row[0] == 0
        if is_linked:
            energy -= self._relief_of_normal_stresses(normal_strains, volume_change, case)
        if not self.has_solid:
            return energy
        for strain in normal_strains:
            energy += _quadratic_form(np.sqrt(2) * strain, self.nodes.mu * self.nodes.volume)
        for a, b in combinations(range(self.ndim), 2):
            row_set = self.halves if a == 0 else self.nodes
            shear_strain = self._gradient(a, b, wave, case) + self._gradient(b, a, wave, case)
            energy += _quadratic_form(shear_strain, row_set.mu * row_set.volume)
            if is_linked:
                energy -= self._relief(row_set.volume[:, None] * shear_strain, row_set.mu, row_set, a == 0, case)
        return energy

    def _relief_of_normal_stresses(self, strains: Sequence[Array], volume_change: Array, case: GridPart) -> Array:
        nodes, axes = self.nodes, range(self.ndim)
        if not nodes.mu[self.layer_of_row == 0].any():
            return self._relief(volume_change, self.lam_per_volume * nodes.volume, nodes, True, case)
        moduli, lower = uncoupled([[self.lam + 2 * nodes.mu * (a == b) for b in axes] for a in axes])
        own_strains = (strains[a] + sum(lower[b, a][:, None] * strains[b] for b in axes[a + 1 :]) for a in axes)
        pairs = enumerate(zip(own_strains, moduli, strict=True))
        return np.sum([self._relief(nodes.volume[:, None] * e, d, nodes, a == 0, case) for a, (e, d) in pairs], axis=0)

    def _relief(self, stretches: Array, modulus: Array, row_set: _RowSet, is_across: bool, case: GridPart) -> Array:
        """Return what the top layer's links take out of the energy of one strain, which is given times the volumes."""
        layering, layer = self.grid.layering, self.grid.layering.layers[0]
        positions = layering.positions(0, row_set is self.halves)[: self.rows[-1] + 1]
        rows = slice(len(positions))
        spacings = layer.spacing * layer.relative_spacing(positions) * self.grid.jacobians[0, self.column]
        pull = (is_across + np.square(self._slopes(row_set, case)[rows]).sum(axis=1).max()) / spacings
        links = link_compliances(layer.link_time, spacings, positions, pull, row_set.rho[rows], modulus[rows])
        stiffnesses = modulus[rows, None] * row_set.per_volume[rows]
        rates = stiffnesses * stretches[rows]
        return np.asarray(stretches[rows].conj().T @ (rates - Sweeps.of(stiffnesses, links[:, None])(rates)))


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
