"""The cells that each step has to update: those that a wave can have reached, and from which it can still be heard.

Each region is a box, whose faces move outward at the fastest speed anywhere near them.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter

from wavegpu._basics.derived import derived
from wavegpu._basics.types import Array
from wavegpu._medium.strips import SPEED_TILE
from wavegpu._numerics.arrays import along
from wavegpu._numerics.boxes import Box, box_of
from wavegpu._numerics.operators.derivative import WAVENUMBERS
from wavegpu._scheme.scheme import Scheme, coarsest_of

TILES_PER_MOVE = 2  # a face moves by at most so many tiles of SPEED_TILE nodes at a time

Faces = tuple[tuple[float, float], ...]  # the low and the high face of a box along each axis, in nodes

# Stencils carry a little ahead of any wave. It has fallen to rounding this many cells beyond a point's own filter.
MARGIN = {"float32": 10, "float64": 30}

# Leaving cells behind makes noise at all frequencies, and leapfrog carries some of it this much faster than waves.
NOISE_SPEED = 1.3


def whole_grid_regions(scheme: Scheme, samples: int) -> Array:
    """Return regions, (sample, axis, begin and end), that skip no cell of a scheme's tier or subdomain."""
    cells = scheme.cells if scheme.subdomain.is_whole else box_of(scheme.shape)
    return np.tile([[span.start, span.stop] for span in cells], (samples, 1, 1))


def clip_regions(regions: Array, box: Box) -> Array:
    """Return the part of each region, (sample, axis, begin and end), that lies in a box. It may be empty."""
    return np.clip(regions, [[span.start] for span in box], [[span.stop] for span in box])


def regions(
    tiers: Sequence[Scheme], samples: int, sources: list[Array] | None, receivers: list[Array] | None
) -> list[Array]:
    """Return the box of each tier's cells to update before each sample, as (sample, axis, begin and end).

    `sources` and `receivers` are coordinates along each axis. Without `receivers`, the whole field is wanted to the end
    of the run. Without `sources`, no cell is skipped.
    """
    scheme = coarsest_of(tiers)  # in whose nodes the boxes are counted
    if sources is None or not scheme.block.inline_radius:  # a line operator couples too many cells to skip any
        return [whole_grid_regions(tier, samples) for tier in tiers]
    kept = _fronts_kept_by(scheme)
    if not kept:
        kept.append(_Fronts(tiers, scheme))
    fronts = kept[0]
    # Time dispersion makes the highest frequencies arrive early.
    speed_up = 1 / scheme.clock.earliest_fraction(scheme.clock.max_angular_frequency)
    reached = fronts.forward(scheme, _box_around(scheme, sources), speed_up, samples)
    audible = None
    # A tilt's passes share arrays, so a cell that was left behind would hand on a stress for a strain.
    if receivers is not None and not scheme.equation.is_tilted:
        audible = fronts.backward(scheme, _box_around(scheme, receivers), max(NOISE_SPEED, speed_up), samples)

    by_tier = []
    for tier in tiers:
        begin, end = np.moveaxis(_as_regions(tier, scheme, reached), -1, 0)
        if audible is not None:
            first, last = np.moveaxis(_as_regions(tier, scheme, audible), -1, 0)
            begin, end = np.maximum(begin, first), np.minimum(end, last)
        if tier.links:  # a column is linked as a whole
            begin[:, 0], end[:, 0] = 0, np.maximum(end[:, 0], tier.links.row_count)
        by_tier.append(clip_regions(np.stack([begin, np.maximum(end, begin + 1)], axis=-1), tier.cells))
    return by_tier


def _box_around(scheme: Scheme, points: list[Array]) -> Faces:
    """Return the box that holds some points with their interpolating filters.

    It spans all of a periodic axis. It also spans all rows of a conforming grid, since those are not at one depth each.
    """
    faces = []
    for number, (x, axis, sinc) in enumerate(zip(points, scheme.block.axes, scheme.block.sincs, strict=True)):
        if axis.periodic or (number == 0 and scheme.rows):
            faces.append((-1.0, axis.nodes + 1.0))
        else:
            nodes = (np.array([x.min(), x.max()]) - axis.origin) / axis.spacing
            low, high = axis.grading.position(nodes) if axis.grading else nodes
            faces.append((float(low) - sinc.radius, float(high) + sinc.radius))
    return tuple(faces)


def _speeds_by_tile(tier: Scheme, coarsest: Scheme) -> Array:
    """Return the highest speed of a tier in each tile of the coarsest tier's nodes. It is 0 beyond its rows."""
    medium = tier.medium
    speeds = tier.equation.unrelaxed(medium.on_nodes).bounds.vp[:, medium.owned]
    first = medium.nodes[0].start
    starts = range(-(first % SPEED_TILE), len(speeds), SPEED_TILE)

    def in_tiles(row: int) -> Array:
        """Return the highest speed in each tile that starts at a row."""
        highest = speeds[max(row, 0) : row + SPEED_TILE].max(axis=0)
        for axis, count in enumerate(highest.shape):
            nodes = np.minimum(np.arange(SPEED_TILE)[:, None] + np.arange(0, count, SPEED_TILE), count - 1)
            highest = highest.take(nodes, axis).max(axis=axis)
        return np.asarray(highest, np.float32)

    speeds = medium.gather_strips(np.stack(list(map(in_tiles, starts))))

    tiles = [math.ceil(axis.nodes / SPEED_TILE) for axis in coarsest.block.axes]
    for number in range(1, tier.ndim):
        ratio = coarsest.block.axes[number].spacing / tier.block.axes[number].spacing
        own_tiles = np.minimum(ratio * np.arange(tiles[number]), speeds.shape[number] - 1).astype(int)
        speeds = np.maximum.reduceat(speeds, own_tiles, number)
    above = first // SPEED_TILE
    return np.pad(speeds, [(above, tiles[0] - above - len(speeds)), *[(0, 0)] * (tier.ndim - 1)])


class _Fronts:
    """The growth of boxes through a mesh's medium. The coarsest tier's scheme keeps this, so it must keep no scheme."""

    def __init__(self, tiers: Sequence[Scheme], scheme: Scheme) -> None:
        speeds = np.max([_speeds_by_tile(tier, scheme) for tier in tiers], axis=0)
        if flood := scheme.equation.flood:
            speeds = np.maximum(speeds, math.sqrt(flood.modulus / flood.rho))
        # On the grid, short waves may run faster than true ones.
        group_velocities = (derivative.group_velocity(WAVENUMBERS[:-1:8]) for derivative in scheme.block.derivatives)
        speeds = speeds * max(float(velocity.max()) for velocity in group_velocities)
        down, *across = scheme.block.axes
        heights = np.full(down.nodes, down.spacing)
        if down.grading:
            heights = heights * down.grading.size(np.arange(down.nodes))
        thinnest = along(np.minimum.reduceat(heights, np.arange(0, down.nodes, SPEED_TILE)), 0, scheme.ndim)
        # For each axis: the most nodes a second that a wave crosses within a move of each tile.
        self._rates_near = [
            maximum_filter(speeds / np.asarray(spacing, np.float32), 2 * TILES_PER_MOVE + 1, mode="nearest")
            for spacing in (thinnest, *(axis.spacing for axis in across))
        ]
        self._top_rate = max(float(rates.max()) for rates in self._rates_near)
        self._last_backward: tuple[object, Array] | None = None

    def forward(self, scheme: Scheme, start: Faces, speed_up: float, samples: int) -> Array:
        """Return the box that waves from another can have reached, if they run `speed_up` times too fast.

        It is given for each sample, as (sample, axis, low and high) in nodes.
        """
        seconds_per_move = TILES_PER_MOVE * SPEED_TILE / self._top_rate
        samples_per_move = seconds_per_move / (speed_up * scheme.clock.interval)
        last_nodes = [axis.nodes - 1 for axis in scheme.block.axes]

        history = [start]
        while len(history) * samples_per_move <= samples + samples_per_move:
            moved = self._moved(history[-1], seconds_per_move, last_nodes)
            if moved == history[-1]:
                break
            history.append(moved)

        moves = (np.arange(samples) + 1) / samples_per_move
        whole_moves = np.minimum(moves.astype(int), len(history) - 1)
        earlier, later = np.array([*history, history[-1]])[[whole_moves, whole_moves + 1]]
        return np.asarray(earlier + (moves % 1)[:, None, None] * (later - earlier))

    def backward(self, scheme: Scheme, end: Faces, speed_up: float, samples: int) -> Array:
        """Return the boxes from which waves can still reach one before the run ends.

        The last answer is kept, since shots mostly share their receivers.
        """
        question = (end, speed_up, samples)
        last = self._last_backward
        if last is None or last[0] != question:
            last = self._last_backward = (question, self.forward(scheme, end, speed_up, samples)[::-1])
        return last[1]

    def _moved(self, faces: Faces, seconds: float, last_nodes: list[int]) -> Faces:
        """Return a box after one move. A face that has left the model stays where it is."""
        tiles = [
            (int(max(low, 0)) // SPEED_TILE, int(min(high, last)) // SPEED_TILE)
            for (low, high), last in zip(faces, last_nodes, strict=True)
        ]
        box = [slice(first, last + 1) for first, last in tiles]

        def advance(axis: int, tile: int) -> float:
            return seconds * float(self._rates_near[axis][(*box[:axis], tile, *box[axis + 1 :])].max())

        moved = []
        for axis, ((low, high), (first_tile, last_tile)) in enumerate(zip(faces, tiles, strict=True)):
            if low > 0:
                low -= advance(axis, first_tile)
            if high < last_nodes[axis]:
                high += advance(axis, last_tile)
            moved.append((low, high))
        return tuple(moved)


def bytes_of_fronts(tiers: Sequence[Scheme]) -> int:
    """Return the most memory that the speeds take by which the regions grow."""
    coarsest = coarsest_of(tiers)
    tiles = math.prod(math.ceil(axis.nodes / SPEED_TILE) for axis in coarsest.block.axes)
    return 4 * tiles * (coarsest.ndim + 3)


@derived
def _fronts_kept_by(coarsest: Scheme) -> list[_Fronts]:
    return []


def _as_regions(tier: Scheme, coarsest: Scheme, faces: Array) -> Array:
    """Return boxes of a tier's block for `faces`, which are in the coarsest tier's nodes, with the MARGIN around them.

    A box that comes to an end of the model takes in the whole absorber there.
    """
    faces = faces + np.array([-1, 1]) * MARGIN[tier.dtype.name]
    boxes = np.empty(faces.shape, int)
    for number, (axis, counted) in enumerate(zip(tier.block.axes, coarsest.block.axes, strict=True)):
        low, high = faces[:, number].T
        first, last = (np.clip(face, 0, None) * (counted.spacing / axis.spacing) for face in (low, high))
        first, last = (
            axis.stretch._index_at(face) if axis.stretch else face + axis.padding[0] for face in (first, last)
        )
        boxes[:, number, 0] = np.where(low > 0, np.floor(first), 0)
        boxes[:, number, 1] = np.where(high < counted.nodes - 3, np.ceil(last) + 1, axis.size)
    return boxes
