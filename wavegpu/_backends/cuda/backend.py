"""Running a program on the GPU. A step makes no transfer, allocation or synchronisation."""

import math
from collections.abc import Callable, Hashable, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

import numpy as np

from wavegpu._backends import structs
from wavegpu._backends.bandwidth import COPY_BYTES, shortest_time
from wavegpu._backends.compiled import BoundLine, BoundPass, Buffer, CompiledSolver
from wavegpu._backends.cuda import device, launch, lines
from wavegpu._backends.cuda.module import BLOCK, WARP, Module, blocks_for
from wavegpu._backends.layout import Layout
from wavegpu._backends.sources import Variant
from wavegpu._basics.types import Array
from wavegpu._discretisation.program import Program
from wavegpu._discretisation.scheme import Scheme

# A graph holds about this many steps. Small grids are bound by the time to launch a kernel, not to run it.
GRAPH_STEPS = 32


def layout_of(scheme: Scheme) -> Layout:
    return Layout(scheme, align=WARP, lanes=1, whole_derivatives=True)


class CudaBackend:
    name = "cuda"

    def describe(self) -> str:
        return device.describe()

    def memory_bytes(self, scheme: Scheme) -> int:
        return layout_of(scheme).bytes_needed(transform_arrays=12)  # lines with images, spectra and the result

    def free_bytes(self) -> int:
        cp = device.cupy()
        return cp.cuda.runtime.memGetInfo()[0] + cp.get_default_memory_pool().free_bytes()

    def copy_bandwidth(self) -> float:
        cp, size = device.cupy(), min(COPY_BYTES, self.free_bytes() // 4)
        source, target = cp.zeros(size, np.uint8), cp.zeros(size, np.uint8)

        def copy() -> None:
            for _ in range(8):
                target.data.copy_from_device_async(source.data, size)
            cp.cuda.Device().synchronize()

        return 16 * size / shortest_time(copy)

    def batch_size(self, scheme: Scheme) -> int:
        fitting = self.free_bytes() // (2 * self.memory_bytes(scheme))
        wanted = launch.batch_size(scheme.shape, launch.resident_threads(device.cupy().cuda.Device()))
        return 1 if scheme.spectral else max(1, min(wanted, fitting))

    def devices(self) -> list[Any]:
        cuda = device.cupy().cuda
        return [cuda.Device(number) for number in range(cuda.runtime.getDeviceCount())]

    def solver(self, program: Program, threads: int | None, beside: "CudaSolver | None" = None) -> "CudaSolver":
        return CudaSolver(program, beside)

    def mark(self, name: str) -> AbstractContextManager[object]:
        try:
            import nvtx
        except ImportError:
            return nullcontext()
        return nvtx.annotate(name, domain="wavegpu")


class CudaSolver(CompiledSolver):
    def __init__(self, program: Program, beside: "CudaSolver | None") -> None:
        self.cp = device.cupy()
        self.device = self.cp.cuda.Device()
        # The default stream cannot be captured.
        self.stream: Any = beside.stream if beside else self.cp.cuda.Stream(non_blocking=True)
        self.module = Module(Variant.of(program.scheme), self.stream)
        super().__init__(program, layout_of(program.scheme), beside)
        self.module.set_constant("device_weights", self.weights)
        self.clock = self._constant(np.zeros(1, np.int64))
        self.totals = self._to_device(np.zeros(min(blocks_for(self.layout.count, 16 * BLOCK), 1024)))
        # `inject` picks its output by a number, and indexing a kernel's own arguments would spill them.
        self.outputs = [
            [self._constant(np.array([a or 0 for a in p.stage.out], np.uint64)) for p in step] for step in self.cycle
        ]
        self.graph_samples = len(self.cycle) * max(1, GRAPH_STEPS // (len(self.cycle) * self.scheme.clock.stride))
        self.graphs: dict[tuple[int, int], Any] = {}
        cells = (self.scheme.shape, program.shots)
        self.shapes = (launch.Shape.flat(*cells), launch.Shape.best(*cells, launch.resident_threads(self.device)))
        self.periods: list[Buffer] = []
        if self.scheme.axis_lines:
            self.module.set_constant(
                "device_filters", structs.array_of(list(map(lines.filter_of, self.scheme.axis_lines)))
            )
        self.differentiate = [[self._line_launcher(bound.lines) for bound in step] for step in self.cycle]

    def _line_launcher(self, bound: tuple[BoundLine, ...]) -> Callable[[], None]:
        """What computes a stage's line derivatives."""
        if not bound:
            return lambda: None
        if self.scheme.spectral:
            if not self.periods:
                self.periods.append(self._zeros(4 * math.prod(self.scheme.shape)))
            jobs = [(line.struct, line.operator.period, self._constant(line.operator.symbol)) for line in bound]
            return partial(self._transform, jobs)
        tiles = [lines.Tile.of(line.operator, line.struct.axis == self.scheme.ndim - 1) for line in bound]
        for line, tile in zip(bound, tiles, strict=True):
            line.struct.length, line.struct.lane_bits = tile.length, tile.lane_bits
        blocks = (max(lines.blocks_of(line.struct) for line in bound), len(bound), self.program.shots)
        table, shared = self._structs([line.struct for line in bound]), max(tile.shared_bytes for tile in tiles)
        return partial(self.module.launch, "reduce_lines", blocks, (BLOCK,), self.grid, table, shared=shared)

    def _transform(self, jobs: list[tuple[Any, int, int]]) -> None:
        with self.stream:
            for job in jobs:
                lines.by_fft(self.module, self.grid, *job, self.periods[0])

    def _zeros(self, count: int) -> Buffer:
        with self.device, self.stream:
            return self.cp.zeros(count, self.scheme.dtype)

    def _filled(self, count: int, fill: Callable[[Array], None]) -> Buffer:
        array = np.zeros(count, self.scheme.dtype)
        fill(array)
        return self._to_device(array)

    def _to_device(self, array: Array) -> Buffer:
        with self.device, self.stream:
            buffer = self.cp.empty(array.shape, array.dtype)
            buffer.data.copy_from_host_async(array.ctypes.data, array.nbytes, self.stream)
            self.stream.synchronize()  # the host array may be a temporary
        return buffer

    def _to_host(self, buffer: Buffer) -> Array:
        with self.device:
            return buffer.get(stream=self.stream, blocking=True)

    def _address(self, buffer: Buffer) -> int:
        return buffer.data.ptr

    def _touch(self, zeros: Buffer) -> None:
        """Clearing them has done that."""

    def _copy(self, target: Buffer, source: Buffer | None) -> None:
        with self.device:
            if source is None:
                target.data.memset_async(0, target.nbytes, self.stream)
            else:
                target.data.copy_from_device_async(source.data, target.nbytes, self.stream)

    def restore(self, number: int | None) -> None:
        reached = self.step
        super().restore(number)
        with self.device:
            self.module.launch("tick", (1,), (1,), self.clock, self.step - reached)

    def correlate(self, frame: Hashable) -> None:
        with self.device:
            self.module.launch("choose_frame", (1,), (1,), self._address(self.frame), self._origin(self.sums[frame]))

    def _apply(self, bound: BoundPass, active: Any = None) -> None:
        if bound.seam_count:
            blocks = (blocks_for(math.prod(self.scheme.shape[1:])), bound.seam_count, self.program.shots)
            self.module.launch("join_seams", blocks, (BLOCK,), self.grid, bound.seams)
            return
        shape = self.shapes[self.variant.streams(bound.kernel)]
        arguments = (self.grid, bound.stage, active or structs.Active(), *shape.depth)
        with self.device:
            self.module.launch(f"{shape.kernel}<{bound.kernel}>", shape.blocks, shape.threads, *arguments)

    def advance(self, samples: int) -> None:
        with self.device:
            while samples:
                count = min(samples, self.graph_samples)
                key = (self.step % len(self.cycle), count)
                if key in self.graphs:
                    self._graph(key).launch(self.stream)
                else:
                    self._enqueue(count)
                    if not self.scheme.spectral:  # cuFFT allocates as it goes
                        self.graphs[key] = None  # captured if it is asked for again
                self.step += count * self.scheme.clock.stride
                samples -= count

    def _graph(self, key: tuple[int, int]) -> Any:
        """For (step of the cycle, samples)."""
        if self.graphs[key] is None:
            self.stream.begin_capture()
            try:
                self._enqueue(key[1])
            finally:
                self.graphs[key] = self.stream.end_capture()
        return self.graphs[key]

    def _enqueue(self, samples: int) -> None:
        start, stride = self.module.launch, self.scheme.clock.stride
        for ahead in range(samples * stride):
            phase = (self.step + ahead) % len(self.cycle)
            passes = (self.cycle if ahead % stride else self.openings)[phase]
            for bound, outputs, differentiate in zip(
                passes, self.outputs[phase], self.differentiate[phase], strict=True
            ):
                differentiate()
                self._apply(bound, structs.Active(self.regions, self.clock, ahead, stride))
                start(
                    "inject",
                    (blocks_for(bound.injection.count),),
                    (BLOCK,),
                    bound.injection,
                    outputs,
                    self.clock,
                    ahead,
                )
                self._mirror(bound)
            if (ahead + 1) % stride == 0:
                self._record(phase, ahead + 1)
        start("tick", (1,), (1,), self.clock, samples * stride)

    def _mirror(self, bound: BoundPass) -> None:
        shape = self.scheme.shape
        blocks = (blocks_for(math.prod(shape) // min(shape)), bound.wall_count, self.program.shots)
        self.module.launch("mirror", blocks, (BLOCK,), self.grid, bound.walls, self.scheme.reach)

    def _record(self, phase: int, ahead: int) -> None:
        for recording in self.recordings[phase] if self.recordings else ():
            arguments = (self.grid, recording, self.clock, ahead, self.scheme.clock.stride)
            self.module.launch("record", (blocks_for(recording.count * WARP),), (BLOCK,), *arguments)

    def settle(self) -> None:
        with self.device:
            self._mirror(self.cycle[0][-1])
            self._record(0, 0)

    def sum_products(self, terms: Sequence[tuple[Hashable, ...]]) -> float:
        return self._total([[self._named(key).data.ptr for key in term] for term in terms])

    def magnitude(self) -> float:
        fields = (self._current(name).data.ptr for name in self.scheme.schedule.updates[0].outputs)
        return self._total([[0, field, field] for field in fields])

    def _total(self, terms: list[list[int]]) -> float:
        self._copy(self.totals, None)
        with self.device:
            for addresses in terms:
                arguments = (*addresses, self.layout.count, self.totals.data.ptr)
                self.module.launch("add_products", self.totals.shape, (BLOCK,), *arguments)
        return float(self._to_host(self.totals).sum())

    def close(self) -> None:
        with self.device:
            self.stream.synchronize()  # kernels in flight still use the arrays and the weights
            for held in (self.graphs, self.periods, self.differentiate):
                held.clear()
            super().close()
            self.totals = None
            self.module.release()
            # The pool keeps blocks per stream, and no later run will have this one.
            self.cp.get_default_memory_pool().free_all_blocks(self.stream)
