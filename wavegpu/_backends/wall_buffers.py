"""The stencils beside walls, as the compiled kernels read them."""

from typing import Any

import numpy as np

from wavegpu._backends import structs
from wavegpu._backends.layout import Layout
from wavegpu._backends.store import Allocator
from wavegpu._grid.wall_stencils import EMPTY, RUN, WallOperator
from wavegpu._scheme.wall_operators import BySlot


class WallBuffers:
    """The tables of all the operators of a scheme. They share one list of bands, and one of weights."""

    def __init__(self, layout: Layout, store: Allocator) -> None:
        scheme = layout.scheme
        self.ndim = scheme.ndim
        self.numbers: dict[WallOperator, int] = {}  # the address of each operator's
        bands, weights = [], []
        band_count = row_count = 0
        for operator in scheme.all_wall_operators:
            table = scheme.wall_table(operator)
            numbers = np.zeros((scheme.shape[0], *layout.padded[1:-1], layout.padded[-1] // RUN), np.int32)
            numbers[tuple(map(slice, table.numbers.shape))] = table.numbers + band_count * (table.numbers > EMPTY)
            self.numbers[operator] = store.constant(numbers)
            bands.append(table.bands + np.array([0, 0, row_count]))
            weights.append(table.weights)
            band_count += len(table.bands)
            row_count += len(table.weights)
        self.bands = store.constant(np.concatenate(bands), np.int32)
        self.weights = store.constant(np.concatenate(weights))

    def struct(self, of_inputs: BySlot, of_others: BySlot) -> Any:
        """Return the kernels' WallStencils for a pass that applies these operators."""
        struct = structs.WallStencils(bands=self.bands, weights=self.weights)
        for first_slot, operators in ((0, of_inputs), (structs.constant("kMaxSlots"), of_others)):
            for (array, axis), operator in operators.items():
                struct.numbers[first_slot + array * self.ndim + axis] = self.numbers[operator]
        return struct
