"""A piece in plain NumPy. A pass covers its whole window at once, and the halo is then overwritten."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from wavegpu._backends.halos import HaloBuffers, Halos
from wavegpu._backends.numpy.solver import NumpySolver
from wavegpu._basics.types import Array
from wavegpu._equations.equation import scratch_index
from wavegpu._grid.block import RowKind
from wavegpu._scheme.scheme import Scheme


class NumpyPiece(NumpySolver):
    scheme: Scheme

    @cached_property
    def halos(self) -> Halos:
        """On sloping rows one pass differentiates along two axes, where the kernels take two."""
        piece, every = self.scheme, tuple(range(self.scheme.ndim))
        passes = [
            [
                (
                    (name, stage.write),
                    every if piece.block.row_kind == RowKind.SLOPING else piece.halo_plan.read_along(name),
                )
                for name in (*stage.update.outputs, *stage.update.scratch_outputs)
            ]
            for stage in piece.schedule.stages
        ]
        return Halos(piece, passes, partial(np.zeros, dtype=piece.dtype))

    def _written(self, key: tuple[str, int]) -> Array:
        return self.fields[key] if (number := scratch_index(key[0])) is None else self.passed[number]

    def stepping(self, samples: int) -> Iterator[HaloBuffers]:
        for number in self._passes(samples):
            yield self.halos.pack(number, self._written)
            yield self.halos.mail(number)
            self.halos.unpack(number, self._written)
