"""A model's anisotropic parameters, and the checks that such a medium can exist.

Stiffnesses are named "c11" to "c66", in Voigt's notation, with the smaller index first.
"""

from collections.abc import Mapping
from itertools import combinations, combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array

STRENGTHS = ("epsilon", "delta", "gamma")
ANGLES = ("tilt", "azimuth")
THOMSEN = (*STRENGTHS, *ANGLES)

VOIGT = ("xx", "yy", "zz", "yz", "xz", "xy")
_INDICES = "123456"
_NORMAL_INDICES = "123"  # the others are those of shear
STIFFNESSES = tuple(f"c{i}{j}" for i, j in combinations_with_replacement(_INDICES, 2))
REQUIRED_STIFFNESSES = ("c11", "c13", "c33", "c55")

# In a 2-D model: the stiffnesses of P and SV waves, those of SH waves, and those that would couple the two.
IN_PLANE = ("c11", "c13", "c15", "c33", "c35", "c55")
OUT_OF_PLANE = ("c44", "c46", "c66")
_COUPLING = ("c14", "c16", "c34", "c36", "c45", "c56")

ROUNDING = 1e-6  # the relative error of parameters that were float32


def thomsen_moduli(modulus: Any, mu: Any, epsilon: Any, delta: Any, gamma: Any) -> tuple[Any, Any, Any]:
    """Return c11, c13 and c66 in the frame of the axis of symmetry, by Thomsen's (1986) exact definitions.

    `modulus` is c33 and `mu` is c55, and the result has their unit.
    """
    c13_plus_mu = np.sqrt((modulus - mu) * np.maximum(modulus * (1 + 2 * delta) - mu, 0))
    return modulus * (1 + 2 * epsilon), c13_plus_mu - mu, mu * (1 + 2 * gamma)


def stiffness_entries(stiffness: Any) -> dict[str, Any]:
    """Return the user's stiffnesses by name, from a mapping or from symmetric matrices shaped (..., 6, 6)."""
    if isinstance(stiffness, Mapping):
        entries = {checks.choice("A key of stiffness", name, STIFFNESSES): value for name, value in stiffness.items()}
        missing = [name for name in REQUIRED_STIFFNESSES if name not in entries]
        if missing:
            raise ValueError(
                f"stiffness lacks {' and '.join(missing)}. It needs at least {', '.join(REQUIRED_STIFFNESSES)}."
            )
        return entries

    matrices = np.asarray(stiffness)
    if matrices.shape[-2:] != (6, 6) or matrices.dtype.kind not in "iuf":
        raise ValueError("stiffness must be a mapping such as {'c11': ..., 'c13': ...}, or numbers shaped (..., 6, 6).")
    entries = {}
    for i, j in combinations_with_replacement(range(6), 2):
        name = f"c{i + 1}{j + 1}"
        entries[name] = matrices[..., i, j]
        asymmetric = np.abs(matrices[..., i, j] - matrices[..., j, i]) > ROUNDING * np.abs(matrices[..., 2, 2])
        if asymmetric.any():
            first_cell = checks.first_where(name, entries[name], asymmetric)
            raise ValueError(f"{first_cell}, unlike c{j + 1}{i + 1}. They must be equal.")
    return entries


def complete_stiffness(entries: Mapping[str, Any], ndim: int) -> dict[str, Any]:
    """Return the stiffnesses that act in `ndim` dimensions, with those filled in that symmetry about z gives.

    Any that are still missing are zero.
    """
    c = {"c22": entries["c11"], "c23": entries["c13"], "c44": entries["c55"], **entries}
    c.setdefault("c66", c["c44"])
    if ndim == 2:
        return {name: values for name, values in c.items() if name in (*IN_PLANE, *OUT_OF_PLANE)}
    if "c12" not in c:
        c["c12"] = c["c11"] - 2 * c["c66"]
    return c


def is_isotropic(entries: Mapping[str, Array], ndim: int) -> bool:
    """Return whether the stiffnesses are, in every cell and to within rounding, those of an isotropic medium."""
    c = complete_stiffness(entries, ndim)
    for name, stiffness in c.items():
        of_c33, of_c55 = _isotropic_weights(name)
        for row, c33, c55 in zip(stiffness, c["c33"], c["c55"], strict=True):
            if (abs(row - of_c33 * c33 - of_c55 * c55) > ROUNDING * c33).any():
                return False
    return True


def _isotropic_weights(name: str) -> tuple[int, int]:
    """Return the multiples of c33 and c55 whose sum a stiffness is in an isotropic medium."""
    _, i, j = tuple(name)
    if j in _NORMAL_INDICES:
        return (1, 0) if i == j else (1, -2)  # the P modulus, or Lamé's lambda
    return (0, 1) if i == j else (0, 0)


def check(arrays: Mapping[str, Array], is_matter: Array | bool) -> None:
    """Refuse anisotropy that no medium can have, or that a 2-D model cannot hold.

    `arrays` are all of a model's, and `is_matter` is False in its vacuum. Beside a solid, fluids are isotropic whatever
    Thomsen's parameters say there.
    """
    if "gamma" in arrays and "vs" not in arrays:
        raise ValueError("gamma needs vs: it belongs to shear waves. For pseudo-acoustic waves, leave it out.")
    if arrays["vp"].ndim == 2:
        _require_symmetry_about_the_plane(arrays)
    if not arrays.keys().isdisjoint((*STRENGTHS, "c11")):
        _require_positive_definite(arrays, is_matter)


def _require_symmetry_about_the_plane(arrays: Mapping[str, Array]) -> None:
    """Refuse a 2-D model that would turn motion in its plane out of it."""
    if "azimuth" in arrays:
        bad = np.abs(np.sin(np.radians(arrays["azimuth"]))) > ROUNDING
        if bad.any():
            raise ValueError(
                f"{checks.first_where('azimuth', arrays['azimuth'], bad)}. In a 2-D model the axis must lie in the "
                "plane of x and z: use tilt alone, or a 3-D model."
            )
    for name in _COUPLING:
        if name not in arrays:
            continue
        bad = np.abs(arrays[name]) > ROUNDING * arrays["c33"]
        if bad.any():
            raise ValueError(
                f"{checks.first_where(name, arrays[name], bad)}. A 2-D model must be symmetric about its own plane, so "
                f"{', '.join(_COUPLING)} are zero. Use a 3-D model."
            )


class _Violation(NamedTuple):
    """One way in which the stiffness of a row of cells may fail to be positive definite."""

    cells: Array  # True where it does
    reason: str  # a template for `str.format`, which is given the first such cell's properties


def _require_positive_definite(arrays: Mapping[str, Array], is_matter: Array | bool) -> None:
    """Refuse the first cell in which some strain would release energy. The model is taken a row at a time."""
    shape = arrays["vp"].shape
    is_uniform = not any(any(values.strides) or np.ptp(values[0]) for values in arrays.values())
    for row_number in range(1 if is_uniform else shape[0]):
        row = {name: values[row_number].astype(float) for name, values in arrays.items()}
        for violation in _violations(row, len(shape)):
            bad = violation.cells & np.broadcast_to(is_matter, shape)[row_number]
            if bad.any():
                cell = tuple(map(int, np.argwhere(bad)[0]))
                properties = dict.fromkeys(STRENGTHS, 0) | {name: values[cell] for name, values in row.items()}
                reason = violation.reason.format(**properties)
                raise ValueError(f"At cell {(row_number, *cell)}, the stiffness is not positive definite: {reason}.")


def _violations(row: Mapping[str, Array], ndim: int) -> list[_Violation]:
    """Return the conditions that a row of the model may violate, with the easiest to understand first."""
    if "c11" in row:
        return _matrix_violations(row, ndim)
    if "vs" in row:
        return _thomsen_violations(row, ndim)
    return _pseudo_acoustic_violations(row)


def _pseudo_acoustic_violations(row: Mapping[str, Array]) -> list[_Violation]:
    zeros = 0 * row["vp"]
    epsilon = row.get("epsilon", zeros)
    delta = row.get("delta", zeros)
    return [
        _Violation(delta <= -0.5, "delta={delta:g} must be above -0.5"),
        _Violation(
            delta > epsilon + ROUNDING,
            "delta={delta:g} exceeds epsilon={epsilon:g}, and without shear stiffness such a medium grows without "
            "bound. Pass delta=np.minimum(delta, epsilon), or give vs and rho for elastic waves",
        ),
    ]


def _thomsen_violations(row: Mapping[str, Array], ndim: int) -> list[_Violation]:
    is_solid = row["vs"] > 0
    # Moduli are in units of c33. Adding 1 to the vs of the other cells keeps a vacuum from dividing by zero.
    mu = np.square(row["vs"] / np.maximum(row["vp"], row["vs"] + ~is_solid))
    epsilon, delta, gamma = (row.get(name, 0 * mu) for name in STRENGTHS)
    c11, c13, c66 = thomsen_moduli(1.0, mu, epsilon, delta, gamma)
    lateral = c11 if ndim == 2 else c11 - c66  # the modulus of an even expansion across the axis
    speeds = " for vp={vp:g} and vs={vs:g}"
    conditions = [
        (epsilon <= -0.5, "epsilon={epsilon:g} must be above -0.5"),
        (gamma <= -0.5, "gamma={gamma:g} must be above -0.5"),
        (1 + 2 * delta < mu, "delta={delta:g} is too far below zero" + speeds + ", and gives no real c13"),
        (lateral <= 0, "gamma={gamma:g} is too large beside epsilon={epsilon:g}" + speeds + ", as c66 reaches c11"),
        (lateral <= c13**2, "delta={delta:g} makes c13 too large beside epsilon={epsilon:g}" + speeds),
    ]
    return [_Violation(cells & is_solid, reason) for cells, reason in conditions]


def _matrix_violations(row: Mapping[str, Array], ndim: int) -> list[_Violation]:
    c = complete_stiffness(row, ndim)
    is_fluid = row["vs"] == 0
    is_solid = ~is_fluid
    indices = [i for i in _INDICES if f"c{i}{i}" in c]
    zeros = 0 * is_fluid
    columns = [np.stack([c.get(f"c{min(i, j)}{max(i, j)}", zeros) for i in indices], -1) for j in indices]
    matrix = np.stack(columns, -1)

    # A fluid has c33 between every two normal components, and nothing else.
    is_normal = np.array([i in _NORMAL_INDICES for i in indices])
    fluid_matrix = row["c33"][..., None, None] * np.outer(is_normal, is_normal)
    is_unlike_fluid = np.abs(matrix - fluid_matrix).max(axis=(-1, -2)) > 100 * ROUNDING * row["c33"]

    violations = [_Violation(is_fluid & is_unlike_fluid, "c55 is 0, but the others are not those of a fluid")]
    for i in indices:
        violations.append(_Violation(is_solid & (c[f"c{i}{i}"] <= 0), f"c{i}{i} is not positive"))
    for i, j in combinations(indices, 2):
        if f"c{i}{j}" in c:
            too_large = c[f"c{i}{j}"] ** 2 >= c[f"c{i}{i}"] * c[f"c{j}{j}"]
            violations.append(_Violation(is_solid & too_large, f"c{i}{j} is too large beside c{i}{i} and c{j}{j}"))
    least_eigenvalue = np.linalg.eigvalsh(matrix)[..., 0]
    violations.append(_Violation(is_solid & (least_eigenvalue <= 0), "some strain would give energy back"))
    return violations
