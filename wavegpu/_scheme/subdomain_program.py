"""A piece's part of a program. Sources and receivers on a cut are shared out cell by cell."""

from dataclasses import replace

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._grid.stencils import Stencils
from wavegpu._numerics.boxes import Box
from wavegpu._scheme.program import Injection, Program
from wavegpu._scheme.records import Recording
from wavegpu._scheme.scheme import Scheme

RecordedPoints = list[
    tuple[int, Array]
]  # for each of a piece's recordings: its number in the whole, and its points' there


def program_of_subdomain(piece: Scheme, program: Program) -> tuple[Program, RecordedPoints]:
    """The traces are the sum of what the pieces record."""
    found = {number: _recording(piece, own) for number, own in enumerate(program.recordings)}
    heard = [(number, points) for number, (_, points) in found.items() if len(points)]
    own = replace(
        program,
        scheme=piece,
        injections=tuple(injection and _injection(piece, injection) for injection in program.injections),
        recordings=tuple(found[number][0] for number, _ in heard),
        regions=clip_regions(
            program.regions - [[span.start] for span in piece.subdomain.window],
            piece.subdomain.local(piece.subdomain.owned),
        ),
        mixes=None,
    )
    return own, heard


def clip_regions(regions: Array, box: Box) -> Array:
    return np.clip(regions, [[span.start] for span in box], [[span.stop] for span in box])


def _injection(piece: Scheme, injection: Injection) -> Injection | None:
    indices = np.unravel_index(injection.cells, piece.block.shape)
    inside = [
        (index >= span.start) & (index < span.stop) for index, span in zip(indices, piece.subdomain.owned, strict=True)
    ]
    if not len(rows := np.flatnonzero(np.all(inside, axis=0))):
        return None
    cells = [index[rows] - span.start for index, span in zip(indices, piece.subdomain.window, strict=True)]
    weights = injection.weights[rows]
    signals = np.unique(np.r_[0, weights.indices])
    amplitudes = np.ascontiguousarray(injection.amplitudes[:, signals])
    return Injection(np.ravel_multi_index(cells, piece.shape), injection.outputs[rows], weights[:, signals], amplitudes)


def _recording(piece: Scheme, recording: Recording) -> tuple[Recording, Array]:
    each = list(map(_stencils, recording.stencils, piece.subdomain.owned, piece.subdomain.window))
    points = np.flatnonzero(np.all([own.weights.any(axis=1) for own in each], axis=0))
    stencils = tuple(Stencils(own.start[points], own.weights[points]) for own in each)
    return Recording(recording.field, stencils, recording.shots[points]), points


def _stencils(whole: Stencils, owned: range, window: range) -> Stencils:
    width = min(whole.weights.shape[1], len(window))
    start = np.clip(whole.start, window.start, window.stop - width)
    samples = start[:, None] + np.arange(width)
    taps = samples - whole.start[:, None]
    kept = (samples >= owned.start) & (samples < owned.stop) & (taps >= 0) & (taps < whole.weights.shape[1])
    return Stencils(start - window.start, np.take_along_axis(whole.weights, taps * kept, 1) * kept)


def fingerprint(program: Program) -> Array:
    """Sums, each with the size that it is to be compared by. Two programs that differ are unlikely to share them."""
    arrays = [np.array([program.samples]), np.array([program.scale])]
    for injection in filter(None, program.injections):
        arrays += [injection.cells - injection.cells[0], injection.weights.data, np.asarray(injection.amplitudes)]
    for recording in program.recordings:
        arrays += [part for own in recording.stencils for part in (own.start, own.weights)]
    found = []
    for array in arrays:
        rows = array.reshape(len(array), -1)
        down, across = (np.sin(np.arange(1.0, 1 + count) ** 2) for count in rows.shape)
        found.append((down @ np.einsum("ij,j", rows, across), np.sqrt(np.einsum("ij,ij", rows, rows, dtype=float))))
    return np.array(found)
