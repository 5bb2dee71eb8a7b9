"""A piece on the CPU. Each pass updates the edges, hands them over, and then updates the interior."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from wavegpu._backends.cpu.solver import CpuSolver
from wavegpu._backends.halos import HaloBuffers, Halos
from wavegpu._backends.shot_buffer import ShotBuffer
from wavegpu._scheme.scheme import Scheme
from wavegpu._scheme.subdomain_program import clip_regions


class CpuPiece(CpuSolver):
    scheme: Scheme

    @cached_property
    def halos(self) -> Halos:
        return Halos(self.scheme, self.kernel_arguments.written(self.scheme), self.store.zeros)

    def _loaded(self, shot_buffer: ShotBuffer, address: int) -> None:
        """Each box is a run of its own, and the last one records."""
        super()._loaded(shot_buffer, address)
        piece, runs = self.scheme, []
        for box in [*piece.halo_plan.edges, *filter(None, [piece.halo_plan.interior])]:
            arrays = (
                self.layout.boxes(clip_regions(self.program.regions, box)),
                np.zeros(2 * self.run.threads + 1, np.float32),
            )
            self.held.append(arrays)
            runs.append(run := self.types.Run.from_buffer_copy(self.run))
            run.regions, run.shares, run.recording_count = arrays[0].ctypes.data, arrays[1].ctypes.data, 0
        runs[-1].recording_count = self.run.recording_count
        self.parts = runs[: len(piece.halo_plan.edges)], runs[len(piece.halo_plan.edges) :]

    def stepping(self, samples: int) -> Iterator[HaloBuffers]:
        cycle, (edges, interior) = self.kernel_arguments.cycle, self.parts
        for _ in range(samples * self.run.stride):
            phase, last = self.step % len(cycle), self.step * self.run.passes_per_step
            for number, bound in enumerate(cycle[phase], phase * len(cycle[0])):
                first, last = last, last + 1 + bool(bound.interface_count)
                for run in edges:
                    self._run_passes(first, last, run)
                yield self.halos.pack(number, self.layout.cells)
                for run in interior:
                    self._run_passes(first, last, run)
                yield self.halos.mail(number)
                self.halos.unpack(number, self.layout.cells)
            self.step += 1
