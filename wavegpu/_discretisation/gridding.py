"""The rectangular grids that a run could take, what each costs, and their finer rows under a free surface."""

import math
from dataclasses import replace

import numpy as np

from wavegpu._basics import checks
from wavegpu._descriptions.boundary import Absorber
from wavegpu._descriptions.stretch import Stretch
from wavegpu._discretisation.stencil_design import AUTO_POINTS
from wavegpu._grid.axis import Axis, Grid
from wavegpu._numerics import sbp
from wavegpu._problem.options import ChosenSpacing
from wavegpu._problem.problem import VERTICAL, Problem

# spacing="auto" starts from this many points per shortest wavelength. The operators would allow fewer, but the
# grid must also hold the model's detail up to twice the waves' wavenumber, which is what reflects them.
AUTO_SAMPLING = 4.3
UNSTAGGERED_FACTOR = 1.2  # times as many points, where all the fields of a first-order system lie on one grid
GUIDED = 0.85  # of the slowest body wave's speed, below which the slowest wave is one that a layer guides

# The spacings of spacing="auto" are the model's times a power of this. It refines by two such factors at a time.
SPACING_RATIO = 1.11

# It refines to the model's grid, or until the run is this many times the work of the first grid that it tried. It
# never takes more than this many times the work of the model's grid.
AUTO_WORK = 64
USUAL_ABSORBER = 16  # cells, for counting that work

# stretch="auto" leaves Rayleigh waves a misfit of this many times the tolerance, with spacing="auto" and without it.
RAYLEIGH_SHARE_ON_AUTO_GRID, RAYLEIGH_SHARE = 0.7, 1.2
MIRROR_ERROR = 0.45  # the constant in the image method's misfit, which is fitted to Lamb's problem

# An automatic stretch has a number of rows in this range. On a shallow grid it may have as few as the last.
MIN_STRETCHED_ROWS, MAX_STRETCHED_ROWS = 10, 24
FEWEST_STRETCHED_ROWS = 4


def given_grid(problem: Problem) -> Grid:
    """Return the grid for a spacing that is "model", or is given in metres."""
    spacing = problem.options.spacing
    if isinstance(spacing, str):
        return model_grid(problem)
    if isinstance(spacing, ChosenSpacing):
        spacing = spacing.metres
    per_axis = checks.per_axis("spacing", spacing, problem.effective.model.ndim)
    return _grid(problem, tuple(checks.positive("spacing", h) for h in per_axis))


def model_grid(problem: Problem) -> Grid:
    """Return the grid with the model's spacing."""
    return _aligned_grid(problem, problem.effective.model.spacing)


def band_spacing(problem: Problem) -> float:
    """Return the spacing that the wavelets' band asks for, rounded to the model's times a power of `SPACING_RATIO`.

    Those levels are far apart, so the grid stays as it is while an optimiser makes small changes to the model.
    """
    model = problem.effective.model
    sampling = AUTO_SAMPLING
    if not (problem.options.staggered or model._is_scalar):
        sampling *= UNSTAGGERED_FACTOR
    wanted = problem.worst_path.speed / problem.spectrum.top_frequency / sampling
    return model.spacing[-1] * SPACING_RATIO ** round(math.log(wanted / model.spacing[-1], SPACING_RATIO))


def reference_grid(problem: Problem) -> Grid:
    """Return the model's grid, refined along any axis on which it is too coarse for the band.

    The grid of spacing="auto" is never less accurate than this one.
    """
    widest = _spacing_near(problem, band_spacing(problem))
    return _aligned_grid(problem, tuple(map(min, problem.effective.model.spacing, widest)))


def automatic_grids(problem: Problem) -> list[Grid]:
    """Return the candidates for spacing="auto", cheapest first. The reference grid is among them."""
    model = problem.effective.model
    reference = reference_grid(problem)
    coarsest = band_spacing(problem)
    finest = min(coarsest / AUTO_WORK ** (1 / (model.ndim + 1)), max(model.spacing))
    powers = range(0, 1 + math.ceil(math.log(coarsest / finest, SPACING_RATIO)), 2)
    spacings = (_spacing_near(problem, coarsest / SPACING_RATIO**power) for power in powers)
    most_work = max(AUTO_WORK, relative_work(problem, spacing_of(reference)))
    grids = [_aligned_grid(problem, spacing) for spacing in spacings if relative_work(problem, spacing) <= most_work]
    return sorted(dict.fromkeys([*grids, reference]), key=lambda grid: relative_work(problem, spacing_of(grid)))


def spacing_of(grid: Grid) -> tuple[float, ...]:
    return tuple(axis.spacing for axis in grid)


def cell_count(problem: Problem, spacing: tuple[float, ...]) -> float:
    """Return roughly how many cells a grid of this spacing has, with absorbers of the usual width."""
    effective = problem.effective
    count = 1.0
    for axis, (h, (low, high)) in enumerate(zip(spacing, effective.model.extent.values(), strict=True)):
        absorbers = sum(isinstance(end, Absorber) for end in effective.boundary._ends(axis))
        count *= 1 + (high - low) / h + USUAL_ABSORBER * absorbers
    return count


def relative_work(problem: Problem, spacing: tuple[float, ...]) -> float:
    """Return the cells times the time steps at this spacing, over those on the model's grid."""

    def work(cell: tuple[float, ...]) -> float:
        return cell_count(problem, cell) * math.hypot(*(1 / h for h in cell))  # by the CFL condition

    return work(spacing) / work(problem.effective.model.spacing)


def is_coarser(grid: Grid, other: Grid) -> bool:
    """Return whether a grid is coarser than another along any axis."""
    return any(a.spacing > 1.01 * b.spacing for a, b in zip(grid, other, strict=True))


def _spacing_near(problem: Problem, wanted: float) -> tuple[float, ...]:
    """Return a spacing for each axis that is near the wanted one.

    The model's spacing needs no resampling, so it is kept where it is nearly right.
    """
    model = problem.effective.model
    spacing = []
    for axis, (model_spacing, (low, high)) in enumerate(zip(model.spacing, model.extent.values(), strict=True)):
        is_periodic = axis > 0 and problem.effective.boundary.sides == "periodic"
        h = wanted
        model_holds_stencil = True
        if not is_periodic:
            # An axis keeps room for the longest stencil if the model has that, and is given room for the shortest.
            for_shortest = (high - low) / (AUTO_POINTS[0] - 1)
            for_longest = (high - low) / (AUTO_POINTS[-1] - 1)
            h = min(wanted, max(for_longest, model_spacing), for_shortest or model_spacing)
            model_holds_stencil = model_spacing <= 1.001 * for_shortest
        is_nearly_right = 0.88 <= model_spacing / h <= 1.08
        spacing.append(model_spacing if is_nearly_right and model_holds_stencil else h)
    # No estimate covers what coarser rows do to the slow waves of a floating plate or of a crack.
    if problem.effective.horizons and problem.slowest < GUIDED * problem.jumps[0].lines.slowest():
        spacing[0] = min(spacing[0], model.spacing[0])
    return tuple(spacing)


def _aligned_grid(problem: Problem, spacing: tuple[float, ...]) -> Grid:
    """Return a grid of about this spacing. Unless it has the model's rows, they are aligned with its main interface."""
    has_models_rows = spacing[0] == problem.effective.model.spacing[0] and not problem.effective.is_flat
    if not has_models_rows:
        spacing = (_aligned_row_spacing(problem, spacing[0]), *spacing[1:])
    return _grid(problem, spacing)


def _aligned_row_spacing(problem: Problem, spacing: float) -> float:
    """Return a slightly smaller spacing of the rows, with which the main interface lies midway between two of them."""
    interface = problem.jumps[0].main_position if problem.sharp_depths(spacing) else None
    if interface is None or problem.options.dt:  # a given time step may not allow closer rows
        return spacing
    depth = interface - problem.effective.top
    cells_above = math.ceil(depth / spacing - 0.5 - 1e-6) + 0.5
    aligned = depth / cells_above
    return aligned if aligned > 0.6 * spacing else spacing


def _grid(problem: Problem, spacing: tuple[float, ...]) -> Grid:
    """Return the grid of this spacing that covers the model. Between walls it is refined to a whole number of cells."""
    effective = problem.effective
    axes = []
    for axis, (h, (start, end)) in enumerate(zip(spacing, effective.model.extent.values(), strict=True)):
        if axis == 0:
            start = effective.top
        low_end, high_end = effective.boundary._ends(axis)
        is_periodic = low_end == "periodic"
        length = end - start
        if is_periodic:  # one more cell leads from the last sample back to the first
            length += effective.model.spacing[axis]
        if axis and low_end == "free" and effective.model.vs is not None:
            cells = max(sbp.cells_for(length / h - 1e-6), sbp.MIN_CELLS)
            h = length / (cells - 2 * sbp.SHIFT)
            axes.append(Axis(cells + 1, h, start - sbp.SHIFT * h, (low_end, high_end), crowded=True))
            continue
        cells = max(1, math.ceil(length / h - 1e-6))
        if not isinstance(high_end, Absorber) and not math.isclose(cells * h, length):
            h = length / cells  # a wall must stay where it is
        axes.append(Axis(cells if is_periodic else cells + 1, h, start, (low_end, high_end)))
    return tuple(axes)


def with_stretch(grid: Grid, problem: Problem) -> Grid:
    """Return the grid with the stretch that the user gave, or with the automatic one."""
    down, stretch = grid[0], problem.options.stretch
    if isinstance(stretch, str):
        stretch = _automatic_stretch(down, problem)
    if stretch and stretch._cells >= down.nodes:
        raise ValueError(
            f"stretch={stretch} reaches {stretch._cells * down.spacing:g} m deep, below the model's "
            f"{(down.nodes - 1) * down.spacing:g} m. Use fewer points."
        )
    return (replace(down, stretch=stretch), *grid[1:])


def most_stretched_rows(down: Axis, factor: float) -> int:
    """Return how many rows of a stretch fit into the vertical axis, if its top cell is `factor` times the spacing."""
    return math.floor(2 * (down.nodes - 1) / (1 + factor))


def surface_misfit(down: Axis, problem: Problem) -> float:
    """Return the misfit that the image method causes a Rayleigh wave on its longest path, on this vertical axis.

    It falls as the square of the top cell's size.
    """
    model = problem.effective.model
    if problem.effective.is_conforming or model.vs is None or down.ends[0] != "free" or not model.vs[0].any():
        return 0.0
    if VERTICAL not in problem.equation.velocity_axes:  # for SH waves the mirror is exact
        return 0.0
    speed = float(model.vs[0][model.vs[0] > 0].min())
    frequency = problem.spectrum.top_frequency
    if problem.effective.boundary.sides == "periodic":
        distance = problem.longest_path
    else:
        distance = math.hypot(*(high - low for name, (low, high) in model.extent.items() if name != "z"))
    cycles = frequency * min(problem.worst_path.time, distance / speed)
    top_cell = float(down.cell_size(np.zeros(1))[0])
    return MIRROR_ERROR * (cycles + 40) * (top_cell * frequency / speed) ** 2


def _automatic_stretch(down: Axis, problem: Problem) -> Stretch | None:
    """Return the stretch that holds Rayleigh waves to their share of the tolerance, or None if none is needed."""
    misfit = surface_misfit(down, problem)
    share = RAYLEIGH_SHARE_ON_AUTO_GRID if problem.options.chooses_spacing else RAYLEIGH_SHARE
    goal = share * problem.options.tolerance
    if misfit <= goal:
        return None
    factor = max(float(f"{math.sqrt(goal / misfit):.2g}"), 0.04)
    most = max(FEWEST_STRETCHED_ROWS, min(MAX_STRETCHED_ROWS, most_stretched_rows(down, factor)))
    fewest = min(MIN_STRETCHED_ROWS, most)

    jumps = problem.jumps[0]
    depths = (jumps.position[jumps.is_flat] - down.origin) / down.spacing
    strengths = jumps.strength[jumps.is_flat]

    def smearing(stretch: Stretch) -> float:
        """Return how far flat interfaces are from midway between two rows. Elsewhere they are smeared over a cell."""
        index = stretch._index_at(depths)
        _, cell_size = stretch._depth_and_cell_size(index)
        return round(float(strengths @ (np.abs(index % 1 - 0.5) * cell_size)), 2)

    return min((Stretch(points, factor) for points in range(most, fewest - 1, -1)), key=smearing)
