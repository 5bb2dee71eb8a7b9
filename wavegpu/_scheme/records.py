"""What the receivers record, as sums of fields at points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
import scipy.sparse

from wavegpu._basics.resident import as_array, matmul
from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions.acquisition import Receivers, coordinates
from wavegpu._descriptions.components import STRAIN_RATE
from wavegpu._descriptions.fibre import Fibre, sampling_points
from wavegpu._equations.equation import Equation
from wavegpu._grid.stencils import Stencils
from wavegpu._scheme.scheme import Scheme

Probe = tuple[str, int | None, int]  # a field; and for a derivative, its axis and the side of the point


@dataclass(frozen=True, eq=False)
class Recording:
    """One field, or one port, at every point."""

    field: str | int
    stencils: tuple[Stencils, ...]
    shots: Array  # which of a batch each point belongs to

    @property
    def count(self) -> int:
        return len(self.stencils[0].start)


@dataclass(frozen=True, eq=False)
class Mix:
    """One component: the `order`-th derivative in time of a sum of recordings, each times a factor or a matrix."""

    terms: dict[int, Any]
    order: int

    def __call__(self, recorded: Sequence[Array]) -> Array:
        """From (sample, point) for each recording to (sample, channel)."""
        pairs = ((recorded[number], own) for number, own in self.terms.items())
        return as_array(sum(matmul(own, v.T).T if scipy.sparse.issparse(own) else own * v for v, own in pairs))

    def transposed(self, channels: Array) -> dict[int, Array]:
        return {
            n: matmul(own.T, channels.T).T if scipy.sparse.issparse(own) else own * channels
            for n, own in self.terms.items()
        }


def probes(equation: Equation, component: str) -> Iterator[tuple[Probe, float]]:
    if component == STRAIN_RATE:
        yield from (((f"v{a}", None, 0), 1.0) for a in axis_names(equation.ndim))
        return
    reading = equation.observables[component]
    for (field, weight), axis in zip_longest(reading.weights.items(), reading.along):
        yield from (((field, axis, side), weight * (side or 1)) for side in ((0,) if axis is None else (1, -1)))


@dataclass(frozen=True, eq=False)
class Probes:
    """The fields that receivers read at their points, and how those make up each component."""

    positions: list[Array]  # of the points, along each axis
    probes: list[Probe]
    shifts: dict[int, tuple[Array, Array]]  # by axis: the metres back and ahead between which a derivative is taken
    sharp: bool  # whether the points' values are subtracted, as a fibre's are
    mixes: dict[str, Mix]  # by component


def probes_of(scheme: Scheme, spreads: Sequence[Receivers]) -> Probes:
    """Return what the shots of a batch read. They record the same components."""
    positions = coordinates(map(sampling_points, spreads), scheme.ndim)
    fibres = [own for own in spreads if isinstance(own, Fibre)]
    wanted = {name: dict(probes(scheme.equation, name)) for name in spreads[0].record}
    every = list(dict.fromkeys(probe for own in wanted.values() for probe in own))
    shifts = {axis: scheme.points.shifts(positions, axis) for _, axis, _ in every if axis is not None}

    def factor(probe: Probe, weight: float) -> Any:
        field, axis, _ = probe
        if fibres:
            own = axis_names(scheme.ndim).index(field[1])
            return scipy.sparse.block_diag([fibre._gauges.matrices[own] for fibre in fibres], "csr")
        return weight if axis is None else weight / (shifts[axis][1] - shifts[axis][0])

    mixes = {
        name: Mix(
            {every.index(probe): factor(probe, weight) for probe, weight in own.items()},
            0 if fibres else scheme.equation.observables[name].order,
        )
        for name, own in wanted.items()
    }
    return Probes(positions, every, shifts, bool(fibres), mixes)


def records(scheme: Scheme, spreads: Sequence[Receivers]) -> tuple[tuple[Recording, ...], dict[str, Mix]]:
    """For the shots of a batch, which record the same components."""
    read, recordings = probes_of(scheme, spreads), []
    owners = np.repeat(np.arange(len(spreads)), [len(sampling_points(spread)) for spread in spreads])
    for field, axis, side in read.probes:
        if axis is None:
            stencils = scheme.points.receiver_stencils(field, read.positions, read.sharp)
        else:
            stencils = scheme.points.shifted_stencils(field, read.positions, axis, read.shifts[axis][side > 0])
        recordings.append(Recording(field, stencils, owners))
    return tuple(recordings), read.mixes
