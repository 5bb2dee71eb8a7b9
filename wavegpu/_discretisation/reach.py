"""The cells that each step has to update: those that a wave can have reached, and can still get back from."""

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._discretisation.scheme import Scheme
from wavegpu._numerics.operators.derivative import WAVENUMBERS

BLOCK = 4  # cells, over which the fastest speed is taken

# Stencils carry a little ahead of any wave. It has fallen to rounding this many cells beyond a point's own filter.
MARGIN = {"float32": 10, "float64": 30}

# Leaving cells behind makes noise at all frequencies, and leapfrog carries some of it this much faster than waves.
NOISE_SPEED = 1.3


def everywhere(scheme: Scheme, samples: int) -> Array:
    return np.tile([[0, n] for n in scheme.shape], (samples, 1, 1))


def regions(scheme: Scheme, samples: int, sources: list[Array] | None, receivers: list[Array] | None) -> Array:
    """(sample, axis, begin and end). Without `receivers`, the whole field is wanted to the end."""
    boxes = everywhere(scheme, samples)
    if sources is None or not scheme.inline_radius:  # a line operator couples too many cells to skip any
        return boxes
    clock, fastest = scheme.clock, scheme.medium.even.vp
    for axis in range(scheme.ndim):
        fastest = np.maximum.reduceat(fastest, np.arange(0, fastest.shape[axis], BLOCK), axis)
    lead = max(d.group_velocity(WAVENUMBERS[:-1:8]).max() for d in scheme.derivatives)
    onward = _spread(scheme, fastest, sources, lead / clock.earliest(clock.highest), samples)
    back = (
        boxes
        if receivers is None
        else _spread(scheme, fastest, receivers, lead * max(NOISE_SPEED, 1 / clock.earliest(clock.highest)), samples)[
            ::-1
        ]
    )
    begin, end = np.maximum(onward[..., 0], back[..., 0]), np.minimum(onward[..., 1], back[..., 1])
    return np.stack([begin, np.maximum(end, begin + 1)], axis=-1)


def _spread(scheme: Scheme, fastest: Array, points: list[Array], factor: float, samples: int) -> Array:
    """A box around the points, each face of which moves at the fastest speed anywhere on it."""
    grid, interval = scheme.grid, scheme.clock.interval
    if scheme.rows:  # no row is skipped: they are not at one depth each
        points = [grid[0].origin + grid[0].spacing * np.array([0, grid[0].nodes]), *points[1:]]
    spacing, last = np.array([[axis.spacing] for axis in grid]), np.array([[axis.nodes - 1] for axis in grid])
    outward = np.array([-1, 1])
    faces = (
        np.array([[x.min() - axis.origin, x.max() - axis.origin] for x, axis in zip(points, grid, strict=True)])
        / spacing
    )
    faces += outward * np.array([[sinc.reach] for sinc in scheme.sincs])
    pace = max(1.0, BLOCK * spacing.min() / (factor * fastest.max() * interval))  # samples per move
    stride = int(np.ceil(factor * fastest.max() * pace * interval / spacing.min() / BLOCK)) + 1  # blocks, at most
    history = [faces]
    while len(history) * pace <= samples + pace and ((faces[:, 0] > 0) | (faces[:, 1:] < last)[:, 0]).any():
        blocks = np.clip(faces, 0, last).astype(int) // BLOCK
        around = [slice(max(low - stride, 0), high + stride + 1) for low, high in blocks]
        speeds = [
            [fastest[(*around[:a], slice(max(b - stride, 0), b + stride + 1), *around[a + 1 :])].max() for b in ends]
            for a, ends in enumerate(blocks)
        ]
        faces = faces + outward * factor * pace * interval * np.array(speeds) / spacing
        history.append(faces)

    reached = np.array(history)[np.minimum(np.ceil((np.arange(samples) + 1) / pace).astype(int), len(history) - 1)]
    reached += outward * MARGIN[scheme.dtype.name]
    boxes = np.empty(reached.shape, int)
    for a, axis in enumerate(grid):
        low, high = (axis.index(axis.origin + axis.spacing * np.clip(reached[:, a, end], 0, None)) for end in (0, 1))
        boxes[:, a, 0] = np.where(reached[:, a, 0] > 0, np.floor(low), 0)
        boxes[:, a, 1] = np.where(reached[:, a, 1] < axis.nodes - 3, np.ceil(high) + 1, axis.size)
    return boxes
