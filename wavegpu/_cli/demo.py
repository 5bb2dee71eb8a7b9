"""`wavegpu demo`: one shot that needs no input, and its figure."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import typer

import wavegpu as wg
from wavegpu._basics import checks
from wavegpu._basics.files import require_writable
from wavegpu._cli.options import Backend


class Demo(NamedTuple):
    load_model: Callable[[], wg.Model]
    frequency: float  # the wavelet's peak, in Hz
    duration: float
    snapshot_time: float


DEMOS = {
    "faulted": Demo(wg.datasets.faulted_layers, frequency=12.0, duration=2.4, snapshot_time=0.95),
    "marmousi": Demo(wg.datasets.marmousi, frequency=10.0, duration=3.0, snapshot_time=1.2),
}


def demo(
    model: Annotated[str, typer.Option(help="faulted (built in) or marmousi (downloaded once).")] = "faulted",
    output: Annotated[Path, typer.Option(help="The figure to write.")] = Path("demo.png"),
    backend: Backend = "auto",
) -> None:
    """Run one shot and draw the model, a snapshot and the gather."""
    chosen = DEMOS[checks.choice("--model", model, DEMOS)]
    require_writable(output)
    medium = chosen.load_model()
    width = medium.extent["x"][1]
    shot = wg.Shot(
        wg.Source(x=width / 2, z=8, wavelet=wg.Ricker(chosen.frequency)),
        wg.Receivers(x=np.arange(100, width - 99, 12.5), z=12),
    )
    start = time.perf_counter()
    result = wg.simulate(
        medium,
        shot,
        chosen.duration,
        sample_interval=0.004,
        boundary=wg.Boundary(top="free"),
        snapshots=[chosen.snapshot_time],
        backend=backend,
    )
    print(f"{result.plan}\n\nSimulated in {time.perf_counter() - start:.2f} s. A first run also compiles the kernels.")
    result.plot(output)
    print(f"Wrote {output}")
