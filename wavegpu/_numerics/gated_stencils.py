"""Stencils along one axis as sums of local terms, which fade out one by one where the cells hold less matter.

A stencil is a two-point difference or mean, plus terms that lift it to its full order. A lift of order m spans m + 1
cells, and has the form E^T c E for the m-th difference E. So it neither strains a linear motion nor makes a force of a
uniform stress, and may be scaled by any gate. Its gate is the least share of matter in its cells, and that of the
two-point term is its own cell's share. What an SBP boundary operator adds to these is one more set of terms, with one
gate for all its rows.

Matrices here are weighted, as those of `sbp` are: they give a cell's value times its norm and its share.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.types import Array
from wavegpu._numerics import sbp

REACH = 8  # no stencil has a sample that is more cells away than this
TAPS = np.arange(-REACH, REACH + 1)
LONGEST = 48  # the cells of a line that stands for any longer one
_MOVED = len(sbp.NODE_MOVES)


class Operation(Enum):
    """What a stencil does. The first two work on the differences between its samples."""

    DERIVATIVE = auto()
    UNSTAGGERED_DERIVATIVE = auto()
    INTERPOLATION = auto()
    FLOODED_WALL = auto()  # the swelling of a fluid as the solid in its cells moves. It has no terms to gate


class _Term(NamedTuple):
    """The matrix outer(outputs, inputs), and the cells on which its gate depends.

    Its "parts" are what is averaged into the outputs: the differences between samples, or the samples themselves.
    """

    outputs: Array
    inputs: Array
    cells: range
    parts: range
    mean: Array | None = None  # for a two-point term, which has one cell and one part: each part's weight in that cell


@dataclass(frozen=True, eq=False)
class RowTerms:
    """The terms that make up one row of a stencil's matrix, or of its transpose."""

    row: int
    terms: list[_Term]
    weights: Array  # (term, tap): what each adds to the row if its gate is 1
    # A mean weighs its parts by their shares. None counts more than so many times its own, so no sliver rings fast.
    leverage: float

    @cached_property
    def span(self) -> Array:
        """The offsets from the row of the cells and the parts on which the gates depend."""
        spans = [span for term in self.terms for span in (term.cells, term.parts)]
        first, end = min(span.start for span in spans), max(span.stop for span in spans)
        return np.arange(max(first - 1, 0), end + 1) - self.row

    def gates(self, of_cells: Array, of_parts: Array) -> Array:
        """Return the gates, (term, line), given the shares of matter in the `span` of some lines, as (offset, line)."""
        first = self.row + int(self.span[0])
        gates = np.empty((len(self.terms), of_cells.shape[1]))
        for gate, term in zip(gates, self.terms, strict=True):
            cells = of_cells[term.cells.start - first : term.cells.stop - first]
            parts = of_parts[term.parts.start - first : term.parts.stop - first]
            if term.mean is None:
                gate[:] = np.minimum(cells.min(axis=0), parts.min(axis=0))
            else:
                mean = term.mean[first : first + len(of_parts)] @ of_parts[: len(term.mean) - first]
                gate[:] = parts[0] * np.minimum(cells[0] / np.maximum(mean, 1e-30), self.leverage)
        return gates


@dataclass(frozen=True)
class GatedStencil:
    """One stencil on a line of so many cells. An end is "open", or is a "free" or "rigid" SBP boundary."""

    operation: Operation
    to_half: bool  # whether its outputs lie between the nodes
    pairs: tuple[float, ...]  # the interior weights, nearest pair first
    ends: tuple[str, str]
    cells: int

    @property
    def from_half(self) -> bool:
        """Whether its inputs lie between the nodes."""
        return self.to_half == (self.operation is Operation.UNSTAGGERED_DERIVATIVE)

    @property
    def parts_on_half(self) -> bool:
        """Whether the parts of its terms lie between the nodes."""
        return self.from_half == (self.operation is Operation.INTERPOLATION)

    def rows_for(self, indices: Array, size: int) -> Array:
        """Return the rows that stand for those at `indices` of a line with the same ends and `size` nodes."""
        middle = self.cells // 2
        from_the_end = indices - (size - 1 - self.cells)
        rows = np.where((from_the_end > middle) & (self.ends[1] != "open"), from_the_end, middle)
        return np.where((indices < middle) & (self.ends[0] != "open"), indices, np.minimum(rows, self.cells))

    @cached_method(4 * LONGEST)
    def row(self, row: int, transposed: bool) -> RowTerms:
        """Return the terms of one row. An unused half row after the last node has none."""
        terms, weights = [], []
        for term in self._terms:
            factors, samples = (term.inputs, term.outputs) if transposed else (term.outputs, term.inputs)
            if row < len(factors) and factors[row]:
                terms.append(term)
                weights.append(factors[row] * np.pad(samples, (REACH, REACH + 1))[row + REACH + TAPS])
        return RowTerms(
            row, terms, np.reshape(weights, (-1, len(TAPS))), 2 if self.operation is Operation.INTERPOLATION else 1
        )

    @cached_property
    def _line(self) -> sbp.SbpOperators:
        return sbp.finite_difference_layer(self.cells, *(end != "open" for end in self.ends))

    def _positions(self, half: bool) -> Array:
        return self._line.halves if half else self._line.nodes

    def _cell_edges(self, half: bool) -> Array:
        """Return where the cells of the nodes, or of the half points, begin and end."""
        edges = cell_edges(self._line, half)
        between = self._positions(not half)
        regular = slice(_MOVED + 1, len(edges) - _MOVED - 1)  # there the norms are 1, but for their fit's error
        edges[regular] = between[regular] if half else between[regular.start - 1 : regular.stop - 1]
        return edges

    @cached_property
    def _two_point_terms(self) -> list[_Term]:
        """The terms that average the parts over each cell. That is exact for a linear motion and a uniform stress."""
        positions = self._positions(self.from_half)
        parts = np.eye(len(positions))
        bounds, first_part = self._cell_edges(self.from_half), 0
        if self.operation is not Operation.INTERPOLATION:
            parts = np.diff(parts, axis=0) / np.diff(positions)[:, None]
            bounds, first_part = positions, int(self.from_half)
        bounds = np.r_[-np.inf, bounds[1:-1], np.inf]
        edges = self._cell_edges(self.to_half)
        overlaps = np.minimum(edges[1:, None], bounds[1:]) - np.maximum(edges[:-1, None], bounds[:-1])
        overlaps = np.where(overlaps > 1e-9, overlaps, 0)
        means = np.pad(overlaps / overlaps.sum(axis=1, keepdims=True), [(0, 0), (first_part, 0)])
        norms = self._line.Q if self.to_half else self._line.P
        unit = np.eye(len(norms)) * norms
        return [
            _Term(unit[i] * means[i, k], parts[k - first_part], range(i, i + 1), range(k, k + 1), means[i])
            for i, k in np.argwhere(means).tolist()
        ]

    @cached_property
    def _lift_coefficients(self) -> Array:
        """The interior stencil over the two-point one, as a polynomial in the negative second difference."""
        kh = np.linspace(0.1, 3, 64)
        distances = np.arange(len(self.pairs)) + (1 if self.operation is Operation.UNSTAGGERED_DERIVATIVE else 0.5)
        if self.operation is Operation.INTERPOLATION:
            ratio = 2 * np.cos(np.outer(kh, distances)) @ self.pairs / np.cos(kh / 2)
        else:
            ratio = 2 * distances[0] * np.sin(np.outer(kh, distances)) @ self.pairs / np.sin(distances[0] * kh)
        return np.polynomial.polynomial.polyfit(4 * np.sin(kh / 2) ** 2, ratio, len(self.pairs) - 1)

    @cached_property
    def _terms(self) -> list[_Term]:
        gain, *lifts = self._lift_coefficients
        two_point = self._two_point_terms
        plain = _sum_of(two_point)
        terms = [term._replace(outputs=gain * term.outputs) for term in two_point]
        count = len(plain)
        parts_of = [[term.parts.start for term in two_point if term.cells.start == cell] for cell in range(count)]
        for order, coefficient in enumerate(lifts, 1):
            for first in range(_MOVED, count - _MOVED - order):
                cells = range(first, first + order + 1)
                difference = np.zeros(count)
                difference[cells] = [(-1) ** k * math.comb(order, k) for k in range(order + 1)]
                parts = range(parts_of[first][0], parts_of[cells[-1]][-1] + 1)
                terms.append(_Term(coefficient * difference, difference @ plain, cells, parts))
        terms += self._held_ends(plain.shape)
        return terms + self._boundary_terms(_sum_of(terms))

    def _held_ends(self, shape: tuple[int, ...]) -> list[_Term]:
        """Return the terms that strain the node on a rigid end by the motion beside it."""
        if self.operation is not Operation.DERIVATIVE or self.to_half:
            return []
        outputs, inputs = map(np.eye, shape)
        ends = ((0, 0, 1), (shape[0] - 1, -1, -1))
        return [
            _Term(sign * outputs[row], inputs[sample], range(row, row + 1), range(row, row + 1))
            for end, (row, sample, sign) in zip(self.ends, ends, strict=True)
            if end == "rigid"
        ]

    def _boundary_terms(self, of_other_terms: Array) -> list[_Term]:
        """Return what the SBP boundary operators have beyond the other terms."""
        count = len(of_other_terms)
        closed = [end != "open" for end in self.ends]
        spans = [range(sbp.BOUNDARY_ROWS), range(count - sbp.BOUNDARY_ROWS, count)]
        if all(closed) and count < 2 * sbp.BOUNDARY_ROWS:
            spans, closed = [range(count)], [True]
        part_count = len(self._positions(self.parts_on_half))
        remainder, unit = self._sbp_matrix - of_other_terms, np.eye(count)
        return [
            _Term(unit[row], remainder[row], rows, range(rows.start, min(rows.stop, part_count)))
            for rows, is_closed in zip(spans, closed, strict=True)
            for row in rows
            if is_closed
        ]

    @property
    def _sbp_matrix(self) -> Array:
        line = self._line
        if self.operation is Operation.UNSTAGGERED_DERIVATIVE:
            return np.asarray((line.H if self.to_half else line.N).toarray())
        if self.operation is Operation.INTERPOLATION:
            return np.asarray((line.M.T if self.to_half else line.M).toarray())
        if self.to_half:
            return np.asarray(line.S.toarray())
        matrix = np.asarray(-line.S.T.toarray())
        matrix[0] -= (self.ends[0] == "free") * line.ends[0]
        matrix[-1] += (self.ends[1] == "free") * line.ends[1]
        return matrix


def cell_edges(line: sbp.SbpOperators, half: bool) -> Array:
    """Return where the cells of a line's nodes, or of its half points, begin and end. Their lengths are its norms."""
    is_closed = line.on_surface is None or line.on_surface[0]
    return (0.0 if half or is_closed else -0.5) + np.r_[0, np.cumsum(line.Q if half else line.P)]


def _sum_of(terms: list[_Term]) -> Array:
    return np.transpose([term.outputs for term in terms]) @ np.array([term.inputs for term in terms])
