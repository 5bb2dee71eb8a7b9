"""Lamb's problem in 2-D: a solid half-space with a free surface, solved by the method of Cagniard and de Hoop.

The field is that of the full space plus four reflections, in which a P or an S wave goes up and a P or an S wave comes
down. Each is an integral of plane waves exp(-s (p x + q z)) over the horizontal slowness p, where q is the vertical
slowness. The integral is taken along the path on which the waves' delay is real.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot, Source, coordinates
from wavegpu.analytic._elastic import Solid
from wavegpu.analytic._synthesis import receiver_offsets


class _Leg(NamedTuple):
    """The way of a reflected wave up to the surface, or down from it."""

    speed: float
    depth: float  # the vertical distance, in metres


class _HarmonicWave(NamedTuple):
    """Plane P or S waves of many horizontal slownesses. Each array is (z and x, slowness)."""

    slowness: Array
    polarisation: Array
    traction: Array  # on a level plane


def lamb(shot: Shot, time: ArrayLike, *, vp: float, vs: float, rho: float) -> dict[str, Array]:
    """Return the traces, (receiver, time), of each recorded component in a uniform solid below a free surface at z = 0.

    The shot must be 2-D. Sources of any kind and receivers may lie on the surface or below it. `time` holds the times
    of the samples in seconds. The speeds are in m/s, and `rho` is in kg/m^3.
    """
    solid = Solid(vp, vs, rho)
    receivers = shot.receivers
    if receivers.y is not None or not vs or coordinates([*shot.sources, receivers], 2)[0].min() < 0:
        raise ValueError("Lamb's problem needs a 2-D shot at z >= 0 in a solid: leave y out, and give vs > 0.")

    def response(s: Array, source: Source) -> Array:
        offsets = receiver_offsets(source, receivers)
        longest_delay = float(np.max(np.asarray(time))) - min(0.0, source.wavelet._onset)
        reflections = [
            _reflections(solid, s, source, x, z, longest_delay) for x, z in zip(offsets[1], receivers.z, strict=True)
        ]
        return solid.full_space(s, source, offsets) + np.stack(reflections, axis=-1)

    return solid.traces(shot, time, response)


def _reflections(solid: Solid, s: Array, source: Source, x: float, z: float, longest_delay: float) -> Array:
    """Return the sum of the four reflections, (uz, ux and divergence, s), at a receiver of offset `x` and depth `z`."""
    # A receiver to the left of the source sees the mirror image of the field of the mirrored source.
    mirror = np.array([1, -1 if x < 0 else 1])
    force, moment = solid.force_and_moment(source, 2)
    force = force * mirror
    moment = moment * np.outer(mirror, mirror)
    x = abs(x)
    z = max(z, 1e-7 * x)  # which keeps the path off Rayleigh's pole

    speeds = (solid.vp, solid.vs)
    total = np.zeros((3, len(s)), complex)
    for up, down in product(range(len(speeds)), repeat=2):
        legs = (_Leg(speeds[up], source.z), _Leg(speeds[down], z))
        p, weights = _quadrature(solid, x, legs, longest_delay, delay_step=4 / np.abs(s).max())
        incident = _plane_waves(solid, p, downward=False)[up]
        downgoing = _plane_waves(solid, p, downward=True)
        reflected = downgoing[down]
        # The reflected P and S waves together cancel the incident wave's traction on the surface.
        tractions = np.stack([wave.traction.T for wave in downgoing], axis=-1)
        coefficient = np.linalg.solve(tractions, -incident.traction.T[..., None])[:, down, 0]
        amplitude = coefficient * weights / (2 * solid.rho * _vertical_slowness(p, speeds[up]))
        divergence = -(reflected.slowness * reflected.polarisation).sum(axis=0)
        received = amplitude * np.array([*reflected.polarisation, divergence])
        delay = _delay(p, x, legs)

        # A derivative in space brings down a factor s. A moment tensor takes one, and the divergence another.
        by_force = force @ incident.polarisation
        by_moment = (incident.polarisation * (moment @ incident.slowness)).sum(axis=0)
        for derivatives, excitation in ((0, by_force), (1, by_moment)):
            if excitation.any():
                along_path = (received * excitation) @ np.exp(-np.outer(delay, s))
                along_conjugate_path = (received * excitation).conj() @ np.exp(-np.outer(delay.conj(), s))
                powers = derivatives + np.array([[0], [0], [1]])
                total += (along_path - along_conjugate_path) / (2j * np.pi) * s**powers
    return total * np.r_[mirror, 1][:, None]


def _plane_waves(solid: Solid, p: Array, downward: bool) -> tuple[_HarmonicWave, _HarmonicWave]:
    """Return the P and the S waves of the horizontal slownesses `p` that go down, or up."""
    medium = solid.medium

    def wave(q: Array, polarisation: Array) -> _HarmonicWave:
        uz, ux = polarisation
        normal = medium.lam * (uz * q + ux * p) + 2 * medium.mu * uz * q
        shear = medium.mu * (ux * q + uz * p)
        return _HarmonicWave(np.array([q, p]), polarisation, np.array([normal, shear]))

    sign = 1 if downward else -1
    q_p = sign * _vertical_slowness(p, solid.vp)
    q_s = sign * _vertical_slowness(p, solid.vs)
    return wave(q_p, np.array([q_p, p])), wave(q_s, np.array([-p, q_s]))


def _vertical_slowness(p: Array, speed: float) -> Array:
    return np.sqrt(speed**-2 - p**2 + 0j)


def _delay(p: Array, x: float, legs: tuple[_Leg, ...]) -> Array:
    """Return the complex travel time of a reflected plane wave of horizontal slowness `p` to the offset `x`."""
    return p * x + sum(leg.depth * _vertical_slowness(p, leg.speed) for leg in legs)


def _quadrature(
    solid: Solid, x: float, legs: tuple[_Leg, ...], longest_delay: float, delay_step: float
) -> tuple[Array, Array]:
    """Return Gauss points p and their weights, along the real axis to the ray's slowness and then on Cagniard's path.

    Segments are halved until each is short against its distance from the branch points and Rayleigh's pole, and the
    delay changes along it by no more than `delay_step`.
    """
    corners = np.r_[0, _cagniard_path(solid, x, legs, max(longest_delay, delay_step))]
    singularities = np.array([1 / solid.vp, 1 / solid.vs, _rayleigh_slowness(solid)])
    for _ in range(50):
        middles = (corners[1:] + corners[:-1]) / 2
        near_singularity = np.abs(np.diff(corners)) > 0.5 * np.abs(middles[:, None] - singularities).min(axis=1)
        too_long = np.flatnonzero(near_singularity | (np.abs(np.diff(_delay(corners, x, legs))) > delay_step))
        corners = np.insert(corners, too_long + 1, middles[too_long])
    nodes, weights = np.polynomial.legendre.leggauss(4)
    half_lengths = np.diff(corners)[:, None] / 2
    return (corners[:-1, None] + half_lengths * (1 + nodes)).ravel(), (half_lengths * weights).ravel()


def _cagniard_path(solid: Solid, x: float, legs: tuple[_Leg, ...], longest_delay: float) -> Array:
    """Return complex slownesses above the real axis at which the delay is real, out to beyond `longest_delay`.

    The imaginary parts are chosen, and the real part for each follows by bisection.
    """
    depth = sum(leg.depth for leg in legs)
    imaginary = 1.2 * longest_delay * depth / (x**2 + depth**2) * np.geomspace(1e-7, 1, 400)
    low = 0 * imaginary
    high = imaginary * x / depth + 2 / solid.vs
    for _ in range(60):
        middle = (low + high) / 2
        left_of_path = _delay(middle + 1j * imaginary, x, legs).imag > 0
        low = np.where(left_of_path, middle, low)
        high = np.where(left_of_path, high, middle)
    return low + 1j * imaginary


def _rayleigh_slowness(solid: Solid) -> float:
    """Return the root of Rayleigh's equation, in s/m."""
    from scipy.optimize import brentq  # slow to import

    def rayleigh_function(p: float) -> float:
        return (solid.vs**-2 - 2 * p**2) ** 2 - 4 * p**2 * np.sqrt((p**2 - solid.vp**-2) * (p**2 - solid.vs**-2))

    return brentq(rayleigh_function, 1.001 / solid.vs, 2 / solid.vs, xtol=1e-20)
