"""Born modelling, reverse-time migration and gradients, for the scalar equation."""
