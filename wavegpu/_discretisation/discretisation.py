"""Everything that was decided about how to solve a problem."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavegpu._discretisation.attenuation import AttenuationFit
from wavegpu._discretisation.clock import Clock
from wavegpu._discretisation.conforming_grid import ConformingGrid
from wavegpu._discretisation.edges import AbsorberSizing
from wavegpu._discretisation.resampler import Resampler
from wavegpu._discretisation.stability import Stability
from wavegpu._equations.equation import Equation
from wavegpu._grid.absorber_profiles import PmlLimits
from wavegpu._grid.axis import Grid
from wavegpu._grid.block import Block
from wavegpu._grid.mesh import Mesh
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._numerics.operators.operator import Operator
from wavegpu._problem.effective_model import EffectiveModel
from wavegpu._problem.problem import Problem
from wavegpu._problem.spectrum import Spectrum


@dataclass(frozen=True, eq=False, kw_only=True)
class Discretisation:
    """The mesh, the medium on it, the stencil, the time step and the absorbers. Similar shots share one."""

    problem: Problem
    equation: Equation  # with its relaxation mechanisms
    effective: EffectiveModel  # the problem's, or under a fixed plan that of the model which is run
    mesh: Mesh
    conforming: ConformingGrid | None  # the surfaces that the rows follow, if they follow any
    medium: BlockMedium
    resampler: Resampler  # which made the medium, and makes it of any other model in the user's place
    operator: Operator
    spectrum: Spectrum  # of the wavelets, as far as the grid carries them
    clock: Clock
    stability: Stability
    absorber_sizing: AbsorberSizing  # the absorbers at their least widths, and how to widen them for a shot
    attenuation_fit: AttenuationFit | None

    def with_absorbers(self, axes: Grid) -> "Discretisation":
        """Return the discretisation on these axes, which differ from the present ones only in the absorbers' widths."""
        return replace(self, mesh=Mesh((self.block.with_axes(axes),)), medium=replace(self.medium, grid=axes))

    @property
    def block(self) -> Block:
        """The mesh's block. The planner makes meshes of one."""
        (block,) = self.mesh.blocks
        return block

    @property
    def regular_grid(self) -> Grid:
        """The rectangular grid that the spacing stands for. Rows that follow surfaces have its columns."""
        return self.conforming.regular_grid if self.conforming else self.block.axes

    @property
    def dtype(self) -> np.dtype:
        return self.problem.options.dtype

    @property
    def slowest(self) -> float:
        """The lowest speed that the discretisation is made for, in m/s."""
        return self.problem.worst_path.speed

    @property
    def pml_limits(self) -> PmlLimits:
        return self.absorber_sizing.limits

    @property
    def edge_speeds(self) -> list[tuple[float, float]]:
        """The speed of the fastest wave at the low and at the high end of each axis."""
        faces = self.absorber_sizing.faces
        return [(low.fastest, high.fastest) for low, high in zip(faces[::2], faces[1::2], strict=True)]

    @cached_property
    def fluid_faces(self) -> list[list[bool]]:
        """Whether the medium is fluid all along the low end, and the high end, of each axis."""
        return [[self.medium.is_fluid(axis, high) for high in (False, True)] for axis in range(self.block.ndim)]

    @cached_property
    def has_contact(self) -> bool:
        """Whether a fluid meets a solid anywhere."""
        least, largest = self.medium.range_of(self.medium.on_nodes.vs)
        return bool(least == 0 and largest > 0)
