"""A subdomain's part of a program. Sources and receivers that lie across a cut are shared out cell by cell."""

from dataclasses import replace

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._grid.stencils import Stencils
from wavegpu._grid.subdomain import Subdomain
from wavegpu._scheme.active_regions import clip_regions
from wavegpu._scheme.program import Injection, Program
from wavegpu._scheme.records import Recording
from wavegpu._scheme.scheme import Scheme

# For each of a subdomain's recordings: its number in the whole program, and the numbers that its points have there.
RecordedPoints = list[tuple[int, Array]]


def program_of_subdomain(scheme: Scheme, program: Program) -> tuple[Program, RecordedPoints]:
    """Return the part of a whole program that a subdomain's scheme runs, and which points that part records.

    The whole program's traces are the sum of what all subdomains record.
    """
    subdomain = scheme.subdomain
    recordings = []
    recorded_points: RecordedPoints = []
    for number, whole_recording in enumerate(program.recordings):
        recording, points = _recording_within(subdomain, whole_recording)
        if len(points):
            recordings.append(recording)
            recorded_points.append((number, points))
    injections = tuple(
        injection and _injection_within(subdomain, injection, program.shots) for injection in program.injections
    )
    regions_in_window = program.regions - [[span.start] for span in subdomain.window]
    regions = clip_regions(regions_in_window, subdomain.local(subdomain.owned))
    part = replace(
        program, scheme=scheme, injections=injections, recordings=tuple(recordings), regions=regions, mixes=None
    )
    return part, recorded_points


def _injection_within(subdomain: Subdomain, injection: Injection, shots: int) -> Injection | None:
    """Return what is injected into a subdomain's own cells, in its window's indices, or None if nothing is."""
    shot, *indices = np.unravel_index(injection.cells, (shots, *subdomain.block.shape))
    is_owned = [_lies_in(index, span) for index, span in zip(indices, subdomain.owned, strict=True)]
    rows = np.flatnonzero(np.all(is_owned, axis=0))
    if not len(rows):
        return None
    in_window = [index[rows] - span.start for index, span in zip(indices, subdomain.window, strict=True)]
    cells = np.ravel_multi_index([shot[rows], *in_window], (shots, *subdomain.shape))
    weights = injection.weights[rows]
    signals = np.unique(np.r_[0, weights.indices])  # those in use, and never none
    amplitudes = injection.amplitudes[:, signals].astype(injection.amplitudes.dtype, order="C", copy=False)
    return Injection(cells, injection.outputs[rows], weights[:, signals], amplitudes)


def _recording_within(subdomain: Subdomain, recording: Recording) -> tuple[Recording, Array]:
    """Return the recording of the points that have weights in a subdomain's own cells, and the numbers of those."""
    by_axis = list(map(_stencils_within, recording.stencils, subdomain.owned, subdomain.window))
    points = np.flatnonzero(np.all([stencils.weights.any(axis=1) for stencils in by_axis], axis=0))
    of_points = tuple(Stencils(stencils.start[points], stencils.weights[points]) for stencils in by_axis)
    return Recording(recording.field, of_points, recording.shots[points], recording.points[points]), points


def _stencils_within(whole: Stencils, owned: range, window: range) -> Stencils:
    """Return stencils in a window's indices, with zero weights outside the samples that are `owned`."""
    tap_count = whole.weights.shape[1]
    width = min(tap_count, len(window))
    start = np.clip(whole.start, window.start, window.stop - width)
    samples = start[:, None] + np.arange(width)
    taps = samples - whole.start[:, None]
    is_kept = _lies_in(samples, owned) & _lies_in(taps, range(tap_count))
    weights = np.take_along_axis(whole.weights, np.where(is_kept, taps, 0), 1) * is_kept
    return Stencils(start - window.start, weights)


def _lies_in(indices: Array, span: range) -> Array:
    return (indices >= span.start) & (indices < span.stop)


def fingerprint(program: Program) -> Array:
    """Return numbers by which ranks can tell whether they run the same program, to within rounding.

    There is a row for each of the program's arrays: a sum with irregular weights, and the array's norm, against which
    differences in that sum are measured. Two programs that differ are unlikely to share the sums.
    """
    arrays = [np.array([program.samples]), np.array([program.scale])]
    for injection in filter(None, program.injections):
        arrays += [injection.cells - injection.cells[0], injection.weights.data, np.asarray(injection.amplitudes)]
    for recording in program.recordings:
        for stencils in recording.stencils:
            arrays += [stencils.start, stencils.weights]

    sums_and_norms = []
    for array in arrays:
        matrix = array.reshape(len(array), -1)
        row_weights, column_weights = (np.sin(np.arange(1.0, 1 + count) ** 2) for count in matrix.shape)
        weighted_sum = row_weights @ np.einsum("ij,j", matrix, column_weights)
        norm = np.sqrt(np.einsum("ij,ij", matrix, matrix, dtype=float))
        sums_and_norms.append((weighted_sum, norm))
    return np.array(sums_and_norms)
