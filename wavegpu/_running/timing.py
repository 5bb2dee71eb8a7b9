"""Timing the time loop alone, for `wavegpu bench` and the benchmarks."""

import math
import time
from collections.abc import Mapping
from typing import Any

import numpy as np

from wavegpu._backends import BACKENDS
from wavegpu._basics.types import axis_names
from wavegpu._descriptions.acquisition import Receivers, Shot, Source
from wavegpu._descriptions.boundary import Absorber, Boundary
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.wavelets import Ricker
from wavegpu._planning.planner import plan_alone
from wavegpu._planning.run_time import arrays_moved
from wavegpu._problem.options import Options
from wavegpu._running.solvers import require_memory
from wavegpu._scheme.program import make_programs

# The uniform medium and the Ricker wavelet's peak, in SI units.
SPACING = 10.0
VP = 2000.0
VS = 1150.0
RHO = 2000.0
FREQUENCY = 6.0

RECORD = 100.0  # seconds: far more steps than are ever timed


class Trial:
    """A loaded solver for one shot in a uniform medium, whose steps can be timed. The caller closes its `solver`.

    `shape` counts the absorber's cells, and every cell is updated. With `relief`, in metres, the top is the ground,
    and has hills of that height. `properties` go to the model.
    """

    def __init__(
        self,
        equation: str,
        shape: tuple[int, ...],
        absorber: Absorber,
        relief: float | None = None,
        properties: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        model_shape = tuple(size - 2 * absorber._cells for size in shape)
        model = _uniform_model(equation, model_shape, relief, properties or {})
        centre: dict[str, Any] = {
            name: SPACING * (size // 2) for name, size in zip(axis_names(model.ndim), model.shape, strict=True)
        }
        shot = Shot(Source(wavelet=Ricker(FREQUENCY), **centre), Receivers(**centre))
        boundary = Boundary(top=absorber, sides=absorber, bottom=absorber)
        job = plan_alone(model, shot, Options(duration=1.0, boundary=boundary, **{"spacing": "model", **options}))
        require_memory(job)
        (program,) = make_programs(job.tiers, [shot], RECORD, "every cell")
        self.plan = job.plan
        self.scheme = job.scheme
        self.solver = BACKENDS[self.plan.backend].solver(program, job.options.threads)
        self._samples_left = program.samples

    @property
    def least_bytes(self) -> int:
        """The bytes that are moved for each cell and step, if every pass moves each of its arrays once."""
        return self.scheme.dtype.itemsize * arrays_moved(self.scheme)

    def rate(self, steps: int) -> float:
        """Run about so many steps, and return the cell updates a second."""
        stride = self.scheme.clock.stride
        samples = min(max(1, steps // stride), self._samples_left // 8)
        self._samples_left -= samples
        start = time.perf_counter()
        self.solver.advance(samples)
        self.solver.magnitude()  # waits for a GPU
        return math.prod(self.plan.shape) * samples * stride / (time.perf_counter() - start)


def _uniform_model(equation: str, shape: tuple[int, ...], relief: float | None, properties: Mapping[str, Any]) -> Model:
    defaults = {"rho": None if equation == "scalar" else RHO, "vs": VS if equation == "elastic" else None}
    model = Model(np.full(shape, VP, np.float32), SPACING, **{**defaults, **properties})
    if relief is None:
        return model
    hills = np.sin(np.indices(shape[1:]) / 12).prod(axis=0)
    return model._replace_unchecked(topography=relief * (1 + hills) / 2)
