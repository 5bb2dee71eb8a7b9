"""From a model to the medium on the solver's grid."""

from dataclasses import dataclass
from typing import Any

from wavegpu._basics.communicator import Communicator
from wavegpu._basics.resident import as_array
from wavegpu._basics.traced import linear
from wavegpu._descriptions.model import Model
from wavegpu._discretisation.conforming_grid import ConformingGrid
from wavegpu._discretisation.tiers import Tiers
from wavegpu._grid.axis import Grid, shape_of
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._medium.layer_medium import medium_in_layers
from wavegpu._medium.layered_cells import LayeredCells
from wavegpu._medium.resample import medium_on
from wavegpu._numerics.arrays import is_constant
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
    place: Any = None  # a resident array, beside which it works. With None it works wherever the model is

    @classmethod
    def of(cls, problem: Problem, tiers: Tiers, tier: int, cells: LayeredCells | None) -> "Resampler":
        return cls(
            problem, tiers.grids[tier], tiers.conforming_of(tier), tiers.stored_rows(tier), cells, problem.options.comm
        )

    @property
    def shape(self) -> tuple[int, ...]:
        """The nodes that it makes along each axis, on all ranks."""
        return (len(self.rows), *shape_of(self.grid[1:]))

    def __call__(self, model: Model) -> BlockMedium:
        """Return the medium of a model that takes the place of the user's. It has no cells for the absorbers."""
        return self.of_effective(self.problem.effective.applied_to(model))

    def problem_medium(self) -> BlockMedium:
        """Return the medium of the problem's effective model."""
        return self.of_effective(self.problem.effective.model)

    def placed(self, model: Model) -> Model:
        """Return a model with its arrays where this works. They may be traced. Constants but vp stay on the host."""
        if self.place is None:
            return model
        varying = {name: values for name, values in model._arrays.items() if name == "vp" or not is_constant(values)}
        moved = {name: linear(self.place.adopt, as_array, values) for name, values in varying.items()}
        return model._submodel(model._arrays | moved, 0)

    def of_effective(self, effective_model: Model) -> BlockMedium:
        """Return the medium of a model that takes the place of the effective one."""
        effective_model = self.placed(effective_model)
        if self.conforming:
            rows = self.conforming.with_model(effective_model)
            return medium_in_layers(rows.layers, rows.layering, rows.grid, self.rows, self.cells, self.communicator)
        effective = self.problem.effective
        vacuum_depths = effective.rows_above if effective.is_staircase and effective.model.rho is None else None
        sharp_depths = self.problem.sharp_depths(self.grid[0].spacing)
        return medium_on(
            effective_model, self.grid, self.rows, sharp_depths, vacuum_depths, self.cells, self.communicator
        )
