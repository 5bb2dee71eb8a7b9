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
    """Return the layers of stack(medium, depth, medium, ...), from z = 0 down."""
    return [Layer(0, *first), *(Layer(top, *medium) for top, medium in zip(rest[::2], rest[1::2], strict=True))]


def flat(layers, spacing, depth, width, **surfaces):
    """Return the layers as a 2-D model, which is elastic if any is solid and else acoustic. Lengths are in metres."""
    z = spacing * np.arange(round(depth / spacing) + 1)
    vp, vs, rho = sample(layers, z[:, None] + np.zeros(round(width / spacing) + 1))
    return wg.Model(vp, spacing, vs=vs if vs.any() else None, rho=rho, **surfaces)


def shoot(kind, wavelet, source, x, z, record="pressure"):
    """Return a shot with a source at (x, z) = `source`. `wavelet` may be a Ricker wavelet's frequency."""
    wavelet = wavelet if isinstance(wavelet, wg.Wavelet) else wg.Ricker(wavelet)
    return wg.Shot(
        wg.Source(x=source[0], z=source[1], wavelet=wavelet, kind=kind), wg.Receivers(x=x, z=z, record=record)
    )


def warnings_by_cause(call, *arguments, **options):
    """Return what the call returns, and the messages of its accuracy warnings by their causes."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", wg.AccuracyWarning)
        returned = call(*arguments, **options)
    messages = {}
    for warning in caught:
        if issubclass(warning.category, wg.AccuracyWarning):
            messages[warning.category] = f"{messages.get(warning.category, '')} {warning.message}".lstrip()
    return returned, messages


def with_warnings(call, *arguments, **options):
    """Return what the call returns, and the text of all its accuracy warnings."""
    returned, messages = warnings_by_cause(call, *arguments, **options)
    return returned, " ".join(messages.values())


def worst_misfit(traces, expected):
    """Return the largest misfit of any component."""
    return max(misfit(traces[name], expected[name]) for name in traces)


def against_exact(result, layers, free=None):
    """Return a result's misfit against the exact traces in the layers. By default their top is that of the run."""
    free = result.plan.boundary.top == "free" if free is None else free
    return worst_misfit(result.traces, seismograms(layers, result.shot, result.time, free))


def growth(result):
    """Return the largest amplitude in a record's last quarter over that in the second. Trapped waves beat."""
    amplitude = np.abs(list(result.traces.values())).max(axis=(0, 1))
    first, second, _, last = (quarter.max() for quarter in np.array_split(amplitude, 4))
    return last / max(second, 1e-4 * first)


@dataclass(frozen=True)
class Case:
    """A random stack, and a shot in it."""

    layers: list
    model: wg.Model
    shot: wg.Shot
    boundary: wg.Boundary
    transit: float  # the seconds that the slowest wave takes to cross the model

    @property
    def duration(self):
        return self.transit + 0.35


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


# docs/accuracy.md has figures for the first 200 seeds, which hold only while the order of the draws below stays.


def _random_media(rng):
    """Return vp, vs and rho of two to four media. Their slowest speeds differ by up to 15 times; vp / vs reaches 10."""
    count = rng.integers(2, 5)
    contrast = log_uniform(rng, 1.1, 15)
    speeds = 300 * contrast ** rng.permutation([0, 1, *rng.random(count - 2)])
    if rng.random() < 0.5:
        speeds = np.sort(speeds)
    fluid_draws = rng.random(count)
    fluid_chances = 1 if rng.random() < 0.12 else np.array([0.35, 0.12, 0.12, 0.12])[:count]
    media = []
    for speed, is_fluid in zip(speeds, fluid_draws < fluid_chances, strict=True):
        largest_ratio = np.clip(7500 / speed, 1.7, 10) if rng.random() < 0.4 else 2.2
        ratio = log_uniform(rng, 1.5, largest_ratio)
        rho = 1400 * (speed / 300) ** 0.25 * log_uniform(rng, 0.85, 1.15)
        media.append((speed * rng.uniform(1, 2.5), 0, 0.7 * rho) if is_fluid else (speed * ratio, speed, rho))
    return media


def random_case(seed, widths=(50, 90)):
    """Return a stack with a shot at 10 Hz, at 4 to 40 points per shortest wavelength.

    A third of the layers are 1 to 3 cells thick. `widths` is the range of the model's number of columns.
    """
    rng = np.random.default_rng(seed)
    media = _random_media(rng)
    if seed % 5 == 0:  # densities that do not follow the speeds
        media = [(vp, vs, rng.choice([1000, 2000, 2000, 2700])) for vp, vs, _ in media]
    slowest = min(vs or vp for vp, vs, _ in media)
    spacing = slowest / 25 / log_uniform(rng, 4, 40)
    width = spacing * rng.integers(*widths)
    thicknesses = [rng.integers(1, 4) if rng.random() < 1 / 3 else rng.integers(4, 20) for _ in media[1:]]
    tops = spacing * (np.cumsum(thicknesses) + 0.5)
    layers = [Layer(top, *medium) for top, medium in zip([0, *tops], media, strict=True)]
    bottom = max(tops[-1] + spacing * rng.integers(6, 20), 20 * spacing)
    has_free_surface = rng.random() < 0.5

    def random_depth():
        if has_free_surface and layers[0].vs and rng.random() < 0.5:
            return 0.0
        deepest = tops[0] if rng.random() < 0.4 else bottom - spacing
        return rng.uniform(0.5 * spacing, deepest)

    def is_solid(z):
        _, vs, _ = sample(layers, np.array(z))
        return vs > 0

    source_z = random_depth()
    receiver_z = random_depth()
    kind = str(rng.choice(["force_z", "force_z", "force_x", "explosion"])) if is_solid(source_z) else "pressure"
    source = (width * rng.uniform(0.03, 0.2), source_z)
    record = MOTION if is_solid(receiver_z) else "pressure"
    shot = shoot(kind, 10, source, width * np.array([0.4, 0.65, 0.93]), receiver_z, record)
    boundary = wg.Boundary(top="free" if has_free_surface else "pml")
    return Case(layers, flat(layers, spacing, bottom, width), shot, boundary, width / slowest)
