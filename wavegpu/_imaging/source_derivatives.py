"""The sources in a linearised run. They change with their wavelets, and with the medium around them.

Each emission here is of one source, and so has one signal.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._equations.born_hooks import STRAIN
from wavegpu._equations.relaxation import FilterParameter
from wavegpu._grid.stencils import Stencils
from wavegpu._imaging import near_field
from wavegpu._imaging.adjoint import LEAD_SAMPLES, sponge_factors
from wavegpu._imaging.coefficients import InterfaceShares, symmetry_weights
from wavegpu._imaging.parameters import SampledWavelets
from wavegpu._imaging.terms import BornTerms, TermGroup
from wavegpu._scheme.emissions import Emission, SignalKey, emissions_by_source
from wavegpu._scheme.program import Injection, injection_from_entries
from wavegpu._scheme.records import Recording
from wavegpu._scheme.schedule import Stage
from wavegpu._scheme.scheme import Scheme


def source_variables(shares: InterfaceShares, shot: Shot) -> list[Array]:
    """Return all that a shot's sources take from the medium of `shares.scheme`, which may be traced.

    That is the weights of each emission with the parameters of its filter, and after those the near field's materials.
    """
    scheme = shares.scheme
    variables = []
    for emission in emissions_by_source(scheme, shot):
        indices = np.unravel_index(emission.cells, scheme.shape)
        variables.append(shares.with_share_derivatives(emission.field, indices, emission.weights))
        source_filter = emission.signals[0].filtered
        if source_filter:
            variables += [getattr(source_filter, parameter.value) for parameter in FilterParameter]
    return variables + near_field.variables(scheme, shot)


@dataclass(frozen=True)
class SourceGradient:
    """The derivatives of a misfit by a shot's sources."""

    by_variable: list[Array]  # in the order of `source_variables`
    by_wavelet: dict[int, Array]  # by each wavelet's samples, under the number of the first source that has it

    def with_near_field(self, by_variable: list[Array], by_wavelet: Mapping[int, Array]) -> "SourceGradient":
        """Return these derivatives together with those through the near field."""
        summed = {number: gradient + self.by_wavelet.get(number, 0) for number, gradient in by_wavelet.items()}
        return SourceGradient(self.by_variable + by_variable, self.by_wavelet | summed)


class _EmissionChange(NamedTuple):
    """One term in the change of an emission: `weights` in its cells, times a `series` at the saved samples."""

    emission: Emission
    weights: Array
    series: Array


class SourceDerivatives:
    """The change of a shot's source terms for Born modelling, and its transpose for a gradient.

    Like the Born sources, these terms enter once for each saved wavefield, multiplied by the steps between two.

    Args:
        terms: of the run.
        scheme: of the tier in which the sources' terms are wanted.
        shot: whose sources they are.
        duration: of the record, in seconds.
        wavelets: those that the derivative is by, if any.
        planned_scheme: the scheme that makes the signals. It has the steps of `scheme`, whatever its stride.
        group: the group of terms that this run images, if it is one of several sweeps.
    """

    def __init__(
        self,
        terms: BornTerms,
        scheme: Scheme,
        shot: Shot,
        duration: float,
        wavelets: SampledWavelets,
        planned_scheme: Scheme,
        group: TermGroup | None = None,
    ) -> None:
        self.scheme = scheme
        self.shot = shot
        self.duration = duration
        self.wavelets = wavelets
        self.planned_scheme = planned_scheme
        self.stride = self.scheme.clock.stride
        self.emissions = list(emissions_by_source(self.scheme, shot))

        cells_by_field: dict[str, list[Array]] = {}
        for emission in self.emissions:
            cells_by_field.setdefault(emission.field, []).append(emission.cells)
        self.cells = {field: np.unique(np.concatenate(cells)) for field, cells in cells_by_field.items()}

        # The hook of each forced field that this run probes.
        self.hooks = {field: self.scheme.equation.source_hook(field) for field in self.cells}
        if group is not None:
            self.hooks = {field: hook for field, hook in self.hooks.items() if _probing_group(terms, hook) is group}

    def _stage_of(self, emission: Emission) -> Stage:
        return next(stage for stage in self.scheme.schedule.cycle[0] if emission.field in stage.forced)

    def _time_in_step(self, emission: Emission) -> float:
        """Return how far into each step an emission's signal is taken, in steps."""
        time, _ = self._stage_of(emission).source_times[0]
        return time

    def _signal(self, key: SignalKey) -> Any:
        return self.planned_scheme.signal(key.wavelet, key.order, key.filtered, self.duration, key.delay)

    def _series(self, emission: Emission, **changes: Any) -> Array:
        """Return an emission's signal at each saved wavefield's time. `changes` give it another wavelet or filter."""
        signal = self._signal(replace(emission.signals[0], **changes))
        return signal.at(self._time_in_step(emission))[:: self.stride]

    def _series_by_filter(self, emission: Emission) -> Iterator[Array]:
        """Yield the derivative of `_series` by each parameter of any filter. A signal is linear in its filter."""
        source_filter = emission.signals[0].filtered
        if source_filter:
            for parameter in FilterParameter:
                yield self._series(emission, filtered=source_filter.derivative_by(parameter))

    # Born modelling

    def injections(
        self, variable_changes: Sequence[Array], wavelet_changes: Mapping[int, Array], scale: float
    ) -> tuple[Injection | None, ...]:
        """Return the scattered run's injection for each stage of a step, in units of `scale`.

        The changes are those of the `source_variables`, and of some sources' wavelets under those sources' numbers.
        """
        changed_wavelets = {}
        for number, samples in wavelet_changes.items():
            wavelet = self.shot.sources[number].wavelet
            sampled = self.wavelets[wavelet]
            changed_wavelets[wavelet] = Wavelet(samples, sampled.sample_interval, start=sampled.start)

        changes = []
        remaining = iter(variable_changes)
        for emission in self.emissions:
            changes.append(_EmissionChange(emission, next(remaining), self._series(emission)))
            for series in self._series_by_filter(emission):
                changes.append(_EmissionChange(emission, next(remaining) * emission.weights, series))
            wavelet = emission.signals[0].wavelet
            if wavelet in changed_wavelets:
                series = self._series(emission, wavelet=changed_wavelets[wavelet])
                changes.append(_EmissionChange(emission, emission.weights, series))
        return tuple(self._injection(stage, changes, scale) for stage in self.scheme.schedule.cycle[0])

    def _injection(self, stage: Stage, changes: list[_EmissionChange], scale: float) -> Injection | None:
        """Return the injection of those changes that act in one stage, or None if none does."""
        changes = [change for change in changes if change.emission.field in stage.forced and change.weights.any()]
        if not changes:
            return None
        sizes = [np.abs(change.weights).max() for change in changes]  # these move from the weights to the signals
        amplitudes = np.zeros((self.stride * len(changes[0].series), len(changes)))
        amplitudes[:: self.stride] = np.column_stack([change.series for change in changes]) * sizes
        entries = []
        for signal, (emission, weights, _) in enumerate(changes):
            outputs = np.full(len(emission.cells), stage.forced.index(emission.field))
            signals = np.full(len(emission.cells), signal)
            entries.append((emission.cells, outputs, signals, weights / sizes[signal]))
        injection = injection_from_entries(entries, amplitudes * self.stride * stage.step / scale)
        dtype = self.scheme.dtype
        return replace(
            injection, weights=injection.weights.astype(dtype), amplitudes=injection.amplitudes.astype(dtype)
        )

    # The transpose

    @cached_property
    def probed_cells(self) -> dict[str, Array]:
        """The flat indices of the cells where the adjoint run is recorded, by field.

        A source on a node has few cells. They are repeated, so that the same buffers will do for one off the nodes.
        """
        usual_count = math.prod(2 * sinc.radius for sinc in self.scheme.block.sincs)
        return {field: np.resize(cells, max(len(cells), usual_count)) for field, cells in self.cells.items()}

    @property
    def probes(self) -> tuple[Recording, ...]:
        """The recordings of the adjoint field in each cell that a source acts on, one for each of `hooks`."""
        recordings = []
        for field, hook in self.hooks.items():
            cells = self.probed_cells[field]
            indices = np.unravel_index(cells, self.scheme.shape)
            stencils = tuple(Stencils(index, np.ones((len(cells), 1))) for index in indices)
            shots, points = np.zeros(len(cells), int), np.arange(len(cells))
            recordings.append(Recording(self.scheme.equation.adjoint_hook(hook), stencils, shots, points))
        return tuple(recordings)

    def by_rates(self, recorded: Sequence[Array], scale: float) -> dict[str, Array]:
        """Return the misfit's derivative by each probed field's rate, as (saved wavefield, cell).

        `recorded` is what the `probes` recorded, in units of `scale`.
        """
        return {field: self._by_rate(field, probed) * scale for field, probed in zip(self.hooks, recorded, strict=True)}

    def _by_rate(self, field: str, probed: Array) -> Array:
        scheme = self.scheme
        equation = scheme.equation
        hook = self.hooks[field]
        cells = self.cells[field]
        indices = np.unravel_index(cells, scheme.shape)
        numerator, denominator = equation.source_inertia(hook, partial(scheme.materials.at, cells))
        weights = self.stride * symmetry_weights(hook, InterfaceShares(scheme), indices) * numerator
        divisor = sponge_factors(scheme, equation.field_at(hook), indices) * denominator
        # The imaging condition takes an integrated strain before each sample, and any other value after it.
        is_integrated = equation.adjoint_hook(hook) >= STRAIN
        samples = probed[LEAD_SAMPLES - 1 : -1] if is_integrated else probed[LEAD_SAMPLES:]
        return samples[::-1, : len(cells)] * np.divide(weights, divisor, out=np.zeros(len(cells)), where=divisor > 0)

    def gradient(self, by_rates: Mapping[str, Array]) -> SourceGradient:
        """Return the derivatives by the sources, but for the near field's, given `by_rates` for every forced field."""
        first_source: dict[Ricker | Wavelet, int] = {}
        for number, source in enumerate(self.shot.sources):
            first_source.setdefault(source.wavelet, number)
        by_variable = []
        by_wavelet: dict[int, Array] = {}
        for emission in self.emissions:
            by_cell = by_rates[emission.field][:, np.searchsorted(self.cells[emission.field], emission.cells)]
            by_series = by_cell @ emission.weights
            by_variable.append(self._series(emission) @ by_cell)
            by_variable += [series @ by_series for series in self._series_by_filter(emission)]
            wavelet = emission.signals[0].wavelet
            if wavelet in self.wavelets:
                number = first_source[wavelet]
                by_wavelet[number] = by_wavelet.get(number, 0) + self._by_wavelet_samples(emission, by_series)
        return SourceGradient(by_variable, by_wavelet)

    def _by_wavelet_samples(self, emission: Emission, by_series: Array) -> Array:
        """Return the derivatives by the samples of an emission's wavelet, given those by its `_series`."""
        key = emission.signals[0]
        sampled = self.wavelets[key.wavelet]
        by_step = np.zeros(self.stride * len(by_series))
        by_step[:: self.stride] = by_series
        signal = self._signal(replace(key, wavelet=sampled))
        by_wavelet_series = signal.transposed(by_step, self._time_in_step(emission))
        return near_field.by_wavelet_samples(sampled, self.duration, by_wavelet_series)


def _probing_group(terms: BornTerms, hook: int) -> TermGroup:
    """Return the group whose sweep probes a source's hook: that which has the hook active anyway, or else the first."""
    group = terms.group_of(hook)
    return group if group in terms.groups else terms.groups[0]
