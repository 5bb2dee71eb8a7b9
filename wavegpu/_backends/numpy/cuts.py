"""The tiers of a mesh in plain NumPy."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np

from wavegpu._backends.numpy.subdomain import NumpySubdomainSolver
from wavegpu._basics.types import Array
from wavegpu._numerics.arrays import along, apply_along
from wavegpu._numerics.boxes import slices
from wavegpu._scheme.halo_plan import Crossing
from wavegpu._scheme.inflows import Inflow


class NumpyCuts:
    """The `Cuts` of the numpy back end."""

    def __init__(self, solvers: Sequence[NumpySubdomainSolver]) -> None:
        self.solvers = list(solvers)

    def load(self) -> None: ...

    def advance(self, samples: int) -> None:
        for pass_number, *_ in zip(*(solver.passes(samples) for solver in self.solvers), strict=True):
            self.cross(pass_number)

    def sweep(self, name: Hashable, slots: range, work: Callable[[range], None]) -> None:
        work(slots)

    def cross(self, pass_number: int) -> None:
        for solver in self.solvers:
            for inflow in solver.scheme.inflows:
                for array in solver.crossing[pass_number]:
                    ghosts = slices(inflow.boxes_after_steps()[-1], solver.scheme.subdomain.window)
                    with np.errstate(all="ignore"):
                        solver.written_array(array.key)[ghosts] = self._resampled(solver, inflow, array)

    def _resampled(self, solver: NumpySubdomainSolver, inflow: Inflow, array: Crossing) -> Array:
        """Return the other tier's rows of an array on a solver's columns, and advance any memory of the PML."""
        source = self.solvers[inflow.source]
        values = source.written_array(array.key)[slices(inflow.source_cells, source.scheme.subdomain.window)]
        for axis in inflow.axes:
            step = inflow.resampling(axis, array.halves[axis])
            middle = 0
            if step.commutator is not None and step.gains is not None:
                key = (("cut", inflow.source, array.name), axis)
                before = solver.memory.get(key, 0)
                gains = along(step.gains.astype(values.dtype), axis, values.ndim)
                middle = gains * (before + apply_along(step.commutator, values, axis))
                solver.memory[key] = 2 * middle - before
            values = apply_along(step.matrix, values, axis) + middle
        return values

    def close(self) -> None:
        self.solvers.clear()
