"""A subdomain on the CPU. Each pass updates the edges, hands them over, and then updates the interior."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from wavegpu._backends.cpu.solver import CpuSolver, pass_count
from wavegpu._backends.halos import Halos
from wavegpu._backends.shot_buffer import ShotBuffer
from wavegpu._numerics.boxes import Box
from wavegpu._scheme.active_regions import clip_regions


class CpuSubdomainSolver(CpuSolver):
    """The `SubdomainSolver` of the cpu back end."""

    @cached_property
    def halos(self) -> Halos:
        return Halos(self.scheme, self.kernel_arguments.written(), self.store.zeros)

    def _use_shot_buffer(self, shot_buffer: ShotBuffer, address: int) -> None:
        """Also make a Run for each box of the edges and for the interior. The last of them records."""
        super()._use_shot_buffer(shot_buffer, address)
        halo_plan = self.scheme.halo_plan
        self.edge_runs = [self._run_within(box) for box in halo_plan.edges]
        self.interior_runs = [self._run_within(halo_plan.interior)] if halo_plan.interior else []
        last_run = [*self.edge_runs, *self.interior_runs][-1]
        last_run.recording_count = self.run.recording_count

    def _run_within(self, box: Box) -> Any:
        """Return a copy of the kernels' Run that updates only a box, and records nothing."""
        regions = self.layout.boxes(clip_regions(self.program.regions, box))
        shares = np.zeros(2 * self.run.threads + 1, np.float32)
        self.kept_alive += [regions, shares]
        run = self.types.Run.from_buffer_copy(self.run)
        run.regions = regions.ctypes.data
        run.shares = shares.ctypes.data
        run.recording_count = 0
        return run

    def stepping(self, samples: int) -> Iterator[Any]:
        cycle = self.kernel_arguments.cycle
        for _ in range(samples * self.run.stride):
            phase = self.step % len(cycle)
            first = self.step * self.run.passes_per_step
            for number, bound in enumerate(cycle[phase], phase * len(cycle[0])):
                last = first + pass_count(bound)
                for run in self.edge_runs:
                    self._run_passes(first, last, run)
                yield self.halos.pack(number, self.layout.cells)
                for run in self.interior_runs:
                    self._run_passes(first, last, run)
                yield self.halos.buffers_of(number)
                self.halos.unpack(number, self.layout.cells)
                yield number
                first = last
            self.step += 1
