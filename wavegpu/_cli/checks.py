"""Small runs that together use every family of kernels, for `wavegpu doctor` and `wavegpu bench --json`."""

import warnings
from collections.abc import Callable, Iterator
from contextvars import copy_context
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

import wavegpu as wg
from wavegpu._backends.cuda import device
from wavegpu._backends.tuning import AS_IF_LARGE
from wavegpu._basics.types import Array

MAX_MISFIT_TO_EXACT = 0.01
MAX_MISFIT_TO_NUMPY = 1e-4


def _misfit(values: Array, reference: Array) -> float:
    return float(np.linalg.norm(values - reference) / np.linalg.norm(reference))


# Runs that are compared with an exact solution. Each returns its misfit.


def _scalar_misfit(**keywords: Any) -> float:
    model = wg.Model(np.full((31, 45), 2000.0), 20.0)
    shot = wg.Shot(wg.Source(x=133, z=107, wavelet=wg.Ricker(10)), wg.Receivers(x=[512, 771], z=[33, 419]))
    boundary = wg.Boundary(top="free")
    result = wg.simulate(model, shot, 0.7, boundary=boundary, spacing="model", progress=False, **keywords)
    return _misfit(result.traces["pressure"], wg.analytic.scalar(shot, result.time, vp=2000, free_surface=True))


def _elastic_misfit(**keywords: Any) -> float:
    model = wg.Model(np.full((25, 33), 3500.0), 16.0, vs=2000, rho=2200)
    source = wg.Source(x=133, z=107, wavelet=wg.Ricker(10), kind="force_z")
    shot = wg.Shot(source, wg.Receivers(x=[312, 471], z=[33, 319], record="vz"))
    result = wg.simulate(model, shot, 0.5, spacing="model", progress=False, **keywords)
    return _misfit(result.traces["vz"], wg.analytic.elastic(shot, result.time, vp=3500, vs=2000, rho=2200)["vz"])


EXACT: dict[str, Callable[..., float]] = {
    "scalar waves under a free surface": _scalar_misfit,
    "the recursive operator": partial(_scalar_misfit, operator="recursive-3-1"),
    "the Fourier operator": partial(_scalar_misfit, operator="fourier"),
    "elastic waves": _elastic_misfit,
}


# Runs that are compared with the NumPy back end. Each takes a back end's name, and returns the arrays to compare.


class _SmallRun(NamedTuple):
    model: wg.Model
    shot: wg.Shot
    keywords: dict[str, Any]


def _small_run(backend: str, shape: tuple[int, ...], equation: str, *, hills: bool) -> _SmallRun:
    """Return a run that is just wide enough for a tile that no boundary touches. With hills it also has a horizon."""
    z, *_, x = np.indices(shape) * 10.0
    vp = 2000 + z
    properties: dict[str, Any] = {}
    if hills:
        ground = 12 + 6 * np.sin(x[0] / 50)
        horizon = ground + 70
        vp = np.where(z > horizon, vp + 500, vp)
        properties |= {"topography": ground, "horizons": [horizon]}
    if equation != "scalar":
        properties["rho"] = 1000 + x / 9
    if equation == "elastic":
        properties["vs"] = vp / 1.8
    model = wg.Model(vp, 10, **properties)

    middle: dict[str, Any] = {axis: high / 2 + 1 for axis, (_, high) in model.extent.items()}
    receivers: dict[str, Any] = middle | {"z": [33, 62]}
    shot = wg.Shot(wg.Source(wavelet=wg.Ricker(25, delay=0.0), **middle), wg.Receivers(**receivers))
    keywords = {
        "backend": backend,
        "boundary": wg.Boundary(top="free" if hills else "rigid", sides=wg.PML(4), bottom=wg.Sponge(4)),
        "operator": "taylor-8",
        "surfaces": "auto" if hills else "image",  # without hills, the kernels of a rectangular grid are checked
        "spacing": "model",
        "progress": False,
    }
    return _SmallRun(model, shot, keywords)


def _all_outputs(backend: str, shape: tuple[int, ...], equation: str, *, hills: bool) -> list[Array]:
    """Return a run's traces and snapshots, and in 2-D with a density its energy."""
    model, shot, keywords = _small_run(backend, shape, equation, hills=hills)
    result = wg.simulate(
        model,
        shot,
        0.03,
        snapshots=[0.025],
        snapshot_fields=("pressure", "uz") if hills else None,
        energy=len(shape) == 2 and model.rho is not None,
        **keywords,
    )
    arrays = [*result.traces.values(), *result.snapshots.values()]
    if result.energy is not None:
        arrays.append(result.energy)
    return arrays


def _as_a_large_grid(backend: str, shape: tuple[int, ...], equation: str) -> list[Array]:
    """Return the outputs of a small run that is made to use the kernels of a large one."""
    context = copy_context()
    context.run(AS_IF_LARGE.set, True)
    return context.run(_all_outputs, backend, shape, equation, hills=False)


def _tilted_with_attenuation(backend: str, equation: str) -> list[Array]:
    model, shot, keywords = _small_run(backend, (18, 20), equation, hills=True)
    arrays = model._arrays | {"qp": 30, "epsilon": 0.2, "tilt": model.vp / 50}
    model = wg.Model._from_arrays(arrays, spacing=10, topography=model.topography, horizons=model.horizons)
    return list(wg.simulate(model, shot, 0.03, **keywords).traces.values())


def _born_and_migration(backend: str, equation: str, *, hills: bool) -> list[Array]:
    model, shot, keywords = _small_run(backend, (18, 20), equation, hills=hills)
    keywords["sample_interval"] = 0.004
    changes = dict.fromkeys(model._arrays, np.sin(model.vp))
    scattered = wg.born(model, changes, shot, 0.04, **keywords).traces["pressure"]
    return [scattered, *wg.migrate(model, shot, scattered, parameters=changes, **keywords).values()]


def _in_subdomains(backend: str) -> list[Array]:
    """Return the snapshot of a shot that is cut over all GPUs, or in two on the only one. NumPy runs it whole."""
    model, shot, keywords = _small_run(backend, (160, 20), "scalar", hills=False)
    if backend == "cuda":
        gpus = list(device.checked(None))
        keywords["devices"] = 2 * gpus if len(gpus) == 1 else gpus
    sources = [replace(shot.sources[0], z=z) for z in np.arange(5, model.extent["z"][1], 30)]
    result = wg.simulate(model, wg.Shot(sources, shot.receivers), 0.03, snapshots=[0.025], **keywords)
    return list(result.snapshots.values())


GPU_ONLY = "a shot in pieces"
AGREEING: dict[str, Callable[[str], list[Array]]] = {
    "a large scalar grid": partial(_as_a_large_grid, shape=(10, 260), equation="scalar"),
    "a large acoustic grid": partial(_as_a_large_grid, shape=(10, 260), equation="acoustic"),
    "a large elastic grid in 3-D": partial(_as_a_large_grid, shape=(10, 10, 62), equation="elastic"),
    "hills and a horizon": partial(_all_outputs, shape=(18, 20), equation="elastic", hills=True),
    "a tilted solid with attenuation": partial(_tilted_with_attenuation, equation="elastic"),
    "pseudo-acoustic waves": partial(_tilted_with_attenuation, equation="scalar"),
    "imaging": partial(_born_and_migration, equation="scalar", hills=False),
    "elastic imaging under hills": partial(_born_and_migration, equation="elastic", hills=True),
    GPU_ONLY: _in_subdomains,
}


@dataclass(frozen=True)
class CheckOutcome:
    """How one check went. The names of the fields are keys in the report of `wavegpu bench --json`."""

    check: str  # its title
    against: str
    passed: bool
    misfit: float | None = None
    error: str | None = None  # if it could not be run


def outcomes(backend: str) -> Iterator[CheckOutcome]:
    """Run each check that applies to this back end, and yield how it went."""
    for title, measure in EXACT.items():
        yield _run_check(title, partial(measure, backend=backend), "the exact solution", MAX_MISFIT_TO_EXACT)
    if backend == "numpy":
        return
    for title in AGREEING:
        if title != GPU_ONLY or backend == "cuda":
            yield _run_check(title, partial(_misfit_to_numpy, title, backend), "plain NumPy", MAX_MISFIT_TO_NUMPY)


def _run_check(title: str, measure: Callable[[], float], against: str, limit: float) -> CheckOutcome:
    try:
        misfit = measure()
        if not np.isfinite(misfit):
            raise FloatingPointError("the result is not finite")
    except Exception as error:  # whatever went wrong is the diagnosis
        return CheckOutcome(title, against, passed=False, error=" ".join(f"{type(error).__name__}: {error}".split()))
    return CheckOutcome(title, against, passed=misfit < limit, misfit=misfit)


@cache
def _numpy_arrays(title: str) -> list[Array]:
    return AGREEING[title]("numpy")


def _misfit_to_numpy(title: str, backend: str) -> float:
    """Return the largest misfit between the arrays of a run on this back end and those of NumPy."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wg.AccuracyWarning)  # the grids are coarse, and alike for both
        pairs = zip(AGREEING[title](backend), _numpy_arrays(title), strict=True)
        return float(np.max([_misfit(values, reference) for values, reference in pairs]))
