"""Imaging with default settings: the grid that is chosen, max_frequency, dead traces and the image's filters."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import wavegpu as wg
from tests.support import ANY_GRID_ERROR, measured, misfit, slow
from wavegpu._imaging import steady_spacing
from wavegpu._imaging.linearised_survey import LinearisedSurvey
from wavegpu._numerics.low_pass import low_passed_traces

INTERVAL, WAVELET = 0.004, wg.Ricker(12)
SPREAD = wg.Receivers(x=np.arange(200, 461, 20), z=200)
SHOTS = [wg.Shot(wg.Source(x=x, z=30, wavelet=WAVELET), SPREAD) for x in (40, 200)]


@pytest.fixture(autouse=True)
def without_earlier_calls():
    steady_spacing._choice_for.cache_clear()


def uniform(speed, spacing=5.0):
    return wg.Model(np.full((1 + round(240 / spacing), 1 + round(480 / spacing)), float(speed)), spacing)


def exact(speed, duration=0.6, shots=SHOTS):
    return [wg.analytic.scalar(shot, INTERVAL * np.arange(1 + round(duration / INTERVAL)), vp=speed) for shot in shots]


def rms(values):
    return np.sqrt(np.mean(np.square(values, dtype=float)))


@pytest.fixture
def spacings(monkeypatch):
    """The spacing of each grid on which a gradient was made."""
    seen = []
    transposed = LinearisedSurvey.transposed

    def noting_the_spacing(survey, *arguments, **keywords):
        seen.append(survey.plan.spacing)
        return transposed(survey, *arguments, **keywords)

    monkeypatch.setattr(LinearisedSurvey, "transposed", noting_the_spacing)
    return seen


@pytest.mark.parametrize("spacing", [5, slow(40)], ids=["too fine", "too coarse"])
def test_the_misfit_and_its_gradient_are_those_of_the_exact_solution_on_any_model(spacing):
    data = exact(2100)

    def exact_misfit(speed):
        return 0.5 * np.sum(np.subtract(exact(speed), data) ** 2)

    value, gradient = wg.gradient(uniform(2000, spacing), SHOTS, data, INTERVAL)
    assert value == pytest.approx(exact_misfit(2000), rel=0.01)
    assert gradient.sum() == pytest.approx((exact_misfit(2001) - exact_misfit(1999)) / 2, rel=0.01)


@pytest.mark.parametrize("spacing", [5, slow(40)], ids=["too fine", "too coarse"])
def test_born_is_the_exact_change_and_migration_its_transpose_on_any_model(spacing):
    model = uniform(2000, spacing)
    change = wg.born(model, np.ones(model.shape), SHOTS[0], 0.6, sample_interval=INTERVAL).traces["pressure"]
    assert measured(misfit(change, (exact(2001)[0] - exact(1999)[0]) / 2)) < 0.01
    assert wg.migrate(model, SHOTS[0], change, INTERVAL).sum() == pytest.approx(np.sum(change**2), rel=1e-3)


def test_the_grid_does_not_jump_under_a_loop_over_gradient(spacings):
    """The misfit stays right too, over speeds for which "auto" alone takes several grids."""
    speeds, data = np.linspace(2000, 1700, 7), exact(1500)
    assert len({wg.plan(uniform(speed), SHOTS[0], 0.6).spacing for speed in speeds}) > 1
    for speed in speeds:
        shots = [wg.Shot(shot.sources, wg.Receivers(x=SPREAD.x, z=SPREAD.z)) for shot in SHOTS]  # a loop may do so
        value, _ = wg.gradient(uniform(speed), shots, data, INTERVAL)
        assert value == pytest.approx(0.5 * np.sum(np.subtract(exact(speed), data) ** 2), rel=0.01)
    assert len(set(spacings)) == 1


@pytest.mark.parametrize(
    ("solid", "options"),
    [({}, {}), slow({"vs": 1100, "rho": 2000}, {"boundary": wg.Boundary(top="free"), "surfaces": "image"})],
)
def test_the_first_gradient_has_the_traces_of_simulate(solid, options):
    model = wg.Model(uniform(2000).vp, 5, **solid)
    data = wg.simulate(model, SHOTS[0], 0.6, sample_interval=INTERVAL, **options)
    assert wg.gradient(model, SHOTS[0], data, INTERVAL, **options)[0] == 0


def test_a_grid_is_not_kept_for_a_model_that_it_does_not_suit(spacings):
    for speed in (2000, 1000, 4000):
        data = exact(speed)
        assert wg.gradient(uniform(speed), SHOTS, data, INTERVAL)[0] < 0.5 * np.sum(np.square(data)) * 0.01**2
    assert spacings[1] < spacings[0] < spacings[2]


@pytest.mark.parametrize("fill", [0, 7])
def test_dead_traces_count_neither_in_a_gradient_nor_in_a_wavelet(fill):
    model, data, weights = uniform(2000), np.array(exact(2000)), np.ones((2, len(SPREAD), 1))
    dead = data.copy()
    dead[:, ::3], weights[:, ::3] = fill, 0
    value, gradient = wg.gradient(uniform(1950), SHOTS, dead, INTERVAL, weights=1)
    expected = wg.gradient(uniform(1950), SHOTS, data, INTERVAL, weights=weights)
    assert value == expected[0] and np.array_equal(gradient, expected[1])
    wavelet = wg.estimate_wavelet(model, SHOTS, dead, INTERVAL)
    assert measured(misfit(wavelet.samples, WAVELET(INTERVAL * np.arange(len(wavelet.samples))))) < 0.02


def test_a_misfit_under_max_frequency_vanishes_for_raw_data_and_for_data_that_had_it(tmp_path):
    """A cut at 16 Hz takes a third of this wavelet's energy away."""
    model, options = uniform(2000), {"sample_interval": INTERVAL, "max_frequency": 16}
    filtered = wg.simulate_survey(model, SHOTS, 1.0, **options)
    energy = 0.5 * sum(np.sum(result.traces["pressure"].astype(float) ** 2) for result in filtered)
    assert energy < 0.75 * 0.5 * np.sum(np.square(exact(2000, 1.0)))
    wg.simulate_survey(model, SHOTS, 1.0, output=tmp_path / "line.sgy", **options)
    from_segy = wg.read_traces(tmp_path / "line.sgy").shots(SHOTS[0].sources[0].wavelet)[1][:]
    for data in (exact(2000, 1.0), filtered, from_segy):
        assert measured(np.sqrt(wg.gradient(model, SHOTS, data, **options)[0] / energy)) < 0.01


def test_migration_under_max_frequency_is_the_transpose_of_born_applied_to_filtered_data():
    model, options = uniform(2000, 10), {"sample_interval": INTERVAL, "max_frequency": 16}
    change = np.zeros(model.shape)
    change[12, 25] = 100
    raw = wg.born(model, change, SHOTS[0], 1.0, sample_interval=INTERVAL).traces["pressure"]
    operator = wg.born_operator(model, SHOTS[0], 1.0, **options)
    filtered = operator @ change.ravel()
    assert np.vdot(operator.T @ raw.ravel(), change) == pytest.approx(filtered @ raw.ravel(), rel=1e-4)
    assert measured(misfit(wg.migrate(model, SHOTS[0], raw, **options).ravel(), operator.T @ filtered)) < 0.02


def test_a_stacked_section_is_low_passed_too():
    """A flat event's image is its wavelet, at half the speed."""
    model, time = wg.Model(np.full((61, 121), 2000.0), 10), INTERVAL * np.arange(200)
    section = np.tile(wg.Ricker(15, 0.3)(time), (121, 1))
    image = wg.migrate_zero_offset(model, section, INTERVAL, max_frequency=20)[:, 60]
    filtered = wg.Wavelet(low_passed_traces(section[0], INTERVAL, 20), INTERVAL)
    assert measured(misfit(image[5:], filtered(0.01 * np.arange(5, 61)))) < 0.02


@pytest.mark.parametrize("spacing", ["auto", "model"])
def test_a_noisy_section_is_imaged_at_its_depth(spacing):
    """Noise gives the section's spectrum a long tail, for which a run would start before t = 0."""
    model, time = wg.Model(np.full((61, 121), 2000.0), 10), INTERVAL * np.arange(200)
    section = wg.Ricker(8, 0.3)(time) + 0.01 * np.random.default_rng(0).normal(size=(121, 200))
    image = wg.migrate_zero_offset(model, section, INTERVAL, spacing=spacing)[:, 60]
    assert measured(misfit(image, wg.Ricker(8, 0.3)(0.01 * np.arange(61)))) < 0.03


@pytest.mark.slow
@ANY_GRID_ERROR  # of the salt's flanks
@pytest.mark.parametrize("with_density", [False, True])
def test_uniform_salt_is_no_brighter_than_the_reflectors_around_it(with_density):
    z, x = 20.0 * np.indices((61, 121))
    salt, water = ((x - 1200) / 600) ** 2 + ((z - 700) / 200) ** 2 < 1, z < 290
    vp = np.where(water, 1500, np.where(salt, 4500, 1700 + 0.5 * (z - 290)))
    rho = gaussian_filter(np.where(water, 1000, np.where(salt, 2160, 2000.0)), 1) if with_density else None
    beds = np.where(salt | water, 1, 1 + 0.04 * np.sign(np.sin(z / 35)))
    spread = wg.Receivers(x=np.arange(0, 2400, 20), z=10)
    shots = [wg.Shot(wg.Source(x=at, z=8, wavelet=wg.Ricker(9)), spread) for at in range(200, 2400, 400)]
    data = wg.simulate_survey(wg.Model(vp * beds, 20.0, rho=rho), shots, 1.8, sample_interval=0.008)
    background = wg.Model(1 / gaussian_filter(1 / vp, 1), 20.0, rho=rho)
    image = wg.migrate(background, shots, data, 0.008, mute=1500, illumination=True, laplacian=True)
    share = gaussian_filter(salt.astype(float), 2)
    inside, around = share > 0.95, (share < 0.01) & (z > 340) & (np.abs(x - 1200) < 1000)
    assert measured(rms(image[inside]) / rms(image[around])) < 2


def test_with_illumination_a_reflector_is_as_bright_as_its_reflection_coefficient():
    """A plane wave meets steps of 2% in slow rock, and in rock that is twice as fast and half as dense again."""
    z = 10.0 * np.indices((151, 8))[0]
    ramp = 0.5 - 0.5 * np.cos(np.pi * np.clip((z - 400) / 700, 0, 1))
    model = wg.Model(1800 * (1 + ramp), 10, rho=1600 * (1 + 0.5 * ramp))
    shot = wg.Shot(
        wg.PlaneWave(z=20, wavelet=wg.Ricker(15), component="pressure"), wg.Receivers(x=np.arange(0, 80, 10), z=20)
    )
    options = {"sample_interval": INTERVAL, "boundary": wg.Boundary(sides="periodic")}
    change = 0.02 * model.vp * (1.0 * (z > 255) + (z > 1295))
    data = wg.born(model, change, shot, 1.5, **options)
    image = np.abs(wg.migrate(model, shot, data, illumination=True, **options)[:, 4])
    assert measured(image[115:145].max() / image[15:35].max()) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("filters", [{"illumination": True}, {"laplacian": True}], ids=str)
def test_filtered_images_are_zero_where_a_parameter_means_nothing(filters):
    z = 10.0 * np.indices((20, 24))[0]
    water = z < 55
    model = wg.Model(np.where(water, 1500, 2600), 10, vs=1400 * ~water, rho=2000, qp=np.where(water, np.inf, 50))
    shot = wg.Shot(wg.Source(x=60, z=20, wavelet=wg.Ricker(20)), wg.Receivers(x=[150, 200], z=20))
    data = wg.simulate(model, shot, 0.25, sample_interval=INTERVAL)
    for image in wg.migrate(model, shot, data, INTERVAL, parameters=("vs", "qp"), **filters).values():
        assert not image[water].any() and np.isfinite(image).all() and image[~water].any()


def test_output_is_refused_and_not_offered_as_its_own_correction():
    model = uniform(2000)
    for call in (
        lambda: wg.migrate(model, SHOTS, exact(2000), INTERVAL, output="image.h5"),
        lambda: wg.gradient(model, SHOTS, exact(2000), INTERVAL, output="image.h5"),
        lambda: wg.born(model, model.vp, SHOTS[0], 0.5, output="change.h5"),
        lambda: wg.migrate_zero_offset(model, np.ones((97, 9)), INTERVAL, output="image.h5"),
    ):
        with pytest.raises(TypeError, match=r"has no keyword 'output': it writes no file\. Save what it returns\.$"):
            call()
