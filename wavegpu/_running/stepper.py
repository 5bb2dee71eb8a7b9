"""Advancing a solver in blocks, with a check for blow-up and a progress bar between them."""

import math
from collections.abc import Callable

from wavegpu._backends.protocol import Backend, Solver
from wavegpu._discretisation.scheme import Scheme

# A block is this many steps at most, and at most as many cell updates as the back end does in about 0.1 s.
BLOCK_STEPS = 256
BLOCK_UPDATES = {"cuda": 3e9, "cpu": 3e8, "numpy": 1e7}


class Stepper:
    def __init__(self, backend: Backend, solver: Solver, scheme: Scheme, report: Callable[[int], None]) -> None:
        self.backend, self.solver, self.clock, self.report = backend, solver, scheme.clock, report
        updates = math.prod(scheme.shape) * len(scheme.schedule.cycle[0])
        self.block = max(1, int(min(BLOCK_STEPS, BLOCK_UPDATES[backend.name] / updates) / self.clock.stride))
        self.done = self.checked = 0  # in samples

    def advance_to(self, samples: int) -> None:
        while self.done < samples:
            count = min(self.block, samples - self.done)
            with self.backend.mark("steps"):
                self.solver.advance(count)
            self.done += count
            if self.done - self.checked >= max(self.block, BLOCK_STEPS // 4 // self.clock.stride):
                self.check()
            self.report(self.done)

    def go_back(self, checkpoint: int | None, samples: int) -> None:
        self.solver.restore(checkpoint)
        self.done = self.checked = samples

    def check(self) -> None:
        if not self.solver.is_finite():
            step = self.done * self.clock.stride
            raise FloatingPointError(
                f"The field blew up by step {step} (t = {self.clock.start + step * self.clock.dt:.4g} s); it was "
                f"finite at step {self.checked * self.clock.stride}. Try a dt below {self.clock.dt:.4g} s, or "
                "boundary=wg.Boundary(sides='sponge', bottom='sponge')."
            )
        self.checked = self.done
