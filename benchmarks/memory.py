"""Peak memory of a whole `simulate` call on `cpu`, beside `plan.memory_bytes`. Linux only.

The caller's array is left out. The model's copy of it, and Python itself, are counted per cell but are
not part of a plan.
"""

import math
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import wavegpu as wg
from benchmarks.harness import header, parse_case, row

CASES = ("scalar-8192x8192", "scalar-400x400x400", "elastic-4096x4096", "elastic-400x400x400")


def resident(line: str) -> int:
    """Return the bytes on a line of this process's status: "VmRSS" is its memory now, and "VmHWM" its peak."""
    return 1024 * int(re.findall(rf"{line}:\s+(\d+)", Path("/proc/self/status").read_text())[0])


def all_over(shape: tuple[int, ...]) -> wg.Shot:
    """Return a shot with points all over a model, so that no cell is skipped and no page is left untouched."""
    points = np.stack(np.meshgrid(*(np.linspace(0, 10 * (n - 1), 3) for n in shape)), -1).reshape(-1, len(shape))
    positions = [dict(zip("zx" if len(shape) == 2 else "zyx", point, strict=True)) for point in points]
    sources = [wg.Source(wavelet=wg.Ricker(10), **position) for position in positions]
    return wg.Shot(sources, wg.Receivers(**dict(zip(positions[0], points.T, strict=True))))


def measure(case: str) -> list[str]:
    """Run a case, and return its row of the table."""
    equation, shape = parse_case(case)
    arrays = {"vp": np.full(shape, 2000, np.float32)}
    if equation == "elastic":
        arrays |= {"vs": np.full(shape, 1150, np.float32), "rho": np.full(shape, 2000, np.float32)}
    model = wg.Model(spacing=10.0, **arrays)
    before = resident("VmRSS")
    plan = wg.simulate(model, all_over(shape), 0.02, backend="cpu", spacing="model").plan
    peak = resident("VmHWM")
    per_cell = (peak - sum(array.nbytes for array in arrays.values())) / math.prod(shape)
    added = peak - before
    return [case, f"{per_cell:.1f}", f"{added / 1e6:.0f}", f"{plan.memory_bytes / added:.2f}"]


if __name__ == "__main__":
    header("Case", "Bytes a model cell", "Added by the call (MB)", "Plan / measured")
    for name in sys.argv[1:] or CASES:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            row(pool.submit(measure, name).result())
