"""Numerical building blocks that make no decisions: derivative operators, integrators, interpolation and anisotropy."""
