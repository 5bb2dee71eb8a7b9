"""Exact 2-D full-space seismograms with constant Q and with tilted transverse isotropy.

The time factor is exp(+i omega t). x and z are offsets from the source, one per receiver. Each solution is a function
of omega, which `seismograms` turns into traces for a Ricker wavelet.
"""

import numpy as np
from scipy.special import exp1, expi, hankel2, roots_legendre

DIRECTIONS = {"force_x": np.array([1.0, 0.0]), "force_z": np.array([0.0, 1.0])}


def seismograms(response, time, frequency):
    """Return `response(omega)` times a Ricker wavelet delayed 1.5 / frequency, at even `time` from 0."""
    dt = time[1] - time[0]
    n = 2 * len(time)
    t = dt * np.arange(n)
    damping = 9 / (n * dt)  # an imaginary part of the frequency, against wrap-around
    a = (np.pi * (frequency * t - 1.5)) ** 2
    wavelet = np.fft.rfft((1 - 2 * a) * np.exp(-a - damping * t))
    f = np.fft.rfftfreq(n, dt)
    values = np.stack([response(2 * np.pi * x - 1j * damping) for x in f[f < 4.5 * frequency]], axis=-1)
    return (np.fft.irfft(values * wavelet[: values.shape[-1]], n) * np.exp(damping * t))[..., : len(time)]


def complex_speed(speed, q, q_frequency, omega):
    """Return the complex speed of constant Q (Kjartansson 1979). `speed` is the phase velocity at `q_frequency`."""
    gamma = np.arctan(1 / q) / np.pi
    return speed * np.cos(np.pi * gamma / 2) * (1j * omega / (2 * np.pi * q_frequency)) ** gamma


def constant_q_pressure(vp, x, z, *, qp, q_frequency):
    """Return the pressure that solves p_tt / v^2 - laplace(p) = w(t) delta(x - xs), with v complex.

    The right-hand side stays as it is, so Q does not change the pressure close to the source. A scheme that
    scales the source by a real v^2 solves another equation, and differs by about 1 / Q at every distance.
    """
    r = np.hypot(x, z)
    return lambda omega: -0.25j * hankel2(0, omega * r / complex_speed(vp, qp, q_frequency, omega))


def constant_q_force(vp, vs, rho, x, z, *, qp, qs, q_frequency, kind="force_z"):
    """Return (vx, vz) from a line force of w(t) N/m. `qp` belongs to the P modulus and `qs` to the shear modulus."""
    r, force = np.hypot(x, z), DIRECTIONS[kind][:, None]
    ray = np.array([x, z]) / r
    along = ray * (ray * force).sum(0)
    across = force - along

    def wave(speed, omega, polarised, other):
        kr = omega * r / speed
        return -0.25j / (rho * speed**2) * (hankel2(0, kr) * polarised + hankel2(1, kr) / kr * (other - polarised))

    def response(omega):
        p, s = complex_speed(vp, qp, q_frequency, omega), complex_speed(vs, qs, q_frequency, omega)
        return 1j * omega * (wave(p, omega, along, across) + wave(s, omega, across, along))

    return response


def stiffness(vp, vs, rho, epsilon, delta):
    """Return (c11, c13, c33, c55) in the frame of the symmetry axis, from Thomsen's (1986) exact definitions."""
    c33, c55 = rho * float(vp) ** 2, rho * float(vs) ** 2
    return c33 * (1 + 2 * epsilon), np.sqrt((c33 - c55) * (c33 * (1 + 2 * delta) - c55)) - c55, c33, c55


def plane_waves(vp, vs, rho, epsilon, delta, tilt, angle):
    """Return the phase velocities (..., mode) and polarisations (..., x or z, mode) of qSV and qP.

    `angle` is in radians from +z.
    """
    c11, c13, c33, c55 = stiffness(vp, vs, rho, epsilon, delta)
    tilt = np.radians(tilt)
    s, c = np.sin(angle - tilt), np.cos(angle - tilt)
    christoffel = np.array(
        [[c11 * s**2 + c55 * c**2, (c13 + c55) * s * c], [(c13 + c55) * s * c, c55 * s**2 + c33 * c**2]]
    )
    moduli, vectors = np.linalg.eigh(np.moveaxis(christoffel, (0, 1), (-2, -1)))
    return np.sqrt(moduli / rho), np.array([[np.cos(tilt), np.sin(tilt)], [-np.sin(tilt), np.cos(tilt)]]) @ vectors


def _directions(count):
    """Return the angles from the ray, and their weights, of a quadrature over half a circle.

    They crowd at right angles to the ray, where the integrand has a logarithm.
    """
    u, weight = roots_legendre(count)
    return np.pi / 2 * np.sin(np.pi / 2 * u), np.pi**2 / 4 * np.cos(np.pi / 2 * u) * weight


def tti_force(vp, vs, rho, x, z, *, epsilon, delta, tilt=0.0, kind="force_z", angles=600):
    """Return (vx, vz) from a line force of w(t) N/m in a tilted transversely isotropic solid.

    vp and vs are along the axis, which is `tilt` degrees from +z towards +x. The field is a sum of plane waves over
    half a circle of directions (Wang and Achenbach 1994), so it holds at cusps too. Allow 30 `angles` per dominant
    wavelength to the furthest receiver, and 300 at least.
    """
    turn, weight = _directions(angles)
    speed, vectors = plane_waves(vp, vs, rho, epsilon, delta, tilt, np.arctan2(x, z)[:, None] + turn)
    delay = (np.hypot(x, z)[:, None] * np.cos(turn))[..., None] / speed
    amplitude = np.einsum("raim,rajm,j,ram,a->iram", vectors, vectors, DIRECTIONS[kind], 1 / (rho * speed**2), weight)

    def response(omega):
        y = 1j * omega * delay
        return 1j * omega / (4 * np.pi**2) * (amplitude * (np.exp(y) * exp1(y) - np.exp(-y) * expi(y))).sum((-2, -1))

    return response


def pseudo_acoustic_pressure(vp, x, z, *, epsilon, delta, tilt, angles=600):
    """Return the P wave alone from a pressure source, as a sum of plane waves, each with its share in p."""
    turn, weight = _directions(angles)
    across = np.sin(np.arctan2(x, z)[:, None] + turn - np.radians(tilt)) ** 2
    a, b = np.sqrt(1 + 2 * delta), np.sqrt(2 * (epsilon - delta))
    symbol = np.array([[1 + (a**2 - 1) * across, a * b * across], [a * b * across, b**2 * across]])
    moduli, vectors = np.linalg.eigh(np.moveaxis(symbol, (0, 1), (-2, -1)))
    delay = np.hypot(x, z)[:, None] * np.cos(turn) / (vp * np.sqrt(moduli[..., 1]))
    amplitude = vectors[..., 0, 1] ** 2 / moduli[..., 1] * weight

    def response(omega):
        y = 1j * omega * delay
        return (amplitude * (np.exp(y) * exp1(y) - np.exp(-y) * expi(y))).sum(-1) / (4 * np.pi**2)

    return response
