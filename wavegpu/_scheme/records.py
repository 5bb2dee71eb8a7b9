"""What the receivers record: fields that are interpolated to points, and the sums of those that make each component."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from wavegpu._basics.resident import as_array, sparse_product
from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import Receivers, coordinates
from wavegpu._descriptions.components import STRAIN_RATE
from wavegpu._descriptions.fibre import Fibre, sampling_points
from wavegpu._equations.equation import Equation
from wavegpu._equations.fields import directions_of
from wavegpu._grid.stencils import Stencils
from wavegpu._scheme.scheme import Scheme


class Probe(NamedTuple):
    """A field that is read at every point, or a little to one side of every point in order to take a derivative."""

    field: str
    axis: int | None = None  # along which the points are shifted, if they are
    side: int = 0  # 1 if they are shifted ahead, and -1 if back


@dataclass(frozen=True, eq=False)
class Recording:
    """One of a solver's arrays, interpolated to some points at every sample."""

    field: str | int  # a field's name, or the number of a Born hook
    stencils: tuple[Stencils, ...]  # along each axis
    shots: Array  # the number in the batch of each point's shot
    points: Array  # the number of each among the points of the whole mesh

    @property
    def count(self) -> int:
        """The number of points."""
        return len(self.stencils[0].start)


@dataclass(frozen=True, eq=False)
class Mix:
    """How one recorded component is made: it is the `order`-th derivative in time of a weighted sum of recordings."""

    # By the recording's number: one factor, a factor for each point, or a fibre's sparse matrix (channel, point).
    terms: dict[int, Any]
    order: int

    def __call__(self, recorded: Sequence[Array]) -> Array:
        """Return the weighted sum, (sample, channel), given each recording as (sample, point)."""
        return as_array(sum(_weighted(factor, recorded[number]) for number, factor in self.terms.items()))

    def transposed(self, channels: Array) -> dict[int, Array]:
        """Return the transpose of the sum: from (sample, channel) to (sample, point) for each recording, by number."""
        return {
            number: _weighted(factor.T if scipy.sparse.issparse(factor) else factor, channels)
            for number, factor in self.terms.items()
        }


def _weighted(factor: Any, samples: Array) -> Array:
    """Return each row of `samples` times a factor or a sparse matrix."""
    weighted: Array = sparse_product(factor, samples, 1) if scipy.sparse.issparse(factor) else factor * samples
    return weighted


def probes(equation: Equation, component: str) -> Iterator[tuple[Probe, float]]:
    """Yield the probes that make up a recorded component, each with its weight."""
    if component == STRAIN_RATE:  # a fibre's gauges take it from the velocities
        for name in axis_names(equation.ndim):
            yield from probes(equation, f"v{name}")
        return
    observable = equation.observables[component]
    for (field, weight), axis in zip_longest(observable.weights.items(), observable.along):
        if axis is None:
            yield Probe(field), weight
        else:
            yield Probe(field, axis, side=1), weight
            yield Probe(field, axis, side=-1), -weight


@dataclass(frozen=True, eq=False)
class Probes:
    """The fields that receivers read at their points, and how those make up each component."""

    positions: list[Array]  # of the points, along each axis
    probes: list[Probe]  # a `Mix` knows each by its index here
    shifts: dict[int, tuple[Array, Array]]  # by axis: the metres back and ahead between which a derivative is taken
    sharp: bool  # whether the points' values are subtracted, as a fibre's are
    mixes: dict[str, Mix]  # by component


def probes_of(scheme: Scheme, spreads: Sequence[Receivers]) -> Probes:
    """Return what the receivers of a batch of shots read. They all record the same components."""
    positions = coordinates(map(sampling_points, spreads), scheme.ndim)
    fibres = [spread for spread in spreads if isinstance(spread, Fibre)]
    weights_by_component = {name: dict(probes(scheme.equation, name)) for name in spreads[0].record}
    distinct = list(dict.fromkeys(probe for weights in weights_by_component.values() for probe in weights))
    shifts = {probe.axis: scheme.points.shifts(positions, probe.axis) for probe in distinct if probe.axis is not None}

    def factor(probe: Probe, weight: float) -> Any:
        if fibres:
            axis = axis_names(scheme.ndim).index(directions_of(probe.field)[0])
            return scipy.sparse.block_diag([fibre._gauges.matrices[axis] for fibre in fibres], "csr")
        if probe.axis is None:
            return weight
        back, ahead = shifts[probe.axis]
        return weight / (ahead - back)

    mixes = {}
    for name, weights in weights_by_component.items():
        terms = {distinct.index(probe): factor(probe, weight) for probe, weight in weights.items()}
        mixes[name] = Mix(terms, order=0 if fibres else scheme.equation.observables[name].order)
    return Probes(positions, distinct, shifts, sharp=bool(fibres), mixes=mixes)


def records(scheme: Scheme, spreads: Sequence[Receivers], batch: Probes) -> tuple[Recording, ...]:
    """Return what the receivers of a batch of shots record of the scheme's tier, given their probes."""
    points = scheme.points.near_tier(batch.positions)
    points = points if len(points) else np.zeros(1, int)  # a recording is never empty
    positions = [x[points] for x in batch.positions]
    shots = np.repeat(np.arange(len(spreads)), [len(sampling_points(spread)) for spread in spreads])[points]
    recordings = []
    for field, axis, side in batch.probes:
        if axis is None:
            stencils = scheme.points.receiver_stencils(field, positions, batch.sharp)
        else:
            back, ahead = batch.shifts[axis]
            stencils = scheme.points.shifted_stencils(field, positions, axis, (ahead if side > 0 else back)[points])
        down, *across = stencils
        rows = scheme.cells[0]
        down = Stencils(down.start, down.weights * (down.samples >= rows.start) * (down.samples < rows.stop))
        recordings.append(Recording(field, (down, *across), shots, points))
    return tuple(recordings)
