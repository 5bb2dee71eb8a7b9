"""The grids that a run could take."""

import math
from dataclasses import replace

import numpy as np

from wavegpu._basics import checks
from wavegpu._descriptions.boundary import Absorber
from wavegpu._descriptions.stretch import Stretch
from wavegpu._discretisation.stencil_design import AUTO_POINTS
from wavegpu._grid.axis import Axis, Grid
from wavegpu._problem.problem import Problem

# spacing="auto" starts from this many points per shortest wavelength. The operators would allow fewer, but the
# grid must also hold the model's detail up to twice the waves' wavenumber, which is what reflects them.
AUTO_SAMPLING = 4.3
GUIDED = 0.85  # of the slowest body wave's speed, below which the slowest wave is one that a layer guides

# Its spacings are the model's times a power of this. It refines by two such rungs at a time.
AUTO_RUNG = 1.11

# It refines to the model's own grid, or until the run is this many times the work of the first grid that it tried. It
# never takes more than this many times the work of the model's own grid.
AUTO_WORK = 64
USUAL_ABSORBER = 16  # cells, for counting that work

# stretch="auto" leaves Rayleigh waves this many times the tolerance, by spacing="auto" or not. The error's constant
# is fitted to Lamb's problem.
SURFACE_SHARES, SURFACE_ERROR = {True: 0.7, False: 1.2}, 0.45
STRETCH_POINTS = (10, 24)


def given_grid(problem: Problem) -> Grid:
    """For a spacing of "model", or in metres."""
    spacing, ndim = problem.options.spacing, problem.effective.model.ndim
    if isinstance(spacing, str):
        return model_grid(problem)
    return _grid(problem, tuple(checks.positive("spacing", h) for h in checks.per_axis("spacing", spacing, ndim)))


def model_grid(problem: Problem) -> Grid:
    return _automatic_grid(problem, problem.effective.model.spacing)


def band_spacing(problem: Problem) -> float:
    """The spacing that the wavelets' band asks for, as the nearest rung of a ladder through the model's own.

    The rungs are far apart, so the grid stays as it is while an optimiser makes small changes to the model.
    """
    model = problem.effective.model
    sampling = AUTO_SAMPLING * (1 if problem.options.staggered or model._is_scalar else 1.2)
    wanted = problem.worst_path.speed / problem.spectrum.top_frequency / sampling
    return model.spacing[-1] * AUTO_RUNG ** round(math.log(wanted / model.spacing[-1], AUTO_RUNG))


def reference_grid(problem: Problem) -> Grid:
    """The model's own grid, refined along those axes on which it is too coarse for the band. "auto" is never worse."""
    widest = _spacing_near(problem, band_spacing(problem))
    return _automatic_grid(problem, tuple(map(min, problem.effective.model.spacing, widest)))


def automatic_grids(problem: Problem) -> list[Grid]:
    """The candidates for spacing="auto", cheapest first. The reference grid is among them."""
    model, coarsest, reference = problem.effective.model, band_spacing(problem), reference_grid(problem)
    finest = min(coarsest / AUTO_WORK ** (1 / (model.ndim + 1)), max(model.spacing))
    rungs = range(0, 1 + math.ceil(math.log(coarsest / finest, AUTO_RUNG)), 2)
    spacings = (_spacing_near(problem, coarsest / AUTO_RUNG**quantise) for quantise in rungs)
    most = max(AUTO_WORK, relative_work(problem, spacing_of(reference)))
    grids = [_automatic_grid(problem, spacing) for spacing in spacings if relative_work(problem, spacing) <= most]
    return sorted(dict.fromkeys([*grids, reference]), key=lambda grid: relative_work(problem, spacing_of(grid)))


def spacing_of(grid: Grid) -> tuple[float, ...]:
    return tuple(axis.spacing for axis in grid)


def cell_count(problem: Problem, spacing: tuple[float, ...]) -> float:
    """Roughly, of a grid of that spacing with absorbers of the usual width."""
    effective, count = problem.effective, 1.0
    for axis, (h, (low, high)) in enumerate(zip(spacing, effective.model.extent.values(), strict=True)):
        absorbers = sum(isinstance(end, Absorber) for end in effective.boundary._ends(axis))
        count *= 1 + (high - low) / h + USUAL_ABSORBER * absorbers
    return count


def relative_work(problem: Problem, spacing: tuple[float, ...]) -> float:
    """Cells times steps at that spacing, over those on the model's own grid. The steps follow the CFL condition."""
    asked, own = (
        cell_count(problem, cell) * math.hypot(*(1 / h for h in cell))
        for cell in (spacing, problem.effective.model.spacing)
    )
    return asked / own


def is_coarser(grid: Grid, other: Grid) -> bool:
    """Whether it is along any axis."""
    return any(a.spacing > 1.01 * b.spacing for a, b in zip(grid, other, strict=True))


def _spacing_near(problem: Problem, wanted: float) -> tuple[float, ...]:
    """For each axis. The model's own needs no resampling, so it is kept where it is nearly right."""
    model, spacing = problem.effective.model, []
    for axis, (own, (low, high)) in enumerate(zip(model.spacing, model.extent.values(), strict=True)):
        # An axis keeps room for the longest stencil if the model has that, and is given room for the shortest.
        shortest, longest = ((high - low) / (points - 1) for points in (AUTO_POINTS[0], AUTO_POINTS[-1]))
        periodic = axis and problem.effective.boundary.sides == "periodic"
        h = wanted if periodic else min(wanted, max(longest, own), shortest or own)
        spacing.append(own if 0.88 <= own / h <= 1.08 and (periodic or own <= 1.001 * shortest) else h)
    # No estimate covers what coarser rows do to the slow waves of a floating plate or of a crack.
    if problem.effective.horizons and problem.slowest < GUIDED * problem.jumps[0].lines.slowest():
        spacing[0] = min(spacing[0], model.spacing[0])
    return tuple(spacing)


def _automatic_grid(problem: Problem, spacing: tuple[float, ...]) -> Grid:
    kept = spacing[0] == problem.effective.model.spacing[0] and not problem.effective.is_flat
    return _grid(problem, spacing if kept else _aligned(problem, spacing))


def _aligned(problem: Problem, spacing: tuple[float, ...]) -> tuple[float, ...]:
    """With rows a little closer, so that the main interface lies midway between two of them."""
    main = problem.jumps[0].main if problem.sharp_depths(spacing[0]) else None
    if main is None or problem.options.dt:  # a given step may not allow that
        return spacing
    depth = main - problem.effective.top
    rows = math.ceil(depth / spacing[0] - 0.5 - 1e-6) + 0.5
    return (depth / rows, *spacing[1:]) if depth / rows > 0.6 * spacing[0] else spacing


def _grid(problem: Problem, spacing: tuple[float, ...]) -> Grid:
    effective, axes = problem.effective, []
    for a, (h, (start, end)) in enumerate(zip(spacing, effective.model.extent.values(), strict=True)):
        start = start if a else effective.top
        length, ends = end - start, effective.boundary._ends(a)
        length += effective.model.spacing[a] * (periodic := ends[0] == "periodic")
        cells = max(1, math.ceil(length / h - 1e-6))
        if not isinstance(ends[1], Absorber) and not math.isclose(cells * h, length):
            h = length / cells  # a wall must stay where it is
        axes.append(Axis(cells + (not periodic), h, start, ends))
    return tuple(axes)


def with_stretch(grid: Grid, problem: Problem) -> Grid:
    down, stretch = grid[0], problem.options.stretch
    if isinstance(stretch, str):
        stretch = _automatic_stretch(down, problem)
    if stretch and stretch._cells >= down.nodes:
        raise ValueError(
            f"stretch={stretch} reaches {stretch._cells * down.spacing:g} m deep, below the model's "
            f"{(down.nodes - 1) * down.spacing:g} m. Use fewer points."
        )
    return (replace(down, stretch=stretch), *grid[1:])


def surface_misfit(down: Axis, problem: Problem) -> float:
    """What the image method costs a Rayleigh wave on its longest path. It falls as the top cell's size squared."""
    model = problem.effective.model
    if problem.effective.is_conforming or model.vs is None or down.ends[0] != "free" or not model.vs[0].any():
        return 0.0
    if 0 not in problem.equation.velocity_axes:  # for SH waves the mirror is exact
        return 0.0
    speed, top = float(model.vs[0][model.vs[0] > 0].min()), problem.spectrum.top_frequency
    width = math.hypot(*(high - low for name, (low, high) in model.extent.items() if name != "z"))
    width = problem.longest_path if problem.effective.boundary.sides == "periodic" else width
    cycles = top * min(problem.worst_path.time, width / speed)
    return SURFACE_ERROR * (cycles + 40) * (float(down.cell_size(np.zeros(1))[0]) * top / speed) ** 2


def _automatic_stretch(down: Axis, problem: Problem) -> Stretch | None:
    misfit = surface_misfit(down, problem)
    goal = SURFACE_SHARES[problem.options.chooses_spacing] * problem.options.tolerance
    if misfit <= goal:
        return None
    factor = max(float(f"{math.sqrt(goal / misfit):.2g}"), 0.04)
    most = max(4, min(STRETCH_POINTS[1], math.floor(2 * (down.nodes - 1) / (1 + factor))))
    jumps = problem.jumps[0]
    depths, strengths = (jumps.position[jumps.is_flat] - down.origin) / down.spacing, jumps.strength[jumps.is_flat]

    def misplaced(stretch: Stretch) -> float:
        """An interface that is not midway between two rows is smeared over a cell."""
        index = stretch._index_at(depths)
        return round(float(strengths @ (np.abs(index % 1 - 0.5) * stretch._depth_and_cell_size(index)[1])), 2)

    return min((Stretch(points, factor) for points in range(most, min(STRETCH_POINTS[0], most) - 1, -1)), key=misplaced)
