"""The largest stable time step."""

import numpy as np

from wavegpu._grid import Grid
from wavegpu._medium import Medium, compact
from wavegpu.operators import Derivative


def highest_frequency(medium: Medium, grid: Grid, derivatives: tuple[Derivative, ...]) -> float:
    """The highest angular frequency that the grid can ring at, from the operators' largest responses."""
    squares = sum((d.max_wavenumber / axis.spacing) ** 2 for d, axis in zip(derivatives, grid, strict=True))
    return float(compact(medium.vp).max() * np.sqrt(squares))
