"""The grid's rows around a source, and their response to one horizontal wavenumber.

Only the strains are written down, with the solver's derivatives along z. The stiffness is the sum of their squares.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._grid.stencils import Stencils
from wavegpu._scheme.near_field.layers import READINGS, LayerQuantity, LayerStack, Moduli

RowSource = tuple[LayerQuantity, Array]  # what a source works on, and its weights on the rows


class _RowStrain(NamedTuple):
    """A strain or a displacement on the rows, as the matrix (row, unknown) `constant + k * linear`."""

    constant: Array
    linear: Array


def _no_matrix() -> Array:
    return np.zeros((0, 0))


@dataclass(frozen=True, eq=False, kw_only=True)
class Column:
    """A run of the grid's rows. U, V and the pressure lie on its nodes, and W on the half row under each node."""

    stack: LayerStack
    first_row: int  # its index in the solver's grid, which is negative if the column starts above that
    layer_of: Array  # for each row
    depths: Array  # of the nodes, in metres
    node_heights: Array  # the metres that each node stands for, which are the quadrature weights of the SBP norm
    half_row_heights: Array  # the metres that each half row stands for; 0 where one is unused
    nodes_to_halves: Array  # (half row, node): d/dz
    halves_to_nodes: Array  # (node, half row): d/dz
    interfaces: tuple[int, ...] = ()  # the upper of two nodes that share their motion or, in fluids, their pressure
    # Only sloping rows need d/dz from nodes to nodes, and from half rows to half rows.
    nodes_to_nodes: Array = field(default_factory=_no_matrix)
    halves_to_halves: Array = field(default_factory=_no_matrix)
    interpolation: Array = field(default_factory=_no_matrix)  # (node, half row), which only a tilted medium needs

    def heights(self, *, on_half_rows: bool) -> Array:
        """Return the metres that each half row, or each node, stands for."""
        return self.half_row_heights if on_half_rows else self.node_heights

    def staggered_derivative(self, *, of_half_rows: bool) -> Array:
        """Return the matrix of d/dz from the half rows to the nodes, or the other way."""
        return self.halves_to_nodes if of_half_rows else self.nodes_to_halves

    def collocated_derivative(self, *, of_half_rows: bool) -> Array:
        """Return the matrix of d/dz that stays on the half rows, or on the nodes."""
        return self.halves_to_halves if of_half_rows else self.nodes_to_nodes

    def weights(self, stencils: Stencils) -> Array:
        """Return the weights of the solver's stencils along z as (point, row). Those beyond the column are dropped."""
        row_count = len(self.layer_of)
        rows = stencils.samples - self.first_row
        inside = (rows >= 0) & (rows < row_count)
        weights = np.zeros((len(stencils.start), row_count + 1))
        np.put_along_axis(weights, np.where(inside, rows, row_count), stencils.weights, axis=1)
        return weights[:, :row_count]

    def response(self, moduli: Moduli, s: float, k: Array, sources: Sequence[RowSource]) -> Array:
        """Return the READINGS in each row for each source, as (row, k, reading, source)."""
        responses = np.zeros((len(self.layer_of), len(k), len(READINGS), len(sources)), moduli.p_wave.dtype)
        for is_sh in {quantity.is_sh for quantity, _ in sources}:
            numbers = [number for number, (quantity, _) in enumerate(sources) if quantity.is_sh == is_sh]
            solve = self._sh_response if is_sh else self._p_sv_response
            readings = solve(moduli, s, k[:, None, None], [sources[number] for number in numbers])
            for reading, values in readings.items():
                responses[:, :, READINGS.index(reading), numbers] = values.swapaxes(0, 1)
        return responses

    def _p_sv_response(
        self, moduli: Moduli, s: float, k: Array, sources: Sequence[RowSource]
    ) -> dict[LayerQuantity, Array]:
        """Return U, W and the pressure, each as (k, row, source)."""
        nodes, halves = self.node_heights, self.half_row_heights
        horizontal, vertical = self.horizontal_unknowns, self.vertical_unknowns
        u = np.hstack([horizontal, 0 * vertical])
        w = np.hstack([0 * horizontal, vertical])
        dw_dz = self.halves_to_nodes @ w
        strains = {
            LayerQuantity.RADIAL: _RowStrain(u, 0 * u),
            LayerQuantity.VERTICAL: _RowStrain(w, 0 * w),
            LayerQuantity.DILATATION: _RowStrain(dw_dz, -u),
            LayerQuantity.RADIAL_STRETCH: _RowStrain(0 * u, u),
            LayerQuantity.RADIAL_SHEAR: _RowStrain(self.nodes_to_halves @ u, w),
            LayerQuantity.GLUT: _RowStrain(0 * u, 0 * u),
        }
        mu = moduli.shear[self.layer_of]
        inertia = s**2 * moduli.rho[self.layer_of]
        coupling = self.pressure_coupling(moduli)
        energies = [
            (strains[LayerQuantity.RADIAL], np.diag(nodes * inertia)),
            (strains[LayerQuantity.VERTICAL], np.diag(halves * inertia)),
            (strains[LayerQuantity.DILATATION], nodes[:, None] * coupling * moduli.lame[self.layer_of]),
            (_RowStrain(dw_dz, 0 * w), np.diag(2 * nodes * mu)),
            (strains[LayerQuantity.RADIAL_STRETCH], np.diag(2 * nodes * mu)),
            (strains[LayerQuantity.RADIAL_SHEAR], np.diag(halves * mu)),
        ]
        # A source of stress is a pressure in the cells it acts on, before anything moves.
        isotropic = np.array([quantity in (LayerQuantity.DILATATION, LayerQuantity.GLUT) for quantity, _ in sources])
        weights = np.column_stack([weights for _, weights in sources])
        gluts = coupling @ (weights / nodes[:, None]) * isotropic
        weights = np.where(isotropic, nodes[:, None] * gluts, weights)

        motion = _solve(energies, k, [strains[quantity] for quantity, _ in sources], weights)
        dilatation = dw_dz @ motion - k * (u @ motion)
        pressure = gluts - (coupling * moduli.bulk[self.layer_of]) @ dilatation
        return {LayerQuantity.RADIAL: u @ motion, LayerQuantity.VERTICAL: w @ motion, LayerQuantity.PRESSURE: pressure}

    def _sh_response(
        self, moduli: Moduli, s: float, k: Array, sources: Sequence[RowSource]
    ) -> dict[LayerQuantity, Array]:
        """Return V as (k, row, source)."""
        v = self.horizontal_unknowns
        strains = {
            LayerQuantity.TRANSVERSE: _RowStrain(v, 0 * v),
            LayerQuantity.TRANSVERSE_STRETCH: _RowStrain(0 * v, v),
            LayerQuantity.TRANSVERSE_SHEAR: _RowStrain(self.nodes_to_halves @ v, 0 * v),
        }
        mu = moduli.shear[self.layer_of]
        energies = [
            (strains[LayerQuantity.TRANSVERSE], np.diag(self.node_heights * s**2 * moduli.rho[self.layer_of])),
            (strains[LayerQuantity.TRANSVERSE_STRETCH], np.diag(self.node_heights * mu)),
            (strains[LayerQuantity.TRANSVERSE_SHEAR], np.diag(self.half_row_heights * mu)),
        ]
        weights = np.column_stack([weights for _, weights in sources])
        motion = _solve(energies, k, [strains[quantity] for quantity, _ in sources], weights)
        return {LayerQuantity.TRANSVERSE: v @ motion}

    @property
    def vertical_unknowns(self) -> Array:
        """The matrix (half row, unknown) that gives W. The half row under a layer's last node is unused."""
        return np.eye(len(self.layer_of))[:, self.half_row_heights > 0]

    @property
    def horizontal_unknowns(self) -> Array:
        """The matrix (node, unknown) of U or V. Welded solids share an unknown, and a rigid wall clamps a solid."""
        solid = self.stack.solid[self.layer_of]
        welded = [row for row in self.interfaces if solid[row]]
        clamped = [row for row in self._end_rows("rigid") if solid[row]]
        return self._node_unknowns(welded, clamped)

    @property
    def pressure_unknowns(self) -> Array:
        """The matrix (node, unknown) of the pressure in fluids. That is continuous, and zero on a free surface."""
        return self._node_unknowns(self.interfaces, self._end_rows("free"))

    def _end_rows(self, condition: str) -> list[int]:
        """Return those of the first and the last row that have a boundary condition."""
        return [row for row, end in zip((0, -1), self.stack.ends, strict=True) if end == condition]

    def _node_unknowns(self, shared_rows: Sequence[int], zero_rows: Sequence[int]) -> Array:
        """Return the matrix (node, unknown) of a field that has one value on each shared row and the row below it."""
        unknowns = np.eye(len(self.layer_of))
        for row in shared_rows:
            unknowns[row + 1] = unknowns[row]
        for row in zero_rows:
            unknowns[row] = 0
        return unknowns[:, unknowns.any(axis=0)]

    def pressure_coupling(self, moduli: Moduli) -> Array:
        """Return the matrix (node, node) that makes a fluid's pressure continuous, and zero on a free surface."""
        solid = self.stack.solid[self.layer_of]
        coupling = np.eye(len(self.layer_of), dtype=moduli.p_wave.dtype)
        compliances = self.node_heights / moduli.p_wave[self.layer_of]
        for row in self.interfaces:
            if not solid[row]:
                pair = slice(row, row + 2)
                coupling[pair, pair] = compliances[pair] / compliances[pair].sum()
        if self.stack.ends[0] == "free" and not solid[0]:
            coupling[0] = 0
        return coupling


def _solve(
    energies: Sequence[tuple[_RowStrain, Array]], k: Array, sources: Sequence[_RowStrain], weights: Array
) -> Array:
    """Return the unknowns as (k, unknown, source).

    Each energy is a strain and the matrix that weighs its square. Each source works on a strain, with a column of
    `weights`, which are (row, source).
    """
    constant = sum(strain.constant.T @ matrix @ strain.constant for strain, matrix in energies)
    linear = np.sum([strain.constant.T @ matrix @ strain.linear for strain, matrix in energies], axis=0)
    quadratic = sum(strain.linear.T @ matrix @ strain.linear for strain, matrix in energies)
    system = constant + k * (linear + linear.T) + k**2 * quadratic

    loaded_strains = list(zip(sources, weights.T, strict=True))
    constant_loads = np.column_stack([strain.constant.T @ on_rows for strain, on_rows in loaded_strains])
    linear_loads = np.column_stack([strain.linear.T @ on_rows for strain, on_rows in loaded_strains])
    residual = constant_loads + k * linear_loads
    unknowns = np.linalg.solve(system, residual)

    # In the system, a fluid's stiffness rounds off most of the digits of its inertia. The separate terms have them all,
    # so one step of iterative refinement brings them back.
    for strain, matrix in energies:
        stress = matrix @ (strain.constant @ unknowns + k * (strain.linear @ unknowns))
        residual = residual - strain.constant.T @ stress - k * (strain.linear.T @ stress)
    return unknowns + np.linalg.solve(system, residual)
