"""When spacing="auto" takes tiers, and how the other calls keep to them."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import wavegpu as wg
from tests.support import ANY_GRID_ERROR, FREE, measured, misfit, slow

SPEEDS = (4500 - 3000 * np.exp(-np.arange(161) / 30))[:, None] * np.ones(401)
MODEL = wg.Model(SPEEDS, 10)
SHOT = wg.Shot(wg.Source(x=1000, z=50, wavelet=wg.Ricker(15)), wg.Receivers(x=[1400, 2000, 1800], z=[20, 20, 700]))
DURATION, INTERVAL = 0.8, 0.004

pytestmark = ANY_GRID_ERROR  # the estimate takes so steep a gradient for many jumps


def plan_of(model=MODEL, **options):
    return wg.plan(model, SHOT, DURATION, **options)


def test_the_plan_lists_tiers_that_hold_their_own_waves():
    plan = plan_of()
    assert len(plan.tiers) > 1 and plan.updates < plan_of(spacing=plan.spacing).updates / 3
    assert plan.updates == plan.steps * sum(np.prod(tier.shape) for tier in plan.tiers)
    for tier in plan.tiers:
        slowest = np.interp(tier.z[0], 10 * np.arange(161), SPEEDS[:, 0])
        assert slowest / plan.top_frequency / tier.spacing[0] >= 0.97 * plan.points_per_wavelength
        assert str(tier) in str(plan)


@pytest.mark.parametrize("options", [{"spacing": "model"}, {"spacing": 9}, {"operator": "cgopd-9"}], ids=str)
def test_a_given_spacing_and_the_papers_operators_keep_one_grid(options):
    assert not plan_of(**options).tiers


def test_a_short_run_keeps_one_grid(monkeypatch):
    monkeypatch.undo()
    assert not plan_of().tiers and wg.plan(MODEL, SHOT, 20).tiers


def test_a_gradient_of_the_density_under_the_ground_is_kept():
    """Its estimate is too low, so tiers that just met the tolerance would be 1.7% off."""
    factor = np.exp(-0.5 * np.exp(-np.arange(320) / 10))[:, None] * np.ones(160)
    model = wg.Model(2000 * factor, 2.5, rho=2000 * factor**0.5)
    shot = wg.Shot(wg.Source(x=53, z=19, wavelet=wg.Ricker(13.9)), wg.Receivers(x=np.arange(180, 390, 40), z=19))
    options = {"boundary": FREE, "sample_interval": INTERVAL}
    automatic, expected = (wg.simulate(model, shot, 0.6, spacing=h, **options) for h in ("auto", "model"))
    assert measured(misfit(automatic.traces["pressure"], expected.traces["pressure"])) <= 0.01


def test_a_uniform_model_keeps_one_grid():
    assert not plan_of(wg.Model(np.full(MODEL.shape, 2000), 10)).tiers


def test_one_slow_sample_keeps_its_depth_fine():
    speeds = SPEEDS.copy()
    speeds[140, 333] = 1500
    plan = plan_of(wg.Model(speeds, 10))
    assert all(tier.spacing[0] <= 1.1 * plan.spacing[1] for tier in plan.tiers if tier.z[0] <= 1400 <= tier.z[1])


def test_a_small_body_in_a_coarse_tier_keeps_its_echo():
    layers = np.where(np.arange(161)[:, None] < 20, 1500.0, 4500) * np.ones(401)
    uniform = np.full(layers.shape, 2000.0)
    rho = uniform.copy()
    rho[100:103, 171:174] = 4000
    faint = uniform + 0.1 * (rho - uniform)  # which has layered cells too
    models = [wg.Model(layers, 10, rho=density) for density in (rho, faint)]
    assert max(tier.spacing[0] for tier in plan_of(models[0]).tiers) > 20

    def echo(**options):
        runs = [
            wg.simulate(model, SHOT, DURATION, sample_interval=INTERVAL, boundary=FREE, **options) for model in models
        ]
        return runs[0].traces["pressure"] - runs[1].traces["pressure"]

    assert measured(misfit(echo(), echo(spacing=8))) < 0.1


def test_a_stored_result_keeps_its_tiers(tmp_path):
    result = wg.simulate(MODEL, SHOT, 0.3)
    result.save(tmp_path / "shot.h5")
    assert wg.load_result(tmp_path / "shot.h5").plan.tiers == result.plan.tiers != ()


def test_verify_measures_the_error_of_the_tiers():
    options = {"sample_interval": INTERVAL, "boundary": FREE}
    verification = wg.verify(MODEL, SHOT, DURATION, **options)
    coarse, fine = (wg.simulate(MODEL, SHOT, DURATION, spacing=h, **options).traces["pressure"] for h in ("auto", 3.3))
    assert verification.plan.tiers
    assert 0.5 <= measured(verification.misfit / misfit(coarse, fine)) <= 2


@pytest.mark.parametrize("fixes_the_plan", [False, slow(True)])
def test_an_optimiser_sees_one_mesh(fixes_the_plan):
    """The gradient predicts a change of the model that would make "auto" choose other tiers."""
    data = wg.simulate(wg.Model(1.01 * SPEEDS, 10), SHOT, DURATION, sample_interval=INTERVAL).traces["pressure"]
    options = {"plan": wg.FixedPlan(MODEL, {"vp": (0.9 * SPEEDS, 1.1 * SPEEDS)})} if fixes_the_plan else {}
    assert len(plan_of(**options).tiers) > 1
    change = 0.05 * SPEEDS * (np.arange(161)[:, None] > 45) * np.exp(-(((np.arange(401) - 140) / 20) ** 2))
    _, gradient = wg.gradient(MODEL, SHOT, data, INTERVAL, **options)
    above, below = (
        wg.gradient(wg.Model(SPEEDS + step * change, 10), SHOT, data, INTERVAL, **options)[0] for step in (0.02, -0.02)
    )
    assert measured((above - below) / 0.04 / np.vdot(gradient, change)) == pytest.approx(1, abs=0.01)


@pytest.mark.slow
def test_an_optimiser_gets_other_tiers_once_a_depth_is_much_slower():
    slower = SPEEDS * np.where(np.arange(161)[:, None] > 100, 0.4, 1)
    shot = wg.Shot(SHOT.sources, wg.Receivers(x=[1400], z=[1300]))
    data = wg.simulate(wg.Model(slower, 10), shot, DURATION, sample_interval=INTERVAL).traces["pressure"]
    wg.gradient(MODEL, shot, data, INTERVAL)
    value, _ = wg.gradient(wg.Model(slower, 10), shot, data, INTERVAL)
    assert value <= 1e-8 * np.sum(data.astype(float) ** 2)


@pytest.mark.slow
def test_images_are_those_of_one_spacing():
    spacing = plan_of().spacing
    data = wg.simulate(MODEL, SHOT, DURATION, sample_interval=INTERVAL).traces["pressure"]
    tiered, plain = (wg.migrate(MODEL, SHOT, data, INTERVAL, illumination=True, spacing=h) for h in ("auto", spacing))
    assert measured(misfit(gaussian_filter(tiered, 2), gaussian_filter(plain, 2))) <= 0.02  # in the band of all tiers
    section = np.tile(wg.Ricker(10, delay=0.6)(INTERVAL * np.arange(250)), (401, 1))
    tiered, plain = (wg.migrate_zero_offset(MODEL, section, INTERVAL, spacing=h) for h in ("auto", 5))
    assert 0 < measured(misfit(tiered, plain)) <= 0.02
