"""Seeded models with ragged cavities, cliffs and free sides, in every kind of medium."""

import numpy as np
from scipy.ndimage import gaussian_filter

import wavegpu as wg

PHYSICS = ("elastic", "acoustic", "sh", "patches", "tti", "scalar", "pseudo tti")
GROUNDS = ("buried", "level", "hills", "cliffs", "block")
FIRST_FLOODED = 500  # from this seed on, a fluid fills the cavities of solids


def random_voids(seed):
    """Return a model, a shot in its matter, and the options of a run. Every 6th is 3-D."""
    rng = np.random.default_rng(seed)
    physics, ground = PHYSICS[seed % len(PHYSICS)], GROUNDS[seed % len(GROUNDS)]
    shape = (30, 22, 26) if seed % 6 == 5 and physics != "sh" else (56, 64)
    z, *_, x = (10.0 * index for index in np.indices(shape))

    def noise(width):
        return gaussian_filter(rng.standard_normal(shape), width * rng.uniform(0.5, 2, len(shape)))

    holes = noise(rng.uniform(0.5, 4))
    is_void = (holes > np.quantile(holes, rng.uniform(0.6, 0.97))) & (z > 60 * (ground != "buried"))
    is_void &= (np.hypot(x - 120, z - 180) > 35) & (z > 0) & (seed % 15 != 4)

    patches = (noise(3) > 0).astype(int) * (physics == "patches" or seed % 4 == 0)
    vs, rho = (np.exp(rng.uniform(*np.log(limits), 2))[patches] for limits in ((400, 3000), (1000, 3000)))
    arrays = {"vp": vs * rng.choice([1.42, 1.5, 1.8, 3, 6], 2)[patches], "vs": vs, "rho": rho}
    for name in {"acoustic": ["vs"], "pseudo tti": ["vs"], "scalar": ["vs", "rho"]}.get(physics, []):
        del arrays[name]
    whole, arrays = arrays, {name: np.where(is_void, 0, values) for name, values in arrays.items()}
    if "vs" in arrays and seed >= FIRST_FLOODED:
        is_void &= (z > 150) | (ground == "buried")
        fluid = {"vp": vs.min() * rng.uniform(0.5, 4), "vs": 0, "rho": rng.choice([300, 1000, 5000])}
        arrays = {name: np.where(is_void, fluid[name], values) for name, values in whole.items()}
    if physics.endswith("tti"):
        arrays |= {"epsilon": rng.uniform(0.15, 0.35), "delta": 0.1, "tilt": rng.uniform(0, 90)}

    hills = 25 + rng.uniform(5, 24) * np.sin(x[0] / rng.uniform(20, 70))
    if ground in ("hills", "cliffs") or (ground == "block" and seed % 2):
        step = (ground == "cliffs") * rng.uniform(60, 200) * np.clip((x[0] - 170) / rng.choice([1, 1, 25]), 0, 1)
        arrays["topography"] = hills * (ground != "cliffs" or seed % 2) + step
    walls = "free" if ground == "block" else rng.choice(["rigid", "pml"])
    sides = "periodic" if seed % 10 == 6 else walls
    sides, bottom = (wg.PML(8) if end == "pml" else str(end) for end in (sides, walls))
    boundary = wg.Boundary(top=bottom if ground == "buried" else "free", sides=sides, bottom=bottom)

    kind, record = ("force_z", "vz") if "vs" in arrays else ("pressure", "pressure")
    kind, record = ("force_y", "vy") if physics == "sh" else (kind, record)
    y = {"y": 100} if len(shape) == 3 else {}
    source = wg.Source(x=120, z=180, wavelet=wg.Ricker(vs.min() / 200), kind=kind, **y)
    shot = wg.Shot(source, wg.Receivers(x=[105, 140], z=[170, 190], record=record, **y))
    spacing = rng.choice([7.0, 11.0, 17.0]) if len(shape) == 2 else 13.0
    return wg.Model(spacing=10.0, **arrays), shot, {"spacing": float(spacing), "boundary": boundary}
