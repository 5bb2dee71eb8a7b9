"""Exact solutions, in the conventions of `simulate`, to check simulations against."""

from wavegpu.analytic._elastic import elastic
from wavegpu.analytic._lamb import lamb
from wavegpu.analytic._scalar import scalar

__all__ = ["elastic", "lamb", "scalar"]
