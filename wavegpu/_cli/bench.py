"""`wavegpu bench`: the speed of a back end's time loop in a uniform medium."""

import json
import math
import re
from contextlib import closing
from dataclasses import asdict
from typing import Annotated, Any, NamedTuple

import typer

from wavegpu import _backends
from wavegpu._basics import checks
from wavegpu._cli.checks import outcomes
from wavegpu._cli.options import Backend
from wavegpu._descriptions.boundary import Sponge
from wavegpu._running.timing import Trial
from wavegpu._version import __version__

SECONDS_PER_TIMING = 0.5
TIMINGS = 3  # the best of these counts
MIN_CELLS = 32  # along each axis
SPONGE_CELLS = 40  # or a quarter of the shortest axis, if that is less


class BenchCase(NamedTuple):
    equation: str
    shape: tuple[int, ...]  # in cells, with the sponge


# Both are by back end.
DEFAULT_SHAPES = {"cuda": [(480, 1680), (8192, 8192)], "cpu": [(480, 1680), (4096, 4096)], "numpy": [(480, 1680)]}
REPORT_CASES = {  # what --json adds, where no shape or equation is named
    "cuda": [
        BenchCase("scalar", (512, 512, 512)),
        BenchCase("elastic", (4096, 4096)),
        BenchCase("elastic", (320, 320, 320)),
    ],
    "cpu": [
        BenchCase("scalar", (320, 320, 320)),
        BenchCase("elastic", (480, 1680)),
        BenchCase("elastic", (200, 200, 200)),
    ],
    "numpy": [BenchCase("elastic", (480, 1680))],
}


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
    shapes = [_parse_shape(text) for text in shape] if shape else DEFAULT_SHAPES[chosen.name]
    cases = [BenchCase(kind, cells) for cells in shapes]
    if as_json and not (shape or equation):
        cases += REPORT_CASES[chosen.name]
    bandwidth = chosen.copy_bandwidth()

    if as_json:
        agreement = list(outcomes(chosen.name))
        report = {
            "version": 1,
            "wavegpu": __version__,
            "backend": chosen.name,
            "device": chosen.describe(),
            "copy_bytes_per_second": bandwidth,
            "agreement": [asdict(outcome) for outcome in agreement],
            "speed": [_report_entry(case, chosen.name, operator, bandwidth) for case in cases],
        }
        print(json.dumps(report, indent=2))
        raise typer.Exit(0 if all(outcome.passed for outcome in agreement) else 1)

    print(f"{chosen.name}: {chosen.describe()}\nMemory copies at {bandwidth / 1e9:.1f} GB/s, read plus written.")
    for case in cases:
        speed = _measure(case, chosen.name, operator, bandwidth)
        print(
            f"{case.equation} {' x '.join(map(str, case.shape))}, {operator}: "
            f"{speed['cell_updates_per_second'] / 1e9:.3g} billion cell updates a second, "
            f"{speed['share_of_copy_bandwidth']:.0%} of the copy bandwidth at {speed['bytes_per_cell']} bytes a cell"
        )


def _measure(case: BenchCase, backend: str, operator: str, bandwidth: float) -> dict[str, Any]:
    """Time one case, and return its figures under the keys of the report. `bandwidth` is in bytes a second."""
    sponge = Sponge(min(SPONGE_CELLS, min(case.shape) // 4))
    trial = Trial(case.equation, case.shape, sponge, backend=backend, operator=operator, surfaces="image")
    with closing(trial.solver):
        rough_rate = trial.rate(4)
        steps = math.ceil(SECONDS_PER_TIMING * rough_rate / math.prod(case.shape))
        rate = max(trial.rate(steps) for _ in range(TIMINGS))
    return {
        "operator": operator,
        "cell_updates_per_second": rate,
        "bytes_per_cell": trial.least_bytes,
        "share_of_copy_bandwidth": rate * trial.least_bytes / bandwidth,
    }


def _report_entry(case: BenchCase, backend: str, operator: str, bandwidth: float) -> dict[str, Any]:
    """Return a case's figures, or its error. One that fails, as on a small GPU, does not cost the report its others."""
    entry: dict[str, Any] = {"equation": case.equation, "shape": case.shape}
    try:
        return entry | _measure(case, backend, operator, bandwidth)
    except (MemoryError, RuntimeError) as error:
        return entry | {"error": str(error)}


def _parse_shape(text: str) -> tuple[int, ...]:
    if re.fullmatch(r"\d+x\d+(x\d+)?", text):
        shape = tuple(map(int, text.split("x")))
        if min(shape) >= MIN_CELLS:
            return shape
    raise ValueError(
        f"--shape {text!r} must look like 480x1680 or 320x320x320, with at least {MIN_CELLS} cells each way."
    )
