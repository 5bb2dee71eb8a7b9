"""The grid's response to short waves where its rows slope.

The solver's columns stay vertical, so its shortest waves are not those of a grid that is turned with the layers. They
depend on the wavenumber's direction too, and are solved for one wavenumber at a time, in x, y and z.

The response is complex, so a complex step in the materials cannot pass through it. Each array of it has columns
instead: its value, and then what each set of materials adds to that by its imaginary part.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations_with_replacement

import numpy as np

from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import Source
from wavegpu._numerics.arrays import row_blocks
from wavegpu._numerics.sbp import midpoint_response
from wavegpu._scheme.near_field.layers import Moduli
from wavegpu._scheme.near_field.surroundings import Surroundings
from wavegpu._scheme.near_field.wavenumbers import Plane, short_wave_share

LEAST_SLOPE = 0.02  # below which a turned grid stands for the solver's to 0.3% of a trace


@dataclass(frozen=True, eq=False)
class SlopingReading:
    """How some points read one of the arrays that `SlopingRows.response` gives."""

    name: str
    rows: Array  # (point, row)
    spectra: Array  # (point, wavenumber), with the weights of the sum

    def of(self, response: Mapping[str, Array]) -> Array:
        """Return the values, (set of materials, point), with the complex steps as their imaginary parts."""
        on_rows = np.tensordot(self.spectra, response[self.name], 1).real
        value, *steps = np.einsum("pr,prc->cp", self.rows, on_rows)
        return value + 1j * np.array(steps) if steps else value[None]


class WavesOnTheMap:
    """The waves that the grid holds along its horizontal axes, whatever the slope of its rows."""

    def __init__(self, source: Source, surroundings: Surroundings) -> None:
        self.source, self.surroundings, self.column = source, surroundings, surroundings.column
        self.scheme, self.axes = surroundings.scheme, axis_names(surroundings.scheme.ndim)
        self.unit = max(axis.spacing for axis in self.scheme.block.axes[1:])
        spacings = tuple(axis.spacing / self.unit for axis in self.scheme.block.axes[1:])
        self.plane = Plane(spacings, self.scheme.block.derivatives[1:])
        self.cosine = surroundings.rotation[2, 2]  # the column's lengths are across the layers, and these are vertical

        held = np.array([k.ravel() for k in np.meshgrid(*self.plane.wavenumbers, indexing="ij")])
        self.kh = held * np.array(spacings)[:, None]  # (horizontal axis, wavenumber), as are the responses
        velocities = [d.phase_velocity(kh) for d, kh in zip(self.plane.derivatives, self.kh, strict=True)]
        self.derivative_responses = held / self.unit * velocities

    @property
    def midpoint_responses(self) -> Array:
        return np.array(list(map(midpoint_response, self.scheme.block.midpoints[1:], self.kh)))

    def spectra(self, field: str, positions: Sequence[Array], sharp: bool) -> Array:
        """Return what points read of each wave in a field, as (point, wavenumber)."""
        across = zip(self.scheme.block.axes[1:], positions[1:], self.surroundings.source[1:], strict=True)
        places = [(axis.index(x) - np.rint(axis.index(source))) * axis.spacing for axis, x, source in across]
        halves = [self.scheme.equation.is_half(field, axis) for axis in range(1, self.scheme.ndim)]
        return self.plane.spectra(np.array(places) / self.unit, halves, self.scheme.points.filters(sharp)[1:])


class SlopingRows(WavesOnTheMap):
    """A strain is a stack of real matrices, (factor, row, unknown), which the `factors` of a wavenumber multiply."""

    def __init__(self, source: Source, surroundings: Surroundings) -> None:
        super().__init__(source, surroundings)
        k, midpoints, slopes = self.derivative_responses, self.midpoint_responses, surroundings.slopes
        self.factors = np.vstack([np.ones(k.shape[1]), 1j * k, -slopes[:, None] * midpoints]).T  # (wavenumber, factor)
        along_layers = np.sqrt((k**2).sum(axis=0) - (self.cosine * slopes @ k) ** 2)
        self.quadrature = self.plane.weight / self.unit ** len(k) * short_wave_share(along_layers * surroundings.unit)

    @cached_property
    def motions(self) -> dict[str, Array]:
        """For each axis that the run moves along, the matrix (row, unknown) that gives that displacement."""
        names = [self.axes.ljust(3, "y")[number] for number in self.scheme.equation.velocity_axes]
        parts = {a: self.column.vertical_unknowns if a == "z" else self.column.horizontal_unknowns for a in names}
        return {a: np.hstack([part * (a == b) for b, part in parts.items()]) for a in names}

    def _gradient(self, a: str, b: str) -> Array:
        """Return the derivative along `b` of the displacement along `a`, as a strain."""
        column, count = self.column, len(self.axes) - 1
        gradient = np.zeros((1 + 2 * count, *next(iter(self.motions.values())).shape))
        if a in self.motions and b == "z":
            gradient[0] = self.cosine * (column.to_nodes if a == "z" else column.to_halves) @ self.motions[a]
        elif a in self.motions and b in self.axes:
            gradient[self.axes.index(b)] = self.motions[a]
            gradient[self.axes.index(b) + count] = self.cosine * column.on_same_rows[a == "z"] @ self.motions[a]
        return gradient

    @cached_property
    def strains(self) -> dict[str, Array]:
        """By a pair of axes, or by one for the displacement itself. A shear strain is the sum of two derivatives."""
        pairs = combinations_with_replacement("xyz", 2)
        strains = {a + b: self._gradient(a, b) + (a != b) * self._gradient(b, a) for a, b in pairs}
        first = np.eye(self.factors.shape[1])[0, :, None, None]
        strains |= {a: first * matrix for a, matrix in self.motions.items()}
        return strains | {"dilatation": reduce(np.add, (strains[a + a] for a in "xyz"))}

    def reading(self, field: str, positions: Sequence[Array], rows: Array, sharp: bool) -> SlopingReading:
        """Return how points read a field of the solver. A normal stress stands for its share in the pressure."""
        name, sign = (field[1], 1) if field[0] in "vu" else ("p", -self.scheme.equation.stress_sign)
        return SlopingReading(name, rows, sign * self.quadrature * self.spectra(field, positions, sharp))

    @cached_property
    def _fired(self) -> list[tuple[str, Array, Array]]:
        """For each strain that the source works on: its size at each wavenumber, and its weights on the rows."""
        if str(self.source.kind).startswith("force"):
            sizes = {str(self.source.kind)[-1]: 1.0}
        else:
            tensor, pairs = self.source._moment_tensor("xyz"), combinations_with_replacement(range(3), 2)
            sizes = {"xyz"[a] + "xyz"[b]: tensor[a, b] for a, b in pairs if tensor[a, b]}
        fired, place = [], self.surroundings.source
        for name, size in sizes.items():
            field = "v" + name if len(name) == 1 else "s" + name if self.scheme.equation.stress_sign > 0 else "p"
            if self.strains[name].any():
                weights = self.column.weights(self.scheme.points.source_stencils(field, place)[0])[0]
                fired.append((name, size * self.spectra(field, place, False)[0].conj(), weights))
        return fired

    def response(self, media: Sequence[Moduli], s: float) -> dict[str, Array]:
        """Return the displacement along each axis, and the pressure under "p", as (wavenumber, row, column).

        `media` are one real set of materials, or several that differ only in their imaginary parts.
        """
        rows, (nodes, halves) = self.column.layer_of, (heights / self.cosine for heights in self.column.heights)
        joined = np.array(list(map(self.column.joined_pressures, media)))
        lame, mu, bulk, rho = np.array([(m.lame, m.shear, m.bulk, m.rho) for m in media]).swapaxes(0, 1)[
            :, :, None, rows
        ]
        factors = {a: (halves if a == "z" else nodes) * s**2 * rho for a in self.motions}
        factors |= {a + a: 2 * nodes * mu for a in "xyz"} | {"xy": nodes * mu, "xz": halves * mu, "yz": halves * mu}
        energies = {
            name: own * np.eye(len(rows)) for name, own in factors.items() if own.any() and self.strains[name].any()
        }
        energies["dilatation"] = nodes[:, None] * joined * lame

        loads, gluts = np.zeros((), complex), np.zeros((), complex)
        first_column = np.eye(1 + len(media) * np.iscomplexobj(rho))[0]
        for name, sizes, weights in self._fired:
            stress = sizes[:, None, None] * np.outer(weights, first_column)
            if name == 2 * name[0]:  # a source of normal stress is a pressure in its own cells, before anything moves
                glut = _times(joined, stress / nodes[:, None])
                stress, gluts = nodes[:, None] * glut, gluts + glut / len(self.axes)
            loads = loads + self._forces(name, stress)
        unknowns = self._solved(energies, loads)
        pressure = gluts - _times(joined * bulk, self._strained("dilatation", unknowns))
        return {a: matrix @ unknowns for a, matrix in self.motions.items()} | {"p": pressure}

    def _strained(self, name: str, unknowns: Array) -> Array:
        return _applied(self.strains[name], self.factors, unknowns)

    def _forces(self, name: str, stress: Array) -> Array:
        """Return the adjoint of `_strained`."""
        return _applied(self.strains[name].swapaxes(1, 2), self.factors.conj(), stress)

    def _solved(self, energies: dict[str, Array], loads: Array) -> Array:
        """Return the unknowns, (wavenumber, unknown, column). Each energy has the weights of a strain's square."""
        stacks = ((self.strains[name], matrices[0].real) for name, matrices in energies.items())
        squares = reduce(np.add, (strain.swapaxes(1, 2)[:, None] @ (matrix @ strain) for strain, matrix in stacks))
        products = self.factors.conj()[:, :, None] * self.factors[:, None]

        def solve(forces: Array) -> Array:
            blocks = row_blocks((len(forces), *squares.shape[2:]), 1 << 19)
            return np.concatenate([np.linalg.solve(np.tensordot(products[k], squares), forces[k]) for k in blocks])

        unknowns = solve(loads)
        if self.column.stack.solid.all() and unknowns.shape[-1] == 1:
            return unknowns
        # This gives the other columns, and the digits of a fluid's inertia that the sum rounded off.
        for name, matrices in energies.items():
            loads = loads - self._forces(name, _times(matrices, self._strained(name, unknowns)))
        return unknowns + solve(loads)


def _applied(stack: Array, factors: Array, values: Array) -> Array:
    """Return a stack of matrices, summed with each wavenumber's factors, times its values (wavenumber, row, column)."""
    result = np.zeros((len(values), stack.shape[1], values.shape[2]), complex)
    for matrix, factor in zip(stack, factors.T, strict=True):
        if matrix.any():
            result += factor[:, None, None] * np.tensordot(matrix, values, (1, 1)).swapaxes(0, 1)
    return result


def _times(matrices: Array, values: Array) -> Array:
    """Return a matrix, which each set of materials has, times an array with a column for each set's step."""
    product = matrices[0].real @ values
    if np.iscomplexobj(matrices):
        product[..., 1:] += np.tensordot(values[..., 0], matrices.imag, (1, 2)).swapaxes(1, 2)
    return product
