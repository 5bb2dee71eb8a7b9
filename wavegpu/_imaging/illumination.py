"""The energy that the sources bring to each node of the model."""

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._imaging.coefficients import in_cells, padding
from wavegpu._medium.filters import linear_interpolation
from wavegpu._numerics.boxes import Box, Patch, Patches, box_of, relative_to, shape_of
from wavegpu._outputs.field_view import interpolate_patch, rows_to_model_nodes
from wavegpu._scheme.scheme import Scheme


def inner_cells(scheme: Scheme) -> Box:
    """Without the absorbers."""
    return tuple(range(axis.padding[0], axis.size - axis.padding[1]) for axis in scheme.block.axes)


def illumination(model: Model, scheme: Scheme, energy: Patches) -> Array:
    """The integral over time of the squared rate of the pressure, or of what the P modulus makes of the strains."""
    rates = Patches(scheme.shape, tuple(_of_rates(scheme, patch) for patch in energy.local_patches))
    parts = [_on_model(scheme, patch) for patch in rates.cropped(inner_cells(scheme)).local_patches]
    found = np.maximum(
        Patches(scheme.discretisation.effective.model.shape, tuple(parts), energy.communicator).whole(), 0
    )
    return np.pad(found, [(model.shape[0] - len(found), 0), *[(0, 0)] * (model.ndim - 1)])


def _of_rates(scheme: Scheme, energy: Patch) -> Patch:
    box, values = energy
    if scheme.equation.is_second_order:
        return Patch(box, values / scheme.clock.dt)
    modulus = in_cells(scheme, scheme.equation.moduli[0].value, box).astype(float)
    return Patch(box, values * scheme.clock.dt * modulus**2)


def _on_model(scheme: Scheme, patch: Patch) -> Patch:
    inner = inner_cells(scheme)
    if scheme.rows:  # its stencils reach into the absorbers
        matrices = list(map(padding, scheme.block.axes, box_of(scheme.shape), box_of(shape_of(inner))))
    else:
        matrices = linear_interpolation(scheme.discretisation.effective.model, scheme.block.axes)
    patch = Patch(relative_to(inner, patch.box), patch.values)
    for axis, matrix in enumerate(matrices):
        patch = interpolate_patch(patch, axis, matrix)
    return (
        rows_to_model_nodes(scheme.rows, scheme.discretisation.effective.model, patch, scheme.walls.symmetries("p"))
        if scheme.rows
        else patch
    )
