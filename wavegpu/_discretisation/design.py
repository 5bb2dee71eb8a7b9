"""The decisions that follow from the grid's spacing: operator, stretch, absorbers, time step and mechanisms."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.stretch import Stretch
from wavegpu._discretisation import edges, gridding, stencil_design
from wavegpu._discretisation.attenuation import ATTENUATION_SHARE, AttenuationFit
from wavegpu._discretisation.clock import Clock
from wavegpu._discretisation.conforming_grid import VERTICAL_DERIVATIVE, ConformingGrid
from wavegpu._discretisation.discretisation import Discretisation
from wavegpu._discretisation.layer_stability import layered_stability
from wavegpu._discretisation.resampler import Resampler
from wavegpu._discretisation.stability import Stability, with_light_neighbours
from wavegpu._discretisation.timestep import Unstable, time_step
from wavegpu._equations.equation import Equation, Law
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
from wavegpu._problem.options import TOLERANCE_SHARE
from wavegpu._problem.problem import Problem
from wavegpu._problem.reference_frequency import losses_in

MediumOn = Callable[[Problem, Grid], BlockMedium]


class _TimeStep(NamedTuple):
    """A time step in seconds, and the stability limit that it was chosen for."""

    dt: float
    stability: Stability


def choose_operator(problem: Problem, grid: Grid) -> tuple[Operator, tuple[Derivative, ...]]:
    """Return the user's operator or else the automatic one, and its derivative along each axis of a grid."""
    kind, operator = problem.equation.derivative_kind, problem.options.operator
    spacing = gridding.spacing_of(grid)
    if isinstance(operator, str):
        goal = min(stencil_design.AUTO_MISFIT, TOLERANCE_SHARE * problem.options.tolerance)
        fewest_nodes = min(axis.nodes for axis in grid if not axis.periodic)
        operator = stencil_design.automatic_operator(kind, problem.worst_path, max(spacing), fewest_nodes, goal)
    return operator, stencil_design.fit_derivatives(operator, kind, problem.worst_path, spacing)


def step_margin(problem: Problem, medium: BlockMedium, derivatives: tuple[Derivative, ...]) -> float:
    """Return the CFL limit on a rectangular grid over the time step that the user gave. Below 1 that is unstable."""
    assert problem.options.dt
    return _stability(problem, medium, derivatives, conforming=None, midpoints=()).cfl_dt / problem.options.dt


def stretched_grid(problem: Problem, grid: Grid, derivatives: tuple[Derivative, ...], medium_on: MediumOn) -> Grid:
    """Return the grid with any finer rows under a mirrored free surface.

    An automatic stretch is weakened, or left out, as far as a time step that the user gave requires.
    """
    if problem.effective.is_conforming:
        return grid
    down, *across = gridding.with_stretch(grid, problem)
    while problem.options.dt and problem.options.stretch == "auto" and down.stretch:
        margin = step_margin(problem, medium_on(problem, (down, *across)), derivatives)
        if margin >= 1:
            break
        factor = math.ceil(100 * down.stretch.factor / margin) / 100
        points = min(down.stretch.points, gridding.most_stretched_rows(down, factor))
        is_worthwhile = factor < 1 and points >= gridding.FEWEST_STRETCHED_ROWS
        down = replace(down, stretch=Stretch(points, factor) if is_worthwhile else None)
    return (down, *across)


def discretise(
    resampler: Resampler, medium: BlockMedium, operator: Operator, derivatives: tuple[Derivative, ...]
) -> Discretisation:
    """Return the discretisation on the resampler's grid, whose medium is given, with the least widths of absorbers."""
    problem, conforming = resampler.problem, resampler.conforming
    options, worst_path = problem.options, problem.worst_path
    regular_grid = conforming.regular_grid if conforming else medium.grid
    slowest, fastest = map(resampler, problem.extremes) if problem.extremes else (None, medium)

    grid, faces = _choose_absorbers(resampler, medium.grid, fastest, slowest)
    medium = replace(medium, grid=grid)
    fastest = replace(fastest, grid=grid)

    midpoints = _midpoint_weights(problem, grid, derivatives)
    if conforming:
        derivatives = (VERTICAL_DERIVATIVE, *derivatives[1:])

    def step_in(limiting_medium: BlockMedium) -> _TimeStep:
        stability = _stability(problem, limiting_medium, derivatives, conforming, midpoints)
        return _TimeStep(time_step(options.dt, stability, worst_path, limiting_medium, faces), stability)

    equation, attenuation_fit, step = _with_attenuation(problem, fastest, slowest, step_in)
    spectrum = problem.spectrum.carried_by_grid(worst_path.speed / max(gridding.spacing_of(regular_grid)), step.dt)
    clock = Clock.make(
        _integrator(problem),
        step.dt,
        problem.onset,
        spectrum,
        corrected=options.dispersion_correction,
        double_precision=options.dtype == np.float64,
        samples_every_step=options.energy,
    )

    sincs = tuple(_sinc(problem, axis.spacing) for axis in regular_grid)
    block: Block
    if conforming:
        block = CurvilinearBlock(grid, derivatives, sincs, midpoints, conforming.layering)
    else:
        block = CartesianBlock(grid, derivatives, sincs, midpoints)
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
        stability=step.stability,
        absorber_sizing=edges.AbsorberSizing(grid, faces, spectrum, _pml_limits(equation, block, step)),
        attenuation_fit=attenuation_fit,
    )


def with_other_model(planned: Discretisation, model: Model) -> Discretisation:
    """Return a fixed plan's discretisation with another model in it, and with the least widths of its absorbers."""
    planned = planned.with_absorbers(planned.absorber_sizing.grid)
    problem, block = planned.problem, planned.block
    medium = replace(planned.resampler(model), grid=block.axes)
    unrelaxed = medium.map(planned.equation.unrelaxed)
    limit = _stability(problem, unrelaxed, block.derivatives, planned.conforming, block.midpoints).cfl_dt
    if limit < planned.clock.dt:
        raise Unstable(
            f"The plan is fixed at dt={planned.clock.dt:.4g} s, and this model's sharp contrasts need {limit:.4g} s or "
            "less. Smooth the model, or raise the upper bound of vp."
        )
    effective = replace(planned.effective, model=problem.effective.applied_to(model))
    conforming = planned.conforming.with_model(effective.model) if planned.conforming else None
    return replace(planned, medium=medium, effective=effective, conforming=conforming)


def _integrator(problem: Problem) -> Integrator:
    return INTEGRATORS.get(problem.options.integrator, LEAPFROG)


def _choose_absorbers(
    resampler: Resampler, grid: Grid, fastest: BlockMedium, slowest: BlockMedium | None
) -> tuple[Grid, list[edges.EdgeMedium]]:
    """Return the grid with super-grid layers wherever a PML could grow, and the medium along each of its edges."""
    problem, conforming = resampler.problem, resampler.conforming
    model = problem.effective.model
    # In many anisotropic media a PML grows (Becache et al. 2003). It is not matched on sloping rows, and on any
    # conforming grid the scalar equation's adjoint has none.
    forbids_pml = problem.equation.law != Law.ISOTROPIC
    if conforming and (conforming.layering.is_curved or model.rho is None):
        forbids_pml = True
    faces = edges.edge_media(fastest, slowest, forbids_pml=forbids_pml)
    is_tilted_solid = model.vs is not None and support.equation_of(model).is_tilted
    grid = edges.with_super_grid_layers(grid, faces, problem.spectrum.top_frequency, replaces_sponges=is_tilted_solid)
    support.check_super_grid_layers(problem.equation, grid)
    return grid, faces


def _midpoint_weights(problem: Problem, grid: Grid, derivatives: tuple[Derivative, ...]) -> tuple[Array, ...]:
    """Return each axis's weights for interpolating between staggered points, if sloping rows or a tilt need them."""
    is_conforming = problem.effective.is_conforming
    if not (is_conforming or (problem.equation.is_tilted and problem.options.staggered)):
        return ()
    down, *across = (stencil_design.midpoint_pairs(problem.worst_path, derivatives[-1], axis.spacing) for axis in grid)
    if is_conforming:
        down = sbp.midpoint_pairs(sbp.RADIUS, sbp.BAND)
    return (down, *across)


def _sinc(problem: Problem, spacing: float) -> Sinc:
    """Return the windowed sinc that places sources and receivers along an axis of this spacing."""
    if problem.equation.derivative_kind == "regular":
        return Sinc.for_regular_grid()
    return Sinc.for_band(2 * np.pi * problem.spectrum.top_frequency * spacing / problem.worst_path.speed)


def _pml_limits(equation: Equation, block: Block, step: _TimeStep) -> PmlLimits:
    """Return what the integrator and the operator leave of a PML.

    The short derivative of the second-order equation must not reach into the model, nor into a line operator's mirrors.
    """
    inset = PML_RADIUS if equation.is_second_order else 0
    idle = inset + 1 if inset and not block.inline_radius else 0
    return PmlLimits(step.stability.damping(step.dt) / step.dt, inset, idle)


def _stability(
    problem: Problem,
    medium: BlockMedium,
    derivatives: tuple[Derivative, ...],
    conforming: ConformingGrid | None,
    midpoints: tuple[Array, ...],
) -> Stability:
    """Return the stability limit of a medium on its grid."""
    if problem.equation.is_tilted and (problem.options.staggered or problem.effective.is_conforming):
        medium = medium.map(with_light_neighbours)
    if conforming:
        return layered_stability(_integrator(problem), conforming.layering, medium, derivatives, midpoints[1:])
    return Stability.of(_integrator(problem), medium.bounds, derivatives)


def _with_attenuation(
    problem: Problem, fastest: BlockMedium, slowest: BlockMedium | None, step_in: Callable[[BlockMedium], _TimeStep]
) -> tuple[Equation, AttenuationFit | None, _TimeStep]:
    """Return the equation with any relaxation mechanisms, what those were fitted to, and the time step.

    The mechanisms are fitted for a step, and their unrelaxed speeds limit that step, so the two are iterated. Under a
    fixed plan the `fastest` medium has the lowest Q, and the `slowest` has the highest.
    """
    equation, options = problem.equation, problem.options
    step = step_in(fastest)
    if not problem.q_frequency:
        return equation, None, step
    losses = losses_in(fastest.on_nodes, fastest.max_over_ranks)
    if not losses:
        return equation, None, step
    if slowest and (least_losses := losses_in(slowest.on_nodes, slowest.max_over_ranks)):
        losses = (min(losses[0], least_losses[0]), losses[1])

    half = next(number for number, update in enumerate(equation.final_passes) if update.relaxed_strains)
    dt = step.dt
    while True:
        fit = AttenuationFit(
            worst_path=problem.worst_path,
            reference=problem.q_frequency,
            losses=losses,
            integrator=_integrator(problem),
            half=half,
            dt=dt,
            corrected=options.dispersion_correction,
        )
        relaxation = fit.fewest_mechanisms(ATTENUATION_SHARE * options.tolerance)
        allowed = step_in(fastest.map(relaxation.unrelaxed))
        if allowed.dt >= dt:
            return replace(equation, relaxation=relaxation), fit, _TimeStep(dt, allowed.stability)
        dt = allowed.dt
