"""The scalar equation against exact solutions and the Marmousi reference, and the reflections of its absorbers."""

import numpy as np
import pytest
from scipy.integrate import quad

import wavegpu as wg
from tests import model_grid
from tests.support import (
    COARSE_INTERFACES,
    FREE,
    MARMOUSI_SHOT,
    RIGID,
    late_over_early,
    marmousi,
    measured,
    misfit,
    reference,
    slow,
    small_model,
)


def test_exact_solution_is_the_wavelet_convolved_with_the_greens_function():
    wavelet, delay = wg.Ricker(10), 0.25
    shot = wg.Shot(wg.Source(x=0, z=0, wavelet=wavelet), wg.Receivers(x=300, z=400))
    time = np.linspace(0.3, 0.6, 13)
    # 1 / (2 pi sqrt(t^2 - delay^2)), with t = delay cosh(u)
    expected = [quad(lambda u, t=t: wavelet(t - delay * np.cosh(u)), 0, 3, limit=200)[0] / (2 * np.pi) for t in time]
    assert misfit(wg.analytic.scalar(shot, time, vp=2000)[0], expected) < 1e-7


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize(("vp", "frequency"), [(2000.0, 10.0), (1540.0, 2e6)], ids=["seismic", "ultrasound"])
def test_thirty_wavelengths_at_four_points_match_the_exact_solution(vp, frequency, free):
    wavelength = vp / frequency
    model = wg.Model(np.full((241, 331), vp), wavelength / 2.5 / 4)
    angles = np.radians([0, 11, 29, 45])
    x, z = wavelength * 1.537, wavelength * 1.273
    receivers = wg.Receivers(x=x + 30 * wavelength * np.cos(angles), z=z + 30 * wavelength * np.sin(angles))
    shot = wg.Shot(wg.Source(x=x, z=z, wavelet=wg.Ricker(frequency)), receivers)
    result = model_grid.simulate(model, shot, 34 / frequency, boundary=FREE if free else wg.Boundary())
    exact = wg.analytic.scalar(shot, result.time, vp=vp, free_surface=free)
    assert measured(max(map(misfit, result.traces["pressure"], exact))) <= 0.005


@pytest.mark.parametrize(("spacing", "limit"), [slow("model", 0.002), ("auto", 0.01)])
def test_marmousi_shot_matches_the_reference(spacing, limit):
    traces = model_grid.pressure(marmousi(4), MARMOUSI_SHOT, 3.0, sample_interval=0.004, boundary=FREE, spacing=spacing)
    assert measured(misfit(traces, np.load(reference("marmousi_shot.npy")))) <= limit


SHOT = wg.Shot(wg.Source(x=303, z=207, wavelet=wg.Ricker(10)), wg.Receivers(x=[655, 902], z=[150, 611]))
UNIFORM = wg.Model(np.full((41, 51), 2000.0), 20.0)


@pytest.mark.parametrize(
    "options",
    [
        {"spacing": 9.0},
        {"spacing": (11.0, 17.0)},
        {"dt": 0.001},
        {"operator": "taylor-16"},
        {"dtype": "float64"},
        {"sample_interval": 0.05},
    ],
    ids=str,
)
def test_amplitude_does_not_depend_on_the_discretisation(options):
    result = model_grid.simulate(UNIFORM, SHOT, 0.8, **options)
    assert misfit(result.traces["pressure"], wg.analytic.scalar(SHOT, result.time, vp=2000)) < 0.002


def test_a_record_that_ends_within_a_wave_is_right_to_its_last_sample():
    result = model_grid.simulate(UNIFORM, SHOT, 0.34, sample_interval=0.002)
    exact = wg.analytic.scalar(SHOT, result.time, vp=2000)
    assert np.abs(result.traces["pressure"] - exact).max() < 0.002 * np.abs(exact[:, -1]).max()


def test_a_sampled_wavelet_acts_as_the_function_it_samples():
    samples = wg.Ricker(10)(0.004 * np.arange(80))
    shot = wg.Shot(wg.Source(x=303, z=207, wavelet=wg.Wavelet(1e-25 * samples, 0.004)), SHOT.receivers)
    result = model_grid.simulate(UNIFORM, shot, 0.8)
    assert misfit(1e25 * result.traces["pressure"], wg.analytic.scalar(SHOT, result.time, vp=2000)) < 0.002


@pytest.mark.parametrize("spacing", ["model", 14.0])
def test_snapshots_are_exact_at_the_times_asked_for(spacing):
    times = [0.4321, 0.3]
    result = model_grid.simulate(UNIFORM, SHOT, 0.4321, snapshots=times, spacing=spacing, boundary=FREE)
    z, x = 20.0 * np.mgrid[15:41:5, :51]
    exact = wg.analytic.scalar(wg.Shot(SHOT.sources, wg.Receivers(x=x, z=z)), times, vp=2000, free_surface=True)
    assert measured(misfit(result.snapshots["pressure"][:, 15::5].reshape(2, -1), exact.T)) < 0.002


def test_without_the_correction_the_time_step_shows():
    with pytest.warns(wg.causes.TimeStepWarning, match="dispersion_correction=False"):
        result = model_grid.simulate(UNIFORM, SHOT, 0.8, dispersion_correction=False)
    assert misfit(result.traces["pressure"], wg.analytic.scalar(SHOT, result.time, vp=2000)) > 0.05


def test_rigid_walls_reflect_like_image_sources():
    result = model_grid.simulate(UNIFORM, SHOT, 0.9, boundary=RIGID)
    images = [
        wg.Source(x=2000 * i + sx * 303, z=1600 * k + sz * 207, wavelet=wg.Ricker(10))
        for i, k in np.mgrid[-1:2, -1:2].reshape(2, -1).T
        for sx, sz in ((1, 1), (1, -1), (-1, 1), (-1, -1))
    ]
    exact = wg.analytic.scalar(wg.Shot(images, SHOT.receivers), result.time, vp=2000)
    assert misfit(result.traces["pressure"], exact) < 0.003


@pytest.mark.parametrize("boundary", [FREE, RIGID], ids=["free", "rigid"])
def test_swapping_source_and_receiver_gives_the_same_trace(boundary):
    a, b = {"x": 33.0, "z": 7.0}, {"x": 391.0, "z": 178.0}
    shots = [wg.Shot(wg.Source(wavelet=wg.Ricker(15), **s), wg.Receivers(**r)) for s, r in ((a, b), (b, a))]
    assert misfit(*(model_grid.pressure(small_model(), shot, 0.6, boundary=boundary) for shot in shots)) < 1e-4


def reflection(absorber, degrees):
    """Return the peak that the top returns, over the peak of the wave that a mirror would return."""
    depth = min(200.0, 3000 / np.tan(np.radians(degrees.max())))  # offsets reach 30 wavelengths at most
    offsets = 2 * depth * np.tan(np.radians(degrees))
    shot = wg.Shot(wg.Source(x=1500, z=depth, wavelet=wg.Ricker(10)), wg.Receivers(x=1500 + offsets + 1, z=depth))
    duration = 0.5 + np.hypot(offsets.max(), 400) / 2000
    options = {"operator": "minimax-13", "sample_interval": 0.002, "boundary": wg.Boundary(top=absorber)}
    near, far = (
        model_grid.pressure(
            wg.Model(np.full((100 + extra, 150 + int(offsets.max() / 20)), 2000.0), 20.0, origin=(-20 * extra, 0)),
            shot,
            duration,
            **options,
        )
        for extra in (0, 100)
    )
    image = wg.Shot(wg.Source(x=1500, z=-depth, wavelet=wg.Ricker(10)), shot.receivers)
    mirrored = wg.analytic.scalar(image, 0.002 * np.arange(near.shape[1]), vp=2000)
    return np.abs(near - far).max(axis=1) / np.abs(mirrored).max(axis=1)


@pytest.mark.parametrize(
    ("absorber", "degrees", "limit"),
    [
        ("pml", [0, 20, 40, 60], 1e-3),
        ("pml", [80], 0.01),
        ("pml", [85], 0.05),
        ("pml", [89], 0.05),
        ("sponge", [0, 30], 0.02),
        ("cerjan", [0, 30], 0.02),
    ],
)
def test_absorbers_reflect_little(absorber, degrees, limit):
    assert measured(reflection(absorber, np.array(degrees)).max()) <= limit


@pytest.mark.slow
@COARSE_INTERFACES
def test_marmousi_does_not_grow_over_100000_steps():
    model = marmousi(24)
    shot = wg.Shot(wg.Source(x=4600, z=30, wavelet=wg.Ricker(6)), MARMOUSI_SHOT.receivers)
    result = model_grid.simulate(
        model, shot, 100_000 * model_grid.plan(model, shot, 3.0, boundary=FREE).dt, boundary=FREE
    )
    assert result.plan.steps >= 100_000
    assert measured(late_over_early(result)) < 1
