"""What the solvers of the cpu and cuda back ends share: a program's traces, its sums and its checkpoints."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, BinaryIO

from wavegpu._backends import structs
from wavegpu._backends.kernel_arguments import KernelArguments
from wavegpu._backends.layout import Layout
from wavegpu._backends.products import along_every_axis, cells_inside, check_products
from wavegpu._backends.protocol import Operand, Product, SolverArrays
from wavegpu._backends.shot_buffer import Owners, ShotBuffer, room_for
from wavegpu._backends.store import ArrayStore, Buffer
from wavegpu._basics.resident import place_of
from wavegpu._basics.types import Array
from wavegpu._numerics.boxes import Box, box_of
from wavegpu._scheme.program import Program

STEP_BYTES = 8  # a spilled checkpoint begins with the number of its step

# Applies a table of products. It takes the address of the saved wavefield, and `ahead` of `Wavefields.combine`.
Combiner = Callable[[int, bool], None]


@dataclass
class _StateCopy:
    """A checkpoint in the solver's memory."""

    step: int
    buffers: list[Buffer]  # in the order of `GridBuffers.state`


class CompiledSolver(ABC):
    """The base of the cpu and cuda `Solver`. A subclass runs the passes, and ends its constructor with `load`."""

    owners: Owners | None = None  # on a GPU, which block injects at which cell

    def __init__(self, program: Program, layout: Layout, store: ArrayStore, beside: "CompiledSolver | None") -> None:
        self.scheme = program.scheme
        self.shots = program.shots
        self.layout = layout
        self.store = store
        materials = beside.kernel_arguments.materials if beside else None
        self.kernel_arguments: KernelArguments = KernelArguments(layout, store, program.shots, materials)
        self.types = self.kernel_arguments.types
        self.origin = self.kernel_arguments.origin
        self.step = 0
        self.total_updates = 0.0  # of cells, in all the programs that it has loaded
        self.sums: dict[Hashable, Buffer] = beside.sums if beside else {}
        self.checkpoints: dict[int, _StateCopy] = {}
        self.combiners: dict[Hashable, Combiner] = {}
        self.traces: Buffer = None
        self.shot_buffer: Buffer = None

    @abstractmethod
    def _tune(self, total_updates: float) -> None:
        """Choose the tiles, while the fields are zero. The more cell updates there are, the more a trial pays."""

    @abstractmethod
    def _use_shot_buffer(self, shot_buffer: ShotBuffer, address: int) -> None:
        """Point the kernels at a shot buffer that has been uploaded to this address."""

    @abstractmethod
    def _combiner(self, key: Hashable, table: Any) -> Combiner:
        """Return the function that applies an array of the kernels' Product. `key` stands for those products."""

    @abstractmethod
    def _add_to_sums(self, addends: Any) -> None:
        """Run the kernel that takes an Addends."""

    # Stepping and recording.

    def load(self, program: Program) -> None:
        if self.total_updates:
            self.restore(None)
        self.program = program
        self.total_updates += program.updates
        self.combiners.clear()
        self._tune(self.total_updates)
        self._clear_traces()
        self._upload_shot()

    def _clear_traces(self) -> None:
        count = max(1, self.program.samples * sum(recording.count for recording in self.program.recordings))
        if self.traces is None:
            self.traces = self.store.zeros(count)
        elif self.traces.size < count:  # the shots differ, so leave room for a larger one still
            self.traces = self.store.zeros(count + count // 2)
        else:
            self.store.copy(self.traces, None)

    def _upload_shot(self) -> None:
        itemsize = self.scheme.dtype.itemsize
        shot_buffer = ShotBuffer(self.program, self.kernel_arguments, self.store.address(self.traces), self.owners)
        if self.shot_buffer is None or self.shot_buffer.nbytes < shot_buffer.size:
            self.shot_buffer = self.store.zeros(room_for(shot_buffer.size) // itemsize)
        address = self.store.address(self.shot_buffer)
        self.store.write(self.shot_buffer, shot_buffer.placed_at(address))
        for start, amplitudes in shot_buffer.resident:
            self.store.write(self.shot_buffer[start // itemsize :], amplitudes)
        self._use_shot_buffer(shot_buffer, address)

    def sweep(self, name: Hashable, slots: range, work: Callable[[range], None]) -> None:
        work(slots)

    def recorded(self, place: Any = None) -> list[Array]:
        samples = self.program.samples
        sizes = [samples * recording.count for recording in self.program.recordings]
        return [traces.reshape(samples, -1) for traces in _split(self.store.fetched(self.traces, place), sizes)]

    def forget_all(self) -> None:
        self.sums.clear()
        self.checkpoints.clear()

    def close(self, more: bool = False) -> None:
        """Let go of every array, so that none has to wait for the solver to be collected."""
        self.store.constants.clear()
        for attribute in list(vars(self)):
            delattr(self, attribute)

    # Wavefields.

    def _current(self, name: str) -> Buffer:
        """Return the copy of a field that holds its present values."""
        return self.kernel_arguments.fields[name, self.scheme.schedule.current(self.step)]

    def _sum_or_field(self, key: Hashable) -> Buffer:
        return self.sums[key] if key in self.sums else self._current(str(key))

    def field(self, name: str) -> Array:
        return self.layout.cells(self.store.to_host(self._current(name)))

    def reserve(self, keys: Sequence[Hashable], arrays: int = 1) -> None:
        count = self.layout.count + (arrays - 1) * self.kernel_arguments.pitch
        distance = self.store.pitch(count) if arrays > 1 else count
        buffer = self.store.zeros(len(keys) * distance)
        self.store.touch(buffer)
        for number, key in enumerate(keys):
            self.sums[key] = buffer[number * distance :][:count]

    def keep(self, key: Hashable, values: Array) -> None:
        def fill(arrays: list[Array]) -> None:
            self.layout.cells(arrays[0])[...] = values

        (self.sums[key],) = self.store.alike(self.layout.count, 1, fill, place_of(values))

    def keep_owned(self, key: Hashable, values_in: Callable[[Box], Array]) -> None:
        self.keep(key, values_in(box_of(self.scheme.shape)))

    def accumulate(self, field: str, weights: Mapping[Hashable, float]) -> None:
        for key in weights:
            if key not in self.sums:
                self.reserve([key])
        keys = list(weights)
        most = structs.constant("kMaxAddends")
        field_address = self.store.address(self._current(field))
        for start in range(0, len(keys), most):
            batch = keys[start : start + most]
            addresses = tuple(self.store.address(self.sums[key]) for key in batch)
            factors = tuple(weights[key] for key in batch)
            self._add_to_sums(self.types.Addends(field_address, addresses, factors, len(batch)))

    def combine(self, products: tuple[Product, ...], frame: Hashable = None, ahead: bool = False) -> None:
        if not products:
            return
        key = (products, self.scheme.schedule.current(self.step))  # the fields' addresses depend on the copy
        if key not in self.combiners:
            check_products(products, self.scheme)
            table = structs.array_of([self._product_struct(product) for product in products])
            self.combiners[key] = self._combiner(key, table)
        needs_frame = frame is not None or _names_saved_wavefield(products)
        self.combiners[key](self.origin(self.sums[frame]) if needs_frame else 0, ahead)

    def _product_struct(self, product: Product) -> Any:
        """Return the kernels' Product. One without b has the address of a in its place."""
        operands = (product.out, product.a, product.b or product.a)
        shifts = ((), product.a_shift, product.b_shift)
        return self.types.Product(
            places=tuple(map(self._address_of, operands, shifts)),
            framed=tuple(group is SolverArrays.SAVED_WAVEFIELD for group, _ in operands),
            single=product.b is None,
            adds=product.adds,
            weight=product.weight,
            maximum=product.maximum,
            shifted=any(product.a_shift) or any(product.b_shift),
            inside=cells_inside(product, self.scheme.shape),
        )

    def _address_of(self, operand: Operand, shift: tuple[int, ...]) -> int:
        """Return the address that cell 0 reads. That of a saved wavefield's array counts from the wavefield's."""
        group, member = operand
        arguments = self.kernel_arguments
        itemsize = self.scheme.dtype.itemsize
        if group is SolverArrays.FIELDS:
            address = self.origin(self._current(member))
        elif group is SolverArrays.PRESSURES:
            address = self.origin(arguments.fields["p", self.scheme.schedule.current(self.step - member)])
        else:
            address = self._address_of_group(group) + member * arguments.pitch * itemsize
        if shift:
            address += int(self.layout.offsets(along_every_axis(shift, self.scheme.ndim))) * itemsize
        return address

    def _address_of_group(self, group: Hashable) -> int:
        if group is SolverArrays.SAVED_WAVEFIELD:
            return 0
        if group is SolverArrays.HOOKS:
            return self.origin(self.kernel_arguments.hooks)
        if group is SolverArrays.MEMORIES:
            return self.origin(self.kernel_arguments.relaxation[0])
        return self.origin(self.sums[group])

    def collect(self, key: Hashable, place: Any = None) -> Array:
        return self.layout.cells(self.store.fetched(self.sums.pop(key), place))

    def forget(self, key: Hashable) -> None:
        del self.sums[key]

    # Checkpoints.

    def _go_to(self, step: int) -> None:
        self.step = step

    def save(self, number: int) -> None:
        state = self.kernel_arguments.state
        if number not in self.checkpoints:
            sizes = [buffer.size for buffer in state]
            self.checkpoints[number] = _StateCopy(self.step, _split(self.store.zeros(sum(sizes)), sizes))
        checkpoint = self.checkpoints[number]
        checkpoint.step = self.step
        for copy, buffer in zip(checkpoint.buffers, state, strict=True):
            self.store.copy(copy, buffer)

    def restore(self, number: int | None) -> None:
        state = self.kernel_arguments.state
        checkpoint = _StateCopy(0, [None] * len(state)) if number is None else self.checkpoints[number]
        self._go_to(checkpoint.step)
        for buffer, copy in zip(state, checkpoint.buffers, strict=True):
            self.store.copy(buffer, copy)

    def spill(self, file: BinaryIO) -> None:
        file.write(self.step.to_bytes(STEP_BYTES))
        for buffer in self.kernel_arguments.state:
            self.store.spill(buffer, file)

    def resume(self, file: BinaryIO) -> None:
        self._go_to(int.from_bytes(file.read(STEP_BYTES)))
        for buffer in self.kernel_arguments.state:
            self.store.read(buffer, file)


def _split(buffer: Buffer, sizes: Sequence[int]) -> list[Buffer]:
    """Return consecutive views of a buffer, with these sizes."""
    ends = itertools.accumulate(sizes, initial=0)
    return [buffer[start:end] for start, end in itertools.pairwise(ends)]


def _names_saved_wavefield(products: Sequence[Product]) -> bool:
    operands = (operand for product in products for operand in (product.out, product.a, product.b) if operand)
    return any(group is SolverArrays.SAVED_WAVEFIELD for group, _ in operands)
