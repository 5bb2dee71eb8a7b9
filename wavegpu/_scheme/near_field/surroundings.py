"""What lies around one source, as uniform parallel layers, and where points lie in those.

Where the grid's rows slope, the layers are parallel to the source's row, and coordinates are turned with it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from wavegpu._basics.traced import plain
from wavegpu._basics.types import Array
from wavegpu._medium.medium import LOSS, SHEAR_LOSS
from wavegpu._numerics import anisotropy
from wavegpu._scheme.conforming_rows import ConformingRows
from wavegpu._scheme.near_field.column import Column, fitted_column, regular_column
from wavegpu._scheme.near_field.wavenumbers import DEPTH, Plane
from wavegpu._scheme.scheme import Scheme

Shift = tuple[int, Array]  # an axis, and the metres along it by which points are moved to take a derivative

VP, VS, RHO, P_LOSS, S_LOSS = range(5)  # the materials of the layers
ISOTROPIC_MATERIALS = 5  # after which come the parameters of any anisotropy
FELT_DEPTH = 0.35  # in horizontal spacings: over this, the short waves that a grid misses lose their feel of the medium


@dataclass(frozen=True, eq=False)
class Surroundings:
    scheme: Scheme
    source: list[Array]  # its position along each axis
    column: Column
    rotation: Array  # from x, y, z to the layers' own x, y, z
    slopes: Array  # of the layers: dz over each horizontal axis
    spacings: Array  # of each block's regular rows, across the layers; empty on a rectangular grid
    first_block: int = 0  # that of the first layer

    @property
    def unit(self) -> float:
        """The largest horizontal spacing in metres, measured along the layers."""
        return _unit(self.scheme, self.slopes)

    @property
    def plane(self) -> Plane:
        spacings = _spacings_along(self.scheme, self.slopes) / self.unit
        return Plane(tuple(spacings.tolist()), self.scheme.block.derivatives[1:])

    @property
    def from_node(self) -> Array:
        """Where the source lies along each horizontal axis, (axis, 1), from the nearest column and in the unit."""
        index = np.array([axis.index(x) for axis, x in zip(self.scheme.block.axes[1:], self.source[1:], strict=True)])
        return (index - np.rint(index)) * np.array(self.plane.spacings)[:, None]

    def offsets(self, across: Sequence[Array], below: Array) -> Array:
        """Return where points lie from the source along the layers, as (horizontal axis, point) in the unit.

        They are given by their horizontal positions, and by how many metres `below` the source's level they lie.
        """
        on_map = np.subtract(across, self.source[1:])
        *y, x = on_map
        z = self.slopes @ on_map + below / self.rotation[2, 2]
        x_along, y_along, _ = self.rotation @ [x, y[0] if y else 0 * x, z]
        return np.array([y_along, x_along] if y else [x_along]) / self.unit

    def levels(self, positions: list[Array], field: str | None = None, shift: Shift | None = None) -> Array:
        """Return the layer and the depth, (point, 2), of receivers of a `field`, or else of sources."""
        if not (rows := self.scheme.rows):
            z = positions[0] + (shift[1] if shift and shift[0] == 0 else 0)
            return np.c_[0 * z, z]
        if shift:
            block, position, moved = rows.conforming.locate_shifted(positions, *shift)
            position = position + moved
        else:
            block, position = (
                rows.conforming.locate(positions)
                if field is None
                else rows.conforming.locate_receivers(field, positions)
            )
        tops = np.r_[0, np.cumsum(self.spacings * rows.layering.lengths)]
        return np.c_[block - self.first_block, tops[block] + position * self.spacings[block]]

    @cached_property
    def nearest_rows(self) -> tuple[Array, Array]:
        """The column's rows that stand for each layer, and their shares in its materials, as (layer, row)."""
        away, layer_of = np.abs(self.column.depths - self.levels(self.source)[0, 1]) / self.unit, self.column.layer_of
        away = np.where(layer_of == np.arange(layer_of[-1] + 1)[:, None], away, np.inf)
        away -= away.min(axis=1, keepdims=True)
        rows = np.flatnonzero((away < 4 * FELT_DEPTH).any(axis=0))
        shares = (self.column.heights[0] * np.exp(-away / FELT_DEPTH))[:, rows]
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

        `scheme` is its own, or the same with a traced medium.
        """
        (rows, shares), columns = self.nearest_rows, []
        for axis, x in zip(scheme.block.axes[1:], self.source[1:], strict=True):
            before, beyond = divmod(float(axis.index(x)[0]), 1)
            columns.append(int(before) + np.arange(2))
            shares = np.multiply.outer(shares, [1 - beyond, beyond])
        cells = np.ravel_multi_index(np.ix_(rows + self.column.first_row, *columns), scheme.shape, mode="clip")
        medium, shares = scheme.materials.at(cells.ravel()), shares.reshape(len(shares), -1)
        at_nodes = (medium.vp, medium.vs, medium.rho, medium.extra(LOSS), medium.extra(SHEAR_LOSS))

        def mean(values: Array) -> Array:
            return (shares * values).sum(axis=1)

        vp, vs, *others = map(mean, at_nodes)
        parameters = anisotropy.average_parameters(medium.extras, mean) if self.anisotropy else {}
        return [vp, vs * self.column.stack.solid, *others, *(parameters[name] for name in self.anisotropy)]


def surroundings_of(scheme: Scheme, source: list[Array], radius: float) -> Surroundings | None:
    """Return None where fluid meets solid within `radius` metres, other than on a surface that the grid follows."""
    if scheme.rows:
        surroundings = _along_rows(scheme, scheme.rows, source)
    else:
        slopes, solid = np.zeros(scheme.ndim - 1), bool(plain(scheme.points.medium_around(source).vs).any())
        column = regular_column(scheme, float(source[0][0]), DEPTH * _unit(scheme, slopes), solid)
        surroundings = Surroundings(scheme, source, column, np.eye(3), slopes, np.zeros(0)) if column else None
    if not (surroundings and scheme.discretisation.has_contact):
        return surroundings
    column = surroundings.column
    rows = np.flatnonzero(np.abs(column.depths - surroundings.levels(source)[0, 1]) <= radius)
    rows = np.union1d(rows, surroundings.nearest_rows[0])
    solid_nodes = plain(scheme.materials.at(_cells(scheme, rows + column.first_row, source, radius)).vs) > 0
    as_layered = solid_nodes.reshape(-1, len(rows)) == column.stack.solid[column.layer_of[rows]]
    return surroundings if as_layered.all() else None


def _along_rows(scheme: Scheme, rows: ConformingRows, source: list[Array]) -> Surroundings | None:
    (block,), position = rows.conforming.locate(source)
    blocks, steps = rows.layering.layers, np.diag([axis.spacing / 2 for axis in scheme.block.axes[1:]])
    ahead, behind = (blocks[block].depths(position, list(source[1:] + sign * steps))[0] for sign in (1, -1))
    slopes = (ahead - behind) / (2 * np.diag(steps))
    normal = np.r_[-slopes[-1], -slopes[0] * (scheme.ndim == 3), 1] / np.sqrt(1 + slopes @ slopes)
    # The least turn that takes the normal to z.
    between = normal + np.array([0, 0, 1])
    rotation = np.eye(3) - np.outer(between, between) / between[2] + 2 * np.outer([0, 0, 1], normal)
    thicknesses = np.array([(layer.bottom(source[1:]) - layer.top(source[1:]))[0] for layer in blocks])
    spacings = normal[2] * thicknesses / rows.layering.lengths
    reach = DEPTH * max(_unit(scheme, slopes), spacings[block])
    if not (column := fitted_column(scheme, rows, spacings, block, position[0], reach)):
        return None
    first_block = rows.layer_of_row[max(column.first_row, 0)]
    return Surroundings(scheme, source, column, rotation, slopes, spacings, first_block)


def _spacings_along(scheme: Scheme, slopes: Array) -> Array:
    return np.hypot(1, slopes) * [axis.spacing for axis in scheme.block.axes[1:]]


def _unit(scheme: Scheme, slopes: Array) -> float:
    return float(_spacings_along(scheme, slopes).max())


def _cells(scheme: Scheme, rows: Array, source: list[Array], aside: float) -> Array:
    """Return the flat cells, column after column, of some rows at the source and `aside` metres to each side of it."""
    steps = np.unique(aside * np.linspace(-1, 1, 5))
    axes = zip(scheme.block.axes[1:], source[1:], strict=True)
    columns = np.array(list(product(*(np.rint(axis.index(x + steps)).astype(int) for axis, x in axes))))
    return np.ravel_multi_index((rows, *columns.T[..., None]), scheme.shape, "clip").ravel()
