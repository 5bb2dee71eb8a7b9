"""Every public call shows the keywords that it takes, to help() and to type checkers."""

import inspect
import pydoc
import subprocess
import sys

import numpy as np
import pytest

import wavegpu as wg
from tests.support import ROOT
from wavegpu._problem.keywords import DESCRIPTIONS, SimulateKeywords
from wavegpu._problem.options import DEFAULTS

CALLS = [
    wg.plan,
    wg.simulate,
    wg.verify,
    wg.simulate_survey,
    wg.born,
    wg.born_operator,
    wg.migrate,
    wg.migrate_zero_offset,
    wg.gradient,
    wg.estimate_wavelet,
    wg.invert,
]
MODEL = wg.Model(np.full((30, 40), 2000.0), 10)
SHOT = wg.Shot(wg.Source(x=100, z=150, wavelet=wg.Ricker(10)), wg.Receivers(x=300, z=150))


def assert_shows_its_keywords(call):
    parameters, text = inspect.signature(call).parameters, pydoc.render_doc(call)
    assert all(parameter.kind is not parameter.VAR_KEYWORD for parameter in parameters.values())
    assert (parameters["tolerance"].default, parameters["spacing"].default) == (0.01, "auto")
    assert "dispersion_correction: Whether to remove the time-stepping error" in text


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call.__name__)
def test_help_lists_the_keywords_with_their_defaults_and_meanings(call):
    assert_shows_its_keywords(call)


def test_help_lists_the_keywords_of_the_pytorch_call():
    import wavegpu.torch

    assert_shows_its_keywords(wavegpu.torch.simulate)
    assert {"vp", "qs", "c13"} <= inspect.signature(wavegpu.torch.simulate).parameters.keys()


def test_no_public_function_hides_keywords():
    functions = [getattr(wg, name) for name in wg.__all__ if inspect.isfunction(getattr(wg, name))]
    kinds = {parameter.kind for function in functions for parameter in inspect.signature(function).parameters.values()}
    assert inspect.Parameter.VAR_KEYWORD not in kinds


def test_each_option_has_a_type_and_a_description():
    assert DEFAULTS.keys() == SimulateKeywords.__annotations__.keys() == DESCRIPTIONS.keys()


def test_a_call_does_not_show_a_keyword_that_it_refuses():
    assert "plan" not in inspect.signature(wg.invert).parameters
    assert "snapshots" not in inspect.signature(wg.gradient).parameters
    assert "callback" not in inspect.signature(wg.simulate_survey).parameters


def test_a_misspelt_keyword_is_named_with_the_right_one():
    with pytest.raises(TypeError, match=r"simulate has no keyword 'tolerence'\. Did you mean 'tolerance'"):
        wg.simulate(MODEL, SHOT, 0.1, tolerence=0.1)


def test_verify_returns_a_public_type():
    assert inspect.signature(wg.verify).return_annotation is wg.Verification


@pytest.mark.slow
def test_a_type_checker_takes_the_right_keywords_and_finds_the_wrong_ones(tmp_path):
    pytest.importorskip("mypy")
    script = tmp_path / "script.py"
    script.write_text(
        "import wavegpu as wg\n"
        "def use(model: wg.Model, shot: wg.Shot) -> None:\n"
        "    wg.plan(model, shot, 1.0, parameters=['vp'], tolerance=0.1)\n"
        "    wg.simulate(model, shot, 1.0, tolerence=0.1)\n"
        "    wg.gradient(model, shot, [], 0.004, staggered='no')\n"
    )
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", script]
    errors = subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout.splitlines()
    assert [line.split(":")[1] for line in errors if ": error:" in line] == ["4", "5"]
