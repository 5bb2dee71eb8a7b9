"""Settling the unit of vp, vs and rho, from what the file says, what the user says and what the values allow."""

from dataclasses import dataclass, replace

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._io import units
from wavegpu._io.formats import note
from wavegpu._io.models.contents import FileProperty
from wavegpu._io.models.names import UNIT_KINDS
from wavegpu._io.units import FOOT, SLOWNESSES, Unit

# Without a unit, values are SI if the largest lies in this range. Otherwise the unit is asked for.
_LEAST_PLAINLY_SI = 30
_MOST_PLAINLY_SI = 10_000
# The range of a property's largest value in SI, by which a unit is checked.
_LEAST_POSSIBLE = {"vp": 20, "vs": 5, "rho": 0.05}
_MOST_POSSIBLE = {"vp": 30_000, "vs": 20_000, "rho": 30_000}
_UNIT_KEYWORDS = {"vp": "units", "vs": "vs_units", "rho": "density_units"}
_WATER_IN_FEET = 4500  # ft/s, a little below the speed of sound in water


def without_fill(stored: FileProperty) -> FileProperty:
    """Return a property with NaN in the place of a large value, such as 1e30 or 9999, that fills the air.

    That value would otherwise be taken for the largest speed, and so decide the unit.
    """
    values = stored.values
    if values.ndim < 2 or stored.depths is not None or values.dtype.kind not in "fiu":
        return stored
    fill = values[0].max()
    if not fill > 0 or fill in values[-1] or fill < values.max():
        return stored
    is_fill = values == fill
    largest_other = float(np.max(values, where=~is_fill, initial=0))
    are_all_plainly_si = fill <= _MOST_PLAINLY_SI and largest_other >= _LEAST_PLAINLY_SI
    if fill < 3 * largest_other or are_all_plainly_si:
        return stored
    return replace(stored, values=np.where(is_fill, np.float32(np.nan), values))


@dataclass(frozen=True)
class _Magnitude:
    """The largest value of vp, vs or rho in a file, by which its possible units are judged."""

    name: str
    largest: float

    @classmethod
    def of(cls, name: str, values: Array) -> "_Magnitude":
        if values.dtype.kind in "fiu" and values.size:
            largest = float(values.max())
            if np.isfinite(largest):
                return cls(name, largest)
        # Missing values are left to the model, which refuses them unless they are above the ground.
        finite = checks.real_array(name, values, mend=lambda array: np.copyto(array, 0, where=~np.isfinite(array)))
        return cls(name, float(finite.max(initial=0)))

    def suits(self, unit: Unit) -> bool:
        """Return whether the values are physically possible in this unit."""
        if unit.kind in SLOWNESSES or self.largest == 0:
            return True
        return _LEAST_POSSIBLE[self.name] <= self.largest * unit.scale <= _MOST_POSSIBLE[self.name]

    @property
    def advice(self) -> str:
        """The sentence that asks for the unit."""
        advice = _ask_for_unit(self.name)
        if self.name != "rho" and 0 < self.largest < 1:
            advice += f" If it is a slowness or its square, {_ask_for_slowness(self.name)}."
        return advice


def _ask_for_unit(name: str) -> str:
    return f"Pass {_UNIT_KEYWORDS[name]}=, one of {units.options(UNIT_KINDS[name][0])}."


def _ask_for_slowness(name: str) -> str:
    return f"pass {_UNIT_KEYWORDS[name]}=, one of {units.options('slowness')}"


def unit_of(
    name: str,
    stored: FileProperty,
    keyword_unit: Unit | None,
    *,
    vp_unit: Unit | None = None,
    vp_unit_is_keyword: bool = False,
) -> Unit:
    """Return the unit of vp, vs or rho in a file, or raise if that cannot be told or does not suit the values.

    A slowness is inverted whoever declares it. Otherwise the property's keyword comes first, and then the file's unit.
    Without either, vs has `vp_unit`: always if the user passed that, and else if the values suit it. The last resort
    is SI.
    """
    magnitude = _Magnitude.of(name, stored.values)
    file_unit = stored.unit
    for unit in (keyword_unit, file_unit):
        if unit and unit.kind in SLOWNESSES:
            return unit
    if stored.other_quantity == "slowness":
        if not file_unit:
            raise ValueError(
                f"It holds a slowness or its square, and does not say in what unit. For {name}, "
                f"{_ask_for_slowness(name)}."
            )
    elif stored.other_quantity and not keyword_unit:
        raise ValueError(
            f"It says that it holds {stored.other_quantity}, and not {name}. If it is {name} after all: "
            f"{_ask_for_unit(name)}"
        )

    if keyword_unit:
        _check_users_unit(keyword_unit, file_unit, magnitude)
        return keyword_unit
    if file_unit and magnitude.suits(file_unit):
        return file_unit
    if vp_unit and vp_unit_is_keyword:
        _check_users_unit(vp_unit, file_unit, magnitude)
        if not magnitude.suits(vp_unit):
            note(
                f"{name} reaches only {magnitude.largest:g}, and is read in vp's {vp_unit.name}. If it has another "
                f"unit: {magnitude.advice}"
            )
        return vp_unit
    if file_unit:
        raise ValueError(
            f"It says that {name} is in {file_unit.name}, which does not suit values up to {magnitude.largest:g}. "
            f"{magnitude.advice}"
        )
    if vp_unit and vp_unit.kind == UNIT_KINDS[name][0] and vp_unit.scale != 1 and magnitude.suits(vp_unit):
        return vp_unit
    return _undeclared_unit(magnitude, lengths_in_feet=stored.lengths_in_feet)


def _check_users_unit(unit: Unit, file_unit: Unit | None, magnitude: _Magnitude) -> None:
    """Refuse km/s or g/cm3 from a keyword if the values are impossible in it, and note if it overrides the file's."""
    name = magnitude.name
    largest = magnitude.largest
    if unit.scale > 1:
        if name == "vp" and 0 < largest * unit.scale < _LEAST_POSSIBLE[name]:
            raise ValueError(
                f"{name} reaches only {largest:g}, which is too little for {unit.name}. {magnitude.advice}"
            )
        if largest * unit.scale > _MOST_POSSIBLE[name]:
            message = f"{name} reaches {largest:g}, which is too much for {unit.name}. {magnitude.advice}"
            if name == "vp":
                message += " For vs alone, use vs_units=."
            raise ValueError(message)
    if file_unit and file_unit != unit and magnitude.suits(file_unit):
        note(
            f"It says that {name} is in {file_unit.name}, and {_UNIT_KEYWORDS[name]}={unit.name!r} is followed instead."
        )


def _undeclared_unit(magnitude: _Magnitude, *, lengths_in_feet: bool) -> Unit:
    """Return the unit where neither the file nor the user gives one: SI, or ft/s beside lengths in feet."""
    name = magnitude.name
    largest = magnitude.largest
    kind = UNIT_KINDS[name][0]
    si = Unit(kind, 1.0, units.USUAL[kind][0])
    if lengths_in_feet and name == "vp" and largest >= _LEAST_PLAINLY_SI:
        unit = Unit(kind, FOOT, "ft/s") if largest >= _WATER_IN_FEET else si
        note(
            f"Its lengths are in feet, and it gives no unit for speeds. They are read as {unit.name}. To settle it: "
            f"{magnitude.advice}"
        )
        return unit
    if 0 < largest < _LEAST_PLAINLY_SI or largest > _MOST_PLAINLY_SI:
        raise ValueError(f"{name} reaches {largest:g}, and the file does not say in what unit. {magnitude.advice}")
    return si


def in_si(values: Array, unit: Unit) -> Array:
    """Return values in m/s or kg/m^3. A slowness or its square becomes a speed, and one of 0 stays 0."""
    if unit.kind in SLOWNESSES:
        inverse = np.divide(1 / unit.scale, values, out=np.zeros(values.shape), where=values != 0)
        return inverse if unit.kind == "slowness" else np.copysign(np.sqrt(np.abs(inverse)), inverse)
    if unit.scale == 1:
        return values
    with np.errstate(over="ignore"):
        return values * unit.scale


def constant_in_si(name: str, value: float, keyword_unit: Unit | None, vp_unit: Unit | None, max_vp: float) -> float:
    """Return in SI the one number that the user passed for vs or rho. `max_vp` is in m/s.

    The number is SI unless its keyword gives a unit. A vs is also in km/s if vp is. In km/s or g/cm3 the number must
    be possible, or else it is SI after all.
    """
    value = checks.finite(name, value)
    if keyword_unit and keyword_unit.kind in SLOWNESSES:
        return float(in_si(np.array(value), keyword_unit))
    unit = keyword_unit or vp_unit
    if unit and unit.scale > 1 and unit.scale * value <= _MOST_POSSIBLE[name]:
        return value * unit.scale
    if keyword_unit:
        return value if keyword_unit.scale > 1 else value * keyword_unit.scale

    if name == "vs":
        if vp_unit and vp_unit.scale < 1 and value:
            note(f"vp is in {vp_unit.name}, and vs={value:g} is taken in m/s. To settle it, pass vs_units=.")
            return value
        seems_too_small = 0 < value < 8
    else:
        seems_too_small = 0 < value < 25 and max_vp >= 600  # so light a medium could only be a gas
    if seems_too_small:
        si, larger_unit = units.USUAL[UNIT_KINDS[name][0]][:2]
        note(
            f"{name}={value:g} is taken in {si}, and looks like {larger_unit}. If it is, pass "
            f"{_UNIT_KEYWORDS[name]}={larger_unit!r}."
        )
    return value
