"""Running a program through kernels/cpu/solver.cpp."""

import ctypes
import math
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from ctypes import c_longlong
from typing import Any

import numpy as np

from wavegpu._backends import structs, tuning
from wavegpu._backends.compiled import CompiledSolver
from wavegpu._backends.cpu import kernels, processor, tiling
from wavegpu._backends.cpu.store import HostStore
from wavegpu._backends.kernel_arguments import BoundPass
from wavegpu._backends.layout import Layout
from wavegpu._backends.numpy.derivatives import Differentiator
from wavegpu._backends.numpy.solver import sum_of_products, sum_of_squares
from wavegpu._backends.shot_buffer import ShotBuffer
from wavegpu._backends.sources import KernelVariant
from wavegpu._scheme.active_regions import whole_grid_regions
from wavegpu._scheme.lines import LineOperator
from wavegpu._scheme.program import Program
from wavegpu._scheme.scheme import Scheme

# A trial of one tiling takes whole samples, of about this many cell updates times fields.
TRIAL_WORK = 5e7

# A call of less work than this takes a fraction of a second.
SHORT_CALL = 2e8


def layout_of(scheme: Scheme) -> Layout:
    return Layout(
        scheme,
        align=16,
        lanes=processor.vector_bytes() // scheme.dtype.itemsize,
        whole_derivatives=scheme.block.is_spectral,
    )


class CpuSolver(CompiledSolver):
    def __init__(self, program: Program, threads: int, beside: "CpuSolver | None") -> None:
        scheme, layout = program.scheme, layout_of(program.scheme)
        self.variant, self.choices = KernelVariant.of(scheme), tiling.choices(layout)
        threads = tiling.useful_threads(layout, threads)
        super().__init__(program, layout, HostStore(scheme.dtype, threads), beside)
        kernel_arguments, types = self.kernel_arguments, self.types
        self.case = (processor.identity(), self.variant, scheme.shape, layout.unstretched, scheme.clock.stride, threads)
        scratch_count = tiling.scratch_count(layout, self.choices[0])
        self.scratch = self.store.zeros(threads * scratch_count)
        self.run = types.Run(
            grid=kernel_arguments.grid,
            weights=kernel_arguments.weights,
            filters=tuple(map(self._filter, scheme.axis_lines)),
            scratch=self.store.address(self.scratch),
            shares=self.store.constant(np.zeros(2 * threads + 1, np.float32)),
            scratch_count=scratch_count,
            passes_per_step=sum(1 + bool(bound.interface_count) for bound in kernel_arguments.cycle[0]),
            cycle=len(kernel_arguments.cycle),
            stride=scheme.clock.stride,
            threads=threads,
        )
        self.transforms = [
            [(Differentiator(line.operator, line.struct.axis), line) for line in bound.lines]
            for step in (kernel_arguments.cycle if scheme.block.is_spectral else ())
            for bound in step
        ]
        self.load(program)

    def _filter(self, line: LineOperator) -> Any:
        factors = line.derivative._factors
        gain, ratios = factors.recursions()
        return self.types.Filter(tuple(line.taps), gain, factors.overlap(line.dtype), len(ratios), ratios=tuple(ratios))

    def _take(self, choice: tiling.CpuTiling) -> None:
        self.library = kernels.library(self.layout, kernels.deserves_its_own(self.program), choice.vector_bytes)
        sizes = (self.library.pass_bytes(), self.library.run_bytes())
        assert sizes == (ctypes.sizeof(self.types.Pass), ctypes.sizeof(self.types.Run))
        self.run.tiling, self.run.grid.prefetch = choice.tiling(self.layout), choice.prefetch

    def _tune(self, work: float) -> None:
        scheme, found = self.scheme, tuning.remembered(self.case, self.choices)
        each = math.prod(scheme.shape) * scheme.clock.stride
        samples = math.ceil(TRIAL_WORK / len(scheme.schedule.fields) / each)
        if found is None and tuning.is_worthwhile(self.choices, samples * each, work):
            self.held: list[Any] = []  # the structs that the run points at
            boxes = self.layout.boxes(whole_grid_regions(scheme, samples))
            passes = self._held(
                [own for step in self.kernel_arguments.cycle for bound in step for own in self._passes(bound)]
            )
            self.run.passes = self.run.openings = passes
            self.run.regions, self.run.recording_count = boxes.ctypes.data, 0

            def seconds(choice: tiling.CpuTiling) -> float:
                self._take(choice)
                start = time.perf_counter()
                self._run_passes(0, samples * self.run.stride * self.run.passes_per_step)
                return time.perf_counter() - start

            found = tuning.fastest(self.case, self.choices, seconds)
        self._take(found or self.choices[0])

    def _loaded(self, shot_buffer: ShotBuffer, address: int) -> None:
        self.held = []
        self.run.regions, self.run.recordings = address + shot_buffer.regions_at, address + shot_buffer.recordings_at
        self.run.recording_count = len(self.program.recordings)
        self.run.passes, self.run.openings = (
            self._held([own for step in cycle for bound in step for own in self._passes(bound, shot_buffer.injections)])
            for cycle in (self.kernel_arguments.cycle, self.kernel_arguments.openings)
        )

    def _held(self, values: list[Any]) -> int:
        self.held.append(structs.array_of(values))
        return ctypes.addressof(self.held[-1])

    def _passes(self, bound: BoundPass, injections: Any = None) -> Iterator[Any]:
        """Seams take a pass of their own, since their two rows may lie in different boxes."""
        common = {"stage": bound.stage, "walls": bound.walls, "wall_count": bound.wall_count}
        own = self.types.Pass(kernel=self.variant.kernels.index(bound.kernel), **common)
        if injections and bound.injection is not None:
            own.injection = injections[bound.injection]
        if bound.lines and not self.scheme.block.is_spectral:
            own.lines, own.line_count = self._held([line.struct for line in bound.lines]), len(bound.lines)
        yield own
        if bound.interface_count:
            yield self.types.Pass(interfaces=bound.interfaces, interface_count=bound.interface_count, **common)

    def save_hooks_in(self, frame: Hashable) -> None:
        self.kernel_arguments.aimed[0] = self.origin(self.sums[frame])

    def _combiner(self, key: Hashable, table: Any) -> Callable[[int, bool], None]:
        def combine(frame: int, ahead: bool) -> None:
            sample = c_longlong(self.step // self.run.stride - (not ahead))
            self.library.combine(ctypes.byref(self.run), table, len(table), c_longlong(frame), sample)

        return combine

    def _add(self, addends: Any) -> None:
        self.library.add_to_sums(ctypes.byref(addends), c_longlong(self.layout.count), self.run.threads)

    def advance(self, samples: int) -> None:
        steps, per_step = samples * self.run.stride, self.run.passes_per_step
        first, last = self.step * per_step, (self.step + steps) * per_step
        if self.transforms:  # SciPy's FFT runs between the passes
            for number in range(first, last):
                for differentiate, line in self.transforms[number % len(self.transforms)]:
                    with np.errstate(all="ignore"):
                        self.layout.cells(line.out)[...] = differentiate(self.layout.cells(line.input))
                self._run_passes(number, number + 1)
        else:
            self._run_passes(first, last)
        self.step += steps

    def _run_passes(self, first: int, last: int, run: Any = None) -> None:
        run = self.run if run is None else run
        arguments = (ctypes.byref(run), c_longlong(first), c_longlong(last))
        if (last - first) * self.layout.count * len(self.scheme.schedule.fields) < SHORT_CALL:
            self.library.advance(*arguments)
            return
        # A long call goes to another thread, which leaves this one free to see Ctrl-C.
        finished = threading.Event()

        def work() -> None:
            self.library.advance(*arguments)
            finished.set()

        worker = threading.Thread(target=work)
        try:
            worker.start()
            finished.wait()
        finally:
            run.stop = not finished.is_set()
            if worker.ident is not None:
                worker.join()

    def sum_products(self, terms: Sequence[tuple[Hashable, ...]]) -> float:
        return sum_of_products(list(map(self._named, term)) for term in terms)

    def magnitude(self) -> float:
        return sum_of_squares(map(self.field, self.scheme.schedule.updates[0].outputs))
