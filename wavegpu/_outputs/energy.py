"""The kinetic and strain energy within the model, while a run goes on."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from wavegpu._backends.protocol import Solver
from wavegpu._backends.split import SplitSolver
from wavegpu._basics.types import Array
from wavegpu._equations.equation import EnergyTerm
from wavegpu._numerics.arrays import along, row_blocks
from wavegpu._numerics.boxes import Box, box_of, shape_of, slices
from wavegpu._scheme.scheme import Scheme


class Energy:
    """Measured at the step nearest each of `time`. The clock must take a sample at every step.

    Leapfrog holds the two halves at different times. What it conserves, and what equals the true energy, has the
    stresses before a step times those after it.
    """

    def __init__(self, scheme: Scheme, scale: float, solver: Solver, time: Array) -> None:
        self.scheme, self.scale, self.lag = scheme, scale, scheme.clock.integrator.velocity_time
        self.earlier = scheme.equation.stresses if self.lag else ()
        self.due = np.unique(np.maximum(np.rint((time - scheme.clock.start) / scheme.clock.dt - self.lag), 1)).astype(
            int
        )
        self.values: list[float] = []
        self.terms = []
        around = cache(scheme.with_medium_around)
        for number, term in enumerate(scheme.equation.energy):
            if isinstance(solver, SplitSolver):
                solver.keep_owned(("weights", number), partial(self._weights, term, around))
            else:
                solver.keep(("weights", number), self._weights(term, around, box_of(scheme.shape)))
            first = ("before", term.first) if term.first in self.earlier else term.first
            self.terms.append((("weights", number), first, term.second))
        self.visit(solver, 0)

    def _weights(self, term: EnergyTerm, with_medium_in: Callable[[Box], Scheme], box: Box) -> Array:
        scheme, here, across = self.scheme, with_medium_in(box), slices(box)[1:]
        weights = np.empty(shape_of(box), scheme.dtype)
        for some in row_blocks(weights.shape):
            rows = box[0][some]
            cells = np.ravel_multi_index(np.ix_(rows, *box[1:]), scheme.shape).ravel()
            weights[some] = term.weight(here.medium_at(cells, term.second)).reshape(weights[some].shape)
            heights = scheme.heights_within(term.second, slice(rows.start, rows.stop))
            weights[some] *= np.broadcast_to(heights, (len(rows), *scheme.shape[1:]))[(slice(None), *across)]
        for axis, span in enumerate(across, 1):
            weights *= along(scheme.lengths_within(term.second, axis)[span], axis, scheme.ndim)
        return weights

    def next_stop(self, done: int) -> int | None:
        if len(self.values) == len(self.due):
            return None
        return max(int(self.due[len(self.values)]) - bool(self.earlier), done + 1)

    def visit(self, solver: Solver, done: int) -> None:
        if self._is_due(done):
            self.values.append(solver.sum_products(self.terms))
            for field in self.earlier:
                solver.forget(("before", field))
        if self._is_due(done + 1):
            for field in self.earlier:
                solver.accumulate(field, {("before", field): 1.0})

    def _is_due(self, step: int) -> bool:
        return len(self.values) < len(self.due) and self.due[len(self.values)] == step

    def at(self, time: Array) -> Array:
        """In joules; per metre in 2-D. A spline would ring, and hide a fast decay."""
        from scipy.interpolate import PchipInterpolator  # slow to import

        clock, count = self.scheme.clock, len(self.values)
        measured = clock.start + (self.due[:count] + self.lag) * clock.dt
        values = PchipInterpolator(measured, self.values)(time) if count > 1 else np.full(len(time), sum(self.values))
        return np.maximum(values, 0) * self.scale**2 * math.prod(axis.spacing for axis in self.scheme.grid)
