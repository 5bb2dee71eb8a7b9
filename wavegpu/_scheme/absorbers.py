"""The absorbing layers as the tables that the kernels read: the CPML, the sponges and the super-grid layers."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._discretisation.discretisation import Discretisation
from wavegpu._equations.equation import FieldUpdate
from wavegpu._grid.absorber_profiles import PML_RADIUS, AbsorberProfiles, memory_weights, pml_derivative
from wavegpu._grid.block import CartesianBlock
from wavegpu._grid.subdomain import IndexRange, Subdomain
from wavegpu._grid.super_grid import DISSIPATION_RADIUS, SuperGrid, dissipation_weights
from wavegpu._scheme.schedule import Schedule, Stage
from wavegpu._scheme.walls import Walls


@dataclass(frozen=True, eq=False)
class Absorbers:
    """The absorbers of one subdomain. Tables and ranges of indices are those of its window."""

    discretisation: Discretisation
    subdomain: Subdomain
    walls: Walls
    schedule: Schedule

    @cached_property
    def _profiles(self) -> list[AbsorberProfiles]:
        discretisation = self.discretisation
        return [
            AbsorberProfiles(axis, speeds, discretisation.spectrum.cpml_shift, discretisation.pml_limits)
            for axis, speeds in zip(self.subdomain.block.axes, discretisation.edge_speeds, strict=True)
        ]

    def _table(self, values: Array, axis: int) -> Array:
        """Return the window's part of a table along an axis, in the run's precision."""
        return self.subdomain.cut_table(values.astype(self.discretisation.dtype), axis)

    def compression(self, axis: int, half: bool) -> Array:
        """Return what a derivative is multiplied by at each index, which is 1 where the cells are not stretched."""
        return self._table(self.subdomain.block.compression(axis, half), axis)

    # The convolutional PML.

    @cached_property
    def _pml_rates(self) -> dict[tuple[int, bool], tuple[Array, Array]]:
        """The whole block's sigma and alpha, in 1/s, by axis and by whether they lie between the nodes."""
        rates = {}
        for axis, profiles in enumerate(self._profiles):
            for half in (False, True):
                rates[axis, half] = profiles.pml(half)
            if self.discretisation.pml_limits.idle:
                # The scalar PML's short derivative has no mirror images, so it stays clear of a line operator's.
                sigma, _ = rates[axis, True]
                sigma[:PML_RADIUS] = sigma[-PML_RADIUS - 1 :] = 0
        return rates

    def graded_second_derivative(self) -> Array:
        """Return the weights, (tap, row), with which the second-order equation differentiates along graded rows."""
        block = self.subdomain.block
        assert isinstance(block, CartesianBlock)
        return self._table(block.graded_second_derivative(self.walls.symmetry("p", 0)), 0)

    def pml_stencil_weights(self, axis: int) -> Array:
        """Return the weights of the short first derivative that the second-order equation takes within its PML."""
        block = self.subdomain.block
        return pml_derivative(block.derivatives[axis])._grid_weights(
            block.axes[axis].spacing, self.discretisation.dtype
        )

    def memory_weights(self, stage: Stage, axis: int) -> Array:
        """Return the weights of the CPML memory update, as (profile, 4, index).

        The profiles divide by the stretch s on the nodes and between them, and then multiply by it on each.
        """
        dividing = [self._pml_rates[axis, half] for half in (False, True)]
        multiplying = [(-sigma, alpha + sigma) for sigma, alpha in dividing]
        weights = [
            memory_weights(sigma, alpha, stage.memory_time, stage.centred) for sigma, alpha in dividing + multiplying
        ]
        return self._table(np.array(weights), axis)

    def memory_slots(self, update: FieldUpdate) -> list[tuple[int, int]]:
        """Return the slot and the axis of each CPML memory variable that an update keeps."""
        ndim = self.subdomain.block.ndim
        return [
            (update.slot(field, axis, ndim) + number * ndim, axis)
            for number in range(self.discretisation.equation.spatial_order)
            for field, axis in update.derivatives
            if axis in self.pml_axes
        ]

    def range_without_pml(self, axis: int) -> IndexRange:
        """Return the range of indices along an axis in which the PML does not act."""
        on_nodes, between = (self._pml_rates[axis, half][0] > 0 for half in (False, True))
        is_active = on_nodes | between
        if self.discretisation.equation.is_second_order:  # the short derivative spreads the memory to its neighbours
            is_active |= np.convolve(between, np.ones(2 * PML_RADIUS))[PML_RADIUS - 1 :][: len(is_active)] > 0
        return self.subdomain.cut_range(longest_inactive_range(is_active), axis)

    @cached_property
    def pml_axes(self) -> list[int]:
        """The numbers of the axes along which a PML acts within the window."""
        return [axis for axis, size in enumerate(self.subdomain.shape) if self.range_without_pml(axis) != (0, size)]

    # The super-grid layers.

    def dissipation_weights(self, axis: int, half: bool) -> Array:
        """Return the filter of the artificial dissipation, as (tap, index), for a velocity on the nodes or between."""
        block = self.subdomain.block
        discretisation = self.discretisation
        line = block.axes[axis]
        if line.crowded:  # it has no absorber, and its last half point has no length
            return self._table(np.zeros((2 * DISSIPATION_RADIUS + 1, line.size)), axis)
        centres = line.sample_indices(half)[:-DISSIPATION_RADIUS] + DISSIPATION_RADIUS / 2
        compression = line.compression_in_absorbers(centres)
        stable_rates = discretisation.stability.dissipation(axis, discretisation.clock.dt, compression)
        rates = np.minimum(self._profiles[axis].dissipation(centres), stable_rates)
        symmetry = replace(self.walls.symmetry(self.schedule.fields[0], axis), half=half)
        return self._table(dissipation_weights(block.cell_lengths(axis, symmetry), rates), axis)

    def range_without_super_grid(self, axis: int) -> IndexRange:
        """Return the range of indices along an axis in which no super-grid layer acts."""
        line = self.subdomain.block.axes[axis]
        low, high = (end._cells if isinstance(end, SuperGrid) else 0 for end in line.ends)
        end = line.size - high - 1 if high else line.size  # the half point after the model's last node is in the layer
        return self.subdomain.cut_range((low, end), axis)

    @cached_property
    def super_grid_axes(self) -> list[int]:
        """The numbers of the axes along which a super-grid layer acts within the window."""
        axes = self.subdomain.block.super_grid_axes
        return [axis for axis in axes if self.range_without_super_grid(axis) != (0, self.subdomain.shape[axis])]

    # The sponges.

    def taper(self, field: str, axis: int, time: float) -> Array:
        """Return one axis's factor of the sponge's decay over `time` seconds. It is 0 where a wall holds the field."""
        symmetry = self.walls.symmetry(field, axis)
        decay = np.exp(-time * self._profiles[axis].sponge(symmetry.half))
        return self._table(decay * symmetry.free_samples(len(decay)), axis)

    def tapers(self, stage: Stage) -> dict[str, list[Array]]:
        """Return the taper along each axis for a stage's outputs, and for the arrays that it leaves for later stages.

        An array that is then interpolated away from the nodes is also weighed by its cells' lengths, as the transpose
        of an interpolation must be.
        """
        block = self.subdomain.block
        equation = self.discretisation.equation
        interpolated = {pair for update in self.schedule.updates for pair in update.interpolations}
        tapers = {
            name: [self.taper(name, axis, stage.sponge_time) for axis in range(block.ndim)]
            for name in stage.update.outputs
        }
        for name in stage.update.scratch_outputs:
            tapers[name] = [self.taper(name, axis, 0) for axis in range(block.ndim)]
            for axis in range(block.ndim):
                if block.midpoints and (name, axis) in interpolated and not equation.is_half(name, axis):
                    tapers[name][axis] = tapers[name][axis] / self.compression(axis, half=False)
        return tapers

    # All the absorbers together.

    def range_without_memory(self, axis: int) -> IndexRange:
        """Return the range of indices along an axis that neither the PML nor a super-grid layer touches."""
        ranges = (self.range_without_pml(axis), self.range_without_super_grid(axis))
        low = max(low for low, _ in ranges)
        high = min(high for _, high in ranges)
        size = self.subdomain.shape[axis]
        return (low, high) if low < high else (size, size)

    def quiet_range(self, axis: int) -> IndexRange:
        """Return the range of indices along an axis in which no absorber, wall or stretch acts."""
        names = (*self.schedule.fields, *self.schedule.scratch_outputs)
        is_tapered = [self.taper(name, axis, self.discretisation.clock.dt) != 1 for name in names]
        has_stretch = self.subdomain.block.axes[axis].stretch
        is_stretched = [self.compression(axis, half) != 1 for half in (False, True) if has_stretch]
        low, high = longest_inactive_range(np.any(is_tapered + is_stretched, axis=0))
        first, end = self.range_without_memory(axis)
        return max(low, first), min(high, end)


def longest_inactive_range(is_active: Array) -> IndexRange:
    """Return the longest run of False, or an empty range at the end if there is none."""
    marks = np.r_[-1, np.flatnonzero(is_active), len(is_active)]
    longest = int(np.argmax(np.diff(marks)))
    low, high = int(marks[longest]) + 1, int(marks[longest + 1])
    return (low, high) if low < high else (len(is_active), len(is_active))
