"""The seeded cases to which `benchmarks.fit_estimate` fits the error estimates: a family for each set of constants.

A case is a small run in which one cause of error dominates. Its true misfit is measured against an exact solution, or
against a run that lacks that error. Its prediction comes from the planner's formula for that cause.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter

import wavegpu as wg
from tests.cells.random_models import CONVERGED_POINTS, WAVELENGTH, Ground, marine_ground, random_ground, traces_of
from tests.physics.stacks import MOTION, against_exact, log_uniform, random_case, shoot, worst_misfit
from tests.support import FREE, misfit
from tests.voids import random_walls
from tests.voids.random_walls import Walls
from wavegpu._accuracy import shear_artefact
from wavegpu._accuracy.detail import detail_misfit
from wavegpu._accuracy.interfaces import encounters_of, interface_misfit
from wavegpu._accuracy.layered_cells import JumpErrors
from wavegpu._accuracy.near_field import misfits_at_receivers
from wavegpu._accuracy.scattering import Scattering
from wavegpu._accuracy.shots import worst_path_of
from wavegpu._accuracy.surface_errors import surface_errors
from wavegpu._accuracy.texture import texture_misfit
from wavegpu._accuracy.walls import WallErrors
from wavegpu._planning.planner import Planner
from wavegpu._problem.near_receivers import MOST_SOURCES
from wavegpu._problem.options import Options
from wavegpu._running.run import run
from wavegpu._verify.splitting import split_cells
from wavegpu.causes import Cause

FREQUENCY = 10.0  # Hz, of every Ricker wavelet
TOP_FREQUENCY = 25.0  # Hz, at which points per wavelength are counted
VP = 2000.0
VS = 1150.0
RHO = 2000.0


class Case(NamedTuple):
    """A measured misfit, or one for each receiver, and the call that predicts it from the current constants."""

    misfit: float | np.ndarray
    predict: Callable[[], float | np.ndarray]


@dataclass(frozen=True)
class Family:
    """Some of the constants, and the cases that they are fitted to."""

    cause: str  # its name on the command line
    description: str
    run_case: Callable[[int], Case]  # takes a seed
    default_cases: int
    amplitudes: tuple[str, ...]  # the constants that the prediction is proportional to, when they all change alike
    others: tuple[str, ...] = ()
    noise: float = 3e-4  # a smaller misfit may well have another cause


@dataclass(frozen=True)
class Waves:
    """A kind of medium, and what its shots fire and record."""

    properties: dict[str, float]
    source: str
    record: tuple[str, ...]

    @property
    def shortest_wavelength(self) -> float:
        return self.properties.get("vs", VP) / TOP_FREQUENCY

    def model(self, spacing: float, speed_factor: np.ndarray, density_factor: Any = 1.0, **surfaces: Any) -> wg.Model:
        """Return the medium with its speeds and its density multiplied by these arrays."""
        factors = {"vp": speed_factor, "vs": speed_factor, "rho": density_factor}
        arrays = {name: value * factors[name] for name, value in self.properties.items()}
        return wg.Model(spacing=spacing, **arrays, **surfaces)

    def shot(self, source: tuple[float, float], x: Any, z: Any) -> wg.Shot:
        return shoot(self.source, FREQUENCY, source, x, z, self.record)


SCALAR = Waves({"vp": VP}, "pressure", ("pressure",))
FLUID_PRESSURE = Waves({"vp": VP, "rho": RHO}, "pressure", ("pressure",))
FLUID_MOTION = Waves({"vp": VP, "rho": RHO}, "pressure", MOTION)
SOLID = Waves({"vp": VP, "vs": VS, "rho": RHO}, "force_z", MOTION)


class Run:
    """A simulation that issues no warnings, and the parts of its plan that the estimates take."""

    def __init__(self, model: wg.Model, shot: wg.Shot, duration: float, **options: Any) -> None:
        options = {"spacing": "model", "sample_interval": 0.008} | options
        job = Planner(model, Options(duration=duration, **options)).plan(shot)
        discretisation = job.scheme.discretisation
        self.result = run(job)
        self.shot = job.shot
        self.grid = discretisation.regular_grid
        self.tiers = discretisation.tiers
        self.rows = discretisation.conforming
        self.problem = self.rows.problem if self.rows else discretisation.problem
        self.worst_path = worst_path_of(self.problem, self.shot)

    def misfit_against(self, reference: "Run") -> float:
        return worst_misfit(self.result.traces, reference.result.traces)

    def predicted_at_surfaces(self, cause: Cause) -> float:
        """Return the misfit that is predicted for one of the causes at followed surfaces, or 0 if it does not arise."""
        return sum(error.misfit for error in surface_errors(self.rows, self.shot) if error.cause is cause)


def _noise(rng: np.random.Generator, shape: tuple[int, ...], smoothing: float) -> np.ndarray:
    """Return Gaussian noise with an rms of 1, smoothed over so many samples."""
    noise = gaussian_filter(rng.normal(size=shape), smoothing, mode="wrap")
    return (noise - noise.mean()) / noise.std()


def _crossing_time(waves: Waves, width: float) -> float:
    """Return a duration within which the wavelet has passed through a model of this width."""
    return width / waves.properties.get("vs", VP) + 0.3


def interfaces(seed: int) -> Case:
    """Run a random stack on a rectangular grid. A third are made of fluids alone, and half are resampled."""
    case = random_case(seed, widths=(30, 50))
    layers, model, shot = case.layers, case.model, case.shot
    spacing = ("model", 1.25 * model.spacing[0], "model", 0.8 * model.spacing[0])[seed % 4]
    if seed % 3 == 0:
        slowest = model.vp if model.vs is None else np.where(model.vs > 0, model.vs, model.vp)
        model = wg.Model(slowest, model.spacing, rho=model.rho)
        layers = [layer._replace(vp=layer.vs or layer.vp, vs=0) for layer in layers]
        source = shot.sources[0]
        depths = np.maximum([source.z, shot.receivers.z[0]], model.spacing[0])  # pressure is zero on a free surface
        shot = shoot("pressure", FREQUENCY, (source.x, depths[0]), shot.receivers.x, depths[1])
    coarse = Run(model, shot, case.duration, boundary=case.boundary, surfaces="image", spacing=spacing)
    encounters = list(encounters_of(coarse.problem, coarse.tiers, coarse.shot, coarse.worst_path.spectrum))
    return Case(against_exact(coarse.result, layers), lambda: interface_misfit(encounters)[0])


def texture(waves: Waves, seed: int) -> Case:
    """Run a medium of random samples, and again with each cell split into 3 by 3."""
    rng = np.random.default_rng(seed)
    shape = (16, int(rng.integers(24, 48)))
    spacing = waves.shortest_wavelength / log_uniform(rng, 4.5, 16)
    speed_contrast = rng.uniform(0.02, 0.08)
    density_contrast = rng.uniform(0.02, 0.08) if seed % 2 else 0.0
    speed_factor = np.exp(speed_contrast * _noise(rng, shape, 0))
    model = waves.model(spacing, speed_factor, np.exp(density_contrast * _noise(rng, shape, 0)))
    width = spacing * (shape[1] - 1)
    shot = waves.shot((3.3 * spacing, 6.4 * spacing), width * np.array([0.6, 0.75, 0.9]), 9.7 * spacing)
    duration = _crossing_time(waves, width)
    coarse = Run(model, shot, duration)
    fine = Run(split_cells(split_cells(model, 0, 3), 1, 3), shot, duration, surfaces="image")
    return Case(coarse.misfit_against(fine), partial(texture_misfit, coarse.problem, coarse.shot, coarse.worst_path))


def detail(waves: Waves, seed: int) -> Case:
    """Run a finely sampled model on a coarser grid and on its own. In turn, its detail lies in each of five places."""
    rng = np.random.default_rng(seed)
    spacing = waves.shortest_wavelength / 16
    shape = (40, 72)
    z, x = np.indices(shape)
    source = (10.3, 14.4)  # (x, z) in samples, as are the receivers
    receiver_x = np.array([44.2, 53.6, 62.1])
    receiver_z = 22.7
    contrast = rng.uniform(0.03, 0.1)
    noise = _noise(rng, shape, 0.8)
    surfaces = {}
    options = {}
    match seed % 5:
        case 0:  # a random medium that stops short of the edges and the points
            perturbation = noise * ((np.abs(x - 27) < 11) & (np.abs(z - 20) < 13))
        case 1:  # a band through the points
            perturbation = noise * ((np.abs(z - 18.5) < 7) & (np.abs(x - 36) < 30))
        case 2:  # a random medium that reaches the edges
            perturbation = noise
        case 3:  # a well log
            perturbation = _noise(rng, (shape[0], 1), 0.8) + np.zeros(shape)
        case _:  # short hills
            perturbation = np.zeros(shape)
            surfaces = {"topography": spacing * (4 + 8 * contrast * _noise(rng, shape[1:], 2))}
            options = {"boundary": FREE}
    factor = np.exp(contrast * perturbation)
    model = waves.model(spacing, factor, factor, **surfaces)
    shot = waves.shot((spacing * source[0], spacing * source[1]), spacing * receiver_x, spacing * receiver_z)
    duration = _crossing_time(waves, spacing * shape[1])
    coarse = Run(model, shot, duration, spacing=spacing * rng.uniform(2, 3), **options)
    predict = partial(detail_misfit, coarse.problem, coarse.tiers, coarse.shot, coarse.worst_path)
    return Case(coarse.misfit_against(Run(model, shot, duration, **options)), predict)


def near_field(seed: int) -> Case:
    """Record 1 to 5 cells from a source in a uniform medium. In turn, the set-up is each that has a constant."""
    rng = np.random.default_rng(seed)
    set_ups = [
        (SCALAR, 2, False),
        (SOLID, 2, False),
        (Waves(SOLID.properties, "explosion", MOTION), 2, False),
        (Waves(SOLID.properties, "force_z", ("pressure",)), 2, False),
        (SCALAR, 2, True),
        (SCALAR, 3, False),
    ]
    waves, ndim, has_ghost = set_ups[seed % len(set_ups)]
    spacing = waves.shortest_wavelength / rng.uniform(4.3, 8)
    model = waves.model(spacing, np.ones((14,) * ndim))
    x, y, z = spacing * rng.uniform(6, 7, 3)
    distance = spacing * np.linspace(1, 5, 9)
    angle = rng.uniform(0.3, 1.2, len(distance))
    if has_ghost:  # a shallow source and a streamer
        z = spacing * rng.uniform(0.2, 0.6)
        angle = np.zeros(len(distance))
    crossline = {"y": y} if ndim == 3 else {}
    source = wg.Source(x=x, z=z, wavelet=wg.Ricker(FREQUENCY), kind=waves.source, **crossline)
    receivers = wg.Receivers(
        x=x + distance * np.cos(angle), z=z + distance * np.sin(angle), record=waves.record, **crossline
    )
    shot = wg.Shot(source, receivers)

    copies = MOST_SOURCES + 1  # a run with so many sources adds no exact near field
    coarse = Run(model, wg.Shot([source] * copies, receivers), 0.35, boundary=FREE if has_ghost else wg.Boundary())
    time = coarse.result.time
    if waves is SCALAR:
        exact = {"pressure": wg.analytic.scalar(shot, time, vp=VP, free_surface=has_ghost)}
    else:
        exact = wg.analytic.elastic(shot, time, **waves.properties)
    expected = np.hstack([exact[name] for name in waves.record])
    traces = np.hstack([coarse.result.traces[name] for name in waves.record]) / copies
    misfits = np.linalg.norm(traces - expected, axis=1) / np.linalg.norm(expected, axis=1)
    return Case(misfits, partial(misfits_at_receivers, coarse.problem, coarse.grid, shot))


def _ground_roll(topography: np.ndarray, spacing: float, rows: int) -> tuple[wg.Model, wg.Shot, float]:
    """Return a uniform solid under this ground, a shot along the ground, and its duration."""
    model = SOLID.model(spacing, np.ones((rows, len(topography))), topography=topography)
    width = spacing * (len(topography) - 1)
    source = wg.Source(x=0.1 * width, depth=0, wavelet=wg.Ricker(FREQUENCY), kind="force_z")
    shot = wg.Shot(source, wg.Receivers(x=width * np.array([0.7, 0.8, 0.9]), depth=0, record=MOTION))
    return model, shot, _crossing_time(SOLID, 1.1 * width)


def surfaces(seed: int) -> Case:
    """Run ground roll over long hills, whose slope is up to 35 degrees, and again on a grid twice as fine."""
    rng = np.random.default_rng(seed)
    spacing = SOLID.shortest_wavelength / rng.uniform(4.3, 6)
    columns = np.arange(20 * rng.integers(2, 7) + 1)
    height = spacing * rng.uniform(0, 0.7) * 40 / (2 * np.pi)
    model, shot, duration = _ground_roll(spacing + height * (1 - np.cos(2 * np.pi * columns / 40)), spacing, rows=24)
    # A long stencil along the rows leaves the SBP operators' error alone.
    coarse = Run(model, shot, duration, boundary=FREE, tolerance=0.003)
    fine = Run(model, shot, duration, boundary=FREE, tolerance=0.003, spacing=spacing / 2)
    return Case(coarse.misfit_against(fine), partial(coarse.predicted_at_surfaces, wg.causes.SurfacesWarning))


def sheared_surface(seed: int) -> Case:
    """Fire a shearing moment tensor at the surface of soft ground, and compare with Lamb's solution."""
    rng = np.random.default_rng(seed)
    properties = {"vp": VS * rng.uniform(3, 6), "vs": VS, "rho": RHO}
    spacing = SOLID.shortest_wavelength / 6
    model = Waves(properties, "force_z", MOTION).model(spacing, np.ones((16, 30)))
    depth = spacing * (0, 0.15, 0.4)[seed % 3]
    moment = wg.MomentTensor(xx=rng.uniform(0.2, 0.5), xz=1)
    shot = shoot(moment, FREQUENCY, (4.3 * spacing, depth), spacing * np.array([20, 26]), 3 * spacing, MOTION)
    coarse = Run(model, shot, 0.45, boundary=FREE)
    misfit = worst_misfit(coarse.result.traces, wg.analytic.lamb(shot, coarse.result.time, **properties))
    return Case(misfit, partial(coarse.predicted_at_surfaces, wg.causes.ShearedSurfaceWarning))


def roughness(seed: int) -> Case:
    """Run ground roll over finely sampled rough ground, on a grid that drops some of that and on the model's."""
    rng = np.random.default_rng(seed)
    spacing = SOLID.shortest_wavelength / 16
    topography = spacing * (3 + rng.uniform(0.2, 0.6) * _noise(rng, (80,), rng.uniform(1.2, 2.5)))
    model, shot, duration = _ground_roll(topography, spacing, rows=32)
    coarse = Run(model, shot, duration, boundary=FREE, spacing=spacing * rng.uniform(2, 3))
    fine = Run(model, shot, duration, boundary=FREE)
    return Case(coarse.misfit_against(fine), partial(coarse.predicted_at_surfaces, wg.causes.RoughnessWarning))


def staircase(seed: int) -> Case:
    """Run a sloping sea floor that is only in the model's arrays, and again with that surface given as a horizon."""
    rng = np.random.default_rng(seed)
    spacing = 1500 / TOP_FREQUENCY / rng.uniform(6, 10)
    z, x = spacing * np.indices((30, 50))
    phase = 2 * np.pi * (x[0] / (spacing * rng.uniform(40, 90)) + rng.random())
    floor = spacing * (rng.uniform(13, 16) + rng.uniform(1.5, 3) * np.sin(phase))
    is_rock = z >= floor
    arrays = {"vp": np.where(is_rock, 2800, 1500), "vs": np.where(is_rock, 1600, 0), "rho": np.where(is_rock, RHO, 1e3)}
    shot = FLUID_PRESSURE.shot((6 * spacing, 5 * spacing), spacing * np.array([28, 36, 44]), 7 * spacing)
    duration = 50 * spacing / 1500 + 0.3
    stepped = Run(wg.Model(spacing=spacing, **arrays), shot, duration)
    smooth = Run(wg.Model(spacing=spacing, horizons=[floor], **arrays), shot, duration)
    return Case(stepped.misfit_against(smooth), partial(stepped.predicted_at_surfaces, wg.causes.StaircaseWarning))


def _ramp(distance: np.ndarray, width: float) -> np.ndarray:
    """Return a smooth rise from 0, at a distance of 0, to 1 at this width."""
    return np.sin(np.pi / 2 * np.clip(distance / width, 0, 1)) ** 2


def _on_two_grids(model: wg.Model, shot: wg.Shot, duration: float) -> tuple[Run, float]:
    """Return a run on the model's grid, and its misfit against one on a finer grid, whose false shear wave differs."""
    coarse = Run(model, shot, duration, surfaces="image")
    fine = Run(model, shot, duration, surfaces="image", spacing=model.spacing[0] / 1.5)
    return coarse, coarse.misfit_against(fine)


def false_shear_at_a_source(seed: int) -> Case:
    """Fire a source up to half a wavelength above level anelliptic rock, and record in that rock."""
    rng = np.random.default_rng(seed)
    spacing = 12.0
    z = spacing * np.indices((28, 30))[0]
    epsilon = rng.uniform(0.08, 0.25) * _ramp(z - 140, 3 * spacing)
    model = wg.Model(np.full(z.shape, VP), spacing, epsilon=epsilon, delta=0.0)
    shot = SCALAR.shot((90, 140 - rng.uniform(0, 100)), [130, 190, 250], 215)
    coarse, misfit = _on_two_grids(model, shot, 0.7)
    frequency = coarse.problem.spectrum.peak_frequency
    return Case(misfit, lambda: shear_artefact.misfit_from_sources(model, coarse.shot, frequency)[0])


def false_shear_by_conversion(seed: int) -> Case:
    """Record beside a dipping interface in anelliptic rock. In turn, each property that has a weight jumps there."""
    rng = np.random.default_rng(seed)
    spacing = 12.0
    z, x = spacing * np.indices((48, 30))
    is_below = z > 440 + np.tan(np.radians(rng.uniform(15, 40))) * (x - 180)
    anelliptic = rng.uniform(0.08, 0.2) * _ramp(z - 220, 100)  # it starts a wavelength under the source
    size = rng.uniform(0.5, 1)
    arrays = {"vp": np.full(z.shape, VP), "rho": RHO, "epsilon": anelliptic, "delta": 0.0}
    match seed % 4:
        case 0:
            arrays["epsilon"] = anelliptic * np.where(is_below, 1 - size, 1)
        case 1:
            arrays["vp"] = np.where(is_below, VP * (1 + 0.4 * size), VP)
        case 2:
            arrays["rho"] = np.where(is_below, RHO * (1 + 0.5 * size), RHO)
        case _:
            arrays["tilt"] = np.where(is_below, 40 * size, 0)
    shot = SCALAR.shot((150, 10), [110, 180, 250], [380, 400, 440])
    coarse, misfit = _on_two_grids(wg.Model(spacing=spacing, **arrays), shot, 0.8)
    problem = coarse.problem
    wavelength = problem.slowest / problem.spectrum.top_frequency
    return Case(misfit, lambda: shear_artefact.misfit_from_conversion(problem.effective, wavelength)[0])


def _jump_errors(ground: Ground, points: float, sampled: float | None = None) -> tuple[Run, JumpErrors]:
    options = {"spacing": WAVELENGTH / points, "tolerance": 0.002, "surfaces": "given"}
    run = Run(ground.model(sampled), ground.shot, ground.duration, **ground.options(**options))
    return run, JumpErrors.of(run.problem, run.tiers, run.shot)


def layered_cells(seed: int) -> Case:
    """Return random ground at 4.5 to 10 points per wavelength, against a converged run."""
    ground = marine_ground(seed) if seed % 13 == 0 else random_ground(seed)
    run, errors = _jump_errors(ground, log_uniform(np.random.default_rng(seed), 4.5, 10))
    converged, _ = _jump_errors(ground, CONVERGED_POINTS)
    return Case(misfit(traces_of(run.result), traces_of(converged.result)), partial(errors.misfit, run.tiers))


def doubt(seed: int) -> Case:
    """Return random ground, against the same from samples at 70 points per wavelength."""
    ground = random_ground(seed)
    (run, errors), (finely_sampled, _) = (_jump_errors(ground, 10, sampled) for sampled in (None, WAVELENGTH / 70))
    return Case(misfit(traces_of(run.result), traces_of(finely_sampled.result)), lambda: errors.doubt)


def _wall_errors(ground: Walls, points: float, sampled: float | None = None) -> tuple[Run, WallErrors | None]:
    options = ground.options(spacing=random_walls.WAVELENGTH / points, tolerance=0.002)
    run = Run(ground.model(sampled), ground.shot, ground.duration, **options)
    rows = run.tiers.conforming
    return run, WallErrors(Scattering.of(run.problem, run.tiers, run.shot), rows) if rows and rows.voids else None


def walls(seed: int) -> Case:
    """Return random voids at 5 to 20 points per wavelength, against a converged run."""
    ground = random_walls.random_walls(seed)
    run, errors = _wall_errors(ground, log_uniform(np.random.default_rng(seed), 5, 20))
    if not errors:  # so coarse a grid follows so low a cliff
        return Case(0.0, lambda: 0.0)
    converged, _ = _wall_errors(ground, random_walls.CONVERGED_POINTS)
    return Case(misfit(traces_of(run.result), traces_of(converged.result)), lambda: errors.misfit)


def doubt_at_walls(seed: int) -> Case:
    """Return a random round void, against the same from samples at 150 points per wavelength."""
    ground = random_walls.random_walls(len(random_walls.KINDS) * seed)
    (run, errors), (finely_sampled, _) = (_wall_errors(ground, 24, h) for h in (None, random_walls.WAVELENGTH / 150))
    assert errors
    return Case(misfit(traces_of(run.result), traces_of(finely_sampled.result)), lambda: errors.doubt)


FAMILIES = (
    Family(
        "layered-cells",
        "random ground, against converged runs",
        layered_cells,
        24,
        ("LAYERED_CELLS",),
        ("FROM_A_FLUID",),
        noise=0.0015,
    ),
    Family("doubt", "random ground, against finer samples", doubt, 12, ("DOUBT",), noise=0.0015),
    Family("walls", "random voids, against converged runs", walls, 40, ("WALLS",), noise=0.0015),
    Family("walls", "round voids, against finer samples", doubt_at_walls, 8, ("WALLS_DOUBT",), noise=0.0015),
    Family("interfaces", "random stacks, against exact solutions", interfaces, 72, ("INTERFACES",), noise=1e-3),
    Family("texture", "random solids, against split cells", partial(texture, SOLID), 8, ("TEXTURE_IN_SOLIDS",)),
    Family(
        "texture", "random fluids, against split cells", partial(texture, FLUID_PRESSURE), 8, ("TEXTURE_IN_FLUIDS",)
    ),
    Family("detail", "the scalar equation", partial(detail, SCALAR), 10, ("DETAIL_SCALAR",), noise=1e-4),
    Family("detail", "pressure in fluids", partial(detail, FLUID_PRESSURE), 10, ("DETAIL_FLUID_PRESSURE",), noise=1e-4),
    Family("detail", "motion in fluids", partial(detail, FLUID_MOTION), 10, ("DETAIL_FLUID_MOTION",), noise=1e-4),
    Family("detail", "solids", partial(detail, SOLID), 10, ("DETAIL_SOLID",), noise=1e-4),
    Family(
        "near-field",
        "uniform media, against exact solutions",
        near_field,
        12,
        amplitudes=("NEAR_FIELD_AMPLITUDES",),
        others=("NEAR_FIELD_DECAY", "NEAR_FIELD_IN_3D", "NEAR_FIELD_OF_A_GRADIENT", "NEAR_FIELD_UNDER_A_GHOST"),
        noise=1e-3,
    ),
    Family(
        "surfaces",
        "ground roll over hills, against a finer grid",
        surfaces,
        8,
        amplitudes=("SURFACES_AMPLITUDE",),
        others=("SURFACES_SLOPE_FACTOR", "SURFACES_CYCLES"),
    ),
    Family(
        "sheared-surface",
        "moment tensors in soft ground, against Lamb's solution",
        sheared_surface,
        6,
        amplitudes=("SHEARED_SURFACE_AMPLITUDE",),
        others=("SHEARED_SURFACE_DEPTH",),
    ),
    Family("roughness", "rough ground, against the model's grid", roughness, 6, ("ROUGHNESS_AMPLITUDE",)),
    Family("staircase", "sea floors in the arrays, against given horizons", staircase, 8, ("STAIRCASE_OFFSET",)),
    Family(
        "false-shear",
        "sources near anelliptic rock, on two grids",
        false_shear_at_a_source,
        6,
        amplitudes=("FALSE_SHEAR_AT_A_SOURCE",),
        others=("FALSE_SHEAR_DECAY",),
    ),
    Family(
        "false-shear",
        "dipping interfaces, on two grids",
        false_shear_by_conversion,
        8,
        amplitudes=("FALSE_SHEAR_GAIN",),
        others=("FALSE_SHEAR_WEIGHTS",),
    ),
)
