"""Whole calls as users make them: on a GPU that is nearly full, on Marmousi, and in 3-D over hills and salt."""

import math
import os
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar
from unittest import mock

import numpy as np

import wavegpu as wg
from benchmarks import marmousi_peers
from benchmarks.default_runs import RUNS
from benchmarks.harness import GOAL
from benchmarks.qualify.session import Session
from wavegpu._backends.cuda import device
from wavegpu._planning import set_up
from wavegpu._planning.planner import plan_alone
from wavegpu._problem.options import Options

AGREEMENT = 1e-4  # between `cuda` and `cpu` in float32
IN_3D = {
    "elastic 3-D, hills": (160, 384, 384),
    "elastic 3-D, a basin": (96, 320, 320),
    "elastic 3-D, salt": (96, 320, 320),
}
T = TypeVar("T")


def misfit(traces: Any, reference: Any) -> float:
    return float(np.linalg.norm(np.asarray(traces, float) - reference) / np.linalg.norm(np.asarray(reference, float)))


def marmousi_reference() -> np.ndarray:
    return np.load(Path(os.environ["WAVEGPU_REFERENCE"], "marmousi_shot.npy"))


def timed(call: Callable[[], T], repeats: int) -> tuple[T, dict[str, float]]:
    """Return a call's result, the seconds of its first run, which may compile, and the median of `repeats` more."""
    times = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return result, {"seconds": statistics.median(times[1:]), "seconds_at_first": times[0]}


@dataclass(frozen=True)
class Marmousi:
    """The README's shot. A rehearsal has a small model in its place, and takes the reference from plain NumPy."""

    model: wg.Model
    shot: wg.Shot
    duration: float
    reference: np.ndarray | None = None
    spacing: str = "auto"

    @classmethod
    def of(cls, session: Session) -> "Marmousi":
        if session.rehearsal:
            shot = wg.Shot(wg.Source(x=60, z=8, wavelet=wg.Ricker(10)), wg.Receivers(x=[130, 170], z=12))
            small = cls(wg.Model(np.full((12, 20), 2000.0), 10), shot, 0.2)
            return replace(small, reference=small.traces("numpy"))
        return cls(wg.datasets.marmousi(), marmousi_peers.SHOT, marmousi_peers.DURATION, marmousi_reference())

    def options(self, backend: str = "cuda") -> dict[str, Any]:
        return {"boundary": marmousi_peers.FREE, "spacing": self.spacing, "backend": backend, "progress": False}

    def shots(self, count: int) -> list[wg.Shot]:
        """Return `count` shots whose sources are spread over the middle half of the model."""
        source = self.shot.sources[0]
        length = self.model.extent["x"][1]
        return [wg.Shot(replace(source, x=x), self.shot.receivers) for x in np.linspace(0.25, 0.75, count) * length]

    def traces(self, backend: str = "cuda") -> np.ndarray:
        options = self.options(backend) | {"sample_interval": marmousi_peers.INTERVAL}
        return wg.simulate(self.model, self.shot, self.duration, **options).traces["pressure"]

    def resampled(self) -> "Marmousi":
        """Return the same shot in the model that wavegpu resamples for it, to be run on that grid as it is."""
        spacing = wg.plan(self.model, self.shot, self.duration, boundary=marmousi_peers.FREE).spacing
        options = Options(duration=self.duration, boundary=marmousi_peers.FREE, spacing=spacing)
        job = plan_alone(self.model, self.shot, options)
        model = wg.Model(job.scheme.medium.on_nodes.vp, job.plan.spacing)
        return replace(self, model=model, spacing="model")

    def survey(self, count: int) -> Any:
        options = self.options() | {"sample_interval": marmousi_peers.INTERVAL}
        return wg.simulate_survey(self.model, self.shots(count), self.duration, **options)

    def gradient(self, count: int, backend: str = "cuda") -> np.ndarray:
        data = [self.reference] * count
        return wg.gradient(self.model, self.shots(count), data, marmousi_peers.INTERVAL, **self.options(backend))[1]


def compile_ahead(session: Session) -> None:
    """Make the calls once, and Marmousi's on both back ends, so that their kernels are compiled."""
    _set_up_under_hills(session)()
    for name in session.sized(list(IN_3D), []):
        _whole_call(session, name)()
    marmousi = Marmousi.of(session)
    for backend in ("cuda", "cpu"):
        marmousi.traces(backend)
        marmousi.gradient(1, backend)
    marmousi.survey(2)


def calls(session: Session) -> None:
    """Run the stage that times whole calls, and holds them to the reference and to `cpu`."""
    for name in session.sized(list(IN_3D), list(IN_3D)[:1]):
        session.attempt(name, _whole_call(session, name))
    session.attempt("set-up under hills", partial(_set_up_times, session))
    marmousi = Marmousi.of(session)
    repeats = session.sized(3, 1)

    def shot() -> dict[str, Any]:
        traces, times = timed(marmousi.traces, repeats)
        error = misfit(traces, marmousi.reference)
        disagreement = misfit(traces, marmousi.traces("cpu"))
        passed = error <= GOAL and disagreement <= AGREEMENT
        return {"passed": passed, "misfit": error, "from_cpu": disagreement} | times

    def gradient_of_one() -> dict[str, Any]:
        gradient, times = timed(partial(marmousi.gradient, 1), repeats)
        disagreement = misfit(gradient, marmousi.gradient(1, "cpu"))
        return {"passed": disagreement <= AGREEMENT, "from_cpu": disagreement} | times

    session.attempt("Marmousi shot", shot)
    count = session.sized(32, 2)
    session.attempt(f"Marmousi survey of {count} shots", partial(_times_of, partial(marmousi.survey, count)))
    session.attempt("Marmousi gradient of 1 shot", gradient_of_one)
    for count in session.sized((2, 8), ()):
        session.attempt(f"Marmousi gradient of {count} shots", partial(_times_of, partial(marmousi.gradient, count)))


def _times_of(call: Callable[[], object]) -> dict[str, float]:
    _, times = timed(call, repeats=1)
    return times


def _whole_call(session: Session, name: str) -> Callable[[], dict[str, Any]]:
    """Return a function that makes a large shot in 3-D, and returns its time.

    `cpu` would take minutes over it, so the stage `card` compares the two back ends on a smaller one.
    """
    run, shape = session.sized((name, IN_3D[name]), ("scalar 2-D", (12, 12)))
    model, shot, options = RUNS[run].arguments(shape)

    def call() -> dict[str, Any]:
        start = time.perf_counter()
        plan = wg.simulate(model, shot, session.sized(1.0, 0.1), backend="cuda", **options).plan
        seconds = time.perf_counter() - start
        return {"grid": plan.shape, "steps": plan.steps, "seconds": seconds, "planned_seconds": plan.seconds}

    return call


def _set_up_under_hills(session: Session) -> Callable[[], np.ndarray]:
    """Return a function that makes a shot of a few steps in graded rock under hills, and returns its traces."""
    shape = session.sized((100, 200, 200), (12, 12))
    name = session.sized("elastic 3-D, hills", "elastic 2-D, level free surface")
    uniform, shot, options = RUNS[name].arguments(shape)
    z, *_, x = np.indices(shape, np.float32, sparse=True)
    factor = np.broadcast_to(1 + z / 300 + np.sin(x / 30 + z / 20) / 20, shape)
    arrays = {name: values * factor for name, values in uniform._arrays.items()}
    model = wg.Model(spacing=uniform.spacing, topography=uniform.topography, **arrays)
    return lambda: wg.simulate(model, shot, 0.1, backend="cuda", **options).traces["vx"]


def _set_up_times(session: Session) -> dict[str, Any]:
    """Return the time of that shot if the GPU resamples its model and builds its materials, and if the host does."""
    call = _set_up_under_hills(session)
    traces, seconds = {}, {}
    for where, least_values in (("gpu", 0), ("host", math.inf)):
        with mock.patch.object(set_up, "LEAST_VALUES", least_values):
            start = time.perf_counter()
            traces[where] = call()
            seconds[f"seconds_on_the_{where}"] = time.perf_counter() - start
    disagreement = misfit(traces["gpu"], traces["host"])
    return {"passed": disagreement <= AGREEMENT, "from_the_host": disagreement} | seconds


def fill(session: Session) -> None:
    """Run the stage that checks that a run fits in the memory that its plan asks for."""
    session.attempt("a run on a full card", partial(_on_a_full_gpu, session))


def _on_a_full_gpu(session: Session) -> dict[str, Any]:
    """Return whether a run on a full GPU gives the same traces as on an empty one.

    Ballast takes all but what the plan asks for and a hundredth, so the run has only its margin to draw on.
    """
    name, shape = session.sized(("elastic 3-D, level free surface", (80, 256, 256)), ("scalar 2-D", (60, 60)))
    model, shot, options = RUNS[name].arguments(shape)
    options |= {"backend": "cuda", "snapshots": [0.15], "devices": [0]}
    cuda = device.cupy().cuda
    shares = []

    def note_how_full(*_: Any) -> None:
        free, total = cuda.runtime.memGetInfo()
        shares.append(1 - free / total)

    needed = wg.plan(model, shot, 0.2, **options).memory_bytes
    ballast = cuda.Memory(device.free_bytes() - math.ceil(1.01 * needed) - session.sized(4 << 20, 0))
    crowded = wg.simulate(model, shot, 0.2, callback=note_how_full, callback_interval=0.1, **options)
    del ballast
    roomy = wg.simulate(model, shot, 0.2, **options)
    equal = all(values.any() and np.array_equal(values, roomy.traces[name]) for name, values in crowded.traces.items())
    return {"passed": equal, "share_of_the_card": max(shares), "planned_bytes": needed}
