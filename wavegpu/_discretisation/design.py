"""The decisions that follow from the grid's spacing: operator, stretch, absorbers, time step and mechanisms."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.stretch import Stretch
from wavegpu._discretisation import edges, gridding, stencil_design
from wavegpu._discretisation.attenuation import ATTENUATION_SHARE, AttenuationFit
from wavegpu._discretisation.clock import Clock
from wavegpu._discretisation.conforming_grid import VERTICAL_DERIVATIVE, ConformingGrid
from wavegpu._discretisation.cut_cells import fractions_of, with_flood
from wavegpu._discretisation.discretisation import Discretisation, with_absorbers
from wavegpu._discretisation.layer_stability import layered_stability
from wavegpu._discretisation.resampler import Resampler
from wavegpu._discretisation.stability import Stability, with_light_neighbours, with_lightest_places
from wavegpu._discretisation.tiers import Tiers
from wavegpu._discretisation.timestep import Unstable, time_step
from wavegpu._equations.equation import Equation, Law
from wavegpu._grid.absorber_profiles import PML_RADIUS, PmlLimits
from wavegpu._grid.axis import Grid
from wavegpu._grid.block import Block, CartesianBlock
from wavegpu._grid.curvilinear import CurvilinearBlock
from wavegpu._grid.mesh import Mesh
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._medium.medium import Medium
from wavegpu._numerics import sbp
from wavegpu._numerics.integrators import INTEGRATORS, LEAPFROG, Integrator
from wavegpu._numerics.operators.derivative import Derivative
from wavegpu._numerics.operators.explicit import Minimax
from wavegpu._numerics.operators.operator import Operator
from wavegpu._numerics.sinc import Sinc
from wavegpu._problem import support
from wavegpu._problem.options import TOLERANCE_SHARE
from wavegpu._problem.problem import Problem
from wavegpu._problem.reference_frequency import losses_in

RINGING = 1.1  # the speeds of layered cells over the largest of their samples, at most

MediumOn = Callable[[Problem, Grid], BlockMedium]


class _TimeStep(NamedTuple):
    """A time step in seconds, and the stability limits that it was chosen for."""

    dt: float
    stabilities: list[Stability]  # of each tier


def choose_operator(problem: Problem, grid: Grid) -> tuple[Operator, tuple[Derivative, ...]]:
    """Return the user's operator or else the automatic one, and its derivative along each axis of a grid."""
    kind, operator = problem.equation.derivative_kind, problem.options.operator
    spacing = gridding.spacing_of(grid)
    if grid[-1].crowded:
        if not isinstance(operator, str):
            raise ValueError(
                f"Between the free sides of a solid the grid has its own stencil. Leave out operator={operator.name!r}."
            )
        return Minimax(2 * sbp.RADIUS + 1), (VERTICAL_DERIVATIVE,) * len(grid)
    if isinstance(operator, str):
        goal = min(stencil_design.AUTO_MISFIT, TOLERANCE_SHARE * problem.options.tolerance)
        fewest_nodes = min(axis.nodes for axis in grid if not axis.periodic)
        operator = stencil_design.automatic_operator(kind, problem.worst_path, max(spacing), fewest_nodes, goal)
    return operator, stencil_design.fit_derivatives(operator, kind, problem.worst_path, spacing)


def step_margin(problem: Problem, medium: BlockMedium, derivatives: tuple[Derivative, ...]) -> float:
    """Return the CFL limit on a rectangular grid over the time step that the user gave. Below 1 that is unstable."""
    assert problem.options.dt
    stability = _stability(problem, medium, range(medium.row_count), derivatives, conforming=None, midpoints=())
    return stability.cfl_dt / problem.options.dt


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
    tiers: Tiers,
    equation: Equation,
    resamplers: Sequence[Resampler],
    media: Sequence[BlockMedium],
    operator: Operator,
    derivatives: tuple[Derivative, ...],
) -> tuple[Discretisation, ...]:
    """Return the discretisation of each tier, whose medium is given, with the least widths of the absorbers.

    All tiers have the stencils of the finest, since each has about as many points in its own shortest wavelength.
    The `equation` is the problem's, for the media's kind of cells.
    """
    problem, conforming, regular_grid = resamplers[0].problem, tiers.conforming, tiers.regular_grid
    options, worst_path = problem.options, problem.worst_path
    slowest, fastest = None, list(media)
    if problem.extremes:
        slowest, fastest = ([resampler(model) for resampler in resamplers] for model in problem.extremes)
        if resamplers[0].cells:
            fastest = [medium.map(_with_room_to_ring) for medium in fastest]
    grids, faces = _choose_absorbers(problem, equation, conforming, fastest, slowest)
    fastest = [replace(medium, grid=grid) for medium, grid in zip(fastest, grids, strict=True)]

    midpoints = _midpoint_weights(problem, equation, regular_grid, derivatives)
    if conforming:
        derivatives = (VERTICAL_DERIVATIVE, *derivatives[1:])

    def step_in(limiting_media: Sequence[BlockMedium]) -> _TimeStep:
        stabilities, steps = [], []
        for tier, medium in enumerate(limiting_media):
            stabilities.append(
                _stability(problem, medium, tiers.ringing_rows(tier), derivatives, conforming, midpoints)
            )
            own_faces = [face for face in faces[tier] if face.axis or tier == (len(tiers) - 1 if face.high else 0)]
            steps.append(time_step(options.dt, stabilities[-1], worst_path, medium, own_faces))
        return _TimeStep(min(steps), stabilities)

    equation, attenuation_fit, step = _with_attenuation(problem, equation, fastest, slowest, step_in)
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
    blocks: list[Block]
    if conforming:
        in_top_tier = fractions_of(tiers, equation, fastest[0].map(equation.unrelaxed), step.stabilities[0])
        blocks = [
            CurvilinearBlock(grid, derivatives, sincs, midpoints, conforming.layering, *(() if tier else in_top_tier))
            for tier, grid in enumerate(grids)
        ]
    else:
        blocks = [CartesianBlock(grid, derivatives, sincs, midpoints) for grid in grids]
    mesh = Mesh(tuple(blocks), tiers.cuts)
    pml_limits = _pml_limits(equation, blocks[0], step)
    return tuple(
        Discretisation(
            problem=problem,
            equation=equation,
            effective=problem.effective,
            tiers=tiers,
            mesh=mesh,
            tier=tier,
            conforming=resampler.conforming,
            medium=replace(media[tier], grid=grids[tier]),
            resampler=resampler,
            operator=operator,
            spectrum=spectrum,
            clock=clock,
            stability=step.stabilities[tier],
            absorber_sizing=edges.AbsorberSizing(grids[tier], faces[tier], spectrum, pml_limits),
            attenuation_fit=attenuation_fit,
        )
        for tier, resampler in enumerate(resamplers)
    )


def with_other_model(planned: Sequence[Discretisation], model: Model) -> tuple[Discretisation, ...]:
    """Return a fixed plan's discretisations with another model in them, and with the least widths of the absorbers."""
    problem = planned[0].problem
    effective = replace(planned[0].effective, model=problem.effective.applied_to(model))
    refilled = []
    for tier in with_absorbers(planned, [tier.absorber_sizing.grid for tier in planned]):
        block, rows = tier.block, tier.tiers.ringing_rows(tier.tier)
        medium = replace(tier.resampler(model), grid=block.axes)
        unrelaxed = medium.map(tier.equation.unrelaxed)
        limit = _stability(problem, unrelaxed, rows, block.derivatives, tier.conforming, block.midpoints).cfl_dt
        if limit < tier.clock.dt:
            raise Unstable(
                f"The plan is fixed at dt={tier.clock.dt:.4g} s, and this model's sharp contrasts need {limit:.4g} s "
                "or less. Smooth the model, or raise the upper bound of vp."
            )
        conforming = tier.conforming.with_model(effective.model) if tier.conforming else None
        refilled.append(replace(tier, medium=medium, effective=effective, conforming=conforming))
    return tuple(refilled)


def _with_room_to_ring(medium: Medium) -> Medium:
    """Return a fixed plan's fastest medium, sped up by as much as layered cells may ring beyond their samples."""
    return replace(medium, vp=RINGING * medium.vp, vs=RINGING * medium.vs)


def _integrator(problem: Problem) -> Integrator:
    return INTEGRATORS.get(problem.options.integrator, LEAPFROG)


def _choose_absorbers(
    problem: Problem,
    equation: Equation,
    conforming: ConformingGrid | None,
    fastest: Sequence[BlockMedium],
    slowest: Sequence[BlockMedium] | None,
) -> tuple[list[Grid], list[list[edges.EdgeMedium]]]:
    """Return each tier's grid with super-grid layers wherever a PML could grow, and the medium along its edges."""
    model = problem.effective.model
    # In many anisotropic media a PML grows (Becache et al. 2003). It is not matched on sloping rows, and on any
    # conforming grid the scalar equation's adjoint has none.
    forbids_pml = equation.law != Law.ISOTROPIC
    if conforming and (conforming.layering.is_curved or model.rho is None):
        forbids_pml = True
    extremes = zip_longest(fastest, slowest or ())
    voids = conforming.voids if conforming else None
    faces = edges.shared_by_tiers([edges.edge_media(*media, voids, forbids_pml=forbids_pml) for media in extremes])
    is_tilted_solid = model.vs is not None and (
        equation.is_tilted if equation.layered else support.equation_of(model).is_tilted
    )
    replaces_sponges = is_tilted_solid or bool(conforming and conforming.layering.layers[0].link_time)
    frequency = problem.spectrum.top_frequency
    grids = []
    for medium, of_tier in zip(fastest, faces, strict=True):
        grids.append(edges.with_super_grid_layers(medium.grid, of_tier, frequency, replaces_sponges=replaces_sponges))
        support.check_super_grid_layers(equation, grids[-1])
    return grids, faces


def _midpoint_weights(
    problem: Problem, equation: Equation, grid: Grid, derivatives: tuple[Derivative, ...]
) -> tuple[Array, ...]:
    """Return each axis's weights for interpolating between staggered points, if sloping rows or a tilt need them."""
    is_conforming = problem.effective.is_conforming
    if not (is_conforming or (equation.is_tilted and problem.options.staggered)):
        return ()
    down, *across = (stencil_design.midpoint_pairs(problem.worst_path, derivatives[-1], axis.spacing) for axis in grid)
    if is_conforming:
        down = sbp.midpoint_pairs(sbp.RADIUS, sbp.BAND)
    return (down,) * len(grid) if grid[-1].crowded else (down, *across)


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
    return PmlLimits(min(stability.damping(step.dt) for stability in step.stabilities) / step.dt, inset, idle)


def _stability(
    problem: Problem,
    medium: BlockMedium,
    rows: range,
    derivatives: tuple[Derivative, ...],
    conforming: ConformingGrid | None,
    midpoints: tuple[Array, ...],
) -> Stability:
    """Return the stability limit of some rows of a medium on its grid."""
    if problem.equation.is_tilted and (problem.options.staggered or problem.effective.is_conforming):
        medium = medium.map(with_light_neighbours)
    medium = medium.map(with_lightest_places)
    if conforming:
        layering, cut_ends = conforming.layering, conforming.ends_near_voids
        stability = layered_stability(
            _integrator(problem), layering, medium, rows, derivatives, midpoints[1:], cut_ends
        )
        flood = problem.equation.flood if rows.start == 0 else None
        return with_flood(stability, flood, conforming, derivatives) if flood else stability
    return Stability.of(_integrator(problem), medium.bounds, rows, derivatives)


def _with_attenuation(
    problem: Problem,
    equation: Equation,
    fastest: Sequence[BlockMedium],
    slowest: Sequence[BlockMedium] | None,
    step_in: Callable[[Sequence[BlockMedium]], _TimeStep],
) -> tuple[Equation, AttenuationFit | None, _TimeStep]:
    """Return the equation with any relaxation mechanisms, what those were fitted to, and the time step.

    The mechanisms are fitted for a step, and their unrelaxed speeds limit that step, so the two are iterated. Under a
    fixed plan the `fastest` media have the lowest Q, and the `slowest` have the highest.
    """
    options = problem.options
    step = step_in(fastest)
    if not problem.q_frequency:
        return equation, None, step
    losses = _losses_in(fastest)
    if not losses:
        return equation, None, step
    if slowest and (least_losses := _losses_in(slowest)):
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
        allowed = step_in([medium.map(relaxation.unrelaxed) for medium in fastest])
        if allowed.dt >= dt:
            return replace(equation, relaxation=relaxation), fit, _TimeStep(dt, allowed.stabilities)
        dt = allowed.dt


def _losses_in(media: Sequence[BlockMedium]) -> tuple[float, float] | None:
    """Return the least and the largest loss in the media of all tiers, or None if none of them attenuates."""
    ranges = list(filter(None, (losses_in(medium.on_nodes, medium.max_over_ranks) for medium in media)))
    return (min(low for low, _ in ranges), max(high for _, high in ranges)) if ranges else None
