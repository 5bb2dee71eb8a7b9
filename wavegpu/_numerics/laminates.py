"""The stiffness of a stack of thin isotropic layers (Backus 1962), as what it adds to that of an isotropic solid.

That solid has the harmonic means M and mu of the layers' P and shear moduli, which are the stack's moduli across its
layers. With n as their normal, N = n n^T and P = I - N, twice the energy of a strain e is a sum of squares:

    M (N:e + r P:e)^2 + k (P:e)^2 + mu (shear across the layers)^2 + m (shear along them)^2

Here r, k and m are the plain means of lambda / M, of mu (3 - 4 mu / M) and of mu. Where layers of several directions
share a cell, N is a mean of their n n^T.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wavegpu._basics.types import Array

# The names of a medium's extras. They hold by how much r, k / mu and m / mu exceed those of the isotropic solid.
COUPLING, PLATE, ALONG = "coupling of layers", "plate modulus of layers", "shear along layers"
EXCESSES = (COUPLING, PLATE, ALONG)


def normal_name(axes: str) -> str:
    """Return the name of the extra that holds a component of N, such as that for "zx"."""
    return f"normal of layers {''.join(sorted(axes))}"


def plate_modulus(modulus: Array, mu: Array) -> Array:
    """Return the modulus k with which an isotropic layer resists a change of area, while it is free to thicken."""
    return mu * (3 - 4 * mu / modulus)


def excesses_of(softness: Array, compliance: Array, rigidity: Array, plate: Array, mu: Array) -> dict[str, Array]:
    """Return the `EXCESSES` of a stack, from the means of 1 / M, of 1 / mu, of mu / M, of k and of mu."""
    isotropic_rigidity = softness / compliance
    return {
        COUPLING: 2 * (isotropic_rigidity - rigidity),
        PLATE: plate * compliance - (3 - 4 * isotropic_rigidity),
        ALONG: mu * compliance - 1,
    }


@dataclass(frozen=True, eq=False)
class Laminate:
    """What the layers add to the stiffness of some cells, whose moduli across the layers are `modulus` and `mu`."""

    modulus: Array
    mu: Array
    extras: Mapping[str, Array]

    @cached_property
    def _factors(self) -> tuple[Array, Array, Array]:
        """What is added to the energy's factors of 2 (N:e)(P:e), of (P:e)^2 and of the shear along the layers."""
        coupling = self.modulus * self.extras[COUPLING]
        isotropic_ratio = 1 - 2 * self.mu / self.modulus
        plate = np.maximum(self.mu * self.extras[PLATE], -1.0 * plate_modulus(self.modulus, self.mu))
        return coupling, plate + coupling * (2 * isotropic_ratio + self.extras[COUPLING]), self.mu * self.extras[ALONG]

    def _across(self, a: str, b: str) -> Any:
        return self.extras.get(normal_name(a + b), 0)

    def _along(self, a: str, b: str) -> Any:
        return int(a == b) - self._across(a, b)

    def __getitem__(self, axes: str) -> Any:
        """Return a component of the tensor, by four axes such as "xxzx"."""
        a, b, c, d = tuple(axes)
        coupling, plate, shear = self._factors
        n_ab, n_cd, p_ab, p_cd = self._across(a, b), self._across(c, d), self._along(a, b), self._along(c, d)
        sheared = 2 * n_ab * n_cd
        for p, q, r, s in ((a, c, b, d), (a, d, b, c), (b, c, a, d), (b, d, a, c)):
            if p == q:
                sheared = sheared + ((r == s) / 2 - self._across(r, s))
        return coupling * (n_ab * p_cd + p_ab * n_cd) + (plate - shear) * (p_ab * p_cd) + shear * sheared

    @property
    def most_added(self) -> Array:
        """An upper bound on what the layers add to rho v^2, for any wave in any direction."""
        coupling, plate, shear = self._factors
        return np.maximum(np.maximum(plate, 0) + shear, 0) + np.abs(coupling) / 2
