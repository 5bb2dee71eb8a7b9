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
from wavegpu._numerics.arrays import compact

# With fewer samples and cells the host takes about a second, and CuPy would take longer to compile its kernels.
LEAST_CELLS = 1 << 22

# Generous bounds, since the pool cannot always hand the blocks of the set-up on to a solver.
ABSORBER_CELLS = 80  # along each axis
SOLVER_ARRAYS = 12  # for each array of the medium, with those of a gradient and with its saved wavefields' share
TRACED_ARRAYS = 100  # that the chain rule keeps for each array of the medium, as large as the model or the grid

Media = tuple[Sequence[Resampler], list[BlockMedium]]


def resampled(resamplers: Sequence[Resampler], may_use_gpu: bool) -> Media:
    """Return each tier's medium, and the resamplers that are to make it of other models and for the chain rule."""
    cells = sum(math.prod(resampler.shape) for resampler in resamplers)
    if may_use_gpu and max(cells, resamplers[0].problem.effective.model.vp.size) >= LEAST_CELLS:
        with suppress(MemoryError, Unavailable):
            return _on_the_gpu(resamplers, cells)
    return resamplers, [resampler.problem_medium() for resampler in resamplers]


def _on_the_gpu(resamplers: Sequence[Resampler], cells: int) -> Media:
    free = device.free_bytes()
    model = resamplers[0].problem.effective.model
    on_gpu = [replace(resampler, place=CupyArray.place()) for resampler in resamplers]
    uploaded = on_gpu[0].placed(model)
    media = [resampler.of_effective(uploaded) for resampler in on_gpu]

    cell_bytes = len(media[0].arrays) * resamplers[0].problem.options.dtype.itemsize
    with_absorbers = sum(math.prod(size + ABSORBER_CELLS for size in resampler.shape) for resampler in resamplers)
    run_bytes = SOLVER_ARRAYS * cell_bytes * with_absorbers
    if run_bytes > free:
        return resamplers, [medium.with_arrays(map(_downloaded, medium.arrays)) for medium in media]
    chain_rule_bytes = TRACED_ARRAYS * cell_bytes * (cells + model.vp.size)
    return on_gpu if run_bytes + chain_rule_bytes <= free // 2 else resamplers, media


def _downloaded(values: Array) -> Array:
    return np.broadcast_to(np.asarray(compact(values)), values.shape)
