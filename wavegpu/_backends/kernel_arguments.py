"""A scheme's passes, as the structs of kernels/physics/program.h. Nothing here depends on the shot."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavegpu._backends import structs
from wavegpu._backends.buffers import GridBuffers
from wavegpu._backends.layout import Layout
from wavegpu._backends.sources import DRIFT, SLOPES, KernelVariant
from wavegpu._backends.store import Allocator, Buffer
from wavegpu._basics.types import Array
from wavegpu._equations.born_hooks import STRAIN, VELOCITY
from wavegpu._equations.fields import FLOOD_PRESSURE, is_in_flood
from wavegpu._numerics import sbp
from wavegpu._numerics.mirrors import PERIODIC, ZERO
from wavegpu._scheme.lines import LineOperator
from wavegpu._scheme.schedule import Stage

VELOCITY_FILTERS = 3  # in HookArrays.filters, those of the strains come after so many of the velocities

# The address of an absorber's array that does not exist. A GPU computes addresses from it and then masks them off,
# which C++ allows for no null pointer. Nothing can be mapped here either, so a wrong access still faults.
NO_ARRAY = 1 << 62


def mask_of(hooks: tuple[int, ...]) -> int:
    """Return the bit mask of some Born hooks."""
    return sum(1 << hook for hook in hooks)


@dataclass(frozen=True)
class BoundLine:
    """A derivative that is computed line by line before a stage, with its buffers."""

    struct: Any  # the kernels' Line
    operator: LineOperator
    input: Buffer
    out: Buffer  # None on the CPU, where each box has scratch space for it


@dataclass(frozen=True)
class BoundPass:
    """A stage as the kernels take it. Its update is followed by the sources, the interfaces, the links and walls."""

    kernel: str
    stage: Any  # the kernels' Stage
    injection: int | None = None  # its number in a program
    walls: int = 0  # the address of an array of Wall
    wall_count: int = 0
    lines: tuple[BoundLine, ...] = ()
    interfaces: int = 0  # the address of an array of Interface
    interface_count: int = 0
    couples: bool = False  # whether it couples any interface of the block, be that in this subdomain or not
    links: int = 0  # the address of an array of Links
    link_count: int = 0
    has_links: bool = False  # whether it links any rows of the mesh, be that in this tier or not


class KernelArguments(GridBuffers):
    """A solver's buffers, with the small tables and the structs that point at them.

    Attributes:
        cycle: The passes of each step, for the few steps after which the copies of the fields repeat their roles.
        openings: Those passes as the first step of a sample runs them, when Born hooks are saved and injected.
        hooks_address: One word that holds the address of the Born hooks' values. The kernels read it in each pass.
    """

    def __init__(
        self, layout: Layout, store: Allocator, shots: int, materials: dict[str, Buffer] | None = None
    ) -> None:
        super().__init__(layout, store, shots, materials)
        scheme = self.scheme
        self.types = structs.structs_for(scheme.dtype)
        self.hooks_address = store.uploaded(np.array([0 if self.hooks is None else self.origin(self.hooks)], np.uint64))
        self.grid = layout.grid()
        self.weights = self._weights()

        profiles = list(itertools.product(range(scheme.ndim), (False, True)))  # each axis, on nodes and half points
        metric = [scheme.absorbers.compression(axis, half) for axis, half in profiles]
        if scheme.block.is_graded and scheme.equation.is_second_order:
            metric += list(scheme.absorbers.graded_second_derivative())
        self.metric = self._tables(metric)
        self.dissipation_weights = 0
        if KernelVariant.of(scheme).has_super_grid:  # a GPU reads them even where they are zero
            rows = [row for axis, half in profiles for row in scheme.absorbers.dissipation_weights(axis, half)]
            self.dissipation_weights = self._tables(rows)
        self.layerings = self._layerings()

        self.cycle = [
            [bound for number, stage in enumerate(step) for bound in self._passes(stage, number)]
            for step in scheme.schedule.cycle
        ]
        self.openings = [[self._opening(bound) for bound in step] for step in self.cycle]

    def _tables(self, rows: list[Array]) -> int:
        """Upload 1-D profiles, and return the address of the first one's index 0."""
        return self.store.constant(self.layout.tables(rows)) + self.layout.align * self.scheme.dtype.itemsize

    def _planes(self, values: Array) -> int:
        """Upload horizontal planes, and return the address of the first one's cell 0."""
        flat, start = self.layout.planes(values)
        return self.store.constant(flat) + start * self.scheme.dtype.itemsize

    def _memory_origin(self, buffer: Buffer, axis: int) -> int:
        """Return the address of the first cell of a memory variable that covers the slabs of an axis."""
        return self.store.address(buffer) + self.layout.memory_margin(axis) * self.scheme.dtype.itemsize

    def _weights(self) -> Any:
        """Return the kernels' Weights, which hold the stencils."""
        scheme = self.scheme
        axes = range(scheme.ndim)
        weights = self.types.Weights(
            unstaggered=(0, *sbp.derivative_pairs(False)),
            midpoint=tuple((0, *pairs) for pairs in scheme.block.midpoints),
        )
        if scheme.block.inline_radius:
            weights.stencil = tuple(tuple(scheme.block.stencil_weights(axis, scheme.dtype)) for axis in axes)
        if scheme.equation.is_second_order:
            weights.pml = tuple(tuple(scheme.absorbers.pml_stencil_weights(axis)) for axis in axes)
        return weights

    def _layerings(self) -> list[Any]:
        """Return the kernels' Layering for each half of a step, or none on a regular grid."""
        scheme = self.scheme
        bands = self.layout.bands
        if not (bands and scheme.rows):
            return []
        layer_of_row = scheme.rows.layer_of_row
        layer_codes = np.where(self.layout.parallel_rows, ~layer_of_row, layer_of_row)  # negative if parallel
        depth_shares = np.array([scheme.rows.depth_shares(half) for half in (False, True)])
        common = {
            "weights": self.store.constant(bands.weights, scheme.dtype),
            "layers": self.store.constant(layer_codes, np.int32),
            "shares": self.store.constant(depth_shares, scheme.dtype),
            "planes": self._planes(scheme.rows.metric_planes(scheme.halo_width)) if self.slopes else 0,
            "slopes": tuple(map(self.origin, self.slopes)),
        }
        return [structs.Layering(bands=self.store.constant(rows), **common) for rows in bands.rows]

    def _passes(self, stage: Stage, injection: int) -> Iterator[BoundPass]:
        """Yield the pass of a stage. On sloping rows, the pass that computes its slope terms comes first."""
        scheme = self.scheme
        bound = self._bind(stage, injection)
        if not scheme.rows or stage.update.kernel == DRIFT:
            yield bound
            return
        bound.stage.layering = self.layerings[stage.half]
        if self.walls:
            _, of_slopes = scheme.wall_operators.of_slope_terms(stage.update)
            of_others = of_slopes | scheme.wall_operators.of_flooded_walls(stage.update)
            bound.stage.wall_stencils = self.walls.struct(scheme.wall_operators.of_inputs(stage.update), of_others)
        if flood := scheme.equation.flood:
            bound.stage.flood = (1 / flood.rho, flood.modulus, flood.loss)
        if self.slopes and stage.update.derivatives:
            yield self._slope_pass(stage, bound)
        interfaces = [
            structs.Interface(
                self.origin(self.array(joint.field, stage.write)),
                self._planes(np.pad(joint.share, scheme.halo_width)),
                joint.row,
            )
            for joint in scheme.joints(stage.update)
        ]
        couples = any(scheme.interfaces.joined_rows(stage.update))
        links = self._links(stage)
        yield replace(
            bound,
            interfaces=self.store.structs(interfaces),
            interface_count=len(interfaces),
            couples=couples,
            links=self.store.structs(links),
            link_count=len(links),
            has_links=scheme.has_links and not {*stage.update.outputs}.isdisjoint(scheme.equation.stresses),
        )

    def _links(self, stage: Stage) -> list[Any]:
        """Return the kernels' Links for each group of the stresses that a stage updates."""
        links = self.scheme.links
        if not links:
            return []
        return [
            self.types.Links(
                stresses=tuple(self.origin(self.fields[name, stage.write]) for name in group.fields),
                before=self.store.address(self.links[group].before),
                work=self.store.address(self.links[group].work),
                tables=self.store.address(self.links[group].tables),
                memory_gains=tuple(links.memory_gains),
                slots=group.slots,
                count=len(group.fields),
                rows=links.row_count,
            )
            for group in links.groups(stage.update)
        ]

    def _slope_pass(self, stage: Stage, bound: BoundPass) -> BoundPass:
        scheme = self.scheme
        velocities = scheme.schedule.updates[0].outputs
        struct = self.types.Stage.from_buffer_copy(bound.stage)
        tapers = [scheme.absorbers.taper(name, axis, 0) for name in velocities for axis in range(scheme.ndim)]
        struct.taper = self._tables(tapers)
        if self.walls:
            of_inputs, _ = scheme.wall_operators.of_slope_terms(stage.update)
            struct.wall_stencils = self.walls.struct(of_inputs, {})
        # Only the slope terms of the velocities are read along the horizontal axes, and so need ghosts.
        walls = self._walls(dict(zip(stage.update.inputs, self.slopes, strict=True))) if stage.half else []
        return BoundPass(SLOPES[stage.half], struct, None, self.store.structs(walls), len(walls))

    def _bind(self, stage: Stage, injection: int) -> BoundPass:
        """Return a stage's pass, without what only a conforming grid has."""
        scheme = self.scheme
        update = stage.update
        struct = self._stage_struct(stage)
        self._point_at_absorbers(struct, stage)
        if update.relaxed_strains and self.relaxation:
            struct.relaxation = self._relaxation_arrays(stage)
        if scheme.hooks.active:
            struct.hooks = self._hook_arrays()

        lines: tuple[BoundLine, ...] = ()
        if not scheme.block.inline_radius:
            lines = tuple(self._line(stage, number) for number in range(len(update.derivatives)))
        struct.derivative_stride = self.layout.strides[:2]
        for line in lines:
            struct.derivative[line.struct.slot] = line.struct.out

        written = (*update.outputs, *update.scratch_outputs)
        walls = self._walls({name: self.array(name, stage.write) for name in written})
        return BoundPass(update.kernel, struct, injection, self.store.structs(walls), len(walls), lines)

    def _stage_struct(self, stage: Stage) -> Any:
        """Return the kernels' Stage, with its fields, materials and tables."""
        scheme = self.scheme
        update = stage.update
        memory_weights = [
            row
            for axis in range(scheme.ndim)
            for profile in scheme.absorbers.memory_weights(stage, axis)
            for row in profile
        ]
        outputs = [self.fields[name, stage.write] for name in update.outputs]
        if update.kernel == scheme.schedule.updates[0].kernel:  # its sources also write the imposed strains
            outputs += self.imposed
        return self.types.Stage(
            inputs=tuple(self.origin(self.array(name, stage.read)) for name in update.inputs),
            takes=tuple(self.origin(self.array(name, stage.read)) for name in update.pointwise_inputs),
            leaves=tuple(self.origin(self.array(name, 0)) for name in update.scratch_outputs),
            base=tuple(self.origin(self.fields[name, stage.base]) for name in update.outputs),
            out=tuple(map(self.origin, outputs)),
            material=tuple(self.origin(self.materials[name]) for name in update.materials),
            taper=self._tables([row for rows in scheme.absorbers.tapers(stage).values() for row in rows]),
            memory_weights=self._tables(memory_weights),
            dissipation_weights=self.dissipation_weights,
            metric=self.metric,
            step=stage.step,
            carried=stage.carried or 0,
        )

    def _point_at_absorbers(self, struct: Any, stage: Stage) -> None:
        """Give a Stage the addresses of the CPML's memory variables, and of the artificial dissipation."""
        outputs = stage.update.outputs
        for addresses in (struct.memory_in, struct.memory_base, struct.memory_out, struct.dissipation):
            addresses[:] = [NO_ARRAY] * len(addresses)
        for slot, axis in self.scheme.absorbers.memory_slots(stage.update):
            struct.memory_in[slot] = self._memory_origin(self.pml_memory[outputs, slot, stage.read], axis)
            struct.memory_base[slot] = self._memory_origin(self.pml_memory[outputs, slot, stage.memory_base], axis)
            struct.memory_out[slot] = self._memory_origin(self.pml_memory[outputs, slot, stage.write], axis)
        for (in_flood, velocity, axis), buffer in self.dissipation.items():
            if in_flood == is_in_flood(stage.update.inputs[0]):
                struct.dissipation[velocity * self.scheme.ndim + axis] = self._memory_origin(buffer, axis)

    def _hook_arrays(self) -> Any:
        """Return the kernels' HookArrays for any step but the first of a sample."""
        hooks = self.scheme.hooks
        struct = structs.HookArrays(
            self.store.address(self.hooks_address),
            imposed=tuple(map(self.origin, self.imposed)),
            integrated=mask_of(hooks.integrated),
            filtered=mask_of(hooks.filtered),
        )
        for number, hook in enumerate(hooks.active):
            struct.places[hook] = number * self.pitch
        struct.filters[:] = [NO_ARRAY] * len(struct.filters)
        for (hook, axis), buffer in self.filters.items():
            number = hook - VELOCITY if hook < STRAIN else VELOCITY_FILTERS + hook - STRAIN
            struct.filters[number * self.scheme.ndim + axis] = self._memory_origin(buffer, axis)
        return struct

    def _opening(self, bound: BoundPass) -> BoundPass:
        """Return a pass as the first step of a sample runs it."""
        hooks = self.scheme.hooks
        if not hooks.active:
            return bound
        struct = self.types.Stage.from_buffer_copy(bound.stage)
        struct.hooks.saved = mask_of(hooks.saved)
        struct.hooks.injected = mask_of(hooks.injected)
        return replace(bound, stage=struct)

    def _relaxation_arrays(self, stage: Stage) -> Any:
        """Return the kernels' RelaxationArrays: the memory variables of attenuation, and their update's weights."""
        relaxation = self.scheme.equation.relaxation
        assert relaxation
        copies = (stage.read, stage.memory_base, stage.write)
        slots_before = len(self.scheme.equation.slots) if FLOOD_PRESSURE in stage.update.outputs else 0
        offset = slots_before * len(relaxation.rates) * self.pitch * self.scheme.dtype.itemsize
        addresses = (self.origin(self.relaxation[copy % len(self.relaxation)]) + offset for copy in copies)
        weights = tuple(map(tuple, relaxation.weights(stage.memory_time, stage.centred)))
        return self.types.RelaxationArrays(*addresses, self.pitch, weights, relaxation.shares)

    def _line(self, stage: Stage, number: int) -> BoundLine:
        """Return one of a stage's derivatives, for an operator that works on whole lines."""
        name, axis = stage.update.derivatives[number]
        line = self.scheme.line(name, axis)
        field = self.array(name, stage.read)
        out = self.derivatives[number] if self.derivatives else None
        struct = structs.Line(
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
        return BoundLine(struct, line, field, out)

    def _walls(self, written: dict[str, Buffer]) -> list[Any]:
        """Return a Wall for each side on which a pass must fill the ghost cells of an array that it has written."""
        scheme = self.scheme
        walls = []
        for name, axis in sorted(self._reads_of_ghosts()):
            if name not in written or (axis == 0 and scheme.rows):  # SBP boundary operators read no ghosts
                continue
            symmetry = scheme.symmetry(name, axis)
            address = self.origin(written[name])
            for is_high, sign in ((False, symmetry.low), (True, symmetry.high)):
                if sign == ZERO:
                    continue
                is_periodic = sign == PERIODIC
                factor = 1 if is_periodic else sign
                walls.append(self.types.Wall(address, axis, is_high, symmetry.half, is_periodic, factor))
        return walls

    def _reads_of_ghosts(self) -> set[tuple[str, int]]:
        """Return each array and axis along which an update reads neighbours. Line derivatives need no ghosts."""
        scheme = self.scheme
        reads: set[tuple[str, int]] = set()
        for update in scheme.schedule.updates:
            if scheme.block.inline_radius:
                reads.update(update.derivatives)
            reads.update((name, axis) for name, axis in update.interpolations if axis < scheme.ndim)
        return reads
