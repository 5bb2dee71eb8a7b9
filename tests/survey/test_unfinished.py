"""Data that are incomplete, or are not what the job describes, are never used in silence."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import wavegpu as wg
from tests.support import misfit
from tests.survey.tiny import MODEL, SHOTS, VP, WAVELET, survey, write_job
from wavegpu._many import shots as many_shots

pytestmark = pytest.mark.usefixtures("in_empty_folder")
RELEASED = Path(__file__).with_name("version1")


def survey_without(*numbers):
    survey("line")
    for number in numbers:
        Path(f"line/shot-{number:06d}.h5").unlink()
    with pytest.warns(UserWarning, match=f"unfinished: it lacks {len(numbers)} of its 3 shots"):
        return wg.load_survey("line")


def test_shots_keep_their_numbers():
    results = survey_without(0)
    assert results.missing == [0] and results[1].shot.sources[0].x == 150 == wg.load_result("line", 1).shot.sources[0].x
    for read in (lambda: results[0], lambda: list(results), lambda: wg.load_result("line", 0)):
        with pytest.raises(ValueError, match="Shot 0 is missing"):
            read()


def test_missing_last_shots_are_known_too():
    assert survey_without(1, 2).missing == [1, 2]


@pytest.mark.parametrize("number", [0, 2])
@pytest.mark.parametrize("call", [wg.migrate, wg.gradient])
def test_imaging_refuses_an_unfinished_survey(call, number):
    with pytest.raises(ValueError, match="unfinished"):
        call(MODEL, SHOTS, survey_without(number), 0.004, backend="numpy")


def test_the_command_refuses_an_unfinished_survey(command):
    survey_without(2)
    assert "lacks 1 of its 3 shots (2)" in command("migrate", write_job(), status=1)
    Path("line").rename("line.sgy.parts")
    assert "its survey is unfinished" in command("migrate", write_job("line.sgy"), status=1)


def test_segy_that_ends_after_a_whole_shot():
    survey("line.sgy")
    Path("line.sgy").write_bytes(Path("line.sgy").read_bytes()[: -2 * (240 + 4 * 51)])
    with pytest.warns(wg.AccuracyWarning, match="written with 6 traces, and has 4"):
        wg.read_traces("line.sgy").shots(WAVELET)


CHANGES = {
    "another wavelet": {"wavelet": "frequency = 10"},
    "positions of its receivers": {"receivers": "x = [100, 220]\nz = 60"},
    "3 shots, and the job's geometry has 4": {"sources": "x = [50, 150, 250, 270]\nz = 20"},
}


@pytest.mark.parametrize("output", ["line", "line.h5", "line.sgy"])
@pytest.mark.parametrize("message", CHANGES)
@pytest.mark.filterwarnings("always::wavegpu.causes.OtherDataWarning")
def test_a_job_that_changed_after_its_run(command, output, message):
    command("run", write_job(output))
    assert message in command("migrate", write_job(output, **CHANGES[message]))


@pytest.mark.parametrize("call", [wg.migrate, wg.gradient])
def test_results_of_other_shots(call):
    data, source = survey(), SHOTS[0].sources[0]
    with pytest.warns(wg.AccuracyWarning, match="data.0. was made with another geometry"):
        call(MODEL, SHOTS[::-1], data, 0.004, backend="numpy")
    other = wg.Shot(replace(source, wavelet=wg.Ricker(10)), SHOTS[0].receivers)
    with pytest.warns(wg.AccuracyWarning, match="another wavelet .Ricker of 15 Hz"):
        call(MODEL, other, data[0], 0.004, backend="numpy")


def test_a_shot_that_was_not_planned_ahead_still_warns(monkeypatch):
    monkeypatch.setattr(many_shots, "PLANNED_AHEAD", 2)
    sharp = wg.Shot(wg.Source(x=50, z=20, wavelet=wg.Ricker(45)), SHOTS[0].receivers)
    with pytest.warns(wg.AccuracyWarning, match="One shot or more: .*points"):
        wg.simulate_survey(MODEL, [SHOTS[0], sharp, SHOTS[2]], 0.1, backend="numpy", spacing="model")


@pytest.mark.parametrize("output", ["line", "line.h5", "line.sgy"])
def test_a_survey_that_version_1_left_unfinished_resumes(command, output):
    """Its job and its middle shot were written by that release."""
    shutil.copytree(RELEASED / "line", output if output == "line" else f"{output}.parts")
    Path("job.toml").write_text((RELEASED / "job.toml").read_text().replace("'line'", f"'{output}'"))
    np.save("vp.npy", VP)
    assert "2 were computed" in command("run", "job.toml")
    results, kept = survey(output), wg.load_result(RELEASED / "line", 1)
    np.testing.assert_array_equal(results[1].traces["pressure"], kept.traces["pressure"])
    for result, shot in zip(results, SHOTS, strict=True):
        assert misfit(result.traces["pressure"], wg.analytic.scalar(shot, result.time, vp=2000)) < 0.01


def test_segy_that_version_1_finished_is_known_and_migrates(command):
    shutil.copy(RELEASED / "line.sgy", "line.sgy")
    assert "0 were computed" in command("run", write_job("line.sgy"))
    command("migrate", "job.toml")
    expected = wg.migrate(MODEL, SHOTS, survey("line.sgy"), 0.004, backend="numpy")
    assert misfit(np.load("image.npy"), expected) < 0.01
