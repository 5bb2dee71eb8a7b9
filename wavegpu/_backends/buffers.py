"""The arrays of a compiled solver that grow with the grid."""

import itertools

from wavegpu._backends.layout import Layout
from wavegpu._backends.link_buffers import LinkBuffers
from wavegpu._backends.store import Allocator, Buffer
from wavegpu._backends.transfers import InflowBuffers
from wavegpu._backends.wall_buffers import WallBuffers
from wavegpu._basics.types import Array
from wavegpu._equations.equation import scratch_index
from wavegpu._scheme.halo_plan import Axes
from wavegpu._scheme.row_links import LinkedStresses


class GridBuffers:
    """The materials, fields and memory variables of a batch of shots. Against a `Tally`, this counts their memory.

    `materials` are those of another solver of the same grid, if they are to be shared.
    """

    def __init__(
        self, layout: Layout, store: Allocator, shots: int, materials: dict[str, Buffer] | None = None
    ) -> None:
        self.scheme = scheme = layout.scheme
        self.layout = layout
        self.store = store
        schedule = scheme.schedule
        hooks = scheme.hooks
        count = shots * layout.count
        self.pitch = store.pitch(count)  # between the arrays within `relaxation`, `hooks` or a saved wavefield

        self.materials = materials or self._new_materials()
        self.fields: dict[tuple[str, int], Buffer] = {}  # by name and copy
        for copy in range(schedule.copies):
            for name, buffer in zip(schedule.fields, store.alike(count, len(schedule.fields)), strict=True):
                self.fields[name, copy] = buffer
        self.pml_memory = {
            (update.outputs, slot, copy): store.zeros(shots * layout.memory_count(axis))
            for update in schedule.updates
            for slot, axis in scheme.absorbers.memory_slots(update)
            for copy in range(schedule.copies)
        }
        velocities = [(False, number) for number in range(len(scheme.equation.velocity_axes))]
        velocities += [(True, axis) for axis in range(scheme.ndim) if scheme.equation.flood]
        self.dissipation = {  # by whether it is a flood's, by the velocity and by the axis
            (*velocity, axis): store.zeros(shots * layout.memory_count(axis))
            for velocity, axis in itertools.product(velocities, scheme.absorbers.super_grid_axes)
        }
        self.derivatives = [store.zeros(count) for _ in range(layout.derivative_arrays)]
        self.slopes = store.alike(count, scheme.slope_arrays)
        self.scratch = store.alike(count, schedule.scratch_arrays)  # what one pass leaves for the next
        self.relaxation: list[Buffer] = []  # by copy: all the memory variables of attenuation
        if scheme.relaxation_arrays:
            size = scheme.relaxation_arrays * self.pitch
            self.relaxation = [store.zeros(size) for _ in range(scheme.relaxation_copies)]
        self.hooks: Buffer = None  # the Born hooks' values, unless they go straight to a saved wavefield
        if hooks.active and not hooks.in_saved_wavefield:
            self.hooks = store.zeros(len(hooks.active) * self.pitch)
        self.imposed = [store.zeros(count) for _ in range(hooks.imposed)]  # strains that sources impose
        self.filters = {  # the memory variables by which a hook's value is multiplied by the CPML's stretch
            (hook, axis): store.zeros(layout.memory_count(axis))
            for hook, axis in itertools.product(hooks.filtered, scheme.absorbers.pml_axes)
        }
        self.inflows = [InflowBuffers(inflow, layout, store, shots) for inflow in scheme.inflows]
        self.walls = WallBuffers(layout, store) if scheme.block.has_wall_stencils else None
        self.links: dict[LinkedStresses, LinkBuffers] = {}
        if links := scheme.links:
            groups = (group for update in schedule.updates for group in links.groups(update))
            self.links = {group: LinkBuffers(links, group, layout, store, shots) for group in groups}

    def _new_materials(self) -> dict[str, Buffer]:
        scheme = self.scheme
        layout = self.layout

        def fill(arrays: list[Array]) -> None:
            scheme.materials.fill([layout.with_ghosts(array) for array in arrays], scheme.subdomain, layout.margins)

        names = list(scheme.equation.materials)
        return dict(zip(names, self.store.alike(layout.count, len(names), fill, scheme.medium.place), strict=True))

    @property
    def state(self) -> list[Buffer]:
        """All the buffers that a step changes, which make up a checkpoint."""
        buffers = [*self.fields.values(), *self.pml_memory.values(), *self.dissipation.values()]
        buffers += [*self.imposed, *self.filters.values()]
        buffers += [buffer for inflow in self.inflows for buffer in inflow.state]
        buffers += [of_group.before for of_group in self.links.values()]
        if self.hooks is not None:
            buffers.append(self.hooks)
        return [*buffers, *self.slopes, *self.scratch, *self.relaxation]

    def array(self, name: str | int, copy: int) -> Buffer:
        """Return the buffer of a field or a scratch array, by its name, or of a Born hook, by its number."""
        if isinstance(name, int):
            return self.hooks[self.scheme.hooks.active.index(name) * self.pitch :]
        number = scratch_index(name)
        return self.fields[name, copy] if number is None else self.scratch[number]

    def origin(self, buffer: Buffer) -> int:
        """Return the address of cell 0 in a buffer that is laid out as a field."""
        return self.store.address(buffer) + self.layout.origin * self.scheme.dtype.itemsize

    def buffer_of(self, key: int | tuple[str, int]) -> Buffer:
        """Return the buffer of one of the arrays of `HaloPlan.written`."""
        return self.slopes[key] if isinstance(key, int) else self.array(*key)

    def written(self) -> list[list[tuple[Buffer, Axes]]]:
        """Return `HaloPlan.written`, with the buffers in the place of their names."""
        return [[(self.buffer_of(key), axes) for key, axes in arrays] for arrays in self.scheme.halo_plan.written]
