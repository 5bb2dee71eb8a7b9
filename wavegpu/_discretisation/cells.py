"""Whether a grid's cells are layered, which they are if the model jumps where the grid does not follow it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._discretisation import gridding
from wavegpu._discretisation.tiers import Tiers
from wavegpu._equations.anisotropic import Anisotropic
from wavegpu._equations.elastic import Elastic
from wavegpu._equations.equation import Equation
from wavegpu._equations.fields import directions_of
from wavegpu._equations.first_order import FirstOrder
from wavegpu._medium.filters import COARSEN, GENTLE
from wavegpu._medium.layered_cells import LayeredCells
from wavegpu._medium.layers import Layer, remembered_by_layers
from wavegpu._numerics.arrays import along, is_constant, row_blocks
from wavegpu._problem.options import ChosenSpacing
from wavegpu._problem.problem import Problem
from wavegpu._problem.surfaces import rectangular_grid_reason

# A speed or the density jumps if it changes by this share from one sample to the next, and by twice as much as it does
# on one side of that step. Isotropic means leave weaker jumps' echoes wrong by less than 0.5% of the incident wave.
LEAST_JUMP = 0.05


def has_layered_cells(problem: Problem, tiers: Tiers) -> bool:
    """Return whether a grid has layered cells."""
    return _may_be_layered(problem, tiers) and _jumps_anywhere(problem.effective.model, tiers.layers)


def _may_be_layered(problem: Problem, tiers: Tiers) -> bool:
    """Return whether a grid would have layered cells at a jump.

    The model's own spacing, where the user asks for it, takes the samples as its cells. So do the papers' operators,
    and grids with a mirror for the surface of a solid. A scalar model needs only its low-pass.
    """
    options, effective = problem.options, problem.effective
    model = effective.model
    is_automatic = options.chooses_spacing or isinstance(options.spacing, ChosenSpacing)
    if problem.keeps_cells_isotropic or (not is_automatic and gridding.spacing_of(tiers.regular_grid) == model.spacing):
        return False
    if tiers.conforming:
        return True
    has_mirrored_solid = model.vs is not None and effective.boundary.top == "free" and bool(model.vs[0].any())
    is_asked_for = rectangular_grid_reason(model, replace(options, surfaces="auto"))
    return not (model.rho is None or is_asked_for or effective.is_staircase or has_mirrored_solid)


def cells_and_equation(problem: Problem, tiers: Tiers) -> tuple[LayeredCells | None, Equation]:
    """Return the layered cells of a grid, or None if it has none, and the problem's equation for those."""
    equation, model = problem.equation, problem.effective.model
    if not has_layered_cells(problem, tiers):
        is_linked = tiers.conforming and tiers.conforming.layering.layers[0].link_time
        if is_linked and problem.options.energy and isinstance(equation, Elastic):  # its stresses give no strains
            return None, _as_anisotropic(equation, tilted=True, keeps_strains=True)
        return None, equation

    assert isinstance(equation, FirstOrder)
    sinc = COARSEN if model.rho is None else GENTLE
    layering = model.rho if model.vs is None else model.vs  # no other property makes a stack anisotropic
    if layering is None or (model.vs is None and is_constant(layering)):
        return LayeredCells(model.ndim, sinc, "", (), dips=False, is_tilted=False), equation
    dips = _has_jumps(model, tiers.layers, [layering], range(1, model.ndim))
    motions = "".join(map(directions_of, equation.velocities))
    if not isinstance(equation, Elastic):
        return LayeredCells(model.ndim, sinc, motions, (), dips, is_tilted=False), replace(equation, layered=True)

    keeps_strains = problem.options.energy
    solid = _as_anisotropic(
        equation, tilted=dips or keeps_strains or equation.is_tilted, keeps_strains=keeps_strains, layered=True
    )
    return LayeredCells(model.ndim, sinc, motions, tuple(map(directions_of, solid.stresses)), dips, solid.tilted), solid


def _as_anisotropic(solid: Elastic, tilted: bool, keeps_strains: bool, layered: bool = False) -> Anisotropic:
    return Anisotropic(
        solid.ndim,
        tracked=solid.tracked,
        in_plane=solid.in_plane,
        across=solid.across,
        flooded_by=solid.flooded_by,
        tilted=tilted,
        keeps_strains=keeps_strains,
        layered=layered,
    )


@remembered_by_layers
def _jumps_anywhere(model: Model, layers: Sequence[Layer]) -> bool:
    properties = [values for values in (model.vs, model.rho, model.vp) if values is not None]
    return _has_jumps(model, layers, properties, range(model.ndim))


def _has_jumps(model: Model, layers: Sequence[Layer], properties: Sequence[Array], axes: range) -> bool:
    """Return whether any of some properties jumps along one of the axes, within a layer and not at a fluid's edge."""
    for rows in row_blocks(model.shape, 1 << 19):
        around = slice(max(rows.start - 1, 0), min(rows.stop + 2, model.shape[0]))
        for values in properties:
            for axis in axes:
                if not is_constant(values) and _has_jump_in_rows(model, layers, values, around, axis):
                    return True
    return False


def _has_jump_in_rows(model: Model, layers: Sequence[Layer], values: Array, rows: slice, axis: int) -> bool:
    def sides(array: Array) -> tuple[Array, Array]:
        return array[(slice(None),) * axis + (slice(-1),)], array[(slice(None),) * axis + (slice(1, None),)]

    before, after = sides(values[rows])
    steps = np.abs(after - before) / np.maximum(np.minimum(before, after), 1e-9)
    if not steps.size or steps.max() < LEAST_JUMP:
        return False
    count = steps.shape[axis]
    neighbours = (steps.take(np.clip(np.arange(count) + by, 0, count - 1), axis) for by in (-1, 1))
    is_jump = (steps >= LEAST_JUMP) & (steps > 2 * np.minimum(*neighbours))
    if model.vs is not None:
        is_jump = is_jump & np.equal(*sides(model.vs[rows] > 0))
    index = along(np.arange(rows.start, rows.stop), 0, model.ndim)
    for number, layer in enumerate(layers):
        has_begun, has_begun_next = sides(index >= layer.first)
        is_jump = is_jump & (has_begun & has_begun_next if number == 0 else has_begun == has_begun_next)
    return bool(is_jump.any())
