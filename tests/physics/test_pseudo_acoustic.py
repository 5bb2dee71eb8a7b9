"""Anisotropic P waves without shear stiffness."""

import numpy as np
import pytest

import wavegpu as wg
from tests import model_grid
from tests.physics import media
from tests.support import FREE, assert_same, measured, misfit, slow

ANGLES = np.radians([5, 40, 75, 110, 145])
X, Z = 2000 * np.cos(ANGLES), 2000 * np.sin(ANGLES)
SHOT = wg.Shot(wg.Source(x=1803, z=151, wavelet=wg.Ricker(10)), wg.Receivers(x=1803 + X, z=151 + Z))
VP = np.full((145, 245), 2000.0)


def worst_misfit(result, exact):
    return measured(max(map(misfit, result.traces["pressure"], exact)))


@pytest.mark.parametrize(
    ("tilt", "properties", "options"),
    [
        (0, {}, {}),
        (35, {}, {}),
        (35, {"rho": 1900, "horizons": [900 + 90 * np.sin(np.arange(245) / 20)]}, {}),
        slow(35, {}, {"staggered": False}),
        slow(35, {}, {"integrator": "rk4"}),
    ],
    ids=["upright", "tilted", "horizon", "regular", "rk4"],
)
def test_p_waves_are_exact_and_the_false_shear_wave_is_warned_of(tilt, properties, options):
    shape = {"epsilon": 0.25, "delta": 0.1, "tilt": tilt}
    with pytest.warns(wg.causes.FalseShearWarning, match="shear wave that no rock has"):
        result = model_grid.simulate(wg.Model(VP, 16.0, **shape, **properties), SHOT, 1.35, **options)
    exact = media.seismograms(media.pseudo_acoustic_pressure(2000, X, Z, **shape), result.time, 10)
    within = result.time < result.time[exact.argmax(axis=1), None] + 0.12  # the false wave comes after it
    assert measured(max(map(misfit, result.traces["pressure"] * within, exact * within))) < 0.005


@pytest.mark.slow
def test_a_recursive_operator_gives_the_same_p_waves():
    """It lets the shortest false shear waves keep up with them, so the source lies where it sends none."""
    z, x = 16.0 * np.indices(VP.shape)
    away = np.sin(np.pi / 2 * np.clip((np.hypot(x - 1803, z - 151) - 150) / 200, 0, 1)) ** 2
    model = wg.Model(VP, 16.0, epsilon=0.25, delta=0.25 - 0.15 * away, tilt=35)
    recursive, expected = (model_grid.simulate(model, SHOT, 1.35, operator=name) for name in ("recursive-3-1", "auto"))
    assert worst_misfit(recursive, expected.traces["pressure"]) < 0.005


@pytest.mark.parametrize("operator", ["auto", slow("recursive-3-1")])
def test_an_elliptic_medium_with_q_is_a_stretched_isotropic_one(operator):
    result = model_grid.simulate(
        wg.Model(VP, 16.0, epsilon=0.22, delta=0.22, tilt=-50, qp=30), SHOT, 1.4, operator=operator
    )
    c, s = np.cos(np.radians(-50)), np.sin(np.radians(-50))
    isotropic = media.constant_q_pressure(2000, (c * X - s * Z) / 1.2, s * X + c * Z, qp=30, q_frequency=10)
    assert worst_misfit(result, media.seismograms(isotropic, result.time, 10) / 1.2) < 0.005


def test_an_elliptic_medium_under_a_free_surface_has_a_sheared_image():
    shot = wg.Shot(wg.Source(x=303, z=101, wavelet=wg.Ricker(10)), wg.Receivers(x=[700, 1200], z=[40, 400]))
    model = wg.Model(VP[:50, :110], 13.0, epsilon=0.22, delta=0.22, tilt=30, topography=0.0)
    result = model_grid.simulate(model, shot, 0.9)
    axis = np.array([0.5, np.sqrt(0.75)])
    shrink = np.eye(2) / 1.2 + (1 - 1 / 1.2) * np.outer(axis, axis)
    down = np.linalg.inv(shrink @ shrink)[1]
    source, receivers = np.array([303, 101]), np.c_[shot.receivers.x, shot.receivers.z]
    direct, ghost = (
        media.seismograms(
            media.constant_q_pressure(2000, *shrink @ (receivers - position).T, qp=np.inf, q_frequency=1),
            result.time,
            10,
        )
        for position in (source, source - 202 * down / down[1])
    )
    assert worst_misfit(result, (direct - ghost) / 1.2) < 0.005


@pytest.mark.slow
def test_an_elliptic_medium_in_three_dimensions():
    offsets = np.array([[310, 40, 100], [-150, 230, 200], [60, -100, -310]])
    model = wg.Model(np.full((48, 48, 48), 2000.0), 16.0, epsilon=0.22, delta=0.22, tilt=40, azimuth=-70)
    shot = wg.Shot(
        wg.Source(x=377, y=377, z=377, wavelet=wg.Ricker(10)),
        wg.Receivers(**dict(zip("xyz", 377 + offsets.T, strict=True))),
    )
    result = model_grid.simulate(model, shot, 0.5)
    tilt, azimuth = np.radians([40, -70])
    along = offsets @ [np.sin(tilt) * np.cos(azimuth), np.sin(tilt) * np.sin(azimuth), np.cos(tilt)]
    r = np.sqrt(along**2 + ((offsets**2).sum(axis=1) - along**2) / 1.44)[:, None]
    assert worst_misfit(result, wg.Ricker(10)(result.time - r / 2000) / (4 * np.pi * r * 1.44)) < 0.005


def test_a_source_in_water_leaves_next_to_no_false_shear_wave():
    """The traces after the P wave has left are held against its peak. The anisotropy sets in over a wavelength."""
    epsilon = 0.25 * np.clip((np.arange(70)[:, None] - 15) / 12, 0, 1) + np.zeros(90)
    model = wg.Model(VP[:70, :90], 16.0, epsilon=epsilon, delta=0.4 * epsilon, tilt=30)
    shot = wg.Shot(wg.Source(x=700, z=50, wavelet=wg.Ricker(10)), wg.Receivers(x=[500, 800], z=[500, 600]))
    result = model_grid.simulate(model, shot, 2.0)
    traces = np.abs(result.traces["pressure"])
    assert measured(traces[:, result.time > 0.9].max() / traces.max()) < 0.01


def test_no_anisotropy_is_the_scalar_equation():
    shot = wg.Shot(wg.Source(x=103, z=51, wavelet=wg.Ricker(10)), wg.Receivers(x=500, z=300))
    plain, none, slight = (
        model_grid.simulate(wg.Model(VP[:30, :40], 16.0, **properties), shot, 0.6, boundary=FREE)
        for properties in ({}, {"epsilon": 0, "delta": 0, "tilt": 20}, {"epsilon": 1e-5, "tilt": 20})
    )
    assert (none.plan.equation, slight.plan.equation) == ("scalar", "pseudo-acoustic")
    assert_same(none, plain, 0)
    assert_same(slight, plain, 0.003)


def marine(h, anellipticity, tilt, ramp=0.0, turn=0, source=40):
    """Return a model, a shot and a duration, with rock under 300 m of water. The rock's axis may turn at 500 m."""
    z = h * np.indices((round(700 / h), round(1000 / h)))[0]
    rock = np.sin(np.pi / 2 * np.clip((z - 300) / ramp, 0, 1)) ** 2 if ramp else z >= 300
    shape = {"epsilon": (anellipticity + 0.05) * rock, "delta": 0.05 * rock, "tilt": tilt + turn * (z >= 500)}
    model = wg.Model(1500 + 600 * rock, h, horizons=[] if ramp else [300], **shape)
    receivers = wg.Receivers(x=np.tile(np.arange(300, 950, 100), 2), z=np.repeat([40, 620], 7))
    return model, wg.Shot(wg.Source(x=200, z=source, wavelet=wg.Ricker(8)), receivers), 1.5


@pytest.mark.parametrize("case", [(0.004, 30), (0.1, 0), (0.1, 30, 200)], ids=["slight", "upright", "smooth"])
def test_a_sea_floor_that_converts_little_is_silent_and_converges(case):
    coarse, fine = (model_grid.simulate(*marine(h, *case), boundary=FREE, sample_interval=0.008) for h in (12.5, 7.5))
    assert measured(misfit(coarse.traces["pressure"], fine.traces["pressure"])) < 0.01


@pytest.mark.parametrize(
    ("case", "message"),
    [((0.1, 30), "Near z = [23][890]"), ((0.02, 0, 100, 30), "Near z = [45][890]"), ((0.2, 0, 0, 0, 250), "lies near")],
    ids=["tilted sea floor", "turning axis", "source above"],
)
def test_a_converted_false_shear_wave_is_warned_of(case, message):
    with pytest.warns(wg.causes.FalseShearWarning, match=f"{message}.*shear wave that no rock has"):
        model_grid.plan(*marine(12.5, *case), boundary=FREE)


@pytest.mark.parametrize(("depth", "message"), [(500, "lies where"), (250, "lies near")])
def test_one_source_among_many_is_enough_for_the_warning(depth, message):
    model, shot, duration = marine(12.5, 0.2, 0)
    sources = [wg.Source(x=100 + 5 * n, z=depth if n == 37 else 20, wavelet=wg.Ricker(8)) for n in range(120)]
    with pytest.warns(wg.causes.FalseShearWarning, match=message):
        model_grid.plan(model, wg.Shot(sources, shot.receivers), duration, boundary=FREE)


def test_the_false_shear_wave_is_estimated_under_hills_in_three_dimensions():
    z, y, _ = 15.0 * np.indices((40, 30, 32))
    shot = wg.Shot(wg.Source(x=200, y=200, z=500, wavelet=wg.Ricker(12)), wg.Receivers(x=400, y=200, z=500))
    model = wg.Model(1500 + 0 * z, 15.0, epsilon=0.2 * (z < 150), topography=45 + 40 * np.sin(y[0] / 90))
    with pytest.warns(wg.causes.FalseShearWarning, match="changes sharply where epsilon exceeds delta"):
        model_grid.plan(model, shot, 0.5)
