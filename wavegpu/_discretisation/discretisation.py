"""What the planner decides, in the form that the layers after it need."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._discretisation.clock import Clock
from wavegpu._discretisation.conforming_grid import ConformingGrid
from wavegpu._discretisation.stability import Stability
from wavegpu._equations.equation import Equation
from wavegpu._grid.absorber_profiles import PML_RADIUS, PmlLimits
from wavegpu._grid.axis import Grid, shape_of
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._numerics.operators.derivative import MAX_INLINE_RADIUS, Derivative
from wavegpu._numerics.sinc import Sinc
from wavegpu._problem.effective_model import EffectiveModel
from wavegpu._problem.spectrum import Spectrum


@dataclass(frozen=True, eq=False)
class Discretisation:
    equation: Equation
    ground: EffectiveModel
    grid: Grid
    medium: BlockMedium
    derivatives: tuple[Derivative, ...]  # one per axis
    sincs: tuple[Sinc, ...]  # one per axis
    spectrum: Spectrum
    slowest: float  # the lowest speed, as a rung of the ladder
    clock: Clock
    stability: Stability
    edge_speeds: tuple[tuple[float, float], ...]  # the fastest wave at each end of each axis
    dtype: np.dtype
    medium_of: Callable[[Model], BlockMedium]  # of another model in the place of the user's, without the absorbers
    conforming: ConformingGrid | None  # where the rows follow surfaces
    midpoints: tuple[Array, ...]  # for their slopes, and for a tilt: the pairs that interpolate along each axis

    def on(self, grid: Grid) -> "Discretisation":
        """With other widths of its absorbers."""
        return replace(self, grid=grid, medium=replace(self.medium, grid=grid))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return shape_of(self.grid)

    @property
    def ndim(self) -> int:
        return len(self.grid)

    @property
    def second_order(self) -> bool:
        return self.equation.derivative_kind == "second"

    @property
    def inline_radius(self) -> int:
        """The radius of the stencil inside the update, or 0 if derivatives are computed along lines before it."""
        derivative = self.derivatives[-1]
        return derivative._radius if not len(derivative.denominator) and derivative._radius <= MAX_INLINE_RADIUS else 0

    @cached_property
    def pml_limits(self) -> PmlLimits:
        """The scalar PML's short derivative must not reach into the model, nor a line operator's mirrors."""
        rate, reach = self.stability.damping(self.clock.dt) / self.clock.dt, PML_RADIUS if self.second_order else 0
        return PmlLimits(rate, reach, reach + 1 if reach and not self.inline_radius else 0)

    @property
    def asked(self) -> Grid:
        """The rectangular grid that the spacing stands for."""
        return self.conforming.asked if self.conforming else self.grid
