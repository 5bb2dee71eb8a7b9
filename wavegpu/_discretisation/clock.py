"""The run's time axis, and the map between its frequencies and true ones."""

import math
from dataclasses import dataclass

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.wavelets import fade
from wavegpu._numerics.integrators import Integrator
from wavegpu._problem.spectrum import Spectrum

# Signals are rolled off between these angular frequencies times dt: 3.1 and 2.4 steps a period.
ROLL_OFF_START, ROLL_OFF_END = 2.0, 2.6


@dataclass(frozen=True)
class Clock:
    """Time steps of `dt` from the time `start`, in seconds. Receivers are sampled after every `stride` steps.

    With `corrected`, time dispersion is removed (Koene et al. 2018). The integrator answers a frequency w as
    the exact equation would answer W(w), so signals are moved from W to w before the run and back after it.
    Here w is called the numerical frequency, and W the true one. Both are angular.
    """

    integrator: Integrator
    corrected: bool
    dt: float
    start: float
    stride: int
    max_angular_frequency: float  # above which the sources hold nothing
    fade_samples: int  # past the end of the record, over which traces are faded out
    fade_steepness: float

    @classmethod
    def make(
        cls,
        integrator: Integrator,
        dt: float,
        onset: float,
        spectrum: Spectrum,
        *,
        corrected: bool,
        double_precision: bool,
        samples_every_step: bool,
    ) -> "Clock":
        """Return the clock for wavelets with this spectrum, the first of which starts at the time `onset`."""
        max_angular_frequency = min(2 * np.pi * spectrum.band_limit, 0.99 * integrator.stability_limit / dt)
        true_angle = max_angular_frequency * dt
        numerical_angle = float(integrator.numerical_angle(np.array([true_angle]))[0])
        stride = 1 if samples_every_step else max(1, int(0.85 * np.pi / max(numerical_angle, true_angle)))

        # A low-passed wavelet starts before its first sample.
        onset -= max(5 / spectrum.fade_start, spectrum.precursor)
        start = -dt * math.ceil(max(0.0, -onset) / dt - 1e-6)

        # The fade must be slow enough to push nothing past the roll-off or the samples' Nyquist frequency.
        spare_bandwidth = min(np.pi / stride, ROLL_OFF_START) / dt - 2 * np.pi * spectrum.top_frequency
        fade_steepness = 4.6 if double_precision else 2.8
        fade_seconds = 3 * fade_steepness**2 / max(spare_bandwidth, 0.5 / (stride * dt))
        fade_samples = math.ceil(fade_seconds / (stride * dt))
        return cls(integrator, corrected, dt, start, stride, max_angular_frequency, fade_samples, fade_steepness)

    @property
    def interval(self) -> float:
        """The seconds between two of the solver's samples."""
        return self.stride * self.dt

    def sample_count(self, duration: float) -> int:
        """Return how many samples the solver has to take for a record of this duration."""
        return math.ceil((duration - self.start) / self.interval) + self.fade_samples

    def time(self, sample: Array) -> Array:
        """Return the times at which the samples with these indices are taken."""
        return self.start + (sample + 1) * self.interval

    def numerical_frequency(self, true: Array) -> Array:
        """Return the angular frequencies in the run that stand for true ones."""
        if not self.corrected:
            return true
        return self.integrator.numerical_angle(np.minimum(true * self.dt, self.integrator.stability_limit)) / self.dt

    def true_frequency(self, numerical: Array) -> Array:
        """Return the true angular frequencies that those in the run stand for."""
        return self.integrator.true_angle(numerical * self.dt) / self.dt if self.corrected else numerical

    def passband_gain(self, numerical: Array) -> Array:
        """Return a gain that is 1 at the numerical frequencies that the step resolves, and falls smoothly to 0."""
        return fade((numerical * self.dt - ROLL_OFF_START) / (ROLL_OFF_END - ROLL_OFF_START))

    def earliest_fraction(self, true: float) -> float:
        """Return the fraction of its true time at which an event of this true angular frequency shows in the run."""
        low, high = self.numerical_frequency(np.array([0.999, 1.0]) * true)
        return float(np.clip(0.001 * true / max(high - low, 1e-30), 0.3, 1))
