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
from wavegpu._backends.compiled import Combiner, CompiledSolver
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

# A call of fewer cell updates times fields than this takes a fraction of a second.
SHORT_CALL = 2e8


def layout_of(scheme: Scheme) -> Layout:
    """Return how a scheme's arrays lie in the host's memory."""
    return Layout(
        scheme,
        align=16,
        lanes=processor.vector_bytes() // scheme.dtype.itemsize,
        whole_derivatives=scheme.block.is_spectral,
        transfers_vectors=True,
    )


def pass_count(bound: BoundPass) -> int:
    """Return how many passes the CPU makes of one. Interfaces and links take their own, as they may span two boxes."""
    return 1 + bound.couples + bound.has_links


def run_passes(advance: Callable[..., None], run: Any, first: int, last: int, values: int) -> None:
    """Have a library's time loop run the passes from `first` up to `last`, on a grid with so many values of fields."""
    arguments = (ctypes.byref(run), c_longlong(first), c_longlong(last))
    if (last - first) * values < SHORT_CALL:
        advance(*arguments)
        return

    # A long call goes to another thread, which leaves this one free to see Ctrl-C.
    finished = threading.Event()

    def work() -> None:
        advance(*arguments)
        finished.set()

    worker = threading.Thread(target=work)
    try:
        worker.start()
        finished.wait()
    finally:
        run.stop = not finished.is_set()
        if worker.ident is not None:
            worker.join()


class CpuSolver(CompiledSolver):
    """The `Solver` of the cpu back end. One call into the library runs many steps, on a team of threads."""

    def __init__(self, program: Program, threads: int, beside: "CpuSolver | None") -> None:
        scheme = program.scheme
        layout = layout_of(scheme)
        threads = tiling.useful_threads(math.prod(scheme.shape), scheme.shape[0], threads)
        super().__init__(program, layout, HostStore(scheme.dtype, threads), beside)
        cycle = self.kernel_arguments.cycle
        self.variant = KernelVariant.of(scheme)
        self.tilings = tiling.choices(layout)
        # Runs that agree in all of this have the same best tiling.
        self.case = (processor.identity(), self.variant, scheme.shape, layout.unstretched, scheme.clock.stride, threads)
        self.kept_alive: list[Any] = []  # what the Run points at, of the present program

        scratch_count = tiling.scratch_count(layout, self.tilings[0])
        self.scratch = self.store.zeros(threads * scratch_count)
        self.run = self.types.Run(
            grid=self.kernel_arguments.grid,
            weights=self.kernel_arguments.weights,
            filters=tuple(map(self._filter, scheme.axis_lines)),
            scratch=self.store.address(self.scratch),
            shares=self.store.constant(np.zeros(2 * threads + 1, np.float32)),
            scratch_count=scratch_count,
            passes_per_step=sum(map(pass_count, cycle[0])),
            cycle=len(cycle),
            stride=scheme.clock.stride,
            threads=threads,
        )
        self.fourier_derivatives = []  # for each pass of the cycle
        if scheme.block.is_spectral:
            self.fourier_derivatives = [
                [(Differentiator(line.operator, line.struct.axis), line) for line in bound.lines]
                for step in cycle
                for bound in step
            ]
        self.load(program)

    def _filter(self, line: LineOperator) -> Any:
        """Return the kernels' Filter, which has a recursive operator as first-order recursions."""
        factors = line.derivative._factors
        gain, ratios = factors.recursions()
        return self.types.Filter(tuple(line.taps), gain, factors.overlap(line.dtype), len(ratios), ratios=tuple(ratios))

    def _use_tiling(self, choice: tiling.CpuTiling) -> None:
        """Load the library with a tiling's width of vectors, and give the Run its sizes."""
        specialised = kernels.pays_to_specialise(self.program)
        self.library = kernels.library(self.layout, choice.vector_bytes, specialised=specialised)
        assert self.library.pass_bytes() == ctypes.sizeof(self.types.Pass)
        assert self.library.run_bytes() == ctypes.sizeof(self.types.Run)
        self.run.tiling = choice.struct(self.layout)
        self.run.grid.prefetch = choice.prefetch

    def _tune(self, total_updates: float) -> None:
        scheme = self.scheme
        best = tuning.remembered(self.case, self.tilings)
        updates_per_sample = math.prod(scheme.shape) * scheme.clock.stride
        samples = math.ceil(TRIAL_WORK / len(scheme.schedule.fields) / updates_per_sample)
        if best is None and tuning.is_worthwhile(self.tilings, samples * updates_per_sample, total_updates):
            best = self._fastest_tiling(samples)
        self._use_tiling(best or self.tilings[0])

    def _fastest_tiling(self, samples: int) -> tiling.CpuTiling:
        """Time so many samples with each tiling, on the whole grid and without sources or receivers."""
        regions = self.layout.boxes(whole_grid_regions(self.scheme, samples))
        self.run.regions = regions.ctypes.data
        self.run.passes = self.run.openings = self._pass_table(self.kernel_arguments.cycle)
        self.run.recording_count = 0

        def seconds(choice: tiling.CpuTiling) -> float:
            self._use_tiling(choice)
            start = time.perf_counter()
            self._run_passes(0, samples * self.run.stride * self.run.passes_per_step)
            return time.perf_counter() - start

        return tuning.fastest(self.case, self.tilings, seconds)

    def _use_shot_buffer(self, shot_buffer: ShotBuffer, address: int) -> None:
        self.kept_alive = []
        self.run.regions = address + shot_buffer.regions_at
        self.run.recordings = address + shot_buffer.recordings_at
        self.run.recording_count = len(self.program.recordings)
        self.run.passes = self._pass_table(self.kernel_arguments.cycle, shot_buffer.injections)
        self.run.openings = self._pass_table(self.kernel_arguments.openings, shot_buffer.injections)

    def _address_of_array(self, values: list[Any]) -> int:
        """Return the address of an array of these structs, which lasts until the next program is loaded."""
        array = structs.array_of(values)
        self.kept_alive.append(array)
        return ctypes.addressof(array)

    def _pass_table(self, cycle: list[list[BoundPass]], injections: Any = None) -> int:
        """Return the address of the kernels' Pass for every pass of a cycle."""
        passes = [struct for step in cycle for bound in step for struct in self._pass_structs(bound, injections)]
        return self._address_of_array(passes)

    def _pass_structs(self, bound: BoundPass, injections: Any) -> Iterator[Any]:
        common = {"stage": bound.stage, "walls": bound.walls, "wall_count": bound.wall_count}
        update = self.types.Pass(kernel=self.variant.kernels.index(bound.kernel), **common)
        if injections and bound.injection is not None:
            update.injection = injections[bound.injection]
        if bound.lines and not self.scheme.block.is_spectral:
            update.lines = self._address_of_array([line.struct for line in bound.lines])
            update.line_count = len(bound.lines)
        yield update
        if bound.couples:
            yield self.types.Pass(
                couples=1, interfaces=bound.interfaces, interface_count=bound.interface_count, **common
            )
        if bound.has_links:
            yield self.types.Pass(is_link=1, links=bound.links, link_count=bound.link_count, **common)

    def advance(self, samples: int) -> None:
        steps = samples * self.run.stride
        first = self.step * self.run.passes_per_step
        last = first + steps * self.run.passes_per_step
        if self.fourier_derivatives:  # SciPy's FFT runs between the passes
            for number in range(first, last):
                for differentiate, line in self.fourier_derivatives[number % len(self.fourier_derivatives)]:
                    with np.errstate(all="ignore"):
                        self.layout.cells(line.out)[...] = differentiate(self.layout.cells(line.input))
                self._run_passes(number, number + 1)
        else:
            self._run_passes(first, last)
        self.step += steps

    def _run_passes(self, first: int, last: int, run: Any = None) -> None:
        """Run the passes from `first` up to `last`, numbered from the start, with the solver's Run or another."""
        run = self.run if run is None else run
        run_passes(self.library.advance, run, first, last, self.layout.count * len(self.scheme.schedule.fields))

    def magnitude(self) -> float:
        return sum_of_squares(map(self.field, self.scheme.schedule.updates[0].outputs))

    def save_hooks_in(self, frame: Hashable) -> None:
        self.kernel_arguments.hooks_address[0] = self.origin(self.sums[frame])

    def sum_products(self, terms: Sequence[tuple[Hashable, ...]]) -> float:
        return sum_of_products([self._sum_or_field(key) for key in term] for term in terms)

    def _combiner(self, key: Hashable, table: Any) -> Combiner:
        def combine(frame_address: int, ahead: bool) -> None:
            next_sample = self.step // self.run.stride
            sample = c_longlong(next_sample if ahead else next_sample - 1)
            self.library.combine(ctypes.byref(self.run), table, len(table), c_longlong(frame_address), sample)

        return combine

    def _add_to_sums(self, addends: Any) -> None:
        self.library.add_to_sums(ctypes.byref(addends), c_longlong(self.layout.count), self.run.threads)
