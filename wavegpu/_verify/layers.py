"""The finer run for a model with surfaces. It follows the same ones."""

import math
from itertools import pairwise

import numpy as np

from wavegpu._descriptions.model import Model
from wavegpu._discretisation.conforming_grid import MIN_ROWS_PER_WAVELENGTH
from wavegpu._medium.layers import Layer
from wavegpu._numerics.arrays import along, is_constant
from wavegpu._numerics.surface import Surface
from wavegpu._planning.job import Job
from wavegpu._verify.finer import FINER_ACROSS, FINER_DOWN, Finer, split_cells


def finer_in_layers(job: Job) -> Finer:
    scheme, rows = job.scheme, job.scheme.discretisation.conforming
    # Rows are never coarser than SAMPLING allows, whatever was asked for.
    down = min(
        scheme.discretisation.regular_grid[0].spacing,
        scheme.discretisation.slowest / scheme.discretisation.spectrum.top_frequency / MIN_ROWS_PER_WAVELENGTH,
    )
    across = [axis.spacing / FINER_ACROSS for axis in scheme.discretisation.regular_grid[1:]]
    if rows is None or not any(len(jumps.line) or max(jumps.texture) > 0.01 for jumps in rows.problem.jumps):
        options = {
            "operator": "auto",
            "spacing": (down / 2, *across),
            "surfaces": job.options.surfaces if rows else "auto",
        }
        return Finer(job.model, options, 3.0 if rows else 1.0, 3.0)

    spacing, found = (down / FINER_DOWN, *across), rows.problem.effective
    model = found.model._replace_unchecked(topography=None, horizons=())
    for axis, (wanted, own) in enumerate(zip(spacing, found.model.spacing, strict=True)):
        if wanted < 0.75 * own:
            odd = axis == 0 or job.options.boundary.sides == "rigid"
            model = split_cells(
                model, axis, math.ceil(0.9 * own / wanted - 1e-9) | odd, scheme.block.axes[axis].periodic
            )
    # A jump that was found and left out thins too much: to follow it would take many times the steps.
    top, followed = found.surface.surface if found.surface else None, [own.horizon for own in rows.horizons]
    horizons = [horizon.surface for horizon in found.horizons if horizon.is_given or horizon in followed]
    model = _with_surfaces(model, found.model, top, horizons)
    return Finer(model, {"operator": "auto", "spacing": spacing, "surfaces": "given"}, 1.5, 1.5)


def _with_surfaces(fine: Model, coarse: Model, top: Surface | None, horizons: list[Surface]) -> Model:
    """Splitting made a staircase of each. A sample on the wrong side takes the nearest value of its own layer."""
    axes = zip(fine.origin, fine.spacing, fine.shape, strict=True)
    z, *across = (start + h * np.arange(n) for start, h, n in axes)
    columns, rows = np.meshgrid(*across, indexing="ij"), along(np.arange(len(z)), 0, fine.ndim)
    parents = [
        np.rint((x - start) / h).astype(int)
        for x, start, h in zip((z, *across), coarse.origin, coarse.spacing, strict=True)
    ]
    source = np.broadcast_to(rows, fine.shape).copy()
    for upper, lower in pairwise([top, *horizons, None]):
        old = Layer.between(coarse, upper, lower)
        new = Layer.between(fine, *(surface and Surface.of(fine, surface(columns)) for surface in (upper, lower)))
        first, end = (np.searchsorted(parents[0], own[np.ix_(*parents[1:])]) for own in (old.first, old.end))
        np.copyto(source, np.clip(rows, first, end - 1), where=(rows >= new.first) & (rows < new.end) & (end > first))
    arrays = {name: np.take_along_axis(v, source, 0) for name, v in fine._arrays.items() if not is_constant(v)}
    return fine._replace_unchecked(
        **arrays, topography=top and top(columns), horizons=tuple(horizon(columns) for horizon in horizons)
    )
