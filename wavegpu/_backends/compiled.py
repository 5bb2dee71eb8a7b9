"""What the solvers of the cpu and cuda back ends share: a program's records, sums and checkpoints."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wavegpu._backends import structs
from wavegpu._backends.binding import Binding, BoundPass
from wavegpu._backends.layout import Layout
from wavegpu._backends.parcel import Owners, Parcel, room_for
from wavegpu._backends.protocol import IMAGE, OLDER
from wavegpu._backends.store import Buffer, Store
from wavegpu._basics.types import Array
from wavegpu._discretisation.program import Program


class CompiledSolver(ABC):
    """Subclasses say how passes are run, and end their constructor with `load`."""

    owners: Owners | None = None

    @abstractmethod
    def _prepared(self, bound: BoundPass) -> Callable[[], None]:
        """What runs a pass that is not part of the steps."""

    @abstractmethod
    def _add(self, addends: Any) -> None: ...

    @abstractmethod
    def _tune(self, work: float) -> None:
        """Choose the tiles while the fields are zero. `work` is the cell updates of all shots up to this one's end."""

    @abstractmethod
    def _loaded(self, parcel: Parcel, address: int) -> None: ...

    def __init__(self, program: Program, layout: Layout, store: Store, beside: "CompiledSolver | None") -> None:
        self.scheme, self.layout, self.store, self.shots = program.scheme, layout, store, program.shots
        self.binding: Binding = Binding(layout, store, program.shots, beside.binding.materials if beside else None)
        self.types, self.origin = self.binding.types, self.binding.origin
        self.step, self.work = 0, 0.0
        self.sums: dict[Hashable, Buffer] = beside.sums if beside else {}
        self.checkpoints: dict[int, tuple[int, list[Buffer]]] = {}
        self.drifts: dict[Hashable, Callable[[], None]] = {}
        self.frame = store.uploaded(np.zeros(1, np.uint64))
        self.traces: Buffer = None
        self.parcel: Buffer = None

    def load(self, program: Program) -> None:
        if self.work:
            self.restore(None)
        self.program, self.work = program, self.work + program.updates
        self._tune(self.work)
        count = max(1, program.samples * sum(recording.count for recording in program.recordings))
        if self.traces is None or self.traces.size < count:
            self.traces = self.store.zeros(count if self.traces is None else count + count // 2)
        else:
            self.store.copy(self.traces, None)
        parcel = Parcel(program, self.binding, self.store.address(self.traces), self.owners)
        if self.parcel is None or self.parcel.nbytes < parcel.size:
            self.parcel = self.store.zeros(room_for(parcel.size) // self.scheme.dtype.itemsize)
        address = self.store.address(self.parcel)
        self.store.write(self.parcel, parcel.placed_at(address))
        self._loaded(parcel, address)

    def repeat(self, name: Hashable, samples: int, work: Callable[[], None]) -> None:
        work()

    def rest(self) -> None:
        self.sums.clear()
        self.checkpoints.clear()

    def _openings(self) -> list[list[BoundPass]]:
        """The passes as the first step of a sample runs them."""
        if not self.scheme.schedule.updates[0].correlates:
            return self.binding.cycle

        def correlating(bound: BoundPass) -> BoundPass:
            stage = self.types.Stage.from_buffer_copy(bound.stage)
            stage.image, stage.frame = self.origin(self.sums[IMAGE]), self.store.address(self.frame)
            return replace(bound, stage=stage)

        return [list(map(correlating, step)) for step in self.binding.cycle]

    def _current(self, name: str) -> Buffer:
        return self.binding.fields[name, self.scheme.schedule.current(self.step)]

    def recorded(self) -> list[Array]:
        samples, whole = self.program.samples, self.store.to_host(self.traces)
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

    def multiply_add(self, out: Hashable, base: Hashable, weights: Hashable, values: Hashable) -> None:
        places = tuple((self.origin(self._named(key)),) for key in (out, base, weights, values))
        if places not in self.drifts:
            if len(self.drifts) > 4 * len(self.sums):  # they are of sums that have moved
                self.drifts.clear()
            pointers = dict(zip(("out", "base", "material", "inputs"), places, strict=True))
            stage = self.types.Stage(taper=self.binding.no_taper, step=1, **pointers)
            self.drifts[places] = self._prepared(BoundPass("Drift", stage))
        self.drifts[places]()

    def reserve(self, keys: Sequence[Hashable]) -> None:
        count, whole = self.layout.count, self.store.zeros(len(keys) * self.layout.count)
        self.store.touch(whole)
        self.sums.update({key: whole[i * count : (i + 1) * count] for i, key in enumerate(keys)})

    @property
    def sizes(self) -> tuple[int, int]:
        return self.layout.count * self.scheme.dtype.itemsize, sum(buffer.nbytes for buffer in self.binding.state)

    def save(self, number: int) -> None:
        ends = list(itertools.accumulate((buffer.size for buffer in self.binding.state), initial=0))
        if number not in self.checkpoints:
            whole = self.store.zeros(ends[-1])
            self.checkpoints[number] = (0, [whole[start:end] for start, end in itertools.pairwise(ends)])
        self.checkpoints[number] = (self.step, self.checkpoints[number][1])
        for copy, buffer in zip(self.checkpoints[number][1], self.binding.state, strict=True):
            self.store.copy(copy, buffer)

    def restore(self, number: int | None) -> None:
        self.step, copies = (0, []) if number is None else self.checkpoints[number]
        for buffer, copy in itertools.zip_longest(self.binding.state, copies):
            self.store.copy(buffer, copy)

    def collect(self, key: Hashable) -> Array:
        return self.layout.cells(self.store.to_host(self.sums.pop(key)))

    def keep(self, key: Hashable, values: Array) -> None:
        self.sums[key] = self.store.filled(self.layout.count, lambda flat: np.copyto(self.layout.cells(flat), values))

    def forget(self, key: Hashable) -> None:
        del self.sums[key]

    def _named(self, key: Hashable) -> Buffer:
        if key == OLDER:
            return self.binding.fields["p", self.scheme.schedule.current(self.step - 1)]
        return self.sums[key] if key in self.sums else self._current(str(key))

    def field(self, name: str) -> Array:
        return self.layout.cells(self.store.to_host(self._current(name)))

    def close(self, more: bool = False) -> None:
        """Lets go of every array, so that none waits for the solver to be collected."""
        self.store.constants.clear()
        vars(self).clear()
