"""Running a program on the GPU. A step makes no transfer, allocation or synchronisation."""

import ctypes
import math
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from wavegpu._backends import structs, tuning
from wavegpu._backends.compiled import Combiner, CompiledSolver
from wavegpu._backends.cuda import device, lines, tiles
from wavegpu._backends.cuda.graphs import captured
from wavegpu._backends.cuda.module import BLOCK, WARP, Module, blocks_for
from wavegpu._backends.cuda.replays import Replays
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

# A trial of one shape makes about this many cell updates, which takes a few milliseconds.
TRIAL_UPDATES = 2e8
MOST_TRIAL_STEPS = 100

MOST_TOTALS = 1024  # the blocks of a sum over the grid, each of which leaves a partial total
MOST_RECORDING_BLOCKS = 1 << 14

LINK_THREADS = 128  # in a block that links the columns of a tile

# Launches one pass for a range of the tiles, or with None for all.
PassLauncher = Callable[[range | None], None]


def layout_of(scheme: Scheme) -> Layout:
    """Return how a scheme's arrays lie in a GPU's memory."""
    return Layout(scheme, align=WARP, lanes=CudaVariant.of(scheme).lanes, whole_derivatives=True)


def _tile_shapes(layout: Layout, shots: int) -> list[tiles.TileShape]:
    return tiles.shapes(layout, shots, device.resident_threads())


def _table_bytes(layout: Layout, shapes: list[tiles.TileShape]) -> int:
    """Return the size of the largest table of tiles that these shapes need. The shallowest have the most tiles."""
    least_depth = {shape.threads: shape for shape in sorted(shapes, key=lambda shape: -shape.depth)}
    return max(tiles.tiles_of(layout, shape, 1).table_bytes for shape in least_depth.values())


def _total_count(layout: Layout) -> int:
    return min(blocks_for(layout.count, 16 * BLOCK), MOST_TOTALS)


def bytes_needed(scheme: Scheme) -> int:
    """Return what a solver takes from CuPy's pool. Of the shot buffer it counts only what grows with the tiles."""
    layout = layout_of(scheme)
    tally = Tally(scheme.dtype, POOL_UNIT)
    cycle = KernelArguments(layout, tally, 1).cycle
    passes = [bound for step in cycle for bound in step]
    if not scheme.subdomain.is_whole:
        for strips in Halos(scheme, scheme.halo_plan.written, tally.zeros).strips:
            tally.add(len(strips.outgoing) * ctypes.sizeof(structs.Strip))
            tally.add(len(strips.incoming) * ctypes.sizeof(structs.Strip))

    table_bytes = _table_bytes(layout, _tile_shapes(layout, 1))
    tally.add(8)  # the clock
    tally.add(8)  # the cursor
    tally.add(8 * _total_count(layout))
    tally.add(table_bytes)
    tally.add(table_bytes * len(cycle[0]) // 5)  # in the shot buffer, where each tile's sources begin in each pass
    tally.add(48 * len(passes))  # the addresses of each pass's outputs

    crossing = sum(map(len, scheme.halo_plan.crossing)) if scheme.inflows else 0
    tally.add(crossing * len(scheme.inflows) * (scheme.ndim - 1) * ctypes.sizeof(structs.Transfer))
    for bound in passes:
        if scheme.block.is_spectral:
            for line in bound.lines:
                tally.add(line.operator.symbol.nbytes)
        else:
            tally.add(128 * len(bound.lines))  # at most, for their structs
    if scheme.block.is_spectral:
        for count in lines.fourier_counts(cycle):
            tally.zeros(count)
    return tally.bytes


class CudaSolver(CompiledSolver):
    """The `Solver` of the cuda back end, on the GPU that is current when it is made.

    The kernels read the step from a clock in the GPU's memory, and the saved wavefield from a cursor there. Their
    arguments thus repeat, so that the same graphs can be replayed throughout a run, and for the next shot.
    """

    store: DeviceStore

    def __init__(self, program: Program, beside: "CudaSolver | None", above: "CudaSolver | None" = None) -> None:
        scheme = program.scheme
        layout = layout_of(scheme)
        store = DeviceStore(scheme.dtype, next((other.store for other in (beside, above) if other), None))
        self.device = store.device
        self.stream = store.stream
        self.shapes = _tile_shapes(layout, program.shots)
        self.variant = CudaVariant.of(scheme, wide=program.shots * layout.count >= 1 << 31)
        self.module = Module(self.variant, self.stream)
        super().__init__(program, layout, store, beside)
        cycle = self.kernel_arguments.cycle
        self.module.set_constant("device_weights", self.kernel_arguments.weights)

        self.clock = store.constant(np.zeros(1, np.int64))
        self.cursor = store.constant(np.zeros(1, np.int64))  # in a sweep: the address of a graph's first wavefield
        self.cursor_value: int | None = None  # what the cursor holds, while a sweep's launches are enqueued
        self.totals = store.uploaded(np.zeros(_total_count(layout)))
        # An injection picks its output by a number, and indexing a kernel's arguments would spill them from registers.
        outputs = [[address or 0 for address in bound.stage.out] for step in cycle for bound in step]
        self.outputs = store.constant(np.array(outputs, np.uint64))
        self.lines = lines.LineDerivatives(self.module, self.kernel_arguments, program.shots)
        self.differentiate = [[self.lines.prepared(bound.lines) for bound in step] for step in cycle]

        self.replays = Replays(self.stream, scheme)
        self.launch_version = 0  # rises whenever the arguments of the kernels in a graph have changed
        self.shot_arguments: object = None  # those arguments of the graphs' kernels that a program decides
        self.product_tables: dict[Hashable, tuple[bytes, Any]] = {}  # each as bytes, and as a buffer

        self.tile_table = store.zeros(_table_bytes(layout, self.shapes) // scheme.dtype.itemsize + 1)
        # Runs that agree in all of this have the same best shape of tile.
        self.case = (device.describe(), self.variant, scheme.shape, program.shots, layout.quiet, layout.unstretched)
        self.tuned = tuning.remembered(self.case, self.shapes)
        self._cut(self.tuned or self.shapes[0])
        self.load(program)

    def close(self, more: bool = False) -> None:
        store = self.store
        with self.device:
            self.stream.synchronize()  # kernels in flight still use the arrays and the weights
            self.lines.close()
            self.module.release()
            super().close()
        store.release(more)

    # Tiles, and loading a program.

    def _cut(self, shape: tiles.TileShape) -> None:
        """Cut the grid into tiles of this shape."""
        self.tiles = tiles.tiles_of(self.layout, shape, self.shots)
        self.store.write(self.tile_table, self.tiles.table())
        self.owners = self.tiles.owners
        self.launch_version += 1

    def _tune(self, total_updates: float) -> None:
        cells = self.shots * math.prod(self.scheme.shape)
        steps = min(MOST_TRIAL_STEPS, math.ceil(TRIAL_UPDATES / cells))
        trial_updates = max((1 + steps) * cells, TRIAL_UPDATES)
        if self.tuned or not tuning.is_worthwhile(self.shapes, trial_updates, total_updates):
            return
        self.tuned = tuning.fastest(self.case, self.shapes, partial(self._time_steps, steps))
        self._cut(self.tuned)

    def _time_steps(self, steps: int, shape: tiles.TileShape) -> float:
        """Return the seconds that so many steps take with one shape of tile, after a step to warm up."""
        self._cut(shape)
        launches = [self._prepared(bound) for bound in self.kernel_arguments.cycle[0]]

        def enqueue(count: int) -> None:
            for launch in launches * count:
                launch()

        graph = captured(self.stream, partial(enqueue, steps))
        enqueue(1)
        self.stream.synchronize()
        start = time.perf_counter()
        if graph:
            graph.launch(self.stream)
        else:
            enqueue(steps)
        self.stream.synchronize()
        return time.perf_counter() - start

    def _use_shot_buffer(self, shot_buffer: ShotBuffer, address: int) -> None:
        first_injection = address + shot_buffer.injections_at
        self.injections = {  # as members of the kernels' TileWork
            number: {
                "injection": first_injection + number * ctypes.sizeof(structs.Injection),
                "owned": address + offset,
            }
            for number, offset in shot_buffer.owned_at.items()
        }
        self.regions = address + shot_buffer.regions_at
        self.recordings = address + shot_buffer.recordings_at
        shot_arguments = (self.injections, self.regions, len(self.program.recordings))
        if shot_arguments != self.shot_arguments:
            self.launch_version += 1
        self.shot_arguments = shot_arguments

    # Stepping and recording.

    def _go_to(self, step: int) -> None:
        with self.device:
            self.module.launch("tick", (1,), (1,), self.clock, step - self.step)
        self.step = step

    def advance(self, samples: int) -> None:
        self.replays.advance([self], samples, self._enqueue)

    def sweep(self, name: Hashable, slots: range, work: Callable[[range], None]) -> None:
        self.replays.sweep([self], name, slots, work)

    def aim_cursor(self, slot: int) -> None:
        """Point the cursor at the saved wavefield in a slot."""
        self.cursor_value = self.origin(self.sums[slot])
        with self.device:
            self.module.launch("aim", (1,), (1,), self.cursor, 0, self.cursor_value)

    def _enqueue(self, samples: int) -> None:
        for _, launch in self.launches(samples):
            launch(None)

    def launches(self, samples: int) -> Iterator[tuple[int, PassLauncher]]:
        """Launch all of so many samples but the updates. Yield each of those, with its number in the cycle."""
        stride = self.scheme.clock.stride
        cycle = self.kernel_arguments.cycle
        for ahead in range(samples * stride):  # the steps since the clock was last moved on
            phase = (self.step + ahead) % len(cycle)
            passes = self.kernel_arguments.openings[phase] if ahead % stride == 0 else cycle[phase]
            for number, bound in enumerate(passes):
                self.differentiate[phase][number]()
                number_in_cycle = phase * len(passes) + number
                outputs = self.outputs + number_in_cycle * ctypes.sizeof(bound.stage.out)
                tile_work = {"regions": self.regions, "ahead": ahead, "stride": stride, "outputs": outputs}
                if bound.injection is not None:
                    tile_work |= self.injections.get(bound.injection, {})
                yield number_in_cycle, partial(self._launch, bound, tile_work)
            if (ahead + 1) % stride == 0:
                self._record(phase, ahead + 1)
        self.module.launch("tick", (1,), (1,), self.clock, samples * stride)

    def _launch(self, bound: BoundPass, tile_work: dict[str, int], tile_range: range | None) -> None:
        self._prepared(bound, tile_range, **tile_work)()

    def _prepared(self, bound: BoundPass, tile_range: range | None = None, **tile_work: int) -> Callable[[], None]:
        """Return a function that launches a pass for a range of tiles, or for all. Keywords go into its TileWork."""
        shape = self.tiles.shape
        if tile_range is None:
            tile_range = range(self.tiles.count)
        hooks = bound.stage.hooks
        name = self.variant.instance(bound.kernel, opening=bool(hooks.saved or hooks.injected))
        if "owned" in tile_work:
            tile_work["owned"] += ctypes.sizeof(ctypes.c_int) * tile_range.start
        struct = structs.TileWork(
            tiles=self.tile_table.data.ptr + tiles.TILE_BYTES * tile_range.start,
            clock=self.clock,
            interfaces=bound.interfaces,
            interface_count=bound.interface_count,
            walls=bound.walls,
            wall_count=bound.wall_count,
            **tile_work,
        )
        blocks = (len(tile_range), self.shots)
        arguments = (self.kernel_arguments.grid, bound.stage, struct)
        update = self.module.prepared(name, blocks, shape.threads, *arguments)
        if not bound.link_count:
            return update
        link = self.module.prepared(
            "link_columns", (*blocks, bound.link_count), (LINK_THREADS,), *arguments, bound.links
        )

        def update_and_link() -> None:
            update()
            link()

        return update_and_link

    def _record(self, phase: int, ahead: int) -> None:
        """Launch the recording of a sample, with a warp for each receiver."""
        recordings = self.program.recordings
        most_receivers = max((recording.count for recording in recordings), default=0)
        blocks = (min(blocks_for(most_receivers * WARP), MOST_RECORDING_BLOCKS), len(recordings))
        table = self.recordings + phase * len(recordings) * ctypes.sizeof(structs.Recording)
        arguments = (self.kernel_arguments.grid, table, self.clock, ahead, self.scheme.clock.stride)
        self.module.launch("record", blocks, (BLOCK,), *arguments)

    def magnitude(self) -> float:
        addresses = (self._current(name).data.ptr for name in self.scheme.schedule.updates[0].outputs)
        return self._total([[0, address, address] for address in addresses])

    # Wavefields.

    def _cursor_and_offset(self, frame_address: int) -> tuple[int, int]:
        """Return the two by which kernels find a saved wavefield. Outside a sweep, the cursor is null."""
        if self.cursor_value is None:
            return 0, frame_address
        return self.cursor, frame_address - self.cursor_value

    def save_hooks_in(self, frame: Hashable) -> None:
        cursor, offset = self._cursor_and_offset(self.origin(self.sums[frame]))
        with self.device:
            self.module.launch("aim", (1,), (1,), self.kernel_arguments.hooks_address.data.ptr, cursor, offset)

    def _combiner(self, key: Hashable, table: Any) -> Combiner:
        table_address = self._upload_products(key, table)
        stride = self.scheme.clock.stride

        def combine(frame_address: int, ahead: bool) -> None:
            tile_work = structs.TileWork(
                self.tile_table.data.ptr, self.regions, self.clock, ahead=0 if ahead else -1, stride=stride
            )
            cursor, offset = self._cursor_and_offset(frame_address)
            arguments = (self.kernel_arguments.grid, tile_work, table_address, len(table), cursor, offset)
            with self.device:
                self.module.launch("combine", (self.tiles.count,), self.tiles.shape.threads, *arguments)

        return combine

    def _upload_products(self, key: Hashable, table: Any) -> int:
        """Return the address of a table of products on the GPU.

        As a rule the last shot had the same table. If not, its sums have moved, and no sweep's graph is kept.
        """
        content = structs.as_bytes(table)
        previous, buffer = self.product_tables.get(key, (b"", None))
        if len(previous) != len(content):
            buffer = self.store.uploaded(content)
        elif previous != bytes(table):
            self.store.write(buffer, content)
        self.product_tables[key] = (bytes(table), buffer)
        return self.store.address(buffer)

    def _add_to_sums(self, addends: Any) -> None:
        with self.device:
            self.module.launch("add_to_sums", (blocks_for(self.layout.count),), (BLOCK,), addends, self.layout.count)

    def sum_products(self, terms: Sequence[tuple[Hashable, ...]]) -> float:
        return self._total([[self._sum_or_field(key).data.ptr for key in term] for term in terms])

    def _total(self, terms: list[list[int]]) -> float:
        """Return the total of products over the grid. A term has three addresses, and the first may be null."""
        self.store.copy(self.totals, None)
        with self.device:
            for addresses in terms:
                self._prepared_total(*addresses)()
        return float(self.store.to_host(self.totals).sum())

    @cached_method(64)
    def _prepared_total(self, *addresses: int) -> Callable[[], None]:
        arguments = (*addresses, self.layout.count, self.totals.data.ptr)
        return self.module.prepared("add_products", self.totals.shape, (BLOCK,), *arguments)
