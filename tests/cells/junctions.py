"""Basins and beaches whose layers thin to nothing, with the seismograms that spectral elements give in them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import wavegpu as wg
from tests.support import FREE, reference

WATER, FILL, SEDIMENT = (1500, 0, 1000), (1500, 300, 1800), (1800, 600, 1900)
SANDSTONE, GRANITE = (2600, 1300, 2100), (4500, 2500, 2500)


def bowl(deepest, half_width):
    return lambda x: np.maximum(deepest * (1 - (x / half_width) ** 2), 0)


def sea_floor(x):
    return 33 - 70 * np.sin(np.clip((x - 500) / 350, -1, 1) * np.pi / 2)


def against_stored(case, model, **options):
    """Return the plan of a run, and the misfit of each component against the stored traces."""
    stored = np.load(reference(f"junctions/{case}.npz"))
    components, time = stored["component"], stored["time"]
    x, z = stored["source"]
    source = wg.Source(x=x, z=z, wavelet=wg.Ricker(float(stored["frequency"])), kind=str(stored["source_kind"]))
    receivers = wg.Receivers(x=stored["x"], z=stored["z"], record=tuple(map(str, np.unique(components))))
    shot = wg.Shot(source, receivers)
    result = wg.simulate(model, shot, time[-1], sample_interval=time[1], **options)
    misfits = {}
    for name, traces in result.traces.items():
        expected = stored["traces"][components == name].astype(float)
        misfits[name] = np.linalg.norm(traces[components == name] - expected) / np.linalg.norm(expected)
    return result.plan, misfits


@dataclass(frozen=True)
class Junction:
    """A `cover` that lies between z = 0 and a floor, on `rock`. Media are vp, vs and rho, and lengths are in metres."""

    name: str
    cover: tuple
    rock: tuple
    floor: Callable
    extent: tuple  # the least and the largest z, and then x
    wavelength: float  # the shortest

    def model(self, points=24, given=True, **more):
        """Return the model from samples at so many points per wavelength, with or without its surfaces."""
        spacing = self.wavelength / points
        z, x = (np.arange(low, high + spacing / 2, spacing) for low, high in (self.extent[:2], self.extent[2:]))
        floor = self.floor(x)
        is_cover = z[:, None] < floor
        vp, vs, rho = (
            np.where(is_cover & (floor > 0), *pair) * 1.0 for pair in zip(self.cover, self.rock, strict=True)
        )
        surfaces = {"topography": np.minimum(floor, 0)} if z[0] < 0 else {}
        if given:
            surfaces["horizons"] = [floor]
        return wg.Model(vp, spacing, vs=vs, rho=rho, origin=(z[0], x[0]), **surfaces, **more)

    def misfits(self, model, **options):
        return against_stored(self.name, model, boundary=FREE, **options)


JUNCTIONS = {
    junction.name: junction
    for junction in (
        Junction("shallow", FILL, GRANITE, bowl(120, 1210), (0, 900, -1600, 1450), 150),
        Junction("basin", FILL, GRANITE, bowl(310, 1210), (0, 900, -1600, 1450), 150),
        Junction("dipping", FILL, GRANITE, bowl(290, 580), (0, 900, -950, 750), 150),
        Junction("steep", FILL, GRANITE, bowl(500, 580), (0, 900, -950, 750), 150),
        Junction("beach", WATER, SANDSTONE, sea_floor, (-40, 250, 50, 950), 52),
        Junction("soft_beach", WATER, SEDIMENT, sea_floor, (-40, 250, 50, 950), 48),
    )
}


def random_junction(seed):
    """Return a model whose top layer thins out against level or hilly ground, a shot in it, and a spacing for that."""
    rng = np.random.default_rng(seed)
    x = 10.0 * np.arange(81)
    waves = np.sin(x / rng.uniform(40, 160) + rng.uniform(0, 7)) + 0.3 * np.sin(x / rng.uniform(20, 50))
    relief = waves * rng.uniform(0.1, 1.7) / np.abs(np.gradient(waves, x)).max()
    depth = np.maximum(relief - np.quantile(relief, rng.uniform(0.2, 0.6)), 0)
    is_sea = seed % 3 == 0
    hills = rng.uniform(0, 0.3) * 90 * np.sin(x / 90) * (seed % 2)
    ground = np.minimum(relief - np.quantile(relief, 0.4), 0) if is_sea else hills
    floor = np.where(ground < 0, ground, relief - np.quantile(relief, 0.4)) if is_sea else ground + depth
    z = np.arange(ground.min() - 10, floor.max() + 150, 5.0)[:, None]

    rock_vs = rng.uniform(700, 2500)
    rock = (rock_vs * rng.uniform(1.6, 2.6), rock_vs, rng.uniform(1900, 2700))
    fill_vs = rock_vs / rng.uniform(1.2, 8)
    cover = WATER if is_sea else (min(fill_vs * rng.uniform(1.6, 6), 0.95 * rock[0]), fill_vs, rng.uniform(1400, 2000))
    vp, vs, rho = (np.where(z < floor, *pair) * 1.0 for pair in zip(cover, rock, strict=True))
    is_acoustic = seed % 7 == 5
    model = wg.Model(
        vp,
        (5.0, 10.0),
        vs=None if is_acoustic else vs,
        rho=rho,
        origin=(z[0, 0], 0),
        topography=ground,
        horizons=[floor],
    )
    spacing = rng.uniform(8, 20)
    kind = "force_y" if seed % 7 == 2 and not is_sea else "force_z"
    wavelet = wg.Ricker(min(cover[1] or cover[0], rock_vs) / (2.5 * 6 * spacing))
    receivers = wg.Receivers(x=[100, 400, 700], depth=3, record=f"v{kind[-1]}")
    return model, wg.Shot(wg.Source(x=250, depth=20, wavelet=wavelet, kind=kind), receivers), spacing


def random_outcrop(seed):
    """Return a hillside whose fill thins to nothing from both sides, a shot under it, and a spacing."""
    rng = np.random.default_rng(seed)
    z, x = 5.0 * np.indices((50, 40))
    offset = x[0] - 100 - rng.uniform(0, 10)
    ground = rng.uniform(0, 1.2) * 60 * np.tanh(offset / 60)
    ground -= ground.min()
    beyond_the_rock = np.maximum(np.abs(offset) - rng.uniform(0, 15) * (seed % 2), 0)
    wedges = rng.uniform(0.1, 1.2) * beyond_the_rock ** rng.choice([1, 1.5]) * rng.uniform(0.3, 1)
    floor = ground + np.minimum(wedges, 40) + rng.uniform(0, 0.3) * (seed % 3 == 0)

    contrast = rng.uniform(1.2, 4)
    fill, rock = (
        (500 * rng.choice([1.45, 1.7, 2, 4]), 500, 1700),
        (900 * contrast, 500 * contrast, 1700 * contrast**0.5),
    )
    vp, vs, rho = (np.where(z < floor, *pair) for pair in zip(fill, rock, strict=True))
    model = wg.Model(vp, 5.0, vs=vs if seed % 5 else None, rho=rho, horizons=[floor], topography=ground)
    source = wg.Source(x=50, z=230, wavelet=wg.Ricker(3), kind="force_z")
    return model, wg.Shot(source, wg.Receivers(x=90, z=230, record="vz")), rng.choice([5.0, 7.0, 10.0])
