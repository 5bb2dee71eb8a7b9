"""One stage in plain NumPy: derivatives, absorbers and ports, as an equation's update sees them."""

from collections.abc import Hashable, Sequence
from functools import reduce
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from wavegpu._backends.numpy.derivatives import Differentiator, midway, stencil
from wavegpu._basics.types import Array
from wavegpu._equations.born_hooks import ACCELERATION, STRAIN, VELOCITY
from wavegpu._equations.equation import scratch_index
from wavegpu._grid.super_grid import DISSIPATION_RADIUS
from wavegpu._numerics.arrays import along, apply_along
from wavegpu._numerics.mirrors import ZERO, Symmetry
from wavegpu._scheme.schedule import Stage

if TYPE_CHECKING:
    from wavegpu._backends.numpy.solver import NumpySolver

INVERSE = 2  # the first profile of Scheme.memory_weights that gives s - 1


class Pass:
    """One stage. To the equation it is the `UpdateState` that its update reads."""

    def __init__(self, solver: "NumpySolver", stage: Stage) -> None:
        self.solver, self.stage, self.scheme = solver, stage, solver.scheme
        scheme, axes = self.scheme, range(self.scheme.ndim)
        self.derivatives = {key: Differentiator(scheme.line(*key), key[1]) for key in stage.update.derivatives}
        self.pml_weights = (
            [scheme.absorbers.pml_stencil_weights(axis) for axis in axes] if scheme.equation.is_second_order else []
        )
        self.slabs, self.layers = (
            [np.r_[: slab(axis)[0], slab(axis)[1] : scheme.shape[axis]] for axis in axes]
            for slab in (scheme.absorbers.range_without_pml, scheme.absorbers.range_without_super_grid)
        )
        self.memory_weights = {
            (axis, profile): [along(row[self.slabs[axis]], axis, scheme.ndim) for row in rows]
            for axis in axes
            for profile, rows in enumerate(scheme.absorbers.memory_weights(stage, axis))
        }
        self.metric = {
            (axis, half): along(metric, axis, scheme.ndim)
            for axis, half in product(axes, (False, True))
            if ((metric := scheme.absorbers.compression(axis, half)) != 1).any()
        }
        self.dissipation_weights = {
            (axis, half): [
                along(row[self.layers[axis]], axis, scheme.ndim)
                for row in scheme.absorbers.dissipation_weights(axis, half)
            ]
            for axis, half in product(scheme.absorbers.super_grid_axes, (False, True))
        }
        self.joints = scheme.joints(stage.update)
        self.averaged = solver.averaged
        self.tapers = {
            name: [along(row, axis, scheme.ndim) for axis, row in enumerate(rows) if (row != 1).any()]
            for name, rows in scheme.absorbers.tapers(stage).items()
        }

    def run(self) -> None:
        stage, fields = self.stage, self.solver.fields
        for name, rate in zip(self.tapers, stage.update.rates(self), strict=True):
            if name in stage.update.scratch_outputs:
                self.solver.passed[scratch_index(name)] = reduce(np.multiply, self.tapers[name], rate)
                continue
            new = reduce(np.multiply, self.tapers[name], fields[name, stage.base])
            if stage.carried is None:
                new = new + stage.step * rate
            else:
                now = fields[name, stage.read]
                self._note_motion(0, name)
                new = now + (stage.carried * (now - new) + stage.step * rate)
            fields[name, stage.write] = reduce(np.multiply, self.tapers[name], new)

    def join(self) -> None:
        for joint in self.joints:
            joint.apply(self.solver.array(joint.field, self.stage.write))

    def _opens(self, hook: int, hooks: tuple[int, ...]) -> bool:
        return hook in hooks and self.solver.step % self.scheme.clock.stride == 0

    def saved(self, hook: int, values: Array) -> Array:
        if self._opens(hook, self.scheme.hooks.saved):
            self.solver.array(hook)[...] = values
        return values

    def injected(self, hook: int, values: Array) -> Array:
        return values + self.solver.array(hook) if self._opens(hook, self.scheme.hooks.injected) else values

    def hooked_strain(self, slot: int, strain: Array) -> Array:
        if slot < len(imposed := self.solver.imposed):
            strain, imposed[slot] = strain + imposed[slot], 0
        if (hook := STRAIN + slot) in self.scheme.hooks.integrated:
            self._sum_up(hook, self._unstretched(hook, strain))
        return self.saved(hook, strain)

    def _sum_up(self, hook: int, rate: Array) -> None:
        """As the slot's stress sums its rate. For the scalar equation that is twice."""
        field, total = self.scheme.equation.field_at(hook), self.solver.array(hook)
        tapers = self.tapers[field] if field in self.stage.update.outputs else []  # a tilted solid has no sponge
        if self.scheme.equation.is_second_order:
            first = self.solver.array(hook + 1)
            first[...] = rate = reduce(np.multiply, tapers, first) + rate
        else:
            total[...] = reduce(np.multiply, tapers, total)
        total[...] = reduce(np.multiply, tapers, total + self.stage.step * rate)

    def _note_motion(self, component: int, field: str) -> None:
        if (hook := VELOCITY + component) in self.scheme.hooks.saved:
            self.saved(hook, self._unstretched(hook, self.value(field)))

    def _unstretched(self, hook: int, values: Array) -> Array:
        """Times the product of the PML's stretches."""
        values = values.copy()
        for axis in self.scheme.absorbers.pml_axes:
            profile = INVERSE + self.scheme.equation.is_half(self.scheme.equation.field_at(hook), axis)
            values[self._slab(axis)] += self._memory((hook, axis), values[self._slab(axis)], axis, profile)
        return values

    def _component(self, velocity: str) -> int:
        equation = self.scheme.equation
        return equation.velocity_axes[equation.final_passes[0].outputs.index(velocity)]

    def value(self, field: str) -> Array:
        number = scratch_index(field)
        return self.solver.fields[field, self.stage.read] if number is None else self.solver.passed[number]

    def material(self, name: str, *axes: int) -> Array:
        if (name, axes) not in self.averaged:
            values = self.solver.materials[name]
            for axis in axes if self.scheme.equation.derivative_kind == "staggered" else ():
                if axis < values.ndim:
                    beyond: Any = "wrap" if self.scheme.block.axes[axis].periodic else "clip"
                    values = (values + values.take(np.arange(values.shape[axis]) + 1, axis, mode=beyond)) / 2
            self.averaged[name, axes] = values
        return self.averaged[name, axes]

    def derivative(self, field: str, axis: int) -> Array:
        differentiate = self.derivatives[field, axis]
        half, fitted = differentiate.line.result_symmetry.half, self.solver.fitted
        result = fitted(self.value(field), field, axis) if fitted else differentiate(self.value(field))
        if (axis, half) in self.metric and not fitted:
            result *= self.metric[axis, half]
        if len(self.slabs[axis]):
            result[self._slab(axis)] += self._memory((field, axis), result[self._slab(axis)], axis, half)
        return result

    def second_derivative(self, field: str, axis: int) -> Array:
        """(1/s) d/dx (1/s) d/dx, with the inner 1/s written as 1 + (1/s - 1)."""
        values = self.value(field)
        result = self.derivatives[field, axis](values)
        if len(self.slabs[axis]):
            slab, weights = self._slab(axis), self.pml_weights[axis]
            # The two slabs are joined, which is safe: the PML is off where a stencil spans the joint.
            slope = stencil(values, axis, weights, "staggered", Symmetry(False, ZERO, ZERO))[slab]
            inner = self._memory((field, axis, "inner"), slope, axis, True)
            result[slab] += stencil(inner, axis, weights, "staggered", Symmetry(True, ZERO, ZERO))
            result[slab] += self._memory((field, axis), result[slab], axis, False)
        return result

    def midway(self, field: str, axis: int) -> Array:
        scheme, values = self.scheme, self.value(field)
        if axis >= scheme.ndim or scheme.equation.derivative_kind != "staggered":
            return values
        symmetry = scheme.symmetry(field, axis)
        if scheme.rows and axis == 0:
            values = apply_along(scheme.rows.vertical_operators[0][5 - symmetry.half], values, 0)
        else:
            values = midway(values, axis, scheme.block.midpoints[axis], symmetry)
        return values if symmetry.half or (axis, True) not in self.metric else values * self.metric[axis, True]

    def thickness(self, a: int, b: int) -> Array | float:
        return self.solver.fitted.thickness(a, b) if self.solver.fitted else 1.0

    def relax(self, slot: int, strain: Array) -> list[Array]:
        stage, relaxation = self.stage, self.scheme.equation.relaxation
        assert relaxation
        weights = relaxation.weights(stage.memory_time, stage.centred).tolist()
        return [self._remembered(("relaxation", slot, n), strain, own) for n, own in enumerate(weights)]

    def measure_dissipation(self, velocity: str) -> None:
        self._note_motion(self._component(velocity), velocity)
        for axis in self.scheme.absorbers.super_grid_axes:
            rows = self.dissipation_weights[axis, self.scheme.equation.is_half(velocity, axis)]
            self.solver.memory[(velocity, "dissipation"), axis] = reduce(
                np.add,
                (
                    row * self.value(velocity).take(self.layers[axis] + k, axis, mode="clip")
                    for k, row in enumerate(rows, -DISSIPATION_RADIUS)
                ),
            )

    def less_dissipation(self, velocity: str, acceleration: Array) -> Array:
        hook = ACCELERATION + self._component(velocity)
        acceleration = self.injected(hook, self.saved(hook, acceleration))
        for axis in self.scheme.absorbers.super_grid_axes:
            slab = (slice(None),) * axis + (self.layers[axis],)
            acceleration[slab] -= self.solver.memory.get(((velocity, "dissipation"), axis), 0)
        return acceleration

    def _slab(self, axis: int) -> tuple[slice | Array, ...]:
        return (slice(None),) * axis + (self.slabs[axis],)

    def _memory(self, key: Hashable, derivative: Array, axis: int, profile: int) -> Array:
        """(1/s - 1) times the derivative, within the slabs. `profile` is 1 on half points."""
        return self._remembered(key, derivative, self.memory_weights[axis, profile])

    def _remembered(self, key: Hashable, derivative: Array, weights: Sequence[Any]) -> Array:
        stage, memory, (a, b, c, e) = self.stage, self.solver.memory, weights
        middle = a * memory.get((key, stage.read), 0) + b * derivative
        memory[key, stage.write] = memory.get((key, stage.memory_base), 0) + c * middle + e * derivative
        return middle
