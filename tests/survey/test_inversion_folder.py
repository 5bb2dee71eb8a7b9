"""An inversion's folder loses nothing to a call that is refused, and never one of the user's own files."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import wavegpu as wg
from tests.survey import tiny
from tests.survey.released import SHOTS, START, TRUE, least_squares
from wavegpu._inversion.folder import last_model_file
from wavegpu._inversion.journal import Journal

pytestmark = pytest.mark.usefixtures("in_empty_folder")


@pytest.fixture(scope="module")
def data():
    return wg.simulate(TRUE, SHOTS[1], 0.4, sample_interval=0.008).traces["pressure"]


@pytest.fixture
def invert(data):
    usual = {"start": START, "shots": SHOTS[1], "data": data, "sample_interval": 0.008, "iterations": 2}
    return lambda **options: wg.invert(**usual | {"output": "run"} | options)


def files():
    """Return the bytes of each file in the folder "run", by name."""
    return {path.name: path.read_bytes() for path in Path("run").iterdir()}


def interrupt_after(monkeypatch, iterations):
    """Return a context in which an inversion must be interrupted, once it has recorded so many iterations."""
    iterated = Journal.iterated

    def counted(journal, *arguments):
        iterated(journal, *arguments)
        if journal.iterations == iterations:
            monkeypatch.setattr(Journal, "iterated", iterated)
            raise KeyboardInterrupt

    monkeypatch.setattr(Journal, "iterated", counted)
    return pytest.raises(KeyboardInterrupt)


def test_a_refused_call_changes_nothing_and_does_not_block_the_corrected_one(invert, data):
    mistakes = [
        {"dt": 0.1},
        {"shots": wg.Shot(SHOTS[1].sources, wg.Receivers(x=2700, z=[40, 100, 160]))},
        {"memory": "1 kB"},
        {"misfit": lambda traces, data: 0.0},
        {"data": 0 * data},
    ]
    for mistake in mistakes:
        with pytest.raises(ValueError):
            invert(**mistake)
        assert not Path("run").exists()
    invert()
    before = files()
    for mistake in mistakes:
        with pytest.raises(ValueError):
            invert(overwrite=True, **mistake)
        assert files() == before


def test_starting_again_removes_its_own_files_and_no_others(invert, monkeypatch):
    with interrupt_after(monkeypatch, 3):
        invert(iterations=9)
    users_files = [
        "model_best.h5",
        "model_0002_copy.h5",
        "model_2.h5",
        "model_00002.h5",
        "model_2024.h5",
        "evaluation_1.npz",
    ]
    for name in users_files:
        shutil.copy("run/model_0002.h5", Path("run", name))
    with pytest.raises(FileExistsError, match=r"model_2024.h5 is not from this inversion"):
        invert(iterations=3000, overwrite=True)
    invert(iterations=1, smoothing=30, overwrite=True)
    assert files().keys() == {*users_files, "inversion.json", "inversion.png", "model_0001.h5"}


def test_an_index_of_the_users_own_is_not_replaced(invert):
    Path("run").mkdir()
    Path("run/inversion.json").write_text('{"iterations": 5}')
    with pytest.raises(FileExistsError, match="not an inversion's folder"):
        invert(overwrite=True)
    assert files() == {"inversion.json": b'{"iterations": 5}'}


def test_an_unfinished_band_loses_no_iteration_and_may_end_where_it_is(invert, monkeypatch):
    with interrupt_after(monkeypatch, 3):
        invert(iterations=9)
    before = files()
    for change, message in (({"iterations": 2}, "has had 3 already"), ({"bands": [9], "iterations": 9}, "other bands")):
        with pytest.raises(FileExistsError, match=message):
            invert(**change)
    with interrupt_after(monkeypatch, 1):  # while it replays
        invert(iterations=9)
    assert files()["inversion.json"] == before["inversion.json"]
    shutil.copy("run/model_0003.h5", "run/model_0004.h5")  # as a kill leaves it, just before the index is written
    result = invert(iterations=3)
    assert last_model_file(Path("run")) == max(Path("run").glob("model_*")) == Path("run/model_0003.h5")
    np.testing.assert_array_equal(wg.read_model("run/model_0003.h5").vp, result.model.vp)


class Scaled:
    """A misfit with a setting, and with things that it changes as it runs."""

    def __init__(self, scale):
        self.scale = scale
        self.calls = 0
        self.log = {"values": []}

    def __call__(self, traces, data):
        value, adjoint_source = least_squares(traces, data)
        self.calls += 1
        self.last = value
        self.log["values"].append(value)
        return self.scale * value, self.scale * adjoint_source


def test_a_misfits_settings_count_and_its_running_state_does_not(invert, monkeypatch):
    used, fresh = Scaled(2), Scaled(2)
    with interrupt_after(monkeypatch, 1):
        invert(misfit=used)
    with pytest.raises(FileExistsError, match=r"other misfit\.scale\."):
        invert(misfit=Scaled(3))
    history = invert(misfit=used).history
    np.testing.assert_array_equal(invert(misfit=fresh).history, history)
    assert used.calls >= 3 and not fresh.calls


def test_the_command_says_what_was_done_and_so_does_its_rerun(command):
    results = tiny.survey()
    results[0].traces["pressure"][1] = 0
    results[0].save("data.h5")
    job = tiny.write_job(inversion="data = 'data.h5'\niterations = 1")
    np.save("vp.npy", tiny.VP + 30)
    for _ in range(2):
        printed = command("invert", job, "--quiet")
        assert "dead" in printed and "model_0001.h5" in printed
