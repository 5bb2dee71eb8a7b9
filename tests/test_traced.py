"""The derivatives of traced arrays against finite differences, and their transposes by the dot-product test."""

import numpy as np
import pytest

from wavegpu._basics.traced import Assembly, GradientAccumulator, Traced, push_forward

ROWS = np.array([[0, 2, 2, 1]])


def assemble(x):
    assembly = Assembly((4, 4), float)
    assembly[:3] = x**3
    assembly[3] = x[0, 0]
    return assembly.whole()


@pytest.mark.parametrize(
    "function",
    [
        lambda x: (2 - x) * x / (1 + x[:1]) - np.sqrt(x) + np.exp(-x) * np.arctan2(1, x),
        lambda x: np.clip(x, 1.2, 1.7) + np.where(x > 1.5, x.max(), np.abs(x - 1.3)),
        lambda x: np.take_along_axis(x, ROWS, 0) * x[[0, 0, 2]].sum(0) + x.take(ROWS[0], 1).min(0),
        lambda x: np.concatenate([x, np.stack([x[1], np.ones(4)]), np.broadcast_to(x[2, 1], (2, 4))]).reshape(2, -1),
        assemble,
    ],
)
def test_it_has_the_derivative_and_its_transpose(function):
    values, change = 1 + np.random.default_rng(0).random((2, 3, 4))
    traced_input = Traced(values)
    output = function(traced_input)
    np.testing.assert_allclose(output.values, function(values))

    (output_change,) = push_forward([output], [(traced_input, change)])
    central_difference = (function(values + 1e-6 * change) - function(values - 1e-6 * change)) / 2e-6
    np.testing.assert_allclose(output_change, central_difference, atol=1e-7)

    weights = np.random.default_rng(1).random(output_change.shape)
    gradient = GradientAccumulator()
    gradient.add([(output, weights)])
    assert np.vdot(gradient.pop(traced_input), change) == pytest.approx(np.vdot(weights, output_change), rel=1e-13)


@pytest.mark.parametrize("function", [np.asarray, np.cumsum, float, lambda x: np.array([x, x])])
def test_a_derivative_is_never_lost_in_silence(function):
    with pytest.raises(TypeError):
        function(Traced(np.ones(3)))
