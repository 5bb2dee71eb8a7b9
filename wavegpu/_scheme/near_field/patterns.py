"""Sources and receivers as sums of the layers' quantities, each with its pattern by the wavenumber's azimuth.

Vectors and tensors are in the order x, y, z. The azimuth counts from x towards y.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._scheme.near_field.layers import Quantity
from wavegpu._scheme.near_field.wavenumbers import Pattern

AXES = "xyz"


@dataclass(frozen=True, eq=False)
class Term:
    field: str  # of the solver, whose stencils spread it over the grid
    quantity: Quantity
    pattern: Pattern


def _uniform(size: complex, cos: Array, sin: Array) -> Array:
    return np.full(cos.shape, size)


def _along(axis: int, transverse: bool, size: complex, cos: Array, sin: Array) -> Array:
    """Return `size` times a component of the unit vector along the wavenumber, or across it."""
    return size * ((-sin, cos) if transverse else (cos, sin))[axis]


def _stretching(a: int, b: int, transverse: bool, size: float, cos: Array, sin: Array) -> Array:
    """Return the pattern of `size` times the horizontal strain ab."""
    pairs = ((a, b), (b, a))
    return -size / 2 * np.sum([_along(i, transverse, 1, cos, sin) * (cos, sin)[j] for i, j in pairs], axis=0)


def of_pressure(field: str, size: float) -> list[Term]:
    return [Term(field, Quantity.PRESSURE, partial(_uniform, size))]


def of_vector(vector: Array) -> Iterator[Term]:
    """Yield the terms of a force, or of the motion along a direction."""
    for axis in np.flatnonzero(vector[:2]).tolist():
        for quantity in (Quantity.RADIAL, Quantity.TRANSVERSE):
            yield Term(f"v{AXES[axis]}", quantity, partial(_along, axis, quantity.is_sh, 1j * vector[axis]))
    if vector[2]:
        yield Term("vz", Quantity.VERTICAL, partial(_uniform, vector[2]))


def of_moment(tensor: Array, normal_stress: str, ndim: int) -> Iterator[Term]:
    """Yield the terms of a moment tensor: an explosion as strong as its zz, and the rest."""
    if tensor[2, 2]:
        yield Term(normal_stress, Quantity.DILATATION, partial(_uniform, tensor[2, 2]))
    rest = tensor - tensor[2, 2] * np.eye(3)
    if trace := rest[0, 0] + rest[1, 1] * (ndim == 3):
        yield Term(normal_stress, Quantity.GLUT, partial(_uniform, trace / ndim))
    for a, b in combinations_with_replacement(range(3), 2):
        field, size = f"s{AXES[a]}{AXES[b]}", rest[a, b]
        if size and b == 2:
            for quantity in (Quantity.RADIAL_SHEAR, Quantity.TRANSVERSE_SHEAR):
                yield Term(field, quantity, partial(_along, a, quantity.is_sh, 1j * size))
        elif size:
            for quantity in (Quantity.RADIAL_STRETCH, Quantity.TRANSVERSE_STRETCH):
                yield Term(field, quantity, partial(_stretching, a, b, quantity.is_sh, size * (1 + (a != b))))


def exists(term: Term, ndim: int) -> bool:
    """Return whether a term's pattern is anywhere not zero. In 2-D all wavenumbers lie along x."""
    return ndim == 3 or bool(term.pattern(np.ones(1), np.zeros(1)).any())
