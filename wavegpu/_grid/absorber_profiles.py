"""Damping profiles along one axis, for the PML, the sponges and the stable layer. Rates are in 1/s."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import PML, Absorber, Cerjan, Side, Sponge
from wavegpu._grid.axis import Axis
from wavegpu._grid.super_grid import SuperGrid
from wavegpu._numerics.operators.derivative import WAVENUMBERS, Derivative, pair_responses

# The scalar PML takes its extra first derivatives with this many pairs (kPmlRadius in the kernels).
PML_RADIUS = 2


@dataclass(frozen=True)
class PmlLimits:
    """What the integrator and the operator leave of a PML. Its profile and its predicted echo both follow from this."""

    rate: float  # the largest sigma that the integrator carries
    inset: int  # cells between the model and its start
    idle: int  # the outermost cells, in which it cannot act

    def width(self, end: PML) -> int:
        """The depth at which sigma peaks."""
        return max(end._cells - self.idle, 1)

    def start(self, end: PML) -> int:
        """The depth from which it rises. A thin layer has no cells to spare."""
        return self.inset if end._cells >= 8 else 0

    def peak(self, end: PML, speed: float) -> float:
        """Of sigma, which rises as the cube of the depth. The speed is in cells a second.

        It is far more than normal incidence needs: a wave at angle a returns as R^cos(a).
        """
        return min(6 * min(1, self.width(end) / 16) ** 0.5 * speed, self.rate)


def sponge_rate(kind: Absorber, share: Array) -> Array:
    """In units of the speed over the layer's thickness. A wave that crosses it twice loses a factor exp(-5.5)."""
    if isinstance(kind, Sponge):  # U / cosh^2, lowered to start from zero
        shape = 1 / np.cosh(2.2 * (1 - share)) ** 2 - 1 / np.cosh(2.2) ** 2
        return 2.75 * shape / (np.tanh(2.2) / 2.2 - 1 / np.cosh(2.2) ** 2)
    return 2.75 * 3 * share**2  # the taper exp(-(a n)^2) at every step


@dataclass(frozen=True)
class Profiles:
    """The absorbers at the two ends of an axis."""

    axis: Axis
    speeds: tuple[float, float]  # the fastest wave at each end
    shift: float  # the PML's alpha
    limits: PmlLimits

    def _ends(self, index: Array) -> Iterator[tuple[Side, float, Array]]:
        """With the speed in cells a second."""
        speeds = (speed / self.axis.spacing_at(bool(high)) for high, speed in enumerate(self.speeds))
        return zip(self.axis.ends, speeds, self.axis.depths(index), strict=True)

    def pml(self, half: bool) -> tuple[Array, Array]:
        """sigma and alpha of the stretch s = 1 + sigma / (alpha + i omega)."""
        sigma = np.zeros(self.axis.size)
        for end, speed, depth in self._ends(np.arange(self.axis.size) + half / 2):
            if isinstance(end, PML):
                start = self.limits.start(end)
                share = np.clip((depth - start) / (self.limits.width(end) - start), 0, 1)
                sigma += self.limits.peak(end, speed) * share**3
        return sigma, self.shift * (sigma > 0)

    def sponge(self, half: bool) -> Array:
        """The rate gamma at which every field decays."""
        gamma = np.zeros(self.axis.size)
        for end, speed, depth in self._ends(np.arange(self.axis.size) + half / 2):
            if isinstance(end, Sponge | Cerjan):
                gamma += speed / end._cells * sponge_rate(end, np.clip(depth / end._cells, 0, 1))
        return gamma

    def dissipation(self, index: Array) -> Array:
        """The rate at which the stable layers damp the grid's shortest wave."""
        rates = np.zeros(len(index))
        for end, speed, depth in self._ends(index):
            if isinstance(end, SuperGrid):
                rates += speed * end.rate(depth)
        return rates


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
