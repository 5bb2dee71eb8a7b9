"""Tile sizes for kernels/cpu/tiling.h."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from wavegpu._backends.cpu import processor
from wavegpu._backends.layout import Layout, round_up
from wavegpu._backends.structs import Tiling
from wavegpu._equations.equation import Law
from wavegpu._grid.block import RowKind

# A thread with fewer cells than this would spend its time at barriers.
CELLS_PER_THREAD = 12_000
ROWS_PER_THREAD = 4

# In 2-D, a tile has about so many rows of its strip in use at a time, over all arrays.
ROWS_IN_CACHE = 180
# A tile of a 2-D mesh with tiers. Its rows stay in the shared cache, and it seldom parts the ghost rows of a cut.
TIER_PASSES, TIER_ROWS = 8, 16


def useful_threads(cells: int, rows: int, threads: int) -> int:
    """Return how many of so many threads a grid can keep busy."""
    return max(1, min(threads, cells // CELLS_PER_THREAD, rows // ROWS_PER_THREAD))


@dataclass(frozen=True)
class CpuTiling:
    """The sizes of a tile in kernels/cpu/tiling.h, and the other things that a trial decides."""

    passes: int  # that a tile takes its cells through
    rows: int  # along z
    strip: int  # cells along the second axis
    prefetch: bool = False
    vector_bytes: int = field(default_factory=processor.vector_bytes)

    def struct(self, layout: Layout) -> Any:
        """Return the kernels' Tiling."""
        radius = max(layout.scheme.halo_width, layout.bands.radius if layout.bands else 0)
        return Tiling(self.passes, self.rows, self.strip, radius)


def choices(layout: Layout) -> list[CpuTiling]:
    """Return the tilings that are worth a trial. The first is the best guess from the size of the caches."""
    scheme = layout.scheme
    if not scheme.block.inline_radius:
        return [_for_line_derivatives(layout)]
    tilings = _in_two_dimensions(layout) if scheme.ndim == 2 else _in_three_dimensions(layout)
    if scheme.block.axes[1].periodic:  # a box must hold both ends of a row
        tilings = [replace(tiling, strip=layout.extent[1]) for tiling in tilings]
    if not scheme.subdomain.is_whole:  # halos are exchanged after every pass
        tilings = [replace(tiling, passes=1) for tiling in tilings]
    narrower = [replace(tiling, vector_bytes=32) for tiling in tilings[:3]]  # 512-bit arithmetic slows some processors
    return list(dict.fromkeys(tilings + narrower))


def across_tiers(layouts: Sequence[Layout]) -> Any:
    """Return the kernels' Tiling for the rows of all a mesh's tiers together. It has no strips."""
    scheme = layouts[0].scheme
    radius = max(CpuTiling(1, 1, 1).struct(layout).halo_width for layout in layouts)
    passes, rows = (TIER_PASSES, TIER_ROWS) if scheme.ndim == 2 else (1, scheme.block.shape[0])
    return Tiling(passes, rows, 1, radius)


def _equal_parts(length: int, parts: int, unit: int) -> int:
    """Return the size, in whole units, of each of so many parts that cover a length."""
    return round_up(math.ceil(length / parts), unit)


def _in_two_dimensions(layout: Layout) -> list[CpuTiling]:
    """Return tilings whose strips stay in a core's cache through all passes, and wider ones, which stream better."""
    scheme = layout.scheme
    width = layout.extent[1]
    strips = math.ceil(width * scheme.dtype.itemsize * ROWS_IN_CACHE / processor.cache_bytes())
    narrow, wide, wider = (_equal_parts(width, math.ceil(strips / factor), layout.lanes) for factor in (1, 2, 4))
    best = [CpuTiling(16, 16, narrow), CpuTiling(16, 4, wide), CpuTiling(16, 4, wider)]
    if scheme.equation.law != Law.ISOTROPIC:  # with so many arrays, only long rows stream well
        best, others = [CpuTiling(24, 2, wider), CpuTiling(12, 8, wider), CpuTiling(24, 1, wider)], best
    else:
        others = [CpuTiling(16, 8, narrow), CpuTiling(4, 4, wide), *(replace(each, prefetch=True) for each in best)]
    if scheme.rows:  # SBP boundary operators read many rows, so a tile holds only one step
        passes = 5 if scheme.block.row_kind == RowKind.SLOPING else 3
        return [CpuTiling(passes, 4, strip) for strip in (wider, wide, narrow)] + best
    return best + others


def _in_three_dimensions(layout: Layout) -> list[CpuTiling]:
    """Return tilings around the strip for which the planes that the stencils span just stay in a core's cache."""
    scheme = layout.scheme
    planes = 3 * (2 * scheme.halo_width + 1) + 5 * len(scheme.schedule.fields)
    if scheme.equation.is_second_order:
        planes -= 8
    strip = max(4, processor.cache_bytes() // (planes * layout.padded[-1] * scheme.dtype.itemsize))
    half = max(2, strip // 2)
    stages = len(scheme.schedule.cycle[0])
    # Each size has the passes, the rows and the strip.
    if scheme.equation.is_second_order:
        sizes = [(4, 8, strip), (8, 8, strip), (8, 2, 4 * strip), (2, 4, half), (2, 2, strip), (4, 4, 2 * strip)]
    elif stages > 2:  # what the stages leave each other should stay in the shared cache
        sizes = [(stages, 2, 32), (3, 4, 32), (3, 4, 16), (stages, 4, 64), (2, 1, strip), (1, 1, strip)]
    else:
        sizes = [(1, 1, strip), (2, 8, half), (2, 1, strip), (1, 1, half), (1, 1, 2 * strip), (4, 4, strip)]
    return [CpuTiling(*size, prefetch=True) for size in sizes] + [CpuTiling(*size) for size in sizes[:2]]


def _for_line_derivatives(layout: Layout) -> CpuTiling:
    """Return boxes that are large enough for their overlaps to cost little, and small enough to stay in cache."""
    depth, across = layout.extent[:2]
    if layout.scheme.ndim == 3:
        rows, strip = 32, 32
    elif layout.scheme.equation.is_second_order:  # which has the fewest arrays
        rows, strip = 48, 864
    else:
        rows, strip = 128, 320
    unit = layout.lanes if layout.scheme.ndim == 2 else 1
    return CpuTiling(
        passes=1,
        rows=_equal_parts(depth, max(2, round(depth / rows)), unit),
        strip=_equal_parts(across, math.ceil(across / strip), unit),
    )


def scratch_count(layout: Layout, tiling: CpuTiling) -> int:
    """Return the values that one thread needs for a box's line derivatives, and for the work of kernels/cpu/lines.h."""
    scheme = layout.scheme
    lines = scheme.axis_lines
    if not lines:
        return 0
    box = (tiling.rows, tiling.strip, *layout.extent[2:])
    width = box[-1] + layout.lanes
    halo = max(line.derivative._factors.overlap(scheme.dtype) + len(line.taps) for line in lines) + layout.lanes
    derivatives = max(len(update.derivatives) for update in scheme.schedule.updates)
    work = max(2 * halo * width, (width + 2 * halo) * layout.lanes)
    return derivatives * math.prod(box[:-1]) * width + work
