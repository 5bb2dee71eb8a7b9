"""Running a program on the GPU. A step makes no transfer, allocation or synchronisation."""

import ctypes
import math
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from wavegpu._backends import structs, tuning
from wavegpu._backends.compiled import CompiledSolver
from wavegpu._backends.cuda import device, lines, tiles
from wavegpu._backends.cuda.graphs import Graphs, captured
from wavegpu._backends.cuda.module import BLOCK, WARP, Module, blocks_for
from wavegpu._backends.cuda.store import POOL_UNIT, DeviceStore
from wavegpu._backends.cuda.variant import CudaVariant
from wavegpu._backends.halos import Halos
from wavegpu._backends.kernel_arguments import BoundPass, KernelArguments
from wavegpu._backends.layout import Layout
from wavegpu._backends.shot_buffer import ShotBuffer
from wavegpu._backends.store import Tally
from wavegpu._basics.cached_method import cached_method
from wavegpu._scheme.program import Program
from wavegpu._scheme.scheme import Scheme

# A graph holds about this many steps. Small grids are bound by the time to launch a kernel, not to run it.
GRAPH_STEPS = 32

# A trial of one shape makes about this many cell updates, which takes a few milliseconds.
TRIAL_UPDATES = 2e8

MOST_TOTALS = 1024


def layout_of(scheme: Scheme) -> Layout:
    return Layout(scheme, align=WARP, lanes=1, whole_derivatives=True)


def _shapes(scheme: Scheme, shots: int) -> list[tiles.TileShape]:
    variant = CudaVariant.of(scheme)
    return tiles.shapes(scheme.shape, shots, device.resident_threads(), variant.streams(variant.halves[0]))


def _table_bytes(layout: Layout, shapes: list[tiles.TileShape]) -> int:
    return max(tiles.tiles_of(layout, shape, 1).table_bytes for shape in shapes)


def bytes_needed(scheme: Scheme) -> int:
    """Without what depends on the shot, but for its share of the tiles."""
    layout, tally = layout_of(scheme), Tally(scheme.dtype, POOL_UNIT)
    cycle, table = KernelArguments(layout, tally, 1).cycle, _table_bytes(layout, _shapes(scheme, 1))
    for both in Halos(scheme, scheme.halo_plan.written, tally.zeros).strips if not scheme.subdomain.is_whole else ():
        for strips in both:
            tally.add(len(strips) * ctypes.sizeof(structs.Strip))
    passes = [bound for step in cycle for bound in step]
    for size in (8, 8, 8 * _totals(layout), table, table * len(cycle[0]) // 5, 48 * len(passes)):
        tally.add(size)
    for bound in passes:
        for size in [line.operator.symbol.nbytes for line in bound.lines if scheme.block.is_spectral] or [
            128 * len(bound.lines)
        ]:
            tally.add(size)
    for count in lines.fourier_counts(cycle) if scheme.block.is_spectral else ():
        tally.zeros(count)
    return tally.bytes


def _totals(layout: Layout) -> int:
    return min(blocks_for(layout.count, 16 * BLOCK), MOST_TOTALS)


class CudaSolver(CompiledSolver):
    store: DeviceStore

    def __init__(self, program: Program, beside: "CudaSolver | None") -> None:
        scheme, layout = program.scheme, layout_of(program.scheme)
        store = DeviceStore(scheme.dtype, beside.store if beside else None)
        self.device, self.stream = store.device, store.stream
        self.shapes = _shapes(scheme, program.shots)
        self.variant = CudaVariant.of(scheme, wide=program.shots * layout.count >= 1 << 31)
        self.module = Module(self.variant, self.stream, self.shapes[0].kernel == "stream")
        super().__init__(program, layout, store, beside)
        cycle = self.kernel_arguments.cycle
        self.module.set_constant("device_weights", self.kernel_arguments.weights)
        self.clock = store.constant(np.zeros(1, np.int64))
        self.cursor = store.constant(np.zeros(1, np.int64))  # in a sweep: the address of the first frame of a graph
        self.first_frame: int | None = None  # what the cursor holds while a sweep's launches are enqueued
        self.totals = store.uploaded(np.zeros(_totals(layout)))
        # An injection picks its output by a number, and indexing a kernel's own arguments would spill them.
        self.outputs = store.constant(
            np.array([[[a or 0 for a in p.stage.out] for p in step] for step in cycle], np.uint64)
        )
        self.lines = lines.LineDerivatives(self.module, self.kernel_arguments, program.shots)
        self.differentiate = [[self.lines.prepared(bound.lines) for bound in step] for step in cycle]
        self.graph_samples = len(cycle) * max(1, GRAPH_STEPS // (len(cycle) * scheme.clock.stride))
        self.step_graphs, self.sweep_graphs = Graphs(self.stream), Graphs(self.stream)
        self.places: list[int] = []  # the addresses of the sums that the sweeps' graphs work on
        self.tables: dict[Hashable, tuple[bytes, Any]] = {}  # of products, and on the device
        self.arguments: object = None  # those of the graphs' kernels that a program decides

        self.table = store.zeros(_table_bytes(layout, self.shapes) // scheme.dtype.itemsize + 1)
        self.case = (device.describe(), self.variant, scheme.shape, program.shots, layout.quiet, layout.unstretched)
        self.tuned = tuning.remembered(self.case, self.shapes)
        self._cut(self.tuned or self.shapes[0])
        self.load(program)

    def _cut(self, shape: tiles.TileShape) -> None:
        self.tiles = tiles.tiles_of(self.layout, shape, self.shots)
        self.store.write(self.table, self.tiles.table())
        self.owners = self.tiles.owners
        self._drop_graphs()

    def _drop_graphs(self) -> None:
        self.step_graphs.clear()
        self.sweep_graphs.clear()

    def _tune(self, work: float) -> None:
        cells = self.shots * math.prod(self.scheme.shape)
        steps = min(100, math.ceil(TRIAL_UPDATES / cells))
        if self.tuned or not tuning.is_worthwhile(self.shapes, max((1 + steps) * cells, TRIAL_UPDATES), work):
            return

        def seconds(shape: tiles.TileShape) -> float:
            self._cut(shape)
            step = [self._prepared(bound) for bound in self.kernel_arguments.cycle[0]]
            graph = captured(self.stream, lambda: [launch() for launch in step * steps])
            for launch in step:
                launch()
            self.stream.synchronize()
            start = time.perf_counter()
            for launch in [partial(graph.launch, self.stream)] if graph else step * steps:
                launch()
            self.stream.synchronize()
            return time.perf_counter() - start

        self.tuned = tuning.fastest(self.case, self.shapes, seconds)
        self._cut(self.tuned)

    def _loaded(self, shot_buffer: ShotBuffer, address: int) -> None:
        size = ctypes.sizeof(structs.Injection)
        self.injections = {
            number: {"injection": address + shot_buffer.injections_at + number * size, "owned": address + at}
            for number, at in shot_buffer.owned_at.items()
        }
        self.regions, self.recordings = address + shot_buffer.regions_at, address + shot_buffer.recordings_at
        arguments = (self.injections, self.regions, len(self.program.recordings))
        if arguments != self.arguments:
            self._drop_graphs()
        self.arguments = arguments

    def _go_to(self, step: int) -> None:
        with self.device:
            self.module.launch("tick", (1,), (1,), self.clock, step - self.step)
        self.step = step

    def _located(self, frame: int) -> tuple[int, int]:
        """Return the cursor and the offset by which kernels find a frame. Outside a sweep there is no cursor."""
        return (0, frame) if self.first_frame is None else (self.cursor, frame - self.first_frame)

    def save_hooks_in(self, frame: Hashable) -> None:
        with self.device:
            self.module.launch(
                "aim", (1,), (1,), self.kernel_arguments.aimed.data.ptr, *self._located(self.origin(self.sums[frame]))
            )

    def _combiner(self, key: Hashable, table: Any) -> Callable[[int, bool], None]:
        # As a rule the last shot had the same table. If not, its sums have moved, and no sweep's graph is kept.
        content, (before, buffer) = structs.as_bytes(table), self.tables.get(key, (b"", None))
        if len(before) != len(content):
            buffer = self.store.uploaded(content)
        elif before != bytes(table):
            self.store.write(buffer, content)
        self.tables[key] = (bytes(table), buffer)
        address, stride = buffer.data.ptr, self.scheme.clock.stride

        def combine(frame: int, ahead: bool) -> None:
            duties = structs.TileWork(self.table.data.ptr, self.regions, self.clock, ahead=ahead - 1, stride=stride)
            arguments = (self.kernel_arguments.grid, duties, address, len(table), *self._located(frame))
            with self.device:
                self.module.launch("combine", (self.tiles.count,), self.tiles.shape.threads, *arguments)

        return combine

    def _prepared(self, bound: BoundPass, some: range | None = None, **duties: int) -> Callable[[], None]:
        """Return what launches a pass for some of the tiles, or for all."""
        shape, some = self.tiles.shape, range(self.tiles.count) if some is None else some
        hooks = bound.stage.hooks
        name = self.variant.instance(shape.kernel, bound.kernel, opening=bool(hooks.saved or hooks.injected))
        duties |= {own: getattr(bound, own) for own in ("interfaces", "interface_count", "walls", "wall_count")}
        duties |= {"tiles": self.table.data.ptr + tiles.TILE_BYTES * some.start, "clock": self.clock}
        if "owned" in duties:
            duties["owned"] += ctypes.sizeof(ctypes.c_int) * some.start
        arguments = (self.kernel_arguments.grid, bound.stage, structs.TileWork(**duties))
        return self.module.prepared(name, (len(some), self.shots), shape.threads, *arguments)

    def _launch(self, bound: BoundPass, duties: dict[str, int], some: range | None) -> None:
        self._prepared(bound, some, **duties)()

    def _add(self, addends: Any) -> None:
        with self.device:
            self.module.launch("add_to_sums", (blocks_for(self.layout.count),), (BLOCK,), addends, self.layout.count)

    def advance(self, samples: int) -> None:
        while samples:
            count = min(samples, self.graph_samples)
            self._replayed(self.step_graphs, count, count, partial(self._enqueue, count))
            samples -= count

    def sweep(self, name: Hashable, slots: range, work: Callable[[range], None]) -> None:
        """Frames lie evenly spaced, and kernels find them from the cursor. So one graph serves any run of slots."""
        if self.places != (places := [buffer.data.ptr for buffer in self.sums.values()]):
            self.places = places
            self.sweep_graphs.clear()
        for some in (slots[start : start + self.graph_samples] for start in range(0, len(slots), self.graph_samples)):
            self.first_frame = self.origin(self.sums[some[0]])
            try:
                with self.device:
                    self.module.launch("aim", (1,), (1,), self.cursor, 0, self.first_frame)
                self._replayed(self.sweep_graphs, (name, len(some), some.step), len(some), partial(work, some))
            finally:
                self.first_frame = None

    def _replayed(self, graphs: Graphs, name: Hashable, samples: int, work: Callable[[], None]) -> None:
        """Do work that advances so many samples, from a graph if it can be. The Fourier operator cannot."""
        first_step = self.step

        def enqueue() -> None:
            self.step = first_step  # a capture that was spoilt may have moved it on
            work()

        with self.device:
            if self.sweep_graphs.capturing or self.scheme.block.is_spectral:
                enqueue()
            else:
                graphs.run((first_step % len(self.kernel_arguments.cycle), name), enqueue)
        self.step = first_step + samples * self.scheme.clock.stride

    def _enqueue(self, samples: int) -> None:
        for _, launch in self._launches(samples):
            launch(None)

    def _launches(self, samples: int) -> Iterator[tuple[int, Callable[[range | None], None]]]:
        """It leaves each update to the caller, as its number in the cycle and what launches some of its tiles."""
        stride, cycle = self.scheme.clock.stride, self.kernel_arguments.cycle
        for ahead in range(samples * stride):
            phase = (self.step + ahead) % len(cycle)
            for number, bound in enumerate((cycle if ahead % stride else self.kernel_arguments.openings)[phase]):
                self.differentiate[phase][number]()
                place = phase * len(cycle[0]) + number
                duties = {"regions": self.regions, "ahead": ahead, "stride": stride}
                duties["outputs"] = self.outputs + place * ctypes.sizeof(bound.stage.out)
                duties |= {} if bound.injection is None else self.injections.get(bound.injection, {})
                yield place, partial(self._launch, bound, duties)
            if (ahead + 1) % stride == 0:
                self._record(phase, ahead + 1)
        self.module.launch("tick", (1,), (1,), self.clock, samples * stride)

    def _record(self, phase: int, ahead: int) -> None:
        recordings = self.program.recordings
        blocks = (
            min(blocks_for(max(own.count for own in recordings) * WARP), 1 << 14) if recordings else 0,
            len(recordings),
        )
        first = self.recordings + phase * len(recordings) * ctypes.sizeof(structs.Recording)
        self.module.launch(
            "record", blocks, (BLOCK,), self.kernel_arguments.grid, first, self.clock, ahead, self.scheme.clock.stride
        )

    def sum_products(self, terms: Sequence[tuple[Hashable, ...]]) -> float:
        return self._total([[self._named(key).data.ptr for key in term] for term in terms])

    def magnitude(self) -> float:
        fields = (self._current(name).data.ptr for name in self.scheme.schedule.updates[0].outputs)
        return self._total([[0, field, field] for field in fields])

    def _total(self, terms: list[list[int]]) -> float:
        self.store.copy(self.totals, None)
        with self.device:
            for addresses in terms:
                self._product(*addresses)()
        return float(self.store.to_host(self.totals).sum())

    @cached_method(64)
    def _product(self, *addresses: int) -> Callable[[], None]:
        arguments = (*addresses, self.layout.count, self.totals.data.ptr)
        return self.module.prepared("add_products", self.totals.shape, (BLOCK,), *arguments)

    def close(self, more: bool = False) -> None:
        store = self.store
        with self.device:
            self.stream.synchronize()  # kernels in flight still use the arrays and the weights
            self.lines.close()
            self.module.release()
            super().close()
        store.release(more)
