"""Snapshots at exactly the times asked for, as weighted sums of the run's own states."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._discretisation.clock import Clock
from wavegpu._problem.spectrum import Spectrum
from wavegpu._scheme.scheme import Scheme

# The error, relative to the wavelet, that a snapshot's weights may leave.
TOLERANCE = 2e-4


def snapshot_weights(clock: Clock, spectrum: Spectrum, time: float, offset: float, order: int = 0) -> tuple[int, Array]:
    """The first sample and the weights of the few that add up to the field at `time`.

    A true frequency W rings in the run at w(W), so the weights must turn exp(i w t_n) dw into exp(i W time) dW
    across the wavelet's band. That interpolates in time and removes the time dispersion in one least-squares fit.
    The field is `offset` steps ahead of the clock. With an `order` of 1, the sum is its derivative.
    """
    centre = (time - offset * clock.dt - clock.start) / clock.interval - 1
    spread = (
        time
        * (1 - clock.earliest_fraction(min(2.4 * np.pi * spectrum.top_frequency, clock.max_angular_frequency)))
        / clock.interval
    )
    true = np.linspace(0, min(clock.max_angular_frequency, 2 * np.pi * spectrum.frequency[-1]), 200 + 4 * int(spread))
    numerical = clock.numerical_frequency(true)
    # The floor looks after frequencies that the wavelet is poor in but the field may be rich in.
    amplitude = np.interp(true / (2 * np.pi), spectrum.frequency, spectrum.amplitude)
    weight = (np.maximum.accumulate(amplitude[::-1])[::-1] + 1e-4) * (clock.passband_gain(numerical) + 1e-4)
    wanted = weight * (1j * true) ** order * np.exp(1j * (true - numerical) * time) / np.gradient(numerical, true)

    for reach in range(2, clock.fade_samples + 1):
        samples = np.arange(math.ceil(centre - spread) - reach, math.floor(centre) + reach + 1)
        basis = weight[:, None] * np.exp(1j * np.outer(numerical, (samples - centre) * clock.interval))
        matrix, target = np.vstack([basis.real, basis.imag]), np.r_[wanted.real, wanted.imag]
        weights = np.linalg.lstsq(matrix, target, rcond=1e-5)[0]
        if np.linalg.norm(matrix @ weights - target) < TOLERANCE * np.linalg.norm(target):
            break
    started = samples >= 0  # before that the field is zero
    return (int(samples[started][0]), weights[started]) if started.any() else (0, np.zeros(1))


class SnapshotSchedule:
    """What to add to each sum, and which snapshots are then complete, by the samples done. A sum is (number, part)."""

    def __init__(self, scheme: Scheme, times: Iterable[float], components: Iterable[str]) -> None:
        readings = [own for name in components if (own := scheme.equation.observables[name]).order >= 0]
        self.parts = list(dict.fromkeys((field, reading.order) for reading in readings for field in reading.weights))
        self.terms: dict[int, dict[str, dict[Hashable, float]]] = defaultdict(dict)
        self.complete: dict[int, list[int]] = defaultdict(list)
        kinds = {part: (scheme.time_offset(part[0]), part[1]) for part in self.parts}
        for number, time in enumerate(times):
            fits = {
                kind: snapshot_weights(scheme.clock, scheme.discretisation.spectrum, time, *kind)
                for kind in set(kinds.values())
            }
            for part, kind in kinds.items():
                first, weights = fits[kind]
                for done, weight in enumerate(weights, first + 1):
                    self.terms[done].setdefault(part[0], {})[number, part] = float(weight)
            self.complete[max(first + len(weights) for first, weights in fits.values())].append(number)

    @property
    def most_sums(self) -> int:
        """That exist at one time."""
        held, most = set[Hashable](), 0
        for done in sorted(self.terms):
            most = max(most, len(held := held.union(*self.terms[done].values())))
            held -= {(number, part) for number in self.complete.get(done, ()) for part in self.parts}
        return most
