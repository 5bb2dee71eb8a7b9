"""The grid's rows as a quadratic energy, which is solved for one horizontal wavenumber at a time.

A slot is a field or one of its derivatives, on the rows where that lies. A law gives each slot's stress from the slots
of the same row. Laws and results are the dual arrays of `dual.py`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, product
from typing import NamedTuple

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._numerics.arrays import row_blocks
from wavegpu._scheme.near_field import dual

ENTRIES_PER_BATCH = 1 << 19  # in the systems of all the wavenumbers that are solved at once, which bounds the memory


@dataclass(frozen=True, eq=False)
class SlotTerm:
    """One term of a slot: a factor for each wavenumber, times a matrix (row, unknown), times a component's unknowns."""

    slot: int
    component: int
    factors: Array
    matrix: Array


class _StiffnessBlock(NamedTuple):
    """The block of the system that couples two components, as a sum of matrices with factors."""

    row_component: int
    column_component: int
    factors: Array  # (wavenumber, pair of terms)
    matrices: Array  # (pair of terms, unknown, unknown)


class SlotSystem:
    """The linear system that a set of slots and their law make.

    Args:
        terms: what the slots are the sums of.
        heights: the metres that each (row, slot) stands for.
        counts: the number of unknowns of each component.
        normals: the slots whose stresses are coupled between rows, as the pressures of fluids are.
        coupling: the dual matrix (row, row) that couples them.
    """

    def __init__(
        self, terms: Sequence[SlotTerm], heights: Array, counts: Mapping[int, int], normals: slice, coupling: Array
    ) -> None:
        self.terms = terms
        self.heights = heights
        self.normals = normals
        self.coupling = coupling
        self.spans: dict[int, slice] = {}  # of each component among the unknowns
        self.size = 0
        for component, count in counts.items():
            self.spans[component] = slice(self.size, self.size + count)
            self.size += count

    def densities(self, weights: Array) -> Array:
        """Return a source's weights, (row, slot), per metre, as (dual, row, slot, 1)."""
        per_metre = np.divide(weights, self.heights, out=np.zeros(weights.shape), where=self.heights > 0)
        return self._couple(dual.constant(per_metre[..., None], len(self.coupling)))

    def solve(self, law: Array, imposed: Array, spectra: Array, *, refine: bool) -> Iterator[tuple[Array, Array]]:
        """Yield the slots, and the source's stresses less the law's, for one batch of wavenumbers after another.

        Both are (dual, row, slot, wavenumber). The source's stresses are `imposed`, (dual, row, slot, 1), times
        `spectra`, (slot, wavenumber). To `refine` the solution doubles its cost, and brings back the digits of the
        inertia that the stiffness rounds off.
        """
        blocks = list(self._stiffness_blocks(law[0]))
        complex_law = law.astype(complex)
        for batch in row_blocks((spectra.shape[1], self.size, self.size), ENTRIES_PER_BATCH):
            system = self._assemble(blocks, batch)
            stresses = imposed * spectra[:, batch]
            solution = np.linalg.solve(system, self._forces(stresses[:1], batch).T).T[0]
            unknowns = dual.constant(solution, len(law))
            slots = self._slots(unknowns, batch)
            unbalanced = stresses - self._couple(dual.product(complex_law, slots))
            if refine or len(law) > 1:  # the same step gives the derivatives
                correction = np.linalg.solve(system, self._forces(unbalanced, batch).T).T
                slots = self._slots(unknowns + correction, batch)
                unbalanced = stresses - self._couple(dual.product(complex_law, slots))
            yield slots, unbalanced

    def _stiffness_blocks(self, law: Array) -> Iterator[_StiffnessBlock]:
        """Yield the blocks of the system on and above its diagonal, for a law (row, slot, slot)."""
        for a, b in combinations_with_replacement(self.spans, 2):
            factors, matrices = [], []
            for left, right in product(self.terms, repeat=2):
                if (left.component, right.component) != (a, b) or not law[:, left.slot, right.slot].any():
                    continue
                stress = law[:, left.slot, right.slot, None] * right.matrix
                if self.normals.start <= left.slot < self.normals.stop:
                    stress = self.coupling[0] @ stress
                factors.append(left.factors.conj() * right.factors)
                matrices.append(left.matrix.T @ (self.heights[:, left.slot, None] * stress))
            if matrices:
                yield _StiffnessBlock(a, b, np.transpose(factors), np.array(matrices))

    def _assemble(self, blocks: Sequence[_StiffnessBlock], batch: slice) -> Array:
        """Return the Hermitian systems of a batch of wavenumbers, as (wavenumber, unknown, unknown)."""
        system = np.zeros((batch.stop - batch.start, self.size, self.size), complex)
        for block in blocks:
            factors = block.factors[batch]
            entries = np.tensordot(factors.real, block.matrices, 1) + 1j * np.tensordot(factors.imag, block.matrices, 1)
            rows, columns = self.spans[block.row_component], self.spans[block.column_component]
            system[:, columns, rows] = entries.conj().swapaxes(1, 2)
            system[:, rows, columns] = entries
        return system

    def _couple(self, stresses: Array) -> Array:
        """Couple the normal stresses in place, and return all stresses, as (dual, row, slot, wavenumber)."""
        normal = stresses[:, :, self.normals]
        normal[:] = dual.product(self.coupling, normal.reshape(*normal.shape[:2], -1)).reshape(normal.shape)
        return stresses

    def _slots(self, unknowns: Array, batch: slice) -> Array:
        """Return the slots, (dual, row, slot, wavenumber), from the unknowns, (dual, unknown, wavenumber)."""
        slots = np.zeros((len(unknowns), *self.heights.shape, unknowns.shape[-1]), complex)
        for term in self.terms:
            slots[:, :, term.slot] += term.factors[batch] * (term.matrix @ unknowns[:, self.spans[term.component]])
        return slots

    def _forces(self, stresses: Array, batch: slice) -> Array:
        """Return the forces on the unknowns. This is the adjoint of `_slots`, with each row counted by its height."""
        forces = np.zeros((len(stresses), self.size, stresses.shape[-1]), complex)
        for term in self.terms:
            transposed = term.matrix.T * self.heights[:, term.slot]
            span = self.spans[term.component]
            forces[:, span] += term.factors[batch].conj() * (transposed @ stresses[:, :, term.slot])
        return forces
