"""Putting the values of a file in the order (z, x) or (z, y, x), by its labels and by the user's keywords."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wavegpu._basics.types import Array
from wavegpu._io import units
from wavegpu._io.formats import note
from wavegpu._io.models.contents import AxisMove, FileAxis, FileProperty
from wavegpu._io.models.names import AXIS_NAMES, UPWARD_NAMES


@dataclass(frozen=True)
class FileLayout:
    """What the keywords of `read_model` say about how to read a file. The first five are those keywords."""

    shape: tuple[int, ...] | None
    fastest: str | None
    dtype: str | None
    decimal: str | None
    columns: Sequence[str] | None
    has_spacing: bool  # whether the user passed the spacing
    has_topography: bool  # whether there is a ground, above which values may be missing
    mapped: bool = False  # whether binary files stay on the disk
    overridden: frozenset[str] = frozenset()  # the properties and surfaces that come from keywords, not from vp's file

    def arrange(self, values: Array, default_fastest: str | None) -> Array:
        """Return values without labels as (z, x) or (z, y, x). If z is the fastest of three axes, y is the slowest.

        `default_fastest` is the format's usual order, if it has one. The user's `fastest` overrides it.
        """
        fastest = self.fastest or default_fastest
        shape = self.shape
        missing = []
        if values.ndim < 2 and shape is None:
            missing.append("shape=(nz, nx) or (nz, ny, nx)")
        if fastest is None:
            missing.append("fastest='z' (one column of the model after another) or 'x' (row after row)")
        if missing:
            raise ValueError(f"The file does not say how its values are arranged. Pass {', and '.join(missing)}.")
        if shape is not None:
            has_size = values.size == math.prod(shape)
            is_wrapped = self.fastest and has_size and sorted(values.shape) != sorted(shape)  # as six to a line
            if values.ndim < len(shape) or is_wrapped:
                if not has_size:
                    raise ValueError(f"It holds {values.size} values, and shape={shape} has {math.prod(shape)}.")
                values = values.reshape(shape if fastest == "x" else (*shape[1:], shape[0]))
        return values if fastest == "x" else np.moveaxis(values, -1, 0)

    def orient(
        self, values: Array, labels: Sequence[str], axes: Sequence[FileAxis], default_fastest: str
    ) -> FileProperty:
        """Return an array with labelled axes as (z, x) or (z, y, x), with z down and every coordinate rising.

        `labels` and `axes` have one item for each of the array's axes. `default_fastest` holds where labels are empty.
        """
        if values.ndim not in (2, 3):
            return FileProperty(self.arrange(values, default_fastest))
        directions = [_direction_of(label) for label in labels]
        order = _axis_order(directions, default_fastest)
        if self.fastest:
            requested_order = _axis_order([""] * values.ndim, self.fastest)
            if requested_order[0] != order[0]:
                if any(directions):
                    listed = ", ".join(labels)
                    note(f"Its axes are labelled {listed}, against which fastest={self.fastest!r} is followed.")
                order = requested_order
                labels = [""] * values.ndim
        if self.shape and sorted(self.shape) != sorted(values.shape):
            return FileProperty(self.arrange(values, default_fastest))

        values = values.transpose(order)
        model_axes = []
        orientation = []
        for model_axis, file_axis in enumerate(order):
            label = labels[file_axis]
            count = values.shape[model_axis]
            axis = axes[file_axis].negated() if label in UPWARD_NAMES else axes[file_axis]
            is_mirrored = axis.step < 0 or axis.is_reversed
            if is_mirrored:
                values = np.flip(values, model_axis)
                axis = replace(axis, step=abs(axis.step), start=axis.end(count))
            is_never_positive = axis.start < 0 and axis.end(count) <= 1e-6 * axis.step
            model_axes.append(replace(axis, may_point_up=label == "z" and is_never_positive))
            orientation.append(AxisMove(file_axis, is_mirrored))
        in_feet = any(axis.scale == units.FOOT for axis in model_axes)
        return FileProperty(values, axes=tuple(model_axes), lengths_in_feet=in_feet, orientation=tuple(orientation))


def _direction_of(label: str) -> str:
    """Return "z", "y" or "x" for a label such as "depth" or "easting", or "" for one that is not known."""
    return next((direction for direction, names in AXIS_NAMES.items() if label in names), "")


def _axis_order(directions: list[str], fastest: str) -> list[int]:
    """Return the indices of an array's axes that are z, (y,) and x, from the direction of each, which may be ""."""
    ndim = len(directions)
    # A direction that occurs twice says only that those axes are horizontal.
    unique = [direction if directions.count(direction) == 1 else "" for direction in directions]
    if "z" in unique:
        z_axis = unique.index("z")
    else:  # the first that is not horizontal: at the end where z usually is, at the other end, or in the middle
        usual_order = [*range(ndim)] if fastest == "x" else [ndim - 1, *range(ndim - 1)]
        candidates = (usual_order[0], ndim - 1 - usual_order[0], *usual_order)
        z_axis = next((axis for axis in candidates if directions[axis] not in ("x", "y")), usual_order[0])
    horizontal = [axis for axis in range(ndim) if axis != z_axis]
    if ndim == 3 and (unique[horizontal[0]] == "x" or unique[horizontal[1]] == "y"):
        horizontal.reverse()
    return [z_axis, *horizontal]
