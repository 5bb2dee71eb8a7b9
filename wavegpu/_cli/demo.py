"""wavegpu demo"""

import time
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import wavegpu as wg
from wavegpu._basics import checks
from wavegpu._basics.files import require_writable
from wavegpu._cli.options import Backend

# The model, the wavelet's peak frequency, the length of the record and the time of the snapshot.
DEMOS = {"faulted": (wg.datasets.faulted_layers, 12.0, 2.4, 0.95), "marmousi": (wg.datasets.marmousi, 10.0, 3.0, 1.2)}


def demo(
    model: Annotated[str, typer.Option(help="faulted (built in) or marmousi (downloaded once).")] = "faulted",
    output: Annotated[Path, typer.Option(help="The figure to write.")] = Path("demo.png"),
    backend: Backend = "auto",
) -> None:
    """Run one shot and draw the model, a snapshot and the gather."""
    load, frequency, duration, snapshot = DEMOS[checks.choice("--model", model, DEMOS)]
    require_writable(output)
    medium = load()
    width = medium.extent["x"][1]
    shot = wg.Shot(
        wg.Source(x=width / 2, z=8, wavelet=wg.Ricker(frequency)),
        wg.Receivers(x=np.arange(100, width - 99, 12.5), z=12),
    )
    start = time.perf_counter()
    result = wg.simulate(
        medium,
        shot,
        duration,
        sample_interval=0.004,
        boundary=wg.Boundary(top="free"),
        snapshots=[snapshot],
        backend=backend,
    )
    print(f"{result.plan}\n\nSimulated in {time.perf_counter() - start:.2f} s. A first run also compiles the kernels.")
    result.plot(output)
    print(f"Wrote {output}")
