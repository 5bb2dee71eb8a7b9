"""The cells that each step has to update: those that a wave can have reached, and can still get back from."""

from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter

from wavegpu._basics.derived import derived
from wavegpu._basics.types import Array
from wavegpu._numerics.operators.derivative import WAVENUMBERS
from wavegpu._scheme.scheme import Scheme

BLOCK = 4  # cells, over which the fastest speed is taken
MOVE = 2  # blocks that a face moves at a time, at most

Faces = tuple[tuple[float, float], ...]  # of a box along each axis, in nodes

# Stencils carry a little ahead of any wave. It has fallen to rounding this many cells beyond a point's own filter.
MARGIN = {"float32": 10, "float64": 30}

# Leaving cells behind makes noise at all frequencies, and leapfrog carries some of it this much faster than waves.
NOISE_SPEED = 1.3


def whole_grid_regions(scheme: Scheme, samples: int) -> Array:
    return np.tile([[0, n] for n in scheme.shape], (samples, 1, 1))


def regions(scheme: Scheme, samples: int, sources: list[Array] | None, receivers: list[Array] | None) -> Array:
    """(sample, axis, begin and end). Without `receivers`, the whole field is wanted to the end."""
    boxes = whole_grid_regions(scheme, samples)
    if sources is None or not scheme.block.inline_radius:  # a line operator couples too many cells to skip any
        return boxes
    clock, speeds = scheme.clock, _speeds_of(scheme)
    onward = speeds.spread(
        scheme, _around(scheme, sources), 1 / clock.earliest_fraction(clock.max_angular_frequency), samples
    )
    factor = max(NOISE_SPEED, 1 / clock.earliest_fraction(clock.max_angular_frequency))
    # A tilt's passes share arrays, so a cell that was left behind would hand on a stress for a strain.
    back = (
        boxes
        if receivers is None or scheme.equation.is_tilted
        else speeds.back(scheme, _around(scheme, receivers), factor, samples)
    )
    begin, end = np.maximum(onward[..., 0], back[..., 0]), np.minimum(onward[..., 1], back[..., 1])
    return np.stack([begin, np.maximum(end, begin + 1)], axis=-1)


def _around(scheme: Scheme, points: list[Array]) -> Faces:
    """The points with their filters. On rows that follow surfaces no row is skipped: they are not at one depth each."""
    found = [
        (
            float((x.min() - axis.origin) / axis.spacing - sinc.radius),
            float((x.max() - axis.origin) / axis.spacing + sinc.radius),
        )
        for x, axis, sinc in zip(points, scheme.block.axes, scheme.block.sincs, strict=True)
    ]
    whole = (axis.periodic or (a == 0 and scheme.rows) for a, axis in enumerate(scheme.block.axes))
    return tuple(
        (-1.0, axis.nodes + 1.0) if w else own for w, axis, own in zip(whole, scheme.block.axes, found, strict=True)
    )


class Speeds:
    """The fastest that anything travels in each block of a scheme's medium."""

    def __init__(self, scheme: Scheme) -> None:
        fastest = scheme.equation.unrelaxed(scheme.medium.on_nodes).bounds.vp[:, scheme.medium.owned]
        for axis in range(scheme.ndim):
            fastest = np.maximum.reduceat(fastest, np.arange(0, fastest.shape[axis], BLOCK), axis)
        fastest = scheme.medium.joined(np.asarray(fastest))
        fastest = fastest * max(d.group_velocity(WAVENUMBERS[:-1:8]).max() for d in scheme.block.derivatives)
        self.top, self.ahead = float(fastest.max()), maximum_filter(fastest, 2 * MOVE + 1, mode="nearest")
        self.last_back: tuple[object, Array] | None = None

    def back(self, scheme: Scheme, *arguments: Any) -> Array:
        """The same backward in time. Shots mostly share their receivers."""
        if not (last := self.last_back) or last[0] != arguments:
            last = self.last_back = (arguments, self.spread(scheme, *arguments)[::-1])
        return last[1]

    def spread(self, scheme: Scheme, start: Faces, factor: float, samples: int) -> Array:
        """A box, each face of which moves at the fastest speed anywhere near it."""
        grid, faces = scheme.block.axes, start
        pace = MOVE * BLOCK * min(axis.spacing for axis in grid) / (factor * self.top * scheme.clock.interval)
        gains = [factor * pace * scheme.clock.interval / axis.spacing for axis in grid]  # pace is in samples a move
        lasts, history = [axis.nodes - 1 for axis in grid], [start]
        while len(history) * pace <= samples + pace:
            blocks = [
                (int(max(low, 0)) // BLOCK, int(min(high, last)) // BLOCK)
                for (low, high), last in zip(faces, lasts, strict=True)
            ]
            around, moved = [slice(low, high + 1) for low, high in blocks], []
            for a, ((low, high), (first, final)) in enumerate(zip(faces, blocks, strict=True)):
                if low > 0:
                    low -= gains[a] * float(self.ahead[(*around[:a], first, *around[a + 1 :])].max())
                if high < lasts[a]:
                    high += gains[a] * float(self.ahead[(*around[:a], final, *around[a + 1 :])].max())
                moved.append((low, high))
            if faces == (faces := tuple(moved)):
                break
            history.append(faces)
        moves = (np.arange(samples) + 1) / pace
        before = np.minimum(moves.astype(int), len(history) - 1)
        earlier, later = np.array([*history, faces])[[before, before + 1]]
        return _as_cells(scheme, earlier + (moves % 1)[:, None, None] * (later - earlier))


@derived
def _speeds_of(scheme: Scheme) -> Speeds:
    return Speeds(scheme)


def _as_cells(scheme: Scheme, reached: Array) -> Array:
    """From faces, (sample, axis, end) in nodes, to boxes with a margin."""
    grid, outward = scheme.block.axes, np.array([-1, 1])
    reached += outward * MARGIN[scheme.dtype.name]
    boxes = np.empty(reached.shape, int)
    for a, axis in enumerate(grid):
        low, high = (axis.index(axis.origin + axis.spacing * np.clip(reached[:, a, end], 0, None)) for end in (0, 1))
        boxes[:, a, 0] = np.where(reached[:, a, 0] > 0, np.floor(low), 0)
        boxes[:, a, 1] = np.where(reached[:, a, 1] < axis.nodes - 3, np.ceil(high) + 1, axis.size)
    return boxes
