"""Tile sizes for kernels/cpu/tiling.h."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from wavegpu._backends.cpu import processor
from wavegpu._backends.layout import Layout, round_up
from wavegpu._backends.structs import Tiling

# A thread with fewer cells than this would spend its time at barriers.
CELLS_PER_THREAD = 12_000


def useful_threads(layout: Layout, threads: int) -> int:
    scheme = layout.scheme
    return max(1, min(threads, math.prod(scheme.shape) // CELLS_PER_THREAD, scheme.shape[0] // 4))


@dataclass(frozen=True)
class CpuTiling:
    """The sizes of kernels/cpu/tiling.h, and the other things that a trial decides."""

    passes: int
    rows: int
    strip: int
    prefetch: bool = False
    vector_bytes: int = field(default_factory=processor.vector_bytes)

    def tiling(self, layout: Layout) -> Any:
        reach = max(layout.scheme.halo_width, layout.bands.reach if layout.bands else 0)
        return Tiling(self.passes, self.rows, self.strip, reach)


def choices(layout: Layout) -> list[CpuTiling]:
    """Those worth a trial. The first is the best guess from the size of the caches."""
    if not layout.scheme.block.inline_radius:
        return [_boxes(layout)]
    found = _in_two_dimensions(layout) if layout.scheme.ndim == 2 else _in_three_dimensions(layout)
    if layout.scheme.block.axes[1].periodic:  # a box must hold both ends of a row
        found = [replace(choice, strip=layout.extent[1]) for choice in found]
    if not layout.scheme.subdomain.is_whole:  # halos are exchanged after every pass
        found = [replace(choice, passes=1) for choice in found]
    narrower = [replace(choice, vector_bytes=32) for choice in found[:3]]  # 512-bit arithmetic slows some processors
    return list(dict.fromkeys(found + narrower))


def _in_two_dimensions(layout: Layout) -> list[CpuTiling]:
    """A strip should stay in the core's own cache through all passes. A wider one streams better from the shared."""
    scheme, width = layout.scheme, layout.extent[1]
    strips = math.ceil(width * scheme.dtype.itemsize * 180 / processor.cache_bytes())
    narrow, wide, wider = (round_up(math.ceil(width / math.ceil(strips / n)), layout.lanes) for n in (1, 2, 4))
    found = [
        CpuTiling(16, 16, narrow),
        CpuTiling(16, 4, wide),
        CpuTiling(16, 4, wider),
        CpuTiling(16, 8, narrow),
        CpuTiling(4, 4, wide),
    ]
    found += [replace(choice, prefetch=True) for choice in found[:3]]
    if scheme.equation.law:  # with so many arrays, only long rows stream well
        found = [CpuTiling(24, 2, wider), CpuTiling(12, 8, wider), CpuTiling(24, 1, wider), *found[:3]]
    if scheme.rows:  # closures make the reach long, so a tile holds only a step
        return [CpuTiling(2 * scheme.block.row_kind + 1, 4, strip) for strip in (wider, wide, narrow)] + found[:3]
    return found


def _in_three_dimensions(layout: Layout) -> list[CpuTiling]:
    """The planes that a strip's stencils span should stay in the core's own cache."""
    scheme = layout.scheme
    planes = 3 * (2 * scheme.halo_width + 1) + 5 * len(scheme.schedule.fields) - 8 * scheme.equation.is_second_order
    strip = max(4, processor.cache_bytes() // (planes * layout.padded[-1] * scheme.dtype.itemsize))
    half = max(2, strip // 2)
    if scheme.equation.is_second_order:
        sizes = [(4, 8, strip), (8, 8, strip), (8, 2, 4 * strip), (2, 4, half), (2, 2, strip), (4, 4, 2 * strip)]
    elif (passes := len(scheme.schedule.cycle[0])) > 2:  # what they leave each other should stay in the shared cache
        sizes = [(passes, 2, 32), (3, 4, 32), (3, 4, 16), (passes, 4, 64), (2, 1, strip), (1, 1, strip)]
    else:
        sizes = [(1, 1, strip), (2, 8, half), (2, 1, strip), (1, 1, half), (1, 1, 2 * strip), (4, 4, strip)]
    return [CpuTiling(*own, prefetch=True) for own in sizes] + [CpuTiling(*own) for own in sizes[:2]]


def _boxes(layout: Layout) -> CpuTiling:
    """For line derivatives: large enough that the overlaps cost little, small enough to stay in cache."""
    depth, across = layout.extent[:2]
    flat = (
        (48, 864) if layout.scheme.equation.is_second_order else (128, 320)
    )  # the scalar equation has the fewest arrays
    rows, strip, unit = (*flat, layout.lanes) if layout.scheme.ndim == 2 else (32, 32, 1)
    rows = round_up(math.ceil(depth / max(2, round(depth / rows))), unit)
    return CpuTiling(1, rows, round_up(math.ceil(across / math.ceil(across / strip)), unit))


def scratch_count(layout: Layout, tiles: CpuTiling) -> int:
    """One thread's cells for a box's derivatives and for the work of kernels/cpu/lines.h."""
    scheme, lines = layout.scheme, layout.scheme.axis_lines
    if not lines:
        return 0
    box = (tiles.rows, tiles.strip, *layout.extent[2:])
    width = box[-1] + layout.lanes
    halo = max(line.derivative._factors.overlap(scheme.dtype) + len(line.taps) for line in lines) + layout.lanes
    derivatives = max(len(update.derivatives) for update in scheme.schedule.updates)
    return derivatives * math.prod(box[:-1]) * width + max(2 * halo * width, (width + 2 * halo) * layout.lanes)
