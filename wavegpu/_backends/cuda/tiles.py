"""Cutting a grid into the tiles of kernels/cuda/tile.cuh."""

import ctypes
import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from wavegpu._backends import structs
from wavegpu._backends.cuda.module import WARP, blocks_for
from wavegpu._backends.layout import Layout, round_up
from wavegpu._backends.tuning import AS_IF_LARGE
from wavegpu._basics.types import Array
from wavegpu._numerics.boxes import Box

TILE_THREADS = structs.constant("kTileThreads")

# The rows that a thread of a large grid marches through, as measured on an H100. More rows would load the ends of fewer
# queues twice. With fewer, the tile below still finds those ends in the cache.
SCALAR_ROWS, OTHER_ROWS, ROWS_IN_2D = 6, 16, 4

# A batch of shots is at most this large, and has at most so many cells for each thread that the GPU holds.
MAX_BATCH = 32
BATCH_CELLS = 32

TILE_WORDS = ctypes.sizeof(structs.struct("Tile")) // 4
TILE_BYTES = 4 * TILE_WORDS
PLAIN_ROWS, UNEVEN_ROWS, ANY_ROWS = map(structs.constant, ("kPlain", "kUneven", "kAny"))

# The kernels' Tile has a begin and an end for each of three axes, and then these two words.
ROW_KIND_WORD, HAS_SEAM_WORD = 6, 7


@dataclass(frozen=True)
class TileShape:
    """The threads and the depth of the tile that one block updates. Each thread has a vector of cells along x."""

    threads: tuple[int, int]  # along x; and along y, or in 2-D along z
    depth: int  # the rows along z


def shapes(layout: Layout, shots: int, resident: int) -> list[TileShape]:
    """Return the shapes that are worth a trial on a GPU that holds `resident` threads. The first is the best guess.

    A small grid gets shorter columns, so that it still has a thread for each that the GPU holds.
    """
    scheme = layout.scheme
    is_2d = scheme.ndim == 2
    rows = ROWS_IN_2D if is_2d else SCALAR_ROWS if scheme.equation.is_second_order else OTHER_ROWS
    if not AS_IF_LARGE.get():
        rows = min(rows, max(1, math.prod(scheme.shape) * shots // (layout.lanes * resident)))
    narrowest = WARP if is_2d else WARP // layout.lanes  # a row of a warp's cells fills a line of the cache
    blocks = [(width, TILE_THREADS // width) for width in (narrowest, 2 * narrowest)]
    return [
        TileShape(block, count * block[1] if is_2d else count)
        for count in dict.fromkeys((rows, 2 * rows, max(1, rows // 2), 4 * rows))
        for block in blocks
    ]


def batch_size(cells: tuple[int, ...], resident: int) -> int:
    """Return how many shots on a grid of this shape fill a GPU that holds `resident` threads."""
    return max(1, min(MAX_BATCH, BATCH_CELLS * resident // math.prod(cells)))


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
        zone_ends = np.unique(np.r_[0, 1 + np.flatnonzero(np.diff(self._row_kinds)), layout.quiet[0], sizes[0]])
        by_zone = [
            np.linspace(top, bottom, blocks_for(bottom - top, self.shape.depth), endpoint=False)
            for top, bottom in pairwise(zone_ends)
        ]
        starts = [np.concatenate(by_zone).astype(int)]
        if len(sizes) == 3:
            starts.append(np.arange(layout.quiet[1][0] % height, sizes[1], height))
        starts.append(np.arange(0, sizes[-1], width * layout.lanes))

        cuts = []
        for axis, (indices, size) in enumerate(zip(starts, sizes, strict=True)):
            # The update writes zeros over the ghost cells in a line's last vector, so the cells that those copy must
            # be in its tile. So must both rows of an interface.
            vector = layout.lanes if axis == len(sizes) - 1 else 1
            is_barred = indices >= size - vector
            if axis == 0:
                is_barred |= np.isin(indices - 1, layout.interface_rows)
            cuts.append(np.unique(np.r_[0, indices - vector * is_barred, size].clip(0)))
        return cuts

    @cached_property
    def _row_kinds(self) -> Array:
        """The kind of each row: PLAIN_ROWS, UNEVEN_ROWS or ANY_ROWS."""
        layout = self.layout
        return np.where(layout.interior_rows, np.where(layout.parallel_rows, PLAIN_ROWS, UNEVEN_ROWS), ANY_ROWS)

    @cached_property
    def count(self) -> int:
        """The number of tiles in one shot."""
        return math.prod(len(cuts) - 1 for cuts in self.cuts)

    @property
    def table_bytes(self) -> int:
        return TILE_BYTES * self.count

    def table(self) -> Array:
        """Return the kernels' Tile for each, as int32 words along the last axis."""
        table = np.zeros((*(len(cuts) - 1 for cuts in self.cuts), TILE_WORDS), np.int32)
        least = np.minimum.reduceat(self._row_kinds, self.cuts[0][:-1])
        most = np.maximum.reduceat(self._row_kinds, self.cuts[0][:-1])
        np.moveaxis(table, 0, -2)[..., ROW_KIND_WORD] = np.where(least == most, most, ANY_ROWS)
        halo_width = self.layout.scheme.halo_width
        for axis, (cuts, size) in enumerate(zip(self.cuts, self.layout.scheme.shape, strict=True)):
            begins, ends = cuts[:-1], cuts[1:]
            has_seam = (begins <= halo_width) | (size - ends <= halo_width)
            if axis == 0:
                has_seam[np.searchsorted(begins, self.layout.interface_rows, "right") - 1] = True
            along_axis = np.moveaxis(table, axis, -2)
            along_axis[..., 2 * axis] = begins
            along_axis[..., 2 * axis + 1] = ends
            along_axis[..., HAS_SEAM_WORD] |= has_seam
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
        """The owned cells, in whole vectors. What those write in the halo is replaced when the halo arrives."""
        layout = self.layout
        *across, along_x = layout.scheme.subdomain.local(layout.scheme.subdomain.owned)
        start = along_x.start // layout.lanes * layout.lanes
        return (*across, range(start, min(round_up(along_x.stop, layout.lanes), layout.scheme.shape[-1])))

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
        shots, *cells = indices
        window_tiles, _ = super().owners((0 * shots, *cells))
        order = np.argsort(self._launch_order)
        tiles = order[np.searchsorted(self._launch_order[order], window_tiles)]
        return shots * self.count + tiles, self.shots * self.count


def tiles_of(layout: Layout, shape: TileShape, shots: int) -> Tiles:
    """Return the tiles of a whole grid, or of a subdomain."""
    kind = Tiles if layout.scheme.subdomain.is_whole else SubdomainTiles
    return kind(layout, shape, shots)
