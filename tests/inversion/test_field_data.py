"""With defaults, an inversion copes with dead traces and with data of another source, and says what it did."""

import numpy as np
import pytest
from scipy.signal import hilbert

import wavegpu as wg
from tests.inversion.crosswell import (
    INTERVAL,
    SHOTS,
    START,
    TRUE,
    WAVELET,
    Z,
    error_left,
    in_two_bands,
    invert,
    recorded,
)
from tests.support import ignoring, measured, misfit, slow

FREE = wg.Boundary(top="free")
OFFSETS = np.arange(60, 220, 20)
NOISE = np.random.default_rng(0).normal(size=69)


@pytest.mark.parametrize(
    "fill", [0, slow(5.0), slow(np.nan), slow(np.inf), 1e-6 * NOISE], ids=lambda fill: f"{np.max(fill):.1g}"
)
def test_dead_traces_do_not_spoil_an_inversion(fill):
    data = recorded()
    data[[0, 1, 2], [3, 7, 11]] = fill
    inversion = in_two_bands(data)
    assert measured(error_left(inversion)) < 0.7
    assert inversion.notes["dead traces"].startswith("3 dead traces were left out: pressure 3 of shot 0, pressure 7")
    assert inversion.notes["dead traces"] in repr(inversion)


def test_a_dead_trace_counts_as_one_of_zero_weight():
    """That holds with the user's weights too, whatever makes the trace dead."""
    data = np.ma.array(recorded())
    weights = np.ones((3, 12, 1))
    weights[0, 2] = weights[1] = weights[2, 5] = 0
    expected = invert(data.data, weights=weights, iterations=1)
    data[0, 2, 30] = np.nan
    data[1] = 0
    data[2, 5] = np.ma.masked
    inversion = invert(data, weights=1, iterations=1)
    np.testing.assert_array_equal(inversion.model.vp, expected.model.vp)
    assert "14 dead traces" in inversion.notes["dead traces"] and "dead traces" not in expected.notes


@pytest.mark.parametrize("fill", [0, 3, np.nan])
def test_data_without_a_live_trace_are_refused(fill):
    with pytest.raises(ValueError, match="in every trace, so there is nothing to fit"):
        invert(np.full((3, 12, 69), fill))


@pytest.mark.parametrize("gains", [slow(1e-3), slow(1e6), slow(-1), 1.1, (1e3, -2, 1e-4)], ids=str)
def test_data_of_another_gain_or_polarity_do_not_spoil_an_inversion(gains):
    inversion = in_two_bands(np.reshape(gains, (-1, 1, 1)) * recorded())
    assert measured(error_left(inversion)) < 0.7
    assert "the source's gain was fitted" in inversion.notes["source"]
    assert ("reversed polarity" in inversion.notes["source"]) == (np.min(gains) < 0)


def rotated(degrees):
    """Return the survey's wavelet, with its phase turned."""
    samples = hilbert(WAVELET(0.004 * np.arange(-100, 200))) * np.exp(1j * np.radians(degrees))
    return wg.Wavelet(samples.real * np.hanning(300) ** 0.2, 0.004, start=-0.4)


@pytest.mark.parametrize(
    "wavelet", [rotated(90), slow(rotated(-30)), slow(wg.Ricker(10, 0.1)), slow(wg.Ricker(14)), slow(wg.Ricker(7))]
)
def test_data_of_another_wavelet_are_inverted_as_well_as_clean_ones_under_the_same_filter(wavelet):
    inversion = in_two_bands(-40 * recorded(wavelet, duration=0.9))
    clean = in_two_bands(recorded(duration=0.9), estimate_source=True)
    assert measured(error_left(inversion)) < min(0.8, 1.1 * error_left(clean))
    assert "wavelet was fitted" in inversion.notes["source"]


@pytest.mark.parametrize("speed", [1850, slow(2150)])
def test_a_start_that_is_wrong_everywhere_is_not_blamed_on_the_wavelet(speed):
    true = wg.Model(np.full(Z.shape, float(speed)), 15)
    inversion = in_two_bands(recorded(model=true))
    assert measured(error_left(inversion, true)) < 0.5 and "wavelet" not in inversion.notes.get("source", "")


def test_polarity_is_not_mistaken_where_the_start_is_half_a_period_late():
    """At zero lag these data are more like minus the start's traces than like them."""
    data, predicted = recorded(model=wg.Model(np.full(Z.shape, 2550.0), 15)), recorded(model=START)
    assert np.vdot(data, predicted) < -0.4 * np.linalg.norm(data) * np.linalg.norm(predicted)
    assert "reversed" not in invert(data, iterations=1).notes.get("source", "")
    assert "reversed polarity in every shot" in invert(-data, iterations=1).notes["source"]


@pytest.mark.parametrize("direct_wave", [True, slow(False)])
def test_reflections_that_the_start_lacks_are_not_taken_for_a_gain(direct_wave):
    """Under the mute the start predicts next to nothing. Only the muted direct wave can show the source's gain."""
    true = wg.Model(2000 + 100 * np.exp(-(((Z - 330) / 25) ** 2)), 15)
    shots = [wg.Shot(wg.Source(x=x, z=15, wavelet=wg.Ricker(12)), wg.Receivers(x=x + OFFSETS, z=15)) for x in (30, 200)]
    data, direct = (
        np.array(
            [result.traces["pressure"] for result in wg.simulate_survey(model, shots, 0.7, sample_interval=INTERVAL)]
        )
        for model in (true, START)
    )
    gain = -500 if direct_wave else 1
    if not direct_wave:
        data = data - direct
    expected = invert(data, shots, mute=2000, estimate_source=False)
    inversion = invert(gain * data, shots, mute=2000)
    assert measured(misfit(inversion.model.vp - START.vp, expected.model.vp - START.vp)) < 0.02
    assert ("corrected once" if direct_wave else "could not be checked") in inversion.notes["source"]


def test_the_source_is_left_alone_on_request():
    assert "source" not in invert(2 * recorded(), estimate_source=False, iterations=1).notes


@pytest.mark.slow
def test_each_kind_of_sensor_has_its_own_gain_and_each_component_its_own_polarity():
    """In 3-D, with noise: hydrophones in millivolts, and geophones in counts whose vertical points up."""
    z, y, x = 20.0 * np.indices((14, 12, 18))
    body = 150 * np.exp(-((x - 170) ** 2 + (y - 110) ** 2 + (z - 130) ** 2) / 70**2)
    start, true = (wg.Model(2000 + change, 20, rho=2000) for change in (0 * body, body))
    receivers = wg.Receivers(x=320, y=[[40], [110], [180]], z=[30, 100, 160, 230], record=("pressure", "vx", "vz"))
    shots = [wg.Shot(wg.Source(x=20, y=100, z=depth, wavelet=wg.Ricker(8)), receivers) for depth in (60, 200)]
    rng = np.random.default_rng(0)
    gains = {"pressure": 30, "vx": 1e9, "vz": -1e9}
    clean = [
        {name: traces + 0.01 * traces.std() * rng.normal(size=traces.shape) for name, traces in result.traces.items()}
        for result in wg.simulate_survey(true, shots, 0.55, sample_interval=INTERVAL)
    ]
    scaled = [{name: gains[name] * traces for name, traces in gather.items()} for gather in clean]
    expected, inversion = (invert(data, shots, start, iterations=3) for data in (clean, scaled))
    assert measured(error_left(inversion, true)) < min(0.95, 1.05 * error_left(expected, true))
    assert inversion.notes["source"].count("reversed polarity") == 1


@ignoring(wg.causes.InterfacesWarning)  # of the sea floor, on this grid
@pytest.mark.parametrize(("gain", "dead", "limit"), [(1e4, False, 10), slow(1, True, 2)])
def test_a_marine_line_keeps_the_true_model(gain, dead, limit):
    z = 20.0 * np.indices((40, 100))[0]
    model = wg.Model(np.where(z < 190, 1500, 1700 + 0.8 * (z - 200)), 20.0)
    shots = [
        wg.Shot(wg.Source(x=x, z=8, wavelet=wg.Ricker(7)), wg.Receivers(x=np.arange(x + 100, x + 1300, 25), z=10))
        for x in (100, 350, 600)
    ]
    survey = wg.simulate_survey(model, shots, 1.6, sample_interval=INTERVAL, boundary=FREE)
    data = gain * np.array([result.traces["pressure"] for result in survey])
    if dead:
        for number, gather in enumerate(data):
            gather[3 + number :: 10] = 0
    inversion = invert(data, shots, model, iterations=4, boundary=FREE)
    assert measured(np.abs(inversion.model.vp - model.vp).max()) < limit
    assert inversion.notes["water"].startswith("1000 cells")


def test_data_are_low_passed_as_the_wavelet_is():
    """The noise lies above max_frequency, and is ten times as strong as the signal."""
    data = recorded(duration=0.9)
    time = INTERVAL * np.arange(data.shape[-1])
    noisy = data + 10 * data.std() * np.sin(2 * np.pi * 40 * time) * np.hanning(len(time))
    inversion, expected = (invert(gathers, max_frequency=16, iterations=4) for gathers in (noisy, data))
    assert measured(misfit(inversion.model.vp - START.vp, expected.model.vp - START.vp)) < 0.01
    assert measured(error_left(inversion)) < 0.75 and "wavelet" not in inversion.notes.get("source", "")


@ignoring(wg.causes.NoDescentWarning)  # that misfit gives no step
@pytest.mark.parametrize("options", [{}, {"mute": 9000}, {"bands": [8]}], ids=str)
def test_predicting_nothing_has_a_misfit_of_one(options):
    """Whatever is left out: here a dead trace, receivers beside the source, and what is muted."""
    shots = [wg.Shot(shot.sources, wg.Receivers(x=np.arange(30, 420, 30), z=shot.sources[0].z)) for shot in SHOTS]
    data = [
        result.traces["pressure"].copy() for result in wg.simulate_survey(TRUE, shots, 0.55, sample_interval=INTERVAL)
    ]
    data[1][6] = 1

    def as_if_zero(traces, data):
        return 0.5 * np.sum(data**2), 0 * traces

    assert invert(data, shots, misfit=as_if_zero, **options).history[0] == pytest.approx(1)


def test_an_inversion_that_finds_no_step_says_so_and_its_advice_helps():
    def squares(sign):
        return lambda traces, data: (0.5 * np.sum((traces - data) ** 2), sign * (traces - data))

    with pytest.warns(wg.causes.NoDescentWarning, match="no step lowered the misfit.*Check that the derivative"):
        stuck = invert(recorded(), misfit=squares(-1))
    assert "no step lowered the misfit" in stuck.notes["steps"] and stuck.model is stuck.start
    assert "steps" not in invert(recorded(), misfit=squares(1)).notes


def test_a_start_on_its_bounds_finds_no_step_until_they_are_widened():
    data = recorded()
    fixed = np.abs(TRUE.vp - START.vp) < 150
    with pytest.warns(wg.causes.NoDescentWarning, match="no step lowered the misfit.*widen them"):
        invert(data, fixed=fixed, bounds={"vp": (1800, 2000)})
    assert invert(data, fixed=fixed, bounds={"vp": (1800, 2300)}).model.vp.max() > 2100


@pytest.mark.slow
def test_the_back_ends_fit_the_same_source(compiled):
    data = -30 * recorded()[1:2]
    data[0, 4] = 0
    inversion, expected = (invert(data, SHOTS[1:2], iterations=1, backend=name) for name in (compiled, "numpy"))
    assert measured(misfit(inversion.model.vp - START.vp, expected.model.vp - START.vp)) < 1e-3
    assert inversion.notes == expected.notes
