"""Exact 3-D seismograms of a point source beside a sphere, and five such bodies with their shots.

Fields vary as exp(i omega t). The source is an explosion, a pressure source in a fluid, or a force along the line to
the centre, so the field is symmetric about that line. Each Legendre order then gives one small system for the waves
that leave the wall (Pao and Mow 1973).
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import hankel2, jv, legendre_p_all

import wavegpu as wg
from tests.cells import circles
from tests.cells.circles import PRESSURE, SRR, SRT, UR, UT, WAVELENGTH, Medium

COMPONENTS = "pressure", "vx", "vy", "vz"


class Sphere(NamedTuple):
    """A `body` in an unbounded `host`."""

    host: Medium
    body: Medium
    x: float = 151.7
    y: float = 148.3
    z: float = 163.1
    radius: float = 61.0

    def holds(self, x, y, z):
        return (x - self.x) ** 2 + (y - self.y) ** 2 + (z - self.z) ** 2 < self.radius**2


def seismograms(sphere, shot, time):
    """Traces of all four components, each (receiver, time), at evenly spaced times from 0.

    Sources lie in the host. Receivers may lie anywhere but on a source or the centre, and record 0 in a void.
    """
    places = np.stack(np.broadcast_arrays(shot.receivers.x, shot.receivers.y, shot.receivers.z), -1)
    dt, n = time[1] - time[0], 2 * len(time)
    damping = 9 / (n * dt)  # against wrap-around
    decay = np.exp(-damping * dt * np.arange(n))
    omega = 2 * np.pi * np.fft.rfftfreq(n, dt) - 1j * damping
    spectra = np.zeros((4, len(places), len(omega)), complex)
    for source in shot.sources:
        wavelet = np.fft.rfft(source.wavelet(dt * np.arange(n)) * decay)
        for i in np.flatnonzero(np.abs(wavelet) > 1e-6 * np.abs(wavelet).max()):
            spectra[..., i] += wavelet[i] * _response(sphere, source, places, omega[i])
    return dict(zip(COMPONENTS, (np.fft.irfft(spectra, n) / decay)[..., : len(time)], strict=True))


def _response(sphere, source, places, omega):
    """The four components at one frequency."""
    host, body = sphere.host, sphere.body
    centre, start = (np.array([point.x, point.y, point.z], float) for point in (sphere, source))
    distance = np.linalg.norm(start - centre)
    if distance <= sphere.radius:
        raise ValueError("The source must lie outside the body.")
    axis, slowest = (start - centre) / distance, min(m.vs or m.vp for m in (host, body) if m.vp)
    orders = int(abs(omega) * sphere.radius / slowest + 8 + 16 / np.log(distance / sphere.radius))
    own, incident = _potentials(source.kind, host, axis, distance, np.arange(orders), omega)
    outward, inward = _scatter(sphere, incident, omega)

    response, inside = np.zeros((4, len(places)), complex), sphere.holds(*places.T)
    for at, medium, bessel, amplitudes, origin in (
        (~inside, host, hankel2, own, start),
        (~inside, host, hankel2, outward, centre),
        (inside, body, jv, inward, centre),
    ):
        r = np.linalg.norm(places[at] - origin, axis=1)
        radial, n = (places[at] - origin).T / r, np.arange(len(amplitudes))
        cosine = np.clip(axis @ radial, -1, 1)
        legendre, slope = legendre_p_all(n[-1], cosine, diff_n=1)
        field = np.einsum("rnfw,nw->fnr", _waves(medium, bessel, n, r[:, None], omega), amplitudes)
        motion = (field[UR] * legendre).sum(0) * radial + (field[UT] * slope).sum(0) * (axis[:, None] - cosine * radial)
        response[:, at] += (field[PRESSURE] * legendre).sum(0), *(1j * omega * motion)
    return response


def _wavenumbers(medium, omega):
    return omega / np.array([speed for speed in (medium.vp, medium.vs) if speed])


def _spherical(bessel, n, x):
    """A spherical Bessel or Hankel function, and its derivative."""
    f, below = (np.sqrt(np.pi / (2 * x)) * bessel(n + half, x) for half in (0.5, -0.5))
    return f, below - (n + 1) / x * f


def _potentials(kind, medium, axis, distance, n, omega):
    """A unit source's potentials as (order, wave): outgoing about itself, and standing about the sphere's centre."""
    k, inertia = _wavenumbers(medium, omega), medium.rho * omega**2
    green, (f, slope) = -1j * k / (4 * np.pi), _spherical(hankel2, n[:, None], k * distance)
    if kind == "explosion" or (kind == "pressure" and not medium.vs):
        strength = green * [1, 0][: len(k)] * (1 / inertia if kind == "pressure" else -1 / (medium.rho * medium.vp**2))
        return strength[None], strength * (2 * n[:, None] + 1) * f
    along = dict(zip(("force_x", "force_y", "force_z"), axis, strict=True)).get(kind, 0)
    if abs(along) < 1 - 1e-12:
        raise ValueError("The source must be an explosion, a pressure in a fluid, or a force in line with the centre.")
    strength = along * green / inertia
    return np.outer([0, 1], strength * k), strength * (2 * n[:, None] + 1) * np.c_[
        k[0] * slope[:, 0], f[:, 1:] / distance
    ]


def _waves(medium, bessel, n, r, omega):
    """The five fields of each wave, as (..., order, field, wave). UT and SRT multiply dP/dtheta, and the others P."""
    mu, lam, degree = medium.rho * medium.vs**2, medium.rho * (medium.vp**2 - 2 * medium.vs**2), n * (n + 1)
    wavenumbers = _wavenumbers(medium, omega)
    waves = np.zeros((*np.broadcast(n, r).shape, 5, len(wavenumbers)), complex)
    for shear, k in enumerate(wavenumbers):
        f, slope = _spherical(bessel, n, k * r)
        slope = k * slope
        bend, twist = (degree / r**2 - k**2) * f - 2 * slope / r, 2 * mu * (slope - f / r) / r
        if shear:
            fields = degree * f / r, f / r + slope, degree * twist, mu * (bend + (degree - 2) * f / r**2), 0 * f
        else:
            fields = slope, f / r, 2 * mu * bend - lam * k**2 * f, twist, (lam + 2 / 3 * mu) * k**2 * f
        waves[..., shear] = np.stack(fields, -1)
    return waves


def _scatter(sphere, incident, omega):
    """The amplitudes, as (order, wave), of the waves that leave the wall outward and inward."""
    host, body = sphere.host, sphere.body
    solids = (host.vs > 0) + (body.vs > 0)
    continuous = [SRR] + [UR] * (body.vp > 0) + [SRT] * (solids > 0) + [UT] * (solids > 1)
    arriving, outward, inward = (
        _waves(medium, bessel, np.arange(len(incident)), sphere.radius, omega)[:, continuous]
        for medium, bessel in ((host, jv), (host, hankel2), (body, jv))
    )
    units = np.where(np.isin(continuous, (SRR, SRT)), sphere.radius / (host.rho * host.vp**2), 1)[:, None]
    system = units * np.concatenate([-outward, inward], axis=2)
    size = np.abs(system).max(axis=1, keepdims=True)  # j and h differ by many powers of ten
    amplitudes = np.linalg.solve(system / size, units * arriving @ incident[..., None])[..., 0] / size[:, 0]
    return np.split(amplitudes, [outward.shape[2]], axis=1)


# The cases have the media of the circles. The body is two shortest wavelengths across, and the record six periods long.

CASES = {name: Sphere(circle.host, circle.body) for name, circle in circles.CASES.items()}
SIZE, FINE, SHELL = 300.0, 2.0, 120.0  # the receivers lie on a shell, a wavelength from the wall


def survey(sphere):
    """Return the shot and the times of its samples. The receivers spiral down from 60 degrees off the source."""
    frequency = min(m.vs or m.vp for m in sphere[:2] if m.vp) / (2.5 * WAVELENGTH)
    down = np.linspace(-0.5, 0.98, 32)
    x, y = SHELL * np.sqrt(1 - down**2) * np.cos(2.4 * np.arange(32) - [[0], [np.pi / 2]])
    kind, record = ("force_z", COMPONENTS[1:]) if sphere.host.vs else ("pressure", COMPONENTS[:1])
    source = wg.Source(x=sphere.x, y=sphere.y, z=30.0, wavelet=wg.Ricker(frequency), kind=kind)
    receivers = wg.Receivers(x=sphere.x + x, y=sphere.y + y, z=sphere.z + SHELL * down, record=record)
    return wg.Shot(source, receivers), np.arange(97) / (16 * frequency)


def model(sphere, spacing=FINE):
    """Point samples of the sphere. A void is filled with air."""
    x, media = np.arange(0, SIZE + spacing / 2, spacing), [sphere.host, sphere.body if sphere.body.vp else circles.AIR]
    vp, vs, rho = np.float32(media).T[:, sphere.holds(x, x[:, None], x[:, None, None]).astype(int)]
    return wg.Model(vp, spacing, rho=rho, vs=vs if vs.any() else None)


@cache
def exact(sphere):
    return seismograms(sphere, *survey(sphere))


def misfit(sphere, traces):
    """The relative L2 misfit over all recorded traces."""
    actual, expected = (
        np.array([t[name] for name in survey(sphere)[0].receivers.record], float) for t in (traces, exact(sphere))
    )
    return np.linalg.norm(actual - expected) / np.linalg.norm(expected)


def run(sphere, **options):
    shot, time = survey(sphere)
    return wg.simulate(model(sphere), shot, time[-1], sample_interval=time[1], **options)
