"""Exact solutions to check simulations against. They follow the conventions and the units of `simulate`."""

from wavegpu.analytic._elastic import elastic
from wavegpu.analytic._lamb import lamb
from wavegpu.analytic._scalar import scalar

__all__ = ["elastic", "lamb", "scalar"]
