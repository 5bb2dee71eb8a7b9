"""The near field of a shot in its traces: a few derivatives of each wavelet, with a weight for each channel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from wavegpu._basics.resident import array_on
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import STRAINS, PlaneWave, Shot, Source, coordinates
from wavegpu._descriptions.fibre import Fibre, sampling_points
from wavegpu._descriptions.wavelets import Ricker, Wavelet, fade
from wavegpu._problem.near_receivers import COINCIDENT, MOST_SOURCES, has_near_field
from wavegpu._scheme.near_field.source import LOSSY, NearSource, Probed, middle_frequency
from wavegpu._scheme.near_field.surroundings import Surroundings, surroundings_of
from wavegpu._scheme.points import SHIFT
from wavegpu._scheme.records import Probes, probes_of
from wavegpu._scheme.scheme import Scheme
from wavegpu._scheme.transforms import SourceSignal, TraceTransform

# Cells beyond the reach of the points' stencils, between which the correction fades out.
FADE = (1.0, 3.0)

# The imaginary part of a function at x + i STEP is STEP times its derivative, with no difference to lose digits in.
STEP = 1e-30


@dataclass(frozen=True)
class Pulse:
    """A wavelet's `order`-th derivative. If it is `lossy`, its spectrum is also multiplied by the logarithm of s."""

    order: int
    lossy: bool
    delay: float  # of its source, in seconds


Weights = dict[tuple[str, Pulse], Array]  # for each component and pulse, its weight in each channel


@dataclass(frozen=True)
class _Logarithm:
    """The filter ln(i omega / `frequency`), which levels off far below that angular frequency."""

    frequency: float

    def __call__(self, omega: Array) -> Array:
        return np.log(1j * omega / self.frequency + 0.01)


@dataclass(frozen=True, eq=False)
class SourceCorrection:
    """For one source, and the receivers near it."""

    near: NearSource
    probes: Probes
    points: Array  # which of the receivers' points are near
    fades: Array  # the share of the correction that each of those takes

    @property
    def wavelet(self) -> Ricker | Wavelet:
        return self.near.source.wavelet

    @cached_property
    def materials(self) -> Array:
        """All that it takes from the medium, as (material, layer)."""
        return np.array(self.near.surroundings.materials(self.near.scheme), float)

    @cached_property
    def _probed(self) -> list[Probed]:
        positions, shifts = [x[self.points] for x in self.probes.positions], self.probes.shifts
        return [
            self.near.probed(
                field,
                positions,
                None if axis is None else (axis, shifts[axis][side > 0][self.points]),
                self.probes.sharp,
            )
            for field, axis, side in self.probes.probes
        ]

    @cached_property
    def weights(self) -> Weights:
        return self._weights(self.near.missed(self.materials[None], self._probed), 0)

    def derivatives(self, directions: Array) -> list[Weights]:
        """Return the weights' derivatives along some directions, (direction, material, layer), in the materials."""
        missed = [own.imag / STEP for own in self.near.missed(self.materials + 1j * STEP * directions, self._probed)]
        return [self._weights(missed, number) for number in range(len(directions))]

    def _weights(self, sets: list[Array], number: int) -> Weights:
        """Return the channels' weights from one of the sets that `NearSource.missed` gives for each probe."""
        missed, weights = np.array([own[number] for own in sets]), Weights()
        for component, mix in self.probes.mixes.items():
            orders = self._probed[next(iter(mix.terms))].orders
            for order in np.unique(orders).tolist():
                recorded = np.zeros((*missed.shape[:2], len(self.probes.positions[0])))
                recorded[..., self.points] = missed * self.fades * (orders == order)
                for part, channels in enumerate(mix(list(recorded))):
                    key = (
                        component,
                        Pulse(order + mix.order + 2 * (part % LOSSY), part == LOSSY, self.near.source.delay),
                    )
                    weights[key] = weights.get(key, 0) + self.near.source.amplitude * channels
        return weights


class NearField:
    """What the grid misses in the traces of one shot. `duration` is that of the run, in seconds."""

    def __init__(self, scheme: Scheme, shot: Shot, duration: float, interval: float, count: int) -> None:
        self.scheme, self.duration, self.interval, self.count = scheme, duration, interval, count
        self.corrections = corrections_of(scheme, shot)

    def added_to(self, traces: Mapping[str, Array]) -> dict[str, Array]:
        """Return the solver's traces, (channel, time) by component, with the near field."""
        return self.with_pulses(traces, [(each.wavelet, each.weights) for each in self.corrections])

    def with_pulses(
        self, traces: Mapping[str, Array], pulses: Sequence[tuple[Ricker | Wavelet, Weights]], scale: float = 1.0
    ) -> dict[str, Array]:
        """Return the traces plus `scale` times the pulses of some wavelets, with their weights."""
        totals: dict[str, dict[tuple[Ricker | Wavelet, Pulse], Array]] = {}
        for wavelet, weights in pulses:
            for (component, pulse), channels in weights.items():
                total = totals.setdefault(component, {})
                total[wavelet, pulse] = total.get((wavelet, pulse), 0) + scale * channels
        corrected = dict(traces)
        for component, total in totals.items():
            values, matrix = traces[component], np.column_stack(list(total.values()))
            near, series = matrix.any(axis=1), np.array([self.series(*key) for key in total])
            added = np.zeros(values.shape, values.dtype)
            added[near] = matrix[near] @ series[:, : values.shape[1]]
            corrected[component] = values + array_on(values, added)
        return corrected

    def signal(self, wavelet: Ricker | Wavelet, pulse: Pulse) -> SourceSignal:
        """Return a pulse on the run's steps. Of two integrations, one is left to the traces' transform."""
        filtered = _Logarithm(middle_frequency(self.scheme)) if pulse.lossy else None
        return self.scheme.signal(wavelet, max(pulse.order, -1), filtered, self.duration, pulse.delay)

    @property
    def _transform(self) -> TraceTransform:
        return self.scheme.trace_transform(self.duration, self.interval, self.count, 0.0, False)

    def series(self, wavelet: Ricker | Wavelet, pulse: Pulse) -> Array:
        """Return a pulse at the traces' times, in the band that the run has."""
        stride = self.scheme.clock.stride
        samples = self.signal(wavelet, pulse).at(1.0)[stride - 1 :: stride]
        return self._transform(samples[:, None], min(pulse.order + 1, 0))[0]

    def series_transposed(self, wavelet: Wavelet, pulse: Pulse, values: Array) -> Array:
        """Return the transpose of `series`, as a function of the samples of the wavelet's own series."""
        stride, signal = self.scheme.clock.stride, self.signal(wavelet, pulse)
        steps = np.zeros(signal.steps)
        steps[stride - 1 :: stride] = self._transform.transposed(values[None], min(pulse.order + 1, 0))[:, 0]
        return signal.transposed(steps, 1.0)


def corrections_of(scheme: Scheme, shot: Shot) -> list[SourceCorrection]:
    """Return one for each source that has receivers near it."""
    if len(shot.sources) > MOST_SOURCES or not has_near_field(scheme.equation, scheme.discretisation.effective):
        return []
    positions, corrections = np.array(coordinates([sampling_points(shot.receivers)], scheme.ndim)), []
    strains, probes = any(name in STRAINS for name in shot.receivers.record), cache(probes_of)
    filters = scheme.points.filters(strains or isinstance(shot.receivers, Fibre))
    reach = max((fired.radius + read.radius) / 2 for fired, read in zip(scheme.block.sincs, filters, strict=True))
    # A strain is the difference between two points, which must lie far nearer to each other than to the source.
    cell, nearest = (
        max(axis.spacing for axis in scheme.discretisation.regular_grid),
        10 * SHIFT if strains else COINCIDENT,
    )
    for source in shot.sources:
        place = coordinates([source], scheme.ndim)
        cells = np.linalg.norm(positions - place, axis=0) / cell
        points = np.flatnonzero((cells > nearest) & (cells < reach + FADE[1]))
        near = len(points) and _near_source(scheme, source, place, (reach + FADE[1]) * cell)
        if near and len(points := points[_has_rows(near.surroundings, list(positions[:, points]))]):
            fades = fade((cells[points] - reach - FADE[0]) / (FADE[1] - FADE[0]), 1.5)
            corrections.append(SourceCorrection(near, probes(scheme, (shot.receivers,)), points, fades))
    return corrections


def _near_source(scheme: Scheme, source: Source, place: list[Array], radius: float) -> NearSource | None:
    surroundings = None if isinstance(source, PlaneWave) else surroundings_of(scheme, place, radius)
    if not (surroundings and _has_rows(surroundings, place).all()):
        return None
    near = NearSource(source, surroundings)
    return near if near.terms else None


def _has_rows(surroundings: Surroundings, positions: list[Array]) -> Array:
    """Return whether the source's column has the rows that the solver uses for each point.

    It has no mirror and no stretch for a solid on a rectangular grid. Under steep ground it may end before a point.
    """
    scheme, column = surroundings.scheme, surroundings.column
    if scheme.discretisation.conforming:
        depths = surroundings.levels(positions)[:, 1]
        return np.abs(depths - surroundings.levels(surroundings.source)[0, 1]) < 12 * max(
            a.spacing for a in scheme.discretisation.regular_grid
        )
    down, index = scheme.block.axes[0], scheme.block.axes[0].index(positions[0])
    rooms = (index - (down.stretch.points if down.stretch else 0), down.size - 1 - index)
    walls = (end in ("free", "rigid") and bool(column.stack.solid[0]) for end in down.ends)
    return np.all(
        [(room >= scheme.block.sincs[0].radius) | (not wall) for room, wall in zip(rooms, walls, strict=True)], 0
    )
