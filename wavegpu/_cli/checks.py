"""Small runs that together use every family of kernels, for `wavegpu doctor` and `wavegpu bench --json`."""

import warnings
from collections.abc import Callable, Iterator
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

import wavegpu as wg
from wavegpu._backends.cuda import device
from wavegpu._backends.tuning import AS_IF_LARGE
from wavegpu._basics.types import Array


def _misfit(found: Array, exact: Array) -> float:
    return float(np.linalg.norm(found - exact) / np.linalg.norm(exact))


def _scalar(**options: Any) -> float:
    model = wg.Model(np.full((31, 45), 2000.0), 20.0)
    shot = wg.Shot(wg.Source(x=133, z=107, wavelet=wg.Ricker(10)), wg.Receivers(x=[512, 771], z=[33, 419]))
    result = wg.simulate(model, shot, 0.7, boundary=wg.Boundary(top="free"), spacing="model", progress=False, **options)
    return _misfit(result.traces["pressure"], wg.analytic.scalar(shot, result.time, vp=2000, free_surface=True))


def _elastic(**options: Any) -> float:
    model = wg.Model(np.full((25, 33), 3500.0), 16.0, vs=2000, rho=2200)
    source = wg.Source(x=133, z=107, wavelet=wg.Ricker(10), kind="force_z")
    shot = wg.Shot(source, wg.Receivers(x=[312, 471], z=[33, 319], record="vz"))
    result = wg.simulate(model, shot, 0.5, spacing="model", progress=False, **options)
    return _misfit(result.traces["vz"], wg.analytic.elastic(shot, result.time, vp=3500, vs=2000, rho=2200)["vz"])


EXACT: dict[str, Callable[..., float]] = {
    "scalar waves under a free surface": _scalar,
    "the recursive operator": partial(_scalar, operator="recursive-3-1"),
    "the Fourier operator": partial(_scalar, operator="fourier"),
    "elastic waves": _elastic,
}


def _small(shape: tuple[int, ...], equation: str, hills: bool = False) -> tuple[wg.Model, wg.Shot, dict[str, Any]]:
    """Just wide enough for a tile that no boundary touches. With hills it also has a horizon."""
    z, *_, x = np.indices(shape) * 10.0
    ground = 12 + 6 * np.sin(x[0] / 50)
    vp = 2000 + z + 500 * (hills & (z > ground + 70))
    given: dict[str, Any] = {"topography": ground, "horizons": [ground + 70]} if hills else {}
    given |= {"rho": None if equation == "scalar" else 1000 + x / 9, "vs": vp / 1.8 if equation == "elastic" else None}
    model = wg.Model(vp, 10, **given)
    middle: dict[str, Any] = {axis: high / 2 + 1 for axis, (_, high) in model.extent.items()}
    below: dict[str, Any] = middle | {"z": [33, 62]}
    shot = wg.Shot(wg.Source(wavelet=wg.Ricker(25, delay=0.0), **middle), wg.Receivers(**below))
    boundary = wg.Boundary(top="free" if hills else "rigid", sides=wg.PML(4), bottom=wg.Sponge(4))
    return model, shot, {"boundary": boundary, "operator": "taylor-8", "spacing": "model", "progress": False}


def _watched(shape: tuple[int, ...], equation: str, hills: bool, backend: str) -> list[Array]:
    model, shot, options = _small(shape, equation, hills)
    result = wg.simulate(
        model,
        shot,
        0.03,
        snapshots=[0.025],
        snapshot_fields=("pressure", "uz") if hills else None,
        energy=len(shape) == 2 and model.rho is not None,
        backend=backend,
        **options,
    )
    return [*result.traces.values(), *result.snapshots.values(), *([] if result.energy is None else [result.energy])]


def _tilted(equation: str, backend: str) -> list[Array]:
    model, shot, options = _small((18, 20), equation, True)
    given = model._arrays | {"qp": 30, "epsilon": 0.2, "tilt": model.vp / 50}
    model = wg.Model._from_arrays(given, spacing=10, topography=model.topography, horizons=model.horizons)
    return list(wg.simulate(model, shot, 0.03, backend=backend, **options).traces.values())


def _large(shape: tuple[int, ...], equation: str, backend: str) -> list[Array]:
    context = copy_context()
    context.run(AS_IF_LARGE.set, True)
    return context.run(_watched, shape, equation, False, backend)


def _imaged(equation: str, hills: bool, backend: str) -> list[Array]:
    model, shot, options = _small((18, 20), equation, hills)
    options |= {"backend": backend, "sample_interval": 0.004}
    changes = dict.fromkeys(model._arrays, np.sin(model.vp))
    scattered = wg.born(model, changes, shot, 0.04, **options).traces["pressure"]
    return [scattered, *wg.migrate(model, shot, scattered, parameters=changes, **options).values()]


def _in_pieces(backend: str) -> list[Array]:
    """On all GPUs, or twice on the only one."""
    cards = [*device.checked(None)] if backend == "cuda" else []
    model, shot, options = _small((20 * 8, 20), "scalar")
    shot = wg.Shot([replace(shot.sources[0], z=z) for z in np.arange(5, model.extent["z"][1], 30)], shot.receivers)
    options |= {"devices": cards * (2 if len(cards) == 1 else 1) or None, "snapshots": [0.025]}
    return list(wg.simulate(model, shot, 0.03, backend=backend, **options).snapshots.values())


PIECES = "a shot in pieces"
AGREEING: dict[str, Callable[[str], list[Array]]] = {
    "a large scalar grid": partial(_large, (10, 260), "scalar"),
    "a large acoustic grid": partial(_large, (10, 260), "acoustic"),
    "a large elastic grid in 3-D": partial(_large, (10, 10, 62), "elastic"),
    "hills and a horizon": partial(_watched, (18, 20), "elastic", True),
    "a tilted solid with attenuation": partial(_tilted, "elastic"),
    "pseudo-acoustic waves": partial(_tilted, "scalar"),
    "imaging": partial(_imaged, "scalar", False),
    "elastic imaging under hills": partial(_imaged, "elastic", True),
    PIECES: _in_pieces,
}
ALLOWED = {"the exact solution": 0.01, "plain NumPy": 1e-4}


@dataclass(frozen=True)
class Outcome:
    check: str
    against: str
    passed: bool
    misfit: float | None = None
    error: str | None = None


@cache
def _in_numpy(title: str) -> list[Array]:
    return AGREEING[title]("numpy")


def _disagreement(title: str, backend: str) -> float:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wg.AccuracyWarning)  # the grids are coarse, and alike for both
        return float(np.max(list(map(_misfit, AGREEING[title](backend), _in_numpy(title)))))


def outcomes(backend: str) -> Iterator[Outcome]:
    exact, numpy = ALLOWED
    titles = [title for title in AGREEING if backend == "cuda" or (backend == "cpu" and title != PIECES)]
    checks = [(title, exact, partial(check, backend=backend)) for title, check in EXACT.items()]
    checks += [(title, numpy, partial(_disagreement, title, backend)) for title in titles]
    for title, against, check in checks:
        try:
            if not np.isfinite(misfit := check()):
                raise FloatingPointError("the result is not finite")
            outcome = Outcome(title, against, misfit < ALLOWED[against], misfit)
        except Exception as error:  # whatever went wrong is the diagnosis
            outcome = Outcome(title, against, False, error=" ".join(f"{type(error).__name__}: {error}".split()))
        yield outcome
