"""The sources in a linearised run. They change with their wavelets, and with the medium around them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._equations.born_hooks import ACCELERATION, STRAIN
from wavegpu._equations.relaxation import FilterSlope
from wavegpu._grid.stencils import Stencils
from wavegpu._imaging import near_field
from wavegpu._imaging.adjoint import LEAD, tapers_at
from wavegpu._imaging.coefficients import Interfaces, weights_at
from wavegpu._imaging.terms import Terms
from wavegpu._scheme.emissions import Emission, emissions_by_source
from wavegpu._scheme.program import Injection, injection_from_entries
from wavegpu._scheme.records import Recording
from wavegpu._scheme.schedule import Stage
from wavegpu._scheme.scheme import Scheme

FILTER = ("loss", "shear_loss", "rigidity")  # what a source's filter takes from the medium


def variables(interfaces: Interfaces, shot: Shot) -> list[Array]:
    """Return all that the sources take from the medium.

    That is the weights of each emission with the values of its filter, and after those the near field's materials.
    """
    found = []
    for own in emissions_by_source(interfaces.scheme, shot):
        found.append(interfaces.counted(own.field, np.unravel_index(own.cells, interfaces.scheme.shape), own.weights))
        found += [getattr(own.signals[0].filtered, name) for name in FILTER if own.signals[0].filtered]
    return found + near_field.variables(interfaces.scheme, shot)


def _sending(emission: Emission, **changes: Any) -> Emission:
    """Return the emission of one source with another wavelet or filter."""
    return replace(emission, signals=[replace(emission.signals[0], **changes)])


@dataclass(frozen=True)
class Fired:
    """The derivatives of a misfit by a shot's sources."""

    variables: list[Array]
    wavelets: dict[int, Array]  # by the number of the first source that has each

    def with_near_field(self, variables: list[Array], wavelets: Mapping[int, Array]) -> "Fired":
        """Return these derivatives together with those through the near field."""
        summed = self.wavelets | {number: own + self.wavelets.get(number, 0) for number, own in wavelets.items()}
        return Fired(self.variables + variables, summed)


class SourceDerivatives:
    """`carriers` give each wavelet the samples that it is differentiated by. Sources act once a frame, so much more."""

    def __init__(
        self, terms: Terms, shot: Shot, duration: float, carriers: Mapping[Ricker | Wavelet, Wavelet], sampled: Scheme
    ) -> None:
        self.signal = sampled.signal  # which has the same steps, whatever its stride
        self.terms, self.scheme, self.shot, self.duration, self.carriers = terms, terms.scheme, shot, duration, carriers
        self.stride, self.emissions = self.scheme.clock.stride, list(emissions_by_source(self.scheme, shot))
        fields = dict.fromkeys(own.field for own in self.emissions)
        self.cells = {
            field: np.unique(np.concatenate([own.cells for own in self.emissions if own.field == field]))
            for field in fields
        }
        self.hooks = {field: self._hook(field) for field in fields}  # of those that this run probes

    def share_out(self, group: int) -> None:
        """Among the sweeps. Each probes the ports that it has open anyway, and the first also any others."""
        groups = self.terms.groups
        owners = {field: self.terms.group_of(hook) for field, hook in self.hooks.items()}
        self.hooks = {f: self.hooks[f] for f, own in owners.items() if group == (own if own in groups else groups[0])}

    def _hook(self, field: str) -> int:
        equation = self.scheme.equation
        if self.scheme.equation.is_second_order:
            return STRAIN
        if field in equation.final_passes[0].outputs:
            return ACCELERATION + equation.velocity_axes[equation.final_passes[0].outputs.index(field)]
        return STRAIN + max(slot for slot, name in enumerate(equation.slots) if name == field)

    def _stage(self, own: Emission) -> Stage:
        return next(stage for stage in self.scheme.schedule.cycle[0] if own.field in stage.forced)

    def _series(self, own: Emission) -> Array:
        """At each frame."""
        signal = self.signal(
            own.signals[0].wavelet, own.signals[0].order, own.signals[0].filtered, self.duration, own.signals[0].delay
        )
        return signal.at(self._stage(own).source_times[0][0])[:: self.stride]

    def _by_filter(self, own: Emission) -> Iterator[Array]:
        """A signal is linear in its filter."""
        for name in FILTER if own.signals[0].filtered else ():
            yield self._series(_sending(own, filtered=FilterSlope(**vars(own.signals[0].filtered), by=name)))

    def injections(
        self, changes: Sequence[Array], wavelets: Mapping[int, Array], scale: float
    ) -> tuple[Injection | None, ...]:
        """Of the scattered run, in units of `scale`, given the changes of `variables` and of some sources' wavelets."""
        parts: list[tuple[Emission, Array, Array]] = []
        changed = {
            own: Wavelet(samples, self.carriers[own].sample_interval, start=self.carriers[own].start)
            for own, samples in ((self.shot.sources[number].wavelet, own) for number, own in wavelets.items())
        }
        each = iter(changes)
        for own in self.emissions:
            parts.append((own, next(each), self._series(own)))
            parts += [(own, next(each) * own.weights, series) for series in self._by_filter(own)]
            if own.signals[0].wavelet in changed:
                parts.append((own, own.weights, self._series(_sending(own, wavelet=changed[own.signals[0].wavelet]))))
        return tuple(self._injection(stage, parts, scale) for stage in self.scheme.schedule.cycle[0])

    def _injection(self, stage: Stage, parts: list[tuple[Emission, Array, Array]], scale: float) -> Injection | None:
        if not (parts := [part for part in parts if part[0].field in stage.forced and part[1].any()]):
            return None
        sizes = [np.abs(weights).max() for _, weights, _ in parts]
        amplitudes = np.zeros((self.stride * len(parts[0][2]), len(parts)))
        amplitudes[:: self.stride] = np.column_stack([series for _, _, series in parts]) * sizes
        entries = [
            (
                own.cells,
                np.full(len(own.cells), stage.forced.index(own.field)),
                np.full(len(own.cells), n),
                w / sizes[n],
            )
            for n, (own, w, _) in enumerate(parts)
        ]
        found = injection_from_entries(entries, amplitudes * self.stride * stage.step / scale)
        dtype = self.scheme.dtype
        return replace(found, weights=found.weights.astype(dtype), amplitudes=found.amplitudes.astype(dtype))

    @cached_property
    def probed(self) -> dict[str, Array]:
        """A source on a node has few cells. They are repeated, so that the buffers will do for one off the nodes."""
        usual = math.prod(2 * sinc.radius for sinc in self.scheme.block.sincs)
        return {field: np.resize(cells, max(len(cells), usual)) for field, cells in self.cells.items()}

    @property
    def probes(self) -> tuple[Recording, ...]:
        """What the adjoint run offers in each cell that a source acts on."""
        return tuple(
            Recording(
                self.terms.offered(self.hooks[field]),
                tuple(Stencils(i, np.ones((len(cells), 1))) for i in np.unravel_index(cells, self.scheme.shape)),
                np.zeros(len(cells), int),
            )
            for field, cells in self.probed.items()
            if field in self.hooks
        )

    def offered(self, recorded: Sequence[Array], scale: float) -> dict[str, Array]:
        """From what the probes recorded, in units of `scale`."""
        return {field: self._offered(field, own) * scale for field, own in zip(self.hooks, recorded, strict=True)}

    def slopes(self, offered: Mapping[str, Array]) -> Fired:
        found, wavelets = list[Array](), dict[int, Array]()
        first = {source.wavelet: number for number, source in reversed([*enumerate(self.shot.sources)])}
        for own in self.emissions:
            by_cell = offered[own.field][:, np.searchsorted(self.cells[own.field], own.cells)]
            by_signal = by_cell @ own.weights
            found += [self._series(own) @ by_cell, *(series @ by_signal for series in self._by_filter(own))]
            if own.signals[0].wavelet in self.carriers:
                number = first[own.signals[0].wavelet]
                wavelets[number] = wavelets.get(number, 0) + self._by_samples(own, by_signal)
        return Fired(found, wavelets)

    def _offered(self, field: str, recorded: Array) -> Array:
        """(frame, cell): the derivative by the field's rate."""
        scheme, hook, cells = self.scheme, self.hooks[field], self.cells[field]
        indices = np.unravel_index(cells, scheme.shape)
        weights = self.stride * weights_at(hook, Interfaces(scheme), indices)
        divisor = tapers_at(scheme, scheme.equation.field_at(hook), indices)
        if self.terms.is_direct:
            divisor = divisor * scheme.materials.at(cells).vp ** 2
        elif hook < STRAIN:
            weights = weights * scheme.materials.at(cells, field).rho
        frames = recorded[LEAD - 1 : -1] if self.terms.offered(hook) >= STRAIN else recorded[LEAD:]
        return frames[::-1, : len(cells)] * np.divide(weights, divisor, out=np.zeros(len(cells)), where=divisor > 0)

    def _by_samples(self, own: Emission, by_signal: Array) -> Array:
        carrier, steps = self.carriers[own.signals[0].wavelet], np.zeros(self.stride * len(by_signal))
        steps[:: self.stride] = by_signal
        signal = self.signal(
            carrier, own.signals[0].order, own.signals[0].filtered, self.duration, own.signals[0].delay
        )
        by_series = signal.transposed(steps, self._stage(own).source_times[0][0])
        return near_field.by_wavelet_samples(carrier, self.duration, by_series)
