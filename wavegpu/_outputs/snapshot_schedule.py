"""Snapshots at exactly the times asked for, as weighted sums of the run's states."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg

from wavegpu._basics.types import Array
from wavegpu._discretisation.clock import Clock
from wavegpu._problem.spectrum import Spectrum
from wavegpu._scheme.scheme import Scheme

# The error, relative to the wavelet, that a snapshot's weights may leave.
TOLERANCE = 2e-4

# The least weight of a frequency in the fit. The wavelet may be poor in frequencies that the field is rich in.
WEIGHT_FLOOR = 1e-4
DAMPING = 1e-10  # of the fit, which keeps the weights small where the band leaves them undecided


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

    # The fit is made on evenly spaced numerical frequencies. Its normal equations then have a Toeplitz matrix.
    length = scipy.fft.next_fast_len(512 + 8 * (int(spread) + 2 * clock.fade_samples))
    highest = clock.numerical_frequency(
        np.array([min(clock.max_angular_frequency, 2 * np.pi * spectrum.frequency[-1])])
    )
    numerical_omega = np.arange(0, highest[0], 2 * np.pi / (length * clock.interval))[: length // 2]
    true_omega = clock.true_frequency(numerical_omega)
    amplitude = np.interp(true_omega / (2 * np.pi), spectrum.frequency, spectrum.amplitude)
    envelope = np.maximum.accumulate(amplitude[::-1])[::-1]
    importance = (envelope + WEIGHT_FLOOR) * (clock.passband_gain(numerical_omega) + WEIGHT_FLOOR)
    nearest = math.floor(centre)
    delay = np.exp(
        1j * (true_omega - numerical_omega) * time + 1j * numerical_omega * (centre - nearest) * clock.interval
    )
    response = (1j * true_omega) ** order * delay * np.gradient(true_omega, numerical_omega)
    correlation, projection = (scipy.fft.fft(importance**2 * values, length).real for values in (1, response))
    correlation[0] *= 1 + DAMPING

    for radius in np.unique([*range(2, clock.fade_samples, 1 + int(spread) // 16), clock.fade_samples]):
        offsets = np.arange(math.ceil(centre - spread) - nearest - radius, radius + 1)
        weights = scipy.linalg.solve_toeplitz(correlation[: len(offsets)], projection[offsets])
        series = np.bincount(offsets % length, weights, length)
        error = scipy.fft.rfft(series)[: len(response)].conj() - response
        if np.linalg.norm(importance * error) < TOLERANCE * np.linalg.norm(importance * response):
            break
    samples = nearest + offsets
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
