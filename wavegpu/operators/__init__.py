"""Spatial derivative operators: their design and their dispersion. Pure NumPy."""

from wavegpu.operators._convolutional import CGOPD, DSC
from wavegpu.operators._derivative import Derivative
from wavegpu.operators._dispersion import plot_dispersion
from wavegpu.operators._explicit import Minimax, Taylor
from wavegpu.operators._operator import Operator
from wavegpu.operators._recursive import Fourier, Recursive

__all__ = ["CGOPD", "DSC", "Derivative", "Fourier", "Minimax", "Operator", "Recursive", "Taylor", "plot_dispersion"]
