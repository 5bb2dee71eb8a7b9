"""Traced arrays against differences, and their two directions against each other."""

import numpy as np
import pytest

from wavegpu._basics.traced import Assembly, GradientAccumulator, Traced, push_forward

ROWS = np.array([[0, 2, 2, 1]])


def assembled(x):
    whole = Assembly((4, 4), float)
    whole[:3], whole[3] = x**3, x[0, 0]
    return whole.whole()


@pytest.mark.parametrize(
    "function",
    [
        lambda x: (2 - x) * x / (1 + x[:1]) - np.sqrt(x) + np.exp(-x) * np.arctan2(1, x),
        lambda x: np.clip(x, 1.2, 1.7) + np.where(x > 1.5, x.max(), np.abs(x - 1.3)),
        lambda x: np.take_along_axis(x, ROWS, 0) * x[[0, 0, 2]].sum(0) + x.take(ROWS[0], 1).min(0),
        lambda x: np.concatenate([x, np.stack([x[1], np.ones(4)]), np.broadcast_to(x[2, 1], (2, 4))]).reshape(2, -1),
        assembled,
    ],
)
def test_it_has_the_derivative_and_its_transpose(function):
    values, change = 1 + np.random.default_rng(0).random((2, 3, 4))
    result = function(start := Traced(values))
    np.testing.assert_allclose(result.values, function(values))
    (found,) = push_forward([result], [(start, change)])
    np.testing.assert_allclose(
        found, (function(values + 1e-6 * change) - function(values - 1e-6 * change)) / 2e-6, atol=1e-7
    )
    slopes, weights = GradientAccumulator(), np.random.default_rng(1).random(found.shape)
    slopes.add([(result, weights)])
    assert np.vdot(slopes.pop(start), change) == pytest.approx(np.vdot(weights, found), rel=1e-13)


@pytest.mark.parametrize("function", [np.asarray, np.cumsum, float, lambda x: np.array([x, x])])
def test_a_derivative_is_never_lost_in_silence(function):
    with pytest.raises(TypeError):
        function(Traced(np.ones(3)))
