"""Damping profiles along one axis, for the CPML, the sponges and the super-grid layer. Rates are in 1/s."""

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

_THINNEST_INSET_PML = 8  # cells. A thinner PML has none to spare between the model and the start of its damping
_SPONGE_DECAY = 2.75  # a wave that crosses a sponge loses a factor exp(-2.75), and as much again on its way back
_SPONGE_STEEPNESS = 2.2  # the argument of 1 / cosh^2 at the inner edge of a `Sponge`


@dataclass(frozen=True)
class PmlLimits:
    """The limits that the integrator and the operator set on a PML. Its profile and its predicted echo follow them."""

    rate: float  # the largest sigma with which the integrator is stable, in 1/s
    inset: int  # the cells between the model and the start of the damping
    idle: int  # the outermost cells, in which the PML cannot act

    def width(self, end: PML) -> int:
        """Return the depth in the PML, in cells, at which sigma peaks."""
        return max(end._cells - self.idle, 1)

    def start(self, end: PML) -> int:
        """Return the depth in the PML, in cells, from which sigma rises."""
        return self.inset if end._cells >= _THINNEST_INSET_PML else 0

    def peak(self, end: PML, speed: float) -> float:
        """Return the largest sigma, in 1/s, for a wave whose `speed` is in cells a second.

        It is far more than normal incidence needs: a wave at angle a returns as R^cos(a).
        """
        return min(6 * min(1, self.width(end) / 16) ** 0.5 * speed, self.rate)


def sponge_rate(kind: Absorber, share: Array) -> Array:
    """Return a sponge's rate of decay at each `share` of its thickness, in units of the speed over that thickness."""
    if isinstance(kind, Sponge):  # U / cosh^2, lowered to start from zero
        at_inner_edge = 1 / np.cosh(_SPONGE_STEEPNESS) ** 2
        profile = 1 / np.cosh(_SPONGE_STEEPNESS * (1 - share)) ** 2 - at_inner_edge
        mean_of_profile = np.tanh(_SPONGE_STEEPNESS) / _SPONGE_STEEPNESS - at_inner_edge
        return _SPONGE_DECAY * profile / mean_of_profile
    return _SPONGE_DECAY * 3 * share**2  # Cerjan's taper exp(-(a n)^2) at every step


@dataclass(frozen=True)
class AbsorberProfiles:
    """The profiles of the absorbers at the two ends of an axis."""

    axis: Axis
    speeds: tuple[float, float]  # of the fastest wave at each end, in m/s
    shift: float  # the CPML's frequency shift alpha, in 1/s
    limits: PmlLimits

    def _ends(self, index: Array) -> Iterator[tuple[Side, float, Array]]:
        """Yield each end of the axis, its speed in cells a second, and how many cells deep in it each index lies.

        All tiers have one PML or sponge, which is counted in the cells of the coarsest.
        """
        for high, end, speed, depth in zip((0, 1), self.axis.ends, self.speeds, self.axis.depths(index), strict=True):
            counted = self.axis if isinstance(end, SuperGrid) else self.axis.coarsest or self.axis
            cells = depth * (self.axis.spacing / counted.spacing)
            yield counted.ends[high], speed / counted.spacing_at(bool(high)), cells

    def pml(self, half: bool) -> tuple[Array, Array]:
        """Return sigma and alpha of the stretch s = 1 + sigma / (alpha + i omega), on the nodes or between them.

        Sigma rises as the cube of the depth.
        """
        sigma = np.zeros(self.axis.size)
        for end, speed, depth in self._ends(self.axis.sample_indices(half)):
            if isinstance(end, PML):
                start = self.limits.start(end)
                share = np.clip((depth - start) / (self.limits.width(end) - start), 0, 1)
                sigma += self.limits.peak(end, speed) * share**3
        return sigma, self.shift * (sigma > 0)

    def sponge(self, half: bool) -> Array:
        """Return the rate gamma at which the sponges damp every field, on the nodes or between them."""
        gamma = np.zeros(self.axis.size)
        for end, speed, depth in self._ends(self.axis.sample_indices(half)):
            if isinstance(end, Sponge | Cerjan):
                gamma += speed / end._cells * sponge_rate(end, np.clip(depth / end._cells, 0, 1))
        return gamma

    def dissipation(self, index: Array) -> Array:
        """Return the rate at which the super-grid layers damp the grid's shortest wave, at each index."""
        rates = np.zeros(len(index))
        for end, speed, depth in self._ends(index):
            if isinstance(end, SuperGrid):
                rates += speed * end.rate(depth)
        return rates


def memory_weights(sigma: Array, alpha: Array, step: float, centred: bool) -> Array:
    """Return the weights of the CPML memory update over `step` seconds, as (4, index).

    The memory m of a derivative d obeys m' = -(sigma + alpha) m - sigma d, and d + m is the stretched derivative. The
    weights are (a, b, c, e), such that middle = a m + b d, and the new m = its base + c middle + e d. When the stage is
    `centred` this is the trapezoidal rule, which leaves the stability limit where it was.
    """
    implicit = step / 2 if centred else 0.0
    a = (sigma != 0) / (1 + implicit * (sigma + alpha))
    return np.array([a, -a * implicit * sigma, -step * (sigma + alpha), -step * sigma])


def pml_derivative(second: Derivative) -> Derivative:
    """Return a short staggered first derivative whose square stays below the derivative `second` at every wavenumber.

    The scalar PML splits d/dx (1/s) d/dx into the operator's own second derivative and a correction made with this one.
    Were its square larger anywhere, the layer would slowly grow.
    """
    outer_weights = np.linspace(0, -1.5 / 24, 13)  # the candidates, from second order to beyond fourth
    pairs = np.array([1 - 3 * outer_weights, outer_weights])
    velocities = pair_responses("staggered", PML_RADIUS, WAVENUMBERS) @ pairs  # (wavenumber, candidate)
    scales = (1 - 1e-6) * (second.phase_velocity(WAVENUMBERS)[:, None] / velocities).min(axis=0)
    long_wave_velocities = velocities[: len(WAVENUMBERS) // 4].mean(axis=0)
    best = np.argmax(scales * long_wave_velocities)
    return Derivative._from_pairs("staggered", scales[best] * pairs[:, best])
