"""Lamb's problem in 2-D, by the method of Cagniard and de Hoop.

The field is the full-space one plus four reflections: P or S going up, P or S coming down. Each is an integral of
plane waves exp(-s (p x + q z)) over the slowness p, taken along the path on which their delay is real.
"""

from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot, Source, coordinates
from wavegpu.analytic._elastic import Solid
from wavegpu.analytic._synthesis import separations

Legs = tuple[tuple[float, float], ...]  # (speed, vertical distance) up and down


def lamb(shot: Shot, time: ArrayLike, *, vp: float, vs: float, rho: float) -> dict[str, Array]:
    """What the receivers record, (receiver, time) by component, in a uniform solid below a free surface at z = 0.

    Sources of any kind and receivers may lie on the surface or below it.
    """
    solid, receivers = Solid(vp, vs, rho), shot.receivers
    if receivers.y is not None or not vs or coordinates([*shot.sources, receivers], 2)[0].min() < 0:
        raise ValueError("Lamb's problem needs a 2-D shot at z >= 0 in a solid: leave y out, and give vs > 0.")

    def response(s: Array, source: Source) -> Array:
        offsets = separations(source, receivers)
        latest = float(np.max(np.asarray(time))) - min(0.0, source.wavelet._onset)
        reflections = [_reflected(solid, s, source, x, z, latest) for x, z in zip(offsets[1], receivers.z, strict=True)]
        return solid.full_space(s, source, offsets) + np.stack(reflections, axis=-1)

    return solid.traces(shot, time, response)


def _vertical(p: Array, speed: float) -> Array:
    return np.sqrt(speed**-2 - p**2 + 0j)


def _delay(p: Array, x: float, legs: Legs) -> Array:
    return p * x + sum(length * _vertical(p, speed) for speed, length in legs)


def _path(solid: Solid, x: float, legs: Legs, latest: float, step: float) -> tuple[Array, Array]:
    """Gauss points and weights along the real axis to the ray's own slowness, then along Cagniard's path."""
    depth = sum(length for _, length in legs)
    heights = 1.2 * max(latest, step) * depth / (x**2 + depth**2) * np.geomspace(1e-7, 1, 400)
    low, high = 0 * heights, heights * x / depth + 2 / solid.vs
    for _ in range(60):
        middle = (low + high) / 2
        before = _delay(middle + 1j * heights, x, legs).imag > 0
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    corners = np.r_[0, low + 1j * heights]

    def rayleigh(p: float) -> float:
        return (solid.vs**-2 - 2 * p**2) ** 2 - 4 * p**2 * np.sqrt((p**2 - solid.vp**-2) * (p**2 - solid.vs**-2))

    from scipy.optimize import brentq  # slow to import

    singular = np.array([1 / solid.vp, 1 / solid.vs, brentq(rayleigh, 1.001 / solid.vs, 2 / solid.vs, xtol=1e-20)])
    for _ in range(50):
        middles, lengths = (corners[1:] + corners[:-1]) / 2, np.abs(np.diff(corners))
        near = lengths > 0.5 * np.abs(middles[:, None] - singular).min(axis=1)
        long = np.flatnonzero(near | (np.abs(np.diff(_delay(corners, x, legs))) > step))
        corners = np.insert(corners, long + 1, middles[long])
    nodes, weights = np.polynomial.legendre.leggauss(4)
    halves = np.diff(corners)[:, None] / 2
    return (corners[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


def _plane_waves(solid: Solid, p: Array, sign: int) -> list[tuple[Array, Array, Array]]:
    """(slowness, polarisation, traction on a level plane) of P and S going down (+1) or up (-1), as (z, x)."""
    waves, medium = [], solid.medium
    for speed in (solid.vp, solid.vs):
        q = sign * _vertical(p, speed)
        u = np.array([q, p] if speed == solid.vp else [-p, q])
        traction = [medium.lam * (u[0] * q + u[1] * p) + 2 * medium.mu * u[0] * q, medium.mu * (u[1] * q + u[0] * p)]
        waves.append((np.array([q, p]), u, np.array(traction)))
    return waves


def _reflected(solid: Solid, s: Array, source: Source, x: float, z: float, latest: float) -> Array:
    """(uz, ux, divergence) by s. A receiver to the left sees the mirror image of the mirrored source."""
    mirror, speeds = np.array([1, -1 if x < 0 else 1]), (solid.vp, solid.vs)
    force, moment = solid.strengths(source, 2)
    force, moment, x = force * mirror, moment * np.outer(mirror, mirror), abs(x)
    total = np.zeros((3, len(s)), complex)
    for up, down in product(range(2), repeat=2):
        legs = ((speeds[up], source.z), (speeds[down], max(z, 1e-7 * x)))  # keeps the path off Rayleigh's pole
        p, weights = _path(solid, x, legs, latest, 4 / np.abs(s).max())
        slowness, polarisation, traction = _plane_waves(solid, p, -1)[up]
        outgoing = _plane_waves(solid, p, 1)
        tractions = np.stack([wave[2].T for wave in outgoing], axis=-1)
        reflection = np.linalg.solve(tractions, -traction.T[..., None])[:, down, 0]
        wave = reflection * weights / (2 * solid.rho * _vertical(p, speeds[up]))
        received = wave * np.array([*outgoing[down][1], -(outgoing[down][0] * outgoing[down][1]).sum(axis=0)])
        delay = _delay(p, x, legs)
        for power, excited in enumerate([force @ polarisation, (polarisation * (moment @ slowness)).sum(axis=0)]):
            if excited.any():  # the path and its mirror image below the real axis
                above = (received * excited) @ np.exp(-np.outer(delay, s))
                below = (received * excited).conj() @ np.exp(-np.outer(delay.conj(), s))
                total += (above - below) / (2j * np.pi) * s ** (power + np.array([[0], [0], [1]]))
    return total * np.r_[mirror, 1][:, None]
