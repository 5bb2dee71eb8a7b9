"""The ground and the horizons, as a model is given them: a z in metres for each column.

`start`, `spacing` and `count` describe the model's rows: the first one's z, the step between two, and their number.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array

ON_SURFACE = 0.01  # of a cell: a point this near to a surface lies on it


def checked_surface(name: str, value: Any, columns: tuple[int, ...]) -> Array:
    """Return the user's surface, which may be one number, as a read-only z for each of the model's columns."""
    z = checks.real_array(name, value, np.float64)
    if z.shape not in ((), columns):
        advice = " Transpose it: it is (y, x)." if z.shape == columns[::-1] else ""
        raise ValueError(f"{name} has shape {z.shape}. Give one z, or one for each of the {columns} columns.{advice}")
    return np.broadcast_to(z, columns)


def checked_horizons(horizons: Any, columns: tuple[int, ...]) -> tuple[Array, ...]:
    """Return each of the user's horizons as a read-only z for each of the model's columns."""
    if horizons is None:
        return ()
    is_one_surface = getattr(horizons, "shape", None) in ((), columns)
    if not isinstance(horizons, Iterable) or isinstance(horizons, str) or is_one_surface:
        raise ValueError("horizons must be a list of surfaces. For one, write horizons=[surface].")
    return tuple(checked_surface(f"horizons[{number}]", z, columns) for number, z in enumerate(horizons))


def rows_above(surface: Array, start: float, spacing: float, count: int) -> Array:
    """Return how many samples of each column have a smaller z than the surface."""
    return np.clip(np.ceil((surface - start) / spacing - 1e-6), 0, count).astype(int)


def require_ground(topography: Array, start: float, spacing: float, count: int) -> None:
    """Refuse a ground under the model's last row, or above its first by more than the model's whole depth."""
    end = start + spacing * (count - 1)
    advice = f"The model's z runs from {start:g} to {end:g} m, and points down: an elevation is minus z."
    too_low = rows_above(topography, start, spacing, count) >= count
    if too_low.any():
        raise ValueError(f"{checks.first_where('topography', topography, too_low)}, under the last sample. {advice}")
    too_high = topography < 2 * start - end
    if too_high.any():
        first_column = checks.first_where("topography", topography, too_high)
        raise ValueError(f"{first_column}, far above the first sample. {advice}")


def fill_above_ground(topography: Array, start: float, spacing: float, shape: tuple[int, ...], array: Array) -> None:
    """Overwrite the samples of `array` above the ground by each column's first sample in the ground.

    A sample on the ground itself is overwritten too if it is NaN, as it may have been meant to lie above. An array that
    does not have the model's `shape` is left alone.
    """
    if array.shape != shape:
        return
    count = shape[0]
    rows = rows_above(topography, start, spacing, count)
    is_on_ground = rows_above(topography + ON_SURFACE * spacing, start, spacing, count - 1) > rows
    is_nan = np.isnan(np.take_along_axis(array, rows[None], 0)[0])
    continue_upward(array, rows + (is_on_ground & is_nan))


def continue_upward(values: Array, rows: Array) -> None:
    """Give the first `rows` samples of each column the value of the sample under them, in place."""
    first_kept = np.take_along_axis(values, rows[None], 0)[0]
    for row in range(rows.max()):
        np.copyto(values[row], first_kept, where=rows > row)
