"""Cutting a grid into boxes that take equally long, by recursive bisection (Berger and Bokhari 1987)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._numerics.boxes import Box, cells_in, with_span

MARGIN = 0.985  # the share of its memory that a subdomain aims to fill


@dataclass(frozen=True)
class AxisCosts:
    """The costs and the allowed cuts along one axis. A cell costs 1, plus what each axis adds at its index."""

    added: Array  # the cost that is added at each index
    allowed: Array  # whether a subdomain may start at each index
    least_width: int  # of a subdomain, in cells
    halo_cost: float  # of a cut, for each cell of its area


class _Cut(NamedTuple):
    time: float  # of the slower side, over its share of the work. Cuts sort by it
    axis: int
    start: int  # the first index of the second side


def bisect_box(box: Box, axes: list[AxisCosts], shares: Array) -> list[Box] | None:
    """Return a box for each share of the cost, with neighbours in that order, or None if so many do not fit."""
    if len(shares) == 1:
        return [box]
    first_shares, second_shares = np.split(shares, [len(shares) // 2])
    cuts = (_best_cut(box, axes, axis, first_shares.sum() / shares.sum()) for axis in range(len(box)))
    for cut in sorted(cut for cut in cuts if cut is not None):
        span = box[cut.axis]
        first = bisect_box(with_span(box, cut.axis, range(span.start, cut.start)), axes, first_shares)
        if first is None:
            continue
        second = bisect_box(with_span(box, cut.axis, range(cut.start, span.stop)), axes, second_shares)
        if second is not None:
            return first + second
    return None


def _best_cut(box: Box, axes: list[AxisCosts], axis: int, share: float) -> _Cut | None:
    """Return the cut along an axis that best leaves `share` of a box's cost before it, or None if none is allowed."""
    costs, span = axes[axis], box[axis]
    starts = np.arange(span.start + costs.least_width, span.stop - costs.least_width + 1)
    starts = starts[costs.allowed[starts]]
    if not len(starts):
        return None
    other_axes = [other for other in range(len(box)) if other != axis]
    added_across = sum(axes[other].added[box[other].start : box[other].stop].mean() for other in other_axes)
    running_cost = np.cumsum(1 + added_across + costs.added[span.start : span.stop])
    cost_before = running_cost[starts - span.start - 1]
    times = np.maximum(cost_before / share, (running_cost[-1] - cost_before) / (1 - share))
    area = cells_in(box) / len(span)
    return _Cut(float(area * (times.min() + costs.halo_cost)), axis, int(starts[np.argmin(times)]))


def shares_within_memory(shares: Array, filled: Array) -> Array:
    """Return shares that are as equal as memory allows, given the fraction of its memory that each of `shares` filled.

    If no shares fit, the subdomains are made equally full.
    """
    largest = MARGIN * shares / shares.sum() / filled
    if largest.sum() <= 1:
        return largest / largest.sum()
    # What the full subdomains cannot take is spread evenly over the others, which may fill some of those in turn.
    level = 1 / len(shares)
    for _ in shares:
        level = (1 - largest[largest < level].sum()) / np.count_nonzero(largest >= level)
    return np.minimum(largest, level)
