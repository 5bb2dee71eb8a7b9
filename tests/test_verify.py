"""`wg.verify` measures a run's misfit, to within a factor of two of that against an exact solution."""

import numpy as np
import pytest

import wavegpu as wg
from tests import model_grid
from tests.physics.stacks import AIR, MOTION, ROCK, SALT, SAND, WATER, against_exact, flat, shoot, stack, with_warnings
from tests.support import FREE, RIGID, measured, misfit, slow
from wavegpu._planning.planner import Planner
from wavegpu._problem.options import Options
from wavegpu._verify.layers import finer_in_layers

STREAMER = shoot("pressure", 10, (50, 30), [300, 550], 40)


@pytest.mark.parametrize(
    ("layers", "shot", "options"),
    [
        (stack(WATER, 105, SALT), STREAMER, {"boundary": FREE}),
        (stack(WATER, 105, ROCK), STREAMER, {"boundary": FREE}),
        (stack(AIR, 15, WATER, 105, SALT), STREAMER, {}),
        (stack(WATER, 105, SALT), STREAMER, {"boundary": FREE, "spacing": 14.0}),
        (stack(WATER), STREAMER, {"operator": "taylor-4"}),
        (stack(WATER), STREAMER, {"dispersion_correction": False, "dt": 0.002}),
        slow(stack(SAND, 105, ROCK), shoot("force_z", 6, (50, 0), [300, 550], 0, MOTION), {"boundary": FREE}),
    ],
)
def test_it_is_within_a_factor_of_two_of_the_true_misfit(layers, shot, options):
    model = flat(layers, 10, 220, 600)
    options = options | {"surfaces": "image"}
    true = against_exact(with_warnings(model_grid.simulate, model, shot, 0.8, **options)[0], layers)
    check = model_grid.verify(model, shot, 0.8, **options)
    assert 0.005 < measured(true) < 0.4
    assert 0.5 <= measured(check.misfit / true) <= 2
    assert check.grid > 3 * check.edges


@pytest.mark.parametrize(
    ("layers", "spacing"),
    [(stack(WATER, 53, SAND), 17.0), (stack(WATER, 53, SAND, 152.5, ROCK), 6.0)],
    ids=["coarse", "a jump that is not followed"],
)
def test_on_a_grid_that_follows_surfaces(layers, spacing):
    model = flat(layers, 5, 200, 400, horizons=[53])
    shot = shoot("pressure", 10, (50, 20), [250, 380], 53, MOTION)
    options = {"boundary": FREE, "surfaces": "given", "spacing": spacing}
    true = against_exact(with_warnings(model_grid.simulate, model, shot, 0.7, **options)[0], layers)
    assert measured(true) > 0.003
    assert 0.5 <= measured(model_grid.verify(model, shot, 0.7, **options).misfit / true) <= 2


UNIFORM = wg.Model(np.full((20, 60), 1500), 10)


@pytest.mark.parametrize("edge", [wg.PML(3), wg.Sponge(15)], ids=str)
def test_it_tells_thin_edges_from_a_coarse_grid(edge):
    boundary = wg.Boundary(top=edge)
    result, _ = with_warnings(model_grid.simulate, UNIFORM, STREAMER, 0.8, boundary=boundary)
    check = model_grid.verify(UNIFORM, STREAMER, 0.8, boundary=boundary)
    true = misfit(result.traces["pressure"], wg.analytic.scalar(STREAMER, result.time, vp=1500))
    assert check.misfit == pytest.approx(true, rel=0.2)
    assert "The edges matter most. Use 'pml'" in str(check)


def test_a_good_run_passes_and_nothing_is_written(backend, tmp_path):
    model = wg.Model(np.full((10, 12), 1500), 10)
    shot = shoot("pressure", 10, (30, 30), 90, 40)
    options = {"output": tmp_path / "shot.h5", "snapshots": [0.1], "backend": backend, "boundary": RIGID}
    check = model_grid.verify(model, shot, 0.25, **options)
    assert check.misfit < 0.002 and check.edges == 0
    assert "within the tolerance of 1.00%" in str(check)
    assert not list(tmp_path.iterdir())


def test_a_gradient_is_not_taken_for_a_staircase():
    model = wg.Model(2000 + 500 * np.tanh(np.arange(-8, 8) / 3)[:, None] + np.zeros(16), 40)
    shot = shoot("pressure", 10, (50, 30), [300, 550], 500)
    assert measured(model_grid.verify(model, shot, 0.7, spacing=10.0).misfit) < 0.02


def test_in_three_dimensions():
    shot = wg.Shot(wg.Source(x=20, y=60, z=60, wavelet=wg.Ricker(10)), wg.Receivers(x=280, y=70, z=50))
    model = wg.Model(np.full((9, 9, 21), 1500), 15)
    result, _ = with_warnings(model_grid.simulate, model, shot, 0.45, operator="taylor-4")
    true = misfit(result.traces["pressure"], wg.analytic.scalar(shot, result.time, vp=1500))
    assert 0.5 <= model_grid.verify(model, shot, 0.45, operator="taylor-4").misfit / true <= 2


def test_a_geophone_on_a_dipping_sea_floor_is_warned_of_and_not_estimated():
    z, x = 10.0 * np.mgrid[:14, :24]
    vp, vs, rho = (np.where(z < 50 + 0.1 * x, a, b) for a, b in zip(WATER, SAND, strict=True))
    with pytest.warns(wg.causes.DippingSeaFloorWarning, match="does not converge"):
        check = model_grid.verify(
            wg.Model(vp, 10, vs=vs, rho=rho), shoot("pressure", 8, (20, 20), 200, 70, "vx"), 0.4, surfaces="image"
        )
    assert "at least" in str(check) and "within" not in str(check)


def test_an_unknown_keyword_is_named():
    with pytest.raises(TypeError, match=r"verify has no keyword 'spacng'\. Did you mean 'spacing'"):
        model_grid.verify(UNIFORM, STREAMER, 0.8, spacng=5)


def test_a_jump_that_thins_too_much_to_be_followed_does_not_slow_the_finer_run():
    z, x = 10.0 * np.mgrid[:40, :90]
    layer = (z > 50).astype(int) + (z > 62 + 0.25 * x)
    vp, vs, rho = np.array([WATER, SAND, ROCK])[layer].transpose(2, 0, 1)
    model = wg.Model(vp, 10, vs=vs, rho=rho)
    shot = shoot("pressure", 8, (100, 20), 700, 20)
    job = Planner(model, Options(duration=0.8)).plan(shot)
    assert len(job.scheme.discretisation.conforming.horizons) < len(job.scheme.discretisation.effective.horizons)
    finer = finer_in_layers(job)
    assert Planner(finer.model, Options(duration=0.8, **finer.options)).plan(shot).plan.dt > job.plan.dt / 5
