"""A subdomain in plain NumPy. A pass covers its whole window at once, and the halo is then overwritten."""

from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from wavegpu._backends.halos import Halos
from wavegpu._backends.numpy.solver import NumpySolver
from wavegpu._basics.types import Array
from wavegpu._equations.equation import scratch_index
from wavegpu._scheme.halo_plan import Axes, Crossing

SLOPE = "slope"  # ends the key of what is prepared for a slope's term


class NumpySubdomainSolver(NumpySolver):
    """The `SubdomainSolver` of the numpy back end."""

    @cached_property
    def _passes(self) -> list[list[tuple[Crossing, Axes]]]:
        """For each pass of the cycle, the arrays that it writes and the axes along which they are read."""
        scheme = self.scheme
        axes = range(scheme.ndim)
        passes = []
        for step in self.cycle:
            for numpy_stage in step:
                stage = numpy_stage.stage
                if numpy_stage.slope_terms:
                    passes.append(
                        [self._of_slope_term(*name) for name in dict.fromkeys(numpy_stage.slope_terms.values())]
                    )
                passes.append([])
                for name in (*stage.update.outputs, *stage.update.scratch_outputs):
                    array = Crossing((name, stage.write), name, tuple(scheme.equation.is_half(name, n) for n in axes))
                    passes[-1].append((array, scheme.halo_plan.read_along(name)))
        return passes

    def _of_slope_term(self, field: str, axis: int) -> tuple[Crossing, Axes]:
        """Return what is prepared for the strains of a velocity, or for a stress's force along a horizontal axis."""
        ndim = self.scheme.ndim
        halves = tuple(self.scheme.equation.is_half(field, other) != (other == axis) for other in range(ndim))
        return Crossing((field, axis, SLOPE), field, halves), (0,) if axis else tuple(range(1, ndim))

    @cached_property
    def crossing(self) -> list[list[Crossing]]:
        """The arrays of each pass that are read along z."""
        return [[array for array, axes in arrays if 0 in axes] for arrays in self._passes]

    @cached_property
    def halos(self) -> Halos:
        written = [[(array.key, axes) for array, axes in arrays] for arrays in self._passes]
        return Halos(self.scheme, written, partial(np.zeros, dtype=self.scheme.dtype))

    def written_array(self, key: Any) -> Array:
        """Return the field or the scratch array of this name and copy, or what was prepared for a slope's term."""
        if key[-1] == SLOPE:
            return self.slopes[key[:-1]]
        number = scratch_index(key[0])
        return self.fields[key] if number is None else self.scratch[number]

    def stepping(self, samples: int) -> Iterator[Any]:
        for number in self.passes(samples):
            yield self.halos.pack(number, self.written_array)
            yield self.halos.buffers_of(number)
            self.halos.unpack(number, self.written_array)
            yield number
