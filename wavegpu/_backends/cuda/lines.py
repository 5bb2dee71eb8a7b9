"""Line derivatives on the GPU: tiles for cyclic reduction, and the Fourier operator through cuFFT."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from wavegpu._backends import structs
from wavegpu._backends.cuda.module import BLOCK, Module, blocks_for
from wavegpu._discretisation.lines import LineOperator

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


def by_fft(module: Module, grid: Any, line: Any, period: int, symbol: int, periods: Any) -> None:
    """`periods` is scratch space. cuFFT takes its own arrays from CuPy's pool, so this cannot be in a graph."""
    fft, rows = fft_module(), periods[: line.count * period].reshape(line.count, period)
    module.launch("unfold_lines", (blocks_for(rows.size),), (BLOCK,), grid, line, rows.data.ptr, period)
    spectra = fft.rfft(rows, axis=-1)
    assert spectra.flags.c_contiguous and spectra.dtype == np.result_type(rows.dtype, np.complex64)
    module.launch(
        "multiply_spectra",
        (blocks_for(spectra.size),),
        (BLOCK,),
        spectra.data.ptr,
        symbol,
        spectra.size,
        spectra.shape[1],
    )
    solved = fft.irfft(spectra, period, axis=-1, overwrite_x=True)
    assert solved.flags.c_contiguous and solved.dtype == rows.dtype
    module.launch("store_lines", (blocks_for(line.count * line.size),), (BLOCK,), grid, line, solved.data.ptr, period)
