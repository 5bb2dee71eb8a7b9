"""Snapshots at exactly the times asked for, as weighted sums of the run's own states."""

import math

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._planning.clock import Clock
from wavegpu._planning.spectrum import Spectrum

# The error, relative to the wavelet, that a snapshot's weights may leave.
TOLERANCE = 2e-4


def snapshot_weights(clock: Clock, spectrum: Spectrum, time: float, offset: float) -> tuple[int, Array]:
    """The first sample and the weights of the few that add up to the field at `time`.

    A true frequency W rings in the run at w(W), so the weights must turn exp(i w t_n) dw into exp(i W time) dW
    across the wavelet's band. That interpolates in time and removes the time dispersion in one least-squares fit.
    The field is `offset` steps ahead of the clock.
    """
    centre = (time - offset * clock.dt - clock.start) / clock.interval - 1
    spread = time * (1 - clock.earliest(min(2.4 * np.pi * spectrum.top, clock.highest))) / clock.interval
    true = np.linspace(0, min(clock.highest, 2 * np.pi * spectrum.frequency[-1]), 200 + 4 * int(spread))
    numerical = clock.numerical(true)
    # The floor looks after frequencies that the wavelet is poor in but the field may be rich in.
    amplitude = np.interp(true / (2 * np.pi), spectrum.frequency, spectrum.amplitude)
    weight = (np.maximum.accumulate(amplitude[::-1])[::-1] + 1e-4) * (clock.passed(numerical) + 1e-4)
    wanted = weight * np.exp(1j * (true - numerical) * time) / np.gradient(numerical, true)

    for reach in range(2, clock.tail + 1):
        samples = np.arange(math.ceil(centre - spread) - reach, math.floor(centre) + reach + 1)
        basis = weight[:, None] * np.exp(1j * np.outer(numerical, (samples - centre) * clock.interval))
        matrix, target = np.vstack([basis.real, basis.imag]), np.r_[wanted.real, wanted.imag]
        weights = np.linalg.lstsq(matrix, target, rcond=1e-5)[0]
        if np.linalg.norm(matrix @ weights - target) < TOLERANCE * np.linalg.norm(target):
            break
    started = samples >= 0  # before that the field is zero
    return (int(samples[started][0]), weights[started]) if started.any() else (0, np.zeros(1))
