"""Choosing the box that each GPU or rank runs. The boxes are balanced by cost, as far as each one's memory allows."""

from collections.abc import Callable, Sequence

import numpy as np

from wavegpu._backends.decomposition import Decomposition
from wavegpu._backends.halos import bytes_sent
from wavegpu._backends.placement import Placement
from wavegpu._basics.amounts import format_bytes
from wavegpu._basics.communicator import Communicator
from wavegpu._basics.types import axis_names
from wavegpu._numerics.boxes import Box, box_of, cells_in, shape_of
from wavegpu._planning import cuts
from wavegpu._planning.balance import bisect_box, shares_within_memory
from wavegpu._scheme.scheme import Scheme

ROUNDS = 8  # of moving the cuts away from a subdomain that does not fit


class Indivisible(ValueError):
    """A run cannot be cut into so many subdomains."""


def decompose(
    scheme: Scheme,
    communicator: Communicator,
    places: tuple[Placement, ...],
    bytes_of: Callable[[Scheme], int],
    demand: float,
) -> Decomposition:
    """Return a subdomain for each place. `demand` times the `bytes_of` each subdomain's scheme should fit there."""
    whole = box_of(scheme.shape)
    if len(places) == 1:
        with places[0].entered():
            return Decomposition(communicator, places, (whole,), (bytes_of(scheme),))
    if scheme.block.is_spectral:
        raise Indivisible(
            "The Fourier operator cannot run in pieces: each derivative needs a whole line of the grid at once. "
            "Use operator='recursive-4-2', which is nearly as accurate, or leave devices= and comm= out."
        )

    def with_sizes(boxes: tuple[Box, ...]) -> Decomposition:
        """Return the decomposition into these boxes. Each rank counts the bytes of its subdomains."""
        sizes = []
        for number, place in enumerate(places):
            if place.rank == communicator.rank:
                with place.entered():
                    sizes.append(bytes_of(scheme.on_subdomain(boxes, number)))
        all_sizes = tuple(size for of_rank in communicator.allgather("the pieces", sizes) for size in of_rank)
        return Decomposition(communicator, places, boxes, all_sizes)

    axis_costs = cuts.axis_costs(scheme)
    shares = np.ones(len(places))
    fullest: dict[Decomposition, float] = {}  # for each trial, the largest share of its memory that a place needs
    while len(fullest) < ROUNDS:
        boxes = tuple(bisect_box(whole, axis_costs, shares) or ())
        if not boxes or any(boxes == trial.boxes for trial in fullest):
            break
        trial = with_sizes(boxes)
        filled = demand * np.array(trial.sizes) / np.maximum(trial.free(), 1)
        fullest[trial] = filled.max()
        if fullest[trial] <= 1:
            break
        shares = shares_within_memory(shares, filled)
    if not fullest:
        raise Indivisible(
            f"The grid of {_format_shape(scheme.shape)} cells is too small for {len(places)} pieces. Use fewer. "
            "Many small shots run side by side with simulate_survey: on every GPU, or with client= on a cluster."
        )
    return min(fullest, key=fullest.__getitem__)


def describe_decomposition(decomposition: Decomposition, scheme: Scheme) -> str:
    """Return the plan's row "pieces". All ranks must call it together."""
    communicator, boxes = decomposition.communicator, decomposition.boxes
    gpus = [str(place.gpu) for place in decomposition.places]
    if not decomposition.is_split:
        return f"1, on GPU {gpus[0]}"
    all_gpus = f"GPUs {', '.join(gpus[:-1])} and {gpus[-1]}"
    where = f"{communicator.size} ranks" if communicator.size > 1 else all_gpus
    cut_axes = [name for axis, name in enumerate(axis_names(scheme.ndim)) if len({box[axis] for box in boxes}) > 1]
    largest = _format_shape(shape_of(max(boxes, key=cells_in)))
    sent = max(bytes_sent(decomposition.subdomain_scheme(scheme, number)) for number in decomposition.local_numbers)
    most_sent = format_bytes(communicator.allreduce_max("the halos", sent))
    return (
        f"{len(boxes)}, on {where}, cut along {' and '.join(cut_axes)}; each has up to {largest} cells, and sends up "
        f"to {most_sent} a step"
    )


def _format_shape(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))
