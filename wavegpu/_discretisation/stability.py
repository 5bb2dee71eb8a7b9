"""The largest stable time step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.ndimage

from wavegpu._basics.resident import with_dispatch
from wavegpu._basics.types import Array
from wavegpu._grid.super_grid import SuperGrid
from wavegpu._medium.block_medium import CONTRAST_RADIUS, BlockMedium
from wavegpu._medium.medium import Medium
from wavegpu._numerics.anisotropy import ANELLIPTIC, EXCESS
from wavegpu._numerics.arrays import is_constant
from wavegpu._numerics.integrators import Integrator
from wavegpu._numerics.operators.derivative import WAVENUMBERS, Derivative, offsets

TAPS = 16  # to either side, that count of a derivative whose stencil has no end

correlate1d = with_dispatch(scipy.ndimage.correlate1d)
maximum_filter1d, minimum_filter1d = (
    with_dispatch(scipy.ndimage.maximum_filter1d),
    with_dispatch(scipy.ndimage.minimum_filter1d),
)


@dataclass(frozen=True)
class Stability:
    integrator: Integrator
    frequency: float  # the highest angular one that the grid can ring at, with its stretch and density contrasts
    shares: tuple[float, ...]  # of its square, that derivatives along each axis account for at least
    layered: int  # how many axes have stable layers
    # With closures: the share of that square which the absorbers of each axis reach.
    reached: tuple[float, ...] | None = None

    @property
    def cfl_dt(self) -> float:
        return self.integrator.stability_limit / self.frequency

    def damping(self, dt: float) -> float:
        """The largest rate at which a PML may damp, times dt."""
        return self.integrator.damping_at(self.frequency * dt)

    def dissipation(self, axis: int, dt: float, compression: Array) -> Array:
        """The largest rate at which a stable layer may damp: what the step has to spare, and what it frees.

        Those are rounded, as all is that a gradient relies on.
        """
        used, share = math.ceil(200 * min(dt / self.cfl_dt, 1) ** 2) / 200, math.floor(200 * self.shares[axis]) / 200
        # Beside a closure, derivatives along two axes are coupled, so a compression frees less.
        reached, power = (self.reached[axis], 1 if axis else 2) if self.reached else (1, 2)
        spare = (1 - used * reached) / max(self.layered, 1) + used * share * (1 - compression**power)
        return self.integrator.max_dissipation * spare / dt

    @classmethod
    def of(cls, integrator: Integrator, medium: BlockMedium, derivatives: tuple[Derivative, ...]) -> "Stability":
        whole, *without = _squared_frequencies(medium, derivatives)
        layered = sum(any(isinstance(end, SuperGrid) for end in axis.ends) for axis in medium.grid)
        return cls(integrator, float(np.sqrt(whole)), tuple(1 - part / whole for part in without), layered)


def uniform_frequency(medium: BlockMedium, derivatives: tuple[Derivative, ...]) -> float:
    """The highest angular frequency in the fastest rock, from the operators' largest responses."""
    return float(np.sqrt(_in_fastest_rock(medium, derivatives)[0]))


def _in_fastest_rock(medium: BlockMedium, derivatives: tuple[Derivative, ...]) -> Array:
    speed = float(medium.range_of(medium.on_nodes.vp)[1])
    return _largest(
        [(speed * d.max_wavenumber / a.spacing) ** 2 for d, a in zip(derivatives, medium.grid, strict=True)]
    )


def _largest(terms: Sequence[Any]) -> Array:
    """Of their sum, and of the sum without each."""
    total = sum(terms)
    return np.array([np.max(total), *(np.max(total - term) for term in terms)], float)


def _squared_frequencies(medium: BlockMedium, derivatives: tuple[Derivative, ...]) -> Array:
    """The square of the highest frequency, and of the highest without derivatives along each axis."""
    grid, largest = medium.grid, [derivative.max_wavenumber for derivative in derivatives]
    highest = _in_fastest_rock(medium, derivatives)
    uniform = np.ptp(medium.range_of(medium.on_nodes.rho)) == 0
    if uniform and not grid[0].stretch:
        return highest

    halo = 0 if uniform else CONTRAST_RADIUS
    for rows, block in medium.row_chunks(halo):
        inner = slice(halo, halo + rows.stop - rows.start), medium.owned
        terms = [(k / size) ** 2 for k, size in zip(largest, medium.cell_sizes(rows), strict=True)]
        fastest = block.vp[inner].max(axis=tuple(range(1, len(grid))), keepdims=True)
        highest = np.maximum(highest, _largest([term * fastest**2 for term in terms]))
        if not uniform and (block.modulus.max() / block.rho.min() * _largest(terms) > highest).any():
            stiffness, rho = np.sqrt(block.modulus).astype(np.float32), block.rho.astype(np.float32)
            speeds = (coupled_speed_squared(stiffness, rho, d, axis)[inner] for axis, d in enumerate(derivatives))
            highest = np.maximum(highest, _largest([term * speed for term, speed in zip(terms, speeds, strict=True)]))
    return medium.max_over_ranks(highest)


def coupled_speed_squared(stiffness: Array, rho: Array, derivative: Derivative, axis: int) -> Array:
    """A stencil joins stiff cells to light ones, which can ring faster than either: air over water does.

    This is Gershgorin's bound for sqrt(K) D (1 / rho) D sqrt(K), as a speed. It is v^2 in a uniform medium.
    """
    response = WAVENUMBERS * derivative.phase_velocity(WAVENUMBERS)
    taps = np.abs(np.sin(np.outer(offsets(derivative.kind, TAPS), WAVENUMBERS)) @ response) * 2 / len(WAVENUMBERS)
    sizes = taps[: CONTRAST_RADIUS // 2]
    staggered = derivative.kind == "staggered"
    weights = np.r_[sizes[::-1], [] if staggered else [0], sizes] / (2 * sizes.sum())
    between = correlate1d(rho, [0.5, 0.5], axis, mode="nearest") if staggered else rho  # half a cell back
    pulled = correlate1d(stiffness, weights, axis, mode="nearest") / between
    squared = stiffness * correlate1d(pulled, weights, axis, mode="nearest", origin=-staggered)
    if staggered and not (derivative._spectral or len(derivative.denominator)):
        return squared
    # Those weights add up to the largest response, which is all that a short staggered stencil's taps can do. A centred
    # stencil's add up to more, and a recursive one's reach further. Neither rings faster than a medium that has both
    # the largest stiffness and the least density nearby.
    excess = taps.sum() / (sizes.sum() if staggered else derivative.max_wavenumber)
    stiffest, lightest = (
        maximum_filter1d(stiffness, CONTRAST_RADIUS + 1, axis),
        minimum_filter1d(rho, CONTRAST_RADIUS + 1, axis),
    )
    return np.minimum(excess**2 * squared, np.maximum(stiffest**2 / lightest, squared))


def with_light_neighbours(medium: Medium) -> Medium:
    """A tilted axis hands a pseudo-acoustic force on to the cells around, and light ones then ring faster."""
    if EXCESS not in medium.extras or is_constant(medium.rho):
        return medium
    own, handed = 1 / medium.rho, np.array([0.002, 0.03, 0.3])
    weights = np.r_[handed, -2 * handed.sum(), handed[::-1]]
    lighter = sum(np.maximum(correlate1d(own, weights, axis, mode="nearest"), 0) for axis in range(own.ndim))
    rho = 1 / (own + (medium.extras[EXCESS] ** 2 + medium.extras[ANELLIPTIC]) * lighter)
    return replace(medium, vp=medium.vp * np.sqrt(medium.rho / rho), rho=rho)
