"""Tile sizes for kernels/cpu/tiling.h."""

import math
from typing import Any

from wavegpu._backends.cpu import processor
from wavegpu._backends.layout import Layout, round_up
from wavegpu._backends.structs import Tiling

# A thread with fewer cells than this would spend its time at barriers.
CELLS_PER_THREAD = 12_000


def useful_threads(layout: Layout, threads: int) -> int:
    scheme = layout.scheme
    return max(1, min(threads, math.prod(scheme.shape) // CELLS_PER_THREAD, scheme.shape[0] // 4))


def choose(layout: Layout) -> Any:
    """Sizes that were measured to be best for a core's cache of 1 MB, scaled to this one's."""
    scheme, cache = layout.scheme, processor.cache_bytes()
    if not scheme.inline_radius:
        return _boxes(layout)
    reach = max(scheme.reach, layout.bands.reach if layout.bands else 0)
    if scheme.ndim == 3:  # planes are so large that a second pass stays in cache only if there is one field
        strip = max(8, cache // (44 * layout.padded[-1] * scheme.dtype.itemsize))
        return Tiling(2, 4, strip, reach) if scheme.second_order else Tiling(1, 1, strip, reach)
    if scheme.rows:  # closures make the reach long, so a tile holds only a step
        return Tiling(2 * scheme.rows + 1, 4, min(layout.extent[1], 2048), reach)
    strips = math.ceil(layout.extent[1] * scheme.dtype.itemsize * 180 / cache)
    return Tiling(16, 16, round_up(math.ceil(layout.extent[1] / strips), layout.lanes), reach)


def _boxes(layout: Layout) -> Any:
    """For line derivatives: large enough that the overlaps cost little, small enough to stay in cache."""
    depth, across = layout.extent[:2]
    flat = (48, 864) if layout.scheme.second_order else (128, 320)  # the scalar equation has the fewest arrays
    rows, strip, unit = (*flat, layout.lanes) if layout.scheme.ndim == 2 else (32, 32, 1)
    rows = round_up(math.ceil(depth / max(2, round(depth / rows))), unit)
    return Tiling(1, rows, round_up(math.ceil(across / math.ceil(across / strip)), unit), layout.scheme.reach)


def scratch_count(layout: Layout, tiles: Any) -> int:
    """One thread's cells for a box's derivatives and for the work of kernels/cpu/lines.h."""
    scheme, lines = layout.scheme, layout.scheme.axis_lines
    if not lines:
        return 0
    box = (tiles.rows, tiles.strip, *layout.extent[2:])
    width = box[-1] + layout.lanes
    halo = max(line.derivative._factors.overlap(scheme.dtype) + len(line.taps) for line in lines) + layout.lanes
    derivatives = max(len(update.derivatives) for update in scheme.schedule.updates)
    return derivatives * math.prod(box[:-1]) * width + max(2 * halo * width, (width + 2 * halo) * layout.lanes)
