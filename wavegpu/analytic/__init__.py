"""Exact solutions, in the conventions of `simulate`, to check simulations against."""

from wavegpu.analytic._scalar import scalar

__all__ = ["scalar"]
