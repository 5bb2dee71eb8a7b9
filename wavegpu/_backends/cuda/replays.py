"""Running steps and sweeps from CUDA graphs, for one solver or for those of all a mesh's tiers together."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

from wavegpu._backends.cuda.graphs import Graphs
from wavegpu._scheme.scheme import Scheme

# A graph holds about this many steps. Small grids are bound by the time to launch a kernel, not to run it.
GRAPH_STEPS = 32


class Replays:
    """The graphs of some solvers that share a stream. Each call is given those, so that this keeps none alive."""

    def __init__(self, stream: Any, scheme: Scheme) -> None:
        self.cycle = len(scheme.schedule.cycle)
        self.stride = scheme.clock.stride
        self.is_spectral = scheme.block.is_spectral
        self.samples = self.cycle * max(1, GRAPH_STEPS // (self.cycle * self.stride))  # in one graph
        self.step_graphs = Graphs(stream)
        self.sweep_graphs = Graphs(stream)
        self.versions: list[int] = []  # of the solvers' launches in the graphs
        self.sum_addresses: list[int] = []  # that the sweeps' graphs work on

    def advance(self, solvers: Sequence[Any], samples: int, enqueue: Callable[[int], None]) -> None:
        """Advance by so many samples, given a function that launches any number of them."""
        while samples:
            count = min(samples, self.samples)
            self._replay(solvers, self.step_graphs, count, count, partial(enqueue, count))
            samples -= count

    def sweep(self, solvers: Sequence[Any], name: Hashable, slots: range, work: Callable[[range], None]) -> None:
        """Do what `Solver.sweep` does."""
        # Saved wavefields lie evenly spaced, and kernels find them from the cursor. So one graph serves any slots.
        sum_addresses = [buffer.data.ptr for solver in solvers for buffer in solver.sums.values()]
        if sum_addresses != self.sum_addresses:
            self.sum_addresses = sum_addresses
            self.sweep_graphs.clear()
        for start in range(0, len(slots), self.samples):
            batch = slots[start : start + self.samples]
            try:
                for solver in solvers:
                    solver.aim_cursor(batch[0])
                key = (name, len(batch), batch.step)
                self._replay(solvers, self.sweep_graphs, key, len(batch), partial(work, batch))
            finally:
                for solver in solvers:
                    solver.cursor_value = None

    def _replay(
        self, solvers: Sequence[Any], graphs: Graphs, name: Hashable, samples: int, work: Callable[[], None]
    ) -> None:
        """Do work that advances so many samples, from a graph if it can be. The Fourier operator cannot."""
        versions = [solver.launch_version for solver in solvers]
        if versions != self.versions:
            self.versions = versions
            self.step_graphs.clear()
            self.sweep_graphs.clear()
        first_step = solvers[0].step

        def go_to(step: int) -> None:
            for solver in solvers:
                solver.step = step

        def enqueue() -> None:
            go_to(first_step)  # a capture that was spoilt may have moved it on
            work()

        with solvers[0].device:
            if self.sweep_graphs.capturing or self.is_spectral:
                enqueue()
            else:
                graphs.run((first_step % self.cycle, name), enqueue)
        go_to(first_step + samples * self.stride)
