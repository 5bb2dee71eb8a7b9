"""A rerun is given stored work only if everything that decides the numbers is the same."""

import dataclasses
import inspect
import itertools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import wavegpu as wg
from tests.support import small_shot
from tests.survey.tiny import MODEL, SHOTS, VP, WAVELET
from wavegpu._io import segy, stamps
from wavegpu._io.identity import Identity, stamp_of
from wavegpu._problem.options import DEFAULTS, Options

pytestmark = [pytest.mark.usefixtures("in_empty_folder")]

EDGES = [wg.PML(16), wg.PML(17), wg.Sponge(), wg.Sponge(40), wg.Cerjan(), wg.Cerjan(40), "rigid"]
BOUNDS = {"vp": (1500, 2500)}
# For each keyword of `simulate` that changes the numbers: values that differ from its default and from each other.
SETTINGS = {
    "duration": [0.21],
    "sample_interval": [0.004, 0.002],
    "operator": ["taylor-8", "taylor-4", wg.operators.Minimax(11, band=0.7), wg.operators.Minimax(11, band=0.6)],
    "integrator": ["rk4"],
    "boundary": [wg.Boundary(**{side: edge}) for side in ("top", "sides", "bottom") for edge in [wg.PML(), *EDGES]],
    "spacing": ["model", 10, 8, (8, 10)],
    "max_frequency": [30, 25],
    "tolerance": [0.02],
    "stretch": [None, wg.Stretch(6, 0.5), wg.Stretch(6, 0.6)],
    "surfaces": ["given", "image"],
    "staggered": [False],
    "dt": [0.001],
    "dispersion_correction": [False],
    "snapshots": [[0.1], [0.1, 0.15]],
    "snapshot_fields": ["pressure"],
    "energy": [True],
    "dtype": ["float64"],
    "plan": [
        wg.FixedPlan(MODEL),
        wg.FixedPlan(MODEL, BOUNDS),
        wg.FixedPlan(MODEL, {"vp": (1500, 2600)}),
        wg.FixedPlan(MODEL, {"vp": (np.where(np.indices(VP.shape)[0] > 9, 1400, 1500), 2500)}),
        wg.FixedPlan(MODEL, BOUNDS, wg.Ricker(20)),
        wg.FixedPlan(wg.Model(VP + 1, 10), BOUNDS),
    ],
}
# Those that say only where the work is done and how it is shown.
MACHINERY = {"backend": "cpu", "threads": 2, "devices": [0], "comm": None, "progress": True, "output": "other.h5"}
MACHINERY |= {"callback": print, "callback_interval": 0.1}


def table(model=MODEL, shots=SHOTS, **options):
    settings = Options(**DEFAULTS | {"duration": 0.2} | options)
    return Identity.of_survey(model, settings, shots).table


def assert_all_differ(tables):
    assert len({stamp_of(identity_table) for identity_table in tables}) == len(tables)


def keywords_of(function):
    return {name for name in inspect.signature(function).parameters if name not in ("self", "options")}


def test_every_keyword_of_a_survey_is_tried_here():
    assert keywords_of(wg.simulate) == {"model", "shot", *SETTINGS, *MACHINERY}
    assert keywords_of(wg.simulate_survey) - {*SETTINGS, *MACHINERY} == {"model", "shots", "overwrite", "client"}


@pytest.mark.parametrize("name", SETTINGS)
def test_each_value_of_a_setting_is_another_survey(name):
    assert_all_differ([table(), *(table(**{name: value}) for value in SETTINGS[name])])


@pytest.mark.parametrize("name", MACHINERY)
def test_where_it_runs_is_no_part_of_a_survey(name):
    assert table(**{name: MACHINERY[name]}) == table()


def test_everything_in_a_model_makes_another_survey():
    arguments = {"vp": VP, "spacing": 10, "vs": 1000, "rho": 2000, "qp": 50, "epsilon": 0.1}
    corner = np.pad([[1.0]], [(19, 0), (29, 0)])
    changes = {"vp": VP + corner, "spacing": (10, 11), "origin": 1, "rho": 2000 + corner, "vs": 1001, "qp": 51}
    changes |= {"qs": 50, "q_frequency": 3, "topography": 5, "horizons": [5], "epsilon": 0.11, "delta": 0.1}
    changes |= {"gamma": 0.1, "tilt": 10, "azimuth": 180}
    assert keywords_of(wg.Model) == {*changes, "stiffness"}
    models = [wg.Model(**arguments), *(wg.Model(**arguments | {name: value}) for name, value in changes.items())]
    stiffness = {"c11": 9e9 + 0 * VP, "c13": 3e9, "c33": 8e9, "c55": 2e9}
    models += [wg.Model(spacing=10, rho=2000, stiffness=stiffness | more) for more in ({}, {"c13": 4e9}, {"c15": 1e8})]
    assert_all_differ([table(model) for model in models])


def test_everything_in_a_shot_makes_another_survey():
    (source,), receivers = SHOTS[0].sources, SHOTS[0].receivers
    samples = WAVELET(0.004 * np.arange(50))
    wavelets = [wg.Ricker(16), wg.Ricker(15, 0.11), wg.Wavelet(samples, 0.004), wg.Wavelet(samples, 0.005)]
    wavelets += [wg.Wavelet(-samples, 0.004), wg.Wavelet(samples, 0.004, start=0.01)]
    changes = {"x": [51], "y": [0], "z": [21], "wavelet": wavelets, "amplitude": [2, -1], "delay": [0.01]}
    changes |= {"kind": ["force_z", wg.MomentTensor(xz=1), wg.MomentTensor(xz=2)]}
    assert {field.name for field in dataclasses.fields(wg.Source)} == {*changes, "depth", "_datum"}  # these become a z
    assert keywords_of(wg.Receivers) == {"x", "y", "z", "depth", "record"}
    sources = [replace(source, **{name: value}) for name, values in changes.items() for value in values]
    sources += [[source, source], *(wg.PlaneWave(z=20, wavelet=WAVELET, component=name) for name in ("vx", "ux"))]
    spreads = [wg.Receivers(**{"x": [100, 200], "z": 60} | more) for more in ({"x": [200, 100]}, {"z": 61}, {"y": 0})]
    spreads += [wg.Receivers(x=[100, 200], z=60, record="vz")]
    spreads += [
        wg.Fibre(x=[150 - half, 150 + half], z=60, gauge_length=2 * half, channel_spacing=5) for half in (9, 10)
    ]
    shots = [SHOTS[0], *(wg.Shot(other, receivers) for other in sources)]
    shots += [wg.Shot(source, spread) for spread in spreads]
    assert_all_differ([table(), table(shots=SHOTS[::-1]), *(table(shots=[shot]) for shot in shots)])


@pytest.mark.parametrize(("edge", "stamp"), [("pml", "54d1965776e6c42c"), (wg.PML(), "015e60363de14f7b")], ids=str)
def test_a_survey_is_known_by_the_line_that_version_1_gave_it(edge, stamp):
    shot = wg.Shot(small_shot().sources[0], small_shot().receivers)
    options = {"duration": 0.1, "spacing": "model", "boundary": wg.Boundary(sides=edge)}
    identity = Identity.of_survey(MODEL, Options(**DEFAULTS | options), [shot])
    assert stamp_of(identity.first_version).startswith(f"Survey 1 {stamp}")


@pytest.mark.parametrize("output", ["line", "line.h5", "line.sgy"])
@pytest.mark.parametrize(
    "pair",
    [
        [{"boundary": wg.Boundary(sides=edge)} for edge in (wg.Sponge(40), wg.Sponge())],
        [{"boundary": wg.Boundary(top=edge)} for edge in (wg.PML(16), wg.PML())],
        [{}, {"plan": wg.FixedPlan(MODEL, BOUNDS)}],
        [{}, {"spacing": "model"}],
        [{}, {"max_frequency": 20}],
    ],
    ids=lambda pair: next(iter(pair[1])),
)
def test_a_changed_survey_is_refused_or_run_again(output, pair):
    arguments = {"model": MODEL, "duration": 0.2, "sample_interval": 0.004}
    wg.simulate_survey(shots=SHOTS[:1], output=output, **arguments, **pair[0])
    for options in pair[::-1]:
        with pytest.raises(FileExistsError, match="other settings"):
            wg.simulate_survey(shots=SHOTS[:1], output=output, **arguments, **options)
        (stored,) = wg.simulate_survey(shots=SHOTS[:1], output=output, overwrite=True, **arguments, **options)
        fresh = wg.simulate(shot=SHOTS[0], **arguments, **options)
        np.testing.assert_array_equal(stored.traces["pressure"], fresh.traces["pressure"])


@pytest.mark.parametrize("output", ["line", "line.h5", "line.sgy"])
def test_results_of_a_survey_that_was_replaced_are_not_read_from_the_new_one(output):
    before = wg.simulate_survey(MODEL, SHOTS[:1], 0.2, output=output)
    wg.simulate_survey(MODEL, SHOTS[:1], 0.2, output=output)
    assert before[0].time[-1] == pytest.approx(0.2)
    wg.simulate_survey(wg.Model(VP + 100, 10), SHOTS[:1], 0.2, output=output, overwrite=True)
    with pytest.raises(ValueError, match="has been replaced since"):
        before[0]


def squares(traces, data):
    return 0.5 * np.sum((traces - data) ** 2), traces - data


def test_each_option_of_an_inversion_makes_another():
    start, shot = wg.Model(VP, 10, rho=2000), SHOTS[0]
    data = wg.simulate(wg.Model(VP + 30, 10, rho=2000), shot, 0.2, sample_interval=0.004).traces["pressure"]
    arguments = {"start": start, "shots": [shot], "data": [data], "sample_interval": 0.004, "iterations": 1}
    changes = {
        "start": [wg.Model(VP + 1, 10, rho=2000)],
        "shots": [SHOTS[1:2]],
        "data": [[1.01 * data]],
        "sample_interval": [0.005],
        "parameters": ["rho", ("vp", "rho")],
        "bands": [[20]],
        "iterations": [2],
        "bounds": [BOUNDS],
        "fixed": [np.indices(VP.shape)[0] < 2],
        "smoothing": [20],
        "illumination": [False],
        "misfit": ["envelope", squares],
        "weights": [1.0, [[[1], [2]]]],
        "estimate_source": [True],
        "mute": [2000],
        "exact": [True],
    }
    refused = ("duration", "sample_interval", "snapshots", "snapshot_fields", "energy", "integrator", "plan")
    changes |= {name: values[-1:] for name, values in SETTINGS.items() if name not in refused}
    assert keywords_of(wg.invert) - {*changes, *MACHINERY} == {"memory", "overwrite", "client", "integrator"}
    first = wg.invert(**arguments, output="run")
    for name, value in itertools.chain(*(itertools.product([name], values) for name, values in changes.items())):
        with pytest.raises(FileExistsError, match="holds an inversion with other"):
            wg.invert(**arguments | {name: value}, output="run")
            pytest.fail(f"{name}={value} was ignored")
    again = wg.invert(**arguments, output="run", memory="1 GB", threads=1, backend="numpy", progress=False)
    np.testing.assert_array_equal(again.history, first.history)

    wg.invert(**arguments, output="other", tolerance=0.2, max_frequency=30)
    with pytest.raises(FileExistsError, match="other max_frequency, tolerance"):
        wg.invert(**arguments, output="other")
    assert sorted(path.name for path in Path().iterdir()) == ["other", "run"]


@pytest.mark.parametrize("max_frequency", [None, 100 / 3])
def test_segy_says_whether_its_traces_were_low_passed(max_frequency):
    wg.simulate(MODEL, SHOTS[0], 0.1, max_frequency=max_frequency, output="shot.sgy")
    wg.simulate_survey(MODEL, SHOTS[0], 0.1, max_frequency=max_frequency, output="line.sgy")
    for name in ("shot.sgy", "line.sgy"):
        assert stamps.max_frequency_of(segy.text_header(Path(name))) == max_frequency
