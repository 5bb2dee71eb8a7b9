"""The memory of a solver, and upper bounds on what a shot's sources and receivers add to it."""

import math

from wavegpu._backends.protocol import Backend
from wavegpu._backends.shot_buffer import room_for
from wavegpu._basics.derived import derived
from wavegpu._descriptions.acquisition import PlaneWave, Shot
from wavegpu._descriptions.components import Quantity
from wavegpu._descriptions.fibre import sampling_points
from wavegpu._scheme.records import probes
from wavegpu._scheme.scheme import Scheme

MOST_Q_FILTERS = 1000  # into which attenuation may turn one signal, as each source's is filtered by the Q around it


@derived
def _solver_bytes_by_backend(scheme: Scheme) -> dict[str, int]:
    return {}


def solver_bytes(backend: Backend, scheme: Scheme) -> int:
    """Return the memory of a scheme's solver. The scheme keeps it, as counting takes as long as making a solver."""
    counted = _solver_bytes_by_backend(scheme)
    if backend.name not in counted:
        counted[backend.name] = backend.memory_bytes(scheme)
    return counted[backend.name]


def sparse_bytes(scheme: Scheme, shot: Shot, duration: float) -> int:
    """Return the most memory that the sources' cells and signals, the receivers' filters and their records take."""
    itemsize = scheme.dtype.itemsize
    samples = scheme.clock.sample_count(duration)
    fields = len({field for name in shot.receivers.record for field, _ in probes(scheme.equation, name)})
    points = len(sampling_points(shot.receivers))
    filter_bytes = fields * (points * (8 + itemsize * _receiver_taps(scheme, shot)) + 512)
    active_region_bytes = 24 * samples
    record_bytes = fields * points * itemsize * samples
    return room_for(_source_bytes(scheme, shot, samples) + filter_bytes + active_region_bytes) + record_bytes + 1024


def _source_bytes(scheme: Scheme, shot: Shot, samples: int) -> int:
    """Return the most memory that the sources take: a list of cells, a weight for each source in each, and signals."""
    itemsize = scheme.dtype.itemsize
    stresses = len(scheme.equation.stresses)
    injections = 0  # points, each counted once for every field that it is injected into
    for source in shot.sources:
        if isinstance(source, PlaneWave):
            injections += stresses * math.prod(scheme.shape[1:])
        else:
            injections += 1 if str(source.kind).startswith("force") else stresses
    weights = math.prod(_filter_widths(scheme, sharp=False)) * injections
    cells = min(weights, len(scheme.schedule.fields) * math.prod(scheme.shape))
    signal_bytes = itemsize * _signal_count(scheme, shot) * samples * scheme.clock.stride
    integrator_stages = len(scheme.schedule.cycle[0]) // len(scheme.schedule.updates)
    return integrator_stages * (20 * cells + (4 + itemsize) * weights + signal_bytes + 1024)


def _signal_count(scheme: Scheme, shot: Shot) -> int:
    """Return the most distinct time functions that a shot's sources have. Moment tensors share theirs."""
    signals = set()
    for source in shot.sources:
        signals.add((source.wavelet, source.delay, source.kind if isinstance(source.kind, str) else None))
    return min(len(shot.sources), MOST_Q_FILTERS * len(signals)) if scheme.equation.relaxation else len(signals)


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
