"""What a model says of anisotropy, and whether such a medium can exist."""

from collections.abc import Callable, Mapping
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array

STRENGTHS, ANGLES = ("epsilon", "delta", "gamma"), ("tilt", "azimuth")
THOMSEN = (*STRENGTHS, *ANGLES)
VOIGT = ("xx", "yy", "zz", "yz", "xz", "xy")
STIFFNESSES = tuple(f"c{i}{j}" for i, j in combinations_with_replacement("123456", 2))
IN_PLANE, OUT_OF_PLANE = ("c11", "c13", "c15", "c33", "c35", "c55"), ("c44", "c46", "c66")  # what a 2-D model feels
REQUIRED_STIFFNESSES = ("c11", "c13", "c33", "c55")
_MIXING = ("c14", "c16", "c34", "c36", "c45", "c56")  # which would turn motion in a 2-D model's plane out of it
ROUNDING = 1e-6  # of parameters that were float32


def thomsen_moduli(modulus: Any, mu: Any, epsilon: Any, delta: Any, gamma: Any) -> tuple[Any, Any, Any]:
    """c11, c13 and c66 in the frame of the axis, by Thomsen's (1986) exact definitions."""
    root = np.sqrt((modulus - mu) * np.maximum(modulus * (1 + 2 * delta) - mu, 0))
    return modulus * (1 + 2 * epsilon), root - mu, mu * (1 + 2 * gamma)


def entries_of(stiffness: Any) -> dict[str, Any]:
    """By name, from a mapping or from matrices."""
    if isinstance(stiffness, Mapping):
        entries = {checks.choice("A key of stiffness", name, STIFFNESSES): value for name, value in stiffness.items()}
        if missing := [name for name in REQUIRED_STIFFNESSES if name not in entries]:
            raise ValueError(
                f"stiffness lacks {' and '.join(missing)}. It needs at least {', '.join(REQUIRED_STIFFNESSES)}."
            )
        return entries
    matrices = np.asarray(stiffness)
    if matrices.shape[-2:] != (6, 6) or matrices.dtype.kind not in "iuf":
        raise ValueError("stiffness must be a mapping such as {'c11': ..., 'c13': ...}, or numbers shaped (..., 6, 6).")
    entries = {name: matrices[..., int(name[1]) - 1, int(name[2]) - 1] for name in STIFFNESSES}
    for name, values in entries.items():
        mirrored = matrices[..., int(name[2]) - 1, int(name[1]) - 1]
        if (bad := np.abs(values - mirrored) > ROUNDING * np.abs(entries["c33"])).any():
            raise ValueError(f"{checks.first_where(name, values, bad)}, unlike c{name[:0:-1]}. They must be equal.")
    return entries


def complete_stiffness(given: Mapping[str, Any], ndim: int) -> dict[str, Any]:
    """With those left out that symmetry about z gives. Any that are still missing are zero."""
    c = {"c22": given["c11"], "c23": given["c13"], "c44": given["c55"], **given}
    c.setdefault("c66", c["c44"])
    if ndim == 2:
        return {name: values for name, values in c.items() if name in (*IN_PLANE, *OUT_OF_PLANE)}
    return c if "c12" in c else c | {"c12": c["c11"] - 2 * c["c66"]}


def check(arrays: Mapping[str, Array], matter: Array | bool) -> None:
    """`arrays` are all of a model's. Fluids are isotropic, whatever Thomsen's parameters say there."""
    shape, flat = arrays["vp"].shape, arrays["vp"].ndim == 2
    if "gamma" in arrays and "vs" not in arrays:
        raise ValueError("gamma needs vs: it belongs to shear waves. For pseudo-acoustic waves, leave it out.")
    if flat and "azimuth" in arrays and (bad := np.abs(np.sin(np.radians(arrays["azimuth"]))) > ROUNDING).any():
        raise ValueError(
            f"{checks.first_where('azimuth', arrays['azimuth'], bad)}. In a 2-D model the axis must lie in the plane "
            "of x and z: use tilt alone, or a 3-D model."
        )
    for name in _MIXING if flat else ():
        if name in arrays and (bad := np.abs(arrays[name]) > ROUNDING * arrays["c33"]).any():
            raise ValueError(
                f"{checks.first_where(name, arrays[name], bad)}. A 2-D model must be symmetric about its own plane, so "
                f"{', '.join(_MIXING)} are zero. Use a 3-D model."
            )
    if arrays.keys().isdisjoint((*STRENGTHS, "c11")):
        return
    faults: Callable[..., Any] = _of_matrix if "c11" in arrays else _of_solid if "vs" in arrays else _of_fluid
    varying = any(any(values.strides) or np.ptp(values[0]) for values in arrays.values())
    for row in range(shape[0] if varying else 1):
        own = {name: values[row].astype(float) for name, values in arrays.items()}
        for bad, words in faults(own, flat):
            if (bad := bad & np.broadcast_to(matter, shape)[row]).any():
                cell = tuple(map(int, np.argwhere(bad)[0]))
                said = words.format(**dict.fromkeys(STRENGTHS, 0) | {name: v[cell] for name, v in own.items()})
                raise ValueError(f"At cell {(row, *cell)}, the stiffness is not positive definite: {said}.")


def _of_fluid(own: Mapping[str, Array], flat: bool) -> list[tuple[Array, str]]:
    epsilon, delta = (own.get(name, 0 * own["vp"]) for name in STRENGTHS[:2])
    above = (
        "delta={delta:g} exceeds epsilon={epsilon:g}, and without shear stiffness such a medium grows without bound. "
        "Pass delta=np.minimum(delta, epsilon), or give vs and rho for elastic waves"
    )
    return [(delta <= -0.5, "delta={delta:g} must be above -0.5"), (delta > epsilon + ROUNDING, above)]


def _of_solid(own: Mapping[str, Array], flat: bool) -> list[tuple[Array, str]]:
    solid, speeds = own["vs"] > 0, " for vp={vp:g} and vs={vs:g}"
    mu = np.square(own["vs"] / np.maximum(own["vp"], own["vs"] + ~solid))
    epsilon, delta, gamma = (own.get(name, 0 * mu) for name in STRENGTHS)
    c11, c13, c66 = thomsen_moduli(1.0, mu, epsilon, delta, gamma)
    across = c11 - c66 * (not flat)
    faults = [
        (epsilon <= -0.5, "epsilon={epsilon:g} must be above -0.5"),
        (gamma <= -0.5, "gamma={gamma:g} must be above -0.5"),
        (1 + 2 * delta < mu, "delta={delta:g} is too far below zero" + speeds + ", and gives no real c13"),
        (across <= 0, "gamma={gamma:g} is too large beside epsilon={epsilon:g}" + speeds + ", as c66 reaches c11"),
        (across <= c13**2, "delta={delta:g} makes c13 too large beside epsilon={epsilon:g}" + speeds),
    ]
    return [(bad & solid, words) for bad, words in faults]


def _of_matrix(own: Mapping[str, Array], flat: bool) -> list[tuple[Array, str]]:
    c, fluid = complete_stiffness(own, 3 - flat), own["vs"] == 0
    numbers = [n for n in "123456" if f"c{n}{n}" in c]
    matrix = np.stack([np.stack([c.get(f"c{min(i + j, j + i)}", 0 * fluid) for i in numbers], -1) for j in numbers], -1)
    normal = np.array([n < "4" for n in numbers])
    unlike = np.abs(matrix - own["c33"][..., None, None] * np.outer(normal, normal)).max(axis=(-1, -2))
    faults = [(fluid & (unlike > 100 * ROUNDING * own["c33"]), "c55 is 0, but the others are not those of a fluid")]
    faults += [(~fluid & (c[f"c{n}{n}"] <= 0), f"c{n}{n} is not positive") for n in numbers]
    for i, j in ((i, j) for i in numbers for j in numbers if i < j and f"c{i}{j}" in c):
        large = c[f"c{i}{j}"] ** 2 >= c[f"c{i}{i}"] * c[f"c{j}{j}"]
        faults.append((~fluid & large, f"c{i}{j} is too large beside c{i}{i} and c{j}{j}"))
    return [*faults, (~fluid & (np.linalg.eigvalsh(matrix)[..., 0] <= 0), "some strain would give energy back")]
