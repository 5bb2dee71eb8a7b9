"""wavegpu bench"""

import math
import re
from contextlib import closing
from typing import Annotated

import typer

from wavegpu import _backends
from wavegpu._basics import checks
from wavegpu._cli.options import Backend
from wavegpu._descriptions.boundary import Sponge
from wavegpu._running.timing import Trial

SHAPES = {"cuda": ("480x1680", "8192x8192"), "cpu": ("480x1680", "4096x4096"), "numpy": ("480x1680",)}
SECONDS = 0.5  # for each of three timings


def bench(
    backend: Backend = "auto",
    shape: Annotated[list[str] | None, typer.Option(help="Cells, such as 480x1680. May be repeated.")] = None,
    equation: Annotated[str, typer.Option(help="scalar, acoustic or elastic.")] = "scalar",
    operator: Annotated[str, typer.Option(help="The name of an operator.")] = "taylor-8",
) -> None:
    """Measure cell updates a second and their share of the bandwidth.

    Tiling reuses data in the cache, so the share can pass 100%.
    """
    chosen, _ = _backends.select(checks.choice("--backend", backend, ["auto", *_backends.BACKENDS]))
    checks.choice("--equation", equation, ["scalar", "acoustic", "elastic"])
    shapes = [_cells(text) for text in shape or SHAPES[chosen.name]]
    bandwidth = chosen.copy_bandwidth()
    print(f"{chosen.name}: {chosen.describe()}\nMemory copies at {bandwidth / 1e9:.1f} GB/s, read plus written.")
    for cells in shapes:
        trial = Trial(equation, cells, Sponge(min(40, min(cells) // 4)), backend=chosen.name, operator=operator)
        with closing(trial.solver):
            steps = math.ceil(SECONDS * trial.rate(4) / math.prod(cells))
            rate = max(trial.rate(steps) for _ in range(3))
        print(
            f"{equation} {' x '.join(map(str, cells))}, {operator}: {rate / 1e9:.3g} billion cell updates a second, "
            f"{rate * trial.least_bytes / bandwidth:.0%} of the copy bandwidth at {trial.least_bytes} bytes a cell"
        )


def _cells(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"\d+x\d+(x\d+)?", text) or min(cells := tuple(map(int, text.split("x")))) < 32:
        raise ValueError(f"--shape {text!r} must look like 480x1680 or 320x320x320, with at least 32 cells each way.")
    return cells
