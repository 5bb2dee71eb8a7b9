"""What the cpu and cuda back ends share: a program's arrays, and the structs that point at them."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavegpu._backends import structs
from wavegpu._backends.layout import Layout
from wavegpu._backends.protocol import IMAGE, OLDER
from wavegpu._backends.sources import SLOPES, Variant
from wavegpu._basics.types import Array
from wavegpu._discretisation.fitted import FittedScheme
from wavegpu._discretisation.lines import LineOperator
from wavegpu._discretisation.program import Injection, Program, Recording
from wavegpu._discretisation.schedule import Stage
from wavegpu._numerics import closures
from wavegpu._numerics.images import ZERO

Buffer = Any  # a flat NumPy or CuPy array


@dataclass(frozen=True)
class BoundLine:
    """A derivative to compute before a stage."""

    struct: Any
    operator: LineOperator
    input: Buffer
    out: Buffer  # None where each box has its own


@dataclass(frozen=True)
class BoundPass:
    """A stage as the kernels take it."""

    kernel: str
    stage: Any
    injection: Any
    walls: int = 0  # address
    wall_count: int = 0
    lines: tuple[BoundLine, ...] = ()
    seams: int = 0  # address. A pass that has any joins them, and updates nothing
    seam_count: int = 0


class CompiledSolver(ABC):
    """Subclasses say where arrays live and how passes are run."""

    @abstractmethod
    def _zeros(self, count: int) -> Buffer: ...

    @abstractmethod
    def _filled(self, count: int, fill: Callable[[Array], None]) -> Buffer:
        """A buffer whose contents `fill` writes on the host."""

    @abstractmethod
    def _to_device(self, array: Array) -> Buffer: ...

    @abstractmethod
    def _to_host(self, buffer: Buffer) -> Array: ...

    @abstractmethod
    def _address(self, buffer: Buffer) -> int: ...

    @abstractmethod
    def _apply(self, bound: BoundPass) -> None:
        """Run a pass that is not part of the steps."""

    @abstractmethod
    def _copy(self, target: Buffer, source: Buffer | None) -> None:
        """None stands for zeros."""

    @abstractmethod
    def _touch(self, zeros: Buffer) -> None:
        """Have the system hand over a new buffer's pages now."""

    def __init__(self, program: Program, layout: Layout, beside: "CompiledSolver | None") -> None:
        self.program, self.scheme, self.layout = program, program.scheme, layout
        scheme, schedule = self.scheme, self.scheme.schedule
        self.variant, self.types = Variant.of(scheme), structs.structs_for(scheme.dtype)
        self.step = 0
        self.constants: list[Buffer] = []  # the structs hold only their addresses
        self.sums: dict[Hashable, Buffer] = beside.sums if beside else {}
        self.checkpoints: dict[int, tuple[int, list[Buffer]]] = {}

        copies, shots = range(schedule.copies), program.shots
        self.regions = self._constant(layout.boxes(program.regions))
        self.materials: dict[str, Buffer] = {
            name: beside.materials[name] if beside else self._material(name) for name in scheme.equation.materials
        }
        self.fields = {(name, copy): self._zeros(shots * layout.count) for name in schedule.fields for copy in copies}
        self.memory = {
            (update.outputs, slot, copy): self._zeros(shots * layout.memory_count(axis))
            for update in schedule.updates
            for slot, axis in scheme.memory_slots(update)
            for copy in copies
        }
        self.friction = {
            (velocity, axis): self._zeros(shots * layout.memory_count(axis))
            for velocity, axis in itertools.product(range(scheme.ndim), scheme.layered_axes)
        }
        self.derivatives = [self._zeros(shots * layout.count) for _ in range(layout.derivative_arrays)]
        self.traces = [self._zeros(program.samples * recording.count) for recording in program.recordings]

        self.grid, self.weights = layout.grid(), self._weights()
        lines = list(itertools.product(range(scheme.ndim), (False, True)))
        self.metric = self._tables([scheme.metric(*line) for line in lines])
        self.friction_weights = (
            self._tables([r for line in lines for r in scheme.friction(*line)]) if self.friction else 0
        )
        injections = [self._injection(injection) for injection in program.injections]
        self.slopes = [self._zeros(shots * layout.count) for _ in range(scheme.ndim * (scheme.rows == 2))]
        self.layerings = self._layerings()
        self.cycle = [
            [bound for pair in zip(step, injections, strict=True) for bound in self._passes(*pair)]
            for step in schedule.cycle
        ]
        self.frame = self._to_device(np.zeros(1, np.uint64))
        self.openings = [[self._opening(bound) for bound in step] for step in self.cycle]
        self.recordings = list(zip(*map(self._recordings, program.recordings, self.traces), strict=True))
        self.no_taper = self._tables([np.ones(n) for n in scheme.shape])

    def _constant(self, array: Array, dtype: Any = None) -> int:
        self.constants.append(self._to_device(np.ascontiguousarray(array, dtype).ravel()))
        return self._address(self.constants[-1])

    def _tables(self, rows: list[Array]) -> int:
        return self._constant(self.layout.tables(rows)) + self.layout.align * self.scheme.dtype.itemsize

    def _origin(self, buffer: Buffer) -> int:
        return self._address(buffer) + self.layout.origin * self.scheme.dtype.itemsize

    def _material(self, name: str) -> Buffer:
        def fill(flat: Array) -> None:
            self.scheme.fill_material(name, self.layout.with_ghosts(flat), self.layout.margins)

        return self._filled(self.layout.count, fill)

    def _weights(self) -> Any:
        scheme, axes = self.scheme, range(self.scheme.ndim)
        return self.types.Weights(
            stencil=tuple(tuple(scheme.weights(axis)) for axis in axes if scheme.inline_radius),
            pml=tuple(tuple(scheme.pml_weights(axis)) for axis in axes if scheme.second_order),
            unstaggered=(0, *closures.derivative_pairs(False)),
            midpoint=((), *((0, *pairs) for pairs in scheme.midpoints)),
        )

    def _planes(self, values: Array) -> int:
        flat, start = self.layout.planes(values)
        return self._constant(flat) + start * self.scheme.dtype.itemsize

    def _layerings(self) -> list[Any]:
        """For each half."""
        scheme, bands = self.scheme, self.layout.bands
        if not (bands and isinstance(scheme, FittedScheme)):
            return []
        blocks, parallel = scheme.layering.block_of, np.array([block.is_parallel for block in scheme.layering.blocks])
        common = {
            "weights": self._constant(bands.weights, scheme.dtype),
            "blocks": self._constant(np.where(parallel[blocks], ~blocks, blocks), np.int32),
            "shares": self._constant(np.array([scheme.layering.shares(half) for half in (False, True)]), scheme.dtype),
            "planes": self._planes(scheme.planes(scheme.reach)) if self.slopes else 0,
            "slopes": tuple(map(self._origin, self.slopes)),
        }
        return [structs.Layering(bands=self._constant(rows), **common) for rows in bands.rows]

    def _passes(self, stage: Stage, injection: Any) -> Iterator[BoundPass]:
        """The stage; and on rows that follow surfaces, what comes before and after it."""
        scheme, bound = self.scheme, self._bind(stage, injection)
        if not isinstance(scheme, FittedScheme) or stage.update.kernel == "Drift":
            yield bound
            return
        half, velocities = self.variant.halves.index(stage.update.kernel), scheme.schedule.updates[0].outputs
        bound.stage.layering = self.layerings[half]
        if self.slopes:
            before = self.types.Stage.from_buffer_copy(bound.stage)
            before.taper = self._tables([scheme.taper(name, a, 0) for name in velocities for a in range(scheme.ndim)])
            walls = self._walls(dict(zip(velocities, self.slopes, strict=True))) if half else []
            yield BoundPass(SLOPES[half], before, structs.Injection(), self._structs(walls), len(walls))
        yield bound
        seams = [
            structs.Seam(
                self._origin(self.fields[joint.field, stage.write]),
                self._planes(np.pad(joint.share, scheme.reach)),
                joint.row,
            )
            for joint in scheme.joints(stage.update)
        ]
        if seams:
            yield replace(bound, injection=structs.Injection(), seams=self._structs(seams), seam_count=len(seams))

    def _bind(self, stage: Stage, injection: Any) -> BoundPass:
        scheme, update, axes = self.scheme, stage.update, range(self.scheme.ndim)
        memory_weights = [row for a in axes for profile in scheme.memory_weights(stage, a) for row in profile]
        bound = self.types.Stage(
            inputs=tuple(self._origin(self.fields[name, stage.read]) for name in update.inputs),
            base=tuple(self._origin(self.fields[name, stage.base]) for name in update.outputs),
            out=tuple(self._origin(self.fields[name, stage.write]) for name in update.outputs),
            material=tuple(self._origin(self.materials[name]) for name in update.materials),
            taper=self._tables([scheme.taper(name, a, stage.sponge_time) for name in update.outputs for a in axes]),
            memory_weights=self._tables(memory_weights),
            friction_weights=self.friction_weights,
            metric=self.metric,
            step=stage.step,
            carried=stage.carried or 0,
        )
        roles = ((bound.memory_in, stage.read), (bound.memory_base, stage.memory_base), (bound.memory_out, stage.write))
        for slot, axis in scheme.memory_slots(update):
            margin = self.layout.memory_margin(axis) * scheme.dtype.itemsize
            for pointers, copy in roles:
                pointers[slot] = self._address(self.memory[update.outputs, slot, copy]) + margin
        for (velocity, axis), buffer in self.friction.items():
            margin = self.layout.memory_margin(axis) * scheme.dtype.itemsize
            bound.friction[velocity * scheme.ndim + axis] = self._address(buffer) + margin

        lines = tuple(self._line(stage, i) for i in range(0 if scheme.inline_radius else len(update.derivatives)))
        bound.derivative_stride = self.layout.strides[:2]
        for line in lines:
            bound.derivative[line.struct.slot] = line.struct.out
        walls = self._walls({name: self.fields[name, stage.write] for name in update.outputs})
        return BoundPass(update.kernel, bound, injection, self._structs(walls), len(walls), lines)

    def _opening(self, bound: BoundPass) -> BoundPass:
        """The pass as the first step of a sample runs it."""
        if not self.scheme.schedule.updates[0].correlates:
            return bound
        stage = self.types.Stage.from_buffer_copy(bound.stage)
        stage.image, stage.frame = self._origin(self.sums[IMAGE]), self._address(self.frame)
        return replace(bound, stage=stage)

    def _structs(self, values: list[Any]) -> int:
        return self._constant(structs.as_bytes(structs.array_of(values))) if values else 0

    def _line(self, stage: Stage, number: int) -> BoundLine:
        name, axis = stage.update.derivatives[number]
        line, field = self.scheme.line(name, axis), self.fields[name, stage.read]
        out = self.derivatives[number] if self.derivatives else None
        bound = structs.Line(
            input=self._origin(field),
            out=0 if out is None else self._origin(out),
            stride=self.layout.strides[axis],
            count=math.prod(self.scheme.shape) // line.size,
            slot=stage.update.slot(name, axis, self.scheme.ndim),
            axis=axis,
            size=line.size,
            first=line.first,
            tap_count=0 if self.scheme.spectral else len(line.taps),
            half=line.symmetry.half,
            low=line.symmetry.low,
            high=line.symmetry.high,
        )
        return BoundLine(bound, line, field, out)

    def _walls(self, written: dict[str, Buffer]) -> list[Any]:
        """Ghosts are needed only where an inline stencil will read them."""
        scheme = self.scheme
        read = {pair for update in scheme.schedule.updates for pair in update.derivatives if scheme.inline_radius}
        walls = []
        for name, axis in sorted(read):
            symmetry = scheme.symmetry(name, axis)
            for high, sign in enumerate((symmetry.low, symmetry.high)):
                if name in written and sign != ZERO and (axis or not scheme.rows):
                    walls.append(self.types.Wall(self._origin(written[name]), axis, high, symmetry.half, sign))
        return walls

    def _injection(self, injection: Injection | None) -> Any:
        if injection is None:
            return structs.Injection()
        shots, *indices = np.unravel_index(injection.cells, (self.program.shots, *self.scheme.shape))
        return structs.Injection(
            cells=self._constant(shots * self.layout.count + self.layout.offsets(indices)),
            outputs=self._constant(injection.outputs, np.int32),
            starts=self._constant(injection.weights.indptr, np.int32),
            signals=self._constant(injection.weights.indices, np.int32),
            weights=self._constant(injection.weights.data),
            amplitudes=self._constant(injection.amplitudes),
            count=len(injection.cells),
            signal_count=injection.amplitudes.shape[1],
        )

    def _recordings(self, recording: Recording, traces: Buffer) -> list[Any]:
        """For after each step of the cycle."""
        schedule = self.scheme.schedule
        common = {
            "traces": self._address(traces),
            "corners": self._constant(
                recording.shots * self.layout.count + self.layout.offsets([s.start for s in recording.stencils])
            ),
            "weights": tuple(self._constant(s.weights, self.scheme.dtype) for s in recording.stencils),
            "width": tuple(s.weights.shape[1] for s in recording.stencils),
            "count": recording.count,
        }
        fields = (self.fields[recording.field, schedule.current(step + 1)] for step in range(len(schedule.cycle)))
        return [structs.Recording(field=self._origin(field), **common) for field in fields]

    def _current(self, name: str) -> Buffer:
        return self.fields[name, self.scheme.schedule.current(self.step)]

    def recorded(self) -> list[Array]:
        return [self._to_host(traces).reshape(self.program.samples, -1) for traces in self.traces]

    def _drift(self, out: Buffer, base: Buffer, values: Buffer, **factor: Any) -> None:
        pointers = {"inputs": (self._origin(values),), "base": (self._origin(base),), "out": (self._origin(out),)}
        self._apply(
            BoundPass("Drift", self.types.Stage(taper=self.no_taper, **pointers, **factor), structs.Injection())
        )

    def accumulate(self, key: Hashable, field: str, weight: float) -> None:
        if key not in self.sums:
            self.reserve([key])
        self._drift(self.sums[key], self.sums[key], self._current(field), step=weight)

    def multiply_add(self, out: Hashable, base: Hashable, weights: Hashable, values: Hashable) -> None:
        self._drift(*map(self._named, (out, base, values)), step=1, material=(self._origin(self._named(weights)),))

    def reserve(self, keys: Sequence[Hashable]) -> None:
        count, whole = self.layout.count, self._zeros(len(keys) * self.layout.count)
        self._touch(whole)
        self.sums.update({key: whole[i * count : (i + 1) * count] for i, key in enumerate(keys)})

    @property
    def _state(self) -> list[Buffer]:
        return [*self.fields.values(), *self.memory.values(), *self.friction.values(), *self.slopes]

    @property
    def sizes(self) -> tuple[int, int]:
        return self.layout.count * self.scheme.dtype.itemsize, sum(buffer.nbytes for buffer in self._state)

    def save(self, number: int) -> None:
        ends = list(itertools.accumulate((buffer.size for buffer in self._state), initial=0))
        if number not in self.checkpoints:
            whole = self._zeros(ends[-1])
            self.checkpoints[number] = (0, [whole[start:end] for start, end in itertools.pairwise(ends)])
        self.checkpoints[number] = (self.step, self.checkpoints[number][1])
        for copy, buffer in zip(self.checkpoints[number][1], self._state, strict=True):
            self._copy(copy, buffer)

    def restore(self, number: int | None) -> None:
        self.step, copies = (0, []) if number is None else self.checkpoints[number]
        for buffer, copy in itertools.zip_longest(self._state, copies):
            self._copy(buffer, copy)

    def collect(self, key: Hashable) -> Array:
        return self.layout.cells(self._to_host(self.sums.pop(key)))

    def keep(self, key: Hashable, values: Array) -> None:
        self.sums[key] = self._filled(self.layout.count, lambda flat: np.copyto(self.layout.cells(flat), values))

    def forget(self, key: Hashable) -> None:
        del self.sums[key]

    def _named(self, key: Hashable) -> Buffer:
        if key == OLDER:
            return self.fields["p", self.scheme.schedule.current(self.step - 1)]
        return self.sums[key] if key in self.sums else self._current(str(key))

    def field(self, name: str) -> Array:
        return self.layout.cells(self._to_host(self._current(name)))

    def close(self) -> None:
        self.sums, self.frame = {}, None  # another solver may still be using the sums
        for arrays in (
            self.constants,
            self.materials,
            self.fields,
            self.memory,
            self.traces,
            self.derivatives,
            self.slopes,
        ):
            arrays.clear()
        for others in (self.friction, self.checkpoints, self.cycle, self.openings):
            others.clear()
