"""Settling a model's spacing and origin in metres, and checking that all its properties lie on that grid."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array
from wavegpu._io.formats import note
from wavegpu._io.models.contents import FileAxis, FileProperty
from wavegpu._io.units import FOOT, Unit

_USUAL_SCALES = (1.0, 1e3, FOOT)  # of metres, kilometres and feet


def scale_between(file_step: float, spacing: float) -> float | None:
    """Return the scale of metres, kilometres or feet, if one of them turns a file's step into `spacing` metres."""
    return next((scale for scale in _USUAL_SCALES if math.isclose(scale * file_step, spacing, rel_tol=2e-3)), None)


def spacing_and_origin(
    vp: FileProperty, vp_unit: Unit, spacing: Any, origin: Any, ndim: int
) -> tuple[tuple[float, ...], Any]:
    """Return the model's spacing and origin in metres: the user's, or else those of vp's file."""
    axes = vp.axes if vp.axes and vp.depths is None else (FileAxis(0.0),) * ndim
    users_steps = None
    if spacing is not None:
        users_steps = [checks.positive("spacing", step) for step in checks.per_axis("spacing", spacing, ndim)]
    scales = _scales_of(axes, vp_unit, users_steps)

    file_steps = [scale * axis.step for axis, scale in zip(axes, scales, strict=True) if scale and axis.step > 0]
    steps = tuple(users_steps or file_steps)
    if len(steps) < ndim:
        message = "The file does not say how far apart its nodes are in metres"
        if all(axis.step for axis in axes):
            message += f": its steps are {_listed([axis.step for axis in axes])}, with no unit of length"
        raise ValueError(f"{message}. Pass spacing=.")
    if vp_unit.scale == 1e3 and min(steps) < 0.2 and (users_steps or all(axis.scale == 1 for axis in axes)):
        note(f"Its speeds are in km/s, and the spacing of {min(steps):g} looks like km. spacing= is in metres.")

    if origin is not None:
        return steps, origin
    if any(axis.start and scale is None for axis, scale in zip(axes, scales, strict=True)):
        listed = ", ".join(f"{axis.start:g}" for axis in axes)
        note(f"Its origin is ({listed}), with no unit of length, and 0 is used instead. Pass origin= in metres.")
    return steps, [
        scale * axis.start if scale and axis.start else 0.0 for axis, scale in zip(axes, scales, strict=True)
    ]


def _scales_of(axes: Sequence[FileAxis], vp_unit: Unit, users_steps: Sequence[float] | None) -> list[float | None]:
    """Return each axis's factor to metres, or None where that is not known.

    An axis without a unit has the one that gives the user's spacing. Otherwise it is in metres if that is plain: the
    speeds are in m/s, and every step is at least 1.
    """
    is_plainly_metres = vp_unit.scale == 1 and all(
        axis.scale == 1 or (axis.scale is None and axis.may_be_metres and 1 <= axis.step < 1e5) for axis in axes
    )
    scales = []
    for index, axis in enumerate(axes):
        scale = axis.scale
        if not scale and users_steps:
            scale = scale_between(axis.step, users_steps[index])
        if not scale and is_plainly_metres:
            scale = 1.0
        scales.append(scale)
    return scales


def require_z_down(stored_vp: FileProperty, vp: Array) -> None:
    """Refuse a model whose z is never positive and whose speeds fall along it, as they do along an elevation."""
    if stored_vp.axes and stored_vp.axes[0].may_point_up:
        first_row_mean, last_row_mean = (np.mean(np.maximum(np.nan_to_num(row), 0)) for row in (vp[0], vp[-1]))
        if first_row_mean > last_row_mean:
            raise ValueError(
                "Its z is never positive and its speeds fall as z rises, so z may point up, and wavegpu's points down. "
                "Call that coordinate 'elevation' if it points up, and 'depth' if it points down."
            )


def require_same_grid(name: str, stored: FileProperty, vp: FileProperty, spacing: Any, origin: Any) -> None:
    """Refuse a property on another grid than vp's. If the user's `spacing` or `origin` overrides both, only warn."""
    axes = stored.axes
    vp_axes = vp.axes
    if not axes or not vp_axes or len(axes) != len(vp_axes):
        return
    comparable = [(axis, vp_axis) for axis, vp_axis in zip(axes, vp_axes, strict=True) if axis.step and vp_axis.step]

    def report(keyword: str, users_value: Any, quantity: Callable[[FileAxis], float]) -> None:
        message = (
            f"{name} is on another grid than vp: its {keyword} is {_listed(list(map(quantity, axes)))}, and vp's is "
            f"{_listed(list(map(quantity, vp_axes)))}."
        )
        if users_value is None:
            raise ValueError(f"{message} Resample one; or if a header is wrong, pass {keyword}=.")
        note(f"{message} Both are put on the one that {keyword}= gives.")

    if not all(_have_same_step(axis, vp_axis) for axis, vp_axis in comparable):
        report("spacing", spacing, lambda axis: axis.step)
    if not all(_have_same_start(axis, vp_axis) for axis, vp_axis in comparable):
        report("origin", origin, lambda axis: axis.start)


def _have_same_step(axis: FileAxis, vp_axis: FileAxis) -> bool:
    if axis.scale and vp_axis.scale:
        return abs(axis.scale * axis.step - vp_axis.scale * vp_axis.step) <= 1e-4 * vp_axis.scale * vp_axis.step
    ratios = (*_USUAL_SCALES, *(1 / scale for scale in _USUAL_SCALES))  # either may be in km or in feet
    return any(math.isclose(axis.step, vp_axis.step * ratio, rel_tol=1e-3) for ratio in ratios)


def _have_same_start(axis: FileAxis, vp_axis: FileAxis) -> bool:
    """Return whether two axes start within 2% of a step. If either lacks a unit, each is measured in its steps."""
    if axis.scale and vp_axis.scale:
        return abs(axis.scale * axis.start - vp_axis.scale * vp_axis.start) <= 0.02 * vp_axis.scale * vp_axis.step
    return abs(axis.start / axis.step - vp_axis.start / vp_axis.step) <= 0.02


def _listed(lengths: Sequence[float]) -> str:
    return " x ".join(f"{length:g}" for length in lengths)
