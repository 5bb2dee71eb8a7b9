"""The discretised problem: everything about a run but its sources and receivers."""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.boundary import Absorber
from wavegpu._discretisation.lines import LineOperator
from wavegpu._discretisation.points import Stencils
from wavegpu._discretisation.schedule import Schedule, Stage, schedule
from wavegpu._numerics.absorbers import PML_RADIUS, Profiles, memory_weights, pml_derivative
from wavegpu._numerics.equations.equation import Update
from wavegpu._numerics.images import EVEN, ZERO, Symmetry
from wavegpu._numerics.ladder import rung
from wavegpu._numerics.medium import Medium
from wavegpu._planning.method import Method

# Explicit stencils up to this radius are compiled into the update (kMaxRadius in the kernels).
MAX_INLINE_RADIUS = 8


@dataclass(frozen=True, eq=False)
class Scheme(Method):
    @classmethod
    def of(cls, method: Method) -> "Scheme":
        return cls(**{field.name: getattr(method, field.name) for field in fields(Method)})

    @property
    def second_order(self) -> bool:
        return self.equation.derivative_kind == "second"

    @property
    def inline_radius(self) -> int:
        """The radius of the stencil inside the update, or 0 if derivatives are computed along lines before it."""
        derivative = self.derivatives[0]
        return derivative._radius if not len(derivative.denominator) and derivative._radius <= MAX_INLINE_RADIUS else 0

    @property
    def spectral(self) -> bool:
        return self.derivatives[0]._spectral

    @property
    def reach(self) -> int:
        """How many cells to either side an update reads."""
        return max(self.inline_radius, 2 * PML_RADIUS - 1 if self.second_order else 1)

    @cached_property
    def schedule(self) -> Schedule:
        return schedule(self.equation, self.clock.integrator, self.clock.dt)

    def weights(self, axis: int) -> Array:
        return self.derivatives[axis]._rounded(self.grid[axis].spacing, self.dtype)

    def pml_weights(self, axis: int) -> Array:
        return pml_derivative(self.derivatives[axis])._rounded(self.grid[axis].spacing, self.dtype)

    def symmetry(self, field: str, axis: int) -> Symmetry:
        low, high = (self._parity(field, axis, high) for high in (False, True))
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

    def symmetries(self, field: str) -> list[Symmetry]:
        return [self.symmetry(field, axis) for axis in range(self.ndim)]

    def stencils(self, symmetries: list[Symmetry], positions: list[Array]) -> tuple[Stencils, ...]:
        """Per axis, the weights that interpolate a field."""
        down, *across = map(Stencils.at, positions, self.grid, symmetries, self.sincs)
        if self.grid[0].stretch and symmetries[0].low == EVEN and not self._fluid_faces[0][0]:
            down = down.with_slope(positions[0], self.grid[0], symmetries[0])
        return (down, *across)

    def medium_at(self, cells: Array, field: str | None = None) -> Medium:
        """The medium at flat indices: on the nodes, or where a field lies."""
        halves = [field is not None and self.equation.is_half(field, axis) for axis in range(self.ndim)]
        return self.medium.at(np.unravel_index(cells, self.shape), halves)

    def fill_material(self, name: str, out: Array, margins: tuple[int, ...]) -> None:
        self.medium.fill(self.equation.materials[name], out, margins)

    def metric(self, half: bool) -> Array:
        """What a derivative along z is multiplied by, where the mesh is stretched."""
        down = self.grid[0]
        return (down.spacing / down.cell_size(np.arange(down.size) + half / 2)).astype(self.dtype)

    @cached_property
    def _profiles(self) -> list[Profiles]:
        profiles = []
        for a, axis in enumerate(self.grid):
            low, high = (rung(float(self.medium.face(a, end).vp.max()), 0.06, round) for end in (False, True))
            profiles.append(
                Profiles(
                    axis,
                    (low, high),
                    self.spectrum.peak,
                    self.clock.dt,
                    self.clock.integrator.max_damping,
                    (self.medium.guides(a, False), self.medium.guides(a, True)),
                    inset=PML_RADIUS if self.second_order else 0,  # keeps the slabs within the absorbers
                )
            )
        return profiles

    def taper(self, field: str, axis: int, time: float) -> Array:
        """This axis's factor in the sponge. It also holds a field at zero where a wall says so."""
        symmetry = self.symmetry(field, axis)
        decay = np.exp(-time * self._profiles[axis].sponge(symmetry.half))
        return (decay * symmetry.free_samples(self.shape[axis])).astype(self.dtype)

    @cached_property
    def _pml(self) -> dict[tuple[int, bool], tuple[Array, Array]]:
        """sigma and alpha, by axis and by whether they are on half points."""
        found = {(axis, half): own.pml(half) for axis, own in enumerate(self._profiles) for half in (False, True)}
        for axis in range(self.ndim) if self.second_order and not self.inline_radius else ():
            # The short derivative has no images, so it must stay clear of a line operator's mirrors.
            sigma, _ = found[axis, True]
            sigma[:PML_RADIUS] = sigma[-PML_RADIUS - 1 :] = 0
        return found

    def memory_weights(self, stage: Stage, axis: int) -> Array:
        """(profile, 4, index): for 1/s on nodes, for 1/s on half points, and for s itself on nodes."""
        sigma, alpha = self._pml[axis, False]
        profiles = ((sigma, alpha), self._pml[axis, True], (-sigma, alpha + sigma))
        return np.array([memory_weights(*pair, stage.memory_time, stage.centred) for pair in profiles], self.dtype)

    def slab(self, axis: int) -> tuple[int, int]:
        """(low, high) such that the PML acts only at indices below low and from high on."""
        active = (self._pml[axis, False][0] > 0) | (self._pml[axis, True][0] > 0)
        if self.second_order:
            between = self._pml[axis, True][0] > 0
            active |= np.convolve(between, np.ones(2 * PML_RADIUS))[PML_RADIUS - 1 :][: len(active)] > 0
        return _quiet_range(active)

    def edge(self, axis: int) -> tuple[int, int]:
        """The same for every kind of boundary."""
        tapers = [self.taper(field, axis, self.clock.dt) != 1 for field in self.schedule.fields]
        stretched = [self.metric(half) != 1 for half in (False, True) if axis == 0]
        low, high = _quiet_range(np.any(tapers + stretched, axis=0))
        return max(low, self.slab(axis)[0]), min(high, self.slab(axis)[1])

    def memory_slots(self, update: Update) -> list[tuple[int, int]]:
        """(slot, axis) of each PML memory variable of an update."""
        slots = [(update.slot(field, axis, self.ndim), axis) for field, axis in update.derivatives]
        if self.second_order:
            slots = [(slot + n * self.ndim, axis) for n in range(2 + update.correlates) for slot, axis in slots]
        return [(slot, axis) for slot, axis in slots if self.slab(axis) != (0, self.shape[axis])]


def _quiet_range(active: Array) -> tuple[int, int]:
    """The longest run of inactive indices, or an empty one at the end."""
    marks = np.r_[-1, np.flatnonzero(active), len(active)]
    longest = int(np.argmax(np.diff(marks)))
    low, high = int(marks[longest]) + 1, int(marks[longest + 1])
    return (low, high) if low < high else (len(active), len(active))
