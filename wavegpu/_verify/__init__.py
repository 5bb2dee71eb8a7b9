"""Measuring a run's error, by repeating it with better edges and on a finer grid."""
