"""Checks and times wavegpu on a real GPU in at most 8 minutes. docs/gpus.md says what each stage does."""
