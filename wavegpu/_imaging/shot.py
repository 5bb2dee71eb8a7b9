"""One shot's Born modelling, and its transpose.

A wavefield is saved once a sample, which is as often as the source's band needs, or with `exact` at every step. The two
directions use the same saved wavefields, so they are transposes of each other either way.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wavegpu._backends import BACKENDS
from wavegpu._backends.protocol import Solver
from wavegpu._backends.tiered import MeshSolver
from wavegpu._basics.resident import zeros_on
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import coordinates
from wavegpu._descriptions.fibre import sampling_points
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._equations.born_hooks import BornHooks
from wavegpu._imaging import checkpoints
from wavegpu._imaging.adjoint import LEAD_SAMPLES, adjoint_program, sponge_factors
from wavegpu._imaging.budget import Budget, MemoryNeeds
from wavegpu._imaging.coefficients import coefficient_in
from wavegpu._imaging.misfits import Traces
from wavegpu._imaging.near_field import NearFieldDerivatives
from wavegpu._imaging.parameters import sampled_wavelet
from wavegpu._imaging.source_derivatives import SourceDerivatives
from wavegpu._imaging.spilling import CheckpointedRun, on_disk
from wavegpu._imaging.terms import (
    HOOK_VALUES,
    ILLUMINATION,
    TAPER,
    WAVELET,
    BornTerms,
    RelaxationFactor,
    SampleProducts,
    TermGroup,
)
from wavegpu._imaging.tier_images import SweepImages, TierImages, tier_images
from wavegpu._many.workers import Worker
from wavegpu._numerics.boxes import Patches
from wavegpu._outputs.field_view import in_si_units
from wavegpu._outputs.output import sample_times
from wavegpu._outputs.traces import near_field_of, traces_of
from wavegpu._planning.job import Job
from wavegpu._running.stepper import Stepper
from wavegpu._scheme import active_regions
from wavegpu._scheme.program import Program, Wanted, make_programs, normalised
from wavegpu._scheme.records import Mix
from wavegpu._scheme.scheme import Scheme
from wavegpu._scheme.transforms import TraceTransform
from wavegpu._scheme.void_points import PointsBesideVoids

# Returns a shot's adjoint sources. It is given a function for the simulated traces, which migration never calls.
AdjointSourcesOf = Callable[[Callable[[], Traces]], Traces]


class TierChanges(NamedTuple):
    """What a perturbation of the model changes in one tier."""

    coefficients: Sequence[Array]  # of each term, in this process's cells
    source_variables: Sequence[Array]


class LinearisedShot:
    """Born modelling or the adjoint of one shot. It keeps the solver's state, so make one for each run.

    Args:
        job: the planned shot.
        parameters: the names of those that the derivative is by.
        exact: whether a wavefield is saved at every step.
        illuminates: whether the backward pass makes the illumination too.
        group: the only group of terms that it images, if it is one of several `sweeps`.
    """

    def __init__(
        self,
        job: Job,
        parameters: Collection[str],
        exact: bool,
        illuminates: bool = False,
        group: TermGroup | None = None,
    ) -> None:
        _require_points_in_the_solid(job)
        self.job = job
        self.plan = job.plan
        self.parameters = parameters
        self.exact = exact
        self.illuminates = illuminates
        self.tiers = [scheme.at_every_step if exact else scheme for scheme in job.tiers]
        self.scheme = self.tiers[0]  # for what all tiers share
        self.terms = BornTerms(self.tiers, parameters, illuminates, group)

        duration = self.plan.duration
        self.wavelets: dict[Ricker | Wavelet, Wavelet] = {}
        if WAVELET in parameters:
            for wavelet in dict.fromkeys(source.wavelet for source in job.shot.sources):
                self.wavelets[wavelet] = sampled_wavelet(wavelet, duration, self.plan.sample_interval)
        self.sources = [
            SourceDerivatives(self.terms, scheme, job.shot, duration, self.wavelets, job.scheme, group)
            for scheme in self.tiers
        ]

        planned_stride = job.scheme.clock.stride
        self.stride = self.scheme.clock.stride  # the steps from one saved wavefield to the next
        self.samples = job.scheme.clock.sample_count(duration) * planned_stride // self.stride  # one for each of those
        # The rows of a recording that the transforms to traces read.
        self._trace_rows = slice(planned_stride - 1, None, planned_stride) if exact else slice(None)

    @cached_property
    def _near_fields(self) -> list[NearFieldDerivatives]:
        """The near field of the sources in each tier."""
        shot, plan = self.job.shot, self.plan
        near_fields = (near_field_of(scheme, shot, plan.duration, plan.sample_interval) for scheme in self.job.tiers)
        return [NearFieldDerivatives(near_field, shot, self.parameters, self.wavelets) for near_field in near_fields]

    @cached_property
    def adjoint_hooks(self) -> BornHooks:
        strain_sources = self.scheme.equation.adjoint_strain_sources(self.job.shot.receivers.record)
        source_hooks = [hook for of_tier in self.sources for hook in of_tier.hooks.values()]
        return self.terms.adjoint_hooks(source_hooks, strain_sources)

    @cached_property
    def needs(self) -> MemoryNeeds:
        receivers = self.job.shot.receivers
        channels = len(receivers) * len(receivers.record)
        probed_cells = sum(len(cells) for of_tier in self.sources for cells in of_tier.probed_cells.values())
        probed_values = (self.samples + LEAD_SAMPLES) * probed_cells
        return MemoryNeeds.of(
            self.plan, self.job.decomposition, self.terms, self.adjoint_hooks, channels, probed_values
        )

    def sweeps(self, budget: Budget, sharers: int = 1) -> list["LinearisedShot"]:
        """Return the backward passes to run: this one if it fits, or else one for each group of its terms."""
        if len(self.terms.groups) < 2 or budget.holds(self.plan, self.needs, sharers):
            return [self]
        return [
            LinearisedShot(self.job, self.parameters, self.exact, self.illuminates, group)
            for group in self.terms.groups
        ]

    # The forward run, which both directions need

    @contextmanager
    def _forward_run(self, worker: Worker, skips_cells: bool = False) -> Iterator[None]:
        """Start the forward run. With `skips_cells`, it updates only the cells that matter to the traces."""
        wanted: Wanted = "every cell" if self.exact else "field"
        if skips_cells:
            wanted = "traces"
        self._worker = worker
        planned = make_programs(self.job.tiers, [self.job.shot], self.plan.duration, wanted)
        self._planned_program = planned[0]
        self._programs = [
            replace(
                program.at_every_step() if self.exact else program, scheme=scheme.with_hooks(self.terms.forward_hooks)
            )
            for program, scheme in zip(planned, self.tiers, strict=True)
        ]
        with worker.solvers.for_shot(self.job, self.needs.least):
            self._forward = self._start(self._programs)
            for scheme, solver in zip(self.tiers, self._forward.solver.tiers, strict=True):
                self._keep_saving_factors(scheme, solver)
            yield

    def _start(self, programs: Sequence[Program], beside: MeshSolver | None = None) -> Stepper:
        solver = self._worker.solvers.start(programs, self._worker.threads, beside)
        return Stepper(BACKENDS[self.plan.backend], solver, self._worker.report)

    def _keep_saving_factors(self, scheme: Scheme, solver: Solver) -> None:
        """Give a tier's solver the arrays that the products of `BornTerms.saving` read."""
        cells = self.job.cells_of(scheme)
        if self.terms.saves_pressure_change:
            solver.keep(TAPER, sponge_factors(scheme, "p", np.ix_(*cells)))
        if not self.terms.relaxations:
            return
        relaxation = scheme.equation.relaxation
        assert relaxation
        solver.reserve([HOOK_VALUES], len(self.terms.forward_hooks.saved))
        solver.save_hooks_in(HOOK_VALUES)
        for loss, by_loss in self.terms.relaxations:
            factors = relaxation.strain_factors(coefficient_in(scheme, loss, cells), scheme.clock.dt, by_loss)
            for number, factor in enumerate(factors):
                solver.keep(RelaxationFactor(loss, by_loss, number), factor)

    def _reserve_wavefields(self, count: int) -> None:
        self._forward.solver.reserve(range(count), self.terms.saved_array_count)
        if not self.terms.relaxations:
            self._forward.solver.save_hooks_in(0)

    def _save_wavefields(self, slots: range) -> None:
        """Advance the forward run by a sample for each slot, and save its wavefield there."""
        solver = self._forward.solver
        products = self.terms.saving

        def before(slot: int) -> None:
            if self.terms.relaxations:
                solver.combine(products.before, slot, ahead=True)
            else:
                solver.save_hooks_in(slot)

        def after(slot: int) -> None:
            solver.combine(products.after, slot, ahead=False)

        self._forward.sweep("save wavefields", slots, after, before)

    def _trace_transform(self, mix: Mix) -> TraceTransform:
        """Return the transform from the solver's samples of a component to its traces."""
        duration = self.plan.duration
        interval = self.plan.sample_interval
        count = len(sample_times(duration, interval))
        offset = self._planned_program.time_offset(mix)
        return self.job.scheme.trace_transform(duration, interval, count, offset, not self.exact)

    # Born modelling

    def born(
        self, worker: Worker, changes: Sequence[TierChanges], wavelet_changes: Mapping[int, Array], unit: float
    ) -> Traces:
        """Return the change of the traces, in SI units, from changes that are in units of `unit`.

        Args:
            worker: that runs the shot.
            changes: in each tier.
            wavelet_changes: of the samples of some wavelets, each under the number of a source that has it.
            unit: the factor on all of those.
        """
        with self._forward_run(worker):
            self._reserve_wavefields(1)
            programs = []
            for tier, (coefficients, source_variables) in enumerate(changes):
                for term, change in zip(self.terms.terms, coefficients, strict=True):
                    self._forward.solver.tiers[tier].keep(term, self.stride * change)
                programs.append(self._scattered_program(tier, source_variables, wavelet_changes))
            scattered = self._start(programs, beside=self._forward.solver)
            self._run_scattered(scattered)
            recorded = [recording[self._trace_rows] for recording in scattered.solver.recorded()]
            traces = {}
            for name, mix in (programs[0].mixes or {}).items():
                scaled = self._trace_transform(mix)(mix(recorded), mix.order)
                traces[name] = in_si_units(scaled, programs[0].scale * unit, self.scheme.dtype)
        for near_field, (_, variables) in zip(self._near_fields, changes, strict=True):
            of_near_field = variables[len(variables) - near_field.variable_count :]
            traces = near_field.added_to(traces, of_near_field, wavelet_changes, unit)
        return traces

    def _scattered_program(
        self, tier: int, source_changes: Sequence[Array], wavelet_changes: Mapping[int, Array]
    ) -> Program:
        """Return a tier's program of the scattered field, each of whose samples is one step."""
        program = self._programs[tier].at_every_step()
        injections = self.sources[tier].injections(source_changes, wavelet_changes, program.scale)
        scheme = self.tiers[tier].at_every_step.with_hooks(self.terms.scattered_hooks)
        regions = active_regions.whole_grid_regions(scheme, program.samples)
        return replace(program, scheme=scheme, injections=injections, regions=regions)

    def _run_scattered(self, scattered: Stepper) -> None:
        """Run the forward and the scattered field side by side. Born sources act in each sample's first step."""
        slot = 0
        clearing = self.terms.clearing if self.stride > 1 else ()
        for sample in range(self.samples):
            self._save_wavefields(range(slot, slot + 1))
            scattered.solver.combine(self.terms.born_sources, slot, ahead=True)
            scattered.advance_to(sample * self.stride + 1)
            scattered.solver.combine(clearing, slot, ahead=False)
            scattered.advance_to((sample + 1) * self.stride)
        scattered.check()

    # The transpose

    def transposed(self, worker: Worker, adjoint_sources_of: AdjointSourcesOf, budget: Budget) -> list[TierImages]:
        """Run the backward pass, in several sweeps if memory is short, and return the shot's images in each tier."""
        sweeps = self.sweeps(budget, worker.sharers)
        has_many_sweeps = len(sweeps) > 1
        kept_adjoint_sources: Traces | None = None
        through_near_fields: list[tuple[list[Array], dict[int, Array]]] = []

        def with_near_field(traces: Traces) -> Traces:
            for derivatives in self._near_fields:
                traces = derivatives.near_field.added_to(traces)
            return traces

        def adjoint_sources_with_near_field(solver_traces: Callable[[], Traces]) -> Traces:
            """Return the adjoint sources. The first sweep makes them, and keeps them only if others follow."""
            nonlocal kept_adjoint_sources
            if kept_adjoint_sources is not None:
                return kept_adjoint_sources
            adjoint_sources = adjoint_sources_of(lambda: with_near_field(solver_traces()))
            through_near_fields.extend(near_field.transposed(adjoint_sources) for near_field in self._near_fields)
            if has_many_sweeps:
                kept_adjoint_sources = adjoint_sources
            return adjoint_sources

        by_sweep = []
        while sweeps:  # each is dropped when it has run, and its memory with it
            swept = sweeps.pop(0)._sweep(worker, adjoint_sources_with_near_field, budget)
            if has_many_sweeps:
                swept = [tier._replace(by_term=[image.map_values(on_disk) for image in tier.by_term]) for tier in swept]
            by_sweep.append(swept)
            del swept
        return list(map(tier_images, zip(*by_sweep, strict=True), self.sources, through_near_fields))

    def _sweep(self, worker: Worker, adjoint_sources_of: AdjointSourcesOf, budget: Budget) -> list[SweepImages]:
        """Run the forward field, and then the adjoint field against its saved wavefields in reverse."""
        # Leaving cells out is accurate to the rounding of float32, not of float64.
        skips_cells = not (self.exact or self.terms.illuminates or self.scheme.dtype == np.float64)
        storage = budget.storage(self.plan, self.needs, self.samples, worker.sharers)
        with self._forward_run(worker, skips_cells), ExitStack() as cleanup:
            self._reserve_wavefields(storage.wavefields)
            images = [*self.terms.terms, ILLUMINATION] if self.terms.illuminates else self.terms.terms
            self._forward.solver.reserve(images)
            forward = CheckpointedRun(self._forward, storage.spilled_to, cleanup)
            adjoint = None
            for slots in checkpoints.backward(forward, storage, self._save_wavefields):
                if adjoint is None:  # the forward run has just reached its end, so its traces are there
                    programs = self._adjoint_programs(adjoint_sources_of, skips_cells)
                    adjoint = self._start(programs, beside=self._forward.solver)
                    adjoint.advance_to(LEAD_SAMPLES)
                self._apply_imaging_condition(adjoint, slots)
            assert adjoint
            adjoint.check()
            return [self._collect_images(tier, adjoint.solver) for tier in range(len(self.tiers))]

    def _adjoint_programs(self, adjoint_sources_of: AdjointSourcesOf, skips_cells: bool) -> tuple[Program, ...]:
        by_recording = self._on_solver_samples(adjoint_sources_of(self._forward_traces))
        return normalised(
            [
                adjoint_program(
                    forward, scheme.with_hooks(self.adjoint_hooks), by_recording, sources.probes, skips_cells
                )
                for forward, scheme, sources in zip(self._programs, self.tiers, self.sources, strict=True)
            ]
        )

    def _forward_traces(self) -> Traces:
        """Return the forward run's traces, without the near field's correction."""
        self._forward.finish()
        recorded = [recording[self._trace_rows] for recording in self._forward.solver.recorded()]
        return traces_of(self._planned_program, recorded, self.plan.duration, self.plan.sample_interval)

    def _on_solver_samples(self, adjoint_sources: Traces) -> dict[int, Array]:
        """Return the transpose of `_forward_traces`: a (step, point) array under the number of each recording."""
        by_recording: dict[int, Array] = {}
        for name, adjoint_source in adjoint_sources.items():
            mix = (self._planned_program.mixes or {})[name]
            by_step = zeros_on(adjoint_source, (self._planned_program.steps, len(adjoint_source)))
            by_step[self._trace_rows] = self._trace_transform(mix).transposed(adjoint_source, mix.order)
            for number, series in mix.transposed(by_step).items():
                by_recording[number] = by_recording[number] + series if number in by_recording else series
        return by_recording

    @cached_property
    def _imaging_condition(self) -> SampleProducts:
        return self.terms.imaging_condition(self.adjoint_hooks)

    def _apply_imaging_condition(self, adjoint: Stepper, slots: range) -> None:
        """Advance the adjoint run by a sample for each slot, and correlate it with that slot's saved wavefield."""
        products = self._imaging_condition

        def before(slot: int) -> None:
            adjoint.solver.combine(products.before, slot, ahead=True)

        def after(slot: int) -> None:
            adjoint.solver.combine(products.after, slot, ahead=False)

        adjoint.sweep("imaging condition", slots, after, before)

    def _collect_images(self, tier: int, adjoint: MeshSolver) -> SweepImages:
        solver = self._forward.solver.tiers[tier]
        forward_scale, adjoint_scale = self._programs[tier].scale, adjoint.programs[tier].scale
        squares = None
        if self.terms.illuminates:
            unit = self.stride * forward_scale**2
            squares = Patches.of(solver.collect(ILLUMINATION)).map_values(lambda values: unit * values.astype(float))
        by_source_rates = self.sources[tier].by_rates(adjoint.tiers[tier].recorded(), adjoint_scale)
        by_term = [Patches.of(solver.collect(term, self.scheme.medium.place)) for term in self.terms.terms]
        return SweepImages(by_term, self.stride * forward_scale * adjoint_scale, squares, by_source_rates)


def _require_points_in_the_solid(job: Job) -> None:
    """Refuse a source or a receiver in a flooded cavity, whose fluid has no Born hooks."""
    points, shot = job.scheme.points, job.shot
    if not isinstance(points, PointsBesideVoids):
        return
    receivers = coordinates([sampling_points(shot.receivers)], job.model.ndim)
    has_receiver = points.receivers_in_flood(receivers, motion="pressure" not in shot.receivers.record).any()
    if has_receiver or points.sources_in_flood(coordinates(shot.sources, job.model.ndim)).any():
        raise ValueError(
            f"A {'receiver' if has_receiver else 'source'} lies in the fluid of a flooded cavity, where imaging cannot "
            "take derivatives. Leave it out, or use surfaces='image', which makes a staircase of the cavity."
        )
