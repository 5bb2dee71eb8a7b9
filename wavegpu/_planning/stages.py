"""The stages that lead from a model and a shot to a scheme, each of which is worked out once for like shots.

| Stage            | Holds                                              | Depends on                    |
|------------------|----------------------------------------------------|-------------------------------|
| `Problem`        | the effective model, the equation and the spectrum | whether a point is in the air |
| `ConformingGrid` | the rows between the surfaces that are followed    | the spacing                   |
| `Tiers`          | the coarser rows and columns of faster rock        | the spacing                   |
| `Discretisation` | the medium, the operator and the time step         | the spacing                   |
| `Scheme`         | the same, with the absorbers' widths               | the sources' positions        |
| `Estimate`       | the errors by cause                                | the whole shot                |
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from wavegpu import causes
from wavegpu._accuracy import detail, hints
from wavegpu._accuracy.errors import errors_of_a_candidate, errors_of_coarsening, grid_errors, other_errors
from wavegpu._accuracy.estimate import Estimate, PredictedError, format_misfit
from wavegpu._accuracy.layered_cells import JumpErrors
from wavegpu._accuracy.scattering import Scattering
from wavegpu._accuracy.shots import worst_path_of
from wavegpu._accuracy.surface_errors import has_point_in_a_thin_fluid, surface_errors
from wavegpu._accuracy.walls import WallErrors
from wavegpu._basics import memory
from wavegpu._basics.cached_method import cached_method
from wavegpu._descriptions.acquisition import Shot, coordinates
from wavegpu._descriptions.model import Model
from wavegpu._discretisation import attenuation, design, edges, gridding
from wavegpu._discretisation.cells import cells_and_equation, has_layered_cells
from wavegpu._discretisation.coarsening import LEAST_GAIN, Coarsener, may_coarsen
from wavegpu._discretisation.conforming_grid import ConformingGrid, conforming_grid_for
from wavegpu._discretisation.discretisation import Discretisation, with_absorbers
from wavegpu._discretisation.resampler import Resampler
from wavegpu._discretisation.tiers import Coarsening, Tiers
from wavegpu._discretisation.timestep import Unstable
from wavegpu._grid.axis import Grid, shape_of
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._numerics.operators.derivative import Derivative
from wavegpu._numerics.operators.operator import Operator
from wavegpu._planning import band, set_up, spacing
from wavegpu._problem import effective_model, support, surfaces
from wavegpu._problem.options import ChosenSpacing, Options
from wavegpu._problem.plan_bounds import PlanBounds
from wavegpu._problem.problem import Problem
from wavegpu._scheme.scheme import Scheme

# The memory that resampling takes for each cell, on a Cartesian grid and on rows that follow surfaces.
RESAMPLING_BYTES = 16
CONFORMING_RESAMPLING_BYTES = 24

FINER_GRIDS = 2  # beyond the first that is accurate, whose tiers are tried too

Discretisations = tuple[Discretisation, ...]  # of each tier


class Stages:
    """The planner's last few results of each stage, for shots with the wavelets and components of `first_shot`.

    With an `envelope`, the decisions suit every model within a fixed plan's bounds. If it `may_use_gpu`, a large model
    is resampled on the current one.
    """

    def __init__(
        self,
        model: Model,
        first_shot: Shot,
        options: Options,
        envelope: PlanBounds | None = None,
        may_use_gpu: bool = False,
    ) -> None:
        self.model = model
        self.first_shot = first_shot
        self.options = options
        self.envelope = envelope
        self.may_use_gpu = may_use_gpu
        self.samples_above = effective_model.samples_above(model)

    def decide(self, shot: Shot) -> tuple[tuple[Scheme, ...], Estimate]:
        """Return the scheme of each tier for a shot, and the errors that it is expected to have."""
        discretisations, estimate = self.discretise(shot)
        return self._schemes(discretisations), estimate

    # A survey asks before it starts, as it makes batches, and as it runs them. Schemes hold far more, so few are kept.
    @cached_method(128)
    def discretise(self, shot: Shot) -> tuple[Discretisations, Estimate]:
        """Return the discretisation of each tier for a shot, and the errors that it is expected to have."""
        is_in_the_air = support.check_shot_in_model(self.model, self.samples_above, shot)
        problem = self._problem(is_in_the_air)
        has_walls = problem.effective.cavities is not None or problem.effective.has_free_sides_or_bottom
        if problem.effective.is_conforming and not (self.model._has_surfaces or has_walls):
            with suppress(Unstable):  # surfaces that were detected in the arrays give way to the user's time step
                return self._discretise(problem, shot)
            problem = self._cartesian_problem(is_in_the_air)
        return self._discretise(problem, shot)

    def _discretise(self, problem: Problem, shot: Shot) -> tuple[Discretisations, Estimate]:
        support.check_plane_waves(problem.effective, shot)
        tiers = self._choose_tiers(problem, shot)
        try:
            narrowest = self._narrowest(problem, tiers)
        except Unstable:
            if not has_layered_cells(problem, tiers):
                raise
            return self._discretise(self._with_isotropic_cells(problem), shot)
        sources = np.array(coordinates(shot.sources, self.model.ndim))
        goal, is_spectral = edges.reflection_goal(self.options.tolerance), narrowest[0].block.is_spectral
        grids = tuple(tier.absorber_sizing.widened_grid(sources, goal, is_spectral) for tier in narrowest)
        discretisations = self._with_absorbers(narrowest, grids)

        # Where the rows follow surfaces, the estimates look only at the contrasts that those leave.
        remaining = tiers.conforming.problem if tiers.conforming else problem
        errors = (
            *self._grid_errors(problem, tiers, shot),
            *other_errors(remaining, discretisations[tiers.coarsest], shot),
            *self._attenuation_errors(remaining, narrowest[0], shot),
        )
        return discretisations, Estimate(errors, dict(hints.about_shot(problem.effective, shot)))

    # The stages.

    @cached_method(2)
    def _problem(self, simulates_air: bool) -> Problem:
        """Return the problem on rows that follow the model's surfaces, if it has any that can be followed."""
        model, above = self.model, self._above(simulates_air)
        cavities = (effective_model.vacuum_cavities_of if simulates_air else effective_model.cavities_of)(model)
        effective = surfaces.conforming_model(model, above, cavities, self.options)
        return self._problem_in(effective, simulates_air) if effective else self._cartesian_problem(simulates_air)

    @cached_method(2)
    def _cartesian_problem(self, simulates_air: bool) -> Problem:
        support.check_rectangular_grid(self.model, self.options)
        above = self._above(simulates_air)
        return self._problem_in(
            effective_model.rectangular_model(self.model, self.options.boundary, above), simulates_air
        )

    def _above(self, simulates_air: bool) -> effective_model.SamplesAbove | None:
        above = self.samples_above
        return None if simulates_air and above and above.cover is effective_model.Cover.AIR else above

    @cached_method(2)
    def _with_isotropic_cells(self, problem: Problem) -> Problem:
        return replace(problem, keeps_cells_isotropic=True)

    def _problem_in(self, effective: effective_model.EffectiveModel, simulates_air: bool) -> Problem:
        if simulates_air:
            effective = effective.with_simulated_air()
        return Problem.of(effective, self.first_shot, self.options, self.envelope)

    @cached_method(8)
    def _conforming(self, problem: Problem, grid: Grid) -> ConformingGrid | None:
        return conforming_grid_for(problem, grid) if problem.effective.is_conforming else None

    @cached_method(32)
    def _operator(self, problem: Problem, grid: Grid) -> tuple[Operator, tuple[Derivative, ...]]:
        return design.choose_operator(problem, grid)

    @cached_method(32)
    def _stretched(self, problem: Problem, grid: Grid) -> Grid:
        """Return the grid with any finer rows under a mirrored free surface."""
        if self.options.dt and not problem.effective.is_conforming:
            self._require_room_to_resample(problem, grid)
        _, derivatives = self._operator(problem, grid)
        return design.stretched_grid(problem, grid, derivatives, self._cartesian_medium)

    @cached_method(1)
    def _cartesian_media(self, problem: Problem, grid: Grid) -> set_up.Media:
        return set_up.resampled([Resampler.of(problem, Tiers.one(grid, None), 0, None)], self.may_use_gpu)

    def _cartesian_medium(self, problem: Problem, grid: Grid) -> BlockMedium:
        _, (medium,) = self._cartesian_media(problem, grid)
        return medium

    @cached_method(32)
    def _plain(self, problem: Problem, grid: Grid) -> Tiers:
        """Return the single tier of a grid with one spacing."""
        return Tiers.one(self._stretched(problem, grid), self._conforming(problem, grid))

    @cached_method(8)
    def _coarsener(self, problem: Problem, plain: Tiers) -> Coarsener | None:
        remaining = plain.conforming.problem if plain.conforming else problem
        return Coarsener(remaining, plain) if may_coarsen(problem, plain) else None

    @cached_method(16)
    def _coarsened(self, plain: Tiers, coarsening: Coarsening) -> Tiers:
        return plain.coarsened(coarsening) or plain

    @cached_method(8)
    def _narrowest(self, problem: Problem, tiers: Tiers) -> Discretisations:
        """Return the discretisation of each tier, with the least widths of the absorbers."""
        grid = tiers.regular_grid
        operator, derivatives = self._operator(problem, _unstretched(grid))
        support.check_stencil(grid, operator, derivatives[0], bool(tiers.conforming))
        cells, equation = cells_and_equation(problem, tiers)
        if not (tiers.conforming or tiers.coarsening or cells):
            self._require_room_to_resample(problem, grid)
            resamplers, media = self._cartesian_media(problem, grid)
        else:
            resamplers = [Resampler.of(problem, tiers, tier, cells) for tier in range(len(tiers))]
            bytes_per_cell = CONFORMING_RESAMPLING_BYTES if tiers.conforming else RESAMPLING_BYTES
            if cells:
                bytes_per_cell = cells.bytes_per_cell
            shapes = [resampler.shape for resampler in resamplers]
            self._require_room(bytes_per_cell * sum(map(math.prod, shapes)), problem, grid, max(shapes, key=math.prod))
            resamplers, media = set_up.resampled(resamplers, self.may_use_gpu)
        return design.discretise(tiers, equation, resamplers, media, operator, derivatives)

    @cached_method(16)
    def _with_absorbers(self, narrowest: Discretisations, grids: tuple[Grid, ...]) -> Discretisations:
        return with_absorbers(narrowest, edges.aligned_absorbers(grids, narrowest[0].tiers.factors))

    @cached_method(16)
    def _schemes(self, discretisations: Discretisations) -> tuple[Scheme, ...]:
        return tuple(map(Scheme.of, discretisations))

    def _require_room_to_resample(self, problem: Problem, grid: Grid) -> None:
        if gridding.spacing_of(grid) != self.model.spacing:
            self._require_room(RESAMPLING_BYTES * math.prod(shape_of(grid)), problem, grid, shape_of(grid))

    def _require_room(self, needed: int, problem: Problem, grid: Grid, shape: tuple[int, ...]) -> None:
        with band.explaining(band.refinement(problem, grid)):
            memory.require(needed // self.options.comm.size, memory.free_on_host(), "host", shape)

    # The choice of a grid.

    def _choose_tiers(self, problem: Problem, shot: Shot) -> Tiers:
        given = self.options.spacing
        if not self.options.chooses_spacing:
            plain = self._plain(problem, gridding.given_grid(problem))
            is_coarsened = isinstance(given, ChosenSpacing) and given.coarsening and may_coarsen(problem, plain)
            return self._coarsened(plain, given.coarsening) if is_coarsened else plain
        band.require_affordable(problem)
        grid = spacing.automatic_grid(problem, partial(self._estimate_of_candidate, problem, shot))
        tiers = cheapest = self._automatic_tiers(problem, grid, shot)
        for _ in range(FINER_GRIDS):  # bolder tiers may be accurate on a finer grid, and cost less
            coarsener = self._coarsener(problem, self._plain(problem, grid))
            boldest = coarsener and next(spacing.proposals(coarsener, shot), None)
            finer = spacing.next_finer_grid(problem, grid) if boldest and boldest != tiers.coarsening else None
            if not finer:
                break
            grid, tiers = finer, self._automatic_tiers(problem, finer, shot)
            if LEAST_GAIN * tiers.relative_work < cheapest.relative_work:
                cheapest = tiers
        return cheapest

    @cached_method(16)
    def _automatic_tiers(self, problem: Problem, grid: Grid, shot: Shot) -> Tiers:
        """Return the grid with the boldest coarsening that pays, and that costs little accuracy."""
        plain = self._plain(problem, grid)
        coarsener = self._coarsener(problem, plain)
        if not coarsener:
            return plain
        proposals = (self._coarsened(plain, coarsening) for coarsening in spacing.proposals(coarsener, shot))
        estimate_on = cache(partial(self._estimate_of_tiers, problem, shot))  # each proposal is compared with `plain`
        return spacing.automatic_tiers(
            problem, plain, proposals, estimate_on, partial(self._has_unseen_body, problem, plain)
        )

    def _estimate_of_tiers(self, problem: Problem, shot: Shot, tiers: Tiers) -> Estimate | None:
        """Return the errors by which "auto" judges a mesh, or None if a point lies where those say nothing."""
        grid, rows = _unstretched(tiers.regular_grid), tiers.conforming
        if tiers.coarsening and rows and has_point_in_a_thin_fluid(tiers, shot):
            return None
        _, derivatives = self._operator(problem, grid)
        others = errors_of_a_candidate(rows.problem if rows else problem, tiers, derivatives[-1], shot)
        return Estimate((*self._grid_errors(problem, tiers, shot), *others))

    def _estimate_of_candidate(self, problem: Problem, shot: Shot, grid: Grid) -> Estimate | None:
        """Return the errors by which "auto" judges a grid, or None if the model or the options rule it out."""
        is_coarser = gridding.is_coarser(grid, gridding.reference_grid(problem))
        if is_coarser and not self._holds_the_stencil(problem, grid):
            return None
        if self.options.dt and not self._takes_the_given_step(problem, grid, shot):
            return None
        plain = self._plain(problem, grid)
        if is_coarser and self._has_unseen_body(problem, plain):
            return None
        if is_coarser and plain.conforming and has_point_in_a_thin_fluid(plain, shot):
            return None
        return self._estimate_of_tiers(problem, shot, plain)

    def _has_unseen_body(self, problem: Problem, plain: Tiers) -> bool:
        """Return whether isotropic cells would smear a body that no estimate sees."""
        return not has_layered_cells(problem, plain) and self._has_body_between_lines(problem)

    @cached_method(4)
    def _has_body_between_lines(self, problem: Problem) -> bool:
        return detail.has_unseen_body(problem.effective.model, problem.jumps[0].line_positions)

    def _holds_the_stencil(self, problem: Problem, grid: Grid) -> bool:
        try:
            operator, derivatives = self._operator(problem, grid)
            support.check_stencil(
                self._stretched(problem, grid), operator, derivatives[0], problem.effective.is_conforming
            )
        except ValueError:
            return False
        return True

    def _takes_the_given_step(self, problem: Problem, grid: Grid, shot: Shot) -> bool:
        tiers = self._automatic_tiers(problem, grid, shot)
        if not (tiers.conforming or tiers.coarsening or has_layered_cells(problem, tiers)):
            medium = self._cartesian_medium(problem, tiers.regular_grid)
            return design.step_margin(problem, medium, self._operator(problem, grid)[1]) >= 1
        try:
            self._narrowest(problem, tiers)
        except Unstable:
            return False
        return True

    # The errors.

    @cached_method(16)
    def _grid_errors(self, problem: Problem, tiers: Tiers, shot: Shot) -> tuple[PredictedError, ...]:
        """Return the errors that depend on the spacing."""
        rows = tiers.conforming
        remaining = rows.problem if rows else problem
        jumps = self._jump_errors(problem, tiers, shot)
        errors = grid_errors(remaining, tiers, *self._operator(problem, _unstretched(tiers.regular_grid)), shot, jumps)
        if self.options.chooses_spacing:
            of_interfaces = Estimate(tuple(errors)).by_cause[causes.InterfacesWarning]
            errors += errors_of_coarsening(remaining, tiers, shot, of_interfaces)
        if rows:
            errors += surface_errors(rows, shot)
        if rows and rows.voids:
            errors += WallErrors(Scattering.of(remaining, tiers, shot), rows).errors
        return tuple(errors)

    def _jump_errors(self, problem: Problem, tiers: Tiers, shot: Shot) -> JumpErrors | None:
        """Return the errors at jumps if the cells are layered, and else None."""
        return JumpErrors.of(problem, tiers, shot) if has_layered_cells(problem, tiers) else None

    def _attenuation_errors(
        self, problem: Problem, discretisation: Discretisation, shot: Shot
    ) -> Iterator[PredictedError]:
        fit, relaxation = discretisation.attenuation_fit, discretisation.equation.relaxation
        if not (fit and relaxation):
            return
        size = fit.for_shot(worst_path_of(problem, shot)).misfit(relaxation)
        message = f"Q cannot be held constant over the wavelet's band, which leaves a misfit of {format_misfit(size)}."
        yield PredictedError(
            causes.AttenuationWarning, size, f"{message} Use a smaller dt, a narrower band or a Q of at least 10."
        )
        if problem.has_reflector and 0 in problem.equation.velocity_axes and self._negative_bulk_loss:
            yield PredictedError(causes.NegativeLossWarning, None, self._negative_bulk_loss, always_warns=True)

    @cached_property
    def _negative_bulk_loss(self) -> str:
        return attenuation.negative_bulk_loss(self.model)


def _unstretched(grid: Grid) -> Grid:
    return (replace(grid[0], stretch=None), *grid[1:])
