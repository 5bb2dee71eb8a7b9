"""The linearised run on a grid that follows surfaces, where the scalar equation is a first-order system.

With c = p - T^2 p_before, a relative change r in v^2 adds r c to the pressure after each step. A frame holds c.
"""

from collections.abc import Hashable

from wavegpu._backends.protocol import IMAGE
from wavegpu._basics.types import Array
from wavegpu._discretisation.fitted import FittedScheme
from wavegpu._imaging.shot import TAPER, Linearised
from wavegpu._running.stepper import Stepper, Visit

BEFORE, NOTHING = "the pressure a step before", "zeros"


class _InSamples(Stepper):
    """It counts in samples of `stride` steps, and keeps the pressure one step before each that it stops at."""

    def __init__(self, steps: Stepper, stride: int) -> None:
        self.steps, self.stride, self.solver, self.done = steps, stride, steps.solver, 0

    def advance_to(self, samples: int) -> None:
        if samples > self.done:
            self.steps.advance_to(samples * self.stride - 1)
            self.solver.multiply_add(BEFORE, "p", NOTHING, "p")
            self.steps.advance_to(samples * self.stride)
            self.done = samples

    def sweep(self, name: Hashable, slots: range, after: Visit, before: Visit = lambda slot: None) -> None:
        for slot in slots:
            before(slot)
            self.advance_to(self.done + 1)
            after(slot)

    def go_back(self, checkpoint: int | None, samples: int) -> None:
        self.steps.go_back(checkpoint, samples * self.stride)
        self.done = samples

    def finish(self) -> None:
        self.steps.finish()


class FittedLinearised(Linearised):
    scheme: FittedScheme

    def _start_background(self) -> None:
        self.background = _InSamples(self._start(self.program.at_every_step()), self.stride)
        self.background.solver.keep(TAPER, -(self.taper**2))
        self.background.solver.reserve([BEFORE, NOTHING])

    def _store(self, frame: Hashable) -> None:
        self.background.solver.multiply_add(frame, "p", TAPER, BEFORE)

    def _keep_kicks(self, ratio: Array) -> None:
        for joint in self.scheme.joints(self.scheme.schedule.updates[1]):
            joint.apply(ratio)
        self.background.solver.keep("kick", ratio)

    def _scatter(self, scattered: Stepper, step: int) -> None:
        scattered.advance_to(step)
        scattered.solver.multiply_add("p", "p", "kick", 0)
        scattered.solver.settle()

    def _correlate(self, adjoint: Stepper, slots: range, illuminate: bool) -> None:
        def meet(slot: int) -> None:
            adjoint.solver.multiply_add(IMAGE, IMAGE, slot, "p")
            self._illuminate(adjoint, illuminate, slot)

        adjoint.sweep(illuminate, slots, meet)

    def _samples(self) -> Array:
        stride = self.scheme.clock.stride
        return self.background.solver.recorded()[0][stride - 1 :: stride]
