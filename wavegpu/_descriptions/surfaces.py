"""The ground and the horizons, as a model is given them: a z for each column."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.types import Array

ON_SURFACE = 0.01  # of a cell: a point this near to a surface lies on it


def checked_surface(name: str, value: Any, columns: tuple[int, ...]) -> Array:
    z = checks.real_array(name, value, np.float64)
    if z.shape not in ((), columns):
        turned = " Transpose it: it is (y, x)." * (z.shape == columns[::-1])
        raise ValueError(f"{name} has shape {z.shape}. Give one z, or one for each of the {columns} columns.{turned}")
    return np.broadcast_to(z, columns)


def horizons_of(value: Any, columns: tuple[int, ...]) -> tuple[Array, ...]:
    if value is None:
        return ()
    if not isinstance(value, Iterable) or isinstance(value, str) or getattr(value, "shape", None) in ((), columns):
        raise ValueError("horizons must be a list of surfaces. For one, write horizons=[surface].")
    return tuple(checked_surface(f"horizons[{number}]", z, columns) for number, z in enumerate(value))


def rows_above(surface: Array, start: float, spacing: float, count: int) -> Array:
    """How many samples of each column have a smaller z than the surface."""
    return np.clip(np.ceil((surface - start) / spacing - 1e-6), 0, count).astype(int)


def require_ground(topography: Array, start: float, spacing: float, count: int) -> None:
    end = start + spacing * (count - 1)
    words = f"The model's z runs from {start:g} to {end:g} m, and points down: an elevation is minus z."
    if (low := rows_above(topography, start, spacing, count) >= count).any():
        raise ValueError(f"{checks.first_where('topography', topography, low)}, under the last sample. {words}")
    if (high := topography < 2 * start - end).any():
        raise ValueError(f"{checks.first_where('topography', topography, high)}, far above the first sample. {words}")


def continue_upward(values: Array, rows: Array) -> None:
    """Give the first `rows` samples of each column the value of the next."""
    first = np.take_along_axis(values, rows[None], 0)[0]
    for row in range(rows.max()):
        np.copyto(values[row], first, where=rows > row)
