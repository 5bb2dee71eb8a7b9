"""Spatial derivative operators: their design and their dispersion. Pure NumPy."""

from wavegpu.operators._derivative import Derivative
from wavegpu.operators._explicit import Minimax, Taylor
from wavegpu.operators._operator import Operator

__all__ = ["Derivative", "Minimax", "Operator", "Taylor"]
