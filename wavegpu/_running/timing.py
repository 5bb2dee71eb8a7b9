"""Timing the loop alone, for `wavegpu bench` and the benchmarks."""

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
from wavegpu._problem.options import Options
from wavegpu._running.solvers import require_memory
from wavegpu._scheme.program import make_program

SPACING, VP, VS, RHO, FREQUENCY = 10.0, 2000.0, 1150.0, 2000.0, 6.0
RECORD = 100.0  # seconds: far more steps than are ever timed


class Trial:
    """One shot in a uniform medium. `shape` counts the absorber's cells, and every cell is updated.

    With `relief`, in metres, the top is the ground, and has hills of that height. `properties` go to the model.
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
        vp = np.full([n - 2 * absorber._cells for n in shape], VP, np.float32)
        given = {"rho": None if equation == "scalar" else RHO, "vs": VS if equation == "elastic" else None}
        model = Model(vp, SPACING, **{**given, **(properties or {})})
        if relief is not None:
            model = model._replace_unchecked(
                topography=relief * (1 + np.sin(np.indices(vp.shape[1:]) / 12).prod(axis=0)) / 2
            )
        centre: dict[str, Any] = {
            name: SPACING * (n // 2) for name, n in zip(axis_names(vp.ndim), vp.shape, strict=True)
        }
        shot = Shot(Source(wavelet=Ricker(FREQUENCY), **centre), Receivers(**centre))
        boundary = Boundary(top=absorber, sides=absorber, bottom=absorber)
        job = plan_alone(model, shot, Options(duration=1.0, boundary=boundary, **{"spacing": "model", **options}))
        self.plan = job.plan
        require_memory(job)
        self.scheme = job.scheme
        program = make_program(job.scheme, [shot], RECORD, "every cell")
        self.left = program.samples
        self.solver = BACKENDS[self.plan.backend].solver(program, job.options.threads)

    @property
    def least_bytes(self) -> int:
        """Per cell and step, if every pass moved each of its arrays once."""
        passes = (stage.update for stage in self.scheme.schedule.cycle[0])
        return self.scheme.dtype.itemsize * sum(len(u.inputs) + 2 * len(u.outputs) + len(u.materials) for u in passes)

    def rate(self, steps: int) -> float:
        """Cell updates a second over about so many steps."""
        samples = min(max(1, steps // self.scheme.clock.stride), self.left // 8)
        self.left -= samples
        start = time.perf_counter()
        self.solver.advance(samples)
        self.solver.magnitude()  # waits for a GPU
        return math.prod(self.plan.shape) * samples * self.scheme.clock.stride / (time.perf_counter() - start)
