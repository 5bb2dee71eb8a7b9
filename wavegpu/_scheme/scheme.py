"""The discretised problem: everything about a run but its sources and receivers."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavegpu._basics.cached_method import cached_method
from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import Absorber
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._discretisation.discretisation import Discretisation
from wavegpu._equations.born_hooks import STRAIN, BornHooks
from wavegpu._equations.equation import Update
from wavegpu._grid.absorber_profiles import PML_RADIUS, Profiles, memory_weights, pml_derivative
from wavegpu._grid.stencils import Stencils, spread
from wavegpu._grid.super_grid import DISSIPATION_RADIUS, SuperGrid, dissipation_weights
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._medium.medium import Medium
from wavegpu._numerics.arrays import along
from wavegpu._numerics.boxes import Box, box_of
from wavegpu._numerics.mirrors import EVEN, PERIODIC, ZERO, Symmetry
from wavegpu._numerics.sinc import Sinc
from wavegpu._scheme.contacts import OneSided, sides_of_receivers, sides_of_sources
from wavegpu._scheme.lines import LineOperator
from wavegpu._scheme.schedule import Schedule, Stage, schedule
from wavegpu._scheme.transforms import Filter, SourceSignal, TraceTransform

# A derivative at a point is the difference of the field this many cells to either side.
SHIFT = 0.01


@dataclass(frozen=True, eq=False)
class Scheme(Discretisation):
    hooks: BornHooks = dataclasses.field(default=BornHooks(), kw_only=True)

    @classmethod
    def of(cls, method: Discretisation) -> "Scheme":
        return cls(**{own.name: getattr(method, own.name) for own in dataclasses.fields(Discretisation)})

    @property
    def rows(self) -> int:
        """0 for regular rows, 1 for those that follow level surfaces, and 2 for sloping ones."""
        return 0

    @property
    def spectral(self) -> bool:
        return self.derivatives[0]._spectral

    @property
    def reach(self) -> int:
        """How many cells to either side an update reads."""
        dissipation = DISSIPATION_RADIUS if self.equation.has_dissipation else 0
        return max(
            self.inline_radius, *map(len, self.midpoints), 2 * PML_RADIUS - 1 if self.second_order else 1, dissipation
        )

    @cached_property
    def schedule(self) -> Schedule:
        return schedule(self.equation, self.clock.integrator, self.clock.dt)

    @cached_property
    def at_every_step(self) -> "Scheme":
        return replace(self, clock=replace(self.clock, stride=1))

    @cached_method(4)
    def with_hooks(self, hooks: BornHooks) -> "Scheme":
        return replace(self, hooks=hooks)

    def place_of(self, hook: int) -> str:
        """A field that lies where a port's values do."""
        equation = self.equation
        if self.second_order or hook >= STRAIN:
            return equation.slots[0 if self.second_order else hook - STRAIN]
        return equation.halves[0].outputs[equation.motions.index(hook % 3)]

    @property
    def imposing(self) -> Update:
        """The update after which strains are imposed. Their arrays follow its outputs."""
        return self.schedule.updates[0]

    def weights(self, axis: int) -> Array:
        return self.derivatives[axis]._grid_weights(self.grid[axis].spacing, self.dtype)

    def pml_weights(self, axis: int) -> Array:
        return pml_derivative(self.derivatives[axis])._grid_weights(self.grid[axis].spacing, self.dtype)

    def symmetry(self, field: str, axis: int) -> Symmetry:
        low, high = (self._parity(field.lower(), axis, high) for high in (False, True))
        return Symmetry(self.equation.is_half(field, axis), low, high)

    def line(self, field: str, axis: int) -> LineOperator:
        return LineOperator(
            self.derivatives[axis], self.grid[axis].spacing, self.symmetry(field, axis), self.shape[axis], self.dtype
        )

    @property
    def axis_lines(self) -> list[LineOperator]:
        """For each axis, a line with the weights that all its fields share. Empty unless filters are needed."""
        field = self.schedule.fields[0]
        return [] if self.inline_radius or self.spectral else [self.line(field, axis) for axis in range(self.ndim)]

    def _parity(self, field: str, axis: int, high: bool) -> int:
        end = self.grid[axis].ends[high]
        if end == "periodic":
            return PERIODIC
        if not isinstance(end, Absorber):
            return self.equation.parity(
                field, axis, "free" if end == "free" else "rigid", self._fluid_faces[axis][high]
            )
        # Behind an absorber zeros are cheapest, but only mirrors keep a line operator symmetric. Between rigid
        # ones, the scalar equation would leave a uniform pressure free to drift.
        return (
            ZERO
            if self.inline_radius
            else self.equation.parity(field, axis, "free" if self.second_order else "rigid", True)
        )

    @cached_property
    def _fluid_faces(self) -> list[list[bool]]:
        return [[self.medium.is_fluid(axis, high) for high in (False, True)] for axis in range(self.ndim)]

    def time_offset(self, field: str) -> float:
        """How many steps the stored field is ahead of the clock."""
        return self.clock.integrator.velocity_time if field in self.equation.halves[0].outputs else 0.0

    @cached_method(24)
    def signal(self, wavelet: Ricker | Wavelet, order: int, filtered: Filter | None, duration: float) -> SourceSignal:
        steps = self.clock.samples(duration) * self.clock.stride
        return SourceSignal(wavelet._series(duration), order, self.clock, self.spectrum, steps, filtered)

    @cached_method(4)
    def trace_transform(
        self, duration: float, interval: float, count: int, offset: float, dense: bool
    ) -> TraceTransform:
        return TraceTransform(self.clock, duration, interval, count, offset, dense)

    def symmetries(self, field: str) -> list[Symmetry]:
        return [self.symmetry(field, axis) for axis in range(self.ndim)]

    def filters(self, sharp: bool) -> list[Sinc]:
        return [sinc.sharper if sharp else sinc for sinc in self.sincs]

    def stencils(self, symmetries: list[Symmetry], positions: list[Array], sharp: bool = False) -> tuple[Stencils, ...]:
        """Per axis, the weights that interpolate a field. Those that are to be subtracted must be `sharp`."""
        down, *across = map(Stencils.at, positions, self.grid, symmetries, self.filters(sharp))
        if self.grid[0].stretch and symmetries[0].low == EVEN and not self._fluid_faces[0][0]:
            down = down.with_slope(positions[0], self.grid[0], symmetries[0])
        return (down, *across)

    def point_stencils(
        self, field: str, positions: list[Array], fired: bool, sharp: bool = False
    ) -> tuple[Stencils, ...]:
        """For sources or receivers. Beside a fluid-solid contact they keep to their own side."""
        symmetries, model = self.symmetries(field), self.ground.model
        stencils = self.stencils(symmetries, positions, sharp)
        if not self.has_contact:
            return stencils
        motion = field in self.equation.halves[0].outputs or field[0] == "u"
        solid = sides_of_sources(model, positions) if fired else sides_of_receivers(model, positions, motion)
        return OneSided(self, symmetries, motion).mended(stencils, positions, solid)

    def shifts(self, positions: list[Array], axis: int) -> tuple[Array, Array]:
        """Metres back and ahead along an axis, between which a derivative is taken. None leads through a wall."""
        own, x = self.asked[axis], positions[axis]
        shift = SHIFT * (
            self.grid[0].cell_size(self.grid[0].index(x)) if axis == 0 and self.grid[0].stretch else own.spacing + 0 * x
        )
        room = (x - own.origin, own.origin + own.spacing * (own.nodes - 1) - x)
        walls = (end in ("free", "rigid") and bool(axis or not self.rows) for end in own.ends)
        back, ahead = (np.minimum(shift, left) if wall else shift for left, wall in zip(room, walls, strict=True))
        return -back, ahead

    def shifted_stencils(self, field: str, positions: list[Array], axis: int, shift: Array) -> tuple[Stencils, ...]:
        return self.stencils(self.symmetries(field), [x + shift * (a == axis) for a, x in enumerate(positions)], True)

    def as_deltas(self, field: str, stencils: tuple[Stencils, ...]) -> tuple[Array, Array, Array]:
        """(point, cell, weight) of the delta functions that are the stencils' transposes."""
        return spread(tuple(map(Stencils.as_delta, stencils, self.grid, self.symmetries(field))), self.shape)

    def volumes(self, field: str, indices: Sequence[Array]) -> Array:
        """Of the cells at some indices, which broadcast. It is 0 where the field is held at zero."""
        found = np.ones(())
        for axis, (own, symmetry, index) in enumerate(zip(self.grid, self.symmetries(field), indices, strict=True)):
            lengths = own.cell_size(np.arange(own.size) + symmetry.half / 2) * symmetry.cell_fractions(own.size)
            found = found * symmetry.free_samples(own.size)[index] * (lengths[index] if axis or not self.rows else 1)
        return found

    def lengths_within(self, field: str, axis: int) -> Array:
        """Of each cell along an axis, in spacings; 0 beyond the model."""
        own, symmetry = self.grid[axis], self.symmetry(field, axis)
        index, (low, high) = np.arange(own.size) + symmetry.half / 2, own.padding
        lengths = own.cell_size(index) / own.spacing * symmetry.cell_fractions(own.size)
        return lengths * (index >= low) * (index <= own.size - 1 - high + own.periodic)

    def heights_within(self, field: str, rows: slice) -> Array:
        """The same along z, for every cell of some rows."""
        return along(self.lengths_within(field, 0)[rows], 0, self.ndim)

    @cached_property
    def has_contact(self) -> bool:
        """Whether a fluid meets a solid anywhere."""
        least, largest = self.medium.range_of(self.medium.even.vs)
        return bool(least == 0 < largest)

    def medium_around(self, position: list[Array]) -> Medium:
        """At the node nearest to a source, on its own side of any contact."""
        nodes = [np.floor(axis.index(x) + 0.5 + 1e-6).astype(int) for axis, x in zip(self.grid, position, strict=True)]
        if self.has_contact:
            on_nodes = [Symmetry(False, EVEN, EVEN)] * self.ndim
            nodes = OneSided(self, on_nodes).home(position, sides_of_sources(self.ground.model, position))
        return self.medium_at(np.ravel_multi_index(nodes, self.shape, "clip"))

    def medium_at(self, cells: Array, field: str | None = None) -> Medium:
        """The medium at flat indices: on the nodes, or where a field lies."""
        halves = [field is not None and self.equation.is_half(field, axis) for axis in range(self.ndim)]
        return self.medium.at(np.unravel_index(cells, self.shape), halves)

    def medium_for(self, material: str) -> BlockMedium:
        return self.medium

    def with_medium(self, medium: BlockMedium) -> "Scheme":
        """The same values, traced or only in part. What is known of the whole is handed on."""
        found = replace(self, medium=replace(medium, grid=self.grid))
        vars(found).update(_fluid_faces=self._fluid_faces, has_contact=self.has_contact)
        return found

    def with_medium_in(self, cells: Box) -> "Scheme":
        """It has the medium of these cells alone, and that on this rank."""
        return self.with_medium(self.medium.within(cells))

    def with_medium_around(self, cells: Box) -> "Scheme":
        """And of the next ones, as a field between the nodes has the mean of two."""
        whole = cells == box_of(self.shape)
        return self if whole else self.with_medium_in(tuple(range(span.start, span.stop + 1) for span in cells))

    def fill_materials(self, arrays: Sequence[Array], margins: tuple[int, ...]) -> None:
        """One for each of the equation's."""
        named = list(zip(self.equation.materials.items(), arrays, strict=True))
        for medium in dict.fromkeys(map(self.medium_for, self.equation.materials)):
            medium.fill([(law, out) for (name, law), out in named if self.medium_for(name) is medium], margins)

    def metric(self, axis: int, half: bool) -> Array:
        """What a derivative is multiplied by, where the mesh is stretched."""
        own = self.grid[axis]
        return (own.spacing / own.cell_size(np.arange(own.size) + half / 2)).astype(self.dtype)

    @cached_property
    def _profiles(self) -> list[Profiles]:
        common = (self.spectrum.shift, self.pml_limits)
        return [Profiles(axis, speeds, *common) for axis, speeds in zip(self.grid, self.edge_speeds, strict=True)]

    @cached_property
    def layered_axes(self) -> list[int]:
        """Those with a stable layer at either end."""
        return [a for a, axis in enumerate(self.grid) if any(isinstance(end, SuperGrid) for end in axis.ends)]

    def dissipation(self, axis: int, half: bool) -> Array:
        """(tap, index): the filter of the stable layers, for a velocity on nodes or on half points."""
        own = self.grid[axis]
        index = np.arange(own.size) + half / 2
        between = index[:-DISSIPATION_RADIUS] + DISSIPATION_RADIUS / 2
        allowed = self.stability.dissipation(axis, self.clock.dt, np.minimum(own.spacing / own.cell_size(between), 1))
        symmetry = replace(self.symmetry(self.schedule.fields[0], axis), half=half)
        masses = own.cell_size(index) * symmetry.cell_fractions(own.size)
        return dissipation_weights(masses, np.minimum(self._profiles[axis].dissipation(between), allowed)).astype(
            self.dtype
        )

    def taper(self, field: str, axis: int, time: float) -> Array:
        """This axis's factor in the sponge. It also holds a field at zero where a wall says so."""
        symmetry = self.symmetry(field, axis)
        decay = np.exp(-time * self._profiles[axis].sponge(symmetry.half))
        return (decay * symmetry.free_samples(self.shape[axis])).astype(self.dtype)

    def tapers(self, stage: Stage) -> dict[str, list[Array]]:
        """Along each axis, for its outputs and for what it leaves.

        What is then interpolated away from the nodes is also weighed by its cells' length, as a transpose needs.
        """
        axes, moved = range(self.ndim), [own for update in self.schedule.updates for own in update.interpolations]
        found = {name: [self.taper(name, a, stage.sponge_time) for a in axes] for name in stage.update.outputs}
        for name in stage.update.leaves:
            weighed = [bool(self.midpoints) and (name, a) in moved and not self.equation.is_half(name, a) for a in axes]
            found[name] = [self.taper(name, a, 0) / (self.metric(a, False) if weighed[a] else 1) for a in axes]
        return found

    @cached_property
    def _pml(self) -> dict[tuple[int, bool], tuple[Array, Array]]:
        """sigma and alpha, by axis and by whether they are on half points."""
        found = {(axis, half): own.pml(half) for axis, own in enumerate(self._profiles) for half in (False, True)}
        for axis in range(self.ndim) if self.pml_limits.idle else ():
            # The short derivative has no images, so it must stay clear of a line operator's mirrors.
            sigma, _ = found[axis, True]
            sigma[:PML_RADIUS] = sigma[-PML_RADIUS - 1 :] = 0
        return found

    def memory_weights(self, stage: Stage, axis: int) -> Array:
        """(profile, 4, index): for 1/s on nodes and on half points, and then for s itself."""
        profiles = [self._pml[axis, half] for half in (False, True)]
        profiles += [(-sigma, alpha + sigma) for sigma, alpha in profiles]
        return np.array([memory_weights(*pair, stage.memory_time, stage.centred) for pair in profiles], self.dtype)

    def pml_slab(self, axis: int) -> tuple[int, int]:
        """(low, high) such that the PML acts only at indices below low and from high on."""
        active = (self._pml[axis, False][0] > 0) | (self._pml[axis, True][0] > 0)
        if self.second_order:
            between = self._pml[axis, True][0] > 0
            active |= np.convolve(between, np.ones(2 * PML_RADIUS))[PML_RADIUS - 1 :][: len(active)] > 0
        return _quiet_range(active)

    def layer_slab(self, axis: int) -> tuple[int, int]:
        """The same for the stable layers. At the high end, the model's last half point lies in one."""
        low, high = (end._cells if isinstance(end, SuperGrid) else 0 for end in self.grid[axis].ends)
        return low, self.shape[axis] - high - bool(high)

    def slab(self, axis: int) -> tuple[int, int]:
        """The same for the two together."""
        pml, layer = self.pml_slab(axis), self.layer_slab(axis)
        low, high = max(pml[0], layer[0]), min(pml[1], layer[1])
        return (low, high) if low < high else (self.shape[axis],) * 2

    def edge(self, axis: int) -> tuple[int, int]:
        """The same for every kind of boundary."""
        tapers = [
            self.taper(field, axis, self.clock.dt) != 1 for field in (*self.schedule.fields, *self.schedule.passed)
        ]
        stretched = [self.metric(axis, half) != 1 for half in (False, True)]
        low, high = _quiet_range(np.any(tapers + stretched, axis=0))
        return max(low, self.slab(axis)[0]), min(high, self.slab(axis)[1])

    @property
    def slope_arrays(self) -> int:
        """That the kernels keep on sloping rows."""
        return len(self.equation.motions) * self.equation.systems * (self.rows == 2)

    @property
    def relaxation_arrays(self) -> int:
        """In each copy of the mechanisms' memory."""
        return self.equation.mechanisms * sum(update.relaxes for update in self.schedule.updates)

    @property
    def relaxation_copies(self) -> int:
        """No cell reads another's memory, so one is enough unless the integrator goes back to older values."""
        return 1 if self.clock.integrator.in_place else self.schedule.copies

    def memory_slots(self, update: Update) -> list[tuple[int, int]]:
        """(slot, axis) of each PML memory variable of an update."""
        slots = [(update.slot(field, axis, self.ndim), axis) for field, axis in update.derivatives]
        if self.second_order:
            slots = [(slot + n * self.ndim, axis) for n in range(2) for slot, axis in slots]
        return [(slot, axis) for slot, axis in slots if axis in self.pml_axes]

    @cached_property
    def pml_axes(self) -> list[int]:
        return [axis for axis, size in enumerate(self.shape) if self.pml_slab(axis) != (0, size)]


def _quiet_range(active: Array) -> tuple[int, int]:
    """The longest run of inactive indices, or an empty one at the end."""
    marks = np.r_[-1, np.flatnonzero(active), len(active)]
    longest = int(np.argmax(np.diff(marks)))
    low, high = int(marks[longest]) + 1, int(marks[longest + 1])
    return (low, high) if low < high else (len(active), len(active))
