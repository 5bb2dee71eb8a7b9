"""Spatial derivative operators: the families that `operator=` takes, their weights and their dispersion."""

from wavegpu._numerics.operators.convolutional import CGOPD, DSC
from wavegpu._numerics.operators.derivative import Derivative
from wavegpu._numerics.operators.explicit import Minimax, Taylor
from wavegpu._numerics.operators.operator import Operator
from wavegpu._numerics.operators.recursive import Fourier, Recursive
from wavegpu._plots.dispersion import plot_dispersion

__all__ = ["CGOPD", "DSC", "Derivative", "Fourier", "Minimax", "Operator", "Recursive", "Taylor", "plot_dispersion"]
