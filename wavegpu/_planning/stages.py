"""The stages that lead from a model and a shot to a scheme, each of which is worked out once for like shots.

| Stage            | Holds                                              | Depends on                    |
|------------------|----------------------------------------------------|-------------------------------|
| `Problem`        | the effective model, the equation and the spectrum | whether a point is in the air |
| `ConformingGrid` | the rows between the surfaces that are followed    | the spacing                   |
| `Discretisation` | the medium, the operator and the time step         | the spacing                   |
| `Scheme`         | the same, with the absorbers' widths               | the sources' positions        |
| `Estimate`       | the errors by cause                                | the whole shot                |
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from wavegpu import causes
from wavegpu._accuracy import detail, hints
from wavegpu._accuracy.errors import errors_of_a_candidate, errors_of_coarsening, grid_errors, other_errors
from wavegpu._accuracy.estimate import Estimate, PredictedError, format_misfit
from wavegpu._accuracy.shots import worst_path_of
from wavegpu._accuracy.surface_errors import has_point_in_a_thin_fluid, surface_errors
from wavegpu._basics import memory
from wavegpu._basics.cached_method import cached_method
from wavegpu._descriptions.acquisition import Shot, coordinates
from wavegpu._descriptions.model import Model
from wavegpu._discretisation import attenuation, design, edges, gridding
from wavegpu._discretisation.conforming_grid import ConformingGrid, conforming_grid_for
from wavegpu._discretisation.discretisation import Discretisation
from wavegpu._discretisation.resampler import Resampler
from wavegpu._discretisation.timestep import Unstable
from wavegpu._grid.axis import Grid, shape_of
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._numerics.operators.derivative import Derivative
from wavegpu._numerics.operators.operator import Operator
from wavegpu._planning import band, spacing
from wavegpu._problem import effective_model, support, surfaces
from wavegpu._problem.options import Options
from wavegpu._problem.plan_bounds import PlanBounds
from wavegpu._problem.problem import Problem
from wavegpu._scheme.scheme import Scheme

# The memory that resampling takes for each cell, on a Cartesian grid and on rows that follow surfaces.
RESAMPLING_BYTES = 16
CONFORMING_RESAMPLING_BYTES = 24


class Stages:
    """The planner's last few results of each stage, for shots with the wavelets and components of `first_shot`.

    With an `envelope`, the decisions suit every model within a fixed plan's bounds.
    """

    def __init__(self, model: Model, first_shot: Shot, options: Options, envelope: PlanBounds | None = None) -> None:
        self.model = model
        self.first_shot = first_shot
        self.options = options
        self.envelope = envelope
        self.samples_above = effective_model.samples_above(model)

    def decide(self, shot: Shot) -> tuple[Scheme, Estimate]:
        """Return a shot's scheme, and the errors that it is expected to have."""
        discretisation, estimate = self.discretise(shot)
        return self._scheme(discretisation), estimate

    # A survey asks before it starts, as it makes batches, and as it runs them. Schemes hold far more, so few are kept.
    @cached_method(128)
    def discretise(self, shot: Shot) -> tuple[Discretisation, Estimate]:
        """Return a shot's discretisation, and the errors that it is expected to have."""
        is_in_the_air = support.check_shot_in_model(self.model, self.samples_above, shot)
        problem = self._problem(is_in_the_air)
        if problem.effective.is_conforming and not self.model._has_surfaces:
            with suppress(Unstable):  # surfaces that were detected in the arrays give way to the user's time step
                return self._discretise(problem, shot)
            problem = self._cartesian_problem(is_in_the_air)
        return self._discretise(problem, shot)

    def _discretise(self, problem: Problem, shot: Shot) -> tuple[Discretisation, Estimate]:
        support.check_plane_waves(problem.effective, shot)
        grid = self._choose_grid(problem, shot)
        narrowest = self._narrowest(problem, grid)
        sources = np.array(coordinates(shot.sources, self.model.ndim))
        axes = narrowest.absorber_sizing.widened_grid(
            sources, edges.reflection_goal(self.options.tolerance), narrowest.block.is_spectral
        )
        discretisation = self._with_absorbers(narrowest, axes)

        # Where the rows follow surfaces, the estimates look only at the contrasts that those leave.
        remaining = narrowest.conforming.problem if narrowest.conforming else problem
        errors = (
            *self._grid_errors(problem, grid, shot),
            *other_errors(remaining, discretisation, shot),
            *self._attenuation_errors(remaining, narrowest, shot),
        )
        return discretisation, Estimate(errors, dict(hints.about_shot(problem.effective, shot)))

    # The stages.

    @cached_method(2)
    def _problem(self, simulates_air: bool) -> Problem:
        """Return the problem on rows that follow the model's surfaces, if it has any that can be followed."""
        effective = surfaces.conforming_model(self.model, None if simulates_air else self.samples_above, self.options)
        return self._problem_in(effective, simulates_air) if effective else self._cartesian_problem(simulates_air)

    @cached_method(2)
    def _cartesian_problem(self, simulates_air: bool) -> Problem:
        above = None if simulates_air else self.samples_above
        return self._problem_in(
            effective_model.rectangular_model(self.model, self.options.boundary, above), simulates_air
        )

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
        if self.options.dt:
            self._require_room_to_resample(problem, grid)
        _, derivatives = self._operator(problem, grid)
        return design.stretched_grid(problem, grid, derivatives, self._cartesian_medium)

    @cached_method(1)
    def _cartesian_medium(self, problem: Problem, grid: Grid) -> BlockMedium:
        return Resampler(problem, grid, None, self.options.comm).problem_medium()

    @cached_method(8)
    def _narrowest(self, problem: Problem, grid: Grid) -> Discretisation:
        """Return the discretisation on a grid, with the least widths of its absorbers."""
        self._require_room_to_resample(problem, grid)
        operator, derivatives = self._operator(problem, grid)
        rows = self._conforming(problem, grid)
        stretched = self._stretched(problem, grid)
        support.check_stencil(stretched, operator, derivatives[0], bool(rows))
        resampler = Resampler(problem, stretched, rows, self.options.comm)
        if rows:
            self._require_room(CONFORMING_RESAMPLING_BYTES, problem, rows.grid)
        medium = resampler.problem_medium() if rows else self._cartesian_medium(problem, stretched)
        return design.discretise(resampler, medium, operator, derivatives)

    @cached_method(16)
    def _with_absorbers(self, narrowest: Discretisation, axes: Grid) -> Discretisation:
        return narrowest.with_absorbers(axes)

    @cached_method(16)
    def _scheme(self, discretisation: Discretisation) -> Scheme:
        return Scheme.of(discretisation)

    def _require_room_to_resample(self, problem: Problem, grid: Grid) -> None:
        if gridding.spacing_of(grid) != self.model.spacing:
            self._require_room(RESAMPLING_BYTES, problem, grid)

    def _require_room(self, bytes_per_cell: int, problem: Problem, grid: Grid) -> None:
        needed = bytes_per_cell * math.prod(shape_of(grid)) // self.options.comm.size
        with band.explaining(band.refinement(problem, grid)):
            memory.require(needed, memory.free_on_host(), "host", shape_of(grid))

    # The choice of a grid.

    def _choose_grid(self, problem: Problem, shot: Shot) -> Grid:
        if not self.options.chooses_spacing:
            return gridding.given_grid(problem)
        band.require_affordable(problem)
        return spacing.automatic_grid(problem, partial(self._estimate_of_candidate, problem, shot))

    def _estimate_of_candidate(self, problem: Problem, shot: Shot, grid: Grid) -> Estimate | None:
        """Return the errors by which "auto" judges a grid, or None if the model or the options rule it out."""
        is_coarser = gridding.is_coarser(grid, gridding.reference_grid(problem))
        if is_coarser and (self._has_unseen_body(problem) or not self._holds_the_stencil(problem, grid)):
            return None
        if self.options.dt and not self._takes_the_given_step(problem, grid):
            return None
        rows = self._conforming(problem, grid)
        if is_coarser and rows and has_point_in_a_thin_fluid(rows, shot):
            return None
        _, derivatives = self._operator(problem, grid)
        others = errors_of_a_candidate(rows.problem if rows else problem, grid, derivatives[-1], shot)
        return Estimate((*self._grid_errors(problem, grid, shot), *others))

    @cached_method(4)
    def _has_unseen_body(self, problem: Problem) -> bool:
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

    def _takes_the_given_step(self, problem: Problem, grid: Grid) -> bool:
        if not problem.effective.is_conforming:
            medium = self._cartesian_medium(problem, self._stretched(problem, grid))
            return design.step_margin(problem, medium, self._operator(problem, grid)[1]) >= 1
        try:
            self._narrowest(problem, grid)
        except Unstable:
            return False
        return True

    # The errors.

    @cached_method(16)
    def _grid_errors(self, problem: Problem, grid: Grid, shot: Shot) -> tuple[PredictedError, ...]:
        """Return the errors that depend on the spacing."""
        rows = self._conforming(problem, grid)
        remaining = rows.problem if rows else problem
        errors = grid_errors(remaining, self._stretched(problem, grid), *self._operator(problem, grid), shot)
        if self.options.chooses_spacing:
            of_interfaces = Estimate(tuple(errors)).by_cause[causes.InterfacesWarning]
            errors += errors_of_coarsening(remaining, grid, shot, of_interfaces)
        if rows:
            errors += surface_errors(rows, shot)
        return tuple(errors)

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
