"""A run as a back end sees it: a scheme, what to inject, and what to record."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
import scipy.sparse

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot, coordinates
from wavegpu._scheme import active_regions
from wavegpu._scheme.emissions import Emission, SignalKey, emissions
from wavegpu._scheme.records import Mix, Recording, probes_of, records
from wavegpu._scheme.schedule import Stage
from wavegpu._scheme.scheme import Scheme
from wavegpu._scheme.transforms import SourceSignal

# What of a run must be right: only its traces, the wavefield as far as the sources' waves have come, or every cell.
Wanted = Literal["traces", "field", "every cell"]


@dataclass(frozen=True, eq=False)
class Injection:
    """The source terms of one stage. After it, `cells` of its outputs gain `weights` @ `amplitudes[step]`.

    Cells are sorted, and each stands once for each output, so overlapping sources are summed in a fixed order.
    """

    cells: Array  # flat indices into (shot, z, ...)
    outputs: Array  # which of the update's outputs, or of the imposed strains after them, each belongs to
    weights: scipy.sparse.csr_array  # (cell, signal)
    amplitudes: Array  # (step, signal)


@dataclass(frozen=True, eq=False)
class Program:
    """All that a solver needs to run a batch of shots on a scheme. A run has one for each tier of its mesh."""

    scheme: Scheme
    samples: int  # how many times the recordings are read, once after every `clock.stride` steps
    injections: tuple[Injection | None, ...]  # one for each stage of a step
    recordings: tuple[Recording, ...]
    shots: int  # how many the batch has
    regions: Array  # (sample, axis, begin and end) of the cells that have to be updated
    scale: float  # fields are held in units of this, to stay near 1 whatever the source's size
    mixes: Mapping[str, Mix] | None = None  # how the recordings make up each component
    points: int = 0  # at which the receivers of the batch sense the field, in all tiers

    @property
    def steps(self) -> int:
        return self.samples * self.scheme.clock.stride

    @property
    def updates(self) -> float:
        """The number of cell updates, over all steps and shots."""
        cells_by_sample = np.diff(self.regions).prod(axis=1, dtype=float)
        return self.shots * self.scheme.clock.stride * float(cells_by_sample.sum())

    def time_offset(self, mix: Mix) -> float:
        """Return how many steps the fields of one component are ahead of the clock."""
        first_recording = self.recordings[next(iter(mix.terms))]
        return self.scheme.time_offset(str(first_recording.field))

    def at_every_step(self) -> "Program":
        """Return the same run with a sample after every step."""
        regions = np.repeat(self.regions, self.scheme.clock.stride, axis=0)
        return replace(self, scheme=self.scheme.at_every_step, samples=self.steps, regions=regions)


def make_programs(
    tiers: Sequence[Scheme], shots: Sequence[Shot], duration: float, wanted: Wanted
) -> tuple[Program, ...]:
    """Return each tier's program for a batch of shots, which record the same components for `duration` seconds.

    The less that is `wanted`, the more cells are skipped.
    """
    top = tiers[0]
    samples = top.clock.sample_count(duration)
    spreads = [shot.receivers for shot in shots]
    batch = probes_of(top, spreads)
    sources = coordinates((source for shot in shots for source in shot.sources), top.ndim)
    regions = active_regions.regions(
        tiers,
        samples,
        sources=None if wanted == "every cell" else sources,
        receivers=batch.positions if wanted == "traces" else None,
    )

    def signal_of(key: SignalKey) -> SourceSignal:
        return top.signal(key.wavelet, key.order, key.filtered, duration, key.delay)

    return normalised(
        [
            Program(
                scheme=scheme,
                samples=samples,
                injections=tuple(_injections(scheme, shots, signal_of)),
                recordings=records(scheme, spreads, batch),
                shots=len(shots),
                regions=of_tier,
                scale=1.0,
                mixes=batch.mixes,
                points=len(batch.positions[0]),
            )
            for scheme, of_tier in zip(tiers, regions, strict=True)
        ]
    )


def normalised(programs: Sequence[Program]) -> tuple[Program, ...]:
    """Return the tiers' programs with their sources scaled to about 1, and then rounded to the run's precision.

    The scales are powers of two, so they cost no accuracy.
    """
    dtype = programs[0].scheme.dtype
    peaks = [
        abs(injection.weights).max() * np.abs(injection.amplitudes).max()
        for program in programs
        for injection in program.injections
        if injection is not None
    ]
    scale = power_of_two(max(peaks, default=0))

    def scaled(injection: Injection) -> Injection:
        unit = power_of_two(abs(injection.weights).max())
        weights = injection.weights / unit
        amplitudes = injection.amplitudes * (unit / scale)
        return replace(injection, weights=weights.astype(dtype), amplitudes=amplitudes.astype(dtype))

    return tuple(
        replace(program, injections=tuple(each and scaled(each) for each in program.injections), scale=scale)
        for program in programs
    )


def power_of_two(magnitude: float) -> float:
    """Return the least power of two that is above a magnitude, or 1 for zero."""
    _, exponent = np.frexp(magnitude)
    return float(np.ldexp(1.0, exponent))


class _StageEmission(NamedTuple):
    output: int  # the number of the stage's output that it acts on
    shot: int  # the number of its shot in the batch
    emission: Emission


def _injections(
    scheme: Scheme, shots: Sequence[Shot], signal_of: Callable[[SignalKey], SourceSignal]
) -> list[Injection | None]:
    """Return what the sources of a batch of shots add after each stage of a step."""
    by_field: dict[str, list[tuple[int, Emission]]] = defaultdict(list)
    for shot_number, shot in enumerate(shots):
        for emission in emissions(scheme, shot):
            by_field[emission.field].append((shot_number, emission))

    injections: list[Injection | None] = []
    for stage in scheme.schedule.cycle[0]:
        acting = [
            _StageEmission(output, shot_number, emission)
            for output, field in enumerate(stage.forced)
            for shot_number, emission in by_field[field]
        ]
        injections.append(_injection(stage, acting, math.prod(scheme.shape), signal_of) if acting else None)
    return injections


def _injection(
    stage: Stage, acting: Sequence[_StageEmission], cells_per_shot: int, signal_of: Callable[[SignalKey], SourceSignal]
) -> Injection:
    """Return the injection of the emissions that act in a stage.

    Entries are summed, and signals numbered, in the order of the shots' sources. So the result does not depend on how
    the sources were grouped into emissions.
    """
    order = _order_of_entries(acting)

    def column(by_emission: Iterable[Array]) -> Array:
        return np.concatenate(list(by_emission))[order]

    numbers: dict[SignalKey, int] = {}

    def signals_of_entries(emission: Emission) -> Array:
        of_sources = np.array([numbers.setdefault(key, len(numbers)) for key in emission.signals])
        return of_sources[emission.rows]

    used, signals = _numbered_by_first_use(column(signals_of_entries(part.emission) for part in acting))
    keys = list(numbers)
    made = (signal_of(keys[number]) for number in used)  # one at a time, as each holds far more than its series
    series = [sum(weight * signal.at(time) for time, weight in stage.source_times) for signal in made]
    cells = column(part.shot * cells_per_shot + part.emission.cells for part in acting)
    outputs = column(np.full(len(part.emission.rows), part.output) for part in acting)
    weights = column(part.emission.weights for part in acting)
    return _summed_by_cell(cells, outputs, signals, weights, stage.step * np.column_stack(series))


def _order_of_entries(acting: Sequence[_StageEmission]) -> Array:
    """Return the order that sorts the emissions' entries by output, then by shot, by source and by forcing."""
    counts = [len(part.emission.rows) for part in acting]
    outputs = np.repeat([part.output for part in acting], counts)
    shots = np.repeat([part.shot for part in acting], counts)
    sources = np.concatenate([part.emission.sources.numbers[part.emission.rows] for part in acting])
    turns = np.repeat([part.emission.turn for part in acting], counts)
    return np.lexsort((turns, sources, shots, outputs))


def _numbered_by_first_use(labels: Array) -> tuple[Array, Array]:
    """Return the distinct labels in the order in which they first occur, and the index of each label among those."""
    distinct, first_places, indices = np.unique(labels, return_index=True, return_inverse=True)
    by_first_use = np.argsort(first_places)
    return distinct[by_first_use], np.argsort(by_first_use)[indices]


def injection_from_entries(parts: Iterable[tuple[Array, Array, Array, Array]], amplitudes: Array) -> Injection:
    """Return the injection of entries that are in any order, with `amplitudes` as (step, signal).

    Each part has four arrays: the cell, the output, the signal and the weight of each of its entries.
    """
    cells, outputs, signals, weights = map(np.concatenate, zip(*parts, strict=True))
    return _summed_by_cell(cells, outputs, signals, weights, amplitudes)


def _summed_by_cell(cells: Array, outputs: Array, signals: Array, weights: Array, amplitudes: Array) -> Injection:
    output_count = outputs.max() + 1
    targets, rows = np.unique(cells * output_count + outputs, return_inverse=True)
    matrix = scipy.sparse.csr_array((weights, (rows, signals)), shape=(len(targets), amplitudes.shape[1]))
    return Injection(targets // output_count, targets % output_count, matrix, amplitudes)
