"""From a file's units to SI: what the file says, what the user says, and what the values allow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._io import units
from wavegpu._io.formats import note
from wavegpu._io.models.field import KINDS, Axis, Field
from wavegpu._io.units import FOOT, Unit

# If the largest value lies outside this range, and nothing gives the unit, it is asked for.
PLAINLY_SI = (30, 10_000)
# A unit that is not the property's own keyword must bring the largest value into this range.
POSSIBLE = {"vp": (20, 30_000), "vs": (5, 20_000), "rho": (0.05, 30_000)}
KEYWORDS = {"vp": "units", "vs": "vs_units", "rho": "density_units"}
WATER_IN_FEET = 4500  # ft/s, nearly


def without_fill(field: Field) -> Field:
    """For a model with topography: NaN in the place of a large value that fills the sky, such as 1e30 or 9999.

    It would otherwise be taken for the largest speed, and so decide the unit.
    """
    values = field.values
    if values.ndim < 2 or field.depths is not None or values.dtype.kind not in "fiu":
        return field
    fill = values[0].max()
    if not fill > 0 or fill in values[-1] or fill < values.max():
        return field
    is_fill = values == fill
    largest = float(np.max(values, where=~is_fill, initial=0))
    if fill < 3 * largest or (fill <= PLAINLY_SI[1] and largest >= PLAINLY_SI[0]):
        return field
    return replace(field, values=np.where(is_fill, np.float32(np.nan), values))


def unit_of(name: str, field: Field, given: Unit | None, of_vp: Unit | None = None, told: bool = False) -> Unit:
    """`of_vp` is what vs has unless something says otherwise, and `told` whether that came from `units`."""
    values, kind, keyword = field.values, KINDS[name][0], KEYWORDS[name]
    if values.dtype.kind not in "fiu" or not values.size or not np.isfinite(largest := float(values.max())):
        finite = checks.real_array(name, values, mend=lambda array: np.copyto(array, 0, where=~np.isfinite(array)))
        largest = float(finite.max(initial=0))  # the model refuses what is missing, unless that is above the ground
    si, own, ask = Unit(kind, 1.0, units.USUAL[kind][0]), field.unit, f"Pass {keyword}=, one of {units.options(kind)}."

    def possible(unit: Unit) -> bool:
        return (
            unit.kind in units.SLOWNESSES
            or largest == 0
            or POSSIBLE[name][0] <= largest * unit.scale <= POSSIBLE[name][1]
        )

    as_slowness = f"pass {keyword}=, one of {units.options('slowness')}"
    if slowness := next((unit for unit in (given, own) if unit and unit.kind in units.SLOWNESSES), None):
        return slowness
    if field.quantity == "slowness" and not own:
        raise ValueError(
            f"It holds a slowness or its square, and does not say in what unit. For {name}, {as_slowness}."
        )
    if field.quantity not in ("", "slowness") and not given:
        raise ValueError(f"It says that it holds {field.quantity}, and not {name}. If it is {name} after all: {ask}")
    if name != "rho" and 0 < largest < 1:
        ask += f" If it is a slowness or its square, {as_slowness}."
    if chosen := given or (of_vp if told and not (own and possible(own)) else None):
        if name == "vp" and chosen.scale > 1 and 0 < largest * chosen.scale < POSSIBLE[name][0]:
            raise ValueError(f"{name} reaches only {largest:g}, which is too little for {chosen.name}. {ask}")
        if chosen.scale > 1 and largest * chosen.scale > POSSIBLE[name][1]:
            alone = " For vs alone, use vs_units=." if name == "vp" else ""
            raise ValueError(f"{name} reaches {largest:g}, which is too much for {chosen.name}. {ask}{alone}")
        if own and own != chosen and possible(own):
            note(f"It says that {name} is in {own.name}, and {keyword}={chosen.name!r} is followed instead.")
        if not given and not possible(chosen):
            note(f"{name} reaches only {largest:g}, and is read in vp's {chosen.name}. If it has another unit: {ask}")
        return chosen
    if own and not possible(own):
        raise ValueError(f"It says that {name} is in {own.name}, which does not suit values up to {largest:g}. {ask}")
    if own or (of_vp and of_vp.kind == kind and of_vp.scale != 1 and possible(of_vp)):
        return own or of_vp or si
    if field.feet and name == "vp" and largest >= PLAINLY_SI[0]:
        chosen = Unit(kind, FOOT, "ft/s") if largest >= WATER_IN_FEET else si
        note(
            f"Its lengths are in feet, and it gives no unit for speeds. They are read as {chosen.name}. To settle it: "
            f"{ask}"
        )
        return chosen
    if 0 < largest < PLAINLY_SI[0] or largest > PLAINLY_SI[1]:
        raise ValueError(f"{name} reaches {largest:g}, and the file does not say in what unit. {ask}")
    return si


def in_si(values: Array, unit: Unit) -> Array:
    if unit.kind in units.SLOWNESSES:
        inverse = np.divide(1 / unit.scale, values, out=np.zeros(values.shape), where=values != 0)
        return inverse if unit.kind == "slowness" else np.copysign(np.sqrt(np.abs(inverse)), inverse)
    if unit.scale == 1:
        return values
    with np.errstate(over="ignore"):
        return values * unit.scale


def single(name: str, value: float, given: Unit | None, of_vp: Unit | None, fastest: float) -> float:
    """One number for the whole model is in SI, unless a keyword says otherwise and the number agrees."""
    value, unit = checks.finite(name, value), given or of_vp
    if given and given.kind in units.SLOWNESSES:
        return float(in_si(np.array(value), given))
    if unit and (unit.scale * value <= POSSIBLE[name][1] if unit.scale > 1 else unit is given):
        return value * unit.scale
    if name == "vs" and unit and unit.scale < 1 and value:
        note(f"vp is in {unit.name}, and vs={value:g} is taken in m/s. To settle it, pass vs_units=.")
    elif not given and 0 < value < (25 if name == "rho" and fastest >= 600 else 8 if name == "vs" else 0):
        likely = units.USUAL[KINDS[name][0]][:2]
        note(
            f"{name}={value:g} is taken in {likely[0]}, and looks like {likely[1]}. If it is, pass "
            f"{KEYWORDS[name]}={likely[1]!r}."
        )
    return value


@dataclass(frozen=True)
class Place:
    """In metres, by axis; None where that is not known."""

    spacing: tuple[float | None, ...]
    origin: tuple[float | None, ...]

    @classmethod
    def of(cls, axes: Sequence[Axis], speeds: Unit, spacing: Sequence[float] | None) -> "Place":
        """Steps without a unit are known by the `spacing` that the user gives, or else by being plainly metres."""
        plain = speeds.scale == 1 and all(
            a.scale == 1 or (a.scale is None and a.may_be_metres and 1 <= a.step < 1e5) for a in axes
        )
        scales = []
        for a, axis in enumerate(axes):
            fitting = (s for s in (1.0, 1e3, FOOT) if spacing and math.isclose(s * axis.step, spacing[a], rel_tol=2e-3))
            scales.append(axis.scale or next(fitting, 1.0 if plain else None))
        return cls(
            tuple(
                scale * axis.step if scale and axis.step > 0 else None for axis, scale in zip(axes, scales, strict=True)
            ),
            tuple(axis.start and scale and scale * axis.start for axis, scale in zip(axes, scales, strict=True)),
        )


def grid_of(field: Field, speeds: Unit, spacing: Any, origin: Any, ndim: int) -> tuple[tuple[float, ...], Any]:
    """The model's spacing and origin: as given, or else as the file has them."""
    axes = field.axes if field.axes and field.depths is None else (Axis(0.0),) * ndim
    given = (
        None if spacing is None else [checks.positive("spacing", h) for h in checks.per_axis("spacing", spacing, ndim)]
    )
    place = Place.of(axes, speeds, given)
    steps = tuple(h for h in given or place.spacing if h)
    if len(steps) < ndim:
        listed = " x ".join(f"{axis.step:g}" for axis in axes)
        has = f": its steps are {listed}, with no unit of length" * all(axis.step for axis in axes)
        raise ValueError(f"The file does not say how far apart its nodes are in metres{has}. Pass spacing=.")
    if speeds.scale == 1e3 and min(steps) < 0.2 and (given or all(axis.scale == 1 for axis in axes)):
        note(f"Its speeds are in km/s, and the spacing of {min(steps):g} looks like km. spacing= is in metres.")
    if origin is None and None in place.origin:
        listed = ", ".join(f"{axis.start:g}" for axis in axes)
        note(f"Its origin is ({listed}), with no unit of length, and 0 is used instead. Pass origin= in metres.")
    return steps, [start or 0.0 for start in place.origin] if origin is None else origin


def require_z_down(field: Field, vp: Array) -> None:
    """Refuse a model whose z is never positive and whose speeds fall along it, as they do along an elevation."""
    if field.axes and field.axes[0].may_point_up:
        first, last = (np.mean(np.maximum(np.nan_to_num(row), 0)) for row in (vp[0], vp[-1]))
        if first > last:
            raise ValueError(
                "Its z is never positive and its speeds fall as z rises, so z may point up, and wavegpu's points down. "
                "Call that coordinate 'elevation' if it points up, and 'depth' if it points down."
            )


def compare(name: str, ours: Field, of_vp: Field, spacing: Any, origin: Any) -> None:
    """Refuse a property on another grid than vp's, unless the user's keywords put both on one."""
    if not (ours.axes and of_vp.axes) or len(ours.axes) != len(of_vp.axes):
        return
    for keyword, part, given in (("spacing", "step", spacing), ("origin", "start", origin)):
        for axis, other in zip(ours.axes, of_vp.axes, strict=True):
            if not (axis.step and other.step):
                continue
            scales = [axis.scale, other.scale] if axis.scale and other.scale else [axis.step**-1, other.step**-1]
            if part == "step" and not (axis.scale and other.scale):  # either may be in km or feet
                same = any(
                    math.isclose(axis.step, other.step * s**p, rel_tol=1e-3) for s in (1, 1e3, FOOT) for p in (1, -1)
                )
            else:
                found, expected = (s * getattr(a, part) for s, a in zip(scales, (axis, other), strict=True))
                same = abs(found - expected) <= (1e-4 if part == "step" else 0.02) * scales[1] * other.step
            if not same:
                both = [" x ".join(f"{getattr(a, part):g}" for a in f.axes or ()) for f in (ours, of_vp)]
                words = f"{name} is on another grid than vp: its {keyword} is {both[0]}, and vp's is {both[1]}."
                if given is None:
                    raise ValueError(f"{words} Resample one; or if a header is wrong, pass {keyword}=.")
                note(f"{words} Both are put on the one that {keyword}= gives.")
                break
