"""The decisions that follow from the grid's spacing. Shots share them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.stretch import Stretch
from wavegpu._discretisation import attenuation, edges, gridding, stencil_design
from wavegpu._discretisation.clock import Clock
from wavegpu._discretisation.conforming_grid import DOWN, ConformingGrid
from wavegpu._discretisation.discretisation import Discretisation
from wavegpu._discretisation.layer_stability import layered_stability
from wavegpu._discretisation.stability import Stability, with_light_neighbours
from wavegpu._discretisation.stencil_design import midpoint_pairs
from wavegpu._discretisation.timestep import Unstable, time_step
from wavegpu._equations.equation import Equation
from wavegpu._grid.axis import Grid
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._numerics import sbp
from wavegpu._numerics.integrators import INTEGRATORS, LEAPFROG, Integrator
from wavegpu._numerics.operators.derivative import Derivative
from wavegpu._numerics.operators.operator import Operator
from wavegpu._numerics.sinc import Sinc
from wavegpu._problem import support
from wavegpu._problem.options import SHARE
from wavegpu._problem.problem import Problem
from wavegpu._problem.reference_frequency import losses_in

MediumOn = Callable[[Problem, Grid], BlockMedium]


@dataclass(frozen=True, eq=False)
class Design:
    operator: Operator
    edges: edges.Edges
    method: Discretisation  # with the least widths
    fit: attenuation.Fit | None  # of its relaxation


def fitted_operator(problem: Problem, grid: Grid) -> tuple[Operator, tuple[Derivative, ...]]:
    kind, operator = problem.equation.derivative_kind, problem.settings.operator
    spacing = tuple(axis.spacing for axis in grid)
    if isinstance(operator, str):
        goal = min(stencil_design.AUTO_MISFIT, SHARE * problem.settings.tolerance)
        fewest = min(axis.nodes for axis in grid if not axis.periodic)
        operator = stencil_design.automatic(kind, problem.worst_path, max(spacing), fewest, goal)
    return operator, stencil_design.fit(operator, kind, problem.worst_path, spacing)


def allows_step(problem: Problem, medium: BlockMedium, derivatives: tuple[Derivative, ...]) -> float:
    """The stability limit over the step that the user gave."""
    assert problem.settings.dt
    return (
        Stability.of(_integrator(problem), _ringing(problem, medium).bounds, derivatives).cfl_dt / problem.settings.dt
    )


def _ringing(problem: Problem, medium: BlockMedium) -> BlockMedium:
    """The medium that limits the step."""
    interpolates = problem.equation.is_tilted and (problem.settings.staggered or problem.ground.fitted)
    return medium.changed(with_light_neighbours) if interpolates else medium


def _integrator(problem: Problem) -> Integrator:
    return INTEGRATORS.get(problem.settings.integrator, LEAPFROG)


def stretched(problem: Problem, grid: Grid, derivatives: tuple[Derivative, ...], medium_on: MediumOn) -> Grid:
    """An automatic stretch gives way to a step that the user gave."""
    if problem.ground.fitted:
        return grid
    down, *across = gridding.with_stretch(grid, problem)
    while problem.settings.dt and problem.settings.stretch == "auto" and down.stretch:
        if (room := allows_step(problem, medium_on(problem, (down, *across)), derivatives)) >= 1:
            break
        factor = math.ceil(100 * down.stretch.factor / room) / 100
        points = min(down.stretch.points, math.floor(2 * (down.nodes - 1) / (1 + factor)))
        down = replace(down, stretch=Stretch(points, factor) if factor < 1 and points >= 4 else None)
    return (down, *across)


def make_design(
    problem: Problem,
    medium: BlockMedium,
    operator: Operator,
    derivatives: tuple[Derivative, ...],
    conforming: ConformingGrid | None,
    medium_of: Callable[[Model], BlockMedium],
) -> Design:
    settings, worst_path, asked = problem.settings, problem.worst_path, conforming.asked if conforming else medium.grid
    # A PML is not matched on sloping rows, and the scalar equation's adjoint has none there. In many anisotropic media
    # it grows (Becache et al. 2003).
    sloping = conforming and (conforming.layering.is_curved or problem.ground.model.rho is None)
    slow, fast = map(medium_of, problem.extremes) if problem.extremes else (None, medium)
    faces = edges.faces_of(fast, bool(sloping or problem.equation.law), slow)
    tilted = problem.ground.model.vs is not None and support.equation_of(problem.ground.model).is_tilted
    grid = edges.with_stable_layers(medium.grid, faces, problem.spectrum.top, tilted)
    support.check_layers(problem.equation, grid)
    medium, fast = replace(medium, grid=grid), replace(fast, grid=grid)

    integrator = _integrator(problem)
    midpoints: tuple[Array, ...] = ()
    if conforming or (problem.equation.is_tilted and problem.settings.staggered):
        midpoints = tuple(midpoint_pairs(worst_path, derivatives[-1], axis.spacing) for axis in grid)
    if conforming:
        derivatives = (DOWN, *derivatives[1:])
        midpoints = (sbp.midpoint_pairs(sbp.RADIUS, sbp.BAND), *midpoints[1:])

    def step_in(own: BlockMedium) -> tuple[Stability, float]:
        stability = _stability(problem, own, derivatives, conforming, midpoints)
        return stability, time_step(settings.dt, stability, worst_path, own, faces)

    equation, fit, stability, dt = _relaxed(problem, fast, slow, step_in)
    spectrum = problem.spectrum.kept_on(worst_path.speed / max(axis.spacing for axis in asked), dt)
    precise = settings.dtype == np.float64
    clock = Clock.make(
        integrator, settings.dispersion_correction, dt, problem.onset, spectrum, precise, settings.energy
    )

    regular = problem.equation.derivative_kind == "regular"
    bands = (2 * np.pi * spectrum.top * axis.spacing / worst_path.speed for axis in asked)
    sincs = tuple(Sinc.for_regular_grid() if regular else Sinc.for_band(kh) for kh in bands)
    speeds = tuple((low.fastest, high.fastest) for low, high in zip(faces[::2], faces[1::2], strict=True))
    method = Discretisation(
        equation,
        problem.ground,
        grid,
        medium,
        derivatives,
        sincs,
        spectrum,
        worst_path.speed,
        clock,
        stability,
        speeds,
        settings.dtype,
        medium_of,
        conforming,
        midpoints,
    )
    return Design(operator, edges.Edges(grid, faces, spectrum, method.pml_limits), method, fit)


def _stability(
    problem: Problem,
    medium: BlockMedium,
    derivatives: tuple[Derivative, ...],
    conforming: ConformingGrid | None,
    midpoints: tuple[Array, ...],
) -> Stability:
    medium, integrator = _ringing(problem, medium), _integrator(problem)
    if conforming:
        return layered_stability(integrator, conforming.layering, medium, derivatives, midpoints[1:])
    return Stability.of(integrator, medium.bounds, derivatives)


def refilled(problem: Problem, method: Discretisation, model: Model) -> Discretisation:
    """A fixed plan's method, with another model in it."""
    own, medium = problem.ground.of(model), replace(method.medium_of(model), grid=method.grid)
    fastest = medium.changed(method.equation.unrelaxed)
    limit = _stability(problem, fastest, method.derivatives, method.conforming, method.midpoints).cfl_dt
    if limit < method.clock.dt:
        raise Unstable(
            f"The plan is fixed at dt={method.clock.dt:.4g} s, and this model's sharp contrasts need {limit:.4g} s or "
            "less. Smooth the model, or raise the upper bound of vp."
        )
    conforming = method.conforming and method.conforming.of(own)
    return replace(method, medium=medium, ground=replace(method.ground, model=own), conforming=conforming)


def _relaxed(
    problem: Problem,
    medium: BlockMedium,
    slow: BlockMedium | None,
    step_in: Callable[[BlockMedium], tuple[Stability, float]],
) -> tuple[Equation, attenuation.Fit | None, Stability, float]:
    """The mechanisms are fitted for a step, and their unrelaxed speeds limit that step."""
    equation, settings, (stability, dt) = problem.equation, problem.settings, step_in(medium)
    if not problem.q_frequency or not (losses := losses_in(medium.even, medium.largest)):
        return equation, None, stability, dt
    losses = (min(losses[0], ((slow and losses_in(slow.even, slow.largest)) or losses)[0]), losses[1])
    half = next(number for number, update in enumerate(equation.halves) if update.relaxes)
    while True:
        fit = attenuation.Fit(
            problem.worst_path,
            problem.q_frequency,
            losses,
            stability.integrator,
            half,
            dt,
            settings.dispersion_correction,
        )
        relaxation = fit.fewest(attenuation.SHARE * settings.tolerance)
        stability, allowed = step_in(medium.changed(relaxation.unrelaxed))
        if allowed >= dt:
            return replace(equation, relaxation=relaxation), fit, stability, dt
        dt = allowed
