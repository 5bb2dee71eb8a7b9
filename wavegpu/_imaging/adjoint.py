"""The backward pass as a program.

Times V S / (T v^2), the discrete scheme is a symmetric operator: V is a cell's volume, T the sponge's taper, and S
the product of the PML's stretches, a filter in time. Its transpose is therefore the forward scheme again, with the
data divided by those factors on the way in and the field multiplied by them on the way out.
"""

from functools import reduce

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Receivers, coordinates
from wavegpu._discretisation.fitted import FittedScheme
from wavegpu._discretisation.program import Program, by_cell, delta_functions, normalised
from wavegpu._discretisation.reach import everywhere
from wavegpu._discretisation.scheme import Scheme
from wavegpu._numerics.grid import along


def taper_of(scheme: Scheme) -> Array:
    return _outer([_taper(scheme, axis) for axis in range(scheme.ndim)])


def _taper(scheme: Scheme, axis: int) -> Array:
    return scheme.taper("p", axis, scheme.schedule.stages[-1].sponge_time)


def volumes_of(scheme: Scheme) -> Array:
    axes = zip(scheme.grid, scheme.symmetries("p"), strict=True)
    lengths = [axis.cell_size(np.arange(axis.size)) * symmetry.cell_fractions(axis.size) for axis, symmetry in axes]
    if isinstance(scheme, FittedScheme):
        cells = np.arange(np.prod(scheme.shape)).reshape(scheme.shape)
        return scheme.thicknesses("p", cells) * _outer([np.ones(1), *lengths[1:]])
    return _outer(lengths)


def _outer(factors: list[Array]) -> Array:
    return reduce(np.multiply, (along(factor, axis, len(factors)) for axis, factor in enumerate(factors)))


def adjoint_program(forward: Program, receivers: Receivers, residual: Array, skipping: bool) -> Program:
    """`residual` is (step, receiver). Sample q of this run meets the forward run's sample `samples` - q."""
    scheme = forward.scheme
    scheme = scheme if scheme.rows else scheme.adjoint
    stride = scheme.clock.stride
    points, cells, weights = delta_functions(scheme, "p", coordinates([receivers], scheme.ndim))
    indices = np.unravel_index(cells, scheme.shape)
    tapers = [_taper(scheme, axis)[index] for axis, index in enumerate(indices)]
    weights = weights * np.prod(tapers, axis=0) * scheme.medium_at(cells).vp ** 2
    signals, amplitudes = _unstretched(scheme, points, indices, np.pad(residual[::-1], [(stride - 1, 1), (0, 0)]))
    injection = by_cell(cells, np.zeros_like(cells), signals, weights, amplitudes) if len(cells) else None

    regions = forward.regions if skipping else everywhere(scheme, forward.samples)
    regions = np.concatenate([regions[-1:], regions[::-1]])
    injections = (*[None] * (len(forward.injections) - 1), injection)
    return normalised(Program(scheme, forward.samples + 1, injections, (), 1, regions, 1.0))


def _unstretched(scheme: Scheme, signals: Array, indices: tuple[Array, ...], series: Array) -> tuple[Array, Array]:
    """Where a receiver's filter reaches into a PML, those cells get signals of their own, divided by S."""
    for axis, index in enumerate(indices):
        weights, size = scheme.memory_weights(scheme.schedule.stages[0], axis)[0].astype(float), scheme.shape[axis]
        inside = weights[0, index] != 0
        if not inside.any():
            continue
        pairs, numbers = np.unique(signals[inside] * size + index[inside], return_inverse=True)
        signals[inside] = series.shape[1] + numbers
        (a, b, c, e), filtered, memory = weights[:, pairs % size], series[:, pairs // size], 0.0
        for row in filtered:
            middle = a * memory + b * row
            memory = memory + c * middle + e * row
            row += middle
        series = np.hstack([series, filtered])
    return signals, series
