"""The runs that the CUDA kernels are judged by. Each leaves the operator, absorbers and surfaces to the planner.

The grid is fine enough that the planner takes a stencil of nine points in all of them.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

import wavegpu as wg
from wavegpu._basics.types import axis_names
from wavegpu._imaging.shot import LinearisedShot
from wavegpu._planning.job import Job
from wavegpu._planning.plan import Plan
from wavegpu._planning.planner import plan_alone
from wavegpu._problem.options import ChosenSpacing, Options
from wavegpu._scheme.scheme import Scheme

SPACING, VP, VS, RHO, FREQUENCY = 10.0, 3000.0, 1700.0, 2200.0, 11.0
SOLID = {"vs": VS, "rho": RHO}
TILTED = {"epsilon": 0.2, "delta": 0.1, "tilt": 30.0}
RELIEF = 60.0  # metres from the valleys to the hilltops
# What each kind of body multiplies the properties of the rock around it by.
BODIES = {
    "salt": {"vp": 1.5, "vs": 1.5, "rho": 0.95},
    "tunnel": {"vp": 0.0, "vs": 0.0, "rho": 0.0},
    "basin": {"vp": 0.6, "vs": 0.5, "rho": 0.8},
}
OPTIONS = {"spacing": SPACING, "progress": False}


@dataclass(frozen=True)
class DefaultRun:
    """A shot in the middle of a simple medium. With `adjoint`, what counts is the backward run of its gradient."""

    ndim: int
    properties: dict[str, float] = field(default_factory=dict)
    top: str = "absorbing"  # or "level" for a level free surface, or "hills"
    layered: bool = False  # whether a level horizon, a third of the way down, lies between two materials
    adjoint: bool = False
    body: str = ""  # a key of BODIES

    def arguments(self, shape: tuple[int, ...]) -> tuple[wg.Model, wg.Shot, dict[str, Any]]:
        """Return the model of so many samples, the shot and the keywords of `wg.simulate`."""
        ground = None
        if self.top == "hills":
            ground = RELIEF * (1 + np.sin(np.indices(shape[1:]) / 12).prod(axis=0)) / 2
        vp = np.full((shape[0], *[1] * (self.ndim - 1)), VP, np.float32)
        horizons = []
        if self.layered:
            vp[shape[0] // 3 :] *= 1.3
            horizons = [np.full(shape[1:], SPACING * (shape[0] // 3 - 0.5))]
        arrays = {"vp": np.broadcast_to(vp, shape), **self.properties}
        if self.body:
            is_inside, horizons = _outline(self.body, shape)
            factors = {
                name: np.where(is_inside, *np.float32([factor, 1])) for name, factor in BODIES[self.body].items()
            }
            arrays |= {name: arrays[name] * factor for name, factor in factors.items()}
        model = wg.Model(spacing=SPACING, topography=ground, horizons=horizons, **arrays)
        middle = {name: SPACING * (size // 2) for name, size in zip(axis_names(self.ndim), shape, strict=True)}
        beside = middle | {"x": middle["x"] + SPACING * np.array([-4.0, 5.0])}
        receivers = wg.Receivers(record=("vx", "vz") if "vs" in self.properties else "pressure", **beside)
        frequency = FREQUENCY * (BODIES["basin"]["vs"] if self.body == "basin" else 1)
        shot = wg.Shot(wg.Source(wavelet=wg.Ricker(frequency), **middle), receivers)
        options = OPTIONS | ({"boundary": wg.Boundary(top="free")} if self.top == "level" else {})
        if self.body:  # a grid that the planner has chosen has layered cells at jumps, even with the model's spacing
            options["spacing"] = ChosenSpacing((SPACING,) * self.ndim)
        return model, shot, options

    def prepared(self, shape: tuple[int, ...], backend: str, duration: float = 1.0) -> tuple[Plan, Job, Scheme]:
        """Return the plan, the job and the scheme whose steps are to be counted or timed."""
        model, shot, options = self.arguments(shape)
        job = plan_alone(model, shot, Options(duration=duration, backend=backend, **options))
        plan = job.plan
        if not self.adjoint:
            return plan, job, job.scheme
        return plan, job, job.scheme.with_hooks(LinearisedShot(job, ("vp", "vs", "rho"), exact=False).adjoint_hooks)


def _outline(body: str, shape: tuple[int, ...]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the samples of a 3-D model that lie in a body, and the horizons that bound it. None holds the source."""
    z, y, x = (index / size for index, size in zip(np.indices(shape, sparse=True), shape, strict=True))
    from_the_axis = np.hypot(y - 0.5, x - 0.5)
    if body == "basin":
        floor = 0.1 * (1 - (from_the_axis / 0.35) ** 2).clip(0)
        return z < floor, [SPACING * shape[0] * floor[0]]
    if body == "salt":
        return np.hypot((z - 0.75) / 0.15, from_the_axis / 0.25) < 1, []
    return np.broadcast_to(np.hypot((z - 0.3) * shape[0], (x - 0.4) * shape[2]) < 6, shape), []


RUNS = {
    "scalar 2-D": DefaultRun(2),
    "scalar 3-D": DefaultRun(3),
    "elastic 2-D, level free surface": DefaultRun(2, SOLID, "level"),
    "elastic 3-D, level free surface": DefaultRun(3, SOLID, "level"),
    "elastic 3-D, hills": DefaultRun(3, SOLID, "hills"),
    "elastic 3-D, hills, a horizon and Q": DefaultRun(3, SOLID | {"qp": 80.0, "qs": 50.0}, "hills", layered=True),
    "elastic 3-D, hills, adjoint": DefaultRun(3, SOLID, "hills", adjoint=True),
    "elastic 3-D, a basin": DefaultRun(3, SOLID, "level", body="basin"),
    "elastic 3-D, salt": DefaultRun(3, SOLID, "level", body="salt"),
    "elastic 3-D, a tunnel": DefaultRun(3, SOLID, "level", body="tunnel"),
    "pseudo-acoustic TTI 3-D": DefaultRun(3, TILTED),
    "elastic TTI 3-D": DefaultRun(3, SOLID | TILTED),
}


def least_bytes(scheme: Scheme) -> int:
    """Return the bytes that a step moves for a cell, if each pass moves its fields once and the step its materials."""
    updates = [stage.update for stage in scheme.schedule.cycle[0]]
    values = sum(
        len(update.inputs) + len(update.pointwise_inputs) + len(update.scratch_outputs) + 2 * len(update.outputs)
        for update in updates
    )
    values += len(scheme.equation.materials) + 2 * len(scheme.hooks.integrated) + 2 * scheme.hooks.imposed
    values += 2 * scheme.relaxation_arrays
    if scheme.slope_arrays:
        # The pass before each half reads the velocities, or all stresses but the vertical one, and leaves the slopes.
        values += sum(len(update.inputs) + 2 * scheme.slope_arrays for update in updates if update.derivatives) - 1
    return scheme.dtype.itemsize * values
