"""Where a scheme's grid may be cut, and what is read across a cut."""

import numpy as np

from wavegpu._numerics import sbp
from wavegpu._planning.balance import Cutting
from wavegpu._scheme.curvilinear import FittedScheme
from wavegpu._scheme.scheme import Scheme

ALIGN = 32  # cells along x: a warp, and a whole number of any processor's vectors

# What a cell costs beyond a plain one: in an absorber, and in the rows of a closure.
ABSORBING, CLOSING, CLOSED_ROWS = 0.6, 0.5, 8

# A cell of a halo costs as much as so many updates. Along x it is fetched with a whole cache line, and rows get short.
TOLL, TOLL_ALONG_X = 2, 8


def reach_along(scheme: Scheme, axis: int) -> int:
    """Away from closures. A recursive operator couples cells that are further apart by less than rounding."""
    if scheme.rows and axis == 0:
        return sbp.RADIUS
    derivative = scheme.derivatives[axis]
    return max(
        scheme.reach, 0 if scheme.inline_radius else derivative._radius + derivative._factors.overlap(scheme.dtype)
    )


def read_by(scheme: Scheme, axis: int, cells: range) -> range:
    """What a pass over some cells reads. These are also the cells whose passes read them."""
    reach = reach_along(scheme, axis)
    low, high = cells.start - reach, cells.stop + reach
    for matrices in scheme.downward if axis == 0 and isinstance(scheme, FittedScheme) else ():
        for matrix in matrices:
            rows = matrix.indices[matrix.indptr[cells.start] : matrix.indptr[cells.stop]]
            low, high = int(rows.min(initial=max(low, 0))), max(high, int(rows.max(initial=0)) + 1)
    return range(max(low, 0), min(high, scheme.shape[axis]))


def cuttings(scheme: Scheme) -> list[Cutting]:
    return [_cutting(scheme, axis) for axis in range(scheme.ndim)]


def _cutting(scheme: Scheme, axis: int) -> Cutting:
    index, last, (low, high) = np.arange(scheme.shape[axis]), axis == scheme.ndim - 1, scheme.slab(axis)
    added = ABSORBING * ((index < low) | (index >= high))
    # The piece at a wall makes the images there, and no other reads them.
    allowed = (np.minimum(index, len(index) - index) >= scheme.reach + 2) & (not scheme.grid[axis].periodic)
    if scheme.second_order:  # its PML reads the memory of the cells around
        allowed &= (index >= scheme.pml_slab(axis)[0]) & (index <= scheme.pml_slab(axis)[1])
    if last:
        allowed &= index % ALIGN == 0
    if axis == 0 and isinstance(scheme, FittedScheme):
        allowed &= ~np.isin(index - 1, scheme.interface_tops)
        ends = (scheme.layering.blocks[0].ends[0], scheme.layering.blocks[-1].ends[1])
        closed = scheme.layering.starts[int(ends[0] == "open") : -1 if ends[1] == "open" else None]
        added = added + CLOSING * (np.abs(index[:, None] + 0.5 - closed) < CLOSED_ROWS).any(axis=1)
    toll = (TOLL_ALONG_X if last else TOLL) * reach_along(scheme, axis)
    return Cutting(added, allowed, max(2, scheme.inline_radius), toll)
