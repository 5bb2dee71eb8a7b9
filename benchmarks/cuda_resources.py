"""The counts of the CUDA kernels in docs/gpus.md, from the real NVRTC. It needs no GPU, and measures no speed.

    python -m benchmarks.cuda_resources

Each row is a default run. Instructions and waits are counted in the sm_90 machine code, over all passes of a step. Each
has two counts: where no boundary acts, and with every absorber.
"""

import warnings

from benchmarks.default_runs import RUNS, least_bytes
from benchmarks.harness import header, row
from benchmarks.nvrtc import compiled
from benchmarks.sass import plain_loops, waits
from wavegpu._backends.cuda.variant import CudaVariant


def counts_of(name: str) -> list[object]:
    """Return a run's row of the table."""
    run = RUNS[name]
    shape = (96, 128, 128) if run.body == "basin" else (40,) * run.ndim  # a smaller basin would get layered cells
    _, _, scheme = run.prepared(shape, "numpy")
    variant = CudaVariant.of(scheme)
    kernels = [variant.instance(kernel) for kernel in variant.kernels if kernel != "Drift"]
    module = compiled(variant, 90, kernels)
    zones = list(zip(*(plain_loops(module, variant, kernel) for kernel in kernels), strict=True))
    return [
        name,
        len(kernels),
        variant.lanes,
        max(used.registers for used in module.resources.values()),
        sum(used.local_bytes for used in module.resources.values()),
        least_bytes(scheme),
        "; ".join(str(round(sum(map(len, loops)) / variant.lanes)) for loops in zones),
        "; ".join(str(sum(map(waits, loops))) for loops in zones),
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    titles = ("Passes", "Cells a thread", "Registers", "Bytes spilled", "Least bytes", "Instructions a cell", "Waits")
    header("Run", *titles)
    for name in RUNS:
        row(counts_of(name))
