"""The table of the hot CUDA kernels in docs/gpus.md, from the real NVRTC. It needs no GPU, and shows no speed.

The stencil has nine points, in float32. Bytes are those that a kernel asks of device memory for one cell outside
the PML, if nothing that another block reads is still in cache; a streamed column is taken to be 128 cells long.
"""

import math
from collections.abc import Iterator

import numpy as np

import wavegpu as wg
from benchmarks.harness import header, row
from benchmarks.nvrtc import Resources, resources
from wavegpu._backends.cuda import launch, lines
from wavegpu._backends.cuda.module import BLOCK, WARP
from wavegpu._backends.sources import Variant
from wavegpu._discretisation.scheme import Scheme
from wavegpu._numerics.equations.equation import Update
from wavegpu._running.prepare import prepare

# Of a multiprocessor: threads, blocks and bytes of shared memory. Each has 65,536 registers.
LIMITS = {80: (2048, 32, 164 * 1024), 89: (1536, 24, 100 * 1024), 90: (2048, 32, 228 * 1024)}
DEPTH = 128


def occupancy(used: Resources, threads: int, shared: int, architecture: int) -> float:
    """Registers go to warps in units of 256, from four files. Each block also takes 1 kB of shared memory."""
    most_threads, most_blocks, most_shared = LIMITS[architecture]
    warps = 16384 // (256 * math.ceil(used.registers * WARP / 256)) * 4
    return (
        min(warps * WARP // threads, most_threads // threads, most_blocks, most_shared // (shared + 1024))
        * threads
        / most_threads
    )


def scheme_of(equation: str, ndim: int, operator: str) -> Scheme:
    solid = {"rho": None if equation == "scalar" else 2000, "vs": 1000 if equation == "elastic" else None}
    model, place = (
        wg.Model(np.full((2000, 2000) if ndim == 2 else (64, 64, 64), 2000.0), 10.0, **solid),
        dict.fromkeys("zxy"[:ndim], 0.0),
    )
    shot = wg.Shot(wg.Source(wavelet=wg.Ricker(5), **place), wg.Receivers(**place))
    return prepare(model, shot, 0.1, operator=operator, backend="numpy")[1].scheme


def streamed_words(update: Update, ndim: int) -> float:
    """With the rim of a tile and the ends of a column."""
    lengths = (DEPTH, *launch.TILES[ndim][: ndim - 1][::-1])
    return least_words(update) + sum(8 / lengths[axis] for _, axis in update.derivatives)


def least_words(update: Update) -> int:
    return len(update.inputs) + 2 * len(update.outputs) + len(update.materials)


def kernels(scheme: Scheme) -> Iterator[tuple[str, int, int, float, float]]:
    """Name, threads in a block, dynamic shared memory, words moved and the least possible."""
    for update in scheme.schedule.updates:
        least = least_words(update)
        if scheme.inline_radius:
            yield (
                f"stream<{update.kernel}>",
                math.prod(launch.TILES[scheme.ndim]),
                0,
                streamed_words(update, scheme.ndim),
                least,
            )
            if scheme.ndim == 2:  # on grids that stay in cache
                yield f"update<{update.kernel}>", BLOCK, 0, least, least
        else:
            tiles = [
                lines.Tile.of(scheme.line(field, axis), axis == scheme.ndim - 1) for field, axis in update.derivatives
            ]
            words = sum(2 + lines.halo_of(scheme.axis_lines[0]) / tile.length for tile in tiles)
            yield "reduce_lines", BLOCK, max(tile.shared_bytes for tile in tiles), words, 2 * len(tiles)


def main() -> None:
    architectures = "sm_" + " / ".join(map(str, LIMITS))
    header(
        "Kernel",
        "Dimensions",
        f"Registers, {architectures}",
        "Shared bytes",
        "Occupancy (%)",
        "Bytes a cell",
        "Least",
        "Launches a step",
    )
    cases = [(equation, ndim, "minimax-9") for equation in ("scalar", "acoustic", "elastic") for ndim in (2, 3)]
    for equation, ndim, operator in (*cases, ("scalar", 2, "recursive-3-1")):
        scheme = scheme_of(equation, ndim, operator)
        compiled = {architecture: resources(Variant.of(scheme), architecture) for architecture in LIMITS}
        launches = len(scheme.schedule.cycle[0]) * (1 if scheme.inline_radius else 2) + 1  # the last one injects
        for name, threads, dynamic, words, least in kernels(scheme):
            used = {architecture: found[name] for architecture, found in compiled.items()}
            shared = used[80].shared_bytes + dynamic
            registers = " / ".join(str(u.registers) for u in used.values())
            occupied = " / ".join(f"{100 * occupancy(u, threads, shared, a):.0f}" for a, u in used.items())
            row([f"`{name}`", ndim, registers, shared, occupied, f"{4 * words:.1f}", 4 * least, launches])


if __name__ == "__main__":
    main()
