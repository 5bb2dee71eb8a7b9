"""Line derivatives on the GPU: tiles for cyclic reduction, and the Fourier operator through cuFFT."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from wavegpu._backends import structs
from wavegpu._backends.cuda.module import BLOCK, Module, blocks_for
from wavegpu._backends.kernel_arguments import BoundLine, BoundPass, KernelArguments
from wavegpu._scheme.lines import LineOperator

SHARED_BYTES = 48 * 1024  # what every card gives a block unasked
SECTOR_LANES = 16  # neighbouring lines in a tile: whole 32-byte sectors, and room for several blocks on a card


@dataclass(frozen=True)
class Tile:
    """What one block of `reduce_lines` owns."""

    length: int
    lane_bits: int
    shared_bytes: int

    @classmethod
    def of(cls, line: LineOperator, along_x: bool) -> "Tile":
        halo = halo_of(line)
        wanted = min(line.size, max(4 * BLOCK if along_x else 128, 2 * halo))
        lanes = 1 if along_x else SECTOR_LANES
        while (room := SHARED_BYTES // (2 * lanes * line.dtype.itemsize) - halo) < min(wanted, halo) and lanes > 1:
            lanes //= 2
        length = blocks_for(line.size, blocks_for(line.size, min(wanted, room)))  # pieces of equal length
        return cls(length, lanes.bit_length() - 1, 2 * (length + halo) * lanes * line.dtype.itemsize)


def halo_of(line: LineOperator) -> int:
    """How many more cells a tile reads than it writes, along the line."""
    return 2 * sum(stride for stride, _ in line.derivative._factors.reduction(line.dtype)[1]) + len(line.taps)


def filter_of(line: LineOperator) -> Any:
    gain, levels = line.derivative._factors.reduction(line.dtype)
    strides, betas = (tuple(level[i] for level in levels) for i in range(2))
    kind = structs.structs_for(line.dtype).Filter
    return kind(tuple(line.taps), gain, sum(strides), levels=len(levels), strides=strides, betas=betas)


def blocks_of(line: Any) -> int:
    return blocks_for(line.count, 1 << line.lane_bits) * blocks_for(line.size, line.length)


def fft_module() -> Any:
    import cupyx.scipy.fft

    return cupyx.scipy.fft


def plan_cache() -> Any:
    """This thread's cuFFT plans on the current device. Each holds a work area."""
    import cupy

    return cupy.fft.config.get_plan_cache()


def fourier_counts(cycle: list[list[BoundPass]]) -> tuple[int, int]:
    """Values in the largest array of a transform, and in all else that cuFFT takes.

    That is a work area for each plan, taken to be as large as its input, and the spectra and the result with room to
    move in.
    """
    lines = (line for step in cycle for bound in step for line in bound.lines)
    sizes = [count * (period + 2) for count, period in {(line.struct.count, line.operator.period) for line in lines}]
    return max(sizes), 2 * sum(sizes) + 3 * max(sizes)


class LineDerivatives:
    """Launches what computes a stage's line derivatives."""

    def __init__(self, module: Module, kernel_arguments: KernelArguments, shots: int) -> None:
        self.module, self.grid, self.store, self.shots = module, kernel_arguments.grid, kernel_arguments.store, shots
        self.spectral, self.ndim, self.caches = (
            kernel_arguments.scheme.block.is_spectral,
            kernel_arguments.scheme.ndim,
            dict[int, Any](),
        )
        if self.spectral:
            # The second goes back to the pool at once, which then carves all that cuFFT asks for out of it.
            self.periods, _ = map(self.store.zeros, fourier_counts(kernel_arguments.cycle))
        elif filters := list(map(filter_of, kernel_arguments.scheme.axis_lines)):
            module.set_constant("device_filters", structs.array_of(filters))

    def prepared(self, bound: tuple[BoundLine, ...]) -> Callable[[], None]:
        if not bound:
            return lambda: None
        if self.spectral:
            jobs = [(line.struct, line.operator.period, self.store.constant(line.operator.symbol)) for line in bound]
            return partial(self._transform, jobs)
        tiles = [Tile.of(line.operator, line.struct.axis == self.ndim - 1) for line in bound]
        for line, tile in zip(bound, tiles, strict=True):
            line.struct.length, line.struct.lane_bits = tile.length, tile.lane_bits
        blocks = (max(blocks_of(line.struct) for line in bound), len(bound), self.shots)
        table, shared = self.store.structs([line.struct for line in bound]), max(tile.shared_bytes for tile in tiles)
        return self.module.prepared("reduce_lines", blocks, (BLOCK,), self.grid, table, shared=shared)

    def _transform(self, jobs: list[tuple[Any, int, int]]) -> None:
        """cuFFT takes its own arrays from CuPy's pool, so this cannot be in a graph."""
        cache = plan_cache()
        self.caches[id(cache)] = cache
        with self.module.stream:
            for job in jobs:
                self._by_fft(*job)

    def _by_fft(self, line: Any, period: int, symbol: int) -> None:
        def launch(kernel: str, threads: int, *values: Any) -> None:
            self.module.launch(kernel, (blocks_for(threads),), (BLOCK,), *values)

        fft, rows = fft_module(), self.periods[: line.count * period].reshape(line.count, period)
        launch("unfold_lines", rows.size, self.grid, line, rows.data.ptr, period)
        spectra = fft.rfft(rows, axis=-1)
        assert spectra.flags.c_contiguous and spectra.dtype == np.result_type(rows.dtype, np.complex64)
        launch("multiply_spectra", spectra.size, spectra.data.ptr, symbol, spectra.size, spectra.shape[1])
        solved = fft.irfft(spectra, period, axis=-1, overwrite_x=True)
        assert solved.flags.c_contiguous and solved.dtype == rows.dtype
        launch("store_lines", line.count * line.size, self.grid, line, solved.data.ptr, period)

    def close(self) -> None:
        self.periods = None
        for cache in self.caches.values():
            cache.clear()
