"""The plain NumPy back end: the readable reference, and the fallback."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
import scipy.sparse

from wavegpu._backends.bandwidth import host_bandwidth
from wavegpu._backends.numpy_derivatives import Differentiator, midway, stencil
from wavegpu._backends.numpy_fitted import FittedDerivatives
from wavegpu._backends.protocol import IMAGE, OLDER
from wavegpu._basics.types import Array
from wavegpu._discretisation.fitted import FittedScheme
from wavegpu._discretisation.points import apply_along, spread
from wavegpu._discretisation.program import Injection, Program
from wavegpu._discretisation.schedule import Stage
from wavegpu._discretisation.scheme import Scheme
from wavegpu._numerics.equations.equation import array_of
from wavegpu._numerics.grid import along
from wavegpu._numerics.images import ZERO, Symmetry
from wavegpu._numerics.stable_layer import FRICTION_RADIUS

INVERSE = 2  # the profile of Scheme.memory_weights that gives s - 1


def sum_of_products(terms: Iterable[list[Array]]) -> float:
    return float(sum(np.einsum("i,i,i", *(array.ravel() for array in term), dtype=float) for term in terms))


def sum_of_squares(arrays: Iterable[Array]) -> float:
    with np.errstate(all="ignore"):
        return float(sum(np.einsum("...i,...i", array, array).sum(dtype=float) for array in arrays))


class NumpyBackend:
    name = "numpy"

    def describe(self) -> str:
        return f"NumPy {np.__version__}"

    def memory_bytes(self, scheme: Scheme) -> int:
        schedule = scheme.schedule
        temporaries = 4 + 2 * scheme.rows + max(len(update.outputs) for update in schedule.updates)
        arrays = schedule.copies * len(schedule.fields) + len(scheme.equation.materials) + temporaries
        arrays += (1 + scheme.relaxation_copies) * scheme.relaxation_arrays + 2 * schedule.passed_arrays
        return scheme.dtype.itemsize * math.prod(scheme.shape) * arrays

    def sum_bytes(self, scheme: Scheme) -> int:
        return scheme.dtype.itemsize * math.prod(scheme.shape)

    def free_bytes(self) -> None:
        return None

    def copy_bandwidth(self) -> float:
        return host_bandwidth(1)

    def batch_size(self, scheme: Scheme, bytes_each: int) -> int:
        return 1

    def devices(self, least_bytes: int) -> tuple[()]:
        return ()

    def solver(self, program: Program, threads: int | None, beside: "NumpySolver | None" = None) -> "NumpySolver":
        return NumpySolver(program, beside)

    def mark(self, name: str) -> AbstractContextManager[object]:
        return nullcontext()


class NumpySolver:
    """Arrays are replaced, never changed, once a step has ended. A checkpoint therefore copies nothing."""

    def __init__(self, program: Program, beside: "NumpySolver | None") -> None:
        self.scheme = program.scheme
        scheme, schedule = self.scheme, self.scheme.schedule
        self.materials = {name: np.empty(scheme.shape, scheme.dtype) for name in scheme.equation.materials}
        scheme.fill_materials(list(self.materials.values()), (0,) * scheme.ndim)
        self.passed: dict[int | None, Array] = {}
        self.averaged: dict[Hashable, Array] = {}
        self.sums: dict[Hashable, Array] = beside.sums if beside else {}
        self.frame: Hashable = None
        self.fitted = FittedDerivatives(scheme) if isinstance(scheme, FittedScheme) else None
        self.cycle = [[Pass(self, stage) for stage in step] for step in schedule.cycle]
        self.load(program)

    def load(self, program: Program) -> None:
        self.program, scheme, schedule = program, self.scheme, self.scheme.schedule
        self.fields = {
            (name, copy): np.zeros(scheme.shape, scheme.dtype)
            for name in schedule.fields
            for copy in range(schedule.copies)
        }
        self.memory: dict[tuple[Hashable, int], Array] = {}
        self.receivers, self.traces = [], []
        for recording in program.recordings:
            points, cells, weights = spread(recording.stencils, scheme.shape)
            shape = (recording.count, math.prod(scheme.shape))
            self.receivers.append(scipy.sparse.csr_array((weights.astype(scheme.dtype), (points, cells)), shape=shape))
            self.traces.append(np.zeros((program.samples, recording.count), scheme.dtype))
        self.step = 0
        self.checkpoints: dict[int | None, tuple[int, dict[Any, Array], dict[Any, Array]]] = {}
        self.checkpoints[None] = (
            0,
            dict.fromkeys(self.fields, np.broadcast_to(scheme.dtype.type(0), scheme.shape)),
            {},
        )

    def repeat(self, name: Hashable, samples: int, work: Callable[[], None]) -> None:
        work()

    def rest(self) -> None:
        self.sums.clear()
        self.checkpoints.clear()

    @property
    def sizes(self) -> tuple[int, int]:
        array = self.scheme.dtype.itemsize * math.prod(self.scheme.shape)
        return array, array * (len(self.fields) + 1)

    def advance(self, samples: int) -> None:
        stride = self.scheme.clock.stride
        with np.errstate(all="ignore"):  # a blow-up is reported with its step by the caller
            for _ in range(samples * stride):
                for one, injection in zip(
                    self.cycle[self.step % len(self.cycle)], self.program.injections, strict=True
                ):
                    one.run()
                    if injection is not None:
                        self._inject(one.stage, injection)
                    one.join()
                self.step += 1
                if self.step % stride == 0:
                    self.settle()

    def settle(self) -> None:
        for recording, matrix, traces in zip(self.program.recordings, self.receivers, self.traces, strict=True):
            traces[self.step // self.scheme.clock.stride - 1] = matrix @ self.field(recording.field).ravel()

    def _inject(self, stage: Stage, injection: Injection) -> None:
        amounts = injection.weights @ injection.amplitudes[self.step]
        for output, name in enumerate(stage.update.outputs):
            mine = injection.outputs == output
            self.fields[name, stage.write].flat[injection.cells[mine]] += amounts[mine]

    def magnitude(self) -> float:
        return sum_of_squares(map(self.field, self.scheme.schedule.updates[0].outputs))

    def recorded(self) -> list[Array]:
        return self.traces

    def accumulate(self, field: str, weights: Mapping[Hashable, float]) -> None:
        for key, weight in weights.items():
            self.sums[key] = self.sums.get(key, 0) + weight * self.field(field)

    def collect(self, key: Hashable) -> Array:
        return self.sums.pop(key)

    def keep(self, key: Hashable, values: Array) -> None:
        self.sums[key] = values.astype(self.scheme.dtype, copy=False)

    def reserve(self, keys: Sequence[Hashable]) -> None:
        self.sums.update({key: np.zeros(self.scheme.shape, self.scheme.dtype) for key in keys})

    def forget(self, key: Hashable) -> None:
        del self.sums[key]

    def _place(self, key: Hashable) -> tuple[dict[Any, Array], Hashable]:
        if key in self.sums:
            return self.sums, key
        copy = self.scheme.schedule.current(self.step)
        return self.fields, ("p", 1 - copy) if key == OLDER else (key, copy)

    def _named(self, key: Hashable) -> Array:
        arrays, name = self._place(key)
        return arrays[name]

    def multiply_add(self, out: Hashable, base: Hashable, weights: Hashable, values: Hashable) -> None:
        arrays, name = self._place(out)
        arrays[name] = self._named(base) + self._named(weights) * self._named(values)

    def correlate(self, frame: Hashable) -> None:
        self.frame = frame

    def save(self, number: int) -> None:
        self.checkpoints[number] = (self.step, dict(self.fields), dict(self.memory))

    def restore(self, number: int | None) -> None:
        self.step, fields, memory = self.checkpoints[number]
        self.fields, self.memory = dict(fields), dict(memory)

    def sum_products(self, terms: Sequence[tuple[Hashable, ...]]) -> float:
        return sum_of_products(list(map(self._named, term)) for term in terms)

    def field(self, name: str) -> Array:
        return self.fields[name, self.scheme.schedule.current(self.step)]

    def close(self, more: bool = False) -> None:
        self.cycle.clear()  # the passes refer back to the solver, which would keep its arrays alive


class Pass:
    """One stage. To the equation it is the `Fields` that its update reads."""

    def __init__(self, solver: NumpySolver, stage: Stage) -> None:
        self.solver, self.stage, self.scheme = solver, stage, solver.scheme
        scheme, axes = self.scheme, range(self.scheme.ndim)
        self.derivatives = {key: Differentiator(scheme.line(*key), key[1]) for key in stage.update.derivatives}
        self.pml_weights = [scheme.pml_weights(axis) for axis in axes] if scheme.second_order else []
        self.slabs, self.layers = (
            [np.r_[: slab(axis)[0], slab(axis)[1] : scheme.shape[axis]] for axis in axes]
            for slab in (scheme.pml_slab, scheme.layer_slab)
        )
        self.memory_weights = {
            (axis, profile): [along(row[self.slabs[axis]], axis, scheme.ndim) for row in rows]
            for axis in axes
            for profile, rows in enumerate(scheme.memory_weights(stage, axis))
        }
        self.metric = {
            (axis, half): along(metric, axis, scheme.ndim)
            for axis, half in product(axes, (False, True))
            if ((metric := scheme.metric(axis, half)) != 1).any()
        }
        self.friction_weights = {
            (axis, half): [along(row[self.layers[axis]], axis, scheme.ndim) for row in scheme.friction(axis, half)]
            for axis, half in product(scheme.layered_axes, (False, True))
        }
        self.joints = scheme.joints(stage.update) if isinstance(scheme, FittedScheme) else []
        self.averaged = solver.averaged
        self.tapers = {
            name: [along(row, axis, scheme.ndim) for axis, row in enumerate(rows) if (row != 1).any()]
            for name, rows in scheme.tapers(stage).items()
        }

    def run(self) -> None:
        stage, fields = self.stage, self.solver.fields
        for name, rate in zip(self.tapers, stage.update.rates(self), strict=True):
            if name in stage.update.leaves:
                self.solver.passed[array_of(name)] = reduce(np.multiply, self.tapers[name], rate)
                continue
            new = reduce(np.multiply, self.tapers[name], fields[name, stage.base])
            if stage.carried is None:
                new = new + stage.step * rate
            else:
                now = fields[name, stage.read]
                if stage.update.correlates:
                    self._correlate(now - new)
                new = now + (stage.carried * (now - new) + stage.step * rate)
            fields[name, stage.write] = reduce(np.multiply, self.tapers[name], new)

    def join(self) -> None:
        for joint in self.joints:
            joint.apply(self.solver.fields[joint.field, self.stage.write])

    def _correlate(self, change: Array) -> None:
        """The imaging condition, on the field's last change times the product of the PML's stretches."""
        solver = self.solver
        for axis in (axis for axis, slab in enumerate(self.slabs) if len(slab)):
            change[self._slab(axis)] += self._memory((IMAGE, axis), change[self._slab(axis)], axis, INVERSE)
        if solver.step % self.scheme.clock.stride == 0:
            solver.sums[IMAGE] += solver.sums[solver.frame] * change

    def value(self, field: str) -> Array:
        number = array_of(field)
        return self.solver.fields[field, self.stage.read] if number is None else self.solver.passed[number]

    def material(self, name: str, *axes: int) -> Array:
        if (name, axes) not in self.averaged:
            values = self.solver.materials[name]
            for axis in axes if self.scheme.equation.derivative_kind == "staggered" else ():
                if axis < values.ndim:
                    beyond: Any = "wrap" if self.scheme.grid[axis].periodic else "clip"
                    values = (values + values.take(np.arange(values.shape[axis]) + 1, axis, mode=beyond)) / 2
            self.averaged[name, axes] = values
        return self.averaged[name, axes]

    def first(self, field: str, axis: int) -> Array:
        differentiate = self.derivatives[field, axis]
        half, fitted = differentiate.line.result_symmetry.half, self.solver.fitted
        result = fitted(self.value(field), field, axis) if fitted else differentiate(self.value(field))
        if (axis, half) in self.metric and not fitted:
            result *= self.metric[axis, half]
        if len(self.slabs[axis]):
            result[self._slab(axis)] += self._memory((field, axis), result[self._slab(axis)], axis, half)
        return result

    def second(self, field: str, axis: int) -> Array:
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
        if isinstance(scheme, FittedScheme) and axis == 0:
            values = apply_along(scheme.downward[0][5 - symmetry.half], values, 0)
        else:
            values = midway(values, axis, scheme.midpoints[axis], symmetry)
        return values if symmetry.half or (axis, True) not in self.metric else values * self.metric[axis, True]

    def thickness(self, a: int, b: int) -> Array | float:
        return self.solver.fitted.thickness(a, b) if self.solver.fitted else 1.0

    def relax(self, slot: int, strain: Array) -> list[Array]:
        stage, relaxation = self.stage, self.scheme.equation.relaxation
        assert relaxation
        weights = relaxation.weights(stage.memory_time, stage.centred).tolist()
        return [self._remembered(("relaxation", slot, n), strain, own) for n, own in enumerate(weights)]

    def measure_friction(self, velocity: str) -> None:
        for axis in self.scheme.layered_axes:
            rows = self.friction_weights[axis, self.scheme.equation.is_half(velocity, axis)]
            self.solver.memory[(velocity, "friction"), axis] = reduce(
                np.add,
                (
                    row * self.value(velocity).take(self.layers[axis] + k, axis, mode="clip")
                    for k, row in enumerate(rows, -FRICTION_RADIUS)
                ),
            )

    def less_friction(self, velocity: str, acceleration: Array) -> Array:
        for axis in self.scheme.layered_axes:
            slab = (slice(None),) * axis + (self.layers[axis],)
            acceleration[slab] -= self.solver.memory.get(((velocity, "friction"), axis), 0)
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
