"""The terms' coefficients in the cells of the solver's grid, and the weights of the scheme's symmetry."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse

from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.traced import is_traced, plain
from wavegpu._basics.types import Array
from wavegpu._equations.born_hooks import GRADIENT, STRAIN
from wavegpu._equations.law import Coefficient
from wavegpu._grid.axis import Axis
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._medium.medium import Medium
from wavegpu._numerics.arrays import apply_along, row_blocks
from wavegpu._numerics.boxes import Box, box_of, shape_of, with_span
from wavegpu._scheme.scheme import Scheme


class Rows:
    """A box of a few rows. To a coefficient it is the `Materials`. The scheme's medium may be traced, or a part."""

    def __init__(self, scheme: Scheme, box: Box) -> None:
        self.scheme, self.box, self.laws = scheme, box, scheme.equation.materials
        self.indices = np.ix_(*(np.arange(span.start, span.stop) for span in box))

    @cached_method(2)
    def _part(self, medium: BlockMedium) -> Medium:
        return medium[(self.scheme.block.axes[0].model_node(np.arange(self.box[0].start, self.box[0].stop + 1)),)]

    @cached_method(64)
    def _on_nodes(self, name: str) -> Array:
        medium = self._part(self.scheme.materials.medium_for(name))
        return np.broadcast_to(self.laws[name](medium), medium.vp.shape)

    @cached_method(64)
    def material(self, name: str, *axes: int) -> Array:
        axes = axes if self.scheme.equation.derivative_kind == "staggered" else ()
        values = self._on_nodes(name)
        values = (values[:-1] + values[1:]) / 2 if 0 in axes else values[:-1]
        for a, axis in enumerate(self.scheme.block.axes[1:], 1):
            values = apply_along(padding(axis, self.box[a], self.scheme.medium.nodes[a], a in axes), values, a)
        return values


def padding(axis: Axis, cells: range, nodes: range, half: bool = False) -> scipy.sparse.csr_array:
    """From some nodes of an axis to cells of it, or to midway between those."""
    taken = axis.model_node(np.arange(cells.start, cells.stop)[:, None] + np.arange(1 + half)) - nodes.start
    entries = (np.full(taken.size, 1 / (1 + half)), taken.ravel(), (1 + half) * np.arange(len(cells) + 1))
    return scipy.sparse.csr_array(entries, (len(cells), len(nodes)))


def rows_in(scheme: Scheme, cells: Box) -> Iterator[Rows]:
    return (Rows(scheme, with_span(cells, 0, cells[0][rows])) for rows in row_blocks(shape_of(cells)))


def in_cells(scheme: Scheme, coefficient: Coefficient, cells: Box) -> Array:
    blocks = rows_in(scheme.with_medium_around(cells), cells)
    return np.concatenate([coefficient(rows).astype(scheme.dtype) for rows in blocks])


class Interfaces:
    """A rate in a seam's row counts by that row's share, which changes with the medium."""

    def __init__(self, scheme: Scheme, cells: Box | None = None) -> None:
        """With `cells`, it is asked about those alone."""
        self.scheme, self.rows = scheme, dict[str, list[int]]()
        self.columns = (cells or box_of(scheme.shape))[1:]
        for update in scheme.schedule.updates:
            for field, row in scheme.interfaces.joined_rows(update):
                self.rows.setdefault(field, []).append(row)

    @cached_method(64)
    def _shares(self, field: str, row: int, by_inertia: bool) -> Array:
        return self.scheme.interfaces.shares(field, row, by_inertia, self.columns)

    def _in_rows(self, field: str, indices: Sequence[Array]) -> Iterator[tuple[Array, int, tuple[Array, ...]]]:
        """For each seam among some cells: which lie in it, its row, and their indices into its shares."""
        for row in self.rows.get(field, ()):
            if (inside := (indices[0] == row) | (indices[0] == row + 1)).any():
                across = (index - span.start for index, span in zip(indices[1:], self.columns, strict=True))
                yield inside, row, (np.clip(indices[0] - row, 0, 1), *across)

    def counted(self, field: str, indices: Sequence[Array], values: Array) -> Array:
        """The same values, with the derivative of the shares added to their own."""
        for inside, row, index in self._in_rows(field, indices):
            if is_traced(shares := self._shares(field, row, True)):
                values = values * np.where(inside, (shares / plain(shares))[index], 1)
        return values

    def weighed(self, field: str, indices: Sequence[Array], volumes: Array) -> Array:
        """Each row has its share of the two rows' volume."""
        for inside, row, index in self._in_rows(field, indices):
            ratio = plain(self._shares(field, row, True)) / self._shares(field, row, False)
            volumes = volumes * np.where(inside, ratio[index], 1)
        return volumes


def inertia_at(hook: int, scheme: Scheme) -> Coefficient | None:
    """What the volume is multiplied by in the symmetry of a port that gains, if anything."""
    if scheme.equation.is_second_order and not scheme.equation.relaxation:
        return lambda rows: 1 / np.where((v2 := plain(rows.material("v2"))) > 0, v2, np.inf)
    return (lambda rows: plain(rows.material("rho", hook))) if hook < GRADIENT else None


def weights_at(hook: int, interfaces: Interfaces, indices: Sequence[Array]) -> Array:
    """Of what a port gains, times what the adjoint run offers for it; but for the inertia."""
    scheme = interfaces.scheme
    field = scheme.equation.field_at(hook)
    volumes = scheme.block.volumes(scheme.walls.symmetries(field), indices)
    if hook >= STRAIN:
        return -scheme.equation.stress_sign * interfaces.weighed(field, indices, volumes)
    return volumes if hook < GRADIENT else -volumes
