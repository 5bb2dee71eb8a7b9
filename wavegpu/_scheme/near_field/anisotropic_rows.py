"""The response of the grid's rows in anisotropic layers, with the strains and the laws that the solver has.

Axes are numbered as the equation numbers them, so Z is the first.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._equations.anisotropic import Anisotropic
from wavegpu._equations.pseudo_acoustic import PseudoAcoustic
from wavegpu._numerics.shear_split import separable_shear_moduli
from wavegpu._scheme.near_field import dual
from wavegpu._scheme.near_field.column import Column
from wavegpu._scheme.near_field.layers import AnisotropicModuli
from wavegpu._scheme.near_field.slots import SlotSystem, SlotTerm

Z = 0


class FieldSource(NamedTuple):
    """The part of a source that acts on one field of the solver."""

    rows: Array  # its weights on the rows
    spectrum: Array  # its size at each wavenumber


@dataclass(frozen=True, eq=False)
class AnisotropicRows:
    """The solver's derivatives and interpolations on a column, for a list of horizontal wavenumbers."""

    column: Column
    slopes: Array  # of the rows: dz over each horizontal axis
    cosine: float  # of their dip. The column's lengths are across the layers, and those here are vertical
    derivative_responses: Array  # (horizontal axis, wavenumber)
    midpoint_responses: Array  # (horizontal axis, wavenumber)
    precise: bool  # whether the run is in double precision, where finite differences would show a solution's rounding

    @property
    def ones(self) -> Array:
        """A factor of 1 for each wavenumber."""
        return np.ones(self.derivative_responses.shape[1])

    def heights(self, on_half_rows: list[bool]) -> Array:
        """Return the metres that each (row, slot) stands for, from which slots lie on the half rows."""
        return np.column_stack([self.column.heights(on_half_rows=half) for half in on_half_rows]) / self.cosine

    def derivative(self, a: int, b: int) -> Iterator[tuple[Array, Array]]:
        """Yield the factors and the matrices that sum to the derivative along axis `b` of the motion along `a`."""
        if b == Z:
            yield self.ones, self.cosine * self.column.staggered_derivative(of_half_rows=a == Z)
        elif self._is_horizontal(b):
            yield 1j * self.derivative_responses[b - 1], np.eye(len(self.column.depths))
            slope = self.slopes[b - 1]
            if slope:
                d_dz = self.cosine * self.column.collocated_derivative(of_half_rows=a == Z)
                yield -slope * self.midpoint_responses[b - 1], d_dz

    def to_nodes(self, term: SlotTerm, *axes: int) -> SlotTerm:
        """Return a term that lies midway between the nodes along some axes, interpolated to the nodes."""
        response = np.prod([self.midpoint_responses[a - 1] for a in axes if self._is_horizontal(a)], axis=0)
        matrix = self.column.interpolation @ term.matrix if Z in axes else term.matrix
        return replace(term, factors=response * term.factors, matrix=matrix)

    def adjoint(self, matrix: Array, *, from_half_rows: bool) -> Array:
        """Return the adjoint of a matrix that leads to the nodes, with each row counted by its height."""
        heights = self.column.heights(on_half_rows=from_half_rows)
        return matrix.T * self.column.node_heights / np.where(heights > 0, heights, np.inf)[:, None]

    def _is_horizontal(self, axis: int) -> bool:
        """Return whether an axis is one of the grid's horizontal ones. In 2-D, y is not."""
        return Z < axis <= len(self.slopes)


def solid_response(
    rows: AnisotropicRows, equation: Anisotropic, moduli: AnisotropicModuli, s: float, sources: dict[str, FieldSource]
) -> dict[str, Array]:
    """Return the displacement along each axis, and the pressure under "p", as (dual, row, wavenumber).

    The slots are the displacements, the strains, and with a tilt the shear strains again, on the nodes.
    """
    column = rows.column
    system = _solid_system(rows, equation, moduli)
    fields = [*equation.velocities, *(equation.stress(*pair) for pair in equation.pairs)]  # of the first slots
    weights = np.zeros(system.heights.shape)
    spectra = np.zeros((system.heights.shape[1], len(rows.ones)), complex)
    for field, source in sources.items():
        slot = fields.index(field)
        weights[:, slot] = source.rows
        spectra[slot] = source.spectrum
    law = dual.from_steps(_solid_law(equation, moduli, s, column.stack.solid))[:, column.layer_of]

    refine = rows.precise or not column.stack.solid.all()
    batches = []
    for slots, stresses in system.solve(law, system.densities(weights), spectra, refine=refine):
        pressure = stresses[:, :, system.normals].sum(2, keepdims=True) / equation.ndim
        batches.append(np.concatenate([slots[:, :, : len(equation.velocity_axes)], pressure], 2))
    return _by_name(equation, batches)


def _solid_system(rows: AnisotropicRows, equation: Anisotropic, moduli: AnisotropicModuli) -> SlotSystem:
    column = rows.column
    first_strain = len(equation.velocity_axes)
    unknowns = {a: column.vertical_unknowns if a == Z else column.horizontal_unknowns for a in equation.velocity_axes}
    terms = [SlotTerm(slot, a, rows.ones, matrix) for slot, (a, matrix) in enumerate(unknowns.items())]
    for slot, pair in enumerate(equation.pairs, first_strain):
        for a, b in sorted({pair, pair[::-1]}):
            if a not in unknowns:
                continue
            for factors, matrix in rows.derivative(a, b):
                term = SlotTerm(slot, a, factors, matrix @ unknowns[a])
                terms.append(term)
                if equation.tilted and a != b:
                    terms.append(replace(rows.to_nodes(term, a, b), slot=slot + len(equation.shears)))

    on_half_rows = [a == Z for a in equation.velocity_axes] + [a == Z and b != Z for a, b in equation.pairs]
    if equation.tilted:
        on_half_rows += [False] * len(equation.shears)
    return SlotSystem(
        terms,
        rows.heights(on_half_rows),
        counts={a: matrix.shape[1] for a, matrix in unknowns.items()},
        normals=slice(first_strain, first_strain + len(equation.normals)),
        coupling=dual.from_steps(np.array([column.pressure_coupling(each) for each in moduli.along_axis])),
    )


def _solid_law(equation: Anisotropic, moduli: AnisotropicModuli, s: float, solid: Array) -> Array:
    """Return the matrices (set, layer, slot, slot). With a tilt, the stiffness is split as the solver splits it."""
    stiffness = moduli.stiffness
    first_strain = len(equation.velocity_axes)
    strain_count = len(equation.pairs)
    stiffness_slots = first_strain + np.arange(strain_count)
    if equation.tilted:  # the stiffness acts on the shear strains at the nodes
        stiffness_slots[len(equation.normals) :] += len(equation.shears)
    slot_count = stiffness_slots[-1] + 1

    law = np.zeros((*moduli.rho.shape, slot_count, slot_count), stiffness.dtype)
    law[..., range(first_strain), range(first_strain)] = s**2 * moduli.rho[..., None]
    law[..., stiffness_slots[:, None], stiffness_slots] = stiffness
    if equation.tilted:  # a part of each shear modulus stays at the staggered position
        upper = {(i, j): stiffness[..., i, j] for i, j in combinations_with_replacement(range(strain_count), 2)}
        for strain, modulus in separable_shear_moduli(upper, len(equation.normals), solid, extras=None).items():
            law[..., stiffness_slots[strain], stiffness_slots[strain]] -= modulus
            law[..., first_strain + strain, first_strain + strain] = modulus
    return law


def elliptic_response(
    rows: AnisotropicRows,
    equation: PseudoAcoustic,
    moduli: AnisotropicModuli,
    s: float,
    sources: dict[str, FieldSource],
    *,
    mirrored: bool,
) -> dict[str, Array]:
    """Return the displacement along each axis, and the pressure under "p", as (dual, row, wavenumber).

    The waves are pseudo-acoustic, without their second pressure, and the grid's walls may be `mirrored`. The unknown
    is the pressure. The slots are its gradient, the pressure, and the gradient's part across the axis of symmetry.
    """
    column = rows.column
    pressure_slot = equation.ndim
    vector_on_half_rows = [a == Z for a in range(equation.ndim)]
    heights = rows.heights([*vector_on_half_rows, False, *vector_on_half_rows])
    if mirrored and column.stack.ends[0] == "free":  # the horizontal motion vanishes on that surface
        heights[0] = np.where([*vector_on_half_rows, True, *vector_on_half_rows], heights[0], 0)

    law = dual.from_steps(_elliptic_law(equation.ndim, moduli, s))[:, column.layer_of]
    system = SlotSystem(
        _elliptic_terms(rows, equation, moduli),
        heights,
        counts={0: column.pressure_unknowns.shape[1]},
        normals=slice(0, 0),
        coupling=dual.constant(np.eye(len(heights)), len(law)),
    )
    ((field, source),) = sources.items()
    weights = np.zeros(heights.shape)
    weights[:, [*equation.velocities, "p"].index(field)] = source.rows
    imposed = dual.product(law, system.densities(weights))
    batches = [
        np.concatenate([flux[:, :, :pressure_slot], slots[:, :, [pressure_slot]]], 2)
        for slots, flux in system.solve(law, imposed, source.spectrum[None], refine=rows.precise)
    ]
    return _by_name(equation, batches)


def _elliptic_terms(rows: AnisotropicRows, equation: PseudoAcoustic, moduli: AnisotropicModuli) -> list[SlotTerm]:
    """Return the terms of the pressure's gradient, of the pressure, and of the gradient across the axis of symmetry."""
    column, ndim = rows.column, equation.ndim
    pressures = column.pressure_unknowns
    axis = moduli.axis[column.layer_of].T[..., None]  # (component, row, 1)
    first_across = ndim + 1
    gradient = [  # minus the adjoint of the divergence
        SlotTerm(a, 0, -factors.conj(), rows.adjoint(matrix, from_half_rows=a == Z) @ pressures)
        for a in range(ndim)
        for factors, matrix in rows.derivative(a, a)
    ]
    terms = [*gradient, SlotTerm(ndim, 0, rows.ones, pressures)]
    for term in gradient:
        if not equation.tilted:
            terms.append(replace(term, slot=first_across + term.slot, matrix=(1 - axis[term.slot] ** 2) * term.matrix))
            continue
        # The part along the axis is taken on the nodes, interpolated back, and subtracted.
        terms.append(replace(term, slot=first_across + term.slot))
        on_nodes = rows.to_nodes(term, term.slot)
        for a in range(ndim):
            factors = on_nodes.factors
            matrix = -axis[a] * axis[term.slot] * on_nodes.matrix
            if a == Z:
                matrix = rows.adjoint(column.interpolation, from_half_rows=True) @ matrix
            else:
                factors = factors * rows.midpoint_responses[a - 1]
            terms.append(SlotTerm(first_across + a, 0, factors, matrix))
    return terms


def _elliptic_law(ndim: int, moduli: AnisotropicModuli, s: float) -> Array:
    """Return the matrices (set, layer, slot, slot) of elliptic waves."""
    law = np.zeros((*moduli.rho.shape, 2 * ndim + 1, 2 * ndim + 1), moduli.rho.dtype)
    mobility = 1 / (s**2 * moduli.rho)
    law[..., ndim, ndim] = 1 / moduli.stiffness[..., 0, 0]
    for a in range(ndim):
        across = ndim + 1 + a
        law[..., a, a] = mobility
        law[..., across, across] = moduli.excess**2 * mobility
        law[..., a, across] = law[..., across, a] = moduli.excess * mobility
    return law


def _by_name(equation: Anisotropic | PseudoAcoustic, batches: list[Array]) -> dict[str, Array]:
    """Return the displacements and the pressure by name, from batches (dual, row, name, wavenumber)."""
    names = [*(equation.axes[a] for a in equation.velocity_axes), "p"]
    return dict(zip(names, np.moveaxis(np.concatenate(batches, axis=-1), 2, 0), strict=True))
