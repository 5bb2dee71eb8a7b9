"""Models to try things on: the public Marmousi models, and one built in.

Public models are read from the folder in the WAVEGPU_DATA variable if it is set. Otherwise they are downloaded
once from pinned addresses, checked against their SHA-256, and cached.
"""

import hashlib
import os
from pathlib import Path
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.cache import cache_folder
from wavegpu._descriptions.model import Model

__all__ = ["faulted_layers", "marmousi", "marmousi2"]

_HOST = "https://raw.githubusercontent.com"
_DENISE = "daniel-koehn/DENISE-Benchmark/931131e8dc53649320a5620befe751ad32d2f7bd/Marmousi-II/start"
# For each file, by its path under WAVEGPU_DATA: the folder on the host that holds it, and its SHA-256 checksum.
_FILES = {
    "marmousi_4m/marmousi.npz": (
        "sampotter/olim-plots/6f403b55bccaf9bf853dac32c9a704694ebc2d2f",
        "76943c5f7f96e015f63bb3db20b5c4e95ea667469899178e3c4a87c27d8977e4",
    ),
    "marmousi_24m/marmhard.dat": (
        "JohnWStockwellJr/SeisUnix/4db4181f654e474507721412bd333708b62f81a1/src/demos/Velocity_Profiles/Marmousi",
        "5b1486bf182f33b7f9848e185f9f1453a11f6ccd1816f92f5bcce93b92c4d525",
    ),
    "marmousi2_20m/marmousi_II_marine.vp": (
        _DENISE,
        "2123cb08fe6cf81438a7b426a62b35ccc9d0699555ea99f8e1bda3400fc5831b",
    ),
    "marmousi2_20m/marmousi_II_marine.vs": (
        _DENISE,
        "7c53d475a6265bd171f7a70bb915b3cad3bc5ad0d997d9abd233ea144c74e2e3",
    ),
    "marmousi2_20m/marmousi_II_marine.rho": (
        _DENISE,
        "70af8aa26566d032437fdd575c4ab7689ce3e92a5432041d00023105ecec18be",
    ),
}


def marmousi(spacing: float = 4.0) -> Model:
    """Return the Marmousi model of P velocity, 9.2 km by 3 km, on its 4 m (751 x 2301) or its 24 m (122 x 384) grid.

    Credit: Institut Francais du Petrole; Versteeg (1994). The 24 m copy is Seismic Unix's.
    """
    if spacing == 4:
        with np.load(_fetch("marmousi_4m/marmousi.npz"), allow_pickle=False) as archive:
            return Model(archive["F"].astype(np.float32), 4.0)
    if spacing == 24:
        return Model(np.loadtxt(_fetch("marmousi_24m/marmhard.dat"), np.float32).reshape(384, 122).T, 24.0)
    raise ValueError(f"spacing={spacing!r} must be 4 or 24. For any other grid, pass spacing= to simulate.")


def marmousi2(elastic: bool = True) -> Model:
    """Return the Marmousi2 model with its water layer, 10 km by 3.5 km at 20 m (174 x 500).

    It has vp, vs and density, or with `elastic=False` only vp.

    Credit: Allied Geophysical Laboratory, University of Houston; Martin, Wiley and Marfurt (2006), reported as
    CC BY 4.0. This is the copy of the DENISE benchmark, in which vs is vp / sqrt(3) below the sea floor.
    """
    names = ("vp", "vs", "rho") if elastic else ("vp",)
    arrays: dict[str, Any] = {
        name: np.fromfile(_fetch(f"marmousi2_20m/marmousi_II_marine.{name}"), "<f4").reshape(500, 174).T
        for name in names
    }
    return Model(spacing=20.0, **arrays)


def faulted_layers(spacing: float = 10.0) -> Model:
    """Return a model of folded sediments under water, cut by two faults, 6 km by 2.4 km, at `spacing` metres.

    It has only vp. It is generated, so it needs no download.
    """
    spacing = checks.positive("spacing", spacing)
    z = np.arange(0, 2400 + spacing / 2, spacing)[:, None]
    x = np.arange(0, 6000 + spacing / 2, spacing)[None, :]
    # Each point is traced back to the depth at which it was laid down. Folds and faults fade towards the sea floor.
    folds = 260 * np.exp(-(((x - 3900) / 900) ** 2)) + 40 * np.sin(x / 500) - 0.04 * x
    throw = 130 * (x > 1500 + 0.45 * z) - 90 * (x > 2950 + 0.35 * z)
    depth = z + (folds - throw) * np.clip((z - 200) / 700, 0, 1)
    tops = [200, 380, 540, 720, 860, 1040, 1180, 1380, 1560, 1800, 2050]
    speeds = np.array([1500, 1750, 2050, 1900, 2400, 2750, 2450, 3150, 3550, 3200, 4000, 4500])
    return Model(speeds[np.searchsorted(tops, depth, side="right")].astype(np.float32), spacing)


def _fetch(name: str) -> Path:
    """Return the path of one of the `_FILES`, whose checksum has been verified. It is downloaded if need be."""
    remote_folder, checksum = _FILES[name]
    local_folder = os.environ.get("WAVEGPU_DATA")
    if local_folder:
        path = Path(local_folder, name)
        if not path.is_file():
            raise FileNotFoundError(f"WAVEGPU_DATA is set, but {path} is missing. Put it there, or unset the variable.")
        if hashlib.sha256(path.read_bytes()).hexdigest() != checksum:
            raise ValueError(f"{path} is damaged: its SHA-256 checksum should be {checksum}. Copy it again.")
        return path

    import pooch  # slow to import

    url = f"{_HOST}/{remote_folder}/{Path(name).name}"
    target = cache_folder("data", may_be_shared=True) / name  # pooch verifies a cached file each time
    try:
        return Path(pooch.retrieve(url, f"sha256:{checksum}", target.name, target.parent))
    except (OSError, ValueError) as error:
        cause = "its checksum is wrong" if "hash of downloaded" in str(error) else type(error).__name__
        raise OSError(
            f"Could not download {url} ({cause}). Save it as {name} under a folder and name that folder in "
            "WAVEGPU_DATA, or use wg.datasets.faulted_layers(), which needs no download."
        ) from error
