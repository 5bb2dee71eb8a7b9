"""Models with surfaces: tilted stacks, whose answer is the flat one's turned, and rough ground."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter

import wavegpu as wg
from tests import model_grid
from tests.physics.layered import seismograms
from tests.physics.stacks import SAND, SHALE, WATER, shoot
from tests.support import reference

RECORDS = {"ground": ("vx", "vz"), "water": ("pressure",), "buried": ("vx", "vz"), "floor": ("vx", "vz")}


def six_points(layers, frequency):
    """Return the spacing that gives six points per shortest wavelength of a Ricker wavelet in a stack."""
    return min(layer.vs or layer.vp for layer in layers if layer.vp) / (2.5 * frequency) / 6


def model_of(layers, labels, spacing, **surfaces):
    """Return the model whose cells have the layers numbered in `labels`.

    It is scalar if every density is 1, and acoustic if no layer is solid.
    """
    vp, vs, rho = (np.array([getattr(layer, name) for layer in layers], float)[labels] for name in ("vp", "vs", "rho"))
    return wg.Model(vp, spacing, vs=vs if vs.any() else None, rho=rho if (rho != 1).any() else None, **surfaces)


class Tilted:
    """A stack under a free surface, turned about the origin so that it dips towards +x.

    `along` and `below` are the flat stack's x and z.
    """

    def __init__(self, layers, degrees, spacing, left, right, thickness):
        self.layers = layers
        self.cos = np.cos(np.radians(degrees))
        self.sin = np.sin(np.radians(degrees))
        x = left + spacing * np.arange(round((right - left) / spacing))
        ground = x * self.sin / self.cos
        z = ground.min() + spacing * np.arange(round((np.ptp(ground) + thickness) / spacing))
        horizons = [ground + layer.top / self.cos for layer in layers[1:]]
        labels = sum((z[:, None] >= horizon for horizon in horizons), np.zeros((len(z), len(x)), int))
        self.model = model_of(layers, labels, spacing, origin=(z[0], left), topography=ground, horizons=horizons)

    def turned(self, along, below):
        """Return x and z in the model of points in the flat stack."""
        along, below = np.asarray(along, float), np.asarray(below, float)
        return along * self.cos - below * self.sin, along * self.sin + below * self.cos

    def run(self, kind, frequency, source, along, below, record, duration, **options):
        """Return the result of a shot, its traces turned back into the flat stack, and the exact traces."""
        shot = shoot(kind, frequency, self.turned(*source), *self.turned(along, below), record)
        result = model_grid.simulate(self.model, shot, duration, **options)
        traces = dict(result.traces)
        if "vx" in traces:
            vx, vz = traces["vx"], traces["vz"]
            traces |= {"vx": self.cos * vx + self.sin * vz, "vz": self.cos * vz - self.sin * vx}
        flat = shoot(kind, frequency, source, along, below, record)
        return result, traces, seismograms(self.layers, flat, result.time, True)


def undulating(columns, mean, height, width, seed):
    """Return a random surface with this mean and rms height, whose features are about `width` columns wide."""
    noise = gaussian_filter(np.random.default_rng(seed).normal(size=columns), width)
    return mean + height * (noise - noise.mean()) / noise.std()


def rough_model(equation, shape=(44, 41), curved=True):
    """Return a model of 10 m cells with every kind of horizon, and thick and thin layers whose media vary."""
    levels = [undulating(shape[1:], z, 8 if curved else 0, 4, seed) for seed, z in enumerate((25, 70, 230))]
    levels.insert(2, levels[1] + 22)
    z = 10.0 * np.arange(shape[0]).reshape(-1, *[1] * (len(shape) - 1))
    media = {"marine": [(1400, 0, 950), WATER, SAND, SHALE], "elastic": [SHALE, SAND, WATER, SHALE]}
    media = np.array(media.get(equation, [WATER, (1800, 0, 1700), (1600, 0, 1200), (2400, 0, 2200)]), float)
    vp, vs, rho = np.moveaxis(media[sum(z >= level for level in levels[1:])], -1, 0) * undulating(shape, 1, 0.01, 3, 9)
    properties = {"scalar": {}, "acoustic": {"rho": rho}}.get(equation, {"rho": rho, "vs": vs})
    return wg.Model(vp, 10, topography=levels[0], horizons=levels[1:], **properties)


class Specfem:
    """The hills or the curved sea floor, as SPECFEM2D computed them."""

    def __init__(self, name):
        self.case = dict(np.load(reference(f"surfaces/{name}.npz")))
        self.groups = list(map(str, self.case["groups"]))

    def model(self, points=6, with_surface=True):
        """Return the model with so many points per shortest wavelength. Without its surface, it is a staircase."""
        case = self.case
        speeds = np.r_[case["vp"], case["vs"]]
        h = speeds[speeds > 0].min() / (2.5 * case["frequency"]) / points
        x, z = (h * np.arange(np.ceil(case[size] / h) + 1) for size in ("width", "height"))
        surface = CubicSpline(case["surface_x"], case["surface_z"])(np.minimum(x, case["width"]))
        labels = (z[:, None] >= surface).astype(int)
        hills = len(case["vp"]) == 1
        vacuum = [0] if hills else []
        vp, vs, rho = (np.r_[vacuum, case[name]][labels] for name in ("vp", "vs", "rho"))
        geometry = {"topography": surface} if hills else {"horizons": [surface]}
        return wg.Model(vp, h, vs=vs, rho=rho, **geometry if with_surface else {})

    @property
    def shot(self):
        case = self.case
        record = tuple(dict.fromkeys(name for group in self.groups for name in RECORDS[group]))
        where = {axis: np.concatenate([case[f"{group}_{axis}"] for group in self.groups]) for axis in "xz"}
        where = {"x": where["x"], "depth": 0} if self.groups == ["ground"] else where
        wavelet = wg.Ricker(float(case["frequency"]))
        place = {axis: float(case[f"source_{axis}"]) for axis in "xz"}
        source = wg.Source(wavelet=wavelet, kind=str(case["source_kind"]), **place)
        return wg.Shot(source, wg.Receivers(record=record, **where))

    @property
    def options(self):
        time = self.case["time"]
        return {"duration": float(time[-1]), "sample_interval": float(time[1]), "boundary": wg.Boundary(top="free")}

    def misfits(self, traces):
        """Return the misfit of each group of receivers, by its name."""
        by_group = {}
        first = 0
        for group in self.groups:
            expected = np.array([self.case[f"{group}_{name}"] for name in RECORDS[group]], float)
            end = first + expected.shape[1]
            simulated = np.array([traces[name][first:end] for name in RECORDS[group]])
            by_group[group] = np.linalg.norm(simulated - expected) / np.linalg.norm(expected)
            first = end
        return by_group


def with_properties(model, kinds):
    """Return a model with random anisotropy if `kinds` has "upright" or "tilted", and random Q if it has "lossy"."""
    a, b, c, d, e, f = np.random.default_rng(1).random((6, *model.shape))
    solid = model.vs is not None
    properties = {}
    if "upright" in kinds or "tilted" in kinds:
        properties |= {"epsilon": 0.4 * a, "delta": 0.4 * a - 0.2 * b} | ({"gamma": 0.2 * c} if solid else {})
    if "tilted" in kinds:
        properties |= {"tilt": 180 * d - 90} | ({"azimuth": 360 * e} if model.ndim == 3 else {})
    if "lossy" in kinds:
        properties |= {"qp": 20 + 200 * f} | ({"qs": 15 + 150 * f} if solid else {})
    surfaces = {"topography": model.topography, "horizons": model.horizons}
    return wg.Model(model.vp, model.spacing, vs=model.vs, rho=model.rho, **surfaces, **properties)
