"""Tiny seeded models that draw every feature independently: waves, ground, layers, edges, operators and points.

tests/same_bits.py compares runs of these with stored ones, so the order of the random draws must stay as it is.
"""

from dataclasses import dataclass

import numpy as np

import wavegpu as wg

SPACING = 10.0
WAVES = ("scalar", "acoustic", "pseudo-acoustic", "elastic", "elastic", "Thomsen", "Thomsen", "stiffness")
GROUNDS = ("none", "none", "level", "hills", "steep hills", "air", "vacuum")
LAYERINGS = ("uniform", "gradient", "rough", "soil", "thin soil", "sea", "sea", "coast", "lens")
OPERATORS = ("auto",) * 10 + ("taylor-8", "minimax-9", "dsc-9", "cgopd-9", "recursive-3-1", "fourier")


@dataclass
class Combination:
    """The arguments of one run, but for its duration, and the features that were drawn for it."""

    model: wg.Model
    shot: wg.Shot
    options: dict
    features: dict


def combination(seed, shapes=((20, 22), (18, 11, 12))):
    """Return the run that a seed stands for, in a model that has one of these shapes."""
    rng = np.random.default_rng(seed)
    features = {}

    def draw(feature, *choices):
        """Return one of the choices, and note it. A choice that is listed twice is twice as likely."""
        features[feature] = choices[rng.integers(len(choices))]
        return features[feature]

    shape = shapes[draw("dimensions", *[2] * 19, 3) - 2]
    z, *across = SPACING * np.indices(shape)

    def undulation(height):
        """Return a surface that is periodic along each horizontal axis."""
        phases = (2 * np.pi * (x[0] / (n * SPACING) + rng.random()) for x, n in zip(across, shape[1:], strict=True))
        return height * np.mean([np.sin(phase) for phase in phases], axis=0)

    ground = draw("ground", *GROUNDS)
    height = {"none": 0, "level": 0, "steep hills": 40}.get(ground, 12)
    mean_depth = height + rng.uniform(3, 20)
    top = (0.0 if ground == "none" else mean_depth) + undulation(height)
    waves = draw("waves", *WAVES)
    arrays, horizons = _layers(draw, rng, z, across[-1], top, undulation)
    slowest_p = arrays["vp"].min()
    slowest_s = arrays["vs"][arrays["vs"] > 0].min()
    arrays = _with_law(waves, arrays, draw, rng)
    if ground in ("air", "vacuum"):
        arrays = _under_air(arrays, z < top, is_vacuum=ground == "vacuum" or "rho" not in arrays)
    if waves == "stiffness":
        arrays = _as_stiffness(arrays)
    has_horizons = draw("horizons", "given", "given", "in the arrays") == "given"
    topography = top if ground in ("level", "hills", "steep hills") else None
    model = wg.Model(spacing=SPACING, topography=topography, horizons=horizons if has_horizons else None, **arrays)

    slowest = slowest_p if model.vs is None else min(slowest_p, slowest_s)
    wavelet = wg.Ricker(slowest / (2.5 * SPACING * draw("points per wavelength", 4, 6)))
    return Combination(model, _shot(draw, rng, model, wavelet, top.max()), _options(draw, model), features)


def _layers(draw, rng, z, x, top, undulation):
    """Return vp, vs and rho by name, and the horizons. The model is rock, with one body of another medium or none."""
    layering = draw("layering", *LAYERINGS)
    ones = np.ones(z.shape)
    rock = (3000 * ones, rng.uniform(1100, 1900) * ones, 2300 * ones)
    horizons = []
    in_body = False
    body = (0, 0, 0)
    if layering == "gradient":
        rock = tuple(values * (0.5 + 0.5 * z / z.max()) for values in rock)
    elif layering == "rough":
        speeds, densities = rng.uniform(0.55, 1, (2, *z.shape))
        rock = (rock[0] * speeds, rock[1] * speeds, rock[2] * densities)
    elif layering == "lens":
        in_body = np.hypot(x - 100, 2 * (z - 130)) < 45
        body = draw("lens", (1500, 0, 1000), (1200, 500, 1700), (4500, 2600, 2200))
    elif layering != "uniform":
        thickness = {"thin soil": 11, "coast": 25}.get(layering, rng.uniform(30, 70))
        relief = {"thin soil": 0, "coast": 40}.get(layering, draw("relief", 0, 15))
        floor = (top if layering == "thin soil" else top.max()) + thickness + undulation(relief)
        # Whole metres put some samples right on the horizon, which users assign to either side.
        if draw("rounded", True, False):
            floor = np.round(floor)
        in_body = z <= floor if draw("samples on it", "above", "below") == "above" else z < floor
        horizons = [floor]
        body = (1500, 0, 1000) if layering in ("sea", "coast") else (1400, rng.uniform(350, 700), 1700)
    vp, vs, rho = (np.where(in_body, inner, outer) for inner, outer in zip(body, rock, strict=True))
    return {"vp": vp, "vs": vs, "rho": rho}, horizons


def _with_law(waves, arrays, draw, rng):
    """Return the model's arrays for one kind of waves, with any anisotropy and attenuation."""
    arrays = dict(arrays)
    solid = arrays["vs"] > 0
    shape = arrays["vp"].shape
    if waves in ("scalar", "acoustic", "pseudo-acoustic"):
        del arrays["vs"]
    if waves == "scalar" or (waves == "pseudo-acoustic" and not draw("density", True, False)):
        del arrays["rho"]
    if waves in ("pseudo-acoustic", "Thomsen", "stiffness"):
        epsilon = rng.uniform(0.05, 0.3)
        arrays |= {"epsilon": epsilon * solid, "delta": rng.uniform(-0.05, epsilon) * solid}
        tilt = draw("tilt", "none", "constant", "varying")
        if tilt != "none" and waves != "stiffness":
            arrays["tilt"] = rng.uniform(-80, 80, shape if tilt == "varying" else ())
            if len(shape) == 3:
                arrays["azimuth"] = rng.uniform(0, 180)
        if waves == "Thomsen":
            arrays["gamma"] = 0.1 * solid
    if draw("attenuation", False, False, True):
        quality = rng.uniform(15, 80)
        arrays["qp"] = np.where(solid, quality, draw("Q of fluids", np.inf, 1e4, 1e30))
        if "vs" in arrays:
            arrays["qs"] = 0.8 * quality * solid
    return arrays


def _under_air(arrays, above, is_vacuum):
    """Return the arrays with air or a vacuum in the samples that are `above` the ground."""
    air = {"vp": 0, "rho": 0, "qp": np.inf} if is_vacuum else {"vp": 340, "rho": 1.2, "qp": np.inf}
    return {name: np.where(above, air.get(name, 0), v) if np.ndim(v) else v for name, v in arrays.items()}


def _as_stiffness(arrays):
    """Return the arrays with a monoclinic stiffness in the place of the speeds and Thomsen's parameters."""
    modulus, mu = (arrays["rho"] * arrays[name] ** 2 for name in ("vp", "vs"))
    stiffness = {"c11": modulus * (1 + 2 * arrays["epsilon"]), "c13": modulus - 2 * mu, "c33": modulus, "c55": mu}
    kept = {name: values for name, values in arrays.items() if name in ("rho", "qp", "qs")}
    return kept | {"stiffness": stiffness | {"c15": arrays["delta"] * mu}}


def _shot(draw, rng, model, wavelet, lowest_ground):
    """Return a shot whose points lie at random under the lowest ground."""

    def places(count):
        ranges = model.extent | {"z": (lowest_ground + 6, model.extent["z"][1])}
        return {name: rng.uniform(low, high, count) for name, (low, high) in ranges.items()}

    kinds = ["pressure", "explosion"]
    if model.rho is not None:
        kinds += ["force_z", "force_x"]
    if model.vs is not None:
        kinds += ["force_y", wg.MomentTensor(xx=1, zz=-0.4, xz=0.7)]
    kind = draw("source", *kinds)
    record = ("pressure",) if model.rho is None else ("pressure", "vz")
    if kind == "force_y":  # SH waves have no other motion, and no pressure
        record = ("vy",)
    return wg.Shot(wg.Source(wavelet=wavelet, kind=kind, **places(None)), wg.Receivers(record=record, **places(12)))


def _options(draw, model):
    absorbers = (wg.PML(8), wg.PML(8), wg.Sponge(8), wg.Cerjan(8), "rigid")
    edges = {
        "top": draw("top", "free", "free", "free", *absorbers),
        "sides": draw("sides", "periodic", *absorbers),
        "bottom": draw("bottom", *absorbers),
    }
    return {
        "boundary": wg.Boundary(**edges),
        "spacing": draw("spacing", "model", "model", "model", 8.0, 13.0),
        "surfaces": draw("surfaces", "auto", "auto", "auto", "given", "image"),
        "operator": draw("operator", *OPERATORS),
        "integrator": draw("integrator", *["auto"] * 8, "symplectic3", "rk4"),
        "staggered": model.rho is None or draw("staggered", *[True] * 5, False),
        "tolerance": 0.2,
    }
