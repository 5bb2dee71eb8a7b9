"""From a description to a plan."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wavegpu._basics import checks
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.model import Model
from wavegpu._numerics.grid import Axis, Grid, shape_of
from wavegpu._numerics.grid_medium import GridMedium
from wavegpu._numerics.integrators import INTEGRATORS, LEAPFROG, Integrator
from wavegpu._numerics.ladder import rung
from wavegpu._numerics.medium import Medium
from wavegpu._numerics.sinc import Sinc
from wavegpu._planning import fitting, gridding, memory, support
from wavegpu._planning.clock import Clock
from wavegpu._planning.method import Method
from wavegpu._planning.plan import Plan
from wavegpu._planning.settings import Settings
from wavegpu._planning.spectrum import Spectrum
from wavegpu._planning.stability import highest_frequency, uniform_frequency
from wavegpu._planning.timestep import automatic_step

WARN_MISFIT = 0.05
WARN_SAMPLING = 2.5


@dataclass(frozen=True)
class Offer:
    """What the planner is told about the layers that carry a plan out."""

    backend: str
    reason: str  # why that one, if it was chosen automatically
    medium: Callable[[Model, Grid], GridMedium]
    memory_bytes: Callable[[Method], int]


def make_plan(model: Model, shot: Shot, settings: Settings, offer: Offer) -> tuple[Plan, Method, tuple[str, ...], int]:
    checks.instance("model", model, Model)
    checks.instance("shot", shot, Shot)
    equation = support.equation_for(model, shot, settings)
    snapshot_fields = support.snapshot_fields(equation, shot, settings)
    support.check_shot(equation, shot)
    support.check_positions(model, shot)
    notes = {"back end": offer.reason} if offer.reason else {}

    precise = settings.dtype == np.float64
    wavelets = list(dict.fromkeys(source.wavelet for source in shot.sources))
    spectrum = Spectrum.of((w._series(settings.duration) for w in wavelets), 1e-10 if precise else 2e-5)
    slowest = Medium.of(model.vp, model.vs).slowest()
    diagonal = math.hypot(*(high - low for low, high in model.extent.values()))
    journey = fitting.Journey(spectrum, rung(slowest), min(settings.duration, diagonal / rung(slowest)))

    grid = gridding.choose_grid(model, settings, journey.speed / spectrum.top)
    spacing = tuple(axis.spacing for axis in grid)
    sampling = slowest / spectrum.top / max(spacing)
    if spacing != model.spacing:
        notes["grid"] = f"resampled from {' x '.join(f'{h:g}' for h in model.spacing)} m"
        if model.vs is not None and model.vs.any() and not model.vs.all():
            notes["grid"] += "; the sea floor moves by up to half a cell"
        memory.require(16 * math.prod(shape_of(grid)), memory.free_on_host(), "host", shape_of(grid))

    kind, operator = equation.derivative_kind, settings.operator
    if isinstance(operator, str):
        operator = fitting.automatic(kind, journey, max(spacing), min(axis.nodes for axis in grid))
        notes["operator"] = "fitted to the wavelet"
    derivatives = fitting.fit(operator, kind, journey, spacing)
    support.check_stencil(grid, operator, derivatives[0])

    integrator = INTEGRATORS.get(settings.integrator, LEAPFROG)
    grid = gridding.with_stretch(grid, model, settings, journey)
    grid = gridding.with_fast_lengths(grid) if derivatives[0]._spectral else grid
    medium = offer.medium(model, grid)
    limit = integrator.limit / highest_frequency(medium, derivatives)
    dt = _time_step(settings, integrator, limit, journey, medium)
    if grid[0].stretch:
        plain = integrator.limit / uniform_frequency(medium, derivatives)
        notes["stretch"] = f"{grid[0].added} more rows, {max(1, plain / limit):.1f} times the steps"
    onset = min(wavelet._onset for wavelet in wavelets)
    clock = Clock.make(integrator, settings.dispersion_correction, dt, onset, spectrum, precise, settings.energy)
    sincs = tuple(
        Sinc.for_regular_grid() if kind == "regular" else Sinc.for_band(2 * np.pi * spectrum.top * h / journey.speed)
        for h in spacing
    )
    method = Method(equation, grid, medium, derivatives, sincs, spectrum, clock, settings.dtype)

    interval = settings.sample_interval or min(_round_down(0.25 / spectrum.top), settings.duration)
    journey = replace(journey, speed=slowest)  # the designs are made; what is reported is for the model itself
    misfit = max(journey.grid_misfit(d, h) for d, h in zip(derivatives, spacing, strict=True))
    _warn_of_grid(misfit, sampling, journey, operator.name, max(spacing))
    misfit = math.hypot(misfit, _surface_misfit(grid[0], model, journey), journey.lost_amplitude(integrator, dt))
    if not settings.dispersion_correction:
        misfit = math.hypot(misfit, _step_misfit(journey, integrator, dt))

    samples = clock.samples(settings.duration)
    channels = len(shot.receivers) * len(shot.receivers.record)
    held = min(len(settings.snapshots), 2) if settings.streamed else len(settings.snapshots)
    snapshots = held * len(snapshot_fields) * model.vp.size
    host_bytes = settings.dtype.itemsize * snapshots + 12 * channels * round(settings.duration / interval)
    host_bytes += 200 * samples * clock.stride  # the source's transform
    solver_bytes = offer.memory_bytes(method) + settings.dtype.itemsize * channels * samples
    plan = Plan(
        equation=equation.name,
        shape=method.shape,
        spacing=spacing,
        operator=operator.name,
        integrator=integrator.name,
        boundary=settings.boundary,
        stretch=grid[0].stretch,
        staggered=kind == "staggered",
        top_frequency=spectrum.top,
        points_per_wavelength=sampling,
        predicted_misfit=misfit,
        dt=dt,
        stability_limit=limit,
        dispersion_correction=settings.dispersion_correction,
        steps=samples * clock.stride,
        duration=settings.duration,
        sample_interval=interval,
        dtype=settings.dtype.name,
        backend=offer.backend,
        memory_bytes=solver_bytes + (0 if offer.backend == "cuda" else host_bytes),
        notes=notes,
    )
    return plan, method, snapshot_fields, host_bytes


def _time_step(
    settings: Settings, integrator: Integrator, limit: float, journey: fitting.Journey, medium: GridMedium
) -> float:
    if settings.dt is None:
        return automatic_step(integrator, limit, journey)
    if settings.dt > limit:
        finest = min(axis.cell_size(np.zeros(1))[0] for axis in medium.grid)
        raise ValueError(
            f"dt={settings.dt:g} s is unstable: the limit is {limit:.4g} s for vp up to "
            f"{medium.even.vp.max():g} m/s on a {finest:g} m grid. Leave dt unset to have it chosen."
        )
    return settings.dt


def _round_down(value: float) -> float:
    """To 1, 2, 4 or 5 times a power of ten."""
    exponent = math.floor(math.log10(value * 1.001))
    return max(step for digit in "1245" if (step := float(f"{digit}e{exponent}")) <= value * 1.001)


def _warn_of_grid(misfit: float, sampling: float, journey: fitting.Journey, operator: str, spacing: float) -> None:
    if misfit > WARN_MISFIT or sampling < WARN_SAMPLING:
        checks.warn(
            f"The {spacing:g} m grid has {sampling:.2f} points per wavelength for the slowest wave "
            f"({journey.speed:g} m/s at {journey.spectrum.top:g} Hz). With operator={operator!r}, expect a misfit of "
            f"about {misfit:.0%} after {journey.time:.3g} s. Use spacing='auto' or a lower frequency."
        )


def _surface_misfit(down: Axis, model: Model, journey: fitting.Journey) -> float:
    misfit = min(gridding.surface_misfit(down, model, journey), 1.0)
    if misfit > 2 * WARN_MISFIT:
        checks.warn(
            f"The top cell is {down.cell_size(np.zeros(1))[0]:.3g} m thick, so expect Rayleigh waves to have a "
            f"misfit of about {misfit:.0%} after {journey.time:.3g} s. Use stretch='auto', or a smaller factor."
        )
    return misfit


def _step_misfit(journey: fitting.Journey, integrator: Integrator, dt: float) -> float:
    misfit = journey.step_misfit(integrator, dt)
    if misfit > WARN_MISFIT:
        checks.warn(
            f"With dispersion_correction=False, {integrator.name} at dt={dt:.4g} s leaves a misfit of about "
            f"{misfit:.0%} after {journey.time:.3g} s. Turn the correction on, or use a smaller dt."
        )
    return misfit
