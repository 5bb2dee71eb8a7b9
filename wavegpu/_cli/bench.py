"""wavegpu bench"""

import json
import math
import re
from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict
from functools import partial
from typing import Annotated, Any

import typer

from wavegpu import _backends
from wavegpu._basics import checks
from wavegpu._cli.checks import outcomes
from wavegpu._cli.options import Backend
from wavegpu._descriptions.boundary import Sponge
from wavegpu._running.timing import Trial
from wavegpu._version import __version__

SHAPES = {"cuda": ("480x1680", "8192x8192"), "cpu": ("480x1680", "4096x4096"), "numpy": ("480x1680",)}
# What a report adds, where no shape or equation is named.
MORE = {
    "cuda": (("scalar", "512x512x512"), ("elastic", "4096x4096"), ("elastic", "320x320x320")),
    "cpu": (("scalar", "320x320x320"), ("elastic", "480x1680"), ("elastic", "200x200x200")),
    "numpy": (("elastic", "480x1680"),),
}
SECONDS = 0.5  # for each of three timings


def bench(
    backend: Backend = "auto",
    shape: Annotated[list[str] | None, typer.Option(help="Cells, such as 480x1680. May be repeated.")] = None,
    equation: Annotated[str | None, typer.Option(help="scalar (the default), acoustic or elastic.")] = None,
    operator: Annotated[str, typer.Option(help="The name of an operator.")] = "taylor-8",
    as_json: Annotated[bool, typer.Option("--json", help="Print one report to send us, with doctor's checks.")] = False,
) -> None:
    """Measure cell updates a second and their share of the bandwidth.

    Tiling reuses data in the cache, so the share can pass 100%.
    """
    chosen, _ = _backends.select(checks.choice("--backend", backend, ["auto", *_backends.BACKENDS]))
    kind = checks.choice("--equation", "scalar" if equation is None else equation, ["scalar", "acoustic", "elastic"])
    cases = [(kind, _cells(text)) for text in shape or SHAPES[chosen.name]]
    cases += [(kind, _cells(text)) for kind, text in MORE[chosen.name] if as_json and not (shape or equation)]
    bandwidth = chosen.copy_bandwidth()
    measure = partial(_measured, backend=chosen.name, operator=operator, bandwidth=bandwidth)
    if as_json:
        agreement = [asdict(outcome) for outcome in outcomes(chosen.name)]
        report = {"version": 1, "wavegpu": __version__, "backend": chosen.name, "device": chosen.describe()}
        report |= {"copy_bytes_per_second": bandwidth, "agreement": agreement}
        print(json.dumps(report | {"speed": [_or_its_error(measure, *case) for case in cases]}, indent=2))
        raise typer.Exit(int(not all(outcome["passed"] for outcome in agreement)))
    print(f"{chosen.name}: {chosen.describe()}\nMemory copies at {bandwidth / 1e9:.1f} GB/s, read plus written.")
    for kind, cells in cases:
        found = measure(kind, cells)
        print(
            f"{kind} {' x '.join(map(str, cells))}, {operator}: {found['cell_updates_per_second'] / 1e9:.3g} billion "
            f"cell updates a second, {found['share_of_copy_bandwidth']:.0%} of the copy bandwidth at "
            f"{found['bytes_per_cell']} bytes a cell"
        )


def _measured(equation: str, cells: tuple[int, ...], backend: str, operator: str, bandwidth: float) -> dict[str, Any]:
    trial = Trial(equation, cells, Sponge(min(40, min(cells) // 4)), backend=backend, operator=operator)
    with closing(trial.solver):
        steps = math.ceil(SECONDS * trial.rate(4) / math.prod(cells))
        rate = max(trial.rate(steps) for _ in range(3))
    return {
        "operator": operator,
        "cell_updates_per_second": rate,
        "bytes_per_cell": trial.least_bytes,
        "share_of_copy_bandwidth": rate * trial.least_bytes / bandwidth,
    }


def _or_its_error(measure: Callable[..., dict[str, Any]], equation: str, cells: tuple[int, ...]) -> dict[str, Any]:
    """A case that fails, as on a small card, does not cost the report its others."""
    try:
        found = measure(equation, cells)
    except (MemoryError, RuntimeError) as error:
        found = {"error": str(error)}
    return {"equation": equation, "shape": cells} | found


def _cells(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"\d+x\d+(x\d+)?", text) or min(cells := tuple(map(int, text.split("x")))) < 32:
        raise ValueError(f"--shape {text!r} must look like 480x1680 or 320x320x320, with at least 32 cells each way.")
    return cells
