"""The default spacing meets the tolerance, and is never worse than the model's own grid."""

import re

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import wavegpu as wg
from tests.physics.layered import Layer
from tests.physics.stacks import (
    MOTION,
    WATER,
    against_exact,
    flat,
    random_case,
    shoot,
    stack,
    with_warnings,
    worst_misfit,
)
from tests.support import FREE, measured, misfit, slow
from wavegpu._basics import memory


def uniform(spacing, speed=2000.0, size=(600, 1200)):
    return wg.Model(np.full([round(length / spacing) + 1 for length in size], speed), spacing)


SHOT = shoot("pressure", 10, (103, 297), [500, 1100], [310, 140])


def scalar_error(result):
    return misfit(result.traces["pressure"], wg.analytic.scalar(result.shot, result.time, vp=2000))


@pytest.mark.parametrize("spacing", [2.0, 20.0, 60.0, (2.0, 60.0)])
def test_the_work_and_the_error_do_not_depend_on_how_the_model_is_sampled(spacing):
    shape = [round(length / h) + 1 for length, h in zip((600, 1200), np.broadcast_to(spacing, 2), strict=True)]
    result = wg.simulate(wg.Model(np.full(shape, 2000.0), spacing), SHOT, 0.8)
    assert measured(scalar_error(result)) <= 0.005
    assert 3.9 <= result.plan.points_per_wavelength <= 4.9


def test_the_models_own_grid_is_kept_on_request():
    assert wg.plan(uniform(5.0), SHOT, 0.8, spacing="model").spacing == (5, 5)
    with pytest.warns(wg.AccuracyWarning, match=r"1.33 points per wavelength.*Use spacing='auto'"):
        assert wg.plan(uniform(60.0), SHOT, 0.8, spacing="model").spacing == (60, 60)


@pytest.mark.slow
def test_a_coarsely_sampled_soil_is_run_on_a_grid_that_holds_the_wavelet():
    layers = [Layer(0, 300, 150, 1700), Layer(2.5, 1500, 150, 1950), Layer(8.5, 1700, 280, 2000)]
    shot = shoot("force_z", 30, (2, 0), np.arange(7, 38, 5), 0, MOTION)
    assert measured(against_exact(wg.simulate(flat(layers, 1, 15, 40), shot, 0.4, boundary=FREE), layers)) <= 0.01


def test_near_geophones_on_thin_soil_are_right():
    layers = stack((500, 200, 1800), 3.4, (3500, 2000, 2400))
    shot = shoot("force_z", 3, (100, 0), [250, 300, 400, 800], 0, MOTION)
    result = wg.simulate(flat(layers, 30, 450, 1500, horizons=[3.4]), shot, 1.6, boundary=FREE)
    assert measured(against_exact(result, layers)) <= 0.01


@pytest.mark.parametrize("offset", [25, 60, 120])
@pytest.mark.parametrize("sources", [1, 101], ids=["with the exact near field", "without it"])
def test_a_hydrophone_near_a_source_is_right(offset, sources):
    """A shot of over 100 sources gets no exact near field, so its grid has to be fine enough."""
    fired = [wg.Source(x=203, z=8, wavelet=wg.Ricker(8))] * sources
    shot = wg.Shot(fired, wg.Receivers(x=203 + offset, z=12))
    result = wg.simulate(uniform(4.0, size=(400, 500)), shot, 0.5, boundary=FREE)
    exact = sources * wg.analytic.scalar(wg.Shot(fired[0], shot.receivers), result.time, vp=2000, free_surface=True)
    assert measured(misfit(result.traces["pressure"], exact)) <= 0.01
    assert result.plan.spacing[0] > (15 if sources == 1 else offset / 10)


RISE = np.clip(np.arange(0, 10, 0.01) - 0.3, 0, 1)
MOMENTS = {
    "raised cosine": RISE - np.sin(2 * np.pi * RISE) / (2 * np.pi),
    "quintic": RISE**3 * (10 - 15 * RISE + 6 * RISE**2),
    "triangle": np.where(RISE < 0.5, 2 * RISE**2, 1 - 2 * (1 - RISE) ** 2),
}
CRUST = wg.Model(np.full((41, 86), 6000.0), 200.0, vs=3464, rho=2700)


def earthquake(name, record):
    kind = wg.MomentTensor(xz=1e15, xx=3e14, zz=-3e14)
    return shoot(kind, wg.Wavelet(MOMENTS[name], 0.01), (2000, 6000), [7000, 11000, 15000], 2000, record)


@pytest.mark.parametrize("record", ["ux", "vx", slow("ax")])
@pytest.mark.parametrize("name", MOMENTS)
def test_a_step_in_the_moment_is_within_the_tolerance_or_as_good_as_on_the_models_grid(name, record):
    shot = earthquake(name, record)
    runs = [with_warnings(wg.simulate, CRUST, shot, 7, sample_interval=0.01, spacing=h)[0] for h in ("auto", "model")]
    exact = wg.analytic.elastic(shot, runs[0].time, vp=6000, vs=3464, rho=2700)
    automatic, on_model_grid = (worst_misfit(run.traces, exact) for run in runs)
    assert measured(automatic) <= max(0.01, 1.05 * on_model_grid)


def test_the_max_frequency_that_a_warning_advises_meets_the_tolerance():
    shot = earthquake("triangle", "vx")
    advised = float(re.search(r"max_frequency=([\d.]+)", with_warnings(wg.plan, CRUST, shot, 7)[1])[1])
    result = wg.simulate(CRUST, shot, 7, sample_interval=0.01, max_frequency=advised)
    fine = wg.simulate(CRUST, shot, 7, sample_interval=0.01, max_frequency=advised, spacing=80)
    assert measured(worst_misfit(result.traces, fine.traces)) <= 0.01


Z, X = 2.5 * np.indices((80, 160))
RANDOM = np.random.default_rng(5)
# The logarithm of the speeds, over that in the background.
DETAILS = {
    "gradient under the ground": -0.5 * np.exp(-Z / 25),
    "linear gradient": np.log1p(Z / 200),
    "well log": 0.04 * RANDOM.normal(size=(80, 1)) + 0 * X,
    "random medium": 0.3 * gaussian_filter(RANDOM.normal(size=Z.shape), 1.5),
    "boulder between the sampled columns": 0.7 * (np.hypot(Z - 13, X - 198.5) < 5.5),
}


@pytest.mark.parametrize("equation", ["scalar", slow("acoustic"), "elastic"])
@pytest.mark.parametrize("name", DETAILS)
def test_detail_that_a_coarser_grid_would_drop_is_kept(name, equation):
    """The model has 14 points per wavelength, so that its own grid is the reference."""
    factor, solid = np.exp(DETAILS[name]), equation == "elastic"
    vp, vs, rho = 2000 * factor, 1100 * factor if solid else None, None if equation == "scalar" else 2000 * factor**0.5
    frequency, depth = (vs if solid else vp).min() / 2.5 / 14 / 2.5, 0 if solid else 19
    kind, record = ("force_z", MOTION) if solid else ("pressure", "pressure")
    shot = shoot(kind, frequency, (53, depth), np.arange(180, 390, 40), depth, record)
    automatic, on_model_grid = (
        with_warnings(
            wg.simulate, wg.Model(vp, 2.5, vs=vs, rho=rho), shot, 2.5 / frequency + 0.4, boundary=FREE, spacing=h
        )[0]
        for h in ("auto", "model")
    )
    assert measured(worst_misfit(automatic.traces, on_model_grid.traces)) <= 0.01


@pytest.mark.slow
def test_the_bending_waves_of_a_floating_plate_are_right():
    case = random_case(5)
    result = wg.simulate(case.model, case.shot, case.duration, boundary=case.boundary)
    assert measured(against_exact(result, case.layers)) <= 0.005


@pytest.mark.parametrize("seed", [88, 180])
def test_faint_pressures_in_a_film_of_water_are_right(seed):
    """A coarser grid than the model's leaves these two stacks 1.2% and 1.8% off."""
    case = random_case(seed)
    result = wg.simulate(case.model, case.shot, case.duration, boundary=case.boundary)
    assert measured(against_exact(result, case.layers)) < 0.01


def test_a_grid_that_cannot_follow_a_surface_is_not_coarsened():
    vp = np.full(Z.shape, 2000.0)
    model = wg.Model(vp, 2.5, topography=20 + 10 * np.sin(X[0] / 50))
    plan, warned = with_warnings(wg.plan, model, shoot("pressure", 15, (50, 60), 350, 60), 0.4, surfaces="image")
    assert "staircase" in warned and plan.spacing == (2.5, 2.5)


def test_the_spacing_stays_while_the_model_changes_a_little():
    spacings = [wg.plan(uniform(5.0, speed), SHOT, 0.8).spacing for speed in np.linspace(2000, 2200, 21)]
    assert len(set(spacings)) <= 2


@pytest.mark.parametrize(
    "options",
    [{"operator": "taylor-40"}, {"stretch": wg.Stretch(60, 0.5), "boundary": FREE}],
    ids=["stencil", "stretch"],
)
def test_settings_that_need_more_rows_get_them(options):
    model = wg.Model(uniform(10.0).vp, 10.0, rho=1000)
    assert with_warnings(wg.plan, model, SHOT, 0.8, **options)[0].spacing[0] < 600 / 39


def test_a_given_step_that_suits_only_the_models_grid_keeps_that_grid():
    """The model has 3.2 points per wavelength, which "auto" would refine."""
    dt = 0.95 * wg.plan(uniform(25.0), SHOT, 0.8, spacing="model").stability_limit
    result = wg.simulate(uniform(25.0), SHOT, 0.8, dt=dt)
    assert result.plan.spacing == (25, 25) and scalar_error(result) <= 0.01
    with pytest.raises(ValueError, match=r"is unstable.*Leave dt unset"):
        wg.plan(uniform(50.0), SHOT, 0.8, dt=2 * dt)


def air_gun():
    """A sharp first peak and three bubble pulses, every half millisecond."""
    time = 0.0005 * np.arange(1200)
    peaks = ((1.0, 0.02, 0.0015), (-0.2, 0.05, 0.02), (0.25, 0.12, 0.008), (-0.06, 0.17, 0.02), (0.1, 0.22, 0.012))
    samples = sum(height * np.exp(-(((time - at) / width) ** 2)) for height, at, width in peaks)
    return wg.Wavelet(samples, 0.0005)


SEA, AIR_GUN = uniform(12.5, WATER[0], (300, 600)), shoot("pressure", air_gun(), (100, 150), [300, 500], 160)


def test_a_raw_air_gun_signature_is_refused_with_the_cost_and_ways_out_that_work():
    with pytest.raises(ValueError, match=r"reaches \d+ Hz.* times the work of the model's own.* cells") as refusal:
        wg.plan(SEA, AIR_GUN, 0.6)
    advised = {name: float(value) for name, value in re.findall(r"(\w+)=([\d.]*\d)", str(refusal.value))}
    filtered = wg.simulate(SEA, AIR_GUN, 0.6, max_frequency=advised["max_frequency"])
    assert filtered.plan.spacing == SEA.spacing
    whole = wg.plan(SEA, AIR_GUN, 0.6, spacing=advised["spacing"])
    assert whole.predicted_misfit <= 0.01 and whole.updates > 64 * filtered.plan.updates / 2


def test_a_band_that_does_not_fit_in_memory_is_refused_with_a_way_out_that_works(monkeypatch):
    model, shot = uniform(20.0), shoot("pressure", 40, (103, 297), 500, 310)
    free = wg.plan(model, shot, 0.5).memory_bytes // 2
    monkeypatch.setattr(memory, "free_on_host", lambda: free)
    with pytest.raises(MemoryError, match=r"The run needs .* The wavelet reaches 100 Hz") as refusal:
        wg.simulate(model, shot, 0.5)
    advised = float(re.search(r"max_frequency=([\d.]+)", str(refusal.value))[1])
    assert wg.simulate(model, shot, 0.5, max_frequency=advised).plan.spacing == model.spacing


def test_speeds_in_kilometres_a_second_are_named_in_the_refusal():
    with pytest.raises(ValueError, match=r"times the work.*looks like km/s"):
        with_warnings(wg.plan, uniform(10.0, 2.0), SHOT, 0.8)


def test_the_plan_counts_its_work(backend):
    short, long = (wg.plan(uniform(5.0), SHOT, duration, spacing="model", backend=backend) for duration in (20, 80))
    assert short.updates == np.prod(short.shape) * short.steps
    assert 2 < long.seconds / short.seconds < 5
    assert f"{short.updates:.2g} cell updates, about " in str(short)
