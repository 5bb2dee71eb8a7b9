"""The finer run with which `verify` measures the error in a model with surfaces. It follows the same ones."""

from itertools import pairwise

import numpy as np

from wavegpu._descriptions.model import Model
from wavegpu._discretisation.conforming_grid import MIN_ROWS_PER_WAVELENGTH, ConformingGrid
from wavegpu._medium.layers import Layer
from wavegpu._numerics.arrays import along, is_constant
from wavegpu._numerics.surface import Surface
from wavegpu._planning.job import Job
from wavegpu._verify.finer import COLUMN_REFINEMENT, ORDER_AT_A_CONTACT, ORDER_AT_A_JUMP, ROW_REFINEMENT, FinerRun
from wavegpu._verify.splitting import split_to_spacing

SBP_ORDER = 3.0  # of convergence, where the grid follows every interface
NOTICEABLE_TEXTURE = 0.01  # the rms contrast between neighbouring samples


def finer_in_layers(job: Job) -> FinerRun:
    """Return the finer run for a job whose grid follows surfaces, or whose model has some."""
    discretisation = job.scheme.discretisation
    rows = discretisation.conforming
    vertical, *horizontal = discretisation.regular_grid
    # Rows are never coarser than SAMPLING allows, whatever was asked for.
    row_spacing = min(
        vertical.spacing, discretisation.slowest / discretisation.spectrum.top_frequency / MIN_ROWS_PER_WAVELENGTH
    )
    column_spacings = [axis.spacing / COLUMN_REFINEMENT for axis in horizontal]

    if rows and (rows.voids or rows.problem.effective.has_free_sides_or_bottom):  # splitting would move their walls
        options = {"operator": "auto", "spacing": (row_spacing / 2, *column_spacings), "surfaces": job.options.surfaces}
        order = SBP_ORDER if not rows.voids and _is_smooth_within_layers(rows) else ORDER_AT_A_JUMP
        return FinerRun(job.model, options, order=order, extrapolation_order=order)
    if rows is None or _is_smooth_within_layers(rows):  # the model's samples then need no splitting
        surfaces = job.options.surfaces if rows else "auto"
        options = {"operator": "auto", "spacing": (row_spacing / 2, *column_spacings), "surfaces": surfaces}
        order = SBP_ORDER if rows else ORDER_AT_A_CONTACT
        return FinerRun(job.model, options, order=order, extrapolation_order=SBP_ORDER)

    spacing = (row_spacing / ROW_REFINEMENT, *column_spacings)
    ground = rows.problem.effective
    model = ground.model._replace_unchecked(topography=None, horizons=())
    for axis, wanted in enumerate(spacing):
        keeps_ends = axis == 0 or job.options.boundary.sides == "rigid"
        periodic = job.scheme.block.axes[axis].periodic
        model = split_to_spacing(model, axis, wanted, keeps_ends=keeps_ends, periodic=periodic)

    # A jump that was detected and not followed thins too much: to follow it would take many times the steps.
    followed = [entry.horizon for entry in rows.horizons]
    horizons = [horizon.surface for horizon in ground.horizons if horizon.is_given or horizon in followed]
    top = ground.surface.surface if ground.surface else None
    model = _with_surfaces(model, ground.model, top, horizons)
    options = {"operator": "auto", "spacing": spacing, "surfaces": "given"}
    return FinerRun(model, options, order=ORDER_AT_A_JUMP, extrapolation_order=ORDER_AT_A_JUMP)


def _is_smooth_within_layers(rows: ConformingGrid) -> bool:
    return not any(len(jumps.line) or max(jumps.texture) > NOTICEABLE_TEXTURE for jumps in rows.problem.jumps)


def _with_surfaces(fine: Model, coarse: Model, top: Surface | None, horizons: list[Surface]) -> Model:
    """Return the fine model with the coarse one's surfaces, and with arrays that agree with them.

    Splitting the cells made a staircase of each surface. A sample that it left on the wrong side takes the value of the
    nearest sample in its column that belongs to its layer.
    """
    axes = zip(fine.origin, fine.spacing, fine.shape, strict=True)
    positions = [origin + spacing * np.arange(size) for origin, spacing, size in axes]
    columns = np.meshgrid(*positions[1:], indexing="ij")
    rows = along(np.arange(fine.shape[0]), 0, fine.ndim)
    coarse_rows, *coarse_indices = coarse._nearest_node(positions)  # the cell that each sample was split from
    coarse_columns = np.ix_(*coarse_indices)

    def on_fine_columns(surface: Surface | None) -> Surface | None:
        return None if surface is None else Surface.of(fine, surface(columns))

    taken_from = np.broadcast_to(rows, fine.shape).copy()
    for upper, lower in pairwise([top, *horizons, None]):
        # The fine rows from `first` to `end` hold the layer's material, and those of `fine_layer` should.
        coarse_layer = Layer.between(coarse, upper, lower)
        first = np.searchsorted(coarse_rows, coarse_layer.first[coarse_columns])
        end = np.searchsorted(coarse_rows, coarse_layer.end[coarse_columns])
        fine_layer = Layer.between(fine, on_fine_columns(upper), on_fine_columns(lower))
        is_in_layer = (rows >= fine_layer.first) & (rows < fine_layer.end) & (end > first)
        np.copyto(taken_from, np.clip(rows, first, end - 1), where=is_in_layer)

    varying = {name: values for name, values in fine._arrays.items() if not is_constant(values)}
    return fine._replace_unchecked(
        **{name: np.take_along_axis(values, taken_from, 0) for name, values in varying.items()},
        topography=None if top is None else top(columns),
        horizons=tuple(horizon(columns) for horizon in horizons),
    )
