"""`wg.invert` recovers a body under water, resumes from its folder, and names bad input."""

import json
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

import wavegpu as wg
from tests.support import COARSE_INTERFACES, measured, misfit
from wavegpu._cli import app
from wavegpu._inversion import limits
from wavegpu._inversion.bands import low_passed, low_passed_shots
from wavegpu._inversion.unknowns import Unknowns

INTERVAL, DURATION = 0.008, 0.6
Z, X = 15.0 * np.indices((26, 30))
BLOB = np.exp(-((X - 220) ** 2 + (Z - 210) ** 2) / 70**2) * (Z > 50)
START = wg.Model(np.where(Z < 50, 1500.0, 2000.0), 15, horizons=[50])
TRUE = wg.Model(START.vp + 200 * BLOB, 15, horizons=[50])
RING = {
    "x": [20, 20, 20, 120, 220, 320, 420, 420, 420, 320, 220, 120],
    "z": [90, 210, 340, *[360] * 3, 340, 210, 90, *[20] * 3],
}


def survey(kind="pressure", record="pressure"):
    places = ((220, 70), (30, 280), (410, 280))
    return [
        wg.Shot(wg.Source(x=x, z=z, wavelet=wg.Ricker(10), kind=kind), wg.Receivers(**RING, record=record))
        for x, z in places
    ]


@pytest.fixture(scope="module")
def data():
    return wg.simulate_survey(TRUE, survey(), DURATION, sample_interval=INTERVAL, spacing=8.0)


def invert(data, **keywords):
    defaults = {"bands": [8, 14], "iterations": 3, "bounds": {"vp": (1800, 2300)}}
    return wg.invert(START, survey(), data, INTERVAL, **defaults | keywords)


def test_it_finds_a_blob_within_its_bounds_and_leaves_the_water(data):
    inversion = invert(data, iterations=[4, 6], bounds={"vp": (1990, 2150)})
    assert inversion.bands.tolist() == [8] * 5 + [14] * 7
    assert (np.diff(inversion.history[:5]) < 0).all() and measured(inversion.history[4] / inversion.history[0]) < 0.05
    assert measured(misfit(inversion.model.vp - START.vp, TRUE.vp - START.vp)) < 0.4
    assert (inversion.model.vp[Z < 50] == 1500).all()
    assert inversion.model.vp[Z > 50].min() >= 1990 and 2130 < inversion.model.vp.max() <= 2150


@pytest.mark.slow
@COARSE_INTERFACES
def test_it_tells_vs_from_vp_and_finds_q():
    def model(vs, qs):
        return wg.Model(np.full(Z.shape, 3400.0), 15, vs=vs, rho=2200, qp=80, qs=qs)

    shots = survey("force_z", ("vx", "vz"))
    wide_blob = np.exp(-((X - 220) ** 2 + (Z - 210) ** 2) / 120**2)
    for name, true in (("vs", model(1900 + 120 * BLOB, 40)), ("qs", model(1900, 40 - 20 * wide_blob))):
        data = wg.simulate_survey(true, shots, DURATION, sample_interval=INTERVAL)
        start = model(1900, 40)
        inverted = wg.invert(start, shots, data, INTERVAL, parameters=("vp", name), iterations=12).model
        before = np.linalg.norm(getattr(start, name) - getattr(true, name))
        after = np.linalg.norm(getattr(inverted, name) - getattr(true, name))
        assert measured(after / before) < 0.5 and np.abs(inverted.vp / 3400 - 1).max() < 0.015


@pytest.mark.slow
def test_an_unknown_wavelet_does_no_harm_if_it_is_estimated(data):
    shots = [wg.Shot(replace(shot.sources[0], wavelet=wg.Ricker(11, 0.13)), shot.receivers) for shot in survey()]
    traces = [-50 * result.traces["pressure"] for result in data]
    inversion = wg.invert(START, shots, traces, INTERVAL, iterations=12, estimate_source=True)
    assert measured(misfit(inversion.model.vp - START.vp, TRUE.vp - START.vp)) < 0.6


class Interrupted:
    """A least-squares misfit that raises KeyboardInterrupt after so many calls, of which each shot makes one."""

    __name__ = "squares"

    def __init__(self, calls):
        self.calls_left = calls

    def __call__(self, traces, data):
        self.calls_left -= 1
        if self.calls_left < 0:
            raise KeyboardInterrupt
        return 0.5 * np.sum((traces - data) ** 2), traces - data


def test_it_resumes_to_the_very_same_result_without_repeating_work(data, tmp_path):
    counter = Interrupted(1000)
    folder = tmp_path / "run"
    whole = invert(data, misfit=counter, threads=1)
    calls = 1000 - counter.calls_left
    with pytest.raises(KeyboardInterrupt):
        invert(data, misfit=Interrupted(calls - 6), output=folder, threads=1)
    assert json.loads((folder / "inversion.json").read_text())["finished"] == 1
    inversion = invert(data, misfit=Interrupted(6), output=folder, threads=1)
    np.testing.assert_array_equal(inversion.history, whole.history)
    np.testing.assert_array_equal(inversion.model.vp, whole.model.vp)
    np.testing.assert_array_equal(wg.read_model(folder / "model_0006.h5").vp, whole.model.vp)
    assert (folder / "inversion.png").exists() and not list(folder.glob("evaluation*"))

    assert len(invert(data, misfit=Interrupted(0), output=folder).history) == 8
    for keywords, message in (({"bounds": {"vp": (1700, 2300)}}, "other bounds"), ({"bands": [7, 14]}, "other bands")):
        with pytest.raises(FileExistsError, match=message):
            invert(data, misfit=Interrupted(0), output=folder, **keywords)
    invert(data, bands=[8], iterations=1, output=folder, overwrite=True)
    assert [path.name for path in folder.glob("model*")] == ["model_0001.h5"]
    (folder / "inversion.json").write_text('{"format": "wavegpu inversion", "version": 2}')
    with pytest.raises(ValueError, match=r"version 2.*Upgrade"):
        invert(data, output=folder)


def test_a_folder_of_other_files_is_left_alone(data, tmp_path):
    (tmp_path / "model_0001.h5").write_text("mine")
    with pytest.raises(FileExistsError, match="is not an inversion's folder"):
        invert(data, output=tmp_path, overwrite=True)
    assert (tmp_path / "model_0001.h5").read_text() == "mine"


def test_low_passed_data_are_those_of_the_low_passed_wavelet():
    model, shot = wg.Model(np.full(Z.shape, 2000.0), 15), survey()[1]
    whole, low = (
        wg.simulate(model, fired, 0.3, sample_interval=INTERVAL, spacing="model").traces["pressure"]
        for fired in (shot, *low_passed_shots([shot], 6, 0.3))
    )
    assert measured(misfit(low_passed(whole, INTERVAL, 6, whole.shape[1]), low)) < 0.005


@pytest.mark.parametrize("properties", [{"vs": 1500, "rho": 2000, "qs": 30}, {"epsilon": 0.1, "delta": 0.08}])
def test_any_unknowns_give_a_medium_that_can_exist_and_have_the_exact_gradient(properties):
    model = wg.Model(np.full(Z.shape, 2000.0), 15, **properties)
    rng = np.random.default_rng(0)
    unknowns = Unknowns(model, limits.limits_of(model, [*model._arrays], None, np.zeros(Z.shape, bool)), 8.0)
    x = rng.uniform(*unknowns.limits)
    change = 1e-8 * rng.normal(size=unknowns.count)
    gradients = {name: rng.normal(size=Z.shape) / values for name, values in model._arrays.items()}
    above, below = (unknowns.model(x + sign * change)._arrays for sign in (1, -1))
    expected = sum(np.vdot(gradients[name], above[name] - below[name]) for name in gradients) / 2
    assert unknowns.gradient(x, gradients) @ change == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"bounds": {"vp": (2100, 3000)}}, r"In the start, vp\[4, 0\] is 2000"),
        ({"bounds": {"vs": (500, 900)}}, "bounds has 'vs', but parameters has only vp"),
        ({"parameters": "wavelet"}, "Use estimate_source=True"),
        ({"bands": [5, 100]}, "above the data's Nyquist"),
        ({"bands": [-1]}, "must be positive"),
        ({"iterations": [1, 2, 3]}, "2 bands and 3 numbers"),
        ({"iterations": 0}, "at least 1"),
        ({"fixed": np.ones(Z.shape, bool)}, "nothing to invert"),
        ({"fixed": np.ones(3)}, "in the model's shape"),
        ({"smoothing": -1}, "must not be negative"),
        ({"plan": wg.FixedPlan(START)}, "fixes its own plan"),
    ],
)
def test_bad_input_is_named(data, keywords, message):
    with pytest.raises(ValueError, match=message):
        invert(data, **keywords)


JOB = """
[model]
vp = "{vp}"
spacing = 15
{density}
[wavelet]
frequency = 10
[sources]
x = [220, 30, 410]
z = [70, 280, 280]
kind = "{kind}"
[receivers]
x = {x}
z = {z}
record = {record}
[simulation]
duration = 0.6
sample_interval = 0.008
output = "shots.sgy"
[inversion]
bands = [10]
iterations = 3
bounds = {{ vp = [1800, 2400] }}
memory = "1 GB"
"""


@pytest.mark.parametrize(
    "physics",
    [
        {"kind": "pressure", "record": '"pressure"', "density": ""},
        {"kind": "force_z", "record": '["vx", "vz"]', "density": "rho = 2000"},
    ],
    ids=["pressure", "motion"],
)
def test_a_job_inverts_its_own_segy_file(in_empty_folder, tmp_path, physics):
    for command, name, vp in (("run", "true.npy", 2000 + 200 * BLOB), ("invert", "start.npy", 2000 + 0 * BLOB)):
        np.save(name, vp)
        (tmp_path / "job.toml").write_text(JOB.format(vp=name, **RING, **physics))
        outcome = CliRunner().invoke(app, [command, "job.toml"], catch_exceptions=False)
    assert "Below 10 Hz, the misfit went from" in outcome.output and "model_0003.h5" in outcome.output
    assert measured(misfit(wg.read_model("inversion/model_0003.h5").vp - 2000, 200 * BLOB)) < 0.6
