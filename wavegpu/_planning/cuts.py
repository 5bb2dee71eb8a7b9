"""Where a scheme's grid may be cut into subdomains, and what a cell and a cut cost."""

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._grid.layering import Layering
from wavegpu._planning.balance import AxisCosts
from wavegpu._scheme.halo_plan import ALIGN
from wavegpu._scheme.scheme import Scheme

# What a cell costs beyond a plain one: in an absorber, and in the rows of an SBP boundary operator.
ABSORBER_COST = 0.6
BOUNDARY_ROW_COST = 0.5
BOUNDARY_ROWS = 8  # that such an operator has

# A cell of a halo costs as much as so many updates. Along x it is fetched with a whole cache line, and rows get short.
HALO_COST = 2
HALO_COST_ALONG_X = 8


def axis_costs(scheme: Scheme) -> list[AxisCosts]:
    """Return the costs and the allowed cuts along each axis."""
    return [_costs_along(scheme, axis) for axis in range(scheme.ndim)]


def _costs_along(scheme: Scheme, axis: int) -> AxisCosts:
    index = np.arange(scheme.shape[axis])
    is_x = axis == scheme.ndim - 1
    low, high = scheme.absorbers.range_without_memory(axis)
    added_cost = ABSORBER_COST * ((index < low) | (index >= high))
    # The subdomain at a wall makes the mirror images there, and no other may read them.
    allowed = np.minimum(index, len(index) - index) >= scheme.halo_width + 2
    allowed &= not scheme.block.axes[axis].periodic
    if scheme.block.axes[axis].crowded:  # an SBP boundary operator reads further than the halo is wide
        allowed &= np.minimum(index, len(index) - 1 - index) >= BOUNDARY_ROWS + scheme.halo_width
    allowed &= axis == 1 or not scheme.discretisation.mesh.cuts  # each place has a part of every tier
    if scheme.equation.is_second_order:  # its PML reads the memory variables of the cells around
        low, high = scheme.absorbers.range_without_pml(axis)
        allowed &= (index >= low) & (index <= high)
    if is_x:
        allowed &= index % ALIGN == 0
    if axis == 0 and scheme.rows:
        allowed &= ~np.isin(index - 1, scheme.interface_rows) & (not scheme.has_links)
        added_cost = added_cost + BOUNDARY_ROW_COST * _is_boundary_row(scheme.rows.layering, index)
    halo_cost = (HALO_COST_ALONG_X if is_x else HALO_COST) * scheme.footprint.width_along(axis)
    return AxisCosts(added_cost, allowed, least_width=max(2, scheme.block.inline_radius), halo_cost=halo_cost)


def _is_boundary_row(layering: Layering, rows: Array) -> Array:
    """Return whether each row belongs to an SBP boundary operator. An end that opens into an absorber has none."""
    boundaries = layering.starts
    if layering.layers[0].ends[0] == "open":
        boundaries = boundaries[1:]
    if layering.layers[-1].ends[1] == "open":
        boundaries = boundaries[:-1]
    return np.asarray((np.abs(rows[:, None] + 0.5 - boundaries) < BOUNDARY_ROWS).any(axis=1))
