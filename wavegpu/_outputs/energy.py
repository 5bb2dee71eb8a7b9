"""The kinetic and strain energy within the model."""

import math
from collections.abc import Callable, Hashable
from functools import cache, partial
from typing import Any

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._equations.equation import EnergyTerm
from wavegpu._equations.fields import FLOOD_PRESSURE
from wavegpu._numerics.arrays import along, row_blocks
from wavegpu._numerics.boxes import Box, shape_of, slices
from wavegpu._outputs.output import Output, OutputRequest, Run, sample_times
from wavegpu._problem.options import Options
from wavegpu._scheme.scheme import Scheme


class EnergyOutput(Output):
    """The energy, measured at the step nearest to each sample of the traces. The clock takes a sample at every step.

    Leapfrog holds the velocities and the stresses at different times. What it conserves, and what equals the true
    energy, has the stresses before a step times those after it.
    """

    def __init__(self, request: OutputRequest) -> None:
        super().__init__(request)
        self.scheme = request.scheme
        self.velocity_lead = self.scheme.clock.integrator.velocity_time  # in steps
        # The fields of which a copy is kept from the step before each measurement.
        equation = self.scheme.equation
        stresses = (*equation.stresses, *([FLOOD_PRESSURE] if equation.flood else []))
        self.earlier_fields = stresses if self.velocity_lead else ()

    @staticmethod
    def is_wanted(options: Options) -> bool:
        return options.energy

    @property
    def grid_arrays(self) -> int:
        return len(self.scheme.equation.energy) + len(self.earlier_fields)

    def start(self, run: Run) -> None:
        clock = self.scheme.clock
        steps = (sample_times(run.duration, self.request.sample_interval) - clock.start) / clock.dt
        self.due_steps = np.unique(np.maximum(np.rint(steps - self.velocity_lead), 1)).astype(int)
        self.energies: list[float] = []
        self.products: list[tuple[Hashable, ...]] = []
        for scheme, solver in zip(self.request.tiers, run.solver.tiers, strict=True):
            with_medium_around = cache(scheme.with_medium_around)
            for number, term in enumerate(scheme.equation.energy):
                solver.keep_owned(("weights", number), partial(self._weights, scheme, term, with_medium_around))
        for number, term in enumerate(self.scheme.equation.energy):
            first = ("before", term.first) if term.first in self.earlier_fields else term.first
            self.products.append((("weights", number), first, term.second))
        self.update(run, 0)

    def _weights(
        self, scheme: Scheme, term: EnergyTerm, with_medium_around: Callable[[Box], Scheme], box: Box
    ) -> Array:
        """Return a term's material in each cell of a box, times the part of the cell that is in the model.

        That part is in units of the top tier's cells.
        """
        block = scheme.block
        materials = with_medium_around(box).materials
        symmetries = scheme.walls.symmetries(term.second)
        depths = scheme.discretisation.effective.model.extent["z"]
        columns = slices(box)[1:]
        weights = np.empty(shape_of(box), scheme.dtype)
        for part in row_blocks(weights.shape):
            rows = box[0][part]
            cells = np.ravel_multi_index(np.ix_(rows, *box[1:]), block.shape).ravel()
            weights[part] = term.weight(materials.at(cells, term.second)).reshape(weights[part].shape)
            heights = block.heights_in_model(symmetries, slice(rows.start, rows.stop), depths)
            weights[part] *= np.broadcast_to(heights, (len(rows), *block.shape[1:]))[:, *columns]
            weights[part] *= scheme.matter(term.second, np.ix_(rows, *box[1:]))
        for axis, span in enumerate(columns, 1):
            weights *= along(block.lengths_in_model(axis, symmetries[axis])[span], axis, block.ndim)
            weights *= block.axes[axis].spacing / self.scheme.block.axes[axis].spacing
        return weights

    def next_stop(self, done: int) -> int | None:
        if len(self.energies) == len(self.due_steps):
            return None
        due = int(self.due_steps[len(self.energies)])
        return max(due - 1 if self.earlier_fields else due, done + 1)

    def update(self, run: Run, done: int) -> None:
        if self._is_due(done):
            self.energies.append(run.solver.sum_products(self.products))
            for field in self.earlier_fields:
                run.solver.forget(("before", field))
        if self._is_due(done + 1):
            for field in self.earlier_fields:
                run.solver.accumulate(field, {("before", field): 1.0})

    def _is_due(self, step: int) -> bool:
        return len(self.energies) < len(self.due_steps) and self.due_steps[len(self.energies)] == step

    def result(self, run: Run) -> dict[str, Any]:
        """Return the energy at the traces' times, in joules (per metre in 2-D)."""
        from scipy.interpolate import PchipInterpolator  # slow to import

        clock = self.scheme.clock
        count = len(self.energies)
        time = sample_times(run.duration, self.request.sample_interval)
        measured = clock.start + (self.due_steps[:count] + self.velocity_lead) * clock.dt
        if count > 1:  # a spline would ring, and hide a fast decay
            values = PchipInterpolator(measured, self.energies)(time)
        else:
            values = np.full(len(time), sum(self.energies))
        cell_volume = math.prod(axis.spacing for axis in self.scheme.block.axes)
        return {"energy": np.maximum(values, 0) * run.program.scale**2 * cell_volume}
