"""The grid's rows as a quadratic energy, which is solved for one horizontal wavenumber at a time.

A slot is a field or one of its derivatives, on the rows where that lies. A law gives each slot's stress from the slots
of the same row. Laws and results are the dual arrays of `dual.py`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._numerics.arrays import row_blocks
from wavegpu._scheme.near_field import dual


@dataclass(frozen=True, eq=False)
class SlotTerm:
    """A slot gains a factor for each wavenumber, times a matrix (row, unknown), times one component's unknowns."""

    slot: int
    component: int
    factors: Array
    matrix: Array


class Slots:
    """`heights` are the metres that each (row, slot) stands for, and `counts` are the unknowns of each component.

    The stresses of the slots in `normals` are joined, as the pressures of fluids are, by a dual matrix (row, row).
    """

    def __init__(
        self, terms: Sequence[SlotTerm], heights: Array, counts: Mapping[int, int], normals: slice, joined: Array
    ) -> None:
        self.terms, self.heights, self.normals, self.joined = terms, heights, normals, joined
        ends = np.cumsum([0, *counts.values()]).tolist()
        self.spans, self.size = dict(zip(counts, map(slice, ends, ends[1:]), strict=True)), ends[-1]

    def densities(self, weights: Array) -> Array:
        """Return a source's weights, (row, slot), per metre, as (dual, row, slot, 1)."""
        per_metre = np.divide(weights, self.heights, out=np.zeros(weights.shape), where=self.heights > 0)
        return self._joined(dual.constant(per_metre[..., None], len(self.joined)))

    def solved(self, law: Array, imposed: Array, spectra: Array, refine: bool) -> Iterator[tuple[Array, Array]]:
        """Yield the slots, and the source's stresses less the law's, as (dual, row, slot, some wavenumbers).

        The source's stresses are `imposed`, (dual, row, slot, 1), times `spectra`, (slot, wavenumber). To `refine` the
        solution doubles its cost, and brings back the digits of the inertia that the stiffness rounds off.
        """
        blocks, complex_law = list(self._stiffness_blocks(law[0])), law.astype(complex)
        for k in row_blocks((spectra.shape[1], self.size, self.size), 1 << 19):
            system = np.zeros((k.stop - k.start, self.size, self.size), complex)
            for a, b, factors, squares in blocks:
                block = np.tensordot(factors[k].real, squares, 1) + 1j * np.tensordot(factors[k].imag, squares, 1)
                system[:, self.spans[b], self.spans[a]] = block.conj().swapaxes(1, 2)
                system[:, self.spans[a], self.spans[b]] = block
            stresses = imposed * spectra[:, k]
            unknowns = dual.constant(np.linalg.solve(system, self._forces(stresses[:1], k).T).T[0], len(law))
            slots = self._slots(unknowns, k)
            unbalanced = stresses - self._joined(dual.product(complex_law, slots))
            if refine or len(law) > 1:  # the same step gives the derivatives
                slots = self._slots(unknowns + np.linalg.solve(system, self._forces(unbalanced, k).T).T, k)
                unbalanced = stresses - self._joined(dual.product(complex_law, slots))
            yield slots, unbalanced

    def _stiffness_blocks(self, law: Array) -> Iterator[tuple[int, int, Array, Array]]:
        """Yield two components, and the factors (wavenumber, pair of terms) of the matrices that sum to their block."""
        for a, b in combinations_with_replacement(self.spans, 2):
            factors, squares = [], []
            for left, right in product(self.terms, repeat=2):
                if (left.component, right.component) == (a, b) and law[:, left.slot, right.slot].any():
                    stress = law[:, left.slot, right.slot, None] * right.matrix
                    stress = self.joined[0] @ stress if self.normals.start <= left.slot < self.normals.stop else stress
                    factors.append(left.factors.conj() * right.factors)
                    squares.append(left.matrix.T @ (self.heights[:, left.slot, None] * stress))
            if squares:
                yield a, b, np.transpose(factors), np.array(squares)

    def _joined(self, stresses: Array) -> Array:
        """Join the normal stresses in place, and return all, as (dual, row, slot, wavenumber)."""
        normal = stresses[:, :, self.normals]
        normal[:] = dual.product(self.joined, normal.reshape(*normal.shape[:2], -1)).reshape(normal.shape)
        return stresses

    def _slots(self, unknowns: Array, k: slice) -> Array:
        """Return the slots, (dual, row, slot, wavenumber), from the unknowns, (dual, unknown, wavenumber)."""
        slots = np.zeros((len(unknowns), *self.heights.shape, unknowns.shape[-1]), complex)
        for term in self.terms:
            slots[:, :, term.slot] += term.factors[k] * (term.matrix @ unknowns[:, self.spans[term.component]])
        return slots

    def _forces(self, stresses: Array, k: slice) -> Array:
        """Return the adjoint of `_slots`, in which each row counts by its height."""
        forces = np.zeros((len(stresses), self.size, stresses.shape[-1]), complex)
        for term in self.terms:
            transposed = term.matrix.T * self.heights[:, term.slot]
            forces[:, self.spans[term.component]] += term.factors[k].conj() * (transposed @ stresses[:, :, term.slot])
        return forces
