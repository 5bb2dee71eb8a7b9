"""Sources and receivers as sums of the layers' quantities, each with its pattern by the wavenumber's azimuth.

Vectors and tensors are in the order x, y, z. The azimuth counts from x towards y.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._scheme.near_field.layers import LayerQuantity
from wavegpu._scheme.near_field.wavenumbers import Pattern

AXES = "xyz"
X, Y, Z = range(3)


@dataclass(frozen=True, eq=False)
class PatternTerm:
    """One term of a source or a receiver: a quantity of the layers, times a factor that depends on the azimuth."""

    field: str  # of the solver, whose stencils spread the term over the grid
    quantity: LayerQuantity
    pattern: Pattern

    def exists_in(self, ndim: int) -> bool:
        """Return whether the pattern is anywhere not zero. In 2-D all wavenumbers lie along x."""
        return ndim == 3 or bool(self.pattern(np.ones(1), np.zeros(1)).any())


def pressure_terms(field: str, size: float) -> Iterator[PatternTerm]:
    """Yield the one term of a receiver that reads `size` times the pressure."""
    yield PatternTerm(field, LayerQuantity.PRESSURE, partial(_uniform_pattern, size))


def vector_terms(vector: Array) -> Iterator[PatternTerm]:
    """Yield the terms of a force, or of a receiver of the motion along a direction."""
    for axis in (X, Y):
        if vector[axis]:
            for quantity in (LayerQuantity.RADIAL, LayerQuantity.TRANSVERSE):
                pattern = partial(_vector_pattern, axis, quantity.is_sh, 1j * vector[axis])
                yield PatternTerm(f"v{AXES[axis]}", quantity, pattern)
    if vector[Z]:
        yield PatternTerm("vz", LayerQuantity.VERTICAL, partial(_uniform_pattern, vector[Z]))


def moment_terms(tensor: Array, normal_stress: str, ndim: int) -> Iterator[PatternTerm]:
    """Yield the terms of a moment tensor: an explosion as strong as its zz component, and the remainder.

    `normal_stress` is the field of the solver that an explosion acts on.
    """
    if tensor[Z, Z]:
        yield PatternTerm(normal_stress, LayerQuantity.DILATATION, partial(_uniform_pattern, tensor[Z, Z]))
    remainder = tensor - tensor[Z, Z] * np.eye(3)
    trace = remainder[X, X] + remainder[Y, Y] if ndim == 3 else remainder[X, X]
    if trace:
        yield PatternTerm(normal_stress, LayerQuantity.GLUT, partial(_uniform_pattern, trace / ndim))
    for a, b in combinations_with_replacement((X, Y, Z), 2):
        size = remainder[a, b]
        if not size:
            continue
        field = f"s{AXES[a]}{AXES[b]}"
        if b == Z:
            for quantity in (LayerQuantity.RADIAL_SHEAR, LayerQuantity.TRANSVERSE_SHEAR):
                yield PatternTerm(field, quantity, partial(_vector_pattern, a, quantity.is_sh, 1j * size))
        else:
            total = size if a == b else 2 * size  # xy stands for yx too
            for quantity in (LayerQuantity.RADIAL_STRETCH, LayerQuantity.TRANSVERSE_STRETCH):
                yield PatternTerm(field, quantity, partial(_strain_pattern, a, b, quantity.is_sh, total))


def _uniform_pattern(size: complex, cos: Array, sin: Array) -> Array:
    return np.full(cos.shape, size)


def _vector_pattern(axis: int, transverse: bool, size: complex, cos: Array, sin: Array) -> Array:
    """Return `size` times a component of the unit vector along the wavenumber, or across it if `transverse`."""
    unit_vector = (-sin, cos) if transverse else (cos, sin)
    return size * unit_vector[axis]


def _strain_pattern(a: int, b: int, transverse: bool, size: float, cos: Array, sin: Array) -> Array:
    """Return the pattern of `size` times the horizontal strain along the axes a and b."""
    direction = (cos, sin)
    gradients = [_vector_pattern(i, transverse, 1, cos, sin) * direction[j] for i, j in ((a, b), (b, a))]
    return -size / 2 * np.sum(gradients, axis=0)
