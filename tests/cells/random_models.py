"""Seeded 2-D ground with basins, lenses, faults, thin beds and random texture, and a shot in each."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter, map_coordinates

import wavegpu as wg
from tests.physics.stacks import log_uniform
from tests.support import FREE

FREQUENCY = 10.0  # at the wavelet's peak, in Hz
SLOWEST = 500.0  # m/s
WAVELENGTH = SLOWEST / (2.5 * FREQUENCY)  # the shortest, in metres
CONVERGED_POINTS = 26  # in that wavelength
KINDS = ("lenses", "faults", "basin", "salt", "beds", "texture")
SEA_FLOOR = 1.2 * WAVELENGTH


@dataclass(frozen=True)
class Ground:
    """A medium that can be sampled at any spacing. `properties(z, x)` returns the slowest wave's speed and rho."""

    kind: str
    waves: str  # "acoustic", "P-SV" or "SH"
    size: tuple[float, float]
    properties: object
    sampled: float  # the spacing of its model
    shot: wg.Shot
    duration: float
    boundary: wg.Boundary
    sea_floor: object = None  # its z as a function of x, if there is a sea. That ends where the z is 0

    def model(self, spacing=None):
        spacing = spacing or self.sampled
        z, x = (np.arange(0, length + spacing / 2, spacing) for length in self.size)
        speed, rho = self.properties(z[:, None], x)
        speed = np.maximum(speed, SLOWEST)
        if self.waves == "acoustic":
            return wg.Model(speed, spacing, rho=rho)
        vp = 1.6 * speed + 0.8 * SLOWEST
        if not self.sea_floor:
            return wg.Model(vp, spacing, vs=speed, rho=rho)
        floor = self.sea_floor(x)
        vp, vs, rho = (np.where(z[:, None] < floor, *pair) for pair in ((2 * SLOWEST, vp), (0, speed), (1000, rho)))
        return wg.Model(vp, spacing, vs=vs, rho=rho, horizons=[floor])

    def options(self, **more):
        return {"boundary": self.boundary, "sample_interval": 0.1 / FREQUENCY, "progress": False, **more}

    def run(self, sampled=None, **options):
        return wg.simulate(self.model(sampled), self.shot, self.duration, **self.options(**options))

    def converged(self, sampled=None):
        """Return the traces of a run on a grid that is far finer than any that is tested."""
        return traces_of(self.run(sampled, spacing=WAVELENGTH / CONVERGED_POINTS, tolerance=0.002))


def traces_of(result):
    return np.array(list(result.traces.values()), float)


def _turned(z, x, centre, dip):
    """Return the coordinates across and along a plane through a point."""
    z, x = z - centre[0], x - centre[1]
    return z * np.cos(dip) - x * np.sin(dip), x * np.cos(dip) + z * np.sin(dip)


def _shape(rng, kind, size):
    """Return a function of (z, x) that is 0 in the slowest rock and 1 in the fastest."""
    depth, width = size
    centre = rng.uniform(0.3, 0.7, 2) * size
    dip = np.radians(rng.uniform(-50, 50))
    if kind in ("lenses", "salt"):
        count = 1 if kind == "salt" else rng.integers(1, 4)
        bodies = [
            (rng.uniform(0.25, 0.75, 2) * size, rng.uniform(-0.8, 0.8), rng.uniform((0.04, 0.08), 0.22) * size)
            for _ in range(count)
        ]

        def bodies_in_a_gradient(z, x):
            inside = False
            for middle, angle, (height, length) in bodies:
                across, along = _turned(z, x, middle, angle)
                inside = inside | (np.hypot(across / height, along / length) < 1)
            return (
                np.where(inside, 1.0, 0.25 * z / depth)
                if kind == "salt"
                else np.where(inside, 0, 0.8 + 0.2 * z / depth)
            )

        return bodies_in_a_gradient
    if kind == "basin":
        deepest, half_width, power = (
            rng.uniform(0.1, 0.45) * depth,
            rng.uniform(0.12, 0.35) * width,
            rng.uniform(1.5, 4),
        )
        return lambda z, x: 1.0 * (z > deepest * (1 - np.abs((x - centre[1]) / half_width) ** power) - 1e-6)
    if kind == "texture":
        noise = gaussian_filter(rng.standard_normal((150, 400)), rng.uniform(1, 5) * np.array([1, rng.uniform(1, 4)]))
        noise = np.round(4 * (noise - noise.min()) / np.ptp(noise)) / 4
        return lambda z, x: map_coordinates(noise, np.broadcast_arrays(149 * z / depth, 399 * x / width), order=0)

    thickness = WAVELENGTH * (log_uniform(rng, 0.08, 0.4) if kind == "beds" else rng.uniform(0.7, 2))
    faces = np.cumsum(thickness * rng.uniform(0.5, 1.5, 1000)) - 2 * width
    values = rng.random(len(faces) + 1)
    fault, throw = np.radians(rng.uniform(50, 130)), rng.uniform(0.3, 1.5) * WAVELENGTH

    def faulted_beds(z, x):
        across = _turned(z, x, centre, dip / 2)[0] + throw * (_turned(z, x, centre, fault)[0] > 0)
        return 0.6 * values[np.searchsorted(faces, across)] + 0.4 * z / depth

    return faulted_beds


def random_ground(seed, kinds=KINDS):
    """Return ground whose speeds differ by 1.2 to 6 times, sampled at 5 to 30 points per shortest wavelength."""
    rng = np.random.default_rng(seed)
    kind = kinds[seed % len(kinds)]
    waves = rng.choice(["acoustic", "P-SV", "SH"], p=[0.25, 0.6, 0.15])
    size = WAVELENGTH * rng.uniform((4, 9), (7, 18))
    shape = _shape(rng, kind, size)
    contrast = log_uniform(rng, 1.2, {"basin": 6, "lenses": 4}.get(kind, 2.8))
    density_contrast = contrast ** rng.uniform(0, 0.6)
    z, x = np.meshgrid(np.linspace(0, size[0], 200), np.linspace(0, size[1], 500), indexing="ij")
    least = shape(z, x).min()

    def properties(z, x):
        share = shape(z, x) - least + 0 * (z + x)
        return SLOWEST * contrast**share, 1700 * density_contrast**share

    is_free = kind == "basin" or rng.random() < 0.6
    top = 0.0 if is_free and waves != "acoustic" else 0.3 * WAVELENGTH
    force = {"acoustic": "pressure", "SH": "force_y", "P-SV": rng.choice(["force_z", "explosion"])}[waves]
    depth = rng.uniform(0.1, 0.9) * size[0] if rng.random() < 0.5 else top + 0.15 * WAVELENGTH
    source = wg.Source(x=rng.uniform(0.05, 0.2) * size[1], z=depth, wavelet=wg.Ricker(FREQUENCY), kind=str(force))
    record = {"acoustic": "pressure", "SH": "vy", "P-SV": ("vx", "vz")}[waves]
    if rng.random() < 0.75:
        receivers = wg.Receivers(x=np.linspace(0.35, 0.95, 16) * size[1], z=top, record=record)
    else:
        receivers = wg.Receivers(
            x=rng.uniform(0.5, 0.9) * size[1], z=np.linspace(0.05, 0.95, 16) * size[0], record=record
        )
    duration = 3 / FREQUENCY + rng.uniform(0.7, 1.5) * size[1] / SLOWEST
    boundary = FREE if is_free else wg.Boundary()
    sampled = WAVELENGTH / log_uniform(rng, 5, 30)
    return Ground(kind, str(waves), tuple(size), properties, sampled, wg.Shot(source, receivers), duration, boundary)


def marine_ground(seed):
    """Return such ground under a sea, with an air gun and a streamer."""
    ground = random_ground(seed, ("faults", "salt", "beds", "texture"))
    source = wg.Source(x=0.1 * ground.size[1], z=0.4 * WAVELENGTH, wavelet=wg.Ricker(FREQUENCY))
    shot = wg.Shot(source, wg.Receivers(x=np.linspace(0.3, 0.95, 16) * ground.size[1], z=0.5 * WAVELENGTH))
    return replace(ground, waves="P-SV", shot=shot, boundary=FREE, sea_floor=lambda x: SEA_FLOOR + 0 * x)


def coast(seed):
    """Return such ground with a shore, an air gun in the sea and geophones on land."""
    ground = marine_ground(seed)
    rng, width = np.random.default_rng(seed), ground.size[1]
    shore, slope = rng.uniform(0.45, 0.6) * width, rng.uniform(0.2, 0.6)
    geophones = wg.Receivers(x=np.linspace(0.65, 0.95, 16) * width, z=0, record=("vx", "vz"))
    return replace(
        ground,
        kind="shore",
        shot=wg.Shot(ground.shot.sources, geophones),
        sea_floor=lambda x: SEA_FLOOR * np.tanh(slope * np.maximum(shore - x, 0) / SEA_FLOOR),
    )
