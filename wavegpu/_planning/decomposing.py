"""Choosing the box that each GPU or rank runs. The boxes are balanced by cost, as far as each one's memory allows."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from wavegpu._backends.decomposition import Decomposition
from wavegpu._backends.halos import bytes_sent
from wavegpu._backends.placement import Placement
from wavegpu._basics.amounts import format_bytes
from wavegpu._basics.communicator import Communicator
from wavegpu._basics.types import axis_names
from wavegpu._numerics.boxes import Box, cells_in, shape_of, with_span
from wavegpu._planning import cuts
from wavegpu._planning.balance import AxisCosts, bisect_box, shares_within_memory
from wavegpu._scheme.scheme import Scheme, coarsest_of

ROUNDS = 8  # of moving the cuts away from a subdomain that does not fit


class Indivisible(ValueError):
    """A run cannot be cut into so many subdomains."""


def decompose(
    tiers: Sequence[Scheme],
    communicator: Communicator,
    places: tuple[Placement, ...],
    bytes_of: Callable[[Sequence[Scheme]], int],
    demand: float,
) -> Decomposition:
    """Return a subdomain of each tier for each place. `demand` times the `bytes_of` their schemes should fit there."""
    scheme = max(tiers, key=lambda tier: cells_in(tier.cells))  # whose cuts the other tiers follow
    if len(places) == 1:
        with places[0].entered():
            size = bytes_of([tier.undivided for tier in tiers])
            return Decomposition(communicator, places, tuple((tier.cells,) for tier in tiers), (size,))
    if scheme.block.is_spectral:
        raise Indivisible(
            "The Fourier operator cannot run in pieces: each derivative needs a whole line of the grid at once. "
            "Use operator='recursive-4-2', which is nearly as accurate, or leave devices= and comm= out."
        )

    def with_sizes(boxes: tuple[tuple[Box, ...], ...]) -> Decomposition:
        """Return the decomposition into these boxes. Each rank counts the bytes of its subdomains."""
        sizes = []
        for number, place in enumerate(places):
            if place.rank == communicator.rank:
                with place.entered():
                    sizes.append(bytes_of([tier.on_subdomain(boxes, number) for tier in tiers]))
        all_sizes = tuple(size for of_rank in communicator.allgather("the pieces", sizes) for size in of_rank)
        return Decomposition(communicator, places, boxes, all_sizes)

    axis_costs = [cuts.axis_costs(tier) for tier in tiers]
    shares = np.ones(len(places))
    fullest: dict[Decomposition, float] = {}  # for each trial, the largest share of its memory that a place needs
    while len(fullest) < ROUNDS:
        leading = bisect_box(scheme.cells, axis_costs[scheme.tier], shares) or []
        boxes = tuple(_in_line_with(leading, scheme, tier, axis_costs[tier.tier][1]) for tier in tiers)
        if not all(boxes) or any(boxes == trial.boxes for trial in fullest):
            break
        trial = with_sizes(boxes)
        filled = demand * np.array(trial.sizes) / np.maximum(trial.free(), 1)
        fullest[trial] = filled.max()
        if fullest[trial] <= 1:
            break
        shares = shares_within_memory(shares, filled)
    if not fullest:
        shape = shape_of(coarsest_of(tiers).cells)
        raise Indivisible(
            f"The grid of {_format_shape(shape)} cells is too small for {len(places)} pieces. Use fewer. "
            "Many small shots run side by side with simulate_survey: on every GPU, or with client= on a cluster."
        )
    return min(fullest, key=fullest.__getitem__)


def _in_line_with(boxes: Sequence[Box], leading: Scheme, tier: Scheme, costs: AxisCosts) -> tuple[Box, ...]:
    """Return the boxes of a tier that lie under or over those of the `leading` one, or none if it is too narrow."""
    allowed = np.flatnonzero(costs.allowed)
    if tier is leading or not boxes:
        return tuple(boxes)
    if not len(allowed):
        return ()
    wanted = np.interp([box[1].start for box in boxes[1:]], *leading.block.axes[1].positions_with_absorbers)
    positions = np.interp(allowed, *tier.block.axes[1].positions_with_absorbers)
    starts = [0, *allowed[np.abs(positions - wanted[:, None]).argmin(axis=1)].tolist(), tier.shape[1]]
    if np.diff(starts).min() < costs.least_width:
        return ()
    return tuple(with_span(tier.cells, 1, range(start, stop)) for start, stop in pairwise(starts))


def describe_decomposition(decomposition: Decomposition, tiers: Sequence[Scheme]) -> str:
    """Return the plan's row "pieces". All ranks must call it together."""
    scheme = max(tiers, key=lambda tier: cells_in(tier.cells))
    communicator, boxes = decomposition.communicator, decomposition.boxes[scheme.tier]
    gpus = [str(place.gpu) for place in decomposition.places]
    if not decomposition.is_split:
        return f"1, on GPU {gpus[0]}"
    all_gpus = f"GPUs {', '.join(gpus[:-1])} and {gpus[-1]}"
    where = f"{communicator.size} ranks" if communicator.size > 1 else all_gpus
    cut_axes = [name for axis, name in enumerate(axis_names(scheme.ndim)) if len({box[axis] for box in boxes}) > 1]
    largest = f"{_format_shape(shape_of(max(boxes, key=cells_in)))} cells{' of a tier' if len(tiers) > 1 else ''}"
    sent = max(
        sum(bytes_sent(decomposition.subdomain_scheme(tier, number)) for tier in tiers)
        for number in decomposition.local_numbers
    )
    most_sent = format_bytes(communicator.allreduce_max("the halos", sent))
    return (
        f"{len(boxes)}, on {where}, cut along {' and '.join(cut_axes)}; each has up to {largest}, and sends up "
        f"to {most_sent} a step"
    )


def _format_shape(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))
