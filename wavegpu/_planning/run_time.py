"""How long a call of `simulate` is expected to take, once its kernels are compiled.

The host's part is a count of its work, times constants that were fitted on one core of an AMD EPYC (Zen 3), times this
processor's pace beside that one's. A GPU's part is a model: the bytes that its passes move, over its bandwidth.
"""

import math
import timeit
from collections.abc import Sequence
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
STENCIL_PAIR = 0.045  # for two points of a stencil, at a cell
RECURSIVE_DERIVATIVE = 0.7  # at a cell
FOURIER_DERIVATIVE = 12.0  # at a cell
ARRAY = 0.125  # for a cell of an array that a pass reads or writes
MEMORY_VARIABLE = 0.35  # for a cell of an array of attenuation
RECORDED_SAMPLE = {2: 100.0, 3: 400.0}  # for a sample of a trace, by the number of dimensions
ALLOCATED_BYTE = 1.5
RESAMPLED_VALUE = 10.0
SNAPSHOT_VALUE = 10.0
NUMPY_CALLS = 60e3  # for each array of each step

START_SECONDS = 0.03  # to plan and to load any run; twice that on rows that follow surfaces
TIER_SECONDS = 0.03  # more, for each further tier
SLOPING_ROWS = 2.4  # times the cost of a cell
NUMPY_OVER_CPU = 10.0  # times the cost of a cell in the compiled kernels
THREAD_SCALING = 0.85  # the speed goes as this power of the number of threads

GPU_BANDWIDTH_SHARE = 0.6  # of the data sheet's, that the kernels are taken to reach on their least traffic
GPU_LAUNCH_SECONDS = 3e-6  # for each pass
GPU_USUAL_BANDWIDTH = 500e9  # bytes a second, of a GPU that does not report its memory's clock

# Up to this many updates, or beyond this many samples, it does not pay to work out which cells are skipped.
FEWEST_UPDATES = 1e7
MOST_SAMPLES = 1e5


@derived
def _updated_shares(scheme: Scheme) -> dict[bool, float]:
    """Return the share of the cells that a scheme's first shot updates, by whether its whole wavefield is needed.

    It stands for the other shots of a survey, to spare their time.
    """
    return {}


def expected_seconds(
    plan: Plan,
    tiers: Sequence[Scheme],
    shot: Shot,
    options: Options,
    decomposition: Decomposition | None,
    needs_whole_field: bool,
) -> float:
    """Return the expected wall time of a run in seconds, to two digits."""
    scheme = tiers[0]
    subdomains = len(decomposition.places) if decomposition else 1
    updates = plan.updates / subdomains
    if plan.backend != "numpy":  # which skips no cells
        updates *= _updated_share(plan, tiers, shot, needs_whole_field)
    host_seconds = _set_up_seconds(plan, scheme, shot, options) + TIER_SECONDS * (len(tiers) - 1)
    if plan.backend == "cuda":
        return _to_two_digits(_pace() * host_seconds + _gpu_seconds(scheme, updates, plan.steps * (2 * len(tiers) - 1)))

    channels = len(sampling_points(shot.receivers)) * len(shot.receivers.record)
    host_seconds += RECORDED_SAMPLE[scheme.ndim] * NANOSECOND * plan.steps / scheme.clock.stride * channels
    if plan.backend == "numpy":
        call_seconds = NUMPY_CALLS * NANOSECOND * plan.steps * arrays_moved(scheme) * len(tiers)
        host_seconds += NUMPY_OVER_CPU * updates * _cell_seconds(scheme) + call_seconds
    else:
        threads = options.threads or (decomposition.places[0].threads if decomposition else default_threads())
        useful_threads = max(1, min(threads, plan.updates // plan.steps // subdomains // CELLS_PER_THREAD))
        host_seconds += updates * _cell_seconds(scheme) / useful_threads**THREAD_SCALING
    return _to_two_digits(_pace() * host_seconds)


def arrays_moved(scheme: Scheme) -> int:
    """Return how many arrays a step moves, if each pass reads its arrays once and writes its outputs once."""
    passes = (stage.update for stage in scheme.schedule.cycle[0])
    return sum(len(update.inputs) + 2 * len(update.outputs) + len(update.materials) for update in passes)


def _to_two_digits(seconds: float) -> float:
    return float(f"{seconds:.2g}")


@cache
def _pace() -> float:
    """Return this processor's time for a fixed task, over that of the one that the constants were fitted on."""
    first, second, product = np.ones((3, 1 << 14), np.float32)
    seconds = min(timeit.repeat(lambda: np.multiply(first, second, out=product), number=20, repeat=30))
    return seconds / (20 * len(product)) / (REFERENCE_PACE * NANOSECOND)


def _cell_seconds(scheme: Scheme) -> float:
    """Return the time that the compiled kernels take for one update of one cell, on one core."""
    block = scheme.block
    passes = (stage.update for stage in scheme.schedule.cycle[0])
    derivatives = sum(len(update.derivatives) + len(update.interpolations) for update in passes)
    if block.is_spectral:
        derivative_cost = FOURIER_DERIVATIVE
    elif block.inline_radius:
        derivative_cost = STENCIL_PAIR * block.inline_radius
    else:
        derivative_cost = RECURSIVE_DERIVATIVE
    array_cost = ARRAY * arrays_moved(scheme) + MEMORY_VARIABLE * scheme.relaxation_arrays
    nanoseconds = (derivative_cost * derivatives + array_cost) * _absorber_factor(scheme) * _slope_factor(scheme)
    return NANOSECOND * nanoseconds * scheme.dtype.itemsize / 4  # the constants are those of float32


def _absorber_factor(scheme: Scheme) -> float:
    """Return the mean cost of a cell over that of a plain one. In 3-D, absorbers' short rows fill the vectors badly."""
    if not scheme.block.inline_radius:
        return 1.0
    absorbing_share = 1 - math.prod(axis.nodes / axis.size for axis in scheme.block.axes)
    return 0.8 + 1.3 * absorbing_share if scheme.ndim == 2 else 1 + 3.5 * absorbing_share


def _slope_factor(scheme: Scheme) -> float:
    return SLOPING_ROWS if scheme.block.row_kind == RowKind.SLOPING else 1.0


def _updated_share(plan: Plan, tiers: Sequence[Scheme], shot: Shot, needs_whole_field: bool) -> float:
    """Return the share of all cells and steps that is updated. In the others, no wave can be and still be recorded."""
    scheme = tiers[0]
    samples = scheme.clock.sample_count(plan.duration)
    if plan.updates < FEWEST_UPDATES or samples > MOST_SAMPLES:
        return 1.0
    shares = _updated_shares(scheme)
    if needs_whole_field not in shares:
        receivers = None if needs_whole_field else coordinates([sampling_points(shot.receivers)], scheme.ndim)
        regions = active_regions.regions(tiers, samples, coordinates(shot.sources, scheme.ndim), receivers)
        cells = sum(float(np.diff(boxes).prod(axis=1, dtype=float).mean()) for boxes in regions)
        shares[needs_whole_field] = cells / scheme.discretisation.mesh.cell_count
    return shares[needs_whole_field]


def _set_up_seconds(plan: Plan, scheme: Scheme, shot: Shot, options: Options) -> float:
    """Return the time to plan, to resample the model, to fill the arrays and to bring snapshots to the model's grid."""
    model = scheme.discretisation.effective.model
    if scheme.rows:
        start_seconds = 2 * START_SECONDS
        resampled_arrays = 4 * len(model._arrays)
    else:
        start_seconds = START_SECONDS
        resampled_arrays = 0 if plan.spacing == model.spacing else len(model._arrays)
    if scheme.medium.place is not None:  # a GPU does that, and fills the materials
        resampled_arrays = 0
    snapshots = len(options.snapshots) * len(shot.receivers.record)
    node_cost = RESAMPLED_VALUE * resampled_arrays / options.comm.size + SNAPSHOT_VALUE * snapshots
    host_bytes = plan.memory_bytes if scheme.medium.place is None else 0
    return start_seconds + NANOSECOND * (model.vp.size * node_cost + ALLOCATED_BYTE * host_bytes)


def _gpu_seconds(scheme: Scheme, updates: float, steps: int) -> float:
    """Return the current GPU's time for so many cell updates, with each pass of a step launched `steps` times."""
    arrays = (arrays_moved(scheme) + 2 * scheme.relaxation_arrays) * _slope_factor(scheme)
    if not scheme.block.inline_radius:  # derivatives along lines go through memory
        arrays *= 3
    bandwidth = GPU_BANDWIDTH_SHARE * _bandwidth(cupy().cuda.Device().id)
    launches = steps * len(scheme.schedule.cycle[0])
    return updates * arrays * scheme.dtype.itemsize / bandwidth + GPU_LAUNCH_SECONDS * launches


@cache
def _bandwidth(gpu: int) -> float:
    """Return a GPU's bytes a second: two transfers a cycle of its memory's clock, given in kHz, over the whole bus."""
    attributes = cupy().cuda.Device(gpu).attributes
    reported = 2e3 * attributes.get("MemoryClockRate", 0) * attributes.get("GlobalMemoryBusWidth", 0) / 8
    return float(reported or GPU_USUAL_BANDWIDTH)
