"""What the reader of a format returns: a property's values, with whatever else its file says, in the file's units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._io.units import Unit


@dataclass(frozen=True)
class FileAxis:
    """One evenly sampled axis of a model, in the file's unit of length."""

    step: float  # 0 if the file does not say
    start: float = 0.0
    scale: float | None = None  # the factor to metres, if the file gives a unit
    may_be_metres: bool = True  # false if the file gives a unit that is no known length
    is_reversed: bool = False  # whether its coordinates fall, where they give no step, as degrees do not
    may_point_up: bool = False  # whether it is only called z, and is never positive

    @classmethod
    def through(cls, name: str, positions: Array, scale: float | None) -> "FileAxis":
        """Return the axis with nodes at these positions, or raise if they are uneven by over 2% of a step."""
        with np.errstate(all="ignore"):
            step = float(positions[-1] - positions[0]) / max(len(positions) - 1, 1)
            deviations = np.abs(positions - positions[0] - step * np.arange(len(positions)))
        if not (step and deviations.max() <= 0.02 * abs(step)):
            raise ValueError(
                f"Its {name} coordinates are not evenly spaced: see {name}={positions[np.argmax(deviations)]:.10g}. A "
                "model needs a regular grid, so interpolate it onto one."
            )
        digits = 6 if positions.dtype == np.float32 else 10  # the others are rounding errors
        return cls(float(f"{step:.{digits}g}"), float(positions[0]), scale)

    def end(self, count: int) -> float:
        """Return the coordinate of the last of `count` nodes."""
        return self.start + self.step * (count - 1)

    def negated(self) -> "FileAxis":
        """Return the axis of minus these coordinates, which turns elevations into depths."""
        return replace(self, step=-self.step, start=-self.start + 0.0)  # adding 0 turns -0.0 into 0.0


class VerticalSense(Enum):
    """What a file says about which way the values of a surface point."""

    UP = auto()  # they are elevations
    DOWN = auto()  # they are depths
    CALLED_Z = auto()  # which points down in wavegpu, but up in many other programs
    UNSTATED = auto()


@dataclass(frozen=True)
class FileSurface:
    """The ground or a horizon as a file has it, before its sign and its unit are settled."""

    role: str  # the keyword of `Model` that it is for: "topography" or "horizons"
    values: Array  # one number, or one for each of the model's columns
    sense: VerticalSense
    scale: float | None = 1.0  # the factor to metres, if the file gives a unit
    name: str = ""  # its member, in an archive


class AxisMove(NamedTuple):
    """How one axis of the model was made from an axis of the file's array."""

    file_axis: int
    is_mirrored: bool


@dataclass(frozen=True)
class FileProperty:
    """One property as (z, x) or (z, y, x), as a log or as one number, and whatever its file says about it."""

    values: Array
    unit: Unit | None = None
    axes: tuple[FileAxis, ...] | None = None
    depths: Array | None = None  # of each value, if it is a log. Their unit is that of its one axis
    lengths_in_feet: bool = False  # whether the file says so, which suggests speeds in ft/s
    model_keywords: Mapping[str, Any] | None = None  # those that `Model` can take as they are
    surfaces: Sequence[FileSurface] = ()
    other_quantity: str = ""  # what the file's labels say that it holds, if that is not the property asked for
    orientation: tuple[AxisMove, ...] = ()  # for each of the model's axes. It is empty if the values were reshaped
