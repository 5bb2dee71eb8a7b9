"""The grid's response to short waves where its rows slope.

The solver's columns stay vertical, so its shortest waves are not those of a grid that is rotated with the layers. They
depend on the wavenumber's direction too, and are solved for one wavenumber at a time, in x, y and z.

The response is complex, so a complex step in the materials cannot pass through it. Each of its arrays has a last axis
of duals instead: the value, and then what each set of materials adds to that by its imaginary part.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Source
from wavegpu._numerics.arrays import row_blocks
from wavegpu._scheme.near_field.horizontal_waves import HorizontalWaves, force_axis, response_read_by
from wavegpu._scheme.near_field.layers import Moduli
from wavegpu._scheme.near_field.patterns import AXES
from wavegpu._scheme.near_field.slots import ENTRIES_PER_BATCH
from wavegpu._scheme.near_field.surroundings import Surroundings
from wavegpu._scheme.near_field.wavenumbers import short_wave_share

LEAST_SLOPE = 0.02  # below which a rotated grid stands for the solver's to 0.3% of a trace
NORMAL_STRAINS = ("xx", "yy", "zz")


@dataclass(frozen=True, eq=False)
class SlopingReading:
    """How some points read one of the arrays that `SlopingRows.response` gives."""

    name: str  # of that array
    rows: Array  # (point, row): their stencils along z
    spectra: Array  # (point, wavenumber), with the weights of the sum

    def values(self, response: Mapping[str, Array]) -> Array:
        """Return what they read as (set of materials, point), with the complex steps as the imaginary parts."""
        on_rows = np.tensordot(self.spectra, response[self.name], 1).real
        value, *steps = np.einsum("pr,prd->dp", self.rows, on_rows)
        return value + 1j * np.array(steps) if steps else value[None]


class _SourceLoad(NamedTuple):
    """The part of a source that works on one strain or displacement."""

    strain: str
    spectrum: Array  # its size at each wavenumber
    rows: Array  # its weights on the rows


class SlopingRows(HorizontalWaves):
    """The grid's short waves in isotropic layers that slope.

    A strain is a stack of real matrices, (factor, row, unknown), which the `factors` of a wavenumber multiply. Those
    are 1, then i k along each horizontal axis, and then minus each slope times the response of the interpolation.
    """

    def __init__(self, source: Source, surroundings: Surroundings) -> None:
        super().__init__(source, surroundings)
        k = self.derivative_responses
        slopes = surroundings.slopes
        slope_factors = -slopes[:, None] * self.midpoint_responses
        self.factors = np.vstack([np.ones(k.shape[1]), 1j * k, slope_factors]).T  # (wavenumber, factor)
        k_along_layers = np.sqrt((k**2).sum(axis=0) - (self.cosine * slopes @ k) ** 2)
        weight = self.wavenumber_grid.weight / self.unit ** len(k)
        self.quadrature = weight * short_wave_share(k_along_layers * surroundings.unit)

    @cached_property
    def motions(self) -> dict[str, Array]:
        """For each axis that the run moves along, the matrix (row, unknown) that gives that displacement."""
        axes = self.axes if self.scheme.ndim == 3 else self.axes + "y"
        names = [axes[number] for number in self.scheme.equation.velocity_axes]
        unknowns = {a: self.column.vertical_unknowns if a == "z" else self.column.horizontal_unknowns for a in names}
        motions = {}
        for a in names:
            motions[a] = np.hstack([matrix if a == b else 0 * matrix for b, matrix in unknowns.items()])
        return motions

    @property
    def _zero_strain(self) -> Array:
        any_motion = next(iter(self.motions.values()))
        return np.zeros((self.factors.shape[1], *any_motion.shape))

    def _gradient(self, a: str, b: str) -> Array:
        """Return the derivative along `b` of the displacement along `a`, as a strain."""
        gradient = self._zero_strain
        if a not in self.motions or b not in self.axes:
            return gradient
        motion = self.motions[a]
        if b == "z":
            gradient[0] = self.cosine * self.column.staggered_derivative(of_half_rows=a == "z") @ motion
        else:  # by the chain rule, the derivative along the row less its slope times d/dz
            wavenumber_factor = self.axes.index(b)
            slope_factor = wavenumber_factor + len(self.axes) - 1
            gradient[wavenumber_factor] = motion
            gradient[slope_factor] = self.cosine * self.column.collocated_derivative(of_half_rows=a == "z") @ motion
        return gradient

    @cached_property
    def strains(self) -> dict[str, Array]:
        """The strains by their two axes, the displacements by their one axis, and the "dilatation".

        A shear strain is the sum of two derivatives.
        """
        strains = {}
        for a, b in combinations_with_replacement(AXES, 2):
            strains[a + b] = self._gradient(a, a) if a == b else self._gradient(a, b) + self._gradient(b, a)
        for a, motion in self.motions.items():
            strains[a] = self._zero_strain
            strains[a][0] = motion
        strains["dilatation"] = strains["xx"] + strains["yy"] + strains["zz"]
        return strains

    def reading(self, field: str, positions: Sequence[Array], rows: Array, *, sharp: bool) -> SlopingReading:
        """Return how points read a field of the solver. `rows` are their stencils along z, as (point, row)."""
        name, sign = response_read_by(field, self.scheme.equation)
        return SlopingReading(name, rows, sign * self.quadrature * self.spectra(field, positions, sharp=sharp))

    @cached_property
    def _source_loads(self) -> list[_SourceLoad]:
        axis = force_axis(self.source)
        if axis:
            sizes = {axis: 1.0}
        else:
            tensor = self.source._moment_tensor(AXES)
            pairs = combinations_with_replacement(range(3), 2)
            sizes = {AXES[a] + AXES[b]: tensor[a, b] for a, b in pairs if tensor[a, b]}
        loads = []
        for strain, size in sizes.items():
            if not self.strains[strain].any():
                continue
            stress = f"s{strain}" if self.scheme.equation.stress_sign > 0 else "p"
            field = f"v{axis}" if axis else stress
            loads.append(_SourceLoad(strain, size * self.source_spectrum(field), self.surroundings.source_rows(field)))
        return loads

    def response(self, media: Sequence[Moduli], s: float) -> dict[str, Array]:
        """Return the displacement along each axis, and the pressure under "p", as (wavenumber, row, dual).

        `media` are one real set of materials, or several that differ only in their imaginary parts.
        """
        nodes = self.column.node_heights / self.cosine
        coupling = np.array([self.column.pressure_coupling(moduli) for moduli in media])
        by_layer = np.array([(moduli.lame, moduli.shear, moduli.bulk, moduli.rho) for moduli in media])
        lame, mu, bulk, rho = by_layer.swapaxes(0, 1)[:, :, None, self.column.layer_of]  # each (set, 1, row)
        energies = self._diagonal_energies(mu, rho, s)
        energies["dilatation"] = nodes[:, None] * coupling * lame

        dual_count = 1 + len(media) if np.iscomplexobj(rho) else 1
        value_only = np.eye(dual_count)[0]
        forces = np.zeros((), complex)
        gluts = np.zeros((), complex)
        for load in self._source_loads:
            stress = load.spectrum[:, None, None] * np.outer(load.rows, value_only)
            if load.strain in NORMAL_STRAINS:  # such a source is a pressure in its cells, before anything moves
                glut = _dual_product(coupling, stress / nodes[:, None])
                stress = nodes[:, None] * glut
                gluts = gluts + glut / len(self.axes)
            forces = forces + self._forces(load.strain, stress)

        unknowns = self._solve(energies, forces)
        pressure = gluts - _dual_product(coupling * bulk, self._strain("dilatation", unknowns))
        return {a: motion @ unknowns for a, motion in self.motions.items()} | {"p": pressure}

    def _diagonal_energies(self, mu: Array, rho: Array, s: float) -> dict[str, Array]:
        """Return the matrices, (set, row, row), that weigh the square of each displacement and strain that counts."""
        nodes = self.column.node_heights / self.cosine
        halves = self.column.half_row_heights / self.cosine
        diagonals = {a: (halves if a == "z" else nodes) * s**2 * rho for a in self.motions}
        diagonals |= dict.fromkeys(NORMAL_STRAINS, 2 * nodes * mu)
        diagonals |= {"xy": nodes * mu, "xz": halves * mu, "yz": halves * mu}
        return {
            name: diagonal * np.eye(len(nodes))
            for name, diagonal in diagonals.items()
            if diagonal.any() and self.strains[name].any()
        }

    def _strain(self, name: str, unknowns: Array) -> Array:
        """Return a strain, (wavenumber, row, dual), from the unknowns, (wavenumber, unknown, dual)."""
        return _apply_stack(self.strains[name], self.factors, unknowns)

    def _forces(self, name: str, stress: Array) -> Array:
        """Return the forces on the unknowns from the stress that works on a strain. It is the adjoint of `_strain`."""
        return _apply_stack(self.strains[name].swapaxes(1, 2), self.factors.conj(), stress)

    def _solve(self, energies: dict[str, Array], forces: Array) -> Array:
        """Return the unknowns as (wavenumber, unknown, dual). Each energy has the weights of a strain's square."""
        stacks = ((self.strains[name], matrices[0].real) for name, matrices in energies.items())
        # The system of a wavenumber is the sum of these (factor, factor, unknown, unknown), each times two factors.
        squares = reduce(np.add, (strain.swapaxes(1, 2)[:, None] @ (matrix @ strain) for strain, matrix in stacks))
        factor_pairs = self.factors.conj()[:, :, None] * self.factors[:, None]

        def solve(right: Array) -> Array:
            batches = row_blocks((len(right), *squares.shape[2:]), ENTRIES_PER_BATCH)
            return np.concatenate([np.linalg.solve(np.tensordot(factor_pairs[k], squares), right[k]) for k in batches])

        unknowns = solve(forces)
        if self.column.stack.solid.all() and unknowns.shape[-1] == 1:
            return unknowns
        # One step of refinement gives the derivatives, and the digits of a fluid's inertia that the sum rounded off.
        residual = forces
        for name, matrices in energies.items():
            residual = residual - self._forces(name, _dual_product(matrices, self._strain(name, unknowns)))
        return unknowns + solve(residual)


def _apply_stack(stack: Array, factors: Array, values: Array) -> Array:
    """Return a stack of matrices, summed with each wavenumber's factors, times `values` (wavenumber, row, dual)."""
    total = np.zeros((len(values), stack.shape[1], values.shape[2]), complex)
    for matrix, factor in zip(stack, factors.T, strict=True):
        if matrix.any():
            total += factor[:, None, None] * np.tensordot(matrix, values, (1, 1)).swapaxes(0, 1)
    return total


def _dual_product(matrices: Array, values: Array) -> Array:
    """Return a matrix, of which each set of materials has one, times `values` (wavenumber, row, dual)."""
    product = matrices[0].real @ values
    if np.iscomplexobj(matrices):
        product[..., 1:] += np.tensordot(values[..., 0], matrices.imag, (1, 2)).swapaxes(1, 2)
    return product
