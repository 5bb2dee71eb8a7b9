"""The stencils beside walls, in plain NumPy."""

from dataclasses import dataclass

import scipy.sparse

from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.types import Array
from wavegpu._grid.wall_stencils import WallOperator
from wavegpu._numerics.gated_stencils import REACH
from wavegpu._numerics.mirrors import Symmetry
from wavegpu._scheme.scheme import Scheme


@dataclass(frozen=True, eq=False)
class WallMatrices:
    """A scheme's wall tables as sparse matrices."""

    scheme: Scheme

    @cached_method(64)
    def _matrix(self, operator: WallOperator) -> tuple[Array, scipy.sparse.csr_array]:
        return self.scheme.wall_table(operator).matrix(self.scheme.shape)

    def mended(self, regular: Array, operator: WallOperator, values: Array, symmetry: Symmetry) -> Array:
        """Return what the regular stencil made of some values, with the operator's own results beside the walls."""
        if self.scheme.block.has_wall_stencils:
            cells, matrix = self._matrix(operator)
            regular.flat[cells] = matrix @ symmetry.extend(values, operator.axis, REACH, REACH).ravel()
        return regular
