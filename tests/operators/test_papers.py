"""The papers' operators, against the papers' own figures."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import measured
from wavegpu._numerics.operators.derivative import KINDS
from wavegpu.operators import CGOPD, DSC, Derivative, Fourier, Recursive, Taylor

# Kosloff et al. (2010), Table 1: (n, m, band, a0, a1, ..., b1)
TABLE = [
    (3, 0, 0.469, [-2.653, 1.439, -0.1123]),
    (4, 0, 0.610, [-2.928, 1.663, -0.2262, 0.0276]),
    (5, 0, 0.702, [-3.070, 1.789, -0.3129, 0.0697, -0.0106]),
    (2, 1, 0.555, [-2.470, 1.235, 0.1228]),
    (3, 1, 0.831, [-2.090, 0.8628, 0.1823, 0.2894]),
]


def largest_error(derivative, sampling):
    """Return the largest phase error of waves with at least `sampling` points per wavelength."""
    return np.abs(derivative.phase_velocity(np.linspace(0, 2 * np.pi / sampling, 2001)) - 1).max()


@pytest.mark.parametrize(("n", "m", "band", "weights"), TABLE)
def test_table_1_of_kosloff(n, m, band, weights):
    derivative = Recursive(n, m, band=band).second_derivative()
    assert measured(np.abs(np.r_[derivative.numerator, derivative.denominator] - weights).max()) <= 0.002


def test_figures_1_and_2_of_kosloff_rank_the_operators():
    pade = Derivative("second", np.array([-51 / 22, 12 / 11, 3 / 44]), np.array([2 / 11]))
    fitted = {(n, m): Recursive(n, m).second_derivative().points_per_wavelength(0.005) for n, m, *_ in TABLE}
    assert measured(fitted[3, 1]) <= 2.4
    assert fitted[3, 1] < fitted[2, 1] < fitted[3, 0] < Taylor(4).second_derivative().points_per_wavelength(0.005)
    assert fitted[3, 1] < fitted[5, 0] < pade.points_per_wavelength(0.005)


def test_a_narrow_band_gives_the_pade_scheme():
    derivative = Recursive(3, 1, band=0.05).second_derivative()
    np.testing.assert_allclose(
        np.r_[derivative.numerator[1:], derivative.denominator], [12 / 11, 3 / 44, 2 / 11], atol=1e-3
    )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("n", "m"), [(2, 1), (3, 1), (3, 2), (4, 2)])
def test_partial_fractions_are_the_same_operator(n, m, kind):
    derivative = Recursive(n, m, band=0.7)._design(kind, None)
    parts = derivative.partial_fractions()
    kh = np.linspace(0.1, 3, 30)
    explicit = parts.c[0] + sum(2 * c * np.cos(j * kh) for j, c in enumerate(parts.c[1:], 1))
    response = explicit + sum(d / (1 + 2 * beta * np.cos(kh)) for d, beta in zip(parts.d, parts.beta, strict=True))
    nearest = {"second": -1 / kh**2, "staggered": 2 * np.sin(kh / 2) / kh, "regular": 2 * np.sin(kh) / kh}[kind]
    order = 2 if kind == "second" else 1
    assert len(parts.beta) == m
    np.testing.assert_allclose(nearest * response, derivative.phase_velocity(kh) ** order, atol=1e-9)


@given(st.integers(2, 7), st.integers(0, 3), st.floats(0.02, 0.999), st.sampled_from(KINDS))
def test_a_design_has_good_poles_or_says_why_not(n, m, band, kind):
    try:
        derivative = Recursive(n, m, band=band)._design(kind, None)
    except ValueError as error:
        assert any(word in str(error) for word in ("pole", "band"))
    else:
        assert (np.abs(derivative.partial_fractions().beta) < 0.5).all()
        assert np.isrealobj(derivative.partial_fractions().beta)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("size", [(3, 1), (4, 2)])
def test_a_tolerance_is_met_and_used_up(size, tolerance):
    derivative = Recursive(*size, tolerance=tolerance).first_derivative()
    sampling = derivative.points_per_wavelength(1.001 * tolerance)
    assert sampling < 5
    assert sampling < 2.01 or largest_error(derivative, 1.1 * sampling) > 0.9 * tolerance


def test_cgopd_9_down_to_3_5_points():
    assert measured(largest_error(CGOPD(9).second_derivative(), 3.5)) <= 0.0035


def test_regular_dsc_9_down_to_4_81_points():
    assert measured(largest_error(DSC(9).first_derivative(staggered=False), 4.81)) <= 0.001


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("points", [3, 9, 61])
def test_cgopd_without_cut_or_window_is_polynomial_interpolation(points, kind):
    derivative = CGOPD(points, a=0, c=1, support=points)._design(kind, None)
    np.testing.assert_allclose(derivative.numerator, Taylor(points - 1)._design(kind, None).numerator, rtol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_dsc_weights_are_derivatives_of_the_shannon_kernel(kind):
    def kernel(x):
        return np.sinc(x) * np.exp(-(x**2) / 18)

    x = np.arange(1, 5) - (0.5 if kind == "staggered" else 0.0)
    h = 1e-4
    slope = (kernel(x - h) - kernel(x + h)) / (2 * h)
    curvature = (kernel(x + h) - 2 * kernel(x) + kernel(x - h)) / h**2
    expected = (curvature if kind == "second" else slope) * np.cos(np.pi * x / 12) ** 2
    np.testing.assert_allclose(DSC(9, sigma=3, alpha=0.5, beta=2)._design(kind, None)._pairs, expected, atol=1e-6)


@pytest.mark.parametrize("family", [CGOPD, DSC])
def test_longer_windowed_operators_are_more_accurate(family):
    errors = [largest_error(family(points, band=0.7).second_derivative(), 2 / 0.7) for points in (5, 9, 17, 33)]
    assert errors == sorted(errors, reverse=True)


def test_courant_limits_of_the_textbooks():
    assert Taylor(2).second_derivative().stability_limit(ndim=1) == pytest.approx(1)
    assert Taylor(4).first_derivative().stability_limit() == pytest.approx(6 / 7 / np.sqrt(2))
    assert Fourier().second_derivative().stability_limit() == pytest.approx(np.sqrt(2) / np.pi)
