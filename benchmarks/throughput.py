"""Cell updates a second beside Devito (sponge) and Deepwave (PML): order 8, float32, equal threads and cells.

Name cases, such as scalar-480x1680, to run only those. With --avx2, wavegpu and Devito are built for AVX2, wavegpu
takes the second-level cache to be 256 kB, and Deepwave is left out. With a GPU, wavegpu and Deepwave run on it.
"""

import math
import os
import statistics
import sys
import warnings
from functools import partial

import wavegpu as wg
from benchmarks import limits, peers
from benchmarks.harness import THREADS, Setup, header, in_turns, row
from wavegpu import _backends
from wavegpu._descriptions.boundary import Absorber
from wavegpu._running.timing import Trial

CASES = (
    *("scalar-480x1680", "scalar-4096x4096", "scalar-320x320x320"),
    *("elastic-480x1680", "elastic-4096x4096", "elastic-200x200x200"),
)
SPONGE, PML, ROUNDS = 40, 16, 5  # the PML has its default width
AVX2 = {"WAVEGPU_ARCH": "x86-64-v3", "WAVEGPU_L2_KB": "256", "DEVITO_PLATFORM": "hsw"}


def our_rate(equation: str, shape: tuple[int, ...], absorber: Absorber, steps: int) -> peers.Rate:
    return partial(Trial(equation, shape, absorber, operator="taylor-8", threads=THREADS).rate, steps)


def main(cases: list[str], forced: bool) -> None:
    os.environ.update(AVX2 if forced else {})
    backend, _ = _backends.select("auto")
    gpu = backend.name == "cuda"
    bandwidth, peak = backend.copy_bandwidth(), math.inf if gpu else limits.peak_flops(THREADS)
    print(f"{backend.describe()}; copies {bandwidth / 1e9:.0f} GB/s" + f"; {peak / 1e9:.0f} GFLOP/s" * (not gpu))
    print(f"Billion updates a second, median of {ROUNDS}.\n")
    shares = ("Share of bandwidth", "Of arithmetic")
    header("Case", "Sponge", "Devito", "Ratio", *shares, "PML", "Over the sponge", "Over Deepwave")
    for case in cases or CASES:
        equation, _, size = case.partition("-")
        shape = tuple(map(int, size.split("x")))
        steps = max(16, int((6e8 if equation == "scalar" else 1e8) * (30 if gpu else 1) / math.prod(shape)))
        setups: dict[str, Setup] = {
            "sponge": partial(our_rate, equation, shape, wg.Sponge(SPONGE), steps),
            "pml": partial(our_rate, equation, shape, wg.PML(PML), steps),
        }
        if not gpu:
            setups["devito"] = partial(peers.devito_rate, equation, shape, SPONGE, steps)
        if not forced:
            setups["deepwave"] = partial(
                peers.deepwave_rate, equation, shape, PML, steps // 8, "cuda" if gpu else "cpu"
            )
        rate = {name: statistics.median(values) for name, values in in_turns(setups, ROUNDS).items()}
        sponge, pml, devito, deepwave = (rate.get(name, math.nan) for name in ("sponge", "pml", "devito", "deepwave"))
        warnings.simplefilter("ignore", wg.AccuracyWarning)  # this one is only counted
        small = Trial(equation, (40,) * len(shape), wg.Sponge(4), operator="taylor-8", backend="numpy")
        used = (f"{sponge * small.least_bytes / bandwidth:.0%}", f"{sponge * limits.flops(small.scheme) / peak:.0%}")
        rates = (f"{sponge / 1e9:.3g}", f"{devito / 1e9:.3g}", f"{sponge / devito:.2f}")
        cells = (case, *rates, *used, f"{pml / 1e9:.3g}", f"{pml / sponge:.0%}", f"{pml / deepwave:.2f}")
        row(cell.replace("nan", "") for cell in cells)


if __name__ == "__main__":
    main([word for word in sys.argv[1:] if word != "--avx2"], "--avx2" in sys.argv)
