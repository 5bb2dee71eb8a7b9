"""Line derivatives on the GPU: tiles for cyclic reduction, and the Fourier operator through cuFFT."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wavegpu._backends import structs
from wavegpu._backends.cuda.module import BLOCK, Module, blocks_for
from wavegpu._backends.kernel_arguments import BoundLine, BoundPass, KernelArguments
from wavegpu._scheme.lines import LineOperator

SHARED_BYTES = 48 * 1024  # what every GPU gives a block unasked
SECTOR_LANES = 16  # neighbouring lines in a tile: whole 32-byte sectors, and room for several blocks on a GPU


@dataclass(frozen=True)
class Tile:
    """The cells that one block of `reduce_lines` owns: a stretch of each of a few neighbouring lines."""

    length: int
    lane_bits: int  # the base-2 logarithm of the number of lines
    shared_bytes: int

    @classmethod
    def of(cls, line: LineOperator, along_x: bool) -> "Tile":
        """Return the largest useful tile that fits in shared memory, which holds each cell twice."""
        halo = halo_of(line)
        wanted = min(line.size, max(4 * BLOCK if along_x else 128, 2 * halo))

        def room_with(lanes: int) -> int:
            return SHARED_BYTES // (2 * lanes * line.dtype.itemsize) - halo

        lanes = 1 if along_x else SECTOR_LANES
        while lanes > 1 and room_with(lanes) < min(wanted, halo):
            lanes //= 2
        tiles_per_line = blocks_for(line.size, min(wanted, room_with(lanes)))
        length = blocks_for(line.size, tiles_per_line)
        return cls(length, lanes.bit_length() - 1, 2 * (length + halo) * lanes * line.dtype.itemsize)


def halo_of(line: LineOperator) -> int:
    """Return how many more cells a tile reads than it writes, along the line."""
    _, levels = line.derivative._factors.reduction(line.dtype)
    return 2 * sum(stride for stride, _ in levels) + len(line.taps)


def filter_of(line: LineOperator) -> Any:
    """Return the kernels' Filter, which has a recursive operator as levels of cyclic reduction."""
    gain, levels = line.derivative._factors.reduction(line.dtype)
    strides = tuple(stride for stride, _ in levels)
    betas = tuple(beta for _, beta in levels)
    types = structs.structs_for(line.dtype)
    return types.Filter(tuple(line.taps), gain, sum(strides), levels=len(levels), strides=strides, betas=betas)


def blocks_of(line: Any) -> int:
    """Return the blocks that `reduce_lines` needs for the kernels' Line."""
    return blocks_for(line.count, 1 << line.lane_bits) * blocks_for(line.size, line.length)


def fft_module() -> Any:
    import cupyx.scipy.fft

    return cupyx.scipy.fft


def plan_cache() -> Any:
    """Return this thread's cuFFT plans on the current device. Each holds a work area."""
    import cupy

    return cupy.fft.config.get_plan_cache()


def fourier_counts(cycle: list[list[BoundPass]]) -> tuple[int, int]:
    """Return the values in the largest array of a transform, and those in all else that cuFFT takes.

    The rest is a work area for each plan, taken to be as large as its input, and the spectra and the result with room
    to move in.
    """
    lines = (line for step in cycle for bound in step for line in bound.lines)
    plans = {(line.struct.count, line.operator.period) for line in lines}
    sizes = [count * (period + 2) for count, period in plans]
    return max(sizes), 2 * sum(sizes) + 3 * max(sizes)


class _FourierJob(NamedTuple):
    """One Fourier derivative."""

    line: Any  # the kernels' Line
    period: int  # the length of a line with its mirror images
    symbol: int  # the address of the derivative's factor for each wavenumber


class LineDerivatives:
    """The launches that compute a stage's derivatives, for operators that work on whole lines."""

    def __init__(self, module: Module, kernel_arguments: KernelArguments, shots: int) -> None:
        scheme = kernel_arguments.scheme
        self.module = module
        self.grid = kernel_arguments.grid
        self.store = kernel_arguments.store
        self.shots = shots
        self.is_spectral = scheme.block.is_spectral
        self.ndim = scheme.ndim
        self.plan_caches: dict[int, Any] = {}  # of the threads that have run it, by id
        if self.is_spectral:
            largest, rest = fourier_counts(kernel_arguments.cycle)
            self.unfolded = self.store.zeros(largest)
            self.store.zeros(rest)  # this goes back to the pool at once, which carves all that cuFFT asks for out of it
        elif scheme.axis_lines:
            module.set_constant("device_filters", structs.array_of([filter_of(line) for line in scheme.axis_lines]))

    def prepared(self, lines: tuple[BoundLine, ...]) -> Callable[[], None]:
        """Return a function that launches the derivatives of one stage."""
        if not lines:
            return lambda: None
        if self.is_spectral:
            jobs = [
                _FourierJob(line.struct, line.operator.period, self.store.constant(line.operator.symbol))
                for line in lines
            ]
            return partial(self._transform, jobs)
        tiles = [Tile.of(line.operator, along_x=line.struct.axis == self.ndim - 1) for line in lines]
        for line, tile in zip(lines, tiles, strict=True):
            line.struct.length = tile.length
            line.struct.lane_bits = tile.lane_bits
        blocks = (max(blocks_of(line.struct) for line in lines), len(lines), self.shots)
        table = self.store.structs([line.struct for line in lines])
        shared_bytes = max(tile.shared_bytes for tile in tiles)
        return self.module.prepared("reduce_lines", blocks, (BLOCK,), self.grid, table, shared=shared_bytes)

    def _transform(self, jobs: list[_FourierJob]) -> None:
        """Take Fourier derivatives. cuFFT takes arrays from CuPy's pool, so this cannot be in a graph."""
        cache = plan_cache()
        self.plan_caches[id(cache)] = cache
        with self.module.stream:
            for job in jobs:
                self._by_fft(*job)

    def _by_fft(self, line: Any, period: int, symbol: int) -> None:
        def launch(kernel: str, threads: int, *values: Any) -> None:
            self.module.launch(kernel, (blocks_for(threads),), (BLOCK,), *values)

        fft = fft_module()
        rows = self.unfolded[: line.count * period].reshape(line.count, period)
        launch("unfold_lines", rows.size, self.grid, line, rows.data.ptr, period)
        spectra = fft.rfft(rows, axis=-1)
        assert spectra.flags.c_contiguous and spectra.dtype == np.result_type(rows.dtype, np.complex64)
        launch("multiply_spectra", spectra.size, spectra.data.ptr, symbol, spectra.size, spectra.shape[1])
        derivatives = fft.irfft(spectra, period, axis=-1, overwrite_x=True)
        assert derivatives.flags.c_contiguous and derivatives.dtype == rows.dtype
        launch("store_lines", line.count * line.size, self.grid, line, derivatives.data.ptr, period)

    def close(self) -> None:
        self.unfolded = None
        for cache in self.plan_caches.values():
            cache.clear()
