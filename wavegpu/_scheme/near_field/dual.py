"""Dual numbers, which carry derivatives through complex matrices, where a complex step cannot pass.

A dual array has an extra first axis, which holds its value and then its derivative along each of some directions. Sums,
and products with constants, are NumPy's. The functions here do the rest, on the matrices in the last two axes.
"""

import numpy as np

from wavegpu._basics.types import Array

# With these, a matrix exponential is good to 1e-9 wherever it has not decayed.
SQUARINGS = 9
TAYLOR_TERMS = 5

MOST_SIGN_ITERATIONS = 50
SIGN_TOLERANCE = 1e-10


def from_steps(sets: Array) -> Array:
    """Return the dual array of one real set of values, or of several sets that differ only in their complex steps."""
    return np.concatenate([sets[:1].real, sets.imag]) if np.iscomplexobj(sets) else sets


def to_steps(dual: Array) -> Array:
    """Return the sets that a real dual array stands for. This is the inverse of `from_steps`."""
    return dual[:1] + 1j * dual[1:] if len(dual) > 1 else dual


def constant(value: Array, count: int) -> Array:
    """Return a dual array of `count` entries whose derivatives are zero."""
    return np.multiply.outer(np.eye(count)[0], value)


def product(left: Array, right: Array) -> Array:
    """Return the matrix product of two dual arrays."""
    left_right = left[:1] @ right
    left_right[1:] += left[1:] @ right[:1]
    return left_right


def inverse(matrix: Array) -> Array:
    inverted = np.linalg.inv(matrix[:1])
    return np.concatenate([inverted, -inverted @ matrix[1:] @ inverted])


def solve(matrix: Array, right: Array) -> Array:
    """Return x such that `matrix` @ x = `right`."""
    inverted = np.linalg.inv(matrix[:1])
    solution = inverted @ right[:1]
    return np.concatenate([solution, inverted @ (right[1:] - matrix[1:] @ solution)])


def exponential(matrix: Array) -> Array:
    """Return the exponential of matrices whose eigenvalues lie in the left half-plane, within about 1000 of zero.

    It uses scaling and squaring. The mean decay and the identity are left out until the end, to keep the digits.
    """
    identity = np.eye(matrix.shape[-1])
    mean_eigenvalue = np.einsum("...ii->...", matrix[0]).real[..., None, None] / len(identity)
    scaled = (matrix - constant(mean_eigenvalue * identity, len(matrix))) / 2**SQUARINGS
    series = scaled  # the exponential minus the identity
    for power in range(TAYLOR_TERMS, 1, -1):
        series = scaled + product(scaled, series) / power
    for _ in range(SQUARINGS):
        series = 2 * series + product(series, series)
    series[0] += identity
    return series * np.exp(mean_eigenvalue)


def sign(matrix: Array) -> Array:
    """Return the matrix sign function, by Newton's iteration with determinantal scaling (Higham 2008, chapter 5).

    It has the same eigenvectors, and the signs of the eigenvalues' real parts. Equal eigenvalues do it no harm.
    """
    size = matrix.shape[-1]
    for _ in range(MOST_SIGN_ITERATIONS):
        _, log_determinant = np.linalg.slogdet(matrix[0])
        matrix = matrix / np.exp(log_determinant / size)[..., None, None]
        trace_of_square = np.einsum("...ij,...ji->...", matrix[0], matrix[0])  # the square tends to the identity
        matrix = (matrix + inverse(matrix)) / 2
        if np.abs(trace_of_square - size).max() < SIGN_TOLERANCE:
            break
    return (matrix + inverse(matrix)) / 2
