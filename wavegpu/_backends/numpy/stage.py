"""One stage in plain NumPy: derivatives, absorbers and Born hooks, as an equation's update sees them."""

from collections.abc import Hashable, Mapping, Sequence
from functools import reduce
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from wavegpu._backends.numpy.derivatives import Differentiator, midway, stencil
from wavegpu._basics.types import Array
from wavegpu._equations.born_hooks import ACCELERATION, STRAIN, VELOCITY
from wavegpu._equations.equation import scratch_index
from wavegpu._equations.fields import is_in_flood
from wavegpu._grid.super_grid import DISSIPATION_RADIUS
from wavegpu._numerics.arrays import along, apply_along
from wavegpu._numerics.integrators import STRESSES
from wavegpu._numerics.mirrors import ZERO, Symmetry
from wavegpu._scheme.schedule import Stage

if TYPE_CHECKING:
    from wavegpu._backends.numpy.solver import NumpySolver

# `Absorbers.memory_weights` has four profiles. With the CPML's stretch s, the first two give 1/s - 1, and the others
# s - 1. Of each two, the first is on nodes and the second on half points.
STRETCH_PROFILES = 2


def _outside(inner: tuple[int, int], size: int) -> Array:
    """Return the indices along an axis that lie before and after a range."""
    low, high = inner
    return np.r_[:low, high:size]


def _rows_along(axis: int, indices: Array) -> tuple[slice | Array, ...]:
    return (slice(None),) * axis + (indices,)


def _tapered(tapers: list[Array], values: Array) -> Array:
    return reduce(np.multiply, tapers, values)


class NumpyStage:
    """One stage of a step. It is the `UpdateState` that the equation's update reads, which documents those methods."""

    def __init__(self, solver: "NumpySolver", stage: Stage) -> None:
        self.solver = solver
        self.stage = stage
        self.scheme = scheme = solver.scheme
        axes = range(scheme.ndim)
        self.differentiators = {
            (field, axis): Differentiator(scheme.line(field, axis), axis) for field, axis in stage.update.derivatives
        }
        self.joints = scheme.joints(stage.update)
        links = scheme.links
        self.links = {group: links.tables(group) for group in links.groups(stage.update)} if links else {}
        # The derivatives that have a slope's term, each with the name of what a pass before the update leaves for it.
        self.slope_terms = {
            (field, axis): (field, 0 if stage.half == STRESSES else axis)
            for field, axis in stage.update.derivatives
            if axis and scheme.slope_arrays
        }
        is_graded = scheme.block.is_graded and scheme.equation.is_second_order
        self.graded_taps = scheme.absorbers.graded_second_derivative() if is_graded else None
        self.tapers = {
            name: [along(row, axis, scheme.ndim) for axis, row in enumerate(rows) if (row != 1).any()]
            for name, rows in scheme.absorbers.tapers(stage).items()
        }

        self.pml_cells = [_outside(scheme.absorbers.range_without_pml(axis), scheme.shape[axis]) for axis in axes]
        self.pml_weights = []
        if scheme.equation.is_second_order:
            self.pml_weights = [scheme.absorbers.pml_stencil_weights(axis) for axis in axes]
        self.memory_weights = {
            (axis, profile): [along(row[self.pml_cells[axis]], axis, scheme.ndim) for row in rows]
            for axis in axes
            for profile, rows in enumerate(scheme.absorbers.memory_weights(stage, axis))
        }

        self.super_grid_cells = [
            _outside(scheme.absorbers.range_without_super_grid(axis), scheme.shape[axis]) for axis in axes
        ]
        self.metric = {}  # by axis and staggering: the factor of a derivative, where the grid is not uniform
        for axis, half in product(axes, (False, True)):
            compression = scheme.absorbers.compression(axis, half)
            if (compression != 1).any():
                self.metric[axis, half] = along(compression, axis, scheme.ndim)
        self.dissipation_weights = {
            (axis, half): [
                along(row[self.super_grid_cells[axis]], axis, scheme.ndim)
                for row in scheme.absorbers.dissipation_weights(axis, half)
            ]
            for axis, half in product(scheme.absorbers.super_grid_axes, (False, True))
        }

    def prepare_slope_terms(self) -> None:
        """Work out the first half of each slope's term, so that no stencil of the update reads along two axes."""
        curvilinear = self.solver.curvilinear
        assert curvilinear
        self.solver.slopes = {
            name: curvilinear.for_slope_term(self.value(field), field, axis)
            for name, (field, axis) in {name: derivative for derivative, name in self.slope_terms.items()}.items()
        }

    def update_fields(self) -> None:
        """Advance each output by its rate. A sponge's taper acts before the update and after it."""
        stage = self.stage
        fields = self.solver.fields
        for (name, tapers), rate in zip(self.tapers.items(), stage.update.rates(self), strict=True):
            if name in stage.update.scratch_outputs:
                self.solver.scratch[scratch_index(name)] = _tapered(tapers, rate)
                continue
            new = _tapered(tapers, fields[name, stage.base])
            if stage.carried is None:
                new = new + stage.step * rate
            else:  # the scalar equation in one pass, whose base is the pressure of a step before
                now = fields[name, stage.read]
                self._save_motion(0, name)
                new = now + (stage.carried * (now - new) + stage.step * rate)
            fields[name, stage.write] = _tapered(tapers, new)

    def couple_interfaces(self) -> None:
        for joint in self.joints:
            joint.apply(self.solver.array(joint.field, self.stage.write))

    def link_rows(self, before: Mapping[Any, Array]) -> None:
        """Apply the links to what has been added to the stresses, since the solver's fields were those `before`."""
        for group, tables in self.links.items():
            rows = slice(len(tables.compliances[0]))
            stresses = [self.solver.fields[field, 0][rows] for field in group.fields]
            plain = [stress - before[field, 0][rows] for stress, field in zip(stresses, group.fields, strict=True)]
            for (i, j), entry in sorted(tables.lower.items()):
                plain[i] = plain[i] - entry * plain[j]
            linked = [sweeps(added) for sweeps, added in zip(tables.sweeps, plain, strict=True)]
            strains = [c * (new - old) for c, new, old in zip(tables.compliances, linked, plain, strict=True)]
            for (i, j), entry in sorted(tables.lower.items(), reverse=True):
                linked[i] = linked[i] + entry * linked[j]
                strains[j] = strains[j] - entry * strains[i]
            for number, (field, slot) in enumerate(zip(group.fields, group.slots, strict=True)):
                stresses[number][...] = before[field, 0][rows] + linked[number]
                self._add_to_strain_rate(slot, rows, strains[number] / self.stage.step)

    def _add_to_strain_rate(self, slot: int, rows: slice, change: Array) -> None:
        """Give the memory variables and the Born hook of a strain rate a change in what they have been made of."""
        assert self.scheme.links
        for mechanism, gain in enumerate(self.scheme.links.memory_gains):
            self.solver.memory[("relaxation", slot, mechanism), 0][rows] += gain * change
        hook, hooks = STRAIN + slot, self.scheme.hooks
        if hook in hooks.integrated or (hook in hooks.saved and self._opens_sample):
            self.solver.array(hook)[rows] += change * (1 if hook in hooks.saved else self.stage.step)

    # Fields, materials and derivatives.

    def value(self, field: str) -> Array:
        number = scratch_index(field)
        return self.solver.fields[field, self.stage.read] if number is None else self.solver.scratch[number]

    def material(self, name: str, *axes: int) -> Array:
        averaged = self.solver.averaged_materials
        if (name, axes) not in averaged:
            values = self.solver.materials[name]
            if self.scheme.equation.derivative_kind == "staggered":
                for axis in axes:
                    values = self._averaged_to_half_points(values, axis)
            averaged[name, axes] = values
        return averaged[name, axes]

    def _averaged_to_half_points(self, values: Array, axis: int) -> Array:
        if axis >= values.ndim:  # y in 2-D
            return values
        mode: Any = "wrap" if self.scheme.block.axes[axis].periodic else "clip"
        return (values + values.take(np.arange(values.shape[axis]) + 1, axis, mode=mode)) / 2

    def derivative(self, field: str, axis: int) -> Array:
        differentiate = self.differentiators[field, axis]
        half = differentiate.line.result_symmetry.half
        if self.solver.curvilinear:
            derivative = self.solver.curvilinear(self.value(field), field, axis, self._for_slope_term(field, axis))
        else:
            derivative = differentiate(self.value(field))
            if (axis, half) in self.metric:
                derivative *= self.metric[axis, half]
        if len(self.pml_cells[axis]):
            slabs = self._pml_slabs(axis)
            derivative[slabs] += self._pml_correction((field, axis), derivative[slabs], axis, half=half)
        return derivative

    def _for_slope_term(self, field: str, axis: int) -> Array | None:
        name = self.slope_terms.get((field, axis))
        return name and self.solver.slopes[name]

    def _graded_second_derivative(self, field: str, taps: Array) -> Array:
        radius, rows = len(taps) // 2, self.scheme.shape[0]
        extended = self.scheme.symmetry(field, 0).extend(self.value(field), 0, radius, radius)
        return reduce(np.add, (along(row, 0, extended.ndim) * extended[k : k + rows] for k, row in enumerate(taps)))

    def second_derivative(self, field: str, axis: int) -> Array:
        """Return (1/s) d/dx (1/s) d/dx of a field, with the inner 1/s written as 1 + (1/s - 1)."""
        values = self.value(field)
        if axis == 0 and self.graded_taps is not None:
            second = self._graded_second_derivative(field, self.graded_taps)
        else:
            second = self.differentiators[field, axis](values)
        if len(self.pml_cells[axis]):
            slabs = self._pml_slabs(axis)
            weights = self.pml_weights[axis]
            # The two slabs are joined, which is safe: the CPML is off where a stencil spans the joint.
            first = stencil(values, axis, weights, "staggered", Symmetry(False, ZERO, ZERO))[slabs]
            inner = self._pml_correction((field, axis, "inner"), first, axis, half=True)
            if (axis, True) in self.metric:  # graded rows are evenly spaced within a CPML
                inner = inner * self.metric[axis, True][slabs] ** 2
            second[slabs] += stencil(inner, axis, weights, "staggered", Symmetry(True, ZERO, ZERO))
            second[slabs] += self._pml_correction((field, axis), second[slabs], axis, half=False)
        return second

    def midway(self, field: str, axis: int) -> Array:
        scheme = self.scheme
        values = self.value(field)
        if axis >= scheme.ndim or scheme.equation.derivative_kind != "staggered":
            return values
        symmetry = scheme.symmetry(field, axis)
        if scheme.rows and axis == 0:
            to_nodes, to_half_rows = scheme.rows.vertical_operators[0][-2:]
            moved = apply_along(to_nodes if symmetry.half else to_half_rows, values, 0)
        else:
            moved = midway(values, axis, scheme.block.midpoints[axis], symmetry)
        if curvilinear := self.solver.curvilinear:
            moved = curvilinear.walls.mended(moved, curvilinear.operators.interpolation(field, axis), values, symmetry)
        if not symmetry.half and (axis, True) in self.metric:
            return moved * self.metric[axis, True]
        return moved

    def across_flooded_wall(self, field: str, axis: int) -> Array:
        assert self.solver.curvilinear
        values, operator = self.value(field), self.scheme.wall_operators.flooded_wall(field, axis)
        return self.solver.curvilinear.walls.mended(
            np.zeros_like(values), operator, values, self.scheme.symmetry(field, axis)
        )

    def thickness(self, a: int, b: int) -> Array | float:
        return self.solver.curvilinear.thickness(a, b) if self.solver.curvilinear else 1.0

    # Memory variables: attenuation and the CPML.

    def relax(self, slot: int, strain: Array) -> list[Array]:
        relaxation = self.scheme.equation.relaxation
        assert relaxation
        by_mechanism = relaxation.weights(self.stage.memory_time, self.stage.centred).tolist()
        return [
            self._update_memory(("relaxation", slot, mechanism), strain, weights)
            for mechanism, weights in enumerate(by_mechanism)
        ]

    def _pml_slabs(self, axis: int) -> tuple[slice | Array, ...]:
        return _rows_along(axis, self.pml_cells[axis])

    def _pml_correction(self, key: Hashable, derivative: Array, axis: int, *, half: bool) -> Array:
        """Return (1/s - 1) times a derivative within the CPML's slabs, and update its memory variable."""
        return self._update_memory(key, derivative, self.memory_weights[axis, int(half)])

    def _update_memory(self, key: Hashable, forcing: Array, weights: Sequence[Any]) -> Array:
        """Advance a memory variable by one stage, and return its value at the time of `forcing`."""
        stage = self.stage
        memory = self.solver.memory
        a, b, c, e = weights
        middle = a * memory.get((key, stage.read), 0) + b * forcing
        memory[key, stage.write] = memory.get((key, stage.memory_base), 0) + c * middle + e * forcing
        return middle

    # The artificial dissipation of super-grid layers.

    def measure_dissipation(self, velocity: str) -> None:
        if not is_in_flood(velocity):
            self._save_motion(self._axis_of(velocity), velocity)
        values = self.value(velocity)
        for axis in self.scheme.absorbers.super_grid_axes:
            rows = self.dissipation_weights[axis, self.scheme.equation.is_half(velocity, axis)]
            terms = (
                row * values.take(self.super_grid_cells[axis] + offset, axis, mode="clip")
                for offset, row in enumerate(rows, -DISSIPATION_RADIUS)
            )
            self.solver.memory[(velocity, "dissipation"), axis] = reduce(np.add, terms)

    def less_dissipation(self, velocity: str, acceleration: Array) -> Array:
        if not is_in_flood(velocity):
            hook = ACCELERATION + self._axis_of(velocity)
            acceleration = self.injected(hook, self.saved(hook, acceleration))
        for axis in self.scheme.absorbers.super_grid_axes:
            slabs = _rows_along(axis, self.super_grid_cells[axis])
            acceleration[slabs] -= self.solver.memory.get(((velocity, "dissipation"), axis), 0)
        return acceleration

    def _axis_of(self, velocity: str) -> int:
        equation = self.scheme.equation
        return equation.velocity_axes[equation.final_passes[0].outputs.index(velocity)]

    # Born hooks.

    @property
    def _opens_sample(self) -> bool:
        """Whether this is the first step of a sample, the only one in which hooks are saved and injected."""
        return self.solver.step % self.scheme.clock.stride == 0

    def saved(self, hook: int, values: Array) -> Array:
        if hook in self.scheme.hooks.saved and self._opens_sample:
            self.solver.array(hook)[...] = values
        return values

    def injected(self, hook: int, values: Array) -> Array:
        if hook in self.scheme.hooks.injected and self._opens_sample:
            return values + self.solver.array(hook)
        return values

    def hooked_strain(self, slot: int, strain: Array) -> Array:
        imposed = self.solver.imposed
        if slot < len(imposed):
            strain = strain + imposed[slot]
            imposed[slot] = 0
        hook = STRAIN + slot
        if hook in self.scheme.hooks.integrated:
            self._integrate(hook, self._times_stretches(hook, strain))
        return self.saved(hook, strain)

    def _integrate(self, hook: int, rate: Array) -> None:
        """Integrate a strain rate in time, just as its stress does. The scalar equation integrates twice."""
        field = self.scheme.equation.field_at(hook)
        total = self.solver.array(hook)
        tapers = self.tapers[field] if field in self.stage.update.outputs else []  # a tilted solid has no sponge
        if self.scheme.equation.is_second_order:
            first_integral = self.solver.array(hook + 1)
            rate = _tapered(tapers, first_integral) + rate
            first_integral[...] = rate
        else:
            total[...] = _tapered(tapers, total)
        total[...] = _tapered(tapers, total + self.stage.step * rate)

    def _save_motion(self, axis: int, field: str) -> None:
        """Pass a velocity, or the scalar equation's pressure, through its hook."""
        hook = VELOCITY + axis
        if hook in self.scheme.hooks.saved:
            self.saved(hook, self._times_stretches(hook, self.value(field)))

    def _times_stretches(self, hook: int, values: Array) -> Array:
        """Return a hook's values times the product of the CPML's stretches along all axes."""
        equation = self.scheme.equation
        values = values.copy()
        for axis in self.scheme.absorbers.pml_axes:
            profile = STRETCH_PROFILES + int(equation.is_half(equation.field_at(hook), axis))
            slabs = self._pml_slabs(axis)
            values[slabs] += self._update_memory((hook, axis), values[slabs], self.memory_weights[axis, profile])
        return values
