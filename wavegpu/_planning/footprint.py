"""The memory of a solver, and upper bounds on what the medium, the sources and the receivers add to it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wavegpu._backends.protocol import Backend
from wavegpu._backends.shot_buffer import room_for
from wavegpu._basics.derived import derived
from wavegpu._descriptions.acquisition import PlaneWave, Shot, Source, coordinates
from wavegpu._descriptions.components import Quantity
from wavegpu._descriptions.fibre import sampling_points
from wavegpu._discretisation.gridding import spacing_of
from wavegpu._grid.curvilinear import CurvilinearBlock
from wavegpu._numerics.arrays import compact
from wavegpu._numerics.boxes import cells_in
from wavegpu._scheme.near_field.correction import POINTS_AT_A_TIME
from wavegpu._scheme.records import probes
from wavegpu._scheme.scheme import Scheme

MOST_Q_FILTERS = 1000  # into which attenuation may turn one signal, as each source's is filtered by the Q around it

# What the host takes to prepare a shot, in bytes. These are measured, and rounded up.
BYTES_PER_SOURCE_WEIGHT = 150
BYTES_PER_SIGNAL_STEP = 32
BYTES_PER_RECEIVER = 600
BYTES_PER_RECEIVER_TAP = 16
BYTES_PER_NEAR_RECEIVER = 60_000  # of those whose near field is worked out together
# The arrays of the model's size that resampling holds at once, for each of its properties that varies.
RESAMPLING_COPIES = 3
RESAMPLING_BYTES_PER_CELL, RESAMPLED_CELLS_AT_A_TIME = 400, 1 << 17
VOID_BYTES_PER_SAMPLE = 12  # of the model, for its masks and for the sample that fills each empty one
WALL_TABLE_COPIES = 3  # while they are joined for the kernels
# What the allocator keeps of the blocks of rows that were worked on, and what huge pages round up, beside a solver.
SLACK_SHARE, MOST_SLACK_BYTES = 0.08, 64 << 20
CUT_BYTES_PER_COLUMN = 1500  # for the tables of a tier's ghost rows


@derived
def _solver_bytes_by_backend(scheme: Scheme) -> dict[str, int]:
    return {}


def solver_bytes(backend: Backend, scheme: Scheme) -> int:
    """Return the memory of a scheme's solver. The scheme keeps it, as counting takes as long as making a solver."""
    counted = _solver_bytes_by_backend(scheme)
    if backend.name not in counted:
        counted[backend.name] = backend.memory_bytes(scheme)
    return counted[backend.name]


class ShotBytes(NamedTuple):
    """The most memory that a shot's sources and receivers take."""

    in_solver: int  # the sources' cells and signals, the receivers' filters and their records
    on_host: int  # while those are prepared


def shot_bytes(tiers: Sequence[Scheme], shot: Shot, duration: float) -> ShotBytes:
    scheme = tiers[0]
    itemsize = scheme.dtype.itemsize
    samples = scheme.clock.sample_count(duration)
    fields = len({field for name in shot.receivers.record for field, _ in probes(scheme.equation, name)})
    receivers, sources = (
        coordinates(points, scheme.ndim) for points in ([sampling_points(shot.receivers)], shot.sources)
    )
    in_solver = 0
    on_host = BYTES_PER_NEAR_RECEIVER * min(len(receivers[0]), POINTS_AT_A_TIME)
    for tier in tiers:
        points, taps = len(tier.points.near_tier(receivers)), _receiver_taps(tier, shot)
        of_sources = _source_bytes(tier, [shot.sources[number] for number in tier.points.near_tier(sources)], samples)
        filter_bytes = fields * (points * (8 + itemsize * taps) + 512)
        active_region_bytes = 24 * samples
        record_bytes = fields * points * itemsize * samples
        in_solver += room_for(of_sources.in_solver + filter_bytes + active_region_bytes) + record_bytes + 1024
        on_host += of_sources.on_host + points * (BYTES_PER_RECEIVER + BYTES_PER_RECEIVER_TAP * fields * taps)
        on_host += CUT_BYTES_PER_COLUMN * sum(tier.shape[1:]) * (len(tiers) > 1)
    return ShotBytes(in_solver, on_host)


def resampled_bytes(tiers: Sequence[Scheme]) -> int:
    """Return the most that any rank's host holds of the medium, beside the model's own arrays."""
    medium, of_model = tiers[0].medium, tiers[0].discretisation.effective.model._arrays.values()
    if medium.place is not None:
        return 0
    arrays = {id(array): array for tier in tiers for array in tier.medium.arrays}.values()
    own = (array for array in arrays if not any(np.may_share_memory(array, given) for given in of_model))
    return int(medium.max_over_ranks(sum(compact(array).nbytes for array in own)))


def slack_bytes(in_solver: int) -> int:
    """Return what a process holds beyond its arrays, if its solver has so many bytes on the host."""
    return min(int(SLACK_SHARE * in_solver), MOST_SLACK_BYTES)


def void_bytes(scheme: Scheme) -> int:
    """Return what the host holds for a subdomain's voids: the model with them filled, the shares and the tables."""
    block = scheme.block
    if not (isinstance(block, CurvilinearBlock) and block.fractions):
        return 0
    model = scheme.discretisation.effective.model
    filled = sum(compact(array).nbytes for array in model._arrays.values()) + VOID_BYTES_PER_SAMPLE * model.vp.size
    shares = sum(fractions.stored_bytes for fractions in (block.fractions, block.flood_fractions) if fractions)
    tables = map(scheme.wall_table, scheme.all_wall_operators)
    return filled + shares + WALL_TABLE_COPIES * sum(table.numbers.nbytes + table.weights.nbytes for table in tables)


def resampling_bytes(tiers: Sequence[Scheme]) -> int:
    """Return what the host holds for a while, to resample a model. That is more than a coarse grid's run takes."""
    discretisation = tiers[0].discretisation
    model = discretisation.effective.model
    has_models_nodes = spacing_of(discretisation.regular_grid) == model.spacing and not tiers[0].rows
    if has_models_nodes and not discretisation.tiers.coarsening:
        return 0
    varying = sum(compact(array).nbytes for array in model._arrays.values())
    of_rows = RESAMPLING_BYTES_PER_CELL * min(discretisation.mesh.cell_count, RESAMPLED_CELLS_AT_A_TIME)
    return RESAMPLING_COPIES * varying // discretisation.problem.options.comm.size + of_rows * bool(tiers[0].rows)


def _source_bytes(scheme: Scheme, sources: Sequence[Source], samples: int) -> ShotBytes:
    """Return the most memory that the sources take: a list of cells, a weight for each source in each, and signals."""
    itemsize = scheme.dtype.itemsize
    stresses = len(scheme.equation.stresses)
    injections = 0  # points, each counted once for every field that it is injected into
    for source in sources:
        if isinstance(source, PlaneWave):
            injections += stresses * math.prod(scheme.shape[1:])
        else:
            injections += 1 if str(source.kind).startswith("force") else stresses
    weights = math.prod(_filter_widths(scheme, sharp=False)) * injections
    cells = min(weights, len(scheme.schedule.fields) * cells_in(scheme.cells))
    signal_steps = _signal_count(scheme, sources) * samples * scheme.clock.stride
    stages = len(scheme.schedule.cycle[0]) // len(scheme.schedule.updates)  # of the integrator
    return ShotBytes(
        in_solver=stages * (20 * cells + (4 + itemsize) * weights + itemsize * signal_steps + 1024),
        on_host=BYTES_PER_SOURCE_WEIGHT * weights + stages * BYTES_PER_SIGNAL_STEP * signal_steps,
    )


def _signal_count(scheme: Scheme, sources: Sequence[Source]) -> int:
    """Return the most distinct time functions that some sources have. Moment tensors share theirs."""
    signals = set()
    for source in sources:
        signals.add((source.wavelet, source.delay, source.kind if isinstance(source.kind, str) else None))
    return min(len(sources), MOST_Q_FILTERS * len(signals)) if scheme.equation.relaxation else len(signals)


def _receiver_taps(scheme: Scheme, shot: Shot) -> int:
    """Return the weights in a receiver's filters along all axes. Along a periodic axis they span the whole line."""
    sharp = any(Quantity.of(name).is_strain for name in shot.receivers.record)
    widths = _filter_widths(scheme, sharp=sharp)
    return sum(axis.size if axis.periodic else width for axis, width in zip(scheme.block.axes, widths, strict=True))


def _filter_widths(scheme: Scheme, *, sharp: bool) -> list[int]:
    """Return the most cells that a point's interpolating filter covers along each axis."""
    widths = [2 * sinc.radius for sinc in scheme.points.filters(sharp)]
    widths[0] += 2  # in depth, with two to spare
    return [min(width, size) for width, size in zip(widths, scheme.shape, strict=True)]
