"""The medium on the rows of a conforming grid. Each layer's rows are made from its samples, and from no others."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from wavegpu._basics.communicator import Communicator
from wavegpu._basics.resident import place_of
from wavegpu._basics.traced import Assembly, plain
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import BASICS
from wavegpu._grid.axis import Grid
from wavegpu._grid.layering import Layering
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._medium.layer_sampler import LEEWAY, LayerSampler
from wavegpu._medium.layered_cells import LayeredCells
from wavegpu._medium.layers import Layer
from wavegpu._medium.medium import LOSS, Medium
from wavegpu._medium.strips import RankStrips
from wavegpu._medium.supplements import HalfRows
from wavegpu._numerics.arrays import along, compact, is_constant

LEAST_VP_OVER_VS = math.sqrt(4 / 3)  # where the bulk modulus reaches zero


def medium_in_layers(
    layers: Sequence[Layer],
    layering: Layering,
    grid: Grid,
    rows: range,
    cells: LayeredCells | None,
    communicator: Communicator,
) -> BlockMedium:
    """Return the medium of some layers on some of their `rows`. Each rank of the communicator makes a strip of it."""
    strips = RankStrips.of(communicator, grid)
    samplers = []
    for layer, layer_rows, start in zip(layers, layering.layers, layering.starts, strict=False):
        wanted = range(max(rows.start - start, 0), min(rows.stop - start, layer_rows.cells + 1))
        if wanted:
            # Links act on each lattice by itself, so a linked layer's cells are taken to be level.
            own_cells = replace(cells, dips=False) if cells and layer_rows.link_time else cells
            samplers.append(LayerSampler(layer, layer_rows, wanted, grid[1:], strips, own_cells))
    on_nodes = _with_shared_losses(_sample_all_rows(samplers, half=False), layering, rows)
    half_rows = None
    has_solid = samplers[0].communicator.allreduce_max("the medium's range", compact(on_nodes.vs).any())
    if cells:
        on_nodes = _layered(samplers, on_nodes)
    elif has_solid and not all(sampler.is_uniform for sampler in samplers):
        half_rows = _half_rows(on_nodes, _sample_all_rows(samplers, half=True))
    medium = BlockMedium(grid, on_nodes, half_rows, (rows, *(range(axis.nodes) for axis in grid[1:])))
    return strips.distributed(medium) if strips else medium


def _layered(samplers: list[LayerSampler], isotropic: Medium) -> Medium:
    """Return the layered cells on the rows of all layers, given the isotropic ones. Constants stay so."""

    def stacked(*arrays: Array) -> Array:
        if all(is_constant(array) and array.flat[0] == arrays[0].flat[0] for array in arrays):
            return np.broadcast_to(arrays[0].flat[0], isotropic.vp.shape)
        return np.concatenate(arrays) if len(arrays) > 1 else arrays[0]

    bounds = pairwise(np.cumsum([0, *(len(sampler.wanted) for sampler in samplers)]))
    first, *others = (sampler.layered(isotropic[slice(*rows)]) for sampler, rows in zip(samplers, bounds, strict=True))
    return first.map(stacked, *others)


def _half_rows(on_nodes: Medium, sampled: Medium) -> HalfRows:
    """Return the nodes' medium with the shear modulus and the extras that were `sampled` on the half rows.

    A half row is no stiffer than the nodes beside it, which the time step is made for. Beside a fluid it is a fluid.
    """
    mu_above = on_nodes.mu
    mu_below = np.concatenate([mu_above[1:], mu_above[-1:]])
    mu = np.minimum(sampled.mu, LEEWAY * np.maximum(mu_above, mu_below)) * ((mu_above > 0) & (mu_below > 0))
    medium = replace(on_nodes, vs=np.sqrt(mu / on_nodes.rho), extras=sampled.extras)
    if medium.is_anisotropic:
        # Its stiffness is made from vp and vs together, and the node above a stiff half row may be soft.
        medium = replace(medium, vp=np.maximum(medium.vp, LEAST_VP_OVER_VS * medium.vs))
    return HalfRows(medium)


def _with_shared_losses(medium: Medium, layering: Layering, stored: range) -> Medium:
    """Return the medium with one mean loss on the two rows of each interface between fluids.

    Those rows hold one pressure, and they relax as one only if they have the same loss.
    """
    heights = layering.heights(half=False)[stored.start :]
    for interface in layering.interfaces:
        loss = medium.extra(LOSS)
        if interface.fluids and interface.row in stored[:-1] and not is_constant(loss):
            rows = slice(interface.row - stored.start, interface.row - stored.start + 2)
            weights = along(heights[rows], 0, loss.ndim) / medium[rows].modulus
            mean = ((weights * loss[rows]).sum(0) / weights.sum(0)).astype(loss.dtype)[None]
            shared = np.concatenate([loss[: rows.start], mean, mean, loss[rows.stop :]])
            medium = replace(medium, extras={**medium.extras, LOSS: shared})
    return medium


def _sample_all_rows(samplers: list[LayerSampler], half: bool) -> Medium:
    """Return the medium on the nodes or on the half rows of all layers. What is constant in the model stays so."""
    model = samplers[0].layer.model
    starts = np.cumsum([0, *(len(sampler.wanted) for sampler in samplers)])
    shape = (int(starts[-1]), *(axis.nodes for axis in samplers[0].across))
    # The model's last two rows show which properties it has, their types, and which of them are constants.
    templates = _by_name(Medium.in_model(model._starting_at_row(model.shape[0] - 2)))
    place = place_of(plain(model.vp))
    varying = {
        name: Assembly(shape, values.dtype, place)
        for name, values in templates.items()
        if not is_constant(values) or (name == "vs" and values.any())
    }
    for start, sampler in zip(starts, samplers, strict=False):
        for rows, medium in sampler.row_chunks(half):
            for name, assembly in varying.items():
                assembly[start + rows.start : start + rows.stop] = _by_name(medium)[name]
    arrays = {
        name: varying[name].whole() if name in varying else np.broadcast_to(values.flat[0], shape)
        for name, values in templates.items()
    }
    return Medium(arrays.pop("vp"), arrays.pop("vs"), arrays.pop("rho"), extras=arrays)


def _by_name(medium: Medium) -> dict[str, Array]:
    return {**dict(zip(BASICS, medium.arrays, strict=True)), **medium.extras}
