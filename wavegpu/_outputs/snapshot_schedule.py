"""Snapshots at exactly the times asked for, as weighted sums of the run's states."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._discretisation.clock import Clock
from wavegpu._problem.spectrum import Spectrum
from wavegpu._scheme.scheme import Scheme

# The error, relative to the wavelet, that a snapshot's weights may leave.
TOLERANCE = 2e-4

# The least weight of a frequency in the fit. The wavelet may be poor in frequencies that the field is rich in.
WEIGHT_FLOOR = 1e-4


class SampleWeights(NamedTuple):
    """The weights of consecutive samples of a run."""

    first_sample: int
    weights: Array


class TimeDerivative(NamedTuple):
    """One of the solver's fields if `order` is 0, and otherwise that derivative of it in time."""

    field: str
    order: int


def snapshot_weights(clock: Clock, spectrum: Spectrum, time: float, offset: float, order: int = 0) -> SampleWeights:
    """Return the weights of the few samples that add up to a field at `time`, or to its `order`-th derivative in time.

    A true frequency W rings in the run at w(W), so the weights must turn exp(i w t_n) dw into exp(i W time) dW
    across the wavelet's band. That interpolates in time and removes the time dispersion in one least-squares fit.
    The field is `offset` steps ahead of the clock.
    """
    # Both are in samples. Time dispersion makes the highest frequencies arrive earlier by `spread`.
    centre = (time - offset * clock.dt - clock.start) / clock.interval - 1
    spread = (
        time
        * (1 - clock.earliest_fraction(min(2.4 * np.pi * spectrum.top_frequency, clock.max_angular_frequency)))
        / clock.interval
    )

    true_omega = np.linspace(
        0, min(clock.max_angular_frequency, 2 * np.pi * spectrum.frequency[-1]), 200 + 4 * int(spread)
    )
    numerical_omega = clock.numerical_frequency(true_omega)
    amplitude = np.interp(true_omega / (2 * np.pi), spectrum.frequency, spectrum.amplitude)
    envelope = np.maximum.accumulate(amplitude[::-1])[::-1]
    importance = (envelope + WEIGHT_FLOOR) * (clock.passband_gain(numerical_omega) + WEIGHT_FLOOR)
    phase_shift = np.exp(1j * (true_omega - numerical_omega) * time)
    response = importance * (1j * true_omega) ** order * phase_shift / np.gradient(numerical_omega, true_omega)
    target = np.r_[response.real, response.imag]

    for radius in range(2, clock.fade_samples + 1):
        samples = np.arange(math.ceil(centre - spread) - radius, math.floor(centre) + radius + 1)
        basis = importance[:, None] * np.exp(1j * np.outer(numerical_omega, (samples - centre) * clock.interval))
        matrix = np.vstack([basis.real, basis.imag])
        weights = np.linalg.lstsq(matrix, target, rcond=1e-5)[0]
        if np.linalg.norm(matrix @ weights - target) < TOLERANCE * np.linalg.norm(target):
            break
    has_started = samples >= 0  # before that the field is zero
    if not has_started.any():
        return SampleWeights(0, np.zeros(1))
    return SampleWeights(int(samples[has_started][0]), weights[has_started])


class SnapshotSchedule:
    """When to add the solver's fields to the sums that become snapshots, and with which weights.

    A snapshot has one sum for each of `derivatives`. The solver keeps it under the key (snapshot's number, derivative).

    Attributes:
        derivatives: The fields, and their derivatives in time, that the components are made of.
        terms: For a count of samples done, and then for a field, its weight in each sum.
        complete: For a count of samples done, the numbers of the snapshots that have then had all their terms.
    """

    def __init__(self, scheme: Scheme, times: Iterable[float], components: Iterable[str]) -> None:
        self.derivatives = _time_derivatives(scheme, components)
        self.terms: dict[int, dict[str, dict[Hashable, float]]] = defaultdict(dict)
        self.complete: dict[int, list[int]] = defaultdict(list)
        for number, time in enumerate(times):
            self._add_snapshot(scheme, number, time)

    def _add_snapshot(self, scheme: Scheme, number: int, time: float) -> None:
        # Fields that are held at the same time within a step share a fit.
        fit = cache(partial(snapshot_weights, scheme.clock, scheme.discretisation.spectrum, time))
        last_stops = []
        for derivative in self.derivatives:
            first_sample, weights = fit(scheme.time_offset(derivative.field), derivative.order)
            for done, weight in enumerate(weights, first_sample + 1):
                self.terms[done].setdefault(derivative.field, {})[number, derivative] = float(weight)
            last_stops.append(first_sample + len(weights))
        self.complete[max(last_stops)].append(number)

    @property
    def most_sums(self) -> int:
        """The largest number of sums that exist at one time."""
        open_sums: set[Hashable] = set()
        most = 0
        for done in sorted(self.terms):
            open_sums.update(*self.terms[done].values())
            most = max(most, len(open_sums))
            for number in self.complete.get(done, ()):
                open_sums -= {(number, derivative) for derivative in self.derivatives}
        return most


def _time_derivatives(scheme: Scheme, components: Iterable[str]) -> list[TimeDerivative]:
    """Return what these components are made of, each once. An integral in time, such as a displacement, has no sum."""
    derivatives = []
    for component in components:
        observable = scheme.equation.observables[component]
        if observable.order >= 0:
            derivatives += [TimeDerivative(field, observable.order) for field in observable.weights]
    return list(dict.fromkeys(derivatives))
