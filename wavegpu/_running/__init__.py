"""Executing a plan: driving a back end, and turning what it holds into a result."""
