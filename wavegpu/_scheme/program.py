"""A run as a back end sees it: a scheme, what to inject, and what to record."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal

import numpy as np
import scipy.sparse

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot, coordinates
from wavegpu._descriptions.fibre import sampling_points
from wavegpu._scheme import active_regions
from wavegpu._scheme.emissions import Emission, SignalKey, emissions
from wavegpu._scheme.records import Mix, Recording, records
from wavegpu._scheme.schedule import Stage
from wavegpu._scheme.scheme import Scheme
from wavegpu._scheme.transforms import SourceSignal


@dataclass(frozen=True, eq=False)
class Injection:
    """After a stage, `cells` of its outputs gain `weights` @ `amplitudes[step]`.

    Cells are sorted and each stands once, so overlapping sources are summed in a fixed order.
    """

    cells: Array  # flat indices into (shot, z, ...)
    outputs: Array  # which of the update's outputs, or of the imposed strains after them, each belongs to
    weights: scipy.sparse.csr_array  # (cell, signal)
    amplitudes: Array  # (step, signal)


@dataclass(frozen=True, eq=False)
class Program:
    scheme: Scheme
    samples: int
    injections: tuple[Injection | None, ...]  # one per stage of a step
    recordings: tuple[Recording, ...]
    shots: int  # in the batch
    regions: Array  # (sample, axis, begin and end) of the cells that have to be updated
    scale: float  # fields are held in units of this, to stay near 1 whatever the source's size
    mixes: Mapping[str, Mix] | None = None  # by component

    @property
    def steps(self) -> int:
        return self.samples * self.scheme.clock.stride

    @property
    def updates(self) -> float:
        """Of cells, over all steps."""
        return self.shots * self.scheme.clock.stride * float(np.diff(self.regions).prod(axis=1, dtype=float).sum())

    def time_offset(self, mix: Mix) -> float:
        return self.scheme.time_offset(str(self.recordings[next(iter(mix.terms))].field))

    def at_every_step(self) -> "Program":
        """The same run, with each step a sample."""
        regions = np.repeat(self.regions, self.scheme.clock.stride, axis=0)
        return replace(self, scheme=self.scheme.at_every_step, samples=self.steps, regions=regions)


Wanted = Literal["traces", "field", "every cell"]


def make_program(scheme: Scheme, shots: Sequence[Shot], duration: float, wanted: Wanted) -> Program:
    """The shots of a batch record the same components. The less that is `wanted`, the more cells are skipped."""
    samples = scheme.clock.sample_count(duration)
    injections = _injections(scheme, shots, duration)
    sources = coordinates((source for shot in shots for source in shot.sources), scheme.ndim)
    receivers = coordinates((sampling_points(shot.receivers) for shot in shots), scheme.ndim)
    recordings, mixes = records(scheme, [shot.receivers for shot in shots])
    boxes = active_regions.regions(
        scheme, samples, None if wanted == "every cell" else sources, receivers if wanted == "traces" else None
    )
    return normalised(Program(scheme, samples, tuple(injections), recordings, len(shots), boxes, 1.0, mixes))


def normalised(program: Program) -> Program:
    """The program in the run's precision. Scales are powers of two, so they cost no accuracy."""
    present, dtype = [i for i in program.injections if i is not None], program.scheme.dtype
    scale = power_of_two(max((abs(i.weights).max() * np.abs(i.amplitudes).max() for i in present), default=0))

    def scaled(injection: Injection) -> Injection:
        unit = power_of_two(abs(injection.weights).max())
        weights, amplitudes = injection.weights / unit, injection.amplitudes * (unit / scale)
        return Injection(injection.cells, injection.outputs, weights.astype(dtype), amplitudes.astype(dtype))

    return replace(program, injections=tuple(i and scaled(i) for i in program.injections), scale=scale)


def power_of_two(value: float) -> float:
    return float(np.ldexp(1.0, np.frexp(value)[1]))


def _injections(scheme: Scheme, shots: Sequence[Shot], duration: float) -> list[Injection | None]:
    """Return what the sources of a batch of shots add after each stage of a step."""
    by_field: dict[str, list[tuple[int, Emission]]] = defaultdict(list)
    for number, shot in enumerate(shots):
        for emission in emissions(scheme, shot):
            by_field[emission.field].append((number, emission))

    @cache
    def signal_of(key: SignalKey) -> SourceSignal:
        return scheme.signal(key.wavelet, key.order, key.filtered, duration, key.delay)

    injections: list[Injection | None] = []
    for stage in scheme.schedule.cycle[0]:
        fired = [(output, *pair) for output, field in enumerate(stage.forced) for pair in by_field[field]]
        injections.append(_injection(stage, fired, math.prod(scheme.shape), signal_of) if fired else None)
    return injections


def _injection(
    stage: Stage,
    fired: Sequence[tuple[int, int, Emission]],
    cells_per_shot: int,
    signal_of: Callable[[SignalKey], SourceSignal],
) -> Injection:
    """Return a stage's injection from emissions, each with the number of the stage's output and of the shot.

    The entries are summed in the order of the shots' sources, so the result does not depend on how those were grouped.
    """
    keys: dict[SignalKey, int] = {}
    parts = []
    for output, shot_number, emission in fired:
        rows = emission.rows
        signals = np.array([keys.setdefault(key, len(keys)) for key in emission.signals])[rows]
        order = (np.full(len(rows), emission.turn), emission.sources.numbers[rows], np.full(len(rows), shot_number))
        cells = shot_number * cells_per_shot + emission.cells
        parts.append((cells, np.full(len(rows), output), signals, emission.weights, *order))
    cells, outputs, signals, weights, *sort_keys = map(np.concatenate, zip(*parts, strict=True))
    del parts
    in_order = np.lexsort((*sort_keys, outputs))
    cells, outputs, signals, weights = cells[in_order], outputs[in_order], signals[in_order], weights[in_order]

    used, first_entries, signals = np.unique(signals, return_index=True, return_inverse=True)
    by_first_use = np.argsort(first_entries)
    all_keys = list(keys)
    series = [
        sum(weight * signal_of(all_keys[number]).at(time) for time, weight in stage.source_times)
        for number in used[by_first_use]
    ]
    columns = np.argsort(by_first_use)[signals]
    return injection_from_entries([(cells, outputs, columns, weights)], stage.step * np.column_stack(series))


def injection_from_entries(parts: Iterable[tuple[Array, Array, Array, Array]], amplitudes: Array) -> Injection:
    """An injection from entries in any order. Each part has their cells, outputs, signals and weights."""
    cells, outputs, signals, weights = map(np.concatenate, zip(*parts, strict=True))
    count = outputs.max() + 1
    targets, rows = np.unique(cells * count + outputs, return_inverse=True)
    matrix = scipy.sparse.csr_array((weights, (rows, signals)), shape=(len(targets), amplitudes.shape[1]))
    return Injection(targets // count, targets % count, matrix, amplitudes)
