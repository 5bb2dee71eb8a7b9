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
from wavegpu._equations.fields import FLOOD_PRESSURE, IN_FLOOD, is_in_flood
from wavegpu._problem.near_receivers import COINCIDENT, MOST_SOURCES, has_near_field
from wavegpu._scheme.near_field.source import LOSSY_PART, FieldReading, MissedField, middle_frequency
from wavegpu._scheme.near_field.surroundings import PointShift, Surroundings, surroundings_of
from wavegpu._scheme.points import SHIFT
from wavegpu._scheme.records import Probes, probes_of
from wavegpu._scheme.scheme import Scheme
from wavegpu._scheme.transforms import SourceSignal, TraceTransform

# The correction fades out between these numbers of cells beyond the radius of the points' stencils.
FADE_START = 1.0
FADE_END = 3.0

# On a conforming grid, a source's column has the rows of points that lie within so many cells of its level.
MOST_CELLS_FROM_LEVEL = 12

POINTS_AT_A_TIME = 512  # whose near field is worked out together. Each takes tables of about 60 kB

# The imaginary part of a function at x + i h is h times its derivative, with no difference to lose digits in.
COMPLEX_STEP = 1e-30


@dataclass(frozen=True)
class Pulse:
    """One function of time that the near field has, as what is done to its source's wavelet."""

    order: int  # of the derivative in time, which is negative for integrals
    lossy: bool  # whether the spectrum is also multiplied by the logarithm of s
    delay: float  # of the source, in seconds


Weights = dict[tuple[str, Pulse], Array]  # for each component and pulse, its weight in each channel


@dataclass(frozen=True)
class _Logarithm:
    """The filter ln(i omega / `frequency`), which levels off far below that angular frequency."""

    frequency: float

    def __call__(self, omega: Array) -> Array:
        return np.log(1j * omega / self.frequency + 0.01)


@dataclass(frozen=True, eq=False)
class SourceCorrection:
    """The near field of one source, as weights in the channels of the receivers near it."""

    missed: MissedField
    probes: Probes
    points: Array  # the indices of the receivers' points that are near
    fades: Array  # the share of the correction that each of those takes

    @property
    def wavelet(self) -> Ricker | Wavelet:
        return self.missed.source.wavelet

    @property
    def surroundings(self) -> Surroundings:
        return self.missed.surroundings

    @cached_property
    def materials(self) -> Array:
        """All that the correction takes from the medium, as (material, layer)."""
        return np.array(self.surroundings.materials(self.missed.scheme), float)

    def _readings(self, points: Array) -> list[FieldReading]:
        """Return how some of the near points read each of the probes."""
        positions = [x[points] for x in self.probes.positions]
        readings = []
        for field, axis, side in self.probes.probes:
            shift = None
            if axis is not None:
                back, ahead = self.probes.shifts[axis]
                shift = PointShift(axis, (ahead if side > 0 else back)[points])
            readings.append(self.missed.reading(_in_the_solid(field), positions, shift, sharp=self.probes.sharp))
        return readings

    @cached_property
    def _first_readings(self) -> list[FieldReading]:
        return self._readings(self.points[:POINTS_AT_A_TIME])

    def _parts(self, materials: Array) -> tuple[Array, Array]:
        """Return the missed field's parts, (set, probe, part, near point), and each probe's orders at those points."""
        parts, orders = [], []
        for start in range(0, len(self.points), POINTS_AT_A_TIME):
            readings = self._readings(self.points[start : start + POINTS_AT_A_TIME]) if start else self._first_readings
            parts.append(np.stack(self.missed.parts(materials, readings), axis=1))
            orders.append([reading.orders for reading in readings])
        return np.concatenate(parts, axis=-1), np.concatenate(orders, axis=-1)

    @cached_property
    def weights(self) -> Weights:
        """The weights of the pulses, which include the source's amplitude."""
        (parts,), orders = self._parts(self.materials[None])
        return self._channel_weights(parts, orders)

    def derivatives(self, directions: Array) -> list[Weights]:
        """Return the weights' derivatives along some directions, (direction, material, layer), in the materials."""
        stepped, orders = self._parts(self.materials + 1j * COMPLEX_STEP * directions)
        return [self._channel_weights(parts.imag / COMPLEX_STEP, orders) for parts in stepped]

    def _channel_weights(self, parts: Array, orders_by_probe: Array) -> Weights:
        """Return the channels' weights from the parts of the missed field, which are (probe, part, near point)."""
        source = self.missed.source
        parts = parts * np.array([not is_in_flood(probe.field) for probe in self.probes.probes])[:, None, None]
        weights: Weights = {}
        for component, mix in self.probes.mixes.items():
            first_probe = next(iter(mix.terms))  # the probes of a component have the same orders
            orders = orders_by_probe[first_probe]
            for order in np.unique(orders).tolist():
                at_all_points = np.zeros((*parts.shape[:2], len(self.probes.positions[0])))
                at_all_points[..., self.points] = parts * self.fades * (orders == order)
                for part, channels in enumerate(mix(list(at_all_points))):
                    lossy = part == LOSSY_PART
                    power_of_s = 0 if lossy else 2 * part
                    key = component, Pulse(order + mix.order + power_of_s, lossy, source.delay)
                    weights[key] = weights.get(key, 0) + source.amplitude * channels
        return weights


class NearField:
    """What the grid misses in the traces of one shot.

    The run lasts `duration` seconds, and its traces have `count` samples that are `interval` seconds apart.
    """

    def __init__(self, scheme: Scheme, shot: Shot, duration: float, interval: float, count: int) -> None:
        self.scheme = scheme
        self.duration = duration
        self.interval = interval
        self.count = count
        self.corrections = corrections_of(scheme, shot)

    def added_to(self, traces: Mapping[str, Array]) -> dict[str, Array]:
        """Return the solver's traces, (channel, time) by component, with the near field."""
        return self.with_pulses(traces, [(correction.wavelet, correction.weights) for correction in self.corrections])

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
            gather = traces[component]
            matrix = np.column_stack(list(total.values()))  # (channel, pulse)
            series = np.array([self.series(wavelet, pulse) for wavelet, pulse in total])
            near = matrix.any(axis=1)
            near_field = np.zeros(gather.shape, gather.dtype)
            near_field[near] = matrix[near] @ series[:, : gather.shape[1]]
            corrected[component] = gather + array_on(gather, near_field)
        return corrected

    def _signal(self, wavelet: Ricker | Wavelet, pulse: Pulse) -> SourceSignal:
        """Return a pulse on the run's steps. Of two integrations, one is left to the traces' transform."""
        filtered = _Logarithm(middle_frequency(self.scheme)) if pulse.lossy else None
        return self.scheme.signal(wavelet, max(pulse.order, -1), filtered, self.duration, pulse.delay)

    @property
    def _transform(self) -> TraceTransform:
        return self.scheme.trace_transform(self.duration, self.interval, self.count, 0.0, False)

    def series(self, wavelet: Ricker | Wavelet, pulse: Pulse) -> Array:
        """Return a pulse at the traces' times, in the band that the run has."""
        stride = self.scheme.clock.stride
        samples = self._signal(wavelet, pulse).at(1.0)[stride - 1 :: stride]
        return self._transform(samples[:, None], _order_left_to_transform(pulse))[0]

    def series_transposed(self, wavelet: Wavelet, pulse: Pulse, trace: Array) -> Array:
        """Apply to a trace the transpose of `series`, as a function of the samples that a run makes of the wavelet."""
        stride = self.scheme.clock.stride
        signal = self._signal(wavelet, pulse)
        steps = np.zeros(signal.steps)
        steps[stride - 1 :: stride] = self._transform.transposed(trace[None], _order_left_to_transform(pulse))[:, 0]
        return signal.transposed(steps, 1.0)


def _in_the_solid(field: str) -> str:
    """Return a field of the solid that stands in for one of a cavity's fluid. The source is far from that fluid."""
    return "szz" if field == FLOOD_PRESSURE else field.removesuffix(IN_FLOOD)


def _order_left_to_transform(pulse: Pulse) -> int:
    """Return -1 for a pulse that is integrated twice, since a source signal integrates only once, and else 0."""
    return min(pulse.order + 1, 0)


def corrections_of(scheme: Scheme, shot: Shot) -> list[SourceCorrection]:
    """Return a correction for each source in the scheme's tier that has receivers near it."""
    if len(shot.sources) > MOST_SOURCES or not has_near_field(scheme.equation, scheme.discretisation.effective):
        return []
    positions = np.array(coordinates([sampling_points(shot.receivers)], scheme.ndim))
    records_strain = any(name in STRAINS for name in shot.receivers.record)
    receiver_sincs = scheme.points.filters(records_strain or isinstance(shot.receivers, Fibre))
    sincs = zip(scheme.block.sincs, receiver_sincs, strict=True)

    # These lengths are in cells.
    stencil_radius = max((of_source.radius + of_receiver.radius) / 2 for of_source, of_receiver in sincs)
    farthest = stencil_radius + FADE_END
    # A strain is the difference between two points, which must lie far nearer to each other than to the source.
    nearest = 10 * SHIFT if records_strain else COINCIDENT

    cached_probes = cache(probes_of)  # which a shot without near receivers never makes
    corrections = []
    for source in shot.sources:
        source_position = coordinates([source], scheme.ndim)
        if scheme.discretisation.tiers.tiers_at(source_position)[0] != scheme.tier:
            continue
        cell = _largest_cell(scheme, source_position)
        distances = np.linalg.norm(positions - source_position, axis=0) / cell
        points = np.flatnonzero((distances > nearest) & (distances < farthest))
        if not len(points) or scheme.points.is_beside_a_wall(source_position)[0]:
            continue
        missed = _missed_field(scheme, source, source_position, farthest * cell)
        if not missed:
            continue
        points = points[_column_has_rows(missed.surroundings, list(positions[:, points]))]
        if len(points):
            fades = fade((distances[points] - stencil_radius - FADE_START) / (FADE_END - FADE_START), steepness=1.5)
            corrections.append(SourceCorrection(missed, cached_probes(scheme, (shot.receivers,)), points, fades))
    return corrections


def _largest_cell(scheme: Scheme, position: list[Array]) -> float:
    return max(axis.spacing for axis in scheme.discretisation.tiers.grid_around(position))


def _missed_field(scheme: Scheme, source: Source, position: list[Array], radius: float) -> MissedField | None:
    """Return what the grid misses within `radius` metres of a source, or None if that cannot be computed."""
    if isinstance(source, PlaneWave):
        return None
    surroundings = surroundings_of(scheme, position, radius)
    if not surroundings or not _column_has_rows(surroundings, position).all():
        return None
    missed = MissedField(source, surroundings)
    return missed if missed.terms else None


def _column_has_rows(surroundings: Surroundings, positions: list[Array]) -> Array:
    """Return whether the source's column has the rows that the solver uses for each point.

    It has no mirror and no stretch for a solid on a rectangular grid. Under steep ground it may end before a point.
    """
    scheme = surroundings.scheme
    if scheme.discretisation.conforming:
        below = surroundings.below_source(surroundings.levels(positions)[:, 1])
        return np.abs(below) < MOST_CELLS_FROM_LEVEL * _largest_cell(scheme, surroundings.source_position)
    z_axis = scheme.block.axes[0]
    index = z_axis.index(positions[0])
    stretched_rows = z_axis.stretch.points if z_axis.stretch else 0
    clearances = (index - stretched_rows, z_axis.size - 1 - index)
    has_rows = np.ones(len(index), bool)
    for end, clearance in zip(z_axis.ends, clearances, strict=True):
        if end in ("free", "rigid") and surroundings.column.stack.solid[0]:
            has_rows &= clearance >= scheme.block.sincs[0].radius
    return has_rows
