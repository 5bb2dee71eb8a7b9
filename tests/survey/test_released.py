"""What commit f1bcedf stored opens whole, and its unfinished work goes on with the same call, on its own grid."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import wavegpu as wg
from tests.support import misfit
from tests.survey import released
from tests.survey.released import SHOTS, START, TRUE, fixed_plan, inversion, least_squares, sponges, survey
from wavegpu._imaging.linearised_survey import LinearisedSurvey
from wavegpu._inversion.journal import Journal

# The sponges of given widths reflect. A mark on a single test would lose to the one that makes warnings errors.
pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore::wavegpu.causes.AbsorbersWarning")
STORED = Path(__file__).with_name("version2")


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def first_traces(name):
    return wg.load_result(STORED / name / "shot-000000.h5").traces["pressure"]


def assert_whole_on_the_models_grid(results):
    for result, shot in zip(results, SHOTS, strict=True):
        assert result.plan.spacing == (10, 10) and result.settings["spacing"] == "model"
        assert misfit(result.traces["pressure"], wg.analytic.scalar(shot, result.time, vp=2000)) < 0.01


def test_a_new_survey_would_take_another_grid():
    assert min(survey("new")[0].plan.spacing) > 10


def test_a_result_opens_whole_and_runs_again():
    loaded, fibre = wg.load_result("result.h5"), released.FIBRE
    with h5py.File("result.h5") as file:
        for group in ("traces", "snapshots"):
            np.testing.assert_equal(getattr(loaded, group), {k: v[()] for k, v in file["shots/0"][group].items()})
        for name, values in file["model"].items():
            assert (getattr(loaded.model, name) == values[()]).all()
    np.testing.assert_array_equal(loaded.model.vp[2:], TRUE.vp[2:])
    np.testing.assert_array_equal(loaded.shot.receivers.z, fibre.z)
    assert loaded.shot.receivers.gauge_length == 20 and "10 x 10 m" in str(loaded.plan)
    assert loaded.plan.updates == np.prod(loaded.plan.shape) * loaded.plan.steps and loaded.plan.seconds is None
    again = wg.simulate(loaded.model, loaded.shot, **loaded.settings)
    assert again.plan.spacing == loaded.plan.spacing
    assert misfit(again.traces["strain_rate"], loaded.traces["strain_rate"]) < 0.01
    loaded.save("result.h5")
    assert wg.load_result("result.h5").plan == loaded.plan


@pytest.mark.parametrize("options", [{}, {"overwrite": True}, {"spacing": None}, {"spacing": "model"}], ids=str)
@pytest.mark.parametrize("output", ["line", "line.h5", "line.sgy"])
def test_an_unfinished_survey_goes_on_with_the_same_call(output, options):
    assert_whole_on_the_models_grid(survey(output, **options))
    last = Path("line/shot-000002.h5" if output == "line" else output)
    written = last.stat().st_mtime_ns
    np.testing.assert_array_equal(survey(output)[0].traces["pressure"], first_traces("line"))
    assert last.stat().st_mtime_ns == written and not Path(f"{output}.parts").exists()


def test_a_survey_that_has_no_shot_yet_goes_on_too():
    Path("line/shot-000000.h5").unlink()
    for _ in range(2):
        assert_whole_on_the_models_grid(survey("line"))


@pytest.mark.parametrize("output", ["line", "line.h5", "line.sgy"])
def test_an_unfinished_survey_goes_on_with_the_same_job(command, output):
    Path("job.toml").write_text(Path("job.toml").read_text().replace('"line"', f'"{output}"'))
    assert "cells of 10 x 10 m" in command("plan", "job.toml")
    assert "2 were computed" in command("run", "job.toml")
    assert "0 were computed" in command("run", "job.toml")
    assert_whole_on_the_models_grid(survey(output))


@pytest.mark.parametrize("output", ["finished.h5", "finished.sgy"])
def test_a_finished_survey_is_known(output):
    assert_whole_on_the_models_grid(survey(output))
    assert Path(output).read_bytes() == (STORED / output).read_bytes()


@pytest.mark.parametrize("output", ["line", "line.sgy", "finished.h5", "finished.sgy"])
@pytest.mark.parametrize("options", [{"spacing": "auto"}, {"tolerance": 0.005}, {"max_frequency": 24}], ids=str)
def test_a_changed_call_is_refused_or_takes_the_new_default(output, options):
    with pytest.raises(FileExistsError, match=f"other settings(: {next(iter(options))}\\.|, or by)"):
        survey(output, **options)
    assert min(survey(output, overwrite=True, **options)[0].plan.spacing) > 10


@pytest.mark.parametrize(("output", "same", "other"), [("sponge_40", [40], []), ("sponge_chosen", [], [40])])
def test_stored_shots_tell_a_width_that_was_given_from_one_that_was_chosen(output, same, other):
    with pytest.raises(FileExistsError, match="other settings: boundary"):
        survey(output, boundary=sponges(*other), spacing="model")
    with pytest.raises(FileExistsError, match="other settings: boundary"):
        survey(output, boundary=sponges(*other))
    results = survey(output, boundary=sponges(*same), overwrite=True)
    np.testing.assert_array_equal(results[0].traces["pressure"], first_traces(output))
    assert results[2].plan.spacing == (10, 10)


def test_segy_cannot_tell_and_is_computed_again_if_that_is_allowed():
    with pytest.warns(UserWarning, match="did not record all of boundary="):
        thin = survey("sponge_40.sgy", boundary=sponges(40))[0]
    wide = survey("sponge_40.sgy", boundary=sponges(), overwrite=True)[0]
    exact = wg.analytic.scalar(SHOTS[0], wide.time, vp=2000)
    assert misfit(wide.traces["pressure"], exact) < 0.01 < misfit(thin.traces["pressure"], exact)


def test_a_survey_with_a_fixed_plan_goes_on():
    with pytest.warns(UserWarning, match="did not record all of plan="):
        results = survey("fixed_plan", plan=fixed_plan())
    np.testing.assert_array_equal(results[0].traces["pressure"], first_traces("fixed_plan"))
    assert_whole_on_the_models_grid(results)


def test_shots_in_a_medium_that_was_misread_are_not_mixed_with_right_ones(monkeypatch):
    # The last bits of a wavelet that is computed again depend on the processor, and other bits are another survey.
    monkeypatch.setattr(released, "STEP", wg.load_result("step_with_q/shot-000000.h5").shot.sources[0].wavelet)
    with pytest.raises(FileExistsError, match="from another release, which took the model's speeds to be those at"):
        released.step_with_q()
    released.step_with_q(overwrite=True)
    for stored, fresh in zip(released.step_with_q(), released.step_with_q(None, spacing="model"), strict=True):
        np.testing.assert_array_equal(stored.traces["pressure"], fresh.traces["pressure"])


def test_shots_with_other_samples_are_not_mixed_with_new_ones():
    with h5py.File("line/shot-000000.h5", "r+") as file:
        plan = json.loads(file["shots/0"].pop("plan")[()])
        file["shots/0/plan"] = np.bytes_(json.dumps(plan | {"sample_interval": 0.01}))
    with pytest.raises(FileExistsError, match=r"sampled it every 0\.01 s"):
        survey("line")


def test_shots_beside_a_staircase_are_not_mixed_with_those_that_follow_it():
    with h5py.File("line/shot-000000.h5", "r+") as file:
        plan = json.loads(file["shots/0"].pop("plan")[()])
        plan["notes"]["left out"] = "surfaces that are not followed; wg.verify cannot measure that"
        file["shots/0/plan"] = np.bytes_(json.dumps(plan))
    with pytest.raises(FileExistsError, match="made a staircase of walls or surfaces"):
        survey("line")


@pytest.fixture
def gradients(monkeypatch):
    """The spacing of each gradient that is computed."""
    spacings, transposed = [], LinearisedSurvey.transposed

    def recording(linearised, *arguments, **options):
        spacings.append(linearised.plan_with_storage().spacing)
        return transposed(linearised, *arguments, **options)

    monkeypatch.setattr(LinearisedSurvey, "transposed", recording)
    return spacings


@pytest.fixture
def same_rounding(monkeypatch):
    """The stored gradients are found as on the processor that made them.

    A file is named by the bits of its model. After a band's first, those depend on how the optimiser's BLAS rounds.
    """
    name_of, names = Journal._evaluation_name, {}
    stored_names = iter([None, "evaluation_4996409e5139fde447203601.npz", "evaluation_45208b799ade885c54162364.npz"])

    def stored_name_of(journal, x):
        name = name_of(journal, x)
        if name not in names:
            names[name] = next(stored_names, None) or name
        return names[name]

    monkeypatch.setattr(Journal, "_evaluation_name", stored_name_of)


@pytest.mark.parametrize("by", ["job", "call"])
def test_an_unfinished_inversion_goes_on(command, gradients, same_rounding, by):
    before = [band["misfits"] for band in json.loads(Path("inversion/inversion.json").read_text())["bands"]]
    call = {"bands": [8, 14], "iterations": 2, "bounds": {"vp": (1900, 2200)}}
    if by == "job":
        assert "model_0004.h5" in command("invert", "invert.toml")
    result = inversion("inversion", **call)
    assert not gradients  # the release had saved all that this band needs
    np.testing.assert_allclose(result.history[:5], before[0] + before[1], rtol=1e-12)
    replayed, stored = (wg.read_model(folder / "inversion/model_0003.h5").vp for folder in (Path(), STORED))
    np.testing.assert_array_max_ulp(replayed, stored, 4)  # it is made again, by this processor's BLAS

    longer = inversion("inversion", **call | {"bands": [8, 14, None]})
    assert set(gradients) == {(10, 10)} and longer.history[-1] < longer.history[-3]
    assert misfit(longer.model.vp - START.vp, TRUE.vp - START.vp) < misfit(
        result.model.vp - START.vp, TRUE.vp - START.vp
    )
    for change in ({"spacing": "auto"}, {"tolerance": 0.02}):
        with pytest.raises(FileExistsError, match=f"other {next(iter(change))}"):
            inversion("inversion", **call | change)


def test_an_inversion_with_a_misfit_function_is_known_by_that_ones_name(gradients):
    with pytest.warns(UserWarning, match="did not record all of misfit="):
        assert len(inversion("own_misfit", misfit=least_squares).history) == 2
    with pytest.raises(FileExistsError, match="other misfit"):
        inversion("own_misfit", misfit=lambda traces, data: least_squares(traces, data))
    assert not gradients
    inversion("own_misfit", misfit=least_squares, overwrite=True)
    assert min(gradients[0]) > 10


def test_work_with_a_named_operator_keeps_its_mirrored_surface():
    stored = wg.load_result("named_operator/shot-000000.h5")
    assert wg.plan(stored.model, stored.shot, **stored.settings).stretch == stored.plan.stretch
    resumed, mirrored = released.named_operator(), released.named_operator(None, surfaces="image")
    np.testing.assert_array_equal(resumed[0].traces["pressure"], stored.traces["pressure"])
    np.testing.assert_array_equal(resumed[1].traces["pressure"], mirrored[1].traces["pressure"])
    assert "follows the free surface" in str(released.named_operator(None)[0].plan)
