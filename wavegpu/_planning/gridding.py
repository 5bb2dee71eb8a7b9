"""Choosing the solver's grid."""

import math
from dataclasses import replace

import numpy as np
from scipy.fft import next_fast_len

from wavegpu._basics import checks
from wavegpu._descriptions.boundary import Absorber
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.stretch import Stretch
from wavegpu._numerics.grid import Axis, Grid
from wavegpu._planning.fitting import AUTO_POINTS, Journey
from wavegpu._planning.settings import Settings

# spacing="auto" takes this many points per shortest wavelength. The operators would allow fewer, but the
# grid must also hold the model's detail up to twice the waves' wavenumber, which is what reflects them.
AUTO_SAMPLING = 4.3

# stretch="auto" aims at this misfit for Rayleigh waves. The constant is fitted to Lamb's problem.
SURFACE_MISFIT, SURFACE_ERROR, STRETCH_POINTS = 0.02, 0.55, 24


def choose_grid(model: Model, settings: Settings, shortest_wavelength: float) -> Grid:
    lengths = [h * (n - 1) for h, n in zip(model.spacing, model.shape, strict=True)]
    if settings.spacing is None:
        spacing = model.spacing
    elif isinstance(settings.spacing, str):
        sampling = AUTO_SAMPLING * (1 if settings.staggered or model.rho is None else 1.2)
        wanted = [min(shortest_wavelength / sampling, length / (AUTO_POINTS[-1] - 1)) for length in lengths]
        # The model's own grid needs no resampling, so it is kept if it is nearly right.
        spacing = tuple(own if 0.9 * h <= own <= 1.08 * h else h for own, h in zip(model.spacing, wanted, strict=True))
    else:
        spacing = tuple(checks.positive("spacing", h) for h in checks.per_axis("spacing", settings.spacing, model.ndim))

    axes = []
    for a, (h, length) in enumerate(zip(spacing, lengths, strict=True)):
        ends = settings.boundary._ends(a)
        cells = max(1, math.ceil(length / h - 1e-6))
        if not isinstance(ends[1], Absorber) and not math.isclose(cells * h, length):
            h = length / cells  # a wall must stay where it is
        axes.append(Axis(cells + 1, h, model.origin[a], ends))
    return tuple(axes)


def with_stretch(grid: Grid, model: Model, settings: Settings, journey: Journey) -> Grid:
    down, stretch = grid[0], settings.stretch
    if isinstance(stretch, str):
        stretch = _automatic_stretch(down, model, journey)
    if stretch and stretch._cells >= down.nodes:
        raise ValueError(
            f"stretch={stretch} reaches {stretch._cells * down.spacing:g} m deep, below the model's "
            f"{(down.nodes - 1) * down.spacing:g} m. Use fewer points."
        )
    return (replace(down, stretch=stretch), *grid[1:])


def surface_misfit(down: Axis, model: Model, journey: Journey) -> float:
    """What the image method costs a Rayleigh wave on its longest path. It falls as the top cell's size squared."""
    if model.vs is None or down.ends[0] != "free" or not model.vs[0].any():
        return 0.0
    speed, top = float(model.vs[0][model.vs[0] > 0].min()), journey.spectrum.top
    width = math.hypot(*(high - low for name, (low, high) in model.extent.items() if name != "z"))
    cycles = top * min(journey.time, width / speed)
    return SURFACE_ERROR * (cycles + 40) * (float(down.cell_size(np.zeros(1))[0]) * top / speed) ** 2


def _automatic_stretch(down: Axis, model: Model, journey: Journey) -> Stretch | None:
    misfit = surface_misfit(down, model, journey)
    if misfit <= SURFACE_MISFIT:
        return None
    factor = max(float(f"{math.sqrt(SURFACE_MISFIT / misfit):.2g}"), 0.04)
    return Stretch(max(4, min(STRETCH_POINTS, math.floor(2 * (down.nodes - 1) / (1 + factor)))), factor)


def with_fast_lengths(grid: Grid) -> Grid:
    """For the Fourier operator: absorbers widened until the lines' periods have only small prime factors."""
    axes = []
    for axis in grid:
        low, high = axis.ends
        if isinstance(high, Absorber):
            high = replace(high, width=high.width + next_fast_len(axis.size - 1, real=True) - (axis.size - 1))
        axes.append(replace(axis, ends=(low, high)))
    return tuple(axes)
