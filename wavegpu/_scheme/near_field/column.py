"""The grid's rows around a source, and their response to one horizontal wavenumber.

Only the strains are written down, with the solver's own derivatives along z. The stiffness is the sum of their squares.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import PML
from wavegpu._grid.layering import Layering
from wavegpu._grid.stencils import Stencils
from wavegpu._numerics.mirrors import EVEN, ODD, ZERO, Symmetry
from wavegpu._numerics.operators.derivative import Derivative
from wavegpu._scheme.conforming_rows import ConformingRows
from wavegpu._scheme.near_field.layers import READINGS, End, Moduli, Quantity, Stack
from wavegpu._scheme.scheme import Scheme

MOST_ROWS = 200  # to either side of the source. They go on where the solver's end in an absorber
TAPS = 24  # to either side, of a derivative along z that is rebuilt from its response

Strain = tuple[Array, Array]  # two matrices (row, unknown): the first plus the wavenumber times the second


@dataclass(frozen=True, eq=False)
class Column:
    """A run of rows. U, V and the pressure lie on its nodes, and W on the half row under each."""

    stack: Stack
    first_row: int  # in the solver's grid, above which it may lie
    layer_of: Array  # for each row
    depths: Array  # of the nodes, in metres
    heights: tuple[Array, Array]  # the metres that the nodes and the half rows stand for; 0 where a row is unused
    to_halves: Array  # (half row, node): d/dz
    to_nodes: Array  # (node, half row): d/dz
    interfaces: tuple[
        int, ...
    ] = ()  # the upper of two nodes that share their motion or, between fluids, their pressure
    on_same_rows: tuple[Array, ...] = ()  # d/dz from nodes to nodes and from half rows to half rows, which slopes need
    midway: Array = field(kw_only=True)  # (node, half row): the interpolation of a tilted medium, or else empty

    def weights(self, stencils: Stencils) -> Array:
        """Return the weights of the solver's stencils along z as (point, row)."""
        rows, weights = stencils.samples - self.first_row, np.zeros((len(stencils.start), len(self.layer_of) + 1))
        np.put_along_axis(weights, np.where((rows >= 0) & (rows < len(self.layer_of)), rows, -1), stencils.weights, 1)
        return weights[:, :-1]

    def response(self, moduli: Moduli, s: float, k: Array, sources: Sequence[tuple[Quantity, Array]]) -> Array:
        """Return what each reading has in each row, as (row, k, reading, source).

        Each source is a quantity, with its weights on the rows.
        """
        responses = np.zeros((len(self.layer_of), len(k), len(READINGS), len(sources)), moduli.p_wave.dtype)
        for is_sh in {quantity.is_sh for quantity, _ in sources}:
            numbers = [number for number, (quantity, _) in enumerate(sources) if quantity.is_sh == is_sh]
            solve = self._sh_response if is_sh else self._p_sv_response
            for reading, values in solve(moduli, s, k[:, None, None], [sources[n] for n in numbers]).items():
                responses[:, :, READINGS.index(reading), numbers] = values.swapaxes(0, 1)
        return responses

    def _p_sv_response(
        self, moduli: Moduli, s: float, k: Array, sources: Sequence[tuple[Quantity, Array]]
    ) -> dict[Quantity, Array]:
        (nodes, halves), rows = self.heights, self.layer_of
        horizontal, vertical = self.horizontal_unknowns, self.vertical_unknowns
        u, w = np.hstack([horizontal, 0 * vertical]), np.hstack([0 * horizontal, vertical])
        strains: dict[Quantity, Strain] = {
            Quantity.RADIAL: (u, 0 * u),
            Quantity.VERTICAL: (w, 0 * w),
            Quantity.DILATATION: (self.to_nodes @ w, -u),
            Quantity.RADIAL_STRETCH: (0 * u, u),
            Quantity.RADIAL_SHEAR: (self.to_halves @ u, w),
            Quantity.GLUT: (0 * u, 0 * u),
        }
        mu, inertia, joined = moduli.shear[rows], s**2 * moduli.rho[rows], self.joined_pressures(moduli)
        energies = [
            (strains[Quantity.RADIAL], np.diag(nodes * inertia)),
            (strains[Quantity.VERTICAL], np.diag(halves * inertia)),
            (strains[Quantity.DILATATION], nodes[:, None] * joined * moduli.lame[rows]),
            ((self.to_nodes @ w, 0 * w), np.diag(2 * nodes * mu)),
            (strains[Quantity.RADIAL_STRETCH], np.diag(2 * nodes * mu)),
            (strains[Quantity.RADIAL_SHEAR], np.diag(halves * mu)),
        ]
        # A source of stress is a pressure in its own cells, before anything moves.
        isotropic = np.array([quantity in (Quantity.DILATATION, Quantity.GLUT) for quantity, _ in sources])
        weights = np.column_stack([weights for _, weights in sources])
        gluts = joined @ (weights / nodes[:, None]) * isotropic
        weights = np.where(isotropic, nodes[:, None] * gluts, weights)
        motion = _solved(energies, k, [strains[quantity] for quantity, _ in sources], weights)
        dilatation = self.to_nodes @ w @ motion - k * (u @ motion)
        pressure = gluts - (joined * moduli.bulk[rows]) @ dilatation
        return {Quantity.RADIAL: u @ motion, Quantity.VERTICAL: w @ motion, Quantity.PRESSURE: pressure}

    def _sh_response(
        self, moduli: Moduli, s: float, k: Array, sources: Sequence[tuple[Quantity, Array]]
    ) -> dict[Quantity, Array]:
        (nodes, halves), rows, v = self.heights, self.layer_of, self.horizontal_unknowns
        strains: dict[Quantity, Strain] = {
            Quantity.TRANSVERSE: (v, 0 * v),
            Quantity.TRANSVERSE_STRETCH: (0 * v, v),
            Quantity.TRANSVERSE_SHEAR: (self.to_halves @ v, 0 * v),
        }
        factors = (nodes * s**2 * moduli.rho[rows], nodes * moduli.shear[rows], halves * moduli.shear[rows])
        energies = list(zip(strains.values(), map(np.diag, factors), strict=True))
        weights = np.column_stack([weights for _, weights in sources])
        return {Quantity.TRANSVERSE: v @ _solved(energies, k, [strains[quantity] for quantity, _ in sources], weights)}

    @property
    def vertical_unknowns(self) -> Array:
        """The matrix (half row, unknown). The half row under a layer's last node is unused."""
        return np.eye(len(self.layer_of))[:, self.heights[1] > 0]

    @property
    def horizontal_unknowns(self) -> Array:
        """The matrix (node, unknown). Welded solids share a row, and a rigid wall holds a solid's still."""
        solid, unknowns = self.stack.solid[self.layer_of], np.eye(len(self.layer_of))
        for row in self.interfaces:
            if solid[row]:
                unknowns[row + 1] = unknowns[row]
        for row, end in zip((0, -1), self.stack.ends, strict=True):
            unknowns[row] *= not (end == "rigid" and solid[row])
        return unknowns[:, unknowns.any(axis=0)]

    @property
    def pressure_unknowns(self) -> Array:
        """The matrix (node, unknown) of a column of fluids. A seam's rows share one, and a free surface has none."""
        unknowns = np.eye(len(self.layer_of))
        for row in self.interfaces:
            unknowns[row + 1] = unknowns[row]
        for row, end in zip((0, -1), self.stack.ends, strict=True):
            unknowns[row] *= end != "free"
        return unknowns[:, unknowns.any(axis=0)]

    def joined_pressures(self, moduli: Moduli) -> Array:
        """Return the matrix that makes a fluid's pressure zero on a free surface, and the same across a seam."""
        solid, joined = self.stack.solid[self.layer_of], np.eye(len(self.layer_of), dtype=moduli.p_wave.dtype)
        compliances = self.heights[0] / moduli.p_wave[self.layer_of]
        for pair in (slice(row, row + 2) for row in self.interfaces if not solid[row]):
            joined[pair, pair] = compliances[pair] / compliances[pair].sum()
        joined[0] *= solid[0] or self.stack.ends[0] != "free"
        return joined


def _solved(energies: Sequence[tuple[Strain, Array]], k: Array, sources: Sequence[Strain], weights: Array) -> Array:
    """Return the unknowns, (k, unknown, source). Each energy is a strain, and the matrix that weighs its square."""
    constant = sum(a.T @ matrix @ a for (a, _), matrix in energies)
    linear = np.sum([a.T @ matrix @ b for (a, b), matrix in energies], axis=0)
    quadratic = sum(b.T @ matrix @ b for (_, b), matrix in energies)
    loads = [np.column_stack([source[n].T @ w for source, w in zip(sources, weights.T, strict=True)]) for n in (0, 1)]
    system, residual = constant + k * (linear + linear.T) + k**2 * quadratic, loads[0] + k * loads[1]
    unknowns = np.linalg.solve(system, residual)
    # In that sum, a fluid's stiffness rounds off most of the digits of its inertia. The separate terms have them all.
    for (a, b), matrix in energies:
        stress = matrix @ (a @ unknowns + k * (b @ unknowns))
        residual = residual - a.T @ stress - k * (b.T @ stress)
    return unknowns + np.linalg.solve(system, residual)


def regular_column(scheme: Scheme, z: float, reach: float, solid: bool) -> Column | None:
    """Return the rows within `reach` metres of a depth on a rectangular grid, as one layer; or None if too many.

    A wall mirrors a fluid. A solid is taken to have none.
    """
    down = scheme.block.axes[0]
    if (count := math.ceil(reach / down.spacing)) > MOST_ROWS:
        return None
    top, bottom = (end if end in ("free", "rigid") and not solid else PML(MOST_ROWS) for end in down.ends)
    axis = replace(down, ends=(top, bottom), stretch=None)
    middle = round(float(axis.index(np.array(z))))
    rows = np.arange(max(middle - count, 0), min(middle + count + 1, axis.size))
    ends = _end(top if rows[0] == 0 else None), _end(bottom if rows[-1] == axis.size - 1 else None)

    vertical = Symmetry(True, *({"free": EVEN, "rigid": ODD}.get(str(end), ZERO) for end in axis.ends))
    taps = _staggered_taps(scheme.block.derivatives[0]) / down.spacing
    samples = rows[:, None] + np.arange(-TAPS, TAPS)
    stencils = Stencils.folded(samples, np.tile(np.r_[-taps[::-1], taps], (len(rows), 1)), axis, vertical)
    to_nodes = stencils.matrix(axis.size).toarray()[:, rows]
    nodes = down.spacing * replace(vertical, half=False).cell_fractions(axis.size)[rows]
    halves = down.spacing * vertical.free_samples(axis.size)[rows]
    depths = down.origin + down.spacing * (rows - axis.padding[0])
    faces = np.where(np.array(ends) == "open", [-np.inf, np.inf], depths[[0, -1]])
    first_row = int(rows[0]) - axis.padding[0] + down.padding[0] + down.added
    stack = Stack(faces, np.array([solid]), ends)
    midway = np.zeros((0, 0))
    if scheme.equation.is_tilted:
        pairs = np.pad(scheme.block.midpoints[0], (0, TAPS - len(scheme.block.midpoints[0])))
        stencils = Stencils.folded(samples, np.tile(np.r_[pairs[::-1], pairs], (len(rows), 1)), axis, vertical)
        midway = stencils.matrix(axis.size).toarray()[:, rows]
    return Column(stack, first_row, 0 * rows, depths, (nodes, halves), -to_nodes.T, to_nodes, midway=midway)


def _end(end: object) -> End:
    return "free" if end == "free" else "rigid" if end == "rigid" else "open"


@lru_cache(16)
def _staggered_taps(derivative: Derivative) -> Array:
    """Return the pairs of the staggered derivative with the same response, or whose square is a second derivative."""
    kh = (np.arange(4 * TAPS) + 0.5) * np.pi / (4 * TAPS)
    return np.sin(np.outer(np.arange(TAPS) + 0.5, kh)) @ (kh * derivative.phase_velocity(kh)) / len(kh)


def fitted_column(
    scheme: Scheme, conforming_rows: ConformingRows, spacings: Array, block: int, position: float, reach: float
) -> Column | None:
    """Return the rows within `reach` metres of a position in a block, or None if they are too many.

    `spacings` are those of each block's regular rows there. Depths count from the top of the first block.
    """
    layering = _without_absorbers(conforming_rows.conforming.layering)
    faces = np.r_[0, np.cumsum(spacings * layering.lengths)]
    depths = np.concatenate([faces[n] + spacing * layering.positions(n, False) for n, spacing in enumerate(spacings)])
    rows = np.flatnonzero(np.abs(depths - faces[block] - position * spacings[block]) <= reach)
    if len(rows) > 2 * MOST_ROWS:
        return None
    window, blocks = slice(rows[0], rows[-1] + 1), layering.layer_of_row[rows]
    top, bottom = layering.layers[0].ends[0], layering.layers[-1].ends[1]
    ends = _end(top if rows[0] == 0 else None), _end(bottom if rows[-1] == layering.size - 1 else None)
    faces = faces[blocks[0] : blocks[-1] + 2]
    faces[[0, -1]] = np.where(np.array(ends) == "open", [-np.inf, np.inf], faces[[0, -1]])

    jacobians = (spacings / [layer.spacing for layer in layering.layers])[blocks]
    nodes, halves = (layering.heights(half)[rows] * jacobians for half in (False, True))
    to_halves, to_nodes, *same = (
        matrix[window, window].toarray() / np.where(heights > 0, heights, np.inf)[:, None]
        for matrix, heights in zip(layering.differences, (halves, nodes, nodes, halves), strict=True)
    )
    stack = Stack(faces, np.array([any(layer.solid) for layer in layering.layers[blocks[0] : blocks[-1] + 1]]), ends)
    first_row = int(rows[0]) - layering.padding[0] + conforming_rows.layering.padding[0]
    interfaces = tuple(
        interface.row - int(rows[0]) for interface in layering.interfaces if rows[0] <= interface.row < rows[-1]
    )
    layer_of = blocks - blocks[0]
    midway = np.zeros((0, 0))
    if scheme.equation.is_tilted:
        midway = layering.interpolation[window, window].toarray() / layering.heights(False)[rows, None]
    derivatives = to_halves, to_nodes
    return Column(
        stack, first_row, layer_of, depths[rows], (nodes, halves), *derivatives, interfaces, tuple(same), midway=midway
    )


@lru_cache(4)
def _without_absorbers(layering: Layering) -> Layering:
    """Return the same blocks, with regular rows that go on at each open end."""
    top, bottom = layering.layers[0].ends[0], layering.layers[-1].ends[1]
    return replace(layering, padding=(MOST_ROWS * (top == "open"), MOST_ROWS * (bottom == "open")))
