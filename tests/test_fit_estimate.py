"""`benchmarks.fit_estimate` fits every constant of the error estimates, and finds its way back from a wrong value."""

from functools import cache

import numpy as np
import pytest

from benchmarks import fit_estimate
from benchmarks.estimate_cases import FAMILIES, Case
from benchmarks.fit_estimate import Constant, constants_named, covered, fit, run_cases, trying
from wavegpu._accuracy import constants

OFFSET = Constant("STAIRCASE_OFFSET")


def family_of(cause):
    return next(family for family in FAMILIES if family.cause == cause)


@cache
def cases_of(cause, count):
    return run_cases(family_of(cause), count)


def test_each_constant_belongs_to_one_family():
    fitted = [name for family in FAMILIES for name in (*family.amplitudes, *family.others)]
    assert sorted(fitted) == sorted(name for name in vars(constants) if name.isupper())


def test_the_command_prints_the_present_and_the_fitted_value(capsys):
    fit_estimate.main(["staircase", "--cases", "2"])
    printed = capsys.readouterr().out
    assert f"| STAIRCASE_OFFSET | {OFFSET.value:g} | " in printed
    assert "2 of 2" in printed


def test_an_unknown_cause_is_refused_with_the_choices(capsys):
    with pytest.raises(SystemExit):
        fit_estimate.main(["dispersion"])
    assert "Choose from layered-cells, doubt" in capsys.readouterr().err


@pytest.mark.parametrize("error", [1 / 30, 30])
def test_the_fit_to_measured_misfits_recovers_a_constant_that_was_set_wrong(error):
    present = OFFSET.value
    family = family_of("staircase")
    cases = cases_of("staircase", 4)
    with trying({OFFSET: error * present}):
        fitted = fit(family, cases)
    assert OFFSET.value == present
    assert fitted.values[OFFSET] == pytest.approx(fit(family, cases).values[OFFSET])
    assert present / 4 < fitted.values[OFFSET] < 4 * present
    assert covered(fitted.fitted_ratios) == 4
    assert fitted.fitted_ratios.min() == pytest.approx(1), "a smaller constant would have done"


def test_the_fit_recovers_several_constants_from_the_misfits_that_they_predict():
    family = family_of("texture")
    unknowns = constants_named(family.amplitudes)
    expected = [constant.value for constant in unknowns]
    cases = [Case(case.predict(), case.predict) for case in cases_of("texture", 3)]
    with trying(dict(zip(unknowns, np.multiply(expected, [3, 0.2]), strict=True))):
        fitted = fit(family, cases)
    assert list(fitted.values.values()) == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.amplitudes[0])
def test_each_family_can_be_fitted(family):
    fitted = fit(family, run_cases(family, 6))
    assert covered(fitted.fitted_ratios) >= fit_estimate.COVERAGE * len(fitted.fitted_ratios)
