"""The HDF5 format."""

import dataclasses
import json
import tracemalloc

import h5py
import numpy as np
import pytest
from PIL import Image

import wavegpu as wg
from tests.support import BOUNDARIES, FREE, ROOT, assert_same, ignoring, small_model, small_problem, small_shot
from wavegpu import causes

ELABORATE_RUN = ignoring(
    causes.DispersionWarning, causes.InterfacesWarning, causes.TextureWarning, causes.AbsorbersWarning
)


def elaborate_result():
    """Return a result with something in every part of the format."""
    model, shot = small_problem("marine")
    sampled = wg.Source(x=9, z=60, wavelet=wg.Wavelet(wg.Ricker(15)(0.004 * np.arange(60)), 0.004), kind="force_x")
    options = {
        "boundary": BOUNDARIES["free"],
        "operator": wg.operators.Minimax(11, band=0.7),
        "stretch": wg.Stretch(6, 0.5),
    }
    options |= {"snapshots": [0.12, 0.09], "snapshot_fields": ["curl", "vx"], "energy": True, "spacing": "model"}
    return wg.simulate(model, wg.Shot([*shot.sources, sampled], shot.receivers), 0.15, **options)


@ELABORATE_RUN
def test_everything_comes_back_and_runs_again(tmp_path):
    result = elaborate_result()
    result.save(tmp_path / "a.h5")
    loaded = wg.load_result(tmp_path / "a.h5")
    assert_same(loaded, result, 0)
    assert (loaded.plan, loaded.plan.notes, loaded.shot.sources[:2]) == (
        result.plan,
        result.plan.notes,
        result.shot.sources[:2],
    )
    for name in ("time", "snapshot_times", "energy"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(result, name))
    assert_same(wg.simulate(loaded.model, loaded.shot, **loaded.settings), result, 0)
    loaded.save(tmp_path / "a.h5")  # over the file that its snapshots are read from
    assert_same(wg.load_result(tmp_path / "a.h5"), result, 0)


@ELABORATE_RUN
def test_a_file_of_version_1_opens_whole():
    """It holds what `elaborate_result` gave when it was written, and must never be replaced."""
    loaded = wg.load_result(ROOT / "tests/io/version1.h5")
    assert loaded.plan.stretch == wg.Stretch(6, 0.5)
    assert loaded.shot.sources[1].kind == wg.MomentTensor(xx=3, zz=-8, xz=5)
    np.testing.assert_array_equal(loaded.model.vs, small_problem("marine")[0].vs)
    with h5py.File(ROOT / "tests/io/version1.h5") as file:
        for group in ("traces", "snapshots"):
            np.testing.assert_equal(getattr(loaded, group), {k: v[()] for k, v in file["shots/0"][group].items()})
    assert_same(wg.simulate(loaded.model, loaded.shot, **loaded.settings), elaborate_result(), 0)


def test_snapshots_stream_without_being_held(tmp_path):
    model, times = wg.Model(np.full((200, 250), 2000.0), 10), np.linspace(0.1, 1, 80)
    tracemalloc.start()
    streamed = wg.simulate(model, small_shot(), 1, snapshots=times, output=tmp_path / "a.h5")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.4 * streamed.snapshots["pressure"].nbytes
    assert_same(streamed, wg.simulate(model, small_shot(), 1, snapshots=times), 0)


def test_a_stopped_run_streams_the_snapshots_that_it_took(tmp_path):
    options = {"snapshots": [0.28, 0.1, 0.12], "callback": lambda time, fields: time > 0.15}
    streamed = wg.simulate(small_model(), small_shot(), 0.3, output=tmp_path / "a.h5", **options)
    assert list(streamed.snapshot_times) == [0.1, 0.12]
    assert_same(streamed, wg.simulate(small_model(), small_shot(), 0.3, **options), 0)


@pytest.fixture
def saved(tmp_path):
    wg.simulate(small_model(), small_shot(), 0.2, boundary=FREE, snapshots=[0.08, 0.12, 0.16]).save(tmp_path / "a.h5")
    return tmp_path / "a.h5"


def test_a_failed_run_leaves_the_old_file(saved):
    before = saved.read_bytes()
    with pytest.raises(ZeroDivisionError):
        wg.simulate(small_model(), small_shot(), 0.2, output=saved, callback=lambda time, fields: 1 / 0)
    with pytest.raises(FileExistsError):
        wg.load_result(saved).save(saved, overwrite=False)
    assert (saved.read_bytes(), list(saved.parent.iterdir())) == (before, [saved])


def replace_dataset(file, name, **dataset):
    del file[name]
    file.create_dataset(name, **dataset)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file.attrs.modify("version", 4), "format version 4.*Upgrade"),
        (lambda file: file.attrs.pop("format"), "wavegpu did not write it"),
        (lambda file: file.pop("shots/0/time"), "damaged"),
        (
            lambda file: replace_dataset(file, "model/vp", shape=(10**6, 10**6), dtype="f4", chunks=True),
            "claims the shape",
        ),
        (lambda file: replace_dataset(file, "shots/0/plan", data=np.bytes_('{"type": "Popen"}')), "damaged"),
    ],
)
def test_a_foreign_or_damaged_file_is_refused(saved, change, message):
    with h5py.File(saved, "r+") as file:
        change(file)
    with pytest.raises(ValueError, match=message):
        wg.load_result(saved)


def test_a_truncated_file_is_refused(saved):
    saved.write_bytes(saved.read_bytes()[:-100])
    with pytest.raises(ValueError, match="cut short"):
        wg.load_result(saved)


def test_an_animation_has_a_frame_for_each_snapshot(saved):
    wg.load_result(saved).animate(saved.with_name("-film $(x).gif"))
    with Image.open(saved.with_name("-film $(x).gif")) as film:
        assert film.n_frames == 3


def test_a_file_does_not_say_where_a_module_lives(saved):
    assert b"wavegpu." not in saved.read_bytes()


@ignoring(causes.TextureWarning)
@pytest.mark.parametrize("how", ["save", "output", "survey in memory", "survey.h5", "folder"])
def test_a_run_with_a_fixed_plan_runs_again_from_its_settings(tmp_path, how):
    model, path = small_model(), tmp_path / ("line" if how == "folder" else "a.h5")
    plan = wg.FixedPlan(wg.Model(model.vp + 50, model.spacing), {"vp": (0.7 * model.vp, 4000)}, wg.Ricker(21))
    if how in ("save", "output"):
        result = wg.simulate(model, small_shot(), 0.15, plan=plan, output=path if how == "output" else None)
    else:
        (result,) = wg.simulate_survey(model, small_shot(), 0.15, plan=plan, output=None if "memory" in how else path)
    if not path.exists():
        result.save(path)
    loaded = wg.load_result(path)
    assert_same(wg.simulate(loaded.model, loaded.shot, **loaded.settings), result, 0)
    assert loaded.plan.dt < wg.plan(model, small_shot(), 0.15).dt


def test_what_a_run_cost_is_stored(tmp_path):
    plan = wg.simulate(small_model(), small_shot(), 0.1, output=tmp_path / "a.h5").plan
    loaded = wg.load_result(tmp_path / "a.h5").plan
    assert (loaded.updates, loaded.seconds) == (plan.updates, plan.seconds) and plan.seconds > 0


def test_a_file_is_of_the_newest_version_and_has_every_field(tmp_path):
    source = wg.Source(x=90, z=60, wavelet=wg.Wavelet(wg.Ricker(15)(0.004 * np.arange(60)), 0.004))
    shot = wg.Shot(source, small_shot().receivers)
    wg.simulate(small_model(), shot, 0.1, boundary=wg.Boundary(sides=wg.PML()), output=tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        assert file.attrs["version"] == 3
        (stored_source,), settings, plan = (
            json.loads(file["shots/0"][name][()]) for name in ("sources", "settings", "plan")
        )
    assert stored_source.keys() == {"type", "x", "y", "z", "depth", "wavelet", "kind", "amplitude", "delay"}
    assert stored_source["wavelet"]["start"] == 0
    assert settings["boundary"]["sides"] == {"type": "PML", "width": None}
    assert plan.keys() == {"type", *(field.name for field in dataclasses.fields(wg.Plan))}


def test_what_a_file_of_version_2_lacks_takes_its_default():
    loaded = wg.load_result(ROOT / "tests/survey/version2/result.h5")
    assert (loaded.plan.updates, loaded.plan.seconds) == (np.prod(loaded.plan.shape) * loaded.plan.steps, None)
    assert loaded.shot.sources[0].depth is None
