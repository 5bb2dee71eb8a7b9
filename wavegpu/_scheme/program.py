"""A run as a back end sees it: a scheme, what to inject, and what to record."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import scipy.sparse

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import PlaneWave, Shot, coordinates
from wavegpu._descriptions.fibre import sampling_points
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._equations.relaxation import SourceFilter
from wavegpu._scheme import active_regions, plane_wave
from wavegpu._scheme.records import Mix, Recording, records
from wavegpu._scheme.scheme import Scheme
from wavegpu._scheme.transforms import SourceSignal

MOST_FILTERS = 1000  # in a shot of more sources, like ones share a signal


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
    samples = scheme.clock.samples(duration)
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


def delta_functions(scheme: Scheme, field: str, positions: list[Array]) -> tuple[Array, Array, Array]:
    """(point, cell, weight) of a delta function at each position."""
    return scheme.as_deltas(field, scheme.point_stencils(field, positions, fired=True))


@dataclass(frozen=True, eq=False)
class Emission:
    """A source's share in the rate of one field: `weights` at flat `cells`, times a signal."""

    field: str
    cells: Array
    weights: Array
    wavelet: Ricker | Wavelet
    order: int
    filtered: SourceFilter | None


def emissions(scheme: Scheme, shot: Shot) -> Iterator[Emission]:
    for source in shot.sources:
        position = coordinates([source], scheme.ndim)
        local = scheme.medium_around(position)
        wave = source if isinstance(source, PlaneWave) else None
        for forcing in (
            plane_wave.forcings(scheme.equation, wave, local) if wave else scheme.equation.forcings(source, local)
        ):
            points, area = plane_wave.sheet(scheme, wave, forcing.field) if wave else (position, 1.0)
            _, cells, weights = delta_functions(scheme, forcing.spread_like or forcing.field, points)
            if len(cells):
                free = scheme.symmetry(forcing.field, 0).free_samples(scheme.shape[0])
                weights = area * weights * free[np.unravel_index(cells, scheme.shape)[0]]
                weights = weights * forcing.factor(scheme.medium_at(cells, forcing.field))
                filtered = forcing.filtered
                filtered = filtered.rounded() if filtered and len(shot.sources) > MOST_FILTERS else filtered
                yield Emission(forcing.field, cells, weights, source.wavelet, forcing.order, filtered)


def _injections(scheme: Scheme, shots: Sequence[Shot], duration: float) -> list[Injection | None]:
    signals: dict[tuple[object, ...], SourceSignal] = {}
    entries: dict[str, list[tuple[Array, SourceSignal, Array]]] = defaultdict(list)
    for number, own in ((n, own) for n, shot in enumerate(shots) for own in emissions(scheme, shot)):
        key = (own.wavelet, own.order, own.filtered)
        if key not in signals:
            signals[key] = scheme.signal(*key, duration)
        entries[own.field].append((number * math.prod(scheme.shape) + own.cells, signals[key], own.weights))

    injections: list[Injection | None] = []
    for stage in scheme.schedule.cycle[0]:
        shares = [(output, *entry) for output, field in enumerate(stage.forced) for entry in entries[field]]
        if not shares:
            injections.append(None)
            continue
        columns = {signal: i for i, signal in enumerate(dict.fromkeys(signal for _, _, signal, _ in shares))}
        series = [sum(weight * signal.at(time) for time, weight in stage.source_times) for signal in columns]
        parts = [
            (cells, np.full(len(cells), output), np.full(len(cells), columns[signal]), weights)
            for output, cells, signal, weights in shares
        ]
        injections.append(by_cell(parts, stage.step * np.column_stack(series)))
    return injections


def by_cell(parts: Iterable[tuple[Array, Array, Array, Array]], amplitudes: Array) -> Injection:
    """An injection from entries in any order. Each part has their cells, outputs, signals and weights."""
    cells, outputs, signals, weights = map(np.concatenate, zip(*parts, strict=True))
    count = outputs.max() + 1
    targets, rows = np.unique(cells * count + outputs, return_inverse=True)
    matrix = scipy.sparse.csr_array((weights, (rows, signals)), shape=(len(targets), amplitudes.shape[1]))
    return Injection(targets // count, targets % count, matrix, amplitudes)
