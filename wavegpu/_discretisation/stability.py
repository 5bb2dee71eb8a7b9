"""The CFL limit of the time step on a rectangular grid, and how much damping a step below it can bear."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.ndimage

from wavegpu._basics.resident import with_dispatch
from wavegpu._basics.types import Array
from wavegpu._grid.axis import Grid
from wavegpu._grid.super_grid import SuperGrid
from wavegpu._medium.block_medium import CONTRAST_RADIUS, BlockMedium
from wavegpu._medium.jump_steps import shifted
from wavegpu._medium.medium import Medium, density_name
from wavegpu._numerics.anisotropy import ANELLIPTIC, EXCESS
from wavegpu._numerics.arrays import along, is_constant
from wavegpu._numerics.integrators import Integrator
from wavegpu._numerics.operators.derivative import WAVENUMBERS, Derivative, offsets

TAPS = 16  # to either side, that count of a derivative whose stencil has no end
GRADED_MARGIN = 1.01  # the factor on the frequency of graded rows, each of which is judged as if all were like it

correlate1d = with_dispatch(scipy.ndimage.correlate1d)
maximum_filter1d = with_dispatch(scipy.ndimage.maximum_filter1d)
minimum_filter1d = with_dispatch(scipy.ndimage.minimum_filter1d)


@dataclass(frozen=True, kw_only=True)
class Stability:
    """The highest frequency of a discrete medium, and the limits that it sets an integrator."""

    integrator: Integrator
    frequency: float  # the highest angular one that the grid can ring at, with its stretch and density contrasts
    axis_shares: tuple[float, ...]  # of its square, that the derivatives along each axis account for at least
    super_grid_axes: int  # how many axes have super-grid layers
    # On a conforming grid: the share of that square which is reached within the absorbers of each axis.
    absorber_shares: tuple[float, ...] | None = None

    @classmethod
    def of(
        cls, integrator: Integrator, medium: BlockMedium, rows: range, derivatives: tuple[Derivative, ...]
    ) -> "Stability":
        """Return the stability limit of some rows of an isotropic medium on a rectangular grid."""
        highest, *without_each_axis = _squared_frequencies(medium, rows, derivatives)
        return cls(
            integrator=integrator,
            frequency=float(np.sqrt(highest)) * (GRADED_MARGIN if medium.grid[0].grading else 1),
            axis_shares=tuple(1 - without / highest for without in without_each_axis),
            super_grid_axes=super_grid_axes(medium.grid),
        )

    @property
    def cfl_dt(self) -> float:
        """The longest stable time step, in seconds."""
        return self.integrator.stability_limit / self.frequency

    def damping(self, dt: float) -> float:
        """Return the largest rate at which a PML may damp, times dt."""
        return self.integrator.damping_at(self.frequency * dt)

    def dissipation(self, axis: int, dt: float, compression: Array) -> Array:
        """Return the largest stable rate of artificial dissipation in a super-grid layer, in 1/s.

        It takes what the step has to spare, and what the layer frees where it multiplies the derivatives along its axis
        by `compression`. Both shares are rounded, like all that a gradient relies on.
        """
        used = math.ceil(200 * min(dt / self.cfl_dt, 1) ** 2) / 200
        axis_share = math.floor(200 * self.axis_shares[axis]) / 200
        used_in_absorber = used * self.absorber_shares[axis] if self.absorber_shares else used
        # Beside an SBP boundary operator the derivatives along two axes are coupled, so a compression frees less.
        power = 1 if self.absorber_shares and axis > 0 else 2
        spare = (1 - used_in_absorber) / max(self.super_grid_axes, 1)
        freed = used * axis_share * (1 - compression**power)
        return self.integrator.max_dissipation * (spare + freed) / dt


def super_grid_axes(grid: Grid) -> int:
    """Return how many of a grid's axes have a super-grid layer."""
    return sum(any(isinstance(end, SuperGrid) for end in axis.ends) for axis in grid)


def uniform_frequency(medium: BlockMedium, derivatives: tuple[Derivative, ...]) -> float:
    """Return the highest angular frequency in the fastest rock, without any stretch or contrast of density."""
    return float(np.sqrt(_squared_frequencies_in_fastest_rock(medium, derivatives)[0]))


def _squared_frequencies_in_fastest_rock(medium: BlockMedium, derivatives: tuple[Derivative, ...]) -> Array:
    _, speed = medium.range_of(medium.on_nodes.vp)
    pairs = zip(derivatives, medium.grid, strict=True)
    return _largest_sums([(float(speed) * derivative.max_wavenumber / axis.spacing) ** 2 for derivative, axis in pairs])


def _largest_sums(terms: Sequence[Any]) -> Array:
    """Return the largest value of the terms' sum, and then that of the sum without each term."""
    total = sum(terms)
    return np.array([np.max(total), *(np.max(total - term) for term in terms)], float)


def _squared_frequencies(medium: BlockMedium, ringing: range, derivatives: tuple[Derivative, ...]) -> Array:
    """Return the square of the highest angular frequency, and then that without the derivatives along each axis."""
    down = medium.grid[0]
    is_even = not down.grading and ringing == medium.nodes[0]
    highest = _squared_frequencies_in_fastest_rock(medium, derivatives) if is_even else np.zeros(1 + len(medium.grid))
    has_uniform_density = np.ptp(medium.range_of(medium.on_nodes.rho)) == 0
    if has_uniform_density and is_even and not down.stretch:
        return highest

    halo = 0 if has_uniform_density else CONTRAST_RADIUS
    across = tuple(range(1, len(medium.grid)))
    for rows, chunk in medium.row_chunks(halo):
        inner = (slice(halo, halo + rows.stop - rows.start), medium.owned)
        rings = along(np.isin(np.arange(rows.start, rows.stop), ringing), 0, len(medium.grid))
        wavenumbers_squared = [
            rings * (derivative.max_wavenumber / size) ** 2
            for derivative, size in zip(derivatives, medium.cell_sizes(rows), strict=True)
        ]
        fastest = chunk.vp[inner].max(axis=across, keepdims=True)
        highest = np.maximum(highest, _largest_sums([k2 * fastest**2 for k2 in wavenumbers_squared]))
        if has_uniform_density:
            continue
        # The costly bound is needed only where the stiffest cell could ring faster by pulling the lightest.
        if (chunk.modulus.max() / chunk.rho.min() * _largest_sums(wavenumbers_squared) > highest).any():
            root_modulus = np.sqrt(chunk.modulus).astype(np.float32)
            rho = chunk.rho.astype(np.float32)
            terms = [
                wavenumbers_squared[axis] * coupled_speed_squared(root_modulus, rho, derivative, axis)[inner]
                for axis, derivative in enumerate(derivatives)
            ]
            highest = np.maximum(highest, _largest_sums(terms))
    return medium.max_over_ranks(highest)


def coupled_speed_squared(root_modulus: Array, rho: Array, derivative: Derivative, axis: int) -> Array:
    """Return the squared speed that limits the time step in each cell, for a derivative along one axis.

    A stencil joins stiff cells to light ones, which can ring faster than either: air over water does. This is
    Gershgorin's bound for sqrt(K) D (1 / rho) D sqrt(K), given sqrt(K) and rho. In a uniform medium it is v^2.
    """
    is_staggered = derivative.kind == "staggered"
    response = WAVENUMBERS * derivative.phase_velocity(WAVENUMBERS)
    taps = np.abs(np.sin(np.outer(offsets(derivative.kind, TAPS), WAVENUMBERS)) @ response) * 2 / len(WAVENUMBERS)
    near_taps = taps[: CONTRAST_RADIUS // 2]
    centre = [] if is_staggered else [0]
    weights = np.r_[near_taps[::-1], centre, near_taps] / (2 * near_taps.sum())

    # The velocities of a staggered grid lie half a cell back.
    rho_at_velocities = correlate1d(rho, np.full(2, 0.5), axis, mode="nearest") if is_staggered else rho
    accelerations = correlate1d(root_modulus, weights, axis, mode="nearest") / rho_at_velocities
    bound = root_modulus * correlate1d(accelerations, weights, axis, mode="nearest", origin=-1 if is_staggered else 0)
    if is_staggered and not (derivative._spectral or len(derivative.denominator)):
        return bound

    # Those weights add up to the largest response, which is all that a short staggered stencil's taps can do. A centred
    # stencil's add up to more, and a recursive one's reach further. Neither rings faster than a medium that has both
    # the largest stiffness and the least density nearby.
    excess = taps.sum() / (near_taps.sum() if is_staggered else derivative.max_wavenumber)
    stiffest = maximum_filter1d(root_modulus, CONTRAST_RADIUS + 1, axis)
    lightest = minimum_filter1d(rho, CONTRAST_RADIUS + 1, axis)
    return np.minimum(excess**2 * bound, np.maximum(stiffest**2 / lightest, bound))


def with_light_neighbours(medium: Medium) -> Medium:
    """Return the medium that limits the time step of the tilted pseudo-acoustic equation. Any other is left as it is.

    A tilted axis hands a force on to the cells around, and light ones then ring faster. So each cell is made lighter,
    at the same modulus, by as much as its neighbours are.
    """
    if EXCESS not in medium.extras or is_constant(medium.rho):
        return medium
    buoyancy = 1 / medium.rho
    handed_on = np.array([0.002, 0.03, 0.3])  # to the cells three, two and one away
    weights = np.r_[handed_on, -2 * handed_on.sum(), handed_on[::-1]]
    gain = sum(np.maximum(correlate1d(buoyancy, weights, axis, mode="nearest"), 0) for axis in range(buoyancy.ndim))
    rho = 1 / (buoyancy + (medium.extras[EXCESS] ** 2 + medium.extras[ANELLIPTIC]) * gain)
    return replace(medium, vp=medium.vp * np.sqrt(medium.rho / rho), rho=rho)


def with_lightest_places(medium: Medium) -> Medium:
    """Return the medium that limits the time step of layered cells. Any other is left as it is.

    Each node is made lighter, at the same moduli, until the mean of two is no heavier than the velocity between them.
    """
    if density_name(0) not in medium.extras or is_constant(medium.extras[density_name(0)]):
        return medium
    share: Any = 1.0
    for axis in range(medium.rho.ndim):
        of_mean = 2 * medium.extras[density_name(axis)] / (medium.rho + shifted(medium.rho, axis, 1))
        share = np.minimum(share, np.minimum(of_mean, shifted(of_mean, axis, -1)))
    return replace(medium, vp=medium.vp / np.sqrt(share), vs=medium.vs / np.sqrt(share), rho=share * medium.rho)
