"""Flat stacks of layers: media to build them from, models of them, and seeded random ones."""

import warnings
from dataclasses import dataclass

import numpy as np

import wavegpu as wg
from tests.physics.layered import Layer, sample, seismograms
from tests.support import misfit

MOTION = ("vx", "vz")

# vp, vs, rho
AIR, VACUUM, WATER, SALT = (340, 0, 1.2), (0, 0, 0), (1500, 0, 1000), (4500, 0, 2160)
CLAY, SOIL, SAND = (1600, 200, 1800), (900, 450, 1700), (2000, 800, 1900)
SHALE, ROCK, BASALT = (2600, 1400, 2200), (4000, 2300, 2600), (5000, 2800, 2700)
COAL, CONCRETE, STEEL = (1800, 600, 1300), (4000, 2400, 2400), (5900, 3200, 7850)


def stack(first, *rest):
    """stack(medium, depth, medium, ...) from z = 0 down."""
    return [Layer(0, *first), *(Layer(top, *medium) for top, medium in zip(rest[::2], rest[1::2], strict=True))]


def flat(layers, spacing, depth, width, **surfaces):
    """The layers as a model: elastic if any is solid, else acoustic."""
    z = spacing * np.arange(round(depth / spacing) + 1)
    vp, vs, rho = sample(layers, z[:, None] + np.zeros(round(width / spacing) + 1))
    return wg.Model(vp, spacing, vs=vs if vs.any() else None, rho=rho, **surfaces)


def shoot(kind, wavelet, source, x, z, record="pressure"):
    """`wavelet` may be a Ricker wavelet's frequency."""
    wavelet = wavelet if isinstance(wavelet, wg.Wavelet) else wg.Ricker(wavelet)
    return wg.Shot(
        wg.Source(x=source[0], z=source[1], wavelet=wavelet, kind=kind), wg.Receivers(x=x, z=z, record=record)
    )


def heard(call, *arguments, **options):
    """What the call returns, and the text of its accuracy warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", wg.AccuracyWarning)
        value = call(*arguments, **options)
    return value, " ".join(str(w.message) for w in caught if issubclass(w.category, wg.AccuracyWarning))


def worst(traces, expected):
    return max(misfit(traces[name], expected[name]) for name in traces)


def against_exact(result, layers, free=None):
    free = result.plan.boundary.top == "free" if free is None else free
    return worst(result.traces, seismograms(layers, result.shot, result.time, free))


def growth(result):
    """The largest amplitude in the last quarter of a record, over that in the second. Trapped waves beat."""
    size = np.abs(list(result.traces.values())).max(axis=(0, 1))
    first, second, _, last = (part.max() for part in np.array_split(size, 4))
    return last / max(second, 1e-4 * first)


@dataclass(frozen=True)
class Case:
    layers: list
    model: wg.Model
    shot: wg.Shot
    boundary: wg.Boundary
    transit: float  # of the slowest wave, across the model

    @property
    def duration(self):
        return self.transit + 0.35


def _log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _media(rng):
    """Two to four, in any order. Their slowest speeds differ by up to 15 times, and vp / vs reaches 10."""
    count, contrast = rng.integers(2, 5), _log_uniform(rng, 1.1, 15)
    speeds = 300 * contrast ** rng.permutation([0, 1, *rng.random(count - 2)])
    speeds = np.sort(speeds) if rng.random() < 0.5 else speeds
    fluids = rng.random(count) < (1 if rng.random() < 0.12 else np.array([0.35, 0.12, 0.12, 0.12])[:count])
    media = []
    for speed, fluid in zip(speeds, fluids, strict=True):
        ratio = _log_uniform(rng, 1.5, np.clip(7500 / speed, 1.7, 10) if rng.random() < 0.4 else 2.2)
        rho = 1400 * (speed / 300) ** 0.25 * _log_uniform(rng, 0.85, 1.15)
        media.append((speed * rng.uniform(1, 2.5), 0, 0.7 * rho) if fluid else (speed * ratio, speed, rho))
    return media


def random_case(seed, widths=(50, 90)):
    """At 10 Hz, with 4 to 40 points per shortest wavelength. A third of the layers are 1 to 3 cells thick."""
    rng = np.random.default_rng(seed)
    media = _media(rng)
    if seed % 5 == 0:  # densities that do not follow the speeds
        media = [(vp, vs, rng.choice([1000, 2000, 2000, 2700])) for vp, vs, _ in media]
    slowest = min(vs or vp for vp, vs, _ in media)
    h, columns = slowest / 25 / _log_uniform(rng, 4, 40), rng.integers(*widths)
    thick = [rng.integers(1, 4) if rng.random() < 1 / 3 else rng.integers(4, 20) for _ in media[1:]]
    tops = h * (np.cumsum(thick) + 0.5)
    layers = [Layer(top, *medium) for top, medium in zip([0, *tops], media, strict=True)]
    depth, free = max(tops[-1] + h * rng.integers(6, 20), 20 * h), rng.random() < 0.5

    def somewhere():
        on_the_ground = free and media[0][1] and rng.random() < 0.5
        return 0.0 if on_the_ground else rng.uniform(0.5 * h, tops[0] if rng.random() < 0.4 else depth - h)

    source, z = somewhere(), somewhere()
    in_solid = [sample(layers, np.array(depth))[1] > 0 for depth in (source, z)]
    kind = rng.choice(["force_z", "force_z", "force_x", "explosion"]) if in_solid[0] else "pressure"
    x = h * columns * np.array([0.4, 0.65, 0.93])
    shot = shoot(
        str(kind), 10, (h * columns * rng.uniform(0.03, 0.2), source), x, z, MOTION if in_solid[1] else "pressure"
    )
    boundary = wg.Boundary(top="free" if free else "pml")
    return Case(layers, flat(layers, h, depth, h * columns), shot, boundary, h * columns / slowest)
