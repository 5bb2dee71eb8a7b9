"""How long a call of `simulate` is expected to take, once its kernels are compiled.

The host's part is a count of its work, times constants that were fitted on one core of an AMD EPYC (Zen 3), times this
processor's pace beside that one's. A GPU's part is a model: the bytes that its passes move, over its bandwidth.
"""

import math
import timeit
from functools import cache

import numpy as np

from wavegpu._backends.cpu.processor import default_threads
from wavegpu._backends.cpu.tiling import CELLS_PER_THREAD
from wavegpu._backends.cuda.device import cupy
from wavegpu._backends.decomposition import Decomposition
from wavegpu._basics.derived import derived
from wavegpu._descriptions.acquisition import Shot, coordinates
from wavegpu._descriptions.fibre import sampling_points
from wavegpu._grid.block import RowKind
from wavegpu._planning.plan import Plan
from wavegpu._problem.options import Options
from wavegpu._scheme import active_regions
from wavegpu._scheme.scheme import Scheme

NANOSECOND = 1e-9

# Nanoseconds on the processor that the constants were fitted on.
REFERENCE_PACE = 0.16  # to multiply two numbers in NumPy, within the second-level cache
PAIR, RECURSIVE_DERIVATIVE, FOURIER_DERIVATIVE = 0.045, 0.7, 12.0  # for a cell; a pair is two points of a stencil
ARRAY, MEMORY_VARIABLE = 0.125, 0.35  # for a cell of an array that a pass reads or writes
RECORDED_SAMPLE = {2: 100.0, 3: 400.0}  # for a trace, by the number of dimensions
ALLOCATED_BYTE, RESAMPLED_VALUE, SNAPSHOT_VALUE = 1.5, 10.0, 10.0
NUMPY_CALLS = 60e3  # for each array of each step

START_SECONDS = 0.03  # to plan and to load any run; twice that on rows that follow surfaces
SLOPING_ROWS = 2.4  # times the cost of a cell
NUMPY_OVER_CPU = 10.0
THREAD_SCALING = 0.85  # the speed goes as this power of the number of threads

GPU_BANDWIDTH_SHARE = 0.6  # of the data sheet's, that the kernels are taken to reach on their least traffic
GPU_LAUNCH_SECONDS = 3e-6  # for each pass
GPU_USUAL_BANDWIDTH = 500e9  # bytes a second, of a card that does not report its memory's clock

# Up to this many updates, or beyond this many samples, it does not pay to work out which cells are skipped.
FEWEST_UPDATES, MOST_SAMPLES = 1e7, 1e5


@derived
def _updated_shares(scheme: Scheme) -> dict[bool, float]:
    """Return the share of the cells that a scheme's first shot updates, by whether its whole wavefield is needed.

    It stands for the other shots of a survey, to spare their time.
    """
    return {}


def expected_seconds(
    plan: Plan,
    scheme: Scheme,
    shot: Shot,
    options: Options,
    decomposition: Decomposition | None,
    needs_whole_field: bool,
) -> float:
    """The wall time of the run, to two digits. `decomposition` is that of a run in pieces."""
    pieces, cell = len(decomposition.places) if decomposition else 1, _cell_seconds(scheme)
    updates = (
        plan.updates
        / pieces
        * (1 if plan.backend == "numpy" else _updated_share(plan, scheme, shot, needs_whole_field))
    )
    host = _set_up_seconds(plan, scheme, shot, options)
    if plan.backend == "cuda":
        return float(f"{_pace() * host + _gpu_seconds(scheme, updates, plan.steps):.2g}")

    host += RECORDED_SAMPLE[scheme.ndim] * NANOSECOND * plan.steps / scheme.clock.stride * _channels(shot)
    if plan.backend == "numpy":
        host += NUMPY_OVER_CPU * updates * cell + NUMPY_CALLS * NANOSECOND * plan.steps * _arrays(scheme)
    else:
        threads = options.threads or (decomposition.places[0].threads if decomposition else default_threads())
        useful = max(1, min(threads, math.prod(plan.shape) // pieces // CELLS_PER_THREAD))
        host += updates * cell / useful**THREAD_SCALING
    return float(f"{_pace() * host:.2g}")


@cache
def _pace() -> float:
    """This processor's time for a fixed piece of work, over that of the one that the constants were fitted on."""
    first, second, product = np.ones((3, 1 << 14), np.float32)
    seconds = min(timeit.repeat(lambda: np.multiply(first, second, out=product), number=20, repeat=30))
    return seconds / (20 * len(product)) / (REFERENCE_PACE * NANOSECOND)


def _arrays(scheme: Scheme) -> int:
    """How many a step moves, if each pass reads its arrays once and writes its outputs once."""
    passes = (stage.update for stage in scheme.schedule.cycle[0])
    return sum(len(update.inputs) + 2 * len(update.outputs) + len(update.materials) for update in passes)


def _cell_seconds(scheme: Scheme) -> float:
    """For one update of one cell by the compiled kernels, on one core."""
    passes = (stage.update for stage in scheme.schedule.cycle[0])
    derivatives = sum(len(update.derivatives) + len(update.interpolations) for update in passes)
    derivative = (
        FOURIER_DERIVATIVE if scheme.block.is_spectral else PAIR * scheme.block.inline_radius or RECURSIVE_DERIVATIVE
    )
    inner = derivative * derivatives + ARRAY * _arrays(scheme) + MEMORY_VARIABLE * scheme.relaxation_arrays
    # A cell of an absorber costs more, and in 3-D its short rows also fill the vectors badly.
    absorbing = 1 - math.prod(axis.nodes / axis.size for axis in scheme.block.axes)
    edges = (
        1.0 if not scheme.block.inline_radius else 0.8 + 1.3 * absorbing if scheme.ndim == 2 else 1 + 3.5 * absorbing
    )
    return (
        NANOSECOND
        * inner
        * edges
        * (SLOPING_ROWS if scheme.block.row_kind == RowKind.SLOPING else 1)
        * scheme.dtype.itemsize
        / 4
    )


def _updated_share(plan: Plan, scheme: Scheme, shot: Shot, needs_whole_field: bool) -> float:
    """Of all the cells and steps. The others are skipped, since no wave can be there and still be recorded."""
    samples = scheme.clock.sample_count(plan.duration)
    if plan.updates < FEWEST_UPDATES or samples > MOST_SAMPLES:
        return 1.0
    shares = _updated_shares(scheme)
    if needs_whole_field not in shares:
        receivers = None if needs_whole_field else coordinates([sampling_points(shot.receivers)], scheme.ndim)
        boxes = active_regions.regions(scheme, samples, coordinates(shot.sources, scheme.ndim), receivers)
        shares[needs_whole_field] = float(np.diff(boxes).prod(axis=1, dtype=float).mean()) / math.prod(plan.shape)
    return shares[needs_whole_field]


def _channels(shot: Shot) -> int:
    return len(sampling_points(shot.receivers)) * len(shot.receivers.record)


def _set_up_seconds(plan: Plan, scheme: Scheme, shot: Shot, options: Options) -> float:
    """To plan, to resample the model, to fill the arrays and to bring snapshots back to the model's grid."""
    model = scheme.discretisation.effective.model
    resampled = len(model._arrays) * (4 if scheme.rows else plan.spacing != model.spacing)
    snapshots = len(options.snapshots) * len(shot.receivers.record)
    values = model.vp.size * (RESAMPLED_VALUE * resampled / options.comm.size + SNAPSHOT_VALUE * snapshots)
    return START_SECONDS * (2 if scheme.rows else 1) + NANOSECOND * (values + ALLOCATED_BYTE * plan.memory_bytes)


def _gpu_seconds(scheme: Scheme, updates: float, steps: int) -> float:
    arrays = (_arrays(scheme) + 2 * scheme.relaxation_arrays) * (
        SLOPING_ROWS if scheme.block.row_kind == RowKind.SLOPING else 1
    )
    arrays *= 1 if scheme.block.inline_radius else 3  # derivatives along lines go through memory
    bandwidth = GPU_BANDWIDTH_SHARE * _bandwidth(cupy().cuda.Device().id)
    launches = steps * len(scheme.schedule.cycle[0])
    return updates * arrays * scheme.dtype.itemsize / bandwidth + GPU_LAUNCH_SECONDS * launches


@cache
def _bandwidth(card: int) -> float:
    """In bytes a second: two transfers a cycle of the memory's clock, which is given in kHz, over the whole bus."""
    attributes = cupy().cuda.Device(card).attributes
    reported = 2e3 * attributes.get("MemoryClockRate", 0) * attributes.get("GlobalMemoryBusWidth", 0) / 8
    return float(reported or GPU_USUAL_BANDWIDTH)
