"""Cuts the rows around a source out of a rectangular or a conforming grid, as a `Column`.

Where the solver's rows end in an absorber, the column's go on as regular rows.
"""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import PML
from wavegpu._grid.layering import Layering
from wavegpu._grid.stencils import Stencils
from wavegpu._numerics.mirrors import EVEN, ODD, ZERO, Symmetry
from wavegpu._numerics.operators.derivative import Derivative
from wavegpu._scheme.conforming_rows import ConformingRows
from wavegpu._scheme.near_field.column import Column
from wavegpu._scheme.near_field.layers import End, LayerStack
from wavegpu._scheme.scheme import Scheme

MOST_ROWS = 200  # to either side of the source
TAPS = 24  # to either side, of a derivative along z that is rebuilt from its response


def rectangular_column(scheme: Scheme, z: float, radius: float, *, solid: bool) -> Column | None:
    """Return the rows within `radius` metres of a depth on a rectangular grid, as one layer, or None if too many.

    A wall mirrors a fluid. A solid is taken to have no walls.
    """
    z_axis = scheme.block.axes[0]
    rows_per_side = math.ceil(radius / z_axis.spacing)
    if z_axis.grading:
        above, at, below = z_axis.index(z + radius * np.arange(-1, 2))
        rows_per_side = math.ceil(max(at - above, below - at))
    if rows_per_side > MOST_ROWS:
        return None
    top, bottom = (end if end in ("free", "rigid") and not solid else PML(MOST_ROWS) for end in z_axis.ends)
    axis = replace(z_axis, ends=(top, bottom), stretch=None)
    middle = round(float(axis.index(np.array(z))))
    rows = np.arange(max(middle - rows_per_side, 0), min(middle + rows_per_side + 1, axis.size))
    depths = axis.position(rows - axis.padding[0])
    at_nodes, at_halves = (axis.cell_size(rows + shift) for shift in (0, 0.5))  # the rows' spacing
    ends = _column_ends(top, bottom, rows, axis.size)

    parities = {"free": EVEN, "rigid": ODD}  # of the vertical motion
    symmetry = Symmetry(half=True, low=parities.get(str(top), ZERO), high=parities.get(str(bottom), ZERO))

    def from_half_rows(stencil: Array) -> Array:
        """Return the matrix (node, half row) of a stencil with TAPS weights to either side, mirrored at the walls."""
        samples = rows[:, None] + np.arange(-TAPS, TAPS)
        stencils = Stencils.folded(samples, np.tile(stencil, (len(rows), 1)), axis, symmetry)
        return stencils.matrix(axis.size).toarray()[:, rows]

    taps = _staggered_taps(scheme.block.derivatives[0])
    differences = from_half_rows(np.r_[-taps[::-1], taps])
    column = Column(
        stack=LayerStack(_with_open_ends(depths[[0, -1]], ends), np.array([solid]), ends),
        first_row=int(rows[0]) - axis.padding[0] + z_axis.padding[0] + z_axis.added,
        layer_of=np.zeros_like(rows),
        depths=depths,
        node_heights=at_nodes * replace(symmetry, half=False).cell_fractions(axis.size)[rows],
        half_row_heights=at_halves * symmetry.free_samples(axis.size)[rows],
        nodes_to_halves=-differences.T / at_halves[:, None],
        halves_to_nodes=differences / at_nodes[:, None],
    )
    if not scheme.equation.is_tilted:
        return column
    midpoint_taps = np.pad(scheme.block.midpoints[0], (0, TAPS - len(scheme.block.midpoints[0])))
    return replace(column, interpolation=from_half_rows(np.r_[midpoint_taps[::-1], midpoint_taps]))


def conforming_column(
    scheme: Scheme, conforming_rows: ConformingRows, spacings: Array, layer: int, position: float, radius: float
) -> Column | None:
    """Return the rows within `radius` metres of a point on a conforming grid, or None if they are too many.

    The point lies `position` mean spacings below the top of `layer`. `spacings` are those of each layer's
    rows there, in metres. Depths count from the top of the first layer.
    """
    layering = _without_absorbers(conforming_rows.conforming.layering)
    faces = np.r_[0, np.cumsum(spacings * layering.lengths)]
    depths = faces[layering.layer_of_row] + layering.shares(False) * np.diff(faces)[layering.layer_of_row]
    rows = np.flatnonzero(np.abs(depths - faces[layer] - position * spacings[layer]) <= radius)
    if len(rows) > 2 * MOST_ROWS:
        return None
    first, last = int(rows[0]), int(rows[-1])
    window = slice(first, last + 1)
    layer_of = layering.layer_of_row[rows]
    top_layer, bottom_layer = layer_of[0], layer_of[-1]
    ends = _column_ends(layering.layers[0].ends[0], layering.layers[-1].ends[1], rows, layering.size)
    solid = np.array([any(each.solid) for each in layering.layers[top_layer : bottom_layer + 1]])

    # The layering's heights are those where each layer is thickest, and its matrices are multiplied by them.
    jacobians = (spacings / [each.spacing for each in layering.layers])[layer_of]
    nodes, halves = (layering.heights(half)[rows] * jacobians for half in (False, True))
    nodes_to_halves, halves_to_nodes, nodes_to_nodes, halves_to_halves = (
        matrix[window, window].toarray() / np.where(heights > 0, heights, np.inf)[:, None]
        for matrix, heights in zip(layering.differences, (halves, nodes, nodes, halves), strict=True)
    )
    column = Column(
        stack=LayerStack(_with_open_ends(faces[top_layer : bottom_layer + 2], ends), solid, ends),
        first_row=first - layering.padding[0] + conforming_rows.layering.padding[0],
        layer_of=layer_of - top_layer,
        depths=depths[rows],
        node_heights=nodes,
        half_row_heights=halves,
        nodes_to_halves=nodes_to_halves,
        halves_to_nodes=halves_to_nodes,
        interfaces=tuple(interface.row - first for interface in layering.interfaces if first <= interface.row < last),
        nodes_to_nodes=nodes_to_nodes,
        halves_to_halves=halves_to_halves,
    )
    if not scheme.equation.is_tilted:
        return column
    interpolation = layering.interpolation[window, window].toarray() / layering.norms(False)[rows, None]
    return replace(column, interpolation=interpolation)


def _column_ends(top: object, bottom: object, rows: Array, row_count: int) -> tuple[End, End]:
    """Return the conditions at the ends of a run of `rows`. An end is open unless it reaches a wall of the grid."""
    walls: dict[object, End] = {"free": "free", "rigid": "rigid"}
    upper = walls.get(top, "open") if rows[0] == 0 else "open"
    lower = walls.get(bottom, "open") if rows[-1] == row_count - 1 else "open"
    return upper, lower


def _with_open_ends(faces: Array, ends: tuple[End, End]) -> Array:
    """Return the depths of the layers' faces, with those at open ends moved to infinity."""
    top = -np.inf if ends[0] == "open" else faces[0]
    bottom = np.inf if ends[1] == "open" else faces[-1]
    return np.r_[top, faces[1:-1], bottom]


@lru_cache(16)
def _staggered_taps(derivative: Derivative) -> Array:
    """Return the weights to one side of the staggered derivative that has the response of `derivative`.

    For a second derivative, it is the staggered one whose square has that response.
    """
    kh = (np.arange(4 * TAPS) + 0.5) * np.pi / (4 * TAPS)
    return np.sin(np.outer(np.arange(TAPS) + 0.5, kh)) @ (kh * derivative.phase_velocity(kh)) / len(kh)


@lru_cache(4)
def _without_absorbers(layering: Layering) -> Layering:
    """Return the same layers, with MOST_ROWS regular rows beyond each open end."""
    ends = layering.layers[0].ends[0], layering.layers[-1].ends[1]
    above, below = (MOST_ROWS if end == "open" else 0 for end in ends)
    return replace(layering, padding=(above, below))
