"""Running a program through kernels/cpu/solver.cpp."""

import ctypes
import itertools
import math
import mmap
import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from ctypes import c_longlong
from typing import Any

import numpy as np

from wavegpu._backends import structs
from wavegpu._backends.bandwidth import host_bandwidth
from wavegpu._backends.compiled import BoundPass, CompiledSolver
from wavegpu._backends.cpu import build, processor, tiling
from wavegpu._backends.layout import Layout
from wavegpu._backends.numpy_derivatives import Differentiator
from wavegpu._backends.numpy_solver import sum_of_products, sum_of_squares
from wavegpu._backends.sources import Variant
from wavegpu._basics.types import Array
from wavegpu._discretisation.lines import LineOperator
from wavegpu._discretisation.program import Program
from wavegpu._discretisation.scheme import Scheme

HUGE_PAGE = 2 << 20

# A grid of more cells than this, by dimension, gets kernels built for its own strides. They take a few seconds to
# build, once, and save the address arithmetic that is otherwise up to a third of the instructions.
OWN_BUILD_CELLS = {2: 500_000, 3: 2_000_000}


def layout_of(scheme: Scheme) -> Layout:
    return Layout(scheme, align=16, lanes=64 // scheme.dtype.itemsize, whole_derivatives=scheme.spectral)


class CpuBackend:
    name = "cpu"

    def describe(self) -> str:
        return f"{processor.name()}, {processor.default_threads()} threads, built by {build.compiler().command[0]}"

    def memory_bytes(self, scheme: Scheme) -> int:
        return layout_of(scheme).bytes_needed(transform_arrays=1)  # a few lines at a time, into the result

    def free_bytes(self) -> None:
        return None

    def copy_bandwidth(self) -> float:
        return host_bandwidth(processor.default_threads())

    def batch_size(self, scheme: Scheme) -> int:
        return 1

    def devices(self) -> tuple[()]:
        return ()

    def solver(self, program: Program, threads: int | None, beside: "CpuSolver | None" = None) -> "CpuSolver":
        return CpuSolver(program, threads or processor.default_threads(), beside)

    def mark(self, name: str) -> AbstractContextManager[object]:
        return nullcontext()


class CpuSolver(CompiledSolver):
    def __init__(self, program: Program, threads: int, beside: "CpuSolver | None") -> None:
        scheme, layout = program.scheme, layout_of(program.scheme)
        large = math.prod(scheme.shape) > OWN_BUILD_CELLS[scheme.ndim]
        strides = dict(zip(("STRIDE_Z", "STRIDE_Y"), layout.strides, strict=False)) if large else {}
        self.library = build.library(build.compiler(), Variant.of(scheme).source("cpu/solver.cpp", **strides))
        self.Pass, self.Run = structs.structs_for(scheme.dtype).Pass, structs.structs_for(scheme.dtype).Run
        assert (self.library.pass_bytes(), self.library.run_bytes()) == tuple(map(ctypes.sizeof, (self.Pass, self.Run)))
        self.allocations = itertools.count()
        super().__init__(program, layout, beside)

        threads, tiles = tiling.useful_threads(self.layout, threads), tiling.choose(self.layout)
        scratch_count = tiling.scratch_count(self.layout, tiles)
        self.scratch = self._zeros(threads * scratch_count)
        self.run = self.Run(
            grid=self.grid,
            weights=self.weights,
            filters=tuple(map(self._filter, scheme.axis_lines)),
            tiling=tiles,
            regions=self.regions,
            passes=self._structs([self._pass(bound) for step in self.cycle for bound in step]),
            openings=self._structs([self._pass(bound) for step in self.openings for bound in step]),
            recordings=self._structs([recording for step in self.recordings for recording in step]),
            scratch=self._address(self.scratch),
            shares=self._constant(np.zeros(threads + 1, np.float32)),
            scratch_count=scratch_count,
            passes_per_step=len(self.cycle[0]),
            cycle=len(self.cycle),
            recording_count=len(program.recordings),
            stride=scheme.clock.stride,
            threads=threads,
        )
        self.transforms = [
            [(Differentiator(line.operator, line.struct.axis), line) for line in bound.lines]
            for step in (self.cycle if scheme.spectral else ())
            for bound in step
        ]

    def _filter(self, line: LineOperator) -> Any:
        factors = line.derivative._factors
        gain, ratios = factors.recursions()
        return self.types.Filter(tuple(line.taps), gain, factors.overlap(line.dtype), len(ratios), ratios=tuple(ratios))

    def _pass(self, bound: BoundPass) -> Any:
        lines = [] if self.scheme.spectral else [line.struct for line in bound.lines]
        kernel = self.variant.kernels.index(bound.kernel)
        pointers, counts = (
            (bound.walls, self._structs(lines), bound.seams),
            (bound.wall_count, len(lines), bound.seam_count),
        )
        return self.Pass(bound.stage, bound.injection, *pointers, *counts, kernel)

    def _zeros(self, count: int) -> Array:
        """On huge pages, with each array shifted so that the same cell of two falls into different cache sets."""
        size, shift = count * self.scheme.dtype.itemsize, next(self.allocations) % 16 * 64 * 327
        if size < HUGE_PAGE // 8 or not hasattr(mmap, "MADV_HUGEPAGE"):
            raw = np.zeros(size + 64, np.uint8)
            return raw[-raw.ctypes.data % 64 :][:size].view(self.scheme.dtype)
        pages = mmap.mmap(-1, size + shift + 2 * HUGE_PAGE, flags=mmap.MAP_PRIVATE)
        with suppress(OSError):
            pages.madvise(mmap.MADV_HUGEPAGE)
        raw = np.frombuffer(pages, np.uint8)
        return raw[-raw.ctypes.data % HUGE_PAGE + shift :][:size].view(self.scheme.dtype)

    def _filled(self, count: int, fill: Callable[[Array], None]) -> Array:
        array = self._zeros(count)
        fill(array)
        return array

    def _to_device(self, array: Array) -> Array:
        return array

    def _to_host(self, buffer: Array) -> Array:
        return buffer

    def _address(self, buffer: Array) -> int:
        return buffer.ctypes.data

    def _touch(self, zeros: Array) -> None:
        """Within a pass, all threads would wait for the one that meets a new huge page."""
        if zeros.nbytes > 8 * HUGE_PAGE:
            with ThreadPoolExecutor(self.run.threads) as pool:
                list(pool.map(lambda part: part[::512].fill(0), np.array_split(zeros, self.run.threads)))

    def _copy(self, target: Array, source: Array | None) -> None:
        target[:] = 0 if source is None else source

    def correlate(self, frame: Hashable) -> None:
        self.frame[0] = self._origin(self.sums[frame])

    def _apply(self, bound: BoundPass) -> None:
        self.library.apply(*self._over_the_grid(bound))

    def settle(self) -> None:
        self.library.settle(*self._over_the_grid(self.cycle[0][-1]), c_longlong(self.step))

    def _over_the_grid(self, bound: BoundPass) -> list[Any]:
        box = structs.Box(tuple((0, n) for n in self.layout.extent))
        return list(map(ctypes.byref, (self.run, self._pass(bound), box)))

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

    def _run_passes(self, first: int, last: int) -> None:
        arguments = (ctypes.byref(self.run), c_longlong(first), c_longlong(last))
        if (last - first) * self.layout.count < 2e7:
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
            self.run.stop = not finished.is_set()
            if worker.ident is not None:
                worker.join()

    def sum_products(self, terms: Sequence[tuple[Hashable, ...]]) -> float:
        return sum_of_products(list(map(self._named, term)) for term in terms)

    def magnitude(self) -> float:
        return sum_of_squares(map(self.field, self.scheme.schedule.updates[0].outputs))
