"""The run's time axis, and the map between its frequencies and true ones."""

import math
from dataclasses import dataclass

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.wavelets import fade
from wavegpu._numerics.integrators import Integrator
from wavegpu._problem.spectrum import Spectrum

# Signals are rolled off between these angular frequencies times dt: 3.1 and 2.4 steps a period.
ROLL_OFF = (2.0, 2.6)


@dataclass(frozen=True)
class Clock:
    """Steps of `dt` from time `start`. Receivers are sampled after every `stride` steps.

    With `corrected`, time dispersion is removed (Koene et al. 2018). The integrator answers a frequency w as
    the exact equation would answer W(w), so signals are moved from W to w before the run and back after it.
    """

    integrator: Integrator
    corrected: bool
    dt: float
    start: float
    stride: int
    max_angular_frequency: float  # angular frequency above which the sources hold nothing
    fade_samples: int  # samples past the end of the record, over which traces are faded out
    fade_steepness: float  # of that fade

    @classmethod
    def make(
        cls,
        integrator: Integrator,
        corrected: bool,
        dt: float,
        onset: float,
        spectrum: Spectrum,
        precise: bool,
        every_step: bool,
    ) -> "Clock":
        max_angular_frequency = min(2 * np.pi * spectrum.band_limit, 0.99 * integrator.stability_limit / dt)
        turned = float(integrator.numerical_angle(np.array([max_angular_frequency * dt]))[0])
        stride = 1 if every_step else max(1, int(0.85 * np.pi / max(turned, max_angular_frequency * dt)))
        onset -= max(5 / spectrum.fade_start, spectrum.precursor)  # a low-passed wavelet starts before its first sample
        start = -dt * math.ceil(max(0.0, -onset) / dt - 1e-6)
        # The fade must be slow enough to push nothing past the roll-off or the samples' Nyquist frequency.
        room = min(np.pi / stride, ROLL_OFF[0]) / dt - 2 * np.pi * spectrum.top_frequency
        fade_steepness = 4.6 if precise else 2.8
        length = 3 * fade_steepness**2 / max(room, 0.5 / (stride * dt))
        return cls(
            integrator,
            corrected,
            dt,
            start,
            stride,
            max_angular_frequency,
            math.ceil(length / (stride * dt)),
            fade_steepness,
        )

    @property
    def interval(self) -> float:
        return self.stride * self.dt

    def sample_count(self, duration: float) -> int:
        """How many are needed for a record of `duration`."""
        return math.ceil((duration - self.start) / self.interval) + self.fade_samples

    def time(self, sample: Array) -> Array:
        return self.start + (sample + 1) * self.interval

    def numerical_frequency(self, true: Array) -> Array:
        """The angular frequency in the run that stands for a true one."""
        if not self.corrected:
            return true
        return self.integrator.numerical_angle(np.minimum(true * self.dt, self.integrator.stability_limit)) / self.dt

    def true_frequency(self, numerical: Array) -> Array:
        return self.integrator.true_angle(numerical * self.dt) / self.dt if self.corrected else numerical

    def passband_gain(self, numerical: Array) -> Array:
        """1 at the frequencies that the step resolves, falling smoothly to 0."""
        return fade((numerical * self.dt - ROLL_OFF[0]) / (ROLL_OFF[1] - ROLL_OFF[0]))

    def earliest_fraction(self, true: float) -> float:
        """An event at time t and at this frequency shows in the run at this fraction of t."""
        low, high = self.numerical_frequency(np.array([0.999, 1.0]) * true)
        return float(np.clip(0.001 * true / max(high - low, 1e-30), 0.3, 1))
