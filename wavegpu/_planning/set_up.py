"""Where a model is resampled, and where its medium is kept: on the GPU that runs it, if that pays and has room."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from wavegpu._backends.cuda import device
from wavegpu._backends.cuda.arrays import CupyArray
from wavegpu._backends.protocol import Unavailable
from wavegpu._basics.types import Array
from wavegpu._discretisation.resampler import Resampler
from wavegpu._medium.block_medium import BlockMedium
from wavegpu._numerics.arrays import compact, is_constant

# The samples or the cells, times the properties that vary. With fewer, the host takes a few seconds at most, and CuPy
# would take longer to compile its kernels the first time.
LEAST_VALUES = 1 << 23

# Rough bounds on a run, before it is planned.
ABSORBER_CELLS = 80  # along each axis
SOLVER_ARRAYS = 6  # for each array of the medium
TRACED_ARRAYS = 60  # of the chain rule for each of those, as large as the model and the grid. Half are its record

Media = tuple[Sequence[Resampler], list[BlockMedium]]


def resampled(resamplers: Sequence[Resampler], may_use_gpu: bool) -> Media:
    """Return each tier's medium, and the resamplers that are to make it of other models and for the chain rule."""
    cells = sum(math.prod(resampler.shape) for resampler in resamplers)
    model = resamplers[0].problem.effective.model
    varying = sum(not is_constant(values) for values in model._arrays.values())
    if may_use_gpu and max(cells, model.vp.size) * varying >= LEAST_VALUES:
        with suppress(MemoryError, Unavailable):
            return _on_the_gpu(resamplers, cells)
    return resamplers, [resampler.problem_medium() for resampler in resamplers]


def has_room(needed_bytes: int) -> bool:
    """Return whether so many bytes fit beside a medium on the GPU.

    Half is left over, since the pool cannot always hand the blocks that resampling has used on to a solver.
    """
    return 2 * needed_bytes <= device.free_bytes()


def _on_the_gpu(resamplers: Sequence[Resampler], cells: int) -> Media:
    model = resamplers[0].problem.effective.model
    on_gpu = [replace(resampler, place=CupyArray.place()) for resampler in resamplers]
    uploaded = on_gpu[0].placed(model)
    media = [resampler.of_effective(uploaded) for resampler in on_gpu]

    cell_bytes = len(media[0].arrays) * resamplers[0].problem.options.dtype.itemsize
    with_absorbers = sum(math.prod(size + ABSORBER_CELLS for size in resampler.shape) for resampler in resamplers)
    run_bytes = SOLVER_ARRAYS * cell_bytes * with_absorbers
    if not has_room(run_bytes):
        return resamplers, [medium.with_arrays(map(_downloaded, medium.arrays)) for medium in media]
    chain_rule_bytes = TRACED_ARRAYS * cell_bytes * (cells + model.vp.size)
    return on_gpu if has_room(run_bytes + chain_rule_bytes) else resamplers, media


def _downloaded(values: Array) -> Array:
    return np.broadcast_to(np.asarray(compact(values)), values.shape)
