"""The mathematics, with no decisions: operators, integrators, equations, grids and absorber profiles."""
