"""One result takes the place of nothing but another, and what a killed writer left goes with the rerun."""

import os
import shutil
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest
import segyio

import wavegpu as wg
from tests.support import python, slow
from tests.survey.tiny import MODEL, OPTIONS, SHOTS, VP, survey
from wavegpu._basics.files import atomic_write
from wavegpu._io import streaming

pytestmark = pytest.mark.usefixtures("in_empty_folder")
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals")
RELEASED = Path(__file__).with_name("version2")


def simulate(**options):
    return wg.simulate(MODEL, SHOTS[0], 0.2, **OPTIONS | options)


def on_disk():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def users_hdf5(name):
    with h5py.File(name, "a") as file:
        file["picks"] = [0.1, 0.2]


def never(time, fields):
    pytest.fail("It was refused only after it had run.")


@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        ("line.h5", survey, "a finished survey"),
        ("line.sgy", survey, "a finished survey"),
        ("old.sgy", lambda name: shutil.copy(RELEASED / "finished.sgy", name), "a finished survey"),
        ("link.h5", lambda name: (survey("line.h5"), Path(name).symlink_to("line.h5")), "a finished survey"),
        ("line/survey.h5", lambda name: survey("line"), "the index of a survey's folder"),
        ("line/shot-000001.h5", lambda name: survey("line"), "a shot of a survey"),
        ("line.h5", lambda name: shutil.copytree(RELEASED / "line", f"{name}.parts"), "survey that is unfinished"),
        ("model.h5", lambda name: shutil.copy(RELEASED / "inversion/model_0001.h5", name), "a model"),
        ("field.sgy", lambda name: segyio.tools.from_array2D(name, VP.astype("f4")), "not one of wavegpu's results"),
        ("picks.h5", users_hdf5, "not one of wavegpu's results"),
        ("added.h5", lambda name: (simulate(output=name), users_hdf5(name)), "not one of wavegpu's results"),
        ("notes.h5", lambda name: Path(name).write_text("notes"), "cannot be read as HDF5"),
    ],
)
def test_one_result_replaces_nothing_else_unless_it_is_told_to(name, make, message):
    make(name)
    before, result = on_disk(), simulate()
    with pytest.raises(FileExistsError, match=message):
        simulate(output=name, callback=never)
    with pytest.raises(FileExistsError, match=f"{message}.*overwrite=True"):
        result.save(name)
    assert on_disk() == before
    result.save(name, overwrite=True)
    assert on_disk() != before


@pytest.mark.parametrize("name", ["run.h5", "run.sgy"])
def test_a_result_replaces_an_empty_file_and_an_earlier_result(name):
    Path(name).touch()
    simulate(output=name).save(name)
    wg.simulate(MODEL, SHOTS[0], 0.1, output=name, **OPTIONS)
    traces = wg.load_result(name).traces["pressure"] if name == "run.h5" else wg.read_traces(name).data
    assert traces.shape == (2, 26) and os.listdir() == [name]  # noqa: PTH208


def test_a_survey_that_takes_the_name_during_the_run_stays():
    with pytest.raises(FileExistsError, match="a finished survey"):
        simulate(output="line.h5", callback=lambda time, fields: survey("line.h5"), callback_interval=0.15)
    assert len(wg.load_survey("line.h5")) == 3


def test_a_survey_stays_until_the_one_that_replaces_it_has_a_shot(monkeypatch):
    survey("line")
    shutil.copy("line/shot-000001.h5", "line/shot-1.h5")
    before = on_disk()
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(streaming, "stream", lambda *arguments: 1 / 0)
        wg.simulate_survey(MODEL, SHOTS[:2], 0.1, output="line", overwrite=True, **OPTIONS)
    assert on_disk() == before
    assert len(wg.simulate_survey(MODEL, SHOTS[:2], 0.1, output="line", overwrite=True, threads=2, **OPTIONS)) == 2
    assert {path.name for path in on_disk()} == {"survey.h5", "shot-000000.h5", "shot-000001.h5", "shot-1.h5"}


@pytest.mark.parametrize("output", ["line", "line.sgy"])
def test_a_survey_that_failed_before_its_first_shot_does_not_block_the_corrected_one(monkeypatch, output):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(streaming, "stream", lambda *arguments: 1 / 0)
        wg.simulate_survey(MODEL, SHOTS, 0.3, output=output, **OPTIONS)
    assert survey(output)[2].time[-1] == pytest.approx(0.2)


@pytest.mark.parametrize("make", [survey, users_hdf5])
def test_a_file_that_only_has_the_name_of_an_index_is_not_replaced(make):
    Path("line").mkdir()
    make("line/survey.h5")
    before = on_disk()
    with pytest.raises(FileExistsError, match="not a survey's folder"):
        wg.simulate_survey(MODEL, SHOTS, 0.1, output="line", overwrite=True, **OPTIONS)
    assert on_disk() == before


@pytest.mark.parametrize("name", ["line/survey.h5", "line/shot-000000.h5"])
def test_a_survey_does_not_take_the_place_of_a_part_of_another(name):
    survey("line")
    before = on_disk()
    with pytest.raises(FileExistsError, match="Name that folder"):
        wg.simulate_survey(MODEL, SHOTS, 0.2, output=name, overwrite=True, **OPTIONS)
    assert on_disk() == before


KILLED = """
import os, sys
from tests.survey.test_replacing import WRITERS
real, calls = os.fsync, iter(range(int(sys.argv[2])))
os.fsync = lambda number: real(number) if next(calls, None) is not None else os.kill(os.getpid(), 9)
WRITERS[sys.argv[1]][0]()
"""
# Each with the number of files that it completes before the kill.
WRITERS = {
    "run.h5": (lambda: simulate(output="run.h5", snapshots=[0.1]), 0),
    "run.png": (lambda: simulate().plot("run.png"), 0),
    "line": (lambda: survey("line"), 2),
    "line.sgy": (lambda: survey("line.sgy"), 4),
    "run": (lambda: wg.invert(wg.Model(VP + 30, 10), SHOTS, survey(), 0.004, iterations=1, output="run"), 2),
}


@posix
@pytest.mark.parametrize("name", ["run.h5", "line.sgy", slow("line"), slow("run.png"), slow("run")])
def test_a_killed_run_leaves_no_hidden_file_after_its_rerun(name):
    write, completed = WRITERS[name]
    assert python("-c", KILLED, name, completed).returncode == -signal.SIGKILL
    assert list(Path().rglob(".partial-*"))
    write()
    assert list(Path().iterdir()) == [Path(name)] and not list(Path().rglob(".*"))


def test_two_writers_of_one_file_do_not_disturb_each_other():
    with atomic_write("notes.txt") as first:
        first.write_text("first")
        with atomic_write("notes.txt") as second:
            second.write_text("second")
    assert on_disk() == {Path("notes.txt"): b"first"}


@pytest.mark.parametrize("how", ["save", "save after a new model", "output", "survey"])
def test_a_mapped_model_that_has_changed_is_not_stored_with_the_traces(monkeypatch, how):
    def change(*_):
        np.load("vp.npy", mmap_mode="r+")[:] += 1
        os.utime("vp.npy", (1, 1))  # a clock that ticks slowly would hide the change

    np.save("vp.npy", VP)
    model = wg.Model(vp := np.load("vp.npy", mmap_mode="r"), 10)
    result, stream = wg.simulate(model, SHOTS[0], 0.2, **OPTIONS), streaming.stream
    with pytest.raises(ValueError, match="has been written since"):
        if how == "output":
            wg.simulate(model, SHOTS[0], 0.2, output="run.h5", callback=change, **OPTIONS)
        elif how == "survey":
            monkeypatch.setattr(streaming, "stream", lambda *arguments: change() or stream(*arguments))
            wg.simulate_survey(model, SHOTS, 0.2, output="line", **OPTIONS)
        else:
            change()
            if how != "save":
                wg.simulate(wg.Model(vp, 10), SHOTS[0], 0.2, output="new.sgy", **OPTIONS)
            result.save("run.h5")
    assert not Path("run.h5").exists() and not list(Path().glob("line/shot-*"))
