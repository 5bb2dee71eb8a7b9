"""One shot's linearised run, and its transpose.

With c = p - T p_older, a relative change r in v^2 acts on the scheme as a source r (c - T c_older). A frame holds c.
Frames are taken once a sample, which is as often as the source's band needs, or with `exact` at every step. The
two directions use the same frames, so they are transposes of each other either way.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

import numpy as np

from wavegpu._backends import BACKENDS
from wavegpu._backends.protocol import IMAGE, OLDER, Solver
from wavegpu._basics.types import Array
from wavegpu._discretisation.program import Program, Wanted, make_program, power_of_two
from wavegpu._discretisation.reach import everywhere
from wavegpu._imaging import checkpoints
from wavegpu._imaging.adjoint import adjoint_program, taper_of, volumes_of
from wavegpu._many.seats import Seat
from wavegpu._planning import memory
from wavegpu._planning.plan import Plan
from wavegpu._running.prepare import Job
from wavegpu._running.run import sample_times, traces_of
from wavegpu._running.stepper import Stepper
from wavegpu._running.views import in_si_units

# Two solvers, their sums and the host's arrays take about this many times the memory of a forward run.
FOOTPRINT = 4

TAPER, ILLUMINATION = "taper", "illumination"


class Linearised:
    """Use it once, within `started`. Perturbations and images are of 1 / v^2 on the solver's nodes."""

    def __init__(self, plan: Plan, job: Job, seat: Seat, exact: bool, whole_field: bool) -> None:
        self.plan, self.job, self.seat, self.exact, self.scheme = plan, job, seat, exact, job.scheme
        self.backend = BACKENDS[plan.backend]
        # Leaving cells behind is accurate to the rounding of float32, not of float64.
        self.skipping = not (exact or whole_field or self.scheme.dtype == np.float64)
        wanted: Wanted = "traces" if self.skipping else "every cell" if exact else "field"
        self.sampled = make_program(self.scheme, [job.shot], plan.duration, wanted)
        self.program = self.sampled.at_every_step() if exact else self.sampled
        self.stride = self.program.scheme.clock.stride  # steps between frames
        self.count = len(sample_times(plan.duration, plan.sample_interval))
        self.transform = self.scheme.trace_transform(plan.duration, plan.sample_interval, self.count, 0.0, not exact)
        # The steps that the transform reads.
        self.read = slice(self.scheme.clock.stride - 1, None, self.scheme.clock.stride) if exact else slice(None)
        self.taper = taper_of(self.scheme)

    @contextmanager
    def started(self) -> Iterator["Linearised"]:
        with self.seat.solvers.for_shot(self.plan, self.job, FOOTPRINT):
            self._start_background()
            yield self

    def _start_background(self) -> None:
        self.background = self._start(self.program)
        self.background.solver.keep(TAPER, -self.taper)

    def _start(self, program: Program, beside: Solver | None = None) -> Stepper:
        solver = self.seat.solvers.start(program, self.seat.threads, beside)
        return Stepper(self.backend, solver, program, self.seat.report)

    def _store(self, frame: Hashable) -> None:
        self.background.solver.multiply_add(frame, "p", TAPER, OLDER)

    def _untapered(self, values: Array) -> Array:
        return np.divide(values, self.taper, out=np.zeros(self.taper.shape), where=self.taper != 0)

    def born(self, perturbation: Array) -> Array:
        """(receiver, time)"""
        ratio = -perturbation * np.square(self.scheme.medium.even.vp, dtype=float)
        unit = power_of_two(np.abs(ratio).max())
        program = self.program.at_every_step()
        regions, silence = everywhere(self.scheme, program.samples), (None,) * len(program.injections)
        scattered = self._start(replace(program, injections=silence, regions=regions), self.background.solver)
        solver = scattered.solver
        self._keep_kicks(np.pad(ratio, [axis.padding for axis in self.scheme.grid], "edge") * self.stride / unit)
        solver.reserve([0])
        for sample in range(1, self.program.samples + 1):
            self.background.advance_to(sample)
            self._store(0)
            self._scatter(scattered, sample * self.stride)
        scattered.check()
        return in_si_units(self.transform(solver.recorded()[0][self.read]), program.scale * unit, self.scheme.dtype)

    def _keep_kicks(self, ratio: Array) -> None:
        self.background.solver.keep("before", -self._untapered(self._untapered(ratio)))
        self.background.solver.keep("after", self._untapered(ratio))

    def _scatter(self, scattered: Stepper, step: int) -> None:
        """A step subtracts T^2 times the older field, so changing that field is a source, images and all."""
        for weights, done in (("before", step - 1), ("after", step)):
            scattered.advance_to(done)
            scattered.solver.multiply_add(OLDER, OLDER, weights, 0)

    def _correlate(self, adjoint: Stepper, slots: range, illuminate: bool) -> None:
        """Each with the backward field after one more sample. That is done within the first step of the next."""
        if not adjoint.done:
            adjoint.solver.correlate(slots[0])
            adjoint.advance_to(1)  # with a field that is still zero
        adjoint.sweep(illuminate, slots, partial(self._illuminate, adjoint, illuminate), adjoint.solver.correlate)

    def _illuminate(self, adjoint: Stepper, wanted: bool, slot: int) -> None:
        if wanted:
            adjoint.solver.multiply_add(ILLUMINATION, ILLUMINATION, slot, slot)

    def transposed(
        self, residual_of: Callable[[Callable[[], Array]], Array], budget: int | None, illuminate: bool, cropped: bool
    ) -> tuple[Array, Array | None]:
        """The image and the illumination. `residual_of` is given a way to get the shot's own traces.

        The model's edge continues through the absorbers, so its nodes take their share, unless that is `cropped`.
        """
        background, samples = self.background, self.program.samples
        storage = checkpoints.Storage.within(budget or self._half_of_what_is_free(), samples, *background.solver.sizes)
        background.solver.reserve([IMAGE, *[ILLUMINATION] * illuminate, *range(storage.frames)])
        adjoint = None
        for slots in checkpoints.backward(background, samples, storage, self._store):
            if adjoint is None:
                program = self._adjoint_program(residual_of(self._traces))
                adjoint = self._start(program, background.solver)
            self._correlate(adjoint, slots, illuminate)
        assert adjoint
        adjoint.check()

        weights = -self.stride * self.program.scale * program.scale * volumes_of(self.scheme)
        image = self._untapered(background.solver.collect(IMAGE) * weights)
        inside = tuple(slice(axis.padding[0], axis.padding[0] + axis.nodes) for axis in self.scheme.grid)
        for axis, nodes in enumerate(() if cropped else inside):
            image = np.add.reduceat(image, np.r_[0, nodes.start + 1 : nodes.stop], axis)
        image = image[inside] if cropped else image
        if not illuminate:
            return image, None
        energy = background.solver.collect(ILLUMINATION)[inside].astype(float)
        return image, energy * self.stride * self.program.scale**2 / self.scheme.clock.dt

    def _half_of_what_is_free(self) -> int:
        free = self.backend.free_bytes() or memory.free_on_host() or 1 << 32
        return max(
            (free // self.seat.sharers - FOOTPRINT * self.plan.memory_bytes) // 2, self.background.solver.sizes[0]
        )

    def _traces(self) -> Array:
        self.background.finish()
        recorded = [self._samples()]
        return traces_of(self.sampled, recorded, self.plan.duration, self.plan.sample_interval)["pressure"]

    def _samples(self) -> Array:
        return self.background.solver.recorded()[0][self.read]

    def _adjoint_program(self, residual: Array) -> Program:
        steps = np.zeros((self.program.steps, len(residual)))
        steps[self.read] = self.transform.transposed(residual)
        return adjoint_program(self.program, self.job.shot.receivers, steps, self.skipping)
