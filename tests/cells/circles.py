"""Exact 2-D seismograms of a line source beside a circular body, and five such bodies with their shots.

Fields vary as exp(i n theta + i omega t), with theta from +x towards +z. The source's P and S potentials are expanded
about the body's centre by Graf's theorem. Each order n then gives one small system for the waves that leave the wall,
outward and inward (Pao and Mow 1973).
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import hankel2, jv

import wavegpu as wg

UR, UT, SRR, SRT, PRESSURE = range(5)


class Medium(NamedTuple):
    """vs is 0 in a fluid, and all three are 0 in a void."""

    vp: float
    vs: float
    rho: float


class Circle(NamedTuple):
    """A `body` in an unbounded `host`."""

    host: Medium
    body: Medium
    x: float = 331.7
    z: float = 317.3
    radius: float = 123.0

    def holds(self, x, z):
        return np.hypot(x - self.x, z - self.z) < self.radius


def seismograms(circle, shot, time):
    """Traces of "pressure", "vx" and "vz", each (receiver, time), at evenly spaced times from 0.

    Sources lie in the host. Receivers may lie anywhere but on a source or the centre, and record 0 in a void.
    """
    x, z = np.broadcast_arrays(shot.receivers.x, shot.receivers.z)
    dt, n = time[1] - time[0], 2 * len(time)
    damping = 9 / (n * dt)  # against wrap-around
    decay = np.exp(-damping * dt * np.arange(n))
    omega = 2 * np.pi * np.fft.rfftfreq(n, dt) - 1j * damping
    spectra = np.zeros((3, len(x), len(omega)), complex)
    for source in shot.sources:
        wavelet = np.fft.rfft(source.wavelet(dt * np.arange(n)) * decay)
        for i in np.flatnonzero(np.abs(wavelet) > 1e-6 * np.abs(wavelet).max()):
            spectra[..., i] += wavelet[i] * _response(circle, source, x, z, omega[i])
    traces = (np.fft.irfft(spectra, n) / decay)[..., : len(time)]
    return dict(zip(("pressure", "vx", "vz"), traces, strict=True))


def _response(circle, source, x, z, omega):
    """Pressure, vx and vz at one frequency."""
    host, body = circle.host, circle.body
    distance, bearing = _polar(source.x - circle.x, source.z - circle.z)
    if distance <= circle.radius:
        raise ValueError("The source must lie outside the body.")
    slowest = min(m.vs or m.vp for m in (host, body) if m.vp)
    top = int(abs(omega) * circle.radius / slowest + 8 + 16 / np.log(distance / circle.radius))
    n = np.arange(-top - 1, top + 2)
    graf = [hankel2(n, k * distance) * np.exp(-1j * n * bearing) for k in _wavenumbers(host, omega)]
    n = n[1:-1]
    outward, inward = _scatter(circle, n, _potentials(source.kind, host, graf, omega), omega)
    own = _potentials(source.kind, host, [np.eye(5)[2]] * len(graf), omega)

    response, inside = np.zeros((3, len(x)), complex), circle.holds(x, z)
    for at, medium, bessel, orders, amplitudes, centre in (
        (~inside, host, hankel2, np.arange(-1, 2), own, source),
        (~inside, host, hankel2, n, outward, circle),
        (inside, body, jv, n, inward, circle),
    ):
        r, theta = _polar(x[at] - centre.x, z[at] - centre.z)
        radii, which = np.unique(r.round(9), return_inverse=True)
        waves = _waves(medium, bessel, orders, radii[:, None], omega)[which]
        field = np.einsum("rnfw,nw,rn->fr", waves, amplitudes, np.exp(1j * np.outer(theta, orders)))
        (vr, vt), c, s = 1j * omega * field[[UR, UT]], np.cos(theta), np.sin(theta)
        response[:, at] += field[PRESSURE], c * vr - s * vt, s * vr + c * vt
    return response


def _polar(x, z):
    return np.hypot(x, z), np.arctan2(z, x)


def _wavenumbers(medium, omega):
    return [omega / speed for speed in (medium.vp, medium.vs) if speed]


def _potentials(kind, medium, series, omega):
    """A unit source's potentials as (order, wave), from each wave's `series` for H0. The two end orders are dropped."""
    modulus, mu, inertia = medium.rho * medium.vp**2, medium.rho * medium.vs**2, medium.rho * omega**2
    potentials = []
    for shear, (k, a) in enumerate(zip(_wavenumbers(medium, omega), series, strict=True)):
        green = -0.25j * a
        dx, dz = k / 2 * (green[2:] - green[:-2]), 0.5j * k * (green[2:] + green[:-2])
        if kind in ("force_x", "force_z"):
            potentials.append({"force_x": (-dx, -dz), "force_z": (-dz, dx)}[kind][shear] / inertia)
        else:
            moment = {"explosion": 1, "pressure": -(modulus**2) / (inertia * (modulus - mu))}[kind]
            potentials.append(-moment / modulus * green[1:-1] * (not shear))
    return np.transpose(potentials)


def _waves(medium, bessel, n, r, omega):
    """The five fields of each wave that a medium holds, as (..., order, field, wave)."""
    mu, lam = medium.rho * medium.vs**2, medium.rho * (medium.vp**2 - 2 * medium.vs**2)
    wavenumbers = _wavenumbers(medium, omega)
    waves = np.zeros((*np.broadcast(n, r).shape, 5, len(wavenumbers)), complex)
    for shear, k in enumerate(wavenumbers):
        f = bessel(n, k * r)
        slope, turn = k * bessel(n - 1, k * r) - n / r * f, 1j * n / r
        bend, twist = ((n / r) ** 2 - k**2) * f - slope / r, 2 * mu * turn * (slope - f / r)
        if shear:
            fields = turn * f, -slope, twist, -mu * (2 * bend + k**2 * f), 0 * f
        else:
            fields = slope, turn * f, 2 * mu * bend - lam * k**2 * f, twist, (lam + mu) * k**2 * f
        waves[..., shear] = np.stack(fields, -1)
    return waves


def _scatter(circle, n, incident, omega):
    """The amplitudes, as (order, wave), of the waves that leave the wall outward and inward."""
    host, body = circle.host, circle.body
    solids = (host.vs > 0) + (body.vs > 0)
    continuous = [SRR] + [UR] * (body.vp > 0) + [SRT] * (solids > 0) + [UT] * (solids > 1)
    arriving, outward, inward = (
        _waves(medium, bessel, n, circle.radius, omega)[:, continuous]
        for medium, bessel in ((host, jv), (host, hankel2), (body, jv))
    )
    units = np.where(np.isin(continuous, (SRR, SRT)), circle.radius / (host.rho * host.vp**2), 1)[:, None]
    system = units * np.concatenate([-outward, inward], axis=2)
    size = np.abs(system).max(axis=1, keepdims=True)  # J and H differ by many powers of ten
    amplitudes = np.linalg.solve(system / size, units * arriving @ incident[..., None])[..., 0] / size[:, 0]
    return np.split(amplitudes, [outward.shape[2]], axis=1)


# The cases. Each has a shortest wavelength of 60 m, so the body is four of them across, and lasts ten periods.

SEDIMENT, WATER, AIR = Medium(2400, 1000, 2100), Medium(1500, 0, 1000), Medium(340, 0, 1.2)
CASES = {
    "acoustic": Circle(WATER, Medium(3000, 0, 2500)),
    "salt": Circle(SEDIMENT, Medium(4500, 2600, 2160)),
    "soft": Circle(Medium(2800, 1500, 2300), Medium(1000, 400, 1800)),
    "cavity": Circle(SEDIMENT, Medium(0, 0, 0)),
    "flooded": Circle(SEDIMENT, WATER),
}
WAVELENGTH, SIZE, FINE = 60.0, 640.0, 1.25
RINGS = {"around": 200.0, "wall": 124.0}  # of 24 receivers each; the second is 1 m from the body


def survey(circle):
    """The shot, and the times of its samples."""
    frequency = min(m.vs or m.vp for m in circle[:2] if m.vp) / (2.5 * WAVELENGTH)
    ring = np.outer(list(RINGS.values()), np.exp(1j * np.radians(np.arange(4, 360, 15)))).ravel()
    kind, record = ("force_z", ("vx", "vz")) if circle.host.vs else ("pressure", ("pressure",))
    source = wg.Source(x=44.0, z=116.0, wavelet=wg.Ricker(frequency), kind=kind)
    receivers = wg.Receivers(x=circle.x + ring.real, z=circle.z + ring.imag, record=record)
    return wg.Shot(source, receivers), np.arange(161) / (16 * frequency)


def model(circle, spacing):
    """Point samples of the circle. A void is filled with air."""
    x, media = np.arange(0, SIZE + spacing / 2, spacing), [circle.host, circle.body if circle.body.vp else AIR]
    vp, vs, rho = np.moveaxis(np.array(media, float)[circle.holds(x, x[:, None]).astype(int)], -1, 0)
    return wg.Model(vp, spacing, rho=rho, vs=vs if vs.any() else None)


@cache
def exact(circle):
    return seismograms(circle, *survey(circle))


def misfits(circle, traces):
    """The relative L2 misfit of each ring, over all its traces."""
    names = survey(circle)[0].receivers.record
    rings = (np.split(np.array([t[name] for name in names], float), len(RINGS), 1) for t in (traces, exact(circle)))
    return {ring: np.linalg.norm(a - e) / np.linalg.norm(e) for ring, a, e in zip(RINGS, *rings, strict=True)}


def run(circle, sampled=FINE, **options):
    """Return the result from samples that are `sampled` metres apart."""
    shot, time = survey(circle)
    return wg.simulate(model(circle, sampled), shot, time[-1], sample_interval=time[1], **options)
