"""Damping profiles along one axis, for the PML and the sponges. Rates are in 1/s."""

from dataclasses import dataclass

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import PML, Cerjan, Sponge
from wavegpu._numerics.grid import Axis
from wavegpu._numerics.operators.derivative import WAVENUMBERS, Derivative, pair_responses

# The scalar PML takes its extra first derivatives with this many pairs (kPmlRadius in the kernels).
PML_RADIUS = 2

# Elastic layers guide waves whose energy and phase travel opposite ways, and a PML amplifies those. Where layers
# enter one, its outer part therefore holds a sponge, and its alpha is raised. Both are shares of the peak sigma.
GUIDED_DAMPING, GUIDED_SHIFT = 0.1, 0.004


@dataclass(frozen=True)
class Profiles:
    """The absorbers at the two ends of an axis."""

    axis: Axis
    speeds: tuple[float, float]  # the fastest wave at each end
    frequency: float  # the wavelet's peak
    dt: float
    max_damping: float  # the largest PML rate times dt that the integrator carries
    guided: tuple[bool, bool]  # whether layers of a solid run into each end
    inset: float = 0.0  # cells between the model and the start of a PML

    def _depths(self, half: bool) -> tuple[Array, Array]:
        """How many cells each sample lies beyond the low and the high end of the model."""
        index = np.arange(self.axis.size) + half / 2
        low, high = self.axis.padding
        return low - index, index - (self.axis.size - 1 - high)

    def pml(self, half: bool) -> tuple[Array, Array]:
        """sigma and alpha of the stretch s = 1 + sigma / (alpha + i omega)."""
        sigma, alpha = np.zeros((2, self.axis.size))
        for high in (False, True):
            x, rate = self._layer(high, half)
            sigma += rate
            # Without alpha, a static field in the layer would be free to drift.
            shift = np.pi * self.frequency / 2
            if self.guided[high]:
                shift = max(4 * shift, GUIDED_SHIFT * rate.max())
            alpha += np.where(x > 0, shift * (1 - 0.9 * x), 0)
        return sigma, alpha

    def _layer(self, high: bool, half: bool) -> tuple[Array, Array]:
        """How far through one end's PML each sample is, and its sigma."""
        end, depth = self.axis.ends[high], self._depths(half)[high]
        if not isinstance(end, PML):
            return 0 * depth, 0 * depth
        inset = self.inset if end.width >= 8 else 0
        x = np.clip((depth - inset) / (end.width - inset), 0, 1)
        # Far stronger than normal incidence needs: a wave at angle a returns as R^cos(a).
        peak = 6 * min(1, end.width / 16) ** 0.5 * self.speeds[high] / self.axis.spacing
        return x, min(peak, self.max_damping / self.dt) * x**3

    def sponge(self, half: bool) -> Array:
        """The rate gamma at which every field decays."""
        gamma = np.zeros(self.axis.size)
        for high in (False, True):
            x, sigma = self._layer(high, half)
            gamma += self.guided[high] * GUIDED_DAMPING * sigma * x**3
        for end, speed, depth in zip(self.axis.ends, self.speeds, self._depths(half), strict=True):
            if isinstance(end, Sponge | Cerjan):
                x = np.clip(depth / end.width, 0, 1)
                if isinstance(end, Sponge):  # U / cosh^2, lowered to start from zero
                    shape = 1 / np.cosh(2.2 * (1 - x)) ** 2 - 1 / np.cosh(2.2) ** 2
                    area = np.tanh(2.2) / 2.2 - 1 / np.cosh(2.2) ** 2
                else:  # the taper exp(-(a n)^2) at every step
                    shape, area = x**2, 1 / 3
                # The strength makes a wave that crosses the layer twice lose a factor exp(-5.5).
                gamma += 2.75 * speed / (area * end.width * self.axis.spacing) * shape
        return gamma


def memory_weights(sigma: Array, alpha: Array, step: float, centred: bool) -> Array:
    """One stage of m' = -(sigma + alpha) m - sigma d, after which d + m is the stretched derivative.

    Returns (a, b, c, e) such that middle = a m + b d, and the new m = its base + c middle + e d. When the
    stage is `centred` this is the trapezoidal rule, which leaves the stability limit where it was.
    """
    implicit = step / 2 if centred else 0.0
    a = (sigma != 0) / (1 + implicit * (sigma + alpha))
    return np.array([a, -a * implicit * sigma, -step * (sigma + alpha), -step * sigma])


def pml_derivative(second: Derivative) -> Derivative:
    """A short staggered first derivative whose square stays below `second` at every wavenumber.

    The scalar PML splits d/dx (1/s) d/dx into the operator's own second derivative and a correction made
    with this one. Were its square larger anywhere, the layer would slowly grow.
    """
    responses = pair_responses("staggered", PML_RADIUS, WAVENUMBERS)
    outer = np.linspace(0, -1.5 / 24, 13)  # from second order to beyond fourth
    pairs = np.array([1 - 3 * outer, outer])
    velocity = responses @ pairs
    scale = (1 - 1e-6) * (second.phase_velocity(WAVENUMBERS)[:, None] / velocity).min(axis=0)
    best = np.argmax(scale * velocity[: len(WAVENUMBERS) // 4].mean(axis=0))
    return Derivative._from_pairs("staggered", scale[best] * pairs[:, best])
