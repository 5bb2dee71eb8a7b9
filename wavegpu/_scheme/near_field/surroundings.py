"""What lies around one source, as uniform parallel layers, and where points lie in those.

Where the grid's rows slope, the layers are parallel to the source's row, and coordinates are rotated with it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from wavegpu._basics.traced import plain
from wavegpu._basics.types import Array
from wavegpu._medium.medium import LOSS, SHEAR_LOSS
from wavegpu._numerics import anisotropy
from wavegpu._scheme.conforming_rows import ConformingRows
from wavegpu._scheme.near_field.column import Column
from wavegpu._scheme.near_field.grid_rows import conforming_column, rectangular_column
from wavegpu._scheme.near_field.wavenumbers import COLUMN_REACH, WavenumberGrid
from wavegpu._scheme.scheme import Scheme

VP, VS, RHO, P_LOSS, S_LOSS = range(5)  # the order of the layers' materials
ISOTROPIC_MATERIALS = 5  # after which come the parameters of any anisotropy

# In horizontal spacings: over this distance, the sensitivity of the missed short waves to the medium falls by e.
SENSITIVITY_DEPTH = 0.35


class PointShift(NamedTuple):
    """How points are moved to take a derivative."""

    axis: int
    metres: Array  # for each point


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The layers around one source, and the grid's rows in them."""

    scheme: Scheme
    source_position: list[Array]  # along each axis, as an array of one value in metres
    column: Column
    rotation: Array  # from the model's x, y, z to those of the layers
    slopes: Array  # of the layers: dz over each horizontal axis
    spacings: Array  # the mean of the rows' in each layer of the grid, across the layers; none on a rectangular grid
    first_layer: int = 0  # the layer of the grid in which the column starts

    @property
    def unit(self) -> float:
        """The largest horizontal spacing in metres, measured along the layers."""
        return _largest_spacing(self.scheme, self.slopes)

    @property
    def dip_cosine(self) -> float:
        """The cosine of the layers' dip, which is a length across them over the vertical one."""
        return float(self.rotation[2, 2])

    @property
    def wavenumber_grid(self) -> WavenumberGrid:
        """The wavenumbers of a grid that is rotated with the layers."""
        spacings = _spacings_along_layers(self.scheme, self.slopes) / self.unit
        return WavenumberGrid(tuple(spacings.tolist()), self.scheme.block.derivatives[1:])

    @property
    def offset_from_node(self) -> Array:
        """The source's offset from the nearest column of nodes, as (horizontal axis, 1) in the `unit`."""
        axes = zip(self.scheme.block.axes[1:], self.source_position[1:], strict=True)
        index = np.array([axis.index(x) for axis, x in axes])
        return (index - np.rint(index)) * np.array(self.wavenumber_grid.spacings)[:, None]

    @cached_property
    def source_level(self) -> tuple[int, float]:
        """The source's layer in the column, and its depth in metres."""
        layer, depth = self.levels(self.source_position)[0]
        return int(layer), depth

    def below_source(self, depths: Array) -> Array:
        """Return by how many metres some depths of the column lie below the source."""
        _, source_depth = self.source_level
        return depths - source_depth

    def source_rows(self, field: str) -> Array:
        """Return the source's weights on the column's rows, when it acts on a field of the solver."""
        along_z = self.scheme.points.source_stencils(field, self.source_position)[0]
        return self.column.weights(along_z)[0]

    def offsets(self, horizontal_positions: Sequence[Array], below: Array) -> Array:
        """Return the offsets of points from the source along the layers, as (horizontal axis, point) in the `unit`.

        The points lie `below` the source's level by so many metres, across the layers.
        """
        horizontal = np.subtract(horizontal_positions, self.source_position[1:])
        is_3d = len(horizontal) == 2
        x = horizontal[-1]
        y = horizontal[0] if is_3d else 0 * x
        z = self.slopes @ horizontal + below / self.dip_cosine
        x_along, y_along, _ = self.rotation @ [x, y, z]
        return np.array([y_along, x_along] if is_3d else [x_along]) / self.unit

    def levels(self, positions: list[Array], field: str | None = None, shift: PointShift | None = None) -> Array:
        """Return the layer and the depth, (point, 2), of receivers of a `field`, or else of sources."""
        rows = self.scheme.rows
        if not rows:
            z = positions[0] + (shift.metres if shift and shift.axis == 0 else 0)
            return np.c_[0 * z, z]
        if shift:
            layer, position, displacement = rows.conforming.locate_shifted(positions, shift.axis, shift.metres)
            position = position + displacement
        elif field is None:
            layer, position = rows.conforming.locate(positions)
        else:
            layer, position = rows.conforming.locate_receivers(field, positions)
        tops = np.r_[0, np.cumsum(self.spacings * rows.layering.lengths)]
        return np.c_[
            layer - self.first_layer,
            tops[layer] + rows.layering.in_mean_spacings(layer, position) * self.spacings[layer],
        ]

    @cached_property
    def nearest_rows(self) -> tuple[Array, Array]:
        """The column's rows that stand for the layers, and their shares in each one's materials as (layer, row)."""
        layer_of = self.column.layer_of
        in_layer = layer_of == np.arange(layer_of[-1] + 1)[:, None]
        distances = np.where(in_layer, np.abs(self.below_source(self.column.depths)) / self.unit, np.inf)
        distances -= distances.min(axis=1, keepdims=True)
        rows = np.flatnonzero((distances < 4 * SENSITIVITY_DEPTH).any(axis=0))
        shares = (self.column.node_heights * np.exp(-distances / SENSITIVITY_DEPTH))[:, rows]
        return rows, shares / shares.sum(axis=1, keepdims=True)

    @cached_property
    def anisotropy(self) -> list[str]:
        """The names of the anisotropy's parameters. The fluids of an elastic model have none."""
        names = anisotropy.NAMES.intersection(self.scheme.medium.on_nodes.extras)
        if anisotropy.EXCESS in names or self.column.stack.solid.any():
            return sorted(names - {anisotropy.ANELLIPTIC})
        return []

    def materials(self, scheme: Scheme) -> list[Array]:
        """Return vp, vs, rho, the two losses and the `anisotropy` of each layer, as means of its nodes by the source.

        `scheme` is `self.scheme`, or a copy of it with a traced medium.
        """
        rows, shares = self.nearest_rows
        columns = []
        for axis, x in zip(scheme.block.axes[1:], self.source_position[1:], strict=True):
            node, fraction = divmod(float(axis.index(x)[0]), 1)
            columns.append(int(node) + np.arange(2))
            shares = np.multiply.outer(shares, [1 - fraction, fraction])
        shares = shares.reshape(len(shares), -1)
        cells = np.ravel_multi_index(np.ix_(rows + self.column.first_row, *columns), scheme.shape, mode="clip")
        medium = scheme.materials.at(cells.ravel())
        at_nodes = (medium.vp, medium.vs, medium.rho, medium.extra(LOSS), medium.extra(SHEAR_LOSS))

        def mean(values: Array) -> Array:
            return (shares * values).sum(axis=1)

        vp, vs, rho, p_loss, s_loss = map(mean, at_nodes)
        parameters = anisotropy.average_parameters(medium.extras, mean) if self.anisotropy else {}
        return [vp, vs * self.column.stack.solid, rho, p_loss, s_loss, *(parameters[name] for name in self.anisotropy)]


def surroundings_of(scheme: Scheme, position: list[Array], radius: float) -> Surroundings | None:
    """Return the surroundings of a source, or None if parallel layers cannot stand for them.

    That is so if they need too many rows, or if fluid meets solid within `radius` metres other than on a surface that
    the grid conforms to.
    """
    if scheme.rows:
        surroundings = _on_conforming_grid(scheme, scheme.rows, position)
    else:
        surroundings = _on_rectangular_grid(scheme, position)
    if surroundings and scheme.discretisation.has_contact and _has_unresolved_contact(surroundings, radius):
        return None
    return surroundings


def _on_rectangular_grid(scheme: Scheme, position: list[Array]) -> Surroundings | None:
    slopes = np.zeros(scheme.ndim - 1)
    solid = bool(plain(scheme.points.medium_around(position).vs).any())
    down = scheme.block.axes[0]
    height = float(down.cell_size(down.index(position[0]))[0]) if down.grading else 0.0
    radius = COLUMN_REACH * max(_largest_spacing(scheme, slopes), height)
    column = rectangular_column(scheme, float(position[0][0]), radius, solid=solid)
    if not column:
        return None
    return Surroundings(scheme, position, column, rotation=np.eye(3), slopes=slopes, spacings=np.zeros(0))


def _on_conforming_grid(scheme: Scheme, rows: ConformingRows, position: list[Array]) -> Surroundings | None:
    (source_layer,), in_layer = rows.conforming.locate(position)
    layers = rows.layering.layers
    horizontal = position[1:]

    # The slopes of the source's row, by central differences over one cell.
    steps = np.diag([axis.spacing / 2 for axis in scheme.block.axes[1:]])
    ahead, behind = (layers[source_layer].depths(in_layer, list(horizontal + sign * steps))[0] for sign in (1, -1))
    slopes = (ahead - behind) / (2 * np.diag(steps))
    y_slope = slopes[0] if scheme.ndim == 3 else 0.0
    normal = np.r_[-slopes[-1], -y_slope, 1] / np.sqrt(1 + slopes @ slopes)

    # The least rotation that takes the normal to z.
    bisector = normal + np.array([0, 0, 1])
    rotation = np.eye(3) - np.outer(bisector, bisector) / bisector[2] + 2 * np.outer([0, 0, 1], normal)

    thicknesses = np.array([(layer.bottom(horizontal) - layer.top(horizontal))[0] for layer in layers])
    spacings = normal[2] * thicknesses / rows.layering.lengths
    radius = COLUMN_REACH * max(
        _largest_spacing(scheme, slopes), spacings[source_layer] * layers[source_layer].relative_spacing(in_layer)[0]
    )
    column = conforming_column(
        scheme, rows, spacings, source_layer, layers[source_layer].in_mean_spacings(in_layer)[0], radius
    )
    if not column:
        return None
    first_layer = rows.layer_of_row[max(column.first_row, 0)]
    return Surroundings(scheme, position, column, rotation, slopes, spacings, first_layer)


def _has_unresolved_contact(surroundings: Surroundings, radius: float) -> bool:
    """Return whether a node within `radius` metres of the source is fluid in a solid layer, or the reverse."""
    scheme, column = surroundings.scheme, surroundings.column
    within_radius = np.flatnonzero(np.abs(surroundings.below_source(column.depths)) <= radius)
    nearest_rows, _ = surroundings.nearest_rows
    rows = np.union1d(within_radius, nearest_rows)
    cells = _cells_around(scheme, rows + column.first_row, surroundings.source_position, radius)
    solid_nodes = plain(scheme.materials.at(cells).vs) > 0
    return bool((solid_nodes.reshape(-1, len(rows)) != column.stack.solid[column.layer_of[rows]]).any())


def _spacings_along_layers(scheme: Scheme, slopes: Array) -> Array:
    return np.hypot(1, slopes) * [axis.spacing for axis in scheme.block.axes[1:]]


def _largest_spacing(scheme: Scheme, slopes: Array) -> float:
    return float(_spacings_along_layers(scheme, slopes).max())


def _cells_around(scheme: Scheme, rows: Array, position: list[Array], radius: float) -> Array:
    """Return the flat indices of some rows' cells, column after column, at five offsets along each horizontal axis.

    The offsets span `radius` metres to each side of `position`.
    """
    offsets = np.unique(radius * np.linspace(-1, 1, 5))
    axes = zip(scheme.block.axes[1:], position[1:], strict=True)
    nodes = [np.rint(axis.index(x + offsets)).astype(int) for axis, x in axes]
    columns = np.array(list(product(*nodes)))
    return np.ravel_multi_index((rows, *columns.T[..., None]), scheme.shape, "clip").ravel()
