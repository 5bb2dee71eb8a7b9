"""An equation's materials in a few rows of the solver's grid, on the nodes or between them."""

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse

from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.types import Array
from wavegpu._grid.axis import Axis
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._medium.medium import Medium
from wavegpu._numerics.arrays import apply_along
from wavegpu._numerics.boxes import Box

if TYPE_CHECKING:
    from wavegpu._scheme.scheme import Scheme


class RowMaterials:
    """The `MaterialLookup` of a box of a few rows. The scheme's medium may be traced, or only a part of the whole."""

    def __init__(self, scheme: "Scheme", box: Box) -> None:
        self.scheme = scheme
        self.box = box
        self.indices = np.ix_(*(np.arange(span.start, span.stop) for span in box))
        self._definitions = scheme.equation.materials

    @cached_method(2)
    def _rows_of(self, medium: BlockMedium) -> Medium:
        """Return a medium in the box's rows and in one more below, which the means between rows need."""
        rows = self.box[0]
        return medium[(self.scheme.block.axes[0].model_node(np.arange(rows.start, rows.stop + 1)),)]

    @cached_method(64)
    def _on_nodes(self, name: str) -> Array:
        medium = self._rows_of(self.scheme.materials.medium_for(name))
        return np.broadcast_to(self._definitions[name](medium), medium.vp.shape)

    @cached_method(64)
    def material(self, name: str, *axes: int) -> Array:
        """Return a material in the box. On a staggered grid it is averaged to half a cell along each of `axes`."""
        half_axes = axes if self.scheme.equation.derivative_kind == "staggered" else ()
        material = self._on_nodes(name)
        material = (material[:-1] + material[1:]) / 2 if 0 in half_axes else material[:-1]
        for number, axis in enumerate(self.scheme.block.axes[1:], 1):
            to_cells = nodes_to_cells(axis, self.box[number], self.scheme.medium.nodes[number], number in half_axes)
            material = apply_along(to_cells, material, number)
        return material


def nodes_to_cells(axis: Axis, cells: range, nodes: range, half: bool = False) -> scipy.sparse.csr_array:
    """Return the (cell, node) matrix that takes the medium from some of its nodes to some cells of an axis.

    The cells of an absorber repeat the model's edge. With `half`, each cell gets the mean of its own and the next.
    """
    taps = 2 if half else 1
    columns = axis.model_node(np.arange(cells.start, cells.stop)[:, None] + np.arange(taps)) - nodes.start
    weights = np.full(columns.size, 1 / taps)
    row_starts = taps * np.arange(len(cells) + 1)
    return scipy.sparse.csr_array((weights, columns.ravel(), row_starts), (len(cells), len(nodes)))
