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
from wavegpu._scheme.scheme import Scheme

# A streamed column is at least this long, or filling its queue would cost more than streaming saves.
LEAST_DEPTH = 32

# A launch should hold this many times the threads that the device can hold, so that its last wave matters little.
WAVES = 4

# A batch of shots is at most this large, and no larger than fills the device.
MAX_BATCH = 32

TILE_WORDS = ctypes.sizeof(structs.struct("Tile")) // 4
TILE_BYTES = 4 * TILE_WORDS
PLAIN_ROWS, ABSORBING_ROWS, ANY_ROWS = map(structs.constant, ("kPlainRows", "kAbsorbingRows", "kAnyRows"))


@dataclass(frozen=True)
class TileShape:
    kernel: str  # "update" or "stream"
    threads: tuple[int, int]  # along x; and along y, or in 2-D along z
    depth: int


def shapes(cells: tuple[int, ...], shots: int, resident: int, streams: bool) -> list[TileShape]:
    """Those worth a trial on a device that holds `resident` threads. The first is the best guess."""
    flat, large = len(cells) == 2, math.prod(cells) * shots >= LEAST_DEPTH * resident or AS_IF_LARGE.get()
    blocks = [(2 * WARP, 4), (4 * WARP, 2)] if flat else [(WARP, 8), (2 * WARP, 4)]
    depths: tuple[int, ...] = (16, 4, 64) if large else (1, 2, 4)
    marching = [TileShape("update", block, rows * (block[1] if flat else 1)) for rows in depths for block in blocks]
    if not (streams and large):
        return marching
    pieces = blocks_for(WAVES * resident, math.prod(cells[1:]) * shots)
    depths = (max(LEAST_DEPTH, blocks_for(cells[0], pieces)), 16, 32, 64, 128)
    blocks = [(BLOCK // 2, 1), (BLOCK, 1)] if flat else [(WARP, BLOCK // WARP)]
    return [*dict.fromkeys(TileShape("stream", block, depth) for depth in depths for block in blocks), *marching[:4]]


def batch_size(cells: tuple[int, ...], resident: int) -> int:
    return max(1, min(MAX_BATCH, LEAST_DEPTH * resident // math.prod(cells)))


@dataclass(frozen=True)
class Tiles:
    layout: Layout
    shape: TileShape
    shots: int

    @cached_property
    def cuts(self) -> list[Array]:
        """Along each axis. They fall where the boundaries end, except along x, where rows stay aligned."""
        layout, sizes, (width, height) = self.layout, self.layout.scheme.shape, self.shape.threads
        ends = np.r_[0, 1 + np.flatnonzero(np.diff(self._row_kinds)), sizes[0]]
        down = [np.linspace(a, b, blocks_for(b - a, self.shape.depth), False) for a, b in pairwise(ends)]
        across = [np.arange(layout.quiet[1][0] % height, sizes[1], height)] * (len(sizes) == 3)
        found = []
        for axis, own in enumerate((np.concatenate(down).astype(int), *across, np.arange(0, sizes[-1], width))):
            barred = [sizes[axis] - 1, *(row + 1 for row in layout.interface_rows if axis == 0)]
            found.append(np.unique(np.r_[0, own - np.isin(own, barred), sizes[axis]].clip(0)))
        return found

    @cached_property
    def _row_kinds(self) -> Array:
        """What acts along z in each row."""
        layout, rows = self.layout, np.arange(self.layout.scheme.shape[0])
        quiet, clear = ((rows >= low) & (rows < high) for low, high in (layout.quiet[0], layout.unstretched[0]))
        return np.select([~layout.regular_rows, ~clear, quiet], [ANY_ROWS, ABSORBING_ROWS, PLAIN_ROWS], ANY_ROWS)

    @cached_property
    def count(self) -> int:
        return math.prod(len(cuts) - 1 for cuts in self.cuts)

    @property
    def table_bytes(self) -> int:
        return TILE_BYTES * self.count

    def table(self) -> Array:
        """As the kernels' Tile."""
        table, ndim = np.zeros((*(len(cuts) - 1 for cuts in self.cuts), TILE_WORDS), np.int32), len(self.cuts)
        least, most = (ufunc.reduceat(self._row_kinds, self.cuts[0][:-1]) for ufunc in (np.minimum, np.maximum))
        rows = np.where(least == most, most, ANY_ROWS)
        np.moveaxis(table, 0, -2)[..., 6], table[..., 7] = rows, 1
        for axis, (cuts, (low, high)) in enumerate(zip(self.cuts, self.layout.quiet, strict=True)):
            if axis:
                inner = (cuts[:-1] >= low) & (cuts[1:] <= high) & (np.diff(cuts) == self.shape.threads[ndim - 1 - axis])
            else:
                inner = rows == PLAIN_ROWS
            own = np.moveaxis(table, axis, -2)
            own[..., 2 * axis], own[..., 2 * axis + 1] = cuts[:-1], cuts[1:]
            own[..., 7] &= inner
        return table

    def owners(self, indices: tuple[Array, ...]) -> tuple[Array, int]:
        numbers = indices[0]
        for cuts, index in zip(self.cuts, indices[1:], strict=True):
            numbers = numbers * (len(cuts) - 1) + np.searchsorted(cuts, index, "right") - 1
        return numbers, self.shots * self.count


@dataclass(frozen=True)
class PieceTiles(Tiles):
    """Those of the edges come first, and the halo has none."""

    @property
    def _piece(self) -> Scheme:
        return self.layout.scheme

    @cached_property
    def cuts(self) -> list[Array]:
        """A tile that is narrower than its block is slow, so only along z do they follow the interior."""
        ends = [[span.start, span.stop] for span in self._piece.subdomain.local(self._piece.subdomain.owned)]
        ends[0] += (
            [self._piece.halo_plan.interior[0].start, self._piece.halo_plan.interior[0].stop]
            if self._piece.halo_plan.interior
            else []
        )
        return list(map(np.union1d, Tiles(self.layout, self.shape, self.shots).cuts, ends))

    def _within(self, box: Box | None) -> Array:
        boxes = super().table().reshape(-1, TILE_WORDS)
        inside = [
            (boxes[:, 2 * a] >= span.start) & (boxes[:, 2 * a + 1] <= span.stop) for a, span in enumerate(box or ())
        ]
        return np.all(inside, axis=0) if box else np.zeros(len(boxes), bool)

    @cached_property
    def parts(self) -> tuple[Array, Array]:
        """The numbers that those of the edges, and of the interior, have among all."""
        owned, interior = (
            self._within(self._piece.subdomain.local(self._piece.subdomain.owned)),
            self._within(self._piece.halo_plan.interior),
        )
        return np.flatnonzero(owned & ~interior), np.flatnonzero(interior)

    @cached_property
    def count(self) -> int:
        return sum(map(len, self.parts))

    def table(self) -> Array:
        return super().table().reshape(-1, TILE_WORDS)[np.concatenate(self.parts)]

    def owners(self, indices: tuple[Array, ...]) -> tuple[Array, int]:
        order = np.argsort(numbers := np.concatenate(self.parts))
        return order[np.searchsorted(numbers[order], super().owners(indices)[0])], self.count


def tiles_of(layout: Layout, shape: TileShape, shots: int) -> Tiles:
    return (PieceTiles if not layout.scheme.subdomain.is_whole else Tiles)(layout, shape, shots)
