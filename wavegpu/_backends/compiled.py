"""What the solvers of the cpu and cuda back ends share: a program's records, sums and checkpoints."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, BinaryIO

from wavegpu._backends import structs
from wavegpu._backends.kernel_arguments import KernelArguments
from wavegpu._backends.layout import Layout
from wavegpu._backends.protocol import Operand, Product, SolverArrays
from wavegpu._backends.shot_buffer import Owners, ShotBuffer, room_for
from wavegpu._backends.store import ArrayStore, Buffer
from wavegpu._basics.resident import place_of
from wavegpu._basics.types import Array
from wavegpu._scheme.program import Program


class CompiledSolver(ABC):
    """Subclasses say how passes are run, and end their constructor with `load`."""

    owners: Owners | None = None

    @abstractmethod
    def _combiner(self, key: Hashable, table: Any) -> Callable[[int, bool], None]:
        """What applies an array of products, given the frame's address and `ahead`. `key` stands for the products."""

    @abstractmethod
    def _add(self, addends: Any) -> None: ...

    @abstractmethod
    def _tune(self, work: float) -> None:
        """Choose the tiles while the fields are zero. `work` is the cell updates of all shots up to this one's end."""

    @abstractmethod
    def _loaded(self, shot_buffer: ShotBuffer, address: int) -> None: ...

    def __init__(self, program: Program, layout: Layout, store: ArrayStore, beside: "CompiledSolver | None") -> None:
        self.scheme, self.layout, self.store, self.shots = program.scheme, layout, store, program.shots
        self.kernel_arguments: KernelArguments = KernelArguments(
            layout, store, program.shots, beside.kernel_arguments.materials if beside else None
        )
        self.types, self.origin = self.kernel_arguments.types, self.kernel_arguments.origin
        self.step, self.work = 0, 0.0
        self.sums: dict[Hashable, Buffer] = beside.sums if beside else {}
        self.checkpoints: dict[int, tuple[int, list[Buffer]]] = {}
        self.combiners: dict[Hashable, Callable[[int, bool], None]] = {}
        self.traces: Buffer = None
        self.shot_buffer: Buffer = None

    def load(self, program: Program) -> None:
        if self.work:
            self.restore(None)
        self.program, self.work = program, self.work + program.updates
        self.combiners.clear()
        self._tune(self.work)
        count = max(1, program.samples * sum(recording.count for recording in program.recordings))
        if self.traces is None or self.traces.size < count:
            self.traces = self.store.zeros(count if self.traces is None else count + count // 2)
        else:
            self.store.copy(self.traces, None)
        shot_buffer = ShotBuffer(program, self.kernel_arguments, self.store.address(self.traces), self.owners)
        if self.shot_buffer is None or self.shot_buffer.nbytes < shot_buffer.size:
            self.shot_buffer = self.store.zeros(room_for(shot_buffer.size) // self.scheme.dtype.itemsize)
        address = self.store.address(self.shot_buffer)
        self.store.write(self.shot_buffer, shot_buffer.placed_at(address))
        for start, part in shot_buffer.resident:
            self.store.write(self.shot_buffer[start // self.scheme.dtype.itemsize :], part)
        self._loaded(shot_buffer, address)

    def sweep(self, name: Hashable, slots: range, work: Callable[[range], None]) -> None:
        work(slots)

    def forget_all(self) -> None:
        self.sums.clear()
        self.checkpoints.clear()

    def _current(self, name: str) -> Buffer:
        return self.kernel_arguments.fields[name, self.scheme.schedule.current(self.step)]

    def recorded(self, place: Any = None) -> list[Array]:
        samples, whole = self.program.samples, self.store.fetched(self.traces, place)
        ends = itertools.accumulate((samples * recording.count for recording in self.program.recordings), initial=0)
        return [whole[start:end].reshape(samples, -1) for start, end in itertools.pairwise(ends)]

    def accumulate(self, field: str, weights: Mapping[Hashable, float]) -> None:
        for key in weights:
            if key not in self.sums:
                self.reserve([key])
        keys, most, address = list(weights), structs.constant("kMaxAddends"), self.store.address
        for some in (keys[start : start + most] for start in range(0, len(keys), most)):
            sums, factors = tuple(address(self.sums[key]) for key in some), tuple(weights[key] for key in some)
            self._add(self.types.Addends(address(self._current(field)), sums, factors, len(some)))

    def combine(self, products: tuple[Product, ...], frame: Hashable, ahead: bool) -> None:
        if not products:
            return
        if (key := (products, self.scheme.schedule.current(self.step))) not in self.combiners:
            self.combiners[key] = self._combiner(key, structs.array_of(list(map(self._product_of, products))))
        self.combiners[key](self.origin(self.sums[frame]), ahead)

    def _product_of(self, product: Product) -> Any:
        parts = (product.out, product.a, product.b or product.a)
        framed = tuple(row is SolverArrays.SAVED_WAVEFIELD for row, _ in parts)
        return self.types.Product(tuple(map(self._place, parts)), framed, not product.b, product.adds, product.weight)

    def _place(self, part: Operand) -> int:
        (row, place), kernel_arguments = part, self.kernel_arguments
        if row is SolverArrays.PRESSURES:
            return self.origin(kernel_arguments.fields["p", self.scheme.schedule.current(self.step - place)])
        start = (
            kernel_arguments.hooks
            if row is SolverArrays.HOOKS
            else kernel_arguments.relaxation[0]
            if row is SolverArrays.MEMORIES
            else self.sums.get(row)
        )
        return (
            0 if row is SolverArrays.SAVED_WAVEFIELD else self.origin(start)
        ) + place * kernel_arguments.pitch * self.scheme.dtype.itemsize

    def reserve(self, keys: Sequence[Hashable], arrays: int = 1) -> None:
        count = self.layout.count + (arrays - 1) * self.kernel_arguments.pitch
        apart = self.store.pitch(count) if arrays > 1 else count
        self.store.touch(whole := self.store.zeros(len(keys) * apart))
        self.sums.update({key: whole[i * apart :][:count] for i, key in enumerate(keys)})

    def save(self, number: int) -> None:
        ends = list(itertools.accumulate((buffer.size for buffer in self.kernel_arguments.state), initial=0))
        if number not in self.checkpoints:
            whole = self.store.zeros(ends[-1])
            self.checkpoints[number] = (0, [whole[start:end] for start, end in itertools.pairwise(ends)])
        self.checkpoints[number] = (self.step, self.checkpoints[number][1])
        for copy, buffer in zip(self.checkpoints[number][1], self.kernel_arguments.state, strict=True):
            self.store.copy(copy, buffer)

    def restore(self, number: int | None) -> None:
        step, copies = (0, []) if number is None else self.checkpoints[number]
        self._go_to(step)
        for buffer, copy in itertools.zip_longest(self.kernel_arguments.state, copies):
            self.store.copy(buffer, copy)

    def spill(self, file: BinaryIO) -> None:
        file.write(self.step.to_bytes(8))
        for buffer in self.kernel_arguments.state:
            self.store.spill(buffer, file)

    def resume(self, file: BinaryIO) -> None:
        self._go_to(int.from_bytes(file.read(8)))
        for buffer in self.kernel_arguments.state:
            self.store.read(buffer, file)

    def _go_to(self, step: int) -> None:
        self.step = step

    def collect(self, key: Hashable, place: Any = None) -> Array:
        return self.layout.cells(self.store.fetched(self.sums.pop(key), place))

    def keep(self, key: Hashable, values: Array) -> None:
        def fill(arrays: list[Array]) -> None:
            self.layout.cells(arrays[0])[...] = values

        (self.sums[key],) = self.store.alike(self.layout.count, 1, fill, place_of(values))

    def forget(self, key: Hashable) -> None:
        del self.sums[key]

    def _named(self, key: Hashable) -> Buffer:
        return self.sums[key] if key in self.sums else self._current(str(key))

    def field(self, name: str) -> Array:
        return self.layout.cells(self.store.to_host(self._current(name)))

    def close(self, more: bool = False) -> None:
        """Lets go of every array, so that none waits for the solver to be collected."""
        self.store.constants.clear()
        vars(self).clear()
