"""The memory that a shot adds to its solver's, at most."""

import math

from wavegpu._backends.protocol import Backend
from wavegpu._backends.shot_buffer import room_for
from wavegpu._basics.derived import derived
from wavegpu._descriptions.acquisition import PlaneWave, Shot
from wavegpu._descriptions.fibre import sampling_points
from wavegpu._scheme.records import probes
from wavegpu._scheme.scheme import Scheme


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
    """Of the sources' cells and signals, the receivers' filters and their records."""
    equation, size, samples = scheme.equation, scheme.dtype.itemsize, scheme.clock.sample_count(duration)
    stresses, stages = len(equation.stresses), len(scheme.schedule.cycle[0]) // len(scheme.schedule.updates)
    entries = math.prod(_widths(scheme, False, False)) * sum(
        stresses * math.prod(scheme.shape[1:])
        if isinstance(source, PlaneWave)
        else 1
        if str(source.kind).startswith("force")
        else stresses
        for source in shot.sources
    )
    cells = min(entries, len(scheme.schedule.fields) * math.prod(scheme.shape))
    signals = len(
        {
            (source.wavelet, source.delay, source.kind if isinstance(source.kind, str) else None)
            for source in shot.sources
        }
    )
    signals = min(len(shot.sources), 1000 * signals) if equation.relaxation else signals  # each Q filters its own
    sources = stages * (20 * cells + (4 + size) * entries + size * signals * samples * scheme.clock.stride + 1024)
    fields = len({probe for name in shot.receivers.record for probe, _ in probes(equation, name)})
    points, sharp = len(sampling_points(shot.receivers)), any(name[0] in "es" for name in shot.receivers.record)
    filters = fields * (points * (8 + size * sum(_widths(scheme, sharp, True))) + 512)
    return room_for(sources + filters + 24 * samples) + fields * points * size * samples + 1024


def _widths(scheme: Scheme, sharp: bool, whole: bool) -> list[int]:
    """Of a point's filters. One that wraps around a periodic axis is kept as the `whole` line."""
    pairs = zip(scheme.points.filters(sharp), scheme.shape, strict=True)
    widths = (min(2 * sinc.radius + 2 * (axis == 0), n) for axis, (sinc, n) in enumerate(pairs))
    return [
        axis.size if axis.periodic and whole else width for axis, width in zip(scheme.block.axes, widths, strict=True)
    ]
