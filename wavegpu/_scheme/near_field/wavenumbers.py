"""Integrals over the horizontal wavenumber, as weights on responses that are tabulated against its length.

The exact field is an integral over all wavenumbers, in polar coordinates. The grid's is a sum over those that it
holds, in which the derivatives' responses stand for the wavenumber and the points' stencils filter it. Long waves
would make that sum reach far. They see neither the stencils nor the derivatives, so they join the polar integral.

Lengths are in units of the largest horizontal spacing.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import erfc, jv

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import PML
from wavegpu._grid.axis import Axis
from wavegpu._grid.stencils import Stencils
from wavegpu._numerics.mirrors import ZERO, Symmetry
from wavegpu._numerics.operators.derivative import Derivative
from wavegpu._numerics.sinc import Sinc

TABLE = 0.3 * 1.25 ** np.arange(46)  # the wavenumbers at which responses are computed
DEPTH = 20.0  # from a source to the ends of its column, whose echo is then lost at the first of those
PERIOD = 36.0  # of the source in the grid's sum
LONG_WAVES = (0.7, 0.2)  # the middle and the width of the step between the sum and the polar integral
TAPER = (30.0, 8.0)  # the same for the end of that integral, times the distance. It blurs only the source's own place

_STEPS = 0.05 * (np.arange(180) + 0.5)
RADII, RADIAL_STEPS = 2 * np.sinh(_STEPS), 0.1 * np.cosh(_STEPS)  # the polar integral's wavenumbers
HARMONICS = 3  # the highest by azimuth: two of a moment tensor's and one of a receiver's

Pattern = Callable[[Array, Array], Array]  # a factor, from the cosine and the sine of the wavenumber's azimuth


def _step_down(x: Array, middle: float, width: float) -> Array:
    return erfc((x - middle) / width) / 2


def short_wave_share(k: Array) -> Array:
    """Return the share of the grid's response at each wavenumber that its own sum takes."""
    return 1 - _step_down(k, *LONG_WAVES)


def _interpolation(k: Array, count: int, odd: bool) -> Array:
    """Return the weights, (k, node), of the table's first nodes. Below those a response goes on as a polynomial."""
    from scipy.interpolate import make_interp_spline  # slow to import

    weights = make_interp_spline(np.log(TABLE[:count]), np.eye(count), 5)(np.log(k.clip(TABLE[0], TABLE[count - 1])))
    low, nodes, powers = k < TABLE[0], [0, 3], np.array([0, 2]) + odd
    weights[low] = 0
    weights[np.ix_(low, nodes)] = k[low, None] ** powers @ np.linalg.inv(TABLE[nodes, None] ** powers)
    return weights


@lru_cache(16)
def _along_radii(count: int, odd: bool) -> Array:
    return _interpolation(RADII, count, odd)


@dataclass(frozen=True)
class Plane:
    """The grid's horizontal axes, (y, x) or x alone, and the wavenumbers that it holds."""

    spacings: tuple[float, ...]
    derivatives: tuple[Derivative, ...]

    @cached_property
    def wavenumbers(self) -> list[Array]:
        """Along each axis. Those along x are positive, as the others give the complex conjugate."""
        counts = (math.ceil(PERIOD / 2 / spacing) for spacing in self.spacings)
        *others, along_x = ((np.arange(n) + 0.5) * np.pi / (n * h) for n, h in zip(counts, self.spacings, strict=True))
        return [*(np.r_[-k[::-1], k] for k in others), along_x]

    @cached_property
    def numerical(self) -> tuple[Array, Array, Array]:
        """The length of the derivatives' response to each wavenumber, and the cosine and sine of its azimuth."""
        axes = zip(self.wavenumbers, self.derivatives, self.spacings, strict=True)
        *others, x = (k.ravel() for k in np.meshgrid(*(k * d.phase_velocity(k * h) for k, d, h in axes), indexing="ij"))
        y = others[0] if others else 0 * x
        return (length := np.hypot(x, y)), x / length, y / length

    @cached_property
    def table_size(self) -> int:
        """How many of the table's wavenumbers the grid's response needs."""
        return min(int(np.searchsorted(TABLE, max(self.numerical[0].max(), 2.0))) + 2, len(TABLE))

    @property
    def weight(self) -> float:
        """That of each wavenumber in the sum, with its complex conjugate."""
        return 2 * math.prod((k[1] - k[0]) / (2 * np.pi) for k in self.wavenumbers)

    @cached_property
    def quadratures(self) -> list[Array]:
        """The weights, (wavenumber, node), of the sum for a response that is even and for one that is odd."""
        length = self.numerical[0]
        weights = self.weight * short_wave_share(length)
        return [weights[:, None] * _interpolation(length, self.table_size, odd) for odd in (False, True)]

    def spectra(self, positions: Array, halves: Sequence[bool], sincs: Sequence[Sinc]) -> Array:
        """Return what points read of each wave, as (point, wavenumber). `positions` are (axis, point), from a node."""
        spectra = np.ones((positions.shape[1], 1), complex)
        for x, half, sinc, h, k in zip(positions, halves, sincs, self.spacings, self.wavenumbers, strict=True):
            margin = math.ceil(np.abs(x).max() / h) + sinc.radius + 1
            stencils = Stencils.at(x, Axis(1, h, 0.0, (PML(margin), PML(margin))), Symmetry(half, ZERO, ZERO), sinc)
            samples = h * (np.arange(-margin, margin + 1) + half / 2)
            along_axis = stencils.matrix(len(samples)) @ np.exp(1j * np.outer(samples, k))
            spectra = (spectra[:, :, None] * along_axis[:, None]).reshape(len(x), -1)
        return spectra

    def summed(self, spectra: Array, pattern: Pattern, odd: bool) -> Array:
        """Return the weights, (point, node), of the grid's short waves, from the products of two points' spectra."""
        return (spectra * pattern(*self.numerical[1:])).real @ self.quadratures[odd]


class PolarIntegral:
    """For points at horizontal `offsets`, (axis, point), and at `distances` from the source.

    In 3-D the response is given at a number of `azimuths`, and taken to have no more harmonics than those tell apart.
    """

    def __init__(self, offsets: Array, distances: Array, azimuths: int = 2 * HARMONICS + 1) -> None:
        taper = _step_down(np.outer(distances, RADII), *TAPER)
        if len(offsets) == 1:
            self.azimuths = np.array([0, np.pi])
            waves = np.exp(1j * offsets[0, :, None, None] * np.outer([1, -1], RADII))
        else:
            self.azimuths = np.linspace(0, 2 * np.pi, azimuths, endpoint=False)
            orders, needed = np.arange((azimuths + 1) // 2), taper > 1e-12
            bessels = np.zeros((*taper.shape, len(orders)))
            bessels[needed] = jv(orders, np.outer(np.hypot(*offsets), RADII)[needed][:, None])
            turned = np.subtract.outer(np.arctan2(*offsets), self.azimuths)[..., None] * orders
            harmonics = np.where(orders, 2, 1) * 1j**orders * np.cos(turned) / len(self.azimuths)
            waves = harmonics @ bessels.swapaxes(1, 2) * RADII
        self.kernels = waves * (taper * RADIAL_STEPS)[:, None] / (2 * np.pi)  # (point, azimuth, radius)

    def weights(self, pattern: Pattern, odd: bool, grid_nodes: int) -> tuple[Array, Array]:
        """Return the weights, (point, node), of the exact response and of the grid's long waves."""
        kernels = (pattern(np.cos(self.azimuths), np.sin(self.azimuths)) @ self.kernels).real
        long_waves = kernels * (1 - short_wave_share(RADII))
        return kernels @ _along_radii(len(TABLE), odd), long_waves @ _along_radii(grid_nodes, odd)

    def weights_by_azimuth(self, grid_nodes: int) -> tuple[Array, Array]:
        """Return the same for a complex response in the first half of the azimuths, as (point, azimuth and node).

        The integral is the real part of their sum. The response's real part is even and its imaginary part odd.
        """
        kernels = 2 * self.kernels[:, : len(self.azimuths) // 2]
        exact, long_waves = (
            (part.real @ _along_radii(count, False) + 1j * part.imag @ _along_radii(count, True)).reshape(len(part), -1)
            for part, count in ((kernels, len(TABLE)), (kernels * (1 - short_wave_share(RADII)), grid_nodes))
        )
        return exact, long_waves
