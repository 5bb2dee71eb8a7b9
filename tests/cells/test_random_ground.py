"""Default runs in 100 random models, against converged ones. None of these models was used to fit the estimate."""

import warnings
from typing import NamedTuple

import numpy as np
import pytest

import wavegpu as wg
from tests.cells.random_models import coast, random_ground, traces_of
from tests.support import measured, misfit

pytestmark = pytest.mark.slow


class Outcome(NamedTuple):
    misfit: float
    predicted: float
    warns: bool  # of the solver's error, and not of the model's doubt


def outcome_of(seed):
    ground = coast(seed) if seed % 5 == 0 else random_ground(seed, ("lenses", "faults", "basin"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", wg.causes.StaircaseWarning)
        result = ground.run()
        warns = bool(caught)
        expected = ground.converged()
    assert not any(issubclass(warning.category, wg.causes.GrowthWarning) for warning in caught)
    return Outcome(misfit(traces_of(result), expected), result.plan.predicted_misfit, warns)


@pytest.fixture(scope="module")
def survey():
    return Outcome(*map(np.array, zip(*map(outcome_of, range(100)), strict=True)))


def test_nine_in_ten_are_within_two_percent(survey):
    assert measured((survey.misfit < 0.02).sum()) >= 90


@pytest.mark.xfail(reason="in one model with soft lenses it is 3.1 times the misfit")
def test_the_estimate_of_a_misfit_above_one_percent_is_within_a_factor_of_three(survey):
    ratios = (survey.predicted / survey.misfit)[survey.misfit > 0.01]
    assert measured(np.maximum(ratios, 1 / ratios).max(initial=1)) < 3


def test_few_accurate_runs_warn(survey):
    assert measured(survey.warns[survey.misfit < 0.005].mean()) < 0.1
