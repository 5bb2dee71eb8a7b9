"""One shot's linearised run, and its transpose.

Frames are taken once a sample, which is as often as the source's band needs, or with `exact` at every step. The two
directions use the same frames, so they are transposes of each other either way.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple

import numpy as np

from wavegpu._backends import BACKENDS
from wavegpu._backends.protocol import Product, Solver
from wavegpu._basics.resident import zeros_on
from wavegpu._basics.types import Array
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._imaging import checkpoints
from wavegpu._imaging.adjoint import LEAD, adjoint_program, imposed_by, tapers_at
from wavegpu._imaging.budget import Budget, Needs
from wavegpu._imaging.coefficients import in_cells
from wavegpu._imaging.near_field import NearFieldDerivatives
from wavegpu._imaging.source_derivatives import Fired, SourceDerivatives
from wavegpu._imaging.spilling import Rewinding, on_disk
from wavegpu._imaging.terms import ENERGY, NOTES, TAPER, WAVELET, Terms
from wavegpu._many.workers import Worker
from wavegpu._numerics.boxes import Patches
from wavegpu._outputs.field_view import in_si_units
from wavegpu._outputs.output import sample_times
from wavegpu._outputs.traces import near_field_of, traces_of
from wavegpu._planning.job import Job
from wavegpu._running.stepper import Stepper
from wavegpu._scheme import active_regions
from wavegpu._scheme.program import Program, Wanted, make_program
from wavegpu._scheme.records import Mix
from wavegpu._scheme.scheme import Scheme
from wavegpu._scheme.transforms import TraceTransform

Traces = dict[str, Array]  # (receiver, time), by component
SlopesOf = Callable[[Callable[[], Traces]], Traces]


@dataclass(frozen=True)
class Images:
    """On the solver's grid: one for each term, in units of `scale`."""

    arrays: list[Patches]
    scale: float
    energy: Patches | None  # of the frames, in SI units
    fired: Fired

    def __add__(self, other: "Images") -> "Images":
        """Of one scheme. It keeps these sources' derivatives."""
        scale = max(self.scale, other.scale)
        pairs = zip(self.arrays, other.arrays, strict=True)
        arrays = [ours * (self.scale / scale) + theirs * (other.scale / scale) for ours, theirs in pairs]
        return Images(arrays, scale, self.energy and other.energy and self.energy + other.energy, self.fired)


class _Swept(NamedTuple):
    """The part of `Images` that one sweep gives."""

    arrays: list[Patches]
    scale: float
    energies: list[Patches]  # one or none
    offered: dict[str, Array]  # around the sources, by field


def carrier_of(wavelet: Ricker | Wavelet, duration: float, interval: float) -> Wavelet:
    """What has the samples that a wavelet is differentiated by. A Ricker wavelet's are at the traces' times."""
    return wavelet if isinstance(wavelet, Wavelet) else Wavelet(wavelet(sample_times(duration, interval)), interval)


class LinearisedShot:
    """Use it once."""

    def __init__(
        self, job: Job, parameters: Collection[str], exact: bool, illuminates: bool = False, group: int | None = None
    ) -> None:
        plan = job.plan
        self.arguments = (job, parameters, exact, illuminates)
        self.plan, self.job, self.exact, self.backend = plan, job, exact, BACKENDS[plan.backend]
        self.scheme = job.scheme.at_every_step if exact else job.scheme
        self.terms, self.stride = Terms(self.scheme, parameters, illuminates, group), self.scheme.clock.stride
        wavelets = (source.wavelet for source in job.shot.sources if WAVELET in parameters)
        carriers = {own: carrier_of(own, plan.duration, plan.sample_interval) for own in dict.fromkeys(wavelets)}
        self.firing = SourceDerivatives(self.terms, job.shot, plan.duration, carriers, job.scheme)
        if group is not None:
            self.firing.share_out(group)
        # The steps that the transforms read.
        self.read = slice(job.scheme.clock.stride - 1, None, job.scheme.clock.stride) if exact else slice(None)
        self.samples = job.scheme.clock.sample_count(plan.duration) * job.scheme.clock.stride // self.stride

    @cached_property
    def near(self) -> NearFieldDerivatives:
        near_field = near_field_of(self.job.scheme, self.job.shot, self.plan.duration, self.plan.sample_interval)
        return NearFieldDerivatives(near_field, self.job.shot, self.arguments[1], self.firing.carriers)

    @cached_property
    def adjoint_scheme(self) -> Scheme:
        imposed = imposed_by(self.scheme, self.job.shot.receivers.record)
        return self.scheme.with_hooks(self.terms.adjoint(self.firing.hooks.values(), imposed))

    @cached_property
    def needs(self) -> Needs:
        receivers = self.job.shot.receivers
        probed = (self.samples + LEAD) * sum(map(len, self.firing.probed.values()))
        channels = len(receivers) * len(receivers.record)
        return Needs.of(self.plan, self.job.decomposition, self.terms, self.adjoint_scheme, channels, probed)

    def sweeps(self, budget: Budget, sharers: int = 1) -> list["LinearisedShot"]:
        """Itself; or if that does not fit, one for each group of its terms, which takes so many times as long."""
        if len(self.terms.groups) < 2 or budget.holds(self.plan, self.needs, sharers):
            return [self]
        return [LinearisedShot(*self.arguments, group) for group in self.terms.groups]

    @contextmanager
    def _started(self, worker: Worker, wanted: Wanted) -> Iterator[None]:
        self.worker, self.sampled = worker, make_program(self.job.scheme, [self.job.shot], self.plan.duration, wanted)
        program = self.sampled.at_every_step() if self.exact else self.sampled
        self.program = replace(program, scheme=self.scheme.with_hooks(self.terms.forward))
        with worker.solvers.for_shot(self.job, self.needs.fixed + self.needs.frame):
            self.background = self._start(self.program)
            self._prepare_frames(self.background.solver)
            yield

    def _start(self, program: Program, beside: Solver | None = None) -> Stepper:
        solver = self.worker.solvers.start(program, self.worker.threads, beside)
        return Stepper(self.backend, solver, program, self.worker.report)

    def _prepare_frames(self, solver: Solver) -> None:
        terms, scheme, cells = self.terms, self.scheme, self.job.cells
        if terms.illuminates and scheme.equation.is_second_order:
            solver.keep(TAPER, tapers_at(scheme, "p", np.ix_(*cells)))
        if terms.relaxations:
            solver.reserve([NOTES], len(terms.forward.saved))
            solver.save_hooks_in(NOTES)
        for loss, slope in terms.relaxations:
            relaxation = scheme.equation.relaxation
            assert relaxation
            for number, factor in enumerate(relaxation.factors(in_cells(scheme, loss, cells), scheme.clock.dt, slope)):
                solver.keep((loss, slope, number), factor)

    def _store(self, slots: range) -> None:
        solver, (before, after) = self.background.solver, self.terms.framing
        self.background.sweep(
            "store",
            slots,
            lambda slot: solver.combine(after, slot, False),
            lambda slot: solver.combine(before, slot, True) if self.terms.relaxations else solver.save_hooks_in(slot),
        )

    def _reserve_frames(self, count: int) -> None:
        self.background.solver.reserve(range(count), self.terms.frame_arrays)
        if not self.terms.relaxations:
            self.background.solver.save_hooks_in(0)

    def _transform(self, mix: Mix) -> TraceTransform:
        duration, interval, offset = self.plan.duration, self.plan.sample_interval, self.sampled.time_offset(mix)
        count = len(sample_times(duration, interval))
        return self.job.scheme.trace_transform(duration, interval, count, offset, not self.exact)

    def born(
        self,
        worker: Worker,
        changes: Sequence[Array],
        fired: Sequence[Array],
        wavelets: Mapping[int, Array],
        unit: float,
    ) -> Traces:
        """From the changes, in units of `unit`, of the terms, and of the sources' variables and wavelets."""
        with self._started(worker, "every cell" if self.exact else "field"):
            program, solver = self.program.at_every_step(), self.background.solver
            self._reserve_frames(1)
            for term, change in zip(self.terms.terms, changes, strict=True):
                solver.keep(term, self.stride * change)
            injections = self.firing.injections(fired, wavelets, program.scale)
            scheme = self.scheme.at_every_step.with_hooks(self.terms.scattered)
            regions = active_regions.whole_grid_regions(scheme, program.samples)
            scattered = self._start(replace(program, scheme=scheme, injections=injections, regions=regions), solver)
            gains, silence = self.terms.scattering, self.terms.silence if self.stride > 1 else ()
            for sample in range(self.samples):
                self._store(range(1))
                scattered.solver.combine(gains, 0, True)
                scattered.advance_to(sample * self.stride + 1)
                scattered.solver.combine(silence, 0, False)
                scattered.advance_to((sample + 1) * self.stride)
            scattered.check()
            recorded = [own[self.read] for own in scattered.solver.recorded()]
            traces = {
                name: in_si_units(self._transform(mix)(mix(recorded), mix.order), program.scale * unit, scheme.dtype)
                for name, mix in (program.mixes or {}).items()
            }
        return self.near.added_to(traces, fired[len(fired) - self.near.variable_count :], wavelets, unit)

    def transposed(self, worker: Worker, slopes_of: SlopesOf, budget: Budget) -> Images:
        """`slopes_of` is given a way to get the shot's own traces, and returns the derivatives by those."""
        sweeps, known = self.sweeps(budget, worker.sharers), list[Traces]()
        through_near_field = []

        def with_near_field(traces: Callable[[], Traces]) -> Traces:
            slopes = slopes_of(lambda: self.near.near_field.added_to(traces()))
            through_near_field.append(self.near.transposed(slopes))
            return slopes

        def once(traces: Callable[[], Traces]) -> Traces:
            known[:] = known or [with_near_field(traces)]
            return known[0]

        arrays, energies, offered, apart = list[Patches](), list[Patches](), dict[str, Array](), len(sweeps) > 1
        while sweeps:
            swept = sweeps.pop(0)._swept(worker, once if apart else with_near_field, budget)
            arrays += [own.map_values(on_disk) for own in swept.arrays] if apart else swept.arrays
            energies += swept.energies
            offered, scale = offered | swept.offered, swept.scale
            del swept
        fired = self.firing.slopes(offered).with_near_field(*through_near_field[0])
        return Images(arrays, scale, reduce(add, energies) if energies else None, fired)

    def _swept(self, worker: Worker, slopes_of: SlopesOf, budget: Budget) -> _Swept:
        # Leaving cells behind is accurate to the rounding of float32, not of float64.
        skipping = not (self.exact or self.terms.illuminates or self.scheme.dtype == np.float64)
        storage = budget.storage(self.plan, self.needs, self.samples, worker.sharers)
        with (
            self._started(worker, "traces" if skipping else "every cell" if self.exact else "field"),
            ExitStack() as files,
        ):
            solver, terms, adjoint = self.background.solver, self.terms, None
            self._reserve_frames(storage.frames)
            solver.reserve([*terms.terms, *[ENERGY] * terms.illuminates])
            for slots in checkpoints.backward(Rewinding(self.background, storage.spilled, files), storage, self._store):
                if adjoint is None:
                    slopes = self._on_steps(slopes_of(self._traces))
                    program = adjoint_program(self.program, self.adjoint_scheme, slopes, self.firing.probes, skipping)
                    adjoint = self._start(program, solver)
                    adjoint.advance_to(LEAD)
                    del slopes
                self._meet(adjoint, slots)
            assert adjoint
            adjoint.check()
            lit = [ENERGY] * terms.illuminates
            unit = self.stride * self.program.scale**2
            energies = [Patches.of(solver.collect(key)).map_values(lambda own: unit * own.astype(float)) for key in lit]
            offered = self.firing.offered(adjoint.solver.recorded(), program.scale)
            arrays = [Patches.of(solver.collect(term, self.scheme.medium.place)) for term in terms.terms]
            return _Swept(arrays, self.stride * self.program.scale * program.scale, energies, offered)

    @cached_property
    def _imaging(self) -> tuple[tuple[Product, ...], tuple[Product, ...]]:
        return self.terms.imaging(self.adjoint_scheme.hooks)

    def _meet(self, adjoint: Stepper, slots: range) -> None:
        (before, after), combine = self._imaging, adjoint.solver.combine
        adjoint.sweep("meet", slots, lambda slot: combine(after, slot, False), lambda slot: combine(before, slot, True))

    def _traces(self) -> Traces:
        self.background.finish()
        recorded = [own[self.read] for own in self.background.solver.recorded()]
        return traces_of(self.sampled, recorded, self.plan.duration, self.plan.sample_interval)

    def _on_steps(self, slopes: Traces) -> dict[int, Array]:
        """By recording."""
        found: dict[int, Array] = {}
        for name, slope in slopes.items():
            mix, steps = (self.sampled.mixes or {})[name], zeros_on(slope, (self.program.steps, len(slope)))
            steps[self.read] = self._transform(mix).transposed(slope, mix.order)
            for number, own in mix.transposed(steps).items():
                found[number] = found[number] + own if number in found else own
        return found
