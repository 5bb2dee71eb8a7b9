"""Measures of the difference between a shot's simulated traces and its data.

Each returns the misfit and the adjoint source, which is the misfit's derivative by the simulated traces. Arrays are
(trace, time).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import scipy.fft

from wavegpu._basics import checks
from wavegpu._basics.types import Array

Traces = dict[str, Array]  # (receiver, time), by component
Measure = Callable[[Any, Any], tuple[Any, Any]]  # a user's misfit: from traces and data to its value and adjoint source

SILENCE = 1e-10  # of a shot's mean energy in a trace. Below it a trace is rounding, and is not scaled up
ENVELOPE_FLOOR = 1e-3  # of the data's rms. An envelope is rounded off below it, so that it has a derivative everywhere
WATER_LEVEL = 1e-4  # of the traces' mean power, which is added to a matching filter's divisor


def sensor_kind(component: str) -> str:
    """Return a label that components share if they have the same unit and sensor, as "vx" and "vz" do."""
    return component[0]


def padded_length(samples: int) -> int:
    """Return a quick length for an FFT, at which filtering so many samples does not wrap around."""
    return int(scipy.fft.next_fast_len(2 * samples, real=True))


def least_squares(traces: Array, data: Array) -> tuple[float, Array]:
    """Return half the sum of the squared differences, and its adjoint source."""
    residual = traces - data
    return 0.5 * float(np.vdot(residual, residual)), residual


def correlation(traces: Array, data: Array) -> tuple[float, Array]:
    """Return the sum over the live traces of 1 less the normalised correlation at zero lag, and its adjoint source.

    This is the misfit of Choi and Alkhalifah (2012).
    """
    data_norms = np.linalg.norm(data, axis=1, keepdims=True)
    is_live = data_norms > 0
    energies = (traces**2).sum(axis=1, keepdims=True)
    energies = energies + (SILENCE * energies.mean() or 1.0)
    scaled_data = data / np.where(is_live, data_norms, 1) / np.sqrt(energies)
    cosines = (scaled_data * traces).sum(axis=1, keepdims=True)
    by_energy = cosines / energies  # twice the derivative by each of `energies`, whose floor depends on all traces
    return float((is_live - cosines).sum()), (by_energy + SILENCE * by_energy.mean()) * traces - scaled_data


def envelope(traces: Array, data: Array) -> tuple[float, Array]:
    """Return half the sum of the envelopes' squared differences (Bozdag et al. 2011), and its adjoint source."""
    floor = ENVELOPE_FLOOR**2 * np.mean(data**2) + np.finfo(float).tiny
    quadrature = _hilbert(traces)
    trace_envelope = np.sqrt(traces**2 + quadrature**2 + floor)
    misfit, residual = least_squares(trace_envelope, np.sqrt(data**2 + _hilbert(data) ** 2 + floor))
    return misfit, residual / trace_envelope * traces - _hilbert(residual / trace_envelope * quadrature)


def _hilbert(traces: Array) -> Array:
    """Return the Hilbert transform in time. Its transpose is minus itself."""
    samples = traces.shape[1]
    length = padded_length(samples)
    return scipy.fft.irfft(-1j * scipy.fft.rfft(traces, length), length)[:, :samples]


MEASURES = {"l2": least_squares, "correlation": correlation, "envelope": envelope}


class MatchingFilter:
    """The one filter that best turns a shot's weighted traces into its weighted data, frequency by frequency.

    `matched` is the unweighted traces after that filter.
    """

    def __init__(self, traces: Array, data: Array, weights: Array) -> None:
        self._samples = traces.shape[1]
        self._length = padded_length(self._samples)
        self._weights = weights
        self._weighted_traces = weights * traces
        self._trace_spectra = self._spectra(traces)
        self._weighted_spectra = self._spectra(self._weighted_traces)
        self._data_spectra = self._spectra(weights * data)
        water_level = WATER_LEVEL * np.sum(self._weighted_traces**2) or 1.0
        self._power = (np.abs(self._weighted_spectra) ** 2).sum(axis=0) + water_level
        self._filter = (self._weighted_spectra.conj() * self._data_spectra).sum(axis=0) / self._power
        self.matched = self._series(self._filter * self._trace_spectra)

    def _spectra(self, traces: Array) -> Array:
        return scipy.fft.rfft(traces, self._length)

    def _series(self, spectra: Array) -> Array:
        return scipy.fft.irfft(spectra, self._length)[..., : self._samples]

    def transposed(self, by_matched: Array) -> Array:
        """Return the derivatives by the traces, given those by `matched`. The filter depends on the traces too."""
        spectra = self._spectra(by_matched)
        # The filter is a cross-spectrum over a power. These are the derivatives by the one, and minus twice the other.
        by_cross = (self._trace_spectra * spectra.conj()).sum(axis=0) / self._power
        by_power = 2 * (by_cross * self._filter).real
        through_filter = self._series(by_cross * self._data_spectra - by_power * self._weighted_spectra)
        through_filter -= WATER_LEVEL * self._series(by_power)[0] * self._weighted_traces
        return self._series(self._filter.conj() * spectra) + self._weights * through_filter


class MatchingGains:
    """The gains that give a shot's weighted traces the energy of its weighted data: one for each kind of sensor.

    Unlike a least-squares gain, these do not fall to zero or change sign where the traces are out of phase with the
    data. `kinds` has a label for each trace. `matched` is the unweighted traces times their gains.
    """

    def __init__(self, traces: Array, data: Array, weights: Array, kinds: Array) -> None:
        self._traces = traces
        self._weights = weights
        _, self._kind_numbers = np.unique(kinds, return_inverse=True)
        energies = self._sum_by_kind((weights * traces) ** 2)
        self._energies = np.where(energies > 0, energies, np.inf)
        self._gains = np.sqrt(self._sum_by_kind((weights * data) ** 2) / self._energies)
        self.matched = self._gains * traces

    def _sum_by_kind(self, samples: Array) -> Array:
        """Return for each trace, as a column, the sum over the samples of all the traces of its kind."""
        return np.bincount(self._kind_numbers, samples.sum(axis=1))[self._kind_numbers, None]

    def transposed(self, by_matched: Array) -> Array:
        """Return the derivatives by the traces, given those by `matched`. The gains depend on the traces too."""
        by_energy = self._sum_by_kind(by_matched * self._traces) / self._energies
        return self._gains * (by_matched - by_energy * self._weights**2 * self._traces)


class SourceFit(IntEnum):
    """What is fitted to each shot's data before the misfit is taken. Each includes those before it."""

    NOTHING = 0
    GAIN = 1
    FILTER = 2


@dataclass(frozen=True)
class Objective:
    """A shot's misfit and its adjoint sources, after any fit of the source."""

    measure: str | Measure = "l2"  # a name in MEASURES, or a user's function
    source_fit: SourceFit = SourceFit.NOTHING

    @classmethod
    def of(cls, misfit: Any, estimate_source: Any) -> "Objective":
        """Return the objective of a user's `misfit=` and `estimate_source=`."""
        measure = misfit if callable(misfit) else checks.choice("misfit", misfit, MEASURES)
        return cls(measure, SourceFit.FILTER if checks.flag("estimate_source", estimate_source) else SourceFit.NOTHING)

    def __call__(self, traces: Traces, data: Traces, weights: Traces, as_arrays: bool) -> tuple[float, Traces]:
        """Return the misfit over the components of `data`, and the adjoint source of each.

        With `as_arrays`, a user's function is given the one component as an array, and no dict.
        """
        components = list(data)
        all_traces = _joined(traces, components)
        all_data = _joined(data, components)
        all_weights = _joined(weights, components)

        fit: MatchingFilter | MatchingGains | None = None
        if self.source_fit is SourceFit.FILTER:
            fit = MatchingFilter(all_traces, all_data, all_weights)
        elif self.source_fit is SourceFit.GAIN:
            kinds = np.repeat([sensor_kind(name) for name in components], len(all_traces) // len(components))
            fit = MatchingGains(all_traces, all_data, all_weights, kinds)
        if fit:
            all_traces = fit.matched

        misfit, by_weighted = self._measure(
            _by_component(all_weights * all_traces, components),
            _by_component(all_weights * all_data, components),
            as_arrays,
        )
        adjoint_sources = all_weights * np.concatenate(list(by_weighted.values()))
        if fit:
            adjoint_sources = fit.transposed(adjoint_sources)
        return misfit, _by_component(adjoint_sources, components)

    def _measure(self, traces: Traces, data: Traces, as_arrays: bool) -> tuple[float, Traces]:
        if not isinstance(self.measure, str):
            return _apply_users_measure(self.measure, traces, data, as_arrays)
        misfits = []
        adjoint_sources = {}
        for name in data:
            misfit, adjoint_sources[name] = MEASURES[self.measure](traces[name], data[name])
            misfits.append(misfit)
        return sum(misfits), adjoint_sources


def _apply_users_measure(measure: Measure, traces: Traces, data: Traces, as_arrays: bool) -> tuple[float, Traces]:
    """Call a user's misfit function, and return its checked value and adjoint sources."""
    if as_arrays:
        (name,) = data
        answer = measure(traces[name], data[name])
    else:
        answer = measure(traces, data)
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise ValueError("misfit must return two things: the value, and its derivative by the simulated traces.")
    misfit, derivative = answer
    if len(data) == 1 and not isinstance(derivative, Mapping):
        derivative = dict.fromkeys(data, derivative)
    if not isinstance(derivative, Mapping) or derivative.keys() != data.keys():
        raise ValueError(f"The derivative that misfit returns must be a dict with {', '.join(data)}.")
    adjoint_sources = {name: checks.real_array("The derivative that misfit returns", derivative[name]) for name in data}
    for name, source in adjoint_sources.items():
        if source.shape != data[name].shape:
            raise ValueError(f"The derivative that misfit returns has shape {source.shape}, not {data[name].shape}.")
    return checks.finite("The value that misfit returns", misfit), adjoint_sources


def _joined(traces: Traces, components: list[str]) -> Array:
    """Return the traces of some components, one after the other, as one array of float64."""
    return np.concatenate([traces[name] for name in components], dtype=float)


def _by_component(joined: Array, components: list[str]) -> Traces:
    return dict(zip(components, np.split(joined, len(components)), strict=True))
