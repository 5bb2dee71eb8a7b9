"""The rate of each default run's time loop, for every shape of tile, on random fields and timed by CUDA events."""

import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.default_runs import RUNS, least_bytes
from benchmarks.qualify.device import seconds_on_the_gpu
from benchmarks.qualify.session import Session
from wavegpu._backends.cuda import device, rates, tiles
from wavegpu._backends.cuda.module import Module
from wavegpu._backends.cuda.solver import CudaSolver
from wavegpu._backends.cuda.variant import CudaVariant
from wavegpu._scheme.program import make_programs

# The models, to which the absorbers are added. Every field is several times as large as an H100's cache.
SHAPES = {name: (4096, 4096) if run.ndim == 2 else (160, 384, 384) for name, run in RUNS.items()}
SHAPES |= {"scalar 3-D": (256, 512, 512), "elastic TTI 3-D": (96, 224, 224)}
SHAPES |= {name: (96, 320, 320) for name, run in RUNS.items() if run.layered or run.body}  # which are slow to plan
REHEARSED = ["scalar 2-D"]
DURATION = 0.3  # seconds, which is too short for a solver to try its tiles by itself
COMPILING_THREADS = 2  # the tests need the other cores

# The share of its roof that a run is to reach.
TARGETS = {"scalar 3-D": 0.7, "elastic 3-D, level free surface": 0.6, "elastic 3-D, hills": 0.5}


def shape_of(session: Session, name: str) -> tuple[int, ...]:
    return session.sized(SHAPES[name], (12,) * RUNS[name].ndim)


class TimedRun:
    """The solver of a default run, which updates every cell in every step."""

    def __init__(self, session: Session, name: str) -> None:
        _, job, self.scheme = RUNS[name].prepared(shape_of(session, name), "cuda")
        self.program = replace(make_programs([job.scheme], [job.shot], DURATION, "every cell")[0], scheme=self.scheme)
        self.solver = CudaSolver(self.program, None)
        self.cells = math.prod(self.scheme.shape)

    def start(self, shape: tiles.TileShape) -> None:
        """Go back to the first step, with these tiles and random fields. Zeros would draw less power and run faster."""
        solver = self.solver
        solver.tuned = shape
        solver._cut(shape)
        solver.load(self.program)
        noise = np.random.default_rng(0).uniform(-1e-3, 1e-3, 1 << 20).astype(self.scheme.dtype)
        for field in solver.kernel_arguments.fields.values():
            solver.store.write(field, noise[: field.size])
            filled = len(noise)
            while filled < field.size:
                solver.store.copy(field[filled : 2 * filled], field)
                filled *= 2

    def rate(self, shape: tiles.TileShape, repeats: int) -> float:
        """Return the cell updates a second of a graph of steps. The first two rounds launch and capture it."""
        self.start(shape)
        samples = len(self.scheme.schedule.cycle)  # after which the fields' copies have their first roles again
        advance = partial(self.solver.advance, samples)
        advance()
        advance()
        seconds = seconds_on_the_gpu(self.solver.stream, advance, repeats)
        if not math.isfinite(self.solver.magnitude()):
            raise FloatingPointError(f"The fields blew up with {shape}.")
        return self.cells * samples * self.scheme.clock.stride / seconds


def compile_ahead(session: Session) -> None:
    """Put the modules of the timed runs in CuPy's cache. NVRTC works outside Python's lock, so threads share it out."""
    names = session.sized(list(RUNS), REHEARSED)
    variants = []
    for name in names:
        _, _, scheme = RUNS[name].prepared(shape_of(session, name), "cuda")
        variants.append(CudaVariant.of(scheme))
    stream = device.cupy().cuda.Stream.null
    with ThreadPoolExecutor(COMPILING_THREADS) as pool:
        list(pool.map(lambda variant: Module(variant, stream), variants))


def kernels(session: Session) -> None:
    """Run the stage that times the default runs."""
    bandwidth = rates.on_the_device()
    for name, run in timed_runs(session, session.sized(list(RUNS), REHEARSED)).items():
        session.attempt(name, partial(_measure_rates, session, name, run, bandwidth))


def timed_runs(session: Session, names: list[str]) -> dict[str, TimedRun]:
    """Return the runs of these names. The host takes seconds over each, so they are made side by side."""
    with ThreadPoolExecutor(len(names)) as pool:
        return dict(zip(names, pool.map(partial(TimedRun, session), names), strict=True))


def _measure_rates(session: Session, name: str, run: TimedRun, bandwidth: float) -> dict[str, Any]:
    """Return a run's rate for each shape of tile, and the best one's share of the roof.

    The roof is the measured copy bandwidth over the least bytes that the run's passes could move.
    """
    with closing(run.solver):
        shapes = run.solver.shapes[: session.sized(None, 2)]
        by_shape = {f"{s.threads[0]}x{s.threads[1]}x{s.depth}": run.rate(s, session.sized(3, 1)) for s in shapes}
    best = max(by_shape.values())
    least = least_bytes(run.scheme)
    return {
        "grid": run.scheme.shape,
        "updates_a_second": best,
        "least_bytes_a_cell": least,
        "share_of_roof": best * least / bandwidth,
        **({"target": TARGETS[name]} if name in TARGETS else {}),
        "by_tile": by_shape,  # the first is the one that a run takes without a trial
    }
