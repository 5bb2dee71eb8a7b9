"""Misfits against their definitions, and their derivatives against differences."""

import numpy as np
import pytest
from scipy.signal import hilbert

import wavegpu as wg
from tests.imaging.cases import INTERVAL, WAVELET, Case
from tests.support import measured, misfit

CASE = Case.of("acoustic", record=("vx", "vz"))
TIME = INTERVAL * np.arange(60)
WEIGHTS = {"vx": np.array([[1.0], [0.0], [2.0]]), "vz": 1 + TIME}


@pytest.fixture(scope="module")
def data():
    return CASE.traces({"vp": CASE.change("vp", 3)}, 1.0)


def gradient(data, changes=None, step=0.0, **more):
    return wg.gradient(CASE.model(changes, step), CASE.shot, data, **CASE.options | more)


def quartic(traces, data):
    return sum(np.sum((traces[c] - data[c]) ** 4) for c in data), {c: 4 * (traces[c] - data[c]) ** 3 for c in data}


@pytest.mark.parametrize("estimate_source", [False, True])
@pytest.mark.parametrize("kind", ["l2", "correlation", "envelope", quartic])
def test_each_misfit_has_its_exact_derivative(data, kind, estimate_source):
    more = {"misfit": kind, "estimate_source": estimate_source, "weights": WEIGHTS, "mute": 9000}
    changes = {"vp": CASE.change("vp")}
    above, below = (gradient(data, changes, step, **more)[0] for step in (1e-4, -1e-4))
    assert measured(abs(np.vdot(gradient(data, **more)[1], changes["vp"]) / ((above - below) / 2e-4) - 1)) < 1e-6


def test_each_misfit_has_the_value_of_its_definition(data):
    traces = CASE.traces()
    pairs = [(WEIGHTS[c] * traces[c], WEIGHTS[c] * data[c]) for c in data]
    live = [(a, b) for pair in pairs for a, b in zip(*pair, strict=True) if b.any()]
    expected = {
        "l2": sum(0.5 * np.sum((a - b) ** 2) for a, b in live),
        "correlation": sum(1 - a @ b / np.linalg.norm(a) / np.linalg.norm(b) for a, b in live),
        "envelope": sum(0.5 * np.sum((abs(hilbert(a, 120)) - abs(hilbert(b, 120)))[:60] ** 2) for a, b in live),
    }
    for kind, value in expected.items():
        assert gradient(data, misfit=kind, weights=WEIGHTS)[0] == pytest.approx(value, rel=1e-3)


def test_a_correlation_does_not_feel_the_size_of_a_trace(data):
    scaled = {name: values * [[1e9], [3], [0.01]] for name, values in data.items()}
    of_scaled = gradient(scaled, misfit="correlation")
    for actual, expected in zip(of_scaled, gradient(data, misfit="correlation"), strict=True):
        assert misfit(actual, expected) < 1e-9


def test_a_function_is_given_arrays_if_the_data_are_arrays():
    shot = wg.Shot(CASE.shot.sources, wg.Receivers(x=100, z=88))

    def plain(traces, data):
        return 0.5 * np.sum((traces - data) ** 2), traces - data

    actual, expected = (
        wg.gradient(CASE.model(), shot, TIME[None], misfit=kind, **CASE.options) for kind in (plain, "l2")
    )
    assert actual[0] == pytest.approx(expected[0]) and misfit(actual[1], expected[1]) < 1e-12


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        ("l1", "not one of 'l2'"),
        (lambda a, b: 1.0, "must return two things"),
        (lambda a, b: (1.0, a["vx"]), "must be a dict with vx, vz"),
        (lambda a, b: (np.nan, a), "value that misfit returns"),
        (lambda a, b: (1.0, {c: v.T for c, v in a.items()}), r"has shape \(60, 3\)"),
        (lambda a, b: (1.0, {c: v * np.nan for c, v in a.items()}), "is nan"),
    ],
)
def test_a_bad_misfit_is_named(data, kind, message):
    with pytest.raises(ValueError, match=message):
        gradient(data, misfit=kind)


def test_a_matching_filter_finds_the_wavelet_and_takes_it_out_of_the_misfit():
    model, spread = wg.Model(np.full((20, 40), 2000.0), 10), wg.Receivers(x=np.arange(150, 390, 30), z=100)
    true = wg.Wavelet(-3e4 * np.gradient(wg.Ricker(16, 0.11)(0.002 * np.arange(120))), 0.002)
    shots = [wg.Shot(wg.Source(x=30, z=50, wavelet=wavelet), spread) for wavelet in (true, WAVELET)]
    data = wg.simulate(model, shots[0], 0.6, sample_interval=INTERVAL).traces["pressure"]
    estimate = wg.estimate_wavelet(model, shots[1], data, INTERVAL)
    assert measured(misfit(estimate(TIME), true(TIME))) < 0.01
    plain, matched = (wg.gradient(model, shots[1], data, INTERVAL, estimate_source=on)[0] for on in (False, True))
    assert measured(matched / plain) < 1e-4
