"""Seeded 2-D rock with tunnels, galleries, cracks and cliffs, and a shot in each."""

from dataclasses import dataclass

import numpy as np

import wavegpu as wg
from tests.physics.stacks import log_uniform

FREQUENCY, SLOWEST = 10.0, 1000.0  # at the wavelet's peak in Hz, and in m/s
WAVELENGTH = SLOWEST / (2.5 * FREQUENCY)  # the shortest, in metres
CONVERGED_POINTS = 56  # in that wavelength
KINDS = ("round", "gallery", "crack", "cliff", "shallow")
DEPTH, WIDTH = 5 * WAVELENGTH, 8 * WAVELENGTH


@dataclass(frozen=True)
class Walls:
    """A uniform medium around voids that can be sampled at any spacing. Media are vp, vs and rho."""

    kind: str
    host: tuple
    filling: tuple
    is_void: object  # a function of z and x
    ground: object  # a function of x, or None
    sampled: float  # the spacing of its model
    shot: wg.Shot
    boundary: wg.Boundary
    duration: float = 0.7

    def model(self, spacing=None):
        spacing = spacing or self.sampled
        z, x = (np.arange(0, length + spacing / 2, spacing) for length in (DEPTH, WIDTH))
        vp, vs, rho = (
            np.where(self.is_void(z[:, None], x), *pair) for pair in zip(self.filling, self.host, strict=True)
        )
        topography = self.ground(x) if self.ground else None
        return wg.Model(vp, spacing, vs=vs if vs.any() else None, rho=rho, topography=topography)

    def options(self, **more):
        return {"boundary": self.boundary, "sample_interval": 0.005, **more}


def random_walls(seed):
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    is_fluid = seed % 7 == 3
    host = (SLOWEST, 0, 1000) if is_fluid else (SLOWEST * rng.uniform(1.6, 3), SLOWEST, 2300)
    filling = (1500, 0, 1000) if seed % 3 == 1 and not is_fluid else (0, 0, 0)

    length = WAVELENGTH * log_uniform(rng, 0.1 if kind == "round" else 0.3, 1.2)  # half of it
    height = log_uniform(rng, 0.03, 0.1) * WAVELENGTH if kind == "crack" else length * rng.uniform(0.5, 1)
    angle = rng.uniform(0, np.pi) * (kind in ("round", "crack"))
    depth = height + WAVELENGTH * log_uniform(rng, 0.1, 0.6) if kind == "shallow" else DEPTH * rng.uniform(0.45, 0.55)
    middle, power = WIDTH * rng.uniform(0.45, 0.55), 50 if kind == "gallery" or seed % 10 == 4 else 2

    def is_void(z, x):
        turned = (x - middle + 1j * (z - depth)) * np.exp(1j * angle)
        return (np.abs(turned.real / length) ** power + np.abs(turned.imag / height) ** power < 1) & (kind != "cliff")

    cliff, face = WAVELENGTH * log_uniform(rng, 0.4, 2.5), rng.choice([1e-3, 0.3])

    def ground(x):
        return cliff * np.clip((x - middle) / (face * cliff), 0, 1)

    on_the_ground = kind in ("cliff", "shallow") or seed % 4 == 0
    x = WIDTH * np.array([0.25, 0.3, 0.7, 0.75, 0.8, 0.9])
    if on_the_ground:
        source, where = {"depth": 6.0 * is_fluid}, {"depth": 15.0 * is_fluid}
    else:
        source, where = {"z": DEPTH * rng.uniform(0.2, 0.8)}, {"z": DEPTH * rng.uniform(0.1, 0.9)}
    force, record = (
        ("pressure", "pressure") if is_fluid else ("force_y", "vy") if seed % 11 == 5 else ("force_z", ("vx", "vz"))
    )
    fired = wg.Source(x=WIDTH * rng.uniform(0.03, 0.15), wavelet=wg.Ricker(FREQUENCY), kind=force, **source)
    shot = wg.Shot(fired, wg.Receivers(x=x[rng.integers(3) :], record=record, **where))
    sampled = min(WAVELENGTH / log_uniform(rng, 12, 50), height / 1.5)
    boundary = wg.Boundary(top="free" if on_the_ground else "pml")
    return Walls(kind, host, filling, is_void, ground if kind == "cliff" else None, sampled, shot, boundary)
