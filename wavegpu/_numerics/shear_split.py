"""The part of a stiffness that acts on each shear strain alone. A staggered grid applies it where that strain lies."""

from collections.abc import Mapping
from itertools import combinations

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.anisotropy import ANGLES
from wavegpu._numerics.laminates import normal_name


def separable_shear_moduli(
    c: Mapping[tuple[int, int], Array], normal_count: int, solid: Array, extras: Mapping[str, Array] | None
) -> dict[int, Array]:
    """Return as much of each shear modulus as can be taken out of a stiffness, and leave it no negative energy.

    `c` is the stiffness's upper triangle, with the `normal_count` normal stresses first. The moduli are 0 in a fluid.
    A medium's `extras`, if they are given, tell where it cannot be tilted. There all of each modulus is taken.
    """
    # Eliminating the normal strains leaves the Schur complement of the shears. A fluid is given the identity.
    schur = {(i, j): np.where(solid, entry, i == j) for (i, j), entry in c.items()}
    for k in range(normal_count):
        schur = {(i, j): entry - schur[k, i] * schur[k, j] / schur[k, k] for (i, j), entry in schur.items() if i > k}
    diagonal = {i: np.maximum(entry, 1e-30) for (i, j), entry in schur.items() if i == j}
    # A lower bound on its least eigenvalue, when the diagonal is scaled to 1. Unlike the eigenvalue, the bound is
    # smooth where two are equal. The 1e-4 keeps it smooth where the shears are not coupled.
    coupling = sum(schur[i, j] ** 2 / diagonal[i] / diagonal[j] for i, j in combinations(diagonal, 2))
    may_be_tilted = (
        1 if extras is None or {"c11", *ANGLES} & {*extras} else np.square(1 - extras.get(normal_name("zz"), 1))
    )
    least_eigenvalue = 1 - np.sqrt(2 * (1 - 1 / len(diagonal)) * (coupling + 1e-4 * may_be_tilted))
    return {i: modulus * np.maximum(least_eigenvalue, 1e-6) * solid for i, modulus in diagonal.items()}
