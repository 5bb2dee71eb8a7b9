"""From a description to a plan."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from wavegpu import causes
from wavegpu._accuracy import detail, hints
from wavegpu._accuracy.estimate import (
    Error,
    Estimate,
    errors_of_a_candidate,
    errors_of_coarsening,
    grid_errors,
    other_errors,
    share,
    worst_path_of,
)
from wavegpu._accuracy.surface_errors import has_point_in_a_thin_fluid, surface_errors
from wavegpu._basics import memory
from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot, coordinates
from wavegpu._descriptions.fibre import Fibre, sampling_points
from wavegpu._descriptions.model import Model
from wavegpu._discretisation import attenuation, edges, gridding
from wavegpu._discretisation.conforming_grid import ConformingGrid, conforming
from wavegpu._discretisation.design import Design, allows_step, fitted_operator, make_design, stretched
from wavegpu._discretisation.discretisation import Discretisation
from wavegpu._discretisation.stability import uniform_frequency
from wavegpu._discretisation.timestep import Unstable
from wavegpu._grid.axis import Grid, shape_of
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._planning import band, spacing
from wavegpu._planning.plan import Plan
from wavegpu._problem import effective_model, support, surfaces
from wavegpu._problem.options import Options
from wavegpu._problem.plan_bounds import Envelope
from wavegpu._problem.problem import Problem
from wavegpu.causes import Cause


@dataclass(frozen=True)
class Offer:
    """What the planner is told about the layers that carry a plan out."""

    backend: str
    reason: str  # why that one, if it was chosen automatically
    medium: Callable[[Problem, Grid, Model], BlockMedium]
    medium_in_layers: Callable[[ConformingGrid], BlockMedium]
    holders: int = 1  # the ranks over which a medium is spread

    def own_medium(self, problem: Problem, grid: Grid) -> BlockMedium:
        return self.medium(problem, grid, problem.ground.model)

    def medium_of(self, problem: Problem, grid: Grid, rows: ConformingGrid | None, model: Model) -> BlockMedium:
        own = problem.ground.of(model)
        return self.medium_in_layers(rows.of(own)) if rows else self.medium(problem, grid, own)


@dataclass(frozen=True, eq=False)
class Decisions:
    problem: Problem
    design: Design
    method: Discretisation
    estimate: Estimate
    doubts: dict[Cause, str]  # what to warn of, by its cause


def admit(model: Model, above: tuple[Array, str] | None, shot: Shot) -> bool:
    """Refuse a shot that does not fit the model. Returns whether one of its points is in the air."""
    support.check_shot(support.equation_of(model), shot, along_y=True)
    try:
        points = [shot.receivers.path, sampling_points(shot.receivers)] if isinstance(shot.receivers, Fibre) else []
        for own in points:
            support.check_positions(model, Shot(shot.sources, own))
        aloft = any(effective_model.in_the_air(model, above, Shot(shot.sources, own)) for own in points)
    except ValueError as error:
        raise ValueError(re.sub(r"Receiver \d+", "A point of the fibre", str(error))) from None
    support.check_positions(model, shot)
    return effective_model.in_the_air(model, above, shot) or aloft


class Study:
    """Plans shots that have the same wavelets and components. It keeps what the last few have in common."""

    def __init__(
        self, model: Model, first: Shot, settings: Options, offer: Offer, envelope: Envelope | None = None
    ) -> None:
        self.envelope = envelope
        self.model, self.first, self.settings, self.offer = model, first, settings, offer
        self.above = effective_model.samples_above(model)
        self._medium = lru_cache(1)(offer.own_medium)
        self._operator = lru_cache(32)(fitted_operator)
        self._method = lru_cache(16)(Discretisation.on)

    @cached_method(128)  # a survey asks before it starts, as it makes batches, and as it runs them
    def decide(self, shot: Shot) -> Decisions:
        with_air = admit(self.model, self.above, shot)
        problem = self._problem(with_air, True)
        if problem.ground.fitted and not self.model._has_surfaces:
            with suppress(Unstable):  # what was only found gives way to a step that was given
                return self._decide(problem, shot)
            problem = self._problem(with_air, False)
        return self._decide(problem, shot)

    def _decide(self, problem: Problem, shot: Shot) -> Decisions:
        support.check_plane_waves(problem.ground, shot)
        grid = self._grid(problem, shot)
        design = self._design(problem, grid)
        method = self._method(design.method, self._widened(design, shot))
        within = method.conforming.problem if method.conforming else problem
        errors = (*self._errors(problem, grid, shot), *other_errors(within, design.edges, method, shot))
        estimate = Estimate((*errors, *self._of_attenuation(within, design, shot)))
        doubts = estimate.doubts(self.settings) | dict(hints.of_shot(problem.ground, shot))
        return Decisions(problem, design, method, estimate, doubts)

    def _of_attenuation(self, problem: Problem, design: Design, shot: Shot) -> Iterator[Error]:
        if not (design.fit and (relaxation := design.method.equation.relaxation)):
            return
        size = design.fit.on(worst_path_of(problem, shot)).misfit(relaxation)
        words = f"Q cannot be held constant over the wavelet's band, which leaves a misfit of {share(size)}."
        yield Error(causes.Attenuation, size, f"{words} Use a smaller dt, a narrower band or a Q of at least 10.")
        if problem.reflects and 0 in problem.equation.motions and self._bulk_loss:
            yield Error(causes.NegativeLoss, None, self._bulk_loss, True)

    @cached_property
    def _bulk_loss(self) -> str:
        return attenuation.negative_bulk_loss(self.model)

    @cached_method(4)
    def _problem(self, with_air: bool, may_follow: bool) -> Problem:
        above = None if with_air else self.above
        found = surfaces.followed(self.model, above, self.settings) if may_follow else None
        found = found or effective_model.ground_of(self.model, self.settings.boundary, above)
        return Problem.of(replace(found, what="air") if with_air else found, self.first, self.settings, self.envelope)

    @cached_method(8)
    def _conforming(self, problem: Problem, grid: Grid) -> ConformingGrid | None:
        return conforming(problem, grid) if problem.ground.fitted else None

    def _grid(self, problem: Problem, shot: Shot) -> Grid:
        if not self.settings.chooses_spacing:
            return gridding.given_grid(problem)
        band.require_affordable(problem)
        return spacing.automatic_grid(problem, partial(self._candidate, problem, shot))

    def _candidate(self, problem: Problem, shot: Shot, grid: Grid) -> Estimate | None:
        """The errors by which "auto" judges a grid. None if the model or the settings rule it out."""
        coarser = gridding.is_coarser(grid, gridding.reference_grid(problem))
        if coarser and self._has_unseen_body(problem):
            return None
        if coarser:
            try:
                operator, derivatives = self._operator(problem, grid)
                support.check_stencil(self._stretched(problem, grid), operator, derivatives[0], problem.ground.fitted)
            except ValueError:
                return None
        if self.settings.dt and not self._takes_the_step(problem, grid):
            return None
        rows = self._conforming(problem, grid)
        if coarser and rows and has_point_in_a_thin_fluid(rows, shot):
            return None
        within, derivative = rows.problem if rows else problem, self._operator(problem, grid)[1][-1]
        return Estimate((*self._errors(problem, grid, shot), *errors_of_a_candidate(within, grid, derivative, shot)))

    @cached_method(4)
    def _has_unseen_body(self, problem: Problem) -> bool:
        return detail.has_unseen_body(problem.ground.model, problem.jumps[0].places)

    @cached_method(32)
    def _stretched(self, problem: Problem, grid: Grid) -> Grid:
        if problem.settings.dt:
            self._require_room(problem, grid)
        return stretched(problem, grid, self._operator(problem, grid)[1], self._medium)

    def _takes_the_step(self, problem: Problem, grid: Grid) -> bool:
        if problem.ground.fitted:
            with suppress(Unstable):
                return bool(self._design(problem, grid))
            return False
        medium = self._medium(problem, self._stretched(problem, grid))
        return allows_step(problem, medium, self._operator(problem, grid)[1]) >= 1

    def _require_room(self, problem: Problem, grid: Grid) -> None:
        """For the resampled medium."""
        if tuple(axis.spacing for axis in grid) != self.model.spacing:
            self._require(16, problem, grid)

    def _require(self, bytes_a_cell: int, problem: Problem, grid: Grid) -> None:
        needed = bytes_a_cell * math.prod(shape_of(grid)) // self.offer.holders
        with band.explaining(band.refinement(problem, grid)):
            memory.require(needed, memory.free_on_host(), "host", shape_of(grid))

    @cached_method(16)
    def _errors(self, problem: Problem, grid: Grid, shot: Shot) -> tuple[Error, ...]:
        rows = self._conforming(problem, grid)
        within = rows.problem if rows else problem
        found = grid_errors(within, self._stretched(problem, grid), *self._operator(problem, grid), shot)
        if self.settings.chooses_spacing:
            found += errors_of_coarsening(within, grid, shot, Estimate(tuple(found)).sizes[causes.Interfaces])
        return (*found, *(surface_errors(rows, shot) if rows else ()))

    @cached_method(8)
    def _design(self, problem: Problem, grid: Grid) -> Design:
        self._require_room(problem, grid)
        (operator, derivatives), rows = self._operator(problem, grid), self._conforming(problem, grid)
        grid = self._stretched(problem, grid)
        support.check_stencil(grid, operator, derivatives[0], bool(rows))
        if rows:
            self._require(24, problem, rows.grid)
        medium = self.offer.medium_in_layers(rows) if rows else self._medium(problem, grid)
        return make_design(
            problem, medium, operator, derivatives, rows, partial(self.offer.medium_of, problem, grid, rows)
        )

    def _widened(self, design: Design, shot: Shot) -> Grid:
        sources = np.array(coordinates(shot.sources, self.model.ndim))
        spectral = design.method.derivatives[0]._spectral
        return design.edges.widened(sources, edges.goal(self.settings.tolerance), spectral)

    def check_length(self, decided: Decisions, interval: float | None) -> float:
        """Returns the traces' interval."""
        clock, duration = decided.method.clock, self.settings.duration
        interval = interval or min(_round_down(0.25 / decided.method.spectrum.top), duration)
        support.check_length(duration, interval, clock.dt, clock.start)
        return interval

    def plan(self, shot: Shot, decided: Decisions, interval: float, solver_bytes: int) -> tuple[Plan, int]:
        """And the bytes that the host needs beside the solver's."""
        settings, method, clock = self.settings, decided.method, decided.method.clock
        cell, top = gridding.spacing_of(method.asked), method.spectrum.top
        host_bytes = self._host_bytes(shot, method, interval)
        plan = Plan(
            equation=method.equation.name,
            shape=method.shape,
            spacing=cell,
            operator=decided.design.operator.name,
            integrator=clock.integrator.name,
            boundary=settings.boundary,
            stretch=method.grid[0].stretch,
            staggered=method.equation.derivative_kind == "staggered",
            top_frequency=top,
            points_per_wavelength=decided.problem.slowest / top / max(cell),
            predicted_misfit=decided.estimate.misfit,
            dt=clock.dt,
            stability_limit=method.stability.cfl_dt,
            dispersion_correction=settings.dispersion_correction,
            steps=clock.samples(settings.duration) * clock.stride,
            duration=settings.duration,
            sample_interval=interval,
            dtype=settings.dtype.name,
            backend=self.offer.backend,
            memory_bytes=solver_bytes + (0 if self.offer.backend == "cuda" else host_bytes),
            notes=self._notes(decided),
        )
        return plan, host_bytes

    def _host_bytes(self, shot: Shot, method: Discretisation, interval: float) -> int:
        settings, size = self.settings, self.settings.dtype.itemsize
        samples, channels = method.clock.samples(settings.duration), len(shot.receivers) * len(shot.receivers.record)
        held = min(len(settings.snapshots), 2) if settings.streamed else len(settings.snapshots)
        snapshots = held * len(support.snapshot_fields(method.equation, shot, settings)) * self.model.vp.size
        transforms = 12 * channels * round(settings.duration / interval) + 200 * samples * method.clock.stride
        return size * snapshots + transforms

    def _notes(self, decided: Decisions) -> dict[str, str]:
        method, own = decided.method, self.model.spacing
        notes = {"back end": self.offer.reason, "ground": str(method.ground)}
        notes["edges"] = edges.described(method.grid, bool(method.equation.law))
        if tuple(axis.spacing for axis in method.asked) != own:
            notes["grid"] = f"resampled from {' x '.join(f'{h:g}' for h in own)} m"
        if method.conforming:
            notes["surfaces"] = "; not ".join([str(method.conforming), *method.conforming.failures])
        if (fit := decided.design.fit) and method.equation.relaxation:
            notes["attenuation"] = fit.described(method.equation.relaxation, bool(self.model.q_frequency))
        if isinstance(self.settings.operator, str):
            notes["operator"] = "fitted to the wavelet"
        if method.grid[0].stretch:
            more = method.stability.frequency / uniform_frequency(method.medium.bounds, method.derivatives)
            notes["stretch"] = f"{method.grid[0].added} more rows, {more:.1f} times the steps"
        notes |= {"band": str(method.spectrum), "misfit": str(decided.estimate), "left out": decided.estimate.left_out}
        return {row: words for row, words in notes.items() if words}


def _round_down(value: float) -> float:
    """To 1, 2, 4 or 5 times a power of ten."""
    exponent = math.floor(math.log10(value * 1.001))
    return max(step for digit in "1245" if (step := float(f"{digit}e{exponent}")) <= value * 1.001)
