"""The largest stable time step."""

import numpy as np
from scipy.ndimage import correlate1d

from wavegpu._basics.types import Array
from wavegpu._numerics.grid_medium import GridMedium
from wavegpu._numerics.medium import compact
from wavegpu._numerics.operators.derivative import WAVENUMBERS, Derivative, offsets

REACH = 6  # cells over which a density contrast is felt


def uniform_frequency(medium: GridMedium, derivatives: tuple[Derivative, ...]) -> float:
    """The highest angular frequency in the fastest rock, from the operators' largest responses."""
    squares = sum((d.max_wavenumber / axis.spacing) ** 2 for d, axis in zip(derivatives, medium.grid, strict=True))
    return float(medium.even.vp.max() * np.sqrt(squares))


def highest_frequency(medium: GridMedium, derivatives: tuple[Derivative, ...]) -> float:
    """The highest that the grid can ring at, with its stretch and its density contrasts."""
    grid, largest = medium.grid, [derivative.max_wavenumber for derivative in derivatives]
    highest = uniform_frequency(medium, derivatives) ** 2
    uniform = np.ptp(compact(medium.even.rho)) == 0
    if uniform and not grid[0].stretch:
        return float(np.sqrt(highest))

    halo = 0 if uniform else REACH
    for rows, block in medium.blocks(halo):
        inner = slice(halo, halo + rows.stop - rows.start)
        terms = [(k / size) ** 2 for k, size in zip(largest, medium.cell_sizes(rows), strict=True)]
        highest = max(highest, float((block.vp[inner] ** 2 * sum(terms)).max()))
        if not uniform and block.modulus.max() / block.rho.min() * np.max(sum(terms)) > highest:
            stiffness, rho = np.sqrt(block.modulus).astype(np.float32), block.rho.astype(np.float32)
            speeds = (_coupled_speed_squared(stiffness, rho, d, axis)[inner] for axis, d in enumerate(derivatives))
            highest = max(highest, float(np.max(sum(term * speed for term, speed in zip(terms, speeds, strict=True)))))
    return float(np.sqrt(highest))


def _coupled_speed_squared(stiffness: Array, rho: Array, derivative: Derivative, axis: int) -> Array:
    """A stencil joins stiff cells to light ones, which can ring faster than either: air over water does.

    This is Gershgorin's bound for sqrt(K) D (1 / rho) D sqrt(K), as a speed. It is v^2 in a uniform medium.
    """
    response = WAVENUMBERS * derivative.phase_velocity(WAVENUMBERS)
    sizes = np.abs(np.sin(np.outer(offsets(derivative.kind, REACH // 2), WAVENUMBERS)) @ response)
    staggered = derivative.kind == "staggered"
    weights = np.r_[sizes[::-1], [] if staggered else [0], sizes] / (2 * sizes.sum())
    between = correlate1d(rho, [0.5, 0.5], axis, mode="nearest") if staggered else rho  # half a cell back
    pulled = correlate1d(stiffness, weights, axis, mode="nearest") / between
    return stiffness * correlate1d(pulled, weights, axis, mode="nearest", origin=-staggered)
