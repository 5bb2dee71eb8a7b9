"""From a model to the medium on the solver's grid."""

from dataclasses import dataclass

from wavegpu._basics.communicator import Communicator
from wavegpu._descriptions.model import Model
from wavegpu._discretisation.conforming_grid import ConformingGrid
from wavegpu._discretisation.tiers import Tiers
from wavegpu._grid.axis import Grid
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._medium.layer_medium import medium_in_layers
from wavegpu._medium.layered_cells import LayeredCells
from wavegpu._medium.resample import medium_on
from wavegpu._problem.problem import Problem


@dataclass(frozen=True, eq=False)
class Resampler:
    """The map from a model to the medium of one tier, with a problem's air and surfaces. Each rank makes a strip."""

    problem: Problem
    grid: Grid  # the rectangular one
    conforming: ConformingGrid | None  # whose rows take the place of that grid's
    rows: range  # those that it makes, counted without the absorber above
    cells: LayeredCells | None  # unless its means are isotropic
    communicator: Communicator

    @classmethod
    def of(cls, problem: Problem, tiers: Tiers, tier: int, cells: LayeredCells | None) -> "Resampler":
        return cls(
            problem, tiers.grids[tier], tiers.conforming_of(tier), tiers.stored_rows(tier), cells, problem.options.comm
        )

    def __call__(self, model: Model) -> BlockMedium:
        """Return the medium of a model that takes the place of the user's. It has no cells for the absorbers."""
        return self._resampled(self.problem.effective.applied_to(model))

    def problem_medium(self) -> BlockMedium:
        """Return the medium of the problem's effective model."""
        return self._resampled(self.problem.effective.model)

    def _resampled(self, effective_model: Model) -> BlockMedium:
        if self.conforming:
            rows = self.conforming.with_model(effective_model)
            return medium_in_layers(rows.layers, rows.layering, rows.grid, self.rows, self.cells, self.communicator)
        effective = self.problem.effective
        vacuum_depths = effective.rows_above if effective.is_staircase and effective.model.rho is None else None
        sharp_depths = self.problem.sharp_depths(self.grid[0].spacing)
        return medium_on(
            effective_model, self.grid, self.rows, sharp_depths, vacuum_depths, self.cells, self.communicator
        )
