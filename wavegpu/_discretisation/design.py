"""The decisions that follow from the grid's spacing. Shots share them."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.stretch import Stretch
from wavegpu._discretisation import attenuation, edges, gridding, stencil_design
from wavegpu._discretisation.clock import Clock
from wavegpu._discretisation.conforming_grid import DOWN, ConformingGrid
from wavegpu._discretisation.discretisation import Discretisation
from wavegpu._discretisation.layer_stability import layered_stability
from wavegpu._discretisation.resampler import Resampler
from wavegpu._discretisation.stability import Stability, with_light_neighbours
from wavegpu._discretisation.stencil_design import midpoint_pairs
from wavegpu._discretisation.timestep import Unstable, time_step
from wavegpu._equations.equation import Equation
from wavegpu._grid.absorber_profiles import PML_RADIUS, PmlLimits
from wavegpu._grid.axis import Grid
from wavegpu._grid.block import Block, CartesianBlock
from wavegpu._grid.curvilinear import CurvilinearBlock
from wavegpu._grid.mesh import Mesh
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


def choose_operator(problem: Problem, grid: Grid) -> tuple[Operator, tuple[Derivative, ...]]:
    kind, operator = problem.equation.derivative_kind, problem.options.operator
    spacing = tuple(axis.spacing for axis in grid)
    if isinstance(operator, str):
        goal = min(stencil_design.AUTO_MISFIT, SHARE * problem.options.tolerance)
        fewest = min(axis.nodes for axis in grid if not axis.periodic)
        operator = stencil_design.automatic(kind, problem.worst_path, max(spacing), fewest, goal)
    return operator, stencil_design.fit_derivatives(operator, kind, problem.worst_path, spacing)


def step_margin(problem: Problem, medium: BlockMedium, derivatives: tuple[Derivative, ...]) -> float:
    """The stability limit over the step that the user gave."""
    assert problem.options.dt
    return Stability.of(_integrator(problem), _ringing(problem, medium).bounds, derivatives).cfl_dt / problem.options.dt


def _ringing(problem: Problem, medium: BlockMedium) -> BlockMedium:
    """The medium that limits the step."""
    interpolates = problem.equation.is_tilted and (problem.options.staggered or problem.effective.is_conforming)
    return medium.map(with_light_neighbours) if interpolates else medium


def _integrator(problem: Problem) -> Integrator:
    return INTEGRATORS.get(problem.options.integrator, LEAPFROG)


def stretched_grid(problem: Problem, grid: Grid, derivatives: tuple[Derivative, ...], medium_on: MediumOn) -> Grid:
    """An automatic stretch gives way to a step that the user gave."""
    if problem.effective.is_conforming:
        return grid
    down, *across = gridding.with_stretch(grid, problem)
    while problem.options.dt and problem.options.stretch == "auto" and down.stretch:
        if (room := step_margin(problem, medium_on(problem, (down, *across)), derivatives)) >= 1:
            break
        factor = math.ceil(100 * down.stretch.factor / room) / 100
        points = min(down.stretch.points, math.floor(2 * (down.nodes - 1) / (1 + factor)))
        down = replace(down, stretch=Stretch(points, factor) if factor < 1 and points >= 4 else None)
    return (down, *across)


def discretise(
    resampler: Resampler, medium: BlockMedium, operator: Operator, derivatives: tuple[Derivative, ...]
) -> Discretisation:
    """Return the discretisation on the resampler's grid, whose medium is given, with the least widths of absorbers."""
    problem, conforming = resampler.problem, resampler.conforming
    options, worst_path, asked = (
        problem.options,
        problem.worst_path,
        conforming.regular_grid if conforming else medium.grid,
    )
    # A PML is not matched on sloping rows, and the scalar equation's adjoint has none there. In many anisotropic media
    # it grows (Becache et al. 2003).
    sloping = conforming and (conforming.layering.is_curved or problem.effective.model.rho is None)
    slow, fast = map(resampler, problem.extremes) if problem.extremes else (None, medium)
    faces = edges.faces_of(fast, bool(sloping or problem.equation.law), slow)
    tilted = problem.effective.model.vs is not None and support.equation_of(problem.effective.model).is_tilted
    grid = edges.with_stable_layers(medium.grid, faces, problem.spectrum.top_frequency, tilted)
    support.check_layers(problem.equation, grid)
    medium, fast = replace(medium, grid=grid), replace(fast, grid=grid)

    integrator = _integrator(problem)
    midpoints: tuple[Array, ...] = ()
    if conforming or (problem.equation.is_tilted and problem.options.staggered):
        midpoints = tuple(midpoint_pairs(worst_path, derivatives[-1], axis.spacing) for axis in grid)
    if conforming:
        derivatives = (DOWN, *derivatives[1:])
        midpoints = (sbp.midpoint_pairs(sbp.RADIUS, sbp.BAND), *midpoints[1:])

    def step_in(own: BlockMedium) -> tuple[Stability, float]:
        stability = _stability(problem, own, derivatives, conforming, midpoints)
        return stability, time_step(options.dt, stability, worst_path, own, faces)

    equation, fit, stability, dt = _relaxed(problem, fast, slow, step_in)
    spectrum = problem.spectrum.carried_by_grid(worst_path.speed / max(axis.spacing for axis in asked), dt)
    precise = options.dtype == np.float64
    clock = Clock.make(integrator, options.dispersion_correction, dt, problem.onset, spectrum, precise, options.energy)

    regular = problem.equation.derivative_kind == "regular"
    bands = (2 * np.pi * spectrum.top_frequency * axis.spacing / worst_path.speed for axis in asked)
    sincs = tuple(Sinc.for_regular_grid() if regular else Sinc.for_band(kh) for kh in bands)
    block: Block = CartesianBlock(grid, derivatives, sincs, midpoints)
    if conforming:
        block = CurvilinearBlock(grid, derivatives, sincs, midpoints, conforming.layering)
    return Discretisation(
        problem=problem,
        equation=equation,
        effective=problem.effective,
        mesh=Mesh((block,)),
        conforming=conforming,
        medium=medium,
        resampler=resampler,
        operator=operator,
        spectrum=spectrum,
        clock=clock,
        stability=stability,
        absorber_sizing=edges.AbsorberSizing(grid, faces, spectrum, _pml_limits(equation, block, stability, clock.dt)),
        attenuation_fit=fit,
    )


def _pml_limits(equation: Equation, block: Block, stability: Stability, dt: float) -> PmlLimits:
    """Return what the integrator and the operator leave of a PML.

    The short derivative of the second-order equation must not reach into the model, nor into a line operator's mirrors.
    """
    inset = PML_RADIUS if equation.is_second_order else 0
    idle = inset + 1 if inset and not block.inline_radius else 0
    return PmlLimits(stability.damping(dt) / dt, inset, idle)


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


def with_other_model(planned: Discretisation, model: Model) -> Discretisation:
    """Return a fixed plan's discretisation with another model in it, and with the least widths of its absorbers."""
    planned = planned.with_absorbers(planned.absorber_sizing.grid)
    problem, block = planned.problem, planned.block
    medium = replace(planned.resampler(model), grid=block.axes)
    fastest = medium.map(planned.equation.unrelaxed)
    limit = _stability(problem, fastest, block.derivatives, planned.conforming, block.midpoints).cfl_dt
    if limit < planned.clock.dt:
        raise Unstable(
            f"The plan is fixed at dt={planned.clock.dt:.4g} s, and this model's sharp contrasts need {limit:.4g} s or "
            "less. Smooth the model, or raise the upper bound of vp."
        )
    effective = replace(planned.effective, model=problem.effective.applied_to(model))
    conforming = planned.conforming and planned.conforming.of(effective.model)
    return replace(planned, medium=medium, effective=effective, conforming=conforming)


def _relaxed(
    problem: Problem,
    medium: BlockMedium,
    slow: BlockMedium | None,
    step_in: Callable[[BlockMedium], tuple[Stability, float]],
) -> tuple[Equation, attenuation.AttenuationFit | None, Stability, float]:
    """The mechanisms are fitted for a step, and their unrelaxed speeds limit that step."""
    equation, options, (stability, dt) = problem.equation, problem.options, step_in(medium)
    if not problem.q_frequency or not (losses := losses_in(medium.on_nodes, medium.max_over_ranks)):
        return equation, None, stability, dt
    losses = (min(losses[0], ((slow and losses_in(slow.on_nodes, slow.max_over_ranks)) or losses)[0]), losses[1])
    half = next(number for number, update in enumerate(equation.final_passes) if update.relaxed_strains)
    while True:
        fit = attenuation.AttenuationFit(
            problem.worst_path,
            problem.q_frequency,
            losses,
            stability.integrator,
            half,
            dt,
            options.dispersion_correction,
        )
        relaxation = fit.fewest(attenuation.SHARE * options.tolerance)
        stability, allowed = step_in(medium.map(relaxation.unrelaxed))
        if allowed >= dt:
            return replace(equation, relaxation=relaxation), fit, stability, dt
        dt = allowed
