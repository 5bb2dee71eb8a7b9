"""Integrals over the horizontal wavenumber, as weights on responses that are tabulated against its length.

The exact field is an integral over all wavenumbers, in polar coordinates. The grid's field is a sum over those that the
grid holds, in which the derivatives' responses stand for the wavenumber and the points' stencils filter it. Long waves
would need that sum to be sampled very finely. They see neither the stencils nor the derivatives, so they join the polar
integral.

Lengths are in units of the largest horizontal spacing. A "node" is one of the wavenumbers in TABLE.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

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
COLUMN_REACH = 20.0  # from a source to the ends of its column, whose echo is then lost even at the smallest of those
PERIOD = 36.0  # the distance at which the source repeats in the grid's sum

_MIDPOINTS = 0.05 * (np.arange(180) + 0.5)
RADII = 2 * np.sinh(_MIDPOINTS)  # the polar integral's wavenumbers
RADIAL_STEPS = 0.1 * np.cosh(_MIDPOINTS)  # the width that each of them stands for
HARMONICS = 3  # the highest by azimuth: two of a moment tensor's and one of a receiver's

Pattern = Callable[[Array, Array], Array]  # a factor, from the cosine and the sine of the wavenumber's azimuth


def _step_down(x: Array, middle: float, width: float) -> Array:
    return erfc((x - middle) / width) / 2


def short_wave_share(k: Array) -> Array:
    """Return the sum's share of the grid's response at each wavenumber. The polar integral has the rest."""
    return 1 - _step_down(k, middle=0.7, width=0.2)


def _interpolation(k: Array, node_count: int, *, odd: bool) -> Array:
    """Return the weights, (k, node), that interpolate a response from the table's first nodes.

    Below the table, the response goes on as a polynomial in k that is `odd` or even.
    """
    from scipy.interpolate import make_interp_spline  # slow to import

    spline = make_interp_spline(np.log(TABLE[:node_count]), np.eye(node_count), k=5)
    weights = spline(np.log(k.clip(TABLE[0], TABLE[node_count - 1])))
    below_table = k < TABLE[0]
    fitted_nodes = [0, 3]
    powers = np.array([1, 3] if odd else [0, 2])
    coefficients = np.linalg.inv(TABLE[fitted_nodes, None] ** powers)
    weights[below_table] = 0
    weights[np.ix_(below_table, fitted_nodes)] = k[below_table, None] ** powers @ coefficients
    return weights


@lru_cache(16)
def _interpolation_to_radii(node_count: int, *, odd: bool) -> Array:
    return _interpolation(RADII, node_count, odd=odd)


class PolarWavenumbers(NamedTuple):
    """Horizontal wavenumbers, by their length and the cosine and sine of their azimuth."""

    length: Array
    cos: Array
    sin: Array


@dataclass(frozen=True)
class WavenumberGrid:
    """The horizontal wavenumbers that a grid holds, and the sum over them. Its axes are (y, x), or x alone."""

    spacings: tuple[float, ...]
    derivatives: tuple[Derivative, ...]

    @cached_property
    def wavenumbers(self) -> list[Array]:
        """The wavenumbers along each axis. Those along x are positive, as the others give the complex conjugate."""
        positive = []
        for spacing in self.spacings:
            count = math.ceil(PERIOD / 2 / spacing)
            positive.append((np.arange(count) + 0.5) * np.pi / (count * spacing))
        return [*(np.r_[-k[::-1], k] for k in positive[:-1]), positive[-1]]

    @cached_property
    def numerical(self) -> PolarWavenumbers:
        """The numerical wavenumbers, which are the derivatives' responses to the true ones."""
        axes = zip(self.wavenumbers, self.derivatives, self.spacings, strict=True)
        responses = [k * derivative.phase_velocity(k * spacing) for k, derivative, spacing in axes]
        components = [k.ravel() for k in np.meshgrid(*responses, indexing="ij")]
        kx = components[-1]
        ky = components[0] if len(components) == 2 else 0 * kx
        length = np.hypot(kx, ky)
        return PolarWavenumbers(length, kx / length, ky / length)

    @cached_property
    def table_size(self) -> int:
        """How many of the table's wavenumbers the grid's response needs."""
        largest = max(self.numerical.length.max(), 2.0)
        return min(int(np.searchsorted(TABLE, largest)) + 2, len(TABLE))

    @property
    def weight(self) -> float:
        """The weight in the sum of each wavenumber together with its complex conjugate."""
        return 2 * math.prod((k[1] - k[0]) / (2 * np.pi) for k in self.wavenumbers)

    @cached_property
    def _quadratures(self) -> dict[bool, Array]:
        """The weights of the sum as (wavenumber, node), by whether the response is odd."""
        length = self.numerical.length
        weights = self.weight * short_wave_share(length)
        return {odd: weights[:, None] * _interpolation(length, self.table_size, odd=odd) for odd in (False, True)}

    def spectra(self, positions: Array, halves: Sequence[bool], sincs: Sequence[Sinc]) -> Array:
        """Return what points read of each wave through their stencils, as (point, wavenumber).

        `positions` are (axis, point), and count from a node of the grid. `halves` says for each axis whether the field
        lies between the nodes.
        """
        spectra = np.ones((positions.shape[1], 1), complex)
        for x, half, sinc, spacing, k in zip(positions, halves, sincs, self.spacings, self.wavenumbers, strict=True):
            # One node with enough padding is an axis on which no stencil meets an end.
            margin = math.ceil(np.abs(x).max() / spacing) + sinc.radius + 1
            axis = Axis(1, spacing, 0.0, (PML(margin), PML(margin)))
            stencils = Stencils.at(x, axis, Symmetry(half, ZERO, ZERO), sinc)
            samples = spacing * (np.arange(-margin, margin + 1) + (0.5 if half else 0.0))
            along_axis = stencils.matrix(len(samples)) @ np.exp(1j * np.outer(samples, k))
            spectra = (spectra[:, :, None] * along_axis[:, None]).reshape(len(x), -1)
        return spectra

    def short_wave_weights(self, spectra: Array, pattern: Pattern, *, odd: bool) -> Array:
        """Return the weights, (point, node), of the grid's short waves.

        `spectra` are those of the receivers times the complex conjugate of the source's.
        """
        return (spectra * pattern(self.numerical.cos, self.numerical.sin)).real @ self._quadratures[odd]


class PolarIntegral:
    """The integral over all wavenumbers for points at horizontal `offsets`, (axis, point), from the source.

    `distances` from the source include the depth. In 3-D the response is known at a number of `azimuths`, and taken to
    have no more harmonics than those tell apart.
    """

    def __init__(self, offsets: Array, distances: Array, azimuths: int = 2 * HARMONICS + 1) -> None:
        # The integral ends by the wavenumber times the distance, which blurs only the source's position itself.
        taper = _step_down(np.outer(distances, RADII), middle=30.0, width=8.0)
        if len(offsets) == 1:
            self.azimuths = np.array([0, np.pi])
            waves = np.exp(1j * offsets[0, :, None, None] * np.outer([1, -1], RADII))
        else:
            # By the Jacobi-Anger expansion, each harmonic integrates over the azimuth to a Bessel function.
            self.azimuths = np.linspace(0, 2 * np.pi, azimuths, endpoint=False)
            orders = np.arange((azimuths + 1) // 2)
            needed = taper > 1e-12
            bessels = np.zeros((*taper.shape, len(orders)))
            bessels[needed] = jv(orders, np.outer(np.hypot(*offsets), RADII)[needed][:, None])
            phases = np.subtract.outer(np.arctan2(*offsets), self.azimuths)[..., None] * orders
            harmonics = np.where(orders, 2, 1) * 1j**orders * np.cos(phases) / len(self.azimuths)
            waves = harmonics @ bessels.swapaxes(1, 2) * RADII
        self.kernels = waves * (taper * RADIAL_STEPS)[:, None] / (2 * np.pi)  # (point, azimuth, radius)

    def weights(self, pattern: Pattern, grid_nodes: int, *, odd: bool) -> tuple[Array, Array]:
        """Return the weights, (point, node), of the exact response and of the grid's long waves.

        The response is real, depends on the azimuth by `pattern` alone, and is `odd` or even in the wavenumber. The
        grid's is known at the first `grid_nodes` of the table.
        """
        kernels = (pattern(np.cos(self.azimuths), np.sin(self.azimuths)) @ self.kernels).real
        long_waves = kernels * (1 - short_wave_share(RADII))
        return (
            kernels @ _interpolation_to_radii(len(TABLE), odd=odd),
            long_waves @ _interpolation_to_radii(grid_nodes, odd=odd),
        )

    def weights_by_azimuth(self, grid_nodes: int) -> tuple[Array, Array]:
        """Return the weights, (point, azimuth and node), of a complex exact response and of the grid's long waves.

        The response is known in the first half of the azimuths. Its real part is even in the wavenumber, and its
        imaginary part odd. The integral is the real part of the weighted sum.
        """

        def on_nodes(kernels: Array, node_count: int) -> Array:
            even = kernels.real @ _interpolation_to_radii(node_count, odd=False)
            odd = 1j * kernels.imag @ _interpolation_to_radii(node_count, odd=True)
            return (even + odd).reshape(len(kernels), -1)

        half_turn = 2 * self.kernels[:, : len(self.azimuths) // 2]
        return on_nodes(half_turn, len(TABLE)), on_nodes(half_turn * (1 - short_wave_share(RADII)), grid_nodes)
