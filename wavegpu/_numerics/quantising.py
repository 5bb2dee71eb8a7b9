"""Rounding what a plan takes from the model's extreme speeds.

A small change to the model then leaves the grid, the operator, the step and the absorbers as they were. The
traces are a smooth function of the model, and `gradient` is their exact derivative.
"""

import math
from collections.abc import Callable


def quantise(value: float, gap: float = 0.015, direction: Callable[[float], int] = math.floor) -> float:
    """The next value down on a ladder whose rungs are `gap` apart, relatively, and avoid round numbers."""
    return math.exp(gap * (direction(math.log(value) / gap - 0.37) + 0.37))
