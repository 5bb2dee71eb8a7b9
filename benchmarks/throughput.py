"""Cell updates a second beside Devito (sponge) and Deepwave (PML): order 8, float32, equal threads and cells.

Name cases, such as scalar-480x1680, to run only those. With a GPU, wavegpu and Deepwave run on it.
"""

import math
import statistics
import sys
from functools import partial

import wavegpu as wg
from benchmarks import peers
from benchmarks.harness import THREADS, Setup, header, in_turns, row
from wavegpu import _backends
from wavegpu._descriptions.boundary import Absorber
from wavegpu._running.timing import Trial

CASES = (
    *("scalar-480x1680", "scalar-4096x4096", "scalar-320x320x320"),
    *("elastic-480x1680", "elastic-4096x4096", "elastic-200x200x200"),
)
SPONGE, PML, ROUNDS = 40, 20, 7


def our_rate(equation: str, shape: tuple[int, ...], absorber: Absorber, steps: int) -> peers.Rate:
    return partial(Trial(equation, shape, absorber, operator="taylor-8", threads=THREADS).rate, steps)


def main() -> None:
    backend, _ = _backends.select("auto")
    gpu = backend.name == "cuda"
    bandwidth = backend.copy_bandwidth()
    print(f"{backend.describe()}; copies {bandwidth / 1e9:.0f} GB/s. Billion updates a second, median of {ROUNDS}.\n")
    header("Case", "Sponge", "Devito", "Ratio", "Share of bandwidth limit", "PML", "Deepwave", "Ratio")
    for case in sys.argv[1:] or CASES:
        equation, _, size = case.partition("-")
        shape = tuple(map(int, size.split("x")))
        steps = max(16, int((8e8 if equation == "scalar" else 1.5e8) * (30 if gpu else 1) / math.prod(shape)))
        setups: dict[str, Setup] = {
            "sponge": partial(our_rate, equation, shape, wg.Sponge(SPONGE), steps),
            "devito": partial(peers.devito_rate, equation, shape, SPONGE, steps),
            "pml": partial(our_rate, equation, shape, wg.PML(PML), steps),
            "deepwave": partial(peers.deepwave_rate, equation, shape, PML, steps // 8, "cuda" if gpu else "cpu"),
        }
        if gpu:
            del setups["devito"]
        rate = {name: statistics.median(values) / 1e9 for name, values in in_turns(setups, ROUNDS).items()}
        limit = bandwidth / 1e9 / Trial(equation, (40,) * len(shape), wg.Sponge(4), operator="taylor-8").least_bytes
        devito = ["", ""] if gpu else [f"{rate['devito']:.3g}", f"{rate['sponge'] / rate['devito']:.2f}"]
        deepwave = [f"{rate['deepwave']:.3g}", f"{rate['pml'] / rate['deepwave']:.2f}"]
        row([case, f"{rate['sponge']:.3g}", *devito, f"{rate['sponge'] / limit:.0%}", f"{rate['pml']:.3g}", *deepwave])


if __name__ == "__main__":
    main()
