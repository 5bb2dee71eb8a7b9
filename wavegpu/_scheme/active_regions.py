"""The cells that each step has to update: those that a wave can have reached, and from which it can still be heard.

Each region is a box, whose faces move outward at the fastest speed anywhere near them.
"""

import numpy as np
from scipy.ndimage import maximum_filter

from wavegpu._basics.derived import derived
from wavegpu._basics.types import Array
from wavegpu._medium.strips import SPEED_TILE
from wavegpu._numerics.operators.derivative import WAVENUMBERS
from wavegpu._scheme.scheme import Scheme

TILES_PER_MOVE = 2  # a face moves by at most so many tiles of SPEED_TILE nodes at a time

Faces = tuple[tuple[float, float], ...]  # the low and the high face of a box along each axis, in nodes

# Stencils carry a little ahead of any wave. It has fallen to rounding this many cells beyond a point's own filter.
MARGIN = {"float32": 10, "float64": 30}

# Leaving cells behind makes noise at all frequencies, and leapfrog carries some of it this much faster than waves.
NOISE_SPEED = 1.3


def whole_grid_regions(scheme: Scheme, samples: int) -> Array:
    """Return regions, (sample, axis, begin and end), that skip no cell."""
    return np.tile([[0, size] for size in scheme.shape], (samples, 1, 1))


def regions(scheme: Scheme, samples: int, sources: list[Array] | None, receivers: list[Array] | None) -> Array:
    """Return the box of cells to update before each sample, as (sample, axis, begin and end).

    `sources` and `receivers` are coordinates along each axis. Without `receivers`, the whole field is wanted to the end
    of the run. Without `sources`, no cell is skipped.
    """
    whole_grid = whole_grid_regions(scheme, samples)
    if sources is None or not scheme.block.inline_radius:  # a line operator couples too many cells to skip any
        return whole_grid
    fronts = _fronts_of(scheme)
    # Time dispersion makes the highest frequencies arrive early.
    speed_up = 1 / scheme.clock.earliest_fraction(scheme.clock.max_angular_frequency)
    reached = fronts.forward(scheme, _box_around(scheme, sources), speed_up, samples)
    # A tilt's passes share arrays, so a cell that was left behind would hand on a stress for a strain.
    if receivers is None or scheme.equation.is_tilted:
        audible = whole_grid
    else:
        audible = fronts.backward(scheme, _box_around(scheme, receivers), max(NOISE_SPEED, speed_up), samples)
    begin = np.maximum(reached[..., 0], audible[..., 0])
    end = np.minimum(reached[..., 1], audible[..., 1])
    return np.stack([begin, np.maximum(end, begin + 1)], axis=-1)


def _box_around(scheme: Scheme, points: list[Array]) -> Faces:
    """Return the box that holds some points with their interpolating filters.

    It spans all of a periodic axis. It also spans all rows of a conforming grid, since those are not at one depth each.
    """
    faces = []
    for number, (x, axis, sinc) in enumerate(zip(points, scheme.block.axes, scheme.block.sincs, strict=True)):
        if axis.periodic or (number == 0 and scheme.rows):
            faces.append((-1.0, axis.nodes + 1.0))
        else:
            low = (x.min() - axis.origin) / axis.spacing - sinc.radius
            high = (x.max() - axis.origin) / axis.spacing + sinc.radius
            faces.append((float(low), float(high)))
    return tuple(faces)


class _Fronts:
    """The growth of boxes through a scheme's medium. The scheme keeps this, so this must not keep the scheme."""

    def __init__(self, scheme: Scheme) -> None:
        medium = scheme.medium
        speeds = scheme.equation.unrelaxed(medium.on_nodes).bounds.vp[:, medium.owned]
        # Along the first axis of a large grid, `reduceat` would take ten times as long as this.
        speeds = np.stack([speeds[row : row + SPEED_TILE].max(axis=0) for row in range(0, len(speeds), SPEED_TILE)])
        for axis in range(1, scheme.ndim):
            speeds = np.maximum.reduceat(speeds, np.arange(0, speeds.shape[axis], SPEED_TILE), axis)
        speeds = medium.gather_strips(np.asarray(speeds))
        # On the grid, short waves may run faster than true ones.
        group_velocities = (derivative.group_velocity(WAVENUMBERS[:-1:8]) for derivative in scheme.block.derivatives)
        speeds = speeds * max(velocity.max() for velocity in group_velocities)
        self._top_speed = float(speeds.max())
        self._speeds_near = maximum_filter(speeds, 2 * TILES_PER_MOVE + 1, mode="nearest")  # within a move of each tile
        self._last_backward: tuple[object, Array] | None = None

    def forward(self, scheme: Scheme, start: Faces, speed_up: float, samples: int) -> Array:
        """Return the regions that waves from a box can have reached, if they run `speed_up` times too fast."""
        axes = scheme.block.axes
        interval = scheme.clock.interval
        longest_move = TILES_PER_MOVE * SPEED_TILE * min(axis.spacing for axis in axes)
        samples_per_move = longest_move / (speed_up * self._top_speed * interval)
        nodes_per_speed = [speed_up * samples_per_move * interval / axis.spacing for axis in axes]  # in one move
        last_nodes = [axis.nodes - 1 for axis in axes]

        history = [start]
        while len(history) * samples_per_move <= samples + samples_per_move:
            moved = self._moved(history[-1], nodes_per_speed, last_nodes)
            if moved == history[-1]:
                break
            history.append(moved)

        moves = (np.arange(samples) + 1) / samples_per_move
        whole_moves = np.minimum(moves.astype(int), len(history) - 1)
        earlier, later = np.array([*history, history[-1]])[[whole_moves, whole_moves + 1]]
        return _as_regions(scheme, earlier + (moves % 1)[:, None, None] * (later - earlier))

    def backward(self, scheme: Scheme, end: Faces, speed_up: float, samples: int) -> Array:
        """Return the regions from which waves can still reach a box before the run ends.

        The last answer is kept, since shots mostly share their receivers.
        """
        question = (end, speed_up, samples)
        last = self._last_backward
        if last is None or last[0] != question:
            last = self._last_backward = (question, self.forward(scheme, end, speed_up, samples)[::-1])
        return last[1]

    def _moved(self, faces: Faces, nodes_per_speed: list[float], last_nodes: list[int]) -> Faces:
        """Return a box after one move. A face that has left the model stays where it is."""
        tiles = [
            (int(max(low, 0)) // SPEED_TILE, int(min(high, last)) // SPEED_TILE)
            for (low, high), last in zip(faces, last_nodes, strict=True)
        ]
        box = [slice(first, last + 1) for first, last in tiles]

        def advance(axis: int, tile: int) -> float:
            return nodes_per_speed[axis] * float(self._speeds_near[(*box[:axis], tile, *box[axis + 1 :])].max())

        moved = []
        for axis, ((low, high), (first_tile, last_tile)) in enumerate(zip(faces, tiles, strict=True)):
            if low > 0:
                low -= advance(axis, first_tile)
            if high < last_nodes[axis]:
                high += advance(axis, last_tile)
            moved.append((low, high))
        return tuple(moved)


@derived
def _fronts_of(scheme: Scheme) -> _Fronts:
    return _Fronts(scheme)


def _as_regions(scheme: Scheme, faces: Array) -> Array:
    """Return boxes of cells for `faces`, (sample, axis, low and high) in nodes, with the MARGIN around them.

    A box that comes to an end of the model takes in the whole absorber there.
    """
    faces = faces + np.array([-1, 1]) * MARGIN[scheme.dtype.name]
    boxes = np.empty(faces.shape, int)
    for number, axis in enumerate(scheme.block.axes):
        low, high = faces[:, number].T
        first, last = (axis.index(axis.origin + axis.spacing * np.clip(face, 0, None)) for face in (low, high))
        boxes[:, number, 0] = np.where(low > 0, np.floor(first), 0)
        boxes[:, number, 1] = np.where(high < axis.nodes - 3, np.ceil(last) + 1, axis.size)
    return boxes
