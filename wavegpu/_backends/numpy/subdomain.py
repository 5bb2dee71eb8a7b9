"""A subdomain in plain NumPy. A pass covers its whole window at once, and the halo is then overwritten."""

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from wavegpu._backends.halos import HaloBuffers, Halos, Written
from wavegpu._backends.numpy.solver import NumpySolver
from wavegpu._basics.types import Array
from wavegpu._equations.equation import scratch_index
from wavegpu._grid.block import RowKind


class NumpySubdomainSolver(NumpySolver):
    """The `SubdomainSolver` of the numpy back end."""

    @cached_property
    def halos(self) -> Halos:
        """The strips of each stage. On sloping rows a stage differentiates along two axes, and so needs corners."""
        scheme = self.scheme
        is_sloping = scheme.block.row_kind == RowKind.SLOPING
        every_axis = tuple(range(scheme.ndim))
        passes: list[Written] = []
        for stage in scheme.schedule.stages:
            names = (*stage.update.outputs, *stage.update.scratch_outputs)
            passes.append(
                [
                    ((name, stage.write), every_axis if is_sloping else scheme.halo_plan.read_along(name))
                    for name in names
                ]
            )
        return Halos(scheme, passes, partial(np.zeros, dtype=scheme.dtype))

    def _written(self, key: tuple[str, int]) -> Array:
        """Return the field or scratch array of this name and copy."""
        number = scratch_index(key[0])
        return self.fields[key] if number is None else self.scratch[number]

    def stepping(self, samples: int) -> Iterator[HaloBuffers]:
        for number in self._passes(samples):
            yield self.halos.pack(number, self._written)
            yield self.halos.buffers_of(number)
            self.halos.unpack(number, self._written)
