"""Advancing a solver in blocks, with a check for growth and a progress bar between them."""

import math
from collections.abc import Callable, Hashable

from wavegpu import causes
from wavegpu._backends.protocol import Backend, Solver
from wavegpu._basics import checks
from wavegpu._running.growth import Growth
from wavegpu._scheme.program import Program

# A block is this many steps at most, and at most as many cell updates as the back end does in about 0.1 s.
BLOCK_STEPS = 256
BLOCK_UPDATES = {"cuda": 3e9, "cpu": 3e8, "numpy": 1e7}

# Growth is told from a trend, so a short run has shorter blocks.
LEAST_CHECKS, LEAST_STEPS = 20, 32

Visit = Callable[[int], None]


class Stepper:
    def __init__(self, backend: Backend, solver: Solver, program: Program, report: Callable[[int], None]) -> None:
        scheme, self.growth = program.scheme, Growth(program)
        self.backend, self.solver, self.clock, self.report = backend, solver, scheme.clock, report
        updates = math.prod(scheme.shape) * len(scheme.schedule.cycle[0])
        steps = min(BLOCK_STEPS, max(LEAST_STEPS, program.steps // LEAST_CHECKS))
        self.block = max(1, int(min(steps, BLOCK_UPDATES[backend.name] / updates) / self.clock.stride))
        self.apart = max(self.block, min(steps, BLOCK_STEPS // 4) // self.clock.stride)  # samples between checks
        self.done = self.checked = 0  # in samples

    def advance_to(self, samples: int) -> None:
        while self.done < samples:
            count = min(self.block, samples - self.done)
            with self.backend.mark("steps"):
                self.solver.advance(count)
            self._moved(count)

    def sweep(self, name: Hashable, slots: range, after: Visit, before: Visit = lambda slot: None) -> None:
        """One sample for each slot, with work on the solver's sums around it. `name` stands for that work."""

        def work(some: range) -> None:
            for slot in some:
                before(slot)
                self.solver.advance(1)
                after(slot)

        for start in range(0, len(slots), self.block):
            some = slots[start : start + self.block]
            with self.backend.mark("steps"):
                self.solver.sweep(name, some, work)
            self._moved(len(some))

    def _moved(self, count: int) -> None:
        self.done += count
        if self.done - self.checked >= self.apart:
            self.check()
        self.report(self.done)

    def rewind_count(self, samples: int) -> None:
        """After the solver was given an earlier state."""
        self.done = self.checked = samples

    def check(self) -> None:
        magnitude = self.solver.magnitude()
        if not math.isfinite(magnitude):
            step = self.done * self.clock.stride
            raise FloatingPointError(
                f"The field blew up by step {step} (t = {self.clock.start + step * self.clock.dt:.4g} s); it was "
                f"finite at step {self.checked * self.clock.stride}. Try a dt below {self.clock.dt:.4g} s, or "
                "boundary=wg.Boundary(sides='sponge', bottom='sponge')."
            )
        self.growth.note(self.done * self.clock.stride, magnitude)
        self.checked = self.done

    def finish(self) -> None:
        """The check at the end of a forward run."""
        self.check()
        if doubt := self.growth.doubt():
            checks.warn(doubt, causes.GrowthWarning)
