"""Everything that was decided about how to solve a problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavegpu._discretisation.attenuation import AttenuationFit
from wavegpu._discretisation.clock import Clock
from wavegpu._discretisation.conforming_grid import ConformingGrid
from wavegpu._discretisation.edges import AbsorberSizing
from wavegpu._discretisation.resampler import Resampler
from wavegpu._discretisation.stability import Stability
from wavegpu._discretisation.tiers import Tiers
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
    """The mesh, the stencil, the time step and the absorbers, with the medium of one tier. Similar shots share it.

    A run has one for each tier of its mesh, from the top down.
    """

    problem: Problem
    equation: Equation  # with its relaxation mechanisms
    effective: EffectiveModel  # the problem's, or under a fixed plan that of the model which is run
    tiers: Tiers
    mesh: Mesh  # the same, with the absorbers
    tier: int  # the number of this one
    conforming: ConformingGrid | None  # the surfaces that the rows follow, if they follow any
    medium: BlockMedium
    resampler: Resampler  # which made the medium, and makes it of any other model in the user's place
    operator: Operator
    spectrum: Spectrum  # of the wavelets, as far as the grid carries them
    clock: Clock
    stability: Stability
    absorber_sizing: AbsorberSizing  # the absorbers at their least widths, and how to widen them for a shot
    attenuation_fit: AttenuationFit | None

    @property
    def block(self) -> Block:
        """The tier's block, which has all the mesh's rows."""
        return self.mesh.blocks[self.tier]

    @property
    def regular_grid(self) -> Grid:
        """The rectangular grid with the one spacing that the slowest wave needs."""
        return self.tiers.regular_grid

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
        faces = self.absorber_sizing.faces
        return [[not low.is_solid, not high.is_solid] for low, high in zip(faces[::2], faces[1::2], strict=True)]

    @cached_property
    def has_contact(self) -> bool:
        """Whether a fluid meets a solid anywhere in the tier."""
        least, largest = self.medium.range_of(self.medium.on_nodes.vs)
        return bool(least == 0 and largest > 0)


def with_absorbers(tiers: Sequence[Discretisation], grids: Sequence[Grid]) -> tuple[Discretisation, ...]:
    """Return the discretisations of a mesh's tiers on axes that differ only in their absorbers."""
    blocks = tuple(tier.block.with_axes(grid) for tier, grid in zip(tiers, grids, strict=True))
    mesh = replace(tiers[0].mesh, blocks=blocks)
    return tuple(replace(tier, mesh=mesh, medium=replace(tier.medium, grid=grids[tier.tier])) for tier in tiers)
