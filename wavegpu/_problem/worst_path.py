"""The wave that is hardest to get right in a run, and the misfit that each approximation causes it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._numerics import sbp
from wavegpu._numerics.integrators import Integrator
from wavegpu._numerics.operators.derivative import Derivative, Kind
from wavegpu._numerics.operators.remez import Target
from wavegpu._problem.spectrum import Spectrum


@dataclass(frozen=True)
class WorstPath:
    """The hardest case in a run: the slowest wave, travelling for as long as it can. Misfits are relative L2 norms."""

    spectrum: Spectrum
    speed: float  # m/s
    time: float  # seconds

    def wavenumbers(self, spacing: float) -> Array:
        """Return kh, the wavenumber times the spacing, at each frequency of the spectrum."""
        return 2 * np.pi * self.spectrum.frequency * spacing / self.speed

    def target(self, spacing: float, kind: Kind) -> Target:
        """Return the wavenumbers and the weights that a stencil is fitted to.

        A phase error matters in proportion to frequency times amplitude. Faster rock shifts the same spectrum to lower
        wavenumbers, so the weight stays level below its peak.
        """
        sensitivity = self.spectrum.frequency * self.spectrum.amplitude
        weight = np.maximum.accumulate(sensitivity[::-1])[::-1] / sensitivity.max()
        kh = self.wavenumbers(spacing)
        highest_usable = (0.75 if kind == "regular" else 0.95) * np.pi
        band = np.linspace(0, min(kh[weight > 1e-4][-1], highest_usable), 401)
        return Target(band, np.maximum(np.interp(band, kh, weight), 1e-4), partial(self._residuals, kh))

    def _residuals(self, kh: Array, derivative: Derivative) -> Array:
        """Return the errors in the wave's spectrum: along an axis, and then along a diagonal or in faster rock."""
        frequency, amplitude = self.spectrum.frequency[::4], self.spectrum.amplitude[::4]
        velocity_error = derivative.phase_velocity(np.minimum(np.outer([1, 0.7], kh[::4]), np.pi)) - 1
        return (amplitude * np.sin(np.clip(np.pi * frequency * self.time * velocity_error, -1.2, 1.2))).ravel()

    def grid_misfit(self, derivative: Derivative, spacing: float) -> float:
        """Return the misfit that the derivative's dispersion alone causes."""
        kh = self.wavenumbers(spacing)
        return self._misfit(np.where(kh < np.pi, derivative.phase_velocity(kh) - 1, 1))

    def phase_error(self, derivative: Derivative, spacing: float, frequency: Array) -> Array:
        """Return the error in radians that the derivative's dispersion has caused by the end of the path."""
        kh = np.minimum(2 * np.pi * frequency * spacing / self.speed, np.pi)
        return 2 * np.pi * frequency * self.time * (derivative.phase_velocity(kh) - 1)

    def tilt_misfit(self, pairs: Array, spacing: float, coupling: float) -> float:
        """Return the misfit from interpolating with the weights `pairs`.

        The share `coupling` of a modulus acts through that interpolation, as it does in a tilted medium.
        """
        kh = np.minimum(0.8 * self.wavenumbers(spacing), np.pi)  # it acts on oblique waves
        response = sbp.midpoint_response(pairs, kh)
        return self._misfit(0.2 * coupling * (response - 1))  # the factor is fitted to exact solutions

    def step_misfit(self, integrator: Integrator, dt: float) -> float:
        """Return the misfit that uncorrected time stepping alone causes."""
        angle = np.clip(2 * np.pi * self.spectrum.frequency * dt, 1e-9, integrator.stability_limit)
        return self._misfit(integrator.numerical_angle(angle) / angle - 1)

    def lost_amplitude(self, integrator: Integrator, dt: float) -> float:
        """Return the misfit that the integrator's numerical damping causes."""
        angle = np.minimum(2 * np.pi * self.spectrum.frequency * dt, integrator.stability_limit)
        return self._weighted_rms(1 - integrator.gain(angle) ** (self.time / dt))

    def _misfit(self, velocity_error: Array) -> float:
        """Return the misfit from a relative error of the phase velocity, which is given at each frequency."""
        phase_error = np.abs(2 * np.pi * self.spectrum.frequency * self.time * velocity_error)
        return self._weighted_rms(np.minimum(phase_error, np.sqrt(2)))  # which is the misfit of a random phase

    def _weighted_rms(self, errors: Array) -> float:
        return float(np.linalg.norm(self.spectrum.amplitude * errors) / np.linalg.norm(self.spectrum.amplitude))
