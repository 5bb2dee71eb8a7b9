"""The response of the grid's rows in anisotropic layers, with the strains and the laws that the solver has."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._equations.anisotropic import Anisotropic, separable_shear_moduli
from wavegpu._equations.pseudo_acoustic import PseudoAcoustic
from wavegpu._scheme.near_field import dual
from wavegpu._scheme.near_field.column import Column
from wavegpu._scheme.near_field.layers import AnisotropicModuli
from wavegpu._scheme.near_field.slots import Slots, SlotTerm

Fired = dict[str, tuple[Array, Array]]  # for each field of the solver: a source's weights on the rows, and its spectrum


@dataclass(frozen=True, eq=False)
class Rows:
    """`derivatives` and `midpoints` are the responses of those stencils, as (horizontal axis, wavenumber)."""

    column: Column
    slopes: Array
    cosine: float  # the column's lengths are across the layers, and those here are vertical
    derivatives: Array
    midpoints: Array
    precise: bool  # whether the run is in double precision, where finite differences would show a solution's rounding

    def heights(self, on_half_rows: list[bool]) -> Array:
        return np.column_stack([self.column.heights[half] for half in on_half_rows]) / self.cosine

    def derivative(self, a: int, b: int) -> Iterator[tuple[Array, Array]]:
        """Yield the factors and the matrices that sum to the derivative along axis `b` of the motion along `a`."""
        if b == 0:
            yield (
                np.ones(self.derivatives.shape[1]),
                self.cosine * (self.column.to_halves if a else self.column.to_nodes),
            )
        elif b <= len(self.slopes):
            yield 1j * self.derivatives[b - 1], np.eye(len(self.column.depths))
            if slope := self.slopes[b - 1]:
                yield -slope * self.midpoints[b - 1], self.cosine * self.column.on_same_rows[a == 0]

    def to_nodes(self, term: SlotTerm, *axes: int) -> SlotTerm:
        """Return a term that lies midway between the nodes along some axes, interpolated to the nodes."""
        across = np.prod([self.midpoints[a - 1] for a in axes if 0 < a <= len(self.slopes)], axis=0)
        matrix = self.column.midway @ term.matrix if 0 in axes else term.matrix
        return replace(term, factors=across * term.factors, matrix=matrix)

    def transposed(self, matrix: Array, from_half_rows: bool) -> Array:
        """Return the adjoint of a matrix that leads to the nodes, with each row counted by its height."""
        heights = self.column.heights[from_half_rows]
        return matrix.T * self.column.heights[0] / np.where(heights > 0, heights, np.inf)[:, None]


def solid_response(
    rows: Rows, equation: Anisotropic, moduli: AnisotropicModuli, s: float, fired: Fired
) -> dict[str, Array]:
    """Return the displacement along each axis, and the pressure under "p", as (dual, row, wavenumber).

    The slots are the displacements, the strains, and with a tilt the shear strains again, on the nodes.
    """
    column, first_strain, ones = rows.column, len(equation.velocity_axes), np.ones(rows.derivatives.shape[1])
    unknowns = {a: column.horizontal_unknowns if a else column.vertical_unknowns for a in equation.velocity_axes}
    terms = [SlotTerm(slot, a, ones, matrix) for slot, (a, matrix) in enumerate(unknowns.items())]
    for slot, pair in enumerate(equation.pairs, first_strain):
        for a, b in (order for order in sorted({pair, pair[::-1]}) if order[0] in unknowns):
            for factors, matrix in rows.derivative(a, b):
                terms.append(SlotTerm(slot, a, factors, matrix @ unknowns[a]))
                if equation.tilted and a != b:
                    terms.append(replace(rows.to_nodes(terms[-1], a, b), slot=slot + len(equation.shears)))
    on_half_rows = [a == 0 for a in equation.velocity_axes] + [a == 0 < b for a, b in equation.pairs]
    heights = rows.heights(on_half_rows + [False] * len(equation.shears) * equation.tilted)
    normals = slice(first_strain, first_strain + len(equation.normals))
    joined = dual.from_steps(np.array(list(map(column.joined_pressures, moduli.along_axis))))
    slots = Slots(terms, heights, {a: matrix.shape[1] for a, matrix in unknowns.items()}, normals, joined)

    fields = [*equation.velocities, *(equation.stress(*pair) for pair in equation.pairs)]
    weights, spectra = np.zeros(heights.shape), np.zeros((heights.shape[1], len(ones)), complex)
    for field, (on_rows, spectrum) in fired.items():
        weights[:, fields.index(field)], spectra[fields.index(field)] = on_rows, spectrum
    law = dual.from_steps(_solid_law(equation, moduli, s, column.stack.solid))[:, column.layer_of]
    refine = rows.precise or not column.stack.solid.all()
    results = [
        np.concatenate([values[:, :, :first_strain], stresses[:, :, normals].sum(2, keepdims=True) / equation.ndim], 2)
        for values, stresses in slots.solved(law, slots.densities(weights), spectra, refine)
    ]
    return _by_name(equation, results)


def _solid_law(equation: Anisotropic, moduli: AnisotropicModuli, s: float, solid: Array) -> Array:
    """Return the matrices (set, layer, slot, slot). With a tilt, the stiffness is split as the solver splits it."""
    stiffness, first_strain, strains = moduli.stiffness, len(equation.velocity_axes), np.arange(len(equation.pairs))
    on_nodes = first_strain + strains + (strains >= len(equation.normals)) * len(equation.shears) * equation.tilted
    law = np.zeros((*moduli.rho.shape, on_nodes[-1] + 1, on_nodes[-1] + 1), stiffness.dtype)
    law[..., range(first_strain), range(first_strain)] = s**2 * moduli.rho[..., None]
    law[..., on_nodes[:, None], on_nodes] = stiffness
    if equation.tilted:
        upper = {(i, j): stiffness[..., i, j] for i, j in combinations_with_replacement(range(len(strains)), 2)}
        for strain, modulus in separable_shear_moduli(upper, len(equation.normals), solid).items():
            law[..., on_nodes[strain], on_nodes[strain]] -= modulus
            law[..., first_strain + strain, first_strain + strain] = modulus
    return law


def elliptic_response(
    rows: Rows, equation: PseudoAcoustic, moduli: AnisotropicModuli, s: float, fired: Fired, mirrored: bool
) -> dict[str, Array]:
    """Return the same for pseudo-acoustic waves without their second pressure. Walls may be `mirrored`.

    The unknown is the pressure. The slots are its gradient, the pressure, and the gradient's part across the axis.
    """
    column, ndim, ones = rows.column, equation.ndim, np.ones(rows.derivatives.shape[1])
    pressures, axis = column.pressure_unknowns, moduli.axis[column.layer_of].T[..., None]
    gradient = [
        SlotTerm(a, 0, -factors.conj(), rows.transposed(matrix, a == 0) @ pressures)
        for a in range(ndim)
        for factors, matrix in rows.derivative(a, a)
    ]
    terms = [*gradient, SlotTerm(ndim, 0, ones, pressures)]
    for term in gradient:
        across = 1 if equation.tilted else 1 - axis[term.slot] ** 2
        terms.append(replace(term, slot=ndim + 1 + term.slot, matrix=across * term.matrix))
        for a in range(ndim) if equation.tilted else ():
            on_nodes = rows.to_nodes(term, term.slot)
            matrix = -axis[a] * axis[term.slot] * on_nodes.matrix
            factors = on_nodes.factors * (rows.midpoints[a - 1] if a else 1)
            terms.append(
                SlotTerm(ndim + 1 + a, 0, factors, matrix if a else rows.transposed(column.midway, True) @ matrix)
            )
    vector = [a == 0 for a in range(ndim)]
    heights = rows.heights([*vector, False, *vector])
    heights[0] *= np.array([*vector, True, *vector]) | (not mirrored or column.stack.ends[0] != "free")

    law, mobility = np.zeros((*moduli.rho.shape, 2 * ndim + 1, 2 * ndim + 1), moduli.rho.dtype), 1 / (s**2 * moduli.rho)
    law[..., ndim, ndim] = 1 / moduli.stiffness[..., 0, 0]
    for a, b in enumerate(range(ndim + 1, 2 * ndim + 1)):
        law[..., a, a], law[..., b, b] = mobility, moduli.excess**2 * mobility
        law[..., a, b] = law[..., b, a] = moduli.excess * mobility
    law = dual.from_steps(law)[:, column.layer_of]
    slots = Slots(terms, heights, {0: pressures.shape[1]}, slice(0, 0), dual.constant(np.eye(len(heights)), len(law)))

    ((field, (on_rows, spectrum)),) = fired.items()
    weights = np.outer(on_rows, np.eye(heights.shape[1])[[*equation.velocities, "p"].index(field)])
    solved = slots.solved(law, dual.product(law, slots.densities(weights)), spectrum[None], rows.precise)
    return _by_name(equation, [np.concatenate([flux[:, :, :ndim], values[:, :, [ndim]]], 2) for values, flux in solved])


def _by_name(equation: Anisotropic | PseudoAcoustic, results: list[Array]) -> dict[str, Array]:
    """Return the displacements and the pressure, which are the slots of some results for runs of wavenumbers."""
    names = [*(equation.axes[a] for a in equation.velocity_axes), "p"]
    return dict(zip(names, np.moveaxis(np.concatenate(results, axis=-1), 2, 0), strict=True))
