"""The plain NumPy back end: the readable reference, and the fallback."""

import math
import pickle
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np
import scipy.sparse

from wavegpu._backends.numpy.curvilinear import CurvilinearDerivatives
from wavegpu._backends.numpy.stage import Pass
from wavegpu._backends.protocol import Operand, Product, SolverArrays
from wavegpu._basics.types import Array
from wavegpu._grid.stencils import spread
from wavegpu._scheme.program import Injection, Program
from wavegpu._scheme.schedule import Stage


def sum_of_products(terms: Iterable[list[Array]]) -> float:
    return float(sum(np.einsum("i,i,i", *(array.ravel() for array in term), dtype=float) for term in terms))


def sum_of_squares(arrays: Iterable[Array]) -> float:
    with np.errstate(all="ignore"):
        return float(sum(np.einsum("...i,...i", array, array).sum(dtype=float) for array in arrays))


class NumpySolver:
    """Arrays are replaced, never changed, once a step has ended. A checkpoint therefore copies nothing."""

    def __init__(self, program: Program, beside: "NumpySolver | None") -> None:
        self.scheme = program.scheme
        scheme, schedule = self.scheme, self.scheme.schedule
        self.materials = {name: np.empty(scheme.shape, scheme.dtype) for name in scheme.equation.materials}
        scheme.materials.fill(list(self.materials.values()), scheme.subdomain, (0,) * scheme.ndim)
        self.passed: dict[int | None, Array] = {}
        self.averaged: dict[Hashable, Array] = {}
        self.sums: dict[Hashable, Array] = beside.sums if beside else {}
        self.fitted = CurvilinearDerivatives(scheme, scheme.rows) if scheme.rows else None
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
        self.hooks = np.zeros(
            (len(scheme.hooks.active) * (not scheme.hooks.in_saved_wavefield), *scheme.shape), scheme.dtype
        )
        self.imposed = np.zeros((scheme.hooks.imposed, *scheme.shape), scheme.dtype)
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

    def sweep(self, name: Hashable, slots: range, work: Callable[[range], None]) -> None:
        work(slots)

    def forget_all(self) -> None:
        self.sums.clear()
        self.checkpoints.clear()

    def advance(self, samples: int) -> None:
        for _ in self._passes(samples):
            pass

    def _passes(self, samples: int) -> Iterator[int]:
        """It pauses after each, with its number in the cycle."""
        stride = self.scheme.clock.stride
        for _ in range(samples * stride):
            phase = self.step % len(self.cycle)
            for number, (one, injection) in enumerate(zip(self.cycle[phase], self.program.injections, strict=True)):
                with np.errstate(all="ignore"):  # a blow-up is reported with its step by the caller
                    one.run()
                    if injection is not None:
                        self._inject(one.stage, injection)
                    one.join()
                yield phase * len(self.cycle[0]) + number
            self.step += 1
            if self.step % stride == 0:
                self._record()

    def _record(self) -> None:
        for recording, matrix, traces in zip(self.program.recordings, self.receivers, self.traces, strict=True):
            traces[self.step // self.scheme.clock.stride - 1] = matrix @ self.array(recording.field).ravel()

    def _inject(self, stage: Stage, injection: Injection) -> None:
        amounts = injection.weights @ injection.amplitudes[self.step]
        for output, array in enumerate(
            [*(self.fields[name, stage.write] for name in stage.update.outputs), *self.imposed]
        ):
            mine = injection.outputs == output
            array.flat[injection.cells[mine]] += amounts[mine]

    def magnitude(self) -> float:
        return sum_of_squares(map(self.field, self.scheme.schedule.updates[0].outputs))

    def recorded(self, place: Any = None) -> list[Array]:
        return self.traces

    def accumulate(self, field: str, weights: Mapping[Hashable, float]) -> None:
        for key, weight in weights.items():
            self.sums[key] = self.sums.get(key, 0) + weight * self.field(field)

    def collect(self, key: Hashable, place: Any = None) -> Array:
        return self.sums.pop(key)

    def keep(self, key: Hashable, values: Array) -> None:
        self.sums[key] = values.astype(self.scheme.dtype, copy=False)

    def reserve(self, keys: Sequence[Hashable], arrays: int = 1) -> None:
        shape = (arrays, *self.scheme.shape) if arrays > 1 else self.scheme.shape
        self.sums.update({key: np.zeros(shape, self.scheme.dtype) for key in keys})

    def forget(self, key: Hashable) -> None:
        del self.sums[key]

    def _row(self, key: Hashable) -> Array:
        return self.sums[key] if self.sums[key].ndim > self.scheme.ndim else self.sums[key][None]

    def save_hooks_in(self, frame: Hashable) -> None:
        self.hooks = self._row(frame)

    def combine(self, products: tuple[Product, ...], frame: Hashable, ahead: bool) -> None:
        for product in products:
            out, term = self._part(product.out, frame), product.weight * self._part(product.a, frame)
            term = term * self._part(product.b, frame) if product.b else term
            out[...] = out + term if product.adds else term

    def _part(self, part: Operand, frame: Hashable) -> Array:
        (row, place), schedule = part, self.scheme.schedule
        if row is SolverArrays.PRESSURES:
            return self.fields["p", schedule.current(self.step - place)]
        if row is SolverArrays.MEMORIES:
            key = ("relaxation", *divmod(place, self.scheme.equation.mechanisms))
            return self.memory.get((key, schedule.current(self.step)), np.zeros((), self.scheme.dtype))
        return (
            self.hooks
            if row is SolverArrays.HOOKS
            else self._row(frame if row is SolverArrays.SAVED_WAVEFIELD else row)
        )[place]

    def save(self, number: int) -> None:
        self.checkpoints[number] = (self.step, dict(self.fields), dict(self.memory))

    def restore(self, number: int | None) -> None:
        self.step, fields, memory = self.checkpoints[number]
        self.fields, self.memory = dict(fields), dict(memory)

    def spill(self, file: BinaryIO) -> None:
        pickle.dump((self.step, self.fields, self.memory), file)

    def resume(self, file: BinaryIO) -> None:
        self.step, self.fields, self.memory = pickle.load(file)

    def sum_products(self, terms: Sequence[tuple[Hashable, ...]]) -> float:
        return sum_of_products([self.sums[k] if k in self.sums else self.field(str(k)) for k in term] for term in terms)

    def array(self, name: str | int, copy: int | None = None) -> Array:
        """A field or a port."""
        if isinstance(name, int):
            return self.hooks[self.scheme.hooks.active.index(name)]
        return self.field(name) if copy is None else self.fields[name, copy]

    def field(self, name: str) -> Array:
        return self.fields[name, self.scheme.schedule.current(self.step)]

    def close(self, more: bool = False) -> None:
        self.cycle.clear()  # the passes refer back to the solver, which would keep its arrays alive
