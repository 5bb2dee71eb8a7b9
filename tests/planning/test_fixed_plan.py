"""A plan that is held while the model changes."""

from dataclasses import replace

import numpy as np
import pytest

import wavegpu as wg
from tests.imaging.cases import WAVELET, Case
from tests.support import ANY_GRID_ERROR, measured, misfit, slow

SHOT = wg.Shot(wg.Source(x=103, z=51, wavelet=wg.Ricker(10)), wg.Receivers(x=[300, 560], z=[33, 219]))
BOUNDS = {"vp": (1400, 4200), "vs": (800, 2300), "rho": (900, 2900)}


def uniform(speed, **arrays):
    return wg.Model(np.full((30, 60), speed), 10.0, **arrays)


def test_every_model_within_the_bounds_has_the_same_plan_and_is_accurate():
    plan = wg.FixedPlan(uniform(2500.0), {"vp": (1500, 4000)})
    results = {speed: wg.simulate(uniform(speed), SHOT, 0.6, plan=plan, spacing="auto") for speed in (1500, 2700, 4000)}
    assert len({result.plan for result in results.values()}) == 1
    for speed, result in results.items():
        assert measured(misfit(result.traces["pressure"], wg.analytic.scalar(SHOT, result.time, vp=speed))) < 0.01


def test_the_misfit_is_smooth_where_a_free_plan_would_change():
    plan, speeds = wg.FixedPlan(uniform(2000.0), {"vp": (1900, 2200)}), np.linspace(2000, 2060, 13)

    def roughness(**options):
        runs = (
            wg.simulate(uniform(v), SHOT, 0.4, sample_interval=0.004, dtype="float64", spacing="auto", **options)
            for v in speeds
        )
        return np.abs(np.diff([run.traces["pressure"][0, 60] for run in runs], 6)).max()

    assert roughness(plan=plan) < 1e-3 * roughness()


@ANY_GRID_ERROR
@pytest.mark.parametrize("ground", ["sea", slow("hills"), slow("box")])
@pytest.mark.parametrize("spacing", ["model", slow(8.0), slow(13.0)])
def test_the_extremes_of_the_bounds_are_stable(ground, spacing):
    case = Case.of("elastic", ground, spacing=spacing)
    plan, rng = wg.FixedPlan(case.model(), BOUNDS), np.random.default_rng(0)
    solid, blocks = case.arrays["vs"] > 0, np.kron(rng.integers(0, 2, (2, 6, 8)), np.ones((4, 4), int))[:, :24, :29]
    picks = {"vp": 1, "vs": blocks[0], "rho": blocks[1]}
    arrays = {name: np.where(solid, np.take(BOUNDS[name], picks[name]), values) for name, values in case.arrays.items()}
    traces = wg.simulate(replace(case, arrays=arrays).model(), case.shot, 2.0, plan=plan, **case.options).traces["vx"]
    assert np.abs(traces[:, -100:]).max() < 0.1 * np.abs(traces).max()


@pytest.mark.slow
def test_any_q_within_the_bounds_is_as_constant_as_in_a_run_of_its_own():
    plan = wg.FixedPlan(uniform(2000.0, qp=60), {"qp": (15, 300)})
    for q in (15, 300):
        held, free = (
            wg.simulate(uniform(2000.0, qp=q), SHOT, 0.6, plan=fixed).traces["pressure"] for fixed in (plan, None)
        )
        assert measured(misfit(held, free)) < 0.005


SEA = Case.of("elastic", "sea")


def edited(name, cell, value):
    arrays = {key: values.copy() for key, values in SEA.arrays.items()}
    arrays[name][cell] = value
    return replace(SEA, arrays=arrays).model()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (edited("vp", (20, 3), 4300), r"vp\[20, 3\] is 4300 \(1 of 696 values\), outside the bounds of 1400 to 4200"),
        (edited("vs", (20, 3), 0), r"vs\[20, 3\] is 0 .*outside the bounds"),
        (edited("vs", (2, 3), 900), "fluids must stay so"),
        (edited("rho", (20, 3), 2000), "It has no bounds for rho"),
        (replace(SEA, surfaces={"horizons": [90]}).model(), "other topography or horizons"),
        (Case.of("acoustic", "sea").model(), "arrays vp, vs, rho, and this one has vp, rho"),
        (Case.of("elastic", "sea", (24, 30)).model(), r"shape \(24, 29\)"),
    ],
)
def test_a_model_that_leaves_it_is_refused(model, message):
    plan = wg.FixedPlan(SEA.model(), {name: BOUNDS[name] for name in ("vp", "vs")})
    with pytest.raises(ValueError, match=message):
        wg.plan(model, SHOT, 0.2, plan=plan)


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"vp": 3000}, "must be a pair"),
        ({"vp": (3000, 2000)}, "lowest value above its highest"),
        ({"vp": (2100, 3000)}, "outside the bounds"),
        ({"vp": (0, 3000)}, "lower bound of vp.*must be positive"),
        ({"vp": (np.ones(3), 3000)}, r"has shape \(3,\)"),
        ({"vs": (500, 900)}, "The model has no vs"),
        ([1500, 3000], "must be a dict"),
    ],
)
def test_bad_bounds_are_named(bounds, message):
    with pytest.raises(ValueError, match=message):
        wg.plan(uniform(2000.0), SHOT, 0.2, plan=wg.FixedPlan(uniform(2000.0), bounds))


def test_a_wavelet_that_leaves_the_band_is_warned_of():
    plan = wg.FixedPlan(uniform(2000.0), wavelet=wg.Ricker(10))
    with pytest.warns(wg.AccuracyWarning, match="A wavelet reaches 45 Hz"):
        wg.plan(uniform(2000.0), wg.Shot(replace(SHOT.sources[0], wavelet=WAVELET), SHOT.receivers), 0.4, plan=plan)
    with pytest.raises(ValueError, match="before the one that the plan is fixed for"):
        wg.plan(
            uniform(2000.0), wg.Shot(replace(SHOT.sources[0], wavelet=wg.Ricker(10, 0)), SHOT.receivers), 0.4, plan=plan
        )
