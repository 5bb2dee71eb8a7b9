"""The ghost rows at a cut between two tiers. A stencil along z reads them in the place of the other tier's rows.

After each pass, the arrays that it wrote and that are read along z are resampled into those rows, along one horizontal
axis at a time. `_grid/transfer.py` has the matrices.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.types import Array, axis_names
from wavegpu._discretisation.discretisation import Discretisation
from wavegpu._grid import transfer
from wavegpu._grid.absorber_profiles import AbsorberProfiles
from wavegpu._numerics.boxes import Box, box_of, overlap, with_span
from wavegpu._numerics.integrators import LEAPFROG
from wavegpu._scheme.halo_plan import StencilFootprint
from wavegpu._scheme.walls import Walls

MOST_KH = 2.0  # on a grid that is too coarse for its waves, the interpolation is made for no more than this


@dataclass(frozen=True, eq=False)
class Resampling:
    """The step along one horizontal axis: new values = matrix @ values + middle.

    `middle` is zero but in a PML, on the way to a coarser tier. There the cells' widths have the PML's stretch in them,
    which is a filter in time. With it the scheme stays its own transpose. It takes one memory variable m:

        middle = gains * (m + commutator @ values)        new m = 2 middle - m
    """

    axis: int
    matrix: csr_array  # (cell of the tier that reads, cell of `Inflow.source_cells`)
    commutator: csr_array | None = None  # the same for the PML's damping, less that damping times the matrix
    gains: Array | None = None


@dataclass(frozen=True, eq=False)
class Inflow:
    """How some cells of one tier read the rows of the tier above or below. Boxes are in the blocks' indices."""

    discretisation: Discretisation  # of any tier, as are the next two
    walls: Walls
    footprint: StencilFootprint
    tier: int  # that reads
    owned: Box  # the cells of it that read
    source: int  # the tier that is read

    @property
    def is_from_finer(self) -> bool:
        factors = self.discretisation.tiers.factors
        return factors[self.source] < factors[self.tier]

    @cached_property
    def rows(self) -> range:
        """The ghost rows."""
        (rows,) = overlap((self.footprint.read_by(0, self.owned[0]),), (self.discretisation.mesh.rows_of(self.source),))
        return rows

    @cached_property
    def source_cells(self) -> Box:
        """The cells of the other tier that are read."""
        mesh = self.discretisation.mesh
        cells = with_span(box_of(mesh.blocks[self.source].shape), 0, self.rows)
        if len(self.owned[1]) == mesh.blocks[self.tier].shape[1]:
            return cells
        owned = self.owned[1]
        read = np.concatenate([self._matrix(1, half)[owned.start : owned.stop].indices for half in (False, True)])
        return with_span(cells, 1, range(read.min(), read.max() + 1))

    @property
    def axes(self) -> list[int]:
        """The horizontal axes, in the order of the steps. That along x costs most, so it is where rows are fewest."""
        axes = list(range(1, len(self.owned)))
        return axes if self.is_from_finer else axes[::-1]

    def boxes_after_steps(self) -> list[Box]:
        """Return the cells that hold each step's result. Along an axis still to come, they are the source's."""
        boxes = [self.source_cells]
        for axis in self.axes:
            boxes.append(with_span(boxes[-1], axis, self.owned[axis]))
        return boxes[1:]

    @cached_method(4)
    def _matrix(self, axis: int, half: bool) -> csr_array:
        """Return the matrix between the two tiers' whole axes.

        A stress and the velocity that it drives must have the same one, so at a wall both are mirrored as the velocity.
        """
        discretisation = self.discretisation
        symmetry = self.walls.symmetry(f"v{axis_names(len(self.owned))[axis]}" if half else "p", axis)
        wavenumber = 2 * np.pi * discretisation.spectrum.top_frequency / discretisation.slowest
        kh = min(wavenumber * discretisation.regular_grid[axis].spacing, MOST_KH)
        own, other = (discretisation.mesh.blocks[tier].axes[axis] for tier in (self.tier, self.source))
        if self.is_from_finer:
            return transfer.to_coarser(own, other, symmetry, kh)
        return transfer.to_finer(other, own, symmetry, kh)

    @cached_method(4)
    def resampling(self, axis: int, half: bool) -> Resampling:
        """Return the step along an axis, for an array that lies on its nodes or between them."""
        discretisation = self.discretisation
        owned, read = self.owned[axis], self.source_cells[axis]
        matrix = self._matrix(axis, half)
        if matrix.shape != (len(owned), len(read)):
            matrix = matrix[owned.start : owned.stop, read.start : read.stop]
        own_rates, other_rates = self._pml_rates(self.tier, axis, half), self._pml_rates(self.source, axis, half)
        # Only leapfrog has an adjoint, and steps of one length.
        if not (self.is_from_finer and discretisation.clock.integrator is LEAPFROG and own_rates.any()):
            return Resampling(axis, matrix)
        own_rates, other_rates = own_rates[owned.start : owned.stop], other_rates[read.start : read.stop]
        half_step = discretisation.clock.dt / 2
        commutator = csr_array(half_step * (matrix * other_rates - matrix * own_rates[:, None]))
        commutator.eliminate_zeros()
        gains = 1 / (1 + half_step * (own_rates + discretisation.spectrum.cpml_shift))
        return Resampling(axis, matrix, commutator, gains)

    def _pml_rates(self, tier: int, axis: int, half: bool) -> Array:
        discretisation = self.discretisation
        line = discretisation.mesh.blocks[tier].axes[axis]
        shift, limits = discretisation.spectrum.cpml_shift, discretisation.pml_limits
        sigma, _ = AbsorberProfiles(line, discretisation.edge_speeds[axis], shift, limits).pml(half)
        return sigma
