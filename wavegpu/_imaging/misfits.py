"""Measures of the difference between a shot's traces and its data. Each gives its value and its derivative."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
import scipy.fft

from wavegpu._basics import checks
from wavegpu._basics.types import Array

Traces = dict[str, Array]
Measure = Callable[[Any, Any], tuple[Any, Any]]

SILENCE = 1e-10  # of a shot's mean energy in a trace. Below it a trace is rounding, and is not scaled up
ROUNDING = 1e-3  # of the data's rms. An envelope is rounded off below it, so that it has a derivative everywhere
WATER_LEVEL = 1e-4  # of the traces' mean power, which a matching filter's divisor gains


def sensor_kind(component: str) -> str:
    """The same for components that have the same unit and sensor, such as "vx" and "vz"."""
    return component[0]


def least_squares(traces: Array, data: Array) -> tuple[float, Array]:
    residual = traces - data
    return 0.5 * float(np.vdot(residual, residual)), residual


def correlation(traces: Array, data: Array) -> tuple[float, Array]:
    """For each live trace, 1 less its normalised correlation at zero lag (Choi and Alkhalifah 2012)."""
    energies, sizes = (traces**2).sum(axis=1, keepdims=True), np.linalg.norm(data, axis=1, keepdims=True)
    energies = energies + (SILENCE * energies.mean() or 1.0)
    units = data / np.where(sizes > 0, sizes, 1) / np.sqrt(energies)
    cosines = (units * traces).sum(axis=1, keepdims=True)
    pulls = cosines / energies
    return float(((sizes > 0) - cosines).sum()), (pulls + SILENCE * pulls.mean()) * traces - units


def envelope(traces: Array, data: Array) -> tuple[float, Array]:
    """Least squares between the envelopes (Bozdag et al. 2011)."""
    floor, turned = ROUNDING**2 * np.mean(data**2) + np.finfo(float).tiny, _hilbert(traces)
    ours = np.sqrt(traces**2 + turned**2 + floor)
    value, residual = least_squares(ours, np.sqrt(data**2 + _hilbert(data) ** 2 + floor))
    return value, residual / ours * traces - _hilbert(residual / ours * turned)


def _hilbert(traces: Array) -> Array:
    """Its transpose is minus itself."""
    length = padded_length(traces.shape[1])
    return scipy.fft.irfft(-1j * scipy.fft.rfft(traces, length), length)[:, : traces.shape[1]]


def padded_length(count: int) -> int:
    """A length at which a filter does not wrap around."""
    return int(scipy.fft.next_fast_len(2 * count, real=True))


MEASURES = {"l2": least_squares, "correlation": correlation, "envelope": envelope}


class Matching:
    """The one filter that best turns a shot's weighted traces into its weighted data, frequency by frequency."""

    def __init__(self, traces: Array, data: Array, weights: Array) -> None:
        self.count, self.length, self.weights, self.weighted = (
            traces.shape[1],
            padded_length(traces.shape[1]),
            weights,
            weights * traces,
        )
        self.whole, self.ours, self.theirs = map(self._spectra, (traces, self.weighted, weights * data))
        self.power = (np.abs(self.ours) ** 2).sum(axis=0) + (WATER_LEVEL * np.sum(self.weighted**2) or 1.0)
        self.filter = (self.ours.conj() * self.theirs).sum(axis=0) / self.power
        self.matched = self._series(self.filter * self.whole)

    def _spectra(self, traces: Array) -> Array:
        return scipy.fft.rfft(traces, self.length)

    def _series(self, spectra: Array) -> Array:
        return scipy.fft.irfft(spectra, self.length)[..., : self.count]

    def transposed(self, slopes: Array) -> Array:
        """From the derivatives by the matched traces to those by the traces, which the filter depends on too."""
        spectra = self._spectra(slopes)
        by_filter = (self.whole * spectra.conj()).sum(axis=0) / self.power
        by_power = 2 * (by_filter * self.filter).real
        through = self._series(by_filter * self.theirs - by_power * self.ours)
        through -= WATER_LEVEL * self._series(by_power)[0] * self.weighted
        return self._series(self.filter.conj() * spectra) + self.weights * through


class Scaling:
    """The gains that give a shot's weighted traces the energy of its weighted data: one for each kind of component.

    Unlike a least-squares gain, these do not fall to zero or change sign where the traces are out of phase with the
    data. `kinds` has a label for each trace, and the other arrays are (trace, time).
    """

    def __init__(self, traces: Array, data: Array, weights: Array, kinds: Array) -> None:
        self.traces, self.weights, self.groups = traces, weights, np.unique(kinds, return_inverse=True)[1]
        energies = self._totals((weights * traces) ** 2)
        self.energies = np.where(energies > 0, energies, np.inf)
        self.gains = np.sqrt(self._totals((weights * data) ** 2) / self.energies)
        self.matched = self.gains * traces

    def _totals(self, values: Array) -> Array:
        """For each trace, as a column, the sum over all the traces of its kind."""
        return np.bincount(self.groups, values.sum(axis=1))[self.groups, None]

    def transposed(self, slopes: Array) -> Array:
        """From the derivatives by the scaled traces to those by the traces, which the gains depend on too."""
        by_energy = self._totals(slopes * self.traces) / self.energies
        return self.gains * (slopes - by_energy * self.weights**2 * self.traces)


class SourceFit(IntEnum):
    """What is fitted to each shot's data before the misfit is taken. Each includes those before it."""

    NOTHING = 0
    GAIN = 1
    FILTER = 2


@dataclass(frozen=True)
class Objective:
    """A shot's misfit and its derivative by the simulated traces, after any fit of the source."""

    measure: str | Measure = "l2"
    source_fit: SourceFit = SourceFit.NOTHING

    @classmethod
    def of(cls, misfit: Any, estimate_source: Any) -> "Objective":
        measure = misfit if callable(misfit) else checks.choice("misfit", misfit, MEASURES)
        return cls(measure, SourceFit.FILTER if checks.flag("estimate_source", estimate_source) else SourceFit.NOTHING)

    def __call__(self, traces: Traces, data: Traces, weights: Traces, bare: bool) -> tuple[float, Traces]:
        """Over the components of `data`. If they are `bare`, the user gave the one as an array."""
        ours, theirs, weight = (np.concatenate([own[c] for c in data], dtype=float) for own in (traces, data, weights))
        matching: Matching | Scaling | None = None
        if self.source_fit is SourceFit.FILTER:
            matching = Matching(ours, theirs, weight)
        elif self.source_fit is SourceFit.GAIN:
            matching = Scaling(ours, theirs, weight, np.repeat([*map(sensor_kind, data)], len(ours) // len(data)))
        ours = matching.matched if matching else ours
        value, slopes = self._measured(_split(weight * ours, data), _split(weight * theirs, data), bare)
        whole = weight * np.concatenate(list(slopes.values()))
        return value, _split(matching.transposed(whole) if matching else whole, data)

    def _measured(self, traces: Traces, data: Traces, bare: bool) -> tuple[float, Traces]:
        if isinstance(self.measure, str):
            found = {name: MEASURES[self.measure](traces[name], data[name]) for name in data}
            return sum(value for value, _ in found.values()), {name: slope for name, (_, slope) in found.items()}
        answer = self.measure(*(next(iter(own.values())) if bare else own for own in (traces, data)))
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise ValueError("misfit must return two things: the value, and its derivative by the simulated traces.")
        given = answer[1] if isinstance(answer[1], Mapping) else dict.fromkeys(data, answer[1])
        if given.keys() != data.keys() or (len(data) > 1 and given is not answer[1]):
            raise ValueError(f"The derivative that misfit returns must be a dict with {', '.join(data)}.")
        slopes = {name: checks.real_array("The derivative that misfit returns", given[name]) for name in data}
        for name, slope in slopes.items():
            if slope.shape != data[name].shape:
                raise ValueError(f"The derivative that misfit returns has shape {slope.shape}, not {data[name].shape}.")
        return checks.finite("The value that misfit returns", answer[0]), slopes


def _split(whole: Array, like: Traces) -> Traces:
    return dict(zip(like, np.split(whole, len(like)), strict=True))
