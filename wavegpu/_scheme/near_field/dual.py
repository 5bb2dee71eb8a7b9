"""Dual numbers, which carry derivatives through complex matrices, where a complex step cannot pass.

A dual array has a first axis of its own: its value, and then its derivative along each of some directions. Sums and
products with constants need nothing more.
"""

import numpy as np

from wavegpu._basics.types import Array

SQUARINGS, TAYLOR_TERMS = 9, 5  # of a matrix exponential, which is good to 1e-9 wherever it has not decayed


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
    """Return the matrix product."""
    result = left[:1] @ right
    result[1:] += left[1:] @ right[:1]
    return result


def inverse(matrix: Array) -> Array:
    value = np.linalg.inv(matrix[:1])
    return np.concatenate([value, -value @ matrix[1:] @ value])


def solve(matrix: Array, right: Array) -> Array:
    inverted = np.linalg.inv(matrix[:1])
    value = inverted @ right[:1]
    return np.concatenate([value, inverted @ (right[1:] - matrix[1:] @ value)])


def exponential(matrix: Array) -> Array:
    """Return the exponential of matrices whose eigenvalues lie in the left half-plane, within about 1000 of zero.

    It is found by scaling and squaring. The mean decay and the identity are left out until the end, to keep the digits.
    """
    identity = np.eye(matrix.shape[-1])
    mean = np.einsum("...ii->...", matrix[0]).real[..., None, None] / len(identity)
    result = scaled = (matrix - constant(mean * identity, len(matrix))) / 2**SQUARINGS
    for power in range(TAYLOR_TERMS, 1, -1):
        result = scaled + product(scaled, result) / power
    for _ in range(SQUARINGS):
        result = 2 * result + product(result, result)
    result[0] += identity
    return result * np.exp(mean)


def sign(matrix: Array) -> Array:
    """Return the matrix sign function, by Newton's iteration with determinantal scaling (Higham 2008, chapter 5).

    It has the same eigenvectors, and the signs of the eigenvalues' real parts. Equal eigenvalues do it no harm.
    """
    size = matrix.shape[-1]
    for _ in range(50):
        matrix = matrix / np.exp(np.linalg.slogdet(matrix[0])[1] / size)[..., None, None]
        unsettled = np.abs(np.einsum("...ij,...ji->...", matrix[0], matrix[0]) - size).max()
        matrix = (matrix + inverse(matrix)) / 2
        if unsettled < 1e-10:
            break
    return (matrix + inverse(matrix)) / 2
