"""The model on another Cartesian grid. Compliances and density are low-passed; samples are never picked.

"Softness" is 1 over the P modulus, and "compliance" is 1 over the shear modulus.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wavegpu._basics.communicator import Communicator
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._grid.axis import Axis, Grid, cut_axis
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._medium.filters import COARSEN, Filters, apply_filters, cell_means, low_passes, means_between
from wavegpu._medium.floors import (
    LEAST_MODULUS_OVER_MU,
    LOCAL_UNDERSHOOT,
    floor_of,
    least_around,
    nearest_outside,
    raised_to,
    with_floors,
)
from wavegpu._medium.jump_steps import REACH
from wavegpu._medium.lattices import CartesianAverager
from wavegpu._medium.layered_cells import LayeredCells
from wavegpu._medium.medium import LOSS, LOSSES, SHEAR_LOSS, Medium
from wavegpu._medium.strips import RankStrips
from wavegpu._medium.supplements import CartesianTop
from wavegpu._numerics import anisotropy
from wavegpu._numerics.arrays import is_constant


def medium_on(
    model: Model,
    grid: Grid,
    rows: range,
    sharp_depths: Sequence[float],
    vacuum_depths: Array | None,
    cells: LayeredCells | None,
    communicator: Communicator,
) -> BlockMedium:
    """Return the medium of a model on some `rows` of a Cartesian grid. Each rank makes a strip of it.

    Nothing is filtered across `sharp_depths`. `vacuum_depths` says for each of the model's columns how many samples lie
    above a staircase on which a scalar field is held at zero. Without `cells` the means are isotropic.
    """
    vacuum_rows = None if vacuum_depths is None else _rows_in_vacuum(model, vacuum_depths, grid)
    down, stored_nodes = grid[0], None
    if len(rows) < down.nodes:
        model = _samples_for_rows(model, down, rows)
        down, stored_nodes = cut_axis(down, rows), (rows, *(range(axis.nodes) for axis in grid[1:]))
    strips = RankStrips.of(communicator, grid)
    if strips is None:
        on_nodes = _on_nodes(model, (down, *grid[1:]), sharp_depths, cells)
        return BlockMedium(grid, on_nodes, _top(_stretched_rows(on_nodes, down, model), vacuum_rows), stored_nodes)

    crop = strips.crop(model, (down, *grid[1:]))
    model = with_floors(model._select_columns(crop.samples, crop.start), communicator)
    on_nodes = _on_nodes(model, crop.grid, sharp_depths, cells)
    stretched = _stretched_rows(on_nodes, down, model)
    if vacuum_rows is not None:
        vacuum_rows = vacuum_rows[strips.nodes.start : strips.nodes.stop]
    top = _top(stretched and stretched[:, crop.kept], vacuum_rows)
    return strips.distributed(BlockMedium(grid, on_nodes[:, crop.kept], top, stored_nodes))


def _on_nodes(model: Model, grid: Grid, sharp_depths: Sequence[float], cells: LayeredCells | None) -> Medium:
    isotropic = resample(model, grid, sharp_depths)
    return (
        cells.medium(model, CartesianAverager(model, grid, cells.sinc, sharp_depths), isotropic) if cells else isotropic
    )


def _samples_for_rows(model: Model, down: Axis, rows: range) -> Model:
    """Return the rows of a model that the low-pass takes to some rows of a grid. They share its arrays."""
    depths = down.position(np.array([rows.start - COARSEN.radius, rows.stop + COARSEN.radius]))
    top, bottom = (depths - model.origin[0]) / model.spacing[0]
    first = min(max(math.floor(top) - COARSEN.radius - REACH, 0), model.shape[0] - 1)
    end = math.ceil(bottom) + COARSEN.radius + REACH
    return model._submodel({name: values[first:end] for name, values in model._arrays.items()}, first)


def _top(stretched: Medium | None, vacuum_rows: Array | None) -> CartesianTop | None:
    return None if stretched is None and vacuum_rows is None else CartesianTop(stretched, vacuum_rows)


def _rows_in_vacuum(model: Model, depths: Array, grid: Grid) -> Array:
    """Return how many of the grid's rows lie in the vacuum in each of its columns, from the model's nearest column."""
    columns = [
        np.minimum(np.rint(np.arange(axis.nodes) * axis.spacing / spacing).astype(int), count - 1)
        for axis, spacing, count in zip(grid[1:], model.spacing[1:], model.shape[1:], strict=True)
    ]
    return np.ceil((depths[np.ix_(*columns)] - 0.5) * model.spacing[0] / grid[0].spacing)


def _stretched_rows(medium: Medium, axis: Axis, model: Model) -> Medium | None:
    """Return the medium on the rows within an axis's stretch, or None if it has no stretch.

    Each row has the mean over its cell of `medium`, whose evenly spaced rows count as layers one node thick.
    """
    if not axis.stretch:
        return None
    edges, _ = axis.stretch._depth_and_cell_size(np.arange(axis.stretch.points + 1) - 0.5)
    top = medium[: axis.stretch._cells + 1].in_float64()
    means: Filters = [means_between(edges[:-1], edges[1:], len(top.vp))]
    return _with_extras(_filtered(top, means, means, model), top, means)


def resample(model: Model, grid: Grid, sharp: Sequence[float] = ()) -> Medium:
    """Return a model's medium on the nodes of a grid, without any stretch.

    Nothing is filtered across the depths in `sharp`. A cell that one of them cuts has the mean of its parts.
    """
    medium = Medium.in_model(model)
    filters = low_passes(model, grid, sharp)
    if all(matrix is None for matrix in filters):
        return medium
    needs_means = model.rho is not None or len(medium.extras) > 0
    means: Filters = [
        cell_means(model, number, axis, np.arange(axis.nodes)) if needs_means and matrix is not None else None
        for number, (axis, matrix) in enumerate(zip(grid, filters, strict=True))
    ]
    if model.rho is None:
        softness = 1 / np.square(medium.vp)
        softness = raised_to(floor_of(model, "softness", softness), apply_filters(softness, filters))
        return _with_extras(Medium.of(softness**-0.5), medium, means)
    return _with_extras(_filtered(medium, filters, means, model), medium, means)


def _filtered(medium: Medium, filters: Filters, means: Filters, model: Model) -> Medium:
    """Return the speeds and the density after `filters`. The `means` over the new cells limit how far those may ring.

    A cell is a fluid if most of it was. The compliance of the other cells is made from that of solid samples alone.
    """

    def low_pass(name: str, values: Array) -> Array:
        local_floor = LOCAL_UNDERSHOOT * least_around(apply_filters(values, means))
        floor = np.maximum(local_floor, floor_of(model, name, values))
        return raised_to(floor, apply_filters(values, filters))

    rho = low_pass("rho", medium.rho)
    modulus = 1 / low_pass("softness", 1 / medium.modulus)
    is_fluid = medium.vs == 0
    if is_fluid.all():
        return Medium.of(np.sqrt(modulus / rho), rho=rho)
    compliance = medium.compliance
    if is_fluid.any():
        compliance = compliance[nearest_outside(is_fluid)]
    compliance = np.maximum(low_pass("compliance", compliance), LEAST_MODULUS_OVER_MU / modulus)
    is_mostly_fluid = apply_filters(is_fluid.astype(np.float32), means) > 0.5
    compliance = np.where(is_mostly_fluid, np.inf, compliance)
    return Medium.from_moduli(modulus, compliance, rho)


def _with_extras(resampled: Medium, medium: Medium, means: Filters) -> Medium:
    """Return `resampled` with the means, over its cells, of the losses and the anisotropy of the original `medium`."""

    def mean(values: Array) -> Array:
        if is_constant(values):
            return np.broadcast_to(values.flat[0], resampled.vp.shape)
        return apply_filters(values, means)

    def mean_loss(name: str, loss: Array) -> Array:
        """Complex compliances add up, so each sample's loss is weighed by its compliance."""
        if is_constant(loss):
            return mean(loss)
        weight = 1 / medium.modulus if name == LOSS else np.where(medium.vs > 0, medium.compliance, 0)
        total = apply_filters(weight, means)
        return apply_filters(weight * loss, means) / np.where(total > 0, total, 1)

    losses = {name: mean_loss(name, loss) for name, loss in medium.extras.items() if name in LOSSES.values()}
    resampled = replace(resampled, extras=losses | anisotropy.average_parameters(medium.extras, mean))
    if SHEAR_LOSS not in losses or is_constant(medium.vs):
        return resampled
    has_fluid = apply_filters((medium.vs == 0).astype(np.float32), means) > 0
    return without_gain(resampled, has_fluid)


def without_gain(medium: Medium, has_fluid: Array) -> Medium:
    """Return the medium with enough loss of the P modulus in the cells that are means of a solid and a fluid.

    Such a cell has the solid's shear loss and much of the fluid's P loss, so compression would create energy there.
    Twice the P loss that rules that out in an isotropic solid does so in an anisotropic one too.
    """
    if LOSS not in medium.extras or not np.any(has_fluid):
        return medium
    share = np.minimum(2 * (1 - medium.bulk(medium.vp.ndim) / medium.modulus), 1)
    loss = np.maximum(medium.extra(LOSS), has_fluid * share * medium.extra(SHEAR_LOSS))
    return replace(medium, extras={**medium.extras, LOSS: loss})
