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
from benchmarks.harness import THREADS, Setup, header, in_turns, parse_case, row
from wavegpu import _backends
from wavegpu._descriptions.boundary import Absorber
from wavegpu._running.timing import Trial

CASES = (
    *("scalar-480x1680", "scalar-4096x4096", "scalar-320x320x320"),
    *("elastic-480x1680", "elastic-4096x4096", "elastic-200x200x200"),
)
SPONGE = 40  # cells
PML = 16  # cells, which is its default width
ROUNDS = 5
AVX2 = {"WAVEGPU_ARCH": "x86-64-v3", "WAVEGPU_L2_KB": "256", "DEVITO_PLATFORM": "hsw"}


def our_rate(equation: str, shape: tuple[int, ...], absorber: Absorber, steps: int) -> peers.Rate:
    """Prepare wavegpu's run, and return what measures its cell updates a second."""
    return partial(Trial(equation, shape, absorber, operator="taylor-8", threads=THREADS).rate, steps)


def median_rates(equation: str, shape: tuple[int, ...], *, gpu: bool, avx2: bool) -> dict[str, float]:
    """Return the cell updates a second of wavegpu with each absorber, and of the peers. A peer left out has NaN."""
    updates = (6e8 if equation == "scalar" else 1e8) * (30 if gpu else 1)
    steps = max(16, int(updates / math.prod(shape)))
    setups: dict[str, Setup] = {
        "sponge": partial(our_rate, equation, shape, wg.Sponge(SPONGE), steps),
        "pml": partial(our_rate, equation, shape, wg.PML(PML), steps),
    }
    if not gpu:
        setups["devito"] = partial(peers.devito_rate, equation, shape, SPONGE, steps)
    if not avx2:
        setups["deepwave"] = partial(peers.deepwave_rate, equation, shape, PML, steps // 8, "cuda" if gpu else "cpu")
    medians = {name: statistics.median(rates) for name, rates in in_turns(setups, ROUNDS).items()}
    return {"devito": math.nan, "deepwave": math.nan} | medians


def main(cases: list[str], *, avx2: bool) -> None:
    if avx2:
        os.environ.update(AVX2)
    backend, _ = _backends.select("auto")
    gpu = backend.name == "cuda"
    bandwidth = backend.copy_bandwidth()
    peak_flops = math.inf if gpu else limits.peak_flops(THREADS)
    machine = f"{backend.describe()}; copies {bandwidth / 1e9:.0f} GB/s"
    print(machine if gpu else f"{machine}; {peak_flops / 1e9:.0f} GFLOP/s")
    print(f"Billion updates a second, median of {ROUNDS}.\n")
    shares = ("Share of bandwidth", "Of arithmetic")
    header("Case", "Sponge", "Devito", "Ratio", *shares, "PML", "Over the sponge", "Over Deepwave")
    for case in cases or CASES:
        equation, shape = parse_case(case)
        rates = median_rates(equation, shape, gpu=gpu, avx2=avx2)
        sponge, pml = rates["sponge"], rates["pml"]
        warnings.simplefilter("ignore", wg.AccuracyWarning)  # the small trial is only counted
        small = Trial(equation, (40,) * len(shape), wg.Sponge(4), operator="taylor-8", backend="numpy")
        cells = [
            case,
            f"{sponge / 1e9:.3g}",
            f"{rates['devito'] / 1e9:.3g}",
            f"{sponge / rates['devito']:.2f}",
            f"{sponge * small.least_bytes / bandwidth:.0%}",
            f"{sponge * limits.flops(small.scheme) / peak_flops:.0%}",
            f"{pml / 1e9:.3g}",
            f"{pml / sponge:.0%}",
            f"{pml / rates['deepwave']:.2f}",
        ]
        row(cell.replace("nan", "") for cell in cells)


if __name__ == "__main__":
    main([argument for argument in sys.argv[1:] if argument != "--avx2"], avx2="--avx2" in sys.argv)
