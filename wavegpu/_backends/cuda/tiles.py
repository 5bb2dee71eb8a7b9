"""Cutting a grid into the tiles of kernels/cuda/tile.cuh."""

import ctypes
import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from wavegpu._backends import structs
from wavegpu._backends.cuda.module import BLOCK, WARP, blocks_for
from wavegpu._backends.layout import Layout
from wavegpu._backends.tuning import AS_IF_LARGE
from wavegpu._basics.types import Array
from wavegpu._numerics.boxes import Box

# A streamed column is at least this long, or filling its queue would cost more than streaming saves.
LEAST_DEPTH = 32

# A launch should hold this many times the threads that the device can hold, so that its last wave matters little.
WAVES = 4

# A batch of shots is at most this large, and no larger than fills the device.
MAX_BATCH = 32

TILE_WORDS = ctypes.sizeof(structs.struct("Tile")) // 4
TILE_BYTES = 4 * TILE_WORDS
PLAIN_ROWS, ABSORBING_ROWS, ANY_ROWS = map(structs.constant, ("kPlainRows", "kAbsorbingRows", "kAnyRows"))


# The kernels' Tile has a begin and an end for each of three axes, and then these two words.
ROW_KIND_WORD, IS_INNER_WORD = 6, 7


@dataclass(frozen=True)
class TileShape:
    """The kernel, the threads and the depth of the tile that one block updates."""

    kernel: str  # "update" marches down its columns; "stream" also keeps their neighbours along z in registers
    threads: tuple[int, int]  # along x; and along y, or in 2-D along z
    depth: int  # the rows along z


def shapes(cells: tuple[int, ...], shots: int, resident: int, streams: bool) -> list[TileShape]:
    """Return the shapes that are worth a trial on a GPU that holds `resident` threads. The first is the best guess."""
    is_2d = len(cells) == 2
    is_large = math.prod(cells) * shots >= LEAST_DEPTH * resident or AS_IF_LARGE.get()
    blocks = [(2 * WARP, 4), (4 * WARP, 2)] if is_2d else [(WARP, 8), (2 * WARP, 4)]
    rows_per_thread = (16, 4, 64) if is_large else (1, 2, 4)
    marching = [
        TileShape("update", block, rows * (block[1] if is_2d else 1)) for rows in rows_per_thread for block in blocks
    ]
    if not (streams and is_large):
        return marching
    tiles_along_z = blocks_for(WAVES * resident, math.prod(cells[1:]) * shots)
    depths = (max(LEAST_DEPTH, blocks_for(cells[0], tiles_along_z)), 16, 32, 64, 128)
    blocks = [(BLOCK // 2, 1), (BLOCK, 1)] if is_2d else [(WARP, BLOCK // WARP)]
    streaming = dict.fromkeys(TileShape("stream", block, depth) for depth in depths for block in blocks)
    return [*streaming, *marching[:4]]


def batch_size(cells: tuple[int, ...], resident: int) -> int:
    """Return how many shots on a grid of this shape fill a GPU that holds `resident` threads."""
    return max(1, min(MAX_BATCH, LEAST_DEPTH * resident // math.prod(cells)))


@dataclass(frozen=True)
class Tiles:
    """A grid cut into tiles of one shape, numbered in C order."""

    layout: Layout
    shape: TileShape
    shots: int

    @cached_property
    def cuts(self) -> list[Array]:
        """The indices between tiles along each axis, from 0 to the axis's size.

        They fall where the boundary zones end, except along x, where rows stay aligned.
        """
        layout = self.layout
        sizes = layout.scheme.shape
        width, height = self.shape.threads
        zone_ends = np.r_[0, 1 + np.flatnonzero(np.diff(self._row_kinds)), sizes[0]]
        by_zone = [
            np.linspace(top, bottom, blocks_for(bottom - top, self.shape.depth), endpoint=False)
            for top, bottom in pairwise(zone_ends)
        ]
        starts = [np.concatenate(by_zone).astype(int)]
        if len(sizes) == 3:
            starts.append(np.arange(layout.quiet[1][0] % height, sizes[1], height))
        starts.append(np.arange(0, sizes[-1], width))

        cuts = []
        for axis, (indices, size) in enumerate(zip(starts, sizes, strict=True)):
            # The last cell must not be alone in a tile, and an interface's two rows must share one.
            barred = [size - 1]
            if axis == 0:
                barred += [row + 1 for row in layout.interface_rows]
            allowed = np.where(np.isin(indices, barred), indices - 1, indices)
            cuts.append(np.unique(np.r_[0, allowed, size].clip(0)))
        return cuts

    @cached_property
    def _row_kinds(self) -> Array:
        """What acts along z in each row: PLAIN_ROWS, ABSORBING_ROWS or ANY_ROWS."""
        layout = self.layout
        rows = np.arange(layout.scheme.shape[0])
        is_quiet, is_unstretched = (
            (rows >= low) & (rows < high) for low, high in (layout.quiet[0], layout.unstretched[0])
        )
        conditions = [~layout.regular_rows, ~is_unstretched, is_quiet]
        return np.select(conditions, [ANY_ROWS, ABSORBING_ROWS, PLAIN_ROWS], ANY_ROWS)

    @cached_property
    def count(self) -> int:
        """The number of tiles in one shot."""
        return math.prod(len(cuts) - 1 for cuts in self.cuts)

    @property
    def table_bytes(self) -> int:
        return TILE_BYTES * self.count

    def table(self) -> Array:
        """Return the kernels' Tile for each, as int32 words along the last axis.

        An inner tile is one that no boundary touches, and that has a cell for every thread.
        """
        ndim = len(self.cuts)
        table = np.zeros((*(len(cuts) - 1 for cuts in self.cuts), TILE_WORDS), np.int32)
        least = np.minimum.reduceat(self._row_kinds, self.cuts[0][:-1])
        most = np.maximum.reduceat(self._row_kinds, self.cuts[0][:-1])
        row_kinds = np.where(least == most, most, ANY_ROWS)
        np.moveaxis(table, 0, -2)[..., ROW_KIND_WORD] = row_kinds
        table[..., IS_INNER_WORD] = 1
        for axis, (cuts, (low, high)) in enumerate(zip(self.cuts, self.layout.quiet, strict=True)):
            if axis == 0:
                is_inner = row_kinds == PLAIN_ROWS
            else:
                is_full = np.diff(cuts) == self.shape.threads[ndim - 1 - axis]
                is_inner = (cuts[:-1] >= low) & (cuts[1:] <= high) & is_full
            along_axis = np.moveaxis(table, axis, -2)
            along_axis[..., 2 * axis] = cuts[:-1]
            along_axis[..., 2 * axis + 1] = cuts[1:]
            along_axis[..., IS_INNER_WORD] &= is_inner
        return table

    def owners(self, indices: tuple[Array, ...]) -> tuple[Array, int]:
        """Return the block that owns each cell, whose indices begin with the shot's, and the count of blocks."""
        blocks = indices[0]
        for cuts, index in zip(self.cuts, indices[1:], strict=True):
            blocks = blocks * (len(cuts) - 1) + np.searchsorted(cuts, index, "right") - 1
        return blocks, self.shots * self.count


@dataclass(frozen=True)
class SubdomainTiles(Tiles):
    """The tiles of a subdomain. Those of its edges come before those of its interior, and its halo has none."""

    @property
    def _owned(self) -> Box:
        subdomain = self.layout.scheme.subdomain
        return subdomain.local(subdomain.owned)

    @cached_property
    def cuts(self) -> list[Array]:
        """The window's cuts, and the ends of the owned cells.

        A tile that is narrower than its block is slow, so the interior's ends are added only along z.
        """
        ends = [[span.start, span.stop] for span in self._owned]
        interior = self.layout.scheme.halo_plan.interior
        if interior:
            ends[0] += [interior[0].start, interior[0].stop]
        return list(map(np.union1d, Tiles(self.layout, self.shape, self.shots).cuts, ends))

    def _lie_within(self, box: Box | None) -> Array:
        """Return whether each of the window's tiles lies wholly in a box."""
        table = super().table().reshape(-1, TILE_WORDS)
        is_within = np.full(len(table), box is not None)
        for axis, span in enumerate(box or ()):
            is_within &= (table[:, 2 * axis] >= span.start) & (table[:, 2 * axis + 1] <= span.stop)
        return is_within

    @cached_property
    def _is_interior(self) -> Array:
        return self._lie_within(self.layout.scheme.halo_plan.interior)

    @cached_property
    def edge_tiles(self) -> Array:
        """The numbers, among the window's tiles, of those that are owned and not in the interior."""
        return np.flatnonzero(self._lie_within(self._owned) & ~self._is_interior)

    @cached_property
    def _launch_order(self) -> Array:
        return np.concatenate([self.edge_tiles, np.flatnonzero(self._is_interior)])

    @cached_property
    def count(self) -> int:
        return len(self._launch_order)

    def table(self) -> Array:
        return super().table().reshape(-1, TILE_WORDS)[self._launch_order]

    def owners(self, indices: tuple[Array, ...]) -> tuple[Array, int]:
        window_tiles, _ = super().owners(indices)
        order = np.argsort(self._launch_order)
        return order[np.searchsorted(self._launch_order[order], window_tiles)], self.count


def tiles_of(layout: Layout, shape: TileShape, shots: int) -> Tiles:
    """Return the tiles of a whole grid, or of a subdomain."""
    kind = Tiles if layout.scheme.subdomain.is_whole else SubdomainTiles
    return kind(layout, shape, shots)
