"""The table of the CUDA kernels in docs/gpus.md, from the real NVRTC. It needs no GPU, and measures no speed.

    python -m benchmarks.cuda_resources [REPORT]

Each row is a default run on a large grid, with the kernels that it then takes. Instructions and waits are counted in
the sm_90 machine code, for one cell and a whole step. The model's rate for a pass is the least of three: the bandwidth
over its bytes; an instruction a cycle on each of a multiprocessor's four schedulers; and the resident threads over the
cycles that one of them spends on a cell, issuing and waiting on memory. How long a wait lasts is not known, so the
table gives a range. With the report of a GPU that `benchmarks.qualify` has profiled, it is fitted to that.
"""

import json
import math
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.default_runs import RUNS, least_bytes
from benchmarks.harness import header, row
from benchmarks.nvrtc import Resources, compiled
from benchmarks.sass import Loop, cell_loops, inner_loop, waits
from wavegpu._backends.cuda.module import BLOCK, WARP
from wavegpu._backends.cuda.variant import CudaVariant
from wavegpu._scheme.scheme import Scheme

MODELS = {2: (4096, 4096), 3: (256, 512, 512)}  # whose absorbers give the share of each zone
WAIT_CYCLES = (600, 150)  # for a load from device memory, and for one that mostly finds its value in a cache
ISSUE_CYCLES = 2  # between one warp's instructions, at best


@dataclass(frozen=True)
class DataSheet:
    """A GPU as its maker describes it. The limits are those of one multiprocessor, which has 65,536 registers."""

    architecture: int
    multiprocessors: int
    clock: float
    bandwidth: float
    threads: int
    shared_bytes: int

    def resident(self, used: Resources) -> int:
        """Return how many threads of a kernel one multiprocessor holds.

        Registers go to warps in units of 256, from four files. Each block also takes 1 kB of shared memory.
        """
        warps = 16384 // (256 * math.ceil(used.registers * WARP / 256)) * 4
        blocks = min(warps * WARP // BLOCK, self.threads // BLOCK, self.shared_bytes // (used.shared_bytes + 1024))
        return BLOCK * blocks

    def seconds(self, used: Resources, loop: Loop, wait_cycles: float) -> float:
        """Return the time for one cell of one pass, if bandwidth were no limit."""
        latency = (ISSUE_CYCLES * len(loop) + wait_cycles * waits(loop)) / self.resident(used)
        return max(len(loop) / (4 * WARP), latency) / (self.multiprocessors * self.clock)


CARDS = {
    "H100": DataSheet(90, 132, 1.98e9, 3350e9, 2048, 228 << 10),
    "A100": DataSheet(80, 108, 1.41e9, 1555e9, 2048, 164 << 10),
    "RTX 4090": DataSheet(89, 128, 2.52e9, 1008e9, 1536, 100 << 10),
}


@dataclass(frozen=True)
class KernelLoops:
    """A kernel's loops: for an inner cell, for one in the dearest of the absorbers' slabs, and for any other."""

    resources: Resources
    loops: tuple[Loop, Loop, Loop]


@cache
def scheme_of(name: str) -> Scheme:
    return RUNS[name].prepared(tuple(size // 4 for size in MODELS[RUNS[name].ndim]), "numpy")[2]


@cache
def passes_of(name: str, architecture: int) -> dict[str, KernelLoops]:
    """Return the passes of a step that is not the first of its sample, by their kernels' names."""
    variant = CudaVariant.of(scheme_of(name))
    kernels = [variant.instance("stream", kernel) for kernel in variant.kernels if kernel != "Drift"]
    module, passes = compiled(variant, architecture, kernels), {}
    for kernel in kernels:
        *slabs, general = cell_loops(module, kernel)[-1 - variant.ndim :]
        dearest = max(slabs, key=lambda loop: (waits(loop), len(loop)))
        passes[kernel] = KernelLoops(module.resources[kernel], (inner_loop(module, kernel), dearest, general))
    return passes


def shares_of_zones(name: str) -> np.ndarray:
    """Return the share of the cells that lie in no absorber, in one, and in several."""
    scheme, model = scheme_of(name), np.array(MODELS[RUNS[name].ndim])
    outside = np.array(
        [size - np.ptp(scheme.absorbers.range_without_memory(axis)) for axis, size in enumerate(scheme.shape)]
    )
    inner = np.prod(model / (model + outside))
    in_one = inner * np.sum(outside / model)
    return np.array([inner, in_one, 1 - inner - in_one])


def seconds_a_cell(name: str, gpu: DataSheet, wait_cycles: float) -> float:
    """Return the modelled time of a step."""
    passes = passes_of(name, gpu.architecture).values()
    seconds = np.sum([[gpu.seconds(each.resources, loop, wait_cycles) for loop in each.loops] for each in passes], 0)
    return float(shares_of_zones(name) @ np.maximum(seconds, least_bytes(scheme_of(name)) / gpu.bandwidth))


def by_zone(name: str, count: Callable[[Loop], int]) -> np.ndarray:
    """Return a count over a step's loops for each zone."""
    return np.sum([list(map(count, each.loops)) for each in passes_of(name, 90).values()], axis=0)


def fitted_wait(report: Path) -> float:
    """Return the cycles that the profiled runs stalled on memory, over the waits that their code has."""
    profiles = json.loads(report.read_text(encoding="utf-8"))["stages"]["profile"]
    stalls = {name: each["cycles_on_memory_a_cell"] for name, each in profiles.items() if each.get("kernels")}
    return sum(stalls.values()) / sum(float(shares_of_zones(name) @ by_zone(name, waits)) for name in stalls)


def main(report: Path | None) -> None:
    wait_cycles = (fitted_wait(report),) if report else WAIT_CYCLES
    print(f"A wait lasts {' to '.join(f'{cycles:.0f}' for cycles in sorted(wait_cycles))} cycles.\n")
    shown = ("H100", "RTX 4090")
    header(
        "Run",
        "Kernel",
        "Passes",
        "Registers",
        "Least bytes",
        "Instructions",
        "Waits",
        *(f"{n}, modelled" for n in shown),
    )
    for name in RUNS:
        passes = passes_of(name, 90)
        family, registers = next(iter(passes)).partition("<")[0], max(p.resources.registers for p in passes.values())
        counts = ("; ".join(map(str, by_zone(name, count))) for count in (len, waits))
        rates = ([f"{1e-9 / seconds_a_cell(name, CARDS[gpu], c):.3g}" for c in wait_cycles] for gpu in shown)
        ranges = (" to ".join(dict.fromkeys(each)) for each in rates)
        row([name, f"`{family}`", len(passes), registers, least_bytes(scheme_of(name)), *counts, *ranges])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(Path(sys.argv[1]) if sys.argv[1:] else None)
