"""Checks that a model's speeds, density and Q describe a material. Those of anisotropy are in anisotropy.py.

`is_matter` is a mask that is False in any vacuum, or just True for a model without any.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.ndimage

from wavegpu._basics import checks
from wavegpu._basics.types import Array

MAX_VS_OVER_VP = np.sqrt(3) / 2  # where the bulk modulus reaches zero


def require_positive(name: str, array: Array, unit: str, is_matter: Array | bool) -> None:
    """Refuse a negative value anywhere, and a zero outside the vacuum."""
    if array.min() > 0:
        return
    bad = (array < 0) | ((array == 0) & is_matter)
    if bad.any():
        advice = " Under the ground, vacuum has vp = 0 as well." if array[bad][0] == 0 else ""
        raise ValueError(f"{checks.first_where(name, array, bad)}. It must be positive, in {unit}.{advice}")


def refuse_dead_samples(vp: Array, under_the_ground: Array | bool) -> None:
    """Refuse zeros that are missing data rather than a void: lone samples and nothing else, or one dead column."""
    is_zero = vp == 0
    is_buried_zero, is_empty_column = is_zero & under_the_ground, is_zero.all(axis=0)
    has_voids = is_empty_column | is_buried_zero.any(axis=0)
    is_dead_column = is_empty_column & ~_is_beside(has_voids, or_at_an_edge=True)
    if is_dead_column.any():
        index = ", ".join(map(str, np.argwhere(is_dead_column)[0]))
        raise ValueError(f"A column of the model is vacuum between two of matter: vp[:, {index}] is 0. Fill it in.")

    if is_buried_zero.any() and not _is_beside(is_zero, or_at_an_edge=False)[is_buried_zero].any():
        fault = checks.first_where("vp", vp, is_buried_zero)
        raise ValueError(f"{fault}, and its neighbours are not. Fill it in, or give a cavity more than one sample.")


def _is_beside(mask: Array, or_at_an_edge: bool) -> Array:
    """Return whether each entry has a neighbour in a mask, along any axis."""
    cross = scipy.ndimage.generate_binary_structure(mask.ndim, 1)
    cross[(1,) * mask.ndim] = False
    return np.asarray(scipy.ndimage.binary_dilation(mask, cross, border_value=or_at_an_edge))


def check_quality(name: str, quality: Array, is_matter: Array | bool, vs: Array | None) -> None:
    """Refuse a "qp" or a "qs" that is not positive.

    Tables of Q often hold 0 where it means nothing: in a vacuum, and for shear in a fluid. Those zeros are allowed.
    """
    if quality.min() > 0:
        return
    has_modulus = True if name == "qp" else vs != 0
    bad = (quality < 0) | ((quality == 0) & is_matter & has_modulus)
    if bad.any():
        raise ValueError(f"{checks.first_where(name, quality, bad)}. Q must be positive. For no attenuation, use inf.")


def check_shear_speed(vs: Array, vp: Array) -> None:
    """Refuse a vs that is negative, or so large that the bulk modulus is not positive."""
    if vs.min() < 0:
        raise ValueError(f"{checks.first_where('vs', vs, vs < 0)}. It must not be negative; use 0 in fluids.")
    rows = zip(vs, vp, strict=True)  # one at a time, so that a large model needs no second copy
    if any((vs_row >= MAX_VS_OVER_VP * vp_row).any() for vs_row, vp_row in rows):
        bad = vs >= MAX_VS_OVER_VP * vp
        raise ValueError(
            f"{checks.first_where('vs', vs, bad)}, too large for vp={vp[bad][0]:g} there. vs must stay below "
            f"{MAX_VS_OVER_VP:.3f} vp, or the bulk modulus is not positive. Are vp and vs swapped?"
        )


def vertical_speeds(stiffness: Mapping[str, Any], rho: Any, *, has_topography: bool) -> tuple[Array, Array]:
    """Return vp and vs along z in m/s, from the user's c33, c55 and density. vp has the model's shape.

    With topography, the samples above the ground may hold anything. NaN and negative moduli then give a speed of 0,
    and are refused later if they lie in the ground.
    """
    if rho is None:
        raise ValueError("stiffness needs rho: elastic waves depend on density. Pass rho= in kg/m^3 as well.")
    mend = _make_finite if has_topography else None
    density = checks.real_array("rho", rho, mend=mend)
    moduli = {name: checks.real_array(name, stiffness[name], mend=mend) for name in ("c33", "c55")}

    shapes = {name: np.shape(values) for name, values in {"rho": rho, **stiffness}.items() if np.ndim(values)}
    if len(set(shapes.values())) != 1:
        listing = ", ".join(f"{name} {shape}" for name, shape in shapes.items()) or "only single numbers"
        raise ValueError(f"rho and the stiffnesses must give the model one shape, and they have {listing}.")
    for name, modulus in moduli.items():
        if modulus.min() < 0 and not has_topography:
            raise ValueError(f"{checks.first_where(name, modulus, modulus < 0)}. It must not be negative, in Pa.")

    vp, vs = (np.sqrt(np.maximum(modulus, 0) / np.where(density > 0, density, 1)) for modulus in moduli.values())
    model_shape = next(iter(shapes.values()))
    return np.broadcast_to(vp, model_shape), vs


def _make_finite(array: Array) -> None:
    np.copyto(array, np.nan_to_num(array))
