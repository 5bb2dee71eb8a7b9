"""The Born terms' coefficients in the cells of the solver's grid, and the weights that make the scheme symmetric."""

from collections.abc import Iterator, Sequence

import numpy as np

from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.traced import is_traced, plain
from wavegpu._basics.types import Array
from wavegpu._equations.born_hooks import GRADIENT, STRAIN
from wavegpu._equations.law import Coefficient
from wavegpu._numerics.arrays import row_blocks
from wavegpu._numerics.boxes import Box, box_of, shape_of, with_span
from wavegpu._scheme.row_materials import RowMaterials
from wavegpu._scheme.scheme import Scheme


def materials_by_rows(scheme: Scheme, cells: Box) -> Iterator[RowMaterials]:
    """Yield the materials of a box, a few rows at a time, which keeps temporary arrays small."""
    for rows in row_blocks(shape_of(cells), place=scheme.medium.place):
        yield RowMaterials(scheme, with_span(cells, 0, cells[0][rows]))


def coefficient_in(scheme: Scheme, coefficient: Coefficient, cells: Box) -> Array:
    """Return a coefficient in a box of cells, in the solver's precision."""
    blocks = materials_by_rows(scheme.with_medium_around(cells), cells)
    return np.concatenate([coefficient(materials).astype(scheme.dtype) for materials in blocks])


class InterfaceShares:
    """The shares of the two rows that meet at each interface of a conforming grid, as they bear on derivatives.

    The interface coupling replaces a field in both rows by their mean, weighted by inertia. So a rate in one row counts
    by that row's share, which changes with the medium. With `cells`, only cells of that box can be asked about.
    """

    def __init__(self, scheme: Scheme, cells: Box | None = None) -> None:
        self.scheme = scheme
        self._columns = (cells or box_of(scheme.shape))[1:]
        self._upper_rows: dict[str, list[int]] = {}  # by field
        for update in scheme.schedule.updates:
            for field, row in scheme.interfaces.joined_rows(update):
                self._upper_rows.setdefault(field, []).append(row)

    @cached_method(64)
    def _by_inertia(self, field: str, row: int) -> Array:
        return self.scheme.interfaces.shares(field, row, by_inertia=True, columns=self._columns)

    @cached_method(64)
    def _by_thickness(self, field: str, row: int) -> Array:
        return self.scheme.interfaces.shares(field, row, by_inertia=False, columns=self._columns)

    def _interfaces_among(self, field: str, indices: Sequence[Array]) -> Iterator[tuple[int, Array, tuple[Array, ...]]]:
        """Yield for each interface among some cells: its upper row, the cells in it, and their shares' indices."""
        for row in self._upper_rows.get(field, ()):
            inside = (indices[0] == row) | (indices[0] == row + 1)
            if inside.any():
                columns = (index - span.start for index, span in zip(indices[1:], self._columns, strict=True))
                yield row, inside, (np.clip(indices[0] - row, 0, 1), *columns)

    def with_share_derivatives(self, field: str, indices: Sequence[Array], rates: Array) -> Array:
        """Return factors on a field's rate in some cells, unchanged in value but traced through the shares as well."""
        for row, inside, index in self._interfaces_among(field, indices):
            shares = self._by_inertia(field, row)
            if is_traced(shares):
                rates = rates * np.where(inside, (shares / plain(shares))[index], 1)
        return rates

    def shared_volumes(self, field: str, indices: Sequence[Array], volumes: Array) -> Array:
        """Return the volumes of some cells, where each row of an interface has its share of the two rows' volume."""
        for row, inside, index in self._interfaces_among(field, indices):
            ratio = plain(self._by_inertia(field, row)) / self._by_thickness(field, row)
            volumes = volumes * np.where(inside, ratio[index], 1)
        return volumes


def symmetry_weights(hook: int, shares: InterfaceShares, indices: Sequence[Array]) -> Array:
    """Return the signed volumes that weight a Born source at `hook` times the adjoint field, in some cells.

    The whole weight is this times `Equation.hook_inertia`.
    """
    scheme = shares.scheme
    field = scheme.equation.field_at(hook)
    volumes = scheme.volumes(field, indices)
    if hook >= STRAIN:
        return -scheme.equation.stress_sign * shares.shared_volumes(field, indices, volumes)
    return volumes if hook < GRADIENT else -volumes
