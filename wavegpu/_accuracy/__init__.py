"""The prediction of a run's error, cause by cause, and the warnings that follow from it.

`errors` gathers the causes into the records of `estimate`. Each empirical cause has a module with its formula, and the
constants in those formulas are in `constants`.
"""
