"""Cutting a grid into boxes that take equally long, by recursive bisection (Berger and Bokhari 1987)."""

from dataclasses import dataclass

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._numerics.boxes import Box, cells_in, with_span

MARGIN = 0.985  # of its memory, that a piece aims to fill


@dataclass(frozen=True)
class AxisCosts:
    """Along one axis. A cell costs 1, and what each axis adds."""

    added: Array  # for each index
    allowed: Array  # whether a piece may start at each index
    least: int  # cells in a piece
    toll: float  # what a cut costs, for each cell of its area


def bisect_box(box: Box, axes: list[AxisCosts], shares: Array) -> list[Box] | None:
    """A box for each share of the cost, with neighbours in that order. None if there is no room for so many."""
    if len(shares) == 1:
        return [box]
    halves = np.split(shares, [len(shares) // 2])
    cuts = (_best_cut(box, axes, axis, halves[0].sum() / shares.sum()) for axis in range(len(box)))
    for _, axis, index in sorted(filter(None, cuts)):
        spans = range(box[axis].start, index), range(index, box[axis].stop)
        first = bisect_box(with_span(box, axis, spans[0]), axes, halves[0])
        if first and (second := bisect_box(with_span(box, axis, spans[1]), axes, halves[1])):
            return first + second
    return None


def _best_cut(box: Box, axes: list[AxisCosts], axis: int, share: float) -> tuple[float, int, int] | None:
    """(time, axis, index)"""
    own, span, area = axes[axis], box[axis], cells_in(box) / len(box[axis])
    indices = np.arange(span.start + own.least, span.stop - own.least + 1)
    if not len(indices := indices[own.allowed[indices]]):
        return None
    across = sum(axes[a].added[other.start : other.stop].mean() for a, other in enumerate(box) if a != axis)
    costs = np.cumsum(1 + across + own.added[span.start : span.stop])
    before = costs[indices - span.start - 1]
    times = np.maximum(before / share, (costs[-1] - before) / (1 - share))
    return float(area * (times.min() + own.toll)), axis, int(indices[np.argmin(times)])


def shares_within_memory(shares: Array, filled: Array) -> Array:
    """As equal as they can be, given how much of its memory each took. If they cannot fit, all are equally full."""
    most, level = MARGIN * shares / shares.sum() / filled, 1 / len(shares)
    if most.sum() <= 1:
        return most / most.sum()
    for _ in shares:
        level = (1 - most[most < level].sum()) / np.count_nonzero(most >= level)
    return np.minimum(most, level)
