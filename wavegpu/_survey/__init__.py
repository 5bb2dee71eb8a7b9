"""Simulating many shots, with output that survives an interruption."""
