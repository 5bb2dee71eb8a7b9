"""What a reader finds in a file, and what the user says of how that is laid out."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._descriptions.anisotropy import REQUIRED_STIFFNESSES, STIFFNESSES, THOMSEN
from wavegpu._descriptions.model import QUALITIES
from wavegpu._io import units
from wavegpu._io.formats import note
from wavegpu._io.units import Unit

NUMBERS = (*QUALITIES, *THOMSEN, *STIFFNESSES)  # properties whose unit is never converted

# What each property and each axis may be called.
PROPERTIES = {
    "vp": ("vp", "pvelocity", "pvel", "velp", "pwavevelocity", "pwave", "alpha", "velocity", "vel", "speed", "v", "c"),
    "vs": ("vs", "svelocity", "svel", "vels", "swavevelocity", "swave", "shearvelocity", "beta"),
    "rho": ("rho", "density", "dens", "den", "rhob"),
    **{name: (name,) for name in NUMBERS},
}
AXES = {
    "z": ("z", "depth", "dept", "tvd", "vertical", "elevation", "elev", "height", "altitude"),
    "y": ("y", "northing", "north"),
    "x": ("x", "easting", "east", "distance", "lateral", "position", "offset", "midpoint", "horizontal", "cdp", "cmp"),
}
UPWARDS = ("elevation", "elev", "height", "altitude")
KINDS: dict[str, tuple[str, ...]] = dict.fromkeys(("vp", "vs"), ("speed", *units.SLOWNESSES)) | {"rho": ("density",)}
KINDS |= dict.fromkeys(NUMBERS, ("number",))
WORDS = {word for table in (PROPERTIES, AXES) for names in table.values() for word in names} - {"velocity", "speed"}
WORDS -= {*THOMSEN[1:]}


def meant(held: Iterable[str], name: str) -> set[str]:
    """The properties that a file's names stand for. Without an epsilon, its delta or gamma is something else."""
    found = {*held}
    found -= set() if "epsilon" in found else {*THOMSEN}
    found -= set() if {*REQUIRED_STIFFNESSES} <= found else {*STIFFNESSES}
    return found | ({name} & {*held})


@dataclass(frozen=True)
class Axis:
    """In the file's own unit."""

    step: float  # 0 if the file does not say
    start: float = 0.0
    scale: float | None = None  # to metres, if the file says
    may_be_metres: bool = True  # or has some unit that is not a length
    is_reversed: bool = False  # whether its coordinates fall, where they give no step
    may_point_up: bool = False  # whether it is only called z, and is never positive


@dataclass(frozen=True)
class Surface:
    """The ground or a horizon as a file has it, before its sign and its unit are settled."""

    role: str  # "topography" or "horizons"
    values: Array  # one, or one for each of the model's columns
    direction: str  # "up" or "down" if the file says so, "z" if it calls them that, and otherwise ""
    scale: float | None = 1.0  # to metres, if the file says
    name: str = ""  # in an archive


@dataclass(frozen=True)
class Field:
    """One property as (z, x) or (z, y, x), or by depth alone, and whatever its file says about it."""

    values: Array
    unit: Unit | None = None
    axes: tuple[Axis, ...] | None = None
    depths: Array | None = None  # of each value in a log, in the unit of its one axis
    feet: bool = False  # whether the file says that its lengths are in feet
    keywords: Mapping[str, Any] | None = None  # of `Model`, which need no settling
    surfaces: Sequence[Surface] = ()
    quantity: str = ""  # what the file's own words say that it holds, if that is not the property asked for
    # For each axis: which of the file's it was, and whether it was mirrored. It is empty if the values were reshaped.
    orientation: tuple[tuple[int, bool], ...] = ()


@dataclass(frozen=True)
class Layout:
    """The keywords of `read_model` that say how to read a file."""

    shape: tuple[int, ...] | None
    fastest: str | None
    dtype: str | None
    decimal: str | None
    columns: Sequence[str] | None
    spaced: bool  # whether the spacing is given
    has_sky: bool  # whether the topography is, above which samples may be missing
    mapped: bool = False  # whether binary files stay on the disk
    given: frozenset[str] = frozenset()  # the properties and surfaces that keywords give, so that vp's file does not

    def arranged(self, values: Array, fastest: str | None) -> Array:
        """From the order of the file, in which y is the slowest of three axes if z is the fastest."""
        fastest, shape = self.fastest or fastest, self.shape
        needs = {"shape=(nz, nx) or (nz, ny, nx)": values.ndim < 2 and shape is None}
        needs["fastest='z' (one column of the model after another) or 'x' (row after row)"] = fastest is None
        if asked := ", and ".join(words for words, missing in needs.items() if missing):
            raise ValueError(f"The file does not say how its values are arranged. Pass {asked}.")
        if shape is not None and (
            values.ndim < len(shape)
            or (self.fastest and values.size == math.prod(shape) and sorted(values.shape) != sorted(shape))
        ):
            if values.size != math.prod(shape):
                raise ValueError(f"It holds {values.size} values, and shape={shape} has {math.prod(shape)}.")
            values = values.reshape(shape if fastest == "x" else (*shape[1:], shape[0]))
        return values if fastest == "x" else np.moveaxis(values, -1, 0)

    def labelled(self, values: Array, labels: Sequence[str], axes: Sequence[Axis], fastest: str) -> Field:
        """For a file with a label and an axis for each of the array's. Where they are silent, `fastest` holds."""
        if values.ndim not in (2, 3):
            return Field(self.arranged(values, fastest))
        names = [next((axis for axis, words in AXES.items() if label in words), "") for label in labels]
        order = _order(names, fastest)
        if self.fastest and order[0] != (asked := _order([""] * values.ndim, self.fastest))[0]:
            if any(names):
                note(f"Its axes are labelled {', '.join(labels)}, against which fastest={self.fastest!r} is followed.")
            order, labels = asked, [""] * values.ndim
        if self.shape and sorted(self.shape) != sorted(values.shape):
            return Field(self.arranged(values, fastest))
        values, chosen = values.transpose(order), [axes[a] for a in order]
        mirrored = []
        for a, (axis, label) in enumerate(zip(chosen, (labels[a] for a in order), strict=True)):
            if label in UPWARDS:
                axis = replace(axis, step=-axis.step, start=-axis.start + 0.0)
            mirrored.append(axis.step < 0 or axis.is_reversed)
            if mirrored[a]:
                values = np.flip(values, a)
                axis = replace(axis, step=abs(axis.step), start=axis.start + axis.step * (values.shape[a] - 1))
            last = axis.start + axis.step * (values.shape[a] - 1)
            chosen[a] = replace(axis, may_point_up=label == "z" and axis.start < 0 and last <= 1e-6 * axis.step)
        feet = any(axis.scale == units.FOOT for axis in chosen)
        return Field(values, axes=tuple(chosen), feet=feet, orientation=tuple(zip(order, mirrored, strict=True)))


def _order(names: list[str], fastest: str) -> list[int]:
    """The array's axes that are z, y and x."""
    ndim = len(names)
    usual = [*range(ndim)] if fastest == "x" else [ndim - 1, *range(ndim - 1)]
    names = [name if names.count(name) == 1 else "across" if name in ("x", "y") else "" for name in names]
    if "z" in names:
        z = names.index("z")
    else:  # the first that is not across, looking from the end at which z usually is
        z = next((a for a in (usual[0], ndim - 1 - usual[0], *usual) if not names[a]), usual[0])
    rest = [a for a in range(ndim) if a != z]
    swapped = ndim == 3 and (names[rest[0]] == "x" or names[rest[1]] == "y")
    return [z, *(rest[::-1] if swapped else rest)]


def axis_of(name: str, positions: Array, scale: float | None) -> Axis:
    """The even steps through these positions."""
    with np.errstate(all="ignore"):
        step = float(positions[-1] - positions[0]) / max(len(positions) - 1, 1)
        error = np.abs(positions - positions[0] - step * np.arange(len(positions)))
    if not (step and error.max() <= 0.02 * abs(step)):
        raise ValueError(
            f"Its {name} coordinates are not evenly spaced: see {name}={positions[np.argmax(error)]:.10g}. A model "
            "needs a regular grid, so interpolate it onto one."
        )
    return Axis(float(f"{step:.{6 if positions.dtype == np.float32 else 10}g}"), float(positions[0]), scale)


def titled(name: str, titles: Sequence[str]) -> Unit | None:
    """A property's unit, as a file's titles give it."""
    unit, doubt = units.declared(units.mentions(titles), KINDS[name][0], PROPERTIES[name], WORDS)
    if doubt:
        note(f"{doubt.line!r} mentions {doubt.unit.name}, and that alone does not convert {name}. Check its unit.")
    return unit
