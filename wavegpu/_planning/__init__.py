"""Decisions only: the grid, the operator, the step, the absorbers, the error estimate and every refusal."""
