"""wavegpu doctor"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import typer

import wavegpu as wg
from wavegpu._backends import BACKENDS
from wavegpu._backends.protocol import Unavailable
from wavegpu._basics.types import Array

ALLOWED_MISFIT = 0.01


def _misfit(found: Array, exact: Array) -> float:
    return float(np.linalg.norm(found - exact) / np.linalg.norm(exact))


def _scalar(**options: Any) -> float:
    model = wg.Model(np.full((31, 45), 2000.0), 20.0)
    shot = wg.Shot(wg.Source(x=133, z=107, wavelet=wg.Ricker(10)), wg.Receivers(x=[512, 771], z=[33, 419]))
    result = wg.simulate(model, shot, 0.7, boundary=wg.Boundary(top="free"), progress=False, **options)
    return _misfit(result.traces["pressure"], wg.analytic.scalar(shot, result.time, vp=2000, free_surface=True))


def _elastic(**options: Any) -> float:
    model = wg.Model(np.full((25, 33), 3500.0), 16.0, vs=2000, rho=2200)
    source = wg.Source(x=133, z=107, wavelet=wg.Ricker(10), kind="force_z")
    shot = wg.Shot(source, wg.Receivers(x=[312, 471], z=[33, 319], record="vz"))
    result = wg.simulate(model, shot, 0.5, progress=False, **options)
    return _misfit(result.traces["vz"], wg.analytic.elastic(shot, result.time, vp=3500, vs=2000, rho=2200)["vz"])


CHECKS: dict[str, Callable[..., float]] = {
    "scalar waves under a free surface": _scalar,
    "the recursive operator": partial(_scalar, operator="recursive-3-1"),
    "the Fourier operator": partial(_scalar, operator="fourier"),
    "elastic waves": _elastic,
}


def doctor() -> None:
    """Check each back end against exact solutions."""
    failed = False
    for name, backend in BACKENDS.items():
        try:
            print(f"{name}: {backend.describe()}")
        except Unavailable as reason:
            print(f"{name}: unavailable. {reason}")
            continue
        for title, check in CHECKS.items():
            try:
                misfit = check(backend=name)
                passed, outcome = misfit < ALLOWED_MISFIT, f"misfit {misfit:.3%} against the exact solution"
            except Exception as error:  # whatever went wrong is the diagnosis
                passed, outcome = False, " ".join(f"{type(error).__name__}: {error}".split())
            print(f"  {'ok    ' if passed else 'FAILED'} {title}: {outcome}", flush=True)
            failed |= not passed
    raise typer.Exit(int(failed))
