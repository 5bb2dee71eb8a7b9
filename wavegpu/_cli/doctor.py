"""`wavegpu doctor`: which back ends work on this machine."""

import typer

from wavegpu._backends import BACKENDS
from wavegpu._backends.protocol import Unavailable
from wavegpu._cli.checks import outcomes


def doctor() -> None:
    """Check every family of each back end's kernels."""
    failed = False
    for name, backend in BACKENDS.items():
        try:
            print(f"{name}: {backend.describe()}")
        except Unavailable as reason:
            print(f"{name}: unavailable. {reason}")
            continue
        for outcome in outcomes(name):
            detail = outcome.error or f"misfit {outcome.misfit:.4%} against {outcome.against}"
            print(f"  {'ok    ' if outcome.passed else 'FAILED'} {outcome.check}: {detail}", flush=True)
            failed |= not outcome.passed
    raise typer.Exit(1 if failed else 0)
