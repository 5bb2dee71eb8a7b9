"""max_frequency low-passes every wavelet with zero phase."""

import numpy as np
import pytest

import wavegpu as wg
from tests.physics.stacks import shoot
from tests.support import measured, misfit
from wavegpu._job.job import JobFile
from wavegpu._numerics.low_pass import low_passed_traces

INTERVAL, LIMIT = 0.004, 20.0
MODEL = wg.Model(np.full((31, 121), 2000.0), 20.0)
WAVELETS = {
    "Ricker": wg.Ricker(25),
    "spike at time zero": wg.Wavelet(np.r_[1.0, np.zeros(99)], 0.001),
    "noise": wg.Wavelet(np.random.default_rng(0).normal(size=100), 0.002),
}


def shot_with(wavelet):
    return wg.Shot(wg.Source(x=100, z=300, wavelet=wavelet), wg.Receivers(x=[1700, 2300], z=[300, 420]))


@pytest.mark.parametrize("name", WAVELETS)
def test_the_pass_band_is_unchanged_and_nothing_is_left_above_the_limit(name):
    shot = shot_with(WAVELETS[name])
    result = wg.simulate(MODEL, shot, 2.4, sample_interval=0.001, max_frequency=LIMIT)
    exact = wg.analytic.scalar(shot, result.time, vp=2000)
    frequency, window = np.fft.rfftfreq(len(result.time), 0.001), np.hanning(len(result.time))
    spectrum, exact_spectrum = (np.fft.rfft(traces * window) for traces in (result.traces["pressure"], exact))
    kept, removed = (frequency > 2) & (frequency < 0.67 * LIMIT), frequency > 1.03 * LIMIT
    assert (
        measured(np.linalg.norm((spectrum - exact_spectrum)[:, kept]) / np.linalg.norm(exact_spectrum[:, kept]))
        <= 0.005
    )
    assert measured(np.linalg.norm(spectrum[:, removed]) / np.linalg.norm(spectrum)) <= 5e-4
    assert result.plan.top_frequency <= LIMIT


def test_it_filters_as_the_data_are_filtered_for_imaging(backend):
    """The first receiver is near enough to record the filter's precursor at time zero."""
    model, shot = wg.Model(np.full((17, 25), 2000.0), 25.0), shoot("pressure", 12, (100, 200), [250, 550], 210)
    result = wg.simulate(model, shot, 0.5, sample_interval=INTERVAL, max_frequency=LIMIT, backend=backend)
    exact = low_passed_traces(wg.analytic.scalar(shot, INTERVAL * np.arange(400), vp=2000), INTERVAL, LIMIT)
    assert measured(misfit(result.traces["pressure"], exact[:, : len(result.time)])) <= 0.005


@pytest.mark.parametrize("ndim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_a_moment_that_steps_up_at_once_leaves_its_true_displacement(ndim):
    y = {"y": 4000} if ndim == 3 else {}
    step = wg.Wavelet(np.r_[np.zeros(20), np.ones(2000)], 0.01)
    source = wg.Source(x=3000, z=5000, wavelet=step, kind=wg.MomentTensor(xz=1e15), **y)
    shot = wg.Shot(source, wg.Receivers(x=[9000, 11000], z=2000, record=("ux", "uz"), **y))
    model = wg.Model(np.full((17,) * (ndim - 1) + (25,), 6000.0), 500.0, vs=3464, rho=2700)
    result = wg.simulate(model, shot, 6, sample_interval=0.01, max_frequency=1.5)
    exact = wg.analytic.elastic(shot, 0.01 * np.arange(1600), vp=6000, vs=3464, rho=2700)
    for name, traces in result.traces.items():
        assert measured(misfit(traces, low_passed_traces(exact[name], 0.01, 1.5)[:, : len(result.time)])) <= 0.01


def test_a_limit_above_the_band_changes_nothing():
    plain, limited = (wg.simulate(MODEL, shot_with(wg.Ricker(8)), 1.4, max_frequency=limit) for limit in (None, 100))
    assert plain.plan == limited.plan
    assert misfit(limited.traces["pressure"], plain.traces["pressure"]) <= 1e-6


def test_a_job_file_takes_it(tmp_path):
    (tmp_path / "job.toml").write_text(
        'model = {builtin = "faulted"}\nwavelet = {frequency = 12}\nsimulation = {max_frequency = 9, spacing = "model"}'
    )
    assert JobFile(tmp_path / "job.toml").options.items() >= {"max_frequency": 9, "spacing": "model"}.items()


@pytest.mark.parametrize(
    ("limit", "message"),
    [(0, "must be positive"), (np.nan, "max_frequency"), ("high", "max_frequency"), (1e-9, "in Hz")],
)
def test_a_bad_limit_is_named(limit, message):
    with pytest.raises(ValueError, match=message):
        wg.plan(MODEL, shot_with(wg.Ricker(8)), 1.0, max_frequency=limit)
