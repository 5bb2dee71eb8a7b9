import numpy as np
import pytest

import wavegpu as wg
from tests.support import FREE, measured, misfit, slow

SOLID = {"vp": 2000.0, "vs": 1155.0, "rho": 2000.0}


def shot_of(kind, record):
    source = wg.Source(x=73, y=81, z=57, wavelet=wg.Ricker(10), kind=kind)
    return wg.Shot(source, wg.Receivers(x=[371, 123], y=[190, 333], z=[301, 14], record=record))


def test_the_exact_scalar_solution_is_the_wavelet_over_four_pi_r():
    shot, time = shot_of("pressure", "pressure"), np.linspace(0, 0.6, 50)
    distance = np.linalg.norm([371 - 73, 190 - 81, 301 - 57])
    assert (
        misfit(
            wg.analytic.scalar(shot, time, vp=2000)[0], wg.Ricker(10)(time - distance / 2000) / (4 * np.pi * distance)
        )
        < 1e-7
    )


@pytest.mark.parametrize(
    ("more", "options"),
    [
        ({}, {}),
        ({}, {"operator": "recursive-3-1"}),
        ({}, {"integrator": "rk4"}),
        ({}, {"spacing": 15.0}),
        ({"rho": 1000}, {}),
    ],
    ids=str,
)
def test_pressure_under_a_free_surface(more, options):
    shot = shot_of("pressure", "pressure")
    result = wg.simulate(wg.Model(np.full((21, 21, 23), 2000.0), 20.0, **more), shot, 0.6, boundary=FREE, **options)
    exact = wg.analytic.scalar(shot, result.time, vp=2000, free_surface=True)
    assert measured(misfit(result.traces["pressure"], exact)) <= 0.005


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        slow("force_y", {}),
        (wg.MomentTensor(xy=1e12), {}),
        slow(wg.MomentTensor(xx=1, yy=-2, zz=0.5, xy=1, xz=-1, yz=3), {"operator": "recursive-3-1"}),
    ],
    ids=str,
)
def test_elastic_full_space(kind, options):
    shot = shot_of(kind, ("vx", "vy", "uz", "pressure"))
    result = wg.simulate(wg.Model(np.full((32, 35, 39), 2000.0), 10.0, vs=1155, rho=2000), shot, 0.65, **options)
    exact = wg.analytic.elastic(shot, result.time, **SOLID)
    assert measured(max(misfit(result.traces[name], exact[name]) for name in exact)) <= 0.01


def test_the_figure_has_three_slices(tmp_path):
    model = wg.Model(np.full((21, 21, 23), 2000.0), 20.0)
    figure = wg.simulate(model, shot_of("pressure", "pressure"), 0.3, snapshots=[0.3]).plot(tmp_path / "slices.png")
    assert [axes.get_title() for axes in figure.axes[:6:2]] == ["Model, y = 80 m", "Model, x = 80 m", "Model, z = 60 m"]
