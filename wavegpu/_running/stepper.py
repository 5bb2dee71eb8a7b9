"""Advancing a solver in blocks, with a check for growth and a progress bar between them."""

import math
from collections.abc import Callable, Hashable

from wavegpu import causes
from wavegpu._backends.protocol import Backend
from wavegpu._backends.tiered import MeshSolver
from wavegpu._basics import checks
from wavegpu._running.growth import GrowthMonitor

# A block is this many steps at most, and at most as many cell updates as the back end does in about 0.1 s.
BLOCK_STEPS = 256
BLOCK_UPDATES = {"cuda": 3e9, "cpu": 3e8, "numpy": 1e7}

# Growth is told from a trend, so a short run has shorter blocks: enough for so many checks, but no shorter than this.
LEAST_CHECKS = 20
LEAST_STEPS = 32

CHECK_STEPS = 64  # between two checks, where a block is shorter than that

SlotWork = Callable[[int], None]  # is given the slot of a saved wavefield


class Stepper:
    """Advances one solver in blocks of samples. Between two, it checks the field and reports the samples `done`."""

    def __init__(self, backend: Backend, solver: MeshSolver, report: Callable[[int], None]) -> None:
        program = solver.programs[0]
        scheme = program.scheme
        self.backend = backend
        self.solver = solver
        self.clock = scheme.clock
        self.report = report
        self.done = 0
        self._last_check = 0  # the samples that were done then
        self._growth = GrowthMonitor(solver.programs)

        updates_per_step = scheme.discretisation.mesh.cell_count * len(scheme.schedule.cycle[0])
        most_steps = min(BLOCK_STEPS, max(LEAST_STEPS, program.steps // LEAST_CHECKS))
        block_steps = min(most_steps, BLOCK_UPDATES[backend.name] / updates_per_step)
        self._block_samples = max(1, int(block_steps / self.clock.stride))
        self._check_samples = max(self._block_samples, min(most_steps, CHECK_STEPS) // self.clock.stride)

    def advance_to(self, samples: int) -> None:
        """Advance until so many samples are done."""
        while self.done < samples:
            count = min(self._block_samples, samples - self.done)
            with self.backend.mark("steps"):
                self.solver.advance(count)
            self._end_block(count)

    def sweep(self, name: Hashable, slots: range, after: SlotWork, before: SlotWork = lambda slot: None) -> None:
        """Advance by one sample for each slot, with work on the solver's sums before and after it.

        `name` stands for that work, so that a GPU can record it as a graph and replay it.
        """

        def run_block(block_slots: range) -> None:
            for slot in block_slots:
                before(slot)
                self.solver.advance(1)
                after(slot)

        for start in range(0, len(slots), self._block_samples):
            block_slots = slots[start : start + self._block_samples]
            with self.backend.mark("steps"):
                self.solver.sweep(name, block_slots, run_block)
            self._end_block(len(block_slots))

    def _end_block(self, samples: int) -> None:
        self.done += samples
        if self.done - self._last_check >= self._check_samples:
            self.check()
        self.report(self.done)

    def rewind_count(self, samples: int) -> None:
        """Set the samples that are done, after the solver was restored to a checkpoint."""
        self.done = samples
        self._last_check = samples

    def check(self) -> None:
        """Measure the field's magnitude, and raise a FloatingPointError if it is no longer finite."""
        magnitude = self.solver.magnitude()
        step = self.done * self.clock.stride
        if not math.isfinite(magnitude):
            raise FloatingPointError(
                f"The field blew up by step {step} (t = {self.clock.start + step * self.clock.dt:.4g} s); it was "
                f"finite at step {self._last_check * self.clock.stride}. Try a dt below {self.clock.dt:.4g} s, or "
                "boundary=wg.Boundary(sides='sponge', bottom='sponge')."
            )
        self._growth.record(step, magnitude)
        self._last_check = self.done

    def finish(self) -> None:
        """Check the field at the end of a forward run, and warn if it has grown since the sources ended."""
        self.check()
        warning = self._growth.warning()
        if warning:
            checks.warn(warning, causes.GrowthWarning)
