"""The solver of the numpy back end."""

import itertools
import math
import pickle
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import scipy.sparse

from wavegpu._backends.numpy.curvilinear import CurvilinearDerivatives
from wavegpu._backends.numpy.stage import NumpyStage
from wavegpu._backends.products import along_every_axis, cells_inside, check_products
from wavegpu._backends.protocol import Operand, Product, SolverArrays
from wavegpu._basics.types import Array
from wavegpu._grid.stencils import spread
from wavegpu._numerics.boxes import Box, box_of
from wavegpu._scheme.program import Injection, Program
from wavegpu._scheme.schedule import Stage


def sum_of_products(terms: Iterable[list[Array]]) -> float:
    """Return the total, over the terms and the cells, of the product of a term's three arrays, in double precision."""
    return float(sum(np.einsum("i,i,i", *(array.ravel() for array in term), dtype=float) for term in terms))


def sum_of_squares(arrays: Iterable[Array]) -> float:
    """Return the sum of the squares of all values. An overflow gives infinity, without a warning."""
    with np.errstate(all="ignore"):
        return float(sum(np.einsum("...i,...i", array, array).sum(dtype=float) for array in arrays))


class _NumpyState(NamedTuple):
    """A checkpoint."""

    step: int
    fields: dict[Any, Array]
    memory: dict[Any, Array]


class NumpySolver:
    """A `Solver` whose arrays are replaced, never changed, once a step has ended. A checkpoint thus copies nothing."""

    def __init__(self, program: Program, beside: "NumpySolver | None") -> None:
        self.scheme = scheme = program.scheme
        self.materials = {name: np.empty(scheme.shape, scheme.dtype) for name in scheme.equation.materials}
        scheme.materials.fill(list(self.materials.values()), scheme.subdomain, (0,) * scheme.ndim)
        self.averaged_materials: dict[Hashable, Array] = {}  # by name, and the axes along which they lie on half points
        self.scratch: dict[int | None, Array] = {}  # what one stage leaves for the next
        self.slopes: dict[tuple[str, int], Array] = {}  # what a stage prepares for its slopes' terms
        self.sums: dict[Hashable, Array] = beside.sums if beside else {}
        self.curvilinear = CurvilinearDerivatives(scheme, scheme.rows) if scheme.rows else None
        self.cycle = [[NumpyStage(self, stage) for stage in step] for step in scheme.schedule.cycle]
        self.load(program)

    # Stepping and recording.

    def load(self, program: Program) -> None:
        scheme = self.scheme
        self.program = program
        self.step = 0
        self.fields = {
            (name, copy): np.zeros(scheme.shape, scheme.dtype)
            for name in scheme.schedule.fields
            for copy in range(scheme.schedule.copies)
        }
        self.memory: dict[tuple[Hashable, int], Array] = {}  # of absorbers and attenuation; a missing one is zero
        hook_count = 0 if scheme.hooks.in_saved_wavefield else len(scheme.hooks.active)
        self.hooks = np.zeros((hook_count, *scheme.shape), scheme.dtype)
        self.imposed = np.zeros((scheme.hooks.imposed, *scheme.shape), scheme.dtype)

        self.receivers = []  # for each recording, the matrix from the cells to its points
        self.traces = []
        for recording in program.recordings:
            points, cells, weights = spread(recording.stencils, scheme.shape)
            shape = (recording.count, math.prod(scheme.shape))
            self.receivers.append(scipy.sparse.csr_array((weights.astype(scheme.dtype), (points, cells)), shape=shape))
            self.traces.append(np.zeros((program.samples, recording.count), scheme.dtype))

        zeros = np.broadcast_to(scheme.dtype.type(0), scheme.shape)
        start = _NumpyState(0, dict.fromkeys(self.fields, zeros), {})
        self.checkpoints: dict[int | None, _NumpyState] = {None: start}

    def advance(self, samples: int) -> None:
        for _ in self.passes(samples):
            pass

    def sweep(self, name: Hashable, slots: range, work: Callable[[range], None]) -> None:
        work(slots)

    def passes(self, samples: int) -> Iterator[int]:
        """Advance, and after each pass yield its number in the cycle. A stage with slopes' terms takes two."""
        stride = self.scheme.clock.stride
        passes_per_step = sum(2 if stage.slope_terms else 1 for stage in self.cycle[0])
        for _ in range(samples * stride):
            phase = self.step % len(self.cycle)
            numbers = itertools.count(phase * passes_per_step)
            for stage, injection in zip(self.cycle[phase], self.program.injections, strict=True):
                if stage.slope_terms:
                    with np.errstate(all="ignore"):
                        stage.prepare_slope_terms()
                    yield next(numbers)
                with np.errstate(all="ignore"):  # a blow-up is reported with its step by the caller
                    before = dict(self.fields)
                    stage.update_fields()
                    if injection is not None:
                        self._inject(stage.stage, injection)
                    stage.couple_interfaces()
                    stage.link_rows(before)
                yield next(numbers)
            self.step += 1
            if self.step % stride == 0:
                self._record()

    def _inject(self, stage: Stage, injection: Injection) -> None:
        amounts = injection.weights @ injection.amplitudes[self.step]
        outputs = [self.fields[name, stage.write] for name in stage.update.outputs]
        for number, array in enumerate([*outputs, *self.imposed]):
            is_target = injection.outputs == number
            array.flat[injection.cells[is_target]] += amounts[is_target]

    def _record(self) -> None:
        sample = self.step // self.scheme.clock.stride - 1
        for recording, matrix, traces in zip(self.program.recordings, self.receivers, self.traces, strict=True):
            traces[sample] = matrix @ self.array(recording.field).ravel()

    def magnitude(self) -> float:
        return sum_of_squares(map(self.field, self.scheme.schedule.updates[0].outputs))

    def recorded(self, place: Any = None) -> list[Array]:
        return self.traces

    def forget_all(self) -> None:
        self.sums.clear()
        self.checkpoints.clear()

    def close(self, more: bool = False) -> None:
        self.cycle.clear()  # the stages refer back to the solver, which would keep its arrays alive

    # Wavefields.

    def field(self, name: str) -> Array:
        return self.fields[name, self.scheme.schedule.current(self.step)]

    def array(self, name: str | int, copy: int | None = None) -> Array:
        """Return a field, by its name and by default its present copy, or a Born hook's values, by its number."""
        if isinstance(name, int):
            return self.hooks[self.scheme.hooks.active.index(name)]
        return self.field(name) if copy is None else self.fields[name, copy]

    def reserve(self, keys: Sequence[Hashable], arrays: int = 1) -> None:
        shape = (arrays, *self.scheme.shape) if arrays > 1 else self.scheme.shape
        self.sums.update({key: np.zeros(shape, self.scheme.dtype) for key in keys})

    def keep(self, key: Hashable, values: Array) -> None:
        self.sums[key] = values.astype(self.scheme.dtype, copy=False)

    def keep_owned(self, key: Hashable, values_in: Callable[[Box], Array]) -> None:
        self.keep(key, values_in(box_of(self.scheme.shape)))

    def accumulate(self, field: str, weights: Mapping[Hashable, float]) -> None:
        for key, weight in weights.items():
            self.sums[key] = self.sums.get(key, 0) + weight * self.field(field)

    def combine(self, products: tuple[Product, ...], frame: Hashable = None, ahead: bool = False) -> None:
        check_products(products, self.scheme)
        for product in products:
            out = self._operand(product.out, frame)
            term = self._term(product, frame)
            if product.maximum:
                out[...] = np.fmax(out if product.adds else 0, term)
            else:
                out[...] = out + term if product.adds else term

    def _term(self, product: Product, frame: Hashable) -> Array:
        """Return a product's weight a b in every cell."""
        a = self._operand(product.a, frame)
        b = None if product.b is None else self._operand(product.b, frame)
        if not (product.a_shift or product.b_shift):
            return product.weight * a if b is None else product.weight * a * b

        shape = self.scheme.shape
        inside = cells_inside(product, shape)

        def cells_read(shift: tuple[int, ...]) -> tuple[slice, ...]:
            offsets = along_every_axis(shift, len(shape))
            return tuple(slice(begin + by, end + by) for (begin, end), by in zip(inside, offsets, strict=True))

        term = np.zeros(shape, self.scheme.dtype)
        term[cells_read(())] = product.weight * np.broadcast_to(a, shape)[cells_read(product.a_shift)]
        if b is not None:
            term[cells_read(())] *= np.broadcast_to(b, shape)[cells_read(product.b_shift)]
        return term

    def _operand(self, operand: Operand, frame: Hashable) -> Array:
        group, member = operand
        schedule = self.scheme.schedule
        if group is SolverArrays.FIELDS:
            return self.field(member)
        if group is SolverArrays.PRESSURES:
            return self.fields["p", schedule.current(self.step - member)]
        if group is SolverArrays.MEMORIES:
            key = ("relaxation", *divmod(member, self.scheme.equation.mechanisms))
            return self.memory.get((key, schedule.current(self.step)), np.zeros((), self.scheme.dtype))
        if group is SolverArrays.HOOKS:
            return self.hooks[member]
        return self._group(frame if group is SolverArrays.SAVED_WAVEFIELD else group)[member]

    def _group(self, key: Hashable) -> Array:
        """Return the arrays under a key as (array, z, ...), even if there is only one."""
        arrays = self.sums[key]
        return arrays if arrays.ndim > self.scheme.ndim else arrays[None]

    def sum_products(self, terms: Sequence[tuple[Hashable, ...]]) -> float:
        return sum_of_products([self._sum_or_field(key) for key in term] for term in terms)

    def _sum_or_field(self, key: Hashable) -> Array:
        return self.sums[key] if key in self.sums else self.field(str(key))

    def save_hooks_in(self, frame: Hashable) -> None:
        self.hooks = self._group(frame)

    def collect(self, key: Hashable, place: Any = None) -> Array:
        return self.sums.pop(key)

    def forget(self, key: Hashable) -> None:
        del self.sums[key]

    # Checkpoints.

    def save(self, number: int) -> None:
        self.checkpoints[number] = _NumpyState(self.step, dict(self.fields), dict(self.memory))

    def restore(self, number: int | None) -> None:
        checkpoint = self.checkpoints[number]
        self.step = checkpoint.step
        self.fields = dict(checkpoint.fields)
        self.memory = dict(checkpoint.memory)

    def spill(self, file: BinaryIO) -> None:
        pickle.dump((self.step, self.fields, self.memory), file)

    def resume(self, file: BinaryIO) -> None:
        self.step, self.fields, self.memory = pickle.load(file)
