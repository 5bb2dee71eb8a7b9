"""Measures, set-ups and files that several tests use."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import wavegpu as wg
from wavegpu._planning.planner import plan_alone
from wavegpu._problem.options import Options

ROOT = Path(__file__).parents[1]
FREE = wg.Boundary(top="free")
RIGID = wg.Boundary(top="rigid", sides="rigid", bottom="rigid")
BOUNDARIES = {
    "pml": wg.Boundary(top=wg.PML(9), sides=wg.PML(9), bottom=wg.PML(9)),
    "free": wg.Boundary(top="free", sides=wg.PML(8), bottom=wg.Sponge(7)),
    "sponge": wg.Boundary(top=wg.Sponge(5), sides=wg.Cerjan(6), bottom=wg.PML(10)),
    "rigid": RIGID,
}


def ignoring(*causes):
    """Return a mark that ignores the warnings of these causes. Any other AccuracyWarning still fails the test."""
    return pytest.mark.filterwarnings(*(f"ignore::wavegpu.causes.{cause.__name__}" for cause in causes))


GRID_ERRORS = (
    wg.causes.AbsorbersWarning,
    wg.causes.AirWarning,
    wg.causes.AttenuationWarning,
    wg.causes.DetailWarning,
    wg.causes.DippingSeaFloorWarning,
    wg.causes.DispersionWarning,
    wg.causes.FalseShearWarning,
    wg.causes.InterfacesWarning,
    wg.causes.MirroredSurfaceWarning,
    wg.causes.NearFieldWarning,
    wg.causes.PeriodicStepWarning,
    wg.causes.RoughGroundWarning,
    wg.causes.RoughnessWarning,
    wg.causes.ShearedSurfaceWarning,
    wg.causes.StaircaseWarning,
    wg.causes.StrainAtAMirrorWarning,
    wg.causes.StrainAtASurfaceWarning,
    wg.causes.SurfacesWarning,
    wg.causes.TextureWarning,
    wg.causes.TiltAtAMirrorWarning,
    wg.causes.TimeStepWarning,
    wg.causes.UnfollowedSurfaceWarning,
    wg.causes.WallsWarning,
    wg.causes.WaveletBandWarning,
)
THIN_EDGES = ignoring(wg.causes.AbsorbersWarning)  # those absorbers keep the grids small, and do reflect
COARSE_INTERFACES = ignoring(wg.causes.InterfacesWarning, wg.causes.StaircaseWarning, wg.causes.TextureWarning)
COARSE_GRID = ignoring(wg.causes.DispersionWarning)
# For tests that draw many models and ask only for stability, symmetry or agreement. Growth still fails them.
ANY_GRID_ERROR = ignoring(*GRID_ERRORS)
AGREEMENT = {"float32": 1e-4, "float64": 1e-10}
MARMOUSI_SHOT = wg.Shot(
    wg.Source(x=4600, z=8, wavelet=wg.Ricker(10)), wg.Receivers(x=np.r_[200:4200:100, 5100:9100:100], z=12)
)


def job_of(model, shot, duration, **keywords):
    """Return the job that `simulate` would run for these arguments."""
    return plan_alone(model, shot, Options(duration=duration, **keywords))


def doubt_of(plan):
    """Return the misfit in a plan's row "doubt"."""
    return float(plan.notes["doubt"].partition("%")[0]) / 100


def misfit(actual, expected):
    """Relative L2 difference, with no fitted scale or shift."""
    actual, expected = np.asarray(actual, float), np.asarray(expected, float)
    assert actual.shape == expected.shape
    return np.linalg.norm(actual - expected) / np.linalg.norm(expected)


def slow(*values):
    """A case that only `make test-slow` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def measured(value):
    """Passes a figure through. `pytest -rP` shows it, which is where the docs have expected_arrays from."""
    print(f"measured {value:.3g}")
    return value


def _external(variable, name):
    path = Path(os.environ.get(variable) or f"${variable}", name)
    return path if path.exists() else pytest.skip(f"{path} is absent: set {variable}")


def data(name):
    return _external("WAVEGPU_DATA", name)


def reference(name):
    return _external("WAVEGPU_REFERENCE", name)


def marmousi(spacing):
    data(f"marmousi_{spacing}m")
    return wg.datasets.marmousi(spacing)


def small_model(shape=(23, 37), equation="scalar"):
    """Rough, with odd sizes and unequal spacings."""
    vp, rho, ratio = np.random.default_rng(0).random((3, *shape))
    vp, rho = 2000 + 600 * vp, None if equation == "scalar" else 1500 + 900 * rho
    vs = vp * (0.66 + 0.04 * ratio) if equation in ("elastic", "marine") else None
    if equation == "marine":
        vs[:5] = 0
    return wg.Model(vp, (10.0, 11.0, 12.0)[-len(shape) :], rho=rho, vs=vs)


def small_shot(ndim=2, kinds=("pressure", "pressure"), record="pressure"):
    """Two overlapping sources and three receivers, off the grid and near the edges of `small_model`."""
    y = [{"y": value} if ndim == 3 else {} for value in (52.0, 61.0, [3.0, 77.0, 101.0])]
    sources = [
        wg.Source(x=63, z=17, wavelet=wg.Ricker(20), kind=kinds[0], **y[0]),
        wg.Source(x=71, z=33, wavelet=wg.Ricker(17, delay=0.1), kind=kinds[1], **y[1]),
    ]
    return wg.Shot(sources, wg.Receivers(x=[5, 100, 131], z=[4, 88, 109], record=record, **y[2]))


def small_problem(equation, shape=(23, 37)):
    """A model and a shot that use every kind of source and receiver that the equation has."""
    if equation == "scalar":
        return small_model(shape), small_shot(len(shape))
    second = "explosion" if equation == "acoustic" else wg.MomentTensor(xx=3, zz=-8, xz=5)
    return small_model(shape, equation), small_shot(len(shape), ("force_z", second), ("pressure", "vx", "uz"))


def pressure(*arguments, **options):
    return wg.simulate(*arguments, **options).traces["pressure"]


def assert_same(actual, expected, tolerance):
    """Every trace and snapshot of two results."""
    for actual_arrays, expected_arrays in ((actual.traces, expected.traces), (actual.snapshots, expected.snapshots)):
        assert actual_arrays.keys() == expected_arrays.keys()
        for name in expected_arrays:
            assert misfit(actual_arrays[name], expected_arrays[name]) <= tolerance, name


def late_over_early(result, component="pressure"):
    """The largest amplitude in the last tenth of a long record, over that in the second tenth."""
    tenths = np.array_split(np.abs(result.traces[component]), 10, axis=1)
    return tenths[-1].max() / max(tenths[1].max(), 1e-5 * tenths[0].max())


def python(*arguments, cwd=None, **variables):
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    environment = {**os.environ, "PYTHONPATH": path, **variables}
    return subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, cwd=cwd, env=environment
    )
