"""The medium where the fields lie, and the arrays of materials that the kernels read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.components import Quantity
from wavegpu._equations.elastic import ON_HALF_ROWS
from wavegpu._equations.equation import Equation
from wavegpu._equations.fields import quantity_of
from wavegpu._grid.block import Block, RowKind
from wavegpu._grid.subdomain import Subdomain
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._medium.medium import Medium


@dataclass(frozen=True, eq=False)
class BlockMaterials:
    """An equation's view of a block's medium. Cells are known by their flat indices in the whole block."""

    equation: Equation
    block: Block
    medium: BlockMedium

    @cached_property
    def _on_half_rows(self) -> BlockMedium:
        """The medium that was sampled half a row under each node, as a conforming grid does for the shear stresses."""
        return self.medium.on_half_rows()

    def medium_for(self, material: str) -> BlockMedium:
        """Return the medium that one of the equation's materials is computed from."""
        return self._on_half_rows if material.endswith(ON_HALF_ROWS) else self.medium

    def at(self, cells: Array, field: str | None = None) -> Medium:
        """Return the medium in some cells: where a field lies in them, or by default on their nodes."""
        indices = np.unravel_index(cells, self.block.shape)
        if field is None:
            return self.medium.at(indices, [False] * self.block.ndim)
        halves = [self.equation.is_half(field, axis) for axis in range(self.block.ndim)]
        if halves[0] and quantity_of(field) is Quantity.STRESS and self.block.row_kind != RowKind.REGULAR:
            return self._on_half_rows.at(indices, [False, *halves[1:]])
        return self.medium.at(indices, halves)

    def fill(self, arrays: Sequence[Array], subdomain: Subdomain, margins: tuple[int, ...]) -> None:
        """Write each of the equation's materials into its array, which has the window's first cell at `margins`."""
        part = self if subdomain.is_whole else replace(self, medium=self.medium.within(subdomain.window))
        margins = tuple(margin - span.start for margin, span in zip(margins, subdomain.window, strict=True))
        laws = self.equation.materials
        targets = dict(zip(laws, arrays, strict=True))
        for medium in dict.fromkeys(map(part.medium_for, laws)):
            medium.fill([(laws[name], targets[name]) for name in laws if part.medium_for(name) is medium], margins)
