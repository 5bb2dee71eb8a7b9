"""Taylor and minimax differences, against textbook weights and the properties that define them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wavegpu.operators import Minimax, Taylor


def test_taylor_weights_are_the_textbook_ones():
    np.testing.assert_allclose(Taylor(8).second_derivative().numerator, [-205 / 72, 8 / 5, -1 / 5, 8 / 315, -1 / 560])
    np.testing.assert_allclose(Taylor(4).first_derivative().numerator, [9 / 8, -1 / 24])
    np.testing.assert_allclose(Taylor(4).first_derivative(staggered=False).numerator, [2 / 3, -1 / 12])


def test_second_order_differences_have_the_known_velocities():
    kh = np.linspace(0.1, 3, 9)
    derivative = Taylor(2).second_derivative()
    np.testing.assert_allclose(derivative.phase_velocity(kh), np.sin(kh / 2) / (kh / 2))
    np.testing.assert_allclose(derivative.group_velocity(kh), np.cos(kh / 2), atol=1e-8)


@pytest.mark.parametrize("points", [5, 9, 13])
def test_the_minimax_error_equioscillates(points):
    error = Minimax(points, band=0.7).second_derivative().phase_velocity(np.linspace(0, 0.7 * np.pi, 2001)) ** 2 - 1
    signs = np.sign(error[np.abs(error) > 0.99 * np.abs(error).max()])
    assert np.count_nonzero(np.diff(signs)) >= points // 2


@given(st.integers(2, 8), st.floats(1e-5, 1e-2))
def test_minimax_needs_fewer_points_per_wavelength_than_taylor(radius, error):
    minimax = Minimax(2 * radius + 1, tolerance=error).second_derivative()
    taylor = Taylor(2 * radius).second_derivative()
    assert minimax.points_per_wavelength(1.01 * error) < taylor.points_per_wavelength(error)


@given(st.integers(1, 8), st.floats(1e-5, 1e4))
def test_float32_weights_sum_to_exactly_zero(radius, spacing):
    weights = Taylor(2 * radius).second_derivative()._grid_weights(spacing, np.dtype("float32")).astype(float)
    assert weights[0] + 2 * weights[1:].sum() == 0
