"""The illumination: the energy that the sources bring to each node of the model."""

from collections.abc import Sequence

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._imaging.coefficients import coefficient_in
from wavegpu._medium.filters import linear_interpolation
from wavegpu._numerics.boxes import Box, Patch, Patches, box_of, relative_to, shape_of
from wavegpu._outputs.field_view import interpolate_patch, rows_to_model_nodes
from wavegpu._scheme.row_materials import nodes_to_cells
from wavegpu._scheme.scheme import Scheme


def inner_cells(scheme: Scheme) -> Box:
    """Return the box of the solver's grid without its absorbers."""
    return tuple(range(axis.padding[0], axis.size - axis.padding[1]) for axis in scheme.block.axes)


def illumination_on(model: Model, tiers: Sequence[Scheme], squares: Sequence[Patches]) -> Array:
    """Return `Equation.illumination` on a model's nodes, given the sum of the saved squares in each tier."""
    patches: list[Patch] = []
    for scheme, of_tier in zip(tiers, squares, strict=True):
        on_grid = Patches(scheme.shape, tuple(_integrated(scheme, patch) for patch in of_tier.local_patches))
        patches += (_on_model_nodes(scheme, patch) for patch in on_grid.cropped(inner_cells(scheme)).local_patches)
    effective_shape = tiers[0].discretisation.effective.model.shape
    illumination = np.maximum(Patches(effective_shape, tuple(patches), squares[0].communicator).whole(), 0)
    rows_above = model.shape[0] - len(illumination)  # of air or vacuum, which the effective model leaves out
    return np.pad(illumination, [(rows_above, 0), *[(0, 0)] * (model.ndim - 1)])


def _integrated(scheme: Scheme, squares: Patch) -> Patch:
    box = squares.box
    energy = scheme.equation.illumination(
        squares.values, scheme.clock.dt, lambda coefficient: coefficient_in(scheme, coefficient, box)
    )
    return Patch(box, energy)


def _on_model_nodes(scheme: Scheme, patch: Patch) -> Patch:
    """Return a patch of the inner cells, interpolated to the effective model's nodes."""
    model = scheme.discretisation.effective.model
    inner = inner_cells(scheme)
    if scheme.rows:  # the stencils of `rows_to_model_nodes` reach into the absorbers, so the edge is continued there
        matrices = list(map(nodes_to_cells, scheme.block.axes, box_of(scheme.shape), box_of(shape_of(inner))))
    else:
        matrices = linear_interpolation(model, scheme.block.axes)
    patch = Patch(relative_to(inner, patch.box), patch.values)
    for axis, matrix in enumerate(matrices):
        patch = interpolate_patch(patch, axis, matrix)
    if scheme.rows:
        return rows_to_model_nodes(scheme.rows, model, patch, scheme.walls.symmetries("p"))
    return patch
