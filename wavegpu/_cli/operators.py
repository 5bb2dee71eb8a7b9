"""`wavegpu operators`: a table and a figure that compare derivative operators."""

from pathlib import Path
from typing import Annotated, cast

import typer
from rich import box, console, table

from wavegpu._basics import checks
from wavegpu._numerics.operators.derivative import KINDS, Kind
from wavegpu._numerics.operators.names import as_operator
from wavegpu.operators import plot_dispersion

DEFAULT_OPERATORS = (
    "taylor-4",
    "taylor-8",
    "cgopd-9",
    "dsc-9",
    "minimax-9",
    "minimax-13",
    "recursive-3-1",
    "recursive-4-2",
    "fourier",
)
PHASE_ERRORS = (5e-3, 1e-3, 1e-4)


def operators(
    names: Annotated[list[str] | None, typer.Argument(help="Such as taylor-8 recursive-3-1.")] = None,
    kind: Annotated[str, typer.Option(help="The derivative: second, staggered or regular.")] = "second",
    output: Annotated[Path, typer.Option(help="The figure to write.")] = Path("operators.png"),
) -> None:
    """Compare and draw the operators' dispersion and stability.

    Each column has the operator fitted for that error. The figure and the Courant number have its default fit.
    """
    derivative = cast(Kind, checks.choice("--kind", kind, KINDS))
    chosen = [as_operator(name) for name in names or DEFAULT_OPERATORS]
    titles = ["operator", *(f"{100 * error:g}%" for error in PHASE_ERRORS), "Courant limit, 2-D"]
    comparison = table.Table(*titles, title="Points per wavelength for a phase error", box=box.SIMPLE)
    for operator in chosen:
        points_per_wavelength = (f"{operator._best_sampling(derivative, error):.2f}" for error in PHASE_ERRORS)
        cfl_limit = operator._design(derivative, None).stability_limit()
        comparison.add_row(operator.name, *points_per_wavelength, f"{cfl_limit:.3f}")
    console.Console().print(comparison)
    plot_dispersion(chosen, output, kind=derivative)
    print(f"Wrote {output}")
