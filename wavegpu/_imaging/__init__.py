"""Born modelling, reverse-time migration and gradients, for every equation.

A change of the model changes the coefficients of the scheme (`sensitivity`). To first order, each change adds a Born
source: the change times a strain rate or an acceleration of the forward run (`terms`). Migration is the transpose. It
runs the scheme again with the data as the adjoint source (`adjoint`), and its imaging condition correlates that run
with the forward run's saved wavefields, which are recomputed from checkpoints if they do not fit (`checkpoints`,
`budget`). A gradient is the migration of a misfit's derivative by the traces (`misfits`).

`shot` does this for one shot, `linearised_survey` for many, and `calls` has the public functions.
"""
