"""Measured wavelets: noise, offsets and abrupt ends."""

import numpy as np
import pytest

import wavegpu as wg
from tests.physics.stacks import shoot, with_warnings
from tests.support import measured, misfit

TIME = 0.002 * np.arange(200)
CLEAN, NOISE = wg.Ricker(10)(TIME), np.random.default_rng(0).normal(size=200)
LONG = 0.002 * np.arange(501)
WAVELETS = {
    "faint noise": CLEAN + 0.002 * NOISE,
    "noise": CLEAN + 0.01 * NOISE,
    "loud noise": CLEAN + 0.1 * NOISE,
    "offset": CLEAN + 0.02,
    "large offset": CLEAN + 0.3,
    "offset and noise": CLEAN + 0.2 + 0.01 * NOISE,
    "abrupt end": CLEAN[:108],
    "abrupt start": CLEAN[42:],
    "rounded": np.round(100 * CLEAN) / 100,
    "sweep": np.sin(2 * np.pi * (5 + 10 * LONG) * LONG),
}
MODEL = wg.Model(np.full((60, 120), 2000), 10)


def shot_with(samples):
    return shoot("pressure", wg.Wavelet(samples, 0.002), (100, 300), [600, 1100], 300)


@pytest.mark.parametrize("spacing", ["model", "auto"])
@pytest.mark.parametrize("name", WAVELETS)
def test_a_flaw_does_not_multiply_the_work(name, spacing):
    clean = wg.Ricker(15)(LONG) if name == "sweep" else CLEAN  # which is as wide
    usual, flawed = (
        with_warnings(wg.plan, MODEL, shot_with(w), 1.6, spacing=spacing)[0] for w in (clean, WAVELETS[name])
    )
    assert measured(flawed.steps / usual.steps * np.prod(usual.spacing) / np.prod(flawed.spacing)) <= 2
    assert "Hz kept" in str(flawed) and "all of the wavelet" in str(usual)


@pytest.mark.parametrize("properties", [{}, {"rho": 2000}], ids=["scalar", "acoustic"])
@pytest.mark.parametrize("name", WAVELETS)
def test_the_band_that_is_kept_is_right_and_the_rest_is_named(name, properties):
    shot = shot_with(WAVELETS[name])
    result, messages = with_warnings(
        wg.simulate, wg.Model(MODEL.vp, 10, **properties), shot, 1.8, sample_interval=0.002
    )
    simulated = result.traces["pressure"]
    exact = wg.analytic.scalar(shot, result.time, vp=2000)
    error = measured(misfit(simulated, exact))
    if error > 0.02:
        assert "noise or an abrupt" in messages
    else:
        assert error > 0.005 or not messages
    assert error / 2 - 0.002 <= result.plan.predicted_misfit <= 2 * error + 0.005
    band = np.fft.rfftfreq(len(result.time), 0.002) < result.plan.top_frequency
    spectrum, exact_spectrum = (
        np.fft.rfft(traces * np.hanning(len(result.time)))[:, band] for traces in (simulated, exact)
    )
    assert measured(np.linalg.norm(spectrum - exact_spectrum) / np.linalg.norm(exact_spectrum)) <= 0.005
