"""The coupling of a horizon's two rows of nodes, which lie at one depth and must hold one value."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._equations.born_hooks import STRAIN, BornHooks
from wavegpu._equations.equation import FieldUpdate
from wavegpu._grid.subdomain import Subdomain
from wavegpu._numerics.boxes import Box, box_of, shape_of, slices
from wavegpu._scheme.materials import BlockMaterials
from wavegpu._scheme.walls import Walls


@dataclass(frozen=True, eq=False)
class Joint:
    """After an update, `row` of a field and the row under it both take their weighted mean."""

    field: str | int  # or the number of a Born hook
    row: int
    share: Array  # of the lower row in the mean, for each column

    def apply(self, values: Array) -> None:
        """Set the two rows of an array to their mean, in place."""
        pair = values[self.row : self.row + 2]
        pair[:] = pair[0] + self.share.astype(pair.dtype) * (pair[1] - pair[0])


@dataclass(frozen=True, eq=False)
class InterfaceCoupling:
    """The means that join the rows of a block's interfaces. A block without interfaces has none.

    The rows count by their masses, or for a pressure by their compliances, so that the mean conserves energy.
    """

    materials: BlockMaterials
    walls: Walls

    def joined_rows(self, update: FieldUpdate) -> Iterator[tuple[str, int]]:
        """Yield each output of an update that is joined at an interface, with the upper of the two rows."""
        if update.kernel == "Drift":
            return
        block = self.materials.block
        equation = self.materials.equation
        for interface in block.interfaces:
            for field in update.outputs:
                is_on_nodes = not any(equation.is_half(field, axis) for axis in range(block.ndim))
                is_joined = is_on_nodes if interface.fluids else field in ("vx", "vy")  # a pressure, or a velocity
                if is_joined:
                    yield field, interface.row

    def shares(self, field: str, row: int, by_inertia: bool = True, columns: Box | None = None) -> Array:
        """Return the shares of an interface's two rows, as (2, column...): by inertia, or else by thickness alone."""
        block = self.materials.block
        box = (range(row, row + 2), *(columns or box_of(block.shape[1:])))
        cells = np.ravel_multi_index(np.ix_(*box), block.shape).ravel()
        weights = block.thicknesses(self.walls.symmetries(field), np.unravel_index(cells, block.shape))
        if by_inertia:
            weights = weights * self.materials.equation.inertia(field, self.materials.at(cells, field))
        weights = weights.reshape(shape_of(box))
        return weights / weights.sum(0)

    @cached_property
    def _lower_shares(self) -> dict[tuple[str, int, bool], Array]:
        """The shares that were worked out so far. None is dropped, since all ranks must work out each together."""
        return {}

    def joints(self, update: FieldUpdate, hooks: BornHooks, subdomain: Subdomain) -> list[Joint]:
        """Return the means that follow an update, for the rows that a subdomain owns, in its window's indices."""
        slots = self.materials.equation.slots
        joints = []
        for field, row in self.joined_rows(update):
            joined: list[tuple[str | int, bool]] = [(field, True)]
            if field in slots and STRAIN + slots.index(field) in hooks.integrated:
                joined.append((STRAIN + slots.index(field), False))
            for array, by_inertia in joined:
                if (field, row, by_inertia) not in self._lower_shares:
                    self._lower_shares[field, row, by_inertia] = self.shares(field, row, by_inertia)[1]
                if row in subdomain.owned[0]:
                    share = self._lower_shares[field, row, by_inertia][slices(subdomain.window[1:])]
                    joints.append(Joint(array, row - subdomain.window[0].start, share))
        return joints
