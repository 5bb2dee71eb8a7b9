"""Running a program through kernels/cpu/solver.cpp."""

import ctypes
import math
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from ctypes import c_longlong
from functools import partial
from typing import Any

import numpy as np

from wavegpu._backends import structs
from wavegpu._backends.binding import BoundPass
from wavegpu._backends.compiled import CompiledSolver
from wavegpu._backends.cpu import build, tiling
from wavegpu._backends.cpu.store import HostStore
from wavegpu._backends.layout import Layout
from wavegpu._backends.numpy_derivatives import Differentiator
from wavegpu._backends.numpy_solver import sum_of_products, sum_of_squares
from wavegpu._backends.parcel import Parcel
from wavegpu._backends.sources import Variant
from wavegpu._discretisation.lines import LineOperator
from wavegpu._discretisation.program import Program
from wavegpu._discretisation.scheme import Scheme

# A grid of more cells than this, by dimension, gets kernels built for its own strides. They take a few seconds to
# build, once, and save the address arithmetic that is otherwise up to a third of the instructions.
OWN_BUILD_CELLS = {2: 500_000, 3: 2_000_000}


def layout_of(scheme: Scheme) -> Layout:
    return Layout(scheme, align=16, lanes=64 // scheme.dtype.itemsize, whole_derivatives=scheme.spectral)


class CpuSolver(CompiledSolver):
    def __init__(self, program: Program, threads: int, beside: "CpuSolver | None") -> None:
        scheme, layout = program.scheme, layout_of(program.scheme)
        large = math.prod(scheme.shape) > OWN_BUILD_CELLS[scheme.ndim]
        strides = dict(zip(("STRIDE_Z", "STRIDE_Y"), layout.strides, strict=False)) if large else {}
        self.variant = Variant.of(scheme, wide=True)
        self.library = build.library(build.compiler(), self.variant.source("cpu/solver.cpp", **strides))
        threads, tiles = tiling.useful_threads(layout, threads), tiling.choose(layout)
        super().__init__(program, layout, HostStore(scheme.dtype, threads), beside)
        binding, types = self.binding, self.types
        assert (self.library.pass_bytes(), self.library.run_bytes()) == tuple(
            map(ctypes.sizeof, (types.Pass, types.Run))
        )

        scratch_count = tiling.scratch_count(layout, tiles)
        self.scratch = self.store.zeros(threads * scratch_count)
        self.run = types.Run(
            grid=binding.grid,
            weights=binding.weights,
            filters=tuple(map(self._filter, scheme.axis_lines)),
            tiling=tiles,
            scratch=self.store.address(self.scratch),
            shares=self.store.constant(np.zeros(threads + 1, np.float32)),
            scratch_count=scratch_count,
            passes_per_step=sum(1 + bool(bound.seam_count) for bound in binding.cycle[0]),
            cycle=len(binding.cycle),
            stride=scheme.clock.stride,
            threads=threads,
        )
        self.transforms = [
            [(Differentiator(line.operator, line.struct.axis), line) for line in bound.lines]
            for step in (binding.cycle if scheme.spectral else ())
            for bound in step
        ]
        self.load(program)

    def _filter(self, line: LineOperator) -> Any:
        factors = line.derivative._factors
        gain, ratios = factors.recursions()
        return self.types.Filter(tuple(line.taps), gain, factors.overlap(line.dtype), len(ratios), ratios=tuple(ratios))

    def _tune(self, work: float) -> None:
        pass

    def _loaded(self, parcel: Parcel, address: int) -> None:
        self.held: list[Any] = []  # the structs of this program
        self.run.regions, self.run.recordings = address + parcel.regions_at, address + parcel.recordings_at
        self.run.recording_count = len(self.program.recordings)
        self.run.passes, self.run.openings = (
            self._held([own for step in cycle for bound in step for own in self._passes(bound, parcel.injections)])
            for cycle in (self.binding.cycle, self._openings())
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
        if bound.lines and not self.scheme.spectral:
            own.lines, own.line_count = self._held([line.struct for line in bound.lines]), len(bound.lines)
        yield own
        if bound.seam_count:
            yield self.types.Pass(seams=bound.seams, seam_count=bound.seam_count, **common)

    def correlate(self, frame: Hashable) -> None:
        self.frame[0] = self.origin(self.sums[frame])

    def _prepared(self, bound: BoundPass) -> Callable[[], None]:
        return partial(self.library.apply, *self._over_the_grid(bound))

    def _add(self, addends: Any) -> None:
        self.library.add_to_sums(ctypes.byref(addends), c_longlong(self.layout.count), self.run.threads)

    def settle(self) -> None:
        self.library.settle(*self._over_the_grid(self.binding.cycle[0][-1]), c_longlong(self.step))

    def _over_the_grid(self, bound: BoundPass) -> list[Any]:
        box = structs.Box(tuple((0, n) for n in self.layout.extent))
        return list(map(ctypes.byref, (self.run, next(self._passes(bound)), box)))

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
