"""Rounding of the numbers that a plan takes from the model's extreme speeds.

A small change to the model then leaves the grid, the operator, the step and the absorbers as they were. The traces are
therefore a smooth function of the model, and `gradient` is their exact derivative.
"""

import math
from collections.abc import Callable

_OFFSET = 0.37  # of a gap, which keeps the levels off the round numbers that models tend to hold


def quantise(value: float, gap: float = 0.015, direction: Callable[[float], int] = math.floor) -> float:
    """Round a positive number to a geometric series of levels, which are a factor of exp(`gap`) apart.

    It is rounded down, or up with `direction=math.ceil`.
    """
    return math.exp(gap * (direction(math.log(value) / gap - _OFFSET) + _OFFSET))
