"""A field continued a few cells into the voids, so that interpolating it beside a wall does not ring."""

import math
from itertools import product

import numpy as np
import scipy.sparse

from wavegpu._basics.types import Array
from wavegpu._grid.curvilinear import CurvilinearBlock
from wavegpu._grid.fractions import Place
from wavegpu._numerics.boxes import Box, Patch, shape_of
from wavegpu._scheme.void_points import sound_share

SLOPING_CELLS, LEVEL_CELLS = 2, 2  # the field keeps its slope for so many cells, and then its value for so many
MARGIN = 3 * SLOPING_CELLS + 2 * LEVEL_CELLS + 1  # around a subdomain, which makes the subdomains' results add up


def continued_into_voids(block: CurvilinearBlock, place: Place, patch: Patch) -> Patch:
    """Return a patch of a field with values in the cells that lack matter, as far as they lie near a wall."""
    box: Box = tuple(
        range(max(span.start - MARGIN, 0), min(span.stop + MARGIN, size))
        for span, size in zip(patch.box, block.shape, strict=True)
    )
    is_known = block.matter(place, np.ix_(*map(np.array, box))) >= sound_share(place)
    values = (patch.within(box).values * is_known).ravel()
    for ring in range(SLOPING_CELLS + LEVEL_CELLS):
        cells, matrix = _next_ring(is_known, keeps_slope=ring < SLOPING_CELLS)
        values[cells] = matrix @ values
        is_known.flat[cells] = True
    return Patch(box, values.reshape(shape_of(box)))


def _next_ring(is_known: Array, keeps_slope: bool) -> tuple[Array, scipy.sparse.csr_array]:
    """Return the flat indices of the cells beside the known ones, and the matrix that extrapolates to them."""
    padded = np.pad(is_known, 2)
    targets, sources, weights = [], [], []
    for axis, step in product(range(is_known.ndim), (-1, 1)):
        first, second = (
            padded[tuple(slice(2 + by * (a == axis), 2 + by * (a == axis) + n) for a, n in enumerate(is_known.shape))]
            for by in (step, 2 * step)
        )
        is_next = first & ~is_known
        cells, slope = np.flatnonzero(is_next), keeps_slope * second[is_next].astype(float)
        stride = step * math.prod(is_known.shape[axis + 1 :])
        targets += [cells, cells]
        sources += [cells + stride, cells + stride * (1 + slope.astype(int))]
        weights += [1 + slope, -slope]
    cells, rows, counts = np.unique(np.concatenate(targets), return_inverse=True, return_counts=True)
    entries = 2 * np.concatenate(weights) / counts[rows], (rows, np.concatenate(sources))
    return cells, scipy.sparse.csr_array(entries, (len(cells), is_known.size))
