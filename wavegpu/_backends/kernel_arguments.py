"""A scheme's arrays, and its passes as the structs that point at them. Nothing here depends on the shot."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavegpu._backends import structs
from wavegpu._backends.layout import Layout
from wavegpu._backends.sources import SLOPES
from wavegpu._backends.store import Allocator, Buffer
from wavegpu._basics.types import Array
from wavegpu._equations.born_hooks import STRAIN, VELOCITY
from wavegpu._equations.equation import scratch_index
from wavegpu._numerics import sbp
from wavegpu._numerics.mirrors import PERIODIC, ZERO
from wavegpu._scheme.halo_plan import Axes
from wavegpu._scheme.lines import LineOperator
from wavegpu._scheme.schedule import Stage
from wavegpu._scheme.scheme import Scheme


def mask_of(hooks: tuple[int, ...]) -> int:
    return sum(1 << hook for hook in hooks)


@dataclass(frozen=True)
class BoundLine:
    """A derivative to compute before a stage."""

    struct: Any
    operator: LineOperator
    input: Buffer
    out: Buffer  # None where each box has its own


@dataclass(frozen=True)
class BoundPass:
    """A stage as the kernels take it. Its update is followed by the injection, the seams and the walls."""

    kernel: str
    stage: Any
    injection: int | None = None  # its number in a program
    walls: int = 0  # address
    wall_count: int = 0
    lines: tuple[BoundLine, ...] = ()
    interfaces: int = 0  # address
    interface_count: int = 0


class KernelArguments:
    """For a batch of so many shots. `materials` are those of another binding of the same grid."""

    def __init__(
        self, layout: Layout, store: Allocator, shots: int, materials: dict[str, Buffer] | None = None
    ) -> None:
        self.scheme, self.layout, self.store = layout.scheme, layout, store
        scheme, schedule = self.scheme, self.scheme.schedule
        self.types, copies = structs.structs_for(scheme.dtype), range(schedule.copies)
        names, count = list(scheme.equation.materials), shots * layout.count
        self.materials = materials or dict(
            zip(names, store.alike(layout.count, len(names), self._fill, scheme.medium.place), strict=True)
        )
        self.fields = {
            (name, copy): buffer
            for copy in copies
            for name, buffer in zip(schedule.fields, store.alike(count, len(schedule.fields)), strict=True)
        }
        self.memory = {
            (update.outputs, slot, copy): store.zeros(shots * layout.memory_count(axis))
            for update in schedule.updates
            for slot, axis in scheme.absorbers.memory_slots(update)
            for copy in copies
        }
        motions = len(scheme.equation.velocity_axes)
        self.dissipation = {
            (velocity, axis): store.zeros(shots * layout.memory_count(axis))
            for velocity, axis in itertools.product(range(motions), scheme.absorbers.super_grid_axes)
        }
        self.derivatives = [store.zeros(shots * layout.count) for _ in range(layout.derivative_arrays)]
        self.slopes = store.alike(count, scheme.slope_arrays)
        self.passed = store.alike(count, schedule.scratch_arrays)
        self.pitch = store.pitch(count)
        self.relaxation = [
            store.zeros(scheme.relaxation_arrays * self.pitch)
            for _ in range(scheme.relaxation_copies * bool(scheme.relaxation_arrays))
        ]
        hooks = scheme.hooks
        self.hooks: Buffer = (
            None if hooks.in_saved_wavefield or not hooks.active else store.zeros(len(hooks.active) * self.pitch)
        )
        self.aimed = store.uploaded(np.array([0 if self.hooks is None else self.origin(self.hooks)], np.uint64))
        self.imposed = [store.zeros(count) for _ in range(hooks.imposed)]
        self.filters = {key: store.zeros(layout.memory_count(key[1])) for key in layout.filters}

        self.grid, self.weights = layout.grid(), self._weights()
        lines = list(itertools.product(range(scheme.ndim), (False, True)))
        self.metric = self._tables([scheme.absorbers.compression(*line) for line in lines])
        self.dissipation_weights = (
            self._tables([r for line in lines for r in scheme.absorbers.dissipation_weights(*line)])
            if self.dissipation
            else 0
        )
        self.layerings = self._layerings()
        self.cycle = [
            [bound for number, stage in enumerate(step) for bound in self._passes(stage, number)]
            for step in schedule.cycle
        ]
        self.openings = [list(map(self._opening, step)) for step in self.cycle]

    @property
    def state(self) -> list[Buffer]:
        """All that a step changes."""
        arrays = [*self.fields.values(), *self.memory.values(), *self.dissipation.values()]
        arrays += [*self.imposed, *self.filters.values(), *([] if self.hooks is None else [self.hooks])]
        return [*arrays, *self.slopes, *self.passed, *self.relaxation]

    def written(self, piece: Scheme) -> list[list[tuple[Buffer, Axes]]]:
        """`Piece.written`, with the arrays themselves."""
        return [
            [(self.slopes[key] if isinstance(key, int) else self.array(*key), axes) for key, axes in arrays]
            for arrays in piece.halo_plan.written
        ]

    def array(self, name: str | int, copy: int) -> Buffer:
        """A field, what a pass leaves, or a port."""
        if isinstance(name, int):
            start = self.scheme.hooks.active.index(name) * self.pitch
            return self.hooks[start:]
        return self.fields[name, copy] if (number := scratch_index(name)) is None else self.passed[number]

    def _tables(self, rows: list[Array]) -> int:
        return self.store.constant(self.layout.tables(rows)) + self.layout.align * self.scheme.dtype.itemsize

    def origin(self, buffer: Buffer) -> int:
        return self.store.address(buffer) + self.layout.origin * self.scheme.dtype.itemsize

    def _fill(self, arrays: list[Array]) -> None:
        self.scheme.materials.fill(
            list(map(self.layout.with_ghosts, arrays)), self.scheme.subdomain, self.layout.margins
        )

    def _weights(self) -> Any:
        scheme, axes = self.scheme, range(self.scheme.ndim)
        return self.types.Weights(
            stencil=tuple(
                tuple(scheme.block.stencil_weights(axis, scheme.dtype)) for axis in axes if scheme.block.inline_radius
            ),
            pml=tuple(
                tuple(scheme.absorbers.pml_stencil_weights(axis)) for axis in axes if scheme.equation.is_second_order
            ),
            unstaggered=(0, *sbp.derivative_pairs(False)),
            midpoint=tuple((0, *pairs) for pairs in scheme.block.midpoints),
        )

    def _planes(self, values: Array) -> int:
        flat, start = self.layout.planes(values)
        return self.store.constant(flat) + start * self.scheme.dtype.itemsize

    def _layerings(self) -> list[Any]:
        """For each half."""
        scheme, bands = self.scheme, self.layout.bands
        if not (bands and scheme.rows):
            return []
        blocks, parallel = (
            scheme.rows.layer_of_row,
            np.array([block.is_parallel for block in scheme.rows.layering.layers]),
        )
        common = {
            "weights": self.store.constant(bands.weights, scheme.dtype),
            "layers": self.store.constant(np.where(parallel[blocks], ~blocks, blocks), np.int32),
            "shares": self.store.constant(
                np.array([scheme.rows.depth_shares(half) for half in (False, True)]), scheme.dtype
            ),
            "planes": self._planes(scheme.rows.metric_planes(scheme.halo_width)) if self.slopes else 0,
            "slopes": tuple(map(self.origin, self.slopes)),
        }
        return [structs.Layering(bands=self.store.constant(rows), **common) for rows in bands.rows]

    def _passes(self, stage: Stage, injection: int) -> Iterator[BoundPass]:
        """The stage; and on sloping rows, the pass before it."""
        scheme, bound = self.scheme, self._bind(stage, injection)
        if not scheme.rows or stage.update.kernel == "Drift":
            yield bound
            return
        half, velocities = stage.half, scheme.schedule.updates[0].outputs
        bound.stage.layering = self.layerings[half]
        if self.slopes and stage.update.derivatives:
            before = self.types.Stage.from_buffer_copy(bound.stage)
            before.taper = self._tables(
                [scheme.absorbers.taper(name, a, 0) for name in velocities for a in range(scheme.ndim)]
            )
            walls = self._walls(dict(zip(stage.update.inputs, self.slopes, strict=True))) if half else []
            yield BoundPass(SLOPES[half], before, None, self.store.structs(walls), len(walls))
        interfaces = [
            structs.Interface(
                self.origin(self.array(joint.field, stage.write)),
                self._planes(np.pad(joint.share, scheme.halo_width)),
                joint.row,
            )
            for joint in scheme.joints(stage.update)
        ]
        yield replace(bound, interfaces=self.store.structs(interfaces), interface_count=len(interfaces))

    def _bind(self, stage: Stage, injection: int) -> BoundPass:
        scheme, update, axes = self.scheme, stage.update, range(self.scheme.ndim)
        memory_weights = [row for a in axes for profile in scheme.absorbers.memory_weights(stage, a) for row in profile]
        imposed = self.imposed if update.kernel == scheme.schedule.updates[0].kernel else []
        bound = self.types.Stage(
            inputs=tuple(self.origin(self.array(name, stage.read)) for name in update.inputs),
            takes=tuple(self.origin(self.array(name, stage.read)) for name in update.pointwise_inputs),
            leaves=tuple(self.origin(self.array(name, 0)) for name in update.scratch_outputs),
            base=tuple(self.origin(self.fields[name, stage.base]) for name in update.outputs),
            out=tuple(map(self.origin, [*(self.fields[name, stage.write] for name in update.outputs), *imposed])),
            material=tuple(self.origin(self.materials[name]) for name in update.materials),
            taper=self._tables([row for rows in scheme.absorbers.tapers(stage).values() for row in rows]),
            memory_weights=self._tables(memory_weights),
            dissipation_weights=self.dissipation_weights,
            metric=self.metric,
            step=stage.step,
            carried=stage.carried or 0,
        )
        roles = ((bound.memory_in, stage.read), (bound.memory_base, stage.memory_base), (bound.memory_out, stage.write))
        for slot, axis in scheme.absorbers.memory_slots(update):
            margin = self.layout.memory_margin(axis) * scheme.dtype.itemsize
            for pointers, copy in roles:
                pointers[slot] = self.store.address(self.memory[update.outputs, slot, copy]) + margin
        for (velocity, axis), buffer in self.dissipation.items():
            margin = self.layout.memory_margin(axis) * scheme.dtype.itemsize
            bound.dissipation[velocity * scheme.ndim + axis] = self.store.address(buffer) + margin
        if update.relaxed_strains and self.relaxation:
            bound.relaxation = self._relaxing(stage)
        if scheme.hooks.active:
            bound.hooks = self._hooks()

        lines = tuple(self._line(stage, i) for i in range(0 if scheme.block.inline_radius else len(update.derivatives)))
        bound.derivative_stride = self.layout.strides[:2]
        for line in lines:
            bound.derivative[line.struct.slot] = line.struct.out
        walls = self._walls(
            {name: self.array(name, stage.write) for name in (*update.outputs, *update.scratch_outputs)}
        )
        return BoundPass(update.kernel, bound, injection, self.store.structs(walls), len(walls), lines)

    def _hooks(self) -> Any:
        """As it is in any step but the first of a sample."""
        hooks, size = self.scheme.hooks, self.scheme.dtype.itemsize
        found = structs.HookArrays(self.store.address(self.aimed), imposed=tuple(map(self.origin, self.imposed)))
        found.integrated, found.filtered = mask_of(hooks.integrated), mask_of(hooks.filtered)
        for place, hook in enumerate(hooks.active):
            found.places[hook] = place * self.pitch
        for (hook, axis), buffer in self.filters.items():
            number = hook - (VELOCITY if hook < STRAIN else STRAIN - 3)
            found.filters[number * self.scheme.ndim + axis] = (
                self.store.address(buffer) + self.layout.memory_margin(axis) * size
            )
        return found

    def _opening(self, bound: BoundPass) -> BoundPass:
        """As the first step of a sample runs it."""
        if not (hooks := self.scheme.hooks).active:
            return bound
        stage = self.types.Stage.from_buffer_copy(bound.stage)
        stage.hooks.saved, stage.hooks.injected = mask_of(hooks.saved), mask_of(hooks.injected)
        return replace(bound, stage=stage)

    def _relaxing(self, stage: Stage) -> Any:
        relaxation, copies = self.scheme.equation.relaxation, (stage.read, stage.memory_base, stage.write)
        assert relaxation
        places = (self.origin(self.relaxation[copy % len(self.relaxation)]) for copy in copies)
        weights = tuple(map(tuple, relaxation.weights(stage.memory_time, stage.centred)))
        return self.types.RelaxationArrays(*places, self.pitch, weights, relaxation.shares)

    def _line(self, stage: Stage, number: int) -> BoundLine:
        name, axis = stage.update.derivatives[number]
        line, field = self.scheme.line(name, axis), self.array(name, stage.read)
        out = self.derivatives[number] if self.derivatives else None
        bound = structs.Line(
            input=self.origin(field),
            out=0 if out is None else self.origin(out),
            stride=self.layout.strides[axis],
            count=math.prod(self.scheme.shape) // line.size,
            slot=stage.update.slot(name, axis, self.scheme.ndim),
            axis=axis,
            size=line.size,
            first=line.first,
            tap_count=0 if self.scheme.block.is_spectral else len(line.taps),
            half=line.symmetry.half,
            low=line.symmetry.low,
            high=line.symmetry.high,
        )
        return BoundLine(bound, line, field, out)

    def _walls(self, written: dict[str, Buffer]) -> list[Any]:
        """Ghosts are needed only where an inline stencil will read them."""
        scheme = self.scheme
        read = {pair for update in scheme.schedule.updates for pair in update.derivatives if scheme.block.inline_radius}
        for update in scheme.schedule.updates:
            read |= {(name, axis) for name, axis in update.interpolations if axis < scheme.ndim}
        walls = []
        for name, axis in sorted(read):
            symmetry = scheme.symmetry(name, axis)
            for high, sign in enumerate((symmetry.low, symmetry.high)):
                if name in written and sign != ZERO and (axis or not scheme.rows):
                    how = (True, 1) if sign == PERIODIC else (False, sign)
                    walls.append(self.types.Wall(self.origin(written[name]), axis, high, symmetry.half, *how))
        return walls
